"""What the page is made of. All text here is plain; the template escapes it."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from jaxrel.app.report.view import Field

MOST_ROWS = 200
NO_RESULT = "no result"
Entry = dict[str, Any]  # of results.json, but with its NaNs and infinities
Column = tuple[str, Callable[[Any], str | None]]  # a heading, and what gives an entry's cell


class Verdict(NamedTuple):
    label: str
    figure: str
    where: str
    meaning: str
    facts: Sequence[tuple[str, str | None]]  # one that is None is left out
    alarms: Sequence[str]


@dataclass(frozen=True)
class Table:
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    shares: Sequence[float] = ()  # drawn as bars
    colours: Sequence[str] = ()


class Picture(NamedTuple):
    """One of the run's PNGs; or its "upper" or "lower" half."""

    file: str
    caption: str
    title: str = ""
    half: str = ""


@dataclass(frozen=True)
class Chapter:
    """One analysis. `still` stands in for the 3-D view of `field` where that cannot be shown."""

    title: str
    about: str
    verdict: Verdict
    blocks: Sequence[Table | Picture]
    assumptions: Sequence[str] = field(default_factory=tuple)
    field: "Field | None" = None
    still: Picture | None = None


def number(value: Any, form: str = "#.4g", scale: float = 1.0, unit: str = "") -> str | None:
    """None for a figure that was not asked for."""
    if value is None:
        return None
    if math.isnan(value):
        return NO_RESULT
    form = ".3g" if form.endswith("f") and abs(value * scale) >= 1e6 else form
    text = format(value * scale + 0.0, form).rstrip(".").replace("inf", "∞").replace("%", " %")
    return f"{text} {unit}".strip()


def probability(value: Any) -> str | None:
    """A probability that is too small for a float is not known to be zero."""
    return "≈ 0" if value == 0 else number(value, "#.3g" if (value or 0) >= 0.01 else ".2e")


def interval(ends: Sequence[float] | None) -> str | None:
    if ends is None:
        return None
    form = "#.3g" if min(ends) >= 0.01 else ".2e"
    return " to ".join(str(number(end, form)) if end else "0" for end in ends)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def place_column(key: str = "governing") -> Column:
    """Each part's governing location, unless the part is named after it, as a spring is."""

    def cell(part: Entry) -> str | None:
        place = part[key]
        name = f"{place['kind']} {place['id']}" + (
            f", {place['fibre']}" if "fibre" in place else ""
        )
        return None if name == part["name"] and place["kind"] == "spring" else name

    return "at", cell


def tabulate(
    title: str, entries: Sequence[Any], columns: Iterable[Column], note: str = "", **more: Any
) -> Table:
    """A column with no figure in it is left out."""
    cells = [(heading, [*map(cell, entries[:MOST_ROWS])]) for heading, cell in columns]
    kept = [(heading, each) for heading, each in cells if any(c is not None for c in each)]
    rows = zip(*([text or "none" for text in each] for _, each in kept), strict=True)
    if len(entries) > MOST_ROWS:
        note += f" These are the first {MOST_ROWS} of {len(entries):,}; results.json has them all."
    return Table(title, [heading for heading, _ in kept], list(rows), note.strip(), **more)


def worst_first(parts: dict[str, Entry], risk: Callable[[Entry], float]) -> list[Entry]:
    """Each part with its `name`. One with no result comes first."""
    named = [part | {"name": name} for name, part in sorted(parts.items())]
    return sorted(named, key=lambda part: (not math.isnan(risk(part)), -risk(part)))


def unchecked(values: np.ndarray, noun: str = "location") -> list[str]:
    if not (count := int(np.isnan(values).sum())):
        return []
    return [
        f"No result at {count:,} of {counted(len(values), noun)}. Treat them as unsafe until the "
        "cause is mended."
    ]


def modes_table(modes: Sequence[Entry], *more: Column) -> Table:
    columns: list[Column] = [
        ("mode", lambda mode: str(mode["mode"])),
        ("frequency (Hz)", lambda mode: number(mode["frequency_hz"], "#.5g")),
        ("damping", lambda mode: number(mode["damping"], ".2%")),
    ]
    return tabulate("The modes", modes, [*columns, *more])
