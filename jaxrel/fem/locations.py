"""Where the response is reported, and its recovery from displacements."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.core.arrays import on_host
from jaxrel.core.errors import InputError
from jaxrel.core.names import known_name
from jaxrel.fem.elements.base import Continuum, Responding
from jaxrel.fem.elements.discrete import Spring
from jaxrel.fem.matrices import Vectors, chunk_size, summed
from jaxrel.fem.numbering import Batch, Labels, Numbers, Topology
from jaxrel.structures.mesh import Mesh, by_kind, positions

Rows = dict[int, Int[np.ndarray, "element place"]]  # for each batch, the location of each place

_KINDS = {"nodes": "node", "elements": "element"}


class Locations(NamedTuple):
    at: str
    kind: str
    rows: Rows
    parts: np.ndarray
    ids: Int[np.ndarray, " location"]
    fibres: Int[np.ndarray, " location"]
    springs: "Locations | None" = None  # those beside solids or shells


class Fields(NamedTuple):
    """Each spring's "force" is at `Locations.springs`, if there are also stresses."""

    stress: Float[Array, "location vector 6"] | None
    responses: dict[str, Float[Array, "spring vector"]]
    displacements: Float[Array, "location vector 3"]
    points: Float[Array, "location 3"]


def locate(topology: Topology, labels: Labels, at: str) -> Locations:
    """The solids and the shells, part by part, with any springs; or the springs alone."""
    at = known_name("stress_at", at, _KINDS)
    elements = {row: batch.element for row, batch in enumerate(topology.batches)}
    stressed: dict[int, Responding] = {
        row: e for row, e in elements.items() if isinstance(e, Continuum)
    }
    springs: dict[int, Responding] = {r: e for r, e in elements.items() if isinstance(e, Spring)}
    if not stressed and not springs:
        raise InputError("the structure has only point masses. Add elements or springs.")
    of_springs = _places(topology, labels, springs, at, "spring") if springs else None
    if of_springs and not stressed:
        return of_springs
    return _places(topology, labels, stressed, at, _KINDS[at])._replace(springs=of_springs)


def _places(
    topology: Topology, labels: Labels, chosen: dict[int, Responding], at: str, kind: str
) -> Locations:
    names, first = np.unique(np.concatenate([labels.parts[row] for row in chosen]), True)
    keys = {}
    for row, element in chosen.items():
        part = first[np.searchsorted(names, labels.parts[row])]
        keys[row] = _keys(element, topology.batches[row], row, part, labels, at)
    table, rows = _distinct(keys)
    parts = names[np.argsort(first)][np.searchsorted(np.sort(first), table[:, 0])]
    return Locations(at, kind, rows, parts, table[:, 1], table[:, 2])


def _keys(
    element: Responding, batch: Batch, row: int, part: np.ndarray, labels: Labels, at: str
) -> Int[np.ndarray, "element place 5"]:
    """Part, id, fibre and two numbers that tell places apart. Those with one key are averaged.

    A shell's are not: across a fold, a step in thickness or a flipped normal, a mean would cancel.
    """
    ids, fibres = labels.ids[row][:, None], np.zeros(1, int)
    owner = row, np.arange(len(ids))[:, None]
    if isinstance(element, Continuum):
        fibres = element.sides(at)
        if at == "nodes":
            ids = np.tile(labels.node_ids[batch.nodes], len(element.fibres))
            owner = (-1, batch.nodes) if element.cell.is_solid else owner
    return np.stack(np.broadcast_arrays(part[:, None], ids, fibres, *owner), axis=2)


def _distinct(keys: dict[int, np.ndarray]) -> tuple[np.ndarray, Rows]:
    every = np.concatenate([key.reshape(-1, 5) for key in keys.values()])
    numbers = positions(every[:, ::-1])
    table = np.empty((numbers.max() + 1, 5), int)
    table[numbers] = every
    pieces = np.split(numbers, np.cumsum([key[..., 0].size for key in keys.values()]))
    rows = {row: n.reshape(keys[row].shape[:2]) for row, n in zip(keys, pieces, strict=False)}
    return table, rows


def mesh_of(topology: Topology, locations: Locations, points: Array) -> Mesh:
    """A shell is drawn as the brick between its fibres. Centres and springs make no cells."""
    cells = []
    for row, rows in locations.rows.items() if locations.kind == "node" else ():
        element = topology.batches[row].element
        assert isinstance(element, Continuum)
        cells.append((element.drawn.name, rows))
    return Mesh(on_host(jax.lax.stop_gradient(points)), by_kind(cells))  # type: ignore[arg-type]


def recover(topology: Topology, locations: Locations, numbers: Numbers, vectors: Vectors) -> Fields:
    """The fields that go with each of `vectors`."""

    def shared(places: Locations | None) -> tuple[Rows, np.ndarray] | None:
        if places is None:
            return None
        sharing = np.bincount(np.concatenate([rows.ravel() for rows in places.rows.values()]))
        return places.rows, 1 / sharing

    both = (None, locations) if locations.kind == "spring" else (locations, locations.springs)
    return _fields(topology, *map(shared, both), numbers, vectors, locations.at)


@partial(jax.jit, static_argnums=5)
def _fields(
    topology: Topology,
    stressed: tuple[Rows, Array] | None,
    springs: tuple[Rows, Array] | None,
    numbers: Numbers,
    vectors: Vectors,
    at: str,
) -> Fields:
    stress, responses = None, {}
    if springs is not None:
        force, moved, points = _recover(topology, *springs, numbers, vectors, at, 1)
        responses["force"] = force[..., 0]
    if stressed is not None:
        stress, moved, points = _recover(topology, *stressed, numbers, vectors, at, 6)
    return Fields(stress, responses, moved, points)


def _recover(
    topology: Topology,
    rows: Rows,
    shares: Array,
    numbers: Numbers,
    vectors: Vectors,
    at: str,
    components: int,
) -> tuple[Array, ...]:
    """At each location: the response, the displacements and the position."""

    def of_element(
        element: Responding, x: Array, properties: Array, dofs: Array, share: Array
    ) -> tuple[Array, ...]:
        moved = vectors[dofs]
        response = element.response(x, properties, at) * share[:, None, None]
        translation = moved.reshape(len(x), element.dofs_per_node, -1)[:, :3]
        return (
            jnp.einsum("qcd,dv->qvc", response, moved),
            jnp.einsum("qn,nav->qva", element.weights(at) * share[:, None], translation),
            element.positions(x, properties, at) * share[:, None],
        )

    count, width = len(shares), vectors.shape[1]
    total = tuple(map(jnp.zeros, [(count, width, components), (count, width, 3), (count, 3)]))
    for row, places in rows.items():
        batch = topology.batches[row]
        lanes = numbers.points[batch.nodes], numbers.properties[row], batch.dofs, shares[places]
        assert isinstance(batch.element, Responding)
        total = summed(partial(of_element, batch.element), total, places, lanes, chunk_size(batch))
    return total
