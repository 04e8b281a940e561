"""A power spectral density as a table, which may have slopes, and bands such as "50-800"."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jaxrel.core.arrays import positive, single
from jaxrel.core.errors import InputError
from jaxrel.core.types import FilePath
from jaxrel.formats.files import as_path, checked_size, reading
from jaxrel.formats.tables.cells import is_number, to_float
from jaxrel.formats.tables.headings import (
    bracketed,
    hertz_of_spectrum,
    is_frequency,
    names_other_quantity,
    required_unit,
)
from jaxrel.formats.tables.lines import filled_lines, splitter
from jaxrel.formats.tables.table import HEAD_BYTES, Table, read_table, table_in, table_text
from jaxrel.signals.psd import (
    PER_OCTAVE,
    Psd,
    density_unit,
    fill_slopes,
    find_density_unit,
    slope_gain,
    squared_per_hertz,
)

# A heading with one of these has a unit or a scale, which must not be passed over.
_HAS_UNIT = re.compile(
    r"(?i)hz|hertz|rad\b|\bdb\b|/s|sqrt|\u221a|\bsrs\b|[(\[ _]g[)\]]?$"
    r"|(?:\^|\*\*)2|\u00b2|(?<![a-z])g2\b|[(\[_]g[ _]?(?:rms|pk|peak)"
)
_SCALED = re.compile(r"(?i)\bdb\b|milli|micro|kilo|[x\u00d7*] ?10|10\^|\b1e-?\d")
# Above the table, where a title may well speak of dB/oct or of Hz, only these tell of another unit.
_OTHER_DENSITY = re.compile(
    r"(?i)(?:sqrt|\u221a|\brt|root)\W*hz|(?:/|\bper)\W*rad(?:ian)?\b|\bdb\W*ref?\b|\bin db\b(?!/)"
)
_SENSOR_DENSITY = re.compile(
    r"(?i)(?<![a-z])(?:[mu\u00b5]?v|volts?|counts?|lsb)(?:\^|\*\*)?[2\u00b2] ?[/_] ?hz"
)
_TWO_SIDED = re.compile(r"(?i)(?:two|2|double)[-_ ]?sided")

_NUMBER = r"(?:\d+\.?\d*|\.\d+)"
_COMMA_NUMBER = r"(?:\d+[.,]?\d*|\.\d+)"
_SLOPE_HEADING = re.compile(rf"(?i)\W*(slope\W*|(slope\W*)?{PER_OCTAVE}\W*)")
_OVERALL = re.compile(r"(?i)\W*(overall|composite)\b")
# Printed levels have two digits, and 6 dB/oct often stands for 6.02.
_MOST_MISFIT_DB = 0.5


def read_psd(
    path: FilePath,
    unit: str | None = None,
    *,
    interpolation: str | None = None,
    sheet: str | int | None = None,
    scale: float | None = None,
) -> Psd:
    """A one-sided PSD from delimited text or .xlsx: a column of frequencies, and one of levels.

    A level may be a slope such as "+6 dB/oct", as in `Psd`, and a frequency a band such as "20-50".

    Args:
        unit: such as "g^2/Hz", where the file states none. It may not contradict the file.
        interpolation: as in `Psd`.
        sheet: of a workbook, by name or number.
        scale: for a file in a sensor's output, such as "V^2/Hz": the acceleration or force that
            one volt stands for, in the root of `unit`. The levels are multiplied by its square.
    """
    path = as_path(path)
    with reading(path):
        table, remarks = _read_with_slopes(path, sheet)
        rows, hertz, heading = _columns(table)
        if _TWO_SIDED.search(f"{table.preamble}\n{heading}"):
            raise InputError("it holds a two-sided density. Double it, to give the one-sided one.")
        rows = rows * [hertz, _sensor_factor(heading, table.preamble, scale)]
        stated = _stated_unit(_SENSOR_DENSITY.sub("", heading), table.preamble)
        given = None if unit is None else squared_per_hertz(density_unit(unit)[0])
        unit = required_unit(stated, given, '"g^2/Hz"')
        if not _unit_in(heading):
            _refuse_other_quantity(heading, density_unit(unit)[1])
        if not remarks:
            return Psd(rows, unit, interpolation)
        psd = Psd(remarks.breakpoints(rows, table.lines, hertz), unit, interpolation or "log-log")
        if remarks.slopes and psd.interpolation == "linear":
            raise InputError("a slope in dB/oct is a log-log line. Remove interpolation.")
        return psd


def _refuse_other_quantity(heading: str, dimension: str) -> None:
    forceful = re.search(r"(?i)force|kraft|load", heading)
    if names_other_quantity(heading) and not (forceful and dimension == "force"):
        raise InputError(
            f"the column {heading!r} is not a PSD of {dimension}. Correct it, or unit."
        )


def _sensor_factor(heading: str, preamble: str, scale: float | None) -> float:
    output = None if _unit_in(heading) else _SENSOR_DENSITY.search(f"{heading}\n{preamble}")
    if scale is None:
        if output:
            raise InputError(
                f"its levels are in {output[0]}. Give scale, the acceleration or force that one "
                "of those stands for, and unit."
            )
        return 1.0
    if not output:
        raise InputError(
            'scale goes with levels in a sensor\'s output, under a heading such as "PSD (V^2/Hz)". '
            "Remove it, or head the column so."
        )
    return float(single(positive(scale, "scale"), "scale")) ** 2


def _columns(table: Table) -> tuple[np.ndarray, float, str]:
    """Rows of frequency and level, the frequencies' unit in Hz, and the level's heading."""
    if (count := len(table.names)) != 2:
        raise InputError(f"a PSD has two columns, frequency and level; got {count}.")
    swapped = is_frequency(table.names[1]) and not _unit_in(table.names[1])
    across, level = table.names[::-1] if swapped else table.names
    return (
        table.values[:, :: -1 if swapped else 1],
        hertz_of_spectrum(across, table.preamble),
        level,
    )


def _stated_unit(heading: str, preamble: str) -> str | None:
    found = _unit_in(heading)
    if _SCALED.search(heading) or (found is None and _HAS_UNIT.search(heading)):
        raise InputError(
            f"the heading {heading!r} is not that of a plain PSD. Give an acceleration or a "
            'force, squared, per Hz, under a heading such as "PSD (g^2/Hz)".'
        )
    if found is None and (other := _OTHER_DENSITY.search(preamble)):
        raise InputError(
            f"its title has {other[0]!r}, so it is not that of a plain PSD, which is squared and "
            'per Hz. Convert it, or if it is one, head its column such as "PSD (g^2/Hz)".'
        )
    return found or next(filter(None, map(_unit_in, preamble.splitlines())), None)


def _unit_in(text: str) -> str | None:
    """In brackets, or as the last words: "PSD [g2/Hz]", "level, (m/s^2)^2/Hz", "psd_g2_hz"."""
    starts = [0, *(gap.end() for gap in re.finditer(r"[\s_,;:]+|(?=[(\[])", text))]
    tails = [text[start:].strip(' ,;"') for start in starts]
    tails += [tail[1:-1] for tail in tails if tail[:1] in "([" and tail[-1:] in ")]"]
    found = filter(None, map(find_density_unit, [*tails, *bracketed(text)]))
    return next((squared_per_hertz(unit) for unit, _ in found), None)


@dataclass
class Remarks:
    """What was taken out of the rows to leave plain numbers, by line."""

    slopes: dict[int, str] = field(default_factory=dict)
    band_starts: dict[int, float] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.slopes or self.band_starts)

    def breakpoints(
        self, rows: np.ndarray, lines: Sequence[int], hertz: float
    ) -> list[list[float]]:
        """`rows` with the slopes and bands put back. `hertz` is the unit of the bands' starts."""
        levels: dict[float, float | str] = {}
        sloped, last = [], 0.0
        for (end, level), line in zip(rows.tolist(), lines, strict=True):
            start = hertz * self.band_starts[line] if line in self.band_starts else end
            if not last <= start <= end:
                raise InputError(f"line {line}: the frequencies must rise, and bands not overlap.")
            if line not in self.slopes:
                if any(levels.setdefault(at, level) != level for at in (start, end)):
                    raise InputError(f"line {line}: {start:g} Hz has two levels. Give it one.")
            elif start < end or end not in levels:
                sloped.append((line, start, end))
            else:
                raise InputError(f"line {line}: {end:g} Hz has a level already. Write the band.")
            last = end
        first = min(levels, default=math.inf)
        for line, start, end in sloped:
            levels.setdefault(start if end <= first else end, self.slopes[line])
        filled = dict(fill_slopes([[at, levels[at]] for at in sorted(levels)]))
        for line, start, end in sloped:
            _check_band(line, self.slopes[line], start, end, filled)
        return [list(row) for row in filled.items()]


def _read_with_slopes(path: Path, sheet: str | int | None) -> tuple[Table, Remarks]:
    """In the table a slope stands as a level of 0, and a band as its upper end."""
    remarks = Remarks()
    if checked_size(path) > HEAD_BYTES:  # an estimate's lines, which nobody typed
        return read_table(path, sheet), remarks
    text = table_text(path, sheet)
    lines, slope_column = [""] * (text.count("\n") + 2), None
    for number, line in filled_lines(text):
        separator = next((mark for mark in ";\t|," if mark in line), None)
        cells = splitter(separator)(line)
        if len(cells) > 2 and not any(map(is_number, cells)):
            found = (n for n, cell in enumerate(cells) if n and _SLOPE_HEADING.fullmatch(cell))
            slope_column = next(found, slope_column)
        # Beside levels, a column of slopes says nothing more.
        if slope_column is not None and separator:
            kept = (f'"{cell}"' for n, cell in enumerate(cells) if n != slope_column)
            line = separator.join(kept)
        if not (remarks and _OVERALL.match(line)):
            lines[number - 1] = _plain_row(line, number, separator, remarks)
    if not remarks and slope_column is None:
        return read_table(path, sheet), remarks
    return table_in("\n".join(lines)), remarks


def _plain_row(line: str, number: int, separator: str | None, remarks: Remarks) -> str:
    digits = _NUMBER if separator == "," else _COMMA_NUMBER
    # "2000 -3 dB/oct" is no band.
    joint = r"[-\u2013]| [-\u2013] | ?to ?"
    band = re.search(rf"(?<![\w.-])({digits})(?:{joint})({digits})(?![\w.-]| ?(?i:db))", line)
    rest = line if band is None else line[: band.start(1)] + line[band.start(2) :]
    slope = re.search(rf"(?i)(?<![\w.])(?:[-+\u2013] ?)?{digits}\s*{PER_OCTAVE}", rest)
    plain = rest if slope is None else rest.replace(slope[0], "0")
    cells = [cell for cell in splitter(separator)(plain) if cell]
    if [n for n, cell in enumerate(cells) if is_number(cell)] != [0, 1]:
        return line
    if band is not None:
        remarks.band_starts[number] = to_float(band[1])
    if slope is not None:
        remarks.slopes[number] = slope[0].replace(",", ".")
    return plain


def _check_band(line: int, slope: str, start: float, end: float, levels: dict) -> None:
    if start == end:
        return
    if not (levels.get(start) and levels.get(end)):
        raise InputError(
            f"line {line}: the band from {start:g} to {end:g} Hz does not join its neighbours. "
            "Start each band where the last one ends."
        )
    expected = levels[start] * slope_gain(slope, end / start)
    if not abs(10 * math.log10(expected / levels[end])) <= _MOST_MISFIT_DB:
        raise InputError(
            f"line {line}: {slope} from {levels[start]:.3g} at {start:g} Hz gives {expected:.3g} "
            f"at {end:g} Hz, but the level there is {levels[end]:.3g}. Correct one."
        )
