"""The saddle point: the `t` at which a weight of `exp(t Q)` makes a rare value of `Q` the mean.

`Q` is the squared von Mises stress, and `K(t)` is its cumulant generating function. A saddle point
only says where to integrate, so it is found roughly and has no derivatives.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.analyses.vibration.stress.axes import AXES, Axes, total
from jaxrel.core.arrays import smallest_float
from jaxrel.core.roots import Point, bisect

# No probability that a float can hold lies further than this many deviations from the preload.
MOST_DEVIATIONS = 40.0


class Saddle(NamedTuple):
    t: Array
    gains: list[Array]  # `1 / (1 - 2 t variance)`, which multiplies an axis's mean and variance

    def mean_square(self, axes: Axes) -> Array:
        """`K'(t)`."""
        terms = [gain * axes.variances[j] for j, gain in enumerate(self.gains)]
        if axes.preloaded:
            terms += [(gain * axes.means[j]) ** 2 for j, gain in enumerate(self.gains)]
        return total(terms)


def least_level() -> float:
    """The lowest level that has a saddle point."""
    return smallest_float() ** 0.39


def find_saddle(axes: Axes, square: Array, upper: Array, pole: bool = False) -> Saddle:
    """The root of `K'(t) = square`, or with `pole` of `K'(t) - 1 / t = square`.

    It is sought among positive `t` where `upper` is true, and among negative `t` elsewhere.
    """

    def too_far(saddle: Saddle) -> Array:
        return (saddle.mean_square(axes) - (1 / saddle.t if pole else 0.0) > square) == upper

    return _bisect(axes, upper, too_far, 1e-3)


def level_near(axes: Axes, score: Array) -> Array:
    """The level whose normal score is within about 1 of `score`, by the saddle-point method."""

    def too_far(saddle: Saddle) -> Array:
        # The gains of equal axes overflow together, long after their growths have settled it.
        twice_exponent = -jnp.log(jnp.minimum(math.prod(saddle.gains), 1 / smallest_float()))
        for j, gain in enumerate(saddle.gains):
            growth = 2 * saddle.t * axes.variances[j] * gain
            twice_exponent += growth * (1 + 2 * saddle.t * gain * axes.means[j] ** 2)
        return twice_exponent > score**2

    return jnp.sqrt(_bisect(axes, score > 0, too_far, 2e-2).mean_square(axes))


def _bisect(axes: Axes, upper: Array, too_far: Callable[[Saddle], Array], step: float) -> Saddle:
    """Bisect the logarithm of a size that runs from 0 to infinity on either side of `t = 0`."""

    def saddle_at(size: Array) -> Saddle:
        # Written so that `1 - 2 t` keeps its digits as `t` nears a half.
        rise = jnp.where(upper, size, 0.0)
        slopes = [jnp.where(upper, 1 - v, v) for v in (axes.variances[j] for j in range(AXES))]
        gains = [(1 + rise) / (1 + size * slope) for slope in slopes]
        return Saddle(jnp.where(upper, size, -size) / (2 + 2 * rise), gains)

    span, unknown = -0.85 * math.log(smallest_float()), jnp.zeros(jnp.shape(upper), bool)
    steps = math.ceil(math.log2(span / step))
    # The root of each bracket's ratio, which is quicker to look up than to work out.
    factors = jnp.asarray([math.exp(span / 2**k) for k in range(steps + 1)])
    small, large = (
        Point(jnp.full(unknown.shape, math.exp(end), float), unknown) for end in (-span, span)
    )
    small, _ = bisect(
        lambda size: too_far(saddle_at(size)),
        lambda far: far,
        small,
        large,
        steps,
        lambda small, _, count: small * factors[count],
    )
    return saddle_at(small.at * factors[steps])
