"""The law of one location's von Mises stress at an instant, or of its peak over a duration."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array
from scipy.special import log_ndtr

from jaxrel.analyses.vibration.stress.axes import Axes
from jaxrel.analyses.vibration.stress.crossing import (
    FEW,
    MANY,
    Motion,
    clumps,
    lattices,
    mean_speed,
)
from jaxrel.analyses.vibration.stress.intake import has_scale
from jaxrel.analyses.vibration.stress.random_strength import LOAD_SCORES, average_over
from jaxrel.analyses.vibration.stress.saddle_point import MOST_DEVIATIONS, least_level, level_near
from jaxrel.analyses.vibration.stress.tails import FINE, ROUGH, tails
from jaxrel.core.arrays import epsilon, smallest_float
from jaxrel.core.roots import find_root
from jaxrel.probability.distribution import Distribution

_LOG_HAZARDS = np.log(np.maximum(-log_ndtr(LOAD_SCORES), 1e-320))
# The count of cycles that places the panels is measured at about this normal score.
_TYPICAL_PEAK = 4.0
# A scaled strength is sought within these factors of the fixed one that would do.
_SMALLEST_FACTOR, _LARGEST_FACTOR = 1e-6, 1e12


class Peak(NamedTuple):
    """With no `motion`, the stress at one instant. Levels are in the caller's units."""

    axes: Axes
    motion: Motion | None = None
    duration: Array | float = 0.0
    bandwidth: Array | None = None  # with none, crossings are taken as independent

    def hazard(self, level: Array, draws: Array | None = None) -> Array:
        """`-log P(peak < level)`: that of starting below the level, plus the clumps that are
        expected of a stress which is below it. With a few `draws` for the rays, it is rough."""
        axes, level = self.axes, level / self.axes.unit
        found = tails(axes, level, FINE if draws is None else ROUGH)
        if self.motion is None:
            return -found.log_cdf
        draws = jnp.asarray(lattices(*MANY)[0]) if draws is None else draws
        speed = mean_speed(axes, self.motion, level, draws)
        count = self.duration * speed / 2 * jnp.exp(found.log_pdf - found.log_cdf)
        if self.bandwidth is not None:
            count = clumps(axes, level, found, count, self.bandwidth)
        return count - found.log_cdf

    def pf(self, strength: Array | Distribution, factor: Array | float = 1.0) -> Array:
        """`P(peak >= factor * strength)`."""
        if not isinstance(strength, Distribution):
            return self._pf_at(factor * strength)
        axes, lasting = self.axes, self.motion is not None
        levels = jnp.where(axes.varies, stop_gradient(self)._rough_quantiles(), axes.steady)
        return average_over(
            strength,
            lambda values: self._pf_at_each(factor * values),
            levels / factor,
            axes.steady / factor,
            *((8, 4) if lasting else (9, 6)),
        )

    def level_at(self, hazard: Array) -> Array:
        """The inverse of `hazard`."""
        axes, inside = self.axes, (hazard > 0) & (hazard < jnp.inf)
        target = jnp.log(jnp.where(inside, hazard, 1.0))
        base = jnp.maximum(axes.floor, axes.centre - MOST_DEVIATIONS)
        least, most = (
            jnp.maximum(epsilon() * base, least_level()),
            axes.centre + MOST_DEVIATIONS - base,
        )
        level = axes.unit * _falling_root(
            lambda x: _log(self.hazard(axes.unit * x)) - target, base, least, most
        )
        level = jnp.where(inside, level, jnp.where(hazard > 0, axes.unit * axes.floor, jnp.inf))
        return jnp.where(axes.varies, level, axes.steady)

    def required(self, pf: Array, like: Distribution | None) -> Array:
        """The fixed strength that fails with probability `pf`, or the mean of a multiple of `like`
        that does. That is infinite if `like` is too often zero or less."""
        fixed = self.level_at(-jnp.log1p(-pf))
        if like is None:
            return fixed
        start = stop_gradient(jnp.where(fixed == 0, 1.0, fixed) / like.mean)
        ends = jnp.asarray(_SMALLEST_FACTOR), jnp.asarray(_LARGEST_FACTOR)
        factor = _falling_root(
            lambda x: _log(self.pf(like, start * x)) - jnp.log(pf), jnp.zeros(()), *ends
        )
        mean = jnp.where(fixed == 0, 0.0, factor * start * like.mean)
        mean = jnp.where(factor > _LARGEST_FACTOR / 2, jnp.inf, mean)
        return jnp.where(has_scale(like.mean), mean, jnp.nan)

    def _pf_at_each(self, levels: Array) -> Array:
        # Each level has rays of its own, so that their errors cancel in the integral.
        draws = None if self.motion is None else jnp.asarray(lattices(*FEW, len(levels)))
        return jax.vmap(self._pf_at)(levels, draws)

    def _pf_at(self, level: Array, draws: Array | None = None) -> Array:
        pf = jnp.abs(jnp.expm1(-self.hazard(level, draws)))  # a minus sign would make -0 of 0
        return jnp.where(self.axes.varies, pf, level <= self.axes.steady)

    def _rough_quantiles(self) -> Array:
        axes, scores = self.axes, jnp.asarray(LOAD_SCORES)
        if self.motion is not None:
            typical = axes.unit * level_near(axes, jnp.asarray(_TYPICAL_PEAK))
            draws = jnp.asarray(lattices(*FEW)[0])
            log_cycles = _log(self.hazard(typical, draws)) + _TYPICAL_PEAK**2 / 2
            scores = peak_scores(log_cycles)
        return axes.unit * level_near(axes, scores)


def peak_scores(log_cycles: Array) -> Array:
    """Roughly, at `LOAD_SCORES`, the quantiles of the peak of a standard normal process."""
    excess = log_cycles - _LOG_HAZARDS
    return jnp.maximum(LOAD_SCORES, jnp.where(excess > 0, jnp.sqrt(2 * excess), -math.inf))


def _falling_root(
    function: Callable[[Array], Array], base: Array, least: Array, most: Array
) -> Array:
    """From `base + least` to `base + most`, sought in the logarithm of its excess over `base`."""
    low, high, residual = jnp.log(least), jnp.log(most), epsilon() ** 0.8
    return base + jnp.exp(
        find_root(lambda z: -function(base + jnp.exp(z)), low, high, residual=residual)
    )


def _log(value: Array) -> Array:
    small = value < smallest_float()
    return jnp.where(small, math.log(smallest_float()) - 1, jnp.log(jnp.where(small, 1.0, value)))
