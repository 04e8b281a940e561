"""A user's limit state as a pytree, which compiled code can take as an argument.

The function is traced afresh at every call, and compiled code is found by what the trace holds.
So a new lambda with the old body compiles nothing, a global that has changed is never stale, and
whatever the function closes over can be differentiated.
"""

import inspect
import math
from collections.abc import Callable, Collection, Hashable, Iterator
from functools import cached_property
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal
from jaxtyping import Array

from jaxrel.core.errors import InputError, unknown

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


class Program:
    """A jaxpr that is equal to any other with the same steps and numbers."""

    def __init__(self, jaxpr: Any) -> None:
        self.jaxpr = jaxpr
        self._key = _structure(jaxpr), _custom_derivatives(jaxpr)
        self._hash = hash(self._key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and self._key == other._key

    @cached_property
    def width(self) -> int:
        """The size of the largest array that one evaluation makes."""
        outputs = (out for step in _steps(self.jaxpr) for out in step.outvars)
        return max((math.prod(getattr(out.aval, "shape", ())) for out in outputs), default=1)


class Traced(eqx.Module):
    """Is called with a mapping like the one that it was traced on."""

    program: Program = eqx.field(static=True)
    captured: list[Any]

    def __call__(self, arguments: Any) -> Array:
        leaves = jax.tree.leaves(arguments)
        return jax.core.eval_jaxpr(self.program.jaxpr, self.captured, *leaves)[0]


def trace(function: Callable[[Any], Any], arguments: Any) -> Traced:
    """`function` of a pytree like `arguments`, whose leaves need only a shape and a type."""
    try:
        closed = jax.make_jaxpr(lambda values: function(values))(arguments)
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
    return Traced(Program(closed.jaxpr), list(closed.consts))


def margins(value: Any, what: str, ndim: int = 0) -> Array:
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


def names_taken(function: Any, offered: Collection[str], what: str) -> list[str]:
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


def _structure(item: Any) -> Hashable:
    if hasattr(item, "eqns"):
        return _jaxpr_structure(item)
    if isinstance(item, tuple | list):
        return tuple(map(_structure, item))
    if isinstance(item, jax.core.Tracer):
        return id(item)
    if isinstance(item, int | float | complex | np.generic | np.ndarray | jax.Array):
        if isinstance(item, jax.Array) and jax.dtypes.issubdtype(item.dtype, jax.dtypes.prng_key):
            item = jax.random.key_data(item)
        array = np.asarray(item)
        return array.dtype.str, array.shape, array.tobytes()
    if hasattr(item, "debug_info"):  # a custom derivative's rule is wrapped anew at every trace
        return item.debug_info.func_src_info
    return item if isinstance(item, Hashable) else id(item)


def _jaxpr_structure(item: Any) -> Hashable:
    jaxpr, numbers = getattr(item, "jaxpr", item), {}  # type: ignore[var-annotated]

    def name(atom: Any) -> Hashable:
        if isinstance(atom, Literal):
            return atom.aval, _structure(np.asarray(atom.val))
        return atom.aval, numbers.setdefault(atom, len(numbers))

    inputs = tuple(map(name, [*jaxpr.constvars, *jaxpr.invars]))
    steps = tuple(
        (
            step.primitive,
            tuple(map(name, [*step.invars, *step.outvars])),
            _structure(sorted(step.params.items())),
        )
        for step in jaxpr.eqns
    )
    return inputs, steps, tuple(map(name, jaxpr.outvars)), _structure(getattr(item, "consts", ()))


def _custom_derivatives(jaxpr: Any) -> Hashable:
    """A custom rule can hold numbers that the jaxpr does not show, but its derivatives do."""
    if not any(step.primitive.name.startswith("custom_") for step in _steps(jaxpr)):
        return None
    avals = [variable.aval for variable in (*jaxpr.constvars, *jaxpr.invars)]
    split = len(jaxpr.constvars)

    def derivatives(leaves: list[Array]) -> Any:
        floats, rest = eqx.partition(leaves, eqx.is_inexact_array)

        def total(moving: list) -> Array:
            inputs = eqx.combine(moving, rest)
            return jax.core.eval_jaxpr(jaxpr, inputs[:split], *inputs[split:])[0].sum()

        return jax.jvp(jax.grad(total), (floats,), (floats,))

    try:
        outlines = [jax.ShapeDtypeStruct(aval.shape, aval.dtype) for aval in avals]
        return _structure(jax.make_jaxpr(derivatives)(outlines))
    except (NotImplementedError, TypeError, ValueError):
        return object()  # unlike any other, so nothing compiled is used again


def _steps(item: Any) -> Iterator[Any]:
    if isinstance(item, tuple | list):
        for entry in item:
            yield from _steps(entry)
    for step in getattr(item, "eqns", ()):
        yield step
        yield from _steps(list(step.params.values()))
