"""Checks that a design point is a minimum of the distance, and a search that leaves a saddle."""

from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.core.arrays import epsilon
from jaxrel.reliability.problem import DesignPoint, Plane, Problem, Vector
from jaxrel.reliability.rays import axes, crossed, scattered
from jaxrel.reliability.search import (
    answer,
    conjugate_gradients,
    descend,
    distance_curvature,
    judge,
    secant_search,
    within_plane,
)
from jaxrel.reliability.status import Status, first_status, has_index

_MOST_ESCAPES = 4


def near_origin(size: int) -> Vector:
    """The usual start. It is off the origin, where a tie of two branches has a false slope."""
    return jnp.asarray(epsilon() ** 0.5 * scattered(size)[0], float)


def downhill(problem: Problem, point: Vector, plane: Plane) -> tuple[Array, Vector]:
    """Whether the surface comes nearer the origin beside a stationary point, and which way."""
    curvature = distance_curvature(problem, point, plane)
    probe = within_plane(problem.metric, plane, jnp.asarray(scattered(point.size)[2], float))
    # The shift keeps a sphere about the origin, which is level, from passing for a saddle.
    shift = max(1e-4, 100 * epsilon())
    last = conjugate_gradients(
        problem.metric, lambda v: curvature(v) + shift * v, probe, 1e3 * epsilon()
    )
    return last.squared < 0, last.direction / problem.metric.length(last.direction)


def local_search(problem: Problem, start: Vector) -> tuple[DesignPoint, Vector]:
    """The guarded search, begun again beside each saddle that it ends on. Also its last point."""

    def attempt(state: tuple) -> tuple:
        descent = descend(problem, state[1])
        found = judge(problem, descent)
        saddle, way = downhill(problem, descent.weights, descent.plane)
        saddle &= has_index(found.status)
        status = first_status((saddle, Status.SADDLE), otherwise=found.status)
        point = descent.weights + jnp.where(saddle, 0.2 * jnp.abs(found.beta) * way, 0.0)
        return answer(found.beta, found.direction, status), point, state[2] + 1

    first = DesignPoint(jnp.zeros(()), start, jnp.int32(Status.SADDLE)), start, 0
    return jax.lax.while_loop(
        lambda state: (state[0].status == int(Status.SADDLE)) & (state[2] < _MOST_ESCAPES),
        attempt,
        first,
    )[:2]


def quick_search(problem: Problem, size: int) -> DesignPoint:
    """The secant search with a check for saddles, for the many problems that need no more."""
    found = secant_search(problem, near_origin(size))
    plane = problem.tangent_plane(found.weights)
    saddle, _ = downhill(problem, found.weights, plane)
    status = first_status(
        (~has_index(found.status), found.status), (saddle, Status.SADDLE), otherwise=found.status
    )
    return answer(plane.beta, plane.normal, status)


def screened(problem: Problem, found: DesignPoint) -> DesignPoint:
    """`found`, unless the surface is crossed nearer: on the way, opposite it or all round."""
    size = found.direction.size
    radius = 0.999 * jnp.abs(found.beta)
    along = jnp.array([0.0, 0.5, -0.999])[:, None] * found.weights
    probes = jnp.concatenate([along, radius * jnp.asarray(_compass(size), float)])
    nearer = crossed(jax.vmap(problem.limit_state)(probes), found.beta).any() & (radius > 0)
    status = first_status((nearer, Status.NOT_NEAREST), otherwise=found.status)
    return answer(found.beta, found.direction, status)


def _compass(size: int) -> np.ndarray:
    """The axes and, where they are few, the directions between them."""
    if size > 3:
        return axes(size)
    steps = np.array([step for step in product((-1.0, 0.0, 1.0), repeat=size) if any(step)])
    return steps / np.linalg.norm(steps, axis=1, keepdims=True)
