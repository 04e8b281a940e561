"""One sheet of an Excel workbook, as the tab-separated text that the table reader takes."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from jaxrel.core.errors import InputError
from jaxrel.formats.files import damaged, library_reading, read_bytes, too_large
from jaxrel.formats.tables.cells import is_number
from jaxrel.formats.tables.choice import choose, listed

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet as Sheet

XLSX_SUFFIXES = (".xlsx", ".xlsm")
MOST_UNPACKED_BYTES = 2**30
MOST_CELLS = 20_000_000
MOST_CHARACTERS = 2**30  # A text is stored once, however many cells show it.
_FORMULA = re.compile(
    rb"<c ([^<>]*+)>\s*+<f\b[^<>]*+>(?:[^<]*+</f>)?\s*+(?:<v>([^<]*+)</v>|<v ?/>)?\s*+</c>"
)
_MOST_ROWS = 2**20  # Excel's own limit


def sheet_as_text(path: Path, sheet: str | int | None) -> str:
    """A line for each row. A formula gives the value that the spreadsheet last saved for it."""
    import openpyxl

    data = read_bytes(path)
    if not data.startswith(b"PK"):
        raise InputError(
            "this is not an .xlsx workbook, or it has a password. Save it as .xlsx with none; if "
            "it is text, name it .csv."
        )
    with library_reading(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MOST_UNPACKED_BYTES:
            raise too_large(f"{unpacked:,} bytes once unpacked", MOST_UNPACKED_BYTES)
        book = openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=True, keep_links=False
        )
        index = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
        with closing(book):
            # The library passes over a sheet that it cannot find, and another takes its number.
            if len(book.worksheets) + len(book.chartsheets) < index.count(b"<sheet "):
                raise damaged("one of its sheets is missing")
            chosen = _choose(book.worksheets, sheet)
            _refuse_unsaved_formulas(archive.read(chosen._worksheet_path), index)
            return "".join(_lines(chosen))


def _refuse_unsaved_formulas(cells: bytes, index: bytes) -> None:
    """A program that writes formulas leaves their values empty, or 0 until the workbook is opened.

    The library shows such a cell as blank or as zero, and a row of blanks would be passed over.
    """
    unsaved = (None, b"", b"0") if b'fullCalcOnLoad="1"' in index else (None, b"")
    for formula in _FORMULA.finditer(cells if b"<f" in cells else b""):
        if formula[2] in unsaved and b't="str"' not in formula[1]:
            place = re.search(r'r="(\w+)"', formula[1].decode("latin-1"))
            raise InputError(
                f"{f'cell {place[1]}' if place else 'a cell'} has a formula with no saved value. "
                "Open the workbook in a spreadsheet, and save it."
            )


def _choose(sheets: list["Sheet"], wanted: str | int | None) -> "Sheet":
    names = [sheet.title for sheet in sheets]
    if wanted is not None:
        return sheets[choose(names, wanted, "sheet")]
    filled = sheets if len(sheets) == 1 else [s for s in sheets if _has_numbers(s)]
    if len(filled) > 1:
        raise InputError(
            f"several of its sheets hold numbers ({listed(names)}). Give sheet, by name or "
            "number, or save that sheet alone."
        )
    return (filled or sheets)[0]


def _has_numbers(sheet: "Sheet") -> bool:
    return any(is_number(cell) for line in _lines(sheet) for cell in line.strip().split("\t"))


def _lines(sheet: "Sheet") -> Iterator[str]:
    sheet.reset_dimensions()  # Some programs state a size that is too small, and rows would vanish.
    cells = characters = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if (cells := cells + len(row)) > MOST_CELLS:
            raise too_large(f"over {MOST_CELLS:,} cells", MOST_CELLS)
        if number > _MOST_ROWS:
            raise damaged("a row lies beyond the last that a sheet can have")
        characters += sum(len(value) for value in row if isinstance(value, str))
        if characters > MOST_CHARACTERS:
            raise too_large(f"over {MOST_CHARACTERS:,} characters of text", MOST_CHARACTERS)
        yield "\t".join(map(_cell, row)) + "\n"


def _cell(value: object) -> str:
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, str):
        return " ".join(value.replace('"', "").split())
    text = "" if value is None else str(value)
    # A stored number is never in doubt, but as text 1.125 could be a thousand and more.
    return (
        f"{text}0" if isinstance(value, float) and text[-4:-3] == "." and "e" not in text else text
    )
