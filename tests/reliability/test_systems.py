import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import jaxrel as rel
from jaxrel.reliability import ditlevsen
from tests.reliability.problems import standard
from tests.reliability.test_sampling import assert_near

pytestmark = pytest.mark.filterwarnings("error::jaxrel.ReliabilityWarning")


def over_common_cause(conditional, rho):
    """The mean of `conditional(p)`, where `p(beta)` is a component's chance given the cause."""

    def density(z):
        def chance(beta):
            return special.ndtr((rho**0.5 * z - beta) / (1 - rho) ** 0.5)

        return np.exp(-(z**2) / 2) / (2 * np.pi) ** 0.5 * conditional(chance)

    return integrate.quad(density, -10, 12, epsabs=0, points=[0, 2, 4, 6])[0]


def test_each_kind_of_system_takes_its_margin():
    each = [lambda x, n=n: x[n] for n in range(4)]
    named = dict(zip("abcd", each, strict=True))
    x = jnp.array([3.0, -1, 2, 5])
    assert rel.System.series(each)(x=x) == -1
    assert rel.System.parallel(lambda x: x)(x=x) == 5
    assert rel.System.k_out_of_n(each, fail=2)(x=x) == 2
    assert rel.System.k_out_of_n(each, survive=2)(x=x) == 3
    assert rel.System.cut_sets(named, [["a", "b", "c"], ["d"]])(x=x) == 3
    assert rel.System.series([rel.System.parallel(each[1:3]), each[0]])(x=x) == 2
    assert rel.System.series(lambda x, w: w @ x, over={"w": -np.eye(4)})(x=x) == -5
    assert np.isnan(rel.System.k_out_of_n(each, fail=2)(x=x.at[3].set(np.nan)))


def test_a_parallel_wedge_through_the_origin():
    wedge = rel.System.parallel([lambda u1, u2: -0.25 * u1 - u2, lambda u1, u2: u2 - 0.25 * u1])
    assert_near(rel.failure_probability(wedge, standard("u1", "u2"), key=0), 0.07798)


@pytest.mark.slow
def test_two_out_of_five_with_a_common_cause():
    variables = {"own": rel.Normal(np.zeros(5), 1), "common": rel.Normal(0, 1)}
    system = rel.System.k_out_of_n(lambda own, common: 4 - (own + common) / 2**0.5, fail=2)
    result = rel.system_reliability(system, variables, key=0)
    assert_near(result, over_common_cause(lambda p: stats.binom.sf(1, 5, p(4)), 0.5))
    assert result.bounds is None and result.correlation[0, 1] == pytest.approx(0.5)


def test_a_series_system_with_its_components_and_bounds():
    components = {"bolt": lambda u1: 2.5 - u1, "weld": lambda u1, u2: 2 - 0.6 * u1 - 0.8 * u2}
    result = rel.system_reliability(rel.System.series(components), standard("u1", "u2"), key=0)
    exact = 1 - over_common_cause(lambda p: (1 - p(2.5)) * (1 - p(2)), 0.6)
    assert_near(result, exact)
    assert result.bounds == pytest.approx((exact, exact), rel=1e-6)
    assert result.components.beta == pytest.approx(np.array([2.5, 2]))
    assert result.correlation[0, 1] == pytest.approx(0.6)
    assert repr(result).splitlines()[1].startswith("weld")


@pytest.mark.slow
def test_curved_components_fall_outside_the_bounds():
    system = rel.System.series([lambda u1, u2: 2 - u2 + 5 * u1**2, lambda u1: 4 - u1])
    with pytest.warns(rel.ReliabilityWarning, match="outside-bounds"):
        rel.system_reliability(system, standard("u1", "u2"), key=0)


@pytest.mark.slow
def test_a_series_of_100_000_locations():
    """Tangents to a circle, so that the truth is that of the circle."""
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, 100_000)
    weights = {"weight": np.stack([np.cos(angles), np.sin(angles)], axis=1)}
    system = rel.System.series(lambda load, weight: 5 - weight @ load, over=weights)
    result = rel.system_reliability(system, {"load": rel.Normal(np.zeros(2), 1)}, key=0)
    truth = np.exp(-12.5)
    assert_near(result, truth)
    assert result.converged and result.components.beta == pytest.approx(np.full(100_000, 5))
    assert truth / 3 < result.bounds[0] < truth < result.bounds[1] * 1.001 < 1.2 * truth


@given(
    st.lists(st.floats(-1, 6), min_size=1, max_size=6).map(np.array),
    st.floats(0.01, 0.99),
)
def test_ditlevsens_bounds_hold_the_truth(beta, rho):
    low, high = rel.ditlevsen_bounds(beta, rho)
    with np.errstate(divide="ignore"):
        truth = over_common_cause(lambda p: -np.expm1(np.log1p(-p(beta)).sum()), rho)
    assert low * (1 - 1e-6) <= truth <= high * (1 + 1e-6)
    assert low >= stats.norm.sf(beta.min()) * (1 - 1e-9) and high <= stats.norm.sf(beta).sum() * (
        1 + 1e-9
    )


@pytest.mark.parametrize("rho", [-1, -0.6, 0, 0.9, 1])
def test_both_fail_matches_scipy(rho):
    levels = np.array([[0, 0], [0, 1], [-1, 0], [-1, 2], [2, 2], [-2, -1], [1, -1.0]])
    law = stats.multivariate_normal(cov=[[1, rho], [rho, 1]], allow_singular=True)
    assert ditlevsen.both_fail(*levels.T, rho) == pytest.approx(law.cdf(-levels), abs=2e-5)


def test_bounds_from_neighbours_are_near_those_from_all_pairs(monkeypatch):
    rng = np.random.default_rng(1)
    directions = rng.normal(size=(800, 3)) + np.array([3, 0, 0])
    planes = rng.uniform(3, 5, 800), directions / np.linalg.norm(directions, axis=1, keepdims=True)
    every = ditlevsen.bounds_of_planes(*planes)
    monkeypatch.setattr(ditlevsen, "_ALL_PAIRS", 10)
    low, high = ditlevsen.bounds_of_planes(*planes)
    points = rng.normal(size=(100_000, 3))
    truth = np.mean([(part @ planes[1].T > planes[0]).any(axis=1) for part in np.split(points, 20)])
    assert low < truth < high < 1.2 * every[1]


@pytest.mark.slow
@pytest.mark.parametrize("nested", [False, True])
def test_components_in_different_units_are_all_seen(nested):
    components = [lambda x: 1e6 * (5 - x[:250].sum() / 250**0.5), lambda x: 1e-3 * (6 - x[-1])]
    system = rel.System.series([rel.System.series(components)] if nested else components)
    variables = {"x": rel.Normal(np.zeros(500), 1)}
    assert rel.form(system, variables).beta == pytest.approx(5)
    sampled = rel.failure_probability(
        system, variables, key=0, method="subset-simulation", samples_per_level=1000, target_cov=0.2
    )
    assert_near(sampled, stats.norm.sf(5) + stats.norm.sf(6))
