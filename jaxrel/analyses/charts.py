"""What is to be drawn, as plain data. `app.plots.charts` draws it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from jaxrel.analyses.places import Places
from jaxrel.core.text import number_text
from jaxrel.core.types import ArrayLike
from jaxrel.structures.modal import Location

MOST_BARS = 12
HERTZ = "frequency (Hz)"


@dataclass(frozen=True)
class Series:
    """One curve, or one set of marks.

    A "band" has its lower and its upper edge as `y`. "verticals" and "bars" have only `x`, and the
    first bar is red. `size` is a line's width or each dot's area; `texts` stand at the bars' ends.
    With no `colour`, each series takes the next.
    """

    x: ArrayLike
    y: ArrayLike = ()
    label: str = ""
    style: Literal["line", "steps", "dots", "band", "verticals", "bars"] = "line"
    colour: Literal["blue", "red", "grey", "black"] | None = "blue"
    marker: Literal[".", "o", "s", "|", "<"] | None = None
    size: ArrayLike | None = None
    texts: Sequence[str] = ()


@dataclass(frozen=True)
class Chart:
    """`log` names the logarithmic axes. `names` label the rows 0, 1, 2... from the top."""

    title: str
    series: Sequence[Series]
    xlabel: str = HERTZ
    ylabel: str = ""
    log: Literal["", "x", "y", "xy"] = "xy"
    xlim: tuple[float, float] | None = None
    ylim: tuple[float, float] | None = None
    names: Sequence[str] = ()
    width: float = 3


@dataclass(frozen=True)
class Field:
    """A figure at every place, to be shown on the mesh with the `worst` place marked.

    It is a probability, or else a margin, which is worst where it is lowest. `is_judged` says that
    a required index applies to each value.
    """

    label: str
    values: np.ndarray
    places: Places
    worst: Location
    is_probability: bool = True
    is_judged: bool = True
    title: str = ""
    width: float = 4.5

    @property
    def has_surface(self) -> bool:
        return self.places.mesh is not None and self.places.mesh.has_cells


@dataclass(frozen=True)
class Row:
    """Panels side by side: one picture of the report. With no title it stands for the 3-D view."""

    panels: Sequence[Chart | Field]
    caption: str
    title: str = ""


def overview(field: Field, parts: Chart, shown: str) -> Row:
    """The field on the mesh, if there is one, beside the parts' bars of what is `shown`."""
    if not field.has_surface:
        return Row([parts], f"Each part's {shown}.")
    caption = f"The {field.label} on the model, with the weakest place ringed, and each part's"
    return Row([field, parts], f"{caption} {shown}.")


def probability_bars(title: str, label: str, pf: Mapping[str, float]) -> Chart:
    """Of the parts, which come worst first."""
    names = list(pf)[:MOST_BARS]
    values = np.nan_to_num([pf[name] for name in names])
    floor = max(values.min() / 100, values.max() * 1e-12, 1e-300) if values.any() else 1e-12
    bars = Series(values.clip(floor), style="bars")
    labels = [f"{name}: {number_text(pf[name], '.2g')}" for name in names]
    return Chart(title, [bars], label, log="x", xlim=(floor, 1), names=labels)


def mode_marks(frequencies: ArrayLike, low: float, high: float) -> Series:
    """The modes between these frequencies, as red dotted lines."""
    hertz = np.asarray(frequencies)
    return Series(hertz[(hertz >= low) & (hertz <= high)], style="verticals", colour="red")
