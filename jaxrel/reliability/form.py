"""`form`: the first-order reliability method."""

from dataclasses import replace

import jax
import jax.numpy as jnp

from jaxrel.core.arrays import HIGHEST
from jaxrel.probability import normal_score
from jaxrel.probability.dependence import Correlation, DataFrame, NamedMatrix
from jaxrel.probability.derived import Variables
from jaxrel.reliability.cautions import search_notes, with_cautions
from jaxrel.reliability.derivatives import differentiable, map_problems
from jaxrel.reliability.inputs import LimitState, Problems, gather, require_derivatives
from jaxrel.reliability.model import Model
from jaxrel.reliability.problem import DesignPoint
from jaxrel.reliability.results import FormResult
from jaxrel.reliability.solve import Solution, solve


def form(
    limit_state: LimitState,
    variables: Variables,
    *,
    correlation: Correlation | None = None,
    covariance: NamedMatrix | None = None,
    batch: Variables | DataFrame | None = None,
    starts: int | None = None,
) -> FormResult:
    """The Hasofer-Lind index: the signed distance to the nearest point of `limit_state = 0`, in
    the space of independent normal scores.

    Works under `jit`, `vmap` and `grad`, to any order, by any parameter of a distribution, any
    constant or correlation, and anything that `limit_state` closes over.

    Args:
        limit_state: plain JAX, called by keyword, that returns one number. Failure is `<= 0`.
        variables: a distribution or a constant for each of its arguments.
        correlation: Pearson's, as `{("R", "S"): 0.3}` or `(names, matrix)`.
        covariance: in its place, `(names, matrix)` for variables given by their means alone.
        batch: arrays or distributions of one leading length, with one problem for each index.
        starts: how many searches every problem gets; 1 is a local search from the medians. By
            default one problem gets 32, and so does a problem of a batch where there is doubt.
    """
    problems = gather(limit_state, variables, correlation, covariance, batch)
    require_derivatives(problems)
    solution = solve(problems, starts)
    result = first_order_result(problems, solution)
    return with_cautions(result, lambda: search_notes(problems, solution))


def first_order_result(problems: Problems, solution: Solution) -> FormResult:
    """With no warnings yet."""
    others = None if solution.survey is None else solution.survey.points
    return _describe(problems, differentiable(problems, solution.found), others)


@jax.jit
def _describe(problems: Problems, found: DesignPoint, others: DesignPoint | None) -> FormResult:
    result = map_problems(_describe_one, problems, found)
    if others is None:
        return result
    model = jax.lax.stop_gradient(problems).model({})
    return replace(result, _others=jax.vmap(lambda point: _describe_one(model, point))(others))


def _describe_one(model: Model, found: DesignPoint) -> FormResult:
    joint, slopes = model.joint, found.direction
    if joint.factor is not None:
        # The gradient by the variables' own scores, which does not depend on their order.
        rows, inverse = joint.correlated_rows, jnp.linalg.pinv(joint.factor)
        slopes = slopes.at[rows].set(jnp.matmul(slopes[rows], inverse, precision=HIGHEST))
    return FormResult(
        beta=found.beta,
        pf=normal_score.cdf(-found.beta),
        design_point=model.values(found.weights),
        importance=joint.by_name(slopes**2 / jnp.sum(slopes**2)),
        status=found.status,
    )
