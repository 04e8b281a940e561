"""The one walk over tiles. It passes over a tile only where a bound proves it too low.

A trial's response at a location is `|sum_k w_k S q_k(t)|`. By the triangle inequality that is at
most `sum_k |w_k| sum_i |S_i| max|q_ki|`, with the maximum over all time or over one window.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxrel.core.arrays import HIGHEST
from jaxrel.response.peaks.tiles import Blocks, Field
from jaxrel.response.peaks.unrolled import highest, total, weighted
from jaxrel.structures.quantity import Quantity

Weights = Float[Array, "basis trial"]
Top = Float[Array, "mode basis window"]


class Best(NamedTuple):
    """The highest so far, in one row for a whole block or in one for each of its locations."""

    value: Float[Array, "row trial"]
    location: Int[Array, "row trial"]
    near: Int[Array, "row trial"]  # a step within a stride of it

    @staticmethod
    def to_beat(value: Array) -> "Best":
        return Best(value, jnp.zeros(value.shape, int), jnp.zeros(value.shape, int))


class Tile(NamedTuple):
    rows: Int[Array, " row"]
    response: Float[Array, "axis row mode"]
    size: Float[Array, "row mode"]
    window: Int[Array, ""]
    live: Bool[Array, " trial"]  # those whose peak could rise here


Look = Callable[[Tile, Best], Best]


def sweep(field: Field, top: Top, weights: Weights, look: Look, best: Best) -> Best:
    """`best` has a leading axis of groups. `look` raises it by what one tile holds."""
    blocks, sizes = field.blocks, jnp.abs(weights)
    reach = jnp.matmul(blocks.size, top.max(2), precision=HIGHEST).swapaxes(1, 2)

    def visit(number: Array, best: Best) -> Best:
        block = jax.tree.map(lambda array: array[number], blocks)
        own = jax.tree.map(lambda array: array[block.group], best)
        room = _room(reach[number], sizes, own.value)
        own = jax.lax.cond(
            (room > 0).any(),
            lambda: _through_windows(field.criterion, block, top, sizes, room, look, own),
            lambda: own,
        )
        return jax.tree.map(lambda array, new: array.at[block.group].set(new), best, own)

    def go_round(number: Array, best: Best) -> Best:
        """Each group's first block, and then the others that could beat what it held."""
        heaviest = jax.vmap(_heaviest, (None, 0))(sizes, best.value)[blocks.group]
        ruled_out = (jnp.sum(reach * heaviest, axis=1) <= 1).all(1)
        wanted = jnp.where(number == 0, blocks.leads, ~blocks.leads & ~ruled_out)
        queue = jnp.argsort(~wanted, stable=True)
        return jax.lax.fori_loop(0, wanted.sum(), lambda i, best: visit(queue[i], best), best)

    return jax.lax.fori_loop(0, 2, go_round, best)


def _through_windows(
    criterion: Quantity,
    block: Blocks,
    top: Top,
    sizes: Weights,
    room: Float[Array, "row trial"],
    look: Look,
    best: Best,
) -> Best:
    """The most promising window first, until none has any promise."""
    response = jnp.moveaxis(criterion.project(criterion.field[block.rows]), 2, 0)
    reach = jnp.einsum("rm,mbw->brw", block.size, top, precision=HIGHEST)

    def promise(best: Best) -> Float[Array, " window"]:
        """Over 1 wherever some trial's bound passes its peak."""
        # The floor ranks the windows while a peak is still zero. What lies under it is round-off.
        bar = jnp.where(room > 0, jnp.maximum(best.value, 1e-20 * room), jnp.inf)
        # An infinite weight on nothing is nothing, and not a NaN that would end every trial's walk.
        return highest(total(jnp.where(reach > 0, reach * _heaviest(sizes, bar)[..., None], 0.0)))

    def visit(state: tuple[Best, Array]) -> tuple[Best, Array]:
        best, left = state
        window = jnp.argmax(left)
        left = left.at[window].set(0.0)
        live = (_room(reach[..., window], sizes, best.value) > 0).any(0)

        def look_at_it() -> tuple[Best, Array]:
            raised = look(Tile(block.rows, response, block.size, window, live), best)
            return raised, jnp.minimum(left, promise(raised))

        return jax.lax.cond(live.any(), look_at_it, lambda: (best, left))

    return jax.lax.while_loop(lambda state: state[1].max() > 1, visit, (best, promise(best)))[0]


def _room(reach: Float[Array, "basis row"], sizes: Weights, value: Array) -> Array:
    """How far the bound stands above each of `value`."""
    bound = weighted(reach, sizes)
    return (highest(bound) if len(value) == 1 else bound) - value


def _heaviest(sizes: Weights, value: Float[Array, "row trial"]) -> Float[Array, "basis row"]:
    """The largest weight of each basis, for a unit of the trial's peak."""
    return jnp.where(sizes[:, None] > 0, sizes[:, None] / value, 0.0).max(2)
