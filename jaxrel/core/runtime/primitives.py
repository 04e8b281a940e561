"""Primitives that change no value, but tell JAX how to differentiate or to lay out an array."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from jaxrel.core.types import Tree


def with_derivative_of(array: Array, copy: Array) -> Array:
    """`array`, with every derivative of an equal `copy`.

    A slice's own derivative goes through the whole array, so a loop over slices would take
    quadratic time. The copy has a cheap one, and XLA makes it only if a derivative is taken.
    """
    return (
        _WITH_DERIVATIVE_OF.bind(array, copy) if jnp.issubdtype(array.dtype, jnp.inexact) else array
    )


def _pair_batched(pair: Sequence[Array], axes: Sequence[int | None]) -> tuple[Array, int]:
    size = next(a.shape[axis] for a, axis in zip(pair, axes, strict=True) if axis is not None)
    fronted = (batching.bdim_at_front(a, axis, size) for a, axis in zip(pair, axes, strict=True))
    return with_derivative_of(*fronted), 0


# A primitive, since a scan may drop a `custom_jvp`, and second derivatives would then be wrong.
_WITH_DERIVATIVE_OF = Primitive("jaxrel_with_derivative_of")
_WITH_DERIVATIVE_OF.def_impl(lambda array, copy: array)
_WITH_DERIVATIVE_OF.def_abstract_eval(lambda array, copy: copy)
mlir.register_lowering(_WITH_DERIVATIVE_OF, lambda context, array, copy: [array])
ad.primitive_jvps[_WITH_DERIVATIVE_OF] = lambda primals, tangents: (primals[1], tangents[1])
batching.primitive_batchers[_WITH_DERIVATIVE_OF] = _pair_batched


def time_first(tree: Tree) -> Tree:
    """The same arrays, with the lanes of any `vmap` behind their first axis, as a scan has them.

    Many operations put the lanes in front, and each change of order is a slow copy. The order
    decides how well a CPU's vectors are filled.
    """
    return jax.tree.map(_TIME_FIRST.bind, tree)


def _lanes_second(arrays: Sequence[Array], axes: Sequence[int]) -> tuple[Array, int]:
    return time_first(jnp.moveaxis(arrays[0], axes[0], 1)), 1


_TIME_FIRST = Primitive("jaxrel_time_first")
_TIME_FIRST.def_impl(lambda array: array)
_TIME_FIRST.def_abstract_eval(lambda array: array)
mlir.register_lowering(_TIME_FIRST, lambda context, array: [array])
ad.deflinear2(_TIME_FIRST, lambda cotangent, _: [time_first(cotangent)])
batching.primitive_batchers[_TIME_FIRST] = _lanes_second
