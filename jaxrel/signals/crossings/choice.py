"""From what the user says of the marginal, to its fit."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np

from jaxrel.core.arrays import as_floats
from jaxrel.core.errors import InputError, located
from jaxrel.core.names import known_name
from jaxrel.probability.derived import LawLike, Truncated, as_distribution
from jaxrel.probability.distribution import Distribution, Tails
from jaxrel.probability.empirical import Empirical
from jaxrel.probability.extreme_value import Frechet, Gumbel, GumbelMin, Rayleigh, Weibull
from jaxrel.probability.gamma_family import Beta, Gamma, StudentT
from jaxrel.probability.generalized_normal import GeneralizedNormal
from jaxrel.probability.max_entropy import MaxEntropy
from jaxrel.probability.normal_family import Lognormal, Normal
from jaxrel.signals.crossings import fits
from jaxrel.signals.crossings.fits import Histogram, Knowledge
from jaxrel.signals.crossings.intake import Blocks, one_number

FAMILIES: dict[str, type[Distribution]] = {
    "empirical": Empirical,
    "normal": Normal,
    "student-t": StudentT,
    "generalized-normal": GeneralizedNormal,
    "max-entropy": MaxEntropy,
    "beta": Beta,
    "gamma": Gamma,
    "gumbel": Gumbel,
    "gumbel-min": GumbelMin,
    "lognormal": Lognormal,
    "rayleigh": Rayleigh,
    "weibull": Weibull,
}
_SPELLINGS = {"generalised-normal": "generalized-normal", "maximum-entropy": "max-entropy"}
_FITS: dict[type[Distribution], Callable[[Histogram], Distribution]] = {
    Normal: fits.fit_normal,
    StudentT: fits.fit_student_t,
    GeneralizedNormal: fits.fit_generalized_normal,
    MaxEntropy: fits.fit_max_entropy,
    Beta: fits.fit_beta,
}
_WITH_THRESHOLD = (Frechet, Gamma, Lognormal, Weibull)
RECORD, REPLICAS = slice(0, 1), slice(1, None)


@dataclass(frozen=True)
class Choice:
    """A `family` to fit, or else a law that is `given` whole."""

    name: str
    family: type[Distribution] | None = None
    given: Distribution | None = None


@dataclass(frozen=True)
class Observed:
    """The share of the samples on each side of `x`, with their mirror images about `centre`.

    Unlike `Empirical`, it ends where they do, and has a row for each replicate of a bootstrap.
    """

    blocks: Blocks
    ordered: list[np.ndarray]
    weights: np.ndarray
    centre: float | None

    def _share(self, x: np.ndarray, above: bool) -> np.ndarray:
        total = np.zeros((len(self.weights), x.shape[1]))
        for block, weight in zip(self.ordered, self.weights.T, strict=True):
            count = block.size - block.searchsorted(x, "right") if above else block.searchsorted(x)
            total += weight[:, None] * count
        return total / (self.weights @ self.blocks.sizes)[:, None]

    def host_tails(self, x: np.ndarray) -> Tails:
        below, above = self._share(x, False), self._share(x, True)
        if self.centre is None:
            return below, above
        image = 2 * self.centre - x
        return (below + self._share(image, True)) / 2, (above + self._share(image, False)) / 2

    def host_pdf(self, x: np.ndarray) -> np.ndarray:
        raise TypeError("a set of samples has no density")

    def law(self) -> Distribution:
        values = self.blocks.ordered
        if self.centre is not None:
            values = np.concatenate([values, 2 * self.centre - values])
        return Empirical(values)


Marginal = Distribution | Observed
MarginalLike = str | type[Distribution] | LawLike


def chosen(marginal: MarginalLike) -> Choice:
    if isinstance(marginal, str):
        name = known_name("marginal", marginal, FAMILIES, _SPELLINGS)
        return Choice(name, FAMILIES[name])
    if isinstance(marginal, type) and issubclass(marginal, Distribution):
        names = {family: name for name, family in FAMILIES.items()}
        if marginal not in names and "std" not in inspect.signature(marginal.__init__).parameters:
            raise InputError(f"{marginal.__name__} cannot be fitted. Give it with its parameters.")
        return Choice(names.get(marginal, marginal.__name__.lower()), marginal)
    law = as_distribution(marginal)
    if law is None or law.array_shape:
        raise InputError(
            "marginal must be a name such as 'student-t', a family such as rel.Gumbel, or one "
            f"distribution such as rel.Normal(0, 2); got {marginal!r:.60}."
        )
    return Choice(f"given {type(law).__name__}", given=law)


def stated(symmetric_about: float | None, lower: float | None, upper: float | None) -> Knowledge:
    if isinstance(symmetric_about, bool):
        raise InputError("symmetric_about is the centre of symmetry, such as 0, and not a flag.")
    low = -np.inf if lower is None else one_number(lower, "lower")
    high = np.inf if upper is None else one_number(upper, "upper")
    if low >= high:
        raise InputError(f"lower must be under upper; got {low:g} and {high:g}.")
    if symmetric_about is None:
        return Knowledge(None, low, high)
    centre = one_number(symmetric_about, "symmetric_about")
    half = min(centre - low, high - centre)
    if half <= 0 or (np.isfinite(high - low) and high - low > 2 * half * (1 + 1e-5)):
        raise InputError(
            f"the bounds {low:g} and {high:g} are not symmetric about {centre:g}. Correct them, "
            "or leave out the symmetry."
        )
    return Knowledge(centre, max(low, centre - half), min(high, centre + half))


def fitted(choice: Choice, blocks: Blocks, known: Knowledge) -> tuple[Marginal, Marginal]:
    """The record's marginal, and those of its replicates."""
    _check(choice, blocks, known)
    if choice.family is Empirical:
        ordered = [np.sort(block) for block in blocks.split(blocks.pool.values)]
        record, replicas = (
            Observed(blocks, ordered, blocks.weights[rows], known.centre)
            for rows in (RECORD, REPLICAS)
        )
        return record, replicas
    if choice.given is not None:
        pair = [choice.given] * 2
    else:
        data = Histogram.of(blocks, known)
        pair = [_fit(choice, data.rows(rows)) for rows in (RECORD, REPLICAS)]
    pair = jax.tree.map(lambda leaf: np.asarray(leaf, float), pair)
    if known.bounded and choice.family is not Beta:
        lower, upper = np.array(known.lower), np.array(known.upper)
        pair = [Truncated.unchecked(base=law, lower=lower, upper=upper) for law in pair]
    return pair[0], pair[1]


def as_law(marginal: Marginal) -> Distribution:
    """The record's marginal, as a user would have made it."""
    if isinstance(marginal, Observed):
        return marginal.law()
    return jax.tree.map(lambda leaf: as_floats(np.squeeze(leaf), "a parameter"), marginal)


def _check(choice: Choice, blocks: Blocks, known: Knowledge) -> None:
    if known.centre is not None and choice.family not in (*_FITS, Empirical):
        raise InputError(
            f"the {choice.name} marginal cannot be made symmetric. Leave out the symmetry."
        )
    least, greatest = blocks.ordered[[0, -1]]
    slack = 1e-6 * (greatest - least)
    if least < known.lower - slack or greatest > known.upper + slack:
        raise InputError(
            f"the record runs from {least:g} to {greatest:g}, which is outside its stated bounds, "
            f"{known.lower:g} and {known.upper:g}. Widen them."
        )


def _fit(choice: Choice, data: Histogram) -> Distribution:
    assert choice.family is not None
    if choice.family in _FITS:
        return _FITS[choice.family](data)
    mean, std, _ = data.standardised()
    parameters: dict[str, np.ndarray | float] = {"mean": mean, "std": std}
    if len(mean) == 1:
        parameters = {"mean": mean.item(), "std": std.item()}
    if choice.family in _WITH_THRESHOLD and np.isfinite(data.known.lower):
        parameters["lower"] = data.known.lower
    with located(f"the {choice.name} marginal cannot have the record's mean and scatter"):
        return choice.family(**parameters)
