"""When an index that converged may still mislead."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.special import log_ndtr, ndtr

from jaxrel.core.arrays import plain_values
from jaxrel.core.boundary import diagnosed
from jaxrel.core.errors import Note
from jaxrel.core.runtime.chunks import map_chunks
from jaxrel.probability import normal_score
from jaxrel.probability.empirical import Empirical
from jaxrel.reliability.inputs import Problems
from jaxrel.reliability.model import Model
from jaxrel.reliability.problem import DesignPoint, Problem
from jaxrel.reliability.rays import scattered
from jaxrel.reliability.results import FormResult
from jaxrel.reliability.solve import Solution
from jaxrel.reliability.status import Status, has_index, status_notes

Result = TypeVar("Result", bound=FormResult)

_SAMPLE = "Use failure_probability, which samples."
_NAN_NEARER = Note("nan-nearer", "The limit state is NaN somewhere nearer than the design point.")
_SEVERAL = Note(
    "several-design-points",
    "There are several design points. The index is the nearest's, and its probability leaves out "
    f"the others. {_SAMPLE}",
)
_CORNER = Note(
    "corner",
    "The design point is at a corner of the surface. The index is right, but no plane or parabola "
    f"there gives the probability. {_SAMPLE}",
)
_CURVED = Note(
    "curved-surface",
    "The surface bends so much around the design point that the probability may be far out, "
    f"though the index is right. {_SAMPLE}",
)
_MOST_PROBED = 24


def with_cautions(result: Result, diagnose: Callable[[], list[Note]]) -> Result:
    """`diagnosed`, but also under a bare `grad`, where the search's own numbers can be read."""
    return replace(result, warnings=diagnosed(plain_values(result), diagnose).warnings)


def search_notes(
    problems: Problems, solution: Solution, pf: np.ndarray | None = None
) -> list[Note]:
    """`pf` is the probability to be judged, where it is not FORM's."""
    problems = plain_values(problems)
    found, runner_up, undefined, surveyed = jax.device_get(solution[:4])
    if problems.count is None and not has_index(found.status):
        return [_failure_note(solution)]
    rivalled, corner = _rivalled(found.beta, runner_up), found.status == Status.CORNER
    checked = surveyed & (found.status == Status.CONVERGED) & ~rivalled
    cases = {
        _NAN_NEARER: undefined < abs(found.beta),
        _SEVERAL: rivalled,
        _CORNER: corner & ~rivalled,
        _CURVED: _curved(problems, found, pf, checked),
    }
    notes = [_placed(note, where) for note, where in cases.items() if where.any()]
    if empirical_laws(problems):
        notes += beyond_data(problems, np.atleast_2d(-found.beta[..., None] * found.direction))
    return [*status_notes(found.status, "problems"), *notes]


def _failure_note(solution: Solution) -> Note:
    seen = np.inf if solution.survey is None else float(solution.survey.witness)
    where = f" The surface was crossed at a distance of {seen:.4g}. {_SAMPLE}" * (seen < np.inf)
    return Note("not-converged", f"No index: {Status(int(solution.found.status)).message}.{where}")


def _placed(note: Note, where: np.ndarray) -> Note:
    if not where.ndim:
        return note
    place = f"In at least {where.sum()} of {where.size} problems, from problem {where.argmax()} on"
    return Note(note.code, f"{place}: {note.message}")


def _rivalled(beta: np.ndarray, runner_up: np.ndarray) -> np.ndarray:
    """Whether the next design point holds over 5 % as much probability as the nearest."""
    rivalled = np.array(np.isfinite(runner_up))
    rivalled[rivalled] = log_ndtr(-runner_up[rivalled]) > log_ndtr(-abs(beta[rivalled])) - 3
    return rivalled


def empirical_laws(problems: Problems) -> dict[str, Empirical]:
    laws = problems.outline().joint.marginals.items()
    cores = {name: getattr(law, "base", law) for name, law in laws}
    return {name: law for name, law in cores.items() if isinstance(law, Empirical)}


def beyond_data(problems: Problems, points: np.ndarray) -> list[Note]:
    """For empirical variables that lie outside their samples at any of the `points`."""
    laws = empirical_laws(problems)
    joint = problems.at(0).model({}).joint
    scores = jax.vmap(lambda u: joint.by_name(joint.scores(u)))(jnp.asarray(points))
    names = [name for name, law in laws.items() if (abs(scores[name]) > law.last_score).any()]
    message = (
        f"Failure needs {', '.join(names)} beyond the range of its samples, so the answer rests on "
        "the normal tail that Empirical assumes there."
    )
    return [Note("beyond-data", message)] if names else []


def _curved(
    problems: Problems, found: DesignPoint, pf: np.ndarray | None, among: np.ndarray
) -> np.ndarray:
    rows, curved = np.flatnonzero(among), np.zeros(among.size, bool)
    if not len(rows):
        return curved.reshape(among.shape)
    rows = rows[np.linspace(0, len(rows) - 1, min(among.size, _MOST_PROBED)).round().astype(int)]
    beta, direction = np.ravel(found.beta)[rows], np.atleast_2d(found.direction)[rows]
    claimed = ndtr(-abs(beta)) if pf is None else abs(np.ravel(pf)[rows] - (beta < 0))
    rough = np.asarray(_rough_probabilities(problems, rows, DesignPoint(beta, direction, 0 * rows)))  # type: ignore[arg-type]
    curved[rows] = ((rough > 3 * claimed) | (rough < claimed / 3)) & (claimed > 1e-30)
    return curved.reshape(among.shape)


@jax.jit
def _rough_probabilities(problems: Problems, rows: Array, found: DesignPoint) -> Array:
    lanes = jax.tree.map(lambda a: a[rows], problems.lanes)
    return jax.lax.map(lambda x: _rough_probability(problems.model(x[0]), x[1]), (lanes, found))


def _rough_probability(model: Model, found: DesignPoint) -> Array:
    """That beyond the surface, from one Newton step along each of many lines parallel to the
    design point's. They lie a typical distance from it, where its curvatures do not reach."""
    size = found.direction.size
    plane = Problem(model).tangent_plane(found.weights)
    shape = scattered(size).shape
    spots = jnp.asarray(np.random.RandomState(0).normal(size=(shape[0] // 2, size)), float)

    def distance(spot: Array) -> Array:
        beside = found.weights + spot - jnp.sum(spot * plane.normal) * plane.normal
        return jnp.sign(found.beta) * (found.beta + model(beside) / plane.slope)

    distances = map_chunks(distance, jnp.concatenate([spots, -spots]), model.chunk())
    return jnp.nanmean(normal_score.cdf(-distances))
