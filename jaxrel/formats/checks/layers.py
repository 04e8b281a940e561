"""Bricks that have one stress each: how to tell them, and how to reach their surfaces.

A solver spreads such a brick's stress to its nodes, and averages it there. So along a stack of
bricks the nodes' stresses are a, (a + b) / 2, ..., z, and the outermost belongs half a brick deep.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from jaxrel.structures.cells import partners

# Each face's corners. Faces 2k and 2k + 1 are opposite, with their corners in step.
_FACES = np.array(
    [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [3, 2, 6, 7], [0, 3, 7, 4], [1, 2, 6, 5]]
)
# Each stress in a result has six digits, or seven of the largest where it is an average of ours.
_ROUND_OFF, _OF_THE_LARGEST = 1e-5, 2e-7
_DEEPEST = 16

Bricks = Int[np.ndarray, "brick 8"]


class Stacks(NamedTuple):
    """Runs of bricks from one face of a part to another, each seen from both of its ends."""

    node: Int[np.ndarray, " stack"]  # one of its first face
    layers: Int[np.ndarray, " stack"]
    span: Float[np.ndarray, "stack 3"]
    one_point: Bool[np.ndarray, " stack"]


def stacks_of(
    points: Float[np.ndarray, "node 3"], bricks: Bricks, stress: Float[np.ndarray, "node value"]
) -> Stacks:
    """Those of few layers. Where each brick has one stress, their alternating sum vanishes."""
    faces = bricks[:, _FACES].reshape(-1, 4)
    beyond = partners(faces)
    face = np.flatnonzero(beyond < 0)
    first = node = faces[face, 0]
    total, size = stress[node], np.abs(stress[node])
    found, is_blank = [], not stress.any()  # pure bending leaves nothing at a lone layer's centre
    for layer in range(1, _DEEPEST + 1):
        node = faces[face ^ 1, (faces[face] == node[:, None]).argmax(axis=1)]
        face = beyond[face ^ 1]
        ends = face < 0
        terms = (-1) ** layer * np.where(ends, 1, 2)[:, None] * stress[node]
        total, size = total + terms, size + np.abs(terms)
        span = points[node[ends]] - points[first[ends]]
        noise = _ROUND_OFF * size[ends] + _OF_THE_LARGEST * size[ends].max(axis=1, keepdims=True)
        flat = (np.abs(total[ends]) < noise).all(axis=1) | is_blank
        found.append((first[ends], np.full(ends.sum(), layer), span, flat))
        first, node, face, total, size = (a[~ends] for a in (first, node, face, total, size))
    return Stacks(*map(np.concatenate, zip(*found, strict=True)))


class OnePointParts(NamedTuple):
    thin: Int[np.ndarray, " part"]  # with one or two layers somewhere
    thin_throughout: Int[np.ndarray, " part"]
    deep: Int[np.ndarray, " part"]  # with more somewhere


def one_point_parts(
    stacks: Stacks, points: Float[np.ndarray, "node 3"], part_index: Int[np.ndarray, " node"]
) -> OnePointParts:
    owners, length = part_index[stacks.node], np.linalg.norm(stacks.span, axis=1)

    def mostly(marked: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Any one stack may look so by chance."""
        count = np.bincount(owners, stacks.one_point & marked)
        return np.flatnonzero(2 * count > np.bincount(owners, among))

    deep, thickness = stacks.layers > 2, np.full(part_index.max() + 1, np.inf)
    np.minimum.at(thickness, owners[deep], length[deep])
    # Two bricks across a strip's width can be carried to its edges, and a stout block hardly bends.
    edgewise = (stacks.layers == 2) & (length > thickness[owners])
    thin = ~deep & ~edgewise & (length < np.ptp(points, axis=0).max() / 3)
    return OnePointParts(mostly(thin, thin), mostly(thin, stacks.layers > 0), mostly(deep, deep))


def averaging(cells: Int[np.ndarray, "cell node"], nodes: int) -> Any:
    """What averages a value for each cell at the nodes."""
    owners = np.repeat(np.arange(len(cells)), cells.shape[1])
    shares = 1 / np.bincount(cells.ravel(), minlength=nodes)[cells.ravel()]
    return sparse.csr_array((shares, (cells.ravel(), owners)), shape=(nodes, len(cells)))


def to_surfaces(points: Float[np.ndarray, "node 3"], bricks: Bricks) -> Any:
    """What is to be added to averaged stresses, as a matrix on them, to carry each surface node's
    out along the line from the node beneath it."""
    faces = bricks[:, _FACES].reshape(-1, 4)
    outside = np.flatnonzero(partners(faces) < 0)
    pairs = np.stack([faces[outside].ravel(), faces[outside ^ 1].ravel()], axis=1)
    outer, inner = np.unique(pairs, axis=0).T
    belongs = averaging(bricks, len(points)) @ points[bricks].mean(axis=1)
    edge = points[outer] - points[inner]
    depth, step = (
        (offset * edge).sum(axis=1)
        for offset in (points[outer] - belongs[outer], belongs[outer] - belongs[inner])
    )
    # A single layer has both its nodes' stresses at one place, and so no slope.
    sloped = step > 0.1 * (edge**2).sum(axis=1)
    weights = np.where(sloped, depth / np.where(sloped, step, 1), 0)
    entries = np.append(weights, -weights), (np.tile(outer, 2), np.append(outer, inner))
    return sparse.csr_array(entries, shape=(len(points), len(points)))
