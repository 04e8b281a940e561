"""CSV files that a spreadsheet opens as they were meant."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import TextIO

import numpy as np

from jaxrel.core.types import ArrayLike

# A number takes four times the room as a Python object.
_ROWS_AT_ONCE = 4096
# Below this many cells, loading Polars would take longer than it saves.
POLARS_FROM_CELLS = 250_000


def write_csv(path: Path, columns: Mapping[str, ArrayLike]) -> None:
    """Columns of one length under their names, in UTF-8. Numbers keep every digit."""
    arrays = [np.asarray(column) for column in columns.values()]
    large = sum(array.size for array in arrays) >= POLARS_FROM_CELLS
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_as_text, columns))
        if large and all(array.dtype.kind in "fiuUb" for array in arrays):
            return _write_with_polars(file, arrays)
        for start in range(0, max(map(len, arrays), default=0), _ROWS_AT_ONCE):
            cells = [_cells(array[start : start + _ROWS_AT_ONCE]) for array in arrays]
            writer.writerows(zip(*cells, strict=True))


def _write_with_polars(file: TextIO, arrays: list[np.ndarray]) -> None:
    import polars as pl

    def series(column: np.ndarray) -> pl.Series:
        if column.dtype.kind in "Ub":
            return pl.Series(_cells(column.astype(str)))
        if column.dtype.kind == "f":
            return pl.Series(np.add(column, 0.0, dtype=float), nan_to_null=True)
        return pl.Series(column)

    step = POLARS_FROM_CELLS // len(arrays) + 1
    for start in range(0, max(map(len, arrays)), step):
        frame = pl.DataFrame(
            {str(n): series(a[start : start + step]) for n, a in enumerate(arrays)}
        )
        text = frame.write_csv(include_header=False, line_terminator="\r\n", null_value="nan")
        file.write(text)


def _cells(column: np.ndarray) -> list:
    if column.dtype.kind == "U":
        return [*map(_as_text, column.tolist())]
    return (column + 0.0 if column.dtype.kind == "f" else column).tolist()  # 0 in place of -0


def _as_text(text: str) -> str:
    """A spreadsheet would run a name such as "=A1" as a formula; an apostrophe keeps it text."""
    return f"'{text}" if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else text
