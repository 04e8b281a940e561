"""What is to be drawn, as plain data. `app.plots.charts` draws it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from jaxrel.core.printing import Printed
from jaxrel.core.types import ArrayLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Colour = Literal["blue", "red", "green", "orange", "purple", "brown", "teal", "grey", "black"]
Style = Literal[
    "line", "steps", "dots", "errors", "band", "span", "verticals", "horizontals", "bars", "map"
]

COLOURS: tuple[Colour, ...] = ("blue", "red", "green", "orange", "purple", "brown", "teal")
HERTZ = "frequency (Hz)"


@dataclass(frozen=True)
class Series:
    """One curve, or one set of marks.

    A "band" has its two edges as `y`, or as `x`. A "span" crosses the chart, between the two ends
    in `x` or in `y`. "errors" have the values, their lower and their upper ends as `y`, and a "map"
    correlations over `x` by `x`. "horizontals" have only `y`. "verticals" and "bars" have only `x`,
    and the first bar is red. `size` is a line's width or each dot's area; `texts` stand at the
    bars' ends. With no `colour`, each series takes the next.
    """

    x: ArrayLike
    y: ArrayLike = ()
    label: str = ""
    style: Style = "line"
    colour: Colour | None = "blue"
    marker: Literal[".", "o", "s", "|", "<", "*"] | None = None
    size: ArrayLike | None = None
    texts: Sequence[str] = ()
    dashes: Literal["-", "--", ":"] | None = None
    opacity: float | None = None


class Panel:
    """One set of axes. Those of a row share it in proportion to their `width`."""

    width: float


@dataclass(frozen=True)
class Chart(Panel):
    """`log` names the logarithmic axes. `names` label the rows 0, 1, 2... from the top.

    The series on the `right` have an axis of their own there, which the first one's label names.
    """

    title: str
    series: Sequence[Series]
    xlabel: str = HERTZ
    ylabel: str = ""
    log: Literal["", "x", "y", "xy"] = "xy"
    _: KW_ONLY
    xlim: tuple[float, float] | None = None
    ylim: tuple[float, float] | None = None
    yticks: Mapping[float, str] | None = None
    names: Sequence[str] = ()
    right: Sequence[Series] = ()
    legend: Literal["upper left", "lower left"] | None = None
    width: float = 3


@dataclass(frozen=True)
class Plot:
    """Rows of panels. `size` is in inches, and `heights` are the rows' shares of it."""

    rows: Sequence[Sequence[Panel]]
    size: tuple[float, float] = (12, 4.8)
    title: str = ""
    heights: Sequence[float] | None = None

    def show(self) -> "Figure":
        from jaxrel.app.plots.charts import show_plot

        return show_plot(self)

    def save(self, path: Path) -> None:
        from jaxrel.app.plots.charts import save_plot

        save_plot(self, path)


class Plotted(Printed):
    """A result whose `charts` say what it draws."""

    def charts(self) -> Plot:
        raise NotImplementedError

    def plot(self) -> "Figure":
        """Its charts, as one Matplotlib figure."""
        return self.charts().show()


def with_unit(label: str, unit: str | None) -> str:
    return f"{label} ({unit})" if unit else label


def above_zero(values: ArrayLike) -> np.ndarray:
    """With gaps where a logarithmic axis has no place for them."""
    return np.where(np.asarray(values) > 0, np.asarray(values), np.nan)


def in_tolerance(wanted: Series, achieved: Series, band: Series, out: np.ndarray) -> list[Series]:
    """A curve that is to follow another within a band, marked where it is `out`."""
    x, y = np.asarray(achieved.x)[out], np.asarray(achieved.y)[out]
    return [
        replace(band, style="band", colour="grey"),
        replace(wanted, colour="black", size=0.9, dashes="--"),
        achieved,
        *([Series(x, y, "outside", "dots", "red", size=18, opacity=1)] if out.any() else []),
    ]
