"""What a deck or a mesh holds, whether or not the built-in solver can take it."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.fem.model import Springs
from jaxrel.formats.calculix.deck import SECTIONS, Deck, node_count, part_name
from jaxrel.formats.decks.assembly import lay_out
from jaxrel.formats.decks.cards import Card, Line, label, read_cards
from jaxrel.formats.decks.keywords import check_card
from jaxrel.formats.decks.mesh import DeckMesh, Names, Scope, supported_node_count
from jaxrel.formats.decks.steps import NAMED_RESTRAINTS
from jaxrel.formats.decks.structure import read_deck
from jaxrel.formats.mesh_file import check_cells, read_mesh_file
from jaxrel.structures.cells import CELL_TYPES, SOLID_CELLS, volume_table
from jaxrel.structures.mesh_stress import point_volumes

Facts = dict[str, Any]  # as in JSON

_SOLID, _FLAT = re.compile(r"C3D\d+[A-Z]*|SC[68]R"), re.compile(r"(S|M3D|CPS|CPE)\d[A-Z]*")
# By their count of nodes. A deck has no pyramids.
_SOLIDS = {cell.node_count: name for name, cell in SOLID_CELLS.items() if cell.shape != "pyramid"}
_FLATS = {cell.node_count: cell for cell in CELL_TYPES.values() if cell.is_flat}
_MASSLESS = ("SPRING", "DASHPOT", "GAP", "DCOUP", "ROTARYI")
_HIDDEN_MASS = ("NONSTRUCTURALMASS", "MATRIXASSEMBLE", "MASSADJUST")
_BEFORE_A_PROCEDURE = ("CONTROLS", "RESTART", "MODELCHANGE")
_CELLS_AT_ONCE = 2**14


def outline_mesh(path: Path) -> Facts:
    mesh = read_mesh_file(path)
    groups: dict[str, Counter[str]] = {name: Counter() for name in mesh.cell_groups}
    cells: Counter[str] = Counter()
    for row, block in enumerate(mesh.blocks):
        cells[block.type] += len(block.nodes)
        for name, rows in mesh.cell_groups.items():
            groups[name] += Counter({block.type: len(rows[row])})
    lacks = [
        "a mesh holds no materials and no restraints. In a study's [model], give materials, fixed "
        "and modes."
    ]
    try:
        check_cells(mesh)
    except InputError as error:
        lacks.append(str(error))
    return {
        "nodes": len(mesh.points),
        "elements": dict(cells),
        "size": np.ptp(mesh.points, axis=0),
        "groups": {name: dict(own) for name, own in groups.items()},
        "node_sets": {name: len(rows) for name, rows in mesh.node_groups.items()},
        "lacks": lacks,
    }


def outline_deck(path: Path) -> Facts:
    cards = read_cards(path, strict=False)
    if not any(card.keyword in ("NODE", "ELEMENT") for card in cards):
        raise InputError(f"{path}: it has no *NODE and no *ELEMENT. Give the job's main deck.")
    steps = [*map(_procedure, Deck(cards, len(cards)).steps[1:])]
    deck = Deck(cards, steps.index("*FREQUENCY") + 1 if "*FREQUENCY" in steps else 1)
    facts: Facts = {
        **dict.fromkeys(("nodes", "size", "mass", "restraints")),
        **{key: {} for key in ("elements", "materials", "parts", "node_sets", "element_sets")},
        **{"mass_leaves_out": [], "steps": steps},
    }
    try:
        for key, value in _contents(deck):
            facts[key] = value
    except InputError as error:  # what was found before the slip still helps to find it
        return facts | {"lacks": list(dict.fromkeys([*_refusals(path, cards), str(error)]))}
    return facts | {"lacks": _refusals(path, cards)}


def _procedure(cards: list[Card]) -> str:
    return next((c.title for c in cards[1:] if c.keyword not in _BEFORE_A_PROCEDURE), "none")


def _contents(deck: Deck) -> Iterator[tuple[str, object]]:
    yield "materials", {name: each._asdict() for name, each in deck.materials.items()}
    # Only the layout counts a part's elements once for each instance, but it may fail.
    with suppress(ValueError):
        yield "elements", {kind: len(numbers) for kind, numbers in deck.elements.items()}
    mesh, scopes = lay_out(deck.cards, node_count)
    points, top = np.reshape(mesh.points, (-1, 3)), scopes[-1]
    used = list({row for element in mesh.elements for row in element.nodes})
    yield "nodes", len(points)
    yield "elements", dict(Counter(element.type for element in mesh.elements))
    yield "size", np.ptp(points[used], axis=0) if used else None
    yield "node_sets", dict(_sets(top.nodes))
    yield "element_sets", dict(_sets(top.elements))
    yield "restraints", _restraints(deck, top.nodes)
    yield from _masses(deck, mesh, scopes).items()


def _sets(names: Names, prefix: str = "") -> Iterator[tuple[str, int]]:
    yield from ((prefix + name, len(rows)) for name, rows in names.sets.items())
    for instance, own in names.instances.items():
        yield from _sets(own, f"{instance}.")


def _restraints(deck: Deck, nodes: Names) -> list[Facts]:
    """Those of the step that a study would solve. Nodes that are given by number have no set."""
    held: dict[tuple[str | None, tuple[int, ...]], set[int]] = defaultdict(set)
    for line in (line for card in deck.boundaries for line in card.data):
        name = label(line.fields[0])
        own = None if name.rpartition(".")[2].isdigit() else name
        held[own, tuple(nodes.find(name, line))] |= set(_freedoms(line))
    counts: Counter[tuple[str | None, tuple[int, ...]]] = Counter()
    for (own, rows), freedoms in held.items():
        counts[own, tuple(sorted(freedoms))] += len(rows)
    return [{"set": s, "nodes": count, "freedoms": f} for (s, f), count in counts.items()]


def _freedoms(line: Line) -> tuple[int, ...]:
    _, first, last = [*line.fields, "", ""][:3]
    if label(first) in NAMED_RESTRAINTS:
        return NAMED_RESTRAINTS[label(first)]
    return tuple(range(line.whole(first), min(line.whole(last or first), 99) + 1))


def _masses(deck: Deck, mesh: DeckMesh, scopes: list[Scope]) -> Facts:
    """Of two sections that name an element, the later holds, as in CalculiX."""
    cards = [(scope, card) for scope in scopes for card in scope.having(*SECTIONS, "MASS")]
    owners = np.full(len(mesh.elements), -1)
    for index, (scope, card) in enumerate(cards):
        owners[scope.elements.find(card.required("ELSET"), card.line)] = index
    alike = defaultdict(list)
    for owner, element in zip(owners.tolist(), mesh.elements, strict=True):
        if not element.type.startswith(_MASSLESS):
            alike[owner, element.type, len(element.nodes)].append(element.nodes)
    counts, weights = defaultdict[str, Counter[str]](Counter), defaultdict[str, float](float)
    points, total = np.array(mesh.points), 0.0
    unknown = [card.title for card in deck.having(*_HIDDEN_MASS)]
    for (owner, kind, _), nodes in alike.items():
        masses = {} if owner < 0 else _by_part(deck, cards[owner][1], kind, points, np.array(nodes))
        for name, mass in masses.items():
            counts[name][kind] += len(nodes)
            weights[name] += mass
        total += np.nansum([*masses.values()])
        unknown += [kind] * (not masses or bool(np.isnan([*masses.values()]).any()))
    return {
        "parts": {n: {"elements": dict(own), "mass": weights[n]} for n, own in counts.items()},
        "mass": total if total or not unknown else None,
        "mass_leaves_out": list(dict.fromkeys(unknown)),
    }


def _by_part(
    deck: Deck, card: Card, kind: str, points: np.ndarray, nodes: np.ndarray
) -> dict[str, float]:
    """The mass of one section's elements of one type, or NaN where it is not known."""
    first = card.data[0].real(card.data[0].fields[0]) if card.data else 1.0
    if card.keyword == "MASS":
        return {"point masses": first * len(nodes) if card.data else math.nan}
    layers = [(card.parameters.get("MATERIAL", "none"), first)]
    if "COMPOSITE" in card.parameters:
        layers = [([*n.fields, "", "none"][2], n.real(n.fields[0])) for n in card.data]
    extent, masses = math.nan, defaultdict[str, float](float)
    plain = not {"NODALTHICKNESS", "DENSITY"} & set(card.parameters)
    if _SOLID.fullmatch(kind) and nodes.shape[1] in _SOLIDS and "COMPOSITE" not in card.parameters:
        extent, layers = _volume(points, nodes), [(layers[0][0], 1.0)]
    elif _FLAT.fullmatch(kind) and nodes.shape[1] in _FLATS and plain:
        extent = _area(points, nodes)
    for material, thickness in layers:
        known = deck.materials.get(name := part_name(material))
        masses[name] += extent * thickness * (math.nan if known is None else known.density)
    return masses


def _volume(points: np.ndarray, nodes: np.ndarray) -> float:
    table = volume_table(_SOLIDS[nodes.shape[1]], 3)
    return sum(point_volumes(table, points[some]).sum() for some in _in_blocks(nodes))


def _area(points: np.ndarray, nodes: np.ndarray) -> float:
    cell, area = _FLATS[nodes.shape[1]], 0.0
    at, weights = cell.rule(3)
    for some in _in_blocks(nodes):
        along, across = (cell.slopes(at)[:, axis] @ points[some] for axis in range(2))
        area += (np.linalg.norm(np.cross(along, across), axis=2) @ weights).sum()
    return area


def _in_blocks(nodes: np.ndarray) -> list[np.ndarray]:
    return np.array_split(nodes, len(nodes) // _CELLS_AT_ONCE + 1)


def _refusals(path: Path, cards: list[Card]) -> list[str]:
    """The built-in solver stops at its first. This gives the first of each keyword and type."""
    found: dict[tuple[str, str | None], str] = {}
    for card in cards:
        try:
            check_card(card)
            if card.keyword == "ELEMENT":
                supported_node_count(card)
        except InputError as error:
            found.setdefault((card.keyword, card.parameters.get("TYPE")), str(error))
    if found:
        return list(found.values())
    try:
        structure = read_deck(path, "m-kg-s", preload=True)  # no refusal depends on the units
    except InputError as error:
        return [str(error)]
    springs = [block for block in structure.blocks if isinstance(block, Springs)]
    if structure.fixed.any() or any(block.nodes.shape[1] == 1 for block in springs):
        return []
    return ["no node is restrained. Add a *BOUNDARY where the structure is mounted."]
