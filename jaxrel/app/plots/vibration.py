"""The picture of a vibration analysis."""

from pathlib import Path

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxrel.app.plots.figure import (
    BLUE,
    MOST_BARS,
    RED,
    draw_bars,
    pyplot_figure,
    save_figure,
    set_log_axes,
)
from jaxrel.app.plots.mesh_view import as_text, draw_index_on_mesh
from jaxrel.core.text import number_text
from jaxrel.response.random.excitation import describe
from jaxrel.vibration.psd_cautions import band_of
from jaxrel.vibration.result import VibrationResult
from jaxrel.vibration.summary import shown_unit

_SIZE = (12, 8.5)
_DECADES = 8  # of a spectrum, below its peak


def plot_vibration(result: VibrationResult) -> Figure:
    return _draw(result, pyplot_figure(_SIZE))


def save_vibration_plot(result: VibrationResult, path: Path) -> None:
    save_figure(path, _SIZE, lambda figure: _draw(result, figure))


def _draw(result: VibrationResult, figure: Figure) -> Figure:
    upper, lower = figure.subfigures(2, 1, squeeze=False)[:, 0]
    if result.model.mesh is None or not result.model.mesh.has_cells:
        _draw_parts(result, upper.subplots())
    else:
        view, bars = upper.subplots(1, 2, width_ratios=[3, 2])
        _draw_margin(result, view)
        _draw_parts(result, bars)
    inputs, spectrum, blame = lower.subplots(1, 3, width_ratios=[3, 3, 2])
    _draw_inputs(result, inputs)
    _draw_spectrum(result, spectrum)
    _draw_blame(result, blame)
    return figure


def _draw_margin(result: VibrationResult, axes: Axes) -> None:
    assert result.model.mesh is not None
    with np.errstate(divide="ignore"):
        margin, worst = 1 / np.asarray(result.utilisation), result.governing
    draw_index_on_mesh(axes, result.model.mesh, margin, worst)
    axes.figure.axes[-1].set_ylabel("limit over RMS")
    axes.set_title(f"The limit is {margin[worst.row]:.3g} times the RMS at\n{as_text(worst)}")


def _draw_parts(result: VibrationResult, axes: Axes) -> None:
    pf = {name: float(part.pf) for name, part in jax.device_get(result.parts).items()}
    names = sorted(pf, key=lambda name: -np.nan_to_num(pf[name], nan=2))[:MOST_BARS]
    values = np.nan_to_num([pf[name] for name in names])
    floor = max(values.min() / 100, values.max() * 1e-12, 1e-300) if values.any() else 1e-12
    draw_bars(
        axes, [f"{name}: {number_text(pf[name], '.2g')}" for name in names], values.clip(floor)
    )
    when = "at one instant" if result.duration is None else f"over {float(result.duration):g} s"
    axes.set(xscale="log", xlim=(floor, 1), xlabel=f"failure probability {when}")
    axes.set_title("Each part's worst location" if result.duration is None else "Each whole part")


def _draw_inputs(result: VibrationResult, axes: Axes) -> None:
    inputs, peak = result.response.inputs.values(), 0.0
    units = {each.psd.unit or result.model.units for each in inputs}
    for each in inputs:
        frequencies, levels = np.asarray(each.psd.frequencies), np.asarray(each.psd.levels)
        label = f"{describe(each, result.model)}: {float(each.psd.rms):.3g} RMS"
        label += f" ({each.psd.unit})" if len(units) > 1 else ""
        axes.plot(frequencies[frequencies > 0], levels[frequencies > 0], label=as_text(label))
        peak = max(peak, levels.max())
    # A mode just outside the band still responds, and those far outside would squeeze the plot.
    low, high = axes.dataLim.intervalx
    _mark_modes(result, axes, low / 2, 2 * high)
    unit = units.pop() if len(units) == 1 else "density"
    axes.set(ylabel=unit, title="The inputs, and the modes on them")
    set_log_axes(axes, np.array([peak]))
    axes.legend(fontsize="small")


def _mark_modes(result: VibrationResult, axes: Axes, low: float, high: float) -> None:
    modes = np.asarray(result.model.frequencies)
    for hertz in modes[(modes >= low) & (modes <= high)]:
        axes.axvline(hertz, color=RED, lw=1.3, ls=":")


def _draw_spectrum(result: VibrationResult, axes: Axes) -> None:
    response, (unit, scale) = result.response, shown_unit(result.response)
    bands = np.array([band_of(each.psd) for each in response.inputs.values()])
    high = bands.max() or 1.0
    low = max(bands[:, 0].min(), 1e-3 * high if bands[:, 0].min() == 0 else 0)
    modes = np.asarray(result.model.frequencies)
    close = modes[:, None] * (1 + np.asarray(response.damping)[:, None] * np.arange(-3, 4))
    lines = np.sort(np.append(np.geomspace(low, high, 600), close).clip(low, high))
    levels = np.asarray(response.psd_at(result.governing, lines)) * scale**2
    axes.plot(lines, levels, color=BLUE)
    _mark_modes(result, axes, low, high)
    axes.set(
        ylabel=f"{response.criterion} ({unit}^2/Hz)", title="The response at the governing location"
    )
    set_log_axes(axes, levels)
    if levels.max() > 0:
        axes.set_ylim(max(levels.min() / 2, levels.max() / 10**_DECADES), 3 * levels.max())


def _draw_blame(result: VibrationResult, axes: Axes) -> None:
    blamed = [each for each in result.blame() if abs(each.share) >= 5e-4]
    blamed = sorted(blamed, key=lambda each: -abs(each.share))[:MOST_BARS]
    bars = draw_bars(axes, [each.name for each in blamed], [100 * each.share for each in blamed])
    axes.bar_label(bars, fmt="%.1f %%", padding=3)
    axes.margins(x=0.4)
    axes.set(xlabel="share of the mean square (%)", title="To blame there")
