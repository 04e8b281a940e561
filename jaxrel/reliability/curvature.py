"""How the distance from the origin curves along the failure surface, with no matrix formed."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.reliability.problem import Metric, Plane, Problem, Scalar, Vector


def within_plane(metric: Metric, plane: Plane, vector: Vector) -> Vector:
    return vector - metric.inner(vector, plane.normal) * plane.normal


def distance_curvature(
    problem: Problem, weights: Vector, plane: Plane
) -> Callable[[Vector], Vector]:
    """The Hessian of the Lagrangian within the tangent plane, as a product with a vector."""
    metric = problem.metric
    _, hessian = jax.linearize(jax.grad(problem.limit_state), metric.point(weights))
    multiplier = -metric.inner(weights, plane.normal) / plane.slope
    return lambda v: within_plane(metric, plane, v + multiplier * hessian(metric.point(v)))


class Gradients(NamedTuple):
    """Where `direction` curves downward, the iteration has stopped with `squared` at -1."""

    solution: Vector
    residual: Vector
    direction: Vector
    squared: Scalar
    steps: Array


def conjugate_gradients(
    metric: Metric, apply: Callable[[Vector], Vector], target: Vector, enough: Scalar | float
) -> Gradients:
    """Solve `apply(x) = target` until the squared residual is small `enough`."""

    def unfinished(state: Gradients) -> Array:
        return (state.squared > enough) & (state.steps < min(target.size, 30))

    def advance(state: Gradients) -> Gradients:
        image = apply(state.direction)
        length = state.squared / metric.inner(state.direction, image)
        convex = (length > 0) & jnp.isfinite(length)
        # With no curvature to go by, the first direction as it stands is the Hasofer-Lind step.
        solution = state.solution + jnp.where(convex, length, state.steps == 0) * state.direction
        residual = state.residual - length * image
        remaining = jnp.where(convex, metric.inner(residual, residual), -1.0 * (length < 0))
        turned = residual + remaining / state.squared * state.direction
        direction = jnp.where(convex, turned, state.direction)
        return Gradients(solution, residual, direction, remaining, state.steps + 1)

    squared = metric.inner(target, target)
    first = Gradients(jnp.zeros_like(target), target, target, squared, jnp.array(0))
    return jax.lax.while_loop(unfinished, advance, first)
