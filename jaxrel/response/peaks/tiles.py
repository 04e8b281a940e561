"""Locations in blocks, time in windows and trials in chunks, with the bounds that screen them."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrel.core.arrays import HIGHEST, safe_divide
from jaxrel.core.runtime.chunks import map_chunks
from jaxrel.structures.quantity import Quantity

WINDOW = 128
# With many trials a window is first looked at only at its nodes, which are this many steps apart.
STRIDE = 8
NODES = WINDOW // STRIDE

History = Float[Array, "step mode basis"]


class Layout(NamedTuple):
    """Blocks that each lie in one group, such as a part. A short one repeats its last location."""

    group_of: Int[np.ndarray, " location"]
    slots: Int[np.ndarray, "block row"]  # places among the locations, once sorted by group
    group: Int[np.ndarray, " block"]

    @staticmethod
    def of(group_of: np.ndarray, widest: int = 32) -> "Layout":
        counts = np.bincount(group_of)
        ends, width = np.cumsum(counts), min(widest, counts.max())
        starts = [np.arange(end - n, end, width) for n, end in zip(counts, ends, strict=True)]
        group = np.repeat(np.arange(len(counts)), [len(start) for start in starts])
        slots = np.concatenate(starts)[:, None] + np.arange(width)
        return Layout(group_of, np.minimum(slots, ends[group, None] - 1), group)


class Blocks(NamedTuple):
    """The locations, in the order in which they are searched."""

    rows: Int[Array, "block row"]
    group: Int[Array, " block"]
    leads: Bool[Array, " block"]  # whether it is its group's first
    size: Float[Array, "block row mode"]  # the response to a unit of each mode


class Field(NamedTuple):
    """The response at each location to a unit of each history."""

    quantity: Quantity
    blocks: Blocks


class Windows(NamedTuple):
    """`top` and `sag` also cover the stride before a window, which its first node answers for."""

    nodes: Float[Array, "window mode basis node"]
    top: Float[Array, "mode basis window"]  # the largest size
    sag: Float[Array, "window mode basis"]  # the farthest from the line between two nodes


def unit_sizes(quantity: Quantity) -> Float[Array, "location mode"]:
    """Under a unit of each history."""

    def at_location(field: Array) -> Array:
        return jnp.linalg.norm(quantity.project(field), axis=1)

    return map_chunks(at_location, quantity.field, 1024)


def cut_blocks(size: Float[Array, "location mode"], layout: Layout, typical: Array) -> Blocks:
    """Each group's locations, the hottest first under the `typical` peaks of the modes.

    The order changes no result, but high peaks that are met early screen out more.
    """
    rows = jnp.lexsort((-jnp.sum(size * typical, axis=1), layout.group_of))[layout.slots]
    group = jnp.asarray(layout.group)
    return Blocks(rows, group, jnp.diff(group, prepend=-1) > 0, size[rows])


def cut_windows(history: History) -> Windows:
    """The history's nodes and bounds, window by window."""
    rest = history.shape[1:]
    padded = jnp.pad(history, ((0, -len(history) % WINDOW), (0, 0), (0, 0)))
    strides = padded.reshape(-1, STRIDE, *rest)
    first = strides[:, 0]
    rise = jnp.concatenate([first[1:], jnp.zeros_like(first[:1])]) - first
    top, sag = jnp.abs(first), jnp.zeros_like(first)
    for step in range(1, STRIDE):
        top = jnp.maximum(top, jnp.abs(strides[:, step]))
        sag = jnp.maximum(sag, jnp.abs(strides[:, step] - first - step / STRIDE * rise))

    def by_window(by_stride: Array) -> Array:
        own = by_stride.reshape(-1, NODES, *rest)
        return jnp.maximum(own.max(1), jnp.concatenate([own[:1, 0], own[:-1, -1]]))

    nodes = jnp.moveaxis(first.reshape(-1, NODES, *rest), 1, -1)
    return Windows(nodes, jnp.moveaxis(by_window(top), 0, -1), by_window(sag))


def steps_round(history: History, node: Array) -> History:
    """Every step that lies between a node and its two neighbours."""
    return history[jnp.clip(node + jnp.arange(-STRIDE, STRIDE), 0, len(history) - 1)]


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
