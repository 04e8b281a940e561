"""`read_strengths`: a table of specimens, with their strengths, censoring and fracture origins."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from unicodedata import normalize

import numpy as np
from jaxtyping import Bool, Float

from jaxrel.core import text
from jaxrel.core.errors import InputError
from jaxrel.core.printing import Printed
from jaxrel.core.types import FilePath
from jaxrel.core.units import dimension_of, known_unit
from jaxrel.formats.files import as_path, reading
from jaxrel.formats.tables.choice import choose
from jaxrel.formats.tables.headings import (
    bracketed,
    either_unit,
    refuse_odd_unit,
    units_in,
    without_brackets,
)
from jaxrel.formats.tables.table import Table, read_table

_STRENGTH = re.compile(r"(?i)strength|stress|sigma|\u03c3|rupture|(?<![a-z])mor(?![a-z])")
_LABEL = re.compile(
    r"(?i)((specimen|sample|test|bar|row)s?[ _]?)?(id|name|label|no|nr|number|index|n|i|#)?\.?"
)
_REMARK = re.compile(r"(?i)(comment|remark|note|batch|lot|date|operator|lab|material)s?")
_CENSORED = re.compile(r"(?i)(is[ _])?(right[ _-])?(censor|run-?out|suspen|survived|unbroken).*")
_FAILED = re.compile(r"(?i)(is[ _])?(failed|broke|broken|fractured|event|observed)\??")
_ORIGIN = re.compile(r"(?i).*(origin|flaw|population|failure[ _]mode|cause).*")
_STATUS = re.compile(r"(?i)status|state|result|outcome")
_EITHER_WAY = re.compile(r"(?i)censor(ing)?")
_YES, _NO = ("1", "true", "yes", "y", "x"), ("0", "false", "no", "n", "")
_SURVIVED = ("censored", "runout", "run-out", "suspended", "survived", "unbroken")
_BROKE = ("failed", "failure", "fail", "broke", "broken", "fractured", "fracture")


@dataclass(frozen=True, eq=False, repr=False)
class Strengths(Printed):
    """The arguments of `fit_weibull`, and the strengths' unit if it is known."""

    values: Float[np.ndarray, " specimen"]
    censored: Bool[np.ndarray, " specimen"]
    origins: list[str] | None
    unit: str | None

    def _blocks(self) -> list[text.Block]:
        rows = [
            ["specimens", f"{len(self.values):,}, {self.censored.sum():,} of them censored"],
            ["strengths", f"{self.values.min():.5g} to {self.values.max():.5g} {self.unit or ''}"],
        ]
        if self.origins is not None:
            rows.append(
                ["origins", ", ".join(sorted(set(filter(None, self.origins)))[: text.MOST_ROWS])]
            )
        return [text.Table(rows, left=2, headed=False)]


def read_strengths(
    path: FilePath,
    unit: str | None = None,
    column: str | int | None = None,
    *,
    sheet: str | int | None = None,
) -> Strengths:
    """Delimited text or a workbook, with a row for each specimen.

    Beside the strengths it may have a "censored" or a "failed" column, and an "origin" one.

    Args:
        unit: such as "MPa", if the heading does not state it.
        column: the strengths' heading, or their place among the columns of numbers, from 1. Any
            column that is not understood is then left out.
        sheet: of a workbook: a name, or a number that counts from 1.
    """
    path = as_path(path)
    with reading(path):
        table = read_table(path, sheet)
        index = _strength_column(table, column)
        values = table.values[:, index]
        if (values <= 0).any():
            row = int(np.argmax(values <= 0))
            raise InputError(
                f"line {table.lines[row]}: a strength must be positive; got {values[row]:g}."
            )
        others = [*table.text.items()] + [
            (name, [f"{value:g}" for value in table.values[:, place]])
            for place, name in enumerate(table.names)
            if place != index
        ]
        censored, origins = _flags_and_origins(others, table.lines, strict=column is None)
        return Strengths(values.copy(), censored, origins, _unit(table.names[index], unit))


def _strength_column(table: Table, column: str | int | None) -> int:
    names = table.names
    if column is not None:
        return choose(names, column, "column")
    free = [place for place, name in enumerate(names) if not name or _role(name) is None]
    named = [p for p in free if _STRENGTH.search(names[p]) or units_in(names[p], "stress")]
    if len(named or free) != 1:
        listed = ", ".join(f"{number} {name!r}" for number, name in enumerate(names, 1))
        raise InputError(
            f'it is unclear which column holds the strengths ({listed}). Head one "strength '
            '(MPa)", or give column.'
        )
    return (named or free)[0]


def _role(heading: str) -> str | None:
    roles = {"censored": _CENSORED, "failed": _FAILED, "status": _STATUS, "origin": _ORIGIN}
    roles |= {"label": _LABEL, "remark": _REMARK}
    bare = without_brackets(heading)
    if not bare or units_in(heading, "stress") or units_in(heading, "length"):
        return None
    return next((role for role, pattern in roles.items() if pattern.fullmatch(bare)), None)


def _flags_and_origins(
    columns: list[tuple[str, list[str]]], lines: Sequence[int], strict: bool
) -> tuple[np.ndarray, list[str] | None]:
    found: dict[str, tuple[str, list[str]]] = {}
    for heading, cells in columns:
        role = _role(heading)
        if role is None and strict and _may_be_flags(cells):
            raise InputError(
                f"the column {heading!r} may say which specimens broke, or why. Head it "
                '"censored", "failed" or "origin"; or give column, to read the strengths alone.'
            )
        if role in ("censored", "failed", "status", "origin"):
            slot = "origin" if role == "origin" else "flags"
            if slot in found:
                raise InputError(f"{found[slot][0]!r} and {heading!r} say the same. Keep one.")
            found[slot] = heading, cells
    censored = np.zeros(len(lines), bool)
    if "flags" in found:
        heading, cells = found["flags"]
        censored = np.array([_is_censored(heading, *row) for row in zip(cells, lines, strict=True)])
        ones = sum(cell.strip() == "1" for cell in cells)
        if _EITHER_WAY.fullmatch(without_brackets(heading)) and 2 * ones > len(cells):
            raise InputError(
                f"under {heading!r} most specimens have a 1, which in some programs means that "
                'they broke. Head it "failed" if so, and "censored" if not.'
            )
    return censored, _one_spelling(found["origin"][1]) if "origin" in found else None


def _one_spelling(origins: list[str]) -> list[str]:
    """ "Pore" and "pore." are one origin, which takes its commonest spelling."""
    keys = [" ".join(normalize("NFKC", name).casefold().split()).rstrip(".") for name in origins]
    usual: dict[str, str] = {}
    for (key, name), _ in Counter(zip(keys, origins, strict=True)).most_common():
        usual.setdefault(key, name)
    return [usual[key] for key in keys]


def _may_be_flags(cells: list[str]) -> bool:
    """Measurements and names differ from row to row; a bar's width is the same in all."""
    distinct = {cell.casefold() for cell in cells}
    worded = any(re.search(r"[^\d.,+\-e]", cell) for cell in distinct)
    return 1 < len(distinct) <= max(2, len(cells) // 3) and (worded or distinct <= {*"-012", "-1"})


def _is_censored(heading: str, cell: str, line: int) -> bool:
    word, role = cell.strip().casefold(), _role(heading)
    if word in _SURVIVED + _BROKE:
        return word in _SURVIVED
    if role != "status" and word in _YES + _NO and (word or role == "censored"):
        return (word in _YES) == (role == "censored")
    wanted = '"failed" or "censored"' if role == "status" else "1 or 0, or yes or no"
    raise InputError(f"line {line}: under {heading!r}, write {wanted}; got {cell!r}.")


def _unit(heading: str, given: str | None) -> str | None:
    stated = next(iter(units_in(heading, "stress")), None)
    if stated is None and (
        any(map(dimension_of, bracketed(heading))) or units_in(heading, "force")
    ):
        raise InputError(
            f"the column {heading!r} is not a stress. Turn each load into the specimen's greatest "
            "stress."
        )
    if stated is None and (
        odd := [t for t in bracketed(heading) if re.search(r"(?i)pa|si|^m?bar$", t)]
    ):
        known_unit(odd[0], "stress")
    if stated is None:
        refuse_odd_unit(heading, "stress")
    return either_unit(stated, None if given is None else known_unit(given, "stress"))
