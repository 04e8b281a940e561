"""The geometry on which results are drawn."""

from collections import OrderedDict

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

FACE_CORNERS = {
    "hexahedron": [
        (0, 3, 2, 1),
        (4, 5, 6, 7),
        (0, 1, 5, 4),
        (1, 2, 6, 5),
        (2, 3, 7, 6),
        (3, 0, 4, 7),
    ],
    "wedge": [(0, 2, 1, 1), (3, 4, 5, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "pyramid": [(0, 3, 2, 1), (0, 1, 4, 4), (1, 2, 4, 4), (2, 3, 4, 4), (3, 0, 4, 4)],
    "tetra": [(0, 2, 1, 1), (0, 1, 3, 3), (1, 2, 3, 3), (2, 0, 3, 3)],
    "quad": [(0, 1, 2, 3)],
    "triangle": [(0, 1, 2, 2)],
}
SOLID_SHAPES = ("hexahedron", "wedge", "pyramid", "tetra")
CORNERS = {
    **{"hexahedron": 8, "wedge": 6, "pyramid": 5, "tetra": 4},
    **{"quad": 4, "triangle": 3, "line": 2},
}


def shape_of(cell: str) -> str:
    """ "hexahedron" for "hexahedron20"."""
    return cell.rstrip("0123456789")


class Outlines(eqx.Module):
    """Cells of one kind, each of which shows one location all over, as a bar or an element with
    only a centre stress does."""

    rows: Int[np.ndarray, " cell"]
    corners: Float[np.ndarray, "cell corner 3"]


class Mesh(eqx.Module):
    """A point for each location of a model, and cells that list rows of those points.

    Cells have meshio's names, such as "hexahedron20", with nodes in the order of an Abaqus deck.
    """

    points: Float[np.ndarray, "location 3"]
    # Elements count through the kinds in turn, and JAX would sort a plain dict's keys.
    cells: dict[str, Int[np.ndarray, "cell node"]] = eqx.field(converter=OrderedDict)
    outlines: dict[str, Outlines] = eqx.field(default_factory=dict, converter=OrderedDict)

    @property
    def has_cells(self) -> bool:
        return bool(self.cells or self.outlines)

    def with_outlines_as_cells(self) -> tuple["Mesh", Int[np.ndarray, " point"]]:
        """A mesh with more points, and the location whose value each point shows."""
        points, rows = [np.asarray(self.points)], [np.arange(len(self.points))]
        cells = {kind: np.asarray(nodes) for kind, nodes in self.cells.items()}
        for kind, outlines in self.outlines.items():
            count, corners = outlines.corners.shape[:2]
            added = sum(map(len, rows)) + np.arange(count * corners).reshape(count, corners)
            cells[kind] = np.concatenate([cells[kind], added]) if kind in cells else added
            points.append(np.reshape(outlines.corners, (-1, 3)))
            rows.append(np.repeat(outlines.rows, corners))
        return Mesh(np.concatenate(points), cells), np.concatenate(rows)

    def skin(self, by_position: bool = False) -> Int[np.ndarray, "face 4"]:
        """The corners of each shell, and of each face that belongs to one solid only. A triangle
        repeats its last. `by_position` joins solids that each have points of their own."""
        faces = self._faces(SOLID_SHAPES)
        alone = partners(positions(np.asarray(self.points))[faces] if by_position else faces) < 0
        return np.concatenate([faces[alone], self._faces(("quad", "triangle"))])

    def lines(self) -> Int[np.ndarray, "line 2"]:
        """The ends of each bar."""
        ends = [np.asarray(n)[:, :2] for kind, n in self.cells.items() if shape_of(kind) == "line"]
        return np.concatenate([np.zeros((0, 2), int), *ends])

    def _faces(self, shapes: tuple[str, ...]) -> Int[np.ndarray, "face 4"]:
        faces = [
            np.asarray(nodes)[:, FACE_CORNERS[shape_of(kind)]].reshape(-1, 4)
            for kind, nodes in self.cells.items()
            if shape_of(kind) in shapes
        ]
        return np.concatenate([np.zeros((0, 4), int), *faces])


def partners(faces: Int[np.ndarray, "face 4"]) -> Int[np.ndarray, " face"]:
    """Another face with the same corners, or -1. Those of a collapsed cell that are only lines are
    no faces, and are their own partners."""
    keys = np.sort(faces, axis=1)
    keys[:, 1:][keys[:, 1:] == keys[:, :-1]] = -1
    keys.sort(axis=1)
    order = np.lexsort(keys.T)
    pairs = np.flatnonzero(~np.diff(keys[order], axis=0).any(axis=1))
    found = np.full(len(keys), -1)
    found[order[pairs]], found[order[pairs + 1]] = order[pairs + 1], order[pairs]
    return np.where(keys[:, 1] >= 0, found, np.arange(len(keys)))


def positions(points: Float[np.ndarray, "point axis"]) -> Int[np.ndarray, " point"]:
    """One number for all the points at one place."""
    order = np.lexsort(points.T)
    numbers = np.empty(len(points), int)
    numbers[order] = np.cumsum(np.append(False, np.diff(points[order], axis=0).any(axis=1)))
    return numbers
