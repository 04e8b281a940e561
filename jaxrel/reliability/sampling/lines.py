"""Line sampling: the probability along whole lines, parallel to the design points' directions.

Space is split into cones, one about each direction, so no failure is counted twice. A line's
crossings are found from a grid. A few random points on it then correct what the grid missed, so
the estimate has no bias where the surface is crossed more often than the grid can see.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import epsilon
from jaxrel.core.roots import Point, bisect
from jaxrel.core.runtime.chunks import map_chunks
from jaxrel.probability import normal_score
from jaxrel.probability.draws import standard_normal
from jaxrel.reliability.model import Model
from jaxrel.reliability.problem import Vector
from jaxrel.reliability.sampling.importance import shares_by_distance
from jaxrel.reliability.sampling.plain import block_size
from jaxrel.reliability.sampling.sampler import Blocks, Sampler, Units

_GRID = np.arange(-14, 10)
_ROOTS, _HALVINGS, _CHECKS = 3, 10, 8
_COST = len(_GRID) + _ROOTS * _HALVINGS + _CHECKS
_PADDING = 32


class _Cones(NamedTuple):
    directions: Float[Array, "cone variable"]
    distances: Float[Array, " cone"]
    shares: Float[Array, " cone"]


def line_sampling(model: Model, points: np.ndarray) -> Sampler:
    distances = np.linalg.norm(points, axis=1)
    directions = points / distances[:, None]
    apart = ~np.triu(directions @ directions.T > 0.999, 1).any(axis=0)
    shares = shares_by_distance(points[apart])
    spare = (0, -apart.sum() % _PADDING)
    columns = np.pad(directions[apart], (spare, (0, 0))), np.pad(distances[apart], spare)
    cones = jax.device_put(_Cones(*columns, np.pad(shares, spare)))  # type: ignore[arg-type]
    width = block_size(model, 250)
    draw = Blocks(_block, (model, cones), width, units=width).draw
    return Sampler("line-sampling", draw, _COST, least=1000, accuracy=max(1e-5, 1e3 * epsilon()))


def _block(model: Model, cones: _Cones, width: int, key: Array) -> tuple[Units, None]:
    choosing, scattering, checking = jax.random.split(key, 3)
    lines = (
        jax.random.choice(choosing, len(cones.shares), (width,), p=cones.shares),
        standard_normal(scattering, (width, model.joint.size)),
        jax.random.uniform(checking, (width,)),
    )
    size = max(1, model.chunk() // 32)
    return map_chunks(lambda line: _line(model, cones, *line), lines, size), None


def _line(model: Model, cones: _Cones, row: Array, noise: Vector, shift: Array) -> Units:
    direction, distance = cones.directions[row], cones.distances[row]
    foot = noise - jnp.sum(noise * direction) * direction
    along = jax.vmap(lambda t: model(foot + t * direction))
    grid = distance + 0.01 + jnp.maximum((2 * distance + 3) / 14, 0.6) * _GRID
    checks = grid[0] + (grid[-1] - grid[0]) * (shift + jnp.arange(_CHECKS)) / _CHECKS
    places = jnp.concatenate([grid, checks])
    values = along(places)
    on_grid, at_checks = jnp.split(values, [len(grid)])

    entry = _cone_entry(cones, row, foot)
    edges, failed = _edges(along, grid, on_grid), ~(on_grid > 0)
    ends = jnp.maximum(jnp.pad(edges, 1, constant_values=(-jnp.inf, jnp.inf)), entry)
    mass = jnp.sum(jnp.where(failed, _between(ends[:-1], ends[1:]), 0.0))
    weights = jnp.exp(normal_score.log_pdf(checks)) * (grid[-1] - grid[0]) / _CHECKS
    weights *= checks >= entry
    expected = failed[jnp.sum(checks[:, None] > edges, axis=1)]
    high = mass + jnp.sum(weights * (~(at_checks > 0) - expected.astype(float)))
    low = high - jnp.sum(weights * jnp.isnan(at_checks))

    nearest = jnp.hypot(jnp.linalg.norm(foot), jnp.where(values <= 0, abs(places), jnp.inf).min())
    counts = high > 0, jnp.isnan(values).sum(), jnp.array(_COST), jnp.array(0)
    return Units(jnp.stack([low, high]), -jnp.log(cones.shares[row]), *counts, nearest)


def _cone_entry(cones: _Cones, row: Array, foot: Vector) -> Array:
    """From here on, the line is nearer in angle to its own direction than to any other."""
    cosines = jnp.sum(cones.directions * cones.directions[row], axis=1)
    others = (cones.shares > 0) & (jnp.arange(len(cosines)) != row)
    return jnp.where(
        others, jnp.sum(cones.directions * foot, axis=1) / (1 - cosines), -jnp.inf
    ).max()


def _edges(along: Callable[[Array], Array], grid: Array, values: Array) -> Array:
    """A point in each cell of the grid: the crossing, in the most probable cells that have one."""
    middles, changes = (grid[:-1] + grid[1:]) / 2, (values[:-1] > 0) != (values[1:] > 0)
    _, cells = jax.lax.top_k(jnp.where(changes, -abs(middles), -jnp.inf), _ROOTS)

    first, last = (Point(grid[rows], values[rows]) for rows in (cells, cells + 1))
    before, past = bisect(
        along, lambda margin: (margin > 0) != (first.value > 0), first, last, _HALVINGS
    )
    share = jnp.clip(jnp.nan_to_num(before.value / (before.value - past.value), nan=0.5), 0, 1)
    roots = before.at + share * (past.at - before.at)
    return middles.at[cells].set(jnp.where(changes[cells], roots, middles[cells]))


def _between(low: Array, high: Array) -> Array:
    side = jnp.where(low > 0, -1.0, 1.0)
    return side * (normal_score.cdf(side * high) - normal_score.cdf(side * low))
