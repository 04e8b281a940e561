"""The base motions of the trials: on what step they are stepped, and for how long."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.core.errors import InputError
from jaxrel.response.stepping import Modes
from jaxrel.response.transient import MOST_FREE_CYCLES, MOST_FREE_STEPS
from jaxrel.signals.central_difference import STABLE_ANGLE
from jaxrel.signals.oscillator import Oscillators, State

INTEGRATORS = ("exact", "central-difference")
_SPAN = 4096
_MOST_STEPS = 20_000_000


class Peaks(NamedTuple):
    """Each trial's, in each part."""

    values: np.ndarray  # (trials, groups)
    # Whether a free decay was cut off while a peak could still have grown by a thousandth.
    ringing: bool

    @staticmethod
    def cut_off(found: np.ndarray, to_come: np.ndarray) -> "Peaks":
        """A peak that could still grow is taken at the most that it could reach."""
        growing = could_still_grow(to_come, found)
        return Peaks(np.where(growing, to_come, found), bool(growing.any()))


def free_steps(modes: Modes, dt: np.ndarray | float) -> np.ndarray:
    """How long a free decay is followed, if no bound ends it sooner."""
    cycle = 2 * math.pi / (modes.omega.min(-1) * dt)
    return np.minimum(MOST_FREE_CYCLES * cycle, MOST_FREE_STEPS)


def could_still_grow(bound: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """By over a thousandth."""
    return bound > 1.001 * peaks


def choose_step(accurate: float, given: float | None, fastest: float, central: bool) -> float:
    """`fastest` is the highest angular frequency of any mode in any trial."""
    if given is not None:
        return given
    return min(accurate, STABLE_ANGLE / 2 / fastest) if central else accurate


def check_step(dt: float, steps: float, fastest: float, central: bool) -> None:
    """Refuse a step that is unstable, or too short to finish."""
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


class Drive(NamedTuple):
    """One base motion. `samples(omega, start, count)` has a row for each row of modes in `omega`.

    No motion gives the modes just the peaks that a study asks of them: a record made for a table
    is a decibel off, and every sine drives its neighbours. So a drive sets only when the modes
    peak, and a gain on each history sets how high.
    """

    samples: Callable[[np.ndarray, int, int], np.ndarray]
    steps: int  # the input is zero from this sample on
    dt: float
    free_dt: float  # the step once it has ended

    def peaks(self, modes: Modes) -> np.ndarray:
        """Of each mode's `omega^2 x`, with its free decay, and then of the input."""
        highest, state = np.zeros(len(modes.omega) + 1), np.zeros(len(modes.omega), complex)
        for start in range(0, self.steps + 1, _SPAN):
            samples = self.samples(modes.omega[None], start, _SPAN)[0]
            during, after, state = _peaks(modes, self.dt, samples, state)
            highest = np.maximum(highest, np.append(during, np.abs(samples).max()))
        return np.maximum(highest, np.append(after, 0.0))

    def gains_to(self, wanted: np.ndarray, modes: Modes) -> np.ndarray:
        """The factor on each history that makes its peak the `wanted` one."""
        return wanted / self.peaks(modes)


@jax.jit
def _peaks(modes: Modes, dt: float, samples: Array, state: State) -> tuple[Array, Array, State]:
    oscillators = Oscillators.tuned(jnp.asarray(modes.omega), jnp.asarray(modes.damping), dt)
    during, state = oscillators.peak(samples, state, two_sided=True)
    return during, oscillators.residual_peak(state, two_sided=True), state
