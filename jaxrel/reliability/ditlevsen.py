"""Ditlevsen's bounds on the probability that any of several linear margins fails."""

from typing import Any

import numpy as np
from jaxtyping import Array
from scipy.spatial import KDTree
from scipy.special import ndtr, owens_t

from jaxrel.core.arrays import as_floats, is_traced, require
from jaxrel.core.errors import InputError
from jaxrel.probability.correlation import check_correlation

# Up to this many components, every pair is taken.
_ALL_PAIRS = 1500
_NEIGHBOURS = 12
_FAR = 40.0


def ditlevsen_bounds(beta: Any, correlation: Any) -> tuple[Array, Array]:
    """The lower and upper bounds on a series system's failure probability (Ditlevsen, 1979).

    Args:
        beta: (components,) the components' indices.
        correlation: of their normal margins: a matrix, or one number for every pair.
    """
    beta, matrix = as_floats(beta, "beta"), as_floats(correlation, "correlation")
    if is_traced(beta, matrix):
        raise InputError("ditlevsen_bounds cannot run under jit, vmap or grad.")
    if beta.ndim != 1 or not beta.size or matrix.shape not in ((), 2 * beta.shape):
        raise InputError(
            "beta must have the shape (components,), and correlation must be one number or have a "
            f"row and a column for each; got {beta.shape} and {matrix.shape}."
        )
    require(beta, lambda b: ~np.isnan(b), "beta", "a number")
    matrix = matrix if matrix.ndim else np.where(np.eye(len(beta), dtype=bool), 1.0, matrix)  # type: ignore[assignment]
    check_correlation(matrix, "correlation")
    order = np.argsort(np.asarray(beta), kind="stable")
    low, high = _all_pairs(np.asarray(beta, float)[order], np.asarray(matrix)[np.ix_(order, order)])
    return as_floats(low, "the bound"), as_floats(high, "the bound")


def bounds_of_planes(beta: np.ndarray, directions: np.ndarray) -> tuple[float, float]:
    """The same bounds, for margins with these unit normals, in time nearly linear in their count.

    Any subset of the components gives a lower bound, and any choice of one earlier partner for
    each gives an upper one, so a large system need not look at every pair.
    """
    order = np.argsort(beta, kind="stable")
    beta, directions = beta[order].astype(float), directions[order].astype(float)
    if len(beta) <= _ALL_PAIRS:
        return _all_pairs(beta, directions @ directions.T)
    leaders = [leading_rows(beta, directions, cosine, 200) for cosine in (0.999, 0.99, 0.9, 0.7)]
    low = max(_all_pairs(beta[r], directions[r] @ directions[r].T)[0] for r in leaders)
    partners = _partners(directions, leaders[1])
    cosines = np.stack([np.sum(directions * directions[p], axis=1) for p in partners.T], axis=1)
    earlier = partners < np.arange(len(beta))[:, None]
    shared = np.zeros(partners.shape)
    shared[earlier] = both_fail(
        beta[earlier.nonzero()[0]], beta[partners[earlier]], cosines[earlier]
    )
    return low, min(float(np.sum(ndtr(-beta) - shared.max(axis=1))), 1.0)


def leading_rows(beta: np.ndarray, directions: np.ndarray, cosine: float, most: int) -> np.ndarray:
    """The weakest component, then the weakest whose direction is unlike any before, and so on."""
    left, rows = np.argsort(beta, kind="stable"), []  # type: ignore[var-annotated]
    while len(left) and len(rows) < most:
        rows.append(left[0])
        left = left[1:][directions[left[1:]] @ directions[left[0]] < cosine]
    return np.array(rows, int)


def _partners(directions: np.ndarray, leaders: np.ndarray) -> np.ndarray:
    """For each component, those that are likely to share most of its failures."""
    # A tree is slow in many dimensions, and a poor neighbour only loosens the bound.
    _, axes = np.linalg.eigh(directions.T @ directions)
    places = directions @ axes[:, -6:]
    _, firsts, copies = np.unique(places.round(9), axis=0, return_index=True, return_inverse=True)
    count = min(_NEIGHBOURS, len(firsts))
    near = KDTree(places[firsts]).query(places, k=list(range(1, count + 1)), eps=0.5)[1]
    nearest_leader = leaders[KDTree(places[leaders]).query(places)[1]]
    return np.column_stack(
        [firsts[near], firsts[copies.ravel()], nearest_leader, 0 * copies.ravel()]
    )


def _all_pairs(beta: np.ndarray, correlation: np.ndarray) -> tuple[float, float]:
    alone = ndtr(-beta)
    pairs = np.tril(both_fail(beta[:, None], beta, correlation), -1)
    low = np.maximum(alone - pairs.sum(axis=1), 0).sum()
    return float(low), float(np.clip(np.sum(alone - pairs.max(axis=1)), low, 1))


def both_fail(first: np.ndarray, second: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """The probability that two unit normal variables exceed these levels, by Owen's formula."""
    h, k = (np.where(b == 0, 1e-100, np.clip(b, -_FAR, _FAR)) for b in (first, second))
    rho = np.clip(correlation, -1, 1)
    root = np.maximum(np.sqrt((1 - rho) * (1 + rho)), 1e-100)

    def wedge(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return ndtr(-x) / 2 - owens_t(x, (y - rho * x) / (x * root))

    return np.clip(wedge(h, k) + wedge(k, h) - (h * k < 0) / 2, 0, ndtr(-np.maximum(h, k)))
