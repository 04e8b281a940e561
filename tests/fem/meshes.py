"""Small meshes, and a reader of just enough of a deck."""

import re
from itertools import permutations

import numpy as np

import jaxrel as rel

YOUNG, POISSON, DENSITY = 200e9, 0.3, 7800.0
STEEL = rel.Material(YOUNG, POISSON, DENSITY)

CORNERS = np.array(
    [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
)
BRICK_EDGES = [(0, 1), (1, 2), (2, 3), (3, 0), (4, 5), (5, 6), (6, 7), (7, 4)]
BRICK_EDGES += [(0, 4), (1, 5), (2, 6), (3, 7)]
TETRA_EDGES = [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]


def box(kind, cells, size, jitter=0.0):
    """Points and nodes of a box. `jitter` moves the inner corners, by that share of a cell."""
    origins = np.argwhere(np.ones(cells))
    corners = (origins[:, None, None] + _pieces(kind)).reshape(-1, _pieces(kind).shape[1], 3)
    shifts = np.random.default_rng(1).uniform(-jitter, jitter, (*np.add(cells, 1), 3))
    inner = ((corners > 0) & (corners < cells)).all(axis=2, keepdims=True)
    moved = corners + inner * shifts[tuple(np.moveaxis(corners, 2, 0))]
    edges = {"hex20": BRICK_EDGES, "tet10": TETRA_EDGES}.get(kind)
    if edges:
        corners, moved = (np.hstack([a, a[:, edges].mean(axis=2)]) for a in (corners, moved))
    _, first, nodes = np.unique(corners.reshape(-1, 3), True, True, axis=0)
    return moved.reshape(-1, 3)[first] / cells * size, nodes.reshape(len(corners), -1)


def _pieces(kind):
    if kind != "tet10":
        return CORNERS[None]
    paths = [
        np.vstack([[0, 0, 0], np.cumsum(p, axis=0)]) for p in permutations(np.eye(3, dtype=int))
    ]
    return np.array([p if np.linalg.det(p[1:]) > 0 else p[[0, 2, 1, 3]] for p in paths])


def sheet(across, along):
    """The unit square's points (u, v) and its quadrilaterals."""
    grid = np.argwhere(np.ones((across + 1, along + 1)))
    corners = np.argwhere(np.ones((across, along)))[:, None] + CORNERS[:4, :2]
    return grid / (across, along), corners @ (along + 1, 1)


def cantilever(kind="hex8", cells=(6, 1, 1), size=(0.3, 0.03, 0.02), extra=(), **options):
    points, nodes = box(kind, cells, size)
    blocks = [rel.Elements(kind, nodes, STEEL, **options), *extra]
    return rel.Structure(points, blocks, fixed=points[:, 0] == 0, units="m-kg-s")


def shell(points, nodes, fixed, thickness, material=STEEL):
    block = rel.Elements("shell4", nodes, material, thickness=thickness)
    return rel.Structure(points, block, fixed=fixed, units="m-kg-s")


def sample_deck(path, materials, units, clamped_axis):
    """A deck of C3D20R with nodes numbered from 1, clamped where one coordinate is zero."""
    sections = re.findall(r"^\*(NODE,|ELEMENT,)(.*)\n([^*]*)", path.read_text(), re.MULTILINE)
    tables = [np.array(body.replace(",", " ").split(), float) for _, _, body in sections]
    points = tables[0].reshape(-1, 4)[:, 1:]
    blocks = [
        rel.Elements("hex20", t[:, 1:] - 1, material, part=part, ids=t[:, 0], integration="reduced")
        for t, (part, material) in zip(
            (table.reshape(-1, 21).astype(int) for table in tables[1:]),
            materials.items(),
            strict=True,
        )
    ]
    return rel.Structure(points, blocks, fixed=points[:, clamped_axis] == 0, units=units)


def von_mises(stress):
    normal, shear = np.asarray(stress)[..., :3], np.asarray(stress)[..., 3:]
    differences = normal - np.roll(normal, 1, axis=-1)
    return np.sqrt((differences**2).sum(-1) / 2 + 3 * (shear**2).sum(-1))
