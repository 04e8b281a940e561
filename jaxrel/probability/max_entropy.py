"""The symmetric law of greatest entropy for a given variance and kurtosis."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.core.arrays import epsilon
from jaxrel.core.errors import InputError
from jaxrel.core.roots import find_root
from jaxrel.core.types import Amount, ArrayLike
from jaxrel.probability.distribution import Distribution, Tails, symmetric_tails
from jaxrel.probability.normal_score import log_cdf, score_of_tails
from jaxrel.probability.parameters import Parameters, checked
from jaxrel.probability.quartic_well import (
    HIGHEST_BARRIER,
    LEAST_KURTOSIS,
    Well,
    forms_by_kurtosis,
)


class MaxEntropy(Distribution):
    """With a density in proportion to `exp(-quadratic z^2 - quartic z^4)`, where
    `z = (x - location) / scale`. It is the law of a Duffing oscillator under white noise.

    Give `quadratic` and `quartic`, with a `location` and a `scale` that are 0 and 1 by default.
    Or give `mean` with `std` or `cov`, and a `kurtosis` from 1.03 to 3, which is normal.
    """

    quadratic: Array
    quartic: Array
    location: Array
    scale: Array

    def __init__(
        self,
        *,
        mean: ArrayLike | None = None,
        std: ArrayLike | None = None,
        cov: Amount | None = None,
        kurtosis: ArrayLike | None = None,
        quadratic: ArrayLike | None = None,
        quartic: ArrayLike | None = None,
        location: ArrayLike | None = None,
        scale: ArrayLike | None = None,
    ) -> None:
        native = {"quadratic": quadratic, "quartic": quartic, "location": location, "scale": scale}
        given = Parameters(self, mean=mean, std=std, cov=cov, kurtosis=kurtosis, **native)
        if kurtosis is None and quadratic is None and quartic is None:
            raise InputError("MaxEntropy: give kurtosis, or else quadratic and quartic.")
        if given.are_native("quadratic", "quartic", always=["kurtosis", "location", "scale"]):
            given.refuse("kurtosis", "quadratic and quartic fix it")
            self.quadratic, self.quartic = _usable(given)
            self.location = given.finite("location", 0)
            self.scale = given.above(given.finite("scale", 1), 0, "scale")
            return
        for name in ("location", "scale"):
            given.refuse(name, "the moments fix it")
        name, rule = "MaxEntropy: kurtosis", f"from {LEAST_KURTOSIS} to 3"
        wanted = given.finite("kurtosis")
        wanted = checked(wanted, lambda k: (k >= LEAST_KURTOSIS) & (k <= 3), name, rule)
        self.location, scatter = given.moments()
        (self.quadratic, self.quartic), unit_std = _with_kurtosis(wanted)
        self.scale = scatter / unit_std

    @property
    def _well(self) -> Well:
        return Well(self.quadratic, self.quartic)

    @property
    def mean(self) -> Array:
        return self.location

    @property
    def std(self) -> Array:
        return self.scale * _moments(self._well)[0]

    @property
    def kurtosis(self) -> Array:
        return _moments(self._well)[1]

    def value_at(self, score: Array) -> Array:
        side = jnp.where(score < 0, -1.0, 1.0)
        return self.location + self.scale * side * _distance(self._well, side * score)

    def score_at(self, inside: Array) -> Array:
        z = (inside - self.location) / self.scale
        side = jnp.where(z < 0, -1.0, 1.0)
        return side * score_of_tails(jnp.zeros_like(z), jnp.asarray(self._well.log_tail(side * z)))

    def host_tails(self, value: np.ndarray) -> Tails:
        z, well = (value - self.location) / self.scale, self._well
        return symmetric_tails(z, np.exp(well.log_tail(np.minimum(np.abs(z), well.reach(1e3)))))

    def host_pdf(self, value: np.ndarray) -> np.ndarray:
        z, well = (value - self.location) / self.scale, self._well
        return np.exp(-well.potential(z) - well.log_total) / self.scale


_moments = jax.jit(Well.moments)


def _usable(given: Parameters) -> tuple[Array, Array]:
    a, b = given.finite("quadratic"), given.finite("quartic")
    b = checked(b, lambda x: x >= 0, "MaxEntropy: quartic", "at least 0")
    larger = checked(jnp.maximum(a, b), lambda x: x > 0, "MaxEntropy: one coefficient", "positive")
    name = "MaxEntropy: the barrier between the two wells, quadratic^2 / (4 quartic),"
    rule = f"at most {HIGHEST_BARRIER:g}"
    barrier = checked(jnp.asarray(Well(a, b).barrier), lambda x: x <= HIGHEST_BARRIER, name, rule)
    return jnp.where(jnp.isnan(larger + barrier), jnp.nan, a), b


@jax.jit
def _with_kurtosis(kurtosis: Array) -> tuple[Well, Array]:
    def miss(form: Array) -> Array:
        return kurtosis - Well.of_form(form).moments()[1]

    guess = jnp.interp(kurtosis, *map(jnp.asarray, forms_by_kurtosis()))
    well = Well.of_form(find_root(miss, 0.0, np.inf, guess=guess, residual=epsilon() ** 0.6))
    return well, jnp.asarray(well.moments()[0])


def _distance(well: Well, score: Array) -> Array:
    """The `z >= 0` with this score."""
    top, target = jax.lax.stop_gradient(well.reach(score**2 / 2 + score + 2)), log_cdf(-score)
    # Between two wells the law is so flat that round-off would move the median.
    most = jnp.where(score == 0, 0.0, jnp.ones_like(top))
    log_total, residual = well.log_total, epsilon() ** 0.75 * (1 - target)

    def miss(share: Array) -> Array:
        return target + jnp.asarray(log_total - well.log_beyond(share * top))

    return top * find_root(miss, 0.0, most, guess=0.7 * most, residual=residual)
