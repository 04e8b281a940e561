import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxrel as rel
from tests.analyses.vibration.stress.cases import covariance, preload

SHEAR = np.diag([0, 0, 0, 1.0, 0, 0])


@pytest.mark.parametrize(
    ("measure", "law"),
    [
        ("von-mises", stats.halfnorm(scale=3**0.5)),
        ("tresca", stats.halfnorm(scale=2)),
        ("max-principal", stats.halfnorm()),
        (lambda stress: np.asarray(stress)[:, 3], stats.norm()),
    ],
)
def test_measures_of_pure_shear(measure, law):
    found = rel.sample_stress(
        SHEAR, key=0, measure=measure, strength=law.isf(0.005), target_pf=0.005
    )
    assert found.samples == 100_000
    assert_allclose([found.mean, found.std], [law.mean(), law.std()], atol=0.02)
    assert_allclose([found.skewness, found.kurtosis - 3], law.stats("sk"), atol=0.12)
    assert_allclose(found.required_strength, law.isf(0.005), 0.02)
    assert abs(found.pf / 0.005 - 1) < 3 * found.cov
    assert_allclose(found.cov, np.sqrt((1 - found.pf) * found.pf / 100_000) / found.pf)
    assert found.interval[0] < found.pf < found.interval[1]


def test_each_location_takes_the_samples_that_its_probability_needs():
    shares = np.array([0.05, 0.004, 0.0004])
    means = 20 + np.hypot(1, 0.5) * stats.norm.isf(shares)
    strength = rel.Normal(mean=means, std=0.5)
    found = rel.sample_stress(covariance(1), key=1, preload=preload(20), strength=strength)
    assert found.samples.tolist() == [10_000, 100_000, 1_000_000]
    assert np.all(np.abs(found.pf / shares - 1) < 3 * found.cov)
    assert "1,000,000" in repr(found)


def test_the_required_strength_is_the_papers_order_statistic():
    seen = []

    def measure(stress):
        seen.append(np.asarray(stress)[:, 3])
        return seen[-1]

    found = rel.sample_stress(SHEAR, key=2, measure=measure, target_pf=0.01, samples=35_000)
    values = np.concatenate(seen)[:35_000]
    assert found.required_strength == np.sort(values)[-350]
    assert_allclose(found.kurtosis, stats.kurtosis(values, fisher=False))


def test_no_failure_is_not_called_safe():
    with pytest.warns(rel.ReliabilityWarning, match="few-exceedances"):
        found = rel.sample_stress(0 * SHEAR, key=0, strength=1.0, samples=1000)
    assert (found.pf, found.cov, found.std) == (0, np.inf, 0)
    assert_allclose(found.interval[1], 1 - 0.025**0.001)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measure": "treska"}, "Did you mean 'tresca'"),
        ({"measure": lambda stress: stress[0]}, "measure must turn"),
        ({"measure": lambda stress: np.full(len(stress), np.nan)}, "measure must be finite"),
        ({"target_pf": 1e-9}, "needs about 100,000,000,000 samples"),
        ({"target_pf": 1e-4, "samples": 1000}, "say nothing"),
        ({"samples": 1}, "samples must be"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(rel.InputError, match=message):
        rel.sample_stress(SHEAR, key=0, **options)
