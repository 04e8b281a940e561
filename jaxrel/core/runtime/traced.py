"""A user's function as a pytree, which compiled code can take as an argument.

The function is traced afresh at every call, and compiled code is found by what the trace holds.
So a new lambda with the old body compiles nothing, a global that has changed is never stale, and
whatever the function closes over can be differentiated.
"""

from collections.abc import Callable

import equinox as eqx
import jax
from jaxtyping import Array, PyTree

from jaxrel.core.arrays import full_precision
from jaxrel.core.runtime.devices import without_mesh
from jaxrel.core.runtime.program import Program


class Traced(eqx.Module):
    """Is called with arguments like those that it was traced on, and returns one array."""

    program: Program = eqx.field(static=True)
    captured: list[Array]

    def __call__(self, *arguments: PyTree) -> Array:
        leaves = jax.tree.leaves(arguments)
        return jax.core.eval_jaxpr(self.program.jaxpr, self.captured, *leaves)[0]


def traced(function: Callable[..., PyTree], *arguments: PyTree) -> Traced:
    """`function` of pytrees like `arguments`, whose leaves need only a shape and a type."""
    with full_precision(), without_mesh():
        # JAX remembers the trace of a function that it has seen, and so gets a new one.
        closed = jax.make_jaxpr(lambda *values: function(*values))(*arguments)
    return Traced(Program(closed.jaxpr), list(closed.consts))
