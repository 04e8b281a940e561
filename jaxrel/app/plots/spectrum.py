"""The picture of a shock response spectrum."""

from pathlib import Path
from typing import Protocol

import numpy as np
from jaxtyping import Array
from matplotlib.figure import Figure

from jaxrel.app.plots.figure import pyplot_figure, save_figure, set_log_axes


class Spectrum(Protocol):
    """What the picture reads of a spectrum."""

    frequencies: Array
    values: Array
    damping: Array
    response: str
    peak: str
    window: str
    unit: str | None


def plot_spectrum(spectrum: Spectrum) -> Figure:
    return _draw_spectrum(spectrum, pyplot_figure((7, 4.5)))


def save_spectrum_plot(spectrum: Spectrum, path: Path) -> None:
    save_figure(path, (7, 4.5), lambda figure: _draw_spectrum(spectrum, figure))


def _draw_spectrum(spectrum: Spectrum, figure: Figure) -> Figure:
    axes, values = figure.subplots(), np.asarray(spectrum.values)
    axes.plot(spectrum.frequencies, values.reshape(-1, values.shape[-1]).T, marker=".", ms=4)
    damping = ", ".join(f"{ratio:.3g}" for ratio in np.unique(spectrum.damping)[:4])
    axes.set(
        ylabel=spectrum.response.replace("-", " ")
        + (f" ({spectrum.unit})" if spectrum.unit else ""),
        title=f"Shock response spectrum: {spectrum.peak}, {spectrum.window}, damping {damping}",
    )
    set_log_axes(axes, values)
    return figure
