"""How often the stress leaves the von Mises ellipsoid, by Rice's and Belyaev's formula.

The rate is half the density of von Mises stress at the level, times its mean speed there. The
density is exact. The speed is an average over the ellipsoid, taken where rays from a point inside
it meet it. The rays follow the stress at the saddle point, so they gather where crossings happen,
however rare. Crossings that come in clumps count as fewer chances.
"""

import math
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float
from scipy.special import ndtri

from jaxrel.analyses.vibration.stress.axes import AXES, Axes, Matrix, product, sum_of, total
from jaxrel.analyses.vibration.stress.saddle_point import Saddle, find_saddle
from jaxrel.analyses.vibration.stress.tails import Tails, within_range
from jaxrel.core.arrays import epsilon, safe_divide, safe_sqrt, smallest_float
from jaxrel.core.tangents import larger
from jaxrel.probability.normal_score import cdf

Rays = Float[Array, " ray"]

# Korobov lattices: the number of points, and a multiplier that spreads them well. An even
# number keeps every coordinate from zero, where a ray could miss the ellipsoid.
MANY, FEW = (1024, 109), (64, 7)
# Vanmarcke's fit of the share of clumps to simulations of one oscillator.
_EXPONENT = 1.2
_LEAST_BANDWIDTH = 1e-4


class Motion(NamedTuple):
    """For standard normal `u`, the stress is `means + factor u`, and its rate over `rate_unit`
    is normal with mean `drift u` and covariance `jitter`."""

    factor: Matrix
    drift: Matrix
    jitter: Matrix
    rate_unit: Array


def find_motion(axes: Axes, rate_covariance: Array, cross_covariance: Array | None) -> Motion:
    rates = axes.turned((rate_covariance + rate_covariance.T) / 2)
    rate_unit = jnp.sqrt(jnp.maximum(stop_gradient(jnp.trace(rates)), 0.0))
    scale = jnp.where(rate_unit > 0, rate_unit, 1.0)
    still = axes.variances == 0
    covariance = jnp.diag(axes.variances) + axes.covariance_change
    whole = jnp.linalg.cholesky(jnp.where(still & still[:, None], np.eye(AXES), covariance))
    drift = jnp.zeros((AXES, AXES))
    if cross_covariance is not None:
        cross = axes.turned((cross_covariance - cross_covariance.T) / 2) / scale
        drift = jnp.where(still, 0.0, solve_triangular(whole, cross, lower=True).T)
    jitter = rates / scale**2 - product(drift, drift.T)
    return Motion(jnp.where(still, 0.0, whole), drift, jitter, rate_unit)


def mean_speed(axes: Axes, motion: Motion, level: Array, draws: Float[Array, "5 ray"]) -> Array:
    """`E[|d/dt von Mises stress|]` at a level, in units of `axes.unit` a second."""
    level = within_range(axes, level)[2]
    meet = _meet_surface if axes.preloaded else _meet_centred_surface
    mean, variance, weights = meet(axes, motion, level, draws)
    deviation = jnp.sqrt(jnp.maximum(variance, epsilon() ** 2))
    ratio = mean / deviation * math.sqrt(0.5)
    # Unlike `erf`, `erfc` runs on whole vectors.
    speeds = deviation * math.sqrt(2 / math.pi) * jnp.exp(-(ratio**2)) + mean * (
        1 - jax.lax.erfc(ratio)
    )
    # The choice changes nothing, but keeps the products above out of a CPU's slow summing kernel.
    return (
        motion.rate_unit * sum_of(jnp.where(weights > 0, weights * speeds, 0.0)) / sum_of(weights)
    )


@cache
def lattices(count: int, multiplier: int, copies: int = 1) -> np.ndarray:
    """Shifted copies of evenly spread standard normal points, (copies, 5, count)."""
    steps = np.array([pow(multiplier, j, count) for j in range(AXES)])[:, None]
    shifts = np.round(count * np.outer(1 + np.arange(copies), np.sqrt([2, 3, 5, 7, 11])))
    cells = (steps * np.arange(count) + shifts[..., None]) % count
    return ndtri((cells + 0.5) / count)


def _saddle_of_rays(axes: Axes, square: Array) -> Saddle:
    return find_saddle(axes, square, square > jnp.sum(axes.variances + axes.means**2))


def _meet_centred_surface(
    axes: Axes, motion: Motion, level: Array, draws: Array
) -> tuple[Rays, Rays, Rays]:
    """As `_meet_surface`, with no preload: the rays start at the origin, and are only stretched."""
    square, factor = stop_gradient(level) ** 2, motion.factor
    t, gains = _saddle_of_rays(axes, square)
    # Over the level, so that the stress along each ray is of about unit length.
    rays = [jnp.sqrt(gain / square) * draws[j] for j, gain in enumerate(gains)]
    shrink = 1 / _form(product(factor.T, factor), rays)
    mean = _form(product(factor.T, motion.drift), rays) * shrink * level
    variance = _form(product(factor.T, product(motion.jitter, factor)), rays) * shrink
    exponent = t * square - _dot(rays, rays) * (level**2 / 2) * shrink
    lengths = _dot(list(draws), list(draws)) * shrink
    weights = lengths**2 * jnp.sqrt(lengths) * jnp.exp(jnp.clip(exponent, -60.0, 30.0))
    return mean, variance, weights + smallest_float() ** 0.4


def _meet_surface(
    axes: Axes, motion: Motion, level: Array, draws: Array
) -> tuple[Rays, Rays, Rays]:
    """The mean and variance of the outward speed where each ray has the level, and its weight."""
    square, factor = stop_gradient(level) ** 2, motion.factor
    t, gains = _saddle_of_rays(axes, square)
    points, rays, headings = [], [], []
    for j, gain in enumerate(gains):
        pull, spread = jnp.sqrt(axes.variances[j]) * axes.means[j] * gain, jnp.sqrt(gain)
        points.append(2 * t * pull + spread * draws[j])
        # The rays start inside, from `1 - variance / largest variance` of the saddle point's mean.
        headings.append(draws[j] + pull * spread / gains[0])
        rays.append(spread * headings[j])
    starts = [axes.moving_means[j] + x for j, x in enumerate(_times(factor, points, lower=True))]
    steps = _times(factor, rays, lower=True)
    a, b, c = _dot(steps, steps), _dot(starts, steps), _dot(starts, starts) - level**2
    scale = 1 / stop_gradient(a + jnp.abs(b))
    a, b, c = a * scale, b * scale, c * scale
    root = jnp.sqrt(jnp.maximum(b**2 - a * c, epsilon() ** 2))
    further = jnp.where(b > 0, -c, root - b) / jnp.where(b > 0, root + b, a)
    u = [point + further * ray for point, ray in zip(points, rays, strict=True)]
    pulled = total([gain * axes.means[j] ** 2 for j, gain in enumerate(gains)])
    length = jnp.sqrt(_dot(headings, headings))
    exponent = t * (square - pulled) - _dot(u, u) / 2
    along = _dot(list(draws), headings) / length
    exponent += (_dot(list(draws), list(draws)) - along**2) / 2
    weights = (length * (1 + further)) ** 4 / _ray_mass(length - along)
    weights *= jnp.exp(jnp.clip(exponent, -60.0, 30.0)) * (length * scale * square / root)
    normal = [(start + further * step) / level for start, step in zip(starts, steps, strict=True)]
    mean, variance = _dot(normal, _times(motion.drift, u)), _form(motion.jitter, normal)
    return mean, variance, weights + smallest_float() ** 0.4


def _ray_mass(middle: Rays) -> Rays:
    """The integral of `r^4 exp(-(r - middle)^2 / 2)` over positive `r`: how likely a ray is."""
    square = middle**2
    body = math.sqrt(2 * math.pi) * cdf(middle) * (square * (square + 6) + 3)
    return body + middle * (square + 5) * jnp.exp(-square / 2)


def _dot(left: list[Rays], right: list[Rays]) -> Rays:
    return total([x * y for x, y in zip(left, right, strict=True)])


def _form(matrix: Matrix, vector: list[Rays]) -> Rays:
    """`vector' matrix vector`, by the lower triangle of the symmetric part."""
    folded = matrix + matrix.T * (1 - np.eye(AXES))
    return _dot(vector, _times(folded, vector, lower=True))


def _times(matrix: Matrix, vector: list[Rays], lower: bool = False) -> list[Rays]:
    return [
        total([matrix[i, j] * vector[j] for j in range(i + 1 if lower else AXES)])
        for i in range(AXES)
    ]


def bandwidth_of(moments: Float[Array, "*location 4"]) -> Float[Array, "*location"]:
    """`sqrt(1 - m1^2 / (m0 m2))`: 0 for a tone, and about `sqrt(4 zeta / pi)` for a mode."""
    m0, m1, m2 = (moments[..., order] for order in range(3))
    square = 1 - safe_divide(m1, m0) * safe_divide(m1, m2)
    return jnp.sqrt(jnp.clip(square, _LEAST_BANDWIDTH**2, 1.0))


def clumps(axes: Axes, level: Array, found: Tails, crossings: Array, bandwidth: Array) -> Array:
    """How many of the `crossings` of a level, in units of `axes.unit`, are the first of a clump:
    Vanmarcke's correction."""
    covariance = jnp.diag(axes.variances) + axes.covariance_change
    means, largest = axes.moving_means, covariance[0, 0]
    # The first is exact for a stress along one axis. The second, a little below the normal score of
    # half the tail, takes over where a preload lies across that axis.
    rarity = -2 * jnp.clip(found.log_sf, -1e3, 0.0)
    height = larger(
        (level - safe_sqrt(jnp.sum(means**2))) / jnp.sqrt(largest),
        safe_sqrt(rarity - jnp.log1p(rarity * math.pi / 2)),
    )
    # A preload along the motion leaves one peak a cycle, not two.
    along = safe_sqrt(jnp.sum(covariance * means * means[:, np.newaxis])) / largest
    # The envelope is so many times as likely as the stress to be over the level.
    envelope = math.sqrt(math.pi / 2) * height * (1 + jnp.tanh(along * height))
    starts = envelope * bandwidth**_EXPONENT
    # Vanmarcke has the first term alone, which reads up to 30 % low where clumps are short.
    share = -jnp.expm1(-starts - starts**3 / 2)
    # A clump that is under way at the start has no first crossing, and counts too.
    under_way = -found.log_cdf * envelope
    fewer = jnp.where(under_way < crossings, under_way, crossings)
    return share * crossings + (1 - share) * fewer
