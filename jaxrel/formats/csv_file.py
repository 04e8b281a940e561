"""CSV files that a spreadsheet opens as they were meant."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

# A number takes four times the room as a Python object.
_ROWS_AT_ONCE = 4096


def write_csv(path: Path, columns: Mapping[str, Any]) -> None:
    arrays = [np.asarray(column) for column in columns.values()]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_as_text, columns))
        for start in range(0, max(map(len, arrays), default=0), _ROWS_AT_ONCE):
            cells = [_cells(array[start : start + _ROWS_AT_ONCE]) for array in arrays]
            writer.writerows(zip(*cells, strict=True))


def _cells(column: np.ndarray) -> list:
    if column.dtype.kind == "U":
        return [*map(_as_text, column.tolist())]
    return (column + 0.0 if column.dtype.kind == "f" else column).tolist()  # 0 in place of -0


def _as_text(text: str) -> str:
    """A spreadsheet would run a name such as "=A1" as a formula; an apostrophe keeps it text."""
    return f"'{text}" if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else text
