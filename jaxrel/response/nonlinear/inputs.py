"""The arguments of `nonlinear_response`, checked and brought to one shape."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.core.arrays import finite, is_traced, positive
from jaxrel.core.errors import InputError
from jaxrel.core.types import Amount, ArrayLike
from jaxrel.core.units import unit_system
from jaxrel.response.nonlinear.system import Loads, System, trace_restoring
from jaxrel.signals.noise import samples_spanning
from jaxrel.signals.record import Record, seconds

# How finely a run is cut where only its duration is given.
_FREE_INTERVALS = 1024


def build_system(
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
    if not is_traced(mass):
        matrix = np.asarray(mass, float)
        scale = np.sqrt(positive(np.diag(matrix), "the diagonal of mass"))
        unit = matrix / np.outer(scale, scale)
        if np.abs(unit - unit.T).max() > 1e-6 or np.linalg.eigvalsh(unit)[0] <= 1e-12:
            raise InputError(
                "a mass matrix must be symmetric and positive definite. Give every degree of "
                "freedom some mass, or condense it out."
            )
    return jnp.linalg.inv(mass)


def build_loads(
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
