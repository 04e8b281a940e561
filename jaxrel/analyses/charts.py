"""The pictures that the analyses share: a field on the mesh, bars of parts, and modes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from jaxrel.analyses.places import Places
from jaxrel.core.charts import Chart, Panel, Plot, Series
from jaxrel.core.text import number_text
from jaxrel.core.types import ArrayLike
from jaxrel.structures.modal import Location

MOST_BARS = 12


@dataclass(frozen=True)
class Field(Panel):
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


def stacked(rows: Sequence[Row]) -> Plot:
    return Plot([row.panels for row in rows], (12, max(4.8, 4.25 * len(rows))))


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
