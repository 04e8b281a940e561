"""jaxrel's own form of a model: an .npz of the plain arrays that docs/solvers/neutral.md lists."""

import math
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from jaxrel.core.arrays import aligned_empty
from jaxrel.core.errors import InputError, Note, located, unknown
from jaxrel.formats.files import damaged
from jaxrel.formats.solutions.child import Arrays
from jaxrel.formats.solutions.factors import refuse_excess
from jaxrel.formats.solutions.limits import check_room, result_size
from jaxrel.formats.solutions.mode_table import KEYS, mode_table_from
from jaxrel.formats.solutions.solution import (
    Locations,
    ModeTable,
    Properties,
    Solution,
    Wanted,
    chosen_step,
)
from jaxrel.structures.cells import cell_type
from jaxrel.structures.influence import Influence
from jaxrel.structures.labels import LocationSet
from jaxrel.structures.mesh import Mesh, Outlines
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.model_check import ModelCheck, Outcome, Stiffness

VERSION = 1

_PLAIN = (
    *("jaxrel_model", "units", "static", "kind", "complete", "grounded", "element_axes", *KEYS),
    *("stress", "shapes", "preload", "ids", "fibres", "parts", "part_index", "points", "notes"),
    *("materials", "element_types", "other_stiffness", "reactions"),
)
_GROUPS = (
    *("responses", "locations", "cells", "outline_rows", "outline_corners"),
    *("supports", "loads", "check"),
)
_OF_LOCATIONS = ("ids", "parts", "part_index", "kind")
_OF_AN_INFLUENCE = ("modal", "stress", "displacements")
_REQUESTS = {
    "modes": "Export a frequency step.",
    "static": "Export a static step.",
    "stress": "Add the array stress.",
    "participation": "Add the array participation.",
    "modal_mass": "Add the array modal_mass, which is 1 for mass-normalised modes.",
}
_HEADERS = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
}
_MOST_COMPRESSION = 1100  # deflate cannot pass 1,032
_BYTES_AT_ONCE = 2**18


def write_neutral(path: Path, model: ModalModel) -> None:
    arrays = {name: np.asarray(value) for name, value in _arrays(model) if value is not None}
    with path.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def _arrays(model: ModalModel) -> Iterator[tuple[str, object]]:
    # The rigid-body modes are gone already, so no low mode may be taken for one again.
    yield from {"jaxrel_model": VERSION, "modal_mass": 1.0, "grounded": True}.items()
    for name in (*KEYS, "stress", "shapes", "preload", "ids", "fibres", "parts", "part_index"):
        if name != "modal_mass":
            yield name, getattr(model, name)
    yield from {"units": model.units, "kind": model.kind, "complete": model.complete}.items()
    yield "notes", np.array([(note.code, note.message) for note in model.notes], str).reshape(-1, 2)
    yield from ((f"responses/{name}", values) for name, values in model.responses.items())
    for name, places in model.response_locations.items():
        yield from ((f"locations/{name}/{key}", values) for key, values in vars(places).items())
    yield from _check_arrays(model.check or ModelCheck())
    for group in ("supports", "loads"):
        for number, (name, influence) in enumerate(getattr(model, group).items()):
            own = {"name": name} | {key: getattr(influence, key) for key in _OF_AN_INFLUENCE}
            own |= {f"responses/{key}": values for key, values in influence.responses.items()}
            yield from ((f"{group}/{number}/{key}", values) for key, values in own.items())
    if model.mesh is not None:
        yield "points", model.mesh.points
        yield from ((f"cells/{kind}", nodes) for kind, nodes in model.mesh.cells.items())
        for kind, outlines in model.mesh.outlines.items():
            yield f"outline_rows/{kind}", outlines.rows
            yield f"outline_corners/{kind}", outlines.corners


def _check_arrays(check: ModelCheck) -> Iterator[tuple[str, object]]:
    yield "check/outcomes", np.array(check.outcomes, str).reshape(-1, 3)
    yield "check/parts", np.array([each.part for each in check.stiffnesses], str)
    yield "check/moduli", np.array([each[1:] for each in check.stiffnesses], float).reshape(-1, 2)
    yield "check/extrapolated", np.array(check.extrapolated, str)
    yield "check/held_axes", np.array([*check.held_axes], str)


def _stored_check(arrays: Arrays) -> ModelCheck | None:
    """None for a model that was saved with no check, as one made from arrays is."""
    outcomes, parts, moduli, extrapolated = (
        arrays[name].tolist() for name in ("outcomes", "parts", "moduli", "extrapolated")
    )
    stiffnesses = tuple(Stiffness(part, *row) for part, row in zip(parts, moduli, strict=True))
    held = "".join(axis for axis in "xyz" if axis in arrays.get("held_axes", ()))
    check = ModelCheck(
        tuple(Outcome(*row) for row in outcomes), stiffnesses, tuple(extrapolated), held
    )
    return check if outcomes or held else None


def read_neutral(path: Path, wanted: Wanted) -> Solution:
    arrays = _load(path)
    _check_names(arrays)
    for name in ("stress", "preload"):  # the check may change them in place
        if name in arrays and arrays[name].dtype.kind in "iu":
            arrays[name] = arrays[name].astype(float)
    solution = Solution("jaxrel model", _REQUESTS, str(arrays.get("kind", "node")))
    solution.units = str(arrays["units"]) if "units" in arrays else None
    solution.fields = [name for name in ("stress", "shapes") if name in arrays]
    solution.notes = [Note(*row) for row in arrays.get("notes", np.zeros((0, 2))).tolist()]
    solution.element_axes = {"solid"} if arrays.get("element_axes", False) else set()
    responses, apart = _group(arrays, "responses"), _response_locations(_group(arrays, "locations"))
    solution.extras = {
        **{name: bool(arrays[name]) for name in ("complete", "grounded") if name in arrays},
        **{name: _influences(_group(arrays, name)) for name in ("supports", "loads")},
        "responses": responses,
        "response_locations": apart,
        "preload": arrays.get("preload"),
    }
    if stored := _group(arrays, "check"):
        solution.extras["check"] = _stored_check(stored)
    first = arrays.get("stress", next((v for k, v in responses.items() if k not in apart), None))
    if first is None or first.ndim < 2 or ("stress" in arrays and first.shape[2:] != (6,)):
        raise InputError("it needs the array stress, of the shape (locations, modes, 6).")
    chosen_step(["the only one"], wanted.step, "results")
    locations = _locations(arrays, len(first))
    _add_for_the_check(solution, arrays, first.shape[1])
    solution.element_counts = {kind: len(rows) for kind, rows in _group(arrays, "cells").items()}
    if bool(arrays.get("static", False)) == wanted.static:
        numbers = np.arange(1, first.shape[1] + 1)
        columns = {name: arrays[name] for name in KEYS if name in arrays}
        solution.modes = ModeTable(numbers) if wanted.static else mode_table_from(columns, numbers)
        solution.stresses = [locations]
        if not arrays.get("grounded", False):  # a saved model comes back as it was
            refuse_excess(solution.modes)
    return solution


def _add_for_the_check(solution: Solution, arrays: Arrays, modes: int) -> None:
    parts = arrays.get("parts", np.array(["model"])).astype(str).ravel().tolist()
    if "materials" in arrays:
        rows = _table(arrays, "materials", len(parts)).tolist()
        solution.materials = {part: Properties(*row) for part, row in zip(parts, rows, strict=True)}
    if "reactions" in arrays:
        solution.reactions = _table(arrays, "reactions", modes)
        if not np.isfinite(solution.reactions).all():
            raise InputError("reactions must be finite. Leave the array out if they are not known.")
    if "other_stiffness" in arrays:
        solution.other_stiffness = arrays["other_stiffness"].astype(str).ravel().tolist()
    types = arrays.get("element_types", np.zeros((0, 2))).astype(str)
    if types.shape[1:] != (2,) or not np.isin(types[:, 0], parts).all():
        raise InputError("each row of element_types must be one of the parts, and a type.")
    for part, name in types.tolist():
        solution.element_types.setdefault(part, set()).add(name)


def _table(arrays: Arrays, name: str, rows: int) -> np.ndarray:
    if arrays[name].shape != (rows, 3) or arrays[name].dtype.kind not in "iuf":
        raise InputError(f"{name} must be numbers of the shape ({rows}, 3).")
    return arrays[name].astype(float)


def _load(path: Path) -> Arrays:
    size = result_size(path)
    try:
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
            if sum(entry.file_size for entry in entries) > _MOST_COMPRESSION * size:
                raise damaged("its arrays are larger than it could hold")
            check_room(sum(entry.file_size for entry in entries) // 8)
            return {e.filename.removesuffix(".npy"): _array(archive, e) for e in entries}
    except (zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError, OSError) as error:
        if isinstance(error, PermissionError):
            raise
        raise damaged(error) from None


def _array(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> np.ndarray:
    if entry.comment:  # a damaged length there would swallow the arrays that follow
        raise damaged("its list of arrays is not whole")
    with archive.open(entry) as file:
        try:
            shape, by_column, dtype = _HEADERS[np.lib.format.read_magic(file)](file)  # type: ignore[index]
        except Exception as error:  # NumPy parses the header as Python, which can raise anything
            raise damaged(f"{entry.filename}: {error!s:.80}") from None
        if dtype.kind not in "biufSU":
            raise InputError(
                f"{entry.filename} is of the type {dtype}. Save only real numbers and text: "
                "pickled objects are never loaded."
            )
        if math.prod(shape) * dtype.itemsize != entry.file_size - file.tell():
            raise damaged(f"{entry.filename} is not of its stated size")
        if dtype.kind == "f" and not by_column:
            return _floats(file, shape, dtype)
        file.seek(0)
        array = np.lib.format.read_array(file, allow_pickle=False)
    return np.char.decode(array, "utf-8") if dtype.kind == "S" else array


def _floats(file: IO[bytes], shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Read to where JAX can use them in place, since the stresses may fill half the memory."""
    array = aligned_empty(shape, dtype)
    memory = array.reshape(-1).view(np.uint8)
    for start in range(0, len(memory), _BYTES_AT_ONCE):
        block = memory[start : start + _BYTES_AT_ONCE]
        if len(found := file.read(len(block))) < len(block):
            raise damaged("an array ends early")
        block[:] = np.frombuffer(found, np.uint8)
    return array


def _check_names(arrays: Arrays) -> None:
    if "jaxrel_model" not in arrays:
        raise InputError(
            f"this is not a jaxrel model: it lacks the array jaxrel_model = {VERSION}."
        )
    if arrays["jaxrel_model"].tolist() != VERSION:
        raise InputError(
            f"it is in version {arrays['jaxrel_model']} of the format, and this jaxrel reads "
            f"version {VERSION}. If it is from a later release, upgrade."
        )
    for name in arrays:
        if name not in _PLAIN and not name.startswith(tuple(f"{group}/" for group in _GROUPS)):
            raise unknown("array", name, [*_PLAIN, *(f"{group}/..." for group in _GROUPS)])


def _group(arrays: Arrays, name: str) -> Arrays:
    return {k[len(name) + 1 :]: v for k, v in arrays.items() if k.startswith(f"{name}/")}


def _influences(arrays: Arrays) -> dict[str, Influence]:
    each = [_group(arrays, number) for number in dict.fromkeys(k.split("/")[0] for k in arrays)]
    return {
        str(own["name"]): Influence(
            own["modal"], own.get("stress"), _group(own, "responses"), own.get("displacements")
        )
        for own in each
    }


def _response_locations(arrays: Arrays) -> dict[str, LocationSet]:
    found = {}
    for name in dict.fromkeys(key.rpartition("/")[0] for key in arrays):
        with located(f"locations/{name}"):
            own = _group(arrays, name)
            for key in own.keys() - _OF_LOCATIONS:
                raise unknown("array", key, _OF_LOCATIONS)
            if "ids" not in own:
                raise InputError("it lacks ids. Add them.")
            parts = _parts(own, own["ids"].size)
            found[name] = LocationSet(own["ids"], parts, str(own.get("kind", "node")))
    return found


def _parts(arrays: Arrays, count: int) -> np.ndarray:
    """The name of each location's."""
    parts = arrays.get("parts", np.array(["model"])).astype(str).ravel()
    if len(parts) > 1 and "part_index" not in arrays:
        raise InputError("it names several parts, and lacks part_index. Add it.")
    index = (
        _rows(arrays, "part_index", len(parts)) if "part_index" in arrays else np.zeros(count, int)
    )
    return parts[index]


def _locations(arrays: Arrays, count: int) -> Locations:
    parts, ids = _parts(arrays, count), arrays.get("ids", np.arange(1, count + 1))
    mesh = _mesh(arrays, count) if "points" in arrays else None
    stress, fibres, shapes = (arrays.get(name) for name in ("stress", "fibres", "shapes"))
    for name, values in {"ids": ids, "part_index": parts, "fibres": fibres}.items():
        if values is not None and values.shape != (count,):
            raise InputError(f"{name} must have the shape ({count},); got {values.shape}.")
    if stress is not None and shapes is not None and shapes.shape != (*stress.shape[:2], 3):
        raise InputError(
            f"shapes must have the shape {(*stress.shape[:2], 3)}; got {shapes.shape}."
        )
    return Locations(ids, parts, stress, fibres, shapes, mesh)


def _mesh(arrays: Arrays, count: int) -> Mesh:
    points = arrays["points"].astype(float)
    if points.shape != (count, 3) or not np.isfinite(points).all():
        raise InputError(f"points must be finite, of the shape ({count}, 3); got {points.shape}.")
    cells = {kind: _rows(arrays, f"cells/{kind}", count) for kind in _group(arrays, "cells")}
    outlines = {
        kind: Outlines(_rows(arrays, f"outline_rows/{kind}", count), corners.astype(float))
        for kind, corners in _group(arrays, "outline_corners").items()
    }
    shapes = [(kind, rows.shape[1:]) for kind, rows in cells.items()]
    shapes += [(k, o.corners.reshape(len(o.rows), -1, 3).shape[1:2]) for k, o in outlines.items()]
    for kind, shape in shapes:
        cell = cell_type(kind)
        if shape != (nodes := int(kind.removeprefix(cell.shape) or cell.corners),):
            raise InputError(f"each {kind} cell must have {nodes} points.")
    return Mesh(points, cells, outlines)


def _rows(arrays: Arrays, name: str, count: int) -> np.ndarray:
    rows = arrays[name]
    if rows.dtype.kind not in "iu" or ((rows < 0) | (rows >= count)).any():
        raise InputError(f"{name} must hold whole numbers from 0 to {count - 1}.")
    return rows.astype(int)
