"""Design points that were found apart from their problems, made differentiable by them."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any
from jaxtyping import Array, PyTree

from jaxrel.core.arrays import is_traced
from jaxrel.core.errors import InputError
from jaxrel.core.runtime.chunks import map_chunks, select
from jaxrel.core.runtime.devices import split_jit
from jaxrel.core.tangents import jvp_by_perturbed, shield
from jaxrel.reliability.corner import corner_with_derivatives
from jaxrel.reliability.design_point import with_derivatives
from jaxrel.reliability.inputs import Problems
from jaxrel.reliability.model import Model
from jaxrel.reliability.problem import DesignPoint, Problem
from jaxrel.reliability.status import Status, has_index

Out = TypeVar("Out")


def map_problems(
    function: Callable[[Model, DesignPoint], Out], problems: Problems, found: DesignPoint
) -> Out:
    """`function` of each problem and its design point. It may make a square matrix for each."""
    if problems.count is None:
        return function(problems.model({}), found)
    # A sound problem stands in for each that failed, whose NaN would spoil shared gradients.
    sound, outline = has_index(found.status), problems.outline()
    rows = jnp.where(sound, jnp.arange(len(sound)), jnp.argmax(sound))
    lanes = jax.tree.map(lambda a: a[rows], problems.lanes)
    points = DesignPoint(found.beta[rows], found.direction[rows], found.status)
    chunk = max(1, 4 * outline.chunk() // outline.joint.size)
    results = map_chunks(lambda x: function(problems.model(x[0]), x[1]), (lanes, points), chunk)

    def blank(array: Array) -> Array:
        kept = sound.reshape(-1, *[1] * (array.ndim - 1))
        return jnp.where(kept, array, jnp.nan) if eqx.is_inexact_array(array) else array

    return jax.tree.map(blank, results)


@jax.custom_jvp
def differentiable(problems: Problems, found: DesignPoint) -> DesignPoint:
    """`found` as it is. Only a derivative pays for going through the problems again."""
    return found


def _derivative(
    primals: tuple[Problems, DesignPoint], tangents: PyTree
) -> tuple[DesignPoint, DesignPoint]:
    problems, found = primals
    corners = is_traced(found.status) or (np.asarray(found.status) == Status.CORNER).any()
    try:
        change = jvp_by_perturbed(lambda p: _settle(p, found, bool(corners)), problems, tangents[0])
    except (NotImplementedError, TypeError, ValueError) as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise InputError(f"JAX cannot give this derivative of the index: {reason}.") from error
    return differentiable(problems, found), change


differentiable.defjvp(_derivative, symbolic_zeros=True)


@partial(split_jit, solves=True, static_argnums=2)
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
    # One choice for all lanes of a vmap: JAX cannot transpose a choice that differs among them.
    return jax.lax.cond(unvmap_any(found.status == int(Status.CORNER)), *branches, problems, found)
