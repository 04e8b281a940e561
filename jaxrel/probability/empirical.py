"""The law of a set of observations."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import betaincinv, ndtri

from jaxrel.core.arrays import finite
from jaxrel.core.errors import InputError
from jaxrel.core.types import ArrayLike
from jaxrel.probability.parameters import checked
from jaxrel.probability.quadrature import IntegratedMoments

_FAR = 1e3


class Empirical(IntegratedMoments):
    """The sorted `samples` joined by straight lines on normal probability paper, with the `i`th
    of `n` at the probability `(i - 1/2) / n`. Observations are on the last axis.

    Beyond the data each tail is normal, with the slope of the outer quarter of the samples: to end
    at the extremes would call everything beyond them impossible. `Truncated` sets a known bound.
    """

    samples: Float[Array, "*variable sample"]

    def __init__(self, samples: ArrayLike) -> None:
        values = finite(samples, "Empirical: samples")
        if not values.ndim or values.shape[-1] < 2:
            raise InputError(f"Empirical: give at least two samples; got shape {values.shape}.")
        name = "Empirical: the range of the samples"
        span = checked(jnp.ptp(values, axis=-1), lambda r: (r > 0) & (r < np.inf), name, "positive")
        self.samples = jnp.where(jnp.isnan(span)[..., None], jnp.nan, jnp.sort(values, axis=-1))

    @property
    def array_shape(self) -> tuple[int, ...]:
        return self.samples.shape[:-1]

    @property
    def last_score(self) -> float:
        """The normal score of the largest sample."""
        return float(-ndtri(0.5 / self.samples.shape[-1]))

    def spread(self, shape: tuple[int, ...]) -> Self:
        return jax.tree.map(lambda data: jnp.broadcast_to(data, (*shape, data.shape[-1])), self)

    @property
    def _knots(self) -> tuple[Array, Array]:
        count = self.samples.shape[-1]
        scores, inner = ndtri((np.arange(count) + 0.5) / count), max(1, count // 4)
        stretch = (_FAR + scores[0]) / (scores[inner] - scores[0])
        first, last = self.samples[..., :1], self.samples[..., -1:]
        bottom = first - stretch * (self.samples[..., inner, None] - first)
        top = last + stretch * (last - self.samples[..., -1 - inner, None])
        values = jnp.concatenate([bottom, self.samples, top], axis=-1)
        return jnp.asarray(np.concatenate([[-_FAR], scores, [_FAR]])), values

    def value_at(self, score: Array) -> Array:
        return _interpolate(score, *self._knots)

    def score_at(self, inside: Array) -> Array:
        return _interpolate(inside, *self._knots[::-1])


_interpolate = jnp.vectorize(jnp.interp, signature="(),(knot),(knot)->()")


def clopper_pearson(failures: float, samples: float) -> tuple[float, float]:
    """The exact 95 % interval of a binomial share."""
    low = betaincinv(failures, samples - failures + 1, 0.025) if failures > 0 else 0.0
    return low, betaincinv(failures + 1, samples - failures, 0.975) if failures < samples else 1.0
