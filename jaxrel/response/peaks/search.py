"""The peaks of many trials or of one, by group or by location."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrel.core.arrays import HIGHEST, safe_sqrt
from jaxrel.response.peaks.look import look_for_all
from jaxrel.response.peaks.sweep import Best, Tile, Weights, sweep
from jaxrel.response.peaks.tiles import WINDOW, Field, History, Windows, steps_round
from jaxrel.response.peaks.unrolled import squared_length
from jaxrel.structures.quantity import Quantity


def search_trials(
    field: Field,
    history: History,
    windows: Windows,
    weights: Weights,
    so_far: Float[Array, "group trial"],
) -> Best:
    """Each group's peak in each trial. Its place is known only where `so_far` was beaten."""
    look = partial(look_for_all, history, windows, weights)
    best = sweep(field, windows.top, weights, look, Best.to_beat(so_far[:, None]))
    return jax.tree.map(lambda array: array[:, 0], best)


def peak_near(
    criterion: Quantity,
    history: History,
    weights: Float[Array, " basis"],
    location: Array,
    near: Array,
) -> Float[Array, ""]:
    """One trial's peak, from where the search found it. It has the peak's derivatives."""
    coordinates = jnp.sum(steps_round(history, near) * weights, axis=2)
    response = criterion.project(criterion.field[location])
    at_steps = jnp.matmul(coordinates, response, precision=HIGHEST)
    squares = jnp.sum(at_steps**2, axis=1)
    return safe_sqrt(squares[squares.argmax()])  # not `max`, for the reason that `larger` gives


def search_one(
    field: Field, history: Float[Array, "step mode"], so_far: Float[Array, "group row"]
) -> Float[Array, "group row"]:
    """The peaks of one history, of whole windows: one for a group, or one for each of its rows."""
    windows = history.reshape(-1, WINDOW, history.shape[1])

    def look(tile: Tile, best: Best) -> Best:
        each = jnp.einsum("arm,sm->ars", tile.response, windows[tile.window], precision=HIGHEST)
        peaks = jnp.sqrt(squared_length(each).max(1))[:, None]
        return best._replace(value=jnp.maximum(best.value, peaks.max() if shared else peaks))

    shared = so_far.shape[1] == 1
    top = jnp.abs(windows).max(1).T[:, None]
    return sweep(field, top, jnp.ones((1, 1)), look, Best.to_beat(so_far[..., None])).value[..., 0]
