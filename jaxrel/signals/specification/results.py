"""A specification, and how often it is exceeded."""

from dataclasses import replace
from typing import TYPE_CHECKING

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import as_floats
from jaxrel.core.charts import COLOURS, HERTZ, Chart, Plot, Plotted, Series, above_zero, with_unit
from jaxrel.core.errors import InputError, Note, warn
from jaxrel.core.printing import Printed, spread_rows
from jaxrel.core.text import GAP, Block, Table
from jaxrel.signals.specification.axis import USUAL_KIND, Axis
from jaxrel.signals.specification.breakpoints import enveloping_breakpoints
from jaxrel.signals.specification.spectra import Spectra
from jaxrel.signals.srs_table import SrsTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PerLine = Float[Array, " frequency"]

_ROWS_SHOWN = 16
_SPECTRA_DRAWN = 100


class Exceedance(Printed, eqx.Module):
    """`pf` is the probability that a spectrum is over the specification anywhere (Field, Red-Horse
    and Paez, Eq. 5), and `marginal_reliability` that it is not at each frequency (Eq. 3).

    Intervals are at 95 %. `margin` is each spectrum's least distance below the specification
    (Eq. 4). `basis` says what the figures rest on.
    """

    pf: Float[Array, ""]
    interval: Float[Array, " 2"]
    marginal_reliability: PerLine
    marginal_interval: Float[Array, "frequency 2"]
    margin: Float[Array, " sample"]
    basis: str = eqx.field(static=True)
    warnings: tuple[Note, ...] = eqx.field(static=True, default=())

    @property
    def samples(self) -> int:
        return len(self.margin)

    def _blocks(self) -> list[Block]:
        low, high = np.asarray(self.interval)
        marginal = np.asarray(self.marginal_reliability)
        rows = [
            ["exceeded anywhere", f"{float(self.pf):.3g} (95 % interval {low:.3g} to {high:.3g})"],
            ["marginal reliability", f"{marginal.min():.6f} to {marginal.max():.6f}"],
            ["judged by", self.basis],
        ]
        return [Table(rows, 2, headed=False), *self.warnings]


class Specification(Plotted, eqx.Module):
    """A level at each frequency, in the spectra's own unit.

    `marginal_reliability` is what the derivation gives each frequency, and `exceedance` what the
    check found. `compared` holds other levels to set beside it, by name, and `spectra` up to 2,000
    of those that it came from.
    """

    values: PerLine
    marginal_reliability: PerLine
    exceedance: Exceedance
    compared: dict[str, PerLine]
    spectra: Float[Array, "sample frequency"]
    method: str = eqx.field(static=True)
    axis: Axis = eqx.field(static=True)
    warnings: tuple[Note, ...] = eqx.field(static=True)

    @property
    def frequencies(self) -> PerLine | None:
        hertz = self.axis.frequencies
        return None if hertz is None else as_floats(hertz, "frequencies")

    @property
    def unit(self) -> str | None:
        return self.axis.unit

    @property
    def q(self) -> float:
        """10, if the spectra did not say."""
        return self.axis.q or 10.0

    def to_table(self, breakpoints: int | None = 6) -> SrsTable:
        """At most this many breakpoints, nowhere below `values`. `None` keeps every frequency."""
        if self.axis.kind not in (None, USUAL_KIND, "maximax total pseudo-acceleration"):
            raise InputError(f"an SRS table holds {USUAL_KIND}, and this is {self.axis.kind}.")
        rows = np.column_stack([self.axis.hertz("a table"), np.asarray(self.values, float)])
        table = SrsTable(rows, self.unit, self.q)
        if breakpoints is None:
            return table
        return SrsTable(enveloping_breakpoints(rows, breakpoints), self.unit, self.q)

    def plot(self, table: SrsTable | None = None) -> "Figure":
        return self.charts(table).show()

    def charts(self, table: SrsTable | None = None) -> Plot:
        """As Field, Red-Horse and Paez draw it, with the breakpoints of any `table`."""
        upper = [_levels_chart(self, table), _marginal_chart(self)]
        lower = [_density_chart(self), *_correlation_chart(self)]
        return Plot([upper, lower], (13, 9), self.method)

    def _blocks(self) -> list[Block]:
        count, level = len(self.values), with_unit("level", self.unit)
        first = "line" if self.axis.frequencies is None else "frequency (Hz)"
        columns = {first: self.axis.frequencies or range(count), level: self.values}
        levels = np.array([*columns.values(), *self.compared.values()], float).T
        marginal = np.asarray(self.marginal_reliability)
        shown = spread_rows(count, _ROWS_SHOWN)
        rows = [[*(f"{x:.5g}" for x in levels[row]), f"{marginal[row]:.6f}"] for row in shown]
        table = Table([[*columns, *self.compared, "marginal reliability"], *rows], left=0)
        title = self.method + f" ({len(shown)} of {count} frequencies shown)" * (len(shown) < count)
        return [title, GAP, table, GAP, *self.exceedance._blocks(), *self.warnings]


def specification(
    method: str,
    values: np.ndarray,
    spectra: Spectra,
    exceedance: Exceedance,
    notes: list[Note],
    marginal: np.ndarray | None = None,
    compared: dict[str, np.ndarray] | None = None,
) -> Specification:
    """Gather the result, and warn of its notes and of those that came with the spectra."""
    notes = list(dict.fromkeys([*spectra.notes, *notes]))
    warn(notes)
    return Specification(
        as_floats(values, "the specification"),
        exceedance.marginal_reliability if marginal is None else as_floats(marginal, "marginal"),
        exceedance,
        {name: as_floats(levels, name) for name, levels in (compared or {}).items()},
        as_floats(spectra.some(), "spectra"),
        method,
        spectra.axis,
        tuple(notes),
    )


def level_label(unit: str | None, q: float) -> str:
    return with_unit(f"SRS at Q = {q:g}", unit)


def _lines(spec: Specification) -> tuple[np.ndarray, str]:
    """The places of the values, and that axis's label."""
    if spec.axis.frequencies is None:
        return np.arange(len(spec.values)), "line"
    return np.asarray(spec.axis.frequencies), HERTZ


def _levels_chart(spec: Specification, table: SrsTable | None) -> Chart:
    """Figs. 9(a) and 11."""
    (x, label), shown = _lines(spec), np.asarray(spec.spectra)[:_SPECTRA_DRAWN]
    opacity = 0.35 if len(shown) > 20 else 0.9
    series = [Series(x, each, colour="grey", size=0.6, opacity=opacity) for each in shown]
    series[0] = replace(series[0], label=f"{len(shown)} of the spectra")
    series.append(Series(x, spec.values, "specification", size=2))
    for (name, levels), colour in zip(spec.compared.items(), COLOURS[2:], strict=False):
        series.append(Series(x, levels, name, colour=colour, size=1.2, dashes="--"))
    if table is not None:
        corners = table.frequencies, table.levels
        series.append(Series(*corners, "breakpoints", colour="red", marker="o", size=0.8))
    level = level_label(spec.unit, spec.q)
    chart = Chart("The specification", series, label, level, legend="upper left")
    if shown.min() > 0:
        return replace(chart, log="xy" if label == HERTZ else "y")
    return replace(chart, log="x" if label == HERTZ else "")


def _marginal_chart(spec: Specification) -> Chart:
    (x, label), found = _lines(spec), spec.exceedance
    bounds, pf = 1 - np.asarray(found.marginal_interval).T, float(found.pf)
    checked = 1 - np.asarray(found.marginal_reliability)
    series = [
        Series(x, bounds, "95 % intervals", "band"),
        Series(x, above_zero(checked), "at one frequency", marker="."),
        Series((), found.interval, style="span", colour="red"),
    ]
    if not np.array_equal(spec.marginal_reliability, found.marginal_reliability):
        derived = 1 - np.asarray(spec.marginal_reliability)
        series.append(Series(x, derived, "as derived", colour="black", dashes=":"))
    if pf > 0:
        series.append(Series((), [pf], f"anywhere: {pf:.3g}", "horizontals", "red", dashes="-"))
    floor = max(min(bounds[0].min(), checked[checked > 0].min(initial=1)) / 20, 1e-13)
    ends = floor, min(4 * np.asarray(found.interval)[1], 1.2)
    chart = Chart("How often it is exceeded", series, label, "probability", ylim=ends)
    return chart if label == HERTZ else replace(chart, log="y")


def _density_chart(spec: Specification) -> Chart:
    """Fig. 5, at a low frequency and a high one."""
    from scipy.stats import gaussian_kde

    (x, label), spectra = _lines(spec), np.asarray(spec.spectra, float)
    series = []
    for line, colour in zip((len(x) // 4, 3 * len(x) // 4), COLOURS, strict=False):
        values, level = spectra[:, line], np.asarray(spec.values)[line]
        if values.std() > 1e-9 * np.abs(values).max():
            start, end = values.min() - 2 * values.std(), values.max() + 2 * values.std()
            grid = np.linspace(max(start, 0) if values.min() > 0 else start, end, 300)
            density = np.outer([0, 1], gaussian_kde(values)(grid))
            series.append(Series(grid, density, "", "band", colour, opacity=0.3))
        some = values[:_SPECTRA_DRAWN]
        series.append(Series(some, 0 * some, "", "dots", colour, "|", 144))
        place = f"{x[line]:.4g} Hz" if label == HERTZ else f"line {line}"
        name = f"{place}: reliability {np.asarray(spec.exceedance.marginal_reliability)[line]:.5g}"
        series.append(Series([level], (), name, "verticals", colour, dashes="-"))
    title = "Two frequencies, and the specification there"
    return Chart(title, series, level_label(spec.unit, spec.q), "smoothed density", log="")


def _correlation_chart(spec: Specification) -> list[Chart]:
    """Fig. 9(b), if there are spectra and frequencies enough."""
    (x, label), spectra = _lines(spec), np.asarray(spec.spectra, float)
    if len(spectra) < 3 or len(x) < 2:
        return []
    with np.errstate(divide="ignore", invalid="ignore"):
        matrix = Series(x, np.corrcoef(spectra.T), style="map")
    title = f"Correlation among {len(spectra):,} spectra"
    return [Chart(title, [matrix], label, label, "xy" if label == HERTZ else "")]
