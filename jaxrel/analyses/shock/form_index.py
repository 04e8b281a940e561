"""The FORM index of every location, with distributions in place of second moments.

In normal scores the safe set is convex, so a safe location can have a design point for each strong
mode. Each lane of the search is therefore a location and a start.
"""

from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.analyses.shock.laws import PeakLaw
from jaxrel.analyses.shock.limit_state import PerMode
from jaxrel.core.arrays import HIGHEST
from jaxrel.core.runtime.chunks import map_chunks, redo_where
from jaxrel.core.runtime.devices import split_jit
from jaxrel.reliability.problem import DesignPoint, Problem, Scalar, Vector
from jaxrel.reliability.search import descend, judge, plain_search
from jaxrel.reliability.status import Status, all_have_index, first_status, has_index
from jaxrel.structures.strength import StrengthLaw

_CHUNK_NUMBERS = 50_000
_HARD_LANES = 64
_AXES = 2
_MOST_DESCENTS = 20
_APPROACH_STEPS = 8
# The chance of a strength above this score is less than any float.
_TOP_SCORE = 40.0


class Margin(eqx.Module):
    """The logarithm of the strength over the summed peaks. The strength's score comes last."""

    share: PerMode  # of the summed median peaks
    total: Scalar  # that sum, over the limit
    peaks: PeakLaw
    strength: StrengthLaw

    def __call__(self, u: Vector) -> Scalar:
        log_std, root = self.peaks
        scores = u[:-1] if root is None else jnp.matmul(root, u[:-1], precision=HIGHEST)
        growth = jnp.sum(self.share * jnp.exp(log_std * scores))
        deviation = _deviation(self.strength, u[-1])
        shifted = _soft_log(1 + deviation) - jnp.log1p(self.total * growth)
        plain = deviation - jnp.log(self.total) - jnp.log(growth)
        return jnp.where(self.strength.normal, shifted, plain)


def _soft_log(strength: Scalar) -> Scalar:
    """`log1p`, continued straight below zero, where a normal strength can go."""
    return jnp.where(strength > 0, jnp.log1p(jnp.where(strength > 0, strength, 0.0)), strength)


def _deviation(strength: StrengthLaw, score: Scalar) -> Scalar:
    """A Weibull law's is continued straight from the top score. It is so flat beyond, that a
    narrow strength at twice its limit would have a score of 1e19."""
    beyond = strength.weibull & (score > _TOP_SCORE)
    rise = jnp.where(beyond, (score - _TOP_SCORE) * 2 / _TOP_SCORE, 0.0)
    return strength.deviation_at(jnp.where(beyond, _TOP_SCORE, score)) + strength.scatter * rise


class FormIndex(NamedTuple):
    beta: np.ndarray
    status: np.ndarray


class _Lanes(NamedTuple):
    row: np.ndarray
    axis: np.ndarray
    distance: np.ndarray  # of the start along that axis


def form_index(
    amplitude: np.ndarray, peaks: PeakLaw, strength: StrengthLaw, part_index: np.ndarray
) -> FormIndex:
    """`amplitude` is each median peak over the limit, and `strength` has a row a part."""
    median = np.array([law.quantile(np.zeros(())) for law in strength.on_host()])[part_index]
    strength = jax.device_get(strength).at(part_index)
    total = amplitude.sum(1)
    unusable, certain = ~np.isfinite(total), _beyond_scatter(amplitude, peaks, strength)
    idle = unusable | certain
    lanes = _starts(_axis_distances(amplitude, peaks, median, idle), part_index)
    found = jax.device_get(_search(_margins(amplitude, peaks, strength, idle), lanes))

    beta, status = np.full(len(total), np.inf), np.zeros(len(total), np.int32)
    # A start that failed might have led to the nearest point, so its NaN is kept.
    with np.errstate(invalid="ignore"):
        np.minimum.at(beta, lanes.row, found.beta)
    np.maximum.at(status, lanes.row, found.status)
    beta[certain], status[certain] = np.where(total[certain] < 1, np.inf, -np.inf), Status.CERTAIN
    beta[unusable], status[unusable] = np.nan, Status.NOT_FINITE
    return FormIndex(beta, status)


def _beyond_scatter(amplitude: np.ndarray, peaks: PeakLaw, strength: StrengthLaw) -> np.ndarray:
    varies = peaks.log_std > 0
    settled = (amplitude @ varies == 0) | (amplitude @ ~varies >= 1)
    unloaded = ~amplitude.any(1) & ~strength.normal
    return unloaded | ((strength.scatter == 0) & settled)


def _axis_distances(
    amplitude: np.ndarray, peaks: PeakLaw, median: np.ndarray, idle: np.ndarray
) -> np.ndarray:
    """The score at which each mode alone would fail a safe location of median strength."""
    room = np.where(idle, 0.0, median - amplitude.sum(1))[:, None]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(room > 0, np.log1p(room / amplitude) / peaks.log_std, np.inf)


def _starts(distances: np.ndarray, part_index: np.ndarray) -> _Lanes:
    """Each location starts from the origin and from its nearest axes. So that no mode is
    missed, each part also starts along every axis, at the location where that one is nearest."""
    locations, terms = distances.shape
    axes = min(_AXES, terms)
    nearest = np.argpartition(distances, axes - 1, axis=1)[:, :axes]
    parts = (np.flatnonzero(part_index == part) for part in np.unique(part_index))
    leading = np.concatenate([rows[distances[rows].argmin(0)] for rows in parts])
    row = np.concatenate([np.tile(np.arange(locations), 1 + axes), leading])
    axis = np.concatenate(
        [np.zeros(locations, int), nearest.T.ravel(), np.arange(len(leading)) % terms]
    )
    distance = distances[row, axis]
    distance[:locations] = 0
    return _Lanes(row, axis, np.where(np.isfinite(distance), distance, 0.0))


def _margins(
    amplitude: np.ndarray, peaks: PeakLaw, strength: StrengthLaw, idle: np.ndarray
) -> Margin:
    """All locations' margins. One that needs no search gets an easy problem in place of its own."""
    total = np.where(idle, 0.5, amplitude.sum(1))
    blank = (idle | (total == 0))[:, None]
    share = np.where(blank, 1 / amplitude.shape[1], amplitude / np.where(blank, 1, total[:, None]))
    strength = replace(strength, scatter=jax.device_put(np.where(idle, 0.1, strength.scatter)))
    return jax.device_put(Margin(share, total, peaks, strength))  # type: ignore[arg-type]


def _search(margins: Margin, lanes: _Lanes) -> DesignPoint:
    found = _plain_pass(margins, lanes)
    # A model with only easy locations never compiles the far larger second pass.
    return found if all_have_index(found.status) else _guarded_pass(margins, lanes, found)


@split_jit
def _plain_pass(margins: Margin, lanes: _Lanes) -> DesignPoint:
    def plain(lane: _Lanes) -> DesignPoint:
        problem, start = _problem(margins, lane)
        found = plain_search(problem, start)
        right_side = (found.beta > 0) == (problem.limit_state(jnp.zeros_like(start)) > 0)
        status = first_status((right_side, found.status), otherwise=Status.STALLED)
        return DesignPoint(found.beta, found.direction, status)

    return map_chunks(plain, lanes, max(8, _CHUNK_NUMBERS // margins.share.shape[1]))


@split_jit
def _guarded_pass(margins: Margin, lanes: _Lanes, found: DesignPoint) -> DesignPoint:
    def guarded(lane: _Lanes) -> DesignPoint:
        return _persistent_search(*_problem(margins, lane))

    return redo_where(~has_index(found.status), guarded, lanes, found, _HARD_LANES)


def _persistent_search(problem: Problem, start: Vector) -> DesignPoint:
    """Where a mode only just lacks a design point of its own, the search crawls past the place for
    longer than one descent allows. Among 100,000 locations that is to be expected."""

    def unfinished(state: tuple) -> Array:
        _, found, descents = state
        return (found.status == Status.STEP_LIMIT) & (descents < _MOST_DESCENTS)

    def resume(state: tuple) -> tuple:
        last = descend(problem, _approach(problem, state[0]))
        return last.weights, judge(problem, last), state[2] + 1

    unsolved = DesignPoint(jnp.full_like(start[0], jnp.nan), start, jnp.int32(Status.STEP_LIMIT))
    return jax.lax.while_loop(unfinished, resume, (start, unsolved, 0))[1]


def _approach(problem: Problem, start: Vector) -> Vector:
    """A start near the answer, since from afar the guarded steps can cycle on a sharp bend.

    The margin is concave, so at a safe location every Hasofer-Lind step is nearer than the last.
    At an overloaded one they overshoot, and their running mean is taken.
    """
    safe = problem.limit_state(jnp.zeros_like(start)) > 0

    def step(count: Array, weights: Vector) -> Vector:
        change = problem.tangent_plane(weights).nearest - weights
        moved = weights + change / jnp.where(safe, 1, count + 1)
        return jnp.where(jnp.isfinite(moved).all(), moved, weights)

    return jax.lax.fori_loop(0, _APPROACH_STEPS, step, start)


def _problem(margins: Margin, lane: _Lanes) -> tuple[Problem, Array]:
    share, total, strength = jax.tree.map(
        lambda column: column[lane.row], (margins.share, margins.total, margins.strength)
    )
    root = margins.peaks.root
    axis = jnp.arange(share.size) == lane.axis if root is None else root[lane.axis]
    start = jnp.append(lane.distance * axis, 0.0)
    return Problem(Margin(share, total, margins.peaks, strength)), start
