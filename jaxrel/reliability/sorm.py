"""`sorm`: the second-order reliability method, from the exact Hessian."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.core.arrays import HIGHEST, plain_values
from jaxrel.core.errors import Note
from jaxrel.core.runtime.devices import split_jit
from jaxrel.probability import normal_score
from jaxrel.probability.dependence import Correlation, DataFrame, NamedMatrix
from jaxrel.probability.derived import Variables
from jaxrel.reliability.cautions import search_notes, with_cautions
from jaxrel.reliability.derivatives import differentiable, map_problems
from jaxrel.reliability.form import first_order_result
from jaxrel.reliability.inputs import LimitState, Problems, gather, require_derivatives
from jaxrel.reliability.model import Model
from jaxrel.reliability.problem import DesignPoint
from jaxrel.reliability.results import SormResult
from jaxrel.reliability.solve import solve
from jaxrel.reliability.status import Status


def sorm(
    limit_state: LimitState,
    variables: Variables,
    *,
    correlation: Correlation | None = None,
    covariance: NamedMatrix | None = None,
    batch: Variables | DataFrame | None = None,
    starts: int | None = None,
) -> SormResult:
    """The failure probability beyond the paraboloid that fits the nearest design point.

    It takes the arguments of `form`, and works under the same transforms. `.pf` is Breitung's,
    `Phi(-beta) / sqrt(det(I + beta K))`, for the matrix `K` of the surface's curvatures.
    """
    problems = gather(limit_state, variables, correlation, covariance, batch)
    require_derivatives(problems)
    solution = solve(problems, starts)
    first = first_order_result(problems, solution)
    figures = _second_order(problems, differentiable(problems, solution.found))
    result = SormResult(**(vars(first) | figures), pf_form=first.pf)

    def diagnose() -> list[Note]:
        known = jax.device_get(plain_values(figures))
        doubts = _formula_notes(known, np.asarray(solution.found.status))
        return [*search_notes(problems, solution, known["pf"]), *doubts]

    return with_cautions(result, diagnose)


@split_jit
def _second_order(problems: Problems, found: DesignPoint) -> dict[str, Array]:
    return map_problems(_probabilities, problems, found)


def _curvature_matrix(model: Model, found: DesignPoint) -> Array:
    across = jnp.eye(found.direction.size) - jnp.outer(found.direction, found.direction)
    hessian = jax.hessian(model)(found.weights) / jnp.linalg.norm(jax.grad(model)(found.weights))
    return jnp.linalg.multi_dot([across, hessian, across], precision=HIGHEST)


def _probabilities(model: Model, found: DesignPoint) -> dict[str, Array]:
    matrix = _curvature_matrix(model, found)
    # The normal's own eigenvalue is lifted above the rest, and dropped.
    lift = jax.lax.stop_gradient(1 + 2 * jnp.linalg.norm(matrix))
    curvatures = jnp.linalg.eigvalsh(matrix + lift * jnp.outer(found.direction, found.direction))
    curvatures = jnp.where(found.status == int(Status.CORNER), jnp.nan, curvatures[:-1])
    # The formulas hold for the side that the origin is not on.
    side = jnp.where(found.beta < 0, -1.0, 1.0)
    beta, bends = side * found.beta, jax.lax.stop_gradient(side * curvatures)

    def factor(scale: Array) -> Array:
        """`Re prod (1 + scale k)^(-1/2)`, as a determinant, which is smooth at equal `k`."""
        sign, log_size = jnp.linalg.slogdet(jnp.eye(len(matrix)) + scale * side * matrix)
        terms = 1 + jax.lax.stop_gradient(scale) * bends
        turns = jnp.round((jnp.angle(terms).sum() - jnp.angle(sign)) / (2 * jnp.pi))
        value = jnp.exp(-log_size / 2) * jnp.cos(jnp.angle(sign) / 2 + jnp.pi * turns)
        return value * jnp.where((terms.real > 1e-6).all(), 1.0, jnp.nan)

    tail, log_density = normal_score.cdf(-beta), normal_score.log_pdf(beta)
    hazard = jnp.exp(log_density - normal_score.log_cdf(-beta))
    plain = factor(beta)
    extra = plain - factor(beta + 1) + (beta + 1) * (plain - factor(beta + 1j))
    beyond = {
        "pf": tail * plain,
        "pf_hohenbichler": tail * factor(hazard),
        "pf_tvedt": tail * (plain + (beta - hazard) * extra),
    }
    figures = {name: _failure(side, value, found.status) for name, value in beyond.items()}
    return figures | {"curvatures": curvatures}


def _failure(side: Array, beyond: Array, status: Array) -> Array:
    sound = (beyond >= 0) & (beyond <= 1) & (status != int(Status.CORNER))
    return jnp.where(side < 0, 1 - beyond, beyond) * jnp.where(sound, 1.0, jnp.nan)


def _formula_notes(figures: dict[str, np.ndarray], status: np.ndarray) -> list[Note]:
    each = np.stack([figures[name] for name in ("pf", "pf_hohenbichler", "pf_tvedt")])
    smaller = np.minimum(each, 1 - each)
    apart = (status == Status.CONVERGED) & ~(smaller.max(axis=0) <= 1.5 * smaller.min(axis=0))
    place = f"In {apart.sum()} of {apart.size} problems the" if apart.ndim else "The"
    message = (
        f"{place} surface curves so much that the second-order formulas differ by over a half, or "
        "do not hold and give NaN. Use failure_probability, which samples."
    )
    return [Note("sorm-unreliable", message)] if apart.any() else []
