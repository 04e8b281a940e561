"""What a solution is told of Nastran's bulk data: the mesh, its motion, mass and materials."""

import numpy as np

from jaxrel.formats.nastran.bulk import LAMINATE, MASSES, SOLIDS, Bulk
from jaxrel.formats.nastran.coordinates import Vectors, in_basic_axes, placed
from jaxrel.formats.nastran.lumps import lumps_of
from jaxrel.formats.nastran.reactions import held_grids, reactions_of
from jaxrel.formats.solutions.limits import check_room
from jaxrel.formats.solutions.solution import Nodes, Solution, find

_TRANSLATIONS, _ROTATIONS = slice(3), slice(3, 6)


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
        held = held_grids(motion if own_axes else None, len(points))
        solution.reactions = reactions_of(bulk, points, frames, forces, held, own_axes)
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

    solution.lumps, solution.other_mass = lumps_of(bulk, solution.nodes, frames, rotations)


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
