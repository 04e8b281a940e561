"""The distributions behind a study's scatter: lognormal peak energies, and one strength a part."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.core.arrays import epsilon
from jaxrel.core.errors import InputError
from jaxrel.probability.moments import lognormal_log_std, weibull_inverse_shape
from jaxrel.structures.strength import Strength


class StrengthLaw(NamedTuple):
    """A strength over its limit, for a unit exponential `E` and a standard normal `u`:

    Weibull is `exp(log_scale) E^spread`, normal is `1 + spread u`, and otherwise it is lognormal,
    `exp(log_scale + spread u)`. A strength with no scatter counts as lognormal.
    """

    weibull: Any
    normal: Any
    log_scale: Any
    spread: Any

    @property
    def median(self) -> Any:
        return np.exp(self.log_scale + self.weibull * self.spread * math.log(math.log(2)))

    def at_score(self, u: np.ndarray) -> np.ndarray:
        """The strength that has the standard normal score `u`."""
        from scipy.special import log_ndtr

        if self.normal:
            return 1 + self.spread * u
        return np.exp(self.log_scale + self.spread * (np.log(-log_ndtr(-u)) if self.weibull else u))

    def log_cdf(self, load: np.ndarray) -> np.ndarray:
        """The log probability that one part's strength is at most `load`."""
        from scipy.special import log_ndtr

        if self.spread == 0:
            return np.where(load < 1, -np.inf, 0.0)
        if self.normal:
            return log_ndtr((load - 1) / self.spread)
        with np.errstate(divide="ignore", over="ignore"):
            reduced = (np.log(load) - self.log_scale) / self.spread
            if not self.weibull:
                return log_ndtr(reduced)
            return np.where(reduced < -40, reduced, np.log(-np.expm1(-np.exp(reduced))))


def strength_law(strength: Strength) -> StrengthLaw:
    """In plain numbers, for the host."""
    return StrengthLaw(*(value.item() for value in jax.device_get(traced_strength_law(strength))))


@jax.jit
def traced_strength_law(strength: Strength) -> StrengthLaw:
    """A root of a Weibull or lognormal variable is one too, so `energy_cov` adds no family."""
    cov, power = (strength.energy_cov, 2) if strength.cov is None else (strength.cov, 1)
    assert cov is not None
    weibull, normal = ((cov > 0) & (strength.distribution == law) for law in ("weibull", "normal"))
    if strength.distribution == "normal":
        return StrengthLaw(weibull, normal, jnp.zeros_like(cov), cov)
    if strength.distribution == "weibull":
        spread = weibull_inverse_shape(cov)
        log_scale = jnp.where(cov > 0, -jax.lax.lgamma(1 + spread), 0.0)
    else:
        spread = lognormal_log_std(cov)
        log_scale = -(spread**2) / 2
    return StrengthLaw(weibull, normal, log_scale / power, spread / power)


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
