"""The picture of a shock response spectrum."""

from pathlib import Path
from typing import Protocol

import numpy as np
from jaxtyping import Array
from matplotlib.figure import Figure

from jaxrel.app.plots.figure import drawing, finish, with_unit


class Spectrum(Protocol):
    """What the picture reads of a spectrum."""

    frequencies: Array
    values: Array
    damping: Array
    response: str
    peak: str
    window: str
    unit: str | None


def plot_spectrum(spectrum: Spectrum, path: Path | None = None) -> Figure:
    values = np.asarray(spectrum.values)
    damping = ", ".join(f"{ratio:.3g}" for ratio in np.unique(spectrum.damping)[:4])
    with drawing((7, 4.5), path) as figure:
        axes = figure.subplots()
        axes.plot(spectrum.frequencies, values.reshape(-1, values.shape[-1]).T, marker=".", ms=4)
        finish(
            axes,
            xscale="log",
            yscale="log" if (values > 0).any() else "linear",
            xlabel="frequency (Hz)",
            ylabel=with_unit(spectrum.response.replace("-", " "), spectrum.unit),
            title=f"Shock response spectrum: {spectrum.peak}, {spectrum.window}, damping {damping}",
        )
    return figure
