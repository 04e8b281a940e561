"""Modes as the fields of VTU or XDMF files. Their frequencies come from a table of modes."""

import re
from pathlib import Path

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.files import damaged
from jaxrel.formats.fingerprints import fingerprint_mesh
from jaxrel.formats.solutions import names
from jaxrel.formats.solutions.child import Arrays, in_child
from jaxrel.formats.solutions.limits import check_room, result_size
from jaxrel.formats.solutions.locations import split_by_part
from jaxrel.formats.solutions.solution import (
    CENTRE,
    Elements,
    ElementStress,
    ModeTable,
    Nodes,
    Solution,
    Wanted,
    chosen_step,
    partial_note,
)
from jaxrel.formats.vtu.arrays import field_arrays
from jaxrel.structures.cells import SOLID_CELLS, cell_type

Fields = dict[str, np.ndarray]  # one mode's, by "point/name" or "cell/name"

_FROM_A_TABLE = "Such a file holds none, but density gives them if it has displacements."
_REQUESTS = {
    "modes": "Export each mode's stress as an array named S or stress.",
    "static": "Export the stress as an array named S or stress.",
    "stress": "Export the stress as an array named S or stress, or as stress_xx to stress_zx.",
    "participation": _FROM_A_TABLE,
    "modal_mass": _FROM_A_TABLE,
}
_PARTS = ("part", "material", "materialid", "block")
_NUMBERED_FILE = re.compile(r"(.*[._-])(\d+)|(.*mode)(\d+)", re.IGNORECASE)
_NUMBERED_ARRAY = re.compile(r"(.+?)(?:[._ -]mode[._ -]?|[._ -])(\d+)", re.IGNORECASE)


def read_field_series(path: Path, wanted: Wanted) -> Solution:
    result_size(path)
    series = {1: path} if wanted.static else _series(path)
    check_room(0, len(series))
    for each in series.values():
        fingerprint_mesh(each)
    arrays = in_child(field_arrays, list(series.values()))
    by_mode = _by_mode(arrays, list(series))
    solution = Solution("XDMF" if path.suffix.lower() != ".vtu" else "VTU", _REQUESTS)
    solution.fields = [str(name) for name in arrays["names"]]
    if wanted.static:
        index = chosen_step([f"field {n}" for n in by_mode], wanted.step, "results")
        by_mode = {1: list(by_mode.values())[index]}
    else:
        chosen_step(["the modes"], wanted.step, "sets of modes")
    solution.modes = ModeTable(np.array(list(by_mode), int))
    points, modes = arrays["points"].astype(float), list(by_mode.values())
    shapes = _every(modes, "point", vector=True)
    solution.nodes = Nodes(np.arange(1, len(points) + 1), points.reshape(len(points), 3), shapes)
    _add_cells(solution, arrays, len(points))
    _add_stresses(solution, modes, wanted.stress_at)
    return solution


def _series(path: Path) -> dict[int, Path]:
    """The VTU files whose names differ from this one only in their last number, by mode."""
    match = _NUMBERED_FILE.fullmatch(path.stem)
    if match is None or path.suffix.lower() != ".vtu":
        return {1: path}
    form = re.compile(re.escape(match[1] or match[3]) + r"(\d+)" + re.escape(path.suffix))
    found = sorted((int(m[1]), p) for p in path.parent.iterdir() if (m := form.fullmatch(p.name)))
    if len(dict(found)) < len(found):
        raise InputError("two files of its series have one number. Remove the stale one.")
    # ParaView counts from 0.
    return {number + (found[0][0] == 0): each for number, each in found}


def _by_mode(arrays: Arrays, numbers: list[int]) -> dict[int, Fields]:
    """A mode is a file, a time step, or in one lone file the number that ends an array's name."""
    frames: list[Fields] = [{} for _ in range(int(arrays["frames"]))]
    for key in [key for key in arrays if key[0].isdigit()]:
        frame, name = key.split("/", 1)
        frames[int(frame)][name] = arrays.pop(key)
    if len(frames) > 1 or any(_field(frames[0], at, False) is not None for at in ("point", "cell")):
        numbers = numbers if len(numbers) == len(frames) else list(range(1, len(frames) + 1))
        return dict(zip(numbers, frames, strict=True))
    by_mode: dict[int, Fields] = {}
    for name, values in frames[0].items():
        if match := _NUMBERED_ARRAY.fullmatch(name):
            by_mode.setdefault(int(match[2]), {})[match[1]] = values
    return {n + (0 in by_mode): by_mode[n] for n in sorted(by_mode)} or {numbers[0]: frames[0]}


def _field(fields: Fields, at: str, vector: bool) -> np.ndarray | None:
    own = {key[len(at) + 1 :]: v for key, v in fields.items() if key.startswith(f"{at}/")}
    stem, width = (names.DISPLACEMENT, 3) if vector else (names.STRESS, 6)
    for name, values in own.items():
        if re.fullmatch(stem, name, re.IGNORECASE) and values.shape[1:] == (width,):
            return values
    scalars = [name for name, values in own.items() if values.shape[1:] == (1,)]
    order = (names.displacement_components if vector else names.stress_components)(scalars)
    return None if order is None else np.hstack([own[scalars[index]] for index in order])


def _every(modes: list[Fields], at: str, vector: bool = False) -> np.ndarray | None:
    found = [values for fields in modes if (values := _field(fields, at, vector)) is not None]
    if found and len(found) < len(modes) and not vector:
        raise InputError("only some of its modes have a stress. Export them all alike.")
    return np.stack(found, axis=1, dtype=float) if len(found) == len(modes) else None


def _add_cells(solution: Solution, arrays: Arrays, points: int) -> None:
    """A flat cell's one stress has no fibres, so its bending may be lost: those are skipped."""
    labels = next((arrays[f"labels/{name}"] for name in _PARTS if f"labels/{name}" in arrays), None)
    first = 0
    for block, kind in enumerate(arrays["kinds"].tolist()):
        nodes = arrays[f"cells/{block}"].astype(int)
        rows, first = np.arange(first, first + len(nodes)), first + len(nodes)
        solution.element_counts[kind] = solution.element_counts.get(kind, 0) + len(nodes)
        if kind not in SOLID_CELLS:
            solution.skipped[kind] = solution.element_counts[kind]
            continue
        if nodes.min() < 0 or nodes.max() >= points or nodes.shape[1] < cell_type(kind).node_count:
            raise damaged(f"a {kind} cell uses a point that is missing")
        parts = np.full(len(rows), "model")
        if labels is not None:
            parts = np.char.add("part ", labels[rows].astype(int).astype(str))
        solution.solids.append(Elements(kind, rows + 1, parts, nodes))
    solution.other_mass = list(solution.skipped)


def _add_stresses(solution: Solution, modes: list[Fields], at: str | None) -> None:
    assert solution.nodes is not None
    if at != "elements" and (stress := _every(modes, "point")) is not None:
        stress = stress.reshape(len(solution.nodes.ids), len(modes), 6)
        solution.stresses += split_by_part(solution.solids, stress)
        lacking = np.isnan(stress).all(axis=(1, 2))
        corners = [g.nodes[:, : cell_type(g.cell).corners] for g in solution.solids]  # type: ignore[index]
        count = sum(int(lacking[nodes].any(axis=1).sum()) for nodes in corners)
        solution.notes += partial_note(count, "cells", "Export the stress at every corner.")
    elif at != "nodes" and (stress := _every(modes, "cell")) is not None:
        solution.kind = "element"
        for group in solution.solids:
            solution.stresses.append(ElementStress(group, stress[group.ids - 1, None], [CENTRE]))
