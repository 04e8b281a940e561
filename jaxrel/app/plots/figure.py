"""What the plots share. A `plot_` function that is given a path writes its picture there."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxrel.core.types import ArrayLike

BLUE, RED, GREY = "#3b6ea5", "#c0392b", "#888888"
OTHER_COLOURS = ("#2e8b57", "#e08e0b", "#7d3c98", "#8c564b", "#17a2b8")
COLOURS = (BLUE, RED, *OTHER_COLOURS)


class _ShownOnce(Figure):
    """A notebook shows a cell's last value, and then every figure that pyplot still holds."""

    def _repr_mimebundle_(self, **_: object) -> dict[str, bytes]:
        from matplotlib import pyplot

        backend = matplotlib.get_backend().lower()
        if "inline" in backend:
            pyplot.close(self)
        if backend != "agg":
            return {}
        # Nothing has told the notebook how to draw a figure.
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return {"image/png": picture.getvalue()}


def pyplot_figure(size: tuple[float, float]) -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained", FigureClass=_ShownOnce)


@contextmanager
def drawing(size: tuple[float, float], path: Path | None = None) -> Iterator[Figure]:
    """A figure of pyplot's; or one that needs no display, and is then written to `path`."""
    figure = pyplot_figure(size) if path is None else Figure(size, layout="constrained")
    yield figure
    if path is not None:
        figure.savefig(path, dpi=120)


def finish(axes: Axes, **settings: object) -> None:
    """Apply `settings` as `Axes.set` does, and add the grid and any legend."""
    axes.set(**settings)
    axes.grid(which="both", alpha=0.25)
    if axes.get_legend_handles_labels()[1]:
        axes.legend()


def as_text(name: object) -> str:
    """Matplotlib reads what stands between dollar signs as a formula."""
    return str(name).replace("$", r"\$")


def with_unit(label: str, unit: str | None) -> str:
    return f"{label} ({as_text(unit)})" if unit else label


def draw_in_tolerance(
    axes: Axes,
    frequencies: ArrayLike,
    curves: tuple[np.ndarray, np.ndarray],
    edges: ArrayLike,
    outside: np.ndarray,
    labels: tuple[str, str, str],
) -> None:
    """A wanted spectrum, the one achieved, and the band between `edges`, as `labels` name them."""
    x, (wanted, achieved) = np.asarray(frequencies), curves
    axes.fill_between(x, *np.asarray(edges), color=GREY, alpha=0.25, label=labels[2])
    axes.plot(x, wanted, "k--", lw=0.9, label=labels[0])
    axes.plot(x, achieved, color=BLUE, label=labels[1])
    if outside.any():
        axes.plot(x[outside], achieved[outside], "o", color=RED, ms=4, label="outside")
    finish(axes, xscale="log", yscale="log", xlabel="frequency (Hz)")
