"""Standard normal draws for the samplers: quick, and with their tails in either precision."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, UInt32

# Those of Random123, by Salmon, Moraes, Dror and Shaw.
_MULTIPLIERS = 0xD2511F53, 0xCD9E8D57
_KEY_STEPS = np.array([0x9E3779B9, 0xBB67AE85], np.uint32)
_ROUNDS = 10


def standard_normal(key: Array, shape: tuple[int, ...]) -> Array:
    """Draws that reach 9 standard deviations, where JAX's end at 5.4 in single precision.

    The quantile is taken in single precision, which is several times quicker on a CPU. Its
    relative error of 1e-7 is far below any sampler's scatter.
    """
    high, low, *_ = philox(jax.random.bits(key, (2,), jnp.uint32), tuple(shape))
    tail = (high.astype(jnp.float32) + (low | 1).astype(jnp.float32) * 2.0**-32) * 2.0**-33
    # The low bits fill the gaps between single floats, so that draws do not tie.
    size = (low & 0xFFFF).astype(float) * 2.0**-40 + 2.0**-41 - ndtri(tail).astype(float)
    return jnp.where(low & 1, size, -size)


@partial(jax.jit, static_argnums=1)
def philox(key: UInt32[Array, " 2"], shape: tuple[int, ...]) -> tuple[Array, ...]:
    """Four random words for each entry of `shape`, whose place in the array is the counter.

    Philox 4x32 with ten rounds is three times as quick as JAX's default generator on a CPU. JAX has
    it too, but its `mulhi` does not compile in a program that is split over devices.
    """
    if math.prod(shape) > 2**32:
        raise ValueError(f"cannot draw over 2^32 numbers at once; got the shape {shape}.")
    b = jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)
    a = c = d = jnp.zeros_like(b)
    first, second = key
    for _ in range(_ROUNDS):
        (a_high, a_low), (c_high, c_low) = map(_product, (a, c), _MULTIPLIERS)
        a, b, c, d = c_high ^ b ^ first, c_low, a_high ^ d ^ second, a_low
        first, second = first + _KEY_STEPS[0], second + _KEY_STEPS[1]
    return a, b, c, d


def _product(word: Array, factor: int) -> tuple[Array, Array]:
    """Its high and its low word. Single precision has no 64-bit integers, so it goes by halves."""
    low = word * np.uint32(factor)
    if jnp.result_type(float) == jnp.float64:
        return (word.astype(jnp.uint64) * np.uint64(factor) >> 32).astype(jnp.uint32), low
    upper, lower = word >> 16, word & 0xFFFF
    top, bottom = divmod(factor, 2**16)
    middle = upper * bottom + (lower * bottom >> 16)
    carry = (lower * top + (middle & 0xFFFF)) >> 16
    return upper * top + (middle >> 16) + carry, low
