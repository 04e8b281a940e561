"""One record or several as one run of samples, cut into independent blocks for a bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from jaxrel.core.arrays import floats_in_place, require
from jaxrel.core.boundary import refuse_tracers
from jaxrel.core.errors import InputError, located
from jaxrel.core.foreign import native
from jaxrel.core.types import Amount, ArrayLike
from jaxrel.signals.record import Record, seconds

Samples: TypeAlias = Record | Sequence[Record] | ArrayLike

_FEWEST_SAMPLES = 16
REPLICATES = 200
_BLOCK_COUNTS = (64, 48, 32, 24, 16, 12, 8)
# A block's mean keeps this share of the variance where the block is eight memories long.
_MOST_MEMORY = 1 / 8


@dataclass(frozen=True, eq=False)
class Pool:
    """Records end to end. `joined[i]` says whether sample `i + 1` follows sample `i` in time."""

    values: np.ndarray
    joined: np.ndarray
    dt: float
    unit: str | None = None

    @cached_property
    def steps(self) -> int:
        return int(self.joined.sum())

    @property
    def duration(self) -> float:
        return self.steps * self.dt

    @cached_property
    def cycles(self) -> int:
        """How often the mean is crossed upwards."""
        above = self.values > self.values.mean()
        return int((~above[:-1] & above[1:] & self.joined[:-1]).sum())

    @property
    def records(self) -> list[np.ndarray]:
        return np.split(self.values, np.flatnonzero(~self.joined[:-1]) + 1)

    def changes(self, series: np.ndarray) -> np.ndarray:
        """From each entry of `series` to the next, and 0 across a join."""
        return np.where(self.joined, np.diff(series, append=series[-1]), 0.0)

    def require_cycles(self, least: int, purpose: str) -> None:
        if self.cycles < least:
            raise InputError(
                f"the record is too short {purpose}: it rises through its mean {self.cycles} "
                f"times, and needs at least {least}. Give a longer record, or several."
            )


def finite_on_host(value: object, name: str) -> np.ndarray:
    """Finite numbers, in double precision."""
    instead = f"Give {name} as plain numbers, or use rel.rice_rate."
    refuse_tracers("a record's crossing rate", value, instead=instead)
    array = np.asarray(floats_in_place(value, name), float)
    require(array, np.isfinite, name, "finite")
    return array


def one_number(value: object, name: str) -> float:
    array = finite_on_host(value, name)
    if array.ndim:
        raise InputError(f"{name} must be one number; got shape {array.shape}.")
    return float(array)


def as_rows(samples: object, name: str) -> list[np.ndarray]:
    """An array with time on its last axis, or a list of arrays of any lengths, row by row."""
    samples = native(samples)
    if isinstance(samples, list | tuple) and samples and np.ndim(samples[0]):
        return [row for entry in samples for row in as_rows(entry, name)]
    array = finite_on_host(samples, name)
    if not array.ndim or not array.size:
        raise InputError(f"{name} must be an array with time on its last axis; got {array!s:.40}.")
    return list(array.reshape(-1, array.shape[-1]))


def pooled(samples: Samples, dt: Amount | None, unit: str | None = None) -> Pool:
    entries = samples if isinstance(samples, list | tuple) else [samples]
    if records := [entry for entry in entries if isinstance(entry, Record)]:
        if dt is not None or len(records) < len(entries):
            raise InputError("give Records, which have their own dt, or else arrays with dt.")
        samples = [record.values for record in records]
        dt, unit = common_sampling([(record.dt, record.unit) for record in records])
    elif dt is None:
        raise InputError("give dt, the time between samples.")
    rows = as_rows(samples, "the samples")
    for number, row in enumerate(rows, 1):
        with located("the record" if len(rows) == 1 else f"record {number} of {len(rows)}"):
            _check(row)
    joined = np.ones(sum(map(len, rows)), bool)
    joined[np.cumsum([len(row) for row in rows]) - 1] = False
    pool = Pool(np.concatenate(rows), joined, one_number(seconds(dt, "dt"), "dt"), unit)
    pool.require_cycles(2, "to count crossings")
    return pool


def common_sampling(each: list[tuple[float, str | None]]) -> tuple[float, str | None]:
    """The step and the unit that records share. Two clocks may differ a little."""
    first_dt, first_unit = each[0]
    for number, (dt, unit) in enumerate(each, 1):
        if abs(dt / first_dt - 1) > 1e-3 or unit != first_unit:
            raise InputError(
                f"records that are pooled need one step and one unit. Record 1 has {first_dt:g} s "
                f"and {first_unit or 'no unit'}, but record {number} has {dt:g} s and "
                f"{unit or 'no unit'}. Resample or convert it."
            )
    return float(np.mean([dt for dt, _ in each])), first_unit


def _check(row: np.ndarray) -> None:
    if row.size < _FEWEST_SAMPLES:
        raise InputError(
            f"it is too short, with {row.size} samples where at least {_FEWEST_SAMPLES} are "
            "needed. Give a longer one, with time on its last axis."
        )
    if np.ptp(row) <= 4 * np.spacing(np.abs(row).max()):
        raise InputError(f"it is constant at {row[0]:g}, so it crosses nothing. Check the channel.")


class Blocks:
    """Row 0 of `weights` is the record itself; each other row draws its blocks afresh.

    `scores` are the samples' normal scores, by their ranks: the `G` of a translation process.
    """

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self.ordered = np.sort(pool.values)
        self.scores = self.score_of(pool.values)
        for count in _BLOCK_COUNTS:
            self.count = min(count, pool.values.size // 2)
            self.edges = np.linspace(0, pool.values.size, self.count + 1).round().astype(int)
            self.independent = self._memory() <= _MOST_MEMORY
            if self.independent:
                break
        # A fixed seed, so that a record always gives the same figures.
        even = np.full(self.count, 1 / self.count)
        draws = np.random.default_rng(0).multinomial(self.count, even, REPLICATES)
        self.weights = np.vstack([np.ones(self.count), draws])

    def quantiles(self, count: int) -> np.ndarray:
        """Distinct samples from the least to the greatest, evenly spaced in normal score."""
        size = self.ordered.size
        ranks = size * ndtr(np.linspace(1, -1, count) * ndtri(0.5 / size))
        return np.unique(self.ordered[ranks.astype(int)])

    def score_of(self, values: np.ndarray) -> np.ndarray:
        """Through a few knots only: the ranks' own jitter would pass for speed."""
        knots = self.quantiles(25)
        ranks = self.ordered.searchsorted(knots) + self.ordered.searchsorted(knots, "right")
        return np.interp(values, knots, ndtri(ranks / (2 * self.ordered.size)))

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.edges)

    @cached_property
    def steps(self) -> np.ndarray:
        return self.sums(self.pool.joined.astype(float))

    def sums(self, series: np.ndarray) -> np.ndarray:
        return np.add.reduceat(series, self.edges[:-1])

    def split(self, series: np.ndarray) -> list[np.ndarray]:
        return np.split(series, self.edges[1:-1])

    def _memory(self) -> float:
        powers = [self.scores, self.scores**2]
        return max((self.sums(y) / self.sizes).var(ddof=1) / (y.var() + 1e-6) for y in powers)

    def mean(self, series: np.ndarray) -> np.ndarray:
        """For each row of the weights."""
        return self.weights @ self.sums(series) / (self.weights @ self.sizes)

    def mean_by_step(self, series: np.ndarray) -> np.ndarray:
        return self.weights @ self.sums(series) / (self.weights @ self.steps)

    def turn(self, series: np.ndarray) -> np.ndarray:
        """`dt Std[velocity] / Std[value]`, in radians, for each row of the weights.

        It is the arccosine of the correlation between neighbours. That is exact for a narrow band
        at any step, where plain differences would be low.
        """
        centred = series - series.mean()
        variance = np.maximum(self.mean(centred**2) - self.mean(centred) ** 2, 1e-12 * series.var())
        chord = np.sqrt(self.mean_by_step(self.pool.changes(series) ** 2) / variance)
        return 2 * np.arcsin(np.minimum(chord / 2, 1))

    @cached_property
    def score_turn(self) -> np.ndarray:
        return self.turn(self.scores)

    def widened(self, probability: float) -> float:
        """The percentile to read for `probability`, as few blocks understate the scatter."""
        spread = np.sqrt(self.count / (self.count - 1))
        return float(ndtr(spread * stdtrit(self.count - 1, probability)))


def segment_powers(series: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Whole segments of `series`, and the mean share of a segment's variance on each line of its
    spectrum. The squares of those shares sum to the squared coefficient of variation that a
    segment's variance has in a stationary Gaussian process."""
    segments = series[: series.size // length * length].reshape(-1, length)
    power = np.abs(np.fft.rfft(segments)[:, 1:]) ** 2
    totals = power.sum(axis=1, keepdims=True)
    shares = (power / np.where(totals > 0, totals, 1)).sum(axis=0)
    return segments, shares / max(shares.sum(), 1)
