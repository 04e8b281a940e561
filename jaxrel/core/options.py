"""Checks of the options that many public calls share, so that each means the same in all."""

import jax
import numpy as np
from jaxtyping import Array

from jaxrel.core.arrays import as_floats, as_key, require
from jaxrel.core.errors import InputError


def flag(value: object, name: str) -> bool:
    """Text such as "no" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r:.60}.")
    return bool(value)


def probabilities(value: object, name: str) -> Array:
    """Targets, for which neither 0 nor 1 can be met."""
    array = as_floats(value, name)
    require(array, lambda p: (p > 0) & (p < 1), name, "between 0 and 1, such as 0.01 for 1 %")
    return array


def host_generator(key: object) -> np.random.Generator:
    """NumPy's generator for a JAX key or an integer seed."""
    return np.random.default_rng(np.asarray(jax.random.key_data(as_key(key))))
