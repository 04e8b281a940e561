"""The Weibull plot, on which a two-parameter law is a straight line."""

from collections.abc import Mapping
from pathlib import Path
from typing import Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator, ScalarFormatter

from jaxrel.app.plots.figure import COLOURS, GREY, as_text, drawing, with_unit
from jaxrel.probability.weibull.goodness import in_order, plotting_positions

_PERCENTS = (0.001, 0.01, 0.1, 0.3, 1, 2, 5, 10, 20, 40, 63.2, 90, 99, 99.9)


class WeibullFit(Protocol):
    """What the picture reads of a fit."""

    @property
    def shape(self) -> float: ...
    @property
    def scale(self) -> float: ...
    @property
    def threshold(self) -> float: ...
    @property
    def bounds(self) -> Mapping[str, object]: ...
    @property
    def confidence(self) -> float: ...
    @property
    def strengths(self) -> np.ndarray: ...
    @property
    def censored(self) -> np.ndarray: ...

    def strength_bounds(self, pf: float) -> tuple[float, float]: ...


def plot_weibull(
    fits: Mapping[str, WeibullFit], unit: str | None = None, path: Path | None = None
) -> Figure:
    with drawing((7, 5), path) as figure:
        draw_weibull(figure.subplots(), fits, unit)
    return figure


def draw_weibull(axes: Axes, fits: Mapping[str, WeibullFit], unit: str | None) -> None:
    """Each kind of flaw is ranked with the other specimens censored, so it meets its own line."""
    first = next(iter(fits.values()))
    shares = np.geomspace(0.2 / len(first.strengths), 7, 25)
    for row, (name, fit) in enumerate(fits.items()):
        _draw_fit(axes, fit, as_text(name), COLOURS[row % len(COLOURS)], shares)
    survivors = first.strengths[np.all([fit.censored for fit in fits.values()], axis=0)]
    if survivors.size:
        floor = np.full(survivors.size, np.log(shares[0]) + 0.1)
        axes.plot(survivors, floor, "|", color=GREY, label="censored")
    margin = (first.strengths.max() / first.strengths.min()) ** 0.15
    span = first.strengths.min() / margin, first.strengths.max() * margin
    axes.set_yticks(_height(np.array(_PERCENTS) / 100), [f"{each:g}" for each in _PERCENTS])
    axes.set(xscale="log", xlim=span, ylim=np.log(shares[[0, -1]]), title="Weibull plot")
    axes.set(xlabel=with_unit("strength", unit), ylabel="share that breaks (%)")
    if span[1] < 10 * span[0]:
        axes.xaxis.set(major_locator=MaxNLocator(7), major_formatter=ScalarFormatter())
        axes.xaxis.set_minor_locator(NullLocator())
    axes.grid(alpha=0.25)
    axes.legend(loc="upper left")


def _draw_fit(axes: Axes, fit: WeibullFit, name: str, colour: str, risks: np.ndarray) -> None:
    strengths, failed = in_order(fit.strengths, ~fit.censored)
    axes.plot(strengths[failed], _height(plotting_positions(failed)), "o", ms=4, color=colour)
    label = f"{name}{name and ': '}shape {fit.shape:.3g}, scale {fit.scale:.4g}"
    if fit.threshold:
        label += f", threshold {fit.threshold:.4g}"
    line = fit.threshold + fit.scale * risks ** (1 / fit.shape)
    axes.plot(line, np.log(risks), color=colour, label=label)
    if "threshold" not in fit.bounds:
        low, high = np.transpose([fit.strength_bounds(-np.expm1(-risk)) for risk in risks])
        band = f"{100 * fit.confidence:g} % bounds"
        axes.fill_betweenx(np.log(risks), low, high, color=colour, alpha=0.15, lw=0, label=band)


def _height(share: np.ndarray) -> np.ndarray:
    return np.log(-np.log1p(-share))
