"""One start, from its first trial to its termination: a smooth search, and then SQP."""

import numpy as np
import optax

from jaxrel.design.problem import (
    FailedDesign,
    OutOfEvaluations,
    Problem,
    Trial,
    TrialLog,
    TrialSummary,
)
from jaxrel.design.smooth_search import Merit, optax_search, quasi_newton_search
from jaxrel.design.space import Vector
from jaxrel.design.sqp import Termination, TrustRegionSqp

_PROBE = 0.1
_ROUNDS = 5


def local_search(
    log: TrialLog, first: Trial, optimizer: optax.GradientTransformation | None, tolerance: float
) -> Termination:
    """The best design is left in `log`."""
    try:
        return _search(log, first, optimizer, tolerance)
    except OutOfEvaluations:
        return Termination.LIMIT


def _search(
    log: TrialLog, current: Trial, optimizer: optax.GradientTransformation | None, tolerance: float
) -> Termination:
    merit = _merit(log, current)
    slope = merit.slope(current)
    # A level start may be the very worst design, as in the middle of a symmetric range.
    while _PROBE * np.abs(slope).sum() <= tolerance:
        if (candidate := log.attempt(_probe(current.point, slope))) is None:
            break
        if merit.value(candidate) >= merit.value(current):
            if not slope.any() and not merit.slope(candidate).any():
                return Termination.FLAT
            break
        current, slope = candidate, merit.slope(candidate)
    if optimizer is None:
        current = quasi_newton_search(log, merit, current, slope)
    else:
        current = optax_search(log, merit, current, slope, optimizer)
    return _refine(log, current, 1e-3 * (merit.cost_scale or 1.0), tolerance)


def _refine(log: TrialLog, current: Trial, least_scale: float, tolerance: float) -> Termination:
    """Again, if a better design was seen, or the cost's scale has shrunk."""
    for _ in range(_ROUNDS):
        scale = _cost_scale(current, least_scale)
        sqp = TrustRegionSqp(log, current, scale, tolerance)
        termination, current = sqp.run(), sqp.current
        candidate = _probe_for_saddle(sqp) if termination is Termination.CONVERGED else None
        assert log.best is not None
        if candidate is not None and _gradient_is_missing(sqp, candidate):
            return Termination.STALLED
        if not within_tolerance(log.problem, current.row, log.best.row, tolerance, scale):
            current = log.best
        elif candidate is not None and _gains_at_no_cost(sqp, candidate):
            current = candidate
        elif (
            termination is not Termination.CONVERGED
            or _cost_scale(current, least_scale) > scale / 2
        ):
            return termination
    return Termination.STALLED


def _probe_for_saddle(sqp: TrustRegionSqp) -> Trial | None:
    """A variable that breaks a symmetry has no slope there, so the search may be on a saddle."""
    current, slope = sqp.current, _steepest(sqp, sqp.current)
    unmoved = np.abs(current.point - sqp.log.rows[0].point) < _PROBE / 100
    idle = (slope == 0) | unmoved & (_PROBE * slope < sqp.tolerance / 100)
    if not idle.any():
        return None
    return sqp.log.attempt(np.where(idle, _probe(current.point, 0 * slope), current.point))


def _steepest(sqp: TrustRegionSqp, trial: Trial) -> Vector:
    return np.abs([trial.gradient_of(index) for index in sqp.active_set]).max(axis=0)


def _gradient_is_missing(sqp: TrustRegionSqp, candidate: Trial) -> bool:
    """An index has changed along axes on which it has no slope at either end."""
    current = sqp.current
    if np.abs(candidate.shortfalls - current.shortfalls)[sqp.active_set].max() <= sqp.tolerance:
        return False
    try:
        slope = _steepest(sqp, current) + _steepest(sqp, candidate)
    except FailedDesign:
        return False
    return not slope[candidate.point != current.point].any()


def _gains_at_no_cost(sqp: TrustRegionSqp, candidate: Trial) -> bool:
    """A higher index at no more cost can be traded for a lower cost, if a target binds."""
    before, after, tolerance = sqp.current.row, candidate.row, sqp.tolerance
    higher = after.shortfall < before.shortfall - tolerance
    free = after.cost <= before.cost + tolerance * sqp.cost_scale
    return higher and free and before.shortfall > -tolerance


def within_tolerance(
    problem: Problem, row: TrialSummary, best: TrialSummary, tolerance: float, cost_scale: float
) -> bool:
    """Whether `row` is as good as `best`."""
    if problem.constrained and best.shortfall <= 0:
        return row.shortfall <= 0 and row.cost <= best.cost + tolerance * cost_scale
    return row.shortfall <= best.shortfall + tolerance


def _first_trial(log: TrialLog, point: Vector, sound: Vector) -> Trial | None:
    """A scattered start that fails is drawn towards the user's own, which does not."""
    for share in (1, 1 / 2, 1 / 4)[: log.max_evaluations]:
        if (trial := log.attempt(sound + share * (point - sound))) is not None:
            return trial
    return None


def search_from_scattered(
    log: TrialLog, point: Vector, optimizer: optax.GradientTransformation | None, tolerance: float
) -> Termination:
    """A fault here ends this start alone, and is not raised."""
    first = _first_trial(log, point, log.problem.space.start)
    try:
        return (
            Termination.FAILED if first is None else local_search(log, first, optimizer, tolerance)
        )
    except FailedDesign:
        return Termination.BLOCKED


def _merit(log: TrialLog, trial: Trial) -> Merit:
    return Merit((_cost_scale(trial, 0.0) or 1.0) if log.problem.constrained else None)


def _cost_scale(trial: Trial, least: float) -> float:
    """The cost's change across the bounds, to first order: a constant in it changes nothing."""
    return max(float(np.abs(trial.cost_gradient).sum()), least)


def _probe(point: Vector, slope: Vector) -> Vector:
    """Downhill or else inwards, and by another amount along each axis, to keep no symmetry."""
    way = np.where(slope == 0, np.where(point > 0.5, -1, 1), -np.sign(slope))
    way = np.where((point + way * 1e-9 < 0) | (point + way * 1e-9 > 1), -way, way)
    return np.clip(point + _PROBE * way * np.linspace(1, 0.5, point.size), 0, 1)
