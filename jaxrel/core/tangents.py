"""Tools for derivatives, and for custom derivative rules."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, PyTree

from jaxrel.core.types import Tree


def value_and_slope(function: Callable[[Array], Array], at: Array) -> tuple[Array, Array]:
    """Of a function that works on each entry by itself."""
    return jax.jvp(function, (at,), (jnp.ones_like(at),))


def jvp_by_perturbed(function: Callable[[Tree], PyTree], tree: Tree, tangents: PyTree) -> PyTree:
    """The change in `function`, differentiated by no leaf whose tangent is a symbolic zero.

    Such a derivative may be NaN, as that of `x**c` by `c` is at a negative `x`, or may not exist.
    """
    leaves, structure = jax.tree.flatten(tree)
    moving = {row: t for row, t in enumerate(jax.tree.leaves(tangents)) if _moves(t)}

    def of_moving(values: dict[int, Array]) -> PyTree:
        moved = [values.get(row, leaf) for row, leaf in enumerate(leaves)]
        return function(jax.tree.unflatten(structure, moved))

    return jax.jvp(of_moving, ({row: leaves[row] for row in moving},), (moving,))[1]


def shield(tree: Tree, sound: Array) -> Tree:
    """`tree`, with no derivative unless `sound`: a failed lane passes no NaN back to the others."""
    return jax.tree.map(lambda leaf: jnp.where(sound, leaf, jax.lax.stop_gradient(leaf)), tree)


def _moves(tangent: Array | SymbolicZero) -> bool:
    return not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0


@jax.custom_jvp
def larger(a: Array, b: Array) -> Array:
    """`jnp.maximum`, with a derivative that survives round-off.

    JAX's own asks which argument equals the result. XLA may work an argument out again with other
    rounding; then neither does, and the derivative is silently 0, or NaN for an array's `max`.
    """
    return jnp.maximum(a, b)


@larger.defjvp
def _larger_derivative(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (a, b), (da, db) = primals, tangents
    return larger(a, b), jnp.where(a > b, da, jnp.where(a < b, db, (da + db) / 2))
