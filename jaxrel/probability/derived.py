"""Laws that are made from another: any law cut off below or above, and a frozen SciPy one."""

from collections.abc import Callable, Mapping
from typing import Protocol, Self, TypeAlias, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxrel.core.arrays import require
from jaxrel.core.errors import InputError, unknown
from jaxrel.core.types import ArrayLike
from jaxrel.probability.distribution import Distribution, Tails, score_of
from jaxrel.probability.extreme_value import (
    Exponential,
    Frechet,
    Gumbel,
    GumbelMin,
    Rayleigh,
    Weibull,
)
from jaxrel.probability.gamma_family import Beta, Gamma, StudentT
from jaxrel.probability.normal_family import Lognormal, Normal, Uniform
from jaxrel.probability.normal_score import log_between, log_cdf, score_of_tails
from jaxrel.probability.parameters import Parameters, checked
from jaxrel.probability.quadrature import IntegratedMoments

# Stands for an infinite score, whose derivatives would be NaN.
_FAR = 1e3


class FrozenScipy(Protocol):
    """Such as `scipy.stats.norm(10, 2)`."""

    args: tuple[ArrayLike, ...]
    kwds: dict[str, ArrayLike]

    def cdf(self, x: ArrayLike) -> np.ndarray: ...


LawLike: TypeAlias = Distribution | FrozenScipy
Variables: TypeAlias = Mapping[str, PyTree]
"""A distribution or a constant for each name. A constant may be any pytree."""


class Truncated(IntegratedMoments):
    """The law of `base`, given that it lies between `lower` and `upper`. One may be left out.
    The mean and scatter of `base` are those before the cut."""

    base: Distribution
    lower: Array
    upper: Array

    def __init__(
        self, base: LawLike, *, lower: ArrayLike | None = None, upper: ArrayLike | None = None
    ) -> None:
        law = as_distribution(base)
        if law is None or (lower is None and upper is None):
            raise InputError("Truncated: give a distribution, with lower or upper or both.")
        given = Parameters(self, lower=lower, upper=upper, base=np.zeros(law.array_shape))
        self.base, self.lower = law, given.optional("lower", -np.inf)
        self.upper = given.optional("upper", np.inf)
        low, high = self.support
        name = "Truncated: the width of the part of the support that is kept"
        self.upper = checked(high - low, lambda w: w > 0, name, "positive", kept=self.upper)

    @property
    def support(self) -> tuple[Array, Array]:
        low, high = self.base.support
        return (
            jnp.where(self.lower <= low, low, self.lower),
            jnp.where(self.upper >= high, high, self.upper),
        )

    @property
    def array_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.base.array_shape, self.lower.shape, self.upper.shape)

    def spread(self, shape: tuple[int, ...]) -> Self:
        bounds = (jnp.broadcast_to(bound, shape) for bound in (self.lower, self.upper))
        parts = (self.base.spread(shape), *bounds)
        return eqx.tree_at(lambda law: (law.base, law.lower, law.upper), self, parts)

    def for_sampling(self) -> Self:
        return eqx.tree_at(lambda law: law.base, self, self.base.for_sampling())

    @property
    def _bound_scores(self) -> Array:
        bounds = [jnp.broadcast_to(bound, self.array_shape) for bound in (self.lower, self.upper)]
        return jnp.clip(score_of(self.base, jnp.stack(bounds)), -_FAR, _FAR)

    def value_at(self, score: Array) -> Array:
        low, high = self._bound_scores
        below, above = log_cdf(score), log_cdf(-score)
        base_score = score_of_tails(
            jnp.logaddexp(log_cdf(low) + above, log_cdf(high) + below),
            jnp.logaddexp(log_cdf(-low) + above, log_cdf(-high) + below),
        )
        return jnp.clip(self.base.value_at(base_score), self.lower, self.upper)

    def score_at(self, inside: Array) -> Array:
        low, high = self._bound_scores
        base_score, kept = jnp.clip(self.base.score_at(inside), low, high), log_between(low, high)
        return score_of_tails(
            log_between(low, base_score) - kept, log_between(base_score, high) - kept
        )

    def _host_bounds(self) -> tuple[Tails, Tails]:
        low, high = (self.base.host_tails(np.asarray(bound)) for bound in (self.lower, self.upper))
        return low, high

    def host_tails(self, value: np.ndarray) -> Tails:
        (low, high), here = self._host_bounds(), self.base.host_tails(value)
        below, above = (
            np.clip(_between(*ends) / _between(low, high), 0, 1)
            for ends in ((low, here), (here, high))
        )
        return np.where(value <= self.lower, 0, below), np.where(value >= self.upper, 0, above)

    def host_pdf(self, value: np.ndarray) -> np.ndarray:
        inside = (value > self.lower) & (value < self.upper)
        return self.base.host_pdf(value) / _between(*self._host_bounds()) * inside


def _between(low: Tails, high: Tails) -> np.ndarray:
    """The probability between two values, from the smaller tails."""
    return np.where(low[0] + high[0] > 1, low[1] - high[1], high[0] - low[0])


# Each takes SciPy's own parameter names.
_FAMILIES: dict[str, Callable[..., Distribution]] = {
    "norm": lambda loc, scale: Normal(loc, scale),
    "lognorm": lambda s, loc, scale: Lognormal(log_mean=np.log(scale), log_std=s, lower=loc),
    "uniform": lambda loc, scale: Uniform(loc, loc + scale),
    "expon": lambda loc, scale: Exponential(scale=scale, lower=loc),
    "rayleigh": lambda loc, scale: Rayleigh(scale=scale, lower=loc),
    "gumbel_r": lambda loc, scale: Gumbel(location=loc, scale=scale),
    "gumbel_l": lambda loc, scale: GumbelMin(location=loc, scale=scale),
    "invweibull": lambda c, loc, scale: Frechet(shape=c, scale=scale, lower=loc),
    "weibull_min": lambda c, loc, scale: Weibull(shape=c, scale=scale, lower=loc),
    "gamma": lambda a, loc, scale: Gamma(shape=a, scale=scale, lower=loc),
    "chi2": lambda df, loc, scale: Gamma(shape=df / 2, scale=2 * scale, lower=loc),
    "beta": lambda a, b, loc, scale: Beta(a=a, b=b, lower=loc, upper=loc + scale),
    "t": lambda df, loc, scale: StudentT(df=df, location=loc, scale=scale),
    "truncnorm": lambda a, b, loc, scale: Truncated(
        Normal(loc, scale), lower=loc + a * scale, upper=loc + b * scale
    ),
    "truncexpon": lambda b, loc, scale: Truncated(
        Exponential(scale=scale, lower=loc), upper=loc + b * scale
    ),
    "truncweibull_min": lambda c, a, b, loc, scale: Truncated(
        Weibull(shape=c, scale=scale, lower=loc), lower=loc + a * scale, upper=loc + b * scale
    ),
}


def as_distribution(value: object) -> Distribution | None:
    """`value` as a distribution, or None where it is not meant as one."""
    if isinstance(value, Distribution):
        return value
    if isinstance(value, type) and issubclass(value, Distribution):
        raise InputError(f"{value.__name__} needs its parameters: call it.")
    if not hasattr(value, "cdf"):
        return None
    family = getattr(value, "dist", None)
    if family is None or not type(family).__module__.startswith("scipy.stats"):
        raise InputError(
            f"{type(value).__name__} is neither one of jaxrel's distributions nor a frozen SciPy "
            "one, such as scipy.stats.norm(10, 2)."
        )
    if family.name not in _FAMILIES:
        raise unknown("SciPy distribution", family.name, _FAMILIES)
    frozen = cast(FrozenScipy, value)
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    parameters = {"loc": 0.0, "scale": 1.0} | dict(zip(names, frozen.args, strict=False))
    arrays = {name: np.asarray(given, float) for name, given in (parameters | frozen.kwds).items()}
    require(arrays["scale"], lambda x: x > 0, f"scipy.stats.{family.name}: scale", "positive")
    return _FAMILIES[family.name](**arrays)
