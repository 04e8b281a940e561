"""The restraints that hold in a deck's frequency step, or else in its first step."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxrel.formats.decks.assembly import grouped
from jaxrel.formats.decks.cards import Card, Line, label
from jaxrel.formats.decks.mesh import Names

Fixed = Bool[np.ndarray, "node 6"]

NAMED_RESTRAINTS = {
    "ENCASTRE": (1, 2, 3, 4, 5, 6),
    "PINNED": (1, 2, 3),
    "XSYMM": (1, 5, 6),
    "YSYMM": (2, 4, 6),
    "ZSYMM": (3, 4, 5),
    "XASYMM": (2, 3, 4),
    "YASYMM": (1, 3, 5),
    "ZASYMM": (1, 2, 6),
}
LOADS = ("CLOAD", "DLOAD", "DSLOAD")
_MODEL_ONLY = ("NODE", "ELEMENT", "MATERIAL", "ELASTIC", "DENSITY", "SPRING", "MASS")


class Step(NamedTuple):
    opener: Card
    cards: list[Card]

    @property
    def finds_modes(self) -> bool:
        return any(card.keyword == "FREQUENCY" for card in self.cards)


def restraints(cards: list[Card], nodes: Names, count: int) -> Fixed:
    model, steps = _split(cards)
    fixed = _after(model, np.zeros((count, 6), bool), nodes)
    rivals = [row for row, step in enumerate(steps) if step.finds_modes] or range(len(steps))
    if not rivals:
        return fixed
    _refuse_preload(steps[: rivals[0]], steps[rivals[0]])
    chosen = fixed
    for row, step in enumerate(steps[: rivals[-1] + 1]):
        fixed = _after(step.cards, fixed, nodes)
        if row == rivals[0]:
            chosen = fixed
        elif row in rivals and not np.array_equal(fixed, chosen):
            raise step.opener.error(
                "this step has other restraints than an earlier one, and a structure has one set. "
                "Keep one *FREQUENCY step, with those to be used."
            )
    return chosen


def refuse_static_loads(cards: list[Card]) -> None:
    """Those of the steps before the modes. Read from the solver's result they are a preload."""
    steps = _split(cards)[1]
    first = next((row for row, step in enumerate(steps) if step.finds_modes), 0)
    for card in (card for step in steps[:first] for card in step.cards):
        if card.keyword in LOADS and card.data:
            raise card.error(
                f"this {card.title} comes before the modes, so it is a preload, and the built-in "
                "solver would leave it out. Solve the deck with CalculiX and read its .frd. To "
                "leave the load out, set preload to false."
            )


def _split(cards: list[Card]) -> tuple[list[Card], list[Step]]:
    model: list[Card] = []
    steps: list[Step] = []
    for card, body in grouped(cards, ("STEP",)):
        if body is not None:
            steps.append(Step(card, body))
        elif steps and card.keyword == "BOUNDARY":
            raise card.error("*BOUNDARY stands after a step. Move it into one, or before them all.")
        else:
            model.append(card)
        for inner in body or ():
            if inner.keyword in _MODEL_ONLY or inner.keyword.endswith("SECTION"):
                raise inner.error(f"{inner.title} cannot stand in a step. Move it before *STEP.")
    return model, steps


def _refuse_preload(earlier: list[Step], chosen: Step) -> None:
    for step in [*earlier, chosen] if earlier else ():
        parameters = step.opener.parameters
        if "PERTURBATION" in parameters or parameters.get("NLGEOM", "NO") != "NO":
            raise step.opener.error(
                "with PERTURBATION or NLGEOM, the steps before *FREQUENCY can preload the "
                "structure, which is not supported. Remove those steps, or solve the deck with "
                "CalculiX and read its .frd."
            )


def _after(cards: list[Card], fixed: Fixed, nodes: Names) -> Fixed:
    boundaries = [card for card in cards if card.keyword == "BOUNDARY"]
    anew = [card for card in boundaries if card.parameters.get("OP") == "NEW"]
    if anew and anew[0] is not boundaries[0]:
        raise anew[0].error("OP=NEW must be on the first *BOUNDARY of its step. Move it there.")
    fixed = np.zeros_like(fixed) if anew else fixed.copy()
    for line in (line for card in boundaries for line in card.data):
        freedoms = _freedoms(line)
        if not (rows := nodes.find(line.fields[0], line)):
            raise line.error(f"the set {line.fields[0]} holds no node, so nothing is restrained.")
        fixed[np.ix_(rows, np.array(freedoms) - 1)] = True
    return fixed


def _freedoms(line: Line) -> tuple[int, ...]:
    _, *fields = line.fields
    if len(fields) == 1 and label(fields[0]) in NAMED_RESTRAINTS:
        return NAMED_RESTRAINTS[label(fields[0])]
    if not 1 <= len(fields) <= 3 or not fields[0].isdigit():
        raise line.error(
            "expected a node or a set, and then its first and last degrees of freedom or one of "
            f"{', '.join(NAMED_RESTRAINTS)}; got {line.text!r:.80}."
        )
    first, last, value = [*fields, "", ""][:3]
    low, high = line.whole(first), line.whole(last or first)
    if not 1 <= low <= high <= 6:
        raise line.error(f"degrees of freedom run from 1 to 6; got {low} to {high}.")
    if line.real(value):
        raise line.error(
            f"a prescribed motion ({value}) is not supported. Make it 0 if this is a support, and "
            "remove the line if it is a load."
        )
    return tuple(range(low, high + 1))
