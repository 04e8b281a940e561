"""The rows under a table's headings: in bulk where they are plain, and else line by line."""

import io
from array import array
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import pairwise

import numpy as np

from jaxrel.core.arrays import aligned_empty
from jaxrel.core.errors import InputError
from jaxrel.formats.files import as_text
from jaxrel.formats.tables.cells import decimal_mark, is_number, parse_numbers
from jaxrel.formats.tables.layout import Layout
from jaxrel.formats.tables.lines import (
    Line,
    filled_lines,
    splitter,
    without_comments,
)

LEAST_PIECE = 2**16  # bytes
_BLOCKS_AHEAD = 4
_PIECES = 16  # of a block that has an odd line

# Below this size of file, loading Polars would take longer than it saves.
POLARS_FROM_BYTES = 8 * 2**20
_TO_POINTS = bytes.maketrans(b",dD", b".ee")
_IN_CACHE = 2**19  # bytes

Column = list[np.ndarray]  # in the runs in which it was parsed: to join them would be a copy


class Rows:
    """The rows read so far. They go straight to their places: joining blocks would cost a third."""

    def __init__(self, layout: Layout, next_line: int, room: int, file_size: int) -> None:
        self.layout, self.next_line, self.count = layout, next_line, 0
        self.file_size = file_size
        self.mark: str | None = None
        # Each column starts where JAX can take it with no copy.
        self.values = aligned_empty((len(layout.numeric), room + -room % 8), float)
        self._lines: list[Sequence[int]] = []  # of each block
        self.text: dict[int, list[str]] = {column: [] for column in layout.worded}

    def add_blocks(self, blocks: Iterator[bytes]) -> None:
        """The next blocks are parsed while the last is stored."""
        waiting: deque[tuple[bytes, Future]] = deque()
        with ThreadPoolExecutor(_BLOCKS_AHEAD) as pool:
            for block in blocks:
                waiting.append((block, pool.submit(self._plain, block)))
                if len(waiting) > _BLOCKS_AHEAD:
                    oldest, parsed = waiting.popleft()
                    self._add_block(oldest, parsed.result())
            for block, parsed in waiting:
                self._add_block(block, parsed.result())

    def _plain(self, block: bytes) -> list[Column] | None:
        return _plain_rows(block, self.layout, self.mark, self.file_size)

    def _add_block(self, block: bytes, columns: list[Column] | None) -> None:
        first = self.next_line
        if columns is not None:
            self.next_line += sum(map(len, columns[0]))
            self._store(columns, range(first, self.next_line))
        elif not self.layout.worded and len(pieces := _pieces(block)) > 1:
            for piece in pieces:
                self._add_block(piece, self._plain(piece))
        else:
            text = as_text(block)
            self.next_line += text.count("\n")
            self.add_lines(filled_lines(text, first))

    def add_lines(self, lines: list[Line]) -> None:
        layout, content = self.layout, without_comments(lines)
        numbers = [n for n, _ in content]
        rows = list(map(splitter(layout.separator), (line for _, line in content)))
        columns = [self._numeric_column(rows, numbers, column) for column in layout.numeric]
        self._refuse_stray_numbers(rows, numbers)
        self._store([[parse_numbers(cells, numbers)] for cells in columns], array("I", numbers))
        self.mark = decimal_mark(columns, numbers, layout.separator, self.mark)
        for column, kept in self.text.items():
            kept += _column(rows, column)

    def _store(self, columns: list[Column], lines: Sequence[int]) -> None:
        start, self.count = self.count, self.count + len(lines)
        if self.count > self.values.shape[1]:
            more = self.count * 3 // 2 - start
            self.values = np.pad(self.values[:, :start], ((0, 0), (0, more)))
        for stored, runs in zip(self.values, columns, strict=True):
            np.concatenate(runs, out=stored[start : self.count])
        self._lines += [lines] if lines else []

    def line_numbers(self) -> Sequence[int]:
        """Rows that follow one another, as most do, need no memory for their numbers."""
        whole = range(self._lines[0][0], self._lines[-1][-1] + 1)
        if len(whole) == self.count:
            return whole
        joined = array("I")
        for lines in self._lines:
            numbers = np.arange(lines.start, lines.stop) if isinstance(lines, range) else lines
            joined.frombytes(np.asarray(numbers, np.uintc).tobytes())
        return joined

    def _numeric_column(self, rows: list[list[str]], numbers: list[int], column: int) -> list[str]:
        cells = _column(rows, column)
        if not all(cells):
            full = (n for n, cell in zip(numbers, cells, strict=True) if cell)
            raise _uneven(numbers[cells.index("")], next(full, self.layout.first_line), column)
        return cells

    def _refuse_stray_numbers(self, rows: list[list[str]], numbers: list[int]) -> None:
        known = {*self.layout.numeric, *self.layout.worded}
        for row, line in zip(rows, numbers, strict=True):
            if len(row) > len(known):
                for column, cell in enumerate(row):
                    if column not in known and is_number(cell):
                        raise _uneven(self.layout.first_line, line, column)


def _column(rows: list[list[str]], column: int) -> list[str]:
    return [row[column] if column < len(row) else "" for row in rows]


def _uneven(short: int, full: int, column: int) -> InputError:
    return InputError(
        f"line {short} has no number in column {column + 1}, where line {full} has one. Make each "
        "row whole, with no thousands separators; if it is the last, the file may be cut off."
    )


def _pieces(block: bytes) -> list[bytes]:
    """Whole lines. The careful reader is a hundred times slower, so it gets as few as may be."""
    ends, size = [0], max(len(block) // _PIECES, LEAST_PIECE)
    while ends[-1] < len(block):
        ends.append(block.find(b"\n", ends[-1] + size) + 1 or len(block))
    return [block[start:end] for start, end in pairwise(ends)]


def _plain_rows(
    block: bytes, layout: Layout, mark: str | None, file_size: int
) -> list[Column] | None:
    """The columns, if every line of `block` is a row of finite numbers and nothing else."""
    if layout.worded or _has_unproven_mark(block, layout.separator, mark):
        return None
    if layout.separator != "," and mark == ",":
        block = block.translate(_TO_POINTS)
    large = layout.separator is not None and file_size >= POLARS_FROM_BYTES
    # Most files have no quote and no Fortran exponent, and to look for them first costs a tenth.
    if not (columns := _with_polars(block, layout, None) if large else []):
        block = block.replace(b"D", b"e").replace(b"d", b"e")
        columns = (large and _with_polars(block, layout, '"')) or _with_numpy(block, layout)
    if len(columns) != len(layout.numeric) or sum(map(len, columns[0])) != _count_lines(block):
        return None
    return columns if all(np.isfinite(run).all() for runs in columns for run in runs) else None


def _count_lines(block: bytes) -> int:
    """Five times as fast as `bytes.count`, and other threads run meanwhile."""
    data = np.frombuffer(block, np.uint8)
    pieces = (data[start : start + _IN_CACHE] for start in range(0, len(data), _IN_CACHE))
    return sum(int(np.count_nonzero(piece == 10)) for piece in pieces) + (block[-1:] != b"\n")


def _has_unproven_mark(block: bytes, separator: str | None, mark: str | None) -> bool:
    """Only the careful reader can tell a decimal mark from a thousands separator."""
    if separator == "," and mark != ",":
        return False
    return any(other.encode() in block for other in ",." if other != mark)


def _with_polars(block: bytes, layout: Layout, quote: str | None) -> list[Column]:
    import polars as pl

    numeric = set(layout.numeric)
    schema = {str(c): pl.Float64 if c in numeric else pl.String for c in range(layout.width)}
    try:
        frame = pl.read_csv(
            block,
            has_header=False,
            separator=str(layout.separator),
            schema=schema,
            quote_char=quote,
        )
    except pl.exceptions.PolarsError:
        return []
    columns = frame.get_columns()
    if any(c not in numeric and s.null_count() < len(s) for c, s in enumerate(columns)):
        return []
    return [[run.to_numpy() for run in columns[c].get_chunks()] for c in layout.numeric]


def _with_numpy(block: bytes, layout: Layout) -> list[Column]:
    if layout.width == len(layout.numeric) and block.strip():
        with suppress(ValueError):
            text = io.StringIO(block.decode("ascii"))
            rows = np.loadtxt(text, delimiter=layout.separator, ndmin=2, comments=None)
            return [[column] for column in rows.T]
    return []
