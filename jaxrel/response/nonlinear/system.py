"""`M x'' + r(x, v) = F(t) - M influence a(t)`: a user's force, traced, and Runge-Kutta steps."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import HIGHEST
from jaxrel.core.errors import InputError
from jaxrel.core.runtime.traced import Traced, traced
from jaxrel.core.types import ArrayLike

PerDof = Float[Array, "*dof"]
PerStep = Float[Array, "step *dof"]

_HALVINGS = 16
_HOW_SHAPED = (
    "x has one entry for each of mass, initial_displacement, initial_velocity or influence, and "
    "is one number if they all are."
)
_NOT_JAX = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


class RestoringForce(Traced):
    """Is called with x and v, and gives the force."""

    def largest_jump(self, x: Float[Array, " step *dof"], v: Float[Array, " step *dof"]) -> PerDof:
        """The jump in the force, if any, within the step that its slopes explain the worst.

        That step is halved again and again. A kink's change dies away with it, and a jump's stays.
        """

        def unexplained(start: Array, end: Array) -> PerDof:
            (before, early), (after, late) = (
                jax.jvp(self, tuple(state), tuple(end - start)) for state in (start, end)
            )
            # A root's slope is not finite at its foot, and explains nothing.
            slope = jnp.nan_to_num((early + late) / 2, nan=0.0, posinf=0.0, neginf=0.0)
            return jnp.abs(after - before - slope)

        def worst_step(states: Array) -> Array:
            misses = jax.vmap(unexplained)(states[:-1], states[1:])
            worst = jnp.argmax(misses.reshape(len(misses), -1).max(1))
            return jax.lax.dynamic_slice_in_dim(states, worst, 2)

        def halve(_: Array, ends: Array) -> Array:
            return worst_step(jnp.stack([ends[0], ends.mean(0), ends[1]]))

        start, end = jax.lax.fori_loop(0, _HALVINGS, halve, worst_step(jnp.stack([x, v], axis=1)))
        return jnp.abs(self(*end) - self(*start))


def trace_restoring(
    restoring: Callable[[Array, Array], ArrayLike], shape: tuple[int, ...]
) -> RestoringForce:
    """For x and v of `shape`. A function that JAX cannot trace gets an error that says why."""
    if not callable(restoring):
        raise InputError(f"restoring must be a function of (x, v); got {restoring!r:.60}.")
    state = jax.ShapeDtypeStruct(shape, jnp.result_type(float))
    try:
        force = traced(lambda x, v: _one_force_each(restoring(x, v), shape), state, state)
    except _NOT_JAX as error:
        raise InputError(
            "restoring uses if, min, max, math or NumPy on x or v. Write it in jax.numpy, with "
            "jnp.where or jnp.maximum for a gap or a contact."
        ) from error
    except InputError:
        raise
    except (TypeError, IndexError, ValueError) as error:
        raise InputError(
            f"restoring(x, v) fails for x and v of shape {shape}: {error}. {_HOW_SHAPED}"
        ) from error
    with jax.ensure_compile_time_eval():
        captured = [jnp.asarray(value) for value in force.captured]
    return RestoringForce(force.program, captured)


def _one_force_each(value: object, shape: tuple[int, ...]) -> PerDof:
    kinds = jax.Array, np.ndarray, np.number, int, float, list, tuple
    if not isinstance(value, kinds) or jnp.asarray(value).dtype.kind in "bc":
        raise InputError(f"restoring must return a real force; got {value!r:.60}.")
    force = jnp.asarray(value, dtype=float)
    if force.shape != shape:
        raise InputError(
            f"restoring must return a force of the shape of x, {shape}; got {force.shape}. "
            f"{_HOW_SHAPED} For many sets of parameters, use jax.vmap."
        )
    return force


class Loads(NamedTuple):
    """The base acceleration and the applied force. One that is absent is `None`."""

    base: Array | None
    force: Array | None


class State(NamedTuple):
    x: PerDof
    v: PerDof
    # What the sums that gave x and v have dropped. It is kept in single precision only.
    x_rounding: PerDof | None
    v_rounding: PerDof | None


class System(eqx.Module):
    law: RestoringForce
    inverse_mass: PerDof | Float[Array, "dof dof"]
    influence: PerDof
    initial_displacement: PerDof
    initial_velocity: PerDof

    def per_mass(self, force: PerDof | PerStep) -> PerDof | PerStep:
        if self.inverse_mass.ndim < 2:
            return self.inverse_mass * force
        return jnp.matmul(force, self.inverse_mass.T, precision=HIGHEST)

    def drive(self, loads: Loads) -> PerDof:
        """The loads of one instant, per unit mass."""
        applied = 0.0 if loads.force is None else self.per_mass(loads.force)
        return applied - self.influence * (0.0 if loads.base is None else loads.base)

    def initial_state(self) -> State:
        x, v = self.initial_displacement, self.initial_velocity
        rounding = jnp.zeros_like(x) if x.dtype == jnp.float32 else None
        return State(x, v, rounding, rounding)


def runge_kutta(
    system: System, state: State, drives: Float[Array, " node *dof"], lengths: Float[Array, " step"]
) -> tuple[State, PerStep, PerStep]:
    """The last state, and x and v at the ends of the steps. `drives` are at ends and middles.

    The loop does nothing else. On a CPU, XLA repeats a step's sums for each figure that is taken
    from it inside the loop, and makes one kernel of a whole loop only if that is small.
    """

    def step(state: State, inputs: tuple) -> tuple[State, tuple]:
        return _step(system, state, *inputs), (state.x, state.v)

    inputs = drives[:-1:2], drives[1::2], drives[2::2], lengths
    state, (x, v) = jax.lax.scan(step, state, inputs)
    return state, jnp.concatenate([x, state.x[None]]), jnp.concatenate([v, state.v[None]])


def _step(
    system: System, state: State, early: PerDof, middle: PerDof, late: PerDof, h: Array
) -> State:
    def acceleration(drive: PerDof, x: PerDof, v: PerDof) -> PerDof:
        return drive - system.per_mass(system.law(x, v))

    x, v = state.x, state.v
    a1 = acceleration(early, x, v)
    v2 = v + h / 2 * a1
    a2 = acceleration(middle, x + h / 2 * v, v2)
    v3 = v + h / 2 * a2
    a3 = acceleration(middle, x + h / 2 * v2, v3)
    a4 = acceleration(late, x + h * v3, v + h * a3)
    x, x_rounding = _add(x, h * (v + h / 6 * (a1 + a2 + a3)), state.x_rounding)
    v, v_rounding = _add(v, h / 6 * (a1 + 2 * (a2 + a3) + a4), state.v_rounding)
    return State(x, v, x_rounding, v_rounding)


def _add(total: Array, change: Array, rounding: Array | None) -> tuple[Array, Array | None]:
    """Kahan's sum. A plain one drifts in single precision, where steps are many and alike."""
    if rounding is None:
        return total + change, None
    change = change + rounding
    new_total = total + change
    return new_total, change - (new_total - total)
