"""Tables of many shock response spectra, and a specification's table of breakpoints."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.core.arrays import as_floats
from jaxrel.core.errors import InputError
from jaxrel.core.units import unit_size
from jaxrel.formats.csv_file import write_csv
from jaxrel.formats.files import as_path, reading, staged
from jaxrel.formats.srs_file import agreed_q, level_unit, refuse_partial_spectrum, stated_qs
from jaxrel.formats.tables.headings import (
    agreed_unit,
    hertz_of_spectrum,
    is_frequency,
    units_in,
)
from jaxrel.formats.tables.table import Table, read_table
from jaxrel.signals.spectrum import Spectrum
from jaxrel.signals.srs_table import SrsTable, quality_factor

_AT_FREQUENCY = re.compile(r"(?i)(?<![\d.,])(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)[ _]?(k?hz)(?![a-z])")
_SUMMARY = re.compile(
    r"(?i)(?<![a-z])(mean|average|avg|median|std|st?d?[ .]?dev|sigma|min|max|m(in|ax)imum|envelope"
    r"|limit|tolerance|spec|specification|p9\d)(?![a-z])"
)


def read_spectra(
    path: str | Path, unit: str | None = None, *, q: Any = None, sheet: str | int | None = None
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


def spectra_in(table: Table, unit: str | None, q: Any) -> Spectrum:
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
        refuse_partial_spectrum(table.names[column])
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


def _one_q(table: Table, given: Any) -> float:
    stated = sorted(stated_qs(table.preamble))
    # As loose as the check of a Q against a damping that is written beside it with one digit.
    if stated and not np.isclose(stated[0], stated[-1], rtol=0.05):
        raise InputError(
            f"spectra with different Q cannot be combined: it states {stated[0]:g} and "
            f"{stated[-1]:g}. Compute them again from the records, at one Q."
        )
    return float(quality_factor(agreed_q(table, given)))


def _one_unit(headings: list[str], title: str, given: str | None) -> str:
    stated = [level_unit(heading, title) for heading in headings]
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


def write_srs(path: str | Path, table: SrsTable) -> None:
    """A CSV file that `read_srs`, and a study's `srs`, take back with its unit and Q."""
    path = as_path(path)
    if not isinstance(table, SrsTable) or table.unit is None:
        raise InputError('give an SrsTable with a unit, such as "g"; .to_table() makes one.')
    heading = f"level at Q={float(table.q):.6g} ({table.unit})"
    with staged(path.parent) as scratch:
        write_csv(scratch / path.name, {"frequency (Hz)": table.frequencies, heading: table.levels})
