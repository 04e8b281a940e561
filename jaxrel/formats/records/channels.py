"""The channels of a record's file, in the one form that every format gives."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.core.types import Amount
from jaxrel.core.units import find_unit
from jaxrel.formats.files import too_large
from jaxrel.formats.records.time_column import TIME_NAME, TimeColumn
from jaxrel.formats.tables.headings import acceleration_unit
from jaxrel.signals.record import seconds

MOST_CHANNELS = 100_000
MOST_SAMPLES = 500_000_000


@dataclass(frozen=True)
class StatedStep:
    """A step in a file's header, in seconds, and how far rounding may have moved it."""

    seconds: float
    doubt: float = 0.0


@dataclass(frozen=True)
class StoredChannel:
    """One channel as its file has it. Only the channel that is chosen is loaded.

    Args:
        unit: as the file spells it, where it has a field for that. A name may hold one too.
        quantity: what the file says that it measures, if that is no acceleration.
        raw: whether the values are a converter's, and mean nothing without a scale.
        title: any text above the samples, which may give their unit.
    """

    name: str
    load: Callable[[], np.ndarray]
    timing: StatedStep | TimeColumn | None
    unit: str | None = None
    quantity: str | None = None
    raw: bool = False
    title: str = ""

    def values(self) -> np.ndarray:
        stored = self.load()
        if stored.size > MOST_SAMPLES:
            raise too_large(f"{stored.size:,} samples in a channel", MOST_SAMPLES)
        with np.errstate(invalid="ignore", over="ignore"):
            values = np.ascontiguousarray(stored, float)
        if values.size < 2:
            raise InputError(
                f"a record needs at least two samples; {self.name!r} has {values.size}."
            )
        if not (finite := np.isfinite(values)).all():
            raise InputError(
                f"sample {np.argmin(finite) + 1} of {self.name!r} is NaN or infinite. Repair that "
                "sample, or cut the record before it."
            )
        return values

    def step(self, dt: Amount | None, time_unit: str | None) -> float:
        """Seconds between samples. A `dt` that is given may sharpen the file's, but not differ."""
        given = None if dt is None else seconds(dt, "dt")
        if isinstance(self.timing, TimeColumn):
            own = StatedStep(self.timing.step(time_unit, given))
        elif time_unit is not None:
            raise InputError("time_unit goes with a time column, and it has none. Remove it.")
        elif self.timing is not None:
            own = self.timing
        elif given is None:
            raise InputError("it has no time column. Give dt, the time between samples.")
        else:
            return given
        if not 0 < own.seconds < np.inf:
            raise InputError(f"it states a time step of {own.seconds:g} s. Export it again.")
        if given is None and own.doubt > 0.01 * own.seconds:
            raise InputError(
                f"its time step, {own.seconds:g} s, is rounded by up to "
                f"{own.doubt / own.seconds:.0%}. Give dt, the exact time between samples."
            )
        if given is not None and abs(given - own.seconds) > max(own.doubt, 1e-3 * own.seconds):
            raise InputError(f"dt is given as {dt}, but its time steps by {own.seconds:g} s.")
        return own.seconds if given is None else given

    def acceleration_unit(self, scaled: bool) -> str | None:
        """The unit that the file states, unless the channel is no acceleration."""
        if self.quantity:
            raise InputError(
                f"the channel {self.name!r} is not an acceleration: the file calls it "
                f"{self.quantity}{f', in {self.unit}' if self.unit else ''}. Choose another."
            )
        if self.raw and not scaled:
            raise InputError(
                f"{self.name!r} is stored as {self.unit or 'whole numbers'}, with no scale, and "
                "none is guessed. Give unit, and scale: the acceleration that "
                f"{self.unit or 'a value of 1'} stands for."
            )
        heading = f"{self.name} ({self.unit})" if self.unit else self.name
        stated = find_unit(self.unit, "acceleration") if self.unit else None
        # Beside a field for the unit, a name is free text. But a hammer is often wired up as g.
        if stated and not re.search(r"(?i)force|kraft", self.name):
            return stated
        named = acceleration_unit(heading, scaled, self.title)
        if self.unit and not stated and not scaled:
            raise InputError(
                f"the channel {self.name!r} is in {self.unit!r}, which is not an acceleration that "
                "jaxrel knows. If it is one, give unit, and scale: what a value of 1 stands for."
            )
        return stated or named


def refuse_too_many(channels: int) -> None:
    if channels > MOST_CHANNELS:
        raise too_large(f"{channels:,} channels", MOST_CHANNELS)


def array_channels(
    arrays: dict[str, np.ndarray], first_is_time: bool
) -> dict[str, list[StoredChannel]]:
    """The channels of each array, whose samples run along its longer axis.

    An array that is named as a time serves those of its length. Failing that, a matrix's first
    column is time only if the caller says so.
    """
    tables = {name: _as_columns(name, array) for name, array in arrays.items()}
    refuse_too_many(sum(len(columns) for columns in tables.values()))
    clocks = {
        name: _time(columns[0], name.rpartition(".")[2])
        for name, columns in tables.items()
        if len(columns) == 1 and TIME_NAME.match(name.rpartition(".")[2])
    }
    channels = {}
    for name, columns in tables.items():
        if name in clocks:
            continue
        time = _clock_for(name, columns.shape[1], clocks)
        if time is None and first_is_time and len(columns) > 1:
            time, columns = _time(columns[0], ""), columns[1:]
        channels[name] = [
            StoredChannel(
                name if name and len(columns) == 1 else f"{name or 'channel'} {number}",
                partial(np.array, column),
                time,
                raw=columns.dtype.kind != "f",
            )
            for number, column in enumerate(columns, 1)
        ]
    if not channels:
        raise InputError("it holds no array of real numbers, other than times.")
    return channels


def _as_columns(name: str, array: np.ndarray) -> np.ndarray:
    table = np.atleast_2d(array.squeeze())
    if table.ndim > 2 or table.size < 2 or table.dtype.kind not in "fiu":
        raise InputError(
            f"{name or 'its array'} has shape {array.shape} and type {array.dtype}. Save real "
            "numbers: a vector, or a matrix with a column for each channel."
        )
    return table if table.shape[0] < table.shape[1] else table.T


def _time(column: np.ndarray, heading: str) -> TimeColumn:
    with np.errstate(invalid="ignore", over="ignore"):
        return TimeColumn(np.array(column, float), heading)


def _clock_for(name: str, samples: int, clocks: dict[str, TimeColumn]) -> TimeColumn | None:
    fitting = [key for key, clock in clocks.items() if len(clock.values) == samples]
    beside = [key for key in fitting if key.rpartition(".")[0] == name.rpartition(".")[0]]
    keys = beside or [key for key in fitting if "." not in key]
    if any(not np.array_equal(clocks[keys[0]].values, clocks[key].values) for key in keys[1:]):
        raise InputError(f"{' and '.join(keys)} could each be the time of {name}. Save only one.")
    return clocks[keys[0]] if keys else None
