"""The even step of a column of times, which may be rounded or jittered."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.core.units import find_unit, known_unit, unit_size
from jaxrel.formats.tables.headings import units_in

TIME_NAME = re.compile(r"(?i)(elapsed|relative)?[\s_]*(time|zeit|temps|tiempo|tempo|t(?![a-z]))")
# Only a heading made of these words is taken to be in seconds without saying so.
_PLAIN_TIME = re.compile(r"(?i)(time|stamp|zeit|temps|tiempo|tempo|t|elapsed|relative|in|[\W_])*")
_STRIDE = 2**16


@dataclass(frozen=True)
class TimeColumn:
    """`lines` are the samples' places in a text file, and `notes` is any text above them."""

    values: np.ndarray
    heading: str
    lines: Sequence[int] | np.ndarray | None = None
    notes: str = ""

    def place(self, index: int | np.integer) -> str:
        return f"sample {index + 1}" if self.lines is None else f"line {self.lines[int(index)]}"

    @property
    def states_unit(self) -> bool:
        return bool(units_in(self.heading, "time"))

    @np.errstate(all="ignore")  # Absurd times overflow on their way to being refused.
    def step(self, time_unit: str | None, dt: float | None = None) -> float:
        """In seconds. A logger's jitter and rounding pass; a gap or a change of rate does not.

        `dt` serves where the times are too coarse to give a step, but agree with it.
        """
        if len(self.values) < 2:
            raise InputError("a record needs at least two samples.")
        fault = _unevenness(self)
        step = (self.values[-1] - self.values[0]) / (len(self.values) - 1)
        if fault is None:
            size = unit_size(_unit(self, time_unit, step), "time")
            return dt if dt and _agrees(self.values, dt / size, 0.5 * step) else float(step * size)
        if dt is not None:
            size = unit_size(_unit(self, time_unit, step), "time")
            if _agrees(self.values, dt / size, np.inf):
                return dt
        if (fitted := _step_before_rounding(self.values)) is None:
            raise InputError(fault)
        return fitted * unit_size(_unit(self, time_unit, fitted), "time")


def _unevenness(column: TimeColumn) -> str | None:
    time = column.values
    mean = (time[-1] - time[0]) / (len(time) - 1)
    pieces = (
        np.diff(time[start : start + _STRIDE + 1]) for start in range(0, len(time) - 1, _STRIDE)
    )
    # A time that is NaN or infinite fails this too.
    if all(mean * 0.9995 < steps.min() and steps.max() < mean * 1.0005 for steps in pieces):
        return None
    if not (finite := np.isfinite(time)).all():
        raise InputError(f"{column.place(np.argmin(finite))}: its time is NaN.")
    steps = np.diff(time)
    if (stuck := np.flatnonzero(steps <= 0)).size:
        return (
            f"{column.place(stuck[0] + 1)}: the time column does not rise ({time[stuck[0]]:g}, "
            f"then {time[stuck[0] + 1]:g}). Export time with more digits; if the file has no time "
            "column, give dt."
        )
    usual = np.quantile(steps, 0.5, method="lower")
    if (gaps := np.flatnonzero(np.abs(steps - usual) > 0.5 * usual * (1 + 1e-6))).size:
        return (
            f"{column.place(gaps[0] + 1)}: the time column has a gap or an uneven step, of "
            f"{steps[gaps[0]]:g} where {usual:g} is usual. Resample the record, or cut it there."
        )
    drift = np.abs(time - time[0] - mean * np.arange(len(time)))
    if drift.max() > max(mean, 1e-3 * (time[-1] - time[0])):
        return (
            f"{column.place(np.argmax(drift))}: the sample rate changes along the time column. "
            "Resample the record evenly."
        )
    return None


def _resolution(time: np.ndarray) -> float:
    """The last decimal place in which the latest times differ, or 0 if they are not rounded."""
    latest = time[-max(20, len(time) // 10) :] - time[0] * (abs(time[0]) > 1e6)
    for unit in 10.0 ** np.arange(0, -10, -1):
        if np.abs(latest / unit - np.round(latest / unit)).max() < 0.01 and unit < np.ptp(time):
            return float(unit)
    return 0.0


def _agrees(time: np.ndarray, step: float, at_most: float) -> bool:
    """Whether rounding alone parts the times from even steps. One lost sample is too much."""
    spread = np.ptp(time - time[0] - step * np.arange(len(time)))
    return bool(spread < min(at_most, _resolution(time) * (1 - 1e-6)))


def _step_before_rounding(time: np.ndarray) -> float | None:
    """Rounding makes odd steps again and again, at even intervals; a few are lost samples."""
    resolution, steps = _resolution(time), np.diff(time)
    if not 0 < 100 * resolution <= time[-1] - time[0] or steps.min() < 0:
        return None
    counts = np.arange(len(time)) - (len(time) - 1) / 2
    step = counts @ (time - time[0]) / (counts @ counts)
    odd = np.count_nonzero(np.abs(steps - np.median(steps)) > resolution / 2)
    even = np.ptp(time - time[0] - step * counts) < 1.05 * resolution
    return float(step) if odd >= 10 and even else None


def _unit(column: TimeColumn, given: str | None, step: float) -> str:
    heading = column.heading
    stated = next(iter(units_in(heading, "time")), None)
    if given is not None:
        if stated not in (None, known_unit(given, "time")):
            raise InputError(f"its time is in {stated}, but time_unit is {given}. Correct one.")
        return given
    if stated:
        return stated
    if units_in(heading, "frequency") or re.match(r"(?i)freq", heading):
        raise InputError(f"its first column is {heading!r}: this is a spectrum, not a record.")
    # Seconds are the rule, but not where anything in the file hints at another unit.
    words = re.findall(r"(?<![\d\w])(?<!\d )[^\W\d_]++(?!\^?-?2)", column.notes.replace("_", " "))
    hints = [
        repr(w) for w in words if find_unit(w.lower(), "time") in ("ms", "us", "ns") and w != "us"
    ]
    if not _PLAIN_TIME.fullmatch(heading):
        hints.append(repr(heading))
    if step >= 1:
        hints.append(f"it steps by {step:g}")
    if column.values[0] > 1e11 or 2e4 < column.values[0] < 8e4:
        hints.append(f"{column.values[0]:g} may be a date in days, or in parts of a second")
    if hints:
        raise InputError(
            f'the unit of its time column is unclear ({hints[0]}). Give time_unit, such as "s" or '
            '"ms".'
        )
    return "s"
