"""The laws that follow from the normal score in one step: normal, lognormal and uniform."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.special import ndtr

from jaxrel.core.types import Amount, ArrayLike
from jaxrel.probability import normal_score
from jaxrel.probability.distribution import Distribution, Tails
from jaxrel.probability.moments import lognormal_cov, lognormal_log_std
from jaxrel.probability.parameters import Parameters


class Normal(Distribution):
    """By `mean`, with `std` or `cov`."""

    mean: Array
    std: Array

    def __init__(
        self,
        mean: ArrayLike | None = None,
        std: ArrayLike | None = None,
        *,
        cov: Amount | None = None,
    ) -> None:
        given = Parameters(self, mean=mean, std=std, cov=cov)
        given.are_native()
        self.mean, self.std = given.moments()

    def value_at(self, score: Array) -> Array:
        return self.mean + self.std * score

    def score_at(self, inside: Array) -> Array:
        return (inside - self.mean) / self.std

    def host_tails(self, value: np.ndarray) -> Tails:
        score = (value - self.mean) / self.std
        return ndtr(score), ndtr(-score)

    def host_pdf(self, value: np.ndarray) -> np.ndarray:
        return np.exp(normal_score.log_pdf((value - self.mean) / self.std)) / self.std


class Lognormal(Distribution):
    """By its own `mean` with `std` or `cov`, or by `log_mean` and `log_std`, which are those of
    `ln(X - lower)`. `lower` is 0 by default."""

    log_mean: Array
    log_std: Array
    lower: Array

    def __init__(
        self,
        *,
        mean: ArrayLike | None = None,
        std: ArrayLike | None = None,
        cov: Amount | None = None,
        log_mean: ArrayLike | None = None,
        log_std: ArrayLike | None = None,
        lower: ArrayLike | None = None,
    ) -> None:
        given = Parameters(
            self, mean=mean, std=std, cov=cov, log_mean=log_mean, log_std=log_std, lower=lower
        )
        self.lower = given.finite("lower", 0)
        if given.are_native("log_mean", "log_std", always=["lower"]):
            self.log_mean, self.log_std = given.finite("log_mean"), given.positive("log_std")
        else:
            height, scatter = given.moments_above(self.lower)
            self.log_std = lognormal_log_std(scatter)
            self.log_mean = jnp.log(height) - self.log_std**2 / 2

    @property
    def mean(self) -> Array:
        return self.lower + jnp.exp(self.log_mean + self.log_std**2 / 2)

    @property
    def std(self) -> Array:
        return jnp.exp(self.log_mean + self.log_std**2 / 2) * lognormal_cov(self.log_std)

    @property
    def support(self) -> tuple[Array, float]:
        return self.lower, np.inf

    def value_at(self, score: Array) -> Array:
        return self.lower + jnp.exp(self.log_mean + self.log_std * score)

    def score_at(self, inside: Array) -> Array:
        return (jnp.log(inside - self.lower) - self.log_mean) / self.log_std


class Uniform(Distribution):
    """By `lower` and `upper`, or by `mean` with `std` or `cov`."""

    lower: Array
    upper: Array

    def __init__(
        self,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        mean: ArrayLike | None = None,
        std: ArrayLike | None = None,
        cov: Amount | None = None,
    ) -> None:
        given = Parameters(self, lower=lower, upper=upper, mean=mean, std=std, cov=cov)
        if given.are_native("lower", "upper"):
            self.lower, self.upper = given.bounds()
        else:
            centre, scatter = given.moments()
            half_width = math.sqrt(3) * scatter
            self.lower, self.upper = centre - half_width, centre + half_width

    @property
    def mean(self) -> Array:
        return (self.lower + self.upper) / 2

    @property
    def std(self) -> Array:
        return (self.upper - self.lower) / math.sqrt(12)

    @property
    def support(self) -> tuple[Array, Array]:
        return self.lower, self.upper

    def value_at(self, score: Array) -> Array:
        below = score < 0
        gap = (self.upper - self.lower) * normal_score.cdf(jnp.where(below, score, -score))
        return jnp.where(below, self.lower + gap, self.upper - gap)

    def score_at(self, inside: Array) -> Array:
        width = self.upper - self.lower
        return normal_score.score_of_tails(
            jnp.log((inside - self.lower) / width), jnp.log((self.upper - inside) / width)
        )
