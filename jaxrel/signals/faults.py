"""Signs that a measured record is not what the structure felt."""

import numpy as np

from jaxrel.core.boundary import host_check
from jaxrel.core.errors import Note
from jaxrel.core.units import SI
from jaxrel.signals.record import Record

SAMPLES_PER_CYCLE = 10
# In m/s. A shock changes the speed by 0.1 to 30; with milliseconds read as seconds, by 100 or more.
_ABSURD_SPEED = 100.0


@host_check
def record_notes(record: Record) -> list[Note]:
    """Warnings of a zero shift and of clipping. A traced record cannot be read, and has none."""
    return [*_zero_shift_notes(record), *clipping_notes(record)]


def clipping_notes(record: Record) -> list[Note]:
    """A warning for each side on which the record is cut flat."""
    if not record.measured:
        return []
    values = np.asarray(record.values, float)
    return [
        Note(
            "clipping",
            f"The record is cut flat at {_with_unit(sign * (sign * values).max(), 4, record)} for "
            f"{count} samples, so the true motion was harsher than this one. Take a record with a "
            "wider range.",
        )
        for sign in (1, -1)
        if (count := _samples_on_rail(sign * values))
    ]


def _zero_shift_notes(record: Record) -> list[Note]:
    if not record.measured:
        return []
    if (offset := _offset_tail(np.asarray(record.values, float))) is None:
        return []
    message = (
        f"The record ends on an offset of {_with_unit(offset, 3, record)} and gains velocity to "
        "its last sample: a zero shift, a bias or gravity. That can raise the response at low "
        "frequencies many times over. Correct the record, or take another."
    )
    return [Note("zero-shift", message)]


def _with_unit(value: float, digits: int, record: Record) -> str:
    return f"{value:.{digits}g} {record.unit or ''}".rstrip()


def absurd_speed(record: Record) -> float | None:
    """The record's range of speeds in m/s, if that suggests that its times are no seconds."""
    if record.unit is None:
        return None
    values = np.asarray(record.values, float)
    # A sensor's bias, or gravity, is no motion.
    velocity = np.cumsum(values - values.mean() if record.measured else values)
    speed = float(np.ptp(velocity)) * record.dt * SI.factor(record.unit, "acceleration")
    return speed if speed > _ABSURD_SPEED else None


def too_coarse(frequencies: np.ndarray, dt: float) -> np.ndarray:
    """Which frequencies have fewer than ten samples a cycle."""
    return frequencies * dt * SAMPLES_PER_CYCLE > 1 + 1e-6


def _offset_tail(values: np.ndarray) -> float | None:
    """The tail's mean, if it is steady, small beside the peak, and builds a large net velocity.

    A drop leaves a net velocity too, but its tail is at zero.
    """
    velocity = np.cumsum(values)
    start = (np.argmax(np.abs(values)) + len(values)) // 2
    if len(values) - start < 8:
        return None
    # Slopes of the velocity are means of the acceleration that ringing hardly disturbs.
    early, late = (
        np.polyfit(np.arange(len(half)), half, 1)[0] for half in np.array_split(velocity[start:], 2)
    )
    offset, fastest = (early + late) / 2, np.abs(velocity).max()
    steady = early * late > 0 and 0.4 < late / early < 2.5
    small = abs(offset) < 0.5 * np.abs(values).max()
    builds = abs(offset) * (len(values) - start) > 0.1 * fastest
    return (
        float(offset) if steady and small and builds and abs(velocity[-1]) > 0.5 * fastest else None
    )


def _samples_on_rail(values: np.ndarray) -> int:
    """How many samples sit on the maximum, if it looks like a limit and not like a crest."""
    top = values.max()
    if top <= 0.5 * np.abs(values).max():
        return 0
    on_rail = values >= top * (1 - 1e-9)
    if on_rail.sum() < 3 or on_rail.all():
        return 0
    edges = np.flatnonzero(np.diff(on_rail, prepend=False, append=False))
    runs = np.diff(edges)[::2]
    # A steady tone repeats its crest, but never for three samples, nor in runs of unlike length.
    if runs.max() < 3 and (runs.sum() < 5 or runs.max() == runs.min()):
        return 0
    # A digitised crest is flat too, but half its length further on it has lost only a few levels.
    half = (runs + 1) // 2
    beside = np.concatenate([edges[::2] - half, edges[1::2] + half - 1]).clip(0, len(values) - 1)
    gaps = np.diff(np.unique(values))
    level = gaps[gaps > 1e-9 * top].min(initial=top)
    return int(on_rail.sum()) if top - values[beside].min() > 6 * level else 0
