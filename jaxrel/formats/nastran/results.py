"""What the OP2 and the HDF5 readers share: from rows of stresses to a solution."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxrel.core.errors import InputError, Note
from jaxrel.formats.files import damaged
from jaxrel.formats.nastran.bulk import CELLS, LAMINATE, MASSES, SOLIDS, Bulk
from jaxrel.formats.solutions.limits import check_room
from jaxrel.formats.solutions.solution import (
    CENTRE,
    PRELOAD_REMEDY,
    ElementStress,
    Solution,
    Wanted,
    chosen_step,
    partial_note,
    preload_note,
    unread_preload,
)
from jaxrel.structures.cells import cell_type

STATIC, MODAL, NONLINEAR = 1, 2, 10  # the codes of the analyses
REQUESTS = {
    "modes": "Solve SOL 103, with STRESS(PLOT,CORNER)=ALL.",
    "static": "Solve SOL 101, with STRESS(PLOT,CORNER)=ALL and PARAM,POST,-1.",
    "stress": "Add STRESS(PLOT,CORNER)=ALL to the case control, and solve it again.",
    "participation": "Add MEFFMASS(PRINT,ALL)=YES to the case control, and keep the .f06 beside "
    "the result.",
    "modal_mass": "Keep the run's .f06 beside the result: its REAL EIGENVALUES table has the "
    "generalised masses.",
}

_NO_SHEAR = Note(
    "no-shear-stress",
    "Nastran gives a CBAR or a CBEAM only the normal stress at four points of its section. Torsion "
    "and shear were not checked, and a round section can be 1.41 times as stressed between those "
    "points.",
)


class Rows(NamedTuple):
    """One mode's stresses in the elements of one card: (row, place, 6). A bar has a row for each
    of its stations."""

    ids: np.ndarray
    stress: np.ndarray
    corners: list[int]
    fibres: list[int] | None = None
    along: np.ndarray | None = None
    own_axes: bool = True


def solid_rows(ids: np.ndarray, systems: np.ndarray, at_grids: bool, stress: np.ndarray) -> Rows:
    """The centre comes first. What follows it is at the corners, or else at the Gauss points."""
    others = range(stress.shape[1] - 1) if at_grids else [CENTRE] * (stress.shape[1] - 1)
    return Rows(ids, stress, [CENTRE, *others], own_axes=bool(systems.any()))


def shell_rows(ids: np.ndarray, distances: np.ndarray, plane: np.ndarray) -> Rows:
    """`distances` is (element, fibre), and `plane` (element, fibre, place, 3): xx, yy and xy."""
    stress = np.zeros((*plane.shape[:3], 6), plane.dtype)
    stress[..., [0, 1, 3]] = plane
    flipped = distances[:, 0] > distances[:, 1]
    stress[flipped] = stress[flipped, ::-1]
    places = [CENTRE, *range(plane.shape[2] - 1)]
    fibres = [side for side in (-1, 1) for _ in places]
    return Rows(ids, stress.reshape(len(ids), -1, 6), 2 * places, fibres)


def bar_rows(ids: np.ndarray, along: np.ndarray, axial: np.ndarray) -> Rows:
    """`along` is (element, station), NaN where unused, and `axial` (element, station, 4)."""
    used = ~np.isnan(along)
    stress = np.zeros((used.sum(), 4, 6), axial.dtype)
    stress[..., 0] = axial[used]
    return Rows(np.repeat(ids, used.sum(axis=1)), stress, 4 * [CENTRE], along=along[used])


def beam_rows(ids: np.ndarray, grids: np.ndarray, along: np.ndarray, axial: np.ndarray) -> Rows:
    used = (grids != 0) | (along != 0)
    used[:, 0] = True
    return bar_rows(ids, np.where(used, along, np.nan), axial)


def rod_rows(ids: np.ndarray, axial: np.ndarray, torsion: np.ndarray) -> Rows:
    stress = np.zeros((len(ids), 1, 6), axial.dtype)
    stress[:, 0, 0], stress[:, 0, 3] = axial, torsion
    return Rows(ids, stress, [CENTRE])


def chosen_subcase(subcases: Iterable[int], wanted: Wanted) -> int:
    numbers = sorted(set(subcases))
    what = "static subcases" if wanted.static else "subcases with modes"
    return numbers[chosen_step([f"subcase {n}" for n in numbers], wanted.step, what)]


def find_preload(solution: Solution, subcase: int, held: Iterable[tuple[int, int, bool]]) -> None:
    """The static subcase before the modes' own. `held` gives the subcase and the analysis of each
    result in the file, and whether it is a stress."""
    static = {each for each in held if each[1] in (STATIC, NONLINEAR) and each[0] <= subcase}
    if not static or not solution.stresses:
        return
    first, *others = sorted({number for number, _, _ in static})
    if others:
        solution.lacks.append(
            f"the static subcases {', '.join(map(str, [first, *others]))} come before the modes, "
            f"and the file does not say which one STATSUB names. Choose it with step, "
            f"and {PRELOAD_REMEDY}"
        )
    elif (first, STATIC, True) in static:
        solution.preload_step = 1
        solution.notes.append(preload_note(f"subcase {first}"))
    else:
        request = "Solve it as a linear subcase, with the modes' own request for STRESS."
        solution.lacks.append(unread_preload(f"subcase {first}", request))


def add_stresses(
    solution: Solution, bulk: Bulk, tables: Iterable[tuple[str, Iterable[Rows]]], unread: Counter
) -> None:
    """Each table is a card's name and its rows for each mode. `unread` counts other stresses."""
    read: dict[str, np.ndarray] = {}
    for name, by_mode in tables:
        rows = _stacked(name, by_mode, len(solution.modes.numbers))
        if name in bulk.cards:
            # The stress in a laminate's equivalent plate is that of no ply.
            plain = bulk.materials_of(name, rows.ids)[1] < LAMINATE
            if not plain.all():
                rows = rows._replace(ids=rows.ids[plain], stress=rows.stress[plain])
        if len(rows.ids):
            elements = bulk.elements(name, rows.ids, solution.nodes is not None)
            solution.stresses.append(ElementStress(elements, *rows[1:5]))
            read[name] = np.union1d(read.get(name, rows.ids), rows.ids)
            if name not in bulk.cards:
                solution.element_types[name] = {name}
            if rows.own_axes:
                solution.element_axes.add(_family(name))
            solution.notes += _bending_note(name, rows)
    solution.notes += [_NO_SHEAR] * bool(read.keys() & {"CBAR", "CBEAM"})
    if {_family(name) for name in read} == {"bar"}:
        solution.element_axes.clear()  # xx is along a bar, here as everywhere
    _count_unchecked(solution, bulk, read, unread)


def _family(name: str) -> str:
    return "solid" if name in SOLIDS else "bar" if CELLS[name] == "line" else "shell"


def _stacked(name: str, by_mode: Iterable[Rows], modes: int) -> Rows:
    """The first mode's rows, with the stress as (row, place, mode, 6)."""
    first = None
    for mode, rows in enumerate(by_mode):
        if first is None:
            check_room(rows.stress.size * modes, modes)
            shape = (*rows.stress.shape[:2], modes, 6)
            first = rows._replace(stress=np.empty(shape, rows.stress.dtype))
        elif not np.array_equal(rows.ids, first.ids):
            raise InputError(
                f"its modes have stresses for different {name} elements, so it is damaged or they "
                f"were sorted or filtered. {REQUESTS['stress']}"
            )
        first.stress[:, :, mode] = rows.stress
    assert first is not None
    corners = {corner for corner in first.corners if corner != CENTRE}
    if len(corners) not in (0, cell_type(CELLS[name]).corners) or first.ids.min(initial=1) < 1:
        raise damaged(f"the stresses of its {name} elements are not laid out as expected")
    return first


def _bending_note(name: str, rows: Rows) -> list[Note]:
    if rows.along is None:
        return []
    bends = (rows.stress != rows.stress[:, :1]).any(axis=(1, 2, 3))
    straight = np.setdiff1d(rows.ids, rows.ids[bends])
    message = (
        f"{len(straight):,} of the {name} elements, such as {straight[:1].sum()}, have one stress "
        "all over their section. If their property gives no stress recovery points (C1 to F2), "
        "their bending stress is missing."
    )
    return [Note("no-bending-stress", message)] if len(straight) else []


def _count_unchecked(solution: Solution, bulk: Bulk, read: dict, unread: Counter) -> None:
    """The mesh knows of every element, and the stress tables only of those that were asked for."""
    skipped = Counter({k: n for k, n in bulk.other_counts.items() if k not in MASSES})
    silent = 0
    for name, card in bulk.cards.items():
        laminates = int((bulk.materials_of(name, card.ids)[1] >= LAMINATE).sum())
        skipped[f"layered {name}"] = laminates = max(laminates, unread[f"layered {name}"])
        silent += max(len(card.ids) - laminates - len(read.get(name, ())), 0)
    solution.skipped = dict(skipped | unread)
    if silent and solution.other_stiffness == []:
        solution.other_stiffness = ["solids without stresses"]
    if solution.stresses:
        solution.notes += partial_note(silent, "elements", REQUESTS["stress"])
