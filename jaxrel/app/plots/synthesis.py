"""The picture of a synthesized shock: its history, and its spectrum in the table's band."""

from pathlib import Path
from typing import Protocol

import numpy as np
from jaxtyping import Array
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxrel.app.plots.figure import BLUE, draw_in_tolerance, drawing, finish, with_unit
from jaxrel.signals.record import Record
from jaxrel.signals.srs_table import SrsTable


class SynthesizedShock(Protocol):
    """What the picture reads of a synthesis."""

    record: Record
    table: SrsTable
    frequencies: Array
    error_db: Array
    tolerance_db: float
    converged: bool


def plot_synthesis(shock: SynthesizedShock, path: Path | None = None) -> Figure:
    record, values = shock.record, np.asarray(shock.record.values)
    with drawing((12, 4.8), path) as figure:
        history, spectrum = figure.subplots(1, 2)
        history.plot(1e3 * record.dt * np.arange(len(values)), values, color=BLUE, lw=0.7)
        label = with_unit("acceleration", record.unit)
        finish(history, xlabel="time (ms)", ylabel=label, title="The synthesized record")
        _draw_spectrum(shock, spectrum)
        spectrum.set_ylabel(f"maximax absolute {label}")
    return figure


def _draw_spectrum(shock: SynthesizedShock, axes: Axes) -> None:
    x, error = np.asarray(shock.frequencies), np.asarray(shock.error_db)
    table, edge = np.asarray(shock.table.level_at(x)), 10 ** (shock.tolerance_db / 20)
    achieved, outside = table * 10 ** (error / 20), np.abs(error) > shock.tolerance_db
    labels = "table", "record", f"\u00b1{shock.tolerance_db:g} dB"
    draw_in_tolerance(axes, x, (table, achieved), [table / edge, table * edge], outside, labels)
    verdict = "meets" if shock.converged else "does not meet"
    axes.set_title(f"Its spectrum at Q = {float(shock.table.q):g} {verdict} the table")
