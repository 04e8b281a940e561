"""A symmetric linear solve that JAX can differentiate to any order, wherever it is carried out.

`lax.custom_linear_solve` would compile a callback at every eager gradient, and each would keep its
factorisation in memory. A primitive is called directly when its operands are concrete.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.tree_util import PyTreeDef
from jaxtyping import Array, PyTree

from jaxrel.fem.matrices import Vectors


class Inverse(Protocol):
    """A symmetric operator that depends on a pytree `state`. It must be hashable."""

    def __call__(self, state: PyTree, loads: Vectors) -> Vectors:
        """The solution. It is never differentiated."""

    def change(
        self, state: PyTree, tangents: PyTree, loads: Vectors, solution: Vectors
    ) -> tuple[Vectors, Vectors | float]:
        """The `a` and `b` by which the solution changes by `-(inverse(a) + b)` with the state."""


def linear_solve(inverse: Inverse, state: PyTree, loads: Vectors) -> Vectors:
    leaves, structure = jax.tree.flatten(state)
    return _SOLVE.bind(loads, *leaves, inverse=inverse, structure=structure)


def without_zeros(tangents: PyTree) -> PyTree:
    """`None` in place of each tangent that is known to be zero."""

    def is_zero(tangent: object) -> bool:
        return isinstance(tangent, SymbolicZero | ad.Zero)

    def moving(tangent: Array) -> Array | None:
        return None if is_zero(tangent) or tangent.dtype == jax.dtypes.float0 else tangent

    return jax.tree.map(moving, tangents, is_leaf=is_zero)


@partial(jax.jit, static_argnums=0)
def change_in(
    function: Callable[..., PyTree], tree: PyTree, tangents: PyTree, *constants: PyTree
) -> PyTree:
    """Of `function(tree, *constants)`, whose value is not computed. A tangent may be `None`."""
    moving, held = eqx.partition(tree, jax.tree.map(lambda _, t: t is not None, tree, tangents))
    return jax.jvp(lambda m: function(eqx.combine(m, held), *constants), (moving,), (tangents,))[1]


def _evaluate(loads: Vectors, *leaves: Array, inverse: Inverse, structure: PyTreeDef) -> Vectors:
    return jnp.asarray(inverse(jax.tree.unflatten(structure, leaves), loads))


def _differentiate(
    primals: Sequence[Array],
    tangents: Sequence[Array | ad.Zero],
    *,
    inverse: Inverse,
    structure: PyTreeDef,
) -> tuple[Vectors, Vectors]:
    loads, state = primals[0], jax.tree.unflatten(structure, primals[1:])
    solution, by_loads = linear_solve(inverse, state, loads), ad.instantiate_zeros(tangents[0])
    by_state = jax.tree.unflatten(structure, without_zeros(list(tangents[1:])))
    if not jax.tree.leaves(by_state):
        return solution, linear_solve(inverse, state, by_loads)
    unbalanced, direct = inverse.change(state, by_state, loads, solution)
    return solution, linear_solve(inverse, state, by_loads - unbalanced) - direct


def _transpose(
    cotangent: Vectors | ad.Zero, loads: object, *leaves: Array, **options: object
) -> list[Vectors | None]:
    return [_SOLVE.bind(ad.instantiate_zeros(cotangent), *leaves, **options), *[None] * len(leaves)]


def _lane_by_lane(
    operands: Sequence[Array], axes: Sequence[int | None], **options: object
) -> tuple[Array, int]:
    lanes = {
        row: jnp.moveaxis(operands[row], axis, 0)
        for row, axis in enumerate(axes)
        if axis is not None
    }

    def solve(lane: dict[int, Array]) -> Vectors:
        return _SOLVE.bind(*(lane.get(row, each) for row, each in enumerate(operands)), **options)

    return jax.lax.map(solve, lanes), 0


_SOLVE = Primitive("jaxrel_linear_solve")
_SOLVE.def_impl(_evaluate)
_SOLVE.def_abstract_eval(lambda loads, *leaves, **options: loads)
mlir.register_lowering(_SOLVE, mlir.lower_fun(_evaluate, multiple_results=False))
ad.primitive_jvps[_SOLVE] = _differentiate
ad.primitive_transposes[_SOLVE] = _transpose
batching.primitive_batchers[_SOLVE] = _lane_by_lane
