"""On what step the trials are stepped, and for how long."""

import math
from typing import NamedTuple

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.response.stepping import Modes
from jaxrel.response.transient import MOST_FREE_CYCLES, MOST_FREE_STEPS
from jaxrel.signals.central_difference import STABLE_ANGLE

INTEGRATORS = ("exact", "central-difference")
_MOST_STEPS = 20_000_000


class Peaks(NamedTuple):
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
