"""The Nataf model: the correlation of normal scores that gives variables their Pearson one."""

from collections.abc import Sequence
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import HIGHEST, epsilon, safe_sqrt
from jaxrel.core.roots import find_root
from jaxrel.probability.distribution import Distribution
from jaxrel.probability.quadrature import SCORES, WEIGHTS, hermite, values_on_grid

Matrix = Float[Array, "variable variable"]
Series = Float[Array, "term variable"]

_TERMS = 48
_MOST_MISSED = 0.04


@cache
def _weighted_hermite() -> np.ndarray:
    """The orthonormal Hermite polynomials from degree 1 on, times the quadrature's weights."""
    return hermite(SCORES, _TERMS)[1:] * WEIGHTS


def hermite_series(laws: Sequence[Distribution]) -> Series:
    """Each standardised variable as a series in its score. One more term holds the variance
    that the others miss, and the series is NaN where that is too much to place."""
    values = jnp.concatenate([values_on_grid(law).reshape(-1, len(SCORES)) for law in laws])
    std = jnp.concatenate([jnp.broadcast_to(law.std, law.array_shape).ravel() for law in laws])
    centred = values - values[:, len(SCORES) // 2, None]
    series = jnp.matmul(_weighted_hermite(), centred.T, precision=HIGHEST)
    series = series / std
    missed = 1 - jnp.sum(series**2, axis=0)
    series = jnp.vstack([series, safe_sqrt(jnp.where(missed > 100 * epsilon(), missed, 0.0))])
    return series / jnp.where(missed < _MOST_MISSED, jnp.linalg.norm(series, axis=0), jnp.nan)


def pearson(series: Series, scores: Matrix | float) -> Matrix:
    """The variables' correlation, from that of their scores, by Mehler's formula."""

    def horner(total: Matrix, term: Array) -> tuple[Matrix, None]:
        return (total + term[:, None] * term) * scores, None

    size = series.shape[1]
    return jax.lax.scan(horner, jnp.zeros((size, size)), series, reverse=True)[0]


def score_correlation(series: Series, target: Matrix) -> Matrix:
    """The inverse of `pearson`. It is NaN where two laws cannot be so strongly correlated."""

    def miss(scores: Matrix) -> Matrix:
        return pearson(series, scores) - target

    root = find_root(miss, -1.0, 1.0, guess=target, residual=epsilon() ** 0.75)
    root = jnp.where(jnp.abs(jax.lax.stop_gradient(miss(root))) <= _slack(), root, jnp.nan)
    return jnp.where(jnp.eye(len(target), dtype=bool), 1.0, root)


def _slack() -> float:
    return max(1e-9, 100 * epsilon())


def semidefinite_factor(matrix: Matrix) -> Matrix:
    """Cholesky's factor of a correlation matrix, with a zero column for each variable that the
    earlier ones fix. It is NaN if the matrix is not positive semidefinite."""
    rows = jnp.arange(len(matrix))

    def eliminate(rest: Matrix, row: Array) -> tuple[Matrix, Array]:
        free = rest[row, row] > _slack()
        scale = jnp.where(free, jax.lax.rsqrt(jnp.where(free, rest[row, row], 1.0)), 0.0)
        column = jnp.where(rows >= row, rest[:, row] * scale, 0.0)
        return rest - column[:, None] * column, column

    rest, columns = jax.lax.scan(eliminate, matrix, rows)
    return columns.T + jnp.where(jnp.abs(rest).max() <= _slack() ** 0.5, 0.0, jnp.nan)
