"""From the locations' probabilities over a duration to those of each part and of the whole."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Float, Int

from jaxrel.analyses.vibration.failure import PartStrengths, Stresses
from jaxrel.analyses.vibration.parts.hot_spots import (
    OBLIQUE,
    Candidates,
    choose,
    peak_direction,
    swing_along,
)
from jaxrel.analyses.vibration.parts.sojourn import (
    DRAWS,
    Draws,
    HotSpots,
    draw_clumps,
    even_shares,
    noise,
)
from jaxrel.analyses.vibration.parts.tones import tones
from jaxrel.analyses.vibration.response import RandomResponse
from jaxrel.analyses.vibration.stress.axes import Axes
from jaxrel.analyses.vibration.stress.distribution import CHUNK, VonMisesDistribution
from jaxrel.analyses.vibration.stress.locations import MATRIX_CHUNK, over_locations
from jaxrel.analyses.vibration.stress.peak import peak_scores
from jaxrel.analyses.vibration.stress.random_strength import average_over
from jaxrel.analyses.vibration.stress.tails import tails
from jaxrel.core.arrays import AnyArray, epsilon, safe_divide, safe_sqrt, smallest_float
from jaxrel.core.runtime.chunks import map_chunks
from jaxrel.core.tangents import larger
from jaxrel.probability.normal_score import log_cdf, log_pdf, score_of_tails
from jaxrel.response.basis import Response, joined
from jaxrel.response.random.forcing import Forcing
from jaxrel.response.random.integrals import Integrals
from jaxrel.structures.modal import lowest_by_part
from jaxrel.structures.strength import StrengthLaw

_NINETY_FIVE = 1.959964
_WEAK, _NEVER_FAILS = 0.97, 1e3
_STRENGTH_SCORES = np.linspace(-37, 6, 216)


class Estimate(NamedTuple):
    """`cov` and the 95 % `interval` are those of the draws' scatter."""

    pf: Array
    cov: Array
    interval: Float[Array, "*part 2"]


class _Locations(NamedTuple):
    """`covariance` and `mean` are of the response's own components, which `stresses` embeds."""

    stresses: Stresses
    covariance: Float[Array, "location component component"]
    mean: Float[Array, "location component"] | None
    pf: Float[Array, " location"]
    part: Int[AnyArray, " location"]


def part_probabilities(
    response: RandomResponse,
    stresses: Stresses,
    mean: Array | None,
    duration: float | None,
    strengths: PartStrengths,
    lasting: Float[Array, " location"],
    instant: Float[Array, " location"],
) -> tuple[Estimate, Estimate]:
    """Of each part and of the whole, from the locations' at one instant and over the duration."""
    owners, integrals = response.model.part_index, response._integrals
    found = _Locations(stresses, response.covariance, mean, lasting, owners)
    spots, law, left_out, added = _hot_spots(
        found, response._columns, integrals, strengths, duration
    )
    score, spread = over_locations(_as_normal, CHUNK, law, level=spots.level).transpose(2, 0, 1)
    spots = spots._replace(score=score, spread=spread)
    draws = _draw(spots, response._forcing, integrals.moments[0], duration)
    return _combine(spots, draws, left_out, added, strengths, duration, instant, lasting, owners)


@jax.jit
def _hot_spots(
    locations: _Locations,
    columns: Response,
    integrals: Integrals,
    strengths: PartStrengths,
    duration: Array,
) -> tuple[HotSpots, VonMisesDistribution, Array, Array]:
    """A group of spots for each part and, if there are several, a last one for the whole.

    With them come their stresses' law, what each part's other locations add to its spots, and the
    share of each part's hazard that its locations seem to add to the whole's.
    """
    parts, owners, project = len(strengths.limit), locations.part, columns.quantity.project
    coordinates, axes = integrals.moments[0], columns.quantity.projection.shape[1]
    mean = jnp.zeros((len(owners), axes)) if locations.mean is None else project(locations.mean)
    square = locations.stresses.moments[:, 0]
    # A ripple on a preload that is lost in round-off has no crossings to count.
    live = (locations.pf > smallest_float()) & (square > 1e4 * epsilon() ** 2 * (mean**2).sum(1))
    rms = jnp.sqrt(jnp.where(live, square, 1.0))

    def scaled(values: Array, power: int = 1, stand_in: AnyArray | float = 0.0) -> Array:
        shape = (-1, *(1,) * (values.ndim - 1))
        return jnp.where(live.reshape(shape), values / rms.reshape(shape) ** power, stand_in)

    mean, covariance = scaled(mean), scaled(locations.covariance, 2)

    def describe(lane: tuple) -> tuple[Array, Array, Array]:
        own, covariance, mean, rms = lane
        fields = project(joined(integrals.carried, own)) / rms
        covariance = project(project(covariance).T)
        direction = peak_direction(covariance, mean)
        swing = swing_along(covariance, direction)
        score = safe_divide(jnp.sum(fields * direction, axis=1), jnp.sum(swing * direction))
        # Mirror images have equal probabilities, and differ in the signs of their stresses.
        static = stop_gradient(fields * integrals.static[:, None])
        sign = safe_divide(jnp.sum(static * OBLIQUE[:axes]), safe_sqrt(jnp.sum(static**2)))
        return score, swing, 1e-3 * sign

    lanes = columns.lanes, covariance, mean, rms
    scores, swings, tie_break = map_chunks(describe, lanes, MATRIX_CHUNK)
    hazard = _hazard(jnp.where(live, locations.pf, 0.5))
    scatter = (strengths.law.cov * strengths.limit)[owners] / rms
    candidates = Candidates(
        live, jnp.log(hazard), scaled(scores, 0), scatter, scaled(tie_break, 0), owners
    )
    groupings = jnp.stack([owners, jnp.zeros_like(owners)])[: 1 + (parts > 1)]
    choice = jax.lax.map(
        lambda groups: choose(candidates, coordinates, locations.mean is None, groups, parts),
        groupings,
    )
    rows, shares = (a.reshape(-1, a.shape[-1])[: parts + (parts > 1)] for a in choice[:2])
    # A group with fewer spots than places repeats its first, with no weight.
    rows = jnp.where(shares > 0, rows, rows[:, :1])

    own = jax.tree.map(lambda lane: lane[rows], columns.lanes)
    fields = project(joined(integrals.carried, own)) / rms[rows][..., None, None]
    moments = scaled(locations.stresses.moments, 2, 1.0)[rows]
    cycles, theirs = duration * jnp.sqrt(moments[..., 2]), strengths.law.at(owners[rows])
    stressed = rms[rows], mean[rows], swings[rows]
    level, common, failing = jax.vmap(jax.vmap(_failure_levels))(theirs, *stressed, cycles)
    # How many other parts share a clump depends much on how weak the failing one was.
    of_whole = (np.arange(len(rows)) == parts)[:, None, None]
    drawn_level = jnp.where(of_whole, failing, level[..., None]).swapaxes(1, 2)
    # The spots of one part share a strength.
    leader = (owners[rows][..., None] == owners[rows][:, None]).argmax(axis=-1)
    drawn = jax.vmap(theirs.value_at, out_axes=1)(noise(2, rows.shape[1])[:, leader])
    # A part that is drawn so weak that it would fail anyway shares no clump: that two parts both
    # fail by their own weakness is allowed for when their hazards are added.
    weak = jnp.minimum(common * rms[rows], _WEAK * theirs.value_at(jnp.zeros_like(common)))
    weak = jnp.take_along_axis(weak, leader, axis=1)[:, None]
    spots = HotSpots(
        fields=jnp.where(live[rows][..., None, None], fields, 0.0),
        mean=mean[rows],
        rms=rms[rows],
        level=level,
        drawn_level=drawn_level,
        score=level,  # this and the spread are found next, by a kernel that serves every model
        spread=level,
        frequency=moments[..., 3] ** 0.25,
        share=shares,
        hazard=jnp.exp(jnp.log(hazard[rows]) - jnp.log(hazard[rows[:, :1]])),
        part=owners[rows],
        strengths=jnp.where(drawn < weak, _NEVER_FAILS * weak, drawn),
    )
    preload = locations.stresses.preload
    law = VonMisesDistribution(
        scaled(locations.stresses.covariance, 2, np.eye(6))[rows],
        None if preload is None else scaled(preload)[rows],
    )
    alone, added = (
        jax.ops.segment_sum(jnp.where(live, hazard * share, 0.0), owners, parts)
        for share in (choice.added[0], jnp.minimum(choice.added[0], choice.added[-1]))
    )
    return spots, law, choice.left_out[0], _ratio(added, alone, 1.0)


def _failure_levels(
    strength: StrengthLaw, rms: Array, mean: Array, swing: Array, cycles: Array
) -> tuple[Array, Array, Float[Array, " draw"]]:
    """Over the RMS: the strength at which a spot's rate matters most to its probability, the level
    that it passes about once in the duration, and for each draw a strength at which it fails."""
    levels = jnp.maximum(strength.value_at(jnp.asarray(_STRENGTH_SCORES)) / rms, 0.0)
    a, b, c = jnp.sum(swing**2), jnp.sum(mean * swing), jnp.sum(mean**2)

    def score_at(level: Array) -> Array:
        return safe_divide(safe_sqrt(b**2 - a * (c - level**2)) - b, a)

    log_cycles = jnp.log(2 * cycles + 1)
    log_hazards = log_cycles - jnp.maximum(score_at(levels), 0.0) ** 2 / 2
    felt = log_hazards - 2 * jax.nn.softplus(log_hazards) - _STRENGTH_SCORES**2 / 2
    score = score_at(jnp.sum(jax.nn.softmax(felt) * levels))
    # Below the level that is passed a few times, failure is all but sure, whatever the rate.
    lowest = jnp.sqrt(2 * jnp.maximum(log_cycles - 2.5, 1.0))
    log_failures = log_hazards - jax.nn.softplus(log_hazards) - _STRENGTH_SCORES**2 / 2
    odds = jax.nn.softmax(log_failures)
    failing = jnp.interp(even_shares(3**0.5), jnp.cumsum(odds) - odds / 2, levels)
    scores = jnp.clip(jnp.append(score, score_at(failing)), lowest, 38.0)
    scores = jnp.append(jnp.sqrt(2 * log_cycles), scores)
    found = jnp.where(a > 0, safe_sqrt(jnp.sum((mean + scores[:, None] * swing) ** 2, 1)), 10.0)
    return found[1], found[0], found[2:]


def _as_normal(axes: Axes, level: Array) -> Array:
    """The score and the standard deviation of Rackwitz and Fiessler's equivalent normal law."""
    found = tails(axes, level / axes.unit)
    score = jnp.clip(score_of_tails(found.log_cdf, found.log_sf), -5.0, 45.0)
    return jnp.stack([score, axes.unit * jnp.exp(jnp.minimum(log_pdf(score) - found.log_pdf, 5.0))])


@jax.jit
def _draw(spots: HotSpots, forcing: Forcing, covariance: Array, duration: Array) -> Draws:
    def of_group(own: HotSpots) -> Draws:
        lines, amplitudes = tones(forcing, covariance, own.fields, own.share * own.hazard)
        return draw_clumps(own, lines, amplitudes, duration)

    return jax.lax.map(jax.checkpoint(of_group), spots)


@jax.jit
def _combine(
    spots: HotSpots,
    draws: Draws,
    left_out: Array,
    added: Array,
    strengths: PartStrengths,
    duration: Array,
    instant: Array,
    lasting: Array,
    owners: Array,
) -> tuple[Estimate, Estimate]:
    parts = len(strengths.limit)
    each = jax.tree.map(lambda array: array[:parts], (spots, draws))
    ends = map_chunks(lambda lane: _of_part(duration, *lane), (*each, left_out, strengths), 16)
    # A stress that is steady has no spots, and may still be above a random strength.
    least = -lowest_by_part(-jnp.where(jnp.isnan(lasting), jnp.nan, instant), owners, parts)
    ends = larger(ends, jnp.broadcast_to(least[:, None], ends.shape))
    if parts == 1:
        return _estimate(ends), _estimate(ends[0])
    spots, draws = jax.tree.map(lambda array: array[-1], (spots, draws))
    return _estimate(ends), _estimate(_of_whole(ends, spots, draws, added, duration))


def _of_part(
    duration: Array, spots: HotSpots, draws: Draws, left_out: Array, strength: PartStrengths
) -> Float[Array, "3"]:
    """The probability, and the ends of its interval."""
    levels, spreads = spots.level * spots.rms, spots.spread * spots.rms

    def hazard(counts: Array, level: Array) -> Array:
        scores = spots.score + (level[..., None] - levels) / spreads
        return jnp.sum(counts * jnp.exp(log_pdf(jnp.clip(scores, 0.0, 50.0))), axis=-1)

    counts = duration * jax.ops.segment_sum(draws.own, draws.spot, len(levels))
    counts *= _uncrowded(hazard(counts, levels) * draws.window / duration) * (1 + left_out)
    felt = draws.own * (spots.hazard / spots.frequency)[draws.spot]
    cov = safe_sqrt(safe_divide(jnp.var(felt), jnp.mean(felt) ** 2) / (DRAWS - 1))
    factors = jnp.exp(_NINETY_FIVE * cov * np.array([0.0, -1, 1]))

    def pf_at(factor: Array, level: Array) -> Array:
        start = -log_cdf(jnp.clip(spots.score[0] + (level - levels[0]) / spreads[0], -9.0, 50.0))
        return -jnp.expm1(-jnp.maximum(factor * hazard(counts, level), start))

    scores = peak_scores(jnp.log(counts.sum() / np.sqrt(2 * np.pi) + 1))[:, None]
    quantiles = jnp.max(
        levels + (scores - spots.score) * spreads, axis=1, where=counts > 0, initial=0.0
    )

    def averaged(factor: Array, law: Array | StrengthLaw) -> Array:
        if not isinstance(law, StrengthLaw):
            return pf_at(factor, law)
        return average_over(law, partial(pf_at, factor), quantiles, levels[0], 12, 6)

    found = jax.vmap(lambda factor: strength.by_kind(partial(averaged, factor)))(factors)
    return jnp.where(spots.share[0] > 0, found, 0.0)


def _of_whole(
    ends: Float[Array, "part 3"], spots: HotSpots, draws: Draws, added: Array, duration: Array
) -> Float[Array, "3"]:
    """A clump that fails several parts is shared out among them, and so counts once."""
    hazards, part = _hazard(ends), spots.part[draws.spot]
    weights = (spots.hazard / spots.frequency)[draws.spot]
    shared, own, windows = (
        jax.ops.segment_sum(weights * rates, part, len(ends))
        for rates in (draws.shared, draws.own, draws.own * draws.window[draws.spot])
    )
    shares = _ratio(shared, own, added)
    # Two parts' separate clumps meet in a window by chance too.
    others = jnp.maximum(jnp.sum(shares * hazards[:, 0]) - hazards[:, 0], 0.0)
    shares *= _uncrowded(others * _ratio(windows, own, 0.0) / duration)
    pf = -jnp.expm1(-jnp.sum(jnp.minimum(shares, 1.0)[:, None] * hazards, axis=0))
    return larger(pf, ends[jnp.argmax(ends[:, 0])])


def _uncrowded(taken: Array) -> Array:
    """The clumps over the windows that hold any, where such windows have the share `taken`."""
    taken = jnp.clip(taken, 1e-6, 0.95)
    return -jnp.log1p(-taken) / taken


def _hazard(pf: Array) -> Array:
    return -jnp.log1p(-jnp.minimum(pf, 1 - 8 * epsilon()))


def _ratio(numerator: Array, denominator: Array, fill: Array | float) -> Array:
    """As `safe_divide`, for numbers whose squares, which a derivative takes, may underflow."""
    scale = stop_gradient(jnp.where(denominator > 0, denominator, 1.0))
    return safe_divide(numerator / scale, denominator / scale, fill)


def _estimate(ends: Float[Array, "*part 3"]) -> Estimate:
    pf, interval = ends[..., 0], ends[..., 1:]
    width = _ratio(interval[..., 1] - interval[..., 0], pf, 0.0)
    return Estimate(pf, width / (2 * _NINETY_FIVE), interval)
