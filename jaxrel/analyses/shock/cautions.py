"""The warnings of a shock analysis, each with its code."""

from collections.abc import Callable, Iterator
from functools import partial

import jax
import numpy as np
from jaxtyping import Array

from jaxrel.analyses.shock.figures import PartResult
from jaxrel.analyses.shock.result import ShockResult
from jaxrel.core.errors import Note
from jaxrel.reliability.status import status_notes
from jaxrel.response.basis import BaseResponse
from jaxrel.response.cautions import (
    Chosen,
    averaged_between_parts,
    low_effective_mass,
    mass_remedy,
    model_cautions,
    modes_lie,
    record_cautions,
    truncation,
)
from jaxrel.signals.record import Record
from jaxrel.signals.srs_table import SrsTable
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.quantity import COMPONENTS

_ENOUGH_MODES = 0.05


def cautions(result: ShockResult, response: BaseResponse) -> Iterator[Note]:
    """Of a result that is not traced."""
    model, with_static = result.model, bool(response.static)
    parts = {name: jax.device_get(part) for name, part in result.parts.items()}
    yield from status_notes(result.locations.status, "locations")
    if result.probability is not None:
        status = result.probability.locations.status
        yield from status_notes(status, "locations (with distributions)")
    yield from _overload(result)
    yield from model_cautions(model, response, with_static)
    size, used = result.summed_peak_stress, result.utilisation
    yield from averaged_between_parts(model, response, size, used)
    yield from low_effective_mass(model, response.direction, mass_remedy(with_static))
    yield from _truncation(parts)
    if isinstance(result.shock, SrsTable):
        yield from table_cautions(model, result.shock, response.damping, partial(_share, result))
    if isinstance(result.shock, Record):
        yield from record_cautions(model, result.shock, partial(_share, result))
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


def _truncation(parts: dict[str, PartResult]) -> Iterator[Note]:
    moved = {
        name: f"{part.beta:.3f} with them, {part.beta_with_half_the_modes:.3f} without"
        for name, part in sorted(parts.items())
        if part.truncation_change is not None and part.truncation_change > _ENOUGH_MODES
    }
    return truncation("moves an index by over 5 %", moved)


def table_cautions(
    model: ModalModel,
    table: SrsTable,
    damping: Array,
    aside: Callable[[Chosen], str] = lambda chosen: "",
) -> Iterator[Note]:
    """Where the modes lie outside the table, or have another damping than its own."""
    frequencies, damping = jax.device_get((model.frequencies, damping))
    low, high = np.asarray(table.frequencies)[[0, -1]]
    for outside, where in (
        (frequencies < low, f"below the SRS table's {low:g} Hz, where its first pseudo-velocity"),
        (frequencies > high, f"above the SRS table's {high:g} Hz, where its last level"),
    ):
        if outside.any():
            yield Note(
                "modes-outside-srs",
                f"{modes_lie(model, outside, aside(outside))} {where} was held. Extend the table "
                "to cover them.",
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


def _share(result: ShockResult, chosen: Chosen) -> str:
    numbers = set(np.array(result.model.mode_numbers)[chosen].tolist())
    share = sum(b.stress_share for b in result.blame(result.weakest) if set(b.modes) & numbers)
    measure = "stress" if result.criterion in ("von-mises", *COMPONENTS) else result.criterion
    return f" ({100 * share:.1f} % of the worst {measure})"
