"""What a .frd and its deck tell of the model's materials, masses and stiffnesses."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from jaxrel.formats.calculix.deck import CONTINUUM, Deck, Numbers, has_free_rotations
from jaxrel.formats.calculix.frd import OWN_MATERIALS, Frd
from jaxrel.formats.solutions.solution import Faults, Solution
from jaxrel.structures.cells import cell_type

_SPRINGS = {"SPRINGA": "springs", "SPRING1": "springs", "SPRING2": "springs", "GAPUNI": "gaps"}
# In a frequency step these have neither stiffness nor stress.
_INERT = ("MASS", "DASHPOTA", "DCOUP3D")
_BEAMS = "beams that OUTPUT=2D left as lines"
_UNSTRESSED = "elements without stresses"
_HOLLOW = "beams of pipe or box section"

# All of these are solved as C3D8I.
_TRIPLING = ("C3D8I", "S4", "B31", "B21")
_MASSLESS = ("SPRING1", "SPRING2", "SPRINGA", "DASHPOTA", "GAPUNI")
_ROTATIONS = "CalculiX counts the rotations of a *RIGID BODY or *COUPLING as translations"


def describe(solution: Solution, frd: Frd, deck: Deck | None, partial: bool) -> None:
    """`partial` says that some elements have no stresses."""
    if deck is None:
        _from_result(solution, frd)
    else:
        _add_materials(solution, frd, deck)
        solution.skipped = _without_stress(frd, deck)
        solution.other_mass += _opaque(deck)
        solution.other_stiffness = [*dict.fromkeys(_massless_stiffness(deck)), *_opaque(deck)]
    solution.other_mass += [k for k in frd.elements if cell_type(k).is_flat]
    lines = [rows[:, 0] for kind, rows in frd.elements.items() if cell_type(kind).is_line]
    bars = any(frd.materials.get(m) not in OWN_MATERIALS for rows in lines for m in set(rows))
    if both := [_BEAMS] * bars + [_UNSTRESSED] * partial:
        solution.other_mass += both
        solution.other_stiffness = [*(solution.other_stiffness or []), *both]


def _from_result(solution: Solution, frd: Frd) -> None:
    """CalculiX lists a material for each *MASS, *SPRING and *GAP, though not all their elements."""
    used = {
        m for k, rows in frd.elements.items() if not cell_type(k).is_line for m in set(rows[:, 0])
    }
    others = {name for number, name in frd.materials.items() if number not in used}
    solution.other_mass += ["point masses"] * ("MASS" in others)
    kinds = {"SPRING": "springs", "GAP": "gaps"}
    solution.other_stiffness = [kinds[name] for name in kinds if name in others] or None
    lines = [rows[:, 0] for kind, rows in frd.elements.items() if cell_type(kind).is_line]
    written = np.concatenate([np.zeros(0, int), *lines]).tolist()
    names = [frd.materials.get(number, "") for number in written]
    grounded = {n for n, name in frd.materials.items() if name == "SPRING"} - used - {*written}
    skipped = Counter(kinds.get(name, _BEAMS) for name in names if name != "DASHPOT")
    solution.skipped = dict(skipped + Counter({"or more SPRING1": len(grounded)}))


def _without_stress(frd: Frd, deck: Deck) -> dict[str, int]:
    """By type. A point mass or a dashpot bears no load in a mode, so nothing is left unchecked."""
    lines = [ids for kind, ids in frd.element_ids.items() if cell_type(kind).is_line]
    unexpanded = np.concatenate([np.zeros(0, int), *lines])
    counts: Counter[str] = Counter()
    for name, own in deck.elements.items():
        if CONTINUUM.fullmatch(name):
            counts[_BEAMS] += int(np.isin(own, unexpanded).sum())
        elif name not in _INERT:
            counts[name] = len(own)
    return dict(+counts)


def _types(deck: Deck, elements: Numbers) -> set[str]:
    return {name for name, own in deck.elements.items() if np.isin(elements, own).any()}


def _add_materials(solution: Solution, frd: Frd, deck: Deck) -> None:
    parts = {str(name) for group in solution.solids for name in np.unique(group.parts)}
    solution.materials = {n: each for n, each in deck.materials.items() if n in parts}
    for number, name in frd.materials.items():
        own = [frd.element_ids[kind][rows[:, 0] == number] for kind, rows in frd.elements.items()]
        shells = deck.plies[0][deck.plies[1] == name]
        types = {
            kind
            for kind in _types(deck, np.concatenate([*own, shells]))
            if CONTINUUM.fullmatch(kind)
        }
        if name in parts and types:
            solution.element_types[name] = types
    for row, group in enumerate(solution.solids):
        density = np.full(len(group.ids), np.nan)
        for name, material in solution.materials.items():
            density[group.parts == name] = material.density
        solution.solids[row] = group._replace(density=density)


def _opaque(deck: Deck) -> Iterator[str]:
    """What has mass and stiffness that the .frd's solids do not show."""
    for name in deck.elements:
        if not CONTINUUM.fullmatch(name) and name not in (*_SPRINGS, *_INERT):
            yield f"{name} elements"
    if any(card.parameters.get("SECTION") in ("PIPE", "BOX") for card, _ in deck.sections):
        yield _HOLLOW
    if deck.having("MATRIXASSEMBLE"):
        yield "substructures"


def _massless_stiffness(deck: Deck) -> Iterator[str]:
    yield from (_SPRINGS[name] for name in deck.elements if name in _SPRINGS)
    if deck.having("CONTACTPAIR"):
        yield "contact"
    if deck.step > 1 and "PERTURBATION" in deck.steps[-1][0].parameters:
        yield "stiffening by a preload"


def factor_faults(solution: Solution, deck: Deck | None) -> Faults:
    """How CalculiX's participation factors and total mass may be wrong.

    It works them out as if every degree of freedom were a translation of the structure. The inner
    ones of a C3D8I brick are not, and nor are the rotations of a rigid body or of a beams' knot.
    """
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
