"""The response of a system whose restoring force is any function of displacement and velocity."""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxrel.core.arrays import as_floats, is_traced, positive, single, whole_number
from jaxrel.core.errors import InputError, Note, warn
from jaxrel.core.printing import Printed
from jaxrel.core.text import Block, Table, number_text
from jaxrel.core.types import Amount, ArrayLike
from jaxrel.response.nonlinear.inputs import build_loads, build_system
from jaxrel.response.nonlinear.integration import Problem, Run, run_differentiable
from jaxrel.response.nonlinear.step_size import check_step, choose_step, motion_notes
from jaxrel.signals.faults import record_notes
from jaxrel.signals.record import Record, seconds

PerTrial = Float[Array, "*trial_and_dof"]
History = Float[Array, "*trial_and_dof sample"]

# Steps are counted in 32-bit integers, where the floats have 32 bits.
_MOST_SUBSTEPS = 2**22


class NonlinearResponse(Printed, eqx.Module):
    """Axes are the trials, then the degrees of freedom if x is a vector, then time in a history.

    Displacement and velocity are relative to the base, and acceleration is absolute. Peaks are
    magnitudes, over every substep. The histories are `None` unless they were asked for.

    `error` estimates the largest error as a share of the peak, and is infinite after an overflow.
    A trial in which it is over the tolerance is not `converged`, and its response is NaN.
    """

    peak_displacement: PerTrial
    peak_velocity: PerTrial
    peak_acceleration: PerTrial
    peak_restoring_force: PerTrial
    final_displacement: PerTrial
    final_velocity: PerTrial
    displacement: History | None
    velocity: History | None
    acceleration: History | None
    restoring_force: History | None
    error: Float[Array, "*trial"]
    converged: Bool[Array, "*trial"]
    dt: float
    substeps: int = eqx.field(static=True)
    warnings: tuple[Note, ...] = eqx.field(static=True)

    def _blocks(self) -> list[Block]:
        rows = [["peak", "least", "mean", "greatest"]]
        for name in ("displacement", "velocity", "acceleration", "restoring_force"):
            peaks = np.asarray(getattr(self, f"peak_{name}"))
            figures = (number_text(x, ".5g") for x in (peaks.min(), peaks.mean(), peaks.max()))
            rows.append([name.replace("_", " "), *figures])
        if self.peak_displacement.size == 1:
            rows = [["", "peak"], *(row[:2] for row in rows[1:])]
        converged = np.asarray(self.converged)
        title = f"Nonlinear response: {converged.sum():,} of {converged.size:,} trials converged"
        return [title, Table(rows), *self.warnings]


def nonlinear_response(
    restoring: Callable[[Array, Array], ArrayLike],
    *,
    mass: ArrayLike = 1.0,
    base: ArrayLike | Record | None = None,
    force: ArrayLike | None = None,
    dt: Amount | None = None,
    duration: Amount | None = None,
    units: str | None = None,
    influence: ArrayLike = 1.0,
    initial_displacement: ArrayLike = 0.0,
    initial_velocity: ArrayLike = 0.0,
    history: bool = False,
    substeps: int | None = None,
    tolerance: float = 1e-3,
    horizon: Amount | None = None,
) -> NonlinearResponse:
    """Solve `mass x'' + restoring(x, x') = force(t) - mass influence base(t)` in fixed steps.

    Loads are straight lines between their samples, and the run starts at the first sample. Works
    under `grad`, and with `substeps` given, under `jit` and `vmap`.

    Args:
        restoring: a function of `(x, v)` in plain JAX, with the damping. Its derivatives are
            NaN where it jumps, and first-order in the step across a kink.
        mass: a number, or a vector or matrix, which makes x a vector.
        base: the base's acceleration: a `Record`, or an array with time on its last axis and any
            trials before it.
        force: an array of shape `(*trials, *x.shape, samples)`, or one number for a constant.
        dt: the time between samples. By default a Record's own, or with no samples, 1/1024 of the
            duration. Times are in seconds, or text such as "10 us".
        duration: by default, up to the last sample. After that sample, a load falls to zero over
            one `dt`. Give a duration that is long enough for the peak that follows a shock.
        units: the unit system of all numbers, such as "m-kg-s". A Record with a unit needs it.
        influence: how far each degree of freedom moves with a unit movement of the base.
        history: whether to keep the response at every sample.
        substeps: the even count of Runge-Kutta steps to each `dt`. By default, the least power of
            two that meets the tolerance.
        tolerance: the largest error that is accepted, as a share of the peak.
        horizon: count only the error that builds up within this time, and not over the whole run.
            That is for the statistics of a chaotic motion, whose path no step can follow.
    """
    system = build_system(
        restoring,
        mass,
        influence=influence,
        initial_displacement=initial_displacement,
        initial_velocity=initial_velocity,
    )
    loads, step, samples = build_loads(base, force, dt, duration, units, system.influence.shape)
    problem = Problem(
        system,
        loads,
        as_floats(step, "dt"),
        single(positive(tolerance, "tolerance"), "tolerance"),
        as_floats(math.inf if horizon is None else seconds(horizon, "horizon"), "horizon"),
        samples,
    )
    substeps, history, end = _even(substeps), bool(history), step * (samples - 1)
    # Inside `jit` every new array is traced, even where all the arguments are constants.
    if is_traced(problem, jnp.zeros(())):
        run, substeps, notes = _run_transformed(problem, substeps, history)
    else:
        run, substeps, notes = (
            choose_step(problem, history)
            if substeps is None
            else check_step(problem, substeps, history)
        )
        notes += motion_notes(run, end)
    if isinstance(base, Record):
        if duration is None and any(note.code == "still-growing" for note in notes):
            raise InputError(
                f"the displacement is still growing when the record ends at {end:.4g} s, so its "
                "peak comes later. Give a duration that reaches past the peak."
            )
        notes += record_notes(base)
    warn(notes)
    return _result(run, step, substeps, notes)


def _even(substeps: int | None) -> int | None:
    if substeps is None:
        return None
    count = whole_number(substeps, "substeps", 2)
    if count % 2 or count > _MOST_SUBSTEPS:
        raise InputError(
            f"substeps must be even, so that steps twice as long can check it, and at most "
            f"{_MOST_SUBSTEPS:,}; got {count}."
        )
    return count


def _run_transformed(
    problem: Problem, substeps: int | None, history: bool
) -> tuple[Run, int, list[Note]]:
    """Under `grad` alone the numbers can be read, so the step can still be chosen."""
    notes: list[Note] = []
    if substeps is None:
        frozen = jax.lax.stop_gradient(problem)
        if is_traced(frozen, jnp.zeros(())):
            raise InputError(
                "under jit or vmap, give substeps. A plain call on the stiffest case chooses a "
                "count, and returns it as .substeps."
            )
        _, substeps, notes = choose_step(frozen, history=False)
    return run_differentiable(problem, substeps, history), substeps, notes


def _result(run: Run, dt: float, substeps: int, notes: list[Note]) -> NonlinearResponse:
    peaks, (x, v, _), histories = run.motion
    fields: dict = {f"peak_{name}": peak for name, peak in peaks._asdict().items()}
    fields |= dict.fromkeys(peaks._fields) if histories is None else histories._asdict()
    return NonlinearResponse(
        **fields,
        final_displacement=x,
        final_velocity=v,
        error=run.error,
        converged=run.converged,
        dt=dt,
        substeps=substeps,
        warnings=tuple(notes),
    )
