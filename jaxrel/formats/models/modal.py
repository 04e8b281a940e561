"""A solution as a `ModalModel`."""

from collections.abc import Iterator

import numpy as np

from jaxrel.core.arrays import handed_over
from jaxrel.core.errors import InputError, Note
from jaxrel.formats.checks.run import UNCHECKED, checked, tested
from jaxrel.formats.solutions.factors import settled
from jaxrel.formats.solutions.locations import locate
from jaxrel.formats.solutions.solution import Solution, skipped_note
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.model_check import ModelCheck
from jaxrel.structures.quantity import ELEMENT_AXES
from jaxrel.structures.rigid import rigid_modes


def obstacles(solution: Solution, static: bool = False) -> Iterator[str]:
    """Each reason, but for the factors, why the solution cannot serve, with its fix."""
    yield from solution.lacks
    if not len(solution.modes.numbers):
        lacking = "static result" if static else "modes"
        yield f"it holds no {lacking}. {solution.requests['static' if static else 'modes']}"
    elif not solution.stresses and solution.skipped:
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in solution.skipped.items())
        yield (
            f"no stresses were written, unless in elements that are not read ({kinds}). "
            f"{solution.requests['stress']}"
        )
    elif not solution.stresses:
        yield f"no stresses were written. {solution.requests['stress']}"


def modal_model(
    solution: Solution, units: str | None, shapes: bool, from_mesh: bool = False, check: bool = True
) -> ModalModel:
    """With no `units` they are not tested, and the model serves only to be described."""
    table, locations = settled(solution, from_mesh), locate(solution)
    if not check:
        # Even so, a load along a held axis must be refused: it would give no stress at all.
        saved = solution.extras.get("check") or ModelCheck()
        held = solution.held_axes or saved.held_axes
        solution.extras["check"] = ModelCheck(held_axes=held) if held else None
        solution.notes.append(UNCHECKED)
    elif "grounded" not in solution.extras:
        table, locations, solution.extras["check"] = checked(solution, table, locations, units)
        solution.extras["check"].refuse_if_failed()
    elif "check" not in solution.extras:
        solution.extras["check"] = tested(solution, table, locations, units)
    stress = None if locations.stress is None else handed_over(locations.stress)
    # Where that took a copy, the first must go before the modes are scaled into another.
    locations = locations._replace(stress=None, shapes=locations.shapes if shapes else None)
    return ModalModel(
        table.frequencies,
        table.participation * [axis not in solution.held_axes for axis in "xyz"],
        stress,
        units=units or "m-kg-s",
        part=locations.parts,
        ids=locations.ids,
        fibres=locations.fibres,
        kind=solution.kind,
        modal_mass=None if (table.modal_mass == 1).all() else table.modal_mass,
        total_mass=table.total_mass,
        shapes=locations.shapes,
        mesh=locations.mesh,
        mode_numbers=table.numbers.tolist(),
        notes=list(dict.fromkeys(notes_of(solution))),
        **solution.extras,
    )


def notes_of(solution: Solution) -> Iterator[Note]:
    yield from solution.notes
    yield from skipped_note(solution.skipped)
    if solution.element_axes:
        yield ELEMENT_AXES
    numbers = solution.modes.numbers
    if "grounded" in solution.extras or not len(numbers):
        return  # a model that was saved has these notes already, and has lost its rigid modes
    yield from _loose_modes(solution.modes.frequencies)
    if numbers.min() > 1:
        yield Note(
            "lowest-modes-missing",
            f"The file starts at mode {numbers.min()}, and the lowest modes usually carry the most "
            "stress. Leave the lower bound off the range of frequencies.",
        )
    last = max(int(numbers.max()), solution.last_solved_mode)
    if gaps := last - int(numbers.min()) + 1 - len(numbers):
        yield Note(
            "modes-without-stress",
            f"{gaps} of the modes from {numbers.min()} to {last} have no stresses in the "
            "file, and were left out. Write the stresses of every mode.",
        )


def refuse_skipped_modes(numbers: np.ndarray) -> None:
    """Unlike the modes above a file's highest, these ring, and no static result stands for them."""
    if count := int(numbers.max()) - len(numbers):
        first = np.setdiff1d(np.arange(1, len(numbers) + 2), numbers)[0]
        raise InputError(
            f"it has no stresses for {count} of the modes below mode {numbers.max()}, from mode "
            f"{first} on, and the lowest modes usually carry the most stress. Leave any lower "
            "bound off the range of frequencies, and write the stresses of every mode. If the "
            "load does not excite those modes, set skip_modes to true."
        )


def _loose_modes(frequencies: np.ndarray | None) -> Iterator[Note]:
    """Nastran's rigid-body modes can reach 0.3 Hz, as a soft suspension's do. They are kept, take
    all the effective mass and have no stress, so the structure would pass for safe."""
    if frequencies is None:
        return
    try:
        kept = np.sort(frequencies[~rigid_modes(frequencies, np.arange(len(frequencies)))])
    except InputError:
        return
    for row in np.flatnonzero((kept[:-1] < 1) & (kept[1:] > 100 * kept[:-1]))[-1:]:
        yield Note(
            "loose-modes",
            f"The modes up to {kept[row]:.3g} Hz lie far under the next, at {kept[row + 1]:.4g} "
            "Hz. Unless they are a soft suspension's, they are rigid-body modes, and the stresses "
            "are far too low. Restrain the base.",
        )
