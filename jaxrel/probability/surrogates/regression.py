"""Linear least squares for many outputs, and the error of a fit on runs that it has not seen."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrel.core.arrays import epsilon, flag, require
from jaxrel.core.errors import InputError, Note

Basis = Float[np.ndarray, "run term"]
Outputs = Float[np.ndarray, "run output"]

POOR_FIT = 0.1
# Nearer to 1 than this, a run's leverage says that the fit cannot do without it.
INDISPENSABLE = 1e-9


class Fit(NamedTuple):
    coefficients: Float[np.ndarray, "term output"]
    mean_square: Float[np.ndarray, " output"]  # of the errors on unseen runs


class Scaled(NamedTuple):
    """Outputs about their middle and of order 1, so that no unit spoils a sum of squares."""

    values: Outputs
    middle: np.ndarray
    scale: np.ndarray

    def restore(self, coefficients: np.ndarray) -> np.ndarray:
        """The first term must be the constant."""
        restored = coefficients * self.scale
        restored[0] += self.middle
        return restored


def scaled_outputs(outputs: np.ndarray, log: bool) -> Scaled:
    if flag(log, "log"):
        require(outputs, lambda y: y > 0, "with log=True, every output", "positive")
    table = (np.log(outputs) if log else outputs).reshape(len(outputs), -1)
    middle = np.median(table, axis=0)
    scale = np.abs(table - middle).max(0)
    steady = scale <= 4 * epsilon() * (np.abs(middle) + log)  # it differs by rounding alone
    values = np.where(steady, 0.0, (table - middle) / np.where(steady, 1.0, scale))
    return Scaled(values, middle, scale)


def require_runs(runs: int, terms: int, fix: str) -> None:
    if runs < terms:
        raise InputError(
            f"there are fewer runs than terms: {runs:,} for {terms:,}. Make at least {terms:,} "
            f"runs, and better {2 * terms:,}{fix}."
        )


def replicates(points: np.ndarray) -> np.ndarray:
    """A number for each run, from 0 without gaps, which runs at the same inputs share.

    They are left out together: a fit that has seen a run's twin has seen the run.
    """
    _, first, group = np.unique(points, axis=0, return_index=True, return_inverse=True)
    return first.argsort().argsort()[group.ravel()]


def least_squares(basis: Basis, outputs: Outputs, groups: np.ndarray, spare: int = 0) -> Fit:
    """The error is that of leaving out each group of `replicates` in turn. It is infinite if over
    `spare` of them cannot be left out."""
    norms = np.maximum(np.linalg.norm(basis, axis=0), 1e-300)
    left, singular, right = np.linalg.svd(basis / norms, full_matrices=False)
    if (rank := int((singular > 1e-11 * singular[0]).sum())) < len(norms):
        raise InputError(
            f"the runs determine only {rank} of the {len(norms)} terms. Add runs at other values: "
            "each variable needs more levels than the degree, and must not follow another."
        )
    projected = left.T @ outputs
    leverage = (left**2).sum(1)
    slack = 1 - np.bincount(groups, leverage)[groups]
    free = slack > INDISPENSABLE
    coefficients = (right.T / singular) @ projected / norms[:, None]
    if len(np.unique(groups[~free])) > spare or not free.any():
        return Fit(coefficients, np.full(outputs.shape[1], np.inf))
    residuals, sums = outputs - left @ projected, np.zeros((groups.max() + 1, outputs.shape[1]))
    np.add.at(sums, groups, residuals)
    errors = residuals[free] + sums[groups[free]] * (leverage[free] / slack[free])[:, None]
    return Fit(coefficients, (errors**2).mean(0))


def relative_error(mean_square: np.ndarray, variance: np.ndarray, outputs: Outputs) -> np.ndarray:
    """The error over the standard deviation; 0 for an output that never changes."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(outputs.any(0), np.sqrt(mean_square / variance), 0.0)


def fit_notes(error: np.ndarray, fix: str) -> list[Note]:
    if not (poor := ~(error <= POOR_FIT)).any():
        return []
    message = (
        f"On runs left out of the fit, {poor.sum()} of {poor.size} outputs are in error by over "
        f"{POOR_FIT:.0%} of their standard deviation, and the worst by {error.max():.0%}. {fix}"
    )
    if np.isinf(error).all():
        message = "The fit has no run to spare, so its error is unknown. Add runs."
    return [Note("poor-surrogate", message)]
