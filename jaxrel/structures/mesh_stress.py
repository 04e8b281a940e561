"""A mesh's stress field, sampled at Gauss points in its volume and on its free faces.

The solver's own points are too few: the stress is raised to a power of 20 or so.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxrel.core.arrays import AnyArray, array_module, is_traced, require, whole_number
from jaxrel.core.errors import InputError, Note
from jaxrel.core.types import ArrayLike
from jaxrel.structures.cells import Cells, Faces, Table, face_table, outer_faces, volume_table
from jaxrel.structures.labels import PartNames, index_parts
from jaxrel.structures.mesh import Mesh
from jaxrel.structures.static_stress import StaticStress, Surface

Stresses = ArrayLike | Mapping[str, ArrayLike]

_POINT_BUDGET = 400_000
_MANY_ELEMENTS = 150_000
_HIGHEST_ORDER = 16


def static_stress_on_mesh(
    mesh: Mesh,
    stress: Stresses,
    *,
    units: str,
    part: PartNames = "model",
    ids: ArrayLike | None = None,
    node_ids: ArrayLike | None = None,
    order: int | None = None,
    notes: Sequence[Note] = (),
) -> StaticStress:
    """Interpolate `stress` by each cell's shape functions. Elements count through `mesh.cells`.

    Args:
        stress: (points, 6) at the mesh's points; or, for each kind of cell, (cells, nodes, 6) at
            each cell's own nodes or (cells, 6) for a constant stress.
        part, ids: one for each element.
        node_ids: (points,). Points with one id are one node, so a face between parts is not free.
        order: Gauss points along each axis of a cell. By default small meshes get more.
    """
    cells = solid_cells(mesh)
    order = gauss_order(order, sum(map(len, cells.values())))
    nodal, notes = _at_nodes(stress, cells, len(mesh.points)), list(notes)
    if any(values.shape[1] == 1 for values in nodal.values()):
        notes.append(ONE_STRESS)
    faces = faces_of(cells, node_ids, part)
    if is_traced(mesh.points, nodal):
        sample, join, points = _sample_traced, jnp.concatenate, mesh.points
        drawn = Mesh(jax.lax.stop_gradient(points), cells)  # type: ignore[arg-type]
    else:
        sample, join, points = _sample, np.concatenate, np.asarray(mesh.points, float)  # type: ignore[assignment]
        drawn = Mesh(mesh.points, cells)

    def sampled(
        order: int,
        rough: StaticStress | None = None,
        mesh: Mesh | None = None,
        notes: Sequence[Note] = (),
    ) -> StaticStress:
        pieces = [
            sample(kind, order, points, nodes, nodal[kind], *faces[kind][:2])
            for kind, nodes in cells.items()
        ]
        inside, volume, outside, area, places = (join(a) for a in zip(*pieces, strict=True))
        owners, face_owners, beyond = element_indices(cells, faces, order)
        surface = Surface(outside, area, face_owners, places, beyond)  # type: ignore[arg-type]
        return StaticStress(
            inside, volume, units=units, part=part, ids=ids, element_index=owners,
            surface=surface, rough=rough, mesh=mesh, notes=notes,
        )  # fmt: skip

    return sampled(order, mesh=drawn, rough=sampled(order - 1) if order > 1 else None, notes=notes)


ONE_STRESS = Note(
    "one-stress-an-element",
    "the result has one stress for a whole element, which misses the peaks within it and at the "
    "surface, so the risk is understated. Write stresses at the nodes, or refine the mesh until "
    "the risk settles.",
)


def solid_cells(mesh: Mesh | None) -> dict[str, np.ndarray]:
    """The mesh's cells, of which there must be some."""
    cells = {} if mesh is None else {k: np.asarray(n) for k, n in mesh.cells.items() if len(n)}
    if not cells:
        raise InputError(
            "there are no solid cells, so no volumes to integrate over. Use a model with a mesh "
            "and stresses at its nodes."
        )
    return cells


def faces_of(cells: Cells, node_ids: ArrayLike | None, part: PartNames) -> dict[str, Faces]:
    """`part` names each element's, as `StaticStress` takes it."""
    if node_ids is not None:
        nodes = np.unique(np.asarray(node_ids), return_inverse=True)[1]
        cells = {kind: nodes[rows] for kind, rows in cells.items()}
    return outer_faces(cells, index_parts(part, sum(map(len, cells.values())))[1])


def gauss_order(order: int | None, elements: int, budget: int = _POINT_BUDGET) -> int:
    """The one given, checked; or as high as a `budget` of points allows."""
    if order is None:
        least = 2 if elements > _MANY_ELEMENTS else 3
        return int(np.clip(np.cbrt(budget / elements), least, 8))
    if (order := whole_number(order, "order", 1)) > _HIGHEST_ORDER:
        raise InputError(f"order must be at most {_HIGHEST_ORDER}; got {order}. Refine the mesh.")
    return order


def element_indices(cells: Cells, faces: Mapping[str, Faces], order: int) -> tuple[np.ndarray, ...]:
    """The element of each point in the volume; and of each on the surface, and the part beyond."""
    starts = np.cumsum([0, *map(len, cells.values())])
    owners = [start + faces[kind].cell for kind, start in zip(cells, starts, strict=False)]
    beyond = [faces[kind].beyond for kind in cells]
    on_faces = (np.repeat(np.concatenate(each), order**2) for each in (owners, beyond))
    return np.repeat(np.arange(starts[-1]), order**3), *on_faces


def _at_nodes(stress: Stresses, cells: Cells, points: int) -> dict[str, AnyArray]:
    def intake(given: object, *shapes: tuple[int, ...]) -> AnyArray:
        values = array_module(given).asarray(given, float)
        if values.shape not in shapes:
            wanted = " or ".join(map(str, shapes))
            raise InputError(f"stress must have the shape {wanted}; got {values.shape}.")
        return values

    if isinstance(stress, Mapping):
        given = {k: intake(stress[k], (*n.shape, 6), (len(n), 6)) for k, n in cells.items()}
    else:
        shared = intake(stress, (points, 6))
        given = {kind: shared[nodes] for kind, nodes in cells.items()}
    for values in given.values():
        require(values, np.isfinite, "stress", "finite")
    return {kind: values.reshape(len(values), -1, 6) for kind, values in given.items()}


def _sample(
    kind: str,
    order: int,
    points: np.ndarray,
    nodes: np.ndarray,
    nodal: AnyArray,
    cell: np.ndarray,
    face: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Written for NumPy and JAX alike, so that reading a file compiles nothing."""
    library = points.__array_namespace__()
    x, nodal = points[nodes], library.broadcast_to(nodal, (*nodes.shape, 6))
    table = volume_table(kind, order)
    on_faces = faces_table(kind, order, face, library)
    area, projection = face_geometry(on_faces, x[cell])
    outside = (projection @ (on_faces.values @ nodal[cell])[..., None])[..., 0]
    return (
        (table.values @ nodal).reshape(-1, 6),
        point_volumes(table, x).ravel(),
        outside.reshape(-1, 3),
        area.ravel(),
        (on_faces.values @ x[cell]).reshape(-1, 3),
    )


@partial(jax.jit, static_argnums=(0, 1))
def _sample_traced(kind: str, order: int, *arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    with jax.default_matmul_precision("highest"):
        return _sample(kind, order, *arrays)


def faces_table(kind: str, order: int, face: np.ndarray, library: ModuleType = np) -> Table:
    """The rule on each of these faces, by their numbers in their cells."""
    weights, values, slopes = face_table(kind, order)
    return Table(weights, library.asarray(values)[face], library.asarray(slopes)[face])


def point_volumes(
    table: Table, x: Float[np.ndarray, "cell node 3"]
) -> Float[np.ndarray, "cell point"]:
    """Solvers differ in which way round a cell's nodes go, so the sign is dropped."""
    library, x = x.__array_namespace__(), x - x[:, :1]
    a, b, c = (table.slopes[:, axis] @ x for axis in range(3))
    return abs((a * library.cross(b, c)).sum(axis=-1)) * table.weights


def face_geometry(
    table: Table, x: Float[np.ndarray, "face node 3"]
) -> tuple[Float[np.ndarray, "face point"], Float[np.ndarray, "face point 3 6"]]:
    """Each point's area, and what turns its stress into 11, 22 and 12 in the face's plane."""
    library, x = x.__array_namespace__(), x - x[:, :1]
    along, across = (table.slopes[:, :, axis] @ x for axis in range(2))

    def unit(vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        square = (vector**2).sum(axis=-1, keepdims=True)
        length = library.sqrt(library.where(square > 0, square, 1.0))
        return vector / length, library.where(square > 0, length, 0.0)[..., 0]

    def between(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        shear = a * library.roll(b, -1, axis=-1) + b * library.roll(a, -1, axis=-1)
        return library.concatenate([a * b, shear], axis=-1)

    (normal, area), first = unit(library.cross(along, across)), unit(along)[0]
    second = library.cross(normal, first)
    rows = [between(first, first), between(second, second), between(first, second)]
    return area * table.weights, library.stack(rows, axis=-2)
