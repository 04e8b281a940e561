"""The generalised normal law, whose tails run from heavier than Laplace's to nearly none."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import special

from jaxrel.core.arrays import epsilon
from jaxrel.core.errors import InputError
from jaxrel.core.types import Amount, ArrayLike
from jaxrel.probability import log_concave
from jaxrel.probability.distribution import Distribution, Tails, symmetric_tails
from jaxrel.probability.normal_score import cdf, log_cdf, score_of_tails
from jaxrel.probability.parameters import Parameters, checked

_LOG_TWO, _ROOT_TWO = math.log(2), math.sqrt(2)


class GeneralizedNormal(Distribution):
    """With a density in proportion to `exp(-|(x - location) / scale|^shape)`: by `location` and
    `scale`, or by `mean` with `std` or `cov`. A `shape` of 2 is normal, and 1 is Laplace's law."""

    shape: Array
    location: Array
    scale: Array

    def __init__(
        self,
        *,
        shape: ArrayLike | None = None,
        mean: ArrayLike | None = None,
        std: ArrayLike | None = None,
        cov: Amount | None = None,
        location: ArrayLike | None = None,
        scale: ArrayLike | None = None,
    ) -> None:
        if shape is None:
            raise InputError("GeneralizedNormal: give shape, which is 2 for a normal law.")
        given = Parameters(
            self, shape=shape, mean=mean, std=std, cov=cov, location=location, scale=scale
        )
        name, rule = "GeneralizedNormal: shape", "from 0.25 to 100"
        self.shape = checked(given.finite("shape"), lambda s: (s >= 0.25) & (s <= 100), name, rule)
        if given.are_native("location", "scale", always=["shape"]):
            self.location, self.scale = given.finite("location"), given.positive("scale")
        else:
            self.location, scatter = given.moments()
            self.scale = scatter / _unit_std(self.shape)

    @property
    def mean(self) -> Array:
        return self.location

    @property
    def std(self) -> Array:
        return self.scale * _unit_std(self.shape)

    @property
    def _kernel(self) -> log_concave.GammaKernel:
        """`|z|^shape` is a gamma variable."""
        return log_concave.GammaKernel(1 / self.shape)

    @property
    def _central_slope(self) -> Array:
        """That of the score by `z`. The gamma variable's logarithm cannot give it at `z = 0`."""
        return math.sqrt(math.pi / 2) * jnp.exp(-jax.lax.lgamma(1 + 1 / self.shape))

    def value_at(self, score: Array) -> Array:
        central = jnp.abs(score) < epsilon() ** 2
        size = jnp.abs(jnp.where(central, 1.0, score))
        within = jnp.log(jax.lax.erf(size / _ROOT_TWO))
        folded = score_of_tails(within, _LOG_TWO + log_cdf(-size))
        power = log_concave.quantile(self._kernel, folded) - jnp.log(self.shape)
        z = jnp.sign(score) * jnp.exp(power / self.shape)
        return self.location + self.scale * jnp.where(central, score / self._central_slope, z)

    def score_at(self, inside: Array) -> Array:
        z = (inside - self.location) / self.scale
        # So near the centre the density is flat, to rounding.
        central = jnp.abs(z) < jnp.maximum(epsilon() ** (1 / self.shape), epsilon() ** 2)
        power = self.shape * jnp.log(jnp.abs(jnp.where(central, 1.0, z))) + jnp.log(self.shape)
        folded = log_concave.score(self._kernel, power)
        inner = central | (folded < 0)
        share = cdf(jnp.where(inner, folded, 0.0))
        flat = jnp.where(central, z, 0.0) * self._central_slope * math.sqrt(2 / math.pi)
        near = _ROOT_TWO * jax.lax.erf_inv(jnp.where(central, flat, jnp.sign(z) * share))
        beyond = log_cdf(-jnp.where(inner, 0.0, folded)) - _LOG_TWO
        return jnp.where(inner, near, jnp.sign(z) * score_of_tails(jnp.zeros_like(z), beyond))

    def _host_power(self, value: np.ndarray) -> np.ndarray:
        """`|z|^shape`, as far as any probability is left."""
        size = np.abs(value - self.location) / self.scale
        return np.minimum(size, 1e3 ** (1 / self.shape)) ** self.shape

    def host_tails(self, value: np.ndarray) -> Tails:
        beyond = special.gammaincc(1 / self.shape, self._host_power(value)) / 2
        return symmetric_tails(value - self.location, beyond)

    def host_pdf(self, value: np.ndarray) -> np.ndarray:
        return np.exp(-self._host_power(value)) / (
            2 * self.scale * special.gamma(1 + 1 / self.shape)
        )


@jax.jit
def _unit_std(shape: Array) -> Array:
    return jnp.exp((jax.lax.lgamma(3 / shape) - jax.lax.lgamma(1 / shape)) / 2)
