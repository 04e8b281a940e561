"""An expansion's coefficients by projection (Eq. 8 of Field, Red-Horse and Paez), or sparsely."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.probability.quadrature import hermite
from jaxrel.probability.surrogates.chaos.basis import Powers
from jaxrel.probability.surrogates.regression import INDISPENSABLE, Basis, Fit, Outputs
from jaxrel.probability.surrogates.run_designs import Points, gauss_rule

# How far, as a normal score, a table's rounding may have moved a node.
_ROUNDING = 0.005
_FOLDS = 8
_LEAST_RUNS = 10
_PATIENCE = 20


def by_sampling(basis: Basis, outputs: Outputs) -> Fit:
    """Eq. 9, about the outputs' mean, which would otherwise add noise to every coefficient."""
    mean, squares = outputs.mean(0), basis**2
    sums, norms = basis.T @ (outputs - mean), squares.sum(0)
    coefficients = sums / norms[:, None]
    coefficients[0] += mean
    shares = basis / (norms - squares)
    left_out = shares @ sums - (outputs - mean) * (shares * basis).sum(1, keepdims=True)
    return Fit(coefficients, ((outputs - mean - left_out) ** 2).mean(0))


def by_quadrature(outputs: Outputs, powers: Powers, levels: int) -> Fit:
    """For outputs on Gauss's grid, in its order. The sums go one variable at a time."""
    size, (nodes, weights) = powers.shape[1], gauss_rule(levels)
    table, terms = hermite(nodes, int(powers.max())), tuple(powers.T)

    def along_each_axis(matrix: np.ndarray, tensor: np.ndarray) -> np.ndarray:
        for _ in range(size):
            tensor = np.moveaxis(np.tensordot(matrix, tensor, (1, 0)), 0, size - 1)
        return tensor

    def on_grid(matrix: np.ndarray, by_term: np.ndarray) -> np.ndarray:
        tensor = np.zeros((len(table),) * size + by_term.shape[1:])
        tensor[terms] = by_term
        return along_each_axis(matrix, tensor).reshape(len(outputs), -1)

    coefficients = along_each_axis(table * weights, outputs.reshape(*[levels] * size, -1))[terms]
    slack = 1 - on_grid((table**2 * weights).T, np.ones((len(powers), 1)))
    if slack.min() <= INDISPENSABLE:
        return Fit(coefficients, np.full(outputs.shape[1], np.inf))
    errors = (outputs - on_grid(table.T, coefficients)) / slack
    mean_square = along_each_axis(weights[None], (errors**2).reshape(*[levels] * size, -1))
    return Fit(coefficients, mean_square.ravel())


def grid_order(points: Points, degree: int) -> tuple[np.ndarray, int]:
    """The order that puts a table's runs on Gauss's grid, and that grid's count of levels."""
    runs, size = points.shape
    levels = round(runs ** (1 / size))
    if levels**size == runs:
        nodes = gauss_rule(levels)[0]
        nearest = np.searchsorted((nodes[1:] + nodes[:-1]) / 2, points)
        places = nearest @ levels ** np.arange(size)[::-1]
        if np.abs(points - nodes[nearest]).max() <= _ROUNDING and np.bincount(places).max() == 1:
            require_levels(levels, degree, size)
            return np.argsort(places), levels
    raise InputError(
        'the runs are not those of plan_runs(variables, "quadrature"), whole and with at least '
        'five digits. Fit them by "least-squares".'
    )


def require_levels(levels: int, degree: int, size: int) -> None:
    if levels <= degree:
        raise InputError(
            f"degree {degree} needs at least {degree + 1} levels of each variable, which make "
            f"{(degree + 1) ** size:,} runs; got {levels} levels."
        )


def sparse_fit(
    basis: Basis, outputs: Outputs, groups: np.ndarray, random: np.random.Generator
) -> Fit:
    """A few terms out of many, chosen one at a time by orthogonal least squares.

    The outputs share one order of terms, and each stops at its own count. Leaving out one run after
    the terms are chosen would make pure noise look well fitted, so every fold chooses its own. Runs
    of one of the `groups` share a fold.
    """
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
