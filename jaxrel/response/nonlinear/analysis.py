"""The response of a system whose restoring force is any function of displacement and velocity."""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxrel.core.arrays import as_floats, finite, is_traced, positive, single, whole_number
from jaxrel.core.boundary import host_check, refuse_tracers
from jaxrel.core.errors import InputError, Note, warn
from jaxrel.core.printing import Printed
from jaxrel.core.text import Block, Table, number_text
from jaxrel.core.types import Amount, ArrayLike
from jaxrel.core.units import unit_system
from jaxrel.response.nonlinear.integration import Problem, Run, run_differentiable
from jaxrel.response.nonlinear.step_size import check_step, choose_step, coarse_history, cut_short
from jaxrel.response.nonlinear.system import Loads, System, trace_restoring
from jaxrel.signals.faults import record_notes
from jaxrel.signals.noise import samples_spanning
from jaxrel.signals.record import Record, seconds

PerTrial = Float[Array, "*trial_and_dof"]
History = Float[Array, "*trial_and_dof sample"]

# Steps are counted in 32-bit integers, where the floats have 32 bits.
_MOST_SUBSTEPS = 2**22
# How finely a run is cut where only its duration is given.
_FREE_INTERVALS = 1024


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
    system = _system(
        restoring,
        mass,
        influence=influence,
        initial_displacement=initial_displacement,
        initial_velocity=initial_velocity,
    )
    loads, step, samples = _loads(base, force, dt, duration, units, system.influence.shape)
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
        notes += cut_short(run, end) + coarse_history(run)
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
        instead = "So give substeps: a plain call on the stiffest case returns them as .substeps."
        refuse_tracers("choosing a step for traced values", frozen, jnp.zeros(()), instead=instead)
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


def _system(
    restoring: Callable[[Array, Array], ArrayLike], mass: ArrayLike, **per_dof: ArrayLike
) -> System:
    """`per_dof` holds the influence and the initial state, each one number or a vector."""
    masses = finite(mass, "mass")
    arrays = {name: finite(value, name) for name, value in per_dof.items()}
    shape = _dof_shape(masses, arrays)
    spread = {name: jnp.broadcast_to(array, shape) for name, array in arrays.items()}
    return System(trace_restoring(restoring, shape), _inverse(masses), **spread)


def _dof_shape(mass: Array, arrays: dict[str, Array]) -> tuple[int, ...]:
    if mass.ndim > 2 or len(set(mass.shape)) > 1 or not mass.size:
        raise InputError(f"mass must be a number, a vector or a square matrix; got {mass.shape}.")
    shapes = {"mass": mass.shape[:1]} | {name: array.shape for name, array in arrays.items()}
    vectors = {name: shape for name, shape in shapes.items() if shape}
    common = next(iter(vectors.values()), ())
    if len(common) > 1 or 0 in common or any(shape != common for shape in vectors.values()):
        given = ", ".join(f"{name} {shape}" for name, shape in vectors.items())
        raise InputError(
            f"each of {', '.join(shapes)} must be one number, or one for each degree of freedom; "
            f"got shapes {given}. For many cases, use jax.vmap."
        )
    return common


def _inverse(mass: Array) -> Array:
    if mass.ndim < 2:
        return 1 / positive(mass, "mass")
    _check_mass_matrix(mass)
    return jnp.linalg.inv(mass)


@host_check
def _check_mass_matrix(mass: Array) -> None:
    matrix = np.asarray(mass, float)
    scale = np.sqrt(positive(np.diag(matrix), "the diagonal of mass"))
    unit = matrix / np.outer(scale, scale)
    if np.abs(unit - unit.T).max() > 1e-6 or np.linalg.eigvalsh(unit)[0] <= 1e-12:
        raise InputError(
            "a mass matrix must be symmetric and positive definite. Give every degree of "
            "freedom some mass, or condense it out."
        )


def _loads(
    base: ArrayLike | Record | None,
    force: ArrayLike | None,
    dt: Amount | None,
    duration: Amount | None,
    units: str | None,
    dof: tuple[int, ...],
) -> tuple[Loads, float, int]:
    """The loads with one shape of trials and one count of samples, then `dt` and that count."""
    shaking, step = _base(base, dt, units)
    given = shaking, None if force is None else _force(force, dof)
    lengths = {load.shape[-1] for load in given if load is not None and load.ndim}
    step, samples = _timing(step, duration, lengths)
    shaking, forces = (None if load is None else _fitted(load, samples) for load in given)
    trials = _trial_shape(shaking, forces, dof)
    loads = Loads(
        None if shaking is None else jnp.broadcast_to(shaking, (*trials, samples)),
        None if forces is None else jnp.broadcast_to(forces, (*trials, *dof, samples)),
    )
    return loads, step, samples


def _base(
    base: ArrayLike | Record | None, dt: Amount | None, units: str | None
) -> tuple[Array | None, float | None]:
    if units is not None:
        unit_system(units)
    if not isinstance(base, Record):
        samples = None if base is None else _sampled(finite(base, "base"), "base")
        return samples, None if dt is None else seconds(dt, "dt")
    if dt is not None:
        raise InputError("a Record has its own dt; leave that argument out.")
    factor = 1.0 if base.unit is None else unit_system(units).factor(base.unit, "acceleration")
    return base.values * factor, base.dt


def _force(given: ArrayLike, dof: tuple[int, ...]) -> Array:
    if isinstance(given, Record):
        raise InputError("a Record is an acceleration. Give it as base, and force as an array.")
    force = finite(given, "force")
    if force.ndim and dof and force.shape[-2:-1] != dof:
        raise InputError(
            f"force must have the shape (..., {dof[0]}, samples), with a row for each degree of "
            f"freedom; got {force.shape}. Subtract constant forces, such as weights, in restoring."
        )
    return _sampled(force, "force") if force.ndim else force


def _sampled(load: Array, name: str) -> Array:
    if not load.ndim or not load.size or load.shape[-1] < 2:
        raise InputError(f"{name} needs two or more samples on its last axis; got {load.shape}.")
    return load


def _timing(dt: float | None, duration: Amount | None, lengths: set[int]) -> tuple[float, int]:
    if len(lengths) > 1:
        raise InputError(
            f"base and force must have as many samples as each other; got {sorted(lengths)}."
        )
    if lengths and dt is None:
        raise InputError("give dt, the time between samples in seconds.")
    if duration is None:
        if dt is None or not lengths:
            raise InputError("give a duration, or samples of base or force.")
        return dt, min(lengths)
    duration = seconds(duration, "duration")
    if dt is None:
        return duration / _FREE_INTERVALS, _FREE_INTERVALS + 1
    return dt, samples_spanning(duration, dt)


def _fitted(load: Array, samples: int) -> Array:
    """A constant held throughout, or samples that are cut short or followed by zeros."""
    if not load.ndim:
        return jnp.broadcast_to(load, (samples,))
    if load.shape[-1] >= samples:
        return load[..., :samples]
    return jnp.pad(load, [(0, 0)] * (load.ndim - 1) + [(0, samples - load.shape[-1])])


def _trial_shape(base: Array | None, force: Array | None, dof: tuple[int, ...]) -> tuple[int, ...]:
    of_base = () if base is None else base.shape[:-1]
    of_force = () if force is None else force.shape[: -1 - len(dof)]
    try:
        return np.broadcast_shapes(of_base, of_force)
    except ValueError:
        raise InputError(
            f"base has trials of shape {of_base} and force of {of_force}. Make them the same."
        ) from None
