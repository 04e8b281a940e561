"""Crossing rates against the level, beside the record's own counts."""

from collections.abc import Callable, Sequence
from itertools import cycle
from pathlib import Path
from typing import Protocol

import numpy as np
from jaxtyping import Array
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxrel.app.plots.figure import BLUE, COLOURS, GREY, as_text, drawing, pyplot_figure, with_unit
from jaxrel.core.errors import Note
from jaxrel.signals.crossings.counting import Counted
from jaxrel.signals.crossings.intake import Pool
from jaxrel.signals.crossings.modelled import Modelled

_MOST_DECADES = 12
_RECORD_COLUMNS = 1000


class CrossingRate(Protocol):
    """What the picture reads of an estimate."""

    @property
    def name(self) -> str: ...
    @property
    def method(self) -> str: ...
    @property
    def levels(self) -> Array: ...
    @property
    def two_sided(self) -> bool: ...
    @property
    def unit(self) -> str | None: ...
    @property
    def warnings(self) -> tuple[Note, ...]: ...
    @property
    def _estimator(self) -> Counted | Modelled: ...
    @property
    def _counted(self) -> Counted: ...


def plot_rates(result: CrossingRate) -> Figure:
    figure = pyplot_figure((7, 4.8))
    draw_rates(figure.subplots(), [result])
    return figure


def save_comparison_plot(results: Sequence[CrossingRate], path: Path) -> None:
    with drawing((9, 7.5), path) as figure:
        record, rates = figure.subplots(2, 1, height_ratios=[1, 3])
        _draw_record(record, results[0]._counted.pool)
        draw_rates(rates, results)


def draw_rates(
    axes: Axes,
    results: Sequence[CrossingRate],
    exact: Callable[[np.ndarray], np.ndarray] | None = None,
) -> None:
    """Results for one record and one set of levels. `exact` gives the true rate at any levels."""
    first = results[0]
    counted, asked = first._counted, np.asarray(first.levels).ravel()
    mean, std = counted.pool.values.mean(), counted.pool.values.std()
    start = min(asked.min(), (abs(mean) if first.two_sided else mean) + std)
    levels = np.linspace(start, max(asked.max(), counted.greatest, start + std), 80)
    models = [result for result in results if result.method != "counting"]
    for result, colour in zip(models, cycle(COLOURS)):
        _draw_model(axes, result, levels, colour)
    if exact is not None:
        axes.plot(levels, exact(levels), color="black", lw=2, ls=":", label="exact")
    at = levels[::3][counted.count(levels[::3]) > 0]
    rate = counted.rate(at)
    errors = np.abs([rate - counted.bound(at, 0.025), counted.bound(at, 0.975) - rate])
    axes.errorbar(at, rate, errors, fmt="o", ms=3.5, lw=0.8, color="black", label="counted, 95 %")
    if levels[-1] > counted.greatest:
        label = "no information from counting"
        axes.axvspan(counted.greatest, levels[-1], color=GREY, alpha=0.12, lw=0, label=label)
    top = 3 * counted.pool.cycles * (1 + first.two_sided) / counted.pool.duration
    last = np.array([result._estimator.rate(levels[-1:])[0] for result in models])
    least = (last[last > 0] / 3).min(initial=0.1 / counted.pool.duration)
    axes.set(
        yscale="log",
        ylim=(max(least, top / 10**_MOST_DECADES), top),
        xlim=(levels[0], levels[-1]),
        xlabel=with_unit("level", first.unit),
        ylabel="exits from ±level a second" if first.two_sided else "upcrossings a second",
    )
    axes.grid(alpha=0.25)
    axes.legend(loc="lower left", fontsize="small")


def _draw_model(axes: Axes, result: CrossingRate, levels: np.ndarray, colour: str) -> None:
    estimator = result._estimator
    fits = all(note.code != "poor-fit" for note in result.warnings)
    rate = estimator.rate(levels)
    label = result.name + ("" if fits else " (does not fit)")
    shown = np.where(rate > 0, rate, np.nan)
    axes.plot(levels, shown, color=colour, ls="-" if fits else "--", lw=1.4, label=label)
    if fits:
        low, high = (estimator.bound(levels, probability) for probability in (0.025, 0.975))
        low = np.maximum(low, 1e-300)
        axes.fill_between(levels, low, high, (rate > 0).tolist(), color=colour, alpha=0.1, lw=0)


def _draw_record(axes: Axes, pool: Pool) -> None:
    """Each column of the picture spans the least and greatest of its samples."""
    starts = np.unique(np.linspace(0, pool.values.size - 1, _RECORD_COLUMNS).astype(int))
    low, high = (extreme.reduceat(pool.values, starts) for extreme in (np.minimum, np.maximum))
    axes.fill_between(starts * pool.dt, low, high, color=BLUE, lw=0.5)
    for join in np.flatnonzero(~pool.joined[:-1]):
        axes.axvline(join * pool.dt, color=GREY, lw=0.8)
    axes.set(xlabel="time (s)", ylabel=as_text(pool.unit or ""), title="The record")
    axes.margins(x=0)
