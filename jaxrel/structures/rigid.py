"""Telling rigid-body modes, whose frequencies are round-off, from elastic ones."""

import jax
import numpy as np
from jaxtyping import Array, Bool

from jaxrel.core.arrays import is_traced, plain_values
from jaxrel.core.errors import InputError, Note

# Hz. A negative eigenvalue that is smaller than this is round-off, with or without a leap after it.
_SLOWEST = 0.01


def elastic_modes(frequencies: Array, numbers: np.ndarray) -> tuple[slice | np.ndarray, list[Note]]:
    """An index of the modes to keep, and a note of the rest. Under `jit` all are kept."""
    with jax.ensure_compile_time_eval():
        frequencies = plain_values(frequencies)
    if is_traced(frequencies):
        return slice(None), []
    rigid = rigid_modes(np.asarray(frequencies), numbers)
    if not rigid.any():
        return slice(None), []
    message = (
        f"Rigid-body modes were set aside: {', '.join(map(str, numbers[rigid]))}. The model is not "
        "fully restrained, and a base shock loads it only through its restraints."
    )
    return np.flatnonzero(~rigid), [Note("rigid-body-modes", message)]


def rigid_modes(signed: np.ndarray, numbers: np.ndarray) -> Bool[np.ndarray, " mode"]:
    """A negative frequency stands for a negative eigenvalue."""
    rigid = np.abs(signed) <= _round_off(signed)
    if (unstable := (signed < 0) & ~rigid).any():
        raise InputError(
            f"mode {numbers[unstable][0]} has a negative frequency or eigenvalue that is too large "
            "for round-off: the structure is unstable. Check its preload and its restraints."
        )
    if rigid.all():
        raise InputError(
            "every mode is a rigid-body mode. Restrain the base, or ask for more modes."
        )
    return rigid


def _round_off(signed: np.ndarray) -> float:
    """The highest frequency below 1 Hz that is followed by a leap, or 0 if nothing tells of any.

    A soft suspension is no rigid body, so the leap must be 10,000-fold. A hundredfold will do
    where a negative eigenvalue shows that the solver's noise is as large, or where the structure
    would else be unstable: one free body's six modes can spread from -0.001 to 0.3 Hz.
    """
    sizes = np.sort(np.abs(signed))
    noise = max(-signed.min(), 0.0)
    lower, upper = sizes[:-1], sizes[1:]
    gap = (lower < 1) & (upper > 1e2 * lower)
    plain = lower[gap & ((lower <= 10 * noise) | (upper > 1e4 * lower))].max(initial=0.0)
    if noise <= plain:
        return float(plain)
    enclosing = lower[gap & (lower >= noise)]
    return float(enclosing[0]) if len(enclosing) else max(float(plain), _SLOWEST)
