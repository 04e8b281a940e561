"""Coefficients as inner products: Eq. 8 of Field, Red-Horse and Paez, by sampling or by Gauss."""

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.probability.quadrature import hermite
from jaxrel.probability.surrogates.chaos.basis import Powers
from jaxrel.probability.surrogates.regression import INDISPENSABLE, Basis, Fit, Outputs
from jaxrel.probability.surrogates.run_designs import Points, gauss_rule

# How far, as a normal score, a table's rounding may have moved a node.
_ROUNDING = 0.005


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
