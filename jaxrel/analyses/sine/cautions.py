"""The warnings of a sine analysis, each with its code."""

from collections.abc import Iterator

import jax
import numpy as np

from jaxrel.analyses.places import highest_by_part
from jaxrel.analyses.sine.result import SineResult
from jaxrel.core.errors import Note
from jaxrel.core.units import unit_system
from jaxrel.response.basis import in_lower_half
from jaxrel.response.blame import MOST_PARTS, Share, worst_locations
from jaxrel.response.cautions import (
    averaged_between_parts,
    fatigue_life_spent,
    is_excited,
    low_effective_mass,
    mass_remedy,
    model_cautions,
    modes_lie,
    not_a_number,
    overloaded,
    truncation,
)

_UPPER_SHARE, _NOTABLE_RISE = 0.05, 1.2
# How far a model's frequencies commonly are from the hardware's.
_FREQUENCY_ERROR = 0.1


def cautions(result: SineResult) -> Iterator[Note]:
    """Those that turn on the modes are judged at each part's worst location."""
    model, response, figures = result.model, result._response, jax.device_get(result.locations)
    used = figures.peak_stress / figures.limit
    worst = worst_locations(model, figures.pf, used)[:MOST_PARTS]
    blamed = {location.part: result.blame(location) for location in worst}
    yield from not_a_number(model, figures, "the stresses, the levels and the damping")
    yield from overloaded(used, "the peak")
    yield from fatigue_life_spent(model, figures.fatigue_damage)
    yield from model_cautions(model, response, bool(response.static))
    along = np.asarray(model.participation) @ np.asarray(response.direction)
    if not (is_excited(along, model.participation) or response.static) or not any(blamed.values()):
        yield Note(
            "no-response",
            "No location responds to the sine. Check its direction, and that the modes move that "
            "way.",
        )
    if not model.complete:
        yield from _modes_left_out(result, blamed)
    yield from _near_misses(result, figures.peak_stress)
    yield from averaged_between_parts(model, response, figures.peak_stress, used)


def _modes_left_out(result: SineResult, blamed: dict[str, list[Share]]) -> Iterator[Note]:
    modes, top = np.asarray(result.model.frequencies), np.asarray(result.sine.frequencies).max()
    if top > modes.max():
        yield Note(
            "sine-beyond-modes",
            f"The sine reaches {top:g} Hz, and the highest mode is at {modes.max():.5g} Hz, so "
            f"resonances between them are missing. Extract the modes up to {1.5 * top:.4g} Hz.",
        )
    if result._response.static:
        return
    yield from low_effective_mass(result.model, result._response.direction, mass_remedy(False))

    def is_upper(hertz: float) -> bool:
        """One that the sine reaches resonates, and so says nothing of those that were left out."""
        return hertz > top and not in_lower_half(modes, hertz)

    upper = {
        part: sum(each.share for each in shares if is_upper(each.frequency_hz or 0))
        for part, shares in blamed.items()
    }
    heavy = {part: f"{share:.0%}" for part, share in upper.items() if abs(share) > _UPPER_SHARE}
    yield from truncation("carries over 5 % of a part's peak", heavy)


def _near_misses(result: SineResult, peaks: np.ndarray) -> Iterator[Note]:
    """Of modes whose top the sine just fails to reach, and would raise a part's peak if it did."""
    model, sine, response = result.model, result.sine, result._response
    table, modes, damping = map(np.asarray, (sine.frequencies, model.frequencies, result.damping))
    gaps = np.abs(np.log(table / modes[:, None]))
    if sine.is_sweep:
        gaps[:, 1:-1] = gaps[(modes >= table[0]) & (modes <= table[-1])] = np.inf
    levels = np.asarray(sine.levels) * unit_system(model.units).factor(sine.unit, "acceleration")
    near = np.where(gaps < _FREQUENCY_ERROR, levels, 0).max(axis=1)
    steady = (
        np.asarray(model.participation) @ np.asarray(response.direction) / (2 * np.pi * modes) ** 2
    )
    field, projection = (
        np.asarray(response.quantity.field),
        np.asarray(response.quantity.projection),
    )
    highest = highest_by_part(model, peaks)

    def matters(mode: int) -> bool:
        together = np.abs(np.log(modes / modes[mode])) < damping[mode] / 2
        swing = np.linalg.norm(steady[together] @ field[:, together] @ projection, axis=1)
        tops = highest_by_part(model, swing * near[mode] / (2 * damping[mode]))
        return any(top > _NOTABLE_RISE * highest[part] for part, top in tops.items())

    missed = np.array([level > 0 and matters(mode) for mode, level in enumerate(near)])
    if missed.any():
        yield Note(
            "sine-misses-resonance",
            f"{modes_lie(model, missed)} within 10 % of a dwell or of the sweep's end, but the top "
            "is not reached. If the hardware's frequency differs by that much, a part's peak is "
            "over 20 % higher. Sweep through the resonance to see how high.",
        )
