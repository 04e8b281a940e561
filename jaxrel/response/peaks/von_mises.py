"""`peak_von_mises`: the screened search, on a user's own arrays."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import finite
from jaxrel.core.errors import InputError
from jaxrel.core.runtime.chunks import chunk_width, map_batches, map_chunks
from jaxrel.core.runtime.devices import split_jit
from jaxrel.core.types import ArrayLike
from jaxrel.response.peaks.search import peak_near, search_trials
from jaxrel.response.peaks.tiles import (
    Field,
    History,
    Layout,
    alike_together,
    cut_blocks,
    cut_windows,
    unit_sizes,
)
from jaxrel.structures.quantity import Quantity, von_mises

TRIALS_AT_ONCE = 1024


def peak_von_mises(
    stress: ArrayLike, responses: ArrayLike, weights: ArrayLike
) -> Float[Array, " trial"]:
    """Each trial's highest von Mises stress, over all locations and steps.

    A trial's stress is `sum_k weights[k] sum_i stress[:, i] responses[k, i, :]`. The result is that
    of looking everywhere: a place is passed over only where a bound proves it too low. Works under
    `jit`, `vmap` and `grad`, where an input that is not finite gives NaN in the trials it reaches.

    Args:
        stress: (locations, modes, 6), as xx, yy, zz, xy, yz, zx.
        responses: (basis, modes, steps): the modal coordinates under each basis input.
        weights: (trials, basis).
    """
    arrays = finite(stress, "stress"), finite(responses, "responses"), finite(weights, "weights")
    s, r, w = (array.shape for array in arrays)
    fit = (len(s), len(r), len(w)) == (3, 3, 2) and s[1:] == (r[1], 6) and r[0] == w[1]
    if not fit or 0 in (*s, *r):
        raise InputError(
            "give stress (locations, modes, 6), responses (basis, modes, steps) and weights "
            f"(trials, basis); got {s}, {r} and {w}."
        )
    return _peaks(*arrays) if w[0] else arrays[2][:, 0]


@split_jit
def _peaks(stress: Array, responses: Array, weights: Array) -> Array:
    quantity, history = von_mises(stress), responses.T
    sound = jnp.isfinite(weights).all(1)
    inputs_sound = jnp.isfinite(stress).all() & jnp.isfinite(responses).all()
    # A NaN fails every comparison, so it would be screened out, and take other trials with it.
    weights = jnp.where(sound[:, None], weights, 0.0)
    places = _places(*jax.lax.stop_gradient((quantity, history, weights)))
    peaks = map_chunks(lambda lane: peak_near(quantity, history, *lane), (weights, *places), 256)
    return jnp.where(sound & inputs_sound, peaks, jnp.nan)


def _places(quantity: Quantity, history: History, weights: Array) -> tuple[Array, Array]:
    windows = cut_windows(history)
    typical = jnp.sum(windows.top.max(2) * jnp.abs(weights).mean(0), axis=1)
    layout = Layout.of(np.zeros(len(quantity.field), int))
    field = Field(quantity, cut_blocks(unit_sizes(quantity), layout, typical))

    def of_chunk(chunk: Array) -> tuple[Array, Array]:
        best = search_trials(field, history, windows, chunk.T, jnp.zeros((1, len(chunk))))
        return best.location[0], best.near[0]

    order = alike_together(
        field.blocks, windows, weights, chunk_width(len(weights), TRIALS_AT_ONCE)
    )
    location, near = map_batches(of_chunk, weights[order], TRIALS_AT_ONCE)
    return location.at[order].set(location), near.at[order].set(near)
