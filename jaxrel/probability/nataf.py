"""The Nataf model: the correlation of normal scores that gives variables their Pearson one."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import HIGHEST, AnyArray, array_module, epsilon, safe_sqrt
from jaxrel.core.errors import InputError
from jaxrel.core.roots import find_root
from jaxrel.probability.distribution import Distribution
from jaxrel.probability.moments import lognormal_cov
from jaxrel.probability.normal_family import Lognormal
from jaxrel.probability.quadrature import SCORES, WEIGHTS, hermite, values_on_grid

Matrix = Float[Array, "variable variable"]

_TERMS = 48
_MOST_MISSED = 0.04


class Lognormals(NamedTuple):
    """Lognormal variables, for which the model has a closed form. NumPy arrays compile nothing.

    One with no scatter is correlated with no other.
    """

    cov: AnyArray

    def pearson(self, scores: AnyArray | float) -> AnyArray:
        """The variables' correlation, from that of their scores."""
        xp, (covs, log_stds) = array_module(self, scores), self._products()
        with np.errstate(invalid="ignore"):
            return xp.expm1(scores * log_stds) / covs

    def scores(self, pearson: AnyArray) -> AnyArray:
        """The inverse of `pearson`. It is NaN where two cannot be so strongly correlated."""
        xp, (covs, log_stds) = array_module(self, pearson), self._products()
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = xp.where(log_stds == 0, 0.0, xp.log1p(pearson * covs) / log_stds)
        scores = xp.where(abs(scores) <= 1 + _slack(), scores, np.nan)
        return xp.where(np.eye(len(pearson), dtype=bool), 1.0, scores)

    def _products(self) -> tuple[AnyArray, AnyArray]:
        xp = array_module(self)
        log_std = xp.sqrt(xp.log1p(self.cov**2))
        return self.cov[:, None] * self.cov, log_std[:, None] * log_std


class HermiteSeries(NamedTuple):
    """Any variables, each standardised and written as a series in its score."""

    terms: Float[Array, "term variable"]

    def pearson(self, scores: AnyArray | float) -> Matrix:
        """The variables' correlation, from that of their scores, by Mehler's formula."""

        def horner(total: Matrix, term: Array) -> tuple[Matrix, None]:
            return (total + term[:, None] * term) * scores, None

        size = self.terms.shape[1]
        return jax.lax.scan(horner, jnp.zeros((size, size)), self.terms, reverse=True)[0]

    def scores(self, pearson: AnyArray) -> Matrix:
        """The inverse of `pearson`. It is NaN where two cannot be so strongly correlated."""

        def miss(scores: Matrix) -> Matrix:
            return self.pearson(scores) - pearson

        root = find_root(miss, -1.0, 1.0, guess=pearson, residual=epsilon() ** 0.75)
        root = jnp.where(jnp.abs(jax.lax.stop_gradient(miss(root))) <= _slack(), root, jnp.nan)
        return jnp.where(jnp.eye(len(pearson), dtype=bool), 1.0, root)


def transform_of(laws: Sequence[Distribution]) -> Lognormals | HermiteSeries:
    """Between the correlation of these variables' entries and that of their scores."""

    def by_entry(values: list[Array]) -> Array:
        pairs = zip(values, laws, strict=True)
        return jnp.concatenate([jnp.broadcast_to(x, law.array_shape).ravel() for x, law in pairs])

    log_stds = [law.log_std for law in laws if isinstance(law, Lognormal)]
    if len(log_stds) == len(laws):
        return Lognormals(lognormal_cov(by_entry(log_stds)))
    values = jnp.concatenate([values_on_grid(law).reshape(-1, len(SCORES)) for law in laws])
    centred = values - values[:, len(SCORES) // 2, None]
    terms = jnp.matmul(_weighted_hermite(), centred.T, precision=HIGHEST)
    terms = terms / by_entry([law.std for law in laws])
    # One more term holds the variance that the others miss, unless that is too much to place.
    missed = 1 - jnp.sum(terms**2, axis=0)
    terms = jnp.vstack([terms, safe_sqrt(jnp.where(missed > 100 * epsilon(), missed, 0.0))])
    norms = jnp.where(missed < _MOST_MISSED, jnp.linalg.norm(terms, axis=0), jnp.nan)
    return HermiteSeries(terms / norms)


@cache
def _weighted_hermite() -> np.ndarray:
    """The orthonormal Hermite polynomials from degree 1 on, times the quadrature's weights."""
    return hermite(SCORES, _TERMS)[1:] * WEIGHTS


def checked_scores(
    transform: Lognormals | HermiteSeries, pearson: AnyArray, names: Sequence[str]
) -> np.ndarray:
    """The scores' correlation, on the host, or an error that names the pair that is at fault."""
    scores = np.asarray(transform.scores(pearson))
    for i, j in np.argwhere(np.isnan(scores)):
        low, high = (np.asarray(transform.pearson(end)) for end in (-1.0, 1.0))
        if np.isnan(high[i, j]):
            raise InputError(
                f"correlation: the variance of {names[i if np.isnan(high[i, i]) else j]} is "
                "infinite, or lies too far out in its tail or across too sharp a gap, for it to be "
                "given a Pearson correlation."
            )
        raise InputError(
            f"correlation: {names[i]} and {names[j]} cannot have the correlation "
            f"{float(pearson[i, j]):g}; their distributions allow {low[i, j]:.6g} to "
            f"{high[i, j]:.6g}."
        )
    return scores


def indefinite(scores: np.ndarray) -> InputError:
    """The error for a correlation of scores that has no root."""
    return InputError(
        "correlation: no Nataf model has these correlations: those that the normal scores would "
        "need are not positive semidefinite (an eigenvalue is "
        f"{np.linalg.eigvalsh(scores)[0]:.3g}). Give weaker ones."
    )


def symmetric_root(scores: np.ndarray) -> np.ndarray:
    """The root of a correlation that favours no order of the variables, on the host."""
    values, vectors = np.linalg.eigh(scores)
    if values[0] < -max(1e-9, 10 * len(scores) * epsilon()):
        raise indefinite(scores)
    return vectors * np.sqrt(np.where(values > 1e-12, values, 0.0)) @ vectors.T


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
