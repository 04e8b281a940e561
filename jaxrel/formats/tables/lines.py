"""The lines of a text table, and what parts them into cells."""

import csv
import re
from collections.abc import Callable

from jaxrel.core.errors import InputError
from jaxrel.formats.tables.cells import ERROR_VALUE, is_number, stands_for_number
from jaxrel.formats.tables.stamps import DATE

# A spreadsheet's error value starts as a comment does, but its row must not vanish.
_COMMENT = re.compile(
    rf'[ \t"]*+((?!{ERROR_VALUE}"?([,;\t|]|$| +[-+#\d])|###++[,;\t])#|%|//|!|```)'
)
_LOOKALIKES = str.maketrans("\u2212\u00a0\u202f\uff08\uff09", "-  ()", "\ufeff\u200b")
_NOT_BLANK = re.compile(r"""[^\s,;|"']""")
# Where spaces part the cells, a quoted name is one cell, and so is a date with its time.
_SPACED_CELL = re.compile(rf'"[^"]*"|(?:{DATE} )?\d\d?:\S+(?: [AaPp][Mm]\b)?|\S+')
_OPEN_CELL = re.compile(r'(^|[,;\t])"\w[^"]*+$')
_MOST_BREAKS = 20
LINES_SAMPLED = 200

Line = tuple[int, str]  # its number in the file, and its text
Splitter = Callable[[str], list[str]]


def filled_lines(text: str, first: int = 1) -> list[Line]:
    if not text.isascii():
        text = text.translate(_LOOKALIKES)
    lines = text.split("\n")
    if '"' in text:
        _join_quoted_breaks(lines)
    return [(n, line) for n, line in enumerate(lines, first) if _NOT_BLANK.search(line)]


def _join_quoted_breaks(lines: list[str]) -> None:
    """A spreadsheet quotes a cell that has line breaks in it. The row keeps its first line."""
    for index, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_CELL.search(line) and not _COMMENT.match(line):
            following = lines[index + 1 : index + _MOST_BREAKS]
            count = next((n for n, rest in enumerate(following, 1) if rest.count('"') % 2), 0)
            lines[index : index + count + 1] = [" ".join([line, *following[:count]])] + [""] * count


def without_comments(lines: list[Line]) -> list[Line]:
    return [(n, line) for n, line in lines if not _COMMENT.match(line)]


def splitter(separator: str | None) -> Splitter:
    """A separator of None stands for spaces."""

    def split(line: str) -> list[str]:
        if separator is None:
            cells = _SPACED_CELL.findall(line) if '"' in line or ":" in line else line.split()
            return [cell.strip("\"'") for cell in cells]
        cells = _quoted_cells(line, separator) if '"' in line else line.split(separator)
        return [cell.strip().strip("'").strip() for cell in cells]

    return split


def _quoted_cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise InputError(f"the line that starts {line[:30]!r} has a quote left open.") from None


def find_separator(content: list[Line]) -> str | None:
    """The one that makes the most lines into rows of numbers."""

    def score(separator: str | None) -> tuple[int, int, int]:
        split = splitter(separator)
        rows = [[c for c in split(line[:1000]) if c] for _, line in content[-LINES_SAMPLED:]]
        if separator is None:  # in "10, 0.5" the comma is no decimal mark
            rows = [[cell for cell in row if not cell.endswith(",")] for row in rows]
        numeric = [row for row in rows if row and all(map(is_number, row[:2]))]
        # One spoilt number must not make a decimal comma the better separator.
        valued = stands_for_number if separator in (";", "\t") else is_number
        started = sum(len(row) > 1 and any(map(valued, row)) for row in rows)
        aligned = sum(len(row) == len(rows[-1]) for row in rows)
        return len(numeric), started + sum(len(row) > 1 for row in numeric), aligned

    return max([";", "\t", "|", ",", None], key=score)


def commas_are_decimal(rows: list[Line], above: list[str], labelled: bool) -> bool:
    """ "0,25" on each line is two columns, or one with a decimal comma. Doubt is an error."""
    sample = [line.strip() for _, line in rows[:LINES_SAMPLED]]
    headed = any("," in line for line in above)
    if labelled:
        doubt = not headed and not any(re.search(r"\.|\D,|,\D", line) for line in sample)
    elif all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in sample):
        one_heading = bool(above) and not headed
        fraction = any(re.search(r",0\d|^-0,", line) for line in sample)
        if one_heading and fraction:
            return True
        doubt = one_heading or fraction
    else:
        doubt = False
    if doubt:
        raise InputError(
            f"line {rows[0][0]}: {sample[0][:60]!r} could be two columns, or one number with a "
            "decimal comma. Save it with decimal points, or give each column a heading."
        )
    return False
