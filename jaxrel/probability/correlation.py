"""Checks on correlation matrices, and their split from a covariance."""

import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import AnyArray, array_module, as_floats, epsilon, on_host, require
from jaxrel.core.boundary import host_check
from jaxrel.core.errors import InputError

Matrices = Float[Array, "*batch variable variable"]


@host_check
def check_correlation(matrix: AnyArray, name: str) -> None:
    """Raise `InputError` unless each matrix is a correlation matrix. It may be singular."""
    require(matrix, np.isfinite, name, "finite")
    values = np.asarray(matrix, float)
    tolerance = max(1e-9, 10 * values.shape[-1] * epsilon())
    if np.abs(values - np.swapaxes(values, -1, -2)).max() > tolerance:
        raise InputError(f"{name} must be symmetric.")
    if np.abs(np.diagonal(values, axis1=-2, axis2=-1) - 1).max() > tolerance:
        raise InputError(f"{name} must have ones on its diagonal.")
    lowest = np.linalg.eigvalsh(values).min()
    if lowest < -tolerance:
        raise InputError(
            f"{name} is not positive semidefinite (an eigenvalue of its correlations is "
            f"{lowest:.3g}), so no variables have it. Check for correlations that contradict "
            "each other or were rounded."
        )


def split_covariance(covariance: Matrices, name: str) -> tuple[Array, Matrices]:
    """Standard deviations and correlations. A constant is taken as correlated with nothing."""
    xp, matrix = array_module(covariance), on_host(covariance)
    variance = xp.diagonal(matrix, axis1=-2, axis2=-1)
    require(matrix, np.isfinite, name, "finite")
    require(variance, lambda v: v >= 0, f"the diagonal of {name}", "zero or more")
    std = xp.where(variance <= 0, 0.0, xp.sqrt(xp.where(variance <= 0, 1.0, variance)))
    scale = std[..., :, None] * std[..., None, :]
    stray = xp.where(scale == 0, matrix, 0.0)
    require(
        stray,
        lambda entry: entry == 0,
        name,
        "zero in the row and column of a variable with no variance",
    )
    # A traced matrix has passed no check.
    std = xp.where((stray == 0).all(axis=(-2, -1))[..., None], std, np.nan)
    correlation = xp.where(
        scale == 0, np.eye(std.shape[-1]), matrix / xp.where(scale == 0, 1.0, scale)
    )
    check_correlation(correlation, name)
    return as_floats(std, name), as_floats(correlation, name)
