"""A table of modes that the user gives: delimited text, or columns by name."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from jaxrel.core.arrays import floats_in_place, require
from jaxrel.core.errors import InputError
from jaxrel.core.names import by_known_name
from jaxrel.core.types import ArrayLike
from jaxrel.formats.solutions.solution import ModeTable
from jaxrel.formats.tables.headings import bracketed, hertz_in, units_in, without_brackets
from jaxrel.formats.tables.table import Table, read_table

KEYS = ("mode_numbers", "frequencies", "participation", "modal_mass", "total_mass")

_FACTOR = r"(participation(factors?)?|particfactor|factor|gamma|pf)"
_CYCLES = re.compile(r"(?i)(cycles?|1) ?/ ?(time|s|sec|second)|cycles|cps")
# Matched against a heading's letters and digits. An effective mass or a ratio matches none.
_HEADINGS = {
    "mode": r"mode(no|number)?",
    "frequency": r"(natural|eigen)?freq(uency)?(k?hz)?|hz|cycles|f",
    "modal_mass": r"(modal|generali[sz]ed)mass|gm",
    "total_mass": r"totalmass",
    **{
        axis: rf"{_FACTOR}?t?{axis}(component|direction)?{_FACTOR}?|({_FACTOR}t?|t){number}"
        for number, axis in enumerate("xyz", 1)
    },
}


def read_mode_table(path: Path, numbers: np.ndarray) -> ModeTable:
    """`numbers` are the model's modes, which the rows follow unless a column numbers them."""
    table = read_table(path)
    columns: dict[str, np.ndarray] = {}
    for heading, values in zip(table.names, table.values.T, strict=True):
        name = _meaning(heading)
        if name in columns:
            raise InputError(f"two columns are headed as the {name}. Remove one.")
        if name is not None:
            columns[name] = values * (_frequency_unit(heading) if name == "frequency" else 1)
    axes = [axis for axis in "xyz" if axis in columns]
    if len(axes) in (1, 2) or not columns.keys() - {"mode"}:
        raise InputError(
            f"its headings are {', '.join(map(repr, table.names))}. Head the columns mode, "
            "frequency, modal_mass, and x, y and z for the three participation factors."
        )
    factors = np.column_stack([columns[axis] for axis in axes]) if axes else None
    if factors is not None and _may_be_masses(table, factors):
        raise InputError(
            "its x, y and z may be effective masses, which have lost their signs. Give the "
            "participation factors, headed participation_x, participation_y and participation_z."
        )
    given = {
        "mode_numbers": columns.get("mode"),
        "frequencies": columns.get("frequency"),
        "modal_mass": columns.get("modal_mass"),
        "participation": factors,
        "total_mass": columns["total_mass"][0] if "total_mass" in columns else None,
    }
    return mode_table_from({k: v for k, v in given.items() if v is not None}, numbers)


def mode_table_from(columns: Mapping[str, ArrayLike], numbers: np.ndarray) -> ModeTable:
    arrays = {}
    for name, values in by_known_name("column", columns, KEYS).items():
        arrays[name] = np.array(floats_in_place(values, name), float)
        require(arrays[name], np.isfinite, name, "finite")
        if name.endswith("mass"):
            require(arrays[name], lambda mass: mass > 0, name, "positive")
    listed = arrays.pop("mode_numbers", numbers).ravel()
    require(listed, lambda n: (n == np.round(n)) & (np.abs(n) < 2**31), "a mode's number", "whole")
    if len(set(listed.tolist())) < len(listed):
        raise InputError("a mode is listed twice. Give one row for each.")
    for name, array in arrays.items():
        shape = {"participation": (len(listed), 3), "total_mass": (3,)}.get(name, listed.shape)
        if array.shape != shape and (array.ndim or not name.endswith("mass")):
            raise InputError(
                f"{name} must have the shape {shape}; got {array.shape}. Give a row for each mode "
                "of the result, or number the rows."
            )
        arrays[name] = np.broadcast_to(array, shape)
    return ModeTable(listed.astype(int), **arrays)


def _meaning(heading: str) -> str | None:
    plain = re.sub(r"[^a-z0-9]", "", without_brackets(heading).lower())
    if "%" in heading or (plain.startswith("f") and "rad" in heading.lower()):
        return None
    return next((name for name, form in _HEADINGS.items() if re.fullmatch(form, plain)), None)


def _frequency_unit(heading: str) -> float:
    odd = [text for text in bracketed(heading) if not _CYCLES.fullmatch(text)]
    if odd and not units_in(heading, "frequency"):
        raise InputError(f"the unit of {heading!r} is not known. Give the frequencies in Hz.")
    return hertz_in(heading)


def _may_be_masses(table: Table, values: np.ndarray) -> bool:
    """Solvers head factors and effective masses alike, but factors come with either sign."""
    headings = [name for name in table.names if _meaning(name) in tuple("xyz")]
    if all(re.search(_FACTOR, name.lower()) for name in headings):
        return False
    unsigned = (values >= 0).all() and np.count_nonzero(values) >= 3
    return bool(unsigned or re.search(r"(?i)effective|fraction", table.preamble))
