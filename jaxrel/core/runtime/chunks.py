"""The one map over many independent problems, or lanes: in bounded memory, on every device."""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PyTree

from jaxrel.core.runtime import devices
from jaxrel.core.runtime.primitives import with_derivative_of
from jaxrel.core.runtime.program import largest_array

Out = TypeVar("Out")

# Callers size their chunks for a CPU's cache. An accelerator's are up to this many times as wide,
# while no array in one has more than this many numbers.
_WIDEST = 32
_MOST_NUMBERS = 2**24


def map_chunks(function: Callable[[PyTree], Out], lanes: PyTree, size: int) -> Out:
    """Apply `function` to every lane along the leading axis, about `size` at a time.

    A vmapped loop runs as long as its slowest lane, so a chunk bounds time as well as memory.
    Reverse-mode differentiation recomputes each chunk, which keeps it in the same bound. Inside a
    `split_jit` the chunks are shared among the devices.
    """
    return map_batches(jax.vmap(function), lanes, size)


def map_batches(function: Callable[[PyTree], Out], lanes: PyTree, size: int) -> Out:
    """As `map_chunks`, for a function that takes a whole chunk, so that its lanes share work."""
    count, size = _count(lanes), _size_for_devices(function, lanes, size)
    function = jax.checkpoint(function)
    if count <= size:
        return function(lanes)
    run = _sequential if devices.mesh_size() == 1 else _round_robin
    return run(function, lanes, chunk_width(count, size))


def map_shares(function: Callable[[PyTree], Out], lanes: PyTree) -> Out:
    """As `map_batches`, with one chunk for each device. The caller bounds the memory."""
    if devices.mesh_size() == 1 or _count(lanes) == 1:
        return function(lanes)
    return _round_robin(function, lanes, math.ceil(_count(lanes) / devices.mesh_size()))


def map_each(function: Callable[[PyTree], Out], lanes: PyTree) -> Out:
    """As `map_chunks`, for lanes that each fill a CPU's chunk. Give it `lanes_at_once` of them."""

    def batch(chunk: PyTree) -> Out:
        if _count(chunk) > 1:
            return jax.vmap(function)(chunk)
        return jax.tree.map(lambda a: a[None], function(jax.tree.map(lambda a: a[0], chunk)))

    return map_batches(batch, lanes, 1)


def lanes_at_once() -> int:
    """How many lanes keep every device busy in `map_each`."""
    return devices.device_count() * (_WIDEST if devices.on_accelerator() else 1)


def chunk_width(count: int, size: int) -> int:
    """Of the fewest chunks, or a few more if they divide the lanes evenly."""
    fewest = math.ceil(count / size)
    return math.ceil(count / next((n for n in range(fewest, 2 * fewest) if count % n == 0), fewest))


def chunk_starts(count: int, width: int) -> np.ndarray:
    """The last chunk overlaps the one before, since padding would copy every lane."""
    return np.minimum(np.arange(0, count, width), count - width)


def _count(lanes: PyTree) -> int:
    return len(jax.tree.leaves(lanes)[0])


def _chunk_shapes(lanes: PyTree, width: int) -> PyTree:
    return jax.tree.map(lambda a: jax.ShapeDtypeStruct((width, *a.shape[1:]), a.dtype), lanes)


def _size_for_devices(function: Callable[[PyTree], PyTree], lanes: PyTree, size: int) -> int:
    """A CPU's `size`, as wide as suits the devices in use, but with a chunk left for each."""
    share = math.ceil(_count(lanes) / devices.mesh_size())
    if share <= size or not devices.on_accelerator():
        return size
    largest = largest_array(jax.make_jaxpr(function)(_chunk_shapes(lanes, size)))
    return min(share, size * int(np.clip(_MOST_NUMBERS // max(largest, 1), 1, _WIDEST)))


def _sequential(function: Callable[[PyTree], Out], lanes: PyTree, width: int) -> Out:
    """On one device. Neither the lanes nor the results are copied, except for a derivative."""
    count = _count(lanes)
    if count % width == 0:
        chunks = jax.tree.map(lambda a: a.reshape(count // width, width, *a.shape[1:]), lanes)
        results = jax.lax.map(function, chunks)
        return jax.tree.map(lambda a: a.reshape(count, *a.shape[2:]), results)

    def step(results: Out, place: tuple[Array, PyTree]) -> tuple[Out, Out]:
        fresh = function(_chunk_at(lanes, width, *place))
        write = partial(jax.lax.dynamic_update_slice_in_dim, start_index=place[0], axis=0)
        return jax.tree.map(write, results, jax.lax.stop_gradient(fresh)), fresh

    shapes = jax.eval_shape(function, _chunk_shapes(lanes, width))
    blank = jax.tree.map(lambda a: jnp.zeros((count, *a.shape[1:]), a.dtype), shapes)
    places = _places(lanes, width, jnp.asarray(chunk_starts(count, width)))
    results, chunks = jax.lax.scan(step, blank, places)
    return jax.tree.map(lambda a, own: with_derivative_of(a, _joined(own, count)), results, chunks)


def _round_robin(function: Callable[[PyTree], Out], lanes: PyTree, width: int) -> Out:
    """Chunks go to the devices in turn, since slow lanes tend to lie together."""
    count, device_count = _count(lanes), devices.mesh_size()
    starts = chunk_starts(count, width)
    # A device with no chunk left repeats the last: zeros might make a slow or a NaN problem.
    rounds = np.pad(starts, (0, -len(starts) % device_count), "edge").reshape(-1, device_count)

    def own_chunks(device: Array, lanes: PyTree) -> Out:
        places = _places(lanes, width, jnp.asarray(rounds.T)[device])
        return jax.lax.map(lambda place: function(_chunk_at(lanes, width, *place)), places)

    def in_order(array: Array) -> Array:
        return _joined(array.swapaxes(0, 1).reshape(rounds.size, *array.shape[2:]), count)

    return jax.tree.map(in_order, devices.on_each_device(own_chunks, lanes))


def _joined(chunks: Array, count: int) -> Array:
    """The lanes in order, without the overlap or any spare chunk."""
    number, width = chunks.shape[:2]
    rows, end = chunks.reshape(number * width, *chunks.shape[2:]), math.ceil(count / width) * width
    return jnp.concatenate([rows[: end - width], rows[2 * end - width - count : end]])


def _places(lanes: PyTree, width: int, starts: Array) -> tuple[Array, PyTree]:
    """Each chunk's start, and the copy of it that carries its derivatives."""
    rows = starts[:, None] + jnp.arange(width)
    return starts, jax.tree.map(lambda a: jnp.asarray(a)[rows], lanes)


def _chunk_at(lanes: PyTree, width: int, start: Array, copy: PyTree) -> PyTree:
    cut = partial(jax.lax.dynamic_slice_in_dim, start_index=start, slice_size=width)
    return jax.tree.map(with_derivative_of, jax.tree.map(cut, jax.lax.stop_gradient(lanes)), copy)


def redo_where(
    wanted: Bool[Array, " lane"],
    function: Callable[[PyTree], Out],
    lanes: PyTree,
    done: Out,
    size: int,
) -> Out:
    """Replace the entries of `done` by `function` of their lane, in the `wanted` lanes only.

    The cost follows the count of wanted lanes, under `jit` too. It has no derivative.
    """
    batched = jax.vmap(function)
    size = min(_size_for_devices(batched, lanes, size), len(wanted))
    device_count = devices.mesh_size() if len(wanted) > size else 1
    (queue,) = jnp.nonzero(wanted, size=len(wanted))
    count, at_once = wanted.sum(), size * device_count

    def redo_round(number: Array, results: Out) -> Out:
        rows = queue[jnp.minimum(number * at_once + jnp.arange(at_once), count - 1)]
        chosen = jax.tree.map(lambda a: a[rows], lanes)
        fresh = map_shares(batched, chosen) if device_count > 1 else batched(chosen)
        return jax.tree.map(lambda old, new: old.at[rows].set(new), results, fresh)

    return jax.lax.fori_loop(0, (count + at_once - 1) // at_once, redo_round, done)


def select(condition: Array, chosen: Out, other: Out) -> Out:
    """`jnp.where` over two pytrees of one structure."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


@partial(jax.jit, static_argnames="axis")
def take(lanes: Out, row: int | Array, axis: int = 0) -> Out:
    """One lane of every array in a pytree. PyTree axes that `vmap` has added come before `axis`."""
    return jax.tree.map(lambda array: array[(slice(None),) * axis + (row,)], lanes)
