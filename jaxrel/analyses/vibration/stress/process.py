"""Von Mises stress in time: its crossing rate, and the failure probability over a duration."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrel.analyses.vibration.stress.crossing import MANY, find_motion, lattices, mean_speed
from jaxrel.analyses.vibration.stress.distribution import (
    VonMisesDistribution,
    density,
    von_mises_distribution,
)
from jaxrel.analyses.vibration.stress.intake import (
    as_covariance,
    as_level,
    as_matrices,
    as_strength,
    as_target,
    place,
    unless_unsound,
)
from jaxrel.analyses.vibration.stress.locations import MATRIX_CHUNK, over_locations, shape_of
from jaxrel.analyses.vibration.stress.peak import Peak
from jaxrel.core.arrays import as_floats, common_shape
from jaxrel.core.printing import Printed
from jaxrel.core.runtime.chunks import map_chunks
from jaxrel.core.text import Block
from jaxrel.core.types import ArrayLike
from jaxrel.probability.distribution import Distribution
from jaxrel.probability.parameters import checked

_CHUNK = 16


class VonMisesProcess(Printed, eqx.Module):
    """The von Mises stress of a stationary Gaussian stress tensor, at an array of locations.

    `instant` is its law at one instant. Arguments broadcast against `shape`, and everything works
    under `jit`, `vmap` and `grad`.
    """

    instant: VonMisesDistribution
    rate_covariance: Float[Array, "*location 6 6"]
    cross_covariance: Float[Array, "*location 6 6"] | None
    bandwidth: Float[Array, "*location"] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.instant.shape

    def crossing_rate(self, level: ArrayLike) -> Array:
        """The mean number of times a second that the stress rises through `level`."""
        return over_locations(_rate, _CHUNK, self, level=as_level(level, "level"))

    def pf(self, strength: object, duration: ArrayLike) -> Array:
        """The probability that the stress reaches `strength` within `duration` seconds.

        It is `1 - (1 - p) exp(-rate duration / (1 - p))`, with `p` the probability of starting
        above the strength. A random strength is drawn once, and then holds for the duration.
        With a `bandwidth`, a clump of crossings counts once. With none they are taken as
        independent; those of a narrow band are not, so it errs high.
        """
        strength, time = as_strength(strength), _as_duration(duration)
        return over_locations(_pf, _CHUNK, self, strength=strength, duration=time)

    def required_strength(self, pf: ArrayLike, duration: ArrayLike, like: object = None) -> Array:
        """The fixed strength that fails within `duration` with probability `pf`, or the mean of
        the multiple of the distribution `like` that does."""
        (target, law), time = as_target(pf, like), _as_duration(duration)
        return over_locations(_required, _CHUNK, self, pf=target, duration=time, like=law)

    def _on_axes(self) -> Peak:
        """For kernels, at one location."""
        axes = self.instant._on_axes()
        motion = find_motion(axes, self.rate_covariance, self.cross_covariance)
        return Peak(axes, motion, bandwidth=self.bandwidth)

    def _blocks(self) -> list[Block]:
        return self.instant._blocks()


def von_mises_process(
    covariance: ArrayLike,
    rate_covariance: ArrayLike,
    cross_covariance: ArrayLike | None = None,
    *,
    preload: ArrayLike | None = None,
    bandwidth: ArrayLike | None = None,
) -> VonMisesProcess:
    """The von Mises stress of a stationary Gaussian stress `s`, whose rate a second is `r`.

    The matrices are (..., 6, 6): `E[s s']`, `E[r r']` and `E[s r']`, each about the mean. The last
    is antisymmetric, and is zero, as by default, when all components move in phase. `bandwidth`
    is `sqrt(1 - m1^2 / (m0 m2))` of the spectral moments, and turns on Vanmarcke's correction.
    """
    instant = von_mises_distribution(covariance, preload=preload)
    given = {"rate_covariance": as_covariance(rate_covariance, "rate_covariance")}
    if cross_covariance is not None:
        given["cross_covariance"] = as_matrices(cross_covariance, "cross_covariance")
    shapes = {name: array.shape[:-2] for name, array in given.items()}
    width = None if bandwidth is None else _as_bandwidth(bandwidth)
    shape = common_shape(covariance=instant.shape, **shapes, bandwidth=shape_of(width))

    def spread(array: Array, leading: int) -> Array:
        with jax.ensure_compile_time_eval():
            return jnp.broadcast_to(array, shape + array.shape[leading:])

    rates, *crosses = (spread(array, array.ndim - 2) for array in given.values())
    instant = jax.tree.map(partial(spread, leading=len(instant.shape)), instant)
    width = None if width is None else spread(width, width.ndim)
    if not crosses:
        return VonMisesProcess(instant, rates, None, width)
    tested = instant.covariance, rates, crosses[0]
    return VonMisesProcess(instant, rates, unless_unsound(crosses[0], _fit, tested, _misfit), width)


@jax.jit
def _fit(*matrices: Array) -> Array:
    rows = tuple(array.reshape(-1, 6, 6) for array in matrices)
    return map_chunks(_fits, rows, MATRIX_CHUNK).reshape(matrices[0].shape[:-2])


def _fits(matrices: tuple[Array, ...]) -> Array:
    """Whether the cross-covariance is antisymmetric, and stress and rate have a joint law."""
    stress, rates, cross = matrices
    sizes = [jnp.sqrt(jnp.trace(matrix)) for matrix in (stress, rates)]
    a, b = (jnp.where(size > 0, size, 1.0) for size in sizes)
    scaled = cross / a / b
    joint = jnp.block([[stress / a**2, scaled], [scaled.T, rates / b**2]])
    # The slack is wide, since the three often come from separate integrals over frequency.
    root = jnp.linalg.cholesky(joint + 1e-4 * jnp.eye(12))
    return (jnp.abs(scaled + scaled.T).max() <= 1e-4) & ~jnp.isnan(root[-1, -1])


def _misfit(index: tuple) -> str:
    return (
        f"{place('cross_covariance', index)} cannot belong to a stationary stress with these "
        "covariances: it must be finite and antisymmetric, and with them make a positive "
        "semidefinite 12 by 12 matrix. Check that all three use one unit of time, and rad/s."
    )


def _as_duration(value: ArrayLike) -> Array:
    array = as_floats(value, "duration")
    return checked(array, lambda t: (t > 0) & (t < jnp.inf), "duration", "positive and finite")


def _as_bandwidth(value: ArrayLike) -> Array:
    array = as_floats(value, "bandwidth")
    return checked(array, lambda q: (q > 0) & (q <= 1), "bandwidth", "above 0 and at most 1")


def _rate(peak: Peak, level: Array) -> Array:
    axes, motion = peak.axes, peak.motion
    assert motion is not None
    speed = mean_speed(axes, motion, level / axes.unit, jnp.asarray(lattices(*MANY)[0]))
    return density(axes, level / axes.unit) * speed / 2


def _pf(peak: Peak, strength: Array | Distribution, duration: Array) -> Array:
    return peak._replace(duration=duration).pf(strength)


def _required(peak: Peak, pf: Array, duration: Array, like: Distribution | None) -> Array:
    return peak._replace(duration=duration).required(pf, like)
