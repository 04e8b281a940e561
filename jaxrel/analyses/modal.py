"""What is said of every case that has modes to blame."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar

import numpy as np

from jaxrel.analyses.assessment import Assessment
from jaxrel.analyses.charts import MOST_BARS
from jaxrel.analyses.figures import TERM, Entry, Figure, Listing
from jaxrel.core.charts import Chart, Series
from jaxrel.core.types import ArrayLike
from jaxrel.structures.modal import Location, ModalModel

_LEAST_SHARE, _MOST_BLAMED, _BLAMED_IN_PRINT = 5e-4, 8, 5
_MODE_FIGURES = (
    Figure("mode", "mode", ".0f"),
    Figure("frequency_hz", "frequency", "#.5g", "Hz"),
    Figure("damping", "damping", ".2%"),
)


class ModalAssessment(Assessment):
    """A subclass sets the `worst` location, and the modes' `damping`."""

    share: ClassVar[Figure]  # a term's, by which it is blamed
    model: ModalModel
    worst: Location
    damping: ArrayLike

    @abstractmethod
    def blame(self, location: Location) -> list[Entry]:
        """Each term's `name` and its `share` there."""

    @cached_property
    def blamed(self) -> list[Entry]:
        """The terms at the worst location whose share is worth showing, the largest first."""
        key = self.share.key
        shown = (term for term in self.blame(self.worst) if abs(term[key]) >= _LEAST_SHARE)
        return sorted(shown, key=lambda term: -abs(term[key]))

    @property
    def most_to_blame(self) -> str | None:
        return self.blamed[0]["name"] if self.blamed else None

    def blame_listing(self, note: str, *more: Figure) -> Listing:
        figures, rows = [TERM, self.share, *more], self.blamed[:_MOST_BLAMED]
        title, bars = "The modes to blame", self.share.key
        return Listing(title, figures, rows, note=note, printed=_BLAMED_IN_PRINT, bars=bars)

    def blame_bars(self, title: str, label: str) -> Chart:
        percent = {term["name"]: 100 * term[self.share.key] for term in self.blamed[:MOST_BARS]}
        texts = [f"{value:.1f} %" for value in percent.values()]
        bars = Series(list(percent.values()), style="bars", texts=texts)
        return Chart(title, [bars], f"{label} (%)", log="", names=list(percent), width=2)

    def modes(self, **more: ArrayLike) -> list[Entry]:
        """Those of results.json. Each argument has a value for each mode."""
        columns = {"mode": self.model.mode_numbers, "frequency_hz": self.model.frequencies}
        return by_row({**columns, "damping": self.damping, **more})

    def mode_listing(self, *more: Figure) -> Listing:
        return Listing("The modes", [*_MODE_FIGURES, *more], self.modes(), printed=0)


def by_row(columns: Mapping[str, object]) -> list[Entry]:
    """Arrays of one length as rows of Python's numbers. A column that is None is so in each."""
    given = {key: np.asarray(each).tolist() for key, each in columns.items() if each is not None}
    rows = zip(*given.values(), strict=True)
    return [dict.fromkeys(columns) | dict(zip(given, row, strict=True)) for row in rows]
