"""What a plain call does on the host: choose or check the step, and caution about the result."""

import dataclasses
import math
from operator import itemgetter

import jax
import numpy as np

from jaxrel.core.errors import InputError, Note
from jaxrel.response.nonlinear.integration import Problem, Run, run_plain, trial_shape

# The search goes on to the first count, and then until it meets any of the three limits.
_ALWAYS_TRIED = 16
_MOST_SUBSTEPS = 2**16
_MOST_STEPS_IN_A_TRIAL = 2**22
_MOST_STEPS_IN_ALL = 2**28
_PROBED_TRIALS = 3
# A twin that strays further than the path's own peak has grown of itself.
_UNSTABLE_ERROR = 2.0
# What ten samples a cycle can lose of a sine's crest.
_SAMPLED_SHARE_OF_PEAK = math.cos(math.pi / 10)

_CAUSES = (
    "The motion may grow without bound, or restoring may give NaN. A very stiff or discontinuous "
    "force needs more substeps than the search tries, or a looser tolerance. If the motion is "
    "chaotic, no step fixes its path: give a horizon."
)


def choose_step(problem: Problem, history: bool) -> tuple[Run, int, list[Note]]:
    """The run at the least power of two of substeps that meets the tolerance."""
    run, substeps, most = _refined(problem, run_plain(problem, 2, history), 2, history)
    return run, substeps, _unconverged(run, most)


def check_step(problem: Problem, substeps: int, history: bool) -> tuple[Run, int, list[Note]]:
    """The run at the given substeps, and what count would do if they are too few."""
    run = run_plain(problem, substeps, history)
    finer, enough, most = _refined(problem, run, substeps, history)
    mended = np.asarray(finer.converged) & ~np.asarray(run.converged)
    if not mended.any():
        return run, substeps, _unconverged(run, most)
    worst = np.asarray(run.error)[mended].max()
    step = f"a step of {float(problem.dt) / substeps:.3g} s (substeps={substeps})"
    fix = f"Set substeps={enough}, or leave it out to have it chosen."
    if worst > _UNSTABLE_ERROR:
        raise InputError(
            f"{step} is unstable{_among(mended)}: the force is too stiff for it. {fix}"
        )
    message = (
        f"With {step} the error is up to {worst:.2g}{_among(mended)}, over the tolerance of "
        f"{float(problem.tolerance):g}, so the response is NaN. {fix}"
    )
    return run, substeps, [Note("inaccurate-step", message), *_unconverged(finer, most)]


def _refined(problem: Problem, run: Run, substeps: int, history: bool) -> tuple[Run, int, int]:
    """The coarsest run with the fewest failures, its substeps, and the most that were tried."""
    best, chosen = run, substeps
    promising = _ALWAYS_TRIED if run.error.size > 1 else _MOST_SUBSTEPS
    while _failures(best) and _affordable(problem, 2 * substeps):
        if substeps >= promising:
            promising = _enough_for_one(problem, run, substeps)
        if not promising:
            break
        substeps *= 2
        run = run_plain(problem, substeps, history)
        if _failures(run) < _failures(best):
            best, chosen = run, substeps
    return best, chosen, substeps


def _enough_for_one(problem: Problem, run: Run, substeps: int) -> int:
    """A count that mends one of the failed trials with the least error, or else 0.

    They are tried alone, or one trial that escapes would take all the others to the finest step.
    """
    failed = np.flatnonzero(~np.asarray(run.converged))
    for row in failed[np.argsort(np.ravel(run.error)[failed])][:_PROBED_TRIALS]:
        index = np.unravel_index(row, run.error.shape)
        alone = dataclasses.replace(problem, loads=jax.tree.map(itemgetter(index), problem.loads))
        finer, enough, _ = _refined(alone, run_plain(alone, substeps, False), substeps, False)
        if finer.converged:
            return enough
    return 0


def _failures(run: Run) -> int:
    return int(np.count_nonzero(~np.asarray(run.converged)))


def _affordable(problem: Problem, substeps: int) -> bool:
    steps = substeps * problem.samples
    entries = math.prod(trial_shape(problem)) * problem.system.influence.size
    return substeps <= _ALWAYS_TRIED or (
        substeps <= _MOST_SUBSTEPS
        and steps <= _MOST_STEPS_IN_A_TRIAL
        and steps * entries <= _MOST_STEPS_IN_ALL
    )


def _unconverged(run: Run, most: int) -> list[Note]:
    failed = ~np.asarray(run.converged)
    fault = f"step up to substeps={most} is stable and within the tolerance{_among(failed)}"
    if failed.all():
        raise InputError(f"no {fault}. {_CAUSES}")
    return [Note("not-converged", f"No {fault}, which are NaN. {_CAUSES}")] if failed.any() else []


def _among(trials: np.ndarray) -> str:
    return f" in {trials.sum()} of {trials.size} trials" if trials.size > 1 else ""


def cut_short(run: Run, duration: float) -> list[Note]:
    """Under noise a few trials end at their peak by chance, so it takes most of them to count."""
    peaks, (x, v, force), _ = jax.device_get(run.motion)
    growing = (np.abs(x) >= peaks.displacement) & (x * v * duration > 0.01 * x**2)
    # A body that has bounced clear moves on too, but its load is over.
    growing &= np.abs(force) >= peaks.restoring_force / 2
    if growing.reshape(run.converged.size, -1).any(1).mean() <= 0.5:
        return []
    message = (
        f"The displacement is still growing when the run ends at {duration:.4g} s, so the peaks "
        "may be too low. Give a longer duration."
    )
    return [Note("still-growing", message)]


def coarse_history(run: Run) -> list[Note]:
    if run.motion.histories is None:
        return []
    peak = np.asarray(run.motion.peaks.acceleration)
    sampled = np.abs(np.asarray(run.motion.histories.acceleration)).max(-1)
    coarse = sampled < _SAMPLED_SHARE_OF_PEAK * peak
    if not coarse.any():
        return []
    message = (
        f"The acceleration history holds as little as {(sampled[coarse] / peak[coarse]).min():.0%} "
        "of its peak, which falls between samples. A spectrum of it would be wrong. Shorten dt."
    )
    return [Note("coarse-sampling", message)]
