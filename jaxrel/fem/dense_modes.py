"""Every mode of a small model, wholly in JAX."""

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxrel.fem.host import LOOSE
from jaxrel.fem.matrices import Matrices, Vectors
from jaxrel.fem.numbering import Topology


@jax.jit
def every_mode(
    topology: Topology, matrices: Matrices
) -> tuple[Float[Array, " mode"], Vectors, Float[Array, "dof 3"]]:
    """The values `1 / omega^2`, shapes of unit stiffness, and the load of a unit acceleration.

    Factorising K and not M keeps the lowest modes accurate, and allows nodes with no mass. The
    values of a mechanism are NaN.
    """
    stiffness, mass = jnp.zeros((2, topology.size, topology.size))
    for batch, (stiffnesses, masses) in zip(topology.batches, matrices, strict=True):
        entries = batch.dofs[:, :, None], batch.dofs[:, None]
        stiffness, mass = stiffness.at[entries].add(stiffnesses), mass.at[entries].add(masses)
    free = topology.free[:, None], topology.free
    factor = jnp.linalg.cholesky(stiffness[free])
    inverse = solve_triangular(factor, jnp.eye(len(factor)), lower=True)
    values, vectors = jnp.linalg.eigh(inverse @ mass[free] @ inverse.T)
    # This trace is at least the inverse of the softest motion's share of the diagonal.
    held = jnp.sum(inverse**2 * jnp.diag(stiffness[free])) < 1 / LOOSE
    shapes = jnp.zeros((topology.size, len(factor))).at[topology.free].set(inverse.T @ vectors)
    return jnp.where(held, values[::-1], jnp.nan), shapes[:, ::-1], mass @ topology.translations()


@jax.jit
def solve_beyond(
    values: Float[Array, " mode"], shapes: Vectors, eigenvalues: Array, held: Array, loads: Vectors
) -> Vectors:
    """For each of the first `held` columns, `inv(K - lambda_i M) load_i` among the later modes."""
    beyond = jnp.arange(len(values))[:, None] >= held
    beyond &= jnp.arange(loads.shape[1]) < held
    softened = jnp.where(beyond, 1 - values[:, None] * eigenvalues[: loads.shape[1]], jnp.inf)
    return shapes @ (shapes.T @ loads / softened)
