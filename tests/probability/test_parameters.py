"""Impossible input raises where it can, and is NaN where it is traced."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrel as rel
from jaxrel.probability.derived import as_distribution


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rel.Normal(1), "Normal: give mean with one of std and cov; got mean"),
        (lambda: rel.Normal(1, 2, cov=0.1), "one of std and cov"),
        (lambda: rel.Normal(1, 0), "std must be positive .*plain number"),
        (lambda: rel.Normal(0, cov=0.1), "mean must be other than 0"),
        (lambda: rel.Normal(np.nan, 1), "mean must be finite"),
        (lambda: rel.Normal("one", 1), "mean must be a real number"),
        (lambda: rel.Normal([1, 2], [1, -1]), "got -1 at index 1"),
        (lambda: rel.Normal([1, 2], [1, 2, 3]), "do not broadcast"),
        (lambda: rel.Lognormal(mean=-1, cov=0.1), "Lognormal: mean must be positive"),
        (lambda: rel.Weibull(mean=1, std=1, lower=2), "mean - lower must be positive"),
        (lambda: rel.Weibull(mean=1, shape=2), "or else shape and scale"),
        (lambda: rel.Frechet(shape=0, scale=1), "shape must be positive"),
        (lambda: rel.Gumbel(location=0, scale=np.inf), "scale must be finite"),
        (lambda: rel.Uniform(2, 1), "upper - lower must be positive"),
        (lambda: rel.Exponential(mean=2, std=1, lower=0), "leave out lower"),
        (lambda: rel.Gamma(mean=1, cov=11), "shape must be at least 0.01"),
        (lambda: rel.Beta(mean=0.5, std=0.6), r"std\^2 must be above 1"),
        (lambda: rel.Beta(mean=2, std=0.1), "upper - mean must be positive"),
        (lambda: rel.StudentT(mean=0, std=1), "give df"),
        (lambda: rel.StudentT(df=2, mean=0, std=1), "must be above 2"),
        (lambda: rel.Truncated(rel.Normal(0, 1)), "with lower or upper"),
        (lambda: rel.Truncated(3.0, lower=0), "give a distribution"),
        (lambda: rel.Truncated(rel.Uniform(0, 1), lower=2), "support that is kept"),
        (lambda: rel.Empirical([1.0]), "at least two samples"),
        (lambda: rel.Empirical([1, 1, 1]), "range of the samples"),
        (lambda: rel.Empirical([1, np.nan]), "samples must be finite"),
        (lambda: rel.Normal(0, 1).ppf(1.5), "probability must be from 0 to 1"),
        (lambda: as_distribution(stats.poisson(3)), "unknown SciPy distribution 'poisson'"),
        (lambda: as_distribution(stats.norm), "nor a frozen SciPy"),
        (lambda: as_distribution(stats.lognorm(1, scale=-1)), "lognorm: scale must be positive"),
        (lambda: as_distribution(rel.Normal), "call it"),
    ],
)
def test_an_impossible_parameter_is_named(make, message):
    with pytest.raises(rel.InputError, match=message):
        make()


def test_numbers_are_not_distributions():
    assert as_distribution(3.0) is None
    assert as_distribution(np.ones(3)) is None


def test_a_traced_impossible_parameter_spoils_its_own_lane_only():
    def values(x):
        laws = [
            rel.Normal(1, x),
            rel.Uniform(0, x),
            rel.Lognormal(mean=x, std=1),
            rel.Weibull(shape=x, scale=1),
            rel.Truncated(rel.Uniform(0, 2), upper=x),
            rel.Empirical([0, 1, 2, 3, 4, 5, x**0.5]),
        ]
        return [law.from_normal(-0.5) for law in laws]

    good, bad = np.array(jax.jit(jax.vmap(values))(np.array([1.0, -1.0]))).T
    assert np.isfinite(good).all()
    assert np.isnan(bad).all()
