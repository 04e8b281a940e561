"""The picture of an optimisation: each start's path, and each part's index."""

from typing import Protocol

import jax
import numpy as np
from jaxtyping import Array, PyTree
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxrel.app.plots.figure import BLUE, GREY, RED, as_text, finish, pyplot_figure
from jaxrel.design.problem import History
from jaxrel.design.space import flatten, variable_names

_MOST_PARTS = 8


class OptimizeResult(Protocol):
    """What the picture reads of an optimisation."""

    @property
    def design(self) -> PyTree: ...
    @property
    def cost(self) -> Array | None: ...
    @property
    def converged(self) -> bool: ...
    @property
    def message(self) -> str: ...
    @property
    def history(self) -> tuple[History, ...]: ...
    @property
    def _targets(self) -> dict[str, float]: ...
    @property
    def _best_start(self) -> int: ...


def plot_design(result: OptimizeResult) -> Figure:
    figure = pyplot_figure((12, 4.8))
    paths, parts = figure.subplots(1, 2)
    _draw_paths(result, paths)
    _draw_parts(result, parts)
    return figure


def _draw_paths(result: OptimizeResult, axes: Axes) -> None:
    """The index against the variable where there is only one, or else the aim trial by trial."""
    names, best = variable_names(result.design), result.history[result._best_start]
    others = [path for path in result.history if path is not best]
    for number, path in enumerate(others):
        label = None if number else "other starts"
        axes.plot(*_curve(path, len(names)), ".-", color=GREY, lw=0.6, label=label)
    x, y = _curve(best, len(names))
    axes.plot(x, y, ".-", color=BLUE, lw=1.2, label="best start")
    axes.plot(x[best.best], y[best.best], "*", color=RED, ms=13, label="reported design")
    if len(names) > 1:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    finish(
        axes,
        xlabel=as_text(names[0]) if len(names) == 1 else "design tried",
        ylabel="lowest index" if result.cost is None or len(names) == 1 else "cost",
        title="The search" if result.converged else f"Not converged ({result.message})",
    )


def _curve(path: History, variables: int) -> tuple[np.ndarray, np.ndarray]:
    y = np.asarray(path.beta if path.cost is None or variables == 1 else path.cost)
    return flatten(path.design) if variables == 1 else np.arange(1, len(y) + 1), y


def _draw_parts(result: OptimizeResult, axes: Axes) -> None:
    path = result.history[result._best_start]
    parts = jax.device_get(path.parts)
    for name in sorted(parts, key=lambda name: parts[name][path.best])[:_MOST_PARTS]:
        (line,) = axes.plot(np.arange(1, len(path.beta) + 1), parts[name], ".-")
        line.set_label(as_text(name))
        if name in result._targets:
            axes.axhline(result._targets[name], color=line.get_color(), ls="--", lw=0.8)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    title = "Each part, along the best start" + " (targets dashed)" * bool(result._targets)
    finish(axes, xlabel="design tried", ylabel="index", title=title)
