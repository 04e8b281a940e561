"""An order of the trials in which those of one chunk are alike, so that they screen out alike."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxrel.core.arrays import HIGHEST, safe_divide
from jaxrel.response.peaks.tiles import Blocks, Windows


@partial(jax.jit, static_argnames="width")
def alike_together(
    blocks: Blocks, windows: Windows, weights: Float[Array, "trial basis"], width: int
) -> Int[Array, " trial"]:
    """Halve the trials again and again, across the basis whose share of the load varies most."""
    hottest = jnp.matmul(blocks.size[:, 0], windows.top.max(2), precision=HIGHEST).max(0)
    shares = safe_divide(weights * hottest, jnp.sum(jnp.abs(weights * hottest), 1, keepdims=True))
    places, chunks = jnp.arange(len(weights)), -(-len(weights) // width)
    levels = (chunks - 1).bit_length()

    def halve(level: Array, order: Array) -> Array:
        cell, own = places // (width << (levels - level)), shares[order]
        count, total, squares = (
            jax.ops.segment_sum(values, cell, chunks) for values in (own**0, own, own**2)
        )
        widest = jnp.argmax(squares * count - total**2, axis=1)
        return order[jnp.lexsort((own[places, widest[cell]], cell))]

    return jax.lax.fori_loop(0, levels, halve, places)
