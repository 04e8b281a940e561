"""`system_reliability`: a system's failure probability, with its components' indices."""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import HIGHEST, as_floats
from jaxrel.core.boundary import with_warnings
from jaxrel.core.errors import InputError, Note
from jaxrel.core.text import GAP, Block, Table
from jaxrel.core.types import KeyLike
from jaxrel.probability.dependence import Correlation, NamedMatrix
from jaxrel.probability.derived import Variables
from jaxrel.reliability.ditlevsen import bounds_of_planes, leading_rows
from jaxrel.reliability.form import first_order_result
from jaxrel.reliability.inputs import Problems, by_component, gather, require_derivatives
from jaxrel.reliability.results import FormResult
from jaxrel.reliability.sampling.importance import SurfacePoints
from jaxrel.reliability.sampling.methods import METHODS, Job
from jaxrel.reliability.sampling.probability import (
    ProbabilityResult,
    conclude,
    concrete_key,
    goal_of,
)
from jaxrel.reliability.solve import solve
from jaxrel.reliability.status import has_index, status_notes
from jaxrel.reliability.system import System

# Beyond this many components a sample is dear, and every search for one of a vector's is too.
_LARGE = 2000
_MOST_CENTRES = 250


class SystemResult(ProbabilityResult):
    """The sampled probability of the system as it is, and its components to first order.

    Attributes:
        components: FORM's result for each component, as a batch.
        bounds: for a series system, Ditlevsen's on the linearised components; else None.
    """

    components: FormResult | None = None
    bounds: tuple[Array, Array] | None = None
    names: tuple[str, ...] | None = eqx.field(static=True, default=None)
    _directions: Float[Array, "component variable"] | None = None

    @property
    def correlation(self) -> Float[Array, "component component"]:
        """Of the components' linearised margins."""
        assert self._directions is not None
        return jax.numpy.matmul(self._directions, self._directions.T, precision=HIGHEST)

    def _blocks(self) -> list[Block]:
        assert self.components is not None
        beta, pf = np.asarray(self.components.beta), np.asarray(self.components.pf)
        rows = [
            [self.names[row] if self.names else str(row), f"{beta[row]:.4f}", f"{pf[row]:.4g}"]
            for row in np.argsort(np.nan_to_num(beta, nan=-np.inf), kind="stable")[:10]
        ]
        lines: list[Block] = [
            Table([["component", "index", "pf"], *rows], hidden=len(beta) - len(rows))
        ]
        if self.bounds is not None:
            lines.append(
                f"Ditlevsen's bounds, to first order: {self.bounds[0]:.4g} to {self.bounds[1]:.4g}"
            )
        return [*lines, GAP, *super()._blocks()]


def system_reliability(
    system: System,
    variables: Variables,
    *,
    key: KeyLike | None = None,
    target_cov: float | None = None,
    correlation: Correlation | None = None,
    covariance: NamedMatrix | None = None,
    max_evaluations: int | None = None,
    starts: int | None = None,
) -> SystemResult:
    """The probability that a system fails, by sampling, with FORM's index of each component.

    Components are correlated through the variables that they share. The arguments are those of
    `failure_probability`; `starts` is for the components' searches, as in a batch of `form`.
    """
    if not isinstance(system, System):
        raise InputError("system must be a System, such as System.series([first, second]).")
    whole = gather(system, variables, correlation, covariance)
    key = concrete_key(key, whole, "system_reliability")
    job = Job(whole, key, goal_of(whole, target_cov, max_evaluations, None, "auto"))
    parts = _components(system, whole, variables)
    solution = solve(parts, starts)
    beta, directions, status = jax.device_get(jax.tree.leaves(solution.found))
    sound = has_index(status)

    method, bounds = "auto", None
    if system.is_series and sound.any():
        low, high = bounds_of_planes(beta[sound], directions[sound])
        bounds = as_floats(low, "bound"), as_floats(high if sound.all() else 1.0, "bound")
    if system.is_series and sound.all() and beta.min() > 0:
        rows = leading_rows(beta, directions, 0.98, _MOST_CENTRES)
        points = -beta[rows, None] * directions[rows]
        job.hints = points
        rivals = np.asarray(solution.runner_up) < beta + 1
        # The components' design points then show every way to fail, and the bounds are the check.
        if len(beta) > _LARGE and len(rows) < _MOST_CENTRES and not rivals.any():
            method, job.surface = "importance-sampling", SurfacePoints(points, points[:0])
    sampled = conclude(job, METHODS[method].solve(job))
    notes = (*status_notes(status, "components"), *sampled.warnings, *_bound_notes(sampled, bounds))
    components = first_order_result(parts, solution)
    result = SystemResult(
        **vars(sampled),
        components=components,
        bounds=bounds,
        names=system.names,
        _directions=solution.found.direction,
    )
    return with_warnings(result, notes)


def _components(system: System, whole: Problems, variables: Variables) -> Problems:
    parts = by_component(system, whole, variables)
    if system.vector and (parts.count or 0) > _LARGE:
        raise InputError(
            f"each of {parts.count:,} searches would work out the whole vector. Write one "
            "component, and give the arrays that tell them apart as over={...}; or use "
            "failure_probability, which takes the system as it is."
        )
    require_derivatives(parts)
    return parts


def _bound_notes(sampled: ProbabilityResult, bounds: tuple[Array, Array] | None) -> list[Note]:
    pf, slack = float(sampled.pf), np.exp(min(4 * float(sampled.cov) + 0.1, 700))
    if bounds is None or float(bounds[0]) / slack <= pf <= float(bounds[1]) * slack + 1e-300:
        return []
    message = (
        f"The sampled probability, {pf:.3g}, lies outside Ditlevsen's bounds, {bounds[0]:.3g} to "
        f"{bounds[1]:.3g}. Those take each component as a plane, which these are not."
    )
    return [Note("outside-bounds", message)]
