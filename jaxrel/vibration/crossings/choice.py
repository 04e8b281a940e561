"""From what the user says of the marginal, to its fit."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxrel.core.errors import InputError, located
from jaxrel.core.names import known_name
from jaxrel.probability.distribution import Distribution
from jaxrel.probability.empirical import Empirical
from jaxrel.probability.extreme_value import Frechet, Gumbel, GumbelMin, Rayleigh, Weibull
from jaxrel.probability.from_scipy import as_distribution
from jaxrel.probability.gamma_family import Beta, Gamma, StudentT
from jaxrel.probability.generalized_normal import GeneralizedNormal
from jaxrel.probability.max_entropy import MaxEntropy
from jaxrel.probability.normal_family import Lognormal, Normal
from jaxrel.vibration.crossings import fits
from jaxrel.vibration.crossings.blocks import Blocks
from jaxrel.vibration.crossings.fits import Histogram, Knowledge
from jaxrel.vibration.crossings.intake import one_number
from jaxrel.vibration.crossings.marginals import Cut, Marginal, Observed, Wrapped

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
_FITS: dict[Any, Callable[[Histogram], Marginal]] = {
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
    family: Any = None
    given: Distribution | None = None


def chosen(marginal: Any) -> Choice:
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


def stated(symmetric_about: Any, lower: Any, upper: Any) -> Knowledge:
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
    pair: list[Marginal]
    if choice.given is not None:
        pair = [Wrapped(choice.given)] * 2
    elif choice.family is Empirical:
        ordered = [np.sort(block) for block in blocks.split(blocks.pool.values)]
        pair = [
            Observed(blocks, ordered, blocks.weights[rows], known.centre)
            for rows in (RECORD, REPLICAS)
        ]
    else:
        data = Histogram.of(blocks, known)
        pair = [_fit(choice, data.rows(rows)) for rows in (RECORD, REPLICAS)]
    if known.bounded and choice.family not in (Beta, Empirical):
        pair = [Cut(marginal, known.lower, known.upper) for marginal in pair]
    return pair[0], pair[1]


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


def _fit(choice: Choice, data: Histogram) -> Marginal:
    if choice.family in _FITS:
        return _FITS[choice.family](data)
    mean, std, _ = data.standardised()
    parameters: dict[str, Any] = {"mean": mean, "std": std}
    if len(mean) == 1:
        parameters = {name: value.item() for name, value in parameters.items()}
    if choice.family in _WITH_THRESHOLD and np.isfinite(data.known.lower):
        parameters["lower"] = data.known.lower
    with located(f"the {choice.name} marginal cannot have the record's mean and scatter"):
        return Wrapped(choice.family(**parameters))
