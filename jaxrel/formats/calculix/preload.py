"""A static step's stress at a modal model's locations: a preload, or a gravity case."""

from pathlib import Path

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.calculix.deck import CONTINUUM, UNREADABLE, Deck
from jaxrel.formats.calculix.deck_match import deck_beside, solved_deck
from jaxrel.formats.calculix.frd import LOAD_STEP, STATIC, Block, Frd, gather, nodes_of, read_frd
from jaxrel.formats.calculix.reactions import static_reaction
from jaxrel.formats.checks.joints.correction import Source, split_like
from jaxrel.formats.decks.cards import Line, label
from jaxrel.formats.files import in_any_case, reading
from jaxrel.formats.solutions.solution import (
    Solution,
    chosen_step,
    preload_note,
    rows_of,
    unread_preload,
)
from jaxrel.structures.modal import ModalModel

_OTHER_LOADS = ("CLOAD", "DSLOAD", "TEMPERATURE")


def add_preload(
    solution: Solution, frd: Frd, modal_step: int, silent_modal_steps: int, nodes: np.ndarray
) -> None:
    """The last increment of the last static step before the modes.

    A request for output holds for all later steps, so those that wrote nothing come first. The
    .dat shows how many of them found modes, and any other may be static.
    """
    earlier = [block for block in frd.blocks if block.step < modal_step]
    static = [block for block in earlier if block.analysis in (STATIC, LOAD_STEP)]
    silent = min((block.step for block in earlier), default=modal_step) - 1
    if not static and silent <= silent_modal_steps:
        return
    step = static[-1].step if static else silent
    blocks = [block for block in static if block.step == step and block.name == "STRESS"]
    if blocks and np.isin(nodes, nodes_of(blocks[-1])).all():
        solution.extras["preload"] = gather(blocks[-1:], nodes)[:, 0]
        solution.preload_shapes = displacements_with(frd, blocks[-1], nodes)
        solution.notes.append(preload_note(f"step {step}"))
    else:
        request = "Add S under *EL FILE to that step, for the whole model, and solve it again."
        solution.lacks.append(unread_preload(f"step {step}", request))


def read_static_stress(
    path: Path, model: ModalModel, step: int | None = None
) -> tuple[np.ndarray, Block]:
    """The stress at the model's locations, from a static step on the same mesh, and its block."""
    with reading(path):
        frd = read_frd(path, ("STRESS", "DISP"))
        blocks = [b for b in frd.blocks if b.analysis == STATIC and b.name == "STRESS"]
        if not (steps := sorted({block.step for block in blocks})):
            raise InputError(
                "it must hold the stresses of one *STATIC step, with S under *EL FILE."
            )
        index = chosen_step([f"step {number}" for number in steps], step, "*STATIC steps")
        blocks = [block for block in blocks if block.step == steps[index]]
        nodes = np.asarray(model.ids)
        if (
            model.mesh is None
            or not np.isin(nodes, frd.nodes).all()
            or not np.allclose(
                frd.points[rows_of(nodes, frd.nodes, "node")],
                model.mesh.points,
                rtol=0,
                atol=1e-4 * np.abs(model.mesh.points).max(),
            )
        ):
            raise InputError("its mesh is not the modal model's. Solve both on one mesh.")
        shapes = displacements_with(frd, blocks[-1], nodes)
        source = source_of(solved_deck(path, frd))
        return split_like(model, gather(blocks[-1:], nodes), shapes, source), blocks[-1]


def displacements_with(frd: Frd, stress: Block, nodes: np.ndarray) -> np.ndarray | None:
    """(nodes, 1, 3) of the same increment, if the file has them all."""
    for block in frd.blocks:
        same = (block.step, block.value) == (stress.step, stress.value)
        if same and block.name == "DISP" and np.isin(nodes, nodes_of(block)).all():
            return gather([block], nodes)
    return None


def source_of(deck: Deck | None) -> Source:
    """Any part may have any of the deck's types of element."""
    if deck is None:
        return Source("CalculiX", {}, {})
    types = set(filter(CONTINUUM.fullmatch, deck.elements))
    return Source("CalculiX", deck.materials, dict.fromkeys(deck.materials, types))


def solved_load(result: Path, block: Block) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The base's reaction and the acceleration that was applied, where they are known."""
    deck, dat = deck_beside(result, block.step), in_any_case(result.with_suffix(".dat"))
    reaction = static_reaction(dat, deck, block.value) if dat.is_file() else None
    try:
        return reaction, None if deck is None else _gravity(deck)
    except UNREADABLE:
        return reaction, None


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
