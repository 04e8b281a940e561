"""One shock response spectrum as a table, and the Q that a table of spectra states."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.tables.headings import (
    acceleration_unit,
    agreed_unit,
    hertz_of_spectrum,
    is_frequency,
    names_acceleration,
    names_spectral_density,
)
from jaxrel.formats.tables.table import Table, read_table
from jaxrel.signals.srs_table import Q_EXPONENT, SrsTable, quality_factor

_DECIMAL = r"\d++(?:\.\d+|,\d++(?!,))?"
# In a spreadsheet, the value may stand in the next cell. "Q3" is a quarter of a year.
_Q_IN_WORDS = r"(?i:quality[ _-]?fa[ck]tor|(?:dynamic )?amplification(?: factor)?|g\u00fcte)"
_Q = r"(?:[ _-](?i:fa[ck]tor|value))?"
_STATED_Q = re.compile(
    rf"(?<![^\W_])(?:[Qq]{_Q}\)? ?[=:][ ,;\t]*|Q{_Q}\)?(?: of| is)?[ ,;\t]+"
    rf"|{_Q_IN_WORDS}\)?(?: of| is)?[ =:,;\t]+|Q_?(?=(?:10|20|25|50)(?![^\W_]|[.-])))"
    rf"({_DECIMAL}|inf\b)"
)
_PERCENT = r" ?(?:%|per ?cent|pct)"
_STATED_DAMPING = re.compile(
    r"(?i)(?<![\d.])(?P<before>\d++(?:\.\d+)?|(?<![^\s(;])\d,\d+)"
    rf"{_PERCENT} ?(?:(?:of )?critical )?damp"
    r"|(?:damping(?: ratio| factor)?|zeta|\u03b6)(?P<percent> ?[(\[]%[)\]])?\)?(?: of| is)?"
    rf"[ =:,;\t]+(?P<after>{_DECIMAL}|\.\d+)(?P<sign>{_PERCENT})?"
)
# These speak of a Q, even where none can be read from them.
_MENTIONED_Q = re.compile(
    rf"(?:{_Q_IN_WORDS}|(?<![^\W_])Q(?![^\W_]|[/&])).*\d"
    rf"|(?i:^(?=.*d[a\u00e4]mp(?:ing|ed|fung)).*(?:\d{_PERCENT}|(?<![\d.])0[.,]\d))"
)
_OTHER_RESPONSE = re.compile(
    r"(?i)velocity|displacement|\b(pv|pvs(rs|s)|psv|ips)\b|(in|m)/s(ec)?\b(?![/^*])"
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
    rows = table.values[:, order] * [hertz_of_spectrum(heading, table.preamble), 1]
    if not level and names_spectral_density(table.preamble):
        raise InputError(f"its title, {table.preamble[:80]!r}, is not an acceleration's SRS.")
    refuse_partial_spectrum(level)
    unit = agreed_unit(level_unit(level, table.preamble), unit)
    return SrsTable(rows, unit, agreed_q(table, q), q_exponent=q_exponent)


def level_unit(heading: str, title: str) -> str | None:
    """The unit that a column of an SRS states. Where it says nothing, the title may."""
    unit = acceleration_unit(heading, title=title)
    if not names_acceleration(heading) and _OTHER_RESPONSE.search(title) and unit is None:
        raise InputError(
            f"its title, {title[:80]!r}, is not an acceleration's SRS. Convert it, or if it is "
            'one, head its column such as "SRS (g)".'
        )
    return unit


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
        if given is not None:
            return given
        for line in table.preamble.splitlines():
            if _MENTIONED_Q.search(line):
                raise InputError(
                    f"no Q can be read from {line[:80]!r}. Write it as Q=10 there, or give q."
                )
        return 10.0
    stated = found[0]
    if others := [q for q in found if not np.isclose(q, stated, rtol=0.05)]:
        raise InputError(f"it states both Q = {stated:g} and Q = {others[0]:g}. Correct one.")
    if given is not None and not np.isclose(stated, quality_factor(given), rtol=0.01):
        raise InputError(f"it states Q = {stated:g}, but q = {given} was given. Correct one.")
    return stated
