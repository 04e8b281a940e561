"""`inverse_form`: the value of a constant that gives a target index."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, PyTree

from jaxrel.core.arrays import epsilon, finite, one_or_each, probabilities, single
from jaxrel.core.errors import InputError, unknown
from jaxrel.core.runtime.chunks import select
from jaxrel.core.tangents import jvp_by_perturbed, value_and_slope
from jaxrel.core.types import ArrayLike
from jaxrel.probability.dependence import Correlation, DataFrame, NamedMatrix
from jaxrel.probability.derived import Variables
from jaxrel.reliability.cautions import search_notes, with_cautions
from jaxrel.reliability.derivatives import differentiable
from jaxrel.reliability.form import first_order_result
from jaxrel.reliability.inputs import LimitState, Problems, gather, require_derivatives
from jaxrel.reliability.problem import DesignPoint
from jaxrel.reliability.results import InverseFormResult
from jaxrel.reliability.search import answer
from jaxrel.reliability.solve import Solution, must_compile_all, solve
from jaxrel.reliability.status import Status, first_status, has_index

_MOST_STEPS = 50


def inverse_form(
    limit_state: LimitState,
    variables: Variables,
    *,
    solve_for: str,
    beta: ArrayLike | None = None,
    pf: ArrayLike | None = None,
    correlation: Correlation | None = None,
    covariance: NamedMatrix | None = None,
    batch: Variables | DataFrame | None = None,
    starts: int | None = None,
) -> InverseFormResult:
    """The value of the constant `solve_for` at which `form` gives the index `beta`.

    The constant's value in `variables` or `batch` is the first guess. The target may be a
    probability `pf` instead, and one for each problem of a batch. The other arguments, and the
    transforms that it works under, are those of `form`.
    """
    target = _target(beta, pf)
    if isinstance(variables, Mapping) and type(variables.get(solve_for)) is int:
        variables = {**variables, solve_for: float(variables[solve_for])}
    problems = gather(limit_state, variables, correlation, covariance, batch)
    require_derivatives(problems)
    if problems.count is None:
        single(target, "the target")
    else:
        one_or_each(target, problems.count, "the target", "problem")
    guess = _first_guess(problems, solve_for)
    value, solution = _search(solve_for, *jax.lax.stop_gradient((problems, target, guess)), starts)
    value = _tied(solve_for, problems, target, value, solution.found)
    problems = _with_value(problems, solve_for, value)
    result = InverseFormResult(**vars(first_order_result(problems, solution)), value=value)
    return with_cautions(result, lambda: search_notes(problems, solution))


def _target(beta: ArrayLike | None, pf: ArrayLike | None) -> Array:
    if (beta is None) == (pf is None):
        raise InputError("give the target as exactly one of beta and pf.")
    if pf is None:
        return finite(beta, "beta")
    return -ndtri(probabilities(pf, "pf"))


def _first_guess(problems: Problems, name: str) -> Array:
    entries, constants = problems.shared | problems.lanes, problems.outline().constants
    if name not in entries:
        raise InputError(f"solve_for: {unknown('constant', name, constants)}")
    constant = constants.get(name)
    if getattr(constant, "shape", None) != () or not jnp.issubdtype(constant.dtype, jnp.floating):  # type: ignore[union-attr]
        raise InputError(
            f"solve_for must name a constant that is one float, which {name} is not. To solve for "
            "a variable's mean, write the variable as such a constant times one of mean 1."
        )
    return jnp.broadcast_to(entries[name], () if problems.count is None else (problems.count,))


def _with_value(problems: Problems, name: str, value: Array) -> Problems:
    shared = {key: entry for key, entry in problems.shared.items() if key != name}
    if problems.count is None:
        return replace(problems, shared=shared | {name: value})
    return replace(problems, shared=shared, lanes=problems.lanes | {name: value})


def _slope(name: str, problems: Problems, value: Array, found: DesignPoint) -> Array:
    def index(value: Array) -> Array:
        return differentiable(_with_value(problems, name, value), found).beta

    return value_and_slope(index, value)[1]


class _Newton(NamedTuple):
    """The best value so far with its miss, and the step from it that is tried next."""

    value: Array
    miss: Array
    step: Array
    steps: Array


def _search(
    name: str, problems: Problems, target: Array, guess: Array, starts: int | None
) -> tuple[Array, Solution]:
    """Newton's method on whole solutions, so that it follows whichever design point is nearest."""

    def advance(state: _Newton) -> _Newton:
        trial = state.value + state.step
        found = solve(_with_value(problems, name, trial), starts).found
        return _update(state, trial, found.beta - target, _slope(name, problems, trial, found))

    state = _Newton(guess, jnp.full_like(guess, jnp.inf), jnp.zeros_like(guess), jnp.array(0))
    if must_compile_all((problems, target, guess)):
        state = jax.lax.while_loop(_unfinished, advance, state)
    else:
        while _unfinished(state):
            state = advance(state)
    solution = solve(_with_value(problems, name, state.value), starts)
    found, value = _verdict(solution.found, state.value, target)
    return value, solution._replace(found=found)


@jax.jit
def _update(state: _Newton, trial: Array, miss: Array, slope: Array) -> _Newton:
    better = jnp.abs(miss) < jnp.abs(state.miss)
    step = jnp.where(jnp.abs(miss) > 0.1 * epsilon() ** 0.5, -miss / slope, 0.0)
    step = jnp.where(jnp.isfinite(step), step, 0.0)
    moved = _Newton(trial, miss, step, state.steps)
    state = select(better, moved, state._replace(step=state.step / 2))
    return state._replace(steps=moved.steps + 1)


@jax.jit
def _unfinished(state: _Newton) -> Array:
    moving = jnp.abs(state.step) > 4 * epsilon() * jnp.abs(state.value)
    return (state.steps == 0) | (moving.any() & (state.steps < _MOST_STEPS))


@jax.jit
def _verdict(found: DesignPoint, value: Array, target: Array) -> tuple[DesignPoint, Array]:
    missed = has_index(found.status) & (jnp.abs(found.beta - target) > epsilon() ** 0.4)
    status = first_status((missed, Status.OUT_OF_REACH), otherwise=found.status)
    found = (jax.vmap(answer) if value.ndim else answer)(found.beta, found.direction, status)
    return found, jnp.where(has_index(status), value, np.nan)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _tied(name: str, problems: Problems, target: Array, value: Array, found: DesignPoint) -> Array:
    """`value` as it is, with the derivatives that keep the index on its target."""
    return value


def _tied_derivative(
    name: str, primals: tuple[Problems, Array, Array, DesignPoint], tangents: PyTree
) -> tuple[Array, Array]:
    problems, target, _, found = primals
    value, sound = _tied(name, *primals), has_index(found.status) | (problems.count is None)

    def miss(inputs: tuple[Problems, Array]) -> Array:
        index = differentiable(_with_value(inputs[0], name, value), found).beta
        return index - jnp.where(sound, inputs[1], 0.0)

    change = jvp_by_perturbed(miss, (problems, target), tangents[:2])
    return value, -change / jnp.where(sound, _slope(name, problems, value, found), 1.0)


_tied.defjvp(_tied_derivative, symbolic_zeros=True)
