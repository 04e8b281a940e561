"""Figures and their tables. A figure states its key, label, unit and format once."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, SupportsFloat

from jaxrel.core.text import MOST_ROWS, Block, Table, number_text, printable

Entry = dict[str, Any]
"""Figures under their keys in results.json, but still with their NaNs and infinities."""

PROBABILITY = "probability"  # a format whose digits suit the size
IN_PART = "in part"  # the format of a place whose part is known
NO_RESULT = "no result"


@dataclass(frozen=True)
class Figure:
    """How the value under `key` is shown. `scale` takes it from the model's units to `unit`.

    A value is a number, the two ends of an interval, a place, or text.
    """

    key: str
    label: str
    form: str = "#.4g"
    unit: str = ""
    scale: float = 1.0

    def text(self, value: object, for_report: bool = False) -> str | None:
        """None for a figure that was not asked for."""
        if hasattr(value, "tolist"):
            value = value.tolist()
        if isinstance(value, Mapping):
            return place_text(value, with_part=self.form != IN_PART)
        if isinstance(value, list | tuple):
            return " to ".join(self._end(end, for_report) for end in value)
        if not isinstance(value, int | float):
            return None if value is None else printable(str(value))
        if for_report:
            return typeset(value * self.scale, self.form)
        return number_text(value * self.scale, ".2e" if self.form == PROBABILITY else self.form)

    def fact(self, value: object) -> str | None:
        """As the report says it outside a table."""
        text = self.text(value, for_report=True)
        return text and f"{text} {self.unit}".strip()

    def _end(self, end: object, for_report: bool) -> str:
        return "0" if for_report and end == 0 else self.text(end, for_report) or "none"


PART = Figure("part", "part")
TERM = Figure("name", "to blame")
GOVERNING = Figure("governing", "governing")
WEAKEST = Figure("weakest", "weakest")
PF = Figure("pf", "pf", PROBABILITY)
PF_INTERVAL = Figure("pf_interval", "95 % interval", PROBABILITY)
PF_UPPER_BOUND = Figure("pf_upper_bound", "pf upper bound", PROBABILITY)
PF_INSTANT = Figure("pf_instant", "pf, instant", PROBABILITY)
PF_DURATION = Figure("pf_duration", "pf, duration", PROBABILITY)
PF_DURATION_INTERVAL = Figure("pf_duration_interval", "95 % interval", PROBABILITY)
PF_BOUNDS = Figure("pf_bounds", "90 % bounds", PROBABILITY)
BETA = Figure("beta", "index", ".3f")
SAFETY_FACTOR = Figure("safety_factor", "safety factor", ".2f")
FATIGUE_DAMAGE = Figure("fatigue_damage", "fatigue damage", ".2e")
ALLOWED_LOAD = Figure("allowed_load", "allowed load", ".4g")

# A comparison shows those of these that a case has. None depends on the unit system.
COMPARED = (
    *(GOVERNING, PF, WEAKEST, SAFETY_FACTOR, PF_UPPER_BOUND, PF_INSTANT, PF_DURATION),
    *(PF_INTERVAL, PF_DURATION_INTERVAL, PF_BOUNDS, Figure("trials", "trials", ",.0f")),
    *(Figure("duration_s", "duration (s)", "g"), FATIGUE_DAMAGE),
    *(Figure("target_pf", "target pf", "g"), ALLOWED_LOAD),
)


@dataclass(frozen=True)
class Listing:
    """A table of figures, for the printout and the report alike. The first figure names a row.

    Attributes:
        rows: the worst first. A column with no value in any of them is left out.
        footer: lines under the table.
        note: more of them, for the report alone.
        unit: one that the footer states, so that the headings need not.
        printed: how many rows the printout has; 0 keeps the table to the report.
        noun: what the rows beyond those are, if they are to be counted.
        total: a last row, which is always shown.
        bars: the key of a share that the report draws as a bar.
    """

    title: str
    figures: Sequence[Figure]
    rows: Sequence[Entry]
    footer: Sequence[str] = ()
    note: str = ""
    unit: str = ""
    printed: int = MOST_ROWS
    noun: str = ""
    total: Entry | None = None
    bars: str = ""

    def cells(self, most: int, for_report: bool = False) -> list[tuple[str, ...]]:
        """The headings, and then the first `most` rows."""
        rows, columns = [*self.rows[:most], *filter(None, [self.total])], []
        for figure in self.figures:
            texts = [figure.text(row.get(figure.key), for_report) for row in rows]
            if any(text is not None for text in texts):
                unit = f" ({figure.unit})" if figure.unit not in ("", self.unit) else ""
                columns.append([figure.label + unit, *(text or "-" for text in texts)])
        return list(zip(*columns, strict=True))

    def blocks(self) -> list[Block]:
        """As it is printed."""
        if not (self.rows and self.printed):
            return []
        hidden = len(self.rows) - self.printed if self.noun else 0
        return [Table(self.cells(self.printed), hidden=hidden, noun=self.noun), *self.footer]


def typeset(value: SupportsFloat, form: str = PROBABILITY) -> str:
    """A number as the report writes it."""
    number = float(value) + 0.0  # which turns -0 into 0
    if math.isnan(number):
        return NO_RESULT
    if form == PROBABILITY:
        # One that is too small for a float is not known to be zero.
        return "≈ 0" if number == 0 else typeset(number, "#.3g" if number >= 0.01 else ".2e")
    form = ".3g" if form.endswith("f") and abs(number) >= 1e6 else form
    return format(number, form).rstrip(".").replace("inf", "∞").replace("%", " %")


def place_text(place: Mapping[str, object], with_part: bool = True) -> str | None:
    """None if there is nothing to add to the part's name, as with a spring."""
    words = dict.fromkeys([str(place["part"]), f"{place['kind']} {place['id']}"])
    fibre = [f"{place['fibre']} fibre"] if place.get("fibre") else []
    return printable(", ".join([*words, *fibre][not with_part :])) or None


def counted(count: int, noun: str) -> str:
    """Such as "1 mode" and "1,200 modes"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
