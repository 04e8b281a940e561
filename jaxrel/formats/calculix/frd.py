"""CalculiX's .frd results file, in ASCII or binary, read a block at a time."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.files import as_text
from jaxrel.formats.solutions.limits import CUT_OFF, result_size
from jaxrel.formats.solutions.solution import rows_of
from jaxrel.structures.cells import cell_type

_NAMES = (
    "hexahedron wedge tetra hexahedron20 wedge15 tetra10 triangle triangle6 quad quad8 line line3"
)
_CELLS = dict(enumerate(map(cell_type, _NAMES.split()), 1))  # by the file's code
STATIC, FREQUENCY, LOAD_STEP = 0, 2, 3  # among the kinds of analysis
# Each card of these names is listed among the materials.
OWN_MATERIALS = ("SPRING", "GAP", "DASHPOT", "MASS")
_LONGEST_LINE = 4096
_FIELD = re.compile(rb" ?-?\d\.\d{5}E[-+]\d{2,3}")


@dataclass
class Block:
    """One result at the nodes: a field of one mode or one increment."""

    name: str
    value: float  # a mode's frequency, or an increment's time
    analysis: int  # 0 static, 1 time step, 2 frequency, 3 load step, 4 other
    parameters: dict[str, list[str]]
    nodes: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    values: np.ndarray | None = None

    @property
    def step(self) -> int:
        return int(self.parameter("STEP", 2, default=0))

    def parameter(self, name: str, index: int = 0, default: float = np.nan) -> float:
        try:
            return float(self.parameters[name][index])
        except (KeyError, IndexError):
            return default
        except ValueError:
            raise InputError(f"the 1P{name} line of a {self.name} block is damaged.") from None


@dataclass
class Frd:
    materials: dict[int, str] = field(default_factory=dict)
    nodes: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    points: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    # By element type: a row for each element, of its material and then its nodes.
    elements: dict[str, np.ndarray] = field(default_factory=dict)
    element_ids: dict[str, np.ndarray] = field(default_factory=dict)
    blocks: list[Block] = field(default_factory=list)
    has_plies: bool = False  # there are more elements than the heading counts

    def part_names(self, materials: np.ndarray) -> np.ndarray:
        used, index = np.unique(materials, return_inverse=True)
        return np.array([self.materials.get(m) or f"MATERIAL {m}" for m in used.tolist()])[index]


def read_frd(path: Path, fields: Collection[str]) -> Frd:
    """The mesh and every block's heading, with the values of the blocks named in `fields`."""
    size = result_size(path)
    with path.open("rb") as file:
        stream = _Stream(file, size)
        if not file.readline(_LONGEST_LINE).lstrip(b"\xef\xbb\xbf ").startswith(b"1C"):
            raise InputError("this is not a CalculiX .frd file: it does not start with '1C'.")
        try:
            return _read_blocks(stream, fields)
        except InputError:
            raise
        except (ValueError, IndexError, KeyError, OverflowError):
            raise InputError(
                f"the file is damaged just before byte {file.tell():,}. Copy it or solve it again."
            ) from None


def gather(blocks: list[Block], nodes: np.ndarray) -> np.ndarray:
    """(locations, blocks, components). Each block gives up its values, to halve the memory."""
    width = 6 if blocks[0].name == "STRESS" else 3
    gathered = np.empty((len(nodes), len(blocks), width))
    listed, rows = np.zeros(0), np.zeros(0, int)
    for index, block in enumerate(blocks):
        if block.values is None or block.values.shape[1] != width:
            raise InputError(f"a {block.name} block does not have {width} components.")
        if not np.array_equal(block.nodes, listed):
            listed, rows = block.nodes, rows_of(nodes, block.nodes, "node")
        values, block.values = block.values[rows], None
        if not (good := np.isfinite(values).all(axis=1)).all():
            raise InputError(
                f"{block.name} block {index + 1} is not finite at node {nodes[~good][0]}. Check "
                "the solver's log for errors."
            )
        gathered[:, index] = values
    return gathered


class _Stream:
    def __init__(self, file: BinaryIO, size: int) -> None:
        self.file, self.size = file, size

    def line(self) -> bytes:
        """Some locales make the solver write decimal commas. Only a name keeps its own."""
        line = self.file.readline(_LONGEST_LINE)
        if not line.endswith(b"\n") and line.strip() != b"9999":
            raise InputError(CUT_OFF) if len(line) < _LONGEST_LINE else ValueError()
        return line if line[:6].strip()[:2] == b"1U" else line.replace(b",", b".")

    def take(self, count: int) -> bytes:
        """Checked against the file's size first, so that a damaged count allocates nothing."""
        if not 0 <= count <= self.size - self.file.tell():
            raise InputError(CUT_OFF)
        return self.file.read(count)

    def at(self, *starts: bytes) -> bool:
        """Whether one of these comes next. Nothing is read."""
        ahead = self.file.read(6)
        self.file.seek(-len(ahead), 1)
        return ahead.startswith(starts)

    def end_of_block(self) -> None:
        if not self.line().startswith(b" -3"):
            raise ValueError


def _read_blocks(stream: _Stream, fields: Collection[str]) -> Frd:
    frd, parameters = Frd(), {}
    while (line := stream.line()).strip() != b"9999":
        key = line[:6].strip()
        if line.startswith(b"    1UMAT"):
            frd.materials[int(line[9:14])] = _material_name(line)
        elif key == b"1P":
            name, *words = line[6:].decode(errors="replace").split()
            parameters[name] = words
        elif key == b"2C":
            count, layout = map(int, line[6:].split())
            frd.nodes, frd.points = _rows(stream, count, 3, layout)
        elif key == b"3C":
            count, layout = map(int, line[6:].split())
            tables = _elements(stream, count, layout)
            frd.has_plies = sum(map(len, tables.values())) > count
            frd.element_ids = {kind: table[:, 0] for kind, table in tables.items()}
            frd.elements = {kind: table[:, 1:] for kind, table in tables.items()}
        elif key == b"100C":
            frd.blocks.append(_result(stream, line, parameters, fields))
            parameters = {}
        elif key not in (b"1U", b"1C", b""):
            raise ValueError
    return frd


def _result(stream: _Stream, heading: bytes, parameters: dict, fields: Collection[str]) -> Block:
    count, layout = int(heading[24:36]), int(heading[73:75])
    title = stream.line()
    block = Block(
        title[5:13].decode().strip(), float(heading[12:24]), int(heading[56:58]), parameters
    )
    # A component marked 1, such as a vector's length, is left for a viewer to work out.
    width = sum(stream.line()[33:38].strip() != b"1" for _ in range(int(title[13:18])))
    if block.name in fields:
        block.nodes, block.values = _rows(stream, count, width, layout)
    elif layout >= 2:
        stream.take(count * _binary_row(width, layout).itemsize)
    elif _even_lines(stream, count) is None:
        while not stream.line().startswith(b" -3"):
            pass
    return block


def _binary_row(width: int, layout: int) -> np.dtype:
    return np.dtype([("node", "<i4"), ("values", {2: "<f4", 3: "<f8"}[layout], (width,))])


def _rows(stream: _Stream, count: int, width: int, layout: int) -> tuple[np.ndarray, np.ndarray]:
    """Node numbers and their values. Layouts 0 and 1 are text, and 2 and 3 binary."""
    if layout >= 2:
        row = _binary_row(width, layout)
        table = np.frombuffer(stream.take(count * row.itemsize), row)
        return table["node"].astype(int), table["values"]
    start, position = 13 if layout else 8, stream.file.tell()
    grid = _even_lines(stream, count)
    if grid is not None and len(grid[0].tobytes().rstrip()) == start + 12 * width:
        nodes = grid[:, 3:start].copy().view(f"S{start - 3}").astype(int).ravel()
        fields = grid[:, start : start + 12 * width].reshape(-1, 12)
        return nodes, _floats(fields).reshape(-1, width)
    # Builds for Windows write three-digit exponents, so that a minus sign widens its column.
    stream.file.seek(position)
    lines = [stream.line().rstrip() for _ in range(count)]
    stream.end_of_block()
    cells = [_FIELD.findall(line, start) for line in lines]
    if any(line[start:] != b"".join(row) for line, row in zip(lines, cells, strict=True)):
        raise ValueError
    nodes = np.array([int(line[3:start]) for line in lines], int)
    return nodes, np.array(cells, float).reshape(count, width)


def _even_lines(stream: _Stream, count: int) -> np.ndarray | None:
    """A text block as a grid of bytes, or None, with nothing read, if its lines are not even."""
    position = stream.file.tell()
    length = len(stream.line())
    stream.file.seek(position)
    if 0 < count * length <= stream.size - position:
        grid = np.frombuffer(stream.take(count * length), np.uint8).reshape(count, length)
        even = (grid[:, -1] == ord("\n")).all() and (grid[:, :3] == tuple(b" -1")).all()
        if even and stream.line().startswith(b" -3"):
            return grid
    stream.file.seek(position)
    return None


_POWERS_OF_TEN = np.array([float(f"1e{power - 5}") for power in range(-99, 100)])


def _floats(cells: np.ndarray) -> np.ndarray:
    """Cells such as "-1.23456E+07", by arithmetic on their digits: far faster than `float`."""
    columns = np.ascontiguousarray(cells.T)
    digits = columns[[1, 3, 4, 5, 6, 7, 10, 11]] - np.uint8(ord("0"))
    negative, small = columns[0] == ord("-"), columns[9] == ord("-")
    regular = (
        (digits <= 9).all()
        and ((columns[2] == ord(".")) | (columns[2] == ord(","))).all()
        and (columns[8] == ord("E")).all()
        and (negative | (columns[0] == ord(" "))).all()
        and (small | (columns[9] == ord("+"))).all()
    )
    if not regular:
        pointed = np.where(cells == ord(","), np.uint8(ord(".")), cells)
        return np.ascontiguousarray(pointed).view("S12").astype(float).ravel()
    mantissa = digits[0].astype(np.int32)
    for digit in digits[1:6]:
        mantissa = mantissa * 10 + digit
    exponent = (digits[6] * 10 + digits[7]).astype(np.int16) * (1 - 2 * small.astype(np.int16))
    return mantissa * (1 - 2 * negative.astype(np.int8)) * _POWERS_OF_TEN[exponent + 99]


def _material_name(line: bytes) -> str:
    """CalculiX copies the deck's bytes, and puts only plain letters in capitals."""
    return "".join(c if c.isascii() else c.upper() for c in as_text(line)[14:].strip())


def _elements(stream: _Stream, count: int, layout: int) -> dict[str, np.ndarray]:
    """By type: a row for each element, of its number, its material and its nodes.

    `count` takes a composite shell as one, though each of its plies is listed.
    """
    rows: dict[int, list[list[int]]] = {}
    counts = {code: cell.node_count for code, cell in _CELLS.items()}
    ends = (b"    1P", b"  100C", b" 9999") if layout >= 2 else (b" -3",)
    while (count := count - 1) >= 0 or not stream.at(*ends):
        if layout >= 2:
            number, code, _, material = np.frombuffer(stream.take(16), "<i4").tolist()
            nodes = np.frombuffer(stream.take(4 * counts[code]), "<i4").tolist()
        else:
            width, line, nodes = 10 if layout else 5, stream.line(), []
            number = int(line[3 : 3 + width])
            code, material = int(line[3 + width : 8 + width]), int(line[13 + width : 18 + width])
            while len(nodes) < counts[code]:
                line = stream.line().rstrip()
                nodes += [int(line[at : at + width]) for at in range(3, len(line), width)]
        rows.setdefault(code, []).append([number, material, *nodes])
    if layout < 2:
        stream.end_of_block()
    return {
        _CELLS[code].name: np.array(table)[:, [0, 1, *_CELLS[code].uprights_first + 2]]
        for code, table in rows.items()
    }
