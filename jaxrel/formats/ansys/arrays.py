"""An .rst file as plain arrays, by ansys-mapdl-reader. This runs in a child process."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.ansys.records import (
    HEAD,
    has_translations,
    in_global_axes,
    materials,
    node_rows,
    point_masses,
    reactions,
    refuse_by_header,
    refuse_by_mesh,
)
from jaxrel.formats.files import damaged
from jaxrel.formats.solutions.child import Arrays
from jaxrel.formats.solutions.limits import CUT_OFF, check_room
from jaxrel.structures.cells import HEXAHEDRON, HEXAHEDRON20, QUAD, TETRA, TETRA10

if TYPE_CHECKING:
    from ansys.mapdl.reader.rst import Result
    from scipy.sparse import csr_array

STATIC, MODAL = 0, 2
# By the number of the element's routine.
SOLIDS = {
    **{45: HEXAHEDRON, 185: HEXAHEDRON, 95: HEXAHEDRON20, 186: HEXAHEDRON20},
    **{92: TETRA10, 187: TETRA10, 285: TETRA},
}
SHELLS = (181, 281)
_STRESS_RECORD, _ENERGY_RECORD = 2, 3
_UNSET = 1e-20  # an energy that was not computed is stored as 2^-100
_SHELL_SECTION = 2  # the first word of a section's record, whose fifth counts its plies


class _Type(NamedTuple):
    """The elements of one type that can be read, as rows of the file's own order."""

    number: int
    routine: int
    rows: np.ndarray
    nodes: np.ndarray
    materials: np.ndarray


def rst_arrays(path: Path, static: bool, step: int | None, averaged: bool) -> Arrays:
    """Keys that start with a number are of that element type."""
    from ansys.mapdl.reader.common import read_standard_header
    from ansys.mapdl.reader.rst import Result

    if read_standard_header(str(path))["file format"] != 12:
        raise InputError("this is another kind of Ansys file. Give the run's .rst.")
    result = Result(str(path), read_mesh=False)
    header = result._resultheader
    _check_header(header, path.stat().st_size)
    result._store_mesh(False)
    refuse_by_mesh(result, path)
    mesh, times = result.mesh, np.asarray(result.time_values, float)[: result.nsets]
    if not np.array_equal(mesh.enum, result._eeqv):
        raise damaged("its elements are listed in two orders")
    types = list(_types(result))
    arrays = {
        **{"analysis": header["kan"], "units": str(header["units"]), "times": times},
        **{"substeps": np.asarray(header["ls_table"])[: len(times), 1], "routines": mesh.etype},
        **{"node_ids": mesh.nnum, "points": mesh.nodes, "properties": materials(result)},
    }
    for kind in types:
        arrays |= {f"{kind.number}/{name}": getattr(kind, name) for name in _Type._fields[1:]}
        arrays[f"{kind.number}/ids"] = mesh.enum[kind.rows]
        if kind.routine in (45, 185):
            arrays[f"{kind.number}/reduced"] = result._element_table["keyopts"][kind.number][1] == 1
        if kind.routine in SHELLS:
            arrays[f"{kind.number}/laminated"] = _laminated(result, kind.rows)
    sets = list(range(len(times)))
    if static:
        sets = sets[step - 1 : step] if step else sets * (len(sets) == 1)
    if sets and header["kan"] == (STATIC if static else MODAL):
        check_room(6 * len(sets) * len(mesh.nnum), len(sets))
        arrays |= _stresses(result, types, sets, averaged)
        arrays["copied"] = not result._result_solution_header(sets[0])["rxtrap"]
        if not static:
            arrays |= _shapes(result, sets) | _modal_mass(result, times)
            arrays |= _preloaded(result, times) | point_masses(result) | reactions(result, sets)
    return {name: np.asarray(value) for name, value in arrays.items()}


def _check_header(header: dict, size: int) -> None:
    """The library reads past the end of a file without a word."""
    if 4 * max([int(header["ptrend"]) % 2**32, *map(int, header["rpointers"])]) > size:
        raise InputError(CUT_OFF)
    refuse_by_header(header)
    if header["cpxrst"] > 0:
        raise InputError(
            "it cannot be used, since it holds complex results. Solve with MODOPT,LANB."
        )


def _types(result: "Result") -> Iterator[_Type]:
    words, starts = result.mesh._elem, result.mesh._elem_off
    for number, routine in result.mesh.ekey.tolist():
        layered = routine in (185, 186) and result._element_table["keyopts"][number][2] == 1
        rows = np.flatnonzero(words[starts[:-1] + 1] == number)
        if len(rows) and (routine in SHELLS or (routine in SOLIDS and not layered)):
            count = SOLIDS.get(routine, QUAD).node_count
            places = starts[rows, None] + HEAD + np.arange(count)
            given = places < starts[rows + 1, None]
            nodes = np.where(given, words[np.where(given, places, 0)], 0)
            yield _Type(number, routine, rows, nodes, words[starts[rows]])


def _laminated(result: "Result", rows: np.ndarray) -> np.ndarray:
    """Whether each shell's section has several plies. The library crashes if there are none."""
    sections = result.section_data if result._geometry_header["ptrSEC"] else {}
    plied = [n for n, words in sections.items() if words[0] == _SHELL_SECTION and words[4] > 1]
    return np.isin(result.mesh.section[rows], plied)


def _shapes(result: "Result", sets: list[int]) -> Arrays:
    """NaN at a node that has none."""
    if not all(result._result_solution_header(index)["ptrNSL"] for index in sets):
        return {}
    if not has_translations(result):
        return {}
    shapes = np.full((len(result.mesh.nnum), len(sets), 3), np.nan)
    for index in sets:
        numbers, values = result.nodal_solution(index, in_nodal_coord_sys=True)
        shapes[node_rows(result, numbers), index] = values[:, :3]
    return {"shapes": in_global_axes(shapes, result.mesh.node_angles)}


def _index(result: "Result", index: int) -> tuple[np.ndarray, int] | None:
    """Where each element's results are in a set."""
    if not result._result_solution_header(index)["ptrESL"]:
        return None
    table, _, offset = result._element_solution_header(index)
    return table[: len(result._eeqv)], offset


def _energies(result: "Result", index: int, frequency: float) -> np.ndarray:
    """A mode's strain, hourglass and kinetic energies, each over omega^2 / 2."""
    found = _index(result, index)
    records = found and result._cfile.read_element_data(found[0], _ENERGY_RECORD, found[1])
    energies = [record[1:4] for record in records or [] if record is not None]
    total = np.reshape(energies, (-1, 3)).sum(axis=0, dtype=float)
    return 2 * total / (2 * np.pi * frequency) ** 2


def _elastic(frequencies: np.ndarray) -> list[int]:
    return np.flatnonzero(frequencies > 1e-4 * frequencies.max()).tolist()


def _preloaded(result: "Result", frequencies: np.ndarray) -> Arrays:
    """Whether the first mode has energy that its elements' strains do not, if the file tells."""
    for index in _elastic(frequencies)[:1]:
        strain, hourglass, kinetic = _energies(result, index, frequencies[index])
        if strain > _UNSET and kinetic > _UNSET:
            return {"preloaded": np.array(abs((strain + hourglass) / kinetic - 1) > 0.02)}
        if abs(strain + hourglass - 1) < 0.02:
            return {"preloaded": np.array(False)}
    return {}


def _modal_mass(result: "Result", frequencies: np.ndarray) -> Arrays:
    """A mode's kinetic energy, and without a preload its strain energy, is m omega^2 / 2."""

    def masses(index: int) -> np.ndarray:
        return _energies(result, index, frequencies[index])[[0, 2]]

    elastic, mass = _elastic(frequencies), np.ones(len(frequencies))
    if not elastic:
        return {}
    if all(np.abs(masses(index) - 1).min() < 0.01 for index in {elastic[0], elastic[-1]}):
        return {"modal_mass": mass}
    for index in np.flatnonzero(frequencies > 0).tolist():
        strain, kinetic = masses(index)
        # A rigid-body mode's strain energy is noise.
        if index in elastic and not abs(strain - kinetic) < 0.02 * kinetic:
            return {}
        mass[index] = kinetic or 1
    return {"modal_mass": mass}


def _stresses(result: "Result", types: list[_Type], sets: list[int], averaged: bool) -> Arrays:
    """An element without a stress has NaN. Solids are in the global axes, shells in their own."""
    solids = [kind for kind in types if kind.routine in SOLIDS] if averaged else []
    arrays: Arrays = {}
    for column, index in enumerate(sets):
        if (found := _index(result, index)) is None:
            if column:
                raise InputError(f"set {index + 1} has no stresses. Expand all: MXPAND,ALL,,,YES.")
            return {}
        fields = {
            kind.number: (_solid if kind.routine in SOLIDS else _shell)(result, kind, *found)
            for kind in types
        }
        named = {}
        if solids:
            corners = [fields.pop(kind.number) for kind in solids]
            if column == 0:
                known = [np.isfinite(stress).all(axis=(1, 2)) for stress in corners]
                arrays["averaged_at"], means = _averaging(solids, known)
                arrays |= {f"{k.number}/known": has for k, has in zip(solids, known, strict=True)}
            pairs = zip(corners, known, strict=True)
            named["averaged"] = means @ np.concatenate([s[has].reshape(-1, 6) for s, has in pairs])
        named |= {f"{number}/stress": stress for number, stress in fields.items()}
        for name, stress in named.items():
            if column == 0:
                check_room(stress.size * len(sets))
                arrays[name] = np.empty((*stress.shape[:-1], len(sets), 6))
            arrays[name][..., column, :] = stress
    return arrays


def _solid(result: "Result", kind: _Type, table: np.ndarray, offset: int) -> np.ndarray:
    """The library's own `element_stress` loses its place after an element without results."""
    from ansys.mapdl.reader._binary_reader import read_element_stress

    corners, pointers = SOLIDS[kind.routine].corners, table[kind.rows]
    stress, written = np.full((len(pointers), corners, 6), np.nan), np.flatnonzero(pointers)
    records = (
        result._cfile.read_element_data(pointers[row : row + 1], _STRESS_RECORD, offset)[0]
        for row in written
    )
    size = next((len(record) for record in records if record is not None), 0)
    if size in (6 * corners, 11 * corners):  # older files add five invariants
        width, ones = size // corners, np.zeros(len(written), np.int32)
        values = np.full((corners * len(written) + 4096, width), np.nan)
        counts = np.array([corners], np.int64)
        read_element_stress(
            result.filename, pointers[written], counts, ones, values, width, ones, offset, True
        )
        stress[written] = values[: corners * len(written), :6].reshape(-1, corners, 6)
    return stress


def _shell(result: "Result", kind: _Type, table: np.ndarray, offset: int) -> np.ndarray:
    """The bottom's four corners and then the top's. Infinite if it stores several layers."""
    stress = np.full((len(kind.rows), 8, 6), np.nan)
    width = 6 if result._resultheader["rstsprs"] else 11
    places = 12 if result._element_table["keyopts"][kind.number][7] == 2 else 8
    records = result._cfile.read_element_data(table[kind.rows], _STRESS_RECORD, offset)
    for row, record in enumerate(records):
        if record is not None and len(record) == places * width:
            stress[row] = record.reshape(places, width)[:8, :6]
        elif record is not None:
            stress[row] = np.inf
        elif at := table[kind.rows[row]]:
            # A negative pointer stands for a record of zeros.
            stress[row] = 0 if result.read_record(at + offset)[_STRESS_RECORD] < 0 else np.nan
    return stress


def _averaging(solids: list[_Type], known: list[np.ndarray]) -> tuple[np.ndarray, "csr_array"]:
    """Each pair of a material and a corner node, and the matrix that takes the mean there."""
    from scipy.sparse import csr_array

    keys, weights = [], []
    for kind, has in zip(solids, known, strict=True):
        corners = kind.nodes[has, : SOLIDS[kind.routine].corners].astype(np.int64)
        keys.append(((kind.materials[has, None].astype(np.int64) << 32) + corners).ravel())
        # A collapsed brick lists a node several times, and still counts once.
        weights.append(1 / (corners[:, :, None] == corners[:, None]).sum(axis=2).ravel())
    places, rows = np.unique(np.concatenate(keys), return_inverse=True)
    weight = np.concatenate(weights)
    shares = weight / np.bincount(rows, weight)[rows]
    means = csr_array((shares, (rows, np.arange(len(rows)))), shape=(len(places), len(rows)))
    return np.column_stack([places >> 32, places % 2**32]), means
