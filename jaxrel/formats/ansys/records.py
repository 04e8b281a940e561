"""What an .rst's records say beside its stresses: whether it holds the whole structure, and its
materials, point masses and reactions."""

from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.solutions.child import Arrays

if TYPE_CHECKING:
    from ansys.mapdl.reader.rst import Result

HEAD = 10  # the words of an element before its nodes: its material, type, real constants and more
MASS = 21
_TARGETS, _CONTACTS = (169, 170), tuple(range(171, 178))

_RESULT_HEADER, _PROCESSES = 103, 58  # where that record starts, and a word of it

# Elastic foundations, joints and matrices can hold on to the ground with no reaction at any node.
_MAY_BE_GROUNDED = (27, 50, 153, 154, 184)
_BY_AXIS, _ALONG_ALL = 0, 2  # a MASS21's KEYOPT(3)


def nodes_of(result: "Result", routines: Collection[int]) -> np.ndarray:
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
    return not np.isin(nodes_of(result, routines), nodes_of(result, beneath)).all()


def has_translations(result: "Result") -> bool:
    return list(result.result_dof(0)[:3]) == ["UX", "UY", "UZ"]


def in_global_axes(vectors: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """(node, set, 3), from axes that are turned about z, the new x and the new y. The library
    turns about the fixed axes, which is wrong wherever two of a node's angles are not zero."""
    if (turned := angles.any(axis=1)).any():
        from scipy.spatial.transform import Rotation

        axes = Rotation.from_euler("ZXY", angles[turned], degrees=True).as_matrix()
        vectors[turned] = vectors[turned] @ axes.swapaxes(1, 2)
    return vectors


def node_rows(result: "Result", numbers: np.ndarray) -> np.ndarray:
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
        or not has_translations(result)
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
    angles = result.mesh.node_angles[node_rows(result, result._resultheader["neqv"][nodes])]
    return in_global_axes(forces[:, None], angles).sum(axis=(0, 1))
