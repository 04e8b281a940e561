"""Records as tables: delimited text or a workbook sorted into time and channels, and back."""

import re
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.core.units import dimension_of, find_unit
from jaxrel.formats.records.channels import StoredChannel
from jaxrel.formats.records.time_column import TIME_NAME, TimeColumn
from jaxrel.formats.tables.headings import (
    names_acceleration,
    names_other_quantity,
    units_in,
)
from jaxrel.formats.tables.stamps import DATE, elapsed_seconds, is_stamp
from jaxrel.formats.tables.table import Table
from jaxrel.formats.tables.writer import write_csv
from jaxrel.signals.record import Record

_COUNTER = re.compile(r"(?i)(index|samples?|sample[ _]?(no|number)|n|i|no|nr|row|#)?\.?")


@dataclass(frozen=True)
class Columns:
    """A table sorted into its time columns, if it has any, and its channels."""

    table: Table
    times: list[int]
    channels: list[int]

    def name(self, column: int) -> str:
        return self.table.names[column] or f"channel {self.channels.index(column) + 1}"

    def time(self, column: int) -> TimeColumn | None:
        """The nearest to its left, where channels come with times of their own."""
        if not self.times:
            return None
        table, own = self.table, max((t for t in self.times if t < column), default=self.times[0])
        return TimeColumn(table.values[:, own], table.names[own], table.lines, table.preamble)

    def quantity(self, column: int) -> str | None:
        """What else a line above its heading says that it measures."""
        table = self.table
        if len(table.captions) < 2 or names_acceleration(table.names[column]):
            return None
        for line in table.captions[:-1]:
            in_force = find_unit(line[column], "force") and all(map(dimension_of, line))
            if in_force or names_other_quantity(line[column]):
                return repr(line[column][:80])
        return None


def table_channels(table: Table, timed: bool) -> list[StoredChannel]:
    columns = sort_columns(table, timed)
    # With no headings, a title is all that says what was measured.
    unnamed = not any(table.names[column] for column in columns.channels)
    title = repr(table.preamble[:80]) if unnamed and names_other_quantity(table.preamble) else None
    return [
        StoredChannel(
            columns.name(column),
            partial(np.asarray, columns.table.values[:, column]),
            columns.time(column),
            quantity=title or columns.quantity(column),
            title=table.preamble,
        )
        for column in columns.channels
    ]


def sort_columns(table: Table, timed: bool) -> Columns:
    """The time column is the one named so, or one of clock times, or else the first if `timed`.

    Clock times become a last column of the table that is returned, in seconds.
    """
    names, values = table.names, table.values
    columns = list(range(len(names)))
    counter = len(columns) > 1 and len(values) > 1 and _COUNTER.fullmatch(names[0])
    if counter and values[1, 0] - values[0, 0] == 1 and (np.diff(values[:, 0]) == 1).all():
        columns.pop(0)
        timed = timed and len(columns) > 1
    named = [c for c in columns if TIME_NAME.match(names[c]) or "s" in units_in(names[c], "time")]
    named += [c for c in columns[:1] if units_in(names[c], "time")]
    if not named and (stamps := _stamps(table)):
        values = np.column_stack([values, elapsed_seconds(stamps, table.lines)])
        return Columns(
            replace(table, names=[*names, "time (s)"], values=values), [len(names)], columns
        )
    if not named and timed:
        _refuse_unread_time(table)
    times = named[:1] or (columns[:1] if timed and len(columns) > 1 else [])
    times += [c for c in named[1:] if c > times[0] and _rises(values[:, c])]
    channels = sorted(set(columns) - set(times))
    if not channels:
        raise InputError("it has a time column and no channel of numbers.")
    return Columns(table, times, channels)


def _rises(column: np.ndarray) -> bool:
    return bool(column[-1] > column[0] and (column[1:] >= column[:-1]).all())


def _stamps(table: Table) -> list[str] | None:
    """A column of clock times, with the dates of the column before it if they are apart."""
    for before, cells in pairwise([[""], *table.text.values()]):
        if is_stamp(cells[0]):
            dated = re.fullmatch(DATE, before[0]) and is_stamp(f"{before[0]} {cells[0]}")
            return [f"{a} {b}" for a, b in zip(before, cells, strict=True)] if dated else cells
    return None


def _refuse_unread_time(table: Table) -> None:
    """The first channel must not be taken for time because the real times are in a strange form."""
    for name, cells in table.text.items():
        if TIME_NAME.match(name) or re.search(rf"\d:\d|{DATE}", cells[0]):
            raise InputError(
                f"line {table.lines[0]}: cannot read {cells[0][:40]!r} as a time. Write times as "
                "numbers, or as 2024-03-01 12:00:00.125, or give dt."
            )


def write_record(path: Path, record: Record) -> None:
    """Time from zero, and acceleration, each with every digit."""
    if record.unit is None:
        raise InputError('a record with no unit cannot be written. Give it one, such as "g".')
    time = record.dt * np.arange(record.values.size)
    write_csv(path, {"time (s)": time, f"acceleration ({record.unit})": record.values})
