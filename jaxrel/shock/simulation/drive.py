"""One base motion, and the gains that hold each mode's response to it at the study's own peak.

No base motion gives a set of modes just the peaks that a study asks of them: a record made for a
table is a decibel off, and every sine drives its neighbours. So such a motion sets only when the
modes peak, and a gain on each history sets how high.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.response.stepping import Modes
from jaxrel.signals.oscillator import Oscillators, State

_SPAN = 4096


class Drive(NamedTuple):
    """`samples(omega, start, count)` has a row for each structure's row of modes in `omega`."""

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
