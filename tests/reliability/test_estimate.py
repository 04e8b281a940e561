"""The proposal, the weights and the estimate that the importance samplers share."""

from functools import reduce

import jax
import numpy as np
import pytest
from scipy import special, stats

from jaxrel.reliability.sampling.estimate import Average, confidence_interval
from jaxrel.reliability.sampling.mixture import Mixture


@pytest.mark.parametrize("columns", [1, 3])
def test_a_weight_is_the_ratio_of_the_densities(columns):
    random = np.random.default_rng(0)
    centres, variances = 3 * random.normal(size=(4, 3)), random.uniform(0.5, 3, (4, columns))
    mixture = Mixture(centres, variances, np.array([0.5, 0.3, 0.2, 0.0]))
    noise, chosen = random.normal(size=(5000, 3)), random.integers(3, size=5000)
    points, weights = mixture.place(noise, chosen)
    each = stats.norm.logpdf(points[:, None], centres, np.sqrt(variances)).sum(2)
    expected = stats.norm.logpdf(points).sum(1) - special.logsumexp(each, 1, mixture.shares)
    np.testing.assert_allclose(weights, expected, atol=1e-11)
    np.testing.assert_allclose(
        jax.jit(Mixture.place)(mixture, noise, chosen)[1], expected, atol=1e-11
    )


@pytest.mark.parametrize("log_scale", [0.0, -600.0])
def test_batches_join_to_the_average_of_all(log_scale):
    random = np.random.default_rng(1)
    values, logs = 1.0 * (random.random(900) < 0.3), random.normal(size=900)
    values[:100] = 0
    pieces = zip(
        *(np.split(a, [50, 100, 130, 500]) for a in (values, logs + log_scale)), strict=True
    )
    found = reduce(Average.joined, (Average.of(*piece) for piece in pieces), Average())
    weighted = values * np.exp(logs)
    assert found.pf == pytest.approx(weighted.mean() * np.exp(log_scale), rel=1e-12, abs=0)
    assert found.cov == pytest.approx(stats.sem(weighted) / weighted.mean())
    assert found.effective == pytest.approx(weighted.sum() ** 2 / (weighted**2).sum())
    np.testing.assert_allclose(Average.of_count(values.sum(), 900), Average.of(values))


@pytest.mark.parametrize("scale", ["linear", "log", "logit"])
def test_the_interval_of_normalised_weights_covers_the_probability(scale):
    random, covered = np.random.default_rng(2), 0
    mixture = Mixture.standard(1).blend(
        Mixture(np.full((1, 1), 4.0), np.ones((1, 1)), np.ones(1)), 0.5
    )
    for _ in range(400):
        u, logs = mixture.place(random.normal(size=(500, 1)), random.integers(2, size=500))
        weights = special.softmax(logs)
        found = Average.self_normalised(weights * (u[:, 0] > 4), weights)
        low, high = confidence_interval(found.pf, found.cov, scale, 499)
        covered += low < special.ndtr(-4) < high
    assert 368 <= covered <= 392
