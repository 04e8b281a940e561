"""Records and SRS tables in delimited text."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.core.errors import InputError, unknown
from jaxrel.core.units import dimension_of, find_unit, known_unit, unit_size
from jaxrel.formats.table import Table, bracketed, read_table, without_brackets
from jaxrel.signals.record import Record, seconds
from jaxrel.signals.srs_table import SrsTable, quality_factor

_TIME = re.compile(r"(?i)(elapsed|relative)?[\s_]*(time|zeit|temps|tiempo|tempo|t(?![a-z]))")
_COUNTER = re.compile(r"(?i)(index|samples?|sample[ _]?(no|number)|n|i|no|nr|row|#)?\.?")
# Only a heading made of these words is taken to be in seconds, or in Hz, without saying so.
_PLAIN_TIME = re.compile(r"(?i)(time|stamp|zeit|temps|tiempo|tempo|t|elapsed|relative|in|[\W_])*")
_FREQUENCY = re.compile(r"(?i)(natural|freq[a-z]*|f_?n?|[km]?hz|in|[\W_])+")
_OTHER_QUANTITY = re.compile(
    r"(?i)(?<![a-z])(force|velocity|displacement|strain|pressure|voltage|psd|asd|db\b)"
    r"|/ ?hz|v ?/ ?g\b|(load|weight|mass).*kg"
)
_OTHER_UNIT = re.compile(r"(?i)(m|mm|cm|in|ft)/s(ec)?|[mu]?v(olts?)?|counts?|[um]?strain")
_SCALED = re.compile(r"(?i)milli|micro|kilo|thousand|(?<![a-z])[x\u00d7*/] ?10|10\^|\b1e-?\d")
_STATED_Q = re.compile(r"\bQ ?[=:] ?(\d+(?:[.,]\d+(?![\d,]))?|inf)")


@dataclass(frozen=True)
class Columns:
    """A table sorted into its time column, if it has one, and its channels."""

    table: Table
    time: int | None
    channels: list[int]

    def name(self, column: int) -> str:
        return self.table.names[column] or f"channel {self.channels.index(column) + 1}"


def read_delimited_record(
    path: Path, unit: str | None, channel: str | int | None, dt: Any, time_unit: str | None
) -> Record:
    columns = sort_columns(read_table(path), timed=dt is None or time_unit is not None)
    column = _choose(columns, channel)
    if columns.time is None and dt is not None:
        step = seconds(dt, "dt")
    else:
        step = time_step(columns, time_unit)
        if dt is not None and not np.isclose(seconds(dt, "dt"), step, rtol=1e-3, atol=0):
            raise InputError(f"dt is given as {dt}, but its time column steps by {step:g} s.")
    stated = acceleration_unit(columns.table.names[column])
    return Record(columns.table.values[:, column], step, agreed_unit(stated, unit))


def read_srs_table(path: Path, unit: str | None, q: Any) -> SrsTable:
    table = read_table(path)
    if len(table.names) != 2:
        raise InputError(
            f"an SRS table has two columns, frequency and level; got {len(table.names)}."
        )
    order = [1, 0] if _is_frequency(table.names[1]) else [0, 1]
    heading, level = (table.names[column] for column in order)
    if heading and not _is_frequency(heading):
        raise InputError(f'its column {heading!r} must be a frequency: head it "frequency (Hz)".')
    if not heading and re.search(r"(?i)[km]hz|rad/s|period", table.preamble):
        raise InputError("the unit of its frequencies is unclear. Give each column a heading.")
    if partial := re.search(r"(?i)positive|negative|primary|residual", level):
        raise InputError(f"it holds a {partial[0].lower()} spectrum. Give the whole maximax one.")
    scale = unit_size(next(iter(_units_in(heading, "frequency")), "Hz"), "frequency")
    rows = table.values[:, order] * [scale, 1]
    return SrsTable(rows, agreed_unit(acceleration_unit(level), unit), _agreed_q(table, q))


def _is_frequency(heading: str) -> bool:
    # A level for each hertz, as a PSD has, ends in Hz too.
    in_hertz = _units_in(heading, "frequency") and not re.search(r"(?i)[2\u00b2] ?/ ?hz", heading)
    return bool(in_hertz or _FREQUENCY.fullmatch(heading))


def _agreed_q(table: Table, given: Any) -> Any:
    if (match := _STATED_Q.search(table.preamble)) is None:
        return 10.0 if given is None else given
    stated = float(match[1].replace(",", "."))
    if given is not None and not np.isclose(stated, quality_factor(given), rtol=0.01):
        raise InputError(f"it states Q = {stated:g}, but q = {given} was given. Correct one.")
    return stated


def agreed_unit(stated: str | None, given: str | None) -> str:
    given = None if given is None else known_unit(given, "acceleration")
    if stated and given and stated != given:
        raise InputError(f"it states its unit as {stated}, but {given} was given. Correct one.")
    if not (unit := stated or given):
        raise InputError(
            "it does not state its unit, and units are never guessed. Give unit, such as "
            '"g" or "m/s^2".'
        )
    return unit


def sort_columns(table: Table, timed: bool) -> Columns:
    """The time column is the one named so, or else, if the file must be `timed`, the first."""
    names, values = table.names, table.values
    columns = list(range(len(names)))
    counts_rows = len(values) > 1 and (np.diff(values[:, 0]) == 1).all()
    if len(columns) > 1 and counts_rows and _COUNTER.fullmatch(names[0]):
        columns.pop(0)
        timed = timed and len(columns) > 1
    named = [c for c in columns if _TIME.match(names[c]) or "s" in _units_in(names[c], "time")]
    named += [c for c in columns[:1] if _units_in(names[c], "time")]
    time = named[0] if named else columns[0] if timed and len(columns) > 1 else None
    channels = [column for column in columns if column != time]
    if not channels:
        raise InputError("it has a time column and no channel.")
    return Columns(table, time, channels)


def time_step(columns: Columns, time_unit: str | None) -> float:
    """The mean step in seconds. A logger's jitter passes; a gap or a change of rate does not."""
    if columns.time is None:
        raise InputError("it has no time column. Give dt, the time between samples.")
    time, lines = columns.table.values[:, columns.time], columns.table.lines
    if len(time) < 2:
        raise InputError("a record needs at least two samples.")
    steps = np.diff(time)
    if (stuck := np.flatnonzero(steps <= 0)).size:
        raise InputError(
            f"line {lines[stuck[0] + 1]}: the time column does not rise ({time[stuck[0]]:g}, then "
            f"{time[stuck[0] + 1]:g}). Export time with more digits; if the file has no time "
            "column, give dt."
        )
    usual = np.quantile(steps, 0.5, method="lower")
    if (gaps := np.flatnonzero(np.abs(steps - usual) > 0.5 * usual * (1 + 1e-6))).size:
        raise InputError(
            f"line {lines[gaps[0] + 1]}: the time column has a gap or an uneven step, of "
            f"{steps[gaps[0]]:g} where {usual:g} is usual. Resample the record, or cut it there."
        )
    step = (time[-1] - time[0]) / len(steps)
    elapsed = step * np.arange(len(time))
    drift = np.abs(time - time[0] - elapsed)
    if drift.max() > max(step, 1e-3 * elapsed[-1]):
        raise InputError(
            f"line {lines[np.argmax(drift)]}: the sample rate changes along the time column. "
            "Resample the record evenly."
        )
    return float(step * unit_size(_time_unit(columns, time_unit), "time"))


def acceleration_unit(heading: str) -> str | None:
    """The unit in a channel's heading. "(40g)" is a sensor's range, and no unit."""
    units = _units_in(heading, "acceleration")
    other = [t for t in bracketed(heading) if dimension_of(t) or _OTHER_UNIT.fullmatch(t)]
    if (other and not units) or _OTHER_QUANTITY.search(heading):
        raise InputError(f"the channel {heading!r} is not an acceleration. Choose another.")
    if _SCALED.search(heading):
        raise InputError(f'the heading {heading!r} has a scale in it. Use a plain unit, as "(mg)".')
    return units[0] if units else None


def _units_in(heading: str, dimension: str) -> list[str]:
    """Units in brackets, or as the heading's last word: "Time [ms]", "accel_g", "TimeMs"."""
    bare = re.sub(r"(?<=[a-z])(?=[A-Z][A-Za-z]+$)", " ", without_brackets(heading))
    bare = re.sub(r"(?i)(milli|micro|nano)[\s_-]+", r"\1", bare)
    words = re.split(r"[\s_,:]+", bare)
    tail = words[-1] if "/s" in words[-1] else words[-1].rpartition("/")[2]
    candidates = [*bracketed(heading), words[-1].partition("/")[2], tail]
    return [unit for text in candidates if (unit := find_unit(text, dimension))]


def _time_unit(columns: Columns, given: str | None) -> str:
    assert columns.time is not None
    heading = columns.table.names[columns.time]
    stated = next(iter(_units_in(heading, "time")), None)
    if given is not None:
        if stated not in (None, known_unit(given, "time")):
            raise InputError(f"its time is in {stated}, but time_unit is {given}. Correct one.")
        return given
    if stated:
        return stated
    if _units_in(heading, "frequency") or re.match(r"(?i)freq", heading):
        raise InputError(f"its first column is {heading!r}: this is a spectrum, not a record.")
    # Seconds are the rule, but not where anything in the file hints at another unit.
    words = re.findall(r"(?<![\d\w])(?<!\d )[^\W\d_]+", columns.table.preamble.replace("_", " "))
    hinted = [
        word for word in words if find_unit(word, "time") in ("ms", "us", "ns") and word != "us"
    ]
    if hinted or not _PLAIN_TIME.fullmatch(heading):
        raise InputError(
            f"the unit of its time column is unclear ({(hinted or [heading])[0]!r}). "
            'Give time_unit, such as "s" or "ms".'
        )
    return "s"


def _choose(columns: Columns, channel: str | int | None) -> int:
    names = [columns.name(column) for column in columns.channels]
    listed = ", ".join(f"{number} {name!r}" for number, name in enumerate(names, 1))
    if channel is None:
        if len(names) > 1:
            raise InputError(
                f"it has several channels ({listed}). Give channel, by name or number."
            )
        return columns.channels[0]
    for simplify in (str, lambda name: without_brackets(str(name)).casefold()):
        matches = [i for i, name in enumerate(names) if simplify(name) == simplify(channel)]
        if isinstance(channel, str) and len(matches) == 1:
            return columns.channels[matches[0]]
        if isinstance(channel, str) and matches:
            raise InputError(f"several channels are named {channel!r} ({listed}). Give a number.")
    if not str(channel).isdecimal():
        raise unknown("channel", channel, names)
    if not 1 <= int(channel) <= len(names):
        raise InputError(f"it has no channel {channel}. Channels count from 1: {listed}.")
    return columns.channels[int(channel) - 1]
