"""The pictures of a shock's result: the index, the modes to blame, and the spectrum."""

from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxrel.app.outputs.environment import in_g
from jaxrel.app.plots.figure import (
    BLUE,
    GREY,
    MOST_BARS,
    RED,
    draw_bars,
    pyplot_figure,
    save_figure,
    set_log_axes,
)
from jaxrel.app.plots.mesh_view import as_text, draw_probability_on_mesh
from jaxrel.core.units import unit_system
from jaxrel.shock.result import ShockResult
from jaxrel.shock.summary import weakest_first
from jaxrel.signals.record import Record
from jaxrel.signals.spectrum import peak_responses
from jaxrel.signals.srs_table import SrsTable


def plot_shock(result: ShockResult) -> Figure:
    figure = pyplot_figure((12, 8.5))
    upper, lower = figure.subfigures(2, 1, squeeze=False)[:, 0]
    _draw_index(result, upper)
    _draw_modes(result, lower)
    return figure


def save_shock_plots(result: ShockResult, folder: Path) -> None:
    for name, draw in (("index.png", _draw_index), ("modes.png", _draw_modes)):
        save_figure(folder / name, (12, 4.8), partial(draw, result))


def _draw_index(result: ShockResult, figure: Any) -> None:
    if result.model.mesh is None or not result.model.mesh.has_cells:
        _draw_parts(result, figure.subplots())
        return
    view, bars = figure.subplots(1, 2, width_ratios=[3, 2])
    pf = np.asarray(result.locations.pf)
    draw_probability_on_mesh(view, result.model.mesh, pf, result.weakest)
    _draw_parts(result, bars)


def _draw_modes(result: ShockResult, figure: Any) -> None:
    blame, demand = figure.subplots(1, 2)
    _draw_blame(result, blame)
    _draw_demand(result, demand)


def _draw_parts(result: ShockResult, axes: Axes) -> None:
    ranked = sorted(
        jax.device_get(result.parts).items(),
        key=lambda item: weakest_first(item[1].pf, item[1].beta),
    )
    names, parts = zip(*ranked[:MOST_BARS], strict=True)
    beta, ceiling = (np.array([getattr(p, key) for p in parts]) for key in ("beta", "ceiling"))
    labels = [f"{name}: {value:.3f}" for name, value in zip(names, beta, strict=True)]
    draw_bars(axes, labels, np.where(np.isfinite(beta), beta, 0))
    if np.isfinite(ceiling).any():
        axes.plot(ceiling, range(len(names)), "|", color=GREY, ms=22, mew=2, label="ceiling")
        axes.legend(loc="lower right", markerscale=0.5)
    axes.set(xlabel="reliability index", title="Each part's index, the weakest first")


def _draw_blame(result: ShockResult, axes: Axes) -> None:
    weakest = result.weakest
    blamed = [blame for blame in result.blame(weakest)[:MOST_BARS] if blame.stress_share >= 5e-4]
    bars = draw_bars(axes, [b.name for b in blamed], [100 * b.stress_share for b in blamed])
    axes.bar_label(bars, fmt="%.1f %%", padding=3)
    title = f"Modes to blame at {as_text(weakest)}"
    axes.set(xlabel="share of the summed peak (%)", title=title)


def _draw_demand(result: ShockResult, axes: Axes) -> None:
    """The shock's spectrum with the modes on it, or their energies where it has no spectrum."""
    frequencies, shock = np.asarray(result.model.frequencies), result.shock
    energy = np.asarray(result.peak_energy)
    system = unit_system(result.model.units)
    if isinstance(shock, Record | SrsTable):
        grid = np.geomspace(frequencies.min() / 4, frequencies.max() * 2, 150)
        if isinstance(shock, SrsTable):
            grid = np.union1d(grid, shock.frequencies)
        every = np.concatenate([frequencies, grid])
        levels, name = _levels(shock, every, np.asarray(result.damping))
        levels = levels * in_g(shock.unit, result.model.units)
        heights = levels[: len(frequencies)]
        axes.plot(grid, levels[len(frequencies) :], color=BLUE, label=name)
        axes.set(ylabel="acceleration (g)", title="The shock's spectrum, and the modes on it")
    else:
        heights = energy
        unit = system.label("energy") or result.model.units
        axes.set(ylabel=f"peak strain energy ({unit})", title="The modes' peak energies")
    sizes = 8 + 200 * np.sqrt(energy / energy.max()) if energy.any() else 8
    label = "modes, sized by peak energy"
    axes.scatter(frequencies, heights, sizes, RED, alpha=0.65, zorder=3, label=label)
    axes.margins(0.08)
    set_log_axes(axes, heights)
    axes.legend(markerscale=0.6)


def _levels(
    shock: Record | SrsTable, frequencies: np.ndarray, damping: np.ndarray
) -> tuple[np.ndarray, str]:
    """The levels at the modes, each with its own damping, and then along the curve."""
    if isinstance(shock, SrsTable):
        levels = np.array(shock.level_at(frequencies))
        levels[: len(damping)] *= np.asarray(shock.damping_factor(jnp.asarray(damping)))
        return levels, f"SRS table, Q = {float(shock.q):g}"
    typical = np.median(damping)
    ratios = np.pad(damping, (0, len(frequencies) - len(damping)), constant_values=typical)
    oscillators = jnp.asarray(frequencies), jnp.asarray(ratios)
    peaks = peak_responses(shock.values, shock.dt, *oscillators, "pseudo-acceleration")
    return np.asarray(peaks), f"pseudo-acceleration, damping {typical:.3g}"
