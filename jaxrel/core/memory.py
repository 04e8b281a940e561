"""Large arrays on the host, made and passed on without a second copy."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import DTypeLike

_ALIGNMENT = 64


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """On a CPU, JAX takes an array that starts on a 64-byte boundary as it is."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)


def aligned_copy(array: np.ndarray) -> np.ndarray:
    """In the working precision."""
    copy = aligned_empty(array.shape, jnp.result_type(float))
    copy[...] = array
    return copy


def handed_over(array: np.ndarray) -> Array:
    """For an array of floats that nothing will change again, so that its memory may be shared."""
    # One that cannot be written may be a view of a file, which can change.
    if array.dtype != jnp.result_type(float) or not array.flags.writeable:
        array = aligned_copy(array)
    with jax.ensure_compile_time_eval():
        return jax.device_put(array, may_alias=True)
