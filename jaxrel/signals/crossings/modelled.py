"""Method 2, and Rice's formula: crossing rates from a marginal law and the record's speed."""

import numpy as np
from scipy.special import ndtri

from jaxrel.probability.empirical import Empirical
from jaxrel.probability.extreme_value import Exponential, Rayleigh
from jaxrel.probability.gamma_family import Beta
from jaxrel.probability.normal_family import Uniform
from jaxrel.signals.crossings.choice import RECORD, REPLICAS, Choice, Marginal, fitted
from jaxrel.signals.crossings.counting import Counted
from jaxrel.signals.crossings.envelope import Envelope
from jaxrel.signals.crossings.fits import Knowledge
from jaxrel.signals.crossings.intake import Blocks


class Modelled:
    """By translation, `Std[G'] / (2 pi) exp(-u^2 / 2)`, where `u` is the level's normal score. By
    Rice's formula, `f(level) E[max(velocity, 0)]`. Either is averaged over the envelope."""

    def __init__(
        self,
        blocks: Blocks,
        choice: Choice,
        known: Knowledge,
        envelope: Envelope,
        method: str,
        two_sided: bool,
    ) -> None:
        self.blocks, self.choice, self.envelope = blocks, choice, envelope
        self.known, self.method, self.two_sided = known, method, two_sided
        self.marginal, self._replicas = fitted(choice, blocks, known)
        median_rate = blocks.score_turn / (2 * np.pi * blocks.pool.dt)
        self._pace = _rising_speed(blocks) if method == "rice" else median_rate
        ceiling = max(known.upper, -known.lower) if two_sided else known.upper
        floor = -np.inf if two_sided else known.lower
        self.stated_ceiling = float(np.max(ceiling * envelope.heights))
        self._stated_floor = float(np.min(floor * envelope.heights))
        self.has_fitted_end = _has_fitted_end(choice, known, two_sided)
        self._counted = Counted(blocks, two_sided) if choice.family is Empirical else None

    def _reduced(self, levels: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """The levels as the stationary factor sees them, `(row, side * level * height)`."""
        signed = np.concatenate([levels, -levels]) if self.two_sided else levels
        reduced = (signed[:, None] - self.envelope.centre) / self.envelope.heights
        return reduced.ravel() / gains[:, None]

    def _gathered(self, values: np.ndarray, duration: float | None) -> np.ndarray:
        shares = self.envelope.shares_in(duration)
        return (values.reshape(len(values), 1 + self.two_sided, -1, shares.size) @ shares).sum(1)

    def _kernel(self, marginal: Marginal, reduced: np.ndarray) -> np.ndarray:
        if self.method == "rice":
            return marginal.host_pdf(reduced)
        return np.exp(-(ndtri(np.minimum(*marginal.host_tails(reduced))) ** 2) / 2)

    def rate(self, levels: np.ndarray, duration: float | None = None) -> np.ndarray:
        kernel = self._kernel(self.marginal, self._reduced(levels, np.ones(1)))
        return self._pace[RECORD] * self._gathered(kernel, duration)[0]

    def _replicated(self, levels: np.ndarray, duration: float | None = None) -> np.ndarray:
        gains = self.envelope.gains if self.envelope.error else np.ones(1)
        # A few levels at a time, as an envelope multiplies the work by its count of heights.
        parts = np.array_split(levels, -(-levels.size * self.envelope.heights.size // 256))
        kernels = (self._kernel(self._replicas, self._reduced(part, gains)) for part in parts)
        gathered = np.hstack([self._gathered(kernel, duration) for kernel in kernels])
        return self._pace[REPLICAS, None] * gathered

    def outside(self, levels: np.ndarray, duration: float | None = None) -> np.ndarray:
        below, above = self.marginal.host_tails(self._reduced(levels, np.ones(1)))
        if self.two_sided:
            above = np.hstack([np.hsplit(above, 2)[0], np.hsplit(below, 2)[1]])
        return np.minimum(self._gathered(above, duration)[0], 1)

    def blind(self, levels: np.ndarray) -> np.ndarray:
        """Where the marginal has ended only because the record has."""
        if self._counted is None and not self.has_fitted_end:
            return np.zeros(levels.shape, bool)
        return (
            (self.rate(levels) == 0)
            & (levels > self._stated_floor)
            & (levels < self.stated_ceiling)
        )

    def cov(self, levels: np.ndarray) -> np.ndarray:
        rates, count = self._replicated(levels), self.blocks.count
        top = rates.max(axis=0)
        relative = np.where(top > 0, rates / np.where(top > 0, top, 1), np.nan)
        cov = relative.std(axis=0) / relative.mean(axis=0) * np.sqrt(count / (count - 1))
        return np.where(self.blind(levels), np.inf, cov)

    def bound(
        self, levels: np.ndarray, probability: float, duration: float | None = None
    ) -> np.ndarray:
        """A confidence limit on the rate: a percentile of the bootstrap."""
        rates = self._replicated(levels, duration)
        limit = np.quantile(rates, self.blocks.widened(probability), axis=0)
        if probability < 0.5:
            return limit
        if self._counted is None:
            return np.where(self.blind(levels), np.inf, limit)
        # No replicate holds a sample beyond the record's own, though the process does.
        unseen = self._counted.bound(np.array([np.inf]), probability)
        return np.where(levels < self.stated_ceiling, np.maximum(limit, unseen), limit)


def _has_fitted_end(choice: Choice, known: Knowledge, two_sided: bool) -> bool:
    """On a side that can fail. Beta alone takes a stated bound as its own end."""
    if choice.family is Beta:
        return bool(np.isinf(known.upper) or (two_sided and np.isinf(known.lower)))
    return choice.family is Uniform or (two_sided and choice.family in (Exponential, Rayleigh))


def _rising_speed(blocks: Blocks) -> np.ndarray:
    """`E[max(velocity, 0)]`, with what differences lose of a narrow band put back."""
    pool = blocks.pool
    mean_change = blocks.mean_by_step(np.abs(pool.changes(pool.values)))
    return mean_change / (2 * pool.dt) / np.sinc(blocks.turn(pool.values) / (2 * np.pi))
