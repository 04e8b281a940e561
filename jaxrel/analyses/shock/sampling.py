"""The probability of the energy limit state, by importance sampling of the peak energies.

Given the peaks, a part fails if its strength is under its highest load, and the strength's
distribution function gives that with no draw. The count of locations in play depends on the data,
so this runs on the host, and in double precision whatever JAX's is.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxrel.analyses.shock.envelope import Envelope
from jaxrel.analyses.shock.laws import PeakLaw
from jaxrel.analyses.shock.proposal import (
    gradient_direction,
    length,
    likeliest_failures,
    pool_points,
)
from jaxrel.reliability.sampling.estimate import Average
from jaxrel.reliability.sampling.mixture import Mixture
from jaxrel.structures.strength import StrengthLaw

_BATCH = 2048
_FEWEST_BATCHES, _MOST_BATCHES = 8, 128
_TARGET_COV = 0.01
_PILOTS, _LEARNT_CENTRES = 2, 96
_WIDEST_VARIANCE = 2.5
# The share of draws from the true law. No weight can pass its inverse.
_DEFENSIVE = 0.1
# Above this probability the true law is as good as any, and near 1 it is far better.
_COMMON = 0.4
# A part this much less likely to fail than those before it is added whole to their probability.
_SLIGHT = 1e-4
_TINY = 1e-300


@dataclass(frozen=True)
class Part:
    amplitude: np.ndarray  # (locations, terms): the median peaks over the limit
    strength: StrengthLaw

    @cached_property
    def envelope(self) -> Envelope:
        return Envelope(self.amplitude)

    def log_failure(self, multiples: np.ndarray) -> np.ndarray:
        return self.strength.log_cdf(self.envelope.highest(multiples)[0])


def estimate_parts(
    parts: Sequence[Part], peaks: PeakLaw, seed: int = 0
) -> Iterator[tuple[Average, Average]]:
    """Each part's probability, and the chance that it fails and none before it does.

    The latter add up to the whole model's, and agree with the former since the draws are the same.
    Every part starts from the same seed, so that its figure does not depend on the others.
    """
    before: list[Part] = []
    so_far = 0.0
    for part in parts:
        own, first = _estimate(part, before, so_far, peaks, np.random.default_rng(seed))
        yield own, first
        if own.pf > _SLIGHT * so_far:
            before.append(part)
        so_far += first.pf


def _estimate(
    part: Part, before: list[Part], so_far: float, peaks: PeakLaw, random: np.random.Generator
) -> tuple[Average, Average]:
    """The probability that `part` fails, and that it does so while those `before` it hold."""
    mixture, own, first = _proposal(part, peaks, random), Average(), Average()
    for batches in range(1, _MOST_BATCHES + 1):
        _, multiples, log_pf = _draw(mixture, part, peaks, random)
        own = own.joined(_average(log_pf))
        if own.pf > _SLIGHT * so_far:
            log_pf = log_pf + _log_survival(before, multiples)
        first = first.joined(_average(log_pf))
        if batches >= _FEWEST_BATCHES and own.cov <= _TARGET_COV:
            break
    return own, first


def _draw(
    mixture: Mixture, part: Part, peaks: PeakLaw, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A batch of scores, their peaks' multiples, and the log of each one's weighted probability."""
    chosen = random.choice(len(mixture.shares), _BATCH, p=mixture.shares)
    u, log_weights = mixture.place(random.standard_normal((_BATCH, len(peaks.log_std))), chosen)
    multiples = peaks.multiples(u)
    return u, multiples, log_weights + part.log_failure(multiples)


def _average(log_pf: np.ndarray) -> Average:
    return Average.of(np.ones_like(log_pf), log_pf)


def _log_survival(parts: list[Part], multiples: np.ndarray) -> np.ndarray | float:
    with np.errstate(divide="ignore"):
        return sum(np.log(-np.expm1(part.log_failure(multiples))) for part in parts)


def _proposal(part: Part, peaks: PeakLaw, random: np.random.Generator) -> Mixture:
    """The likeliest failures, and centres that pilot draws find on the ridges between them."""
    plain = Mixture.standard(part.amplitude.shape[1])
    points, heights = likeliest_failures(part.amplitude, peaks, part.strength)
    if not math.log(_COMMON) > heights[0] > -np.inf:
        return plain
    mixture = found = _about(*pool_points(points, heights), part, peaks)
    for _ in range(_PILOTS):
        u, _, values = _draw(mixture.blend(plain, _DEFENSIVE), part, peaks, random)
        if _average(values).pf > _COMMON:
            return plain
        if np.isfinite(values.max()):
            odds = np.exp(values - values.max())
            failures = u[random.choice(_BATCH, _LEARNT_CENTRES, p=odds / odds.sum())]
            centres = _along_gradient(failures, part, peaks)
            learnt = _about(centres, np.full(len(centres), 1 / len(centres)), part, peaks)
            mixture = found.blend(learnt, 0.5)
    return mixture.blend(plain, _DEFENSIVE)


def _about(centres: np.ndarray, shares: np.ndarray, part: Part, peaks: PeakLaw) -> Mixture:
    """The surface bends towards the origin, so failures spread more widely than the true law.
    With unit variances the weights would be heavy-tailed, and the interval too narrow."""
    pull = _load_shares(centres, part, peaks) * peaks.log_std
    gradient = peaks.mix(pull)
    second = pull * peaks.log_std if peaks.root is None else (pull * peaks.log_std) @ peaks.root**2
    bend = (second - gradient**2) * length(centres) / length(gradient)
    return Mixture(centres, 1 / np.clip(1 - bend, 1 / _WIDEST_VARIANCE, 1), shares)


def _along_gradient(u: np.ndarray, part: Part, peaks: PeakLaw) -> np.ndarray:
    """Each point's projection on its load's gradient, which drops the noise of the idle modes."""
    unit = gradient_direction(_load_shares(u, part, peaks), peaks)
    return unit * (unit * u).sum(1, keepdims=True)


def _load_shares(u: np.ndarray, part: Part, peaks: PeakLaw) -> np.ndarray:
    """Each mode's share of the highest load."""
    multiples = peaks.multiples(u)
    loads = part.amplitude[part.envelope.highest(multiples)[1]] * multiples
    return loads / np.maximum(loads.sum(1, keepdims=True), _TINY)
