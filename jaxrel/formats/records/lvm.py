"""LabVIEW measurement files: a header, then segments of rows, under one header or one each."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.files import checked_size, damaged, read_text
from jaxrel.formats.records.channels import StatedStep, StoredChannel, refuse_too_many
from jaxrel.formats.records.time_column import TimeColumn
from jaxrel.formats.tables.cells import is_number, parse_numbers, refuse_cut_number
from jaxrel.formats.tables.stamps import elapsed_seconds, is_stamp

MOST_BYTES = 2**30  # Its rows take ten times as much in memory.
_END_OF_HEADER = "***End_of_Header***"
_TAGS = {
    *("Notes", "Test_Name", "Test_Series", "Test_Numbers", "UUT_Name", "UUT_M/N", "UUT_S/N"),
    *("Channels", "Samples", "Date", "Time", "Y_Unit_Label", "Y_Dimension", "X_Dimension"),
    *("X_Unit_Label", "X0", "Delta_X", _END_OF_HEADER),
}


@dataclass(frozen=True)
class _Segment:
    separator: str
    tags: dict[str, tuple[int, list[str]]]  # each one's line, and its cells by column
    names: list[str]
    rows: list[str]
    lines: list[int]
    parsed: dict[int, np.ndarray] = field(default_factory=dict)  # channels may share their times

    def tag(self, name: str, column: int) -> str:
        cells = self.tags.get(name, (0, []))[1]
        return cells[column].strip() if column < len(cells) else ""

    def number(self, name: str, column: int) -> float:
        if not is_number(cell := self.tag(name, column)):
            raise damaged(f"the header above line {self.lines[0]} gives no {name}")
        return float(parse_numbers([cell], [self.tags[name][0]])[0])

    def cells(self, column: int) -> list[str]:
        """A channel that is shorter than the others ends in empty cells."""
        split = (row.split(self.separator, column + 1) for row in self.rows)
        cells = [row[column].strip() if column < len(row) else "" for row in split]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def values(self, column: int) -> np.ndarray:
        if column not in self.parsed:
            cells = self.cells(column)
            self.parsed[column] = parse_numbers(cells, self.lines[: len(cells)])
        return self.parsed[column]

    def time_column(self, column: int) -> int | None:
        nearest = max(c for c in range(column) if self.names[c] == "X_Value")
        first = self.rows[0].split(self.separator)
        return nearest if nearest < len(first) and first[nearest].strip() else None

    def signature(self) -> list:
        return [self.names, *(self.tags.get(t, (0, []))[1] for t in ("Y_Unit_Label", "Delta_X"))]


def read_lvm(path: Path) -> list[StoredChannel]:
    """Segments that follow one another in time are joined. Others give channels of their own."""
    checked_size(path, MOST_BYTES)
    text = read_text(path)
    if (start := re.match(r"\s*LabVIEW Measurement([\t,])?", text)) is None:
        raise InputError(
            "it does not start with 'LabVIEW Measurement'. If it has no header, name it .txt."
        )
    header, _, body = text.partition(_END_OF_HEADER)
    stated = re.search(r"\nSeparator([\t,])", header)
    separator = stated[1] if stated else start[1] or "\t"
    segments = [s for s in _segments(body, 1 + header.count("\n"), separator) if s.rows]
    if not segments:
        raise damaged("it has no rows under a line that starts with X_Value")
    if not text[-1].isspace() and is_number(segments[-1].rows[-1].rpartition(separator)[2]):
        refuse_cut_number([row.rpartition(separator)[2] for row in segments[-1].rows[-20:]])
    one_header = re.search(r"Multi_Headings.Yes", header) is None
    runs = [[segments[0]]]
    for earlier, later in pairwise(segments):
        if _continues(earlier, later):
            runs[-1].append(later)
        else:
            runs.append([later])
    channels = [
        _channel(run, column, f" segment {number}" * (len(runs) > 1), one_header)
        for number, run in enumerate(runs, 1)
        for column in _channel_columns(run[0])
    ]
    refuse_too_many(len(channels))
    if not channels:
        raise damaged("its header names no channel that has samples")
    return channels


def _segments(body: str, first_line: int, separator: str) -> Iterator[_Segment]:
    tags: dict[str, tuple[int, list[str]]] = {}
    segment, special = None, False
    for number, line in enumerate(body.split("\n"), first_line):
        tag = line.partition(separator)[0]
        if special or tag == "***Start_Special***":
            special = tag != "***End_Special***"
        elif tag == "X_Value":
            yield from [segment] if segment else []
            segment = _Segment(separator, tags, [n.strip() for n in line.split(separator)], [], [])
        elif tag in _TAGS:
            if segment is not None:
                yield segment
                segment, tags = None, {}
            tags[tag] = (number, line.rstrip(separator).split(separator))
        elif segment is not None and line.strip(" \t,"):
            segment.rows.append(line)
            segment.lines.append(number)
        elif _END_OF_HEADER in tags and segment is None and line.strip(" \t,"):
            raise damaged(f"line {number} should name the columns, starting with X_Value")
    if segment is None or special or not segment.rows:
        raise damaged("it ends in a header, with no rows after it")
    yield segment


def _channel_columns(segment: _Segment) -> list[int]:
    named = [c for c, name in enumerate(segment.names) if name not in ("X_Value", "Comment", "")]
    return [column for column in named if segment.number("Samples", column) > 0]


def _continues(earlier: _Segment, later: _Segment) -> bool:
    """Whether `later` starts where `earlier` ends, by its X0 or else by its clock."""
    if earlier.signature() != later.signature() or not (columns := _channel_columns(earlier)):
        return False
    column = columns[0]
    step, count = _stated_step(earlier, column), len(earlier.rows)
    waits = [later.number("X0", column) - earlier.number("X0", column)]
    if all(map(is_stamp, clocks := [s.tag("Time", column) for s in (earlier, later)])):
        waits.append(elapsed_seconds(clocks, [earlier.lines[0], later.lines[0]])[1])
    slack = 0.5 * step.seconds + count * step.doubt
    return any(abs(wait - count * step.seconds) <= slack for wait in waits)


def _stated_step(segment: _Segment, column: int) -> StatedStep:
    rounded = re.fullmatch(r"0[.,]\d{6}", segment.tag("Delta_X", column))
    return StatedStep(segment.number("Delta_X", column), 5e-7 if rounded else 0.0)


def _channel(run: list[_Segment], column: int, suffix: str, one_header: bool) -> StoredChannel:
    first = run[0]
    along = first.tag("X_Dimension", column) or "Time"
    along_unit = first.tag("X_Unit_Label", column)
    if along != "Time" or along_unit.lower() not in ("", "s", "sec", "seconds"):
        axis = f"{along} {along_unit}".strip()
        raise InputError(f"its X axis is {axis[:40]!r}, not time in seconds: this is no record.")
    name = first.names[column][:300] + suffix
    load = partial(_samples, run, column, one_header)
    unit = first.tag("Y_Unit_Label", column)[:80] or None
    measures = first.tag("Y_Dimension", column)
    quantity = repr(measures) if measures in ("Force", "Pressure", "Temperature") else None
    return StoredChannel(name, load, _timing(run, column), unit, quantity)


def _samples(run: list[_Segment], column: int, one_header: bool) -> np.ndarray:
    """A single header counts the first block only, and any number of whole blocks may follow."""
    blocks = [segment.values(column) for segment in run]
    for segment, block in zip(run, blocks, strict=True):
        count = segment.number("Samples", column)
        if len(block) != count and not (
            one_header and 0 < count < len(block) and len(block) % count == 0
        ):
            raise InputError(
                f"line {segment.tags['Samples'][0]} promises blocks of {count:g} samples, but "
                f"{len(block)} follow: the file is cut off or was edited. Copy it again, or "
                "correct Samples."
            )
    return np.concatenate(blocks)


def _timing(run: list[_Segment], column: int) -> StatedStep | TimeColumn | None:
    """Times in the rows outrank Delta_X, which is 1 where LabVIEW did not know the rate."""
    first, x = run[0], run[0].time_column(column)

    def stated() -> StatedStep | None:
        step = _stated_step(first, column)
        return None if step.seconds == 1 else step

    # An X column is that of the channel next to it. The others may have rates of their own.
    if x is None or first.tag("Delta_X", column) != first.tag("Delta_X", x + 1):
        return stated()
    times = [segment.values(x) for segment in run]
    if len(run) > 1 and len(times[1]) and times[1][0] == times[0][0]:
        return stated()  # Each segment counts its time from zero.
    if len(times[0]) > 1 and (np.diff(times[0]) == 1).all():
        return None  # With no rate, the column counts the rows.
    lines = np.concatenate([s.lines[: len(t)] for s, t in zip(run, times, strict=True)])
    return TimeColumn(np.concatenate(times), "time (s)", lines)
