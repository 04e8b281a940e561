"""Drawing what an assessment says is to be drawn."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

from jaxrel.analyses.charts import Chart, Field, Row, Series
from jaxrel.app.plots.figure import BLUE, COLOURS, GREY, RED, as_text, pyplot_figure
from jaxrel.app.plots.mesh_view import draw_field

_NAMED = {"blue": BLUE, "red": RED, "grey": GREY, "black": "k"}


def show_rows(rows: Sequence[Row]) -> Figure:
    """As a figure of pyplot's."""
    return _draw(pyplot_figure(_size(rows)), rows)


def save_rows(path: Path, rows: Sequence[Row]) -> list[bytes]:
    """Write them as one PNG, with no display, and return a PNG of each row."""
    canvas = FigureCanvasAgg(_draw(Figure(_size(rows), dpi=120, layout="constrained"), rows))
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    path.write_bytes(whole := _png(pixels))
    return [*map(_png, np.array_split(pixels, len(rows)))] if rows[1:] else [whole]


def _png(pixels: np.ndarray) -> bytes:
    imsave(file := io.BytesIO(), pixels, format="png", dpi=120)
    return file.getvalue()


def _size(rows: Sequence[Row]) -> tuple[float, float]:
    return 12, max(4.8, 4.25 * len(rows))


def _draw(figure: Figure, rows: Sequence[Row]) -> Figure:
    for band, row in zip(figure.subfigures(len(rows), squeeze=False)[:, 0], rows, strict=True):
        widths = [panel.width for panel in row.panels]
        (every,) = band.subplots(1, len(widths), width_ratios=widths, squeeze=False)
        for axes, panel in zip(every, row.panels, strict=True):
            if isinstance(panel, Field):
                draw_field(axes, panel)
            else:
                draw_chart(axes, panel)
    return figure


def draw_chart(axes: Axes, chart: Chart) -> None:
    for number, series in enumerate(chart.series):
        own = COLOURS[0] if number == 0 else COLOURS[2:][(number - 1) % len(COLOURS[2:])]
        _draw_series(axes, series, _NAMED.get(series.colour or "", own))
    if "x" in chart.log:
        axes.set_xscale("log")
    if "y" in chart.log and (chart.ylim or any(np.any(np.asarray(s.y) > 0) for s in chart.series)):
        axes.set_yscale("log")
    axes.set(title=as_text(chart.title), xlabel=as_text(chart.xlabel), ylabel=as_text(chart.ylabel))
    if chart.names:
        axes.set_yticks(range(len(chart.names)), [*map(as_text, chart.names)])
        axes.set_ylim(max(len(chart.names), 3) - 0.4, -0.6)
    if not any(series.style == "bars" for series in chart.series):
        axes.grid(which="both" if "x" in chart.log else "major", alpha=0.25)
    axes.set(**{key: ends for key, ends in (("xlim", chart.xlim), ("ylim", chart.ylim)) if ends})
    if any(series.label for series in chart.series):
        # Searching for the best place is slow among thousands of points.
        crowded = sum(np.asarray(series.x).size for series in chart.series) > 2000
        axes.legend(
            loc="lower right" if chart.names else "lower left" if crowded else "best",
            fontsize="small",
            markerscale=0.6,
        )


def _draw_series(axes: Axes, series: Series, colour: str) -> None:
    x, y, label = np.asarray(series.x), np.asarray(series.y), as_text(series.label)
    size = None if series.size is None else np.asarray(series.size)
    match series.style:
        case "line" | "steps":
            steps = "steps-post" if series.style == "steps" else "default"
            axes.plot(
                x, y, color=colour, label=label, lw=size, marker=series.marker, ms=9, ds=steps
            )
        case "dots":
            alpha = 0.65 if x.size > 1 else 1
            axes.scatter(
                x, y, size, colour, marker=series.marker, label=label, alpha=alpha, zorder=3
            )
            axes.margins(0.08)
        case "band":
            axes.fill_between(x, *y, color=colour, alpha=0.2, label=label)
        case "verticals":
            for at in x:
                axes.axvline(at, color=colour, lw=1.3, ls=":", label=label)
        case "bars":
            bars = axes.barh(range(x.size), x, 0.6, color=[RED, *[colour] * x.size][: x.size or 1])
            if series.texts:
                axes.bar_label(bars, series.texts, padding=3)
            axes.margins(x=0.4 if series.texts else 0.15)
