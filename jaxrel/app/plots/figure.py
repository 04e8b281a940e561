"""What the plots share. A `plot_` function uses pyplot; a `save_` one needs no display."""

import io
from collections.abc import Callable
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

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


def save_figure(path: Path, size: tuple[float, float], draw: Callable[[Figure], object]) -> None:
    figure = Figure(size, layout="constrained")
    draw(figure)
    figure.savefig(path, dpi=120)


def set_log_axes(axes: Axes, heights: np.ndarray) -> None:
    axes.set(
        xscale="log", yscale="log" if (heights > 0).any() else "linear", xlabel="frequency (Hz)"
    )
    axes.grid(which="both", alpha=0.25)
