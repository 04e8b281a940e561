"""A deck's point masses, with their motion. A .frd leaves out the nodes that many sit on: those
of shells and beams, which it expands, and a rigid body's reference node."""

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

from jaxrel.formats.calculix.deck import Deck, Numbers
from jaxrel.formats.solutions.solution import Lumps, Nodes, Solution, find

Points = Float[np.ndarray, "node 3"]
Motion = Float[np.ndarray, "node mode 3"]

_ROUND_OFF = 2e-5  # of the largest coordinate: a .frd keeps six digits
_MOST_AROUND = 8


def add_point_masses(solution: Solution, deck: Deck) -> None:
    """Any node that they need is added after the solution's own."""
    ids, masses = deck.point_masses
    nodes = solution.nodes
    assert nodes is not None
    if len(absent := np.setdiff1d(ids, nodes.ids)):
        points = deck.points(absent)
        motion = None if nodes.shapes is None else _motion(deck, nodes, absent, points)
        if np.isnan(points).any() or (motion is not None and np.isnan(motion).any()):
            solution.other_mass.append("point masses at nodes that the file leaves out")
            return
        nodes = solution.nodes = Nodes(
            np.concatenate([nodes.ids, absent]),
            np.concatenate([nodes.points, points]),
            None if motion is None else np.concatenate([nodes.shapes, motion]),  # type: ignore[list-item]
        )
    solution.lumps = Lumps(find(ids, nodes.ids), masses) if len(ids) else None


def _motion(deck: Deck, nodes: Nodes, ids: Numbers, points: Points) -> Motion:
    """NaN where it cannot be told."""
    motion = _own_motion(deck, nodes, ids, points)
    for card in deck.having("RIGIDBODY"):
        members = deck.node_set(card.parameters.get("NSET", ""))
        reference = deck.node_set(card.parameters.get("REFNODE", ""))
        if (carried := np.isin(ids, np.concatenate([members, reference]))).any():
            places = deck.points(members)
            moved = _own_motion(deck, nodes, members, places)
            known = ~np.isnan(moved).any(axis=(1, 2))
            motion[carried] = _rigid_motion(places[known], moved[known], points[carried])
    return motion


def _own_motion(deck: Deck, nodes: Nodes, ids: Numbers, points: Points) -> Motion:
    """A node that was expanded moves as the mean of those that it became, which surround it."""
    assert nodes.shapes is not None
    rows = find(ids, nodes.ids)
    motion = np.where(rows[:, None, None] < 0, np.nan, nodes.shapes[rows])
    sought = np.flatnonzero((rows < 0) & ~np.isnan(points).any(axis=1))
    numbers, firsts = np.unique(nodes.ids, return_index=True)
    if len(new := firsts[numbers > deck.nodes.max()]) < _MOST_AROUND:
        return motion
    slack = _ROUND_OFF * np.abs(nodes.points).max()
    gaps, near = KDTree(nodes.points[new]).query(points[sought], _MOST_AROUND)
    weights = (gaps <= gaps[:, :1] + slack).astype(float)
    weights /= weights.sum(axis=1, keepdims=True)
    centres = np.einsum("nk,nka->na", weights, nodes.points[new[near]])
    found = np.linalg.norm(centres - points[sought], axis=1) <= slack
    motion[sought[found]] = np.einsum(
        "nk,nkma->nma", weights[found], nodes.shapes[new[near[found]]]
    )
    return motion


def _rigid_motion(places: Points, moved: Motion, points: Points) -> Motion | float:
    """At `points`, of the body whose `places` have so `moved`. NaN if those lie in a line."""
    if len(places) < 3:
        return np.nan
    centre, shift = places.mean(axis=0), moved.mean(axis=0)
    levers = np.cross(np.eye(3), (places - centre)[:, None]).swapaxes(1, 2).reshape(-1, 3)
    turned = (moved - shift).swapaxes(1, 2).reshape(len(levers), -1)
    turns, _, rank, _ = np.linalg.lstsq(levers, turned, rcond=1e-3)
    return shift + np.cross(turns.T, (points - centre)[:, None]) if rank == 3 else np.nan
