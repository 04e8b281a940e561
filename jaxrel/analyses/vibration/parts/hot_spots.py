"""The hot spots that stand for a part: its likeliest locations, without those that fail together.

A fine mesh has thousands of locations near the level, and most pass it only when a neighbour does.
Each pick is the location that adds most to those before it. The choice rests on the stresses alone,
never on a name or a row.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float, Int

from jaxrel.core.arrays import HIGHEST, AnyArray, safe_divide, safe_sqrt
from jaxrel.probability.normal_score import cdf, log_cdf

MOST_HOT_SPOTS = 32
# In standard deviations. It only steers the choice.
_TYPICAL_PEAK = 4.5
# A location that seems to add nothing may add a little by the axes that its score leaves out.
_LEAST_SHARE = 1e-3
# The last picks show how much of what is left over is counted more than once.
_PROBES = 8
# No symmetry of a structure is orthogonal to this direction.
OBLIQUE = np.sqrt([2.0, 3, 5, 7, 11]) * [1, -1, 1, 1, -1]

Values = Float[Array, " location"]


class Candidates(NamedTuple):
    """A location's score is its stress along the direction in which it is likeliest to fail."""

    live: Bool[Array, " location"]
    log_hazard: Values
    scores: Float[Array, "location column"]  # as sums of the coordinates, with unit variance
    strength_scatter: Values  # in standard deviations of the stress
    tie_break: Values
    part: Int[AnyArray, " location"]


class Choice(NamedTuple):
    rows: Int[Array, "group spot"]
    shares: Float[Array, "group spot"]  # of its hazard that a spot adds; 0 where there is no spot
    left_out: Float[Array, " group"]  # what the other locations add, over what the spots do
    added: Values  # each location's share


def peak_direction(covariance: Float[Array, "axis axis"], mean: Float[Array, " axis"]) -> Array:
    """The unit direction of the stress at a typical peak, by Hasofer and Lind's iteration."""

    def improve(_: int, direction: Array) -> Array:
        step = swing_along(covariance, direction)
        peak = mean + _TYPICAL_PEAK * jnp.where(jnp.sum(mean * step) < 0, -step, step)
        return safe_divide(peak, safe_sqrt(jnp.sum(peak**2)))

    return jax.lax.fori_loop(0, 6, improve, jnp.asarray(OBLIQUE[: len(mean)], mean.dtype))


def swing_along(covariance: Float[Array, "axis axis"], direction: Float[Array, " axis"]) -> Array:
    """The mean change in the stress when its score along `direction` rises by 1."""
    step = jnp.sum(covariance * direction, axis=1)
    return safe_divide(step, safe_sqrt(jnp.sum(step * direction)))


def choose(
    candidates: Candidates,
    covariance: Float[Array, "column column"],
    two_sided: bool,
    groups: Int[Array, " location"],
    count: int,
) -> Choice:
    """For `count` groups at once. With no preload a stress is `two_sided`: either sign fails."""
    live, log_hazard, scores = candidates[:3]
    rows = jnp.arange(len(live))
    top = jax.ops.segment_max(stop_gradient(jnp.where(live, log_hazard, -jnp.inf)), groups, count)
    hazard = jnp.where(live, jnp.exp(jnp.where(live, log_hazard - top[groups], 0.0)), 0.0)

    def merit(waiting: Array, added: Array) -> Array:
        value = log_hazard + jnp.log(jnp.maximum(added, _LEAST_SHARE)) + candidates.tie_break
        return stop_gradient(jnp.where(waiting, value, -jnp.inf))

    def still_to_add(waiting: Array, added: Array) -> Array:
        return jax.ops.segment_sum(jnp.where(waiting, hazard * added, 0.0), groups, count)

    @jax.checkpoint
    def pick(state: tuple, _: None) -> tuple[tuple, tuple]:
        waiting, added, merits = state
        best = waiting & (merits == jax.ops.segment_max(merits, groups, count)[groups])
        first = jax.ops.segment_min(jnp.where(best, rows, len(rows)), groups, count)
        found, row = first < len(rows), jnp.minimum(first, len(rows) - 1)
        pulled = jnp.matmul(scores[row], covariance, precision=HIGHEST)
        correlation = jnp.sum(scores * pulled[groups], axis=1)
        beyond = _share_beyond(
            candidates, row[groups], jnp.abs(correlation) if two_sided else correlation
        )
        share = jnp.where(found, jnp.maximum(added[row], _LEAST_SHARE), 0.0)
        gain, before = jnp.where(found, (hazard * added)[row], 0.0), still_to_add(waiting, added)
        waiting &= rows != first[groups]
        added = jnp.where(waiting, jnp.minimum(added, beyond), added)
        return (waiting, added, merit(waiting, added)), (row, share, gain, before)

    whole = jnp.ones_like(hazard)
    (waiting, added, _), (picked, shares, gains, before) = jax.lax.scan(
        pick, (live, whole, merit(live, whole)), length=min(MOST_HOT_SPOTS, len(rows))
    )
    rest = still_to_add(waiting, added)
    # The floor keeps round-off out of the quotient where the probes found nothing more.
    distinct = gains[-_PROBES:].sum(axis=0) / (before[-_PROBES:][0] - rest + 1e-4)
    return Choice(picked.T, shares.T, safe_divide(rest * distinct, gains.sum(axis=0)), added)


def _share_beyond(
    candidates: Candidates, other: Int[Array, " location"], correlation: Array
) -> Array:
    """Of a location's failures, those in which the `other` holds, by Huesler and Reiss's law."""
    log_hazard, scatter, part = candidates.log_hazard, candidates.strength_scatter, candidates.part
    strengths = jnp.where(part == part[other], 0.0, scatter**2 + scatter[other] ** 2)
    square = _TYPICAL_PEAK**2 - 2 * jnp.minimum(log_hazard, 0.0)
    distance = jnp.sqrt(square * (jnp.maximum(2 - 2 * correlation, 1e-5) + strengths))
    lead = log_hazard[other] - log_hazard
    both = jnp.exp(lead + log_cdf(-distance / 2 - lead / distance))
    return jnp.maximum(cdf(distance / 2 - lead / distance) - both, 0.0)
