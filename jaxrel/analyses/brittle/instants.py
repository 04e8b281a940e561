"""The modes' motion through a shock and its free decay, at the instants that could hold a peak."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxrel.response.stepping import Modes, Stepper
from jaxrel.signals.spectrum import peak_responses

PerMode = Float[np.ndarray, " mode"]

_MISSED = 3e-4  # the share of the greatest stress that may lie between two instants
_ROUND_OFF = 1e-5  # result files keep six digits
_SEGMENT = 4096
_MOST_SUBSTEPS, _LONGEST_STRIDE = 256, 512
_MOST_FREE_CYCLES, _MOST_FREE_SEGMENTS = 200, 500


class Motion(NamedTuple):
    """Each mode's `omega^2 x`, and, if the free decay was cut off, a bound on all that could
    follow. A last column is the input, which the missing mass follows. `units` are about each
    part's peak stress."""

    history: Float[np.ndarray, "instant mode"]
    ringing: PerMode | None
    units: Float[np.ndarray, " part"]


def negligible(shape: float) -> float:
    """Of its part's greatest stress. A point that stays below it adds next to no risk."""
    return min(0.2, 1e-5 ** (1 / shape))


def modal_motion(
    drive: np.ndarray,
    dt: float,
    frequencies: PerMode,
    damping: PerMode,
    sizes: np.ndarray,
    parts: np.ndarray,
    quiet: float,
) -> Motion:
    """`sizes` (nodes, modes) bound the stress at each node for a unit of each column's motion.

    Each part is judged by its own stress, since the brittle one may bear far less than the rest.
    The free decay is followed until it is below `quiet` times that.
    """
    omega = 2 * np.pi * frequencies
    peaks = np.asarray(
        peak_responses(drive, dt, frequencies, damping, "pseudo-acceleration", refine=True)
    )
    units = np.zeros(parts.max() + 1)
    np.maximum.at(units, parts, (sizes * np.append(peaks, np.abs(drive).max())).max(axis=1))
    if not units.any():
        return Motion(np.zeros((1, len(omega) + 1)), None, units + 1)
    units = np.maximum(units, _ROUND_OFF * units.max())
    sizes = sizes / units[parts, None]
    weights = sizes.max(axis=0)

    def longest_step(amplitudes: PerMode) -> float:
        return math.sqrt(8 * _MISSED / max(weights[:-1] @ (omega**2 * amplitudes), 1e-30))

    def thinned(history: Array) -> np.ndarray:
        return _thinned(np.asarray(history), weights)

    step = longest_step(peaks * (1 + 2 * damping) + np.abs(drive).max())
    stepper, kept = Stepper(Modes(omega, damping), _SEGMENT), [np.zeros((1, len(weights)))]
    kept += map(thinned, stepper.forced(drive, dt, step, _MOST_SUBSTEPS))
    for _ in range(_MOST_FREE_SEGMENTS):
        ringing = stepper.envelope
        if (sizes[:, :-1] @ ringing).max() <= quiet:
            return Motion(np.concatenate(kept), None, units)
        if stepper.free_cycles >= _MOST_FREE_CYCLES:
            break
        kept.append(thinned(stepper.free(longest_step(ringing))))
    return Motion(np.concatenate(kept), np.append(ringing, 0), units)


def _thinned(history: np.ndarray, weights: PerMode) -> np.ndarray:
    """As few of the instants as the curvature between them allows. The greatest stress is 1."""
    bend, swing = np.abs(np.diff(history, 2, axis=0)).max(axis=0), np.ptp(history, axis=0)
    stride = _LONGEST_STRIDE
    while stride > 1 and weights @ np.minimum(bend * stride**2 / 8, swing) > _MISSED:
        stride //= 2
    return history[::stride].copy()
