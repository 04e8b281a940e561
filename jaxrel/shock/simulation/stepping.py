"""How the modes are stepped, and on what step."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.errors import InputError
from jaxrel.shock.transient import MOST_FREE_CYCLES, MOST_FREE_STEPS
from jaxrel.signals.central_difference import STABLE_ANGLE, CentralDifference
from jaxrel.signals.oscillator import Oscillators, Samples, State

INTEGRATORS = ("exact", "central-difference")
_MOST_STEPS = 20_000_000


class Modes(NamedTuple):
    """Of one structure, or with a leading axis of trials."""

    omega: Any
    damping: Any


class Peaks(NamedTuple):
    values: np.ndarray  # (trials, groups)
    # Whether a free decay was cut off while a peak could still have grown by a thousandth.
    ringing: bool

    @staticmethod
    def cut_off(found: np.ndarray, to_come: np.ndarray) -> "Peaks":
        """A peak that could still grow is taken at the most that it could reach."""
        growing = could_still_grow(to_come, found)
        return Peaks(np.where(growing, to_come, found), bool(growing.any()))


def respond(
    modes: Modes, dt: Array, samples: Samples, state: State, central: bool, columns: int
) -> tuple[Float[Array, "step column"], State, Float[Array, " column"]]:
    """The histories; the state after them; and their free envelope.

    After the modes comes the input, and then, if `columns` leaves room, a preload's constant 1.
    """
    steppers = (
        CentralDifference(modes.omega * dt, modes.damping)
        if central
        else Oscillators.tuned(modes.omega, modes.damping, dt)
    )
    responses, state = steppers.history(samples, state)
    steady = jnp.ones((len(samples), columns - state.size - 1), responses.dtype)
    envelope = jnp.hstack([steppers.envelope(state), 0.0, steady[0]])
    return jnp.column_stack([responses, samples, steady]), state, envelope


def free_steps(modes: Modes, dt: Any) -> Any:
    """How long a free decay is followed, if no bound ends it sooner."""
    cycle = 2 * math.pi / (modes.omega.min(-1) * dt)
    return np.minimum(MOST_FREE_CYCLES * cycle, MOST_FREE_STEPS)


def could_still_grow(bound: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    return bound > 1.001 * peaks


def choose_step(accurate: float, given: float | None, fastest: float, central: bool) -> float:
    """`fastest` is the highest angular frequency of any mode in any trial."""
    if given is not None:
        return given
    return min(accurate, STABLE_ANGLE / 2 / fastest) if central else accurate


def check_step(dt: float, steps: float, fastest: float, central: bool) -> None:
    if central and fastest * dt >= STABLE_ANGLE:
        raise InputError(
            f"the central difference is unstable on a step of {dt:.4g} s: the mode at "
            f"{fastest / (2 * math.pi):.6g} Hz needs dt below {STABLE_ANGLE / fastest:.4g} s. "
            'Give a shorter dt or none, or use integrator = "exact".'
        )
    if steps > _MOST_STEPS:
        raise InputError(
            f"the input would take {steps:,.0f} steps of {dt:.4g} s, and {_MOST_STEPS:,} is the "
            "most. Shorten its duration, or give a longer dt."
        )
