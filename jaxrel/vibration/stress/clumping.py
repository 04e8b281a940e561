"""Vanmarcke's correction, for crossings that come in clumps and so count as fewer chances."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import safe_divide, safe_sqrt
from jaxrel.core.tangents import larger
from jaxrel.vibration.stress.axes import Axes
from jaxrel.vibration.stress.tails import Tails

# Vanmarcke's fit to simulations of one oscillator.
_EXPONENT = 1.2
_LEAST_BANDWIDTH = 1e-4


def bandwidth_of(moments: Float[Array, "*location 4"]) -> Float[Array, "*location"]:
    """`sqrt(1 - m1^2 / (m0 m2))`: 0 for a tone, and about `sqrt(4 zeta / pi)` for a mode."""
    m0, m1, m2 = (moments[..., order] for order in range(3))
    square = 1 - safe_divide(m1, m0) * safe_divide(m1, m2)
    return jnp.sqrt(jnp.clip(square, _LEAST_BANDWIDTH**2, 1.0))


def clumps(axes: Axes, level: Array, found: Tails, crossings: Array, bandwidth: Array) -> Array:
    """How many of the `crossings` of a level, in units of `axes.unit`, are the first of a clump."""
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
