"""What `fit_weibull` returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float

from jaxrel.core.errors import InputError, Note
from jaxrel.core.foreign import native
from jaxrel.core.printing import Printed
from jaxrel.core.text import GAP, Block, Table
from jaxrel.core.types import ArrayLike
from jaxrel.probability.extreme_value import Weibull
from jaxrel.probability.weibull.likelihood import ConditionalLaw, Interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class WeibullFit(Printed):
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

    def plot(self) -> "Figure":
        """The Weibull plot: the specimens, the law and its bounds."""
        return _plot({"": self})

    def _blocks(self) -> list[Block]:
        return [*_summary(self), *self.warnings]


@dataclass(frozen=True, repr=False, eq=False)
class CompetingFits(Printed, Mapping[str, WeibullFit]):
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

    def plot(self) -> "Figure":
        return _plot(self)

    def _blocks(self) -> list[Block]:
        fits = (_summary(fit, f"Origin {name!r}: ") for name, fit in self.items())
        return [*(block for fit in fits for block in (GAP, *fit)), *self.warnings]


def _risk(fit: WeibullFit, stress: ArrayLike) -> np.ndarray:
    stress = np.asarray(native(stress), float)
    with np.errstate(over="ignore"):
        return (np.maximum(stress - fit.threshold, 0) / fit.scale) ** fit.shape


def _plot(fits: Mapping[str, WeibullFit]) -> "Figure":
    from jaxrel.app.plots.weibull import plot_weibull

    return plot_weibull(fits)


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
