"""The law of von Mises stress at one instant (Chen and Harichandran), without sampling."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.analyses.vibration.stress.axes import Axes, deviator, find_axes, total
from jaxrel.analyses.vibration.stress.intake import (
    as_covariance,
    as_level,
    as_preload,
    as_strength,
    as_target,
)
from jaxrel.analyses.vibration.stress.locations import first_order, over_locations
from jaxrel.analyses.vibration.stress.moments import four_moments
from jaxrel.analyses.vibration.stress.peak import Peak
from jaxrel.analyses.vibration.stress.saddle_point import least_level
from jaxrel.analyses.vibration.stress.tails import tails
from jaxrel.core.arrays import as_floats, common_shape, safe_sqrt
from jaxrel.core.printing import Printed
from jaxrel.core.text import Block, Table
from jaxrel.core.types import ArrayLike
from jaxrel.probability.distribution import Distribution
from jaxrel.probability.parameters import checked

# Locations at a time, for one level each and for an integral over levels.
CHUNK, INTEGRAL_CHUNK = 128, 16
_ROWS_SHOWN = 6


class VonMisesDistribution(Printed, eqx.Module):
    """The von Mises stress of a Gaussian stress tensor, at each of an array of locations.

    Arguments broadcast against `shape`. Everything works under `jit`, `vmap` and `grad`.
    """

    covariance: Float[Array, "*location 6 6"]
    preload: Float[Array, "*location 6"] | None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.covariance.shape[:-2]

    @property
    def rms(self) -> Array:
        """The root mean square, preload included."""
        return _rms(self)

    @property
    def mean(self) -> Array:
        """The mean von Mises stress."""
        return self._moments()[..., 0]

    @property
    def std(self) -> Array:
        """Its standard deviation."""
        return self._moments()[..., 1]

    @property
    def skewness(self) -> Array:
        """Eq. 17; NaN where the stress does not vary."""
        return self._moments()[..., 2]

    @property
    def kurtosis(self) -> Array:
        """Eq. 17, which is 3 for a normal variable; NaN where the stress does not vary."""
        return self._moments()[..., 3]

    def sf(self, level: ArrayLike) -> Array:
        """The probability of a stress above `level`."""
        return over_locations(_sf, CHUNK, self, level=as_level(level, "level"))

    def cdf(self, level: ArrayLike) -> Array:
        """The probability of a stress of at most `level`."""
        return over_locations(_cdf, CHUNK, self, level=as_level(level, "level"))

    def pdf(self, level: ArrayLike) -> Array:
        """The density at `level`."""
        return over_locations(_pdf, CHUNK, self, level=as_level(level, "level"))

    def isf(self, probability: ArrayLike) -> Array:
        """The inverse of `sf`."""
        return self._quantile(-jnp.log1p(-_as_probability(probability)))

    def ppf(self, probability: ArrayLike) -> Array:
        """The inverse of `cdf`."""
        return self._quantile(-jnp.log(_as_probability(probability)))

    def pf(self, strength: object) -> Array:
        """The probability that the stress at one instant is at least `strength`: a number, or a
        distribution that is independent of the stress."""
        strength = as_strength(strength)
        return over_locations(_pf, _chunk_for(strength), self, strength=strength)

    def required_strength(self, pf: ArrayLike, like: object = None) -> Array:
        """The fixed strength that fails at one instant with probability `pf`.

        Given a distribution as `like`, it is the mean of the multiple of it that does: infinite
        if `like` is zero or less with a probability above `pf`.
        """
        target, law = as_target(pf, like)
        return over_locations(_required, _chunk_for(law), self, pf=target, like=law)

    def _on_axes(self) -> Axes:
        """For kernels, at one location."""
        return find_axes(self.covariance, self.preload)

    def _moments(self) -> Array:
        found = over_locations(four_moments, INTEGRAL_CHUNK, self)
        return found if self.preload is None else first_order(found)

    def _quantile(self, hazard: Array) -> Array:
        return over_locations(_level_at, CHUNK, self, probability=hazard)

    def _blocks(self) -> list[Block]:
        first = jax.tree.map(
            lambda a: a.reshape(-1, *a.shape[len(self.shape) :])[:_ROWS_SHOWN], self
        )
        figures = np.column_stack([first.rms, first._moments()])
        rows: list[tuple[str, ...]] = [("location", "rms", "mean", "std", "skewness", "kurtosis")]
        rows += [(str(n), *(f"{x:.6g}" for x in row)) for n, row in enumerate(figures)]
        hidden = int(np.prod(self.shape)) - len(figures)
        return [Table(rows, hidden=hidden, noun="locations")]


def von_mises_distribution(
    covariance: ArrayLike, *, preload: ArrayLike | None = None
) -> VonMisesDistribution:
    """The law of the von Mises stress (Eq. 16) of a Gaussian stress tensor.

    `covariance` is (..., 6, 6), in the order xx, yy, zz, xy, yz, zx, and may be singular.
    `preload` is the tensor's mean, (..., 6): a static stress on which the vibration rides.
    """
    matrices, mean = as_covariance(covariance, "covariance"), as_preload(preload)
    if mean is None:
        return VonMisesDistribution(matrices, None)
    shape = common_shape(covariance=matrices.shape[:-2], preload=mean.shape[:-1])
    return VonMisesDistribution(
        jnp.broadcast_to(matrices, (*shape, 6, 6)), jnp.broadcast_to(mean, (*shape, 6))
    )


def _chunk_for(strength: Array | Distribution | None) -> int:
    return INTEGRAL_CHUNK if isinstance(strength, Distribution) else CHUNK


def _as_probability(value: ArrayLike) -> Array:
    array = as_floats(value, "probability")
    return checked(array, lambda p: (p >= 0) & (p <= 1), "probability", "from 0 to 1")


@jax.jit
def _rms(law: VonMisesDistribution) -> Array:
    halfway = deviator(jnp.moveaxis(law.covariance, (-2, -1), (0, 1)))
    parts = [deviator(row)[j] for j, row in enumerate(halfway)]
    if law.preload is not None:
        parts += [part**2 for part in deviator(jnp.moveaxis(law.preload, -1, 0))]
    return safe_sqrt(total(parts))


def _sf(axes: Axes, level: Array) -> Array:
    log_sf = tails(axes, level / axes.unit).log_sf
    return jnp.where(axes.varies, jnp.exp(log_sf), level < axes.steady)


def _cdf(axes: Axes, level: Array) -> Array:
    log_cdf = tails(axes, level / axes.unit).log_cdf
    return jnp.where(axes.varies, jnp.exp(log_cdf), level >= axes.steady)


def density(axes: Axes, level: Array) -> Array:
    """In units of `axes.unit`. At zero it is the limit from above, which one axis has too."""
    lifted = jnp.where((level >= 0) & (level < 2 * least_level()), 2 * least_level(), level)
    return jnp.where(axes.varies, jnp.exp(tails(axes, lifted).log_pdf), 0.0)


def _pdf(axes: Axes, level: Array) -> Array:
    return density(axes, level / axes.unit) / axes.unit


def _level_at(axes: Axes, hazard: Array) -> Array:
    return Peak(axes).level_at(hazard)


def _pf(axes: Axes, strength: Array | Distribution) -> Array:
    return Peak(axes).pf(strength)


def _required(axes: Axes, pf: Array, like: Distribution | None) -> Array:
    return Peak(axes).required(pf, like)
