"""Every design point of one problem that a set of well-chosen starts can reach."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.core.runtime.chunks import map_chunks, redo_where
from jaxrel.reliability.corner import corner_search
from jaxrel.reliability.minimum import local_search, near_origin
from jaxrel.reliability.model import Model
from jaxrel.reliability.problem import DesignPoint, Problem, Scalar
from jaxrel.reliability.rays import Crossings, scan_rays, scattered, spread_out
from jaxrel.reliability.search import answer
from jaxrel.reliability.status import Status, first_status, has_index

STARTS = 32
# A design point this much farther than the nearest adds nothing to the probability.
WORTH_FINDING = 2.0


class Survey(NamedTuple):
    """`points` are distinct and nearest first, and then padded with NaN. `witness` and
    `undefined` are the least distances at which the surface was crossed, and NaN was met."""

    nearest: DesignPoint
    points: DesignPoint
    crossings: Crossings
    witness: Scalar
    undefined: Scalar
    needs_corners: Array


def survey(model: Model, starts: int, corners: bool) -> Survey:
    """Without `corners`, which are slow to compile, it says whether they were needed."""
    problem, size = Problem(model), model.joint.size
    crossings = scan_rays(model.for_sampling(), size, model.chunk())
    begun, on_surface = _starts(crossings, starts)
    aimed = model.component_starts(starts // 4)
    if len(aimed):
        begun = jnp.concatenate([begun, aimed])
        on_surface = jnp.pad(on_surface, (0, len(aimed)))
    found, last = map_chunks(lambda u: local_search(problem, u), begun, model.chunk())

    resumed = jnp.where(on_surface[:, None], begun, last)
    radius, distance = jnp.linalg.norm(resumed, axis=1), _distance(found)
    strayed = distance > jnp.where(on_surface, 1.01 * radius, np.finfo(np.float32).max)
    wanted = strayed & (radius < distance.min() + WORTH_FINDING)
    wanted &= on_surface | (found.status != int(Status.NOT_FINITE))
    witness = jnp.where(crossings.real, crossings.distance, jnp.inf).min()
    first_try = found.status[0]
    if corners:
        unseen = jnp.full(len(begun), jnp.inf, float)
        cornered, seen = redo_where(
            wanted, lambda u: corner_search(problem, u), resumed, (found, unseen), 8
        )
        found = jax.tree.map(lambda *both: jnp.concatenate(both), found, cornered)
        witness = jnp.minimum(witness, seen.min())

    points = jax.tree.map(lambda a: a[:starts], _distinct(found))
    best = jax.tree.map(lambda a: a[0], points)
    status = first_status(
        (jnp.isnan(model(jnp.zeros(size))), Status.NOT_FINITE),
        (~has_index(best.status) & jnp.isinf(witness), first_try),
        (~has_index(best.status), Status.STALLED),
        (witness < jnp.abs(best.beta) - 0.005, Status.NOT_NEAREST),
        otherwise=best.status,
    )
    undefined = jnp.where(crossings.real, jnp.inf, crossings.distance).min()
    nearest = answer(best.beta, best.direction, status)
    return Survey(nearest, points, crossings, witness, undefined, wanted.any() & (not corners))


def _starts(crossings: Crossings, count: int) -> tuple[Array, Array]:
    """The origin, then the nearest crossings. A quarter are points at large, which can reach a
    region too narrow for any ray. Also says which are on the surface."""
    size, rows = crossings.direction.shape[1], np.arange(count - 1)
    directions = scattered(size)[rows % len(scattered(size))]
    at_large = jnp.asarray((0.5 + 3.5 * (0.618 * rows % 1))[:, None] * directions, float)
    picked, exists = spread_out(crossings, count - 1)
    exists &= rows < 0.75 * count
    on_rays = crossings.direction[picked] * crossings.distance[picked, None]
    points = jnp.where(exists[:, None], on_rays, at_large)
    on_surface = jnp.concatenate([jnp.array([False]), exists & crossings.real[picked]])
    return jnp.concatenate([near_origin(size)[None], points]), on_surface


def _distance(found: DesignPoint) -> Array:
    return jnp.where(has_index(found.status), jnp.abs(found.beta), jnp.inf)


def _distinct(found: DesignPoint) -> DesignPoint:
    """Nearest first, without any that lies within a tenth of its distance of a nearer one."""
    # Among equals the earliest start wins, so that round-off does not choose.
    order = jnp.argsort(_distance(found) * (1 + 1e-9 * jnp.arange(len(found.beta))))
    found = jax.tree.map(lambda a: a[order], found)
    points, rows = found.weights, jnp.arange(len(order))

    def keep(row: Array, kept: Array) -> Array:
        gaps = jnp.linalg.norm(points - points[row], axis=1)
        repeats = kept & (rows < row) & (gaps <= 0.1 * jnp.abs(found.beta[row]) + 1e-6)
        return kept.at[row].set(kept[row] & ~repeats.any())

    kept = jax.lax.fori_loop(0, len(order), keep, has_index(found.status))
    status = first_status((kept, found.status), otherwise=Status.STALLED)
    order = jnp.argsort(~kept)
    return jax.vmap(answer)(found.beta[order], found.direction[order], status[order])
