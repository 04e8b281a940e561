import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrel as rel
from tests.reliability.problems import standard

SAMPLERS = [
    "monte-carlo",
    "latin-hypercube",
    "importance-sampling",
    "line-sampling",
    "subset-simulation",
]
PLANE = standard("u1", "u2")

pytestmark = pytest.mark.filterwarnings("error::jaxrel.ReliabilityWarning")


def parabola(u1, u2, height, bend):
    return height - u2 - bend * u1**2


def shaped(height, bend):
    return PLANE | {"height": float(height), "bend": float(bend)}


def assert_near(result, truth):
    assert abs(result.pf - truth) <= 4 * result.cov * result.pf
    assert result.interval[0] <= result.pf <= result.interval[1]


@pytest.mark.parametrize("method", ["auto", *SAMPLERS])
def test_two_design_points_are_both_counted(method):
    result = rel.failure_probability(
        parabola, shaped(3, 0.25), key=jax.random.key(1), method=method
    )
    assert_near(result, 6.671e-3)
    assert result.converged and result.cov <= 0.05 and result.evaluations > 0
    assert result.method == method.replace("auto", "monte-carlo") and result.method in repr(result)
    assert (result.check is not None) == (method == "auto")


@pytest.mark.parametrize("method", ["auto", *SAMPLERS[2:]])
def test_a_rare_event(method):
    result = rel.failure_probability(parabola, shaped(7, 0), key=2, method=method)
    assert_near(result, stats.norm.sf(7))
    assert result.converged and result.beta == pytest.approx(7, abs=0.03)


@pytest.mark.parametrize("method", ["auto", *SAMPLERS])
def test_certain_failure(method):
    result = rel.failure_probability(parabola, shaped(-100, 0), key=0, method=method)
    assert result.pf == 1 and result.converged


@pytest.mark.parametrize("method", ["auto", *SAMPLERS])
def test_no_failure_gives_a_bound(method):
    with pytest.warns(rel.ReliabilityWarning, match="no-failure"):
        result = rel.failure_probability(
            parabola, shaped(100, 0), key=0, method=method, max_evaluations=100_000
        )
    assert 3e-5 * 0.99 < result.pf < 1e-3 and result.interval == (0, result.pf)
    assert result.status == rel.Status.NO_FAILURE and not result.converged
    assert result.evaluations <= 100_000 and "below" in repr(result)


@pytest.mark.parametrize("method", ["auto", *SAMPLERS])
def test_nan_is_never_safe(method):
    with pytest.warns(rel.ReliabilityWarning, match="nan-samples"):
        result = rel.failure_probability(
            lambda X: jnp.sqrt(X) - 0.2, {"X": rel.Normal(4, 2)}, key=3, method=method
        )
    assert_near(result, stats.norm.sf(1.98))
    assert not result.converged and result.nan_samples > 0
    assert result.pf_bounds[0] < 0.003 and result.pf_bounds[1] == result.pf
    assert result.interval[0] < stats.norm.sf(1.98) - stats.norm.sf(2)


def test_the_key_fixes_the_answer_and_a_count_is_exact():
    first, again, other = (
        rel.failure_probability(
            parabola, shaped(1, 0), key=key, method="monte-carlo", samples=12345
        )
        for key in (7, jax.random.PRNGKey(7), 8)
    )
    assert first.pf == again.pf != other.pf and first.evaluations == 12345
    exact = stats.binomtest(round(float(first.pf) * 12345), 12345).proportion_ci()
    assert first.interval == pytest.approx(tuple(exact))


def test_a_spent_budget_is_not_convergence():
    with pytest.warns(rel.ReliabilityWarning, match="imprecise"):
        result = rel.failure_probability(
            parabola, shaped(3, 0), key=0, method="monte-carlo", max_evaluations=10_000
        )
    assert result.cov > 0.05 and not result.converged and result.evaluations == 10_000


def test_a_batch_is_sampled_problem_by_problem():
    heights = {"height": [1.0, 6.0, 100.0]}
    with pytest.warns(rel.ReliabilityWarning, match="In 1 of 3 problems; in problem 2"):
        result = rel.failure_probability(
            parabola, PLANE | {"bend": 0.0}, batch=heights, key=0, max_evaluations=1e6
        )
    assert result.pf[:2] == pytest.approx(stats.norm.sf([1, 6]), rel=0.2)
    assert result.converged.tolist() == [True, True, False]
    assert result.method[:2] == ("monte-carlo", "importance-sampling")


@pytest.mark.slow
def test_a_misled_method_is_caught_by_the_other():
    """The margin falls fastest towards the less probable way to fail."""

    def limit_state(u1, u2):
        return jnp.minimum(jnp.where(u1 < 5.9, 100.0, 1e3 * (6 - u1)), 7 - u2)

    with pytest.warns(rel.ReliabilityWarning, match="methods-disagree"):
        result = rel.failure_probability(limit_state, PLANE, key=0)
    assert_near(result, stats.norm.sf(6) + stats.norm.sf(7))
    assert not result.converged and result.check.pf < result.pf / 100


@pytest.mark.slow
def test_a_failed_sample_nearer_than_the_design_point_warns():
    def limit_state(u1, u2):
        return jnp.minimum(3 - u1, 10 * (2.5 - u2))

    with pytest.warns(rel.ReliabilityWarning, match="nearer-failure"):
        rel.failure_probability(limit_state, PLANE, key=0, method="importance-sampling", starts=1)


@pytest.mark.slow
def test_a_limit_state_with_no_derivative_or_only_steps():
    def looped(u1, u2):
        return 5 - jax.lax.while_loop(lambda x: x > 100, lambda x: x / 2, u1)

    assert_near(rel.failure_probability(looped, PLANE, key=0), stats.norm.sf(5))
    stepped = rel.failure_probability(lambda u1, u2: jnp.ceil(4 * (5 - u1)), PLANE, key=0)
    assert_near(stepped, stats.norm.sf(5))


@pytest.mark.slow
def test_line_sampling_counts_a_strip_thinner_than_its_grid():
    def strips(u1, u2):
        return jnp.minimum(3 - u1, 50 * (jnp.abs(u1 - 2.1 + u2 / 50) - 0.02))

    with pytest.warns(rel.ReliabilityWarning, match="nearer-failure"):
        result = rel.failure_probability(strips, PLANE, key=0, method="line-sampling", starts=1)
    assert_near(result, stats.norm.sf(3) + np.diff(stats.norm.cdf([2.08, 2.12], 0, 1.0002))[0])


@pytest.mark.slow
def test_correlated_gamma_variables_against_brute_force():
    variables = {"R": rel.Gamma(shape=20, scale=1), "S": stats.t(5, 8, 2)}
    result = rel.failure_probability(lambda R, S: R - S, variables, key=0, target_cov=0.01)
    assert_near(result, stats.gamma(20).expect(stats.t(5, 8, 2).sf))
    pair = {"R": rel.Normal(10, 1), "S": rel.Normal(5, 1)}
    linked = rel.failure_probability(lambda R, S: R - S, pair, correlation={("R", "S"): 0.5}, key=0)
    assert_near(linked, stats.norm.sf(5))
