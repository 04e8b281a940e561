"""Short sums and maxima written out term by term.

On a CPU, XLA then makes one vectorised loop of them, which is several times quicker than its
matrix product and reduction over so short an axis.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrel.core.arrays import HIGHEST

# Beyond this the written-out code takes longer to compile than it saves.
_MOST_TERMS = 16


def weighted(parts: Float[Array, "basis ..."], weights: Float[Array, "basis ..."]) -> Array:
    """`sum_k parts[k] weights[k]`, with the other axes of `parts` before those of `weights`."""
    if len(parts) > _MOST_TERMS:
        return jnp.tensordot(parts, weights, (0, 0), precision=HIGHEST)
    parts = parts.reshape(*parts.shape, *(1 for _ in weights.shape[1:]))
    return sum((parts[k] * weights[k] for k in range(1, len(parts))), parts[0] * weights[0])


def total(values: Float[Array, "basis ..."]) -> Float[Array, "..."]:
    """The sum over the first axis."""
    return values.sum(0) if len(values) > _MOST_TERMS else sum(values[1:], values[0])


def squared_length(vectors: Float[Array, "axis ..."]) -> Float[Array, "..."]:
    """Over the first axis."""
    return total(vectors**2)


def highest(values: Float[Array, "row ..."]) -> Float[Array, "..."]:
    """The maximum over the first axis."""
    while (count := len(values)) > 1:
        half = (count + 1) // 2
        values = jnp.maximum(values[:half], values[count - half :])
    return values[0]
