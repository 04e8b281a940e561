"""Crossing rates, and the reliability over a duration that follows from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import cycle

import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.core.arrays import as_floats, require
from jaxrel.core.charts import COLOURS, Chart, Colour, Plot, Plotted, Series, above_zero, with_unit
from jaxrel.core.errors import Note, warn
from jaxrel.core.printing import spread_rows
from jaxrel.core.text import Block, Table
from jaxrel.core.types import Amount
from jaxrel.probability.distribution import Distribution
from jaxrel.signals.crossings.choice import as_law
from jaxrel.signals.crossings.counting import Counted
from jaxrel.signals.crossings.goodness import steep_notes
from jaxrel.signals.crossings.intake import one_number
from jaxrel.signals.crossings.modelled import Modelled
from jaxrel.signals.record import seconds

_GRID = 33
_MOST_DECADES = 12


@dataclass(frozen=True, eq=False, repr=False)
class CrossingRate(Plotted):
    """Mean crossings a second, for each level.

    `cov` and the 95 % `interval` are the scatter between records of this length. They leave out
    the error of the marginal's form, which is usually the greater far beyond the record.

    Where the estimate has no information, `rate` is 0, `cov` is infinite and `pf` is NaN, unless
    the record lies beyond the level.
    """

    levels: Float[Array, "*level"]
    rate: Float[Array, "*level"]
    cov: Float[Array, "*level"]
    interval: Float[Array, "*level 2"]
    count: Int[Array, "*level"]
    method: str
    two_sided: bool
    unit: str | None
    warnings: tuple[Note, ...]
    _estimator: Counted | Modelled = field(kw_only=True)
    _counted: Counted = field(kw_only=True)

    @property
    def marginal(self) -> Distribution | None:
        """The law that was fitted or given; with an envelope, that of the stationary factor."""
        return as_law(self._estimator.marginal) if isinstance(self._estimator, Modelled) else None

    @property
    def name(self) -> str:
        if isinstance(self._estimator, Counted):
            return "counting"
        return self._estimator.choice.name + (", Rice" if self.method == "rice" else "")

    def pf(self, duration: Amount, *, confidence: float | None = None) -> Float[Array, "*level"]:
        """The probability of passing each level within `duration`.

        Over the first cycle it is the upper bound `p + rate T`, where `p` is that of starting
        beyond the level. After that, the reliability falls as `exp(-rate T / (1 - p))`.

        Args:
            duration: seconds, or text such as "2 min".
            confidence: from 0.5 to 0.99, to use the rate's one-sided upper confidence limit.
        """
        return as_floats(-np.expm1(self._at_levels(duration, confidence)), "pf")

    def reliability(
        self, duration: Amount, *, confidence: float | None = None
    ) -> Float[Array, "*level"]:
        """`1 - pf`."""
        return as_floats(np.exp(self._at_levels(duration, confidence)), "reliability")

    def level_for(
        self, *, pf: float, duration: Amount, confidence: float | None = None
    ) -> Float[Array, ""]:
        """The least level beyond which the probability of failure is at most `pf`.

        It is NaN, with a warning, where the estimate has no information so far out.
        """
        pf = one_number(pf, "pf")
        require(pf, lambda p: (p > 0) & (p < 1), "pf", "above 0 and under 1")
        target = np.log1p(-pf)
        span, confidence = _span(duration), _checked_confidence(confidence)
        values = self._counted.pool.values
        levels = values.mean() + values.std() * np.sinh(np.linspace(-8, 40, _GRID))
        levels = np.maximum(levels, 0) if self.two_sided else levels
        # Grids come first, as a count may rise and fall. Then the bracket is halved.
        for size in (_GRID, *[3] * 22):
            unsafe = np.flatnonzero(self._log_reliability(levels[1:-1], span, confidence) < target)
            last = unsafe[-1] + 1 if unsafe.size else 0
            levels = np.linspace(levels[last], levels[last + 1], size)
        found = levels[-1:]
        if self._log_reliability(found, span, confidence) < target or self._estimator.blind(found):
            message = (
                f"The record is too short for {self.name} to find a level with a failure "
                f"probability of {pf:g} in {span:g} s. Use a marginal with a tail."
            )
            warn([Note("no-information", message)])
            found = np.full(1, np.nan)
        else:
            warn(steep_notes(self._estimator, found))
        return as_floats(found[0], "level")

    def _at_levels(self, duration: Amount, confidence: float | None) -> np.ndarray:
        levels = np.asarray(self.levels, float).ravel()
        found = self._log_reliability(levels, _span(duration), _checked_confidence(confidence))
        if confidence is None:
            unknown = self._estimator.blind(levels) & (self._estimator.outside(levels) < 0.5)
            found = np.where(unknown, np.nan, found)
        return found.reshape(self.levels.shape)

    def _log_reliability(
        self, levels: np.ndarray, span: float, confidence: float | None
    ) -> np.ndarray:
        estimator = self._estimator
        rate = estimator.rate(levels, span)
        if confidence is not None:
            rate = np.maximum(rate, estimator.bound(levels, confidence, span))
        outside = estimator.outside(levels, span)
        # Within one cycle no crossing repeats another, so to take them as independent is too low.
        first = min(span, self._counted.pool.duration / self._counted.pool.cycles)
        # Every later one starts from the share of the time that is spent inside.
        later = rate * (span - first) / np.maximum(1 - outside, 1e-16) if span > first else 0
        with np.errstate(divide="ignore"):
            return np.log1p(-np.minimum(outside + rate * first, 1)) - later

    def charts(self) -> Plot:
        """The rate against the level, with its interval, beside the record's own counts."""
        return Plot([[rates_chart([self])]], (7, 4.8))

    def _blocks(self) -> list[Block]:
        rows = [[with_unit("level", self.unit), "count", "rate (1/s)", "cov", "95 % interval"]]
        shown = spread_rows(self.levels.size)
        columns = (
            np.asarray(a).ravel()[shown] for a in (self.levels, self.count, self.rate, self.cov)
        )
        ends = np.reshape(np.asarray(self.interval), (-1, 2))[shown]
        for at, count, rate, cov, (low, high) in zip(*columns, ends, strict=True):
            scatter = f"{cov:.2f}" if np.isfinite(cov) else ""
            figures = ["no information" if np.isinf(cov) else f"{rate:.4g}", scatter]
            rows.append([f"{at:.5g}", str(count), *figures, f"{low:.3g} to {high:.3g}"])
        what = "Crossings out of the band from -level to level" if self.two_sided else "Upcrossings"
        how = f"translation, {self.name}" if self.method == "translation" else self.name
        table = Table(rows, left=0, hidden=self.levels.size - len(shown), noun="levels between")
        return [f"{what} ({how})", table, *self.warnings]


def rates_chart(
    results: Sequence[CrossingRate],
    title: str = "",
    exact: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Chart:
    """Results for one record and one set of levels. `exact` gives the true rate at any levels."""
    first = results[0]
    counted, asked = first._counted, np.asarray(first.levels).ravel()
    mean, std = counted.pool.values.mean(), counted.pool.values.std()
    start = min(asked.min(), (abs(mean) if first.two_sided else mean) + std)
    levels = np.linspace(start, max(asked.max(), counted.greatest, start + std), 80)
    models = [result for result in results if result.method != "counting"]
    series = []
    for result, colour in zip(models, cycle(COLOURS)):
        series += _model_series(result, levels, colour)
    if exact is not None:
        series.append(Series(levels, exact(levels), "exact", colour="black", size=2, dashes=":"))
    at = levels[::3][counted.count(levels[::3]) > 0]
    rates = np.array([counted.rate(at), counted.bound(at, 0.025), counted.bound(at, 0.975)])
    series.append(Series(at, rates, "counted, 95 %", "errors", "black"))
    if levels[-1] > counted.greatest:
        beyond = counted.greatest, levels[-1]
        series.append(Series(beyond, (), "no information from counting", "span", "grey"))
    top = 3 * counted.pool.cycles * (1 + first.two_sided) / counted.pool.duration
    last = np.array([result._estimator.rate(levels[-1:])[0] for result in models])
    least = (last[last > 0] / 3).min(initial=0.1 / counted.pool.duration)
    xlim, ylim = (levels[0], levels[-1]), (max(least, top / 10**_MOST_DECADES), top)
    what = "exits from ±level a second" if first.two_sided else "upcrossings a second"
    labels = with_unit("level", first.unit), what
    return Chart(title, series, *labels, log="y", xlim=xlim, ylim=ylim, legend="lower left")


def _model_series(result: CrossingRate, levels: np.ndarray, colour: Colour) -> list[Series]:
    rate = above_zero(result._estimator.rate(levels))
    if any(note.code == "poor-fit" for note in result.warnings):
        return [Series(levels, rate, f"{result.name} (does not fit)", colour=colour, dashes="--")]
    bounds = [result._estimator.bound(levels, probability) for probability in (0.025, 0.975)]
    band = np.where(rate > 0, np.maximum(bounds, 1e-300), np.nan)
    line = Series(levels, rate, result.name, colour=colour)
    return [line, Series(levels, band, "", "band", colour, opacity=0.1)]


def _span(duration: Amount) -> float:
    return one_number(seconds(duration, "duration"), "duration")


def _checked_confidence(confidence: float | None) -> float | None:
    """The bootstrap has too few replicates to read a percentile beyond the 99th."""
    if confidence is None:
        return None
    number = one_number(confidence, "confidence")
    require(number, lambda p: (p >= 0.5) & (p < 0.990001), "confidence", "from 0.5 to 0.99")
    return number
