"""A boundary value in a frequency step, which CalculiX adds to every mode and to its stresses.

One that comes from an earlier step, or from before the steps, is set to 0 and does no harm.
"""

import numpy as np

from jaxrel.formats.calculix.deck import Deck, Restraint
from jaxrel.formats.solutions.solution import Nodes

_FAULT = "CalculiX adds a prescribed displacement to every mode, which spoils their stresses."
_REMEDY = "Make the value 0, or move it to a *STATIC step before the modes, and solve it again."


def spoilt_modes(deck: Deck | None, nodes: Nodes) -> list[str]:
    """The reason to refuse the modes, if there is one."""
    if deck is not None and (moved := _moved(deck, nodes)):
        value = "its last displacement" if np.isnan(moved[0].value) else f"{moved[0].value:g}"
        return [
            f"its *FREQUENCY step holds {moved[0].name} at {value} ({moved[0].line.place}). "
            f"{_FAULT} {_REMEDY}"
        ]
    if nodes.shapes is not None and (offsets := _common_motion(nodes.shapes)).any():
        row, axis = np.unravel_index(np.abs(offsets).argmax(), offsets.shape)
        return [
            f"node {nodes.ids[row]} moves by {offsets[row, axis]:g} along {'xyz'[axis]} in every "
            f"mode, so a *BOUNDARY in the *FREQUENCY step has that value. {_FAULT} {_REMEDY}"
        ]
    return []


def _moved(deck: Deck, nodes: Nodes) -> list[Restraint]:
    """Those of the step's own restraints that leave a node displaced."""
    own = deck.restraints[len(deck.restraints) - _count_in_step(deck) :]
    return [
        restraint
        for row, restraint in enumerate(own)
        if restraint.value != 0
        and any(_stands(restraint, f, own[row + 1 :]) for f in restraint.freedoms if 1 <= f <= 6)
        and not _seen_at_rest(restraint, nodes)
    ]


def _count_in_step(deck: Deck) -> int:
    return sum(len(card.data) for card in deck.steps[-1] if card.keyword == "BOUNDARY")


def _stands(restraint: Restraint, freedom: int, later: list[Restraint]) -> bool:
    overruled = [other.nodes for other in later if freedom in other.freedoms]
    return not np.isin(restraint.nodes, np.concatenate([[], *overruled])).all()


def _seen_at_rest(restraint: Restraint, nodes: Nodes) -> bool:
    """The deck may have been changed since it was solved, and a FIXED node may never have moved."""
    axes = np.array(restraint.freedoms) - 1
    if nodes.shapes is None or axes.max() > 2 or not np.isin(restraint.nodes, nodes.ids).all():
        return False
    return not nodes.shapes[np.isin(nodes.ids, restraint.nodes)][..., axes].any()


def _common_motion(shapes: np.ndarray) -> np.ndarray:
    """(nodes, 3). Fewer than three modes may agree by chance or by symmetry."""
    if shapes.shape[1] < 3:
        return np.zeros((len(shapes), 3))
    first = shapes[:, 0]
    same = (first == shapes[:, 1]) & (np.abs(first) > 1e-9 * np.abs(first).max())
    rows = same.any(axis=1)
    same[rows] &= (shapes[rows] == first[rows, None]).all(axis=1)
    return first * same
