"""Modes and static results from an Ansys .rst file, with a part for each material."""

from collections import Counter
from pathlib import Path

import numpy as np

from jaxrel.core.errors import InputError, Note
from jaxrel.formats.ansys.arrays import MASS, MODAL, SOLIDS, STATIC, rst_arrays
from jaxrel.formats.files import damaged
from jaxrel.formats.solutions.child import Arrays, in_child, need
from jaxrel.formats.solutions.limits import CUT_OFF, result_size
from jaxrel.formats.solutions.solution import (
    PRELOAD_REMEDY,
    Elements,
    ElementStress,
    Lumps,
    ModeTable,
    NodalStress,
    Nodes,
    Properties,
    Solution,
    Wanted,
    chosen_step,
    find,
    partial_note,
    rows_of,
)
from jaxrel.structures.cells import QUAD

_REQUESTS = {
    "modes": "Solve ANTYPE,MODAL, with MXPAND,ALL,,,YES.",
    "static": "Solve ANTYPE,STATIC, with OUTRES,ALL,LAST.",
    "stress": "Add MXPAND,ALL,,,YES and OUTRES,ALL,ALL (in Mechanical, set Stress to Yes under "
    "Output Controls), and solve it again.",
    "participation": "Keep the solver's output beside the .rst, as solve.out or under the same "
    "name with .out: it prints the factors.",
    "modal_mass": "Add MXPAND,ALL,,,YES and OUTRES,VENG,ALL, whose energies give the modal masses.",
}
_SYSTEMS = {
    **{"SI": "m-kg-s", "MKS": "m-kg-s", "MPA": "mm-t-s", "CSG": "cm-g-s", "uMKS": "um-kg-s"},
    **{"U.S. Customary units (feet)": "ft-lbf-s", "U.S. Customary units (inches)": "in-lbf-s"},
}
# Contact, targets, pretension, joints and unsolved mesh: no mass, and no stress to check.
_MASSLESS = (*range(169, 180), 184, 200)
_SURFACES = (153, 154, 156)  # any mass that these add shows in the check of the modal masses
_NO_STIFFNESS = (MASS, 156, 200, 201)  # also line loads, unsolved mesh and follower forces
_NAMES = {
    **{n: f"SOLID{n}" for n in SOLIDS},
    **{n: f"SHELL{n}" for n in (63, 181, 281)},
    **{n: f"BEAM{n}" for n in (4, 44, 188, 189)},
    **{14: "COMBIN14", 21: "MASS21", 180: "LINK180", 182: "PLANE182", 183: "PLANE183"},
    **{190: "SOLSH190", 154: "SURF154", 170: "TARGE170", 174: "CONTA174", 184: "MPC184"},
    **{173: "CONTA173", 175: "CONTA175", 156: "SURF156"},
}
_COPIED = Note(
    "one-stress-an-element",
    "The stresses were copied to the nodes from the integration points (ERESX,NO). That misses "
    "the peaks at surfaces and edges, by much under bending. Solve again with ERESX,DEFA.",
)
_START = (100).to_bytes(4, "little")  # the length of the standard header


def read_rst(path: Path, wanted: Wanted) -> Solution:
    size = result_size(path)
    with path.open("rb") as file:
        if file.read(4) != _START:
            raise InputError("this is not an Ansys result file. Give the run's .rst.")
    if size < 1024:
        raise InputError(CUT_OFF)
    need("ansys.mapdl.reader", "ansys")
    averaged = (wanted.stress_at or ("corners" if wanted.static else "nodes")) == "nodes"
    arrays = in_child(rst_arrays, [path], static=wanted.static, step=wanted.step, averaged=averaged)
    solution = Solution("Ansys", _REQUESTS, modes=_modes(arrays, wanted))
    solution.labelled_units = _SYSTEMS.get(str(arrays["units"]))
    solution.nodes = Nodes(arrays["node_ids"], arrays["points"].astype(float))
    types = {key.split("/")[0]: None for key in arrays if "/" in key}
    groups = {number: _elements(arrays, number) for number in types}
    solution.solids = [g for n, g in groups.items() if int(arrays[f"{n}/routine"]) in SOLIDS]
    _count(solution, arrays, list(groups))
    _add_materials(solution, arrays, groups)
    _add_point_masses(solution, arrays)
    _add_shapes(solution, arrays.get("shapes"), list(groups.values()))
    _add_stresses(solution, arrays, groups)
    solution.other_stiffness = _other_stiffness(solution, arrays)
    solution.reactions = arrays.get("reactions")
    solution.fields = ["displacement"] * ("shapes" in arrays) + ["stress"] * bool(solution.stresses)
    if wanted.preload and path.suffix.lower() == ".rstp":
        solution.lacks.append(
            "an .rstp holds modes about a preloaded state, whose stress is in the base analysis's "
            f".rst. So {PRELOAD_REMEDY}"
        )
    return solution


def _modes(arrays: Arrays, wanted: Wanted) -> ModeTable:
    times, numbers = arrays["times"], arrays["substeps"].astype(int)
    if arrays["analysis"] != (STATIC if wanted.static else MODAL) or not len(times):
        return ModeTable()
    if wanted.static:
        chosen_step([f"time {time:g}" for time in times], wanted.step, "static results")
        return ModeTable(np.ones(1, int))
    chosen_step(["the modes"], wanted.step, "sets of modes")
    if (np.diff(numbers) <= 0).any():
        raise InputError("it holds several load steps of modes. Solve one modal analysis alone.")
    return ModeTable(numbers, times, arrays.get("modal_mass"))


def _elements(arrays: Arrays, number: str) -> Elements:
    routine, given = int(arrays[f"{number}/routine"]), arrays[f"{number}/nodes"]
    cell = SOLIDS.get(routine, QUAD)
    if not given[:, : cell.corners].all():
        raise damaged("an element lacks a corner")
    nodes = np.full(given.shape, -1)
    nodes[given != 0] = rows_of(given[given != 0], arrays["node_ids"], "node")
    materials, index = np.unique(arrays[f"{number}/materials"], return_inverse=True)
    numbers, *_, densities = arrays["properties"].T
    density = np.append(densities, np.nan)[find(materials, numbers)]
    names = np.array([f"MATERIAL {material}" for material in materials])
    return Elements(cell.name, arrays[f"{number}/ids"], names[index], nodes, density[index])


def _name(routine: int) -> str:
    return _NAMES.get(routine, f"of element type {routine}")


def _count(solution: Solution, arrays: Arrays, types: list[str]) -> None:
    every = Counter(arrays["routines"].tolist())
    solution.element_counts = {_name(routine): count for routine, count in every.items()}
    unread = every.copy()
    for number in types:
        unread[int(arrays[f"{number}/routine"])] -= len(arrays[f"{number}/ids"])
    real = [routine for routine in every if routine not in (*_MASSLESS, *_SURFACES)]
    solution.other_mass = [_name(r) for r in real if r not in SOLIDS or unread[r]]
    solution.skipped = {
        "layered " * (r in SOLIDS) + _name(r): unread[r] for r in real if unread[r] and r != MASS
    }


def _add_materials(solution: Solution, arrays: Arrays, groups: dict[str, Elements]) -> None:
    for number, group in groups.items():
        name = _name(int(arrays[f"{number}/routine"]))
        for part in np.unique(group.parts).tolist():
            own = solution.element_types.setdefault(part, set())
            own.add(f"{name} REDUCED" if arrays.get(f"{number}/reduced", False) else name)
    for material, *properties in arrays["properties"].tolist():
        if (part := f"MATERIAL {material:.0f}") in solution.element_types:
            solution.materials[part] = Properties(*properties)


def _add_point_masses(solution: Solution, arrays: Arrays) -> None:
    if "masses" not in arrays or "shapes" not in arrays:
        return
    rows = rows_of(arrays["mass_nodes"], arrays["node_ids"], "node")
    if not np.isnan(arrays["shapes"][rows]).any():
        solution.lumps = Lumps(rows, arrays["masses"])
        solution.other_mass.remove(_name(MASS))


def _other_stiffness(solution: Solution, arrays: Arrays) -> list[str] | None:
    """Only the elements' energies show whether a preload stiffens the modes."""
    routines = np.unique(arrays["routines"]).tolist()
    others = [_name(r) for r in routines if r not in (*SOLIDS, *_NO_STIFFNESS)]
    others += [name for name in solution.skipped if name.startswith("layered SOLID")]
    if any(note.code == "partial-stress" for note in solution.notes):
        others.append("elements without stresses")
    if arrays.get("preloaded", False):
        others.append("stiffening by a preload")
    return others if others or "preloaded" in arrays else None


def _add_shapes(solution: Solution, shapes: np.ndarray | None, groups: list[Elements]) -> None:
    if shapes is None or solution.nodes is None:
        return
    lacking = np.append(np.isnan(shapes).any(axis=(1, 2)), False)
    if not any(lacking[group.nodes].any() for group in groups):
        shapes[lacking[:-1]] = 0
        solution.nodes = solution.nodes._replace(shapes=shapes)


def _add_stresses(solution: Solution, arrays: Arrays, groups: dict[str, Elements]) -> None:
    silent, layered_shells, laminates, averaged = 0, 0, 0, []
    for number, group in groups.items():
        if (stress := arrays.pop(f"{number}/stress", None)) is not None:
            layered = np.isinf(stress).all(axis=(1, 2, 3))
            known = ~(np.isnan(stress).all(axis=(1, 2, 3)) | layered)
            layered_shells += int(layered.sum())
            laminates += int((known & arrays.get(f"{number}/laminated", False)).sum())
            if known.any():
                stress = stress if known.all() else stress[known]
                solution.stresses.append(_at_corners(solution, group.take(known), stress))
        else:
            known = arrays.get(f"{number}/known", np.zeros(len(group.ids), bool))
            averaged.append(group.take(known))
        silent += int((~known).sum())
    if layered_shells:
        solution.skipped["layered shells"] = layered_shells
        silent -= layered_shells
    if "averaged" in arrays:
        solution.stresses[:0] = _by_material(arrays, averaged)
    if solution.stresses:
        fix = "Leave the component off OUTRES to cover the whole model."
        solution.notes += partial_note(silent, "elements", fix) + _laminate_note(laminates)
        solution.notes += [_COPIED] * bool(arrays.get("copied", False))


def _laminate_note(count: int) -> list[Note]:
    message = (
        f"{count:,} shells are laminates that store only their outer faces (KEYOPT(8)=0). They "
        "were read as plain shells of the element's material: their inner plies, which may be "
        "stiffer or weaker, were not checked. Check each ply in Ansys."
    )
    return [Note("inner-plies", message)] if count else []


def _at_corners(solution: Solution, group: Elements, stress: np.ndarray) -> ElementStress:
    if group.cell != "quad":
        return ElementStress(group, stress, range(stress.shape[1]))
    solution.element_axes.add("shell")
    return ElementStress(group, stress, [0, 1, 2, 3] * 2, [-1] * 4 + [1] * 4)


def _by_material(arrays: Arrays, groups: list[Elements]) -> list[NodalStress]:
    materials, ids = arrays["averaged_at"].T
    rows, pieces = rows_of(ids, arrays["node_ids"], "node"), []
    for material in np.unique(materials):
        own = [group.take(group.parts == f"MATERIAL {material}") for group in groups]
        at = slice(*np.searchsorted(materials, [material, material + 1]))
        pieces.append(NodalStress([g for g in own if len(g.ids)], rows[at], arrays["averaged"][at]))
    return pieces
