"""The outside of each part of a mesh, as pieces that each show their worst location.

A piece has four corners, and repeats some: it is a face, a bar or a dot by how many differ.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrel.structures.cells import cell_type, distinct_corners
from jaxrel.structures.mesh import Mesh

_FINEST = 2**20  # cells of the grid along the model, of which three fit in an integer

Rank = Float[np.ndarray, " location"]  # the worst is the lowest, and none is NaN


class Skin(NamedTuple):
    points: Float[np.ndarray, "point 3"]
    owners: Int[np.ndarray, " point"]  # parts
    corners: Int[np.ndarray, "piece 4"]
    locations: Int[np.ndarray, "piece node"]
    inside: Bool[np.ndarray, " location"]


class Pieces(NamedTuple):
    points: Float[np.ndarray, "point 3"]
    owners: Int[np.ndarray, " point"]
    corners: Int[np.ndarray, "piece 4"]
    rows: Int[np.ndarray, " piece"]  # the location that each shows

    @property
    def is_face(self) -> Bool[np.ndarray, " piece"]:
        return distinct_corners(self.corners)[:, 1] >= 0


def rank_of(beta: np.ndarray, governing: int) -> Rank:
    """No result is worse than any result, and the governing place is the worst of equals."""
    rank = np.nan_to_num(np.asarray(beta, float).clip(-1e300, 1e300), nan=-1e301)
    rank[governing] = -np.inf
    return rank


def skin_of(mesh: Mesh, part_index: np.ndarray) -> Skin:
    """Each part has a whole skin of its own, so that hiding one lays a joint bare."""
    whole, shows = mesh.with_outlines_as_cells()
    points, owners = np.asarray(whole.points, float), part_index[shows]
    apart = points.copy()
    apart[:, 0] += owners * 2 * (np.ptp(points, axis=0).max() or 1.0)
    alone = np.ones(len(part_index), bool)
    for nodes in whole.cells.values():
        alone[shows[nodes]] = False
    corners = np.concatenate(
        [
            Mesh(apart, whole.cells).skin(by_position=True),
            whole.lines()[:, [0, 1, 1, 0]],
            np.repeat(np.flatnonzero(alone)[:, None], 4, axis=1),
        ]
    )
    locations = shows[_with_midside_nodes(whole, corners)]
    inside = np.ones(len(part_index), bool)
    inside[locations] = False
    used, corners = np.unique(corners, return_inverse=True)
    return Skin(points[used], owners[used], corners.reshape(-1, 4), locations, inside)


def _with_midside_nodes(mesh: Mesh, corners: np.ndarray) -> np.ndarray:
    def edge(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.minimum(one, other).astype(np.int64) * len(mesh.points) + np.maximum(one, other)

    outer, edges, middles = np.zeros(len(mesh.points), bool), [], []
    outer[corners] = True
    for kind, nodes in mesh.cells.items():
        cell = cell_type(kind)
        for middle, ends in zip(nodes.T[cell.corners :], cell.edges, strict=False):
            one, other = nodes.T[ends]
            on_skin = outer[one] & outer[other]
            edges.append(edge(one[on_skin], other[on_skin]))
            middles.append(middle[on_skin])
    if not sum(map(len, edges)):
        return corners
    known, where = np.unique(np.concatenate(edges), return_index=True)
    wanted = edge(corners, np.roll(corners, 1, axis=1))
    found = np.searchsorted(known, wanted).clip(max=len(known) - 1)
    nodes = np.where(known[found] == wanted, np.concatenate(middles)[where[found]], corners)
    return np.hstack([corners, nodes])


def pieces_of(skin: Skin, rank: Rank) -> Pieces:
    """Of pieces that lie on each other, as a shell's two fibres do, the worst is kept."""
    pieces = Pieces(skin.points, skin.owners, skin.corners, _worst(skin.locations, rank))
    return _on_grid(pieces, rank, _FINEST)


def thinned(pieces: Pieces, rank: Rank, most: int) -> Pieces:
    """On a coarser grid. What collapses hands its location on, so the worst always stays."""
    cells, fewer = 2 * len(pieces.rows) ** 0.5, pieces
    while len(fewer.rows) > most and cells >= 1:
        fewer = _absorbed(_on_grid(pieces, rank, int(cells)), rank)
        cells *= min(0.9 * (most / len(fewer.rows)) ** 0.5, 0.8)
    return fewer


def _worst(rows: Int[np.ndarray, "piece choice"], rank: Rank) -> Int[np.ndarray, " piece"]:
    return rows[np.arange(len(rows)), rank[rows].argmin(axis=1)]


def _on_grid(pieces: Pieces, rank: Rank, cells: int) -> Pieces:
    """The points of one part in one cell become their mean."""
    offsets = pieces.points - pieces.points.min(axis=0)
    places = np.rint(offsets * (cells / (offsets.max() or 1.0))).astype(np.int64)
    _, cell = np.unique(places @ (cells + 1) ** np.arange(3), return_inverse=True)
    _, first, labels, counts = np.unique(
        pieces.owners.astype(np.int64) * len(cell) + cell, True, True, True
    )
    sums = np.column_stack([np.bincount(labels, axis) for axis in pieces.points.T])
    corners = labels[pieces.corners]
    keys = (distinct_corners(corners) + 1).reshape(-1, 2, 2) @ np.array([len(first) + 1, 1])
    order = np.lexsort([rank[pieces.rows], *keys.T])
    kept = order[np.append(True, np.diff(keys[order], axis=0).any(axis=1))]
    return Pieces(sums / counts[:, None], pieces.owners[first], corners[kept], pieces.rows[kept])


def _absorbed(pieces: Pieces, rank: Rank) -> Pieces:
    """A bar or a dot on the corners of faces goes, and those faces take its location if worse."""
    is_face, covered = pieces.is_face, np.zeros(len(pieces.points), bool)
    covered[pieces.corners[is_face]] = True
    gone = ~is_face & covered[pieces.corners].all(axis=1)
    lost = np.flatnonzero(gone)[np.argsort(rank[pieces.rows[gone]])]
    points, first = np.unique(pieces.corners[lost], return_index=True)
    handed = np.full(len(pieces.points), -1)
    handed[points] = pieces.rows[lost][first // 4]
    corners, own = pieces.corners[~gone], pieces.rows[~gone, None]
    choices = np.hstack([own, np.where(handed[corners] < 0, own, handed[corners])])
    return pieces._replace(corners=corners, rows=_worst(choices, rank))
