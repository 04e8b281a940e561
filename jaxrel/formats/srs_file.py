"""One shock response spectrum as a table, and the Q that a table of spectra states."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.tables.headings import (
    acceleration_unit,
    agreed_unit,
    hertz_in,
    is_frequency,
    names_spectral_density,
)
from jaxrel.formats.tables.table import Table, read_table
from jaxrel.signals.srs_table import Q_EXPONENT, SrsTable, quality_factor

_DECIMAL = r"\d++(?:\.\d+|,\d++(?!,))?"
# In a spreadsheet, the value may stand in the next cell. "Q3" is a quarter of a year.
_STATED_Q = re.compile(
    r"(?<![^\W_])(?:[Qq](?:[ -][Ff]actor)? ?[=:][ ,;\t]*|Q(?:[ -][Ff]actor)?[ ,;\t]+"
    rf"|Q(?=(?:10|20|25|50)(?![\w.-])))({_DECIMAL}|inf\b)"
)
_STATED_DAMPING = re.compile(
    r"(?i)(?<![\d.])(?P<before>\d++(?:\.\d+)?|(?<![^\s(;])\d,\d+) ?% ?(?:critical )?damp"
    rf"|damping(?: ratio)?(?P<percent> ?[(\[]%[)\]])?[ =:,;\t]+(?P<after>{_DECIMAL})(?P<sign> ?%)?"
)


def read_srs_table(
    path: Path,
    unit: str | None,
    q: Any,
    sheet: str | int | None = None,
    q_exponent: Any = Q_EXPONENT,
) -> SrsTable:
    table = read_table(path, sheet)
    if len(table.names) != 2:
        raise InputError(
            f"an SRS table has two columns of numbers, frequency and level; got {len(table.names)}."
        )
    order = [1, 0] if is_frequency(table.names[1]) else [0, 1]
    heading, level = (table.names[column] for column in order)
    if heading and not is_frequency(heading):
        raise InputError(f'its column {heading!r} must be a frequency: head it "frequency (Hz)".')
    if not heading and re.search(r"(?i)[km]hz|rad/s|period", table.preamble):
        raise InputError("the unit of its frequencies is unclear. Give each column a heading.")
    if not level and names_spectral_density(table.preamble):
        raise InputError(f"its title, {table.preamble[:80]!r}, is not an acceleration's SRS.")
    refuse_partial_spectrum(level)
    rows = table.values[:, order] * [hertz_in(heading), 1]
    unit = agreed_unit(acceleration_unit(level), unit)
    return SrsTable(rows, unit, agreed_q(table, q), q_exponent=q_exponent)


def refuse_partial_spectrum(heading: str) -> None:
    if partial := re.search(r"(?i)positive|negative|primary|residual", heading):
        raise InputError(f"it holds a {partial[0].lower()} spectrum. Give the whole maximax one.")


def stated_qs(text: str) -> list[float]:
    found = [float(number.replace(",", ".")) for number in _STATED_Q.findall(text)]
    for match in _STATED_DAMPING.finditer(text):
        damping = float((match["before"] or match["after"]).replace(",", "."))
        if match["before"] or match["percent"] or match["sign"]:
            damping /= 100
        elif damping >= 1:
            raise InputError(f"{match[0][:40]!r} is unclear. Write it with %, or as Q=10.")
        found.append(0.5 / damping if damping else np.inf)
    return found


def agreed_q(table: Table, given: Any) -> Any:
    if not (found := stated_qs(table.preamble)):
        return 10.0 if given is None else given
    stated = found[0]
    if others := [q for q in found if not np.isclose(q, stated, rtol=0.05)]:
        raise InputError(f"it states both Q = {stated:g} and Q = {others[0]:g}. Correct one.")
    if given is not None and not np.isclose(stated, quality_factor(given), rtol=0.01):
        raise InputError(f"it states Q = {stated:g}, but q = {given} was given. Correct one.")
    return stated
