"""Time histories in Universal Files: dataset 58, as text or binary, and the units of 164."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.core.units import find_unit, unit_size
from jaxrel.formats.files import as_text, damaged, read_bytes
from jaxrel.formats.records.channels import StatedStep, StoredChannel, refuse_too_many
from jaxrel.formats.records.time_column import TimeColumn
from jaxrel.formats.tables.cells import parse_number_stream
from jaxrel.formats.tables.headings import bracketed, names_other_quantity, units_in

_OPENING = re.compile(rb"\s*+-1 *+\r?\n *+(\d{1,6})([bB]?)([^\n]*)\n")
_CLOSING = re.compile(rb"\n {0,4}-1 *+(?=\r?\n|\r?\Z)")
_CLOSING_BINARY = re.compile(rb"(?:\r?\n)? {0,4}-1 *+(?=\r?\n|\r?\Z)")
_HEADER = re.compile(rb"(?:[^\n]*+\n){11}")
_CONTROL = re.compile(rb"[\0-\x09\x0b-\x1f]")
_END = re.compile(rb"[\s\x1a]*+\Z")
_TIME, _ACCELERATION = 17, 12
_QUANTITIES = {
    **{2: "a stress", 3: "a strain", 5: "a temperature", 6: "a heat flux", 8: "a displacement"},
    **{9: "a force", 11: "a velocity", 13: "a force", 15: "a pressure", 16: "a mass"},
    **{17: "a time", 18: "a frequency", 19: "a speed of rotation", 20: "an order"},
    **{21: "a sound pressure", 22: "a sound intensity", 23: "a sound power"},
}
_FUNCTIONS = {2: "an auto spectrum", 4: "a frequency response", 9: "a PSD", 24: "an SRS"}
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")


@dataclass(frozen=True)
class _Dataset:
    number: int
    line: int  # where `header` starts, counting as an editor would
    header: list[str]  # records 1 to 11 of a function
    body: memoryview
    byte_order: str | None  # None for text

    def integer(self, record: int, start: int, end: int) -> int:
        text = self.header[record - 1][start:end].strip()
        if not re.fullmatch(r"[-+]?[0-9]+", text):
            raise damaged(
                f"line {self.line + record - 1} has {text!r} where a whole number belongs"
            )
        return int(text)

    def label(self, record: int, start: int = 0, end: int | None = None) -> str:
        text = self.header[record - 1][start:end].strip()[:80]
        return "" if text.upper() == "NONE" else text


def read_uff(path: Path) -> list[StoredChannel]:
    """Each time history is a channel. Other functions and datasets are passed over."""
    data = read_bytes(path).removeprefix(b"\xef\xbb\xbf")
    if not _OPENING.match(data):  # only plain bytes can have binary datasets among their text
        data = as_text(data).encode()
    found, others, length_unit = [], set(), None
    for dataset in _datasets(data):
        if dataset.number == 164:
            length_unit = _length_unit(dataset)
        elif dataset.number == 58 and _is_time_history(dataset):
            found.append((_channel(dataset, length_unit), _place(dataset)))
            refuse_too_many(len(found))
        elif dataset.number == 58:
            kind = dataset.integer(6, 0, 5)
            others.add(_FUNCTIONS.get(kind, f"a function of type {kind}"))
    if not found:
        held = " and ".join(sorted(others)) or "no dataset 58"
        raise InputError(f"it holds {held}, and no time history. Export the time response.")
    uses = Counter(channel.name for channel, _ in found)
    names = [
        c.name if c.name and uses[c.name] == 1 else f"{c.name} {at}".strip() for c, at in found
    ]
    return [replace(c, name=names[n] or f"channel {n + 1}") for n, (c, _) in enumerate(found)]


def _datasets(data: bytes) -> Iterator[_Dataset]:
    at, line = 0, 1
    while not _END.match(data, at):
        if (opening := _OPENING.match(data, at)) is None:
            raise damaged(f"no dataset starts with -1 and its number at or after line {line}")
        number, start = int(opening[1]), opening.end()
        line += data.count(b"\n", at, start)
        header: list[str] = []
        if number == 58:
            if (records := _HEADER.match(data, start)) is None:
                raise damaged(f"the header at line {line} is not whole")
            header = as_text(_CONTROL.sub(b" ", records[0])).split("\n")[:-1]
            start = records.end()
        if opening[2]:
            order, size = _binary_form(opening[3], line - 1)
            end, closing = start + size, _CLOSING_BINARY.match(data, min(start + size, len(data)))
        else:
            order, closing = None, _CLOSING.search(data, start - 1)
            end = closing.start() if closing else start
        if closing is None:
            raise damaged(f"the dataset at line {line - 1} does not end with -1 where it should")
        yield _Dataset(number, line, header, memoryview(data)[start:end], order)
        at = closing.end()
        line += data.count(b"\n", opening.end(), at)


def _binary_form(fields: bytes, line: int) -> tuple[str, int]:
    form = re.match(rb" *([12]) +(\d) +11 +(\d{1,12})\b", fields)
    if form is None:
        raise damaged(f"line {line} does not give the byte order and the size of its data")
    if form[2] != b"2":
        raise InputError(f"line {line}: its numbers are not IEEE ones. Export it as text.")
    return "<" if form[1] == b"1" else ">", int(form[3])


def _length_unit(dataset: _Dataset) -> str | None:
    _, _, factors = as_text(bytes(dataset.body)).partition("\n")
    per_metre = parse_number_stream(factors, dataset.line + 1)[:1].tolist()
    for unit in ("m", "cm", "mm", "in", "ft"):
        if per_metre and math.isclose(per_metre[0] * unit_size(unit, "length"), 1, rel_tol=1e-4):
            return unit
    return None


def _is_time_history(dataset: _Dataset) -> bool:
    kind, abscissa = dataset.integer(6, 0, 5), dataset.integer(8, 0, 10)
    in_time = abscissa == _TIME or find_unit(dataset.label(8, 46), "time") is not None
    return (kind in (0, 1) and in_time) or (kind == 1 and abscissa in (0, 1))


def _response(dataset: _Dataset) -> tuple[int, int]:
    """The node and the direction. Few programs keep to this record's columns, so they may lack."""
    found = re.fullmatch(r" *(\d+) +(-?[0-6])", dataset.header[5][41:55])
    return (int(found[1]), int(found[2])) if found else (0, 0)


def _place(dataset: _Dataset) -> str:
    node, direction = _response(dataset)
    axis = f"{'-' if direction < 0 else '+'}{_DIRECTIONS[abs(direction)]}" if direction else ""
    return f"{node}{axis}" if node else dataset.label(6, 31, 41)


def _channel(dataset: _Dataset, length_unit: str | None) -> StoredChannel:
    kind, count, even = (dataset.integer(7, start, start + 10) for start in (0, 10, 20))
    if count < 0 or even not in (0, 1) or kind not in (2, 4, 5, 6):
        raise damaged(f"line {dataset.line + 6} does not give a known form of data")
    if kind > 4:
        raise InputError(f"line {dataset.line + 6}: a time history is complex. Export a real one.")

    @cache
    def columns() -> list[np.ndarray]:
        if dataset.byte_order is None:
            return _text_columns(dataset, count, 2 - even)
        return _binary_columns(dataset, count, 2 - even, 2 * kind)

    time_unit = dataset.label(8, 46) or [*units_in(dataset.label(8, 26, 46), "time"), "s"][0]
    timing: StatedStep | TimeColumn
    if even:
        steps = parse_number_stream(dataset.header[6][30:], dataset.line + 6)
        if len(steps) < 2:
            raise damaged(f"line {dataset.line + 6} gives no time step")
        timing = StatedStep(float(steps[1]) * unit_size(time_unit, "time"))
    else:
        timing = TimeColumn(columns()[0], f"time ({time_unit})")
    measures, label, unit = (
        dataset.integer(9, 0, 10),
        dataset.label(9, 26, 46),
        dataset.label(9, 46),
    )
    quantity = _QUANTITIES.get(measures) or (repr(label) if names_other_quantity(label) else None)
    if abs(_response(dataset)[1]) > 3:
        quantity = quantity or "a rotation"
    if not unit:
        # Many programs write dataset 164 as SI whatever the data are in, so any label outranks it.
        in_name = [
            u for text in bracketed(dataset.label(1)) if (u := find_unit(text, "acceleration"))
        ]
        unit = [*units_in(label, "acceleration"), *in_name, ""][0]
    if not unit and measures == _ACCELERATION and length_unit:
        unit = f"{length_unit}/s^2"
    return StoredChannel(dataset.label(1), lambda: columns()[-1], timing, unit or None, quantity)


def _text_columns(dataset: _Dataset, count: int, width: int) -> list[np.ndarray]:
    values = parse_number_stream(as_text(bytes(dataset.body)), dataset.line + 11)
    padding = values[count * width :]  # Some programs fill the last line with zeros.
    if len(values) < count * width or len(padding) > 5 or padding.any():
        raise _miscounted(dataset, count, f"{len(values) // width:,}")
    return list(values[: count * width].reshape(count, width).T)


def _binary_columns(dataset: _Dataset, count: int, width: int, size: int) -> list[np.ndarray]:
    # Times are single by the standard, but some programs store them as they do the values.
    for sizes in [[size]] if width == 1 else [[4, size], [size, size]]:
        if count * sum(sizes) == len(dataset.body):
            row = np.dtype([(str(n), f"{dataset.byte_order}f{s}") for n, s in enumerate(sizes)])
            rows = np.frombuffer(dataset.body, row)
            with np.errstate(invalid="ignore"):
                columns = [rows[str(n)].astype(float) for n in range(width)]
            _refuse_swapped_bytes(dataset, columns[-1])
            return columns
    raise _miscounted(dataset, count, f"{len(dataset.body):,} bytes")


def _refuse_swapped_bytes(dataset: _Dataset, values: np.ndarray) -> None:
    """In the wrong byte order, numbers take any exponent at all, or else the very smallest."""
    peak = np.abs(values[np.isfinite(values)]).max(initial=0)
    if peak > 1e20 or 0 < peak < 1e-30:
        raise damaged(
            f"the values of the dataset at line {dataset.line - 1} peak at {peak:.3g}, so its byte "
            "order may be misstated"
        )


def _miscounted(dataset: _Dataset, count: int, found: str) -> InputError:
    return damaged(f"line {dataset.line + 6} promises {count:,} samples, but {found} follow")
