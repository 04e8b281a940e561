"""PEER's .AT2 ground-motion records: four lines of heading, then the samples."""

import re
from pathlib import Path

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.core.units import find_unit
from jaxrel.formats.delimited import agreed_unit
from jaxrel.formats.files import read_text
from jaxrel.formats.table import refuse_cut_exponent
from jaxrel.signals.record import Record

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[EeDd][-+]?\d+)?"
# The current database's form, and the older one's.
_SIZES = (
    re.compile(rf"(?i)NPTS\s*=\s*(\d+)\s*,?\s*DT\s*=\s*({_NUMBER})(?![,.]?\d)"),
    re.compile(rf"(?i)^\s*(\d+)\s+({_NUMBER})\s+NPTS"),
)


def read_at2(path: Path, unit: str | None) -> Record:
    lines = read_text(path).split("\n")
    found = (
        (index, match)
        for index, line in enumerate(lines[:20])
        for s in _SIZES
        if (match := s.search(line))
    )
    index, sizes = next(found, (0, None))
    if sizes is None:
        raise InputError("its heading has no line such as 'NPTS= 4000, DT= .0050 SEC'.")
    heading = " ".join(lines[:index])
    if other := re.search(r"(?i)(velocity|displacement) time", heading):
        raise InputError(f"it holds a {other[1].lower()}, not an acceleration. Use the .AT2 file.")
    stated = re.search(r"(?i)units of\s+([\w/^*]+)", heading)

    cells = []
    for number, line in enumerate(lines[index + 1 :], index + 2):
        # A minus sign may fill the gap between two columns.
        for cell in re.sub(r"(?<=\d)-", " -", line).split():
            if not re.fullmatch(_NUMBER, cell):
                raise InputError(f"line {number}: {cell[:40]!r} is not a finite number. Repair it.")
            cells.append(cell)
    if len(cells) != int(sizes[1]):
        raise InputError(
            f"its heading promises {sizes[1]} samples, but it holds {len(cells)}: the file is cut "
            "off or was edited. Fetch it again, or correct NPTS."
        )
    refuse_cut_exponent(cells[-20:])
    dt, *values = np.array([cell.lower().replace("d", "e") for cell in (sizes[2], *cells)], float)
    own = find_unit(stated[1], "acceleration") if stated else None
    return Record(np.array(values), dt, agreed_unit(own, unit))
