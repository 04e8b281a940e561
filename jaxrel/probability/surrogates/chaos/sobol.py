"""The parts of an expansion's variance that each variable accounts for.

First order is `Var E[Y | X_i]`, and total is `E Var[Y | all but X_i]`. They are those of the
variables themselves, so under correlation they do not depend on the order of the names.
"""

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import gammaln

from jaxrel.probability.surrogates.chaos.basis import Powers, total_degree

Coefficients = Float[np.ndarray, "term output"]
Shares = Float[np.ndarray, "variable output"]


def first_order_variances(powers: Powers, coefficients: Coefficients, factor: np.ndarray) -> Shares:
    """Variable i's score is `factor[i] . u`. Given it, a term of degree n averages to a multiple
    of the nth polynomial in that score."""
    degrees = powers.sum(1)
    multinomial = np.exp((gammaln(degrees + 1) - gammaln(powers + 1).sum(1)) / 2)
    of_degree = degrees == np.arange(1, degrees.max() + 1)[:, None]
    series = (of_degree * multinomial * np.prod(row**powers, 1) @ coefficients for row in factor)
    return np.array([(terms**2).sum(0) for terms in series])


def total_variances(powers: Powers, coefficients: Coefficients, factor: np.ndarray) -> Shares:
    """With the other variables held, `u` can move only along a column of the factor's inverse."""
    totals = (powers > 0).T @ coefficients**2
    for variable, direction in enumerate(np.linalg.inv(factor).T):
        if np.count_nonzero(direction) > 1:
            totals[variable] = _variance_along(powers, coefficients, direction)
    return totals


def _variance_along(powers: Powers, coefficients: Coefficients, direction: np.ndarray) -> Shares:
    """The squared norm of what is left once all that is constant along `direction` is taken out."""
    every = total_degree(powers.shape[1], max(int(powers.sum(1).max()), 1))
    row_of = {tuple(term): row for row, term in enumerate(every.tolist())}
    full = np.zeros((len(every), coefficients.shape[1]))
    full[[row_of[tuple(term)] for term in powers.tolist()]] = coefficients
    terms, variables = np.nonzero(every)
    lowered = every[terms] - np.eye(len(direction), dtype=int)[variables]
    rows = [row_of[tuple(term)] for term in lowered.tolist()]
    entries = direction[variables] * np.sqrt(every[terms, variables])
    derivative = sparse.csr_array((entries, (rows, terms)))
    slope = derivative @ full
    return (slope * splu((derivative @ derivative.T).tocsc()).solve(slope)).sum(0)
