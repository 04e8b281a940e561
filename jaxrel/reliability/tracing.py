"""Tracing a user's limit state, and saying what is wrong with one that cannot be traced."""

import inspect
from collections.abc import Callable, Collection

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxrel.core.errors import InputError, unknown
from jaxrel.core.traced import Traced, traced
from jaxrel.core.types import ArrayLike

_TRACER_FAULTS = {
    jax.errors.TracerArrayConversionError: (
        "calls NumPy or SciPy on a traced value. Use jax.numpy and jax.scipy in their place"
    ),
    jax.errors.TracerBoolConversionError: (
        "branches on a traced value, by if, and, or, min or max. Use jnp.where, jnp.minimum and "
        "jnp.maximum from jax.numpy"
    ),
    jax.errors.ConcretizationTypeError: (
        "needs a traced value as a Python number, as float() and the math module do. Use jax.numpy"
    ),
    jax.errors.TracerIntegerConversionError: (
        "uses a traced value as a count or an index. Give such a constant as a Python int"
    ),
}


def trace(function: Callable[[PyTree], Array], arguments: PyTree) -> Traced:
    try:
        return traced(function, arguments)
    except tuple(_TRACER_FAULTS) as error:
        fault = next(text for kind, text in _TRACER_FAULTS.items() if isinstance(error, kind))
        raise InputError(f"the limit state {fault}.") from error
    except TypeError as error:
        if "must have integer" not in str(error):
            raise
        raise InputError(
            "the limit state indexes by a constant, and arrays of constants arrive as floats. "
            "Index by name.astype(int)."
        ) from error


def margins(value: object, what: str, ndim: int = 0) -> Array:
    """What a limit state returned, as floats with at most `ndim` axes."""
    expected = "one number or a vector" if ndim else "one number, a scalar"
    if not isinstance(value, jax.Array | np.ndarray | np.number | int | float):
        raise InputError(f"{what} must return {expected}; got {type(value).__name__}.")
    value = jnp.asarray(value)
    if not (jnp.issubdtype(value.dtype, jnp.floating) or jnp.issubdtype(value.dtype, jnp.integer)):
        raise InputError(
            f"{what} must return a real margin, which is 0 or less at failure; got {value.dtype}."
        )
    if value.ndim > ndim or not value.size:
        hint = " Use batch for many problems, or System for many ways to fail." * (not ndim)
        raise InputError(f"{what} must return {expected}; got shape {value.shape}.{hint}")
    return value.astype(float)


def names_taken(
    function: Callable[..., ArrayLike], offered: Collection[str], what: str
) -> list[str]:
    """Those of the `offered` names that `function` takes. They must cover all that it needs."""
    if not callable(function):
        raise InputError(f"{what} must be a function; got {function!r:.60}.")
    parameters = inspect.signature(function).parameters.values()
    named = {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    if any(p.kind == p.POSITIONAL_ONLY and p.default is p.empty for p in parameters):
        raise InputError(f"{what} is called by keyword, so its arguments must have names.")
    open_ended = any(p.kind == p.VAR_KEYWORD for p in parameters)
    taken = [name for name in offered if open_ended or name in named]
    lacking = [name for name, p in named.items() if p.default is p.empty and name not in offered]
    if lacking:
        spare = [name for name in offered if name not in taken]
        hint = f" It does not take {', '.join(spare)}." if spare else ""
        raise InputError(f"{what} needs {', '.join(lacking)}, which is not given.{hint}")
    return taken


def refuse_spare_names(offered: Collection[str], taken: Collection[str]) -> None:
    for name in offered:
        if name not in taken:
            raise InputError(
                f"the limit state does not take {name}: {unknown('name', name, taken)}"
            )
