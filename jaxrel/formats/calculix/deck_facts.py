"""What a .frd and its deck tell of the model's materials, masses and stiffnesses."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

from jaxrel.formats.calculix.deck import CONTINUUM, Deck, Numbers, has_free_rotations, joined
from jaxrel.formats.calculix.frd import OWN_MATERIALS, Frd
from jaxrel.formats.solutions.solution import Faults, Lumps, Nodes, Solution, find, part_names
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

Points = Float[np.ndarray, "node 3"]
Motion = Float[np.ndarray, "node mode 3"]

_ROUND_OFF = 2e-5  # of the largest coordinate: a .frd keeps six digits
_MOST_AROUND = 8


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
    bars = any(frd.materials.get(number) not in OWN_MATERIALS for number in _line_materials(frd))
    if both := [_BEAMS] * bars + [_UNSTRESSED] * partial:
        solution.other_mass += both
        solution.other_stiffness = [*(solution.other_stiffness or []), *both]


def _line_materials(frd: Frd) -> list[int]:
    """One for each spring, gap, dashpot or unexpanded beam."""
    lines = [rows[:, 0] for kind, rows in frd.elements.items() if cell_type(kind).is_line]
    return joined(lines).tolist()


def _from_result(solution: Solution, frd: Frd) -> None:
    """CalculiX lists a material for each *MASS, *SPRING and *GAP, though not all their elements."""
    used = {
        m for k, rows in frd.elements.items() if not cell_type(k).is_line for m in set(rows[:, 0])
    }
    others = {name for number, name in frd.materials.items() if number not in used}
    solution.other_mass += ["point masses"] * ("MASS" in others)
    kinds = {"SPRING": "springs", "GAP": "gaps"}
    solution.other_stiffness = [kinds[name] for name in kinds if name in others] or None
    written = _line_materials(frd)
    names = [frd.materials.get(number, "") for number in written]
    grounded = {n for n, name in frd.materials.items() if name == "SPRING"} - used - {*written}
    skipped = Counter(kinds.get(name, _BEAMS) for name in names if name != "DASHPOT")
    solution.skipped = dict(skipped + Counter({"or more SPRING1": len(grounded)}))


def _without_stress(frd: Frd, deck: Deck) -> dict[str, int]:
    """By type. A point mass or a dashpot bears no load in a mode, so nothing is left unchecked."""
    lines = [ids for kind, ids in frd.element_ids.items() if cell_type(kind).is_line]
    unexpanded = joined(lines)
    counts: Counter[str] = Counter()
    for name, own in deck.elements.items():
        if CONTINUUM.fullmatch(name):
            counts[_BEAMS] += int(np.isin(own, unexpanded).sum())
        elif name not in _INERT:
            counts[name] = len(own)
    return dict(+counts)


def _add_materials(solution: Solution, frd: Frd, deck: Deck) -> None:
    parts = part_names(solution.solids)
    solution.materials = {n: each for n, each in deck.materials.items() if n in parts}
    for number, name in frd.materials.items():
        own = [frd.element_ids[kind][rows[:, 0] == number] for kind, rows in frd.elements.items()]
        shells = deck.plies[0][deck.plies[1] == name]
        elements = np.concatenate([*own, shells])
        types = {kind for kind, each in deck.continua.items() if np.isin(elements, each).any()}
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
    if deck.is_preloaded:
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


def add_point_masses(solution: Solution, deck: Deck) -> None:
    """A .frd leaves out the nodes that many sit on: those of shells and beams, which it expands,
    and a rigid body's reference node. They are added after the solution's own."""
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
