"""A failure probability and its interval, from each trial's own."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, stdtrit

from jaxrel.reliability.sampling.estimate import clopper_pearson

# With fewer trials than this behind a figure, their scatter is no guide to its error.
ENOUGH = 30
# Likewise with fewer phasings. The summed peak bounds them, so they need not be as many.
_ENOUGH_PHASINGS = 3
# No trials are spent on a probability that is known to be below this.
NEGLIGIBLE = 1e-12


class Sample(NamedTuple):
    """Trials that are independent only between clusters: those of one record share its luck."""

    weights: np.ndarray  # summing to 1
    cluster: np.ndarray
    plain: float  # the count of clusters that were drawn from the input's own law
    certain: bool  # no trial can differ from another
    phasings: bool  # the clusters are records made for one table, and `plain` counts trials


class Estimate(NamedTuple):
    pf: float
    interval: tuple[float, float]
    cov: float
    effective: float  # about how many clusters share the failures, or the survivals if fewer


def estimate(pf_given_trial: np.ndarray, sample: Sample, most: float) -> Estimate:
    """`most` is a bound that the probability is known to lie under."""
    found = _from_trials(pf_given_trial, sample)
    if sample.phasings:
        found = _allowing_for_phasings(found, pf_given_trial, sample, most)
    low, high = found.interval
    if sample.certain or found.pf > most:
        return found
    return found._replace(interval=(0.0, most) if most <= NEGLIGIBLE else (low, min(high, most)))


def _allowing_for_phasings(
    found: Estimate, pf_given_trial: np.ndarray, sample: Sample, most: float
) -> Estimate:
    """Where a few carry the figure, any share that none of them shows may be at the bound."""
    failing = np.bincount(sample.cluster, sample.weights * pf_given_trial)
    if (sharing := _sharers(failing)) >= _ENOUGH_PHASINGS:
        return found
    (low, high), unseen = found.interval, clopper_pearson(0, len(failing))[1]
    high = max(high, min(found.pf + unseen * most, 1.0))
    return found._replace(interval=(low, high), effective=sharing)


def _from_trials(pf_given_trial: np.ndarray, sample: Sample) -> Estimate:
    pf = min(float(sample.weights @ pf_given_trial), 1.0)
    if sample.certain:
        return Estimate(pf, (pf, pf), 0.0, math.inf)
    failing, surviving = (
        np.bincount(sample.cluster, sample.weights * share)
        for share in (pf_given_trial, 1 - pf_given_trial)
    )
    count, sharing = len(failing), min(_sharers(failing), _sharers(surviving))
    by_trial = (sample.weights * share for share in (pf_given_trial, 1 - pf_given_trial))
    effective = min(map(_sharers, by_trial)) if sample.phasings else sharing
    low, high = clopper_pearson(pf * sample.plain, sample.plain)
    if not 0 < pf < 1 or count < 2:
        return Estimate(pf, (low, high), math.inf, 0.0)
    cov = math.sqrt(count / (count - 1)) * float(np.linalg.norm(failing / pf - failing - surviving))
    counted = sample.plain == count == len(pf_given_trial) and np.isin(pf_given_trial, (0, 1)).all()
    if counted:
        return Estimate(pf, (low, high), cov, effective)
    # The interval is taken on the log odds, since an estimate's error is skewed.
    reach = stdtrit(max(min(count - 1, sharing), 1), 0.975) * cov / (1 - pf)
    near, far = (float(expit(logit(pf) + side * reach)) for side in (-1, 1))
    if effective < ENOUGH:
        # A harsher or milder trial may not have come up yet, and only a count can bound that.
        near, far = (near, max(far, high)) if pf < 0.5 else (min(near, low), far)
    return Estimate(pf, (min(near, pf), max(far, pf)), cov, effective)


def _sharers(contributions: np.ndarray) -> float:
    """Kish's effective sample size."""
    total = contributions.sum()
    return float(1 / np.sum((contributions / total) ** 2)) if total > 0 else 0.0
