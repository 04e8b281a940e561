"""`energy_index` under jit, vmap and grad."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxrel as rel

# Safe; overloaded; overloaded with an energy held at zero; on the surface; partly unstressed.
AMPLITUDES = np.array(
    [[0.3, 0.2, 0.1], [0.5, 0.4, 0.3], [2.5, 0.8, 0.5], [0.5, 0.25, 0.25], [0.6, 1e-7, 1e-7]]
)
INPUTS = {
    "peak_energy": jnp.array([1.0, 2.0, 0.5]),
    "failure_energy": jnp.array([1.0, 2.0, 0.5]) / AMPLITUDES**2,
    "peak_cov": jnp.array([0.6, 0.4, 0.5]),
    "failure_cov": jnp.array([0.2, 0.3, 0.1, 0.2, 0.0001]),
}
FLAT, unflatten = ravel_pytree(INPUTS)


def solved(scales):
    return rel.energy_index(**unflatten(FLAT * scales))


def differences(function, step=1e-3):
    steps = np.eye(FLAT.size) * step
    return np.stack([(function(1 + h) - function(1 - h)) / (2 * step) for h in steps], axis=-1)


def test_the_gradient_by_every_input_matches_differences():
    found = jax.jacrev(lambda s: solved(s).beta)(jnp.ones_like(FLAT))
    np.testing.assert_allclose(found, differences(lambda s: solved(s).beta), rtol=1e-4, atol=2e-6)


@pytest.mark.slow
def test_second_derivatives_match_differences_of_the_first():
    gradient = jax.jit(jax.grad(lambda s: solved(s).beta.sum()))
    direction = np.random.default_rng(0).uniform(-1, 1, FLAT.size)
    _, found = jax.jvp(gradient, (jnp.ones_like(FLAT),), (jnp.asarray(direction),))
    expected = (gradient(1 + 1e-4 * direction) - gradient(1 - 1e-4 * direction)) / 2e-4
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-6)


def test_jit_and_vmap_agree_with_eager_calls():
    scales = np.random.default_rng(1).uniform(0.5, 2, (3, FLAT.size))
    found = jax.jit(jax.vmap(lambda s: solved(s).beta))(scales)
    np.testing.assert_allclose(found, [solved(s).beta for s in scales], rtol=1e-9)


@pytest.mark.filterwarnings("ignore:.*not-converged")
def test_empty_certain_and_failed_locations_put_no_nan_in_a_gradient():
    failure = jnp.array(
        [[9, 4, np.inf], [np.inf] * 3, [np.inf] * 3, [np.nan, 1, 1], [0.01, 1, np.inf]], float
    )

    def total(inputs):
        beta = rel.energy_index(**inputs).beta
        return beta[0] + beta[1] + beta[4]

    inputs = INPUTS | {
        "peak_energy": jnp.array([1.0, 0, 1]),
        "failure_energy": failure,
        "failure_cov": jnp.array([0.2, 0.25, 0, 0.2, 0]),
    }
    gradient = jax.grad(total)(inputs)
    assert all(np.isfinite(part).all() for part in gradient.values())
    assert gradient["failure_cov"][1] == pytest.approx(-16)
