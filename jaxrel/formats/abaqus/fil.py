"""Static stresses at the integration points of solids, from an ASCII Abaqus .fil file."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np

from jaxrel.core.errors import InputError, Note
from jaxrel.formats.files import damaged
from jaxrel.formats.solutions.limits import CUT_OFF, result_size
from jaxrel.formats.solutions.solution import (
    Nodes,
    Solution,
    Wanted,
    chosen_step,
    partial_note,
    rows_of,
    skipped_note,
)
from jaxrel.formats.tables.cells import to_float
from jaxrel.structures.cells import INTEGRATION_POINTS, SOLID_CELLS, Table, cell_type, volume_table
from jaxrel.structures.mesh import Mesh, by_kind
from jaxrel.structures.mesh_stress import point_volumes
from jaxrel.structures.static_stress import StaticStress

EXPORT = (
    f'Export the .odb with: abaqus python "{Path(__file__).with_name("export_odb.py")}" JOB.odb, '
    "and read the .npz that it writes."
)

_POINT, _STRESS, _ELEMENT, _MORE_NODES, _NODE = 1, 11, 1900, 1990, 1901
_START, _END = 2000, 2001
_STATIC_PROCEDURES = (1, 2)
_ORDER = [0, 1, 2, 3, 5, 4]  # Abaqus writes the shears as 12, 13, 23
_CELLS = {cell.node_count: name for name, cell in SOLID_CELLS.items() if cell.shape != "pyramid"}
_ITEM = "|".join([r"[DE].{22}", r"A.{8}", *(rf"I{width:2d}.{{{width}}}" for width in range(1, 12))])
_ITEMS, _RECORD = re.compile(_ITEM), re.compile(rf"\*((?:{_ITEM})++) *")
_SOLVER_POINTS = Note(
    "solver-points",
    "The stress is known only at the solver's integration points, which miss the peaks at the "
    "surface, so the risk is understated. Export the .odb for nodal stresses, or refine the mesh "
    "until the risk settles.",
)


@dataclass
class _Fil:
    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: dict[int, tuple[str, list[int]]] = field(default_factory=dict)
    # For each static increment: its name, and the stress by element and point.
    increments: list[tuple[str, dict[int, dict[int, list[float]]]]] = field(default_factory=list)


def read_fil(path: Path, wanted: Wanted) -> Solution:
    """Only what the file is of: it gives no modal model, and no stress at a model's locations."""
    fil = _read(path)
    requests = dict.fromkeys(("modes", "static"), f"A .fil serves only read_static. {EXPORT}")
    solution = Solution("Abaqus .fil", requests, nodes=_nodes(fil))
    solution.element_counts = dict(Counter(kind for kind, _ in fil.elements.values()))
    solution.fields = ["stress"] * any(stress for _, stress in fil.increments)
    return solution


def read_fil_static(path: Path, units: str, step: int | None) -> StaticStress:
    fil = _read(path)
    increments = [(name, stress) for name, stress in fil.increments if stress]
    if not increments:
        raise InputError(
            "it holds no static stresses at the integration points of solids. Add *EL FILE with S "
            "to a *STATIC step."
        )
    stress = increments[chosen_step([name for name, _ in increments], step, "static results")][1]
    groups, skipped, silent = dict[tuple[str, int], list[int]](), Counter[str](), 0
    for number, (kind, own) in fil.elements.items():
        cell = _CELLS.get(len(own), "") if kind.startswith("C3D") else ""
        if cell and number not in stress:
            silent += 1
        elif cell and _rule(cell, len(stress[number])) is not None:
            groups.setdefault((cell, len(stress[number])), []).append(number)
        else:
            skipped[kind] += 1
    if not groups or not stress.keys() <= fil.elements.keys():
        raise InputError("its stresses are not those of C3D4, C3D10, C3D8 or C3D20 elements in it.")
    nodes, cells, volumes, values = _nodes(fil), [], [], []
    for (cell, count), numbers in sorted(groups.items()):
        rows = rows_of(np.array([fil.elements[n][1] for n in numbers]), nodes.ids, "node")
        cells.append((cell, rows))
        volume = point_volumes(_rule(cell, count), nodes.points[rows])  # type: ignore[arg-type]
        volumes += list(volume.sum(axis=1, keepdims=True) if count == 1 else volume)
        values += [stress[n][point] for n in numbers for point in range(1, count + 1)]
    fix = "Leave ELSET off *EL FILE to cover the whole model."
    return StaticStress(
        np.array(values)[:, _ORDER],
        np.concatenate(volumes),
        units=units,
        ids=[number for _, numbers in sorted(groups.items()) for number in numbers],
        element_index=np.repeat(np.arange(len(volumes)), list(map(len, volumes))),
        mesh=Mesh(nodes.points, by_kind(cells)),
        notes=[_SOLVER_POINTS, *skipped_note(skipped), *partial_note(silent, "elements", fix)],
    )


@cache
def _rule(cell: str, count: int) -> Table | None:
    """In Abaqus's order of points, in which a brick's first axis runs fastest."""
    if count == 1:
        return volume_table(cell, 2)
    own, rule = cell_type(cell), INTEGRATION_POINTS.get(count)
    if rule is None or rule.cell.shape != own.shape or own.shape == "wedge" or cell == "tetra":
        return None
    points = rule.points[:, ::-1] if own.shape == "hexahedron" else rule.points
    return Table(rule.weights, own.values(points), own.slopes(points))


def _nodes(fil: _Fil) -> Nodes:
    points = [[*point, 0.0][:3] for point in fil.nodes.values()]
    return Nodes(np.array(list(fil.nodes), int), np.array(points, float).reshape(-1, 3))


def _read(path: Path) -> _Fil:
    fil, key, nodes, place, stress = _Fil(), None, [], None, None
    for key, items in _records(path):
        if key == _NODE:
            fil.nodes[int(items[0][3:])] = [_real(item) for item in items[1:4]]
        elif key == _ELEMENT:
            nodes = [int(item[3:]) for item in items[2:]]
            fil.elements[int(items[0][3:])] = (items[1][1:].strip(), nodes)
        elif key == _MORE_NODES:
            nodes += [int(item[3:]) for item in items]
        elif key == _START:
            procedure, step, increment = (int(item[3:]) for item in items[4:7])
            fil.increments.append((f"step {step}, increment {increment}", {}))
            stress = fil.increments[-1][1] if procedure in _STATIC_PROCEDURES else None
        elif key == _POINT:
            element, point, _, position = (int(item[3:]) for item in items[:4])
            place = (element, point) if position == 0 else None
        elif key == _STRESS and stress is not None and place and len(items) == 6:
            stress.setdefault(place[0], {})[place[1]] = [_real(item) for item in items]
    if key != _END:
        raise InputError(CUT_OFF)
    return fil


def _records(path: Path) -> Iterator[tuple[int, list[str]]]:
    """A record is a star, its length, its key and its items, and runs on over lines of 80."""
    result_size(path)
    lines = path.read_bytes().removeprefix(b"\xef\xbb\xbf").splitlines()
    text, position = b"".join(line.ljust(80) for line in lines).decode("latin-1"), 0
    if not text.startswith("*I"):
        raise InputError("this is not an ASCII .fil file. Convert it with: abaqus ascfil job=JOB.")
    while position < len(text):
        record = _RECORD.match(text, position)
        items = _ITEMS.findall(record[1]) if record else []
        if record is None or len(items) < 2 or int(items[0][3:]) != len(items):
            raise damaged(f"in the record on line {position // 80 + 1}")
        yield int(items[1][3:]), items[2:]
        position = record.end()


def _real(item: str) -> float:
    return to_float(item[1:])
