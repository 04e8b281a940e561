"""Strengths and the environment's scatter, as the second moments of energies."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import as_floats, is_traced, require
from jaxrel.core.errors import InputError
from jaxrel.probability.correlation import check_correlation
from jaxrel.probability.moments import cov_of_square
from jaxrel.shock.laws import StrengthLaw, traced_strength_law
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.strength import Strength, limits_by_part


class Capacity(NamedTuple):
    """For each part, in the model's units."""

    limit: Float[Array, " part"]
    rms_limit: Float[Array, " part"]
    energy_cov: Float[Array, " part"]
    law: StrengthLaw


def part_capacities(model: ModalModel, strength: Any, dimension: str | None) -> Capacity:
    rows = limits_by_part(model, strength, dimension).values()
    return _stacked([_with_scatter(limit, entry) for entry, limit in rows])


@jax.jit
def _stacked(rows: list[Capacity]) -> Capacity:
    return jax.tree.map(lambda *column: jnp.stack(column), *rows)


@jax.jit
def _with_scatter(limit: Array, strength: Strength) -> Capacity:
    law = traced_strength_law(strength)
    if strength.cov is None:
        assert strength.energy_cov is not None
        return Capacity(limit, limit, strength.energy_cov, law)
    energy_cov = cov_of_square(strength.cov, strength.distribution)
    return Capacity(limit, limit * jnp.sqrt(1 + strength.cov**2), energy_cov, law)


def is_alike(scatter: Any) -> bool:
    """Whether a scatter, as it was given, is known to be the same for every mode."""
    if is_traced(scatter):
        return not isinstance(scatter, Sequence) and not scatter.ndim
    return np.unique(np.asarray(scatter)).size == 1


def full_correlation(correlation: Any, modes: int, last: Array | None) -> Array | None:
    """The matrix for `energy_index`, from one number or a matrix for the peak energies alone, or
    from one for all `2 modes` energies. Under a matrix any missing mass moves with the `last` mode.
    """
    if correlation is None:
        return None
    matrix = as_floats(correlation, "correlation")
    if matrix.shape not in ((), (modes, modes), (2 * modes, 2 * modes)):
        raise InputError(
            f"correlation must be one number, or a matrix of {modes} rows for the peak energies, "
            f"or of {2 * modes} with the failure energies after them; got shape {matrix.shape}."
        )
    require(matrix, lambda r: abs(r) <= 1 + 1e-9, "correlation", "from -1 to 1")
    library: Any = jnp if is_traced(matrix, last) else np
    matrix = library.asarray(matrix)
    if not matrix.ndim:
        modes, last = modes + (last is not None), None
        matrix = library.where(np.eye(modes, dtype=bool), 1.0, matrix)
    if len(matrix) == modes:
        none = library.zeros_like(matrix)
        matrix = library.block([[matrix, none], [none, library.ones_like(matrix)]])
    check_correlation(matrix, "correlation")
    if last is None:
        return matrix
    rows = library.append(np.arange(modes), last)
    rows = library.concatenate([rows, rows + modes])
    return matrix[rows][:, rows]
