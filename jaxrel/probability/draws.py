"""Standard normal draws for the samplers: quick, and with their tails in either precision."""

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array


def standard_normal(key: Array, shape: tuple[int, ...]) -> Array:
    """Draws that reach 9 standard deviations, where JAX's end at 5.4 in single precision.

    The quantile is taken in single precision, which is several times quicker on a CPU. Its
    relative error of 1e-7 is far below any sampler's scatter.
    """
    high, low = _two_words(_quick_key(key), shape)
    tail = (high.astype(jnp.float32) + (low | 1).astype(jnp.float32) * 2.0**-32) * 2.0**-33
    # The low bits fill the gaps between single floats, so that draws do not tie.
    size = (low & 0xFFFF).astype(float) * 2.0**-40 + 2.0**-41 - ndtri(tail).astype(float)
    return jnp.where(low & 1, size, -size)


def _quick_key(key: Array) -> Array:
    """Philox is three times as quick as JAX's default on a CPU. Early releases of 0.10 lack it."""
    try:
        return jax.random.wrap_key_data(jax.random.bits(key, (2,), jnp.uint32), impl="philox4x32")
    except ValueError:
        return key


def _two_words(key: Array, shape: tuple[int, ...]) -> tuple[Array, ...]:
    if jnp.result_type(float) == jnp.float32:
        return tuple(jax.random.bits(key, (2, *shape), jnp.uint32))
    bits = jax.random.bits(key, shape, jnp.uint64)
    return (bits >> 32).astype(jnp.uint32), bits.astype(jnp.uint32)
