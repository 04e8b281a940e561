"""Draw the trials, find their peaks, and hold those against the strengths."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import ndtr, ndtri

from jaxrel.analyses.shock.simulation.estimate import NEGLIGIBLE, Sample, estimate
from jaxrel.analyses.shock.simulation.inputs import Source
from jaxrel.analyses.shock.simulation.proposal import find_proposal
from jaxrel.analyses.shock.simulation.records import RecordTrials
from jaxrel.analyses.shock.simulation.settings import Settings
from jaxrel.analyses.shock.simulation.sines import SineTrials
from jaxrel.analyses.shock.simulation.stepping import Modes, Peaks
from jaxrel.analyses.shock.simulation.structure import Structure, scattered_modes
from jaxrel.core.progress import Progress, counting, quietly
from jaxrel.probability.draws import standard_normal
from jaxrel.reliability.sampling.estimate import Estimate
from jaxrel.reliability.sampling.mixture import Mixture
from jaxrel.structures.strength import StrengthLaw

# Each kind of draw has a stream of its own, so that asking for one leaves the others as they were.
_INPUT, _CENTRE, _STRENGTH, _MODES = range(4)
_DRAWS_AT_ONCE = 2**15


class Strengths(NamedTuple):
    laws: list[StrengthLaw]
    limits: np.ndarray

    @classmethod
    def of(cls, law: StrengthLaw) -> "Strengths":
        return cls(law.relative().on_host(), np.asarray(law.limit, float))

    def log_pf(self, peaks: np.ndarray) -> np.ndarray:
        return self._each_part(StrengthLaw.log_cdf, peaks / self.limits)

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        return self._each_part(StrengthLaw.quantile, scores) * self.limits

    def _each_part(self, method: Callable[..., np.ndarray], columns: np.ndarray) -> np.ndarray:
        return np.column_stack([method(*pair) for pair in zip(self.laws, columns.T, strict=True)])


class Trials(NamedTuple):
    plain_scores: np.ndarray
    amplitudes: np.ndarray
    peaks: Peaks
    weights: np.ndarray  # summing to 1
    strengths: np.ndarray | None
    importance_sampled: bool
    parts: list[Estimate]
    whole: Estimate


def draws(key: jax.Array, stream: int, trials: int, width: int) -> np.ndarray:
    """Standard normal. A trial's depend on its number alone, and not on the count of trials."""
    numbers = range(-(-trials * width // _DRAWS_AT_ONCE))
    pieces = [np.asarray(_piece(key, stream, number), float) for number in numbers]
    return np.concatenate(pieces)[: trials * width].reshape(trials, width)


@jax.jit
def _piece(key: jax.Array, stream: int, number: int) -> jax.Array:
    own = jax.random.fold_in(jax.random.fold_in(key, stream), number)
    return standard_normal(own, (_DRAWS_AT_ONCE,))


def spread_evenly(scores: np.ndarray, records: int) -> np.ndarray:
    """Each record's first trial keeps its normal scores, and its others go on by Richtmyer's rule.

    They are still normal, but leave less error than the independent ones that the interval takes
    them for. So a figure that should equal the upper bound does not pass it by chance.
    """
    trials, width = scores.shape
    whole = range(2, 16 * width)
    primes = [n for n in whole if all(n % d for d in range(2, math.isqrt(n) + 1))][:width]
    turn, record = np.divmod(np.arange(trials), records)
    return ndtri(((ndtr(scores[record]) + np.outer(turn, np.sqrt(primes))) % 1).clip(1e-15))


def draw_modes(
    structure: Structure, settings: Settings, leader: np.ndarray, trials: int
) -> Modes | None:
    """Each trial's own, or `None` if the structure has no scatter."""
    covs = [
        np.broadcast_to(cov, len(leader)) for cov in (settings.frequency_cov, settings.damping_cov)
    ]
    if not np.any(covs):
        return None
    scores = draws(settings.key, _MODES, trials, 2 * len(leader))
    # A mode's draws go by its place in frequency, and not in the model.
    rank = np.argsort(np.argsort(structure.modes.omega, kind="stable"))
    scores = scores[:, np.append(rank, rank + len(rank))]
    return scattered_modes(structure.modes, Modes(*covs), leader, scores)


def _probe(source: Source, superposed: bool, scores: np.ndarray) -> np.ndarray:
    """The peaks of the nominal structure, by the way that the trials will also take."""
    if isinstance(source, RecordTrials):
        return source.harshest(scores)
    modes = None if superposed else source.structure.repeated(len(scores))
    return source.peaks(scores, modes, quietly).values


def run_trials(
    source: Source,
    drawn: Modes | None,
    strengths: Strengths,
    settings: Settings,
    count: int,
    records: int | None,
    progress: Progress,
) -> Trials:
    """`records` is their count, where they are a sample of the shocks that may come."""
    key, parts = settings.key, len(strengths.laws)
    report = counting(progress, f"Simulating {count:,} trials")
    played = len(source.records) if isinstance(source, RecordTrials) else 1
    phasings = isinstance(source, RecordTrials) and source.held
    if isinstance(source, RecordTrials) and drawn is None:
        source.curves(report)
    bounds, proposal = source.peak_bounds(), Mixture.standard(source.dimension)
    # The bound is the nominal structure's, under these very inputs.
    bounded = records is None and drawn is None
    most = bounds.most_pf(strengths.log_pf) if bounded else np.ones(parts)
    if source.can_shift and not settings.draw_strengths:
        probe = partial(_probe, source, drawn is None)
        proposal = find_proposal(
            lambda u: strengths.log_pf(probe(u)), bounds.rays(), most > NEGLIGIBLE
        )
    normal = np.hstack([draws(key, _CENTRE, count, 1), draws(key, _INPUT, count, source.dimension)])
    # The user's own sines are drawn at random, as the paper's are.
    normal = normal if isinstance(source, SineTrials) else spread_evenly(normal, played)
    chosen = np.searchsorted(np.cumsum(proposal.shares)[:-1], ndtr(normal[:, 0]))
    plain = normal[:, 1:]
    scores, log_weights = proposal.place(plain, chosen)
    peaks = source.peaks(scores, drawn, report)

    values = None
    if settings.draw_strengths:
        values = strengths.at_scores(draws(key, _STRENGTH, count, parts))
    pf = (
        np.exp(strengths.log_pf(peaks.values)) if values is None else 1.0 * (peaks.values >= values)
    )
    with np.errstate(divide="ignore"):
        any_part = -np.expm1(np.log1p(-pf).sum(1))

    cluster = np.arange(count) % (played if records or phasings else count)
    weights = np.exp(log_weights) / np.bincount(cluster)[cluster]
    certain = bounded and source.fixed and values is None
    unshifted = records or count * float(proposal.shares[0])
    sample = Sample(weights / weights.sum(), cluster, unshifted, certain, phasings)
    *by_part, whole = (
        estimate(column, sample, bound)
        for column, bound in zip([*pf.T, any_part], [*most, most.sum()], strict=True)
    )
    amplitudes, shifted = source.amplitudes(scores), len(proposal.shares) > 1
    return Trials(plain, amplitudes, peaks, sample.weights, values, shifted, by_part, whole)
