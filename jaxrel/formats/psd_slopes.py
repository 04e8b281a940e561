"""A PSD file as specifications print it: with slopes, and with bands such as "50-800"."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxrel.core.errors import InputError
from jaxrel.formats.files import checked_size
from jaxrel.formats.tables.cells import is_number, to_float
from jaxrel.formats.tables.lines import filled_lines, splitter
from jaxrel.formats.tables.table import HEAD_BYTES, Table, read_table, table_in, table_text
from jaxrel.signals.psd_text import PER_OCTAVE, fill_slopes, slope_gain

_NUMBER = r"(?:\d+\.?\d*|\.\d+)"
_COMMA_NUMBER = r"(?:\d+[.,]?\d*|\.\d+)"
_SLOPE_HEADING = re.compile(rf"(?i)\W*(slope\W*|(slope\W*)?{PER_OCTAVE}\W*)")
_OVERALL = re.compile(r"(?i)\W*(overall|composite)\b")
# Printed levels have two digits, and 6 dB/oct often stands for 6.02.
_MOST_MISFIT_DB = 0.5


@dataclass
class Remarks:
    """What was taken out of the rows to leave plain numbers, by line."""

    slopes: dict[int, str] = field(default_factory=dict)
    band_starts: dict[int, float] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.slopes or self.band_starts)

    def breakpoints(self, rows: Any, lines: Any, hertz: float) -> list[list[Any]]:
        """`rows` with the slopes and bands put back. `hertz` is the unit of the bands' starts."""
        levels: dict[float, Any] = {}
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


def read_with_slopes(path: Path, sheet: str | int | None) -> tuple[Table, Remarks]:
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
