"""The nearest design point of one problem, or of each in a batch.

One problem gets the whole multistart. In a batch, each gets the cheapest search whose answer
passes the checks; the multistart takes those that fail them, and a few others as a pilot. If it
finds a design point that the cheap search might have missed, it takes them all.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.core.arrays import is_traced, whole_number
from jaxrel.core.chunks import map_chunks, redo_where
from jaxrel.reliability.inputs import Problems
from jaxrel.reliability.minimum import local_search, near_origin, quick_search, screened
from jaxrel.reliability.multistart import STARTS, WORTH_FINDING, Survey, survey
from jaxrel.reliability.problem import DesignPoint, Problem
from jaxrel.reliability.status import Status, has_index

_PILOT = 16


class Solution(NamedTuple):
    """`runner_up` is the next design point's distance, and infinite where none is known."""

    found: DesignPoint
    runner_up: Array
    survey: Survey | None


def solve(problems: Problems, starts: int | None) -> Solution:
    """It has no derivative. `starts` forces that many starts on every problem."""
    starts = None if starts is None else whole_number(starts, "starts", 1)
    if is_traced(problems):
        problems = jax.lax.stop_gradient(problems)
    if problems.count is not None:
        return _solve_batch(problems, starts)
    if starts == 1:
        return _local_one(problems)
    corners = must_compile_all(problems)
    solution = _survey_one(problems, starts or STARTS, corners)
    if not corners and np.asarray(solution.survey.needs_corners):
        return _survey_one(problems, starts or STARTS, True)
    return solution


def must_compile_all(inputs: Any) -> bool:
    """Under `jit` or `vmap` no stage can be skipped for what an earlier one found."""
    return is_traced(inputs, _nothing())


@jax.jit
def _nothing() -> Array:
    return jnp.zeros(())


@jax.jit
def _local_one(problems: Problems) -> Solution:
    model = problems.model({})
    found, _ = local_search(Problem(model), near_origin(model.joint.size))
    return Solution(found, jnp.full((), jnp.inf, float), None)


@partial(jax.jit, static_argnums=(1, 2))
def _survey_one(problems: Problems, starts: int, corners: bool) -> Solution:
    result = survey(problems.model({}), starts, corners)
    return Solution(result.nearest, _runner_up(result), result)


def _runner_up(result: Survey) -> Array:
    return jnp.nan_to_num(jnp.abs(result.points.beta[1]), nan=jnp.inf)


class _Lanes(NamedTuple):
    found: DesignPoint
    runner_up: Array
    needs_corners: Array
    surveyed: Array


def _solve_batch(problems: Problems, starts: int | None) -> Solution:
    count, traced = problems.count or 0, must_compile_all(problems)
    quick = starts == 1 or (starts is None and count > _PILOT)
    lanes = _first_pass(problems, quick, screen=starts is None)
    if quick and (traced or _unsolved(lanes).sum() > (0 if starts == 1 else 4 * _PILOT)):
        lanes = _guarded_pass(problems, lanes, screen=starts is None)
    if starts != 1:
        pilot = np.zeros(count, bool)
        pilot[np.linspace(0, count - 1, _PILOT).round().astype(int)] = True
        lanes = _survey_pass(problems, lanes, pilot, starts or STARTS, corners=traced)
        if not traced and np.asarray(lanes.needs_corners).any():
            lanes = _survey_pass(problems, lanes, lanes.needs_corners, starts or STARTS, True)
    return Solution(lanes.found, lanes.runner_up, None)


def _unsolved(lanes: _Lanes) -> Any:
    """The lanes where the quick search failed, rather than the screen."""
    status = lanes.found.status if is_traced(lanes) else np.asarray(lanes.found.status)
    return ~has_index(status) & (status != int(Status.NOT_NEAREST))


@partial(jax.jit, static_argnames=("quick", "screen"))
def _first_pass(problems: Problems, quick: bool, screen: bool) -> _Lanes:
    outline = problems.outline()
    size = outline.joint.size

    def search(lane: dict[str, Any]) -> _Lanes:
        problem, unknown = Problem(problems.model(lane)), jnp.full(size, jnp.nan, float)
        found = DesignPoint(unknown[0], unknown, jnp.int32(Status.STALLED))
        if quick:
            found = quick_search(problem, size)
        found = screened(problem, found) if quick and screen else found
        return _Lanes(found, jnp.full((), jnp.inf, float), jnp.array(False), jnp.array(False))

    return map_chunks(search, problems.lanes, max(1, outline.chunk() // (1 + size // 8)))


@partial(jax.jit, static_argnames="screen")
def _guarded_pass(problems: Problems, lanes: _Lanes, screen: bool) -> _Lanes:
    outline = problems.outline()

    def search(lane: dict[str, Any]) -> DesignPoint:
        problem = Problem(problems.model(lane))
        found, _ = local_search(problem, near_origin(outline.joint.size))
        return screened(problem, found) if screen else found

    chunk = max(1, outline.chunk() // max(16, outline.joint.size))
    found = redo_where(_unsolved(lanes), search, problems.lanes, lanes.found, chunk)
    return lanes._replace(found=found)


@partial(jax.jit, static_argnames=("starts", "corners"))
def _survey_pass(
    problems: Problems, lanes: _Lanes, chosen: Array, starts: int, corners: bool
) -> _Lanes:
    def search(lane: dict[str, Any]) -> _Lanes:
        result = survey(problems.model(lane), starts, corners)
        return _Lanes(result.nearest, _runner_up(result), result.needs_corners, jnp.array(True))

    def redo(state: tuple[Array, _Lanes]) -> tuple[Array, _Lanes]:
        wanted, old = state
        chunk = int(np.clip(problems.outline().chunk() // 256, 1, _PILOT))
        new = redo_where(wanted, search, problems.lanes, old, chunk)
        before, after = jnp.abs(old.found.beta), jnp.abs(new.found.beta)
        misled = has_index(old.found.status) & ~(after > before - 1e-3)
        rivals = new.runner_up < after + WORTH_FINDING
        return (misled | rivals).any() & ~new.surveyed, new

    doubtful = ~has_index(lanes.found.status) & ~lanes.surveyed
    return jax.lax.while_loop(lambda state: state[0].any(), redo, (chosen | doubtful, lanes))[1]
