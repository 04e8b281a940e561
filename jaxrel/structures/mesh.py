"""The geometry on which results are drawn."""

from collections import OrderedDict
from collections.abc import Callable, Iterable

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from jaxrel.structures.cells import CellType, cell_type, partners


class Outlines(eqx.Module):
    """Cells of one kind, each of which shows one location all over, as a bar or an element with
    only a centre stress does."""

    rows: Int[np.ndarray, " cell"]
    corners: Float[np.ndarray, "cell corner 3"]


class Mesh(eqx.Module):
    """A point for each location of a model, and cells that list rows of those points.

    Cells go by the name of their `CellType`, such as "hexahedron20", and have its order of nodes.
    """

    points: Float[np.ndarray, "location 3"]
    # Elements count through the kinds in turn, and JAX would sort a plain dict's keys.
    cells: dict[str, Int[np.ndarray, "cell node"]] = eqx.field(converter=OrderedDict)
    outlines: dict[str, Outlines] = eqx.field(default_factory=dict, converter=OrderedDict)

    @property
    def has_cells(self) -> bool:
        return bool(self.cells or self.outlines)

    def has_points(self, points: Float[np.ndarray, "location 3"]) -> bool:
        """Whether these are its own, to the digits that a result file keeps."""
        return np.allclose(points, self.points, rtol=0, atol=1e-4 * np.abs(self.points).max())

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
        faces = self._faces(lambda cell: cell.is_solid)
        alone = partners(positions(np.asarray(self.points))[faces] if by_position else faces) < 0
        return np.concatenate([faces[alone], self._faces(lambda cell: cell.is_flat)])

    def lines(self) -> Int[np.ndarray, "line 2"]:
        """The ends of each bar."""
        ends = [np.asarray(n)[:, :2] for kind, n in self.cells.items() if cell_type(kind).is_line]
        return np.concatenate([np.zeros((0, 2), int), *ends])

    def _faces(self, chosen: Callable[[CellType], bool]) -> Int[np.ndarray, "face 4"]:
        faces = [
            np.asarray(nodes)[:, cell_type(kind).faces].reshape(-1, 4)
            for kind, nodes in self.cells.items()
            if chosen(cell_type(kind))
        ]
        return np.concatenate([np.zeros((0, 4), int), *faces])


def by_kind(pieces: Iterable[tuple[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The arrays of each kind of cell, joined in their order. A kind with no rows is left out."""
    kinds: dict[str, list[np.ndarray]] = {}
    for kind, rows in pieces:
        kinds.setdefault(kind, []).append(rows)
    return {kind: np.concatenate(some) for kind, some in kinds.items() if any(map(len, some))}


def positions(points: Float[np.ndarray, "point axis"]) -> Int[np.ndarray, " point"]:
    """One number for all the points at one place."""
    order = np.lexsort(points.T)
    numbers = np.empty(len(points), int)
    numbers[order] = np.cumsum(np.append(False, np.diff(points[order], axis=0).any(axis=1)))
    return numbers
