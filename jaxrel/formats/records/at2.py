"""PEER's .AT2 ground-motion records: four lines of heading, then the samples."""

import re
from pathlib import Path

from jaxrel.core.errors import InputError
from jaxrel.formats.files import read_text
from jaxrel.formats.records.channels import StatedStep, StoredChannel
from jaxrel.formats.tables.cells import parse_number_stream, parse_numbers, refuse_cut_number
from jaxrel.formats.tables.headings import unit_in_prose

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[EeDd][-+]?\d+)?"
# The current database's form, and the older one's.
_SIZES = (
    re.compile(rf"(?i)NPTS\s*=\s*(\d+)\s*,?\s*DT\s*=\s*({_NUMBER})(?![,.]?\d)"),
    re.compile(rf"(?i)^\s*(\d+)\s+({_NUMBER})\s+NPTS"),
)


def read_at2(path: Path) -> list[StoredChannel]:
    lines = read_text(path).split("\n")
    found = (
        (index, match)
        for index, line in enumerate(lines[:20])
        for s in _SIZES
        if (match := s.search(line[:200]))
    )
    index, sizes = next(found, (0, None))
    if sizes is None:
        raise InputError("its heading has no line such as 'NPTS= 4000, DT= .0050 SEC'.")
    heading = " ".join(lines[:index])
    other = re.search(r"(?i)(velocity|displacement)\s+time", heading)
    stated = re.search(r"(?i)units\s+of\s+([\w/^*]+)", heading)

    body = "\n".join(lines[index + 1 :])
    values = parse_number_stream(body, index + 2)
    if str(len(values)) != sizes[1].lstrip("0"):
        raise InputError(
            f"its heading promises {sizes[1][:20]} samples, but it holds {len(values)}: the file "
            "is cut off or was edited. Fetch it again, or correct NPTS."
        )
    refuse_cut_number(re.findall(_NUMBER, body.rstrip()[-300:])[-15:] or ["0"])
    step = StatedStep(float(parse_numbers([sizes[2]], [index + 1])[0]))
    unit = stated[1] if stated else unit_in_prose("\n".join(lines[:index]))
    quantity = f"a {other[1].lower()}" if other else None
    return [StoredChannel("channel 1", lambda: values, step, unit, quantity)]
