import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.core.runtime.primitives import time_first


def test_nested_lanes_keep_their_values_and_derivatives():
    values = np.random.default_rng(0).normal(size=(2, 3, 4, 5))
    nested = jax.vmap(jax.vmap(time_first, in_axes=2, out_axes=2))
    np.testing.assert_array_equal(jax.jit(nested)(values), values)
    slope = jax.jit(jax.grad(lambda array: jnp.sum(nested(array) * array)))(values)
    np.testing.assert_allclose(slope, 2 * values)
