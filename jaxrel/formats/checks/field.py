"""A model's stresses as a field on its solid cells; and bricks that have one stress each: how to
tell them, and how to reach their surfaces."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from jaxrel.structures.cells import HEXAHEDRON, QUAD, cell_type, partners
from jaxrel.structures.mesh import Mesh, positions

# Each face's corners. Faces 2k and 2k + 1 are opposite, with their corners in step.
_FACES = np.array(
    [
        [HEXAHEDRON.nodes.tolist().index(np.insert(at, axis, side).tolist()) for at in QUAD.nodes]
        for axis in (2, 1, 0)
        for side in (-1, 1)
    ]
)
# Each stress in a result has six digits, or seven of the largest where it is an average of ours.
_ROUND_OFF, _OF_THE_LARGEST = 1e-5, 2e-7
_DEEPEST = 16

Bricks = Int[np.ndarray, "brick 8"]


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
        return _averaging(self.node[corners, None], len(self.points)) @ values[self.rows[corners]]

    def extrapolated(self, stress: np.ndarray, parts: Int[np.ndarray, " part"]) -> np.ndarray:
        """`stress`, with that of these parts' bricks carried out to their surfaces."""
        if not len(parts):
            return stress
        corners = self.cells["hexahedron"]
        corners = corners[np.isin(self.part_index[corners[:, 0]], parts)]
        nodal = self.averaged(stress.reshape(len(stress), -1))
        nodal += _to_surfaces(self.points, self.node[corners]) @ nodal
        changed, own = np.array(stress), np.unique(corners)
        changed[self.rows[own]] = nodal[self.node[own]].reshape(-1, *stress.shape[1:])
        return changed


class Stacks(NamedTuple):
    """Runs of bricks from one face of a part to another, each seen from both of its ends."""

    node: Int[np.ndarray, " stack"]  # one of its first face
    layers: Int[np.ndarray, " stack"]
    span: Float[np.ndarray, "stack 3"]
    one_point: Bool[np.ndarray, " stack"]


def stacks_of(
    points: Float[np.ndarray, "node 3"], bricks: Bricks, stress: Float[np.ndarray, "node value"]
) -> Stacks:
    """Those of few layers. Where each brick has one stress, their alternating sum vanishes."""
    faces = bricks[:, _FACES].reshape(-1, 4)
    beyond = partners(faces)
    face = np.flatnonzero(beyond < 0)
    first = node = faces[face, 0]
    total, size = stress[node], np.abs(stress[node])
    found, is_blank = [], not stress.any()  # pure bending leaves nothing at a lone layer's centre
    for layer in range(1, _DEEPEST + 1):
        node = faces[face ^ 1, (faces[face] == node[:, None]).argmax(axis=1)]
        face = beyond[face ^ 1]
        ends = face < 0
        terms = (-1) ** layer * np.where(ends, 1, 2)[:, None] * stress[node]
        total, size = total + terms, size + np.abs(terms)
        span = points[node[ends]] - points[first[ends]]
        noise = _ROUND_OFF * size[ends] + _OF_THE_LARGEST * size[ends].max(axis=1, keepdims=True)
        flat = (np.abs(total[ends]) < noise).all(axis=1) | is_blank
        found.append((first[ends], np.full(ends.sum(), layer), span, flat))
        first, node, face, total, size = (a[~ends] for a in (first, node, face, total, size))
    return Stacks(*map(np.concatenate, zip(*found, strict=True)))


class OnePointParts(NamedTuple):
    thin: Int[np.ndarray, " part"]  # with one or two layers somewhere
    thin_throughout: Int[np.ndarray, " part"]
    deep: Int[np.ndarray, " part"]  # with more somewhere


def one_point_parts(
    stacks: Stacks, points: Float[np.ndarray, "node 3"], part_index: Int[np.ndarray, " node"]
) -> OnePointParts:
    owners, length = part_index[stacks.node], np.linalg.norm(stacks.span, axis=1)

    def mostly(marked: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Any one stack may look so by chance."""
        count = np.bincount(owners, stacks.one_point & marked)
        return np.flatnonzero(2 * count > np.bincount(owners, among))

    deep, thickness = stacks.layers > 2, np.full(part_index.max() + 1, np.inf)
    np.minimum.at(thickness, owners[deep], length[deep])
    # Two bricks across a strip's width can be carried to its edges, and a stout block hardly bends.
    edgewise = (stacks.layers == 2) & (length > thickness[owners])
    thin = ~deep & ~edgewise & (length < np.ptp(points, axis=0).max() / 3)
    return OnePointParts(mostly(thin, thin), mostly(thin, stacks.layers > 0), mostly(deep, deep))


def _averaging(cells: Int[np.ndarray, "cell node"], nodes: int) -> sparse.csr_array:
    """What averages a value for each cell at the nodes."""
    owners = np.repeat(np.arange(len(cells)), cells.shape[1])
    shares = 1 / np.bincount(cells.ravel(), minlength=nodes)[cells.ravel()]
    return sparse.csr_array((shares, (cells.ravel(), owners)), shape=(nodes, len(cells)))


def _to_surfaces(points: Float[np.ndarray, "node 3"], bricks: Bricks) -> sparse.csr_array:
    """What is to be added to averaged stresses, as a matrix on them, to carry each surface node's
    out along the line from the node beneath it."""
    faces = bricks[:, _FACES].reshape(-1, 4)
    outside = np.flatnonzero(partners(faces) < 0)
    pairs = np.stack([faces[outside].ravel(), faces[outside ^ 1].ravel()], axis=1)
    outer, inner = np.unique(pairs, axis=0).T
    belongs = _averaging(bricks, len(points)) @ points[bricks].mean(axis=1)
    edge = points[outer] - points[inner]
    depth, step = (
        (offset * edge).sum(axis=1)
        for offset in (points[outer] - belongs[outer], belongs[outer] - belongs[inner])
    )
    # A single layer has both its nodes' stresses at one place, and so no slope.
    sloped = step > 0.1 * (edge**2).sum(axis=1)
    weights = np.where(sloped, depth / np.where(sloped, step, 1), 0)
    entries = np.append(weights, -weights), (np.tile(outer, 2), np.append(outer, inner))
    return sparse.csr_array(entries, shape=(len(points), len(points)))
