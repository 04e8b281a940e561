"""The correlation of the energies in a shock's limit state."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.core.arrays import AnyArray, as_floats, is_traced, require
from jaxrel.core.errors import InputError
from jaxrel.probability.correlation import check_correlation


def is_alike(scatter: Any) -> bool:
    """Whether a scatter, as it was given, is known to be the same for every mode."""
    if is_traced(scatter):
        return not isinstance(scatter, Sequence) and not scatter.ndim
    return np.unique(np.asarray(scatter)).size == 1


def full_correlation(correlation: Any, modes: int, last: AnyArray | None) -> Array | None:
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
