"""Ditlevsen's bounds on the probability that any of several linear margins fails."""

import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Array
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import KDTree
from scipy.special import ndtr, owens_t

from jaxrel.core.arrays import as_floats, require
from jaxrel.core.boundary import refuse_tracers
from jaxrel.core.errors import InputError
from jaxrel.core.types import ArrayLike
from jaxrel.probability.correlation import check_correlation

# Up to this many components, every pair is taken.
_ALL_PAIRS = 1500
_NEIGHBOURS = 8
_FAR = 40.0


def ditlevsen_bounds(beta: ArrayLike, correlation: ArrayLike) -> tuple[Array, Array]:
    """The lower and upper bounds on a series system's failure probability (Ditlevsen, 1979).

    Args:
        beta: (components,) the components' indices.
        correlation: of their normal margins: a matrix, or one number for every pair.
    """
    given = as_floats(beta, "beta"), as_floats(correlation, "correlation")
    refuse_tracers("ditlevsen_bounds", given)
    beta, matrix = (np.asarray(array, float) for array in given)
    if beta.ndim != 1 or not beta.size or matrix.shape not in ((), 2 * beta.shape):
        raise InputError(
            "beta must have the shape (components,), and correlation must be one number or have a "
            f"row and a column for each; got {beta.shape} and {matrix.shape}."
        )
    require(beta, lambda b: ~np.isnan(b), "beta", "a number")
    matrix = matrix if matrix.ndim else np.where(np.eye(len(beta), dtype=bool), 1.0, matrix)
    check_correlation(matrix, "correlation")
    order = np.argsort(beta, kind="stable")
    low, high = _all_pairs(beta[order], matrix[np.ix_(order, order)])
    return as_floats(low, "the bound"), as_floats(high, "the bound")


def bounds_of_planes(beta: np.ndarray, directions: np.ndarray) -> tuple[float, float]:
    """The same bounds, for margins with these unit normals, in time nearly linear in their count.

    Any subset of the components gives a lower bound, and any tree of pairs an upper one (Hunter,
    1976), so a large system need not look at every pair.
    """
    order = np.argsort(beta, kind="stable")
    beta, directions = beta[order].astype(float), directions[order].astype(float)
    if len(beta) <= _ALL_PAIRS:
        return _all_pairs(beta, directions @ directions.T)
    leaders = [leading_rows(beta, directions, cosine, 200) for cosine in (0.999, 0.99, 0.9, 0.7)]
    low = max(_all_pairs(beta[r], directions[r] @ directions[r].T)[0] for r in leaders)
    count, partners = len(beta), np.stack(list(_partners(directions)))
    own = np.arange(count)
    pairs = np.unique(np.maximum(partners, own) * count + np.minimum(partners, own))
    later, earlier = np.divmod(pairs[pairs % (count + 1) > 0], count)
    cosines = sum(column[later] * column[earlier] for column in directions.T)
    shared = both_fail(beta[later], beta[earlier], cosines)  # type: ignore[arg-type]
    tree = minimum_spanning_tree(
        coo_array((-shared, (later, earlier)), shape=(count, count)).tocsr()
    )
    return low, float(np.clip(ndtr(-beta).sum() + tree.sum(), low, 1))


def leading_rows(beta: np.ndarray, directions: np.ndarray, cosine: float, most: int) -> np.ndarray:
    """The weakest component, then the weakest whose direction is unlike any before, and so on."""
    left, rows = np.argsort(beta, kind="stable"), []  # type: ignore[var-annotated]
    while len(left) and len(rows) < most:
        rows.append(left[0])
        left = left[1:][directions[left[1:]] @ directions[left[0]] < cosine]
    return np.array(rows, int)


def _partners(directions: np.ndarray) -> Iterator[np.ndarray]:
    """For each component, those likely to share most of its failures: the nearest in direction
    among the weakest one, the weakest three, the weakest nine, and so on."""
    # A tree is slow in many dimensions, and a poor neighbour only loosens the bound.
    _, axes = np.linalg.eigh(directions.T @ directions)
    places = directions @ axes[:, -6:]
    distinct = np.sort(np.unique(places.round(9), axis=0, return_index=True)[1])
    for power in range(math.ceil(math.log(len(distinct), 3)) + 1):
        weakest = distinct[: 3**power]
        count = min(len(weakest), _NEIGHBOURS if len(weakest) == len(distinct) else 2)
        nearest = KDTree(places[weakest]).query(places, k=np.arange(count) + 1, eps=0.5)[1]
        yield from weakest[nearest.T]


def _all_pairs(beta: np.ndarray, correlation: np.ndarray) -> tuple[float, float]:
    alone = ndtr(-beta)
    pairs = np.tril(both_fail(beta[:, None], beta, correlation), -1)
    low = np.maximum(alone - pairs.sum(axis=1), 0).sum()
    return float(low), float(np.clip(np.sum(alone - pairs.max(axis=1)), low, 1))


def both_fail(first: np.ndarray, second: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """The probability that two unit normal variables exceed these levels, by Owen's formula."""
    h, k = (np.where(abs(b) < 1e-100, 1e-100, np.clip(b, -_FAR, _FAR)) for b in (first, second))
    rho = np.clip(correlation, -1, 1)
    root = np.maximum(np.sqrt((1 - rho) * (1 + rho)), 1e-100)

    def wedge(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return ndtr(-x) / 2 - owens_t(x, (y - rho * x) / (x * root))

    return np.clip(wedge(h, k) + wedge(k, h) - (h * k < 0) / 2, 0, ndtr(-np.maximum(h, k)))
