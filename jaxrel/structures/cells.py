"""The solid cells of a mesh: their shape functions, their Gauss rules and their outer faces."""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrel.core.errors import InputError
from jaxrel.structures.fem import interpolation as shapes
from jaxrel.structures.fem.interpolation import Basis, Rule
from jaxrel.structures.mesh import FACE_CORNERS, partners, shape_of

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
