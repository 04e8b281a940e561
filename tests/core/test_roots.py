import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

from jaxrel.core.roots import Point, bisect, find_root, search_root

METHODS = pytest.mark.parametrize("guess", [None, 7.0], ids=["chandrupatla", "newton"])


def awkward(x, shift):
    """Rows that are smooth, steep, level far out, flat at the root, kinked, and a jump."""
    x = x - shift
    rows = [
        x[0] + jnp.sin(x[0]) / 2,
        jnp.expm1(4 * x[1]),
        jnp.arctan(30 * x[2]),
        x[3] ** 3,
        jnp.maximum(x[4], 1e-3 * x[4]),
        jnp.sign(x[5]) + x[5] / 100,
    ]
    return jnp.stack(rows)


@METHODS
@pytest.mark.parametrize("double", [True, False], ids=["float64", "float32"])
def test_awkward_functions_are_solved_to_round_off(guess, double):
    with jax.enable_x64(double):
        shift = jnp.asarray(np.random.default_rng(0).uniform(-9, 9, (6, 200)), float)
        low = jnp.full_like(shift, -10)
        root = jax.jit(lambda s: find_root(lambda x: awkward(x, s), low, 10, guess=guess))(shift)
    assert root.dtype == shift.dtype
    np.testing.assert_allclose(root, shift, rtol=0, atol=100 * np.finfo(root.dtype).eps)


@METHODS
def test_a_failed_entry_leaves_the_others_alone(guess):
    target = jnp.array([2.0, np.nan, -1.0, 1e9, 1.0])
    root = find_root(lambda x: jnp.exp(x) - target, jnp.zeros(5), 10.0, guess=guess)
    np.testing.assert_allclose(root, [np.log(2), np.nan, 0, 10, 0], atol=1e-14)


@METHODS
def test_derivatives_of_any_order_in_either_mode(guess):
    def cube_root(a):
        return find_root(lambda x: x**3 - a, 0.0, 10.0, guess=guess)

    def derivatives(a):
        second = jax.jacfwd(jax.grad(cube_root))
        return jax.grad(cube_root)(a), second(a), jax.grad(second)(a)

    a = np.array([0.5, 8.0])
    exact = a ** (-2 / 3) / 3, -2 / 9 * a ** (-5 / 3), 10 / 27 * a ** (-8 / 3)
    np.testing.assert_allclose(jax.jit(jax.vmap(derivatives))(a), exact, rtol=1e-12)


def test_a_flat_function_gives_no_nan_derivative():
    assert jax.grad(lambda a: find_root(lambda x: a + 0 * x, 0.0, 1.0))(1.0) == 0


@pytest.mark.parametrize(("guess", "most"), [(None, 12), (1.0, 6)])
def test_a_smooth_function_takes_few_steps(guess, most):
    calls = []

    def function(x):
        jax.debug.callback(lambda: calls.append(1))
        return x + jnp.exp(x) - 3

    root = search_root(function, -10.0, 10.0, guess=guess)
    assert root == pytest.approx(brentq(lambda x: x + np.exp(x) - 3, 0, 1, xtol=1e-15), abs=1e-14)
    jax.effects_barrier()
    assert len(calls) <= most


def test_newton_needs_no_ends_and_takes_a_given_slope():
    root = search_root(
        lambda x: jnp.exp(x) - 5, -np.inf, np.inf, guess=-1.0, slope=lambda x, value: value + 5
    )
    assert root == pytest.approx(np.log(5), abs=1e-14)


def test_newton_with_no_ends_and_no_root_gives_nan():
    assert np.isnan(search_root(lambda x: jnp.tanh(x) + 2, -np.inf, np.inf, guess=0.0))


def test_bisection_keeps_each_end_with_its_value():
    target = jnp.array([0.3, 0.7, 2.0])
    ends = (Point(jnp.full(3, at, float), at - target) for at in (0, 1))
    before, past = bisect(lambda x: x - target, lambda value: value > 0, *ends, 4)
    np.testing.assert_array_equal([before.at * 16, past.at * 16], [[4, 11, 15], [5, 12, 16]])
    np.testing.assert_allclose([before.value, past.value], [before.at - target, past.at - target])
