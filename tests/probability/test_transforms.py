"""Distributions under jit, vmap and grad, and in single precision."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrel as rel

SCORES = np.array([-7.0, -1.5, 0.0, 0.7, 7.0])
STEP = 2e-5


def by(family, **parameters):
    return lambda p: family(**dict(zip(parameters, p, strict=True))), list(parameters.values())


def cut_gumbel(p):
    return rel.Truncated(rel.Gumbel(mean=p[0], std=p[1]), lower=p[2], upper=p[3])


def cut_gamma(p):
    return rel.Truncated(rel.Gamma(shape=p[0], scale=p[1]), upper=p[2])


CASES = {
    "weibull": by(rel.Weibull, mean=5, cov=0.2, lower=1),
    "gamma": by(rel.Gamma, shape=0.7, scale=2, lower=1),
    "normal": by(rel.Normal, mean=-5, cov=0.2),
    "lognormal": by(rel.Lognormal, mean=5, std=2, lower=1),
    "uniform": by(rel.Uniform, lower=1, upper=3),
    "exponential": by(rel.Exponential, mean=3, lower=1),
    "rayleigh": by(rel.Rayleigh, mean=3, std=1),
    "gumbel": by(rel.Gumbel, mean=10, std=2),
    "gumbel-min": by(rel.GumbelMin, location=10, scale=2),
    "frechet": by(rel.Frechet, mean=5, cov=0.3, lower=1),
    "beta": by(rel.Beta, a=0.6, b=4, lower=1, upper=3),
    "symmetric-beta": by(rel.Beta, a=2, b=2, lower=1, upper=3),
    "student-t": by(rel.StudentT, df=6, mean=1, std=2),
    "cut-gumbel": (cut_gumbel, [10, 2, 8, 15]),
    "half-normal": (lambda p: rel.Truncated(rel.Normal(p[0], p[1]), lower=p[2]), [1, 2, 0.5]),
    "cut-gamma": (cut_gamma, [3, 2, 9]),
    "empirical": (rel.Empirical, [3, 1, 2.5, 7]),
}
QUICK = ("gumbel", "gamma")
NAMES = [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in CASES]


def five_point_slope(*values):
    return np.tensordot([1, -8, 8, -1], np.array(values), 1) / (12 * STEP)


def assert_derivatives_match_differences(function, point, tolerance=1e-6):
    """First derivatives by reverse mode and second by forward over it, in one compilation."""

    def first(p):
        slope = jax.jacrev(function)(p)
        return slope, (function(p), slope)

    orders, point = jax.jit(jax.jacfwd(first, has_aux=True)), np.array(point, float)
    second, (value, slope) = jax.tree.map(np.asarray, orders(point))
    size = np.abs(value) + np.abs(slope).max(axis=-1)
    for k, step in enumerate(STEP * np.eye(len(point))):
        around = [orders(point + count * step)[1] for count in (-2, -1, 1, 2)]
        of_value, of_slope = jax.tree.map(five_point_slope, *around)
        assert (np.abs(of_value - slope[..., k]) <= tolerance * size).all()
        assert (np.abs(of_slope - second[..., k]).max(axis=-1) <= tolerance * size).all()


@pytest.mark.parametrize("name", NAMES)
def test_two_derivatives_by_every_parameter_and_the_score(name):
    make, parameters = CASES[name]
    assert_derivatives_match_differences(
        lambda p: make(p[1:]).from_normal(SCORES + p[0]), [0, *parameters]
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_two_derivatives_of_the_score(name):
    make, parameters = CASES[name]
    values = np.asarray(make(np.array(parameters, float)).from_normal([-0.9, 0.0, 1.4]))
    assert_derivatives_match_differences(
        lambda p: make(p[1:]).to_normal(values + p[0]), [0, *parameters]
    )


def test_a_law_is_a_pytree_to_map_over_and_differentiate_by():
    law = rel.Gumbel(location=[1, 2], scale=3).spread((2,))
    slopes = jax.jit(jax.vmap(jax.grad(lambda one: one.ppf(0.9))))(law)
    assert slopes.location.tolist() == [1, 1]
    assert np.asarray(slopes.scale) == pytest.approx(-np.log(-np.log(0.9)))


def check_single_precision():
    from scipy import stats

    from jaxrel.probability.dependence import from_correlation
    from jaxrel.probability.derived import as_distribution
    from jaxrel.probability.interference import interference

    from .test_families import quantiles

    scores = np.array([-8, -5, -1, 0.2, 1, 5, 8])
    for frozen in [
        *(stats.lognorm(0.5), stats.uniform(), stats.expon(), stats.rayleigh(), stats.t(5)),
        *(stats.gumbel_r(9), stats.gumbel_l(9, 0.1), stats.invweibull(4), stats.weibull_min(10)),
        *(stats.gamma(0.5), stats.gamma(1e4), stats.beta(2, 5), stats.beta(1000, 0.5)),
        stats.truncnorm(-1, 2, 5),
    ]:
        law, expected = as_distribution(frozen), quantiles(frozen, scores)
        for values in (law.from_normal(scores), law.for_sampling().from_normal(scores)):
            assert values.dtype == jnp.float32
            assert np.asarray(values) == pytest.approx(expected, rel=3e-5, abs=0)
        assert np.asarray(law.to_normal(expected))[2:5] == pytest.approx(scores[2:5], abs=1e-3)
    laws = dict.fromkeys("ab", rel.Lognormal(mean=1, cov=0.5))
    factor = from_correlation({("a", "b"): 0.999}, dict.fromkeys("ab", ())).checked_factor(laws)
    assert factor[1, 0] == pytest.approx(0.999104, abs=2e-6)
    pf, slope = jax.value_and_grad(
        lambda mean: interference(rel.Exponential(mean=mean), rel.Exponential(mean=1)).pf
    )(1e12)
    assert (pf, slope) == pytest.approx((1e-12, -1e-24), rel=1e-4, abs=0)


@pytest.mark.slow
def test_single_precision_is_sound():
    code = f"from {__name__} import check_single_precision; check_single_precision()"
    environment = os.environ | {"JAX_ENABLE_X64": "0"}
    root = Path(__file__).parents[2]
    subprocess.run([sys.executable, "-c", code], env=environment, cwd=root, check=True)
