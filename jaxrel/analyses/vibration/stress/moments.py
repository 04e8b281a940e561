"""The mean, standard deviation, skewness and kurtosis of one location's von Mises stress."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.analyses.vibration.stress.axes import AXES, Axes, pivots
from jaxrel.analyses.vibration.stress.saddle_point import level_near
from jaxrel.analyses.vibration.stress.tails import tails
from jaxrel.core.arrays import safe_sqrt
from jaxrel.core.tangents import value_and_slope

# The trapezoidal rule in `x`, with `s = exp(x - exp(-x) - 4)`, for `ds / sqrt(pi s)`.
_GRID = 0.4 * np.arange(-10, 74)
_RATES = np.exp(_GRID - np.exp(-_GRID) - 4)
_WEIGHTS = 0.4 * np.sqrt(_RATES / np.pi) * (1 + np.exp(-_GRID))

_EDGES = np.array([-7.5, -6, -4.5, -3.5, -2.5, -1.6, -0.8, 0, 1, 2, 3.5, 5, 7, 9])
_ORDER = 7


def four_moments(axes: Axes) -> Float[Array, " 4"]:
    """The last two are NaN for a stress that does not vary."""
    origin, (m1, m2, m3, m4) = _from_tails(axes) if axes.preloaded else _from_transform(axes)
    variance = m2 - m1**2
    third = m3 - 3 * m1 * m2 + 2 * m1**3
    fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    scattered = axes.varies & (variance > 0)
    divisor = jnp.where(scattered, variance, 1.0)
    return jnp.stack(
        [
            jnp.where(axes.varies, axes.unit * (origin + m1), axes.steady),
            jnp.where(axes.varies, axes.unit * safe_sqrt(variance), 0.0),
            jnp.where(scattered, third / divisor**1.5, jnp.nan),
            jnp.where(scattered, fourth / divisor / divisor, jnp.nan),
        ]
    )


def _from_transform(axes: Axes) -> tuple[Array, list[Array]]:
    """Moments about zero. The odd ones follow from `1 / sqrt(Q)`, which is the integral of
    `exp(-s Q) / sqrt(pi s)`."""
    covariance = jnp.diag(axes.variances) + axes.covariance_change

    def transform(s: Array) -> Array:
        matrix = jnp.eye(AXES)[..., None] + 2 * s * covariance[..., None]
        return reduce(jnp.multiply, map(jax.lax.rsqrt, pivots(matrix)))

    first, second = value_and_slope(lambda s: value_and_slope(transform, s)[1], jnp.asarray(_RATES))
    square = jnp.trace(covariance)
    fourth = square**2 + 2 * jnp.sum(covariance**2)
    return jnp.zeros(()), [-jnp.sum(_WEIGHTS * first), square, jnp.sum(_WEIGHTS * second), fourth]


def _from_tails(axes: Axes) -> tuple[Array, list[Array]]:
    """Moments about the root mean square, since under a large preload those about zero cancel."""
    still = jax.lax.stop_gradient(axes)
    # Just above the floor a tail may vary as a square root, which this variable smooths out.
    edges = safe_sqrt(level_near(still, jnp.asarray(_EDGES)) - still.floor)
    nodes, weights = np.polynomial.legendre.leggauss(_ORDER)
    half = jnp.diff(edges)[:, None] / 2
    roots, middle = edges[:-1, None] + half * (1 + nodes), edges[np.argmax(_EDGES == 0)]
    found = jax.vmap(jax.vmap(lambda level: tails(axes, level)))(still.floor + roots**2)
    beyond = jnp.where(_EDGES[:-1, None] < 0, -jnp.exp(found.log_cdf), jnp.exp(found.log_sf))
    terms, offsets = 2 * roots * half * weights * beyond, (roots - middle) * (roots + middle)
    return still.floor + middle**2, [k * jnp.sum(terms * offsets ** (k - 1)) for k in (1, 2, 3, 4)]
