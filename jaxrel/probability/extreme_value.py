"""The laws that are a power or a logarithm of an exponential variable.

Each family names its constructor for type checkers, which would make one from its fields.
"""

import math
from typing import TYPE_CHECKING, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.core.types import Amount, ArrayLike
from jaxrel.probability.distribution import Distribution
from jaxrel.probability.moments import (
    frechet_cov,
    frechet_inverse_shape,
    weibull_cov,
    weibull_inverse_shape,
)
from jaxrel.probability.normal_score import log_exponential, score_of_log_exponential
from jaxrel.probability.parameters import Parameters

_GUMBEL_STD = math.pi / math.sqrt(6)


class _PowerOfExponential(Distribution):
    """`lower + scale * E^(side / shape)`, for a unit exponential `E`."""

    scale: Array
    lower: Array
    side: ClassVar[int] = 1

    @property
    def _inverse_shape(self) -> Array:
        return 1 / self.shape  # type: ignore[attr-defined]

    @property
    def _weibull_scale(self) -> Array:
        return self.scale

    @property
    def _height(self) -> Array:
        return self._weibull_scale * _unit_mean(self.side * self._inverse_shape)

    @property
    def mean(self) -> Array:
        return self.lower + self._height

    @property
    def std(self) -> Array:
        cov = weibull_cov if self.side > 0 else frechet_cov
        return self._height * cov(self._inverse_shape)

    @property
    def support(self) -> tuple[Array, float]:
        return self.lower, np.inf

    def value_at(self, score: Array) -> Array:
        power = self.side * self._inverse_shape
        unit = jnp.exp(power * log_exponential(self.side * score))
        return self.lower + self._weibull_scale * unit

    def score_at(self, inside: Array) -> Array:
        power = self.side * self._inverse_shape
        log_height = jnp.log((inside - self.lower) / self._weibull_scale)
        return self.side * score_of_log_exponential(log_height / power)


@jax.jit
def _unit_mean(power: Array) -> Array:
    """The mean of `E^power`."""
    endless = power <= -1
    return jnp.where(endless, jnp.inf, jnp.exp(jax.lax.lgamma(1 + jnp.where(endless, 0.0, power))))


class _FreeShape(_PowerOfExponential):
    shape: Array

    def __init__(
        self,
        *,
        mean: ArrayLike | None = None,
        std: ArrayLike | None = None,
        cov: Amount | None = None,
        shape: ArrayLike | None = None,
        scale: ArrayLike | None = None,
        lower: ArrayLike | None = None,
    ) -> None:
        given = Parameters(self, mean=mean, std=std, cov=cov, shape=shape, scale=scale, lower=lower)
        self.lower = given.finite("lower", 0)
        if given.are_native("shape", "scale", always=["lower"]):
            self.shape, self.scale = given.positive("shape"), given.positive("scale")
        else:
            height, scatter = given.moments_above(self.lower)
            inverse = (weibull_inverse_shape if self.side > 0 else frechet_inverse_shape)(scatter)
            self.shape, self.scale = 1 / inverse, height / _unit_mean(self.side * inverse)


class Weibull(_FreeShape):
    """`F = 1 - exp(-((x - lower) / scale)^shape)`. By `mean` with `std` or `cov`, or by `shape`
    and `scale`. `lower` is the threshold of the three-parameter law, and 0 by default."""

    if TYPE_CHECKING:
        __init__ = _FreeShape.__init__


class Frechet(_FreeShape):
    """`F = exp(-((x - lower) / scale)^-shape)`. By `mean` with `std` or `cov`, or by `shape` and
    `scale`. `lower` is 0 by default."""

    side = -1

    if TYPE_CHECKING:
        __init__ = _FreeShape.__init__


class _FixedShape(_PowerOfExponential):
    # The mean and standard deviation at unit scale.
    unit_moments: ClassVar[tuple[float, float]]

    def __init__(
        self,
        *,
        mean: ArrayLike | None = None,
        std: ArrayLike | None = None,
        cov: Amount | None = None,
        scale: ArrayLike | None = None,
        lower: ArrayLike | None = None,
    ) -> None:
        given = Parameters(self, mean=mean, std=std, cov=cov, scale=scale, lower=lower)
        unit_mean, unit_std = self.unit_moments
        if set(given.given) - {"lower"} == {"mean"}:
            self.lower = given.finite("lower", 0)
            self.scale = given.height_above(self.lower) / unit_mean
        elif given.are_native("scale", always=["lower"]):
            self.lower, self.scale = given.finite("lower", 0), given.positive("scale")
        else:
            given.refuse("lower", "the mean and the scatter fix it")
            centre, scatter = given.moments()
            self.scale = scatter / unit_std
            self.lower = centre - unit_mean * self.scale


class Exponential(_FixedShape):
    """`F = 1 - exp(-(x - lower) / scale)`. By `mean` or `scale`, with `lower` 0 by default; or by
    `mean` with `std` or `cov`, which fix `lower`."""

    unit_moments = (1.0, 1.0)

    if TYPE_CHECKING:
        __init__ = _FixedShape.__init__

    @property
    def _inverse_shape(self) -> Array:
        return jnp.ones(())


class Rayleigh(_FixedShape):
    """`F = 1 - exp(-((x - lower) / scale)^2 / 2)`. Its parameters are given as `Exponential`'s."""

    unit_moments = (math.sqrt(math.pi / 2), math.sqrt(2 - math.pi / 2))

    if TYPE_CHECKING:
        __init__ = _FixedShape.__init__

    @property
    def _inverse_shape(self) -> Array:
        return jnp.full((), 0.5)

    @property
    def _weibull_scale(self) -> Array:
        return math.sqrt(2) * self.scale


class _LogOfExponential(Distribution):
    """`location + side * scale * ln E`, for a unit exponential `E`."""

    location: Array
    scale: Array
    side: ClassVar[int]

    def __init__(
        self,
        *,
        mean: ArrayLike | None = None,
        std: ArrayLike | None = None,
        cov: Amount | None = None,
        location: ArrayLike | None = None,
        scale: ArrayLike | None = None,
    ) -> None:
        given = Parameters(self, mean=mean, std=std, cov=cov, location=location, scale=scale)
        if given.are_native("location", "scale"):
            self.location, self.scale = given.finite("location"), given.positive("scale")
        else:
            centre, scatter = given.moments()
            self.scale = scatter / _GUMBEL_STD
            self.location = centre + self.side * np.euler_gamma * self.scale

    @property
    def mean(self) -> Array:
        return self.location - self.side * np.euler_gamma * self.scale

    @property
    def std(self) -> Array:
        return _GUMBEL_STD * self.scale

    def value_at(self, score: Array) -> Array:
        return self.location + self.side * self.scale * log_exponential(self.side * score)

    def score_at(self, inside: Array) -> Array:
        reduced = (inside - self.location) / self.scale
        return self.side * score_of_log_exponential(self.side * reduced)


class Gumbel(_LogOfExponential):
    """Largest values: `F = exp(-exp(-(x - location) / scale))`. By `mean` with `std` or `cov`, or
    by `location` and `scale`."""

    side = -1

    if TYPE_CHECKING:
        __init__ = _LogOfExponential.__init__


class GumbelMin(_LogOfExponential):
    """Smallest values: `F = 1 - exp(-exp((x - location) / scale))`. Given as `Gumbel` is."""

    side = 1

    if TYPE_CHECKING:
        __init__ = _LogOfExponential.__init__
