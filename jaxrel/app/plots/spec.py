"""A specification as Field, Red-Horse and Paez draw it, and a test in its tolerance bands."""

from pathlib import Path
from typing import Protocol

import numpy as np
from jaxtyping import Array
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import gaussian_kde

from jaxrel.app.plots.figure import (
    BLUE,
    GREY,
    OTHER_COLOURS,
    RED,
    draw_in_tolerance,
    drawing,
    finish,
    with_unit,
)
from jaxrel.signals.srs_table import SrsTable

_REALISATIONS = 100


class Exceedance(Protocol):
    pf: Array
    interval: Array
    marginal_reliability: Array
    marginal_interval: Array


class Specification(Protocol):
    """What the picture reads of a specification."""

    @property
    def method(self) -> str: ...
    @property
    def frequencies(self) -> Array | None: ...
    @property
    def values(self) -> Array: ...
    @property
    def unit(self) -> str | None: ...
    @property
    def q(self) -> float: ...
    @property
    def marginal_reliability(self) -> Array: ...
    @property
    def exceedance(self) -> Exceedance: ...
    @property
    def compared(self) -> dict[str, Array]: ...
    @property
    def spectra(self) -> Array: ...


class ShockTestCheck(Protocol):
    """What the picture reads of a test's check."""

    @property
    def frequencies(self) -> Array: ...
    @property
    def values(self) -> Array: ...
    @property
    def tolerance_db(self) -> Array: ...
    @property
    def within(self) -> Array: ...
    @property
    def table(self) -> SrsTable: ...
    @property
    def verdict(self) -> str: ...


def plot_specification(
    spec: Specification, table: SrsTable | None, path: Path | None = None
) -> Figure:
    with drawing((13, 9), path) as figure:
        (levels, marginal), (densities, correlation) = figure.subplots(2, 2)
        _draw_levels(spec, table, levels)
        _draw_marginal(spec, marginal)
        _draw_densities(spec, densities)
        _draw_correlation(spec, correlation)
        figure.suptitle(spec.method, parse_math=False, wrap=True)
    return figure


def _lines(spec: Specification) -> tuple[np.ndarray, str, str]:
    """The places of the values, and that axis's label and scale."""
    if spec.frequencies is None:
        return np.arange(len(spec.values)), "line", "linear"
    return np.asarray(spec.frequencies), "frequency (Hz)", "log"


def _level_label(unit: str | None, q: float) -> str:
    return with_unit(f"SRS at Q = {q:g}", unit)


def _draw_levels(spec: Specification, table: SrsTable | None, axes: Axes) -> None:
    """Figs. 9(a) and 11."""
    (x, label, scale), shown = _lines(spec), np.asarray(spec.spectra)[:_REALISATIONS]
    first, *_ = axes.plot(x, shown.T, color=GREY, lw=0.6, alpha=0.35 if len(shown) > 20 else 0.9)
    first.set_label(f"{len(shown)} of the spectra")
    for (name, levels), colour in zip(spec.compared.items(), OTHER_COLOURS, strict=False):
        axes.plot(x, levels, "--", color=colour, lw=1.2, label=name)
    axes.plot(x, spec.values, color=BLUE, lw=2, label="specification", zorder=1.9)
    if table is not None:
        axes.plot(
            table.frequencies, table.levels, "o-", color=RED, lw=0.8, ms=4, label="breakpoints"
        )
    axes.set(xlabel=label, xscale=scale, ylabel=_level_label(spec.unit, spec.q))
    finish(axes, yscale="log" if shown.min() > 0 else "linear", title="The specification")


def _draw_marginal(spec: Specification, axes: Axes) -> None:
    (x, label, scale), found = _lines(spec), spec.exceedance
    high, low = 1 - np.asarray(found.marginal_interval).T
    checked, (least, most) = 1 - np.asarray(found.marginal_reliability), np.asarray(found.interval)
    axes.fill_between(x, low, high, color=BLUE, alpha=0.18, lw=0, label="95 % intervals")
    axes.plot(x, np.where(checked > 0, checked, np.nan), ".-", color=BLUE, label="at one frequency")
    if not np.array_equal(spec.marginal_reliability, found.marginal_reliability):
        axes.plot(x, 1 - np.asarray(spec.marginal_reliability), "k:", label="as derived")
    axes.axhspan(least, most, color=RED, alpha=0.12, lw=0)
    if found.pf > 0:
        axes.axhline(float(found.pf), color=RED, label=f"anywhere: {float(found.pf):.3g}")
    floor = max(min(high.min(), checked[checked > 0].min(initial=1)) / 20, 1e-13)
    axes.set(xlabel=label, xscale=scale, yscale="log", ylim=(floor, min(4 * most, 1.2)))
    finish(axes, ylabel="probability", title="How often it is exceeded")


def _draw_densities(spec: Specification, axes: Axes) -> None:
    """Fig. 5, at a low frequency and a high one."""
    (x, _, scale), spectra = _lines(spec), np.asarray(spec.spectra, float)
    for line, colour in zip((len(x) // 4, 3 * len(x) // 4), (BLUE, RED), strict=True):
        values, level = spectra[:, line], float(spec.values[line])
        place = f"{x[line]:.4g} Hz" if scale == "log" else f"line {line}"
        if values.std() > 1e-9 * np.abs(values).max():
            margin = 2 * values.std()
            start = values.min() - margin
            grid = np.linspace(
                max(start, 0) if values.min() > 0 else start, values.max() + margin, 300
            )
            axes.fill_between(grid, gaussian_kde(values)(grid), color=colour, alpha=0.3, lw=0)
        axes.plot(values[:_REALISATIONS], 0 * values[:_REALISATIONS], "|", color=colour, ms=12)
        reliability = float(spec.exceedance.marginal_reliability[line])
        axes.axvline(level, color=colour, label=f"{place}: reliability {reliability:.5g}")
    axes.set(xlabel=_level_label(spec.unit, spec.q), ylabel="smoothed density")
    finish(axes, title="Two frequencies, and the specification there")


def _draw_correlation(spec: Specification, axes: Axes) -> None:
    """Fig. 9(b)."""
    (x, label, scale), spectra = _lines(spec), np.asarray(spec.spectra, float)
    if len(spectra) < 3 or len(x) < 2:
        axes.set_axis_off()
        return
    with np.errstate(divide="ignore", invalid="ignore"):
        matrix = np.corrcoef(spectra.T)
    lowest = np.nanmin(np.append(matrix, 0))
    mesh = axes.pcolormesh(x, x, matrix, shading="gouraud", vmin=lowest, vmax=1)
    axes.figure.colorbar(mesh, ax=axes)
    axes.set(xscale=scale, yscale=scale, xlabel=label, ylabel=label)
    axes.set_title(f"Correlation among {len(spectra):,} spectra")


def plot_test_check(check: ShockTestCheck, path: Path | None = None) -> Figure:
    x, table = np.asarray(check.frequencies), check.table
    curves, outside = (
        (np.asarray(table.level_at(x)), np.asarray(check.values)),
        ~np.asarray(check.within),
    )
    edges = curves[0] * 10 ** (np.clip(np.asarray(check.tolerance_db).T, -60, 60) / 20)
    with drawing((7.5, 5), path) as figure:
        axes = figure.subplots()
        draw_in_tolerance(axes, x, curves, edges, outside, ("specification", "test", "tolerance"))
        axes.set_ylabel(_level_label(table.unit, float(table.q)))
        axes.set_title(check.verdict.partition(":")[0])
    return figure
