"""The one peak search. It passes over a tile only where a bound proves it too low.

A trial's response at a location is `|sum_k w_k S q_k(t)|`. By the triangle inequality that is at
most `sum_k |w_k| sum_i |S_i| max|q_ki|`, with the maximum over all time or over one window.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxrel.core.arrays import HIGHEST, safe_sqrt
from jaxrel.response.peaks.tiles import (
    NODES,
    STRIDE,
    WINDOW,
    Blocks,
    Field,
    History,
    Windows,
    steps_round,
)
from jaxrel.response.peaks.unrolled import highest, squared_length, total, weighted
from jaxrel.structures.quantity import Quantity

_NODES_AT_ONCE = 16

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
    """A block of locations in one window of time."""

    rows: Int[Array, " row"]
    response: Float[Array, "axis row mode"]
    size: Float[Array, "row mode"]
    window: Int[Array, ""]
    live: Bool[Array, " trial"]  # those whose peak could rise here


Scan = Callable[[Tile, Best], Best]


def _sweep(field: Field, top: Top, weights: Weights, scan: Scan, best: Best) -> Best:
    """`best` has a leading axis of groups. `scan` raises it by what one tile holds."""
    blocks, sizes = field.blocks, jnp.abs(weights)
    upper = jnp.matmul(blocks.size, top.max(2), precision=HIGHEST).swapaxes(1, 2)

    def visit(number: Array, best: Best) -> Best:
        block = jax.tree.map(lambda array: array[number], blocks)
        own = jax.tree.map(lambda array: array[block.group], best)
        room = _room(upper[number], sizes, own.value)
        own = jax.lax.cond(
            (room > 0).any(),
            lambda: _through_windows(field.quantity, block, top, sizes, room, scan, own),
            lambda: own,
        )
        return jax.tree.map(lambda array, new: array.at[block.group].set(new), best, own)

    def go_round(number: Array, best: Best) -> Best:
        """Each group's first block, and then the others that could beat what it held."""
        heaviest = jax.vmap(_heaviest, (None, 0))(sizes, best.value)[blocks.group]
        ruled_out = (jnp.sum(upper * heaviest, axis=1) <= 1).all(1)
        wanted = jnp.where(number == 0, blocks.leads, ~blocks.leads & ~ruled_out)
        queue = jnp.argsort(~wanted, stable=True)
        return jax.lax.fori_loop(0, wanted.sum(), lambda i, best: visit(queue[i], best), best)

    return jax.lax.fori_loop(0, 2, go_round, best)


def _through_windows(
    quantity: Quantity,
    block: Blocks,
    top: Top,
    sizes: Weights,
    room: Float[Array, "row trial"],
    scan: Scan,
    best: Best,
) -> Best:
    """The most promising window first, until none has any promise."""
    response = jnp.moveaxis(quantity.project(quantity.field[block.rows]), 2, 0)
    upper = jnp.einsum("rm,mbw->brw", block.size, top, precision=HIGHEST)

    def promise(best: Best) -> Float[Array, " window"]:
        """Over 1 wherever some trial's bound passes its peak."""
        # The floor ranks the windows while a peak is still zero. What lies under it is round-off.
        bar = jnp.where(room > 0, jnp.maximum(best.value, 1e-20 * room), jnp.inf)
        # An infinite weight on nothing is nothing, and not a NaN that would end every trial's walk.
        return highest(total(jnp.where(upper > 0, upper * _heaviest(sizes, bar)[..., None], 0.0)))

    def visit(state: tuple[Best, Array]) -> tuple[Best, Array]:
        best, left = state
        window = jnp.argmax(left)
        left = left.at[window].set(0.0)
        live = (_room(upper[..., window], sizes, best.value) > 0).any(0)

        def scan_it() -> tuple[Best, Array]:
            raised = scan(Tile(block.rows, response, block.size, window, live), best)
            return raised, jnp.minimum(left, promise(raised))

        return jax.lax.cond(live.any(), scan_it, lambda: (best, left))

    return jax.lax.while_loop(lambda state: state[1].max() > 1, visit, (best, promise(best)))[0]


def _room(upper: Float[Array, "basis row"], sizes: Weights, value: Array) -> Array:
    """How far the bound stands above each of `value`."""
    bound = weighted(upper, sizes)
    return (highest(bound) if len(value) == 1 else bound) - value


def _heaviest(sizes: Weights, value: Float[Array, "row trial"]) -> Float[Array, "basis row"]:
    """The largest weight of each basis, for a unit of the trial's peak."""
    return jnp.where(sizes[:, None] > 0, sizes[:, None] / value, 0.0).max(2)


def search_trials(
    field: Field,
    history: History,
    windows: Windows,
    weights: Weights,
    so_far: Float[Array, "group trial"],
) -> Best:
    """Each group's peak in each trial. Its place is known only where `so_far` was beaten."""
    scan = partial(_scan_for_all, history, windows, weights)
    best = _sweep(field, windows.top, weights, scan, Best.to_beat(so_far[:, None]))
    return jax.tree.map(lambda array: array[:, 0], best)


def peak_near(
    quantity: Quantity,
    history: History,
    weights: Float[Array, " basis"],
    location: Array,
    near: Array,
) -> Float[Array, ""]:
    """One trial's peak, from where the search found it. It has the peak's derivatives."""
    coordinates = jnp.sum(steps_round(history, near) * weights, axis=2)
    response = quantity.project(quantity.field[location])
    at_steps = jnp.matmul(coordinates, response, precision=HIGHEST)
    squares = jnp.sum(at_steps**2, axis=1)
    return safe_sqrt(squares[squares.argmax()])  # not `max`, for the reason that `larger` gives


def search_one(
    field: Field, history: Float[Array, "step mode"], so_far: Float[Array, "group row"]
) -> Float[Array, "group row"]:
    """The peaks of one history, of whole windows: one for a group, or one for each of its rows."""
    windows = history.reshape(-1, WINDOW, history.shape[1])

    def scan(tile: Tile, best: Best) -> Best:
        each = jnp.einsum("arm,sm->ars", tile.response, windows[tile.window], precision=HIGHEST)
        peaks = jnp.sqrt(squared_length(each).max(1))[:, None]
        return best._replace(value=jnp.maximum(best.value, peaks.max() if shared else peaks))

    shared = so_far.shape[1] == 1
    top = jnp.abs(windows).max(1).T[:, None]
    return _sweep(field, top, jnp.ones((1, 1)), scan, Best.to_beat(so_far[..., None])).value[..., 0]


def _scan_for_all(
    history: History, windows: Windows, weights: Weights, tile: Tile, best: Best
) -> Best:
    """Raise every trial's peak by the tile's nodes, and then by the steps round those that count.

    A length is convex, so between two nodes it passes the higher of them by no more than the
    histories' sag from a straight line allows.
    """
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
