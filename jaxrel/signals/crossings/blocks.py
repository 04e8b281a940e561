"""A record in blocks that are long enough to be independent, and their bootstrap."""

from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from jaxrel.signals.crossings.intake import Pool

REPLICATES = 200
_BLOCK_COUNTS = (64, 48, 32, 24, 16, 12, 8)
# A block's mean keeps this share of the variance where the block is eight memories long.
_MOST_MEMORY = 1 / 8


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
