"""The mass of Nastran's shells, bars and point masses, lumped at the grids as it is by default.

Offsets of shells and bars are left out, and a tapered beam gives each end half of its mass. The
generalised masses show whether that will do.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrel.formats.nastran.bulk import CELLS, FLAT_SHELLS, SOLIDS, Bulk, PointMasses
from jaxrel.formats.nastran.coordinates import Frame
from jaxrel.formats.solutions.solution import Lumps, Nodes, find
from jaxrel.structures.cells import cell_type

Rotations = Callable[[np.ndarray], np.ndarray | None]  # at rows of the nodes: (row, mode, 3)

_MASSLESS = ("CELAS1", "CELAS2", "CELAS3", "CELAS4", "CBUSH")
_BY_POSITION = -1  # a CONM2's system, where it gives its centre's place in the basic one


class _Bodies(NamedTuple):
    """Masses that their grids' rotations move. Those are rows of the nodes."""

    rows: np.ndarray
    masses: np.ndarray
    offsets: np.ndarray
    inertias: np.ndarray


def lumps_of(
    bulk: Bulk, nodes: Nodes, frames: dict[int, Frame], rotations: Rotations
) -> tuple[Lumps | None, list[str]]:
    """And the kinds of thing whose mass is not in them."""
    unread = [name for name in bulk.other_counts if name not in (*_MASSLESS, "CONM2")]
    unread += bulk.matrices + bulk.unread_mass
    parts = {name: _of_card(bulk, name, nodes) for name in bulk.cards if name not in SOLIDS}
    if "CONM2" in bulk.other_counts:
        parts["CONM2"] = _of_point_masses(bulk.point_masses, nodes, frames)
    unread += [name for name, part in parts.items() if part is None]
    if not (known := [part for part in parts.values() if part is not None]):
        return None, unread
    rows, masses = (np.concatenate([part[column] for part in known]) for column in (0, 1))
    lumps = Lumps(rows, bulk.mass_scale * masses)
    bodies = [part for part in known if isinstance(part, _Bodies)]
    if nodes.shapes is None or not bodies:
        return lumps, unread
    every = _Bodies(*map(np.concatenate, zip(*bodies, strict=True)))
    if (turns := rotations(every.rows)) is None:
        return lumps, unread
    swing = np.cross(turns, every.offsets[:, None])
    coupling = np.einsum("n,nmx->mx", every.masses, swing)
    gain = np.einsum("n,nmx,nmx->m", every.masses, swing, swing + 2 * nodes.shapes[every.rows])
    gain += np.einsum("nmx,nmx->m", turns @ every.inertias, turns)
    return Lumps(*lumps[:2], bulk.mass_scale * coupling, bulk.mass_scale * gain), unread


def _of_card(bulk: Bulk, name: str, nodes: Nodes) -> Lumps | _Bodies | None:
    """One for each corner."""
    card, count = bulk.cards[name], cell_type(CELLS[name]).corners
    rows = find(card.grids[:, :count], nodes.ids)
    per_size, twisting = bulk.section_masses(name).T
    if (count > 2 and name not in FLAT_SHELLS) or (rows < 0).any() or np.isnan(per_size).any():
        return None
    edges = np.roll(nodes.points[rows], -1, axis=1) - nodes.points[rows]
    sizes = np.linalg.norm(edges, axis=2) / 2 if count == 2 else _areas(edges)
    masses = (per_size[:, None] * sizes).ravel()
    if not twisting.any():
        return Lumps(rows.ravel(), masses)
    inertias = np.einsum("ec,ecx,ecy->ecxy", twisting[:, None] / (4 * sizes), edges, edges)
    return _Bodies(rows.ravel(), masses, np.zeros((rows.size, 3)), inertias.reshape(-1, 3, 3))


def _areas(edges: np.ndarray) -> np.ndarray:
    """The integral of each corner's shape function over a triangle or a flat quadrilateral."""
    triangles = np.linalg.norm(np.cross(edges, np.roll(edges, 1, axis=1)), axis=2) / 2
    if edges.shape[1] == 3:
        return triangles / 3
    return (triangles.sum(axis=1, keepdims=True) / 2 + triangles) / 6


def _of_point_masses(
    given: PointMasses | None, nodes: Nodes, frames: dict[int, Frame]
) -> _Bodies | None:
    if given is None or (rows := find(given.grids, nodes.ids)).min() < 0:
        return None
    points, axes = nodes.points[rows], np.tile(np.eye(3), (len(rows), 1, 1))
    for number in np.unique(given.systems[given.systems != _BY_POSITION]).tolist():
        if number not in frames:
            return None
        own = given.systems == number
        axes[own] = frames[number].directions(points[own])
    offsets = np.einsum("nc,ncx->nx", given.offsets, axes)
    offsets -= points * (given.systems == _BY_POSITION)[:, None]
    # The card gives the products of inertia without their minus sign.
    inertias = given.inertias[:, [[0, 1, 3], [1, 2, 4], [3, 4, 5]]] * (2 * np.eye(3) - 1)
    return _Bodies(rows, given.masses, offsets, axes.swapaxes(1, 2) @ inertias @ axes)
