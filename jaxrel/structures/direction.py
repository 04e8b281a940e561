"""Directions, as users write them."""

import re
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import as_floats, finite, is_traced, require
from jaxrel.core.errors import InputError, unknown

_AXES = {
    f"{sign}{axis}": (-1 if sign == "-" else 1) * np.eye(3)[index] + 0.0
    for sign in ("", "+", "-")
    for index, axis in enumerate("xyz")
}


def unit_vector(direction: Any) -> Float[Array, "3"]:
    """An axis such as "z" or "-x", or any three numbers, as a vector of length 1."""
    if isinstance(direction, str):
        # "- Z", "z-" and "Z axis" are typed too.
        axis = re.sub(r"\s|[-_]?axis", "", direction.lower().replace("\u2212", "-"))
        if (axis := re.sub(r"^([xyz])([-+])$", r"\2\1", axis)) not in _AXES:
            raise unknown("direction", direction, [*_AXES, "three numbers"])
        return as_floats(_AXES[axis], "direction")
    vector = finite(direction, "direction")
    if vector.shape != (3,):
        raise InputError(f"direction must be an axis or three numbers; got shape {vector.shape}.")
    if is_traced(vector):
        return vector / jnp.linalg.norm(vector)
    length = np.linalg.norm(np.asarray(vector))
    require(length, lambda size: size > 0, "the length of direction", "above zero")
    return as_floats(np.asarray(vector) / length, "direction")


def direction_name(vector: Any) -> str:
    named = (name for name, axis in _AXES.items() if np.allclose(vector, axis))
    return next(named, "(" + ", ".join(f"{part:.3g}" for part in np.asarray(vector)) + ")")
