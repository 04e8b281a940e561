"""Sequential quadratic programming on the true minimum, in a trust region.

An optimum usually lies where two indices cross, and a smooth minimum misses it. Each index that
has been seen to govern gets a plane of its own, for the price of a backward pass. One index can
have kinks too, as at a table's corner, so planes taken at nearby trials are kept as cuts.
"""

from enum import Enum
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrel.design.problem import FailedDesign, Trial, TrialLog
from jaxrel.design.space import Vector

PerPlane = Float[np.ndarray, " plane"]

_TEST_RADIUS = 0.1  # the share of each range in which no gain may be left
_CUT_RADIUS = 0.2  # a cut is kept this far from where it was taken
_LEAST_RADIUS, _LEAST_RADIUS_AT_FAILURE = 1e-8, 1e-3
_PENALTIES = 0.01, 1e5


class Step(NamedTuple):
    move: Vector
    shortfall: float  # the highest plane, after the move
    gain: float
    weights: PerPlane  # the planes' multipliers, which sum to the penalty


class Subproblem(NamedTuple):
    """Minimise `cost_gradient' d + d' hessian d / 2 + penalty * max(heights + slopes d)`."""

    cost_gradient: Vector
    hessian: Float[np.ndarray, "variable variable"]
    penalty: float
    heights: PerPlane
    slopes: Float[np.ndarray, "plane variable"]

    def best_step(self, point: Vector, radius: float) -> Step:
        """Solved for the move over the radius, and for the highest plane's rise likewise."""
        size, top = point.size, self.heights.max()
        low, high = np.maximum(-point / radius, -1), np.minimum((1 - point) / radius, 1)
        box = np.eye(size, size + 1)
        rows = np.vstack([np.column_stack([self.slopes, -np.ones(len(self.slopes))]), box, -box])
        # A plane further down than this cannot be reached, and would only spoil the scaling.
        depth = 1 + 2 * np.abs(self.slopes).sum(axis=1).max()
        limits = np.concatenate([np.minimum((top - self.heights) / radius, depth), high, -low])
        linear = np.append(self.cost_gradient, self.penalty)
        quadratic, scale = np.pad(radius * self.hessian, (0, 1)), np.abs(linear).max()
        solution, multipliers = _interior_point(quadratic / scale, linear / scale, rows, limits)
        move = _snapped(point + radius * solution[:-1]) - point
        shortfall = float((self.heights + self.slopes @ move).max())
        change = self.cost_gradient @ move + move @ self.hessian @ move / 2
        gain = self.penalty * (top - shortfall) - change
        return Step(move, shortfall, gain, scale * multipliers[: len(self.slopes)])

    def linear(self) -> "Subproblem":
        return self._replace(hessian=np.zeros_like(self.hessian))


def _snapped(point: Vector) -> Vector:
    """An interior point only ever nears a bound."""
    return np.where(point < 1e-9, 0.0, np.where(point > 1 - 1e-9, 1.0, point))


def _interior_point(
    quadratic: np.ndarray, linear: np.ndarray, rows: np.ndarray, limits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise `x' quadratic x / 2 + linear' x` with `rows x <= limits`; and the multipliers."""
    x, slack, dual = np.zeros(linear.size), np.maximum(limits, 1.0), np.ones(limits.size)
    for _ in range(100):
        outside, gap = rows @ x + slack - limits, slack @ dual / limits.size
        if gap < 1e-13 and np.abs(outside).max() < 1e-9:
            break
        centring = (0.15 * gap - slack * dual + dual * outside) / slack
        matrix = quadratic + rows.T @ (rows * (dual / slack)[:, None])
        matrix += 1e-14 * np.diag(np.diag(matrix))
        dx = np.linalg.solve(matrix, -(quadratic @ x + linear + rows.T @ (dual + centring)))
        dslack, ddual = -outside - rows @ dx, centring + dual / slack * (rows @ dx)
        length = 1 / max(1.0, (-dslack / slack).max() / 0.99, (-ddual / dual).max() / 0.99)
        x, slack, dual = x + length * dx, slack + length * dslack, dual + length * ddual
    return x, dual


class Termination(Enum):
    """Why a start ended, in the words of the result's `message`."""

    CONVERGED = "converged"
    INFEASIBLE = "no design nearby meets the targets"
    LIMIT = "reached max_evaluations"
    BLOCKED = "stopped beside designs that fail"
    STALLED = "stalled: the gradient does not match the values"
    FLAT = "the gradient is zero"
    FAILED = "the start has no index"


class Cut(NamedTuple):
    """The tangent plane of an index at an earlier trial."""

    point: Vector
    height: float
    slope: Vector


class TrustRegionSqp:
    """Lowers `cost / cost_scale + penalty * max(shortfall, 0)`, or with no cost the shortfall."""

    def __init__(self, log: TrialLog, current: Trial, cost_scale: float, tolerance: float) -> None:
        self.log, self.current = log, current
        self.cost_scale, self.tolerance = cost_scale, tolerance
        self.constrained = log.problem.constrained
        # Steps near a target from either side, so they aim a little past it.
        self.floor = -tolerance / 10 if self.constrained else -np.inf
        self.active_set = [_worst(current)]
        self.cuts: list[Cut] = []
        self.hessian, self.hessian_scaled = np.eye(current.point.size), False
        self.penalty, self.radius = 1.0, _TEST_RADIUS

    def run(self) -> Termination:
        try:
            while (termination := self._termination()) is None:
                failed = not self._iterate()
                if self.radius < (_LEAST_RADIUS_AT_FAILURE if failed else _LEAST_RADIUS):
                    return Termination.BLOCKED if failed else Termination.STALLED
        except FailedDesign:
            return Termination.BLOCKED
        return termination

    def _merit(self, trial: Trial) -> float:
        shortfall = max(trial.row.shortfall, self.floor)
        return trial.row.cost / self.cost_scale + self.penalty * shortfall

    def _subproblem(self) -> Subproblem:
        current = self.current
        planes = [
            (current.shortfalls[index], current.gradient_of(index)) for index in self.active_set
        ]
        steepest = max(np.abs(slope).max() for _, slope in planes)
        for cut in self.cuts:
            away = current.point - cut.point
            # Lowered by its error of either sign, and by distance, a cut cannot fake an optimum.
            error = abs(current.row.shortfall - cut.height - cut.slope @ away)
            distance = np.abs(away).max() ** 2 * max(np.abs(cut.slope).max(), steepest)
            planes.append((current.row.shortfall - max(error, distance), cut.slope))
        if self.constrained:
            planes.append((self.floor, np.zeros_like(current.point)))
        heights, slopes = map(np.array, zip(*planes, strict=True))
        cost_gradient = current.cost_gradient / self.cost_scale
        return Subproblem(cost_gradient, self.hessian, self.penalty, heights, slopes)

    def _termination(self) -> Termination | None:
        """Judged by the planes alone, so that a poor curvature or radius cannot pass for it."""
        model = self._subproblem().linear()
        point, short = self.current.point, self.current.row.shortfall
        if self.constrained and short > 0:
            gain = _without_cost(model).best_step(point, _TEST_RADIUS).gain
            return Termination.INFEASIBLE if gain <= min(self.tolerance, short / 100) else None
        if self.constrained:
            model = model._replace(penalty=_PENALTIES[1], heights=_up_to(model.heights, self.floor))
        return (
            Termination.CONVERGED
            if model.best_step(point, _TEST_RADIUS).gain <= self.tolerance
            else None
        )

    def _step(self) -> tuple[Subproblem, Step]:
        """The penalty rises until the step does most of what can be done for the targets."""
        model, point = self._subproblem(), self.current.point
        step = model.best_step(point, self.radius)
        if not self.constrained:
            return model, step
        least = _without_cost(model.linear()).best_step(point, self.radius)
        enough = least.shortfall + max(least.gain / 4 * (least.shortfall > 0), -self.floor / 10)
        while step.shortfall > enough and model.penalty < _PENALTIES[1]:
            model = model._replace(penalty=4 * model.penalty)
            step = model.best_step(point, self.radius)
        self.penalty = model.penalty
        return model, step

    def _iterate(self) -> bool:
        """One step, taken or not. False, where the design that it tried fails."""
        model, step = self._step()
        length = np.abs(step.move).max()
        if length < _LEAST_RADIUS:
            self.hessian, self.radius = np.eye(step.move.size), self.radius / 10
            return True
        candidate = self.log.attempt(np.clip(self.current.point + step.move, 0, 1))
        try:
            if candidate is not None:
                self._accept_or_reject(model, step, candidate)
                return True
        except FailedDesign:
            pass
        self.radius = length / 3
        return False

    def _accept_or_reject(self, model: Subproblem, step: Step, candidate: Trial) -> None:
        length = np.abs(step.move).max()
        known = max(candidate.shortfalls[self.active_set].max(), self.floor)
        surprise = self.penalty * (candidate.row.shortfall - known) > step.gain / 10
        if self._gain(candidate) <= 0 and surprise:
            self.current.gradient_of(_worst(candidate))
            self.active_set.append(_worst(candidate))
            return
        if self._gain(candidate) <= 0:
            candidate = self._second_order_correction(model, step, candidate)
        if self._gain(candidate) <= 0:
            self.radius = length / 3
            if length < _CUT_RADIUS:
                self.cuts.append(_cut(candidate))
            return
        if self._gain(candidate) > step.gain / 2:
            self.radius = max(self.radius, min(2.5 * length, 0.5))
        elif self._gain(candidate) < step.gain / 10 and not surprise:
            self.radius = length / 2
        self._accept(step, candidate)

    def _gain(self, candidate: Trial) -> float:
        return self._merit(self.current) - self._merit(candidate)

    def _second_order_correction(self, model: Subproblem, step: Step, candidate: Trial) -> Trial:
        """A straight step leaves a curved ridge. One more, from the values seen, regains it."""
        heights, count = model.heights.copy(), len(self.active_set)
        heights[:count] = candidate.shortfalls[self.active_set] - model.slopes[:count] @ step.move
        second = model._replace(heights=heights).best_step(self.current.point, self.radius)
        promise = second.gain + self.penalty * (model.heights.max() - heights.max())
        turn = np.abs(second.move - step.move).max() / np.abs(step.move).max()
        if promise < step.gain / 4 or not 1e-6 < turn < 0.5:
            return candidate
        return self.log.attempt(np.clip(self.current.point + second.move, 0, 1)) or candidate

    def _accept(self, step: Step, candidate: Trial) -> None:
        current, weights = self.current, step.weights[: len(self.active_set)]
        active = {i: w for i, w in zip(self.active_set, weights, strict=True) if w > 1e-6}
        change = (candidate.cost_gradient - current.cost_gradient) / self.cost_scale
        for index, weight in active.items():
            change = change + weight * (candidate.gradient_of(index) - current.gradient_of(index))
        active_set = list(active)
        # Twins of a symmetric part take turns at being the worst by round-off, and need no plane.
        if not active or candidate.row.shortfall > candidate.shortfalls[active_set].max() + 1e-10:
            candidate.gradient_of(_worst(candidate))
            active_set.append(_worst(candidate))
        # Where a cut has shaped the step, the change in slope is a kink's, and no curvature.
        if step.weights[len(self.active_set) :][: len(self.cuts)].sum() < 0.01 * self.penalty:
            self._update_hessian(candidate.point - current.point, change)
        else:
            self.hessian, self.hessian_scaled = 0.01 * np.eye(current.point.size), False
        cuts = [*self.cuts, _cut(current, max(self.active_set, key=current.shortfalls.__getitem__))]
        self.cuts = [cut for cut in cuts if np.abs(cut.point - candidate.point).max() < _CUT_RADIUS]
        self.current, self.active_set = candidate, active_set
        if self.constrained and step.shortfall < 0:
            needed = 2 * step.weights[:-1].sum()
            self.penalty = max(needed, self.penalty / 4, _PENALTIES[0])

    def _update_hessian(self, move: Vector, change: Vector) -> None:
        """BFGS, with Powell's damping to keep the curvature positive."""
        if not self.hessian_scaled and move @ change > 0:
            self.hessian = np.eye(move.size) * (move @ change) / (move @ move)
            self.hessian_scaled = True
        expected = self.hessian @ move
        if move @ change < 0.2 * move @ expected:
            share = 0.8 * (move @ expected) / (move @ (expected - change))
            change = share * change + (1 - share) * expected
        self.hessian = self.hessian + np.outer(change, change) / (move @ change)
        self.hessian -= np.outer(expected, expected) / (move @ expected)


def _worst(trial: Trial) -> int:
    return int(np.argmax(trial.shortfalls))


def _cut(trial: Trial, index: int | None = None) -> Cut:
    index = _worst(trial) if index is None else index
    return Cut(trial.point, trial.shortfalls[index], trial.gradient_of(index))


def _without_cost(model: Subproblem) -> Subproblem:
    return model._replace(cost_gradient=np.zeros_like(model.cost_gradient), penalty=1.0)


def _up_to(heights: np.ndarray, floor: float) -> np.ndarray:
    """A design that meets its targets gains nothing by meeting them with more to spare."""
    return np.minimum(heights, floor)
