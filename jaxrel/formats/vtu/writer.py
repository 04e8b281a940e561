"""A mesh and its fields as a VTU file, for ParaView."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from jaxrel.core.types import ArrayLike
from jaxrel.structures.cells import cell_type
from jaxrel.structures.mesh import Mesh


def write_vtu(path: Path, mesh: Mesh, fields: Mapping[str, ArrayLike]) -> None:
    """The locations are the first points. Any more are the corners of the mesh's outlines."""
    import meshio

    mesh, rows = mesh.with_outlines_as_cells()
    cells = [writable_cells(kind, nodes) for kind, nodes in mesh.cells.items()]
    alone = np.ones(len(rows), bool)
    for nodes in mesh.cells.values():
        alone[rows[nodes]] = False
    alone[np.arange(len(rows)) != rows] = False
    if alone.any():
        cells.append(("vertex", np.flatnonzero(alone)[:, None]))
    point_data = {name: np.asarray(values)[rows] for name, values in fields.items()}
    meshio.vtu.write(path, meshio.Mesh(mesh.points, cells, point_data=point_data))


def writable_cells(kind: str, nodes: np.ndarray) -> tuple[str, np.ndarray]:
    """meshio 5.3 cannot build a block of these, so they are drawn by their corners."""
    if kind in ("wedge15", "pyramid13"):
        return cell_type(kind).shape, nodes[:, : cell_type(kind).corners]
    return kind, nodes
