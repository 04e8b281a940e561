"""The design-point search, for one problem at a time; `vmap` it for many.

`plain_search` takes bare Hasofer-Lind steps, for surfaces that are nearly flat, and `secant_search`
stretches them; both give up early. `guarded_search` takes Newton steps under a line search, with no
matrix formed. A batch runs a quick search on every lane and the guarded one on the lanes that are
left, so that one hard lane does not slow the rest.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.core.arrays import epsilon
from jaxrel.reliability.problem import DesignPoint, Metric, Plane, Problem, Scalar, Vector
from jaxrel.reliability.status import Status, first_status, has_index

_SLOWEST_CONTRACTION = 0.6
_MOST_SECANT_STEPS = 25
_FREE_STEPS = 30
_MOST_NEWTON_STEPS = 100
_SHORTEST_STEP = 1e-9


class _PlainState(NamedTuple):
    weights: Vector
    beta: Scalar
    step: Scalar
    previous_step: Scalar


def plain_search(problem: Problem, start: Vector) -> DesignPoint:
    """Hasofer-Lind steps for as long as they shrink fast.

    The index's error is of second order in the last step, and the direction's is below it.
    """
    tolerance = max(1e-4, 3 * epsilon() ** 0.5)

    def advance(weights: Vector, distance: Scalar, previous_step: Scalar) -> _PlainState:
        plane = problem.tangent_plane(weights)
        # The law of cosines gives the step's length without another pass over the variables.
        along = plane.value / plane.slope
        across_squared = jnp.abs(distance**2 - (plane.beta - along) ** 2)
        step = jnp.sqrt(along**2 + across_squared)
        return _PlainState(plane.nearest, plane.beta, step, previous_step)

    def settled(state: _PlainState) -> Array:
        return state.step <= tolerance * jnp.abs(state.beta)

    def promising(state: _PlainState) -> Array:
        return ~settled(state) & (state.step < _SLOWEST_CONTRACTION * state.previous_step)

    def repeat(state: _PlainState) -> _PlainState:
        return advance(state.weights, state.beta, state.step)

    first = advance(start, problem.metric.length(start), jnp.array(jnp.inf, start.dtype))
    last = jax.lax.while_loop(promising, repeat, first)
    found = settled(last) & jnp.isfinite(last.beta) & (last.beta != 0)
    status = first_status((found, Status.CONVERGED), otherwise=Status.STALLED)
    return answer(last.beta, last.weights * (-1 / last.beta), status)


class _SecantState(NamedTuple):
    weights: Vector
    target: Vector
    step: Vector
    beta: Scalar
    steps: Array


def secant_search(problem: Problem, start: Vector) -> DesignPoint:
    """Hasofer-Lind steps, each stretched by the secant through the last two (Anderson mixing).

    On a curved surface it takes under half as many as bare steps do. It can end on a saddle.
    """
    tolerance, metric = max(1e-6, 3 * epsilon() ** 0.5), problem.metric

    def advance(state: _SecantState) -> _SecantState:
        plane = problem.tangent_plane(state.weights)
        step = plane.nearest - state.weights
        change = step - state.step
        mixing = metric.inner(step, change) / metric.inner(change, change)
        # The first steps only find the surface. A mixing above 1 would lead back to a saddle.
        mixing = jnp.where((state.steps >= 2) & (mixing < 1), jnp.maximum(mixing, -3), 0.0)
        weights = plane.nearest - mixing * (plane.nearest - state.target)
        return _SecantState(weights, plane.nearest, step, plane.beta, state.steps + 1)

    def moving(state: _SecantState) -> Array:
        return metric.inner(state.step, state.step) > (tolerance * state.beta) ** 2

    first = _SecantState(start, start, jnp.ones_like(start), jnp.zeros(()), jnp.array(0))
    last = jax.lax.while_loop(lambda s: moving(s) & (s.steps < _MOST_SECANT_STEPS), advance, first)
    found = ~moving(last) & jnp.isfinite(last.beta) & (last.beta != 0)
    status = first_status((found, Status.CONVERGED), otherwise=Status.STALLED)
    return answer(last.beta, last.target * (-1 / last.beta), status)


class Descent(NamedTuple):
    weights: Vector
    plane: Plane
    penalty: Scalar
    stalled: Array
    steps: Array


def guarded_search(problem: Problem, start: Vector) -> DesignPoint:
    """Newton steps along the surface, cut back until a merit function falls.

    A step that lands on NaN is cut back like any other. The answer is a local design point.
    """
    return judge(problem, descend(problem, start))


def descend(problem: Problem, start: Vector) -> Descent:
    """The guarded iteration alone. Its last point is of use even where it did not converge."""

    def unfinished(state: Descent) -> Array:
        alive = jnp.isfinite(state.plane.beta) & ~state.stalled
        return alive & ~_settled(problem, state) & (state.steps < _MOST_NEWTON_STEPS)

    def advance(state: Descent) -> Descent:
        step = _newton_step(problem, state.weights, state.plane)
        distance = jnp.maximum(problem.metric.length(state.weights), jnp.abs(state.plane.beta))
        # A penalty that suits each step is quickest, but only one that never falls cannot cycle.
        floor = jnp.where(state.steps > _FREE_STEPS, state.penalty, 0.0)
        penalty = jnp.maximum(2 * distance / state.plane.slope, floor)
        weights, stalled = _line_search(problem, state.weights, state.plane, step, penalty)
        return Descent(weights, problem.tangent_plane(weights), penalty, stalled, state.steps + 1)

    plane = problem.tangent_plane(start)
    first = Descent(start, plane, jnp.zeros_like(plane.slope), jnp.array(False), jnp.array(0))
    return jax.lax.while_loop(unfinished, advance, first)


def _settled(problem: Problem, state: Descent) -> Array:
    remaining = problem.metric.length(state.plane.nearest - state.weights)
    tolerance = 3 * epsilon() ** 0.5 * jnp.maximum(1, jnp.abs(state.plane.beta))
    return jnp.isfinite(state.plane.beta) & (remaining <= tolerance)


def judge(problem: Problem, state: Descent) -> DesignPoint:
    plane = state.plane
    at_origin = problem.limit_state(jnp.zeros_like(state.weights))
    far_side = (at_origin * plane.beta < 0) & (jnp.abs(plane.beta) > epsilon() ** 0.5)
    status = first_status(
        (~jnp.isfinite(plane.value + plane.slope), Status.NOT_FINITE),
        (~jnp.isfinite(plane.beta), Status.FLAT),
        (_settled(problem, state) & far_side, Status.FAR_SIDE),
        (_settled(problem, state), Status.CONVERGED),
        (state.stalled, Status.STALLED),
        otherwise=Status.STEP_LIMIT,
    )
    return answer(plane.beta, plane.normal, status)


def answer(beta: Scalar, direction: Vector, status: Array) -> DesignPoint:
    unless_failed = jnp.where(has_index(status), 1.0, jnp.nan)
    return DesignPoint(beta * unless_failed, direction * unless_failed, status)


def _newton_step(problem: Problem, weights: Vector, plane: Plane) -> Vector:
    """A step to the tangent plane, plus one within it that allows for the surface's curvature."""
    # In a batch, lanes that have converged step too, and must not iterate on their round-off.
    noise = epsilon() ** 1.5 * problem.metric.inner(weights, weights)
    target = -within_plane(problem.metric, plane, weights)
    enough = 1e-6 * jnp.abs(problem.metric.inner(target, target)) + noise
    curvature = distance_curvature(problem, weights, plane)
    sideways = conjugate_gradients(problem.metric, curvature, target, enough).solution
    return sideways - plane.value / plane.slope * plane.normal


def _line_search(
    problem: Problem, weights: Vector, plane: Plane, step: Vector, penalty: Scalar
) -> tuple[Vector, Array]:
    """Halve `step` until `|w|^2 / 2 + penalty |g|` falls enough. Also says if it never did."""

    def merit(at: Vector, value: Scalar) -> Scalar:
        return problem.metric.inner(at, at) / 2 + penalty * jnp.abs(value)

    def value_at(at: Vector) -> Scalar:
        return problem.limit_state(problem.metric.point(at))

    current = merit(weights, plane.value)
    descent = problem.metric.inner(weights, step) - penalty * jnp.abs(plane.value)
    round_off = 16 * epsilon() * (current + penalty * plane.slope / 2)

    def attempt(state: tuple) -> tuple:
        fraction = state[0] / 2
        straight = weights + fraction * step
        value = value_at(straight)
        # A good step along a curved surface leaves it, so it is also tried bent back towards it.
        bent = straight - (value - (1 - fraction) * plane.value) / plane.slope * plane.normal
        merits = merit(straight, value), merit(bent, value_at(bent))
        accepted = jnp.fmin(*merits) <= current + 1e-4 * fraction * descent + round_off
        return fraction, jnp.where(merits[1] < merits[0], bent, straight), accepted

    _, trial, accepted = jax.lax.while_loop(
        lambda state: ~state[2] & (state[0] > _SHORTEST_STEP),
        attempt,
        (jnp.array(2.0, weights.dtype), weights, jnp.array(False)),
    )
    return jnp.where(accepted, trial, weights), ~accepted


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
