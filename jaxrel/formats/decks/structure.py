"""A `Structure` from a CalculiX or Abaqus deck, with a part for each material."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from jaxtyping import Int

from jaxrel.core.errors import InputError, located
from jaxrel.fem.model import Block, Elements, Material, PointMasses, Springs, Structure
from jaxrel.formats.decks.assembly import lay_out, numbering
from jaxrel.formats.decks.cards import Card, label, read_cards
from jaxrel.formats.decks.keywords import check_card
from jaxrel.formats.decks.mesh import TYPES, DeckMesh, Scope
from jaxrel.formats.decks.steps import refuse_static_loads, restraints

Nodes = Int[np.ndarray, "element node"]
Materials = dict[str, tuple[Card, dict[str, Card]]]  # each one's own card, and its options

_SECTIONS = ("SOLIDSECTION", "SHELLSECTION", "SPRING", "MASS")


def read_deck(path: Path, units: str, preload: bool) -> Structure:
    cards = read_cards(path)
    for card in cards:
        check_card(card)
    mesh, scopes = lay_out(cards)
    if not mesh.elements:
        raise InputError(f"{path}: it holds no elements. Is an *INCLUDE or an *INSTANCE missing?")
    top = scopes[-1]
    fixed = restraints(top.cards, top.nodes, len(mesh.points))
    if preload:
        refuse_static_loads(top.cards)
    blocks = list(_blocks(mesh, scopes, _materials(cards)))
    node_ids = numbering([scope.nodes for scope in scopes])
    with located(path):
        return Structure(np.array(mesh.points), blocks, units=units, fixed=fixed, node_ids=node_ids)


def _blocks(mesh: DeckMesh, scopes: list[Scope], materials: Materials) -> Iterator[Block]:
    ids = numbering([scope.elements for scope in scopes])
    taken: dict[int, Card] = {}
    for scope in scopes:
        for card in scope.having(*_SECTIONS):
            rows = scope.elements.find(card.required("ELSET"), card.line)
            for name, own in _claim(mesh, card, rows, taken).items():
                nodes = np.array([mesh.elements[row].nodes for row in own])
                if card.keyword == "MASS":
                    yield _masses(card, nodes)
                elif card.keyword == "SPRING":
                    yield _springs(card, name, nodes, scope.rotated)
                else:
                    yield _elements(card, name, nodes, ids[own], materials)
    for row, element in enumerate(mesh.elements):
        if row not in taken:
            raise element.line.error(
                f"element {element.line.fields[0]} has no material or property. Put it in a set "
                f"that a *{TYPES[element.type].section} names."
            )


def _claim(
    mesh: DeckMesh, card: Card, rows: list[int], taken: dict[int, Card]
) -> dict[str, list[int]]:
    """The section's elements by type. Each may have only one section."""
    by_type = defaultdict(list)
    for row in rows:
        element = mesh.elements[row]
        if row in taken:
            raise card.error(
                f"element {element.line.fields[0]} already has its properties from "
                f"{taken[row].line.place}. Take it out of one of the two sets."
            )
        taken[row] = card
        by_type[element.type].append(row)
    for name in by_type:
        if label(TYPES[name].section) != card.keyword:
            raise card.error(f"its set holds {name} elements, which need a *{TYPES[name].section}.")
    return by_type


def _elements(card: Card, name: str, nodes: Nodes, ids: np.ndarray, known: Materials) -> Elements:
    part, kind, thickness = card.required("MATERIAL"), TYPES[name], None
    if part not in known:
        raise card.error(
            f"there is no *MATERIAL {part}. The deck has: {', '.join(known) or 'none'}."
        )
    if card.keyword == "SHELLSECTION":
        what = "the thickness"
        thickness = card.only_line(what).reals(1, 2, what)[0]
    elif card.data:
        card.only_line("at most a thickness").reals(1, 1, "at most a thickness")
    material = _material(part, *known[part])
    with located(card.line.place):
        return Elements(
            kind.kind,
            nodes,
            material,
            part=part,
            thickness=thickness,
            ids=ids,
            integration=kind.integration,
        )


def _masses(card: Card, nodes: Nodes) -> PointMasses:
    line = card.only_line("the mass")
    (mass,) = line.reals(1, 1, "one mass")
    with located(line.place):
        return PointMasses(nodes, mass)


def _springs(card: Card, name: str, nodes: Nodes, rotated: bool) -> Springs:
    """Only a SPRINGA has no line of freedoms: it acts along the line between its nodes."""
    if len(card.data) != (1 if name == "SPRINGA" else 2):
        before = "" if name == "SPRINGA" else "a line with its degree of freedom, and "
        raise card.error(f"the *SPRING of a {name} needs {before}one line with its stiffness.")
    direction = None
    if name != "SPRINGA":
        freedoms = card.data[0].fields
        if len(freedoms) != nodes.shape[1] or set(freedoms) not in ({"1"}, {"2"}, {"3"}):
            raise card.data[0].error(
                f"a {name} needs the same degree of freedom, 1, 2 or 3, for each of its nodes. "
                "Rotational springs are not supported."
            )
        if rotated:
            raise card.error(f"a {name} in a rotated instance is not supported. Use SPRINGA.")
        direction = "xyz"[int(freedoms[0]) - 1]
    line = card.data[-1]
    stiffness, frequency, *_ = [*line.reals(1, 3, "the stiffness"), 0.0]
    if frequency:
        raise line.error("expected one stiffness, with a decimal point and no frequency after it.")
    with located(line.place):
        return Springs(nodes, stiffness, direction=direction)


def _materials(cards: list[Card]) -> Materials:
    materials: Materials = {}
    options: dict[str, Card] | None = None
    for card in cards:
        if card.keyword == "MATERIAL":
            if (name := card.required("NAME")) in materials:
                raise card.error(f"the material {name} is defined twice. Rename one.")
            options = {}
            materials[name] = card, options
        elif card.keyword in ("ELASTIC", "DENSITY"):
            if options is None or card.keyword in options:
                raise card.error(f"{card.title} belongs to no material. Is a *MATERIAL missing?")
            options[card.keyword] = card
    return materials


def _material(name: str, card: Card, options: dict[str, Card]) -> Material:
    for keyword in ("ELASTIC", "DENSITY"):
        if keyword not in options:
            raise card.error(f"the material {name} has no *{keyword}. Add one below this line.")
    what = "Young's modulus and Poisson's ratio"
    modulus, ratio, *_ = options["ELASTIC"].only_line(what).reals(2, 3, what)
    density, *_ = options["DENSITY"].only_line("the density").reals(1, 2, "the density")
    with located(f"{card.line.place}: material {name}"):
        return Material(modulus, ratio, density)
