"""The probability of the energy limit state, by importance sampling of the peak energies.

Given the peaks, a part fails if its strength is under its highest load, and the strength's
distribution function gives that with no draw. The count of locations in play depends on the data,
so this runs on the host, and in double precision whatever JAX's is.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxrel.shock.envelope import highest_load, worst_location
from jaxrel.shock.laws import PeakLaw, StrengthLaw
from jaxrel.shock.mixture import Mixture, pool_design_points, true_law

_BATCH = 2048
_FEWEST_BATCHES, _MOST_BATCHES = 8, 128
_TARGET_COV = 0.01
_PILOTS, _LEARNT_CENTRES = 2, 96
_WIDEST_VARIANCE = 2.5
# Above this probability the true law is as good as any, and near 1 it is far better.
_COMMON = 0.4
# A part this much less likely to fail than those before it is added whole to their probability.
_SLIGHT = 1e-4
_TINY = 1e-300


class Part(NamedTuple):
    amplitude: np.ndarray  # (locations, terms): the median peaks over the limit
    strength: StrengthLaw
    beta: np.ndarray  # of each design point
    direction: np.ndarray

    def log_failure(self, multiples: np.ndarray) -> np.ndarray:
        return self.strength.log_cdf(highest_load(self.amplitude, multiples))


class Estimate(NamedTuple):
    pf: float
    cov: float


def estimate_parts(
    parts: Sequence[Part], peaks: PeakLaw, seed: int = 0
) -> tuple[list[Estimate], Estimate]:
    """Each part's probability, and that of any part's failing.

    The latter is the sum, from the weakest part on, of the chance that a part fails and none before
    it does. Each term comes from that part's own draws, so the figures agree with each other.
    """
    own: dict[int, Estimate] = {}
    terms: list[Estimate] = []
    before: list[Part] = []
    for row in np.argsort([part.beta.min() for part in parts], kind="stable"):
        random = np.random.default_rng([seed, row])
        so_far = sum(term.pf for term in terms)
        own[row], first = _estimate(parts[row], before, so_far, peaks, random)
        terms.append(first)
        if own[row].pf > _SLIGHT * so_far:
            before.append(parts[row])
    return [own[row] for row in range(len(parts))], _sum(terms)


def _estimate(
    part: Part, before: list[Part], so_far: float, peaks: PeakLaw, random: np.random.Generator
) -> tuple[Estimate, Estimate]:
    """The probability that `part` fails, and that it does so while those `before` it hold."""
    if not np.isfinite(beta := part.beta.min()):
        foregone = Estimate(math.nan, math.nan) if np.isnan(beta) else Estimate(float(beta < 0), 0)
        return foregone, foregone
    mixture, own, first = _proposal(part, peaks, random), np.empty(0), np.empty(0)
    for batches in range(1, _MOST_BATCHES + 1):
        u, log_weight = mixture.draw(random, _BATCH)
        multiples = peaks.multiples(u)
        values = log_weight + part.log_failure(multiples)
        own = np.append(own, values)
        if _mean(own).pf > _SLIGHT * so_far:
            values = values + _log_survival(before, multiples)
        first = np.append(first, values)
        if batches >= _FEWEST_BATCHES and _mean(own).cov <= _TARGET_COV:
            break
    return _mean(own), _mean(first)


def _log_survival(parts: list[Part], multiples: np.ndarray) -> np.ndarray | float:
    with np.errstate(divide="ignore"):
        return sum(np.log(-np.expm1(part.log_failure(multiples))) for part in parts)


def _proposal(part: Part, peaks: PeakLaw, random: np.random.Generator) -> Mixture:
    """The design points, joined by centres that pilot draws find on the ridges between them."""
    plain = true_law(part.amplitude.shape[1])
    if part.beta.min() <= 0:
        return plain
    mixture = found = _about(*pool_design_points(part.beta, part.direction), part, peaks)
    for _ in range(_PILOTS):
        u, log_weight = mixture.defended().draw(random, _BATCH)
        values = log_weight + part.log_failure(peaks.multiples(u))
        if _mean(values).pf > _COMMON:
            return plain
        if np.isfinite(values.max()):
            odds = np.exp(values - values.max())
            failures = u[random.choice(_BATCH, _LEARNT_CENTRES, p=odds / odds.sum())]
            centres = _along_gradient(failures, part, peaks)
            learnt = _about(centres, np.full(len(centres), 1 / len(centres)), part, peaks)
            mixture = found.blend(learnt, 0.5)
    return mixture.defended()


def _about(centres: np.ndarray, shares: np.ndarray, part: Part, peaks: PeakLaw) -> Mixture:
    """The surface bends towards the origin, so failures spread more widely than the true law.
    With unit variances the weights would be heavy-tailed, and the interval too narrow."""
    pull = _load_shares(centres, part, peaks) * peaks.log_std
    gradient = peaks.mix(pull)
    second = pull * peaks.log_std if peaks.root is None else (pull * peaks.log_std) @ peaks.root**2
    bend = (second - gradient**2) * _length(centres) / _length(gradient)
    return Mixture(centres, 1 / np.clip(1 - bend, 1 / _WIDEST_VARIANCE, 1), shares)


def _along_gradient(u: np.ndarray, part: Part, peaks: PeakLaw) -> np.ndarray:
    """Each point's projection on its load's gradient, which drops the noise of the idle modes."""
    gradient = peaks.mix(_load_shares(u, part, peaks) * peaks.log_std)
    unit = gradient / _length(gradient)
    return unit * (unit * u).sum(1, keepdims=True)


def _load_shares(u: np.ndarray, part: Part, peaks: PeakLaw) -> np.ndarray:
    """Each mode's share of the highest load."""
    multiples = peaks.multiples(u)
    loads = part.amplitude[worst_location(part.amplitude, multiples)] * multiples
    return loads / np.maximum(loads.sum(1, keepdims=True), _TINY)


def _length(rows: np.ndarray) -> np.ndarray:
    return np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), _TINY)


def _mean(log_values: np.ndarray) -> Estimate:
    top = log_values.max()
    if top == -np.inf:
        return Estimate(0.0, math.inf)
    values = np.exp(log_values - top)
    mean = values.mean()
    return Estimate(math.exp(top) * mean, values.std(ddof=1) / mean / math.sqrt(len(values)))


def _sum(terms: list[Estimate]) -> Estimate:
    total = sum(term.pf for term in terms)
    if total == 0:
        return Estimate(0.0, max(term.cov for term in terms))
    return Estimate(total, math.hypot(*(pf / total * cov for pf, cov in terms if pf != 0)))
