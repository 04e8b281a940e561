"""MATLAB files of version 4 to 7: each vector, and each column of a matrix, is a channel.

SciPy's reader is compiled code that trusts the file's types and sizes, so a damaged file can end
the process there. This one checks each against the bytes that are present.
"""

import math
import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.core.units import find_unit
from jaxrel.formats.files import MOST_BYTES, damaged, read_bytes, too_large
from jaxrel.formats.records.channels import StatedStep, StoredChannel, array_channels
from jaxrel.formats.records.time_column import TimeColumn
from jaxrel.formats.tables.headings import names_other_quantity, units_in

_RATE = re.compile(r"(?i)fs|sampl(e|ing)_?(rate|freq(uency)?)")
_STEP = re.compile(r"(?i)dt|tinterval")
_UNIT = re.compile(r"(?i)(y_?)?units?")
_TIME_UNIT = re.compile(r"(?i)(t|time|x)_?units?")

_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_TEXT_TYPES = {16: "u1", 17: "u2", 18: "u4"}
_VERSION_4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _CHAR, _DOUBLE, _SINGLE, _LAST_NUMERIC = 2, 4, 6, 7, 15
_COMPLEX_OR_LOGICAL = 0x0A00
_DEEPEST = 8

Variable = tuple[str, np.ndarray | str]
_Stored = tuple[str, np.ndarray | str, bool]  # and whether its integers stand for doubles


def read_mat(path: Path, first_is_time: bool) -> list[StoredChannel]:
    """`fs` in Hz, `dt` in seconds and the text `unit` describe the arrays that they lie beside."""
    arrays: dict[str, np.ndarray] = {}
    details: dict[str, dict[str, str | float]] = {}
    for name, value in mat_variables(read_bytes(path)).items():
        owner, _, own = name.rpartition(".")
        if isinstance(value, str) or value.size == 1:
            details.setdefault(owner, {})[own] = value if isinstance(value, str) else value.item()
        elif value.squeeze().ndim <= 2:
            arrays[name] = value
    if not arrays:
        raise InputError(
            "it holds no vector or matrix of real numbers. Cells, tables, time series and complex "
            "arrays are not read: save the samples as a plain array."
        )
    channels = []
    for name, found in array_channels(arrays, first_is_time).items():
        owner, _, own = name.rpartition(".")
        beside, top = details.get(owner, {}), details.get("", {})
        step, unit = _step(beside) or _step(top), _text(beside, _UNIT)
        time_unit = find_unit(_text(beside, _TIME_UNIT) or _text(top, _TIME_UNIT), "time")
        # One unit serves all the arrays beside it, so it cannot make a velocity an acceleration.
        quantity = repr(own) if names_other_quantity(own) else None
        for channel in found:
            timing = _in_unit(channel.timing, time_unit) or step
            channels.append(replace(channel, timing=timing, unit=unit or None, quantity=quantity))
    return channels


def _text(details: dict[str, str | float], name: re.Pattern[str]) -> str:
    texts = (text for key, text in details.items() if name.fullmatch(key) and isinstance(text, str))
    return next(texts, "").strip()


def _in_unit(
    time: StatedStep | TimeColumn | None, unit: str | None
) -> StatedStep | TimeColumn | None:
    if unit is None or not isinstance(time, TimeColumn):
        return time
    if set(units_in(time.heading, "time")) - {unit}:
        raise InputError(
            f"its time has different units: {time.heading!r}, and {unit}. Correct one."
        )
    return replace(time, heading=f"time ({unit})")


def _step(details: dict[str, str | float]) -> StatedStep | None:
    in_seconds = find_unit(_text(details, _TIME_UNIT), "time") in (None, "s")
    numbers = {k: v for k, v in details.items() if not isinstance(v, str) and 0 < v < np.inf}
    steps = {name: 1 / value for name, value in numbers.items() if _RATE.fullmatch(name)}
    # A step of 1 or more is as likely to be in milliseconds, and is left for the user to give.
    steps |= {k: v for k, v in numbers.items() if _STEP.fullmatch(k) and v < 1 and in_seconds}
    if steps and max(steps.values()) > 1.001 * min(steps.values()):
        raise InputError(f"its {' and '.join(steps)} give different time steps. Correct one.")
    return StatedStep(min(steps.values())) if steps else None


def mat_variables(data: bytes) -> dict[str, np.ndarray | str]:
    """Real arrays and texts by name, with a struct's fields as "name.field". The rest is left."""
    if 0 in data[:4]:
        return dict(_version_4(data))
    order = {b"IM": "<", b"MI": ">"}.get(data[126:128])
    if order is None:
        raise InputError(
            "this is not a MATLAB file, or it is cut off. If it is text, name it .txt."
        )
    if struct.unpack_from(f"{order}H", data, 124)[0] != 0x0100:
        raise InputError("it is a MATLAB 7.3 file. Save it again with save(..., '-v7').")
    variables: dict[str, np.ndarray | str] = {}
    room = MOST_BYTES
    for kind, body in _elements(memoryview(data)[128:], order):
        if kind == _COMPRESSED:
            kind, body = _unpacked(body, order, room)
            room -= len(body)
        if kind != _MATRIX:
            raise damaged("it holds something that is no variable")
        for name, value, widen in _matrix(body, order, None):
            if widen and isinstance(value, np.ndarray):
                if (room := room - 8 * value.size) < 0:
                    raise too_large(f"over {MOST_BYTES:,} bytes once unpacked", MOST_BYTES)
                value = value.astype(float)
            variables[name] = value
    return variables


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack(f"{order}II", bytes(data[at : at + 8]).ljust(8, b"\xff"))
        start, end = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:  # Up to four bytes are kept in the tag itself.
            kind, size, start, end = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        if start + size > min(end, len(data)):
            raise damaged("a variable runs past its end")
        yield kind, data[start : start + size]
        at = end


def _unpacked(packed: memoryview, order: str, room: int) -> tuple[int, memoryview]:
    try:
        kind, size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(packed[:4096], 8))
        if size > room:
            raise too_large(f"over {MOST_BYTES:,} bytes once unpacked", MOST_BYTES)
        stream = zlib.decompressobj()
        data = stream.decompress(packed, size + 16)
    except (zlib.error, struct.error):
        raise damaged("a variable cannot be unpacked") from None
    if not stream.eof or len(data) < size + 8:
        raise damaged("a variable is not of the size that it states")
    return kind, memoryview(data)[8 : 8 + size]


def _numbers(parts: Iterator[tuple[int, memoryview]], order: str) -> np.ndarray:
    kind, body = next(parts, (0, memoryview(b"")))
    code = (_TYPES | _TEXT_TYPES).get(kind)
    if code is None or len(body) % int(code[1]):
        raise damaged("a variable lacks its shape, its name or its numbers")
    return np.frombuffer(body, order + code)


def _whole_numbers(parts: Iterator[tuple[int, memoryview]], order: str) -> list[int]:
    numbers = _numbers(parts, order)
    if numbers.dtype.kind == "f" or not 0 < len(numbers) <= 32 or numbers.min() < 0:
        raise damaged("a variable has no proper class or shape")
    return numbers.tolist()


def _matrix(body: memoryview, order: str, name: str | None) -> Iterator[_Stored]:
    if not body:
        return
    parts = _elements(body, order)
    flags = _whole_numbers(parts, order)[0]
    kind = flags & 0xFF
    if flags & _COMPLEX_OR_LOGICAL or kind not in (
        _STRUCT,
        _CHAR,
        *range(_DOUBLE, _LAST_NUMERIC + 1),
    ):
        return
    shape = _whole_numbers(parts, order)
    own = _numbers(parts, order).tobytes()[:100].decode("latin-1")
    name = name or own
    if not name or not math.prod(shape):  # The array with no name is MATLAB's own workspace.
        return
    if kind == _STRUCT:
        yield from _fields(parts, order, name, math.prod(shape))
    elif kind == _CHAR:
        codes = _numbers(parts, order)[:100]
        codec = {1: "utf-8", 2: "utf-16-le" if order == "<" else "utf-16-be"}.get(codes.itemsize)
        yield name, codes.tobytes().decode(codec or "utf-32", errors="replace"), False
    else:
        values = _numbers(parts, order)
        if values.size != math.prod(shape):
            raise damaged(f"{name!r} does not hold the numbers that its shape promises")
        # MATLAB stores doubles that are whole numbers in the smallest type that holds them.
        whole = kind in (_DOUBLE, _SINGLE) and values.dtype.kind != "f"
        yield name, values.reshape(shape, order="F"), whole


def _fields(
    parts: Iterator[tuple[int, memoryview]], order: str, name: str, count: int
) -> Iterator[_Stored]:
    width, packed = _whole_numbers(parts, order)[0], _numbers(parts, order).tobytes()
    if name.count(".") >= _DEEPEST or not (width and packed):
        return
    fields = [packed[at : at + width].partition(b"\0")[0] for at in range(0, len(packed), width)]
    bodies = list(parts)
    if len(bodies) != count * len(fields) or any(kind != _MATRIX for kind, _ in bodies):
        raise damaged(f"{name!r} does not hold the fields that it names")
    for index, (_, body) in enumerate(bodies):
        entry, field = divmod(index, len(fields))
        owner = name if count == 1 else f"{name}_{entry + 1}"
        yield from _matrix(body, order, f"{owner}.{fields[field][:100].decode('latin-1')}")


def _version_4(data: bytes) -> Iterator[Variable]:
    at = 0
    while at < len(data):
        header = data[at : at + 20].ljust(20, b"\xff")
        order = "<" if struct.unpack_from("<I", header)[0] < 1000 else ">"
        code, rows, columns, imaginary, length = struct.unpack(f"{order}5I", header)
        precision, kind = divmod(code - 1000 * (order == ">"), 10)
        if not 0 <= precision < len(_VERSION_4_TYPES) or kind > 2 or imaginary > 1:
            raise damaged(f"no variable starts at byte {at:,}")
        dtype, start = np.dtype(order + _VERSION_4_TYPES[precision]), at + 20 + length
        name = data[at + 20 : start].partition(b"\0")[0][:100].decode("latin-1")
        at = start + rows * columns * dtype.itemsize * (1 + imaginary)
        if at > len(data):
            raise damaged("a variable runs past its end")
        values = np.frombuffer(data, dtype, rows * columns, start)
        if kind == 1:
            yield name, "".join(chr(int(c)) for c in values[:100].tolist() if 0 < c < 256)
        elif kind == 0 and not imaginary and values.size:
            yield name, values.reshape((rows, columns), order="F")
