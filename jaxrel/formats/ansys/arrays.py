"""An .rst file as plain arrays, by ansys-mapdl-reader. This runs in a child process."""

from collections.abc import Collection, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxrel.core.errors import InputError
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

if TYPE_CHECKING:
    from ansys.mapdl.reader.rst import Result

HEAD = 10  # the words of an element before its nodes: its material, type, real constants and more
MASS = 21
_TARGETS, _CONTACTS = (169, 170), tuple(range(171, 178))

_RESULT_HEADER, _PROCESSES = 103, 58  # where that record starts, and a word of it

# Elastic foundations, joints and matrices can hold on to the ground with no reaction at any node.
_MAY_BE_GROUNDED = (27, 50, 153, 154, 184)
_BY_AXIS, _ALONG_ALL = 0, 2  # a MASS21's KEYOPT(3)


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
    if not _has_translations(result):
        return {}
    shapes = np.full((len(result.mesh.nnum), len(sets), 3), np.nan)
    for index in sets:
        numbers, values = result.nodal_solution(index, in_nodal_coord_sys=True)
        shapes[_node_rows(result, numbers), index] = values[:, :3]
    return {"shapes": _in_global_axes(shapes, result.mesh.node_angles)}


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


def _nodes_of(result: "Result", routines: Collection[int]) -> np.ndarray:
    """The numbers of the nodes of these kinds of element."""
    words, starts = result.mesh._elem, result.mesh._elem_off
    sizes = np.diff(starts)
    chosen = np.repeat(np.isin(result.mesh.etype, list(routines)), sizes)
    chosen[(starts[:-1, None] - starts[0] + np.arange(HEAD)).ravel()] = False
    return np.setdiff1d(words[starts[0] : starts[-1]][chosen], [0])


def _rest_on_nothing(
    result: "Result", routines: Collection[int], overlays: Collection[int]
) -> bool:
    """Whether these elements have a node that only they and the `overlays` have."""
    if not np.isin(result.mesh.etype, list(routines)).any():
        return False
    beneath = set(np.unique(result.mesh.etype).tolist()) - {*routines, *overlays}
    return not np.isin(_nodes_of(result, routines), _nodes_of(result, beneath)).all()


def _has_translations(result: "Result") -> bool:
    return list(result.result_dof(0)[:3]) == ["UX", "UY", "UZ"]


def _in_global_axes(vectors: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """(node, set, 3), from axes that are turned about z, the new x and the new y. The library
    turns about the fixed axes, which is wrong wherever two of a node's angles are not zero."""
    if (turned := angles.any(axis=1)).any():
        from scipy.spatial.transform import Rotation

        axes = Rotation.from_euler("ZXY", angles[turned], degrees=True).as_matrix()
        vectors[turned] = vectors[turned] @ axes.swapaxes(1, 2)
    return vectors


def _node_rows(result: "Result", numbers: np.ndarray) -> np.ndarray:
    order = np.argsort(result.mesh.nnum)
    return order[np.searchsorted(result.mesh.nnum, numbers, sorter=order)]


def refuse_by_header(header: dict) -> None:
    if header["nSector"] > 1:
        raise _piece("cyclic-symmetry results", "Solve the whole structure")
    # Only the first process's file lists all the nodes of the run.
    if header["Glbnnod"] not in (0, header["nnod"]) or header["ptrGNODl"]:
        raise _share()


def refuse_by_mesh(result: "Result", path: Path) -> None:
    edges = [name for name in result.mesh.node_components if name.endswith("_CYCHIGH_NOD")]
    if edges or result._geometry_header.get("nStage", 0) > 0:
        raise _piece(
            "a multistage cyclic result, with one sector of each stage",
            "Solve the whole structure, with no cyclic symmetry and no MSOPT",
        )
    if _has_others_contact(result, path):
        raise _share()


def _has_others_contact(result: "Result", path: Path) -> bool:
    """One process takes a whole contact pair, and with it may have every node of the run. Its
    header is then the combined file's, but some of its contact lies on no element of its own.

    So does contact on a rigid body, which has a point mass. A share's name ends in its number.
    """
    header = result.read_record(_RESULT_HEADER)
    if len(header) <= _PROCESSES or header[_PROCESSES] < 2:
        return False
    may_be_rigid = MASS in result.mesh.etype and not path.stem[-1:].isdigit()
    return not may_be_rigid and _rest_on_nothing(result, _CONTACTS, ())


def _share() -> InputError:
    return _piece(
        "one process's share of a distributed run",
        "Give the combined file, such as file.rst in place of file1.rst. COMBINE,RST writes it",
    )


def _piece(what: str, remedy: str) -> InputError:
    return InputError(f"it cannot be used, since it holds {what}. {remedy}.")


def materials(result: "Result") -> np.ndarray:
    """Rows of a material's number, modulus, Poisson's ratio and density."""
    try:
        found = result.materials if result._geometry_header["ptrMAT"] else {}
    except (RuntimeError, LookupError, ValueError):  # older files store them in another way
        found = {}
    return np.array([(n, *_properties(each)) for n, each in found.items()], float).reshape(-1, 4)


def _properties(material: Mapping[str, float | np.ndarray]) -> tuple[float, float, float]:
    """NaN for what is missing or depends on the temperature, and for orthotropic stiffness."""
    own = {key: float(v) if np.isscalar(v) else np.nan for key, v in material.items()}  # type: ignore[arg-type]
    modulus, ratio = own.get("EX", np.nan), own.get("NUXY", own.get("PRXY", np.nan))
    isotropic = {
        **dict.fromkeys(("EY", "EZ"), modulus),
        **dict.fromkeys(("NUYZ", "NUXZ", "PRYZ", "PRXZ"), ratio),
        **dict.fromkeys(("GXY", "GYZ", "GXZ"), modulus / (2 + 2 * ratio)),
    }
    alike = all(np.isclose(own[key], value, 0.01) for key, value in isotropic.items() if key in own)
    if not (alike and modulus > 0):
        modulus = ratio = np.nan
    return modulus, ratio, own.get("DENS", np.nan)


def point_masses(result: "Result") -> Arrays:
    """Nothing unless each MASS21 is one mass along every axis, with no rotary inertia."""
    starts = result.mesh._elem_off[:-1][result.mesh.etype == MASS]
    if not len(starts) or not result._geometry_header["ptrREL"]:
        return {}
    words, constants = result.mesh._elem, _real_constants(result)
    pairs, index = np.unique(words[starts[:, None] + [1, 2]], axis=0, return_inverse=True)
    masses = []
    for kind, real in pairs.tolist():
        by_volume, _, form, *_ = result._element_table["keyopts"][kind]
        if by_volume or real not in constants or form not in (_BY_AXIS, _ALONG_ALL):
            return {}
        values = result.read_record(constants[real])[:6]
        if form == _BY_AXIS and not np.array_equal(values, [values[0]] * 3 + [0] * 3):
            return {}
        masses.append(values[0])
    return {"mass_nodes": words[starts + HEAD], "masses": np.array(masses)[index.ravel()]}


def _real_constants(result: "Result") -> dict[int, int]:
    """Where each set is. Newer files list the sets' numbers first."""
    header = result._geometry_header
    first, size = result.read_record(header["ptrREL"], True)
    numbers, offsets = np.arange(1, header["maxrl"] + 1), first
    if header.get("mapFlag"):
        numbers, offsets = first[: header["numrl"]], result.read_record(header["ptrREL"] + size)
    pairs = zip(numbers.tolist(), offsets.tolist(), strict=False)
    return {number: header["ptrREL"] + offset for number, offset in pairs if offset}


def reactions(result: "Result", sets: list[int]) -> Arrays:
    """Their sum in each set. Nothing if some of the ground's force may be missing from them."""
    headers = [result._result_solution_header(index) for index in sets]
    if (
        not all(header["nrf"] and header["ptrRF"] and header["ptrBC"] for header in headers)
        or min(header["nrf"] for header in headers) < result._bc_header(sets[0])[1]["numdis"]
        or not _has_translations(result)
        or np.isin(result.mesh.etype, _MAY_BE_GROUNDED).any()
        or _rest_on_nothing(result, _TARGETS, _CONTACTS)  # a rigid target can restrain itself
    ):
        return {}
    return {"reactions": np.array([*map(partial(_summed, result), sets, headers)])}


def _summed(result: "Result", index: int, header: dict) -> np.ndarray:
    """The library's own reader fails where compression has stored the table in short words."""
    start, count = result._resultheader["rpointers"][index] + header["ptrRF"], header["nrf"]
    table, size = result.read_record(start, True)
    places = table[: 2 * count].astype(np.int32).view(np.int64)
    nodes, freedoms = np.divmod(places - 1, header["numdof"])
    forces = result.read_record(start + size)[:count, None] * (freedoms[:, None] == [0, 1, 2])
    angles = result.mesh.node_angles[_node_rows(result, result._resultheader["neqv"][nodes])]
    return _in_global_axes(forces[:, None], angles).sum(axis=(0, 1))
