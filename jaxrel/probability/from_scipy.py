"""Frozen SciPy distributions as jaxrel's own."""

from collections.abc import Callable, Mapping
from typing import Protocol, TypeAlias, cast

import numpy as np
from jaxtyping import PyTree

from jaxrel.core.arrays import require
from jaxrel.core.errors import InputError, unknown
from jaxrel.core.types import ArrayLike
from jaxrel.probability.distribution import Distribution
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
from jaxrel.probability.truncated import Truncated


class FrozenScipy(Protocol):
    """Such as `scipy.stats.norm(10, 2)`."""

    args: tuple[ArrayLike, ...]
    kwds: dict[str, ArrayLike]

    def cdf(self, x: ArrayLike) -> np.ndarray: ...


LawLike: TypeAlias = Distribution | FrozenScipy
Variables: TypeAlias = Mapping[str, PyTree]
"""A distribution or a constant for each name. A constant may be any pytree."""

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
