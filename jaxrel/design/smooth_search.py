"""A search by optax on a smooth minimum, with one backward pass a step, to near an optimum."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from jaxrel.design.problem import FailedDesign, Trial, TrialLog
from jaxrel.design.space import Vector

_SMOOTHING = 0.03  # of the smooth minimum, as an index
_PENALTY = 4.0  # on a squared shortfall, against the cost's change across the bounds
_LONGEST_STEP = 0.25
_LEAST_GAIN = 0.02
_PATIENCE = 15

_LBFGS = optax.scale_by_lbfgs()
_lbfgs_init, _lbfgs_update = jax.jit(_LBFGS.init), jax.jit(_LBFGS.update)


class Merit(NamedTuple):
    """What the search lowers. With no `cost_scale`, it is minus the smooth minimum."""

    cost_scale: float | None

    def value(self, trial: Trial | None) -> float:
        if trial is None:
            return np.inf
        shortfall, _ = _smooth_maximum(trial)
        if self.cost_scale is None:
            return shortfall
        return trial.row.cost / self.cost_scale + _PENALTY * max(shortfall, 0) ** 2 / 2

    def slope(self, trial: Trial) -> Vector:
        shortfall, weights = _smooth_maximum(trial)
        if self.cost_scale is None:
            return trial.pull_back(weights)
        penalty = _PENALTY * shortfall * trial.pull_back(weights) if shortfall > 0 else 0.0
        return trial.cost_gradient / self.cost_scale + penalty


def _smooth_maximum(trial: Trial) -> tuple[float, np.ndarray]:
    weights = np.exp((trial.shortfalls - trial.row.shortfall) / _SMOOTHING)
    return trial.row.shortfall + _SMOOTHING * np.log(weights.sum()), weights / weights.sum()


def quasi_newton_search(log: TrialLog, merit: Merit, current: Trial, slope: Vector) -> Trial:
    """Projected L-BFGS. It stops at the first poor step, since SQP does better there."""
    state = _lbfgs_init(current.point)
    while len(log.rows) < log.max_evaluations // 2:
        held = ((current.point <= 0) & (slope > 0)) | ((current.point >= 1) & (slope < 0))
        downhill = np.where(held, 0.0, -slope)
        update, state = _lbfgs_update(-downhill, state, current.point)
        step = np.where(held, 0.0, -np.asarray(update, float))
        if not step @ downhill > 0:
            step, state = downhill, _lbfgs_init(current.point)
        step = step * _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
        if step @ downhill < _LEAST_GAIN:
            break
        candidate = log.attempt(np.clip(current.point + step, 0, 1))
        gain = merit.value(current) - merit.value(candidate)
        if candidate is None or gain <= 0:
            break
        if gain < max(_LEAST_GAIN, step @ downhill / 4):
            return candidate
        try:
            current, slope = candidate, merit.slope(candidate)
        except FailedDesign:
            break
    return current


def optax_search(
    log: TrialLog,
    merit: Merit,
    current: Trial,
    slope: Vector,
    optimizer: optax.GradientTransformation,
) -> Trial:
    """The user's transformation, step for step, until it has gained nothing for a while."""
    extended = optax.with_extra_args_support(optimizer)
    visit = _CachedMerit(log, merit, current, slope)
    state, best, idle = extended.init(jnp.asarray(current.point)), current, 0
    while len(log.rows) < log.max_evaluations // 2 and idle < _PATIENCE:
        point, gradient = jnp.asarray(current.point), jnp.asarray(slope)
        extra = {"value": merit.value(current), "grad": gradient, "value_fn": _on_host(visit)}
        # A line search then loops in Python, and never traces the user's function.
        with jax.disable_jit():
            update, state = extended.update(gradient, state, point, **extra)
        step = np.asarray(update, float)
        visits = (visit(current.point + share * step) for share in (1, 1 / 4, 1 / 16))
        if (reached := next(filter(None, visits), None)) is None:
            break
        current, slope = reached
        idle = 0 if merit.value(current) < merit.value(best) - _LEAST_GAIN / 20 else idle + 1
        best = min(best, current, key=merit.value)
    return best


class _CachedMerit:
    """A trial and its slope. The last is kept: a line search ends where the next step begins."""

    def __init__(self, log: TrialLog, merit: Merit, trial: Trial, slope: Vector) -> None:
        self.log, self.merit, self.last = log, merit, (trial, slope)

    def __call__(self, point: Vector) -> tuple[Trial, Vector] | None:
        point = np.clip(point, 0, 1)
        if np.abs(point - self.last[0].point).max() < 1e-12:
            return self.last
        if np.isfinite(point).all() and (trial := self.log.attempt(point)) is not None:
            with suppress(FailedDesign):
                self.last = trial, self.merit.slope(trial)
                return self.last
        return None


def _on_host(visit: _CachedMerit) -> Callable[[Array], Array]:
    """The merit as a function that optax can differentiate. It is level outside the box."""

    def value_and_slope(point: Array) -> tuple[Array, Vector]:
        place = np.asarray(point, float)
        with jax.disable_jit(False):
            reached = visit(place)
        if reached is None:
            return jnp.asarray(np.inf, float), np.zeros_like(place)
        inside = (place >= 0) & (place <= 1)
        return jnp.asarray(visit.merit.value(reached[0]), float), reached[1] * inside

    def rule(points: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        value, slope = value_and_slope(*points)
        return value, jnp.sum(slope * tangents[0])

    merit = jax.custom_jvp(lambda point: value_and_slope(point)[0])
    merit.defjvp(rule)
    return merit
