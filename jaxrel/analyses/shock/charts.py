"""A shock's own charts."""

from collections.abc import Sequence
from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from jaxrel.analyses.charts import MOST_BARS
from jaxrel.analyses.figures import (
    Entry,
)
from jaxrel.analyses.shock.demand import Demand, Shock
from jaxrel.core.charts import Chart, Series
from jaxrel.signals.description import in_g
from jaxrel.signals.record import Record
from jaxrel.signals.spectrum import peak_responses
from jaxrel.signals.srs_table import SrsTable
from jaxrel.structures.modal import ModalModel


def index_bars(parts: Sequence[Entry]) -> Chart:
    """Of the parts, which come worst first."""
    rows = parts[:MOST_BARS]
    beta, ceiling = (np.array([row[key] for row in rows]) for key in ("beta", "ceiling"))
    series = [Series(np.where(np.isfinite(beta), beta, 0), style="bars")]
    if np.isfinite(ceiling).any():
        series.append(Series(ceiling, np.arange(len(rows)), "ceiling", "dots", "grey", "|", 480))
    names = [f"{row['part']}: {row['beta']:.3f}" for row in rows]
    title = "Each part's index, the weakest first"
    return Chart(title, series, "reliability index", log="", names=names)


def demand_chart(model: ModalModel, shock: Shock, demand: Demand, energy_unit: str) -> Chart:
    """The shock's spectrum with the modes on it, or their energies where it has no spectrum."""
    hertz, energy = np.asarray(model.frequencies), np.asarray(demand.energy)
    sizes = 8 + 200 * np.sqrt(energy / energy.max()) if energy.any() else 8
    modes = Series(hertz, energy, "modes, sized by peak energy", "dots", "red", size=sizes)
    if not isinstance(shock, Record | SrsTable):
        label = f"peak strain energy ({energy_unit})"
        return Chart("The modes' peak energies", [modes], ylabel=label)
    grid = np.geomspace(hertz.min() / 4, hertz.max() * 2, 150)
    if isinstance(shock, SrsTable):
        grid = np.union1d(grid, shock.frequencies)
    levels, name = _levels(shock, np.concatenate([hertz, grid]), np.asarray(demand.damping))
    at_modes, curve = np.split(levels * in_g(shock.unit, model.units), [len(hertz)])
    series = [Series(grid, curve, name), replace(modes, y=at_modes)]
    return Chart("The shock's spectrum, and the modes on it", series, ylabel="acceleration (g)")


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
