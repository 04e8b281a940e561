"""A deck's rigid bodies, couplings and ties, as far as they bear on the factors and reactions."""

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.calculix.deck import Deck, Numbers, node_count
from jaxrel.formats.decks.cards import Card, label

# A deck is read leniently, so any question of it may fail.
UNREADABLE = (InputError, ValueError, IndexError, KeyError, OverflowError)


def held_nodes(deck: Deck, axis: int) -> Numbers:
    return _joined([each.nodes for each in deck.restraints if axis + 1 in each.freedoms])


def rotation_nodes(deck: Deck) -> Numbers:
    """Of the rigid bodies. It is 0 for one that leaves CalculiX to make its own."""
    return np.array([_node(card, "ROTNODE") for card in deck.having("RIGIDBODY")], int)


def has_free_rotations(deck: Deck) -> bool:
    """A rigid body that is held fast, as a base often is, adds no freedom."""
    turning = rotation_nodes(deck)
    free = any(not np.isin(turning, held_nodes(deck, axis)).all() for axis in range(3))
    return free or bool(deck.having("COUPLING", "DISTRIBUTINGCOUPLING"))


def ties_a_restraint(deck: Deck) -> bool:
    """What a tie or a coupling brings to a restrained node is not in that node's RF."""
    names = {label(n) for tie in deck.having("TIE") for line in tie.data for n in line.fields}
    names |= {card.parameters.get("SURFACE", "") for card in deck.having("COUPLING")}
    tied = [np.array([_node(card, "REFNODE") for card in deck.having("COUPLING")], int)]
    try:
        elements: list[Numbers] = []
        for card in deck.having("SURFACE"):
            members = [line.fields[0] for line in card.data if card.required("NAME") in names]
            if card.parameters.get("TYPE") == "NODE":
                tied += map(deck.node_set, members)
            else:
                elements += map(deck.element_set, members)
        tied.append(_nodes_of(deck, _joined(elements)))
    except UNREADABLE:
        return True
    return bool(np.isin(_joined(tied), _joined([r.nodes for r in deck.restraints])).any())


def _node(card: Card, parameter: str) -> int:
    name = card.parameters.get(parameter, "")
    return int(name) if name.isdecimal() else 0


def _joined(numbers: list[Numbers]) -> Numbers:
    return np.unique(np.concatenate([np.zeros(0, int), *numbers]))


def _nodes_of(deck: Deck, elements: Numbers) -> Numbers:
    found = []
    for card in deck.having("ELEMENT"):
        kind = card.required("TYPE")
        if np.isin(elements, deck.elements.get(kind, [])).any():
            words = " ".join(run.text for run in card.runs).replace(",", " ").split()
            table = np.array(words, int).reshape(-1, 1 + (node_count(kind) or 1))
            found.append(table[np.isin(table[:, 0], elements), 1:].ravel())
    return _joined(found)
