"""Method 1: the crossings that the record itself holds."""

from functools import cached_property

import numpy as np
from scipy.special import gammaincinv, owens_t

from jaxrel.signals.crossings.intake import Blocks


def seen_share(turn: float, score: np.ndarray) -> np.ndarray:
    """The share of a Gaussian process's crossings that its samples show, `turn` radians apart."""
    return 4 * np.pi / turn * owens_t(score, np.tan(turn / 2)) * np.exp(score**2 / 2)


class Counted:
    """Steps with `x[i] <= level < x[i + 1]`, and if two-sided, those of `-x` as well.

    A rate also allows for the peaks that pass a level and return between two samples.
    """

    def __init__(self, blocks: Blocks, two_sided: bool) -> None:
        self.blocks, self.pool, self.two_sided = blocks, blocks.pool, two_sided
        values = self.pool.values
        self.sides = [values, -values] if two_sided else [values]
        self.greatest = float(max(side.max() for side in self.sides))
        self._rises = [self._sorted_rises(side) for side in self.sides]

    def _sorted_rises(self, side: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        rising = self.pool.changes(side) > 0
        parts = map(self.blocks.split, (rising, side, np.roll(side, -1)))
        return [(np.sort(a[up]), np.sort(b[up])) for up, a, b in zip(*parts, strict=True)]

    def by_block(self, levels: np.ndarray) -> np.ndarray:
        """A rise crosses the level if it starts at or under it, and does not end there."""
        counts = [
            [a.searchsorted(levels, "right") - b.searchsorted(levels, "right") for a, b in rises]
            for rises in self._rises
        ]
        return np.sum(counts, axis=0)

    def count(self, levels: np.ndarray) -> np.ndarray:
        return self.by_block(levels).sum(axis=0)

    def seen_time(self, levels: np.ndarray) -> np.ndarray:
        """A count over its rate: the record's duration, times the share of crossings it shows."""
        scores = self.blocks.score_of(levels)
        if self.two_sided:
            # The nearer side has the crossings.
            scores = np.minimum(scores, -self.blocks.score_of(-levels))
        return self.pool.duration * seen_share(self.blocks.score_turn[0], scores)

    def rate(self, levels: np.ndarray, duration: float | None = None) -> np.ndarray:
        return self.count(levels) / self.seen_time(levels)

    def outside(self, levels: np.ndarray, duration: float | None = None) -> np.ndarray:
        """The share of the time that is spent beyond each level."""
        ordered = self.blocks.ordered
        above = ordered.size - ordered.searchsorted(levels, "right")
        return (above + self.two_sided * ordered.searchsorted(-levels)) / ordered.size

    def blind(self, levels: np.ndarray) -> np.ndarray:
        return self.count(levels) == 0

    def _dispersion(self, counts: np.ndarray) -> np.ndarray:
        """The count's variance over its mean, from its scatter between blocks."""
        total, blocks = counts.sum(axis=0), self.blocks
        misses = counts - np.outer(blocks.steps / self.pool.steps, total)
        return (misses**2).sum(axis=0) * blocks.count / (blocks.count - 1) / np.maximum(total, 1)

    @cached_property
    def _rare_clump(self) -> float:
        """The dispersion at the level which a third of the blocks reach."""
        peaks = np.maximum.reduceat(np.max(self.sides, axis=0), self.blocks.edges[:-1])
        return max(1.0, self._dispersion(self.by_block(np.quantile(peaks, [2 / 3])))[0])

    def _clumps(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The count, and the size of the clumps that it comes in. Where few blocks cross a level,
        they cannot show how large a clump may be."""
        counts = self.by_block(levels)
        rare = (counts > 0).mean(axis=0) < 1 / 3
        least = np.where(rare, self._rare_clump, 1e-6)
        return counts.sum(axis=0), np.maximum(self._dispersion(counts), least)

    def cov(self, levels: np.ndarray) -> np.ndarray:
        count, clump = self._clumps(levels)
        return np.where(count > 0, np.sqrt(clump / np.maximum(count, 1)), np.inf)

    def bound(
        self, levels: np.ndarray, probability: float, duration: float | None = None
    ) -> np.ndarray:
        """A confidence limit on the rate: Garwood's, for a Poisson count of clumps."""
        count, clump = self._clumps(levels)
        clumps = count / clump + (probability >= 0.5)
        limit = gammaincinv(np.where(clumps > 0, clumps, 1), probability)
        return np.where(clumps > 0, limit, 0) * clump / self.seen_time(levels)
