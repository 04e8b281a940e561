"""The mean, over a random strength, of a failure probability that falls as the strength rises.

In the plane of the strength's normal score `u` and the load's `s`, the levels trace a rising curve,
and its part near the origin holds the probability. Panels in `u` are equal in `u + s`, so that each
is short in both, whichever of the two scatters is the wider.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from jaxrel.core.arrays import epsilon, safe_divide, smallest_float
from jaxrel.probability.distribution import Distribution, score_of
from jaxrel.probability.normal_score import cdf, log_pdf

LOAD_SCORES = np.concatenate([np.arange(-7.0, 9), np.arange(10.0, 39, 2)])
# The panels span the part of the curve whose density is within `exp(-_DEPTH)` of its greatest.
_DEPTH = 13.0


def average_over(
    strength: Distribution,
    pf_at: Callable[[Array], Array],
    levels: Float[Array, " score"],
    middle: Array,
    panels: int,
    order: int,
) -> Array:
    """`E[pf_at(strength)]`. `levels` are roughly the load's quantiles at `LOAD_SCORES`, and a load
    with no scatter to speak of is taken to be `middle`."""
    edges = _edges(*stop_gradient((strength, levels)), panels)
    pf = _integrate(lambda scores: pf_at(strength.value_at(scores)), edges, order)
    sharp = edges[-1] - edges[0] < 1000 * epsilon()
    return jnp.where(sharp, cdf(score_of(strength, middle)), pf)


def _edges(strength: Distribution, levels: Array, panels: int) -> Array:
    lowest = -math.sqrt(-2 * math.log(smallest_float()))
    grid = -LOAD_SCORES[::-1].clip(max=-lowest)
    # One score out of order would misplace every panel, so the curve is made to rise.
    rising = jax.lax.cummin(score_of(strength, levels), reverse=True)
    u = jnp.concatenate([jnp.clip(rising, lowest, grid[-1]), grid])
    values = strength.value_at(jnp.asarray(grid))
    s = jnp.concatenate([LOAD_SCORES, _interpolate(values, levels, jnp.asarray(LOAD_SCORES))])
    along, distance = u + s, u**2 + s**2
    near = distance <= distance.min() + 2 * _DEPTH
    first, last = jnp.where(near, along, jnp.inf).min(), jnp.where(near, along, -jnp.inf).max()
    start = jnp.where(along < first - 0.1, along, along.min()).max()
    end = jnp.where(along > last + 0.1, along, along.max()).min()
    return jax.lax.cummax(_interpolate(jnp.linspace(start, end, panels + 1), along, u))


def _interpolate(at: Array, x: Array, y: Array) -> Array:
    """Linearly, on the points of a rising curve in any order, and level beyond its ends."""
    below = x <= at[:, None]
    x0, y0 = (jnp.where(below, v, v.min()).max(axis=1) for v in (x, y))
    x1, y1 = (jnp.where(below, v.max(), v).min(axis=1) for v in (x, y))
    return y0 + (y1 - y0) * jnp.where(x1 > x0, (at - x0) / (x1 - x0), 0.0)


def _integrate(pf_at: Callable[[Array], Array], edges: Array, order: int) -> Array:
    """Over the normal law: by Gauss's rule on each panel, and at the median of either tail."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    low, high = edges[:-1, None], edges[1:, None]
    scores = (low + high) / 2 + (high - low) / 2 * nodes
    shares = (high - low) / 2 * weights * jnp.exp(log_pdf(scores))
    outward = np.array([-1.0, 1.0])
    outer = cdf(-outward * edges[:: len(edges) - 1])
    medians = -outward * ndtri(jnp.maximum(outer / 2, smallest_float()))
    values = pf_at(jnp.append(scores, medians))
    inner = values[:-2].reshape(scores.shape)
    # On a level panel the density alone is the integrand, however steep, and its integral is known.
    level = stop_gradient(safe_divide(inner.min(axis=1), inner.max(axis=1)))
    masses = jnp.where(low + high < 0, cdf(high) - cdf(low), cdf(-low) - cdf(-high))[:, 0]
    mended = level * (masses - shares.sum(axis=1)) * inner[:, -1]
    total = jnp.sum(shares * inner) + mended.sum() + jnp.sum(outer * values[-2:])
    return jnp.minimum(total, 1.0)
