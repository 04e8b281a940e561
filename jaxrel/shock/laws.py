"""The joint lognormal law of a shock's modal peaks."""

from typing import Any, NamedTuple

import numpy as np

from jaxrel.core.arrays import epsilon
from jaxrel.core.errors import InputError


class PeakLaw(NamedTuple):
    """Each term's peak over its median is `exp(log_std * (root @ u))`, for standard normal `u`."""

    log_std: Any
    root: Any  # the symmetric root of the scores' correlation, or None if they are independent

    def multiples(self, u: np.ndarray) -> np.ndarray:
        return np.exp(self.log_std * self.mix(u))

    def mix(self, rows: np.ndarray) -> np.ndarray:
        return rows if self.root is None else rows @ self.root


def peak_law(energy_cov: np.ndarray, correlation: Any, names: list[str]) -> PeakLaw:
    """`correlation` is that of Eq. 16, and `names` are the terms', for messages."""
    log_std = np.sqrt(np.log1p(energy_cov**2)) / 2
    if correlation is None:
        return PeakLaw(log_std, None)
    pearson = among_peaks(np.asarray(correlation, float))
    return PeakLaw(log_std, symmetric_root(score_correlation(pearson, energy_cov, names)))


def _slack(size: int) -> float:
    return max(1e-9, 10 * size * epsilon())


def has_one_strength(matrix: np.ndarray) -> bool:
    """Whether the failure energies of Eq. 16 move as one, independently of the peak energies."""
    n = len(matrix) // 2
    return bool(max(np.abs(matrix[:n, n:]).max(), np.abs(matrix[n:, n:] - 1).max()) <= _slack(1))


def among_peaks(matrix: np.ndarray) -> np.ndarray:
    n = len(matrix) // 2
    if not has_one_strength(matrix):
        raise InputError(
            "correlation: a probability or a simulation needs one strength a part, independent of "
            "the shock, so the failure energies must have 1 among themselves and 0 with the peak "
            "energies. Give the matrix of the peak energies alone."
        )
    return matrix[:n, :n]


def score_correlation(pearson: np.ndarray, cov: np.ndarray, names: list[str]) -> np.ndarray:
    """The Nataf model, which for lognormal variables has a closed form.

    Energies that all move together share one score, even if their scatters differ.
    """
    if (pearson == 1).all():
        return pearson
    log_std = np.sqrt(np.log1p(cov**2))
    covs, log_stds = np.outer(cov, cov), np.outer(log_std, log_std)
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = np.where(log_stds > 0, np.log1p(pearson * covs) / log_stds, 0.0)
    np.fill_diagonal(scores, 1.0)
    for i, j in np.argwhere(~(np.abs(scores) <= 1 + _slack(1))):
        low, high = np.expm1([-log_stds[i, j], log_stds[i, j]]) / covs[i, j]
        raise InputError(
            f"correlation: the lognormal peak energies of {names[i]} and {names[j]} cannot have "
            f"the correlation {pearson[i, j]:g}; their scatter allows {low:.6g} to {high:.6g}. "
            "A probability or a simulation needs one in that range."
        )
    return scores


def symmetric_root(scores: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(scores)
    if values[0] < -_slack(len(scores)):
        raise InputError(
            "correlation: no Nataf model of the peak energies has these correlations; those that "
            f"their normal scores would need have the eigenvalue {values[0]:.3g}. A probability or "
            "a simulation needs weaker ones."
        )
    return vectors * np.sqrt(np.where(values > 1e-12, values, 0.0)) @ vectors.T
