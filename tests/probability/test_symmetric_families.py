"""The generalised normal and maximum-entropy laws."""

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxrel as rel

SCORES = np.array([-20, -6, -1, -1e-7, 0, 0.3, 2, 8])


@pytest.mark.parametrize("shape", [0.3, 1, 2, 3.5, 30])
def test_the_generalized_normal_is_scipys(shape):
    law, theirs = (
        rel.GeneralizedNormal(shape=shape, location=0, scale=2),
        stats.gennorm(shape, 0, 2),
    )
    x = np.sign(SCORES) * theirs.isf(stats.norm.sf(np.abs(SCORES)))
    np.testing.assert_allclose(law.from_normal(SCORES), x, rtol=1e-7)
    np.testing.assert_allclose(law.to_normal(x), SCORES, rtol=1e-7)
    np.testing.assert_allclose(law.logpdf(x), theirs.logpdf(x), rtol=1e-6)
    assert float(law.std) == pytest.approx(theirs.std())


@pytest.mark.parametrize(("a", "b"), [(0.5, 0), (0.5, 0.25), (0, 1), (-4, 0.5), (-8.9, 1)])
def test_maximum_entropy_is_its_density_integrated(a, b):
    def density(z, power=0):
        return z**power * np.exp(-a * z**2 - b * z**4)

    def integral(start, power=0):
        pieces = start + np.array([0, 0.1, 1, 3, 30])
        return integrate.quad(density, start, pieces[-1], (power,), epsabs=0, points=pieces[1:-1])[
            0
        ]

    law, total = rel.MaxEntropy(quadratic=a, quartic=b, location=1, scale=2), 2 * integral(0)
    z = (np.asarray(law.from_normal(SCORES)) - 1) / 2
    tails = [integral(abs(start)) / total for start in z]
    np.testing.assert_allclose(tails, stats.norm.sf(np.abs(SCORES)), rtol=1e-7)
    np.testing.assert_allclose(law.to_normal(1 + 2 * z), SCORES, atol=1e-9)
    np.testing.assert_allclose(law.pdf(1 + 2 * z), density(z) / total / 2, rtol=1e-4)
    variance = 2 * integral(0, 2) / total
    assert float(law.std) == pytest.approx(2 * np.sqrt(variance))
    assert float(law.kurtosis) == pytest.approx(2 * integral(0, 4) / total / variance**2)


def test_the_moments_are_kept():
    kurtosis = np.array([1.03, 1.8, 2.9999, 3])
    law = rel.MaxEntropy(mean=5, cov=0.1, kurtosis=kurtosis)
    np.testing.assert_allclose(law.kurtosis, kurtosis, rtol=1e-10)
    np.testing.assert_allclose(law.std, 0.5)
    assert float(rel.GeneralizedNormal(mean=5, cov=0.1, shape=1.3).std) == pytest.approx(0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda s: rel.GeneralizedNormal(mean=1, std=2, shape=s),
        lambda s: rel.MaxEntropy(mean=1, std=2, kurtosis=s),
    ],
    ids=["generalized", "entropy"],
)
def test_first_and_second_derivatives(make):
    value = jax.jit(lambda point: make(point[0]).from_normal(point[1]))
    slope = jax.jit(jax.grad(value))
    for point in np.array([[2.4, 3.0], [1.5, 0.0], [2.4, -0.2]]):
        steps = 1e-6 * np.eye(2)
        differences = [(value(point + h) - value(point - h)) / 2e-6 for h in steps]
        np.testing.assert_allclose(slope(point), differences, rtol=1e-5, atol=1e-8)
    differences = [(slope(point + h) - slope(point - h)) / 2e-6 for h in steps]
    np.testing.assert_allclose(jax.jit(jax.jacfwd(slope))(point), differences, rtol=1e-4)


@pytest.mark.parametrize(
    ("family", "parameters", "message"),
    [
        (rel.GeneralizedNormal, {"mean": 0, "std": 1}, "give shape"),
        (rel.GeneralizedNormal, {"mean": 0, "std": 1, "shape": 0}, "from 0.25 to 100"),
        (rel.MaxEntropy, {"mean": 0, "std": 1}, "give kurtosis"),
        (rel.MaxEntropy, {"mean": 0, "std": 1, "kurtosis": 3.5}, "from 1.03 to 3"),
        (rel.MaxEntropy, {"mean": 0, "std": 1, "kurtosis": 2, "scale": 2}, "leave out scale"),
        (rel.MaxEntropy, {"quadratic": 1, "quartic": 1, "kurtosis": 2}, "leave out kurtosis"),
        (rel.MaxEntropy, {"quadratic": 1, "quartic": -1}, "at least 0"),
        (rel.MaxEntropy, {"quadratic": -1, "quartic": 0}, "positive"),
        (rel.MaxEntropy, {"quadratic": -10, "quartic": 1}, "barrier"),
    ],
)
def test_impossible_parameters_are_refused(family, parameters, message):
    with pytest.raises(rel.InputError, match=message):
        family(**parameters)


@pytest.mark.parametrize(
    ("make", "theirs"),
    [
        (lambda: rel.Normal(1, 2), stats.norm(1, 2)),
        (lambda: rel.StudentT(df=3, location=1, scale=2), stats.t(3, 1, 2)),
        (lambda: rel.GeneralizedNormal(shape=3, location=1, scale=2), stats.gennorm(3, 1, 2)),
        (lambda: rel.MaxEntropy(quadratic=5e-7, quartic=0), stats.norm(0, 1000)),
        (lambda: rel.Beta(a=2, b=30, lower=0, upper=5), stats.beta(2, 30, 0, 5)),
        (lambda: rel.Truncated(rel.Normal(0, 1), lower=9), stats.truncnorm(9, np.inf)),
        (lambda: rel.Truncated(rel.Normal(0, 1), lower=-1, upper=2), stats.truncnorm(-1, 2)),
    ],
)
def test_tails_and_densities_on_the_host_are_scipys(make, theirs):
    law, x = jax.device_get(make()), theirs.isf([1e-6, 0.1, 0.6, 0.999])
    np.testing.assert_allclose(law.host_tails(x), [theirs.cdf(x), theirs.sf(x)], rtol=1e-7)
    np.testing.assert_allclose(law.host_pdf(x), theirs.pdf(x), rtol=1e-7)
    np.testing.assert_array_equal(law.host_tails(np.array([-np.inf, np.inf])), [[0, 1], [1, 0]])
