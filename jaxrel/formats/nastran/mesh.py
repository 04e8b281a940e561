"""What a solution is told of Nastran's bulk data: the mesh, its motion, mass and materials."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrel.formats.nastran.bulk import (
    CELLS,
    FLAT_SHELLS,
    LAMINATE,
    MASSES,
    SOLIDS,
    Bulk,
    Grids,
    PointMasses,
)
from jaxrel.formats.nastran.coordinates import Frame, Vectors, in_basic_axes, placed
from jaxrel.formats.solutions.limits import check_room
from jaxrel.formats.solutions.solution import Lumps, Nodes, Solution, find
from jaxrel.structures.cells import cell_type

_TRANSLATIONS, _ROTATIONS = slice(3), slice(3, 6)

Rotations = Callable[[np.ndarray], np.ndarray | None]  # at rows of the nodes: (row, mode, 3)

_MASSLESS = ("CELAS1", "CELAS2", "CELAS3", "CELAS4", "CBUSH")
_BY_POSITION = -1  # a CONM2's system, where it gives its centre's place in the basic one

# Those whose forces on the structure always balance, and those that `Bulk.springs` describes.
_UNDERSTOOD = (*MASSES, "CSHEAR", "CBEND", "CELAS1", "CELAS2", "CBUSH")


def add_mesh(
    solution: Solution, bulk: Bulk, shapes: Vectors, forces: Vectors, basic: bool | None
) -> None:
    """`shapes` are in the basic axes if `basic`, and else in each grid's own. None says that it is
    not known which. `forces` are those of the SPCs."""
    solution.element_counts = {k: len(card.ids) for k, card in bulk.cards.items()}
    solution.element_counts |= bulk.other_counts
    _add_materials(solution, bulk)
    if (grids := bulk.grids) is None:
        return
    points, frames = placed(grids, bulk.systems)
    if not np.isfinite(points).all():
        return
    modes = len(solution.modes.numbers)
    motion = _gathered(grids.ids, shapes, modes, _TRANSLATIONS)
    if solution.modes.frequencies is not None:
        own_axes = basic is False or not grids.moving_in.any()
        held = _held_grids(motion if own_axes else None, len(points))
        solution.reactions = _reactions_of(bulk, points, frames, forces, held, own_axes)
    if basic is None and grids.moving_in.any():
        motion = None
    if motion is not None and not basic:
        motion = in_basic_axes(motion, grids, points, frames)
    solution.nodes = Nodes(grids.ids, points, motion)
    solids = [name for name in bulk.cards if name in SOLIDS]
    solution.solids = [bulk.elements(name, bulk.cards[name].ids, True) for name in solids]

    def rotations(rows: np.ndarray) -> np.ndarray | None:
        turns = _gathered(grids.ids[rows], shapes, modes, _ROTATIONS)
        if turns is None or basic:
            return turns
        return in_basic_axes(turns, grids.take(rows), points[rows], frames)

    solution.lumps, solution.other_mass = _lumps_of(bulk, solution.nodes, frames, rotations)


def _add_materials(solution: Solution, bulk: Bulk) -> None:
    for name, card in bulk.cards.items():
        examples = card.ids[np.unique(card.properties, return_index=True)[1]]
        plain = examples[bulk.materials_of(name, examples)[1] < LAMINATE]
        for part in bulk.elements(name, plain, False).parts.tolist():
            solution.element_types.setdefault(part, set()).add(name)
    # A density may be a weight's, unless the file would show PARAM,WTMASS.
    scale = bulk.mass_scale if bulk.has_parameters else np.nan
    for number, given in bulk.properties.items():
        if (part := f"MATERIAL {number}") in solution.element_types:
            solution.materials[part] = given._replace(density=scale * given.density)
    others = [name for name in solution.element_counts if name not in (*SOLIDS, *MASSES)]
    others += bulk.matrices + bulk.unread_stiffness
    # Only the case control tells of a DMIG.
    solution.other_stiffness = others if others or (bulk.has_case_control and bulk.cards) else None


def _gathered(ids: np.ndarray, vectors: Vectors, modes: int, columns: slice) -> np.ndarray | None:
    """(grid, mode, 3), if every mode has a row for each of `ids`."""
    check_room(3 * len(ids) * modes, modes)
    motion, found, listed, rows = np.empty((len(ids), modes, 3)), 0, None, np.zeros(0, int)
    for found, (grids, values) in enumerate(vectors(), 1):
        if listed is None or not np.array_equal(grids, listed):
            listed, rows = grids, find(ids, grids)
        if (rows < 0).any():
            return None
        motion[:, found - 1] = values[rows, columns]
    return motion if found == modes > 0 else None


class _Bodies(NamedTuple):
    """Masses that their grids' rotations move. Those are rows of the nodes."""

    rows: np.ndarray
    masses: np.ndarray
    offsets: np.ndarray
    inertias: np.ndarray


def _lumps_of(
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


def _held_grids(shapes: np.ndarray | None, count: int) -> np.ndarray:
    """Whether each grid may be restrained: one of its own components is 0 in every mode."""
    return np.ones(count, bool) if shapes is None else np.count_nonzero(shapes, 1).min(axis=1) == 0


def _reactions_of(
    bulk: Bulk,
    points: np.ndarray,
    frames: dict[int, Frame],
    forces: Vectors,
    held: np.ndarray,
    own_axes: bool,
) -> np.ndarray | None:
    """None unless every `held` grid is listed, since the request may have named only a set.
    `own_axes` says that the forces are known to be in each grid's own axes."""
    grids = bulk.grids
    if grids is None or _may_be_grounded(bulk, grids):
        return None
    sums = []
    for listed, values in forces():
        rows = find(grids.ids, listed)
        if (rows[held] < 0).any() or np.isin(listed, grids.ids).sum() > (rows >= 0).sum():
            return None
        loaded = np.flatnonzero((rows >= 0) & values[rows, :3].any(axis=1))
        if not own_axes and grids.moving_in[loaded].any():
            return None
        some = values[rows[loaded], None, :3].astype(float)
        if (basic := in_basic_axes(some, grids.take(loaded), points[loaded], frames)) is None:
            return None
        sums.append(basic.sum(axis=(0, 1)))
    return np.array(sums) if sums else None


def _may_be_grounded(bulk: Bulk, grids: Grids) -> bool:
    """A spring to the ground, or between unlike components, bears load that no SPC force shows."""
    if bulk.matrices or any(name not in _UNDERSTOOD for name in bulk.other_counts):
        return True
    for springs in bulk.springs:
        rows = find(springs[:, :2], grids.ids)
        if (rows < 0).any() or (springs[:, 2] != springs[:, 3]).any():
            return True
        systems = grids.moving_in[rows[springs[:, 2] != 0]]
        if (systems[:, 0] != systems[:, 1]).any():
            return True
    return False
