"""The map of a kernel over locations, and over the arguments that broadcast against them."""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxrel.analyses.vibration.stress.axes import filled_like
from jaxrel.core.arrays import common_shape, smallest_float
from jaxrel.core.errors import InputError
from jaxrel.core.runtime.chunks import map_batches, map_chunks, map_shares
from jaxrel.core.runtime.devices import split_jit
from jaxrel.core.types import Tree
from jaxrel.probability.distribution import Distribution

Argument = Array | Distribution | None

# Locations at a time for work on their matrices. A kernel then takes fewer, to stay in the cache.
MATRIX_CHUNK = 1024


def shape_of(argument: Argument) -> tuple[int, ...]:
    if argument is None:
        return ()
    return argument.array_shape if isinstance(argument, Distribution) else argument.shape


def over_locations(
    kernel: Callable[..., Array], chunk: int, stress: PyTree, **arguments: Argument
) -> Array:
    """`kernel(stress._on_axes(), *arguments)` for each entry of their broadcast shape, and NaN for
    one whose input has a NaN, or whose stress is infinite or overflows. Every leaf of `stress` has
    the leading axes `stress.shape`."""
    shape = common_shape(locations=stress.shape, **{n: shape_of(a) for n, a in arguments.items()})
    found = _map_kernel(kernel, chunk, shape, stress, tuple(arguments.values()))
    averaged = any(isinstance(argument, Distribution) for argument in arguments.values())
    return first_order(found) if averaged else found


@partial(split_jit, static_argnums=(0, 1, 2))
def _map_kernel(
    kernel: Callable[..., Array],
    chunk: int,
    shape: tuple[int, ...],
    stress: PyTree,
    arguments: tuple,
) -> Array:
    rows = _in_rows(stress, stress.shape)
    # Many levels at one location share its matrices, which are large beside a level.
    repeats = math.prod(shape) != math.prod(stress.shape)
    numbers = jnp.arange(math.prod(stress.shape)).reshape(stress.shape)
    own = [one_a_row(a, shape) if shape_of(a) else None for a in arguments]
    shared = [
        None if shape_of(a) else a.for_sampling() if isinstance(a, Distribution) else a
        for a in arguments
    ]

    def prepare(source: PyTree) -> tuple[PyTree, Array]:
        here = jax.tree.map(lambda leaf: leaf[source], rows) if repeats else source
        return here._on_axes(), _out_of_range(here)

    def one(lane: tuple) -> Array:
        (prepared, broken), mine = lane
        given = [a if b is None else b for a, b in zip(shared, mine, strict=True)]
        return jnp.where(broken | _has_nan(given), jnp.nan, kernel(prepared, *given))

    def batch(lanes: tuple) -> Array:
        return map_chunks(one, (jax.vmap(prepare)(lanes[0]), lanes[1]), chunk)

    sources = jnp.broadcast_to(numbers, shape).ravel() if repeats else rows
    # Split here, since a few batches of many chunks would leave devices idle.
    in_batches = partial(map_batches, batch, size=MATRIX_CHUNK)
    lanes = sources, own
    results = map_shares(in_batches, lanes) if math.prod(shape) > chunk else in_batches(lanes)
    return results.reshape(shape + results.shape[1:])


def one_a_row(argument: PyTree, shape: tuple[int, ...]) -> PyTree:
    """An array or a distribution, broadcast to `shape` and then flattened."""
    is_law = isinstance(argument, Distribution)
    return _in_rows(argument.spread(shape) if is_law else jnp.broadcast_to(argument, shape), shape)


def _in_rows(tree: Tree, shape: tuple[int, ...]) -> Tree:
    return jax.tree.map(lambda a: a.reshape(math.prod(shape), *a.shape[len(shape) :]), tree)


def _out_of_range(stress: PyTree) -> Array:
    """Whether it has a NaN, or a matrix so large that its trace or deviator may overflow."""
    most = 0.01 / smallest_float()
    return ~jnp.asarray([(jnp.abs(leaf) < most).all() for leaf in jax.tree.leaves(stress)]).all()


def _has_nan(tree: PyTree) -> Array:
    return jnp.asarray([jnp.isnan(leaf).any() for leaf in jax.tree.leaves(tree)]).any()


@jax.custom_jvp
def first_order(value: Array) -> Array:
    """`value`, an integral over levels of stress, which refuses to be differentiated twice.

    Its nodes are held still while the stress's law moves. That is right for a first derivative. But
    a tail can have a kink, at the least stress that a singular covariance allows, and there a
    second derivative has a term which no node sees.
    """
    return value


@first_order.defjvp
def _first_derivative(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return primals[0], _one(*primals) * tangents[0]


@jax.custom_jvp
def _one(value: Array) -> Array:
    return filled_like(value, 1)


@_one.defjvp
def _second_derivative(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    raise InputError(
        "von Mises statistics have first derivatives only, for a random strength and for the "
        "moments under a preload. Take differences of the gradient, or use a fixed strength."
    )
