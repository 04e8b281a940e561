"""The one reader of tables: numbers in columns, under any titles and headings.

The start of a file settles its layout. The rest is read block by block, so that a comment or a
fault in one block does not slow the others, and the text is never in memory all at once.
"""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.files import as_text, checked_size, damaged, encoding_of, read_text, too_large
from jaxrel.formats.tables.cells import is_number, refuse_cut_number
from jaxrel.formats.tables.layout import Layout, find_layout
from jaxrel.formats.tables.lines import (
    filled_lines,
    find_separator,
    splitter,
    without_comments,
)
from jaxrel.formats.tables.rows import Rows
from jaxrel.formats.tables.xlsx import XLSX_SUFFIXES, sheet_as_text

HEAD_BYTES = 2**16
HEAD_LINES = 50
BLOCK_BYTES = 2**22
LONGEST_LINE = 2**22
_SUMMARY = re.compile(
    r"(?i)(total|sum|summe|mean|average|avg|mittelwert|median|std?[ ._]*(dev)?)[.:]?"
)
# Read as a plain table, these could give numbers that are not the file's.
_NOT_TABLES = (
    *(".lvm", ".uff", ".unv", ".uff58", ".npy", ".npz", ".mat", ".wav", ".tdms", ".xls", ".ods"),
    *(".frd", ".inp", ".op2", ".f06", ".h5", ".rst", ".ex2", ".fil", ".vtu", ".toml", ".json"),
)


@dataclass(frozen=True)
class Table:
    """`names` and `values` are those of the columns of numbers.

    A name is "" where no heading lines up with the columns. `preamble` is all text above the rows.
    """

    names: list[str]
    values: np.ndarray  # (row, column)
    lines: Sequence[int]  # each row's line in the file, or its number in the sheet
    preamble: str
    text: dict[str, list[str]] = field(default_factory=dict)  # by heading, or else as "column 3"
    # Each line above the rows that lines up with them, as a cell for each of `names`.
    captions: list[list[str]] = field(default_factory=list)


def read_table(path: Path, sheet: str | int | None = None) -> Table:
    """Delimited text, or a workbook's `sheet`: a name, or a number that counts from 1."""
    if _is_workbook(path, sheet):
        return table_in(sheet_as_text(path, sheet), tabbed=True)
    size = checked_size(path)
    with path.open("rb") as file:
        start = file.read(HEAD_BYTES)
        # Blocks are cut at newlines of one byte.
        if encoding_of(start).startswith("utf-16") or (b"\r" in start and b"\n" not in start):
            return table_in(read_text(path))
        file.seek(0)
        return _read_stream(file, size)


def table_text(path: Path, sheet: str | int | None) -> str:
    """All that `read_table` would read, for a caller that edits it and hands it to `table_in`."""
    return sheet_as_text(path, sheet) if _is_workbook(path, sheet) else read_text(path)


def table_in(text: str, tabbed: bool = False) -> Table:
    data = text.encode()
    return _read_stream(io.BytesIO(data), len(data), tabbed)


def _is_workbook(path: Path, sheet: str | int | None) -> bool:
    """Or else text. Any other format is refused."""
    if path.suffix.lower() in XLSX_SUFFIXES:
        return True
    if path.suffix.lower() in _NOT_TABLES:
        raise InputError(
            f"a {path.suffix} file cannot be read as a table. Export it as CSV or .xlsx."
        )
    refuse_sheet(sheet)
    return False


def refuse_sheet(sheet: str | int | None) -> None:
    if sheet is not None:
        raise InputError("sheet goes with an .xlsx workbook, and this is none. Remove it.")


def _read_stream(file: BinaryIO, size: int, tabbed: bool = False) -> Table:
    blocks = _blocks(file, size)
    head = as_text(next(blocks, b""))
    lines = filled_lines(head)
    layout = find_layout(lines, "\t" if tabbed else find_separator(without_comments(lines)))
    line_ends = head.count("\n")
    # Each number takes two bytes at least, however short the first lines are.
    room = min(int(1.2 * line_ends * size / len(head)), size // (2 * len(layout.numeric)))
    rows = Rows(layout, 1 + line_ends, room, size)
    rows.add_lines([line for line in lines if line[0] >= layout.first_line])
    rows.add_blocks(blocks)
    file.seek(max(0, file.tell() - 2000))
    _refuse_cut_end(file.read().decode("latin-1"), layout)
    return _table(rows)


def _blocks(file: BinaryIO, size: int) -> Iterator[bytes]:
    """Whole lines. The first block holds rows enough to show the layout, however wide they are."""

    def rest_of_line() -> bytes:
        if len(line := file.readline(LONGEST_LINE + 1)) > LONGEST_LINE:
            raise too_large(f"a line of over {LONGEST_LINE:,} bytes", LONGEST_LINE)
        return line

    yield file.read(HEAD_BYTES) + b"".join(rest_of_line() for _ in range(HEAD_LINES))
    while (start := file.tell()) < size:
        file.seek(start + BLOCK_BYTES)
        length = BLOCK_BYTES + len(rest_of_line())
        file.seek(start)
        if not (block := file.read(length)):
            raise damaged("it shrank while it was read")
        yield block


def _refuse_cut_end(end: str, layout: Layout) -> None:
    if end[-1].isspace() or max(layout.worded, default=-1) > layout.numeric[-1]:
        return
    rows = map(splitter(layout.separator), end.replace("\r", "").split("\n")[1:][-20:])
    cells = [row[-1] if row else "" for row in rows]
    if cells and is_number(cells[-1]):
        refuse_cut_number([cell for cell in cells if is_number(cell)])


def _table(rows: Rows) -> Table:
    layout, lines, text = rows.layout, rows.line_numbers(), {}
    if (first := min(rows.text, default=None)) is not None and first < layout.numeric[0]:
        _refuse_summary(rows.text[first], lines)
    for column, cells in rows.text.items():
        name = layout.headings.get(column)
        text[name if name and name not in text else f"column {column + 1}"] = cells
    names = [layout.headings.get(column, "") for column in layout.numeric]
    captions = [[line.get(c, "") for c in layout.numeric] for line in layout.captions]
    return Table(names, rows.values[:, : rows.count].T, lines, layout.preamble, text, captions)


def _refuse_summary(labels: list[str], lines: Sequence[int]) -> None:
    """A mean under the rows has a label as they do, and would pass for one of them."""
    for index in range(max(1, len(labels) - 5), len(labels)):
        if _SUMMARY.fullmatch(label := labels[index]):
            raise InputError(
                f"line {lines[index]}: {label!r} sums up the rows above it. Remove that row, or "
                "give it another label if it is one of them."
            )
