"""Design points that were found apart from their problems, made differentiable by them."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.core.arrays import is_traced
from jaxrel.core.chunks import map_chunks, select
from jaxrel.core.errors import InputError
from jaxrel.core.tangents import jvp_by_perturbed, shield
from jaxrel.reliability.corner import corner_with_derivatives
from jaxrel.reliability.design_point import with_derivatives
from jaxrel.reliability.inputs import Model, Problems
from jaxrel.reliability.problem import DesignPoint, Problem
from jaxrel.reliability.status import Status, has_index

Out = TypeVar("Out")


def map_problems(
    function: Callable[[Model, DesignPoint], Out], problems: Problems, found: DesignPoint
) -> Out:
    """`function` of each problem and its design point. It may make a square matrix for each."""
    if problems.count is None:
        return function(problems.model({}), found)
    common, outline = problems.without_lanes(), problems.outline()

    def one(entries: tuple[dict[str, Any], DesignPoint]) -> Out:
        sound = has_index(entries[1].status)
        shared, lane = shield((common, entries[0]), sound)
        return function(shared.model(lane), entries[1])

    chunk = max(1, 4 * outline.chunk() // outline.joint.size)
    return map_chunks(one, (problems.lanes, found), chunk)


def differentiable(problems: Problems, found: DesignPoint) -> DesignPoint:
    return _tied(problems, found) if is_traced(problems) else found


@jax.custom_jvp
def _tied(problems: Problems, found: DesignPoint) -> DesignPoint:
    """`found` as it is. Only a derivative pays for going through the problems again."""
    return found


def _tied_derivative(primals: Any, tangents: Any) -> tuple[DesignPoint, DesignPoint]:
    problems, found = primals
    corners = is_traced(found.status) or (np.asarray(found.status) == Status.CORNER).any()
    try:
        change = jvp_by_perturbed(lambda p: _settle(p, found, bool(corners)), problems, tangents[0])
    except (NotImplementedError, TypeError, ValueError) as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise InputError(f"JAX cannot give this derivative of the index: {reason}.") from error
    return _tied(problems, found), change


_tied.defjvp(_tied_derivative, symbolic_zeros=True)


@partial(jax.jit, static_argnums=2)
def _settle(problems: Problems, found: DesignPoint, corners: bool) -> DesignPoint:
    def smooth(model: Model, point: DesignPoint) -> DesignPoint:
        return with_derivatives(Problem(model), point)

    def either(model: Model, point: DesignPoint) -> DesignPoint:
        corner = point.status == int(Status.CORNER)
        cornered = corner_with_derivatives(Problem(shield(model, corner)), point)
        return select(corner, cornered, smooth(shield(model, ~corner), point))

    if not corners:
        return map_problems(smooth, problems, found)
    branches = [partial(map_problems, function) for function in (either, smooth)]
    return jax.lax.cond(jnp.any(found.status == int(Status.CORNER)), *branches, problems, found)
