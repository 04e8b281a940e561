"""A model's stresses as a field on its solid cells, whatever the places that a file has them at."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from jaxrel.formats.checks.layers import Bricks, averaging, to_surfaces
from jaxrel.structures.cells import cell_type
from jaxrel.structures.mesh import Mesh, positions


@dataclass(frozen=True)
class SolidField:
    """`rows` is the location whose stress each point has. Each part has points of its own."""

    points: Float[np.ndarray, "point 3"]
    cells: dict[str, Int[np.ndarray, "cell node"]]
    rows: Int[np.ndarray, " point"]
    part_index: Int[np.ndarray, " point"]
    at_centres: bool  # some locations are whole cells, and have no corners' displacements

    @classmethod
    def of(cls, mesh: Mesh, part_index: Int[np.ndarray, " location"]) -> "SolidField":
        whole, rows = mesh.with_outlines_as_cells()
        cells = {k: n for k, n in whole.cells.items() if cell_type(k).is_solid and len(n)}
        at_centres = any(cell_type(kind).is_solid for kind in mesh.outlines)
        return cls(whole.points, cells, rows, part_index[rows], at_centres)

    @property
    def is_chain(self) -> bool:
        """Quadratic bricks end to end, as beams expand to."""
        bricks = self.cells.get("hexahedron20", ())
        return len(self.cells) == 1 and len(self.points) > 12 * len(bricks) > 0

    @cached_property
    def node(self) -> Int[np.ndarray, " point"]:
        """One point that stands for all those of its part at its place, so that cells with
        corners of their own are joined."""
        corners = self.cells["hexahedron"]
        if np.bincount(corners.ravel()).max() > 1:
            return np.arange(len(self.points))
        places = positions(np.column_stack([self.points, self.part_index]))
        return np.unique(places, return_index=True)[1][places]

    @property
    def bricks(self) -> Bricks:
        return self.node[self.cells["hexahedron"]]

    def averaged(self, values: Float[np.ndarray, "location value"]) -> np.ndarray:
        """At the bricks' nodes, as a solver that averages would give them."""
        corners = self.cells["hexahedron"].ravel()
        if (self.node[corners] == corners).all():
            return values[self.rows]
        return averaging(self.node[corners, None], len(self.points)) @ values[self.rows[corners]]

    def extrapolated(self, stress: np.ndarray, parts: Int[np.ndarray, " part"]) -> np.ndarray:
        """`stress`, with that of these parts' bricks carried out to their surfaces."""
        if not len(parts):
            return stress
        corners = self.cells["hexahedron"]
        corners = corners[np.isin(self.part_index[corners[:, 0]], parts)]
        nodal = self.averaged(stress.reshape(len(stress), -1))
        nodal += to_surfaces(self.points, self.node[corners]) @ nodal
        changed, own = np.array(stress), np.unique(corners)
        changed[self.rows[own]] = nodal[self.node[own]].reshape(-1, *stress.shape[1:])
        return changed
