"""Every element's matrices, and products with them, in bounded memory."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.runtime.chunks import chunk_width, map_chunks
from jaxrel.core.types import Tree
from jaxrel.fem.elements.base import Element, spoiled_unless
from jaxrel.fem.numbering import Batch, Numbers, Topology

Stack = Float[Array, "element dof dof"]
Matrices = list[tuple[Stack, Stack]]  # the stiffness and the mass of each batch
Vectors = Float[Array, "dof vector"]

_CHUNK_NUMBERS = 300_000


def chunk_size(batch: Batch) -> int:
    return _CHUNK_NUMBERS // batch.dofs.shape[1] ** 2


def map_elements(function: Callable[..., Tree], topology: Topology, numbers: Numbers) -> list[Tree]:
    """For each batch, `function(element, coordinates, properties, dofs)` of each element."""

    def of_lane(element: Element, lane: tuple[Array, ...]) -> Tree:
        return function(element, *lane)

    return [
        map_chunks(
            partial(of_lane, batch.element),
            (numbers.points[batch.nodes], properties, batch.dofs),
            chunk_size(batch),
        )
        for batch, properties in zip(topology.batches, numbers.properties, strict=True)
    ]


@jax.jit
def element_matrices(topology: Topology, numbers: Numbers) -> Matrices:
    def of_element(element: Element, x: Array, properties: Array, _: Array) -> tuple[Array, Array]:
        stiffness, mass = element.matrices(x, properties)
        return spoiled_unless(element.admits(properties), stiffness), mass

    return map_elements(of_element, topology, numbers)


def total_mass(topology: Topology, numbers: Numbers) -> Float[Array, "3"]:
    masses = map_elements(lambda element, x, values, _: element.mass(x, values), topology, numbers)
    return sum((mass.sum(axis=0) for mass in masses), jnp.zeros(3))


def summed(
    function: Callable[..., Tree], total: Tree, places: np.ndarray, lanes: tuple, size: int
) -> Tree:
    """`total`, with each element's `function(*lane)` added at its `places`. Going `size` elements
    at a time spares an array with every element's own copy of every term."""
    width = chunk_width(len(places), size)
    picks = np.arange(-(-len(places) // width) * width).reshape(-1, width)
    # Spare lanes repeat the last element, and add to a place that does not exist.
    real, picks = picks < len(places), np.minimum(picks, len(places) - 1)
    targets = jnp.where(real[..., None], places[picks], len(jax.tree.leaves(total)[0]))

    def add(total: Tree, chunk: tuple) -> tuple[Tree, None]:
        terms = jax.checkpoint(jax.vmap(function))(*chunk[1:])
        return jax.tree.map(lambda a, b: a.at[chunk[0]].add(b, mode="drop"), total, terms), None

    return jax.lax.scan(add, total, (targets, *(lane[picks] for lane in lanes)))[0]


def products(
    topology: Topology, numbers: Numbers, strained: Vectors, accelerated: Vectors
) -> tuple[Vectors, Vectors]:
    """`K @ strained` and `M @ accelerated`, with neither matrix assembled."""

    def of_element(
        element: Element, x: Array, properties: Array, dofs: Array
    ) -> tuple[Array, Array]:
        stiffness, mass = element.matrices(x, properties)
        return stiffness @ strained[dofs], mass @ accelerated[dofs]

    total = jnp.zeros_like(strained), jnp.zeros_like(accelerated)
    for batch, properties in zip(topology.batches, numbers.properties, strict=True):
        lanes = numbers.points[batch.nodes], properties, batch.dofs
        of_batch = partial(of_element, batch.element)
        total = summed(of_batch, total, batch.dofs, lanes, chunk_size(batch))
    return total


def mass_times(topology: Topology, numbers: Numbers, vectors: Vectors) -> Vectors:
    return products(topology, numbers, vectors[:, :0], vectors)[1]
