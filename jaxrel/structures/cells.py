"""The types of cell: the one statement of their nodes, edges, faces and shape functions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrel.core.errors import InputError, unknown
from jaxrel.structures.interpolation import (
    Basis,
    Points,
    Rule,
    four_point_rule,
    gauss_rule,
    monomial_powers,
    product_rule,
)

Cells = Mapping[str, Int[np.ndarray, "cell node"]]


@dataclass(frozen=True, eq=False, repr=False)
class CellType:
    """A reference cell. Its nodes are its corners and then, if it is quadratic, the middle of each
    edge. That is the order of VTK and of an Abaqus deck.

    Attributes:
        shape: meshio's name for the cell of its corners alone.
        simplices: the dimensions of the simplices whose product it is. A wedge's are (2, 1).
        corner_points: in the reference coordinates.
        faces: their corners, anticlockwise from outside. A triangle repeats its last.
        of_brick: for a collapsed brick, its own node at each of the brick's.
    """

    shape: str
    simplices: tuple[int, ...]
    corner_points: Points
    edges: Int[np.ndarray, "edge 2"]
    faces: Int[np.ndarray, "face 4"]
    quadratic: bool = False
    of_brick: Int[np.ndarray, " node"] | None = None

    def __repr__(self) -> str:
        return self.name

    @property
    def name(self) -> str:
        """meshio's, such as "hexahedron20"."""
        return f"{self.shape}{self.node_count}" if self.quadratic else self.shape

    @property
    def corners(self) -> int:
        return len(self.corner_points)

    @property
    def node_count(self) -> int:
        return self.corners + self.quadratic * len(self.edges)

    @property
    def is_solid(self) -> bool:
        return sum(self.simplices) == 3

    @property
    def is_flat(self) -> bool:
        return sum(self.simplices) == 2

    @property
    def is_line(self) -> bool:
        return sum(self.simplices) == 1

    @cached_property
    def nodes(self) -> Points:
        """In the reference coordinates."""
        return self.with_midsides(self.corner_points[None])[0]

    @property
    def centre(self) -> Points:
        return self.corner_points.mean(axis=0, keepdims=True)

    @property
    def neighbours(self) -> Int[np.ndarray, "pair 2"]:
        """The pairs of nodes that are next to each other along an edge."""
        if not self.quadratic:
            return self.edges
        midsides = np.arange(self.corners, self.node_count)
        return np.column_stack([self.edges.ravel(), np.repeat(midsides, 2)])

    @property
    def uprights_first(self) -> Int[np.ndarray, " node"]:
        """Where each node stands in Nastran's, Exodus's and a .frd's order, in which a solid's
        upright edges come before its top ones."""
        heights = self.nodes[self.corners :, -1] * self.is_solid
        midsides = np.argsort(np.argsort(heights, kind="stable"))
        return np.append(np.arange(self.corners), self.corners + midsides)

    def with_midsides(self, at_corners: np.ndarray) -> np.ndarray:
        """(cell, corner, ...) as (cell, node, ...), with each midside the mean of its ends."""
        if not self.quadratic:
            return at_corners
        first, second = (at_corners[:, ends] for ends in self.edges.T)
        return np.concatenate([at_corners, (first + second) / 2], axis=1)

    def values(self, at: Points) -> Float[np.ndarray, "point node"]:
        """The shape functions."""
        return self._basis.values(at) @ self._merging

    def slopes(self, at: Points) -> Float[np.ndarray, "point axis node"]:
        """The shape functions' derivatives along the reference axes."""
        return self._basis.slopes(at) @ self._merging

    def rule(self, order: int) -> Rule:
        """Gauss's, with `order` points along each axis."""
        return product_rule(*(gauss_rule(order, axes) for axes in self.simplices))

    @property
    def _uncollapsed(self) -> "CellType":
        return self if self.of_brick is None else HEXAHEDRON20 if self.quadratic else HEXAHEDRON

    @cached_property
    def _merging(self) -> Float[np.ndarray, "function node"]:
        return np.eye(self.node_count)[slice(None) if self.of_brick is None else self.of_brick]

    @cached_property
    def _basis(self) -> Basis:
        """Linear or quadratic over each simplex, but quadratic over only one at a time."""
        powers = monomial_powers(1 + self.quadratic, self.simplices)
        degrees = np.add.reduceat(powers, np.cumsum([0, *self.simplices[:-1]]), axis=1)
        return Basis(self._uncollapsed.nodes, powers[(degrees == 2).sum(axis=1) <= 1])


def _cell(
    shape: str, simplices: tuple[int, ...], corners: Points, edges: str, faces: str = ""
) -> CellType:
    def rows(words: str, width: int) -> np.ndarray:
        digits = [[*map(int, word.ljust(width, word[-1]))] for word in words.split()]
        return np.array(digits, int).reshape(-1, width)

    return CellType(shape, simplices, corners, rows(edges, 2), rows(faces, 4))


def _extruded(corners: Points) -> Points:
    return np.column_stack([np.tile(corners, (2, 1)), np.repeat([-1, 1], len(corners))])


_SQUARE, _TRIANGLE = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]]), np.eye(3)[:, 1:]

LINE = _cell("line", (1,), np.array([[-1.0], [1]]), "01")
TRIANGLE = _cell("triangle", (2,), _TRIANGLE, "01 12 20", "012")
QUAD = _cell("quad", (1, 1), _SQUARE, "01 12 23 30", "0123")
TETRA = _cell("tetra", (3,), np.eye(4)[:, 1:], "01 12 20 03 13 23", "021 013 123 203")
WEDGE = _cell(
    "wedge", (2, 1), _extruded(_TRIANGLE), "01 12 20 34 45 53 03 14 25", "021 345 0143 1254 2035"
)
HEXAHEDRON = _cell(
    "hexahedron",
    (1, 1, 1),
    _extruded(_SQUARE),
    "01 12 23 30 45 56 67 74 04 15 26 37",
    "0321 4567 0154 1265 2376 3047",
)
# A brick whose top face, the second, is collapsed to a point.
PYRAMID = replace(
    _cell(
        "pyramid",
        (1, 1, 1),
        np.vstack([HEXAHEDRON.corner_points[:4], [0, 0, 1]]),
        "01 12 23 30 04 14 24 34",
        "0321 4 014 124 234 304",
    ),
    of_brick=np.array([0, 1, 2, 3, 4, 4, 4, 4]),
)
LINE3, TRIANGLE6, QUAD8, TETRA10, WEDGE15, HEXAHEDRON20 = (
    replace(cell, quadratic=True) for cell in (LINE, TRIANGLE, QUAD, TETRA, WEDGE, HEXAHEDRON)
)
PYRAMID13 = replace(
    PYRAMID,
    quadratic=True,
    of_brick=np.array([0, 1, 2, 3, 4, 4, 4, 4, 5, 6, 7, 8, 4, 4, 4, 4, 9, 10, 11, 12]),
)

CELL_TYPES = {
    cell.name: cell
    for cell in (
        *(HEXAHEDRON, HEXAHEDRON20, TETRA, TETRA10, WEDGE, WEDGE15, PYRAMID, PYRAMID13),
        *(QUAD, QUAD8, TRIANGLE, TRIANGLE6, LINE, LINE3),
    )
}
SOLID_CELLS = {name: cell for name, cell in CELL_TYPES.items() if cell.is_solid}


@cache
def cell_type(name: str) -> CellType:
    """By meshio's name. A cell with yet more nodes, such as "quad9", begins with a known one's."""
    shape = name.rstrip("0123456789")
    count = int(name.removeprefix(shape) or 0)
    alike = [cell for cell in CELL_TYPES.values() if cell.shape == shape]
    if not alike:
        raise unknown("kind of cell", name, CELL_TYPES)
    return alike[count >= alike[1].node_count]


class IntegrationPoints(NamedTuple):
    """Where a solver samples a solid, and the polynomial through its values there."""

    cell: CellType
    weights: Float[np.ndarray, " point"]
    through: Basis

    @property
    def points(self) -> Points:
        return self.through.nodes


def _sampled(cell: CellType, rule: Rule, powers: np.ndarray) -> IntegrationPoints:
    return IntegrationPoints(cell, rule[1], Basis(rule[0], powers))


def _of_brick(order: int) -> IntegrationPoints:
    return _sampled(HEXAHEDRON, HEXAHEDRON.rule(order), monomial_powers(order - 1, (1, 1, 1)))


def _of_wedge(across: Points, levels: int) -> IntegrationPoints:
    """Level by level."""
    points, weights = product_rule(
        LINE.rule(levels), (across, np.full(len(across), 0.5 / len(across)))
    )
    powers = monomial_powers(levels - 1, (2, 1))
    powers = powers[powers[:, :2].sum(axis=1) <= (len(across) > 1)]
    return _sampled(WEDGE, (np.roll(points, -1, axis=1), weights), powers)


# By their count.
INTEGRATION_POINTS = {
    1: _of_brick(1),
    2: _of_wedge(TRIANGLE.centre, 2),
    4: _sampled(TETRA, four_point_rule(), monomial_powers(1, (3,))),
    8: _of_brick(2),
    9: _of_wedge(1 / 6 + _TRIANGLE / 2, 3),
    27: _of_brick(3),
}


class Table(NamedTuple):
    """A rule's weights, and the shape functions and their slopes at its points."""

    weights: Float[np.ndarray, " point"]
    values: Float[np.ndarray, "*face point node"]
    slopes: Float[np.ndarray, "*face point axis node"]


def _solid(kind: str) -> CellType:
    if kind not in SOLID_CELLS:
        raise InputError(
            f"the mesh has cells of the kind {kind!r}, which have no volume to integrate. These "
            f"kinds have: {', '.join(SOLID_CELLS)}."
        )
    return SOLID_CELLS[kind]


@cache
def volume_table(kind: str, order: int) -> Table:
    """Gauss's rule with `order` points along each of a solid's three axes."""
    cell = _solid(kind)
    points, weights = cell.rule(order)
    return Table(weights, cell.values(points), cell.slopes(points))


@cache
def face_table(kind: str, order: int) -> Table:
    """Gauss's rule on each face of a solid. The slopes are along the face's own two axes."""
    cell, (points, weights) = _solid(kind), QUAD.rule(order)
    values, slopes = [], []
    for corners in cell._uncollapsed.nodes[cell._uncollapsed.faces]:
        places = QUAD.values(points) @ corners
        values.append(cell.values(places))
        slopes.append(QUAD.slopes(points) @ corners @ cell.slopes(places))
    return Table(weights, np.stack(values), np.stack(slopes))


class Faces(NamedTuple):
    """Of one kind of cell: each face's cell, its number there, and the part beyond it or -1."""

    cell: Int[np.ndarray, " face"]
    number: Int[np.ndarray, " face"]
    beyond: Int[np.ndarray, " face"]


def outer_faces(cells: Cells, part_index: Int[np.ndarray, " cell"]) -> dict[str, Faces]:
    """For each kind, every face that no other cell of its own part shares."""
    corners = [np.asarray(nodes)[:, _solid(kind).faces] for kind, nodes in cells.items()]
    other = partners(np.concatenate([faces.reshape(-1, 4) for faces in corners]))
    own = np.repeat(part_index, np.concatenate([np.full(*faces.shape[:2]) for faces in corners]))
    beyond, found, start = np.where(other < 0, -1, own[other]), {}, 0
    for kind, faces in zip(cells, corners, strict=True):
        rows = start + np.arange(faces[..., 0].size).reshape(faces.shape[:2])
        cell, number = np.nonzero(outer := beyond[rows] != own[rows])
        found[kind], start = Faces(cell, number, beyond[rows[outer]]), start + rows.size
    return found


def distinct_corners(faces: Int[np.ndarray, "face 4"]) -> Int[np.ndarray, "face 4"]:
    """Each face's corners in rising order, after a -1 for each repeat."""
    keys = np.sort(faces, axis=1)
    keys[:, 1:][keys[:, 1:] == keys[:, :-1]] = -1
    keys.sort(axis=1)
    return keys


def partners(faces: Int[np.ndarray, "face 4"]) -> Int[np.ndarray, " face"]:
    """Another face with the same corners, or -1. Those of a collapsed cell that are only lines are
    no faces, and are their own partners."""
    keys = distinct_corners(faces)
    order = np.lexsort(keys.T)
    pairs = np.flatnonzero(~np.diff(keys[order], axis=0).any(axis=1))
    found = np.full(len(keys), -1)
    found[order[pairs]], found[order[pairs + 1]] = order[pairs + 1], order[pairs]
    return np.where(keys[:, 1] >= 0, found, np.arange(len(keys)))
