"""Calls of the user's functions: each one made once, counted, and kept in a log."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxrel.core.arrays import AnyArray, as_floats, single
from jaxrel.core.errors import InputError, holding_notes
from jaxrel.core.progress import Report
from jaxrel.design.indices import Parts, PerIndex, Target, read_indices, read_targets
from jaxrel.design.space import Space, Vector

# An infinite index, or one with no target, counts as this far on the safe side.
_SAFE_MARGIN = 1e6


class OutOfEvaluations(Exception):
    """A start has tried `max_evaluations` designs."""


class FailedDesign(InputError):
    """The design has no index, no cost or no gradient."""


class TrialSummary(NamedTuple):
    """What is kept of a trial. One that failed has NaN, and says why."""

    point: Vector
    parts: Float[np.ndarray, " part"]
    cost: float
    shortfall: float
    fault: str | None = None


@dataclass
class Trial:
    """`shortfalls` are the targets less the indices. With no cost, every target is 0."""

    row: TrialSummary
    shortfalls: PerIndex
    cost_gradient: Vector
    pull_back: Callable[[PerIndex], Vector]
    _gradients: dict[int, Vector] = field(default_factory=dict)

    @property
    def point(self) -> Vector:
        return self.row.point

    def gradient_of(self, index: int) -> Vector:
        """The gradient of one shortfall: a backward pass, with no new solve."""
        if index not in self._gradients:
            self._gradients[index] = self.pull_back(np.arange(self.shortfalls.size) == index)
        return self._gradients[index]


class Problem:
    """The parts and their targets are learnt from the first call."""

    parts: Parts
    targets: PerIndex

    def __init__(
        self, function: Callable, cost: Callable | None, target: Target | None, space: Space
    ):
        self.function, self.cost, self.target, self.space = function, cost, target, space
        self.calls = 0
        self.check_each = False

    @property
    def constrained(self) -> bool:
        return self.cost is not None

    def rank(self, row: TrialSummary) -> tuple[float, float]:
        """Lower is better: by the true minimum, and among designs that meet the targets by cost."""
        if row.fault is not None:
            return np.inf, np.inf
        return (max(row.shortfall, 0.0), row.cost) if self.constrained else (row.shortfall, 0.0)

    def plain_call(self, point: Vector) -> object:
        """With concrete values, so that every check and warning is made."""
        self.calls += 1
        return self.function(self.space.design(point))

    def evaluate(self, point: Vector) -> Trial:
        """Raises `InputError` where the design is of no use."""
        design = self.space.design(point)
        with holding_notes():
            if self.check_each:
                self.plain_call(point)
            beta, backward = self._linearised(design)
            cost, cost_gradient = self._cost(point, design)
        if not (beta > -np.inf).all():
            part = self.parts.names[self.parts.owner[np.argmin(beta > -np.inf)]]
            raise FailedDesign(f"an index of {part!r} is NaN or minus infinity.")
        shortfalls = np.maximum(self.targets - beta, -_SAFE_MARGIN)

        def pull_back(weights: PerIndex) -> Vector:
            cotangent = np.where(shortfalls > -_SAFE_MARGIN, weights, 0).astype(beta.dtype)
            return _finite(-self.space.slope(point, backward(cotangent)), "the index's gradient")

        row = TrialSummary(point, self.parts.lowest(beta), cost, float(shortfalls.max()))
        return Trial(row, shortfalls, cost_gradient, pull_back)

    def _linearised(self, design: PyTree) -> tuple[PerIndex, Callable]:
        found: list[Parts] = []

        def indices(design: PyTree) -> tuple[Array, AnyArray]:
            beta, ceiling, parts = read_indices(self.function(design))
            found.append(parts)
            return beta, ceiling

        self.calls += 1
        beta, backward, ceiling = jax.vjp(indices, design, has_aux=True)
        (parts,) = found
        if not hasattr(self, "parts"):
            self.targets = np.zeros(beta.size)
            if self.target is not None:
                self.targets = read_targets(self.target, parts, np.asarray(ceiling))
            self.parts = parts
        if parts.names != self.parts.names or not np.array_equal(parts.owner, self.parts.owner):
            raise InputError(
                "the function returned other parts or locations than at the start. Keep one mesh, "
                "and move its nodes."
            )
        return np.asarray(beta), backward

    def _cost(self, point: Vector, design: PyTree) -> tuple[float, Vector]:
        if (cost := self.cost) is None:
            return 0.0, np.zeros_like(point)
        value, slope = jax.value_and_grad(lambda x: single(as_floats(cost(x), "cost"), "cost"))(
            design
        )
        value = _finite(np.asarray(value), "the cost")
        return float(value), _finite(self.space.slope(point, slope), "the cost's gradient")


def _finite(values: np.ndarray, name: str) -> np.ndarray:
    if not np.isfinite(values).all():
        raise FailedDesign(f"{name} is not finite.")
    return values


class TrialLog:
    """The trials of one start, up to `max_evaluations`. Only the best keeps its backward pass."""

    def __init__(self, problem: Problem, max_evaluations: int, report: Report) -> None:
        self.problem, self.max_evaluations, self._report = problem, max_evaluations, report
        self.rows: list[TrialSummary] = []
        self.best: Trial | None = None

    def evaluate(self, point: Vector) -> Trial:
        if len(self.rows) >= self.max_evaluations:
            raise OutOfEvaluations
        self._report(len(self.rows), self.max_evaluations)
        trial = self.problem.evaluate(point)
        self.rows.append(trial.row)
        if self.best is None or self.problem.rank(trial.row) < self.problem.rank(self.best.row):
            self.best = trial
        return trial

    def attempt(self, point: Vector) -> Trial | None:
        """None, where the design fails."""
        try:
            return self.evaluate(point)
        except InputError as error:
            lost = np.full(len(self.problem.parts.names), np.nan)
            self.rows.append(TrialSummary(point, lost, np.nan, np.nan, str(error)))
            return None


@dataclass(frozen=True)
class History:
    """Every design that one start tried, along each array's leading axis. One that failed has NaN.

    Attributes:
        beta: the true minimum of each design's indices; `parts` has each part's.
        best: the row of this start's best design.
    """

    design: PyTree
    beta: Float[Array, " trial"]
    parts: dict[str, Float[Array, " trial"]]
    cost: Float[Array, " trial"] | None
    best: int
    converged: bool
    message: str
