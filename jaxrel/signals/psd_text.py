"""What a PSD has in words: its unit, and slopes in decibels an octave."""

import math
import re
from typing import Any

from jaxrel.core.errors import InputError
from jaxrel.core.units import find_unit

_SQUARE = r"(?:\^|\*\*)?[2\u00b2]"
_PER_HERTZ = r"(?:/|per|_per_|_)(?:hz|hertz)"
_SQUARED = re.compile(rf"(?i)\(?([^()]+?)\)?{_SQUARE}{_PER_HERTZ}")
_EXPANDED = re.compile(
    rf"(?i)\(?([a-z]+){_SQUARE}/s(?:ec)?(?:\^|\*\*)?(?:[4\u2074]\)?{_PER_HERTZ}|[3\u00b3])"
)
PER_OCTAVE = r"db\s*(?:/|per)\s*oct(?:ave|\.)?"
_SLOPE = re.compile(rf"(?i)\s*([-+]?\s*(?:\d+\.?\d*|\.\d+))\s*{PER_OCTAVE}\s*")


def find_density_unit(text: str) -> tuple[str, str] | None:
    """The unit of the quantity and its dimension: ("g", "acceleration") for "G2/Hz"."""
    text = re.sub(r"\s+", "", text)
    if expanded := _EXPANDED.fullmatch(text):
        root = f"{expanded[1]}/s^2"
    elif squared := _SQUARED.fullmatch(text):
        root = re.sub(r"(?i)[_-]?rms$", "", squared[1])
    else:
        return None
    found = ((find_unit(root, dimension), dimension) for dimension in ("acceleration", "force"))
    return next(((unit, dimension) for unit, dimension in found if unit), None)


def density_unit(text: object) -> tuple[str, str]:
    """As `find_density_unit`, for text that must be one."""
    if (found := find_density_unit(str(text))) is None:
        raise InputError(
            f"unknown unit of a PSD {text!r}. Give an acceleration or a force, squared, per Hz: "
            '"g^2/Hz", "(m/s^2)^2/Hz", "N^2/Hz" or "lbf^2/Hz".'
        )
    return found


def squared_per_hertz(unit: str) -> str:
    """ "g^2/Hz" for "g"."""
    return f"({unit})^2/Hz" if "/" in unit else f"{unit}^2/Hz"


def fill_slopes(breakpoints: Any) -> Any:
    """Rows with a level in place of each slope. Any other input is returned as it is."""
    rows = breakpoints if isinstance(breakpoints, list | tuple) else []
    if not all(isinstance(row, list | tuple) and len(row) == 2 for row in rows):
        return breakpoints
    known = [row for row, (_, level) in enumerate(rows) if not isinstance(level, str)]
    if len(known) == len(rows):
        return breakpoints
    if not known:
        raise InputError("a PSD needs a level in at least one row, as a bare number.")
    frequencies, levels = (list(column) for column in zip(*rows, strict=True))
    for row in [*reversed(range(known[0])), *range(known[0], len(rows))]:
        if row not in known:
            beside = row + 1 if row < known[0] else row - 1
            ratio = _ratio(frequencies[row], frequencies[beside])
            levels[row] = levels[beside] * slope_gain(levels[row], ratio)
    return [list(row) for row in zip(frequencies, levels, strict=True)]


def _ratio(frequency: float, beside: float) -> float:
    try:
        if float(frequency) > 0 and float(beside) > 0:
            return float(frequency) / float(beside)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"a slope needs frequencies above 0 Hz at both ends; got {frequency!r} and {beside!r}."
    )


def slope_gain(slope: str, ratio: float) -> float:
    """The factor on a level over a `ratio` of frequencies."""
    if (match := _SLOPE.fullmatch(re.sub("[\u2212\u2013]", "-", slope))) is None:
        raise InputError(
            f'cannot read {slope!r} as a slope. Write one as "+6 dB/oct", and a level as a bare '
            "number without quotes."
        )
    decibels = float(re.sub(r"\s", "", match[1])) * math.log2(ratio)
    return 10 ** (decibels / 10) if decibels < 3000 else math.inf
