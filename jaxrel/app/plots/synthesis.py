"""The picture of a synthesized shock: its history, and its spectrum in the table's band."""

from pathlib import Path
from typing import Protocol

import numpy as np
from jaxtyping import Array
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxrel.app.plots.figure import BLUE, GREY, RED, pyplot_figure, save_figure
from jaxrel.signals.record import Record
from jaxrel.signals.srs_table import SrsTable

_SIZE = (12, 4.8)


class SynthesizedShock(Protocol):
    """What the picture reads of a synthesis."""

    record: Record
    table: SrsTable
    frequencies: Array
    error_db: Array
    tolerance_db: float
    converged: bool


def plot_synthesis(shock: SynthesizedShock) -> Figure:
    return _draw(shock, pyplot_figure(_SIZE))


def save_synthesis_plot(shock: SynthesizedShock, path: Path) -> None:
    save_figure(path, _SIZE, lambda figure: _draw(shock, figure))


def _draw(shock: SynthesizedShock, figure: Figure) -> Figure:
    history, spectrum = figure.subplots(1, 2)
    _draw_history(shock, history)
    _draw_spectrum(shock, spectrum)
    unit = f" ({shock.record.unit})" if shock.record.unit else ""
    history.set(ylabel=f"acceleration{unit}")
    spectrum.set(ylabel=f"maximax absolute acceleration{unit}")
    return figure


def _draw_history(shock: SynthesizedShock, axes: Axes) -> None:
    values = np.asarray(shock.record.values)
    axes.plot(1e3 * shock.record.dt * np.arange(len(values)), values, color=BLUE, lw=0.7)
    axes.set(xlabel="time (ms)", title="The synthesized record")
    axes.grid(alpha=0.25)


def _draw_spectrum(shock: SynthesizedShock, axes: Axes) -> None:
    frequencies, error = np.asarray(shock.frequencies), np.asarray(shock.error_db)
    table, edge = np.asarray(shock.table.level_at(frequencies)), 10 ** (shock.tolerance_db / 20)
    achieved, outside = table * 10 ** (error / 20), np.abs(error) > shock.tolerance_db
    band = f"\u00b1{shock.tolerance_db:g} dB"
    axes.fill_between(frequencies, table / edge, table * edge, color=GREY, alpha=0.25, label=band)
    axes.plot(frequencies, table, "--", color="black", lw=0.9, label="table")
    axes.plot(frequencies, achieved, color=BLUE, label="record")
    if outside.any():
        axes.plot(frequencies[outside], achieved[outside], ".", color=RED, ms=4, label="outside")
    verdict = "meets" if shock.converged else "does not meet"
    title = f"Its spectrum at Q = {float(shock.table.q):g} {verdict} the table"
    axes.set(xscale="log", yscale="log", xlabel="frequency (Hz)", title=title)
    axes.grid(which="both", alpha=0.25)
    axes.legend()
