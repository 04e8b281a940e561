"""A failure probability and its interval, from each trial's own."""

import math
from typing import NamedTuple

import numpy as np

from jaxrel.probability.empirical import clopper_pearson
from jaxrel.reliability.sampling.estimate import (
    ENOUGH,
    Average,
    Estimate,
    confidence_interval,
)

# With fewer phasings than this, their scatter is no guide. The summed peak bounds them, so they
# need not be as many as trials.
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
    if (sharing := Average.of(failing).effective) >= _ENOUGH_PHASINGS:
        return found
    (low, high), unseen = found.interval, clopper_pearson(0, len(failing))[1]
    high = max(high, min(found.pf + unseen * most, 1.0))
    return found._replace(interval=(low, high), effective=sharing)


def _from_trials(pf_given_trial: np.ndarray, sample: Sample) -> Estimate:
    pf = min(float(sample.weights @ pf_given_trial), 1.0)
    if sample.certain:
        return Estimate(pf, 0.0, (pf, pf))
    by_trial = [sample.weights * share for share in (pf_given_trial, 1 - pf_given_trial)]
    failing, surviving = by_cluster = [np.bincount(sample.cluster, each) for each in by_trial]
    count, (low, high) = len(failing), clopper_pearson(pf * sample.plain, sample.plain)
    if not 0 < pf < 1 or count < 2:
        return Estimate(pf, math.inf, (low, high), 0.0)
    # Of the failures, or of the survivals if they are fewer.
    sharing = min(Average.of(each).effective for each in by_cluster)
    effective = min(Average.of(each).effective for each in by_trial) if sample.phasings else sharing
    cov = Average.self_normalised(failing, failing + surviving).cov
    counted = sample.plain == count == len(pf_given_trial) and np.isin(pf_given_trial, (0, 1)).all()
    if counted:
        return Estimate(pf, cov, (low, high), effective)
    near, far = confidence_interval(pf, cov, "logit", min(count - 1, sharing))
    if effective < ENOUGH:
        # A harsher or milder trial may not have come up yet, and only a count can bound that.
        near, far = (near, max(far, high)) if pf < 0.5 else (min(near, low), far)
    return Estimate(pf, cov, (near, far), effective)
