"""A static step's stress at a modal model's locations: a preload, or a gravity case."""

from pathlib import Path

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.calculix.deck import CONTINUUM, Deck
from jaxrel.formats.calculix.deck_match import solved_deck
from jaxrel.formats.calculix.frd import LOAD_STEP, STATIC, Block, Frd, gather, nodes_of, read_frd
from jaxrel.formats.checks.joints import Source, split_like
from jaxrel.formats.files import reading
from jaxrel.formats.solutions.preload import added_note, without_stress
from jaxrel.formats.solutions.solution import Solution, chosen_step, rows_of
from jaxrel.structures.modal import ModalModel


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
        solution.notes.append(added_note(f"step {step}"))
    else:
        request = "Add S under *EL FILE to that step, for the whole model, and solve it again."
        solution.lacks.append(without_stress(f"step {step}", request))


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
