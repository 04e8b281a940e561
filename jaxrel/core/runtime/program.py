"""A traced function as a key, by which its compiled code is found again."""

import math
from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var
from jaxtyping import Array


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
        return largest_array(self.jaxpr)


def largest_array(jaxpr: Jaxpr | ClosedJaxpr) -> int:
    """The most numbers in any array that it makes."""
    outputs = (out for step in _steps(jaxpr) for out in step.outvars)
    return max((math.prod(getattr(out.aval, "shape", ())) for out in outputs), default=1)


def primitives(jaxpr: Jaxpr | ClosedJaxpr) -> set[str]:
    """The names of its operations, however deep they lie."""
    return {step.primitive.name for step in _steps(jaxpr)}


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

    def name(atom: Literal | Var) -> Hashable:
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


def _custom_derivatives(jaxpr: Jaxpr) -> Hashable:
    """A custom rule can hold numbers that the jaxpr does not show, but its derivatives do."""
    if not any(name.startswith("custom_") for name in primitives(jaxpr)):
        return None
    avals: list = [variable.aval for variable in (*jaxpr.constvars, *jaxpr.invars)]
    split = len(jaxpr.constvars)

    def derivatives(leaves: list[Array]) -> tuple:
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


def _steps(item: object) -> Iterator[JaxprEqn]:
    if isinstance(item, tuple | list):
        for entry in item:
            yield from _steps(entry)
    for step in getattr(item, "eqns", ()):
        yield step
        yield from _steps(list(step.params.values()))
