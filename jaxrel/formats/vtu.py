"""A mesh and its fields as a VTU file, for ParaView."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.structures.mesh import Mesh


def write_vtu(path: Path, mesh: Mesh, fields: Mapping[str, Any]) -> None:
    import meshio

    # meshio 5.3 cannot build a block of 15-node wedges, so those are drawn by their corners.
    cells = [
        ("wedge", nodes[:, :6]) if kind == "wedge15" else (kind, nodes)
        for kind, nodes in mesh.cells.items()
    ] or [("vertex", np.arange(len(mesh.points))[:, None])]
    point_data = {name: np.asarray(values) for name, values in fields.items()}
    meshio.vtu.write(path, meshio.Mesh(mesh.points, cells, point_data=point_data))
