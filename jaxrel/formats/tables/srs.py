"""Tables of one shock response spectrum or of many, and the Q that they state."""

import re

import numpy as np

from jaxrel.core.arrays import as_floats
from jaxrel.core.errors import InputError
from jaxrel.core.types import ArrayLike, FilePath
from jaxrel.core.units import unit_size
from jaxrel.formats.files import as_path, reading, staged
from jaxrel.formats.tables.headings import (
    acceleration_unit,
    agreed_unit,
    hertz_of_spectrum,
    is_frequency,
    names_acceleration,
    names_spectral_density,
    units_in,
)
from jaxrel.formats.tables.table import Table, read_table
from jaxrel.formats.tables.writer import write_csv
from jaxrel.signals.spectrum import Spectrum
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

_AT_FREQUENCY = re.compile(r"(?i)(?<![\d.,])(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)[ _]?(k?hz)(?![a-z])")
_SUMMARY = re.compile(
    r"(?i)(?<![a-z])(mean|average|avg|median|std|st?d?[ .]?dev|sigma|min|max|m(in|ax)imum|envelope"
    r"|limit|tolerance|spec|specification|p9\d)(?![a-z])"
)


def read_srs(
    path: FilePath,
    unit: str | None = None,
    *,
    q: ArrayLike | None = None,
    q_exponent: ArrayLike = Q_EXPONENT,
    sheet: str | int | None = None,
) -> SrsTable:
    """An SRS table from delimited text or .xlsx: a column of frequencies, and one of levels.

    `q` is by default the one that the file states, as in "Q=25", or else 10. `q_exponent` is as in
    `SrsTable`.
    """
    path = as_path(path)
    with reading(path):
        return _srs_in(read_table(path, sheet), unit, q, q_exponent)


def _srs_in(table: Table, unit: str | None, q: ArrayLike | None, q_exponent: ArrayLike) -> SrsTable:
    if len(table.names) != 2:
        raise InputError(
            f"an SRS table has two columns of numbers, frequency and level; got {len(table.names)}."
        )
    order = [1, 0] if is_frequency(table.names[1]) else [0, 1]
    heading, level = (table.names[column] for column in order)
    rows = table.values[:, order] * [hertz_of_spectrum(heading, table.preamble), 1]
    if not level and names_spectral_density(table.preamble):
        raise InputError(f"its title, {table.preamble[:80]!r}, is not an acceleration's SRS.")
    _refuse_partial_spectrum(level)
    unit = agreed_unit(_level_unit(level, table.preamble), unit)
    return SrsTable(rows, unit, _agreed_q(table, q), q_exponent=q_exponent)


def _level_unit(heading: str, title: str) -> str | None:
    """The unit that a column of an SRS states. Where it says nothing, the title may."""
    unit = acceleration_unit(heading, title=title)
    if not names_acceleration(heading) and _OTHER_RESPONSE.search(title) and unit is None:
        raise InputError(
            f"its title, {title[:80]!r}, is not an acceleration's SRS. Convert it, or if it is "
            'one, head its column such as "SRS (g)".'
        )
    return unit


def _refuse_partial_spectrum(heading: str) -> None:
    if partial := re.search(r"(?i)positive|negative|primary|residual", heading):
        raise InputError(f"it holds a {partial[0].lower()} spectrum. Give the whole maximax one.")


def _stated_qs(text: str) -> list[float]:
    found = [float(number.replace(",", ".")) for number in _STATED_Q.findall(text)]
    for match in _STATED_DAMPING.finditer(text):
        damping = float((match["before"] or match["after"]).replace(",", "."))
        if match["before"] or match["percent"] or match["sign"]:
            damping /= 100
        elif damping >= 1:
            raise InputError(f"{match[0][:40]!r} is unclear. Write it with %, or as Q=10.")
        found.append(0.5 / damping if damping else np.inf)
    return found


def _agreed_q(table: Table, given: ArrayLike | None) -> ArrayLike:
    if not (found := _stated_qs(table.preamble)):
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


def read_spectra(
    path: FilePath,
    unit: str | None = None,
    *,
    q: ArrayLike | None = None,
    sheet: str | int | None = None,
) -> Spectrum:
    """Spectra from delimited text or .xlsx, with `.values` of shape (spectra, frequencies).

    The file has a column of frequencies and then one for each spectrum; or a row for each, under
    headings such as "SRS at 100 Hz (g)". `q` is the file's own by default, or else 10.
    """
    path = as_path(path)
    with reading(path):
        return spectra_in(read_table(path, sheet), unit, q)


def holds_spectra(table: Table) -> bool:
    timed = any(
        units_in(heading, "time") or "time" in heading.lower() for heading in table.names[:1]
    )
    headed = _frequency_column(table) is not None or len(_headed_lines(table)) > 1
    return headed and not timed


def spectra_in(table: Table, unit: str | None, q: ArrayLike | None) -> Spectrum:
    if (column := _frequency_column(table)) is not None:
        frequencies = (
            hertz_of_spectrum(table.names[column], table.preamble) * table.values[:, column]
        )
        indexed = column > 0 and not table.names[0] and (np.diff(table.values[:, 0]) == 1).all()
        columns = [n for n in range(int(indexed), len(table.names)) if n != column]
        values = table.values[:, columns].T
    elif len(lines := _headed_lines(table)) > 1:
        columns, frequencies = list(lines), np.array(list(lines.values()))
        values = table.values[:, columns]
    else:
        raise InputError(
            'it has no frequencies. Head the first column "frequency (Hz)", or give each spectrum '
            'a row, under headings such as "SRS at 100 Hz (g)".'
        )
    headings = [table.names[column] for column in columns]
    _check_levels(table, columns, frequencies)
    order = np.argsort(frequencies)
    return Spectrum(
        as_floats(frequencies[order], "frequencies"),
        as_floats(values[:, order], "spectra"),
        as_floats(np.full(len(order), 0.5 / _one_q(table, q)), "damping"),
        "absolute-acceleration",
        "maximax",
        "total",
        _one_unit(headings, table.preamble, unit),
        (),
    )


def _frequency_column(table: Table) -> int | None:
    return next((n for n, heading in enumerate(table.names) if _heads_frequencies(heading)), None)


def _heads_frequencies(heading: str) -> bool:
    return is_frequency(heading) and not _AT_FREQUENCY.search(heading)


def _headed_lines(table: Table) -> dict[int, float]:
    found = {column: _AT_FREQUENCY.search(heading) for column, heading in enumerate(table.names)}
    if doubtful := [m[0] for m in found.values() if m and re.fullmatch(r"\d+,\d{3}", m[1])]:
        raise InputError(f"in the heading {doubtful[0]!r} the comma is ambiguous. Leave it out.")
    return {
        column: float(match[1].replace(",", ".")) * unit_size(match[2], "frequency")
        for column, match in found.items()
        if match
    }


def _check_levels(table: Table, columns: list[int], frequencies: np.ndarray) -> None:
    # Where each spectrum is a column and states no unit, nothing tells one from a remark.
    unmarked = _frequency_column(table) is not None and not any(
        units_in(table.names[column], "acceleration") for column in columns
    )
    for heading, cells in table.text.items():
        if unmarked or units_in(heading, "acceleration") or _AT_FREQUENCY.search(heading):
            raise InputError(
                f"the column {heading!r} holds text, such as {cells[0][:20]!r}. Give it plain "
                "numbers if it holds levels, and remove it if it does not."
            )
    if not columns:
        raise InputError("it has frequencies and no column of levels in plain numbers. Add one.")
    summaries = [table.names[n] for n in columns if _SUMMARY.search(table.names[n])]
    if 0 < len(summaries) < len(columns):
        raise InputError(
            f"the column {summaries[0]!r} looks like a summary of the others, and would count as "
            "one of them. Remove it, or rename it if it is a shock of its own."
        )
    for column in columns:
        _refuse_partial_spectrum(table.names[column])
        if _heads_frequencies(table.names[column]):
            raise InputError("it has several columns of frequencies. Give all spectra the first.")
    if frequencies.min() <= 0 or len(np.unique(frequencies)) < len(frequencies):
        raise InputError("its frequencies must be positive, and each must come once.")
    if (bad := np.argwhere(table.values[:, columns] <= 0)).size:
        row, column = bad[0, 0], columns[bad[0, 1]]
        raise InputError(
            f"line {table.lines[row]}: a level must be positive; got {table.values[row, column]:g} "
            f"in column {column + 1}."
        )


def _one_q(table: Table, given: ArrayLike | None) -> float:
    stated = sorted(_stated_qs(table.preamble))
    # As loose as the check of a Q against a damping that is written beside it with one digit.
    if stated and not np.isclose(stated[0], stated[-1], rtol=0.05):
        raise InputError(
            f"spectra with different Q cannot be combined: it states {stated[0]:g} and "
            f"{stated[-1]:g}. Compute them again from the records, at one Q."
        )
    return float(quality_factor(_agreed_q(table, given)))


def _one_unit(headings: list[str], title: str, given: str | None) -> str:
    stated = [_level_unit(heading, title) for heading in headings]
    if len(units := sorted({unit for unit in stated if unit})) > 1:
        raise InputError(
            f"spectra with different units cannot be combined: it has {' and '.join(units)}. "
            "Convert them to one unit."
        )
    unit = agreed_unit(units[0] if units else None, given)
    if given is None and None in stated:
        raise InputError(
            f"the column {headings[stated.index(None)]!r} does not state its unit, as others do. "
            "Give it one if it is a spectrum, and remove it if it is not."
        )
    return unit


def write_srs(path: FilePath, table: SrsTable) -> None:
    """A CSV file that `read_srs`, and a study's `srs`, take back with its unit and Q."""
    path = as_path(path)
    if not isinstance(table, SrsTable) or table.unit is None:
        raise InputError('give an SrsTable with a unit, such as "g"; .to_table() makes one.')
    heading = f"level at Q={float(table.q):.6g} ({table.unit})"
    with staged(path.parent) as scratch:
        write_csv(scratch / path.name, {"frequency (Hz)": table.frequencies, heading: table.levels})
