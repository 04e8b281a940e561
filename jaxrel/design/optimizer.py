"""`optimize`: the most reliable design, or the cheapest that is reliable enough."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np
import optax
from jaxtyping import PyTree

from jaxrel.core.arrays import positive, single, whole_number
from jaxrel.core.errors import InputError, Note, holding_notes, located, warn
from jaxrel.core.progress import Progress, counting, listener
from jaxrel.core.types import ArrayLike, KeyLike
from jaxrel.design.indices import Target, read_indices
from jaxrel.design.local_search import local_search, search_from_scattered, within_tolerance
from jaxrel.design.problem import FailedDesign, History, Problem, TrialLog, TrialSummary
from jaxrel.design.result import OptimizeResult
from jaxrel.design.space import Space, Vector
from jaxrel.design.sqp import Termination

_ADVICE = {
    Termination.LIMIT: "Raise max_evaluations, or start again from this design.",
    Termination.BLOCKED: "Set the bounds so that they keep those designs out.",
    Termination.STALLED: (
        "Check the function for noise, a jump or a lost gradient, or raise tolerance."
    ),
    Termination.FLAT: "Check that the function uses the design, and passes its gradient on.",
    Termination.INFEASIBLE: "Widen the bounds, lower the targets, or try more starts.",
}


class _Start(NamedTuple):
    """One start. `cost_scale` is what its tolerance on the cost was a share of."""

    rows: list[TrialSummary]
    best: TrialSummary
    termination: Termination
    cost_scale: float


def optimize(
    function: Callable[[PyTree], object],
    start: PyTree,
    *,
    lower: PyTree,
    upper: PyTree,
    cost: Callable[[PyTree], ArrayLike] | None = None,
    target: Target | None = None,
    starts: int = 1,
    key: KeyLike | None = None,
    optimizer: optax.GradientTransformation | None = None,
    tolerance: float = 1e-3,
    max_evaluations: int = 100,
    progress: Progress | None = None,
) -> OptimizeResult:
    """Maximise the lowest index or, given `cost` and `target`, minimise the cost that meets it.

    Each start searches on a smooth minimum with optax, and refines by SQP on the true one.
    `function` is differentiated eagerly in reverse mode, and is never jitted or vmapped.

    Args:
        function: from a design to a `ShockResult`, a `FormResult`, an `EnergyIndex`, a
            `WeakestLinkResult` or an array of indices, or to a dict of any of those by name.
        start: the first design: any pytree of numbers and arrays.
        lower, upper: the bounds: one number, or a pytree like `start`. Equal ones hold a variable.
        cost: from a design to one number, such as its mass.
        target: the least index allowed: one, or one for each part by name, with "*" for the others.
        starts: how many, counting `start`. The others are spread over the bounds by `key`.
        optimizer: an optax transformation for the search, in place of L-BFGS. It sees each
            variable scaled to run from 0 to 1.
        tolerance: a start has converged when moving every variable by up to a tenth of its range
            promises less than this: in the index, or as a share of the cost's range.
        max_evaluations: the most designs that one start may try.
        progress: is called with the name of each stage, before each evaluation.
    """
    _check_functions(function, cost, target, optimizer)
    tell = listener(progress)
    problem = Problem(function, cost, target, Space(start, lower, upper))
    points = _scattered(problem.space, whole_number(starts, "starts", 1), key)
    tolerance = float(single(positive(tolerance, "tolerance"), "tolerance"))
    max_evaluations = whole_number(max_evaluations, "max_evaluations", 1)

    def attempt() -> OptimizeResult:
        runs = []
        for number, point in enumerate([None, *points], 1):
            report = counting(tell, f"Optimising from start {number} of {len(points) + 1}")
            runs.append(
                _run(TrialLog(problem, max_evaluations, report), point, optimizer, tolerance)
            )
        chosen = _choose(problem, runs, tolerance)
        tell("Analysing the best design")
        return _result(
            problem, runs, chosen, _checked_plainly(problem, runs[chosen].best, tolerance)
        )

    try:
        result = attempt()
    except _BestDesignInvalid:
        # Traced values pass unchecked, so the search has strayed where a plain call objects.
        problem.check_each = True
        result = attempt()
    warn(result.warnings)
    return result


class _BestDesignInvalid(InputError):
    """A plain call does not bear out the best design."""


def _check_functions(function: object, cost: object, target: object, optimizer: object) -> None:
    for name, given in (("function", function), ("cost", function if cost is None else cost)):
        if not callable(given):
            raise InputError(f"{name} must be a function of the design; got {given!r:.60}.")
    if (cost is None) != (target is None):
        raise InputError(
            "give both cost and target, to find the cheapest design that meets the target, or "
            "neither, to find the highest index."
        )
    if optimizer is not None and not isinstance(optimizer, optax.GradientTransformation):
        raise InputError(
            f"optimizer must be an optax transformation, such as optax.adam(0.05); got "
            f"{optimizer!r:.60}."
        )


def _scattered(space: Space, starts: int, key: KeyLike | None) -> list[Vector]:
    if starts == 1:
        return []
    if key is None:
        raise InputError("several starts are drawn at random. Give a key, such as key=0.")
    return list(space.scattered(starts - 1, key))


def _run(
    log: TrialLog,
    point: Vector | None,
    optimizer: optax.GradientTransformation | None,
    tolerance: float,
) -> _Start:
    if point is None:
        termination = _search_from_given(log, optimizer, tolerance)
    else:
        termination = search_from_scattered(log, point, optimizer, tolerance)
    if log.best is None:
        return _Start(log.rows, log.rows[0], termination, 0.0)
    return _Start(log.rows, log.best.row, termination, float(np.abs(log.best.cost_gradient).sum()))


def _search_from_given(
    log: TrialLog, optimizer: optax.GradientTransformation | None, tolerance: float
) -> Termination:
    """A fault at the user's own start is most likely one in the function, so it is raised."""
    start = log.problem.space.start
    try:
        return local_search(log, log.evaluate(start), optimizer, tolerance)
    except FailedDesign as error:
        with located("at the start"):
            # A plain call can name the cause, where a traced one only gives NaN.
            log.problem.plain_call(start)
            raise InputError(f"{error} Start from a design that can be analysed.") from None


def _choose(problem: Problem, runs: list[_Start], tolerance: float) -> int:
    """The best start; or one that converged, if it is as good."""
    order = sorted(range(len(runs)), key=lambda number: problem.rank(runs[number].best))
    best = runs[order[0]]
    for number in order:
        if runs[number].termination is Termination.CONVERGED and within_tolerance(
            problem, runs[number].best, best.best, tolerance, best.cost_scale
        ):
            return number
    return order[0]


def _checked_plainly(problem: Problem, row: TrialSummary, tolerance: float) -> object:
    """What a plain call returns for the best design. Its warnings are issued only if it stands."""
    with holding_notes() as notes:
        try:
            returned = problem.plain_call(row.point)
        except InputError as error:
            raise _BestDesignInvalid(f"at the best design: {error}") from None
    parts = problem.parts.lowest(np.asarray(read_indices(returned)[0]))
    if not np.allclose(parts, row.parts, rtol=1e-3, atol=tolerance):
        raise InputError(
            f"the function gave the best design the indices {row.parts} while it was "
            f"differentiated, and {parts} in a plain call. It must give one answer for one design."
        )
    warn(notes)
    return returned


def _result(problem: Problem, runs: list[_Start], chosen: int, returned: object) -> OptimizeResult:
    """The indices are those of the plain call, so they are the ones that `result` shows."""
    row, termination, names = runs[chosen].best, runs[chosen].termination, problem.parts.names
    beta = np.asarray(read_indices(returned)[0])
    missed = list(_missed_targets(problem, beta))
    if missed and termination is Termination.CONVERGED:
        termination = Termination.STALLED
    return OptimizeResult(
        design=problem.space.design(row.point),
        beta=jax.device_put(beta.min()),
        parts=dict(zip(names, jax.device_put(list(problem.parts.lowest(beta))), strict=True)),
        cost=jax.device_put(np.float64(row.cost)) if problem.constrained else None,
        result=returned,
        converged=termination is Termination.CONVERGED,
        message=termination.value,
        history=tuple(_history(problem, run) for run in runs),
        evaluations=problem.calls,
        warnings=tuple(_notes(runs, termination, missed)),
        _targets=_part_targets(problem),
        _best_start=chosen,
    )


def _history(problem: Problem, run: _Start) -> History:
    parts = np.array([row.parts for row in run.rows])
    costs = np.array([row.cost for row in run.rows])
    return History(
        design=problem.space.design(np.array([row.point for row in run.rows])),
        beta=jax.device_put(parts.min(axis=1)),
        parts=dict(zip(problem.parts.names, jax.device_put(list(parts.T)), strict=True)),
        cost=jax.device_put(costs) if problem.constrained else None,
        best=next(number for number, row in enumerate(run.rows) if row is run.best),
        converged=run.termination is Termination.CONVERGED,
        message=run.termination.value,
    )


def _part_targets(problem: Problem) -> dict[str, float]:
    low, high = problem.parts.lowest(problem.targets), -problem.parts.lowest(-problem.targets)
    return {
        name: float(low[row])
        for row, name in enumerate(problem.parts.names)
        if problem.constrained and -np.inf < low[row] == high[row]
    }


def _missed_targets(problem: Problem, beta: np.ndarray) -> Iterator[str]:
    if problem.constrained:
        margins = problem.parts.lowest(beta - problem.targets)
        for name, margin in zip(problem.parts.names, margins, strict=True):
            if margin < 0:
                yield f"{name} by {-margin:.3g}"


def _notes(runs: list[_Start], termination: Termination, missed: list[str]) -> Iterator[Note]:
    if missed:
        yield Note(
            "targets-not-met",
            "No design that was tried meets the targets. The nearest is reported, and falls short "
            f"in {', '.join(missed)}. {_ADVICE[termination]}",
        )
    elif termination is not Termination.CONVERGED:
        yield Note(
            "design-not-converged",
            f"The design is the best that was tried, but may be no optimum ({termination.value}). "
            f"{_ADVICE[termination]}",
        )
    if faults := [row.fault for run in runs for row in run.rows if row.fault is not None]:
        yield Note(
            "designs-failed",
            f"{len(faults)} of {sum(len(run.rows) for run in runs)} designs failed, and were "
            f"passed over. The first: {faults[0]}",
        )
