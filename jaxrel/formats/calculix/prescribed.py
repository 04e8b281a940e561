"""A boundary value in a frequency step, which CalculiX adds to every mode and to its stresses.

The frequencies and the factors are right. A value that comes from an earlier step, or from before
the steps, is set to 0 and does no harm.
"""

import numpy as np
from jaxtyping import Float

from jaxrel.formats.calculix.deck import Deck, Restraint
from jaxrel.formats.solutions.solution import Locations, Nodes, Solution
from jaxrel.structures.nodal_strain import SCHEMES, Medium, add_strains

_FAULT = "CalculiX adds a prescribed displacement to every mode, which spoils their stresses."
_REMEDY = "Make the value 0, or move it to a *STATIC step before the modes, and solve it again."
# The value does not reach the inner freedoms of a C3D8I.
_SCHEMES = dict.fromkeys(("C3D8", "C3D8I", "C3D20", "C3D4", "C3D10", "C3D15"), "full")
_SCHEMES |= dict.fromkeys(("C3D8R", "C3D20R"), "reduced")
# Of the value's stress to a mode's own. The solver extrapolates with weights of four digits.
_MOST_RATIO = 30
# These pass the value on to other nodes, or turn it.
_CONSTRAINTS = (
    *("TIE", "EQUATION", "MPC", "RIGIDBODY", "COUPLING", "PRE-TENSIONSECTION"),
    *("TRANSFORM", "ORIENTATION"),
)


def remove_prescribed(solution: Solution, deck: Deck | None, locations: Locations) -> bool:
    """Take any such value out of the modes, in place, or else add the reason to refuse them.

    Says whether there was one, since it spoils the reactions too.
    """
    nodes = solution.nodes
    assert nodes is not None
    if deck is None or not (moved := _moved(deck, nodes)):
        if nodes.shapes is None or not (offsets := _common_motion(nodes.shapes)).any():
            return False
        row, axis = np.unravel_index(np.abs(offsets).argmax(), offsets.shape)
        solution.lacks.append(
            f"node {nodes.ids[row]} moves by {offsets[row, axis]:g} along {'xyz'[axis]} in every "
            f"mode, so a *BOUNDARY in the *FREQUENCY step has that value. {_FAULT} {_REMEDY}"
        )
        return True
    first = moved[0]
    value = "its last displacement" if np.isnan(first.value) else f"{first.value:g}"
    cause = f"*FREQUENCY step holds {'node ' * first.name.isdecimal()}{first.name} at {value}"
    if _subtracted(solution, deck, locations, moved):
        solution.corrections.append(f"The {cause}. {_FAULT} It was taken out again.")
    else:
        solution.lacks.append(f"its {cause} ({first.line.place}). {_FAULT} {_REMEDY}")
    return True


def _moved(deck: Deck, nodes: Nodes) -> list[Restraint]:
    """Those of the step's own restraints that leave a node displaced."""
    count = sum(len(card.data) for card in deck.steps[-1] if card.keyword == "BOUNDARY")
    own = deck.restraints[len(deck.restraints) - count :]
    return [
        restraint
        for row, restraint in enumerate(own)
        if restraint.value != 0
        and any(_stands(restraint, f, own[row + 1 :]) for f in restraint.freedoms if 1 <= f <= 6)
        and not _seen_at_rest(restraint, nodes)
    ]


def _stands(restraint: Restraint, freedom: int, later: list[Restraint]) -> bool:
    overruled = [other.nodes for other in later if freedom in other.freedoms]
    return not np.isin(restraint.nodes, np.concatenate([[], *overruled])).all()


def _axes(restraint: Restraint) -> list[int]:
    return [axis for axis in range(3) if axis + 1 in restraint.freedoms]


def _seen_at_rest(restraint: Restraint, nodes: Nodes) -> bool:
    """The deck may have been changed since it was solved, and a FIXED node may never have moved."""
    if nodes.shapes is None or restraint.freedoms[-1] > 3:
        return False
    seen = nodes.shapes[np.isin(nodes.ids, restraint.nodes)][..., _axes(restraint)]
    return bool(np.isin(restraint.nodes, nodes.ids).all() and not seen.any())


def _common_motion(shapes: Float[np.ndarray, "node mode 3"]) -> Float[np.ndarray, "node 3"]:
    """Fewer than three modes may agree by chance or by symmetry."""
    if shapes.shape[1] < 3:
        return np.zeros((len(shapes), 3))
    first = shapes[:, 0]
    same = (first == shapes[:, 1]) & (np.abs(first) > 1e-9 * np.abs(first).max())
    rows = same.any(axis=1)
    same[rows] &= (shapes[rows] == first[rows, None]).all(axis=1)
    return first * same


def _subtracted(
    solution: Solution, deck: Deck, locations: Locations, moved: list[Restraint]
) -> bool:
    """Only in plain solids can the value's stress be found exactly as the solver found it."""
    nodes = solution.nodes
    assert nodes is not None and locations.stress is not None
    plain = deck.elements.keys() <= {*_SCHEMES, "MASS"} and solution.other_stiffness == []
    if nodes.shapes is None or not plain or deck.having(*_CONSTRAINTS):
        return False
    held = np.zeros((len(nodes.ids), 3), bool)
    for restraint in moved:
        held |= np.outer(np.isin(nodes.ids, restraint.nodes), np.isin(range(3), _axes(restraint)))
    offsets = nodes.shapes[:, :1] * held[:, None]
    if np.ptp(nodes.shapes.swapaxes(1, 2)[held], axis=1).any():
        return False
    if (stress := _stress_of(offsets, solution, locations)) is None:
        return False
    own = np.array([np.abs(each - stress).max() for each in locations.stress.swapaxes(0, 1)])
    if np.abs(stress).max() > _MOST_RATIO * own.min():
        return False
    nodes.shapes[:] -= offsets
    locations.stress[:] -= stress[:, None]
    return True


def _stress_of(
    offsets: Float[np.ndarray, "node 1 3"], solution: Solution, locations: Locations
) -> Float[np.ndarray, "location 6"] | None:
    """The mean over all the elements at each node. None if one's type or material is unclear."""
    assert solution.nodes is not None
    slots = np.unique(locations.ids, return_inverse=True)[1]
    total, counts = np.zeros((slots.max() + 1, 6)), np.zeros(slots.max() + 1)
    for group in solution.solids:
        assert group.nodes is not None
        counts += np.bincount(slots[group.nodes].ravel(), minlength=len(counts))
        strained = np.abs(offsets).sum(axis=(1, 2))[group.nodes].sum(axis=1) > 0
        for part in np.unique(group.parts[strained]).tolist():
            young, poisson, _ = solution.materials[part]
            schemes = {_SCHEMES[name] for name in solution.element_types[part]}
            if len(schemes) > 1 or np.isnan(young):
                return None
            medium = Medium(young / (3 - 6 * poisson), young / (2 + 2 * poisson), np.zeros(1))
            cells = group.nodes[strained & (group.parts == part)]
            scheme, points = SCHEMES[group.cell][schemes.pop()], solution.nodes.points
            strain = np.zeros((*total.shape, 1))
            add_strains(strain, scheme, cells, points, offsets, slots, medium)
            total += strain[..., 0] @ medium.moduli
    return (total / counts[:, None])[slots]
