"""The failure probability under one lognormal level: `P(preload + level * peak > strength)`."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import log_ndtr

from jaxrel.core.arrays import safe_divide
from jaxrel.core.chunks import map_batches
from jaxrel.core.devices import split_jit
from jaxrel.probability.normal_score import cdf
from jaxrel.shock.laws import StrengthLaw
from jaxrel.shock.loads import LOG_HARSHEST, Failure, Loads, chance_below, highest, never_lost

# Normal scores of the level; the strength's are their mirror image. No float holds the tail beyond.
_SCORES = np.arange(-6.5, 37.5, 0.0025)
# Steps of 0.25 hold six digits while a score moves the other variable's by under this.
_STEEPEST = 3.0
_CHUNK = 512


@split_jit
def at_one_level(loads: Loads) -> Failure:
    """All terms move as the first does. A part has one strength, independent of the others'."""
    log_std, peak = loads.log_std[0], loads.amplitude.sum(1)
    # Under a preload either variable may be the narrower, in different stretches of the integral.
    scores = _SCORES[:: 100 if loads.preload is None else 25]
    strengths = jax.vmap(lambda law: _strengths(law, scores))(loads.strength)

    def of_chunk(lanes: tuple[Array, Array, Array]) -> Array:
        peak, preload, part = lanes
        law = jax.tree.map(lambda column: column[part, None], loads.strength)
        return _of_locations(peak[:, None], preload[:, None], log_std, law, strengths[part], scores)

    locations = map_batches(of_chunk, (peak, loads.steady, loads.part_index), _CHUNK)
    locations = never_lost(locations, loads)
    parts, whole = _joined(locations, peak, log_std, loads)
    return Failure(whole, parts, locations, jnp.zeros_like(whole), jnp.zeros_like(parts))


def _weights(scores: np.ndarray) -> np.ndarray:
    density = np.exp(-(scores**2) / 2)
    return density / density.sum()


def _levels(log_std: Array, scores: np.ndarray) -> Array:
    return jnp.exp(jnp.minimum(log_std * scores, LOG_HARSHEST))


def _strengths(law: StrengthLaw, scores: np.ndarray) -> Array:
    reduced = law.spread * jnp.where(law.weibull, np.log(-log_ndtr(scores)), -scores)
    return jnp.where(law.normal, 1 + reduced, jnp.exp(law.log_scale + reduced))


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
    by_level = weights * chance_below(preload + peak * multiples, law)

    room = strengths - preload
    both = (room > 0) & (peak > 0)
    log_ratio = jnp.log(jnp.where(peak > 0, peak, 1.0)) - jnp.log(jnp.where(both, room, 1.0))
    by_strength = weights * jnp.where(both, cdf(safe_divide(log_ratio, log_std)), room <= 0)

    likeliest = peak[:, 0] * multiples[by_level.argmax(1)]
    strength_width = law.spread[:, 0] * jnp.where(law.normal[:, 0], 1, preload[:, 0] + likeliest)
    steep = log_std * likeliest > _STEEPEST * strength_width
    return jnp.where(steep, by_strength.sum(1), by_level.sum(1))


def _joined(locations: Array, peak: Array, log_std: Array, loads: Loads) -> tuple[Array, Array]:
    """Each part's probability and the whole model's, as multiples of their worst member's.

    A fine grid follows the sharpest strength, and what error it has cancels in the quotient.
    """
    weights, multiples = _weights(_SCORES), _levels(log_std, _SCORES)
    worst = highest(locations, loads)
    is_worst = locations == worst[loads.part_index]
    own_peak = highest(jnp.where(is_worst, peak, 0.0), loads)
    is_worst &= peak == own_peak[loads.part_index]
    own_preload = highest(jnp.where(is_worst, loads.steady, 0.0), loads)
    # Under a preload the highest load moves from place to place with the level. It is convex in
    # the level, so straight lines between a few levels never fall below it.
    coarse, envelopes = _levels(log_std, _SCORES[::20]), None
    if loads.preload is not None:
        envelopes = jax.lax.map(lambda each: highest(loads.steady + each * peak, loads), coarse).T

    def add_part(log_survival: Array, part: tuple) -> tuple[Array, Array]:
        law, own_peak, own_preload, envelope = part
        alone = chance = chance_below(own_preload + own_peak * multiples, law)
        if envelope is not None:
            chance = jnp.maximum(alone, chance_below(jnp.interp(multiples, coarse, envelope), law))
        sure = chance >= 1
        log_survival += jnp.where(sure, -100.0, jnp.log1p(-jnp.where(sure, 0.0, chance)))
        return log_survival, jnp.sum(weights * jnp.stack([alone, chance]), axis=1)

    each = loads.strength, own_peak, own_preload, envelopes
    log_survival, sums = jax.lax.scan(add_part, jnp.zeros_like(multiples), each)
    alone, together = sums.T
    parts = _scaled(worst, together, alone)
    whole = jnp.sum(weights * -jnp.expm1(log_survival))
    return parts, _scaled(parts.max(), whole, together[parts.argmax()])


def _scaled(worst: Array, together: Array, alone: Array) -> Array:
    # Below this the quotient has lost its digits, and its derivative would overflow.
    alone = jnp.where(alone > jnp.finfo(alone.dtype).tiny ** 0.45, alone, 0.0)
    factor = safe_divide(together, alone, 1.0)
    return jnp.minimum(jnp.where(alone > 0, worst * factor, jnp.maximum(worst, together)), 1.0)
