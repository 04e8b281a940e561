"""`gauss_stress`: the built-in solver's stresses at Gauss points, inside and on the faces."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.core.arrays import AnyArray
from jaxrel.core.boundary import host_check
from jaxrel.core.errors import InputError, Note
from jaxrel.fem.elements.base import Continuum, Element
from jaxrel.fem.matrices import map_elements
from jaxrel.fem.model import Structure
from jaxrel.fem.numbering import Numbers, Topology, take_apart
from jaxrel.fem.static import StaticResult
from jaxrel.structures.mesh import Mesh
from jaxrel.structures.mesh_stress import static_stress_on_mesh
from jaxrel.structures.static_stress import StaticStress


def gauss_stress(
    structure: Structure, solution: StaticResult, *, order: int | None = None
) -> StaticStress:
    """Each element's own stress, unaveraged, and differentiable by geometry, material and load.

    A shell is the brick between its fibres.

    Args:
        solution: what `solve_static` gave for this structure.
        order: Gauss points along each axis of an element. By default small meshes get more.
    """
    topology, labels, numbers = take_apart(structure)
    fits = isinstance(solution, StaticResult) and len(solution.rotations) == len(structure.points)
    if not fits:
        raise InputError("solution must be what solve_static gave for this structure.")
    kinds: dict[str, list[int]] = {}
    for row, batch in enumerate(topology.batches):
        if isinstance(batch.element, Continuum):
            kinds.setdefault(batch.element.drawn.name, []).append(row)
    if not kinds:
        raise InputError("the structure has no solids or shells, so no volume under stress.")
    groups = tuple((kind, tuple(rows)) for kind, rows in kinds.items())
    points, stress = _at_nodes(
        topology, numbers, solution.displacements, solution.rotations, groups
    )
    cells, start = {}, 0
    for kind in kinds:
        count, nodes = stress[kind].shape[:2]
        cells[kind] = start + np.arange(count * nodes).reshape(count, nodes)
        start += count * nodes
    rows = [row for rows in kinds.values() for row in rows]
    return static_stress_on_mesh(
        Mesh(points, cells),
        stress,
        units=structure.units,
        part=np.concatenate([labels.parts[row] for row in rows]),
        ids=np.concatenate([labels.ids[row] for row in rows]),
        node_ids=np.concatenate([_shared_nodes(topology, row).ravel() for row in rows]),
        order=order,
        notes=_symmetry_notes(structure.points, structure.fixed),
    )


@host_check
def _symmetry_notes(points: AnyArray, fixed: AnyArray) -> Iterator[Note]:
    """A whole side that may slide in its plane, but not leave it, is how symmetry is modelled."""
    points, fixed, planes = np.asarray(points), np.asarray(fixed)[:, :3], []
    for axis, along in enumerate(points.T):
        for end in (along.min(), along.max()):
            side = np.abs(along - end) <= (near := 1e-6 * np.ptp(along))
            slides = not np.delete(fixed[side], axis, axis=1).all(axis=0).any()
            if 3 <= side.sum() < len(side) and fixed[side, axis].all() and slides:
                planes.append(f"{'xyz'[axis]} = {end if abs(end) > near else 0:.6g}")
    if planes:
        yield Note(
            "symmetry-model",
            f"The model is held as on a plane of symmetry at {', '.join(planes)}. If it is only a "
            "share of the part, so is its risk: set copies, such as 4 for a quarter.",
        )


def _shared_nodes(topology: Topology, row: int) -> np.ndarray:
    """One number for each node of a solid, and for each fibre at a node of a shell."""
    batch = topology.batches[row]
    assert isinstance(batch.element, Continuum)
    return 3 * np.tile(batch.nodes, len(batch.element.fibres)) + batch.element.sides("nodes")


@jax.jit(static_argnums=4)
def _at_nodes(
    topology: Topology, numbers: Numbers, displacements: Array, rotations: Array, groups: tuple
) -> tuple[Array, dict[str, Array]]:
    """Every element's own copy of its nodes, and its stress there."""
    moved = jnp.hstack([displacements, rotations])[topology.dof_node, topology.dof_axis]

    def of_element(element: Element, x: Array, properties: Array, dofs: Array) -> tuple:
        if not isinstance(element, Continuum):
            return ()
        stress = element.response(x, properties, "nodes") @ moved[dofs]
        return element.positions(x, properties, "nodes"), stress

    found = map_elements(of_element, topology, numbers)
    points = [found[row][0].reshape(-1, 3) for _, rows in groups for row in rows]
    stress = {kind: jnp.concatenate([found[row][1] for row in rows]) for kind, rows in groups}
    return jnp.concatenate(points), stress
