"""A few terms out of many, chosen one at a time by orthogonal least squares.

The outputs share one order of terms, and each stops at its own count. Leaving out one run after
the terms are chosen would make pure noise look well fitted, so every fold chooses its own.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.probability.surrogates.regression import Basis, Fit, Outputs

_FOLDS = 8
_LEAST_RUNS = 10
_PATIENCE = 20


def sparse_fit(
    basis: Basis, outputs: Outputs, groups: np.ndarray, random: np.random.Generator
) -> Fit:
    """Runs of one of the `groups` share a fold."""
    if (distinct := int(groups.max()) + 1) < _LEAST_RUNS:
        raise InputError(
            f"a sparse fit needs at least {_LEAST_RUNS} distinct runs; got {distinct}."
        )
    standard = outputs / np.where(outputs.any(0), outputs.std(0), 1.0)
    errors = _cross_validated(basis, standard, random.permutation(distinct)[groups] % _FOLDS)
    # Terms that mend only rounding are left out.
    counts = np.argmax(errors <= errors.min(0) + 1e-24, axis=0) + 1
    path = _path(basis, standard, np.ones(len(basis), bool))
    order = np.array([term for term, _ in islice(path, counts.max())])
    coefficients = np.zeros((basis.shape[1], outputs.shape[1]))
    for count in np.unique(counts):
        terms, columns = order[:count], np.flatnonzero(counts == count)
        solution = np.linalg.lstsq(basis[:, terms], outputs[:, columns])[0]
        coefficients[np.ix_(terms, columns)] = solution
    return Fit(coefficients, errors.min(0) * outputs.var(0))


def _cross_validated(basis: Basis, outputs: Outputs, folds: np.ndarray) -> np.ndarray:
    """The mean square error on held-out runs, by count of terms and output."""
    paths = [_path(basis, outputs, folds != fold) for fold in range(_FOLDS)]
    errors: list[np.ndarray] = []
    best, last_gain = np.full(outputs.shape[1], np.inf), 0
    for steps in islice(zip(*paths, strict=False), 3 * len(basis) // 4):
        errors.append(np.sum([squares for _, squares in steps], axis=0) / len(basis))
        if (errors[-1] < 0.99 * best - 1e-24).any():
            best, last_gain = np.minimum(best, errors[-1]), len(errors)
        if len(errors) > last_gain + max(_PATIENCE, last_gain // 4):
            break
    return np.array(errors)


def _path(basis: Basis, outputs: Outputs, used: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each next term, and then the sum of squared errors on the runs that are not `used`."""
    rows, count = np.argsort(~used, kind="stable"), int(used.sum())
    rest, residual, term = basis[rows], outputs[rows], 0
    floor = 1e-14 * np.maximum((rest[:count] ** 2).sum(0), count)
    while True:
        direction = rest[:, term] / np.linalg.norm(rest[:count, term])
        residual -= np.outer(direction, direction[:count] @ residual[:count])
        rest -= np.outer(direction, direction[:count] @ rest[:count])
        yield term, (residual[count:] ** 2).sum(0)
        norms = np.einsum("rt,rt->t", rest[:count], rest[:count])
        if not (free := norms > floor).any():
            return
        gains = ((rest[:count].T @ residual[:count]) ** 2).sum(1) / np.maximum(norms, floor)
        # Of terms that the runs cannot tell apart, the lowest in degree is the safest.
        term = int(np.argmax(free & (gains >= (1 - 1e-9) * gains[free].max())))
