"""The nearest design point of one problem, or of each in a batch.

One problem gets the whole multistart. In a batch, each gets the cheapest search whose answer
passes the checks; the multistart takes those that fail them, and a few others as a pilot. If it
finds a design point that the cheap search might have missed, it takes them all.
"""

from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxrel.core.arrays import is_traced, on_host, plain_values, whole_number
from jaxrel.core.runtime.chunks import map_chunks, redo_where
from jaxrel.core.runtime.devices import split_jit, under_jit
from jaxrel.reliability.inputs import Problems
from jaxrel.reliability.minimum import local_search, near_origin, quick_search, screened
from jaxrel.reliability.multistart import STARTS, WORTH_FINDING, Survey, survey
from jaxrel.reliability.problem import DesignPoint, Problem
from jaxrel.reliability.status import Status, has_index

_PILOT = 12
# So few unsolved problems are not worth compiling the guarded pass for.
_FEW = 64


class Solution(NamedTuple):
    """`runner_up` and `undefined` are the distances of the next design point and of the nearest
    NaN, and are infinite where none is known. `surveyed` marks problems that had the multistart."""

    found: DesignPoint
    runner_up: Array
    undefined: Array
    surveyed: Array
    survey: Survey | None = None


def solve(problems: Problems, starts: int | None) -> Solution:
    """It has no derivative. `starts` forces that many starts on every problem."""
    starts = None if starts is None else whole_number(starts, "starts", 1)
    problems = plain_values(problems)
    if problems.count is not None:
        return _solve_batch(problems, starts)
    if starts == 1:
        return _local_one(problems)
    corners = must_compile_all(problems)
    solution = _survey_one(problems, starts or STARTS, corners)
    if not corners and np.asarray(solution.survey.needs_corners):
        return _survey_one(problems, starts or STARTS, True)
    return solution


def must_compile_all(inputs: PyTree) -> bool:
    """Under `jit` or `vmap` no stage can be skipped for what an earlier one found."""
    return is_traced(inputs) or under_jit()


@jax.jit
def _local_one(problems: Problems) -> Solution:
    model = problems.model({})
    found, _ = local_search(Problem(model), near_origin(model.joint.size))
    return _unsurveyed(found)


@partial(jax.jit, static_argnums=(1, 2))
def _survey_one(problems: Problems, starts: int, corners: bool) -> Solution:
    result = survey(problems.model({}), starts, corners)
    return _surveyed(result)._replace(survey=result)


def _unsurveyed(found: DesignPoint) -> Solution:
    unknown = jnp.full((), jnp.inf, float)
    return Solution(found, unknown, unknown, jnp.array(False))


def _surveyed(result: Survey) -> Solution:
    runner_up = jnp.where(jnp.isnan(result.points.beta[1]), jnp.inf, jnp.abs(result.points.beta[1]))
    return Solution(result.nearest, runner_up, result.undefined, jnp.array(True))


def _solve_batch(problems: Problems, starts: int | None) -> Solution:
    count, traced = problems.count or 0, must_compile_all(problems)
    quick = starts == 1 or (starts is None and count > _PILOT)
    lanes = _first_pass(problems, quick, screen=starts is None)
    if quick and (traced or _unsolved(lanes).sum() > (0 if starts == 1 else _FEW)):
        lanes = _guarded_pass(problems, lanes, screen=starts is None)
    if starts != 1:
        pilot = _pilot(problems, lanes.found.beta)
        lanes, again = _survey_pass(problems, lanes, pilot, starts or STARTS, corners=traced)
        if not traced and np.asarray(again).any():
            lanes, _ = _survey_pass(problems, lanes, again, starts or STARTS, corners=True)
    return lanes


@jax.jit
def _pilot(problems: Problems, beta: Array) -> Array:
    """Problems spread evenly, and those at the extremes, where another way to fail shows first."""
    leaves = [beta, *jax.tree.leaves(problems.lanes)]
    columns = jnp.hstack([leaf.reshape(len(beta), -1)[:, :4].astype(float) for leaf in leaves])
    even = np.linspace(0, len(beta) - 1, _PILOT).round().astype(int)
    rows = jnp.concatenate([even, jnp.nanargmin(columns, axis=0), jnp.nanargmax(columns, axis=0)])
    return jnp.zeros(len(beta), bool).at[rows].set(True)


def _unsolved(lanes: Solution) -> Array:
    """The lanes where the quick search failed, rather than the screen."""
    status = cast(Array, on_host(lanes.found.status))
    return ~has_index(status) & (status != int(Status.NOT_NEAREST))


@partial(split_jit, static_argnames=("quick", "screen"))
def _first_pass(problems: Problems, quick: bool, screen: bool) -> Solution:
    outline = problems.outline()
    size = outline.joint.size

    def search(lane: dict[str, PyTree]) -> Solution:
        problem, unknown = Problem(problems.model(lane)), jnp.full(size, jnp.nan, float)
        found = DesignPoint(unknown[0], unknown, jnp.int32(Status.STALLED))
        if quick:
            found = quick_search(problem, size)
        found = screened(problem, found) if quick and screen else found
        return _unsurveyed(found)

    return map_chunks(search, problems.lanes, max(1, outline.chunk() // (1 + size // 8)))


@partial(split_jit, static_argnames="screen")
def _guarded_pass(problems: Problems, lanes: Solution, screen: bool) -> Solution:
    outline = problems.outline()

    def search(lane: dict[str, PyTree]) -> DesignPoint:
        problem = Problem(problems.model(lane))
        found, _ = local_search(problem, near_origin(outline.joint.size))
        return screened(problem, found) if screen else found

    chunk = max(1, outline.chunk() // max(16, outline.joint.size))
    found = redo_where(_unsolved(lanes), search, problems.lanes, lanes.found, chunk)
    return lanes._replace(found=found)


@partial(split_jit, static_argnames=("starts", "corners"))
def _survey_pass(
    problems: Problems, lanes: Solution, chosen: Array, starts: int, corners: bool
) -> tuple[Solution, Array]:
    """Also says which problems need it again, with corners."""

    def search(lane: dict[str, PyTree]) -> tuple[Solution, Array]:
        result = survey(problems.model(lane), starts, corners)
        return _surveyed(result), result.needs_corners

    def redo(state: tuple) -> tuple:
        wanted, (old, _) = state
        chunk = int(np.clip(problems.outline().chunk() // 256, 1, 16))
        new, again = redo_where(wanted, search, problems.lanes, state[1], chunk)
        before, after = jnp.abs(old.found.beta), jnp.abs(new.found.beta)
        misled = has_index(old.found.status) & ~(after > before - 1e-3)
        rivals = new.runner_up < after + WORTH_FINDING
        return (misled | rivals).any() & ~new.surveyed, (new, again)

    doubtful = ~has_index(lanes.found.status) & ~lanes.surveyed
    first = chosen | doubtful, (lanes, jnp.zeros_like(chosen))
    return jax.lax.while_loop(lambda state: state[0].any(), redo, first)[1]
