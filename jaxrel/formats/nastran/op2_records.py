"""The tables of an OP2 file, as records of words that are read only when they are wanted.

The file is a run of Fortran blocks. A block of one word is a key: a positive key announces a block
of data, a negative one ends a record, and zero ends a table or the file.
"""

import struct
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.files import damaged
from jaxrel.formats.solutions.limits import CUT_OFF

Piece = tuple[int, int]  # a block's offset and length in bytes
Record = list[Piece]

# A solver that is stopped leaves just such a file, so it cannot be taken for whole.
_NO_END_MARK = (
    "it has no end mark after its last table, so it cannot be told from a file that is cut off "
    "between two tables. Check that the solver ended, and write it with PARAM,POST,-1. Autodesk "
    "Nastran, POST,-4 and DMAP can leave the mark out: the Nastran page says how to add it."
)


@dataclass(frozen=True)
class Table:
    """`records` are those after the name, the trailer and the heading."""

    name: str
    trailer: np.ndarray
    records: list[Record]


class Op2:
    """Either byte order, with words of four or eight bytes."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        self._file, self._size = file, size
        start = file.read(4)
        forms = {struct.pack(f"{mark}i", word): (word, mark) for word in (4, 8) for mark in "<>"}
        if start not in forms:
            raise InputError(
                "this is not a binary OP2 file. Write one with PARAM,POST,-1, and leave "
                "FORM=FORMATTED off any ASSIGN OUTPUT2."
            )
        self.word, self.mark = forms[start]
        file.seek(0)
        self.tables = []
        while (key := self._key()) != 0:
            self.tables.append(self._table(key))
            if file.tell() == size:
                raise InputError(_NO_END_MARK)
        if any(file.read(64)):
            raise damaged(f"data follow the end mark before byte {file.tell():,}")

    def named(self, *starts: str) -> list[Table]:
        return [table for table in self.tables if table.name.startswith(starts)]

    def raw(self, record: Record) -> bytes:
        pieces = []
        for offset, length in record:
            self._file.seek(offset)
            pieces.append(self._file.read(length))
        return b"".join(pieces)

    def words(self, record: Record) -> np.ndarray:
        """As whole numbers. `reals` reads the same bits as floats."""
        words = np.frombuffer(self.raw(record), f"{self.mark}i{self.word}")
        return words.astype(f"=i{self.word}", copy=False)

    def matrix(self, table: Table) -> np.ndarray | None:
        """A small real matrix. A column is a run of strings, each led by its first row."""
        columns, rows, _, precision = table.trailer[1:5].tolist()
        if precision not in (1, 2) or not 0 < columns * rows < 10**6:
            return None
        if len(table.records) != columns:
            raise damaged(f"{table.name} has {len(table.records)} columns of {columns}")
        matrix, form = np.zeros((rows, columns)), f"{self.mark}f{max(self.word, 4 * precision)}"
        for column, record in enumerate(table.records):
            for string in (self.raw([piece]) for piece in record):
                first = self._integer(string[: self.word]) - 1
                values = np.frombuffer(string, form, offset=self.word)
                if not 0 <= first <= rows - len(values):
                    raise damaged(f"a column of {table.name} is too long")
                matrix[first : first + len(values), column] = values
        return matrix

    def _table(self, key: int) -> Table:
        records: list[Record] = [[]]
        while key != 0:
            if key > 0:
                records[-1].append(self._block())
            else:
                records.append([])
            key = self._key()
        position = self._file.tell()
        name = self.raw(records[0][:1])[:32].decode("latin-1").replace(" ", "")
        trailer = self.words(records[1][:1] if len(records) > 1 else [])
        self._file.seek(position)
        # Each later record starts with a word that gives its type, and the last has nothing more.
        return Table(name, trailer, [record[1:] for record in records[3:-1]])

    def _key(self) -> int:
        block = self._file.read(self.word + 8)
        if len(block) < self.word + 8:
            raise InputError(CUT_OFF)
        if block[:4] != block[-4:] or self._integer(block[:4]) != self.word:
            raise damaged(f"no key before byte {self._file.tell():,}")
        return self._integer(block[4:-4])

    def _block(self) -> Piece:
        head = self._file.read(4)
        offset, length = self._file.tell(), self._integer(head)
        if not 0 <= length <= self._size - offset - 4:
            raise InputError(CUT_OFF)
        self._file.seek(length, 1)
        if self._file.read(4) != head:
            raise damaged(f"the block at byte {offset:,} has two lengths")
        return offset, length

    def _integer(self, data: bytes) -> int:
        return int.from_bytes(data, "little" if self.mark == "<" else "big", signed=True)


def reals(words: np.ndarray) -> np.ndarray:
    return words.view(f"f{words.itemsize}")
