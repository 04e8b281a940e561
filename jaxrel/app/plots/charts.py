"""The one drawer of plots."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.ticker import MaxNLocator, NullLocator, ScalarFormatter

from jaxrel.app.plots.figure import as_text, pyplot_figure
from jaxrel.core.charts import COLOURS, Chart, Panel, Plot, Series

_SHADES = {
    "blue": "#3b6ea5",
    "red": "#c0392b",
    "green": "#2e8b57",
    "orange": "#e08e0b",
    "purple": "#7d3c98",
    "brown": "#8c564b",
    "teal": "#17a2b8",
    "grey": "#888888",
    "black": "#000000",
}


def show_plot(plot: Plot) -> Figure:
    """As a figure of pyplot's."""
    return _draw(pyplot_figure(plot.size), plot)


def save_plot(plot: Plot, path: Path) -> np.ndarray:
    """Write it as a PNG, with no display, and return its pixels."""
    canvas = FigureCanvasAgg(_draw(Figure(plot.size, dpi=120, layout="constrained"), plot))
    canvas.draw()
    path.write_bytes(_png(pixels := np.asarray(canvas.buffer_rgba())))
    return pixels


def save_rows(path: Path, plot: Plot) -> list[bytes]:
    """Write it, and return a PNG of each row."""
    rows = np.array_split(save_plot(plot, path), len(plot.rows))
    return [*map(_png, rows)] if rows[1:] else [path.read_bytes()]


def _png(pixels: np.ndarray) -> bytes:
    imsave(file := io.BytesIO(), pixels, format="png", dpi=120)
    return file.getvalue()


def _draw(figure: Figure, plot: Plot) -> Figure:
    bands = figure.subfigures(len(plot.rows), squeeze=False, height_ratios=plot.heights)
    for band, row in zip(bands[:, 0], plot.rows, strict=True):
        widths = [panel.width for panel in row]
        (every,) = band.subplots(1, len(row), width_ratios=widths, squeeze=False)
        for axes, panel in zip(every, row, strict=True):
            _draw_panel(axes, panel)
    if plot.title:
        figure.suptitle(plot.title, parse_math=False, wrap=True)
    return figure


def _draw_panel(axes: Axes, panel: Panel) -> None:
    if isinstance(panel, Chart):
        return _draw_chart(axes, panel)
    # A plot with no mesh need not wait for these to load.
    from jaxrel.analyses.charts import Field
    from jaxrel.app.plots.mesh_view import draw_field

    assert isinstance(panel, Field)
    draw_field(axes, panel)


def _draw_chart(axes: Axes, chart: Chart) -> None:
    _draw_all(axes, chart.series)
    if chart.right:
        _draw_all(right := axes.twinx(), chart.right)
        for side, first in ((axes, chart.series[0]), (right, chart.right[0])):
            side.yaxis.label.set_color(_SHADES[first.colour or "blue"])
        right.set_ylabel(as_text(chart.right[0].label))
    if "x" in chart.log:
        axes.set_xscale("log")
        if chart.xlim and chart.xlim[1] < 10 * chart.xlim[0]:
            axes.xaxis.set(major_locator=MaxNLocator(7), major_formatter=ScalarFormatter())
            axes.xaxis.set_minor_locator(NullLocator())
    elif all(np.asarray(s.x).dtype.kind == "i" for s in chart.series if np.size(np.asarray(s.x))):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if "y" in chart.log and (chart.ylim or any(np.any(np.asarray(s.y) > 0) for s in chart.series)):
        axes.set_yscale("log")
    axes.set(title=as_text(chart.title), xlabel=as_text(chart.xlabel), ylabel=as_text(chart.ylabel))
    if chart.yticks:
        axes.set_yticks([*chart.yticks], [*chart.yticks.values()])
    if chart.names:
        axes.set_yticks(range(len(chart.names)), [*map(as_text, chart.names)])
        axes.set_ylim(max(len(chart.names), 3) - 0.4, -0.6)
    if not any(series.style in ("bars", "map") for series in chart.series):
        axes.grid(which="both" if "x" in chart.log else "major", alpha=0.25)
    axes.set(**{key: ends for key, ends in (("xlim", chart.xlim), ("ylim", chart.ylim)) if ends})
    if any(series.label for series in chart.series):
        # Searching for the best place is slow among thousands of points.
        crowded = sum(np.asarray(series.x).size for series in chart.series) > 2000
        axes.legend(
            loc="lower right"
            if chart.names
            else chart.legend or ("lower left" if crowded else "best"),
            fontsize="small",
            markerscale=0.6,
        )


def _draw_all(axes: Axes, every: Sequence[Series]) -> None:
    """Red is kept for what a series asks to have red."""
    for number, series in enumerate(every):
        own = COLOURS[0] if number == 0 else COLOURS[2:][(number - 1) % len(COLOURS[2:])]
        _draw_series(axes, series, _SHADES[series.colour or own])


def _draw_series(axes: Axes, series: Series, colour: str) -> None:
    x, y, label = np.asarray(series.x), np.asarray(series.y), as_text(series.label)
    size = None if series.size is None else np.asarray(series.size)
    marker, dashes, alpha = series.marker, series.dashes, series.opacity
    match series.style:
        case "line" | "steps":
            (line,) = axes.plot(x, y, c=colour, label=label, lw=size, ls=dashes, alpha=alpha)
            line.set(marker=marker or "", markersize=5 if marker in (".", "o") else 9)
            line.set_drawstyle("steps-post" if series.style == "steps" else "default")
        case "dots":
            alpha = alpha or (0.65 if x.size > 1 else 1)
            axes.scatter(x, y, size, colour, marker=marker, label=label, alpha=alpha, zorder=3)
            axes.margins(0.08)
        case "errors":
            errors = np.abs(y[1:] - y[0])
            axes.errorbar(x, y[0], errors, fmt="o", ms=3.5, lw=0.8, color=colour, label=label)
        case "band":
            fill = axes.fill_betweenx(y, *x) if x.ndim > 1 else axes.fill_between(x, *y)
            fill.set(color=colour, alpha=alpha or 0.2, lw=0 if size is None else size, label=label)
        case "span":
            span = axes.axvspan(*x) if x.size else axes.axhspan(*y)
            span.set(color=colour, alpha=0.12, lw=0, label=label)
        case "verticals" | "horizontals":
            for rule in [*map(axes.axvline, x), *map(axes.axhline, y)]:
                rule.set(color=colour, lw=1.3, ls=dashes or ":", label=label)
        case "map":
            lowest = np.nanmin(np.append(y, 0))
            mesh = axes.pcolormesh(x, x, y, shading="gouraud", vmin=lowest, vmax=1)
            axes.figure.colorbar(mesh, ax=axes)
        case "bars":
            colours = [_SHADES["red"], *[colour] * (x.size - 1)]
            bars = axes.barh(range(x.size), x, 0.6, color=colours)
            if series.texts:
                axes.bar_label(bars, series.texts, padding=3)
            axes.margins(x=0.4 if series.texts else 0.15)
