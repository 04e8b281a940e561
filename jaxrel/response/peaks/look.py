"""What one tile holds for many trials: its nodes first, and then the steps round those that count.

A length is convex, so between two nodes it passes the higher of them by no more than the
histories' sag from a straight line allows.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxrel.core.arrays import HIGHEST
from jaxrel.response.peaks.sweep import Best, Tile, Weights
from jaxrel.response.peaks.tiles import NODES, STRIDE, WINDOW, History, Windows, steps_round
from jaxrel.response.peaks.unrolled import highest, squared_length, weighted

_NODES_AT_ONCE = 16


def look_for_all(
    history: History, windows: Windows, weights: Weights, tile: Tile, best: Best
) -> Best:
    at_nodes = jnp.einsum(
        "arm,mbn->barn", tile.response, windows.nodes[tile.window], precision=HIGHEST
    )
    sag = jnp.einsum("rm,mb->br", tile.size, windows.sag[tile.window], precision=HIGHEST)
    rank = jnp.cumsum(_could_matter(at_nodes, sag, weights / best.value, tile.live))
    slack = highest(weighted(sag, jnp.abs(weights)))
    at_nodes = at_nodes.reshape(*at_nodes.shape[:2], -1)

    def at_some_nodes(number: Array, best: Best) -> Best:
        # The last batch repeats its last node.
        ranks = jnp.minimum(number * _NODES_AT_ONCE + jnp.arange(_NODES_AT_ONCE), rank[-1] - 1)
        points = jnp.sum(rank <= ranks[:, None], axis=1)
        chosen = at_nodes[..., points]
        possible = jnp.sqrt(highest(_squares(chosen, weights))) + slack > best.value
        return jax.lax.cond(
            possible.any(), refine_some, lambda best, *_: best, best, chosen, points
        )

    def refine_some(best: Best, chosen: Array, points: Array) -> Best:
        bounds = jnp.sqrt(_squares(chosen, weights)) + slack

        def room(best: Best, done: Array) -> Array:
            return jnp.where(done, 0.0, (bounds - best.value).max(1))

        def refine_next(state: tuple[Best, Array, Array]) -> tuple[Best, Array, Array]:
            best, done, left = state
            point = points[jnp.argmax(left)]
            best, done = _refine(history, weights, tile, point, best), done | (points == point)
            return best, done, room(best, done)

        none = jnp.zeros(len(points), bool)
        start = (best, none, room(best, none))
        return jax.lax.while_loop(lambda state: state[2].max() > 0, refine_next, start)[0]

    return jax.lax.fori_loop(0, (rank[-1] - 1) // _NODES_AT_ONCE + 1, at_some_nodes, best)


def _refine(
    history: History, weights: Weights, tile: Tile, point: Int[Array, ""], best: Best
) -> Best:
    row, node = jnp.divmod(point, NODES)
    centre = tile.window * WINDOW + node * STRIDE
    each = jnp.einsum(
        "am,smb->bas", tile.response[:, row], steps_round(history, centre), precision=HIGHEST
    )
    value = jnp.sqrt(highest(_squares(each, weights)))
    found = (value, tile.rows[row], centre)
    return Best(*(jnp.where(value > best.value, *pair) for pair in zip(found, best, strict=True)))


def _could_matter(
    at_nodes: Float[Array, "basis axis row node"],
    sag: Float[Array, "basis row"],
    scaled: Weights,
    live: Bool[Array, " trial"],
) -> Bool[Array, "row node"]:
    """`scaled` are the weights over their peaks. The live ones lie in a box, in which the response
    is at most that at the centre plus each basis's own over half a side."""
    high = jnp.where(live, scaled, -jnp.inf).max(1)
    low = jnp.where(live, scaled, jnp.inf).min(1)
    bound = (
        jnp.sqrt(squared_length(weighted(at_nodes, (high + low) / 2)))
        + weighted(jnp.sqrt(squared_length(at_nodes.swapaxes(0, 1))), (high - low) / 2)
        + weighted(sag, jnp.maximum(high, -low))[:, None]
    )
    # A trial with no peak yet makes the bound NaN, which must rule nothing out.
    return ~(bound <= 1)


def _squares(points: Float[Array, "basis axis point"], weights: Weights) -> Array:
    """(point, trial). A quadratic form in the weights would lose digits where the bases cancel."""
    return squared_length(weighted(points, weights))
