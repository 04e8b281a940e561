"""The Gaussian stress, weighted by `exp(t Q)` so that a rare value of `Q` becomes its mean.

`Q` is the squared von Mises stress, and `K(t)` is its cumulant generating function. A tilt only
says where to integrate, so it is found roughly and has no derivatives.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.core.arrays import smallest_float
from jaxrel.core.roots import Point, bisect
from jaxrel.vibration.stress.axes import AXES, Axes

# No probability that a float can hold lies further than this many deviations from the preload.
REACH = 40.0


class Tilt(NamedTuple):
    t: Array
    gains: list[Array]  # `1 / (1 - 2 t variance)`, which multiplies an axis's mean and variance

    def mean_square(self, axes: Axes) -> Array:
        """`K'(t)`."""
        terms = [gain * axes.variances[j] for j, gain in enumerate(self.gains)]
        if axes.preloaded:
            terms += [(gain * axes.means[j]) ** 2 for j, gain in enumerate(self.gains)]
        return total(terms)


def total(terms: list[Array]) -> Array:
    return sum(terms[1:], terms[0])


def least_level() -> float:
    """The lowest level that a tilt can reach."""
    return smallest_float() ** 0.39


def tilt_to(axes: Axes, square: Array, upper: Array, pole: bool = False) -> Tilt:
    """The root of `K'(t) = square`, or with `pole` of `K'(t) - 1 / t = square`.

    It is sought among positive `t` where `upper` is true, and among negative `t` elsewhere.
    """

    def too_far(tilt: Tilt) -> Array:
        return (tilt.mean_square(axes) - (1 / tilt.t if pole else 0.0) > square) == upper

    return _bisect(axes, upper, too_far, 1e-3)


def level_near(axes: Axes, score: Array) -> Array:
    """The level whose normal score is within about 1 of `score`, by the saddle-point method."""

    def too_far(tilt: Tilt) -> Array:
        # The gains of equal axes overflow together, long after their growths have settled it.
        twice_exponent = -jnp.log(jnp.minimum(math.prod(tilt.gains), 1 / smallest_float()))
        for j, gain in enumerate(tilt.gains):
            growth = 2 * tilt.t * axes.variances[j] * gain
            twice_exponent += growth * (1 + 2 * tilt.t * gain * axes.means[j] ** 2)
        return twice_exponent > score**2

    return jnp.sqrt(_bisect(axes, score > 0, too_far, 2e-2).mean_square(axes))


def _bisect(axes: Axes, upper: Array, too_far: Callable[[Tilt], Array], step: float) -> Tilt:
    """Bisect the logarithm of a size that runs from 0 to infinity on either side of `t = 0`."""

    def tilt_of(size: Array) -> Tilt:
        # Written so that `1 - 2 t` keeps its digits as `t` nears a half.
        rise = jnp.where(upper, size, 0.0)
        slopes = [jnp.where(upper, 1 - v, v) for v in (axes.variances[j] for j in range(AXES))]
        gains = [(1 + rise) / (1 + size * slope) for slope in slopes]
        return Tilt(jnp.where(upper, size, -size) / (2 + 2 * rise), gains)

    span, unknown = -0.85 * math.log(smallest_float()), jnp.zeros(jnp.shape(upper), bool)
    steps = math.ceil(math.log2(span / step))
    # The root of each bracket's ratio, which is quicker to look up than to work out.
    factors = jnp.asarray([math.exp(span / 2**k) for k in range(steps + 1)])
    small, large = (
        Point(jnp.full(unknown.shape, math.exp(end), float), unknown) for end in (-span, span)
    )
    small, _ = bisect(
        lambda size: too_far(tilt_of(size)),
        lambda far: far,
        small,
        large,
        steps,
        lambda small, _, count: small * factors[count],
    )
    return tilt_of(small.at * factors[steps])
