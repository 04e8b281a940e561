"""A multifrontal Cholesky factorisation in dense blocks, and the nested dissection that orders it.

Only NumPy's BLAS is called: SciPy has another, and their threads would spin against each other.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

Block = Float[np.ndarray, "row column"]

_SMALL_TRIANGLE = 48
_LONG_RUN = 20  # from this mean length, adding slices beats adding by an index

_LEAF_NODES = 48  # smaller leaves save little fill, and each costs its share of Python
_LEAST_SHARE = 0.15  # of the nodes on either side of a cut, which bounds the tree's depth


class Front(NamedTuple):
    """The factor's columns `own`: the inverse of their diagonal block, and their rows `below`."""

    own: slice
    below: Int[np.ndarray, " row"]
    inverse: Block
    panel: Block


class Cholesky:
    """`matrix = L L'`. Raises `LinAlgError` unless the matrix is positive definite.

    Args:
        matrix: symmetric, in the order of elimination.
        tree: in postorder, each front's count of columns and of children.
    """

    def __init__(self, matrix: csr_array, tree: list[tuple[int, int]]) -> None:
        self.fronts: list[Front] = []
        updates: list[tuple[np.ndarray, Block]] = []
        start = 0
        for width, children in tree:
            own = slice(start, start + width)
            below, dense = _gather(matrix, own, [updates.pop() for _ in range(children)])
            inverse = _invert_lower(np.linalg.cholesky(dense[:width, :width]))
            panel = dense[width:, :width] @ inverse.T
            update = panel @ panel.T
            updates.append((below, np.subtract(dense[width:, width:], update, out=update)))
            self.fronts.append(Front(own, below, inverse, panel))
            start += width

    def forward(self, right: Block) -> Block:
        """`inv(L) @ right`."""
        x = np.array(right, order="C")
        for own, below, inverse, panel in self.fronts:
            x[own] = solved = inverse @ x[own]
            x[below] = x.take(below, axis=0) - panel @ solved
        return x

    def backward(self, right: Block) -> Block:
        """`inv(L') @ right`."""
        x = np.array(right, order="C")
        for own, below, inverse, panel in reversed(self.fronts):
            x[own] = inverse.T @ (x[own] - panel.T @ x.take(below, axis=0))
        return x

    def solve(self, right: Block) -> Block:
        return self.backward(self.forward(right))


def _gather(
    matrix: csr_array, own: slice, updates: list[tuple[np.ndarray, Block]]
) -> tuple[np.ndarray, Block]:
    """The rows below a front's own, and the front, of which only the lower triangle is right."""
    entries = slice(matrix.indptr[own.start], matrix.indptr[own.stop])
    rows, values = matrix.indices[entries], matrix.data[entries]
    width = own.stop - own.start
    columns = np.repeat(np.arange(width), np.diff(matrix.indptr[own.start : own.stop + 1]))
    touched = np.unique(np.concatenate([rows, *(places for places, _ in updates)]))
    below = touched[touched >= own.stop].astype(np.intp)
    every = np.concatenate([np.arange(own.start, own.stop), below])
    dense = np.zeros((len(every), len(every)))
    left = rows >= own.start
    dense[np.searchsorted(every, rows[left]), columns[left]] = values[left]
    for places, update in updates:
        _add_lower(dense, np.searchsorted(every, places), update)
    return below, dense


def _add_lower(dense: Block, places: np.ndarray, update: Block) -> None:
    if not len(places):
        return
    edges = [0, *(np.flatnonzero(np.diff(places) > 1) + 1).tolist(), len(places)]
    runs = [
        (slice(a, b), slice(first, first + b - a))
        for a, b, first in zip(edges, edges[1:], places[edges[:-1]].tolist(), strict=False)
    ]
    long = len(places) >= _LONG_RUN * len(runs)
    for number, (source, target) in enumerate(runs, 1):
        if long:
            for columns, into in runs[:number]:
                dense[target, into] += update[source, columns]
        else:
            dense[target, places[: source.stop]] += update[source, : source.stop]


def _invert_lower(triangle: Block) -> Block:
    if len(triangle) <= _SMALL_TRIANGLE:
        return np.linalg.inv(triangle.T).T  # an upper triangle is never pivoted
    half = len(triangle) // 2
    inverse = np.zeros_like(triangle)
    inverse[:half, :half] = first = _invert_lower(triangle[:half, :half])
    inverse[half:, half:] = second = _invert_lower(triangle[half:, half:])
    inverse[half:, :half] = -second @ (triangle[half:, :half] @ first)
    return inverse


class Separator(NamedTuple):
    """Nodes that are eliminated together, after the `children` trees that come just before them."""

    nodes: Int[np.ndarray, " node"]
    children: int


def dissect(graph: csr_array, points: Float[np.ndarray, "node 3"]) -> list[Separator]:
    """The tree in postorder. Every node of `graph` must be its own neighbour."""
    tree: list[Separator] = []

    def visit(part: csr_array, nodes: np.ndarray) -> None:
        sides = _halves(part, points[nodes]) if len(nodes) > _LEAF_NODES else []
        between = np.ones(len(nodes), bool)
        for side in sides:
            between[side] = False
            visit(part[side][:, side], nodes[side])
        tree.append(Separator(nodes[between], len(sides)))

    # Neighbours in space stay neighbours in a separator, so updates are added in long runs.
    order = np.lexsort(points.T)
    visit(graph[order][:, order], order)
    return tree


def _halves(graph: csr_array, points: np.ndarray) -> list[np.ndarray]:
    """Two sets of nodes with no edge between them, from the best of four sweeps."""
    sweeps = [*np.argsort(points.T, axis=1, kind="stable"), _by_distance(graph)]
    _, before, after = min((_best_cut(graph, order) for order in sweeps), key=lambda cut: cut[0])
    return [np.flatnonzero(side) for side in (before, after) if side.any()]


def _by_distance(graph: csr_array) -> np.ndarray:
    """A sweep from a far node, which follows a part that is curved or lies askew."""
    start = breadth_first_order(graph, 0, return_predecessors=False)[-1]
    reached = breadth_first_order(graph, start, return_predecessors=False)
    left = np.ones(graph.shape[0], bool)
    left[reached] = False
    return np.concatenate([reached, np.flatnonzero(left)])


def _best_cut(
    graph: csr_array, order: np.ndarray
) -> tuple[float, Bool[np.ndarray, " node"], Bool[np.ndarray, " node"]]:
    """The cut's separator is the nodes before it that have a neighbour after it."""
    count = len(order)
    rank = np.empty(count, int)
    rank[order] = np.arange(count)
    last_neighbour = np.maximum.reduceat(rank[graph.indices], graph.indptr[:-1])
    cuts = np.arange(int(_LEAST_SHARE * count), int((1 - _LEAST_SHARE) * count))
    enclosed = np.cumsum(np.bincount(last_neighbour, minlength=count))[cuts - 1]
    cost = (cuts - enclosed + 1) / ((enclosed + 1) * (count - cuts))
    cut = cuts[cost.argmin()]
    return cost.min(), last_neighbour < cut, rank >= cut
