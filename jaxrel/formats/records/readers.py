"""The public readers of records, which pick a format by the file's suffix."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxrel.core.arrays import AnyArray, finite, handed_over, single
from jaxrel.core.errors import InputError
from jaxrel.core.types import Amount, FilePath
from jaxrel.formats.files import as_path, reading
from jaxrel.formats.records.at2 import read_at2
from jaxrel.formats.records.channels import StoredChannel
from jaxrel.formats.records.delimited import table_channels
from jaxrel.formats.records.lvm import read_lvm
from jaxrel.formats.records.mat import read_mat
from jaxrel.formats.records.npy import read_npy
from jaxrel.formats.records.time_column import TimeColumn
from jaxrel.formats.records.uff import read_uff
from jaxrel.formats.records.wav import read_wav
from jaxrel.formats.tables.choice import choose, listed
from jaxrel.formats.tables.headings import agreed_unit, stated_unit
from jaxrel.formats.tables.table import read_table, refuse_sheet
from jaxrel.signals.faults import absurd_speed
from jaxrel.signals.record import Record

_SELF_TIMED = {
    **dict.fromkeys((".at2", ".vt2", ".dt2"), read_at2),
    **dict.fromkeys((".uff", ".unv", ".uff58"), read_uff),
    ".lvm": read_lvm,
    ".wav": read_wav,
}
_ARRAYS = {".npy": read_npy, ".mat": read_mat}


@dataclass(frozen=True)
class Channel:
    """Samples of any quantity, `dt` seconds apart. `unit` is None where the file states none."""

    name: str
    values: np.ndarray
    dt: float
    unit: str | None


def read_record(
    path: FilePath,
    unit: str | None = None,
    channel: str | int | None = None,
    *,
    dt: Amount | None = None,
    time_unit: str | None = None,
    sheet: str | int | None = None,
    scale: float | None = None,
) -> Record:
    """An acceleration record from delimited text, .xlsx, UFF 58, .lvm, .AT2, .mat, .npy or .wav.

    Args:
        unit: such as "g", where the file states none. It may not contradict the file.
        channel: a name, or a number that counts from 1 without the time column.
        dt: the time between samples, where the file has none.
        time_unit: of a time column whose heading states none; seconds by default.
        sheet: of a workbook, by name or by number from 1.
        scale: the acceleration, in `unit`, that a stored 1 stands for: one volt, one count, or a
            .wav file's full scale.
    """
    path = as_path(path)
    with reading(path):
        stored = _chosen(path, channel, dt, time_unit, sheet)
        stated = stored.acceleration_unit(scaled=scale is not None)
        values = stored.values()
        if scale is not None:
            values = values * _factor(scale, stated)
        record = Record(_kept(values), stored.step(dt, time_unit), agreed_unit(stated, unit))
        unstated = isinstance(stored.timing, TimeColumn) and not stored.timing.states_unit
        if unstated and time_unit is None and dt is None and (speed := absurd_speed(record)):
            raise InputError(
                f"the unit of its time column is unclear: in seconds, the record would change its "
                f'speed by {speed:,.0f} m/s. Give time_unit, such as "ms" or "s".'
            )
        return record


def _kept(values: np.ndarray) -> AnyArray:
    """In place, which saves a tenth of a long read, unless that keeps other channels in memory."""
    owner = values if values.base is None else values.base
    alone = isinstance(owner, np.ndarray) and owner.nbytes < 3 * values.nbytes
    return handed_over(values) if alone and not isinstance(owner, np.memmap) else values


def read_channel(
    path: FilePath,
    channel: str | int | None = None,
    *,
    dt: Amount | None = None,
    time_unit: str | None = None,
    sheet: str | int | None = None,
) -> Channel:
    """One channel of any file that `read_record` takes, as stored and whatever it measures."""
    path = as_path(path)
    with reading(path):
        stored = _chosen(path, channel, dt, time_unit, sheet)
        return Channel(stored.name, stored.values(), stored.step(dt, time_unit), unit_of(stored))


def stored_channels(
    path: Path,
    dt: Amount | None = None,
    time_unit: str | None = None,
    sheet: str | int | None = None,
) -> list[StoredChannel]:
    """Whether `dt` and `time_unit` are given decides if an unnamed first column is time."""
    suffix = path.suffix.lower()
    if suffix in _SELF_TIMED:
        refuse_sheet(sheet)
        return _SELF_TIMED[suffix](path)
    if suffix in _ARRAYS:
        refuse_sheet(sheet)
        return _ARRAYS[suffix](path, time_unit is not None)
    return table_channels(read_table(path, sheet), timed=dt is None or time_unit is not None)


def unit_of(stored: StoredChannel) -> str | None:
    """Its unit, in the usual spelling if there is one."""
    if stored.unit is None:
        return stated_unit(stored.name)
    return stated_unit(f"({stored.unit})") or stored.unit


def _chosen(
    path: Path,
    channel: str | int | None,
    dt: Amount | None,
    time_unit: str | None,
    sheet: str | int | None,
) -> StoredChannel:
    channels = stored_channels(path, dt, time_unit, sheet)
    names = [stored.name for stored in channels]
    if channel is None and len(names) > 1:
        raise InputError(
            f"it has several channels ({listed(names)}). Give channel, by name or number."
        )
    index = 0 if channel is None else choose(names, channel, "channel")
    if index == 0 and len(channels) > 1 and channels[0].timing is None:
        _refuse_time_as_channel(channels[0])
    return channels[index]


def _refuse_time_as_channel(stored: StoredChannel) -> None:
    """With `dt`, an unnamed time column is channel 1, and whoever asks for that means the next."""
    steps = np.diff(stored.values())
    if unit_of(stored) is None and len(steps) >= 10 and np.ptp(steps) < 0.5 * steps.min():
        raise InputError(
            f"{stored.name!r} rises evenly, and looks like a time column. Give time_unit in place "
            "of dt, or choose a later channel."
        )


def _factor(scale: float, stated: str | None) -> float:
    if stated:
        raise InputError(f"its values are already in {stated}, so they take no scale. Remove it.")
    if not (factor := float(single(finite(scale, "scale"), "scale"))):
        raise InputError("scale must not be 0.")
    return factor
