"""The one reader of text tables: numbers in columns, under any titles and headings."""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.core.units import dimension_of
from jaxrel.formats.files import read_text

# A spreadsheet's error value starts as a comment does, but its row must not vanish.
_COMMENT = re.compile(r'[ \t"]*(#(?!DIV/0|N/A|NUM!|REF!|NAME\?|VALUE!|NULL!|##+[,;\t])|%|//|!|```)')
_LOOKALIKES = str.maketrans("\u2212\u00a0\u202f\uff08\uff09", "-  ()", "\ufeff\u200b")
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
_NUMBER_AND_UNIT = re.compile(r"[-+]?[\d.,]+ ?\S*")
_GROUPED = r"[-+]?[1-9]\d{0,2}(%s\d{3})+"
_NOT_BLANK = re.compile(r"""[^\s,;|"']""")
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_LINES_SAMPLED = 200

Splitter = Callable[[str], list[str]]


@dataclass(frozen=True)
class Table:
    """`names` are "" where no heading lines up with the columns. `preamble` is all text above."""

    names: list[str]
    values: np.ndarray
    lines: np.ndarray  # each row's line in the file
    preamble: str


def read_table(path: Path) -> Table:
    text = read_text(path)
    if not text.isascii():
        text = text.translate(_LOOKALIKES)
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if _NOT_BLANK.search(line)]
    content = [(n, line) for n, line in lines if not _COMMENT.match(line)]
    separator = _separator([line for _, line in content[-_LINES_SAMPLED:]])
    split = _splitter(separator)
    rows = content[_first_row(content, split) :]
    above = [line.strip(" ").lstrip("#%/! ") for n, line in lines if n < rows[0][0]]
    _refuse_split_decimals(rows, above, separator)

    first = split(rows[0][1])
    while not _NUMBER.fullmatch(first[-1]) and any(map(_NUMBER.fullmatch, first)):
        first.pop()  # remarks after the last number
    used = [index for index, cell in enumerate(first) if cell]
    values = _parse(rows, separator, split, used)
    if not text.endswith("\n"):
        refuse_cut_exponent([split(line)[used[-1]] for _, line in rows[-20:]])
    numbers = np.array([n for n, _ in rows])
    return Table(_headings(above, separator, used), values, numbers, "\n".join(above))


def bracketed(heading: str) -> list[str]:
    """What a heading has in brackets, which is where a unit goes."""
    return [inside.strip() for inside in _BRACKETS.findall(heading) if inside.strip()]


def without_brackets(heading: str) -> str:
    return _BRACKETS.sub("", heading).strip()


def refuse_cut_exponent(last_cells: list[str]) -> None:
    """A file cut inside its last number still reads, and 2.3E-05 would pass as 2.3."""
    whole = [bool(re.search(r"[eEdD][-+]\d{2,3}$", cell)) for cell in last_cells]
    if len(whole) > 5 and all(whole[:-1]) and not whole[-1]:
        raise InputError(f"the file is cut off inside its last number, {last_cells[-1]!r}.")


def _splitter(separator: str | None) -> Splitter:
    def split(line: str) -> list[str]:
        if separator is None:
            return [cell.strip("\"'") for cell in line.split()]
        if '"' in line:
            cells = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
        else:
            cells = line.split(separator)
        return [cell.strip().strip("'").strip() for cell in cells]

    return split


def _separator(lines: list[str]) -> str | None:
    """The one that makes the most lines into rows of numbers. None stands for spaces."""

    def score(separator: str | None) -> tuple[int, int]:
        rows = [[cell for cell in _splitter(separator)(line) if cell] for line in lines]
        numeric = [row for row in rows if row and all(map(_NUMBER.fullmatch, row[:2]))]
        started = sum(len(row) > 1 and any(map(_NUMBER.fullmatch, row)) for row in rows)
        return len(numeric), started + sum(len(row) > 1 for row in numeric)

    return max([";", "\t", "|", ",", None], key=score)


def _first_row(content: list[tuple[int, str]], split: Splitter) -> int:
    """The first line that starts with a number, unless it is a title that happens to."""

    def cells_at(index: int) -> list[str]:
        return [cell for cell in split(content[min(index, len(content) - 1)][1]) if cell]

    for index in range(len(content)):
        cells, below = cells_at(index), cells_at(index + 1)
        starts = bool(cells) and _NUMBER.fullmatch(cells[0])
        row_below = bool(below) and _NUMBER.fullmatch(below[0])
        # A first row whose first cell is spoilt must not pass for headings. "1, 2, 3" are headings.
        numbered = cells[1:] == [str(number) for number in range(1, len(cells))]
        with_units = all(map(_NUMBER_AND_UNIT.fullmatch, cells))
        rest_numeric = all(map(_NUMBER.fullmatch, cells[1:])) and not numbered
        spoilt = len(cells) == len(below) and (with_units or rest_numeric)
        if (starts and all(map(_NUMBER.fullmatch, cells))) or (row_below and (starts or spoilt)):
            return index
    example = f" Its last line is {content[-1][1].strip()[:60]!r}." if content else ""
    raise InputError(
        f"it holds no rows of plain numbers.{example} Give times as numbers, not as dates, and "
        "keep units and labels in the headings."
    )


def _refuse_split_decimals(
    rows: list[tuple[int, str]], above: list[str], separator: str | None
) -> None:
    """ "0,25" on each line is two columns, or one with a decimal comma."""
    sample = [line.strip() for _, line in rows[:_LINES_SAMPLED]]
    if separator != "," or not all(
        re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", s) for s in sample
    ):
        return
    one_heading = bool(above) and not any("," in line for line in above)
    if one_heading or any(re.search(r",0\d", line) for line in sample):
        raise InputError(
            f"line {rows[0][0]}: {sample[0]!r} could be two columns, or one number with a decimal "
            "comma. Save it with decimal points, or give each column a heading."
        )


def _parse(
    rows: list[tuple[int, str]], separator: str | None, split: Splitter, used: list[int]
) -> np.ndarray:
    body = "\n".join(line for _, line in rows)
    commas = separator != "," and "," in body
    if not (commas or separator == ";" or '"' in body):
        try:
            values = np.loadtxt(body.split("\n"), delimiter=separator, ndmin=2, comments=None)
            if np.isfinite(values).all():
                return values
        except ValueError:
            pass  # The slow way reads more forms, and names the place of what it cannot.
    cells = [_cells(number, split(line), used, rows[0][0]) for number, line in rows]
    _refuse_grouping(rows, cells, separator)
    return np.array(
        [[_number(cell, n) for cell in row] for (n, _), row in zip(rows, cells, strict=True)]
    )


def _cells(line: int, cells: list[str], used: list[int], first_line: int) -> list[str]:
    filled = [
        index
        for index, cell in enumerate(cells)
        if cell and (index <= used[-1] or _NUMBER.fullmatch(cell))
    ]
    if filled != used:
        short, full = (first_line, line) if set(used) < set(filled) else (line, first_line)
        raise InputError(
            f"line {short} has no number in column {min(set(filled) ^ set(used)) + 1}, where line "
            f"{full} has one. Make each row whole; if it is the last, the file may be cut off."
        )
    return [cells[index] for index in used]


def _number(cell: str, line: int) -> float:
    if not _NUMBER.fullmatch(cell):
        raise InputError(
            f"line {line}: {cell[:40]!r} is not a number. Write plain numbers, with no thousands "
            "separators or units."
        )
    value = float(cell.lower().replace(",", ".").replace("d", "e"))
    if not np.isfinite(value):
        raise InputError(
            f"line {line}: a value is {cell}. NaN and infinity cannot be used: repair that sample, "
            "or cut the record before it."
        )
    return value


def _refuse_grouping(
    rows: list[tuple[int, str]], cells: list[list[str]], separator: str | None
) -> None:
    """1,000 is one or a thousand. A mark is decimal only if some number shows that it is."""
    marked = {
        mark: [
            (n, cell)
            for (n, _), row in zip(rows, cells, strict=True)
            for cell in row
            if mark in cell
        ]
        for mark in ",."
    }
    for mark, other in (",.", ".,"):
        could_group = all(
            re.fullmatch(_GROUPED % re.escape(mark), cell) for _, cell in marked[mark]
        )
        in_doubt = mark == "," or separator == ";" or marked[other]
        if marked[mark] and could_group and in_doubt:
            line, cell = marked[mark][0]
            raise InputError(
                f"line {line}: in {cell!r} the mark could be a decimal or a thousands separator. "
                "Save the numbers without thousands separators, or with another count of decimals."
            )
    if marked[","] and marked["."]:
        line, cell = min(marked.values(), key=len)[0]
        raise InputError(
            f"line {line}: {cell!r} does not use the decimal mark that most numbers here do. Use "
            "one mark throughout, and no thousands separators."
        )


def _headings(above: list[str], separator: str | None, used: list[int]) -> list[str]:
    """The lowest line that lines up with the columns, joined to its names if it holds units."""
    aligned = [
        cells
        for line in above
        if re.search(r"\w", line) and (cells := _aligned(line, separator, used)) is not None
    ]
    if not aligned:
        return [""] * len(used)
    last = aligned[-1]
    only_units = all(
        dimension_of(cell) or not without_brackets(cell) or cell == "-" for cell in last
    )
    if len(aligned) > 1 and (only_units or dimension_of(last[0]) == "time"):
        units = [f"({cell})" if without_brackets(cell) else cell for cell in last]
        return [f"{name} {unit}".strip() for name, unit in zip(aligned[-2], units, strict=True)]
    return last


def _aligned(line: str, separator: str | None, used: list[int]) -> list[str] | None:
    if separator is None or len(used) == 1:
        options = [
            re.findall(r'(?:"[^"]*"|[^\s(\[]+)(?:\s*[(\[][^)\]]*[)\]])?|[(\[][^)\]]*[)\]]', line),
            re.findall(r"\S+", line),
            re.split(r"\s{2,}|\t", line.strip()),
            [line.strip(" ,;\t")],
        ]
        return next(
            ([c.strip('"') for c in cells] for cells in options if len(cells) == len(used)), None
        )
    cells = _splitter(separator)(line)
    filled = {index for index, cell in enumerate(cells) if cell}
    # Only a row index goes without a heading; a title padded with separators names no column.
    if len(cells) <= used[-1] or not set(used[1:]) <= filled:
        return None
    if empty := [cells[index] for index in sorted(filled - set(used)) if index < used[-1]]:
        raise InputError(f"the column {empty[0]!r} has no values. Fill it in or remove it.")
    return [cells[index] for index in used]
