"""What the .dat and the deck beside a static result tell of its gravity case."""

from pathlib import Path

import numpy as np

from jaxrel.formats.calculix.constraints import UNREADABLE
from jaxrel.formats.calculix.deck import CONTINUUM, Deck
from jaxrel.formats.calculix.deck_match import deck_beside
from jaxrel.formats.calculix.frd import Block
from jaxrel.formats.calculix.reactions import static_reaction
from jaxrel.formats.companions import in_any_case
from jaxrel.formats.decks.cards import Line, label

_OTHER_LOADS = ("CLOAD", "DSLOAD", "TEMPERATURE")


def solved_load(result: Path, block: Block) -> dict[str, np.ndarray | None]:
    """As arguments of `GravityCase`."""
    deck, dat = deck_beside(result, block.step), in_any_case(result.with_suffix(".dat"))
    reaction = static_reaction(dat, deck, block.value) if dat.is_file() else None
    try:
        return {"reaction": reaction, "applied": None if deck is None else _gravity(deck)}
    except UNREADABLE:
        return {"reaction": reaction}


def _gravity(deck: Deck) -> np.ndarray | None:
    """If the step has one gravity on all the mass, and no other load."""
    lines: list[Line] = []
    for card in (card for cards in deck.steps for card in cards):
        if card.keyword in _OTHER_LOADS or (
            card.keyword == "DLOAD" and "AMPLITUDE" in card.parameters
        ):
            return None
        if card.keyword == "DLOAD":
            lines = card.data if card.parameters.get("OP") == "NEW" else [*lines, *card.data]
    loads = {(label(line.fields[1]), tuple(map(line.real, line.fields[2:]))) for line in lines}
    if len(loads) != 1 or len(deck.steps) <= deck.step:
        return None
    kind, (size, *way) = loads.pop()
    loaded = np.concatenate([deck.element_set(line.fields[0]) for line in lines])
    massive = [
        own for name, own in deck.elements.items() if name == "MASS" or CONTINUUM.fullmatch(name)
    ]
    once = len(np.unique(loaded)) == len(loaded) and np.isin(np.concatenate(massive), loaded).all()
    if kind != "GRAV" or len(way) != 3 or not any(way) or not once:
        return None
    return size * np.array(way) / np.linalg.norm(way)
