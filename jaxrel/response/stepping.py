"""The modes stepped through a base motion and its free decay.

The histories are each mode's `omega^2 x`, and then the input, which the missing mass follows.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import AnyArray
from jaxrel.signals.central_difference import CentralDifference
from jaxrel.signals.oscillator import Oscillators, Samples, State, subdivide

History = Float[Array, "instant column"]


class Modes(NamedTuple):
    """Of one structure, or with a leading axis of trials."""

    omega: np.ndarray
    damping: np.ndarray


def respond(
    modes: Modes, dt: Array | float, samples: Samples, state: State, central: bool, columns: int
) -> tuple[History, State, Float[Array, " column"]]:
    """The histories; the state after them; and their free envelope.

    After the modes comes the input, and then, if `columns` leaves room, a preload's constant 1.
    """
    omega, damping = map(jnp.asarray, modes)
    steppers = (
        CentralDifference(omega * dt, damping) if central else Oscillators.tuned(omega, damping, dt)
    )
    responses, state = steppers.history(samples, state)
    steady = jnp.ones((len(samples), columns - state.size - 1), responses.dtype)
    envelope = jnp.hstack([steppers.envelope(state), 0.0, steady[0]])
    return jnp.column_stack([responses, samples, steady]), state, envelope


class Stepper:
    """Steps one structure from rest, in segments of a fixed count of instants."""

    def __init__(self, modes: Modes, segment: int) -> None:
        self.modes, self.segment = modes, segment
        self.state: AnyArray = np.zeros(len(modes.omega), complex)
        self.free_cycles = 0.0  # of the lowest mode

    def forced(
        self, drive: np.ndarray, dt: float, step: float, most_substeps: int, longest_stride: int = 1
    ) -> Iterator[History]:
        """Through samples that are `dt` apart, at instants about `step` apart."""
        substeps = min(2 ** max(math.ceil(math.log2(dt / step)), 0), most_substeps)
        stride = min(2 ** max(math.floor(math.log2(step / dt)), 0), longest_stride)
        span = self.segment * stride // substeps
        padded = np.pad(drive, (1, 1 + -(len(drive) + 1) % span))
        for start in range(0, len(padded) - 1, span):
            samples = padded[start : start + span + 1]
            history, self.state = _advance(self.modes, dt, samples, self.state, substeps, stride)
            yield history

    def free(self, step: float) -> History:
        """One more segment of the free decay."""
        silence = np.zeros(self.segment + 1)
        history, self.state = _advance(self.modes, step, silence, self.state, 1, 1)
        self.free_cycles += self.segment * step * self.modes.omega.min() / (2 * math.pi)
        return history

    @property
    def envelope(self) -> Float[np.ndarray, " mode"]:
        """What no mode's history passes from here on, once the input has ended."""
        return np.abs(np.asarray(self.state)) / np.sqrt(1 - self.modes.damping**2)


@partial(jax.jit, static_argnames=("substeps", "stride"))
def _advance(
    modes: Modes, dt: float, samples: Array, state: State, substeps: int, stride: int
) -> tuple[History, State]:
    """The first of `samples` is the last of the segment before."""
    fine = subdivide(samples[1:], substeps, samples[0])
    history, state, _ = respond(modes, dt / substeps, fine, state, False, state.size + 1)
    return history[::stride], state
