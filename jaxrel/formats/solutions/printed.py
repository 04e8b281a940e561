"""Rows by mode from a solver's printed output, which may hold the tables of several runs."""

import gzip
import mmap
import re
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.files import damaged
from jaxrel.formats.solutions.limits import result_size
from jaxrel.formats.solutions.solution import ModeTable
from jaxrel.formats.tables.cells import is_number, to_float

Row = tuple[int, float, list[float]]  # a mode's number, its frequency and its figures

_LONGEST_GAP = 40  # lines: a page's heading


def printed_suffix(path: Path) -> str:
    """That of the text, which gzip may have packed."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


@contextmanager
def mapped(path: Path) -> Iterator[mmap.mmap]:
    """The text, which may be larger than the memory."""
    result_size(path)
    packed = path.suffix.lower() == ".gz"
    with TemporaryFile() if packed else path.open("rb") as file:
        if packed:
            _unpack(path, file)
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
            yield text


def _unpack(path: Path, file: IO[bytes]) -> None:
    try:
        with gzip.open(path) as packed:
            shutil.copyfileobj(packed, file)
    except (gzip.BadGzipFile, zlib.error) as error:
        raise damaged(error) from None
    file.flush()


def sections(path: Path, titles: re.Pattern[bytes]) -> Iterator[tuple[re.Match, list[list[str]]]]:
    """Each title, and the words of the lines under it, up to the next title or the table's end."""
    with mapped(path) as text:
        found = [(match.start(), match.end()) for match in titles.finditer(text)]
        for (start, end), (stop, _) in zip(found, [*found[1:], (len(text), 0)], strict=False):
            text.seek(end)
            lines, gap = [], 0
            while text.tell() < stop and gap < _LONGEST_GAP:
                line = text.readline()
                if not line.endswith(b"\n"):
                    break  # a number that is cut short would still read
                lines.append(line.decode("latin-1").replace(",", ".").split())
                gap = 0 if numbered_row(lines[-1]) else gap + 1
            title = titles.match(text[start:end])
            assert title is not None
            yield title, lines


def numbered_row(words: list[str]) -> tuple[int, list[float]] | None:
    """A whole number and then only finite numbers."""
    if len(words) < 3 or not (words[0].isascii() and words[0].isdigit()):
        return None
    if not all(is_number(word) and word[-1] in "0123456789." for word in words[1:]):
        return None
    return int(words[0]), [to_float(word) for word in words[1:]]


def of_modes(rows: list[Row], modes: ModeTable) -> np.ndarray | None:
    """The figures of the rows that have the modes' numbers and frequencies, if any were printed."""
    if not rows or modes.frequencies is None:
        return None
    by_number: dict[int, list[Row]] = {}
    for row in rows:
        by_number.setdefault(row[0], []).append(row)
    # A rigid-body mode's frequency is noise, which is printed with or without its sign, or as 0.
    noise = min(1e-4 * np.abs(modes.frequencies).max(), 1.0)
    figures = []
    for number, frequency in zip(modes.numbers.tolist(), np.abs(modes.frequencies), strict=True):
        same = [
            values
            for _, printed, values in by_number.get(number, [])
            if abs(abs(printed) - frequency) <= 1e-4 * frequency or max(printed, frequency) < noise
        ]
        if not same:
            raise InputError(
                f"a table in it has no mode {number} at {frequency:.6g} Hz, so it is cut off or "
                "from another run. Use the output that was written with the result."
            )
        if not np.allclose(same, same[0], rtol=1e-3, atol=1e-6 * np.abs(same).max()):
            raise InputError(
                f"it prints mode {number} more than once, with different figures. Solve one modal "
                "analysis in a run, or give the figures as a table."
            )
        figures.append(same[-1])
    return np.array(figures)


def total_mass(effective: np.ndarray | None, shares: np.ndarray | None) -> np.ndarray | None:
    """From each mode's effective mass and its share of the whole. An idle axis takes another's."""
    if effective is None or shares is None or not (moves := shares.sum(axis=0) > 1e-6).any():
        return None
    totals = effective.sum(axis=0)[moves] / shares.sum(axis=0)[moves]
    every = np.full(3, totals.max())
    every[moves] = totals
    return every
