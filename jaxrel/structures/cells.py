"""The solid cells of a mesh: their shape functions, their Gauss rules and their outer faces."""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrel.core.errors import InputError
from jaxrel.structures.fem import interpolation as shapes
from jaxrel.structures.fem.interpolation import Basis, Rule
from jaxrel.structures.mesh import CORNERS, FACE_CORNERS, partners, shape_of

Cells = Mapping[str, Int[np.ndarray, "cell node"]]

_PRISM = np.array([[x, y, z] for z in (-1.0, 1.0) for x, y in ((0, 0), (1, 0), (0, 1))])
_PRISM_EDGES = [[0, 1], [1, 2], [2, 0], [3, 4], [4, 5], [5, 3], [0, 3], [1, 4], [2, 5]]
_POWERS = shapes.box_powers(2, 3)
_ACROSS, _ALONG = _POWERS[:, :2].sum(axis=1), _POWERS[:, 2]

BASES = {
    "hexahedron": shapes.HEX8,
    "hexahedron20": shapes.HEX20,
    "tetra": Basis(shapes.TET10.nodes[:4], shapes.simplex_powers(1)),
    "tetra10": shapes.TET10,
    "wedge": Basis(_PRISM, _POWERS[(_ACROSS <= 1) & (_ALONG <= 1)]),
    "wedge15": Basis(
        np.vstack([_PRISM, _PRISM[_PRISM_EDGES].mean(axis=1)]),
        _POWERS[(_ACROSS <= 2) & (_ACROSS + _ALONG <= 3)],
    ),
}
# A pyramid is a brick whose top is collapsed.
_COLLAPSED = {
    "pyramid": ("hexahedron", [0, 1, 2, 3, 4, 4, 4, 4]),
    "pyramid13": ("hexahedron20", [0, 1, 2, 3, 4, 4, 4, 4, 5, 6, 7, 8, 4, 4, 4, 4, 9, 10, 11, 12]),
}


def _prism(across: np.ndarray, powers: np.ndarray, levels: int) -> Basis:
    heights = np.polynomial.legendre.leggauss(levels)[0]
    points = [[*place, height] for height in heights for place in across]
    return Basis(np.array(points), np.array([[*p, z] for z in range(levels) for p in powers]))


# By a solver's count of integration points: the kind of cell, and the polynomial through them.
INTEGRATION_POINTS = {
    1: ("hexahedron", Basis(np.zeros((1, 3)), np.zeros((1, 3), int))),
    2: ("wedge", _prism(np.full((1, 2), 1 / 3), np.zeros((1, 2), int), 2)),
    4: ("tetra", Basis(shapes.four_point_rule()[0], shapes.simplex_powers(1))),
    8: ("hexahedron", Basis(shapes.box_rule(2, 3)[0], shapes.box_powers(1, 3))),
    9: ("wedge", _prism(1 / 6 + np.eye(3)[:, 1:] / 2, np.eye(3, dtype=int)[:, 1:], 3)),
    27: ("hexahedron", Basis(shapes.box_rule(3, 3)[0], shapes.box_powers(2, 3))),
}


class Table(NamedTuple):
    """A rule's weights, and the shape functions and their slopes at its points."""

    weights: Float[np.ndarray, " point"]
    values: Float[np.ndarray, "*face point node"]
    slopes: Float[np.ndarray, "*face point axis node"]


def _as_solid(kind: str) -> tuple[str, np.ndarray]:
    """The cell whose shape functions serve, and what spreads this kind's nodes over its own."""
    if kind in _COLLAPSED:
        name, picks = _COLLAPSED[kind]
        return name, np.eye(max(picks) + 1)[picks]
    if kind not in BASES:
        raise InputError(
            f"the mesh has cells of the kind {kind!r}, which have no volume to integrate. These "
            f"kinds have: {', '.join([*BASES, *_COLLAPSED])}."
        )
    return kind, np.eye(len(BASES[kind].nodes))


def _corners(kind: str) -> Int[np.ndarray, "face 4"]:
    return np.array(FACE_CORNERS[shape_of(kind)])


@cache
def edges_of(kind: str) -> Int[np.ndarray, "edge 2"]:
    """The pairs of a cell's nodes that are neighbours along an edge. A midside halves its edge."""
    if shape_of(kind) in ("quad", "triangle"):
        ring = np.arange(count := CORNERS[shape_of(kind)])
        ring = ring if kind in CORNERS else np.column_stack([ring, count + ring]).ravel()
        return np.column_stack([ring, np.roll(ring, 1)])
    name, spread = _as_solid(kind)
    nodes, faces = BASES[name].nodes, _corners(name)
    ends = np.unique(np.sort(np.dstack([faces, np.roll(faces, 1, axis=1)])).reshape(-1, 2), axis=0)
    ends = ends[ends[:, 0] != ends[:, 1]]
    edge, midside = np.nonzero((nodes[ends].mean(axis=1)[:, None] == nodes).all(axis=2))
    if len(edge):
        ends = np.column_stack([ends[edge].ravel(), np.repeat(midside, 2)])
    return spread.argmax(axis=1)[ends]


def cell_rule(kind: str, order: int) -> Rule:
    if kind.startswith("hexahedron"):
        return shapes.box_rule(order, 3)
    if kind.startswith("tetra"):
        return shapes.simplex_rule(order, 3)
    (across, parts), (along, weights) = shapes.simplex_rule(order, 2), shapes.box_rule(order, 1)
    points = np.hstack([np.repeat(across, order, axis=0), np.tile(along, (len(across), 1))])
    return points, np.outer(parts, weights).ravel()


@cache
def volume_table(kind: str, order: int) -> Table:
    """Gauss's rule with `order` points along each of a cell's three axes."""
    name, spread = _as_solid(kind)
    points, weights = cell_rule(name, order)
    return Table(weights, BASES[name].values(points) @ spread, BASES[name].slopes(points) @ spread)


@cache
def face_table(kind: str, order: int) -> Table:
    """Gauss's rule on each face of a cell. The slopes are along the face's own two axes."""
    name, spread = _as_solid(kind)
    basis, (points, weights) = BASES[name], shapes.box_rule(order, 2)
    values, slopes = [], []
    for corners in basis.nodes[_corners(name)]:
        places = shapes.QUAD4.values(points) @ corners
        values.append(basis.values(places) @ spread)
        slopes.append(shapes.QUAD4.slopes(points) @ corners @ basis.slopes(places) @ spread)
    return Table(weights, np.stack(values), np.stack(slopes))


class Faces(NamedTuple):
    """Of one kind of cell: each face's cell, its number there, and the part beyond it or -1."""

    cell: Int[np.ndarray, " face"]
    number: Int[np.ndarray, " face"]
    beyond: Int[np.ndarray, " face"]


def outer_faces(cells: Cells, part_index: Int[np.ndarray, " cell"]) -> dict[str, Faces]:
    """For each kind, every face that no other cell of its own part shares."""
    corners = []
    for kind, nodes in cells.items():
        name, spread = _as_solid(kind)
        corners.append(np.asarray(nodes)[:, spread.argmax(axis=1)[_corners(name)]])
    other = partners(np.concatenate([faces.reshape(-1, 4) for faces in corners]))
    own = np.repeat(part_index, np.concatenate([np.full(*faces.shape[:2]) for faces in corners]))
    beyond, found, start = np.where(other < 0, -1, own[other]), {}, 0
    for kind, faces in zip(cells, corners, strict=True):
        rows = start + np.arange(faces[..., 0].size).reshape(faces.shape[:2])
        outer = beyond[rows] != own[rows]
        found[kind], start = Faces(*np.nonzero(outer), beyond[rows[outer]]), start + rows.size  # type: ignore[call-arg]
    return found
