"""The intake of a limit state and its named arguments, and what is wrong with one that fails."""

import inspect
import math
from collections.abc import Callable, Collection, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxrel.core.arrays import as_floats
from jaxrel.core.errors import InputError, located, unknown
from jaxrel.core.foreign import native
from jaxrel.core.runtime.traced import Traced, traced
from jaxrel.core.types import ArrayLike
from jaxrel.probability.dependence import DataFrame
from jaxrel.probability.derived import Variables, as_distribution
from jaxrel.probability.distribution import Distribution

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


def entries_of(given: Variables | DataFrame, what: str) -> dict[str, PyTree]:
    if hasattr(given, "columns"):
        given = {name: given[name] for name in given.columns}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(f"{what} must map names to distributions or constants; got {given!r:.60}.")
    entries = {}
    for name, value in given.items():
        with located(f"{what}: {name}"):
            law = as_distribution(value)
            entries[name] = _constant(value) if law is None else law
            if law is not None and not math.prod(law.array_shape):
                raise InputError("it has no entries.")
    return entries


def _constant(value: PyTree) -> PyTree:
    """Floats and arrays are traced, so a change compiles nothing; integer arrays become floats,
    which cannot wrap round. A single integer, text or a function stays as it is, so that it can
    set a count or choose a branch."""
    leaves = jax.tree.leaves(value, is_leaf=lambda leaf: hasattr(leaf, "cdf"))
    if any(hasattr(leaf, "cdf") for leaf in leaves):
        raise InputError(
            "it holds distributions in a container. Give each its own name, or give one "
            "distribution arrays as its parameters."
        )
    value = jax.tree.map(native, value)
    if isinstance(value, int | np.integer):
        return as_floats(value, "it") if abs(int(value)) >= 2**31 else np.asarray(value).item()
    listed = isinstance(value, list) and all(map(eqx.is_array_like, leaves))
    if listed or _kind(value) in "iu":
        return as_floats(value, "it")
    return jax.tree.map(_constant_leaf, value)


def _kind(value: object) -> str:
    return getattr(getattr(value, "dtype", None), "kind", "f")


def _constant_leaf(leaf: PyTree) -> PyTree:
    if not (isinstance(leaf, float) or hasattr(leaf, "__array__") or hasattr(leaf, "__dlpack__")):
        return leaf
    if _kind(leaf) in "biu":
        return leaf if isinstance(leaf, jax.Array) else jax.device_put(np.array(leaf))
    return as_floats(leaf, "it")


def lanes_of(given: Variables | DataFrame, what: str) -> dict[str, PyTree]:
    lanes = entries_of(given, what)
    for name, entry in lanes.items():
        if isinstance(entry, Distribution):
            lanes[name] = entry.spread(entry.array_shape)
        elif not isinstance(entry, jax.Array):
            lanes[name] = as_floats(entry, f"{what}: {name}")
    lengths = {
        name: (entry.array_shape if isinstance(entry, Distribution) else entry.shape)[:1]
        for name, entry in lanes.items()
    }
    if len(set(lengths.values())) > 1 or {(), (0,)} & set(lengths.values()):
        found = ", ".join(f"{name} has {n[0] if n else 'no axis'}" for name, n in lengths.items())
        raise InputError(
            f"{what}: every entry needs one leading length, of at least 1; {found}. What is "
            "shared goes in variables."
        )
    return lanes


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
