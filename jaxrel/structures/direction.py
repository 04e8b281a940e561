"""Directions, as users write them."""

import re

import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import (
    AnyArray,
    array_module,
    as_floats,
    finite,
    on_host,
    require,
)
from jaxrel.core.errors import InputError, unknown
from jaxrel.core.types import Direction

_AXES = {
    f"{sign}{axis}": (-1 if sign == "-" else 1) * np.eye(3)[index] + 0.0
    for sign in ("", "+", "-")
    for index, axis in enumerate("xyz")
}


def unit_vector(direction: Direction) -> Float[Array, "3"]:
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
    length = array_module(vector).linalg.norm(on_host(vector))
    require(length, lambda size: size > 0, "the length of direction", "above zero")
    return as_floats(on_host(vector) / length, "direction")


def direction_name(vector: AnyArray) -> str:
    """Such as "-z", or the three numbers where it is no axis."""
    named = (name for name, axis in _AXES.items() if np.allclose(vector, axis))
    return next(named, "(" + ", ".join(f"{part:.3g}" for part in np.asarray(vector)) + ")")
