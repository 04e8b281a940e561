"""How CalculiX's participation factors and total mass may be wrong.

It works them out as if every degree of freedom were a translation of the structure. The inner ones
of a C3D8I brick are not, and nor are the rotations of a rigid body or of a knot between beams.
"""

import numpy as np

from jaxrel.formats.calculix.constraints import has_free_rotations
from jaxrel.formats.calculix.deck import Deck
from jaxrel.formats.solutions.solution import Faults, Solution

# All of these are solved as C3D8I.
_TRIPLING = ("C3D8I", "S4", "B31", "B21")
_MASSLESS = ("SPRING1", "SPRING2", "SPRINGA", "DASHPOTA", "GAPUNI")
_ROTATIONS = "CalculiX counts the rotations of a *RIGID BODY or *COUPLING as translations"


def factor_faults(solution: Solution, deck: Deck | None) -> Faults:
    if deck is None:
        bricks = "hexahedron" in solution.element_counts
        return Faults(possible=True, may_be_tripled=bricks)
    written = {name for names in solution.element_types.values() for name in names}
    massive = {
        name
        for part, names in solution.element_types.items()
        if part not in solution.materials or solution.materials[part].density != 0
        for name in names
    }
    tripling = [name for name in _TRIPLING if name in {*deck.elements} - (written - massive)]
    known = [f"CalculiX triples them in {' and '.join(tripling)} elements"] * bool(tripling)
    # A rotation adds to the total along two axes, by the square of what it does to the factors.
    total = solution.modes.total_mass
    even = total is not None and np.ptp(total) <= 1e-4 * total.max()
    turns = has_free_rotations(deck)
    known += [_ROTATIONS] * bool(turns and not even)
    others = {*deck.elements} - {*_TRIPLING, *_MASSLESS} - (written - massive)
    possible = bool(known) or turns or deck.may_have_knots
    return Faults(tuple(known), possible, bool(tripling), bool(tripling) and not (others or turns))
