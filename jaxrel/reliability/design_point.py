"""The design point as a differentiable function of its problem, to any order."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.reliability.problem import DesignPoint, Problem, Vector
from jaxrel.reliability.search import guarded_search
from jaxrel.reliability.status import has_index


@jax.custom_jvp
def find_design_point(problem: Problem, start: Vector) -> DesignPoint:
    """The design point that the guarded search reaches from the weights `start`.

    Derivatives come from the conditions that hold at the answer, never from the iterations.
    A lane that failed passes no NaN back to the parameters that it shares with others.
    """
    return guarded_search(problem, start)


@find_design_point.defjvp
def _implicit_derivative(primals: Any, tangents: Any) -> tuple[DesignPoint, DesignPoint]:
    problem, start = primals
    # The rule calls the function that it defines, so differentiating the rule is right too.
    found = find_design_point(problem, start)
    change = jax.tree.map(
        lambda t: t if t.dtype == jax.dtypes.float0 else jnp.where(has_index(found.status), t, 0),
        tangents[0],
    )

    def conditions(problem: Problem, direction: Vector, beta: jax.Array) -> tuple[Vector, Any]:
        plane = problem.tangent_plane(-beta * direction)
        return plane.normal, plane.beta

    # The plane's distance is stationary at the answer: the index alone needs no linear solve.
    _, (turn, beta_change) = jax.jvp(
        lambda p: conditions(p, found.direction, found.beta), (problem,), (change,)
    )
    _, turn_with_beta = jax.jvp(
        lambda b: conditions(problem, found.direction, b)[0], (found.beta,), (beta_change,)
    )
    feedback = jax.jacfwd(lambda d: conditions(problem, d, found.beta)[0])(found.direction)
    direction_change = jnp.linalg.solve(jnp.eye(start.size) - feedback, turn + turn_with_beta)
    return found, DesignPoint(beta_change, direction_change, np.zeros((), jax.dtypes.float0))  # type: ignore[arg-type]
