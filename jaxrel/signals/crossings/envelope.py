"""A record as `centre + envelope(t) Y(t)`, with `Y` stationary and the envelope slow."""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import uniform_filter1d

from jaxrel.core.arrays import require
from jaxrel.core.errors import InputError, Note
from jaxrel.core.foreign import native
from jaxrel.core.types import Amount
from jaxrel.signals.crossings.intake import REPLICATES, Pool, as_rows, segment_powers
from jaxrel.signals.record import seconds

_BINS = 48
# Below this share of the envelope's peak, a measured record is mostly its sensor's noise.
_QUIET = 0.1
# A Gaussian rate at four standard deviations goes as this power of the envelope.
_STEEPNESS = 16
_SLOW_CYCLES = 20


@dataclass(frozen=True, eq=False)
class Envelope:
    """The envelope's heights, greatest first, and the share of one `period` spent at each.

    `error` is the relative standard error of the heights that matter. The default is no envelope.
    """

    heights: np.ndarray = field(default_factory=lambda: np.ones(1))
    shares: np.ndarray = field(default_factory=lambda: np.ones(1))
    period: float = 1.0
    centre: float = 0.0
    error: float = 0.0
    notes: tuple[Note, ...] = ()

    def shares_in(self, duration: float | None) -> np.ndarray:
        """Whole periods repeat the record, and what is left over is spent at the highest."""
        if duration is None:
            return self.shares
        whole, part = divmod(duration / self.period, 1)
        higher = np.cumsum(self.shares) - self.shares
        return (whole * self.shares + np.clip(part - higher, 0, self.shares)) / (whole + part)

    @property
    def gains(self) -> np.ndarray:
        """A factor on the heights for each replicate of the bootstrap."""
        return np.exp(self.error * np.random.default_rng(1).standard_normal(REPLICATES))


def is_window(envelope: Amount) -> bool:
    envelope = native(envelope)
    if isinstance(envelope, bool | np.bool_):
        raise InputError("envelope is a window in seconds, or a value for each sample; not a flag.")
    return not isinstance(envelope, list | tuple) and not np.ndim(envelope)


def demodulated(pool: Pool, envelope: Amount, centre: float | None) -> tuple[Pool, Envelope]:
    """`Y`, without its quiet stretches, and the envelope: the one given, or a moving RMS."""
    if is_window(envelope):
        centre = float(pool.values.mean()) if centre is None else centre
        window = _window(pool, seconds(envelope, "the envelope's window"))
        heights = np.concatenate([_moving_rms(row - centre, window) for row in pool.records])
    else:
        centre, window, heights = centre or 0.0, 0, _given(pool, envelope)
    loud = heights > _QUIET * heights.max()
    joined = pool.joined & loud & np.roll(loud, -1)
    steady = Pool((pool.values[loud] - centre) / heights[loud], joined[loud], pool.dt)
    steady.require_cycles(10, "where its envelope is over a tenth of its peak")
    bins = (heights / heights.max() * (_BINS - 0.5)).astype(int)
    counts, sums = np.bincount(bins), np.bincount(bins, heights)
    used = np.flatnonzero(counts)[::-1]
    return steady, Envelope(
        heights=np.maximum(sums[used] / counts[used], 1e-9 * heights.max()),
        shares=counts[used] / heights.size,
        period=pool.duration / len(pool.records),
        centre=centre,
        error=_error(steady, heights, window) if window else 0.0,
        notes=_pace_notes(steady, heights[loud], window),
    )


def _window(pool: Pool, duration: float) -> int:
    samples, longest = round(duration / pool.dt), max(map(len, pool.records))
    least = 2 * pool.steps / pool.cycles
    if not least <= samples <= longest / 2:
        raise InputError(
            f"the envelope's window must be from two cycles, {least * pool.dt:.3g} s, to half the "
            f"record, {longest / 2 * pool.dt:.3g} s; got {duration:g} s."
        )
    return samples


def _moving_rms(row: np.ndarray, window: int) -> np.ndarray:
    return np.sqrt(np.maximum(uniform_filter1d(row**2, window, mode="reflect"), 0))


def _given(pool: Pool, envelope: Amount) -> np.ndarray:
    rows, lengths = as_rows(envelope, "the envelope"), [len(row) for row in pool.records]
    rows = rows * len(lengths) if len(rows) == 1 else rows
    if [len(row) for row in rows] != lengths:
        raise InputError(
            "the envelope must be a window in seconds, or have one value for each sample; got "
            f"{sum(map(len, rows))} values for {sum(lengths)} samples."
        )
    heights = np.concatenate(rows)
    require(heights, lambda height: height >= 0, "the envelope", "at least 0")
    require(heights.max(), lambda height: height > 0, "the envelope's peak", "positive")
    return heights


def _error(steady: Pool, heights: np.ndarray, window: int) -> float:
    """That of one window's RMS, over the root of the count of windows near the peak."""
    shares = segment_powers(steady.values, min(window, steady.values.size))[1]
    weights = (heights / heights.max()) ** _STEEPNESS
    windows = weights.sum() ** 2 / (weights**2).sum() / window
    return float(np.sqrt((shares**2).sum() / max(windows, 1)) / 2)


def _pace_notes(steady: Pool, heights: np.ndarray, window: int) -> tuple[Note, ...]:
    cycle = steady.steps / steady.cycles
    if window and window < _SLOW_CYCLES * cycle:
        cause = f"its window spans {window / cycle:.1f} cycles; give at least {_SLOW_CYCLES}"
    elif (change := cycle * steady.changes(np.log(heights)).std()) > 0.3:
        cause = f"it changes by {change:.0%} in a cycle; smooth it"
    else:
        return ()
    return (Note("fast-envelope", f"The envelope must be slow beside the vibration, but {cause}."),)
