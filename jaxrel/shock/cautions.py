"""The warnings of a shock analysis, each with its code."""

from collections.abc import Callable, Iterator
from functools import partial

import jax
import numpy as np
from jaxtyping import Array

from jaxrel.core.errors import Note
from jaxrel.reliability.status import status_notes
from jaxrel.shock.figures import PartResult
from jaxrel.shock.result import ShockResult
from jaxrel.signals.faults import record_notes, too_coarse
from jaxrel.signals.record import Record
from jaxrel.signals.srs_table import SrsTable
from jaxrel.structures.boundaries import averaged_between_parts
from jaxrel.structures.gravity_check import standing_notes
from jaxrel.structures.modal import ModalModel

_ENOUGH_MASS = 0.8
_ENOUGH_MODES = 0.05


def cautions(result: ShockResult, with_static: bool) -> Iterator[Note]:
    parts = {name: jax.device_get(part) for name, part in result.parts.items()}
    yield from status_notes(result.locations.status, "locations")
    if result.probability is not None:
        status = result.probability.locations.status
        yield from status_notes(status, "locations (with distributions)")
    yield from _overload(result)
    yield from standing_notes(result.model, with_static)
    yield from averaged_between_parts(result.model, result.summed_peak_stress, result.utilisation)
    yield from _too_few_modes(result, parts, with_static)
    if isinstance(result.shock, SrsTable):
        yield from table_cautions(
            result.shock, result.model.frequencies, result.damping, partial(_modes, result)
        )
    if isinstance(result.shock, Record):
        yield from _record_cautions(result, result.shock)
    yield from _ceiling(result, parts)


def _overload(result: ShockResult) -> Iterator[Note]:
    overloaded = np.asarray(result.locations.beta) < 0
    if overloaded.any():
        names = sorted({result.model.parts[row] for row in result.model.part_index[overloaded]})
        yield Note(
            "overloaded",
            f"{overloaded.sum()} of {overloaded.size} locations, in {', '.join(names)}, are "
            "overloaded: at the mean shock their modal peaks sum to more than the limit, so their "
            "index is negative. If that is a surprise, check the units.",
        )


def low_effective_mass(share: Array | None, with_static: bool) -> Iterator[Note]:
    remedy = "Extract more modes, or give a static result for the missing mass."
    if with_static:
        remedy = "The missing mass is counted as if it did not ring: extract more modes to be sure."
    if share is not None and (known := float(share)) < _ENOUGH_MASS:
        yield Note(
            "low-effective-mass",
            f"The modes hold {100 * known:.1f} % of the effective mass in the shock's direction, "
            f"which is under 80 %, so the reliability may be overstated. {remedy}",
        )


def _too_few_modes(
    result: ShockResult, parts: dict[str, PartResult], with_static: bool
) -> Iterator[Note]:
    yield from low_effective_mass(result.effective_mass_share, with_static)
    moved = [
        f"{name} from {part.beta:.3f} to {part.beta_with_half_the_modes:.3f}"
        for name, part in sorted(parts.items())
        if part.truncation_change is not None and part.truncation_change > _ENOUGH_MODES
    ]
    if moved:
        yield Note(
            "truncation",
            f"Dropping the upper half of the modes moves an index by over 5 % ({'; '.join(moved)}),"
            " so modes that were not extracted may move it too. Extract twice as many to see.",
        )


def table_cautions(
    table: SrsTable, frequencies: Array, damping: Array, name_modes: Callable[[np.ndarray], str]
) -> Iterator[Note]:
    """`name_modes` starts a sentence on the chosen modes, as far as its verb."""
    frequencies, damping = jax.device_get((frequencies, damping))
    low, high = np.asarray(table.frequencies)[[0, -1]]
    for outside, where in (
        (frequencies < low, f"below the SRS table's {low:g} Hz, where its first pseudo-velocity"),
        (frequencies > high, f"above the SRS table's {high:g} Hz, where its last level"),
    ):
        if outside.any():
            yield Note(
                "modes-outside-srs",
                f"{name_modes(outside)} {where} was held. Extend the table to cover them.",
            )
    own = 0.5 / float(table.q)
    differs = np.abs(damping - own) > 0.01 * own
    if (raised := differs & (damping < own)).any():
        factor = np.asarray(table.damping_factor(damping)).max()
        yield Note(
            "damping-differs-from-q",
            f"The table is for Q = {float(table.q):g}, or damping {own:.3g}, but the model has as "
            f"little as {damping[raised].min():.3g}, so its levels were raised by up to "
            f"{factor:.3g} times. A table for the model's damping would be closer.",
        )
    elif differs.any():
        yield Note(
            "damping-differs-from-q",
            f"The table is for Q = {float(table.q):g}, or damping {own:.3g}, but the model has as "
            f"much as {damping.max():.3g}. Its levels were not lowered, so the response may be too "
            "high. A table for the model's damping would be closer.",
        )


def _record_cautions(result: ShockResult, record: Record) -> Iterator[Note]:
    yield from record_notes(record)
    coarse = too_coarse(np.asarray(result.model.frequencies), float(record.dt))
    if coarse.any():
        remedy = "Take a record at a higher rate" if record.measured else "Give it more samples"
        yield Note(
            "coarse-sampling",
            f"{_modes(result, coarse)} above {0.1 / record.dt:.4g} Hz, a tenth of the sample rate, "
            f"where the shock may hold more than its samples show. {remedy}.",
        )


def _ceiling(result: ShockResult, parts: dict[str, PartResult]) -> Iterator[Note]:
    at_ceiling, owners = np.asarray(result.at_ceiling), result.model.part_index
    names = result.model.parts
    capped = [name for row, name in enumerate(names) if at_ceiling[owners == row].all()]
    if capped:
        listed = ", ".join(f"{name} ({parts[name].ceiling:.3g})" for name in sorted(capped))
        yield Note(
            "index-at-ceiling",
            f"The index is at its ceiling, one over the failure energy's scatter, in {listed}. "
            "There it says that the load is slight, and nothing more: it is not a probability.",
        )
    governing, busiest = result.governing, result.most_utilised
    used, most = parts[governing.part].utilisation, parts[busiest.part].utilisation
    slight = governing.part in capped or used < most / 2
    if used < most and slight and np.isfinite(float(result.beta)):
        yield Note(
            "unloaded-part-governs",
            f"{governing.part} has the lowest index through its wide scatter, at "
            f"{100 * used:.3g} % of its limit. The most utilised location is {busiest}, at "
            f"{100 * most:.3g} %.",
        )


def _modes(result: ShockResult, chosen: np.ndarray) -> str:
    """ "Modes 7, 8 (2 % of the worst stress) lie", to start a sentence."""
    numbers = set(np.array(result.model.mode_numbers)[chosen].tolist())
    share = sum(b.stress_share for b in result.blame(result.weakest) if set(b.modes) & numbers)
    return modes_lie(result.model, chosen, f" ({100 * share:.1f} % of the worst stress)")


def modes_lie(model: ModalModel, chosen: np.ndarray, aside: str = "") -> str:
    numbers = sorted(np.array(model.mode_numbers)[chosen].tolist())
    listed = ", ".join(
        map(str, numbers if len(numbers) < 7 else [*numbers[:3], "...", numbers[-1]])
    )
    noun, verb = ("Mode", "lies") if len(numbers) == 1 else ("Modes", "lie")
    return f"{noun} {listed}{aside} {verb}"
