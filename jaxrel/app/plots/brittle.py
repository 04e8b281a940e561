"""Where a brittle part's risk lies, and its probability of failure against the load."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from jaxrel.app.plots.figure import BLUE, RED, pyplot_figure, save_figure
from jaxrel.app.plots.mesh_view import as_text, draw_index_on_mesh
from jaxrel.brittle.result import WeakestLinkResult
from jaxrel.structures.cells import cell_type
from jaxrel.structures.mesh import Mesh, Outlines
from jaxrel.structures.modal import Location

_SIZE = (12, 4.8)


def plot_brittle(result: WeakestLinkResult) -> Figure:
    return _draw(result, pyplot_figure(_SIZE))


def save_brittle_plot(result: WeakestLinkResult, path: Path) -> None:
    save_figure(path, _SIZE, lambda figure: _draw(result, figure))


def element_centres(mesh: Mesh) -> np.ndarray:
    points = np.asarray(mesh.points)
    return np.concatenate([points[nodes].mean(axis=1) for nodes in mesh.cells.values()] or [points])


def mesh_of_elements(mesh: Mesh) -> Mesh:
    """The same shape with a location for each element, which shows all over that element."""
    points, outlines, first = np.asarray(mesh.points), {}, 0
    for kind, nodes in mesh.cells.items():
        corners = points[np.asarray(nodes)[:, : cell_type(kind).corners]]
        outlines[kind] = Outlines(first + np.arange(len(nodes)), corners)
        first += len(nodes)
    return Mesh(element_centres(mesh), {}, outlines)


def _draw(result: WeakestLinkResult, figure: Figure) -> Figure:
    where, against = figure.subplots(1, 2, width_ratios=[3, 2])
    field = result.stress
    if field is not None and field.mesh is not None and field.mesh.cells:
        _draw_on_mesh(where, result)
    else:
        _draw_shares(where, np.asarray(result.element_risk))
    _draw_against_load(against, result)
    return figure


def _draw_on_mesh(axes: Axes, result: WeakestLinkResult) -> None:
    field, risks = result.stress, np.asarray(result.element_risk, float)
    assert field is not None and field.mesh is not None
    worst, beta = int(risks.argmax()), -ndtri(np.minimum(-np.expm1(-risks), 1 - 1e-15))
    place = Location(field.parts[field.part_index[worst]], "element", int(field.ids[worst]), worst)
    draw_index_on_mesh(axes, mesh_of_elements(field.mesh), beta, place)
    most = f"the most risk is in {as_text(place)}" if risks[worst] > 0 else "none has any risk"
    axes.set_title(f"Each element's own index; {most}")


def _draw_shares(axes: Axes, risks: np.ndarray) -> None:
    counts = np.unique(np.geomspace(1, len(risks), 200).round().astype(int))
    shares = np.sort(risks)[::-1].cumsum()[counts - 1] / (risks.sum() or 1)
    axes.semilogx(counts, 100 * shares, color=BLUE, marker=".")
    axes.set(xlabel="count of elements, the riskiest first", ylabel="share of the risk (%)")
    axes.set(title="How the risk is spread", ylim=(0, 102))
    axes.grid(alpha=0.25)


def _draw_against_load(axes: Axes, result: WeakestLinkResult) -> None:
    pf = float(result.pf)
    lowest = max(min(1e-9, (pf or 1) / 100, (result._target_pf or 1) / 100), 1e-30)
    low, high = np.asarray(result.allowed_load(np.array([lowest, 0.999])))
    if not np.isfinite(high):
        low, high = 0.5, 2.0
    # A preload alone may pass any probability, and then no load is low enough.
    start, end = min(low / 1.5, 0.9), max(high, 1.1)
    multiples = np.geomspace(max(start, min(end, 10) / 1e3), end, 80)
    draw_probability(axes, result, multiples, multiples, lowest)
    if pf >= lowest:
        axes.plot(1, pf, "o", color=RED, label=f"in service: {pf:.3g}")
    if (target := result._target_pf) is not None:
        allowed = float(result.allowed_load(target))
        axes.plot(allowed, target, "s", color="k", label=f"allowed: {allowed:.3g} times")
    axes.set(xlabel="multiple of the service load", title="The whole part against its load")
    axes.legend(loc="lower right")


def draw_probability(
    axes: Axes, result: WeakestLinkResult, places: np.ndarray, multiples: np.ndarray, lowest: float
) -> None:
    axes.set(yscale="log", ylim=(lowest, 2), ylabel="probability of failure")
    axes.plot(places, result.pf_at(multiples), color=BLUE, label=result.criterion)
    if result.has_bounds:
        low, high = map(np.asarray, result.bounds(multiples))
        axes.fill_between(places, low, high, color=BLUE, alpha=0.2, label="90 % bounds of the fit")
    axes.grid(alpha=0.25)
