"""When an index that converged may still mislead."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.special import log_ndtr

from jaxrel.core.arrays import is_traced
from jaxrel.core.chunks import map_chunks
from jaxrel.core.errors import Note
from jaxrel.probability import normal_score
from jaxrel.probability.empirical import Empirical
from jaxrel.reliability.inputs import Problems
from jaxrel.reliability.problem import DesignPoint, Problem
from jaxrel.reliability.rays import scattered
from jaxrel.reliability.solve import Solution
from jaxrel.reliability.status import Status, has_index, status_notes

_SAMPLE = "Use failure_probability, which samples."


def search_notes(problems: Problems, solution: Solution, pf: float | None = None) -> list[Note]:
    """`pf` is the figure to be judged for one problem, where it is not FORM's."""
    problems = jax.lax.stop_gradient(problems) if is_traced(problems) else problems
    if problems.count is not None:
        return [*status_notes(solution.found.status, "problems"), *_batch_notes(problems, solution)]
    found, survey = jax.device_get((solution.found, solution.survey))
    status = Status(found.status)
    if not has_index(found.status):
        seen = np.inf if survey is None else survey.witness
        where = f" The surface was crossed at a distance of {seen:.4g}. {_SAMPLE}"
        return [Note("not-converged", f"No index: {status.message}.{where * int(seen < np.inf)}")]
    notes = beyond_data(problems, -found.beta * found.direction[None])
    if survey is not None and survey.undefined < abs(found.beta):
        message = f"The limit state is NaN at a distance of {survey.undefined:.3g}"
        notes.append(Note("nan-nearer", f"{message}, nearer than the design point."))
    if survey is not None and _rivalled(found.beta, solution.runner_up):
        indices = [f"{beta:.4g}" for beta in survey.points.beta if not np.isnan(beta)]
        message = (
            f"There are {len(indices)} design points or more, at {', '.join(indices[:6])}. The "
            f"index is the nearest's, and its probability leaves out the others. {_SAMPLE}"
        )
        return [*notes, Note("several-design-points", message)]
    if status == Status.CORNER:
        return [*notes, _corner_note("The design point is")]
    return notes if survey is None else [*notes, *_curved(problems, solution.found, pf)]


def _corner_note(subject: str) -> Note:
    return Note(
        "corner",
        f"{subject} at a corner of the surface. The index is right, but no plane or parabola there "
        f"gives the probability. {_SAMPLE}",
    )


def _rivalled(beta: np.ndarray, runner_up: Array) -> np.ndarray:
    """Whether the next design point holds over 5 % as much probability as the nearest."""
    return log_ndtr(-np.asarray(runner_up)) > log_ndtr(-np.abs(beta)) + np.log(0.05)


def _batch_notes(problems: Problems, solution: Solution) -> list[Note]:
    beta, runner_up = np.asarray(solution.found.beta), np.asarray(solution.runner_up)
    known = np.isfinite(runner_up)
    rivalled = _rivalled(beta[known], runner_up[known]).sum()
    corners = (np.asarray(solution.found.status) == Status.CORNER).sum()
    notes = [_corner_note(f"{corners} of {len(beta)} design points are")] if corners else []
    if rivalled:
        message = (
            f"{rivalled} of {len(beta)} problems have several design points. Each index is the "
            f"nearest's, and its probability leaves out the others. {_SAMPLE}"
        )
        notes.append(Note("several-design-points", message))
    if _empirical(problems):
        notes += beyond_data(problems, np.asarray(solution.found.weights))
    return notes


def _empirical(problems: Problems) -> dict[str, Empirical]:
    laws = problems.outline().joint.marginals.items()
    cores = {name: getattr(law, "base", law) for name, law in laws}
    return {name: law for name, law in cores.items() if isinstance(law, Empirical)}


def beyond_data(problems: Problems, points: np.ndarray) -> list[Note]:
    """For empirical variables that lie outside their samples at any of the `points`."""
    laws = _empirical(problems)
    if not laws:
        return []
    joint = problems.model(jax.tree.map(lambda a: a[0], problems.lanes)).joint
    scores = jax.vmap(lambda u: joint.by_name(joint.scores(u)))(jnp.asarray(points))
    names = [name for name, law in laws.items() if (abs(scores[name]) > law.last_score).any()]
    message = (
        f"Failure needs {', '.join(names)} beyond the range of its samples, so the answer rests on "
        "the normal tail that Empirical assumes there."
    )
    return [Note("beyond-data", message)] if names else []


def _curved(problems: Problems, found: DesignPoint, pf: float | None) -> list[Note]:
    beta = float(found.beta)
    claimed = np.exp(log_ndtr(-abs(beta))) if pf is None else (pf if beta > 0 else 1 - pf)
    rough = float(_rough_probability(problems, found))
    if not (rough > 3 * claimed or rough < claimed / 3) or abs(beta) > 12:
        return []
    message = (
        "The surface bends so much around the design point that the probability may be far out, "
        f"though the index is right. {_SAMPLE}"
    )
    return [Note("curved-surface", message)]


@jax.jit
def _rough_probability(problems: Problems, found: DesignPoint) -> Array:
    """That beyond the surface, from one Newton step along each of many lines parallel to the
    design point's. They lie a typical distance from it, where its curvatures do not reach."""
    model, size = problems.model({}), found.direction.size
    plane = Problem(model).tangent_plane(found.weights)
    shape = scattered(size).shape
    spots = jnp.asarray(np.random.RandomState(0).normal(size=(shape[0] // 2, size)), float)

    def distance(spot: Array) -> Array:
        beside = found.weights + spot - jnp.sum(spot * plane.normal) * plane.normal
        return jnp.sign(found.beta) * (found.beta + model(beside) / plane.slope)

    distances = map_chunks(distance, jnp.concatenate([spots, -spots]), model.chunk())
    return jnp.nanmean(normal_score.cdf(-distances))
