"""The failure probability under peaks that share one lognormal level.

It is `P(preload + level * peak >= strength)`. A part has one strength, independent of the others'.
"""

from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.core.arrays import AnyArray, as_floats, safe_divide, single
from jaxrel.core.errors import InputError
from jaxrel.core.runtime.chunks import map_batches
from jaxrel.core.runtime.devices import split_jit
from jaxrel.core.types import Amount
from jaxrel.probability.moments import lognormal_log_std
from jaxrel.probability.normal_score import cdf
from jaxrel.probability.shock_scatter import environment_scatter
from jaxrel.structures.modal import lowest_by_part
from jaxrel.structures.strength import StrengthLaw

# Of a peak over its median. It is finite in single precision, so that no peak of 0 gives NaN.
LOG_HARSHEST = 60.0
# Normal scores of the level; the strength's are their mirror image. No float holds the tail beyond.
_SCORES = np.arange(-6.5, 37.5, 0.0025)
# Steps of 0.25 hold six digits while a score moves the other variable's by under this.
_STEEPEST = 3.0
_CHUNK = 512


class Failure(eqx.Module):
    """The probability that any location fails, that any of a part's does, and each one's own."""

    whole: Float[Array, ""]
    parts: Float[Array, " part"]
    locations: Float[Array, " location"]
    whole_cov: Float[Array, ""]  # of the sampling error; 0 where nothing was sampled
    parts_cov: Float[Array, " part"]

    @classmethod
    def unsampled(cls, whole: Array, parts: Array, locations: Array) -> "Failure":
        """With no sampling error."""
        return cls(whole, parts, locations, jnp.zeros_like(whole), jnp.zeros_like(parts))


class PeakLoad(eqx.Module):
    """A lognormal peak on a fixed preload, at each location."""

    peak: Float[Array, " location"]  # the median
    log_std: Float[Array, ""]
    preload: Float[Array, " location"] | None
    part_index: Int[Array, " location"]
    strength: StrengthLaw  # with a row for each part

    @property
    def steady(self) -> Float[Array, " location"]:
        """The preload, or zeros."""
        return jnp.zeros(len(self.peak)) if self.preload is None else self.preload

    def relative(self) -> "PeakLoad":
        """As shares of each part's limit, so that no harsh level overflows."""
        limit = self.strength.limit[self.part_index]
        preload = None if self.preload is None else self.preload / limit
        strength = self.strength.relative()
        return replace(self, peak=self.peak / limit, preload=preload, strength=strength)

    def highest(self, values: Float[Array, " location"]) -> Float[Array, " part"]:
        """Each part's maximum. A NaN is never skipped."""
        return -lowest_by_part(-values, self.part_index, self.strength.limit.size)

    def never_lost(self, pf: Array, load_std: Array) -> Float[Array, " location"]:
        """Neither an underflow nor a figure that cannot be used may read as an impossible failure.
        `load_std` need only be positive where the load scatters."""
        scatter, total = self.strength.scatter[self.part_index], self.peak + self.steady
        varies = load_std + scatter * total
        usable = (total >= 0) & (varies < jnp.inf) & (load_std >= 0)
        least = jnp.where(varies > 0, jnp.finfo(pf.dtype).tiny, 0.0)
        return jnp.where(usable, jnp.clip(pf, least, 1.0), jnp.nan)


class Level(NamedTuple):
    """A load's lognormal level, as a multiple of the nominal one."""

    median: Float[Array, ""] | float
    log_std: Float[Array, ""] | float


def level_scatter(scatter_db: Amount | None, level: str | None) -> Level | None:
    """None for an exact level. `level` says what the nominal one is: "median" or "P95/50"."""
    if scatter_db is None:
        if level is not None:
            raise InputError("level goes with scatter_db; without it the load is exact.")
        return None
    decibels = single(as_floats(scatter_db, "scatter_db"), "scatter_db")
    return _level(*environment_scatter(1, None, decibels, level))


def peak_failure(
    peak: AnyArray,
    strength: StrengthLaw,
    part_index: AnyArray,
    preload: AnyArray | None = None,
    level: Level | None = None,
) -> Failure:
    """The failure probabilities under a nominal `peak` at each location, which is not negative.

    `preload` is added to it, and does not scale with the `level`.
    """
    if level is None:
        return _at_exact_level(peak, preload, part_index, strength)
    return at_one_level(_scattered(peak, level, preload, part_index, strength))


def lognormal_peak(mean_factor: Array, energy_cov: Array) -> tuple[Array, Array]:
    """A peak's median over its nominal value, and its logarithm's standard deviation, from the
    moments of its square."""
    return jnp.sqrt(mean_factor / jnp.hypot(1, energy_cov)), lognormal_log_std(energy_cov) / 2


@jax.jit
def _level(mean_factor: Array, energy_cov: Array) -> Level:
    return Level(*lognormal_peak(mean_factor[0], energy_cov[0]))


@jax.jit
def _scattered(
    peak: Array, level: Level, preload: Array | None, parts: Array, law: StrengthLaw
) -> PeakLoad:
    return PeakLoad(peak * level.median, jnp.asarray(level.log_std), preload, parts, law)


@jax.jit
def _at_exact_level(peak: Array, preload: Array | None, parts: Array, law: StrengthLaw) -> Failure:
    load = PeakLoad(peak, jnp.zeros(()), preload, parts, law)
    locations = load.never_lost(law.at(parts).pf(peak + load.steady), 0 * peak)
    by_part = load.highest(locations)
    return Failure.unsampled(abs(jnp.expm1(_log_survival(by_part).sum())), by_part, locations)


@split_jit
def at_one_level(load: PeakLoad) -> Failure:
    """By quadrature, to about six digits."""
    load = load.relative()
    # Under a preload either variable may be the narrower, in different stretches of the integral.
    scores = _SCORES[:: 100 if load.preload is None else 25]
    strengths = load.strength.value_at(-jnp.asarray(scores)[:, None]).T

    def of_chunk(lanes: tuple[Array, Array, Array]) -> Array:
        peak, preload, part = lanes
        own = load.strength.at((part, None)), strengths[part]
        return _of_locations(peak[:, None], preload[:, None], load.log_std, *own, scores)

    locations = map_batches(of_chunk, (load.peak, load.steady, load.part_index), _CHUNK)
    locations = load.never_lost(locations, load.peak * load.log_std)
    return Failure.unsampled(*_joined(locations, load), locations)


def _log_survival(pf: Array) -> Array:
    sure = pf >= 1
    return jnp.where(sure, -100.0, jnp.log1p(-jnp.where(sure, 0.0, pf)))


def _weights(scores: np.ndarray) -> np.ndarray:
    density = np.exp(-(scores**2) / 2)
    return density / density.sum()


def _levels(log_std: Array, scores: np.ndarray) -> Array:
    return jnp.exp(jnp.minimum(log_std * scores, LOG_HARSHEST))


def _of_locations(
    peak: Array,
    preload: Array,
    log_std: Array,
    law: StrengthLaw,
    strengths: Array,
    scores: np.ndarray,
) -> Float[Array, " location"]:
    """An integral over the score of the narrower variable, in which the other's law is smooth."""
    weights, multiples = _weights(scores), _levels(log_std, scores)
    by_level = weights * law.pf(preload + peak * multiples)

    room = strengths - preload
    both = (room > 0) & (peak > 0)
    log_ratio = jnp.log(jnp.where(peak > 0, peak, 1.0)) - jnp.log(jnp.where(both, room, 1.0))
    by_strength = weights * jnp.where(both, cdf(safe_divide(log_ratio, log_std)), room <= 0)

    likeliest = peak[:, 0] * multiples[by_level.argmax(1)]
    strength_width = law.scatter[:, 0] * jnp.where(law.normal[:, 0], 1, preload[:, 0] + likeliest)
    steep = log_std * likeliest > _STEEPEST * strength_width
    return jnp.where(steep, by_strength.sum(1), by_level.sum(1))


def _joined(locations: Array, load: PeakLoad) -> tuple[Array, Array]:
    """The whole model's probability and each part's, as multiples of their worst member's.

    A fine grid follows the sharpest strength, and what error it has cancels in the quotient.
    """
    peak, log_std = load.peak, load.log_std
    weights, multiples = _weights(_SCORES), _levels(log_std, _SCORES)
    worst = load.highest(locations)
    is_worst = locations == worst[load.part_index]
    own_peak = load.highest(jnp.where(is_worst, peak, 0.0))
    is_worst &= peak == own_peak[load.part_index]
    own_preload = load.highest(jnp.where(is_worst, load.steady, 0.0))
    # Under a preload the highest load moves from place to place with the level. It is convex in
    # the level, so straight lines between a few levels never fall below it.
    coarse, envelopes = _levels(log_std, _SCORES[::20]), None
    if load.preload is not None:
        envelopes = jax.lax.map(lambda each: load.highest(load.steady + each * peak), coarse).T

    def add_part(log_survival: Array, part: tuple) -> tuple[Array, Array]:
        law, own_peak, own_preload, envelope = part
        alone = chance = law.pf(own_preload + own_peak * multiples)
        if envelope is not None:
            chance = jnp.maximum(alone, law.pf(jnp.interp(multiples, coarse, envelope)))
        log_survival += _log_survival(chance)
        return log_survival, jnp.sum(weights * jnp.stack([alone, chance]), axis=1)

    each = load.strength, own_peak, own_preload, envelopes
    log_survival, sums = jax.lax.scan(add_part, jnp.zeros_like(multiples), each)
    alone, together = sums.T
    parts = _scaled(worst, together, alone)
    whole = jnp.sum(weights * -jnp.expm1(log_survival))
    return _scaled(parts.max(), whole, together[parts.argmax()]), parts


def _scaled(worst: Array, together: Array, alone: Array) -> Array:
    # Below this the quotient has lost its digits, and its derivative would overflow.
    alone = jnp.where(alone > jnp.finfo(alone.dtype).tiny ** 0.45, alone, 0.0)
    factor = safe_divide(together, alone, 1.0)
    return jnp.minimum(jnp.where(alone > 0, worst * factor, jnp.maximum(worst, together)), 1.0)
