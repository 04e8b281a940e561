"""The warnings that several kinds of analysis give."""

from collections.abc import Callable, Iterator, Mapping

import jax
import numpy as np
from jaxtyping import Bool, PyTree

from jaxrel.core.errors import Note
from jaxrel.core.types import ArrayLike, Direction
from jaxrel.response.basis import Response
from jaxrel.signals.faults import record_notes, too_coarse
from jaxrel.signals.record import Record
from jaxrel.structures.gravity_check import standing_notes
from jaxrel.structures.modal import ModalModel

ENOUGH_MASS = 0.8
_ROUND_OFF = 1e-5  # result files keep six digits
Chosen = Bool[np.ndarray, " mode"]


def model_cautions(model: ModalModel, response: Response, with_static: bool) -> Iterator[Note]:
    """The model's own notes, but for those of a preload that the response does not ride on."""
    own = response.preload is model.preload
    notes = standing_notes(model, with_static)
    return (note for note in notes if own or not note.code.startswith("preload-"))


def low_effective_mass(
    model: ModalModel,
    direction: Direction,
    remedy: str,
    *,
    along: str = "in the load's direction",
    enough: float = ENOUGH_MASS,
    if_unknown: bool = False,
) -> Iterator[Note]:
    """If the modes hold under `enough` of the mass; with `if_unknown`, also if none can tell."""
    share = model.effective_mass_share(direction)
    if if_unknown if share is None else float(share) < enough:
        held = "an unknown share" if share is None else f"{100 * float(share):.1f} %"
        yield Note(
            "low-effective-mass",
            f"The modes hold {held} of the effective mass {along}. Under {100 * enough:.0f} % the "
            f"response may be understated, and the risk with it. {remedy}",
        )


def mass_remedy(with_static: bool) -> str:
    """For `low_effective_mass`, under a motion of the whole base."""
    if with_static:
        return "The missing mass is counted as if it did not ring: extract more modes to be sure."
    return "Extract more modes, or give a static result for the missing mass."


def truncation(effect: str, parts: Mapping[str, str]) -> Iterator[Note]:
    """For the `parts` in which the upper half of the modes has that `effect`, with how much."""
    if parts:
        listed = "; ".join(f"{name}: {amount}" for name, amount in parts.items())
        yield Note(
            "truncation",
            f"The upper half of the modes {effect} ({listed}), so modes that were not extracted "
            "may matter too. Extract twice as many to see.",
        )


def record_cautions(
    model: ModalModel, record: Record, aside: Callable[[Chosen], str] = lambda chosen: ""
) -> Iterator[Note]:
    """The record's own faults, and any modes that its samples are too few for."""
    yield from record_notes(record)
    if (coarse := too_coarse(np.asarray(model.frequencies), float(record.dt))).any():
        remedy = "Take a record at a higher rate" if record.measured else "Give it more samples"
        yield Note(
            "coarse-sampling",
            f"{modes_lie(model, coarse, aside(coarse))} above {0.1 / record.dt:.4g} Hz, a tenth of "
            f"the sample rate, where the shock may hold more than its samples show. {remedy}.",
        )


def modes_lie(model: ModalModel, chosen: Chosen, aside: str = "") -> str:
    """A sentence's start, such as "Modes 7, 8 lie", with any `aside` before its verb."""
    numbers = sorted(np.array(model.mode_numbers)[chosen].tolist())
    listed = ", ".join(
        map(str, numbers if len(numbers) < 7 else [*numbers[:3], "...", numbers[-1]])
    )
    noun, verb = ("Mode", "lies") if len(numbers) == 1 else ("Modes", "lie")
    return f"{noun} {listed}{aside} {verb}"


def averaged_between_parts(
    model: ModalModel, response: Response, size: ArrayLike, utilisation: ArrayLike
) -> Iterator[Note]:
    """Two parts with one stress at a node have been given their average, which one may double.

    Reading a solver's result puts that right. Arrays, and a model that was saved so, still have it.
    """
    if response.quantity.dimension == "length":  # which joined parts do share
        return
    if model.check is not None and model.check.status_of("joints") in ("corrected", "estimated"):
        return
    ids, stress = np.asarray(model.ids), np.asarray(size)
    order = np.argsort(ids, kind="stable")
    twins = (np.diff(ids[order]) == 0) & np.isclose(stress[order][1:], stress[order][:-1], 1e-6, 0)
    # A shell's two fibres share a node, and in pure bending a stress too.
    twins &= np.diff(np.asarray(model.part_index)[order]) != 0
    shared = np.concatenate([order[1:][twins], order[:-1][twins]])
    used = np.asarray(utilisation)
    if shared.size and 2 * used[shared].max() > used.max():
        row = shared[np.argmax(used[shared])]
        yield Note(
            "averaged-between-parts",
            f"The solver averaged the stress over the parts that meet at "
            f"{model.location(row)}, which is at {100 * used[row]:.3g} % of its limit. The "
            "stiffer part's own stress there can be twice as high, and could govern. Read the "
            "solver's own result with the model check, or give each part nodes of its own.",
        )


def is_excited(forces: ArrayLike, among: ArrayLike | None) -> bool:
    """Whether any modal force is more than the round-off of the figures that it came from."""
    least = 0.0 if among is None else _ROUND_OFF * np.abs(np.asarray(among)).max()
    return bool(np.abs(np.asarray(forces)).max() > least)


def not_a_number(model: ModalModel, figures: PyTree, suspects: str) -> Iterator[Note]:
    """Each leaf of `figures` has a value for each location."""
    if (lost := np.isnan(np.column_stack(jax.tree.leaves(figures))).any(axis=1)).any():
        yield Note(
            "not-a-number",
            f"{lost.sum():,} locations have a figure that could not be computed, the first being "
            f"{model.location(int(lost.argmax()))}. Check the scale of {suspects}.",
        )


def overloaded(utilisation: np.ndarray, measure: str) -> Iterator[Note]:
    """`utilisation` is the `measure` over the limit."""
    if (over := utilisation >= 1).any():
        yield Note(
            "overloaded",
            f"At {over.sum():,} of {over.size:,} locations {measure} is above the limit. If that "
            "is a surprise, check the units.",
        )


def fatigue_life_spent(model: ModalModel, damage: ArrayLike | None) -> Iterator[Note]:
    """Where Miner's sum is 1 or more."""
    if damage is not None and (spent := (sums := np.asarray(damage)) >= 1).any():
        row = int(np.nanargmax(sums))
        yield Note(
            "fatigue-life-spent",
            f"At {spent.sum():,} locations the fatigue damage is 1 or more, and at "
            f"{model.location(row)} it is {sums[row]:.3g}, so cracks are expected within the "
            "duration. The failure probability counts overloads alone, not fatigue.",
        )
