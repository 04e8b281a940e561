"""The joint lognormal law of a shock's modal peaks."""

from typing import NamedTuple

import numpy as np

from jaxrel.core.arrays import AnyArray, epsilon
from jaxrel.core.errors import InputError
from jaxrel.probability import nataf


class PeakLaw(NamedTuple):
    """Each term's peak over its median is `exp(log_std * (root @ u))`, for standard normal `u`."""

    log_std: np.ndarray
    root: np.ndarray | None  # the symmetric root of the scores' correlation; None if independent

    def multiples(self, u: np.ndarray) -> np.ndarray:
        return np.exp(self.log_std * self.mix(u))

    def mix(self, rows: np.ndarray) -> np.ndarray:
        return rows if self.root is None else rows @ self.root


def peak_law(energy_cov: np.ndarray, correlation: AnyArray | None, names: list[str]) -> PeakLaw:
    """`correlation` is that of Eq. 16, and `names` are the terms', for messages."""
    log_std = np.sqrt(np.log1p(energy_cov**2)) / 2
    if correlation is None:
        return PeakLaw(log_std, None)
    pearson = among_peaks(np.asarray(correlation, float))
    # Energies that all move together share one score, even if their scatters differ.
    if (pearson == 1).all():
        return PeakLaw(log_std, nataf.symmetric_root(pearson))
    scores = nataf.checked_scores(nataf.Lognormals(energy_cov), pearson, names)
    return PeakLaw(log_std, nataf.symmetric_root(scores))


def has_one_strength(matrix: np.ndarray) -> bool:
    """Whether the failure energies of Eq. 16 move as one, independently of the peak energies."""
    n = len(matrix) // 2
    departure = max(np.abs(matrix[:n, n:]).max(), np.abs(matrix[n:, n:] - 1).max())
    return bool(departure <= max(1e-9, 10 * epsilon()))


def among_peaks(matrix: np.ndarray) -> np.ndarray:
    n = len(matrix) // 2
    if not has_one_strength(matrix):
        raise InputError(
            "correlation: a probability or a simulation needs one strength a part, independent of "
            "the shock, so the failure energies must have 1 among themselves and 0 with the peak "
            "energies. Give the matrix of the peak energies alone."
        )
    return matrix[:n, :n]
