"""What `fit_weibull` returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from jaxtyping import Bool, Float

from jaxrel.core.charts import COLOURS, Chart, Colour, Plot, Plotted, Series, with_unit
from jaxrel.core.errors import InputError, Note
from jaxrel.core.foreign import native
from jaxrel.core.text import GAP, Block, Table
from jaxrel.core.types import ArrayLike
from jaxrel.probability.extreme_value import Weibull
from jaxrel.probability.weibull.goodness import in_order, plotting_positions
from jaxrel.probability.weibull.likelihood import ConditionalLaw, Interval

_PERCENTS = (0.001, 0.01, 0.1, 0.3, 1, 2, 5, 10, 20, 40, 63.2, 90, 99, 99.9)


@dataclass(frozen=True, repr=False, eq=False)
class WeibullFit(Plotted):
    """A Weibull law for specimens of one size, in the unit of their strengths.

    Attributes:
        shape: the Weibull modulus.
        scale: 63.2 % of such specimens break by `threshold + scale`.
        unbiased_shape: the modulus less its small-sample bias; `None` with three parameters.
        bounds: two-sided, at `confidence`, for "shape", "scale" and any "threshold".
        anderson_darling: the distance from the data to the law of greatest likelihood.
        p_value: how often chance gives a greater distance. Below 0.05, doubt the law.
    """

    shape: float
    scale: float
    threshold: float
    unbiased_shape: float | None
    bounds: dict[str, Interval]
    confidence: float
    log_likelihood: float
    anderson_darling: float
    p_value: float
    strengths: Float[np.ndarray, " specimen"]
    censored: Bool[np.ndarray, " specimen"]
    warnings: tuple[Note, ...]
    _conditional: ConditionalLaw | None

    @property
    def distribution(self) -> Weibull:
        return Weibull(shape=self.shape, scale=self.scale, lower=self.threshold)

    def cdf(self, stress: ArrayLike) -> np.ndarray:
        """The probability that a specimen breaks by `stress`."""
        return -np.expm1(-_risk(self, stress))

    def strength_bounds(self, pf: float) -> Interval:
        """Two-sided bounds on the stress that breaks the share `pf` of such specimens."""
        if self._conditional is None:
            raise InputError("only a two-parameter fit has bounds on a strength.")
        if not 0 < (pf := native(pf)) < 1:
            raise InputError(f"pf must be above 0 and below 1; got {pf!r}.")
        low, high = (
            self._conditional.log_strength_quantile(
                -np.log1p(-pf), (1 + side * self.confidence) / 2
            )
            for side in (-1, 1)
        )
        return float(np.exp(low)), float(np.exp(min(high, 700)))

    def charts(self) -> Plot:
        """The Weibull plot: the specimens, the law and its bounds."""
        return weibull_plot({"": self})

    def _blocks(self) -> list[Block]:
        return [*_summary(self), *self.warnings]


@dataclass(frozen=True, repr=False, eq=False)
class CompetingFits(Plotted, Mapping[str, WeibullFit]):
    """A `WeibullFit` for each kind of flaw, by name. A specimen breaks at the worst of them."""

    _fits: dict[str, WeibullFit]

    def __getitem__(self, name: str) -> WeibullFit:
        return self._fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def warnings(self) -> tuple[Note, ...]:
        return tuple(
            Note(note.code, f"Origin {name!r}: {note.message}")
            for name, fit in self.items()
            for note in fit.warnings
        )

    def cdf(self, stress: ArrayLike) -> np.ndarray:
        """The probability that a specimen breaks by `stress`, from any flaw."""
        return -np.expm1(-sum(_risk(fit, stress) for fit in self.values()))

    def charts(self) -> Plot:
        return weibull_plot(self)

    def _blocks(self) -> list[Block]:
        fits = (_summary(fit, f"Origin {name!r}: ") for name, fit in self.items())
        return [*(block for fit in fits for block in (GAP, *fit)), *self.warnings]


def _risk(fit: WeibullFit, stress: ArrayLike) -> np.ndarray:
    stress = np.asarray(native(stress), float)
    with np.errstate(over="ignore"):
        return (np.maximum(stress - fit.threshold, 0) / fit.scale) ** fit.shape


def weibull_plot(
    fits: Mapping[str, WeibullFit], unit: str | None = None, title: str = "Weibull plot"
) -> Plot:
    """Each kind of flaw is ranked with the other specimens censored, so it meets its own line."""
    strengths = next(iter(fits.values())).strengths
    risks = np.geomspace(0.2 / len(strengths), 7, 25)
    bottom, top = np.log(risks[[0, -1]])
    series = []
    for (name, fit), colour in zip(fits.items(), cycle(COLOURS)):
        series += _fit_series(fit, name, colour, risks)
    survivors = strengths[np.all([fit.censored for fit in fits.values()], axis=0)]
    if survivors.size:
        floor = np.full(survivors.size, bottom + 0.1)
        series.append(Series(survivors, floor, "censored", "dots", "grey", "|"))
    margin = (strengths.max() / strengths.min()) ** 0.15
    chart = Chart(
        title,
        series,
        with_unit("strength", unit),
        "share that breaks (%)",
        log="x",
        xlim=(strengths.min() / margin, strengths.max() * margin),
        ylim=(bottom, top),
        yticks={float(_height(each / 100)): f"{each:g}" for each in _PERCENTS},
        legend="upper left",
    )
    return Plot([[chart]], (7, 5))


def _fit_series(fit: WeibullFit, name: str, colour: Colour, risks: np.ndarray) -> list[Series]:
    strengths, failed = in_order(fit.strengths, ~fit.censored)
    label = f"{name}{name and ': '}shape {fit.shape:.3g}, scale {fit.scale:.4g}"
    if fit.threshold:
        label += f", threshold {fit.threshold:.4g}"
    line = fit.threshold + fit.scale * risks ** (1 / fit.shape)
    series = [
        Series(strengths[failed], _height(plotting_positions(failed)), "", "dots", colour, size=18),
        Series(line, np.log(risks), label, colour=colour),
    ]
    if "threshold" not in fit.bounds:
        edges = np.transpose([fit.strength_bounds(-np.expm1(-risk)) for risk in risks])
        label = f"{100 * fit.confidence:g} % bounds"
        series.append(Series(edges, np.log(risks), label, "band", colour, opacity=0.15))
    return series


def _height(share: float | np.ndarray) -> np.ndarray:
    """On this scale a two-parameter law is a straight line."""
    return np.log(-np.log1p(-share))


def _summary(fit: WeibullFit, origin: str = "") -> list[Block]:
    rows = [["", "estimate", f"{100 * fit.confidence:g} % bounds: lower", "upper"]]
    for name, span in fit.bounds.items():
        rows.append([name, *(f"{value:.5g}" for value in (getattr(fit, name), *span))])
    if fit.unbiased_shape is not None:
        rows.append(["unbiased shape", f"{fit.unbiased_shape:.5g}", "", ""])
    return [
        f"{origin}Weibull fit to {len(fit.strengths)} specimens, "
        f"{fit.censored.sum()} of them censored",
        Table(rows),
        f"Anderson-Darling distance {fit.anderson_darling:.3f}, p = {fit.p_value:.3f}",
    ]
