"""The study's peak energies, and the lognormal factors by which the trials scatter them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from jaxrel.analyses.shock.case import Case, second_moments
from jaxrel.analyses.shock.laws import peak_law
from jaxrel.probability.nataf import symmetric_root
from jaxrel.response.transient import highest_by_part, part_scale
from jaxrel.structures.modal import ModalModel

# The terms that share one factor have at most this share of the scatter of any part's peak. Since
# it adds as a square, that is 2 % of its variance, of which the shared factor keeps some.
_POOLED_SCATTER = 0.15
_SLIGHT_SHARE, _ROUND_OFF = 1e-3, 1e-9


class Energies(NamedTuple):
    """What the index takes a shock for: a term for each mode, then one for any missing mass."""

    leader: np.ndarray  # for each mode, the term that it is merged into
    nominal: np.ndarray
    mean: np.ndarray
    cov: np.ndarray
    # (parts, terms): a term's highest peak in a part, over the part's summed one
    shares: np.ndarray

    @staticmethod
    def of(model: ModalModel, case: Case) -> "Energies":
        clusters, terms, moments = second_moments(case, halved=False)
        arrays = terms.energy, moments["peak_energy"], moments["peak_cov"], terms.unit_response
        nominal, mean, cov, unit = (np.asarray(array, float) for array in arrays)
        peaks = unit * np.sqrt(mean)
        shares = peaks / part_scale(model, peaks.sum(1))[:, None]
        highest = np.column_stack([highest_by_part(model, share) for share in shares.T])
        return Energies(np.asarray(clusters.leader), nominal, mean, cov, highest)

    @property
    def log_std(self) -> np.ndarray:
        """Of each term's peak, which is the root of its energy."""
        return np.sqrt(np.log1p(self.cov**2)) / 2

    @property
    def term_of(self) -> np.ndarray:
        """For each history. The last is the input's, which counts only with a missing mass."""
        return np.append(self.leader, len(self.mean) - 1)

    @property
    def mean_factor(self) -> np.ndarray:
        """Each history's mean peak over its nominal one."""
        energy = np.divide(self.mean, self.nominal, np.ones_like(self.mean), where=self.nominal > 0)
        return (np.sqrt(energy) * np.exp(-(self.log_std**2) / 2))[self.term_of]

    def score_correlation(self, correlation: Array | None, model: ModalModel) -> np.ndarray:
        """Between the terms' normal scores, as the bound on the probability has it."""
        names = [*(f"mode {number}" for number in model.mode_numbers), "the missing mass"]
        root = peak_law(np.where(self.mean == 0, 0.0, self.cov), correlation, names).root
        return np.eye(len(self.mean)) if root is None else root @ root


class Factors(NamedTuple):
    """Lognormal, with mean 1. Each term that matters has its own, and the others share the last.

    The search for the peaks takes longer with every factor, and most modes of a model are slight.
    """

    of_history: np.ndarray  # the factor that each history takes
    covariance: np.ndarray  # of their logarithms
    root: np.ndarray  # the symmetric root of their scores' correlation

    @staticmethod
    def of(energies: Energies, correlation: np.ndarray, own: np.ndarray) -> "Factors":
        """`own` marks the terms that must not share a factor, unless all move as one."""
        share, log_std = energies.shares.max(0), energies.log_std
        live = own | (share > _ROUND_OFF)
        covariance = correlation * np.outer(log_std, log_std)
        needed = own | _too_much_to_pool(energies)
        as_one = np.ptp(covariance[np.ix_(live, live)]) <= 1e-6 * covariance.max()
        count = 1 if as_one else min(_one_of_few(needed.sum() + 1), live.sum())
        of_term = np.minimum(np.argsort(np.lexsort((-share, ~needed))), count - 1)
        pooling = (of_term == np.arange(count)[:, None]) * live * np.maximum(share, _ROUND_OFF)
        pooling /= pooling.sum(1, keepdims=True)
        covariance = pooling @ covariance @ pooling.T
        return Factors(of_term[energies.term_of], covariance, symmetric_root(unit_free(covariance)))

    @property
    def log_std(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance).clip(0))

    def at_own_scores(self, scores: np.ndarray) -> np.ndarray:
        return np.exp(self.log_std * scores - self.log_std**2 / 2)

    def at(self, scores: np.ndarray) -> np.ndarray:
        """(trials, factors), from independent standard normal scores."""
        return self.at_own_scores(scores @ self.root)


def unit_free(covariance: np.ndarray) -> np.ndarray:
    """The correlation. A constant is taken as correlated with nothing."""
    std = np.sqrt(np.diag(covariance).clip(0))
    scale = np.outer(std, std)
    return np.divide(covariance, scale, np.eye(len(std)), where=scale > 1e-18).clip(-1, 1)


def _too_much_to_pool(energies: Energies) -> np.ndarray:
    """For each term, whether some part's scatter would change if it shared a factor."""
    shares, log_std = energies.shares, energies.log_std
    # The sum over the terms that are no larger, which would be pooled with it.
    pooled = np.einsum("pij,pj->pi", shares[:, None] <= shares[..., None], shares**2)
    allowed = _POOLED_SCATTER**2 * np.sum((shares * log_std) ** 2, axis=1, keepdims=True)
    return ((pooled * log_std.max() ** 2 > allowed) & (shares > _SLIGHT_SHARE)).any(0)


def _one_of_few(count: int) -> int:
    """The next of 1, 2, 3, 4, 6, 8, 12 and so on, since each count is compiled for."""
    step = 2 ** max(int(count).bit_length() - 2, 0)
    return -(-count // step) * step
