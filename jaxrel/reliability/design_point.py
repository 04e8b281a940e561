"""The design point as a differentiable function of its problem, to any order."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from jaxrel.core.tangents import jvp_by_perturbed, shield
from jaxrel.reliability.problem import DesignPoint, Problem, Vector
from jaxrel.reliability.search import guarded_search
from jaxrel.reliability.status import has_index


def find_design_point(problem: Problem, start: Vector) -> DesignPoint:
    """The design point that the guarded search reaches from the weights `start`.

    A lane that failed passes no NaN back to the parameters that it shares with others.
    """
    found = guarded_search(*jax.lax.stop_gradient((problem, start)))
    return with_derivatives(shield(problem, has_index(found.status)), found)


@jax.custom_jvp
def with_derivatives(problem: Problem, found: DesignPoint) -> DesignPoint:
    """`found`, with derivatives from the conditions that hold there, never from the iterations."""
    return found


def _implicit_derivative(
    primals: tuple[Problem, DesignPoint], tangents: PyTree
) -> tuple[DesignPoint, DesignPoint]:
    # The rule calls the function that it defines, so differentiating the rule is right too.
    problem, found = primals[0], with_derivatives(*primals)

    def conditions(
        problem: Problem, direction: Vector, beta: jax.Array
    ) -> tuple[Vector, jax.Array]:
        plane = problem.tangent_plane(-beta * direction)
        return plane.normal, plane.beta

    # The plane's distance is stationary at the answer: the index alone needs no linear solve.
    turn, beta_change = jvp_by_perturbed(
        lambda p: conditions(p, found.direction, found.beta), problem, tangents[0]
    )
    _, turn_with_beta = jax.jvp(
        lambda b: conditions(problem, found.direction, b)[0], (found.beta,), (beta_change,)
    )
    feedback = jax.jacfwd(lambda d: conditions(problem, d, found.beta)[0])(found.direction)
    direction_change = jnp.linalg.solve(jnp.eye(turn.size) - feedback, turn + turn_with_beta)
    return found, DesignPoint(beta_change, direction_change, np.zeros((), jax.dtypes.float0))  # type: ignore[arg-type]


with_derivatives.defjvp(_implicit_derivative, symbolic_zeros=True)
