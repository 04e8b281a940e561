"""An .rst's materials, point masses and reactions, as plain arrays."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from jaxrel.formats.ansys.records import (
    CONTACTS,
    HEAD,
    MASS,
    TARGETS,
    has_translations,
    in_global_axes,
    node_rows,
    rest_on_nothing,
)
from jaxrel.formats.solutions.child import Arrays

# Elastic foundations, joints and matrices can hold on to the ground with no reaction at any node.
_MAY_BE_GROUNDED = (27, 50, 153, 154, 184)
_BY_AXIS, _ALONG_ALL = 0, 2  # a MASS21's KEYOPT(3)


def materials(result: Any) -> np.ndarray:
    """Rows of a material's number, modulus, Poisson's ratio and density."""
    try:
        found = result.materials if result._geometry_header["ptrMAT"] else {}
    except (RuntimeError, LookupError, ValueError):  # older files store them in another way
        found = {}
    return np.array([(n, *_properties(each)) for n, each in found.items()], float).reshape(-1, 4)


def _properties(material: Mapping[str, Any]) -> tuple[float, float, float]:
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


def point_masses(result: Any) -> Arrays:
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


def _real_constants(result: Any) -> dict[int, int]:
    """Where each set is. Newer files list the sets' numbers first."""
    header = result._geometry_header
    first, size = result.read_record(header["ptrREL"], True)
    numbers, offsets = np.arange(1, header["maxrl"] + 1), first
    if header.get("mapFlag"):
        numbers, offsets = first[: header["numrl"]], result.read_record(header["ptrREL"] + size)
    pairs = zip(numbers.tolist(), offsets.tolist(), strict=False)
    return {number: header["ptrREL"] + offset for number, offset in pairs if offset}


def reactions(result: Any, sets: list[int]) -> Arrays:
    """Their sum in each set. Nothing if some of the ground's force may be missing from them."""
    headers = [result._result_solution_header(index) for index in sets]
    if (
        not all(header["nrf"] and header["ptrRF"] and header["ptrBC"] for header in headers)
        or min(header["nrf"] for header in headers) < result._bc_header(sets[0])[1]["numdis"]
        or not has_translations(result)
        or np.isin(result.mesh.etype, _MAY_BE_GROUNDED).any()
        or rest_on_nothing(result, TARGETS, CONTACTS)  # a rigid target can restrain itself
    ):
        return {}
    return {"reactions": np.array([*map(partial(_summed, result), sets, headers)])}


def _summed(result: Any, index: int, header: dict) -> np.ndarray:
    """The library's own reader fails where compression has stored the table in short words."""
    start, count = result._resultheader["rpointers"][index] + header["ptrRF"], header["nrf"]
    table, size = result.read_record(start, True)
    places = table[: 2 * count].astype(np.int32).view(np.int64)
    nodes, freedoms = np.divmod(places - 1, header["numdof"])
    forces = result.read_record(start + size)[:count, None] * (freedoms[:, None] == [0, 1, 2])
    angles = result.mesh.node_angles[node_rows(result, result._resultheader["neqv"][nodes])]
    return in_global_axes(forces[:, None], angles).sum(axis=(0, 1))
