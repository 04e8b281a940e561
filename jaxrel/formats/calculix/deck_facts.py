"""What a .frd and its deck tell of the model's materials, masses and stiffnesses."""

from collections.abc import Iterator

import numpy as np

from jaxrel.formats.calculix.deck import CONTINUUM, Deck, Numbers
from jaxrel.formats.calculix.frd import Frd
from jaxrel.formats.solutions.solution import Lumps, Solution, find
from jaxrel.structures.mesh import SOLID_SHAPES, shape_of

_SPRINGS = {"SPRINGA": "springs", "SPRING1": "springs", "SPRING2": "springs", "GAPUNI": "gaps"}
# In a frequency step these have neither stiffness nor stress.
_INERT = ("MASS", "DASHPOTA", "DCOUP3D")
_UNSTRESSED = "elements without stresses"
_HOLLOW = "beams of pipe or box section"


def point_masses(
    solution: Solution, deck: Deck | None, located: Numbers, known: Numbers
) -> Numbers:
    """Set the lumps, and give the nodes that must follow the `located` ones to carry them.

    The .frd has the displacements of those that are `known`.
    """
    if deck is None or not deck.point_masses[1].any():
        return np.zeros(0, int)
    nodes, masses = deck.point_masses
    if not np.isin(nodes, known).all():
        solution.other_mass.append("point masses at nodes that the file leaves out")
        return np.zeros(0, int)
    further = np.setdiff1d(nodes, located)
    solution.lumps = Lumps(find(nodes, np.concatenate([located, further])), masses)
    return further


def describe(solution: Solution, frd: Frd, deck: Deck | None, partial: bool) -> None:
    """`partial` says that some elements have no stresses."""
    unexpanded = [kind for kind in frd.elements if shape_of(kind) not in SOLID_SHAPES]
    lines = [kind for kind in unexpanded if kind.startswith("line")]
    if deck is None:
        solution.other_mass += unexpanded + [_UNSTRESSED] * partial
        shown = ["line elements"] * bool(lines) + [_UNSTRESSED] * partial
        solution.other_stiffness = shown or None
        return
    _add_materials(solution, frd, deck)
    bars = any(
        CONTINUUM.fullmatch(n) for kind in lines for n in _types(deck, frd.element_ids[kind])
    )
    both = [*_opaque(deck), *["beams that were not expanded"] * bars, *[_UNSTRESSED] * partial]
    solution.other_mass += [kind for kind in unexpanded if kind not in lines] + both
    solution.other_stiffness = list(dict.fromkeys([*_massless_stiffness(deck), *both]))


def _types(deck: Deck, elements: Numbers) -> set[str]:
    return {name for name, own in deck.elements.items() if np.isin(elements, own).any()}


def _add_materials(solution: Solution, frd: Frd, deck: Deck) -> None:
    solution.materials = dict(zip(frd.materials.values(), deck.materials.values(), strict=True))
    parts = {str(name) for group in solution.solids for name in np.unique(group.parts)}
    solution.materials = {n: each for n, each in solution.materials.items() if n in parts}
    for number, name in frd.materials.items():
        own = [frd.element_ids[kind][rows[:, 0] == number] for kind, rows in frd.elements.items()]
        types = {kind for kind in _types(deck, np.concatenate(own)) if CONTINUUM.fullmatch(kind)}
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
