"""Comparing two sets of participation factors, each (modes, axes) at unit modal mass."""

import numpy as np

DOUBT = "participation-doubtful"
# What CalculiX makes of a unit motion at the Gauss points of a C3D8I brick.
TRIPLED = 3
# A static case finds these in the outcome that it follows up. The second starts its last sentence.
MAY_BE_TRIPLED = "If its 8-node bricks are C3D8I, S4 or B31, they are 3 times too high."
NEW_TOTAL = "The total mass is now"


def agree(factors: np.ndarray, others: np.ndarray, mass: float, tolerance: float) -> bool:
    """Mode by mode, since a light part's stress comes from a mode that moves little mass."""
    allowed = tolerance * (3 * np.linalg.norm(others, axis=1) + np.sqrt(mass) / 2)
    return bool((np.linalg.norm(factors - others, axis=1) <= allowed).all())


def difference(factors: np.ndarray, others: np.ndarray, mass: float) -> float:
    """As a share of `others`, or of factors that move 1 % of the mass if they are smaller."""
    size = max(float(np.linalg.norm(others)), 0.1 * np.sqrt(mass))
    return float(np.linalg.norm(factors - others) / size) if size else 0.0


def how_far(stated: np.ndarray, right: np.ndarray) -> str:
    """To follow "the factors"."""
    size = max(np.sum(right**2), np.finfo(float).tiny)
    ratio = np.sum(stated * right) / size
    if ratio > 1.5 and difference(stated, ratio * right, 0) < 0.1:
        return f"are {ratio:.3g} times too high"
    return f"are off by {difference(stated, right, 0):.1%}"
