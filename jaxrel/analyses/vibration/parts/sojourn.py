"""How often a clump of crossings starts among several hot spots, by Berman's sojourn formula.

    rate = sum over the spots of p * E[1 / sojourn]

`p` is a spot's probability of being over the level at one instant. The mean is over histories drawn
given that it is, and the sojourn is the time that all the spots together spend there. The formula
holds for any weight of the time in place of a sharp count, so a smooth one is used. Each draw is
then differentiable, and a history that just grazes the level cannot rule the mean.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Complex, Float, Int
from scipy.special import ndtri

from jaxrel.analyses.vibration.stress.axes import total
from jaxrel.core.arrays import HIGHEST, safe_divide, safe_sqrt
from jaxrel.core.runtime.chunks import map_chunks
from jaxrel.core.tangents import larger
from jaxrel.probability.draws import standard_normal

DRAWS = 384
_SEED = 0
_CHUNK = 4
# A history has so many blocks on either side of the draw's own, and a block so many steps on either
# side of its middle.
_FAR, _NEAR = 8, 15
_STEPS = np.arange((2 * _FAR + 1) * (2 * _NEAR + 1)) - (2 * _FAR * _NEAR + _FAR + _NEAR)
_SWEEPS = 8
# An excess over the level is in units that make it e times rarer. Time counts from this far below.
_DEPTH = 2.0
# The logarithm of the drawn excess plus the depth is normal, with this mean and deviation.
_DRAWN = (0.7, 0.5)

Values = Float[Array, " spot"]


class HotSpots(NamedTuple):
    """Each spot's stresses are over its own RMS. Near its `level`, its stress has the law of a
    normal variable whose standard deviation is `spread` and whose score there is `score`."""

    fields: Float[Array, "spot column axis"]
    mean: Float[Array, "spot axis"]
    rms: Values
    level: Values
    drawn_level: Float[Array, "draw spot"]  # for the draws at this spot
    score: Values
    spread: Values
    frequency: Values  # in Hz, and quick enough to follow the stress
    share: Values  # the weight of its time
    hazard: Values  # by itself, over that of the first
    part: Int[Array, " spot"]
    strengths: Float[Array, "draw spot"]  # for the draws at another part


class Draws(NamedTuple):
    """Summed, each rate times the normal density at its spot's score is the clumps' rate."""

    spot: Int[Array, " draw"]
    own: Float[Array, " draw"]  # with only the spots of its own part
    shared: Float[Array, " draw"]  # with all of them
    window: Values  # the mean length of a spot's histories within the duration


def noise(stream: int, *shape: int) -> Array:
    """Standard normal numbers for each draw: the same in every analysis."""
    return standard_normal(jax.random.key(_SEED + stream), (DRAWS, *shape))


def draw_clumps(
    spots: HotSpots,
    lines: Float[Array, " tone"],
    amplitudes: Complex[Array, "tone source column"],
    duration: Array,
) -> Draws:
    responses = jnp.einsum("nic,sca->snia", amplitudes, spots.fields, precision=HIGHEST)
    covariance = jnp.einsum("snia,snib->sab", responses.conj(), responses, precision=HIGHEST).real
    # Where tones are few a variance is off by some percent, and its tail by far more.
    gain = safe_divide(1.0, safe_sqrt(jnp.trace(covariance, axis1=1, axis2=2)))
    covariance *= gain[:, None, None] ** 2
    responses *= gain[:, None, None, None]
    fields, axes = spots.fields * gain[:, None, None], spots.mean.shape[1]
    roots = jnp.linalg.cholesky(covariance + 1e-4 * np.eye(axes))
    slope = larger(spots.score, jnp.full_like(spots.score, 3.0))
    step = 1 / (4 * slope * spots.frequency + 64 / duration)

    def one(lane: tuple) -> Array:
        spot, excess, moment, own_levels, strengths, sources, kicks = lane
        rise, mean, matrix = excess / slope[spot], spots.mean[spot], covariance[spot]
        score = spots.score[spot] + (own_levels[spot] - spots.level[spot]) / spots.spread[spot]
        level = own_levels[spot] + rise * spots.spread[spot]
        width = safe_sqrt(level * spots.spread[spot] / slope[spot])
        direction = _direction(matrix, roots[spot], mean, level, width, kicks)
        start = mean + jnp.sum((sources[..., None] * responses[spot]).real, axis=(0, 1))
        push = _steps_to_level(start, jnp.sum(matrix * direction, axis=1), level) * direction
        sources += jnp.sum(responses[spot].conj() * push, axis=-1)
        coordinates = jnp.sum(sources[..., None] * amplitudes, axis=1)
        stress = spots.mean.T[:, None] + _history(lines * step[spot], coordinates, fields)
        own = spots.part == spots.part[spot]
        levels = jnp.where(own, own_levels[spot] * spots.rms[spot], strengths) / spots.rms
        over = (safe_sqrt(total(list(stress**2))) - levels) * slope / spots.spread
        # In steps, beyond either end of the duration.
        outside = jnp.abs(_STEPS + (moment - 0.5) * duration / step[spot])
        outside = jnp.maximum(outside - duration / step[spot] / 2, 0.0)
        weights = jnp.stack([own * spots.share, spots.share])
        counted = jax.vmap(_over_sojourn, (None, None, 0))(over, outside, weights)
        density = jnp.exp(-rise * (score + rise / 2)) / slope[spot]
        return counted * spots.share[spot] * _weight(excess) * density / step[spot]

    chosen, chance = _allot(spots.share * spots.hazard)
    excess, spacing = _excesses()
    sources = jax.lax.complex(*jnp.moveaxis(noise(0, *amplitudes.shape[:2], 2), -1, 0))
    moments, kicks = even_shares(2**0.5), noise(1, _SWEEPS, 2, axes)
    lanes = chosen, excess, moments, spots.drawn_level, spots.strengths, sources, kicks
    rates = map_chunks(one, jax.tree.map(jnp.asarray, lanes), _CHUNK)
    own, shared = rates.T * spacing / (DRAWS * chance)
    span = jnp.minimum(_STEPS[-1] * step, duration)
    return Draws(chosen, own, shared, span * (2 - span / duration))


def _allot(weights: Values) -> tuple[Array, Array]:
    """Each draw's spot, and its chance. They stay as they are while the weights change a little."""
    weights = stop_gradient(jnp.maximum(weights, 1e-12))
    chances = 2 ** jnp.round(jnp.log2(weights / weights[0]))
    chances /= chances.sum()
    # The offset is irrational, so that no draw falls on the border of two spots.
    places = (np.arange(DRAWS) + 0.5**0.5) / DRAWS
    chosen = jnp.sum(jnp.cumsum(chances)[:-1] < places[:, None], axis=1)
    return chosen, chances[chosen]


def even_shares(stride: float) -> np.ndarray:
    """Shares from 0 to 1, of which every run of draws has an even spread."""
    return (np.argsort(np.argsort(np.arange(DRAWS) * stride % 1)) + 0.5) / DRAWS


def _excesses() -> tuple[np.ndarray, np.ndarray]:
    """Each draw's excess, and one over the density with which it is drawn."""
    scores, (mean, deviation) = ndtri(even_shares((5**0.5 - 1) / 2)), _DRAWN
    heights = np.exp(mean + deviation * scores)
    return heights - _DEPTH, heights * deviation * np.sqrt(2 * np.pi) * np.exp(scores**2 / 2)


def _direction(
    covariance: Array, root: Array, mean: Array, level: Array, width: Array, kicks: Array
) -> Array:
    """The direction in which a stress is pushed to the level, by Gibbs's sampler. It draws in turn
    the stress given the direction, and a direction about `width` from the stress."""

    def sweep(direction: Array, kick: Array) -> tuple[Array, None]:
        start, step = mean + jnp.sum(root * kick[0], 1), jnp.sum(covariance * direction, 1)
        return start + _steps_to_level(start, step, level) * step + width * kick[1], None

    # The first direction picks a side of the preload about as often as the stress does.
    first = 3 * mean + jnp.sum(root * kicks[0, 0], 1)
    return jax.lax.scan(sweep, first, kicks[1:])[0]


def _steps_to_level(start: Array, step: Array, level: Array) -> Array:
    """How many steps take `start` to the far side of the sphere of radius `level`."""
    a, b, c = jnp.sum(step**2), jnp.sum(start * step), jnp.sum(start**2) - level**2
    return safe_divide(safe_sqrt(b**2 - a * c) - b, a)


def _history(
    turns: Float[Array, " tone"],
    coordinates: Complex[Array, "tone column"],
    fields: Float[Array, "spot column axis"],
) -> Float[Array, "axis step spot"]:
    """At `_STEPS`, of tones that make so many `turns` a step. Each block's tones are turned to its
    middle, so that all blocks share one small table of cosines and sines."""
    near = _powers(2 * np.pi * turns, _NEAR + 1)
    far = _powers(2 * np.pi * turns * (2 * _NEAR + 1), _FAR + 1)
    turned = jnp.concatenate([far[:0:-1].conj(), far])[:, None] * coordinates.T
    even = jnp.matmul(turned.real, near.real.T, precision=HIGHEST)
    odd = jnp.matmul(turned.imag, near.imag.T, precision=HIGHEST)
    blocks = jnp.concatenate([(even + odd)[..., :0:-1], even - odd], axis=-1)
    stress = jnp.einsum("bct,sca->abts", blocks, fields, precision=HIGHEST)
    return stress.reshape(-1, len(_STEPS), len(fields))


def _powers(angles: Float[Array, " tone"], count: int) -> Complex[Array, "count tone"]:
    """`exp(i n angles)`, for n from 0. Products are many times quicker than sines."""
    turn = jnp.exp(1j * angles)
    return jax.lax.scan(lambda z, _: (z * turn, z), jnp.ones_like(turn), length=count)[1]


def _weight(excess: Array) -> Array:
    return jnp.clip(excess + _DEPTH, 0.0, 100.0) ** 2


def _over_sojourn(over: Float[Array, "step spot"], outside: Array, weights: Values) -> Array:
    """One over the sojourn in steps, if the history passes the level."""
    sojourn = jnp.sum(_weight(over - 8 * outside[:, None]) * weights)
    highest = _greatest(jnp.where(weights > 0, jnp.clip(over, -100.0, 100.0), -100.0))
    peak = _greatest(_between_steps(highest) - 8 * outside[1:-1])
    # A smooth step counts more peaks below the level than it drops above, so it stands a little
    # higher: by half of what would cancel that, since the peaks found between steps fall short.
    past = jnp.clip((peak + 0.95) / 2, 0.0, 1.0)
    return safe_divide(past**2 * (3 - 2 * past), sojourn)


def _between_steps(values: Array) -> Array:
    """The top, within half a step, of the parabola through each value and its neighbours."""
    before, here, after = values[:-2], values[1:-1], values[2:]
    slope, bend = (after - before) / 2, jnp.maximum(2 * here - before - after, 1e-3)
    offset = jnp.clip(slope / bend, -0.5, 0.5)
    return here + offset * (slope - bend * offset / 2)


def _greatest(values: Array) -> Array:
    """Along the last axis. The derivative of `max` can be NaN: see `larger`."""
    return jnp.take_along_axis(values, values.argmax(axis=-1)[..., None], axis=-1)[..., 0]
