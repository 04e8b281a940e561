"""Subset simulation (Au and Beck, 2001), with the chains of Papaioannou et al. (2015).

Its samples are correlated, so the error comes from the scatter of independent runs.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.special import softmax

from jaxrel.probability.draws import standard_normal
from jaxrel.reliability.model import Model
from jaxrel.reliability.sampling.importance import Failures
from jaxrel.reliability.sampling.plain import (
    REPLICATES,
    Points,
    block_size,
    evaluate,
    one_unit,
)
from jaxrel.reliability.sampling.sampler import Blocks, Sampler, Units

# Each level is this many times less probable than the last, and each chain this long.
_RATIO = 10
_MOST_LEVELS = 30
_KEPT = 100


class _Level(NamedTuple):
    points: Points
    values: Array
    log_pf: Array
    stride: Array
    number: Array
    nans: Array


class SubsetRuns:
    """The sampler, and some failed samples of its first runs."""

    def __init__(self, model: Model, per_level: int, budget: int) -> None:
        self._kept: list[tuple[Points, Units]] = []
        width = max(block_size(model, per_level), 5 * _RATIO) // _RATIO * _RATIO
        levels = int(np.clip(budget // (REPLICATES * width), 1, _MOST_LEVELS))
        draw = partial(Blocks(_run, (model, levels), width, units=1).draw, keep=self._keep)
        self.sampler = Sampler("subset-simulation", draw, levels * width, REPLICATES)

    def _keep(self, units: Units, points: Points) -> None:
        if len(self._kept) < REPLICATES and units.failures[0]:
            self._kept.append((points, units))

    @property
    def failures(self) -> Failures | None:
        if not self._kept:
            return None
        runs = [np.log(units.shares[0, 1]) + units.log_scale[0] for _, units in self._kept]
        shares = np.repeat(softmax(np.array(runs, float)), _KEPT) / _KEPT
        return Failures(np.concatenate([points for points, _ in self._kept]), shares)


def _run(model: Model, levels: int, width: int, key: Array) -> tuple[Units, Points]:
    points = standard_normal(jax.random.fold_in(key, 0), (width, model.joint.size))
    values = evaluate(model, points)
    stride, nans = jnp.full((), 0.6, float), jnp.isnan(values).sum()
    first = _Level(points, values, jnp.zeros(()), stride, jnp.array(1), nans)

    def unfinished(level: _Level) -> Array:
        rare = jnp.sum(~(level.values > 0)) < width // _RATIO
        varied = ~(level.values.min() == level.values.max())
        return rare & varied & (level.number < levels)

    last = jax.lax.while_loop(unfinished, partial(_descend, model, key), first)
    unit = one_unit(last.points, last.values, last.log_pf, last.nans, last.number * width)
    return unit, last.points[_evenly(~(last.values > 0), _KEPT, 0.5)]


def _evenly(among: Array, count: int, shift: Array | float) -> Array:
    """`count` rows, spread evenly over those where `among` holds."""
    places = (jnp.arange(count) + shift) * among.sum() / count
    rows = jnp.searchsorted(jnp.cumsum(among), jnp.minimum(places, among.sum() - 1), side="right")
    return jnp.minimum(rows, len(among) - 1)


def _descend(model: Model, key: Array, level: _Level) -> _Level:
    shifting, walking = jax.random.split(jax.random.fold_in(key, level.number))
    chains = len(level.values) // _RATIO
    margins = jnp.where(jnp.isnan(level.values), -jnp.inf, level.values)
    # Keeping only what is strictly below the next sample, not up to the last, avoids a bias.
    next_up = jnp.sort(margins)[chains]
    threshold = jnp.where(next_up > margins.min(), jnp.nextafter(next_up, -jnp.inf), next_up)
    inside = margins <= threshold
    seeds = _evenly(inside, chains, jax.random.uniform(shifting))

    def move(state: tuple, noise: Points) -> tuple[tuple, tuple]:
        points, values, stride = state
        proposed = jnp.sqrt(1 - stride**2) * points + stride * noise
        fresh = evaluate(model, proposed)
        taken = ~(fresh > threshold)
        points, values = (
            jnp.where(taken[:, None], proposed, points),
            jnp.where(taken, fresh, values),
        )
        stride = jnp.minimum(stride * jnp.exp(taken.sum() / chains - 0.44), 1.0)
        return (points, values, stride), (points, values, jnp.isnan(fresh).sum())

    noise = standard_normal(walking, (_RATIO, chains, model.joint.size))
    start = level.points[seeds], level.values[seeds], level.stride
    (*_, stride), (points, values, nans) = jax.lax.scan(move, start, noise)
    return _Level(
        points.reshape(level.points.shape),
        values.ravel(),
        level.log_pf + jnp.log(inside.sum() / len(inside)),
        stride,
        level.number + 1,
        level.nans + nans.sum(),
    )
