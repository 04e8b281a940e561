"""`Assessment`: all that is said of one case, whatever its kind."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from jaxrel.analyses.charts import Field, Row, stacked
from jaxrel.analyses.figures import IN_PART, PART, Entry, Figure, Listing, counted
from jaxrel.analyses.places import Places
from jaxrel.analyses.verdict import Verdict
from jaxrel.core.charts import Plot, Plotted
from jaxrel.core.errors import Note
from jaxrel.core.text import GAP, Block
from jaxrel.core.units import readable_unit
from jaxrel.signals.record import Record
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.quantity import figure_name


class Headline(NamedTuple):
    """The report's card for a case. A fact that is None or empty is left out."""

    label: str
    figure: str
    where: str
    meaning: str
    facts: Mapping[str, str | None]
    alarms: Sequence[str]


class Assessment(ABC):
    """What an analysis gives the printout, the files, the report, a comparison and a requirement.

    Each kind has a subclass. Nothing is computed until a writer asks, so printing stays cheap.

    Args:
        model: the modal model, if there is one. Its locations are the `places`.
        criterion: the name of what is held against the limit.
        unit: that response's, in the model's system; "" if it has none.
    """

    kind: ClassVar[str]  # as a study and results.json name it
    title: ClassVar[str]  # as the report does
    # Fields that are numbers in the VTU, with what spells them out in the CSV.
    spelled: ClassVar[Mapping[str, Callable[[int], str]]] = {}

    def __init__(
        self,
        warnings: Sequence[Note],
        model: ModalModel | None = None,
        criterion: str | None = None,
        unit: str = "",
    ) -> None:
        self.warnings, self.model, self.criterion, self.unit = warnings, model, criterion, unit
        self.places: Places | None = model
        self.shown_unit, self.scale = readable_unit(unit or (model.units if model else ""))

    @property
    @abstractmethod
    def pf(self) -> float:
        """The probability that any location fails."""

    @property
    @abstractmethod
    def parts(self) -> dict[str, Entry]:
        """By name, each part's `pf` and its other figures, as Python's or NumPy's numbers."""

    @abstractmethod
    def verdict(self) -> Verdict:
        """The case and its parts as indices."""

    @abstractmethod
    def entries(self) -> Entry:
        """Its keys of results.json, but for `pf`, `parts`, and the `criterion` with its `unit`."""

    @abstractmethod
    def lines(self) -> list[str]:
        """The top of the printout."""

    @abstractmethod
    def part_listing(self, rows: Sequence[Entry]) -> Listing:
        """The table of these parts; see `parts_by`."""

    @abstractmethod
    def headline(self) -> Headline:
        """The top of the report."""

    @abstractmethod
    def about(self) -> str:
        """The load, in a sentence or two."""

    @abstractmethod
    def assumptions(self) -> Iterable[str]:
        """Those that the figures rest on, a sentence or two each."""

    @abstractmethod
    def plots(self) -> dict[str, list[Row]]:
        """The rows of each picture, by its file's name."""

    def part_details(self, name: str) -> Entry:
        """A part's keys that are too slow or too wide to print, such as its blame."""
        return {}

    def listings(self) -> Iterable[Listing]:
        """The tables after that of the parts."""
        return ()

    @property
    def fields(self) -> dict[str, np.ndarray]:
        """The figures of every place."""
        return {}

    def field(self) -> Field | None:
        """What the report's 3-D view shows, and what ranks the worst places."""
        return None

    def location_figures(self) -> Sequence[Figure]:
        """The columns of the worst places' table, by their keys in `at`."""
        return ()

    def at(self, row: int) -> Entry:
        """The figures of one place."""
        return {key: values[row] for key, values in self.fields.items()}

    def records(self) -> dict[str, Record]:
        """Records to be written, by their files' names."""
        return {}

    @cached_property
    def document(self) -> Entry:
        """Its section of results.json."""
        usual = dict.fromkeys(("pf", "design_stress", "fatigue_damage"))
        parts = {name: usual | each | self.part_details(name) for name, each in self.parts.items()}
        measured = (
            {"criterion": self.criterion, "unit": self.unit or None} if self.criterion else {}
        )
        return {"pf": self.pf, **measured, **self.entries(), "parts": parts}

    def columns(self) -> dict[str, np.ndarray]:
        """The fields, under the names of what they measure."""
        if self.criterion is None:
            return self.fields
        return {figure_name(key, self.criterion): values for key, values in self.fields.items()}

    def blocks(self) -> list[Block]:
        """The printout, but for the warnings."""
        listings = [self.part_listing(worst_first(self.parts)), *self.listings()]
        return [
            *self.lines(),
            *(block for each in listings for block in (GAP, *each.blocks())),
            GAP,
        ]

    def response(self, key: str, label: str, form: str = "#.4g") -> Figure:
        """A figure in the criterion's unit, such as a stress."""
        return Figure(key, label, form, self.shown_unit, self.scale)

    def parts_by(
        self, figures: Sequence[Figure], rows: Sequence[Entry], *footer: str, note: str = ""
    ) -> Listing:
        """The parts' table, whose footer is to state the criterion's unit."""
        title, noun = "Each part, the weakest first", "parts, none worse"
        return Listing(title, [PART, *figures], rows, footer, note, self.shown_unit, noun=noun)


class Assessed(Plotted):
    """A result that has an assessment, by which it prints and plots itself."""

    warnings: tuple[Note, ...]

    def assess(self) -> Assessment:
        """All that the printout, the files and the report say of this result."""
        raise NotImplementedError

    def charts(self) -> Plot:
        """The pictures that a study writes for it."""
        return stacked([row for rows in self.assess().plots().values() for row in rows])

    def _blocks(self) -> list[Block]:
        assessment = self.assess()
        return [*assessment.blocks(), *assessment.warnings]


def worst_first(parts: Mapping[str, Entry]) -> list[Entry]:
    """Each part's figures, with its name as `part`. One that lacks a result comes first."""

    def order(row: Entry) -> tuple[bool, float, float, str]:
        pf, beta = float(row["pf"]), float(row.get("beta", 0))
        lost = math.isnan(pf) or math.isnan(beta)
        return (False, 0, 0, row["part"]) if lost else (True, -pf, beta, row["part"])

    return sorted((each | {"part": name} for name, each in parts.items()), key=order)


def at_place(figure: Figure) -> Figure:
    """A place as a column of the parts' table."""
    return replace(figure, label="at", form=IN_PART)


def unchecked(values: np.ndarray, noun: str = "location") -> list[str]:
    """The alarm for places that have no figure, if any has none."""
    if not (count := int(np.isnan(values).sum())):
        return []
    return [
        f"No result at {count:,} of {counted(len(values), noun)}. Treat them as unsafe until the "
        "cause is mended."
    ]
