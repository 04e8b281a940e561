"""Abaqus's parts and instances, laid out as one mesh."""

from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial.transform import Rotation

from jaxrel.formats.decks.cards import Card
from jaxrel.formats.decks.mesh import DeckMesh, Names, Scope

_TOP_LEVEL_ONLY = ("BOUNDARY", "MATERIAL", "PART", "INSTANCE", "STEP")


def lay_out(
    cards: list[Card], node_count: Callable[[str], int] | None = None
) -> tuple[DeckMesh, list[Scope]]:
    """The mesh, and its scopes: each instance, and last the top level."""
    mesh, top, scopes = DeckMesh(node_count), Scope([]), []
    parts: dict[str, list[Card]] = {}
    for card, body in grouped(cards, ("PART", "INSTANCE")):
        if body is None:
            top.cards.append(card)
            continue
        for inner in body:
            if inner.keyword in _TOP_LEVEL_ONLY:
                raise inner.error(f"{inner.title} cannot stand inside {card.title}. Move it out.")
        name = card.required("NAME")
        if name in (parts if card.keyword == "PART" else top.nodes.instances):
            raise card.error(f"{card.title} {name} is defined twice. Rename one.")
        if card.keyword == "PART":
            parts[name] = body
            continue
        if card.required("PART") not in parts:
            raise card.error(f"there is no *PART {card.required('PART')} above this line.")
        scope = _instance(mesh, card, parts[card.required("PART")] + body)
        top.nodes.instances[name], top.elements.instances[name] = scope.nodes, scope.elements
        scopes.append(scope)
    mesh.add(top)
    return mesh, [*scopes, top]


def grouped(
    cards: list[Card], openers: tuple[str, ...]
) -> Iterator[tuple[Card, list[Card] | None]]:
    """Each card, and for one of `openers` the cards up to its *END."""
    remaining = iter(cards)
    for card in remaining:
        if card.keyword in [f"END{opener}" for opener in openers]:
            raise card.error(f"{card.title} ends nothing. Is the card that opens it missing?")
        yield card, _body(card, remaining) if card.keyword in openers else None


def _body(opener: Card, remaining: Iterator[Card]) -> list[Card]:
    body: list[Card] = []
    for card in remaining:
        if card.keyword == f"END{opener.keyword}":
            return body
        if card.keyword == opener.keyword:
            break
        body.append(card)
    raise opener.error(f"{opener.title} has no *END {opener.keyword}. Is the file cut off?")


def _instance(mesh: DeckMesh, card: Card, cards: list[Card]) -> Scope:
    scope, first = Scope(cards), len(mesh.points)
    mesh.add(scope)
    if card.data and len(mesh.points) > first:
        mesh.points[first:] = _placed(np.array(mesh.points[first:]), card).tolist()
    scope.rotated = len(card.data) > 1
    return scope


def _placed(points: Float[np.ndarray, "node 3"], card: Card) -> Float[np.ndarray, "node 3"]:
    """Translated first, and then turned about the axis from a to b."""
    shift, *turns = card.data
    points = points + [*shift.reals(0, 3, "a translation of three numbers"), 0, 0][:3]
    if not turns:
        return points
    numbers = np.array(turns[0].reals(7, 7, "two points on an axis and an angle"))
    origin, axis, angle = numbers[:3], numbers[3:6] - numbers[:3], numbers[6]
    if len(turns) > 1 or not axis.any():
        raise turns[-1].error("an instance takes one rotation, about two points that differ.")
    rotation = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis), degrees=True)
    return origin + rotation.apply(points - origin)


def numbering(scopes: list[Names]) -> Int[np.ndarray, " row"]:
    """The deck's own numbers. Where instances repeat them, each adds its own round number."""
    ids = np.zeros(sum(len(names.rows) for names in scopes), int)
    owner = np.zeros_like(ids)
    for index, names in enumerate(scopes):
        rows = list(names.rows.values())
        ids[rows], owner[rows] = list(names.rows), index
    if len(np.unique(ids)) == len(ids):
        return ids
    return ids + owner * 10 ** len(str(ids.max()))
