"""The modes in a CalculiX .frd and its .dat, with a part for each material."""

from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.calculix.dat import FrequencyTables, read_dat
from jaxrel.formats.calculix.deck import Deck, name_plies, solved_deck
from jaxrel.formats.calculix.deck_facts import add_point_masses, describe, factor_faults
from jaxrel.formats.calculix.frd import FREQUENCY, Block, Frd, gather, read_frd
from jaxrel.formats.calculix.plane import held_axes, still_along_z
from jaxrel.formats.calculix.prescribed import remove_prescribed
from jaxrel.formats.calculix.reactions import add_reactions, printed_forces
from jaxrel.formats.calculix.static import add_preload
from jaxrel.formats.files import in_any_case, reading
from jaxrel.formats.solutions.limits import check_room
from jaxrel.formats.solutions.solution import (
    Elements,
    Locations,
    ModeTable,
    Nodes,
    Solution,
    Wanted,
    chosen_step,
    hertz,
    partial_note,
    rows_of,
)
from jaxrel.structures.cells import cell_type
from jaxrel.structures.mesh import Mesh


def read_calculix(path: Path, wanted: Wanted) -> Solution:
    dat = in_any_case(path.with_suffix(".dat"))
    frd = read_frd(path, ("STRESS", "DISP", "FORC"))
    solution = _outline(frd, dat)
    steps = sorted({block.step for block in _modal_blocks(frd)})
    if solution.lacks or not steps:
        return solution
    index = chosen_step([f"step {step}" for step in steps], wanted.step, "*FREQUENCY steps")
    own = [block for block in _modal_blocks(frd) if block.step == steps[index]]
    blocks = [block for block in own if block.name == "STRESS"]
    solution.modes = _modes(blocks or [block for block in own if block.name == own[0].name])
    if not blocks:
        return solution
    deck = solved_deck(path, frd, steps[index])
    name_plies(frd, deck)
    locations = _add_stresses(solution, frd, deck, blocks, [b for b in own if b.name == "DISP"])
    spoilt_forces = remove_prescribed(solution, deck, locations)
    earlier_modal_steps, tables, forces = index, None, []
    if dat.is_file():
        earlier_modal_steps, tables = _tables_of(dat, index, solution.modes)
    solution.held_axes = held_axes(deck, tables, locations)
    if tables is not None:
        tables = still_along_z(tables) if solution.held_axes else tables
        solution.modes = _with_tables(solution.modes, tables)
        solution.faults = factor_faults(solution, deck)
        if deck is None or deck.having("NODEPRINT"):
            forces = printed_forces(dat, earlier_modal_steps, solution.modes.numbers.tolist())
    if not spoilt_forces:
        add_reactions(solution, deck, forces, own)
    if wanted.preload:
        add_preload(solution, frd, steps[index], earlier_modal_steps - index, locations.ids)
    return solution


def _modal_blocks(frd: Frd) -> list[Block]:
    return [block for block in frd.blocks if block.analysis == FREQUENCY]


def _outline(frd: Frd, dat: Path) -> Solution:
    requests = {
        "modes": "Solve a *FREQUENCY step, with S under *EL FILE.",
        "stress": "Add S under *EL FILE to the step, and solve it again.",
        "participation": f"Its {dat.name} is missing: put it beside the .frd, since CalculiX "
        "writes both in one run.",
        "masses": "Keep the .inp beside the result, and add U under *NODE FILE, or RF under *NODE "
        "PRINT for all the restrained nodes; or give a static result under gravity.",
    }
    solution = Solution("CalculiX", requests, nodes=Nodes(frd.nodes, frd.points))
    solution.element_counts = {kind: len(rows) for kind, rows in frd.elements.items()}
    solution.fields = list(dict.fromkeys(block.name for block in frd.blocks))
    if any(block.parameter("HID", default=-1) >= 0 for block in _modal_blocks(frd)):
        solution.lacks.append(
            "it holds cyclic-symmetry modes, which are not supported. Solve the whole structure."
        )
    elif any(map(_is_complex_mode, frd.blocks)):
        solution.lacks.append(
            "it holds complex modes, which are not supported. Solve a *FREQUENCY step alone."
        )
    return solution


def _is_complex_mode(block: Block) -> bool:
    """A later steady-state step has imaginary parts too, but they are not of the modes."""
    if block.analysis == FREQUENCY:
        return block.name in ("DISPI", "STRESSI")
    return "MODE" in block.parameters


def _modes(blocks: list[Block]) -> ModeTable:
    numbers = [int(block.parameter("MODE", default=n)) for n, block in enumerate(blocks, 1)]
    mass = np.array([block.parameter("GM") for block in blocks])
    if not (mass > 0).all():
        raise InputError("a mode has no positive modal mass (its 1PGM line). Solve it again.")
    return ModeTable(np.array(numbers), np.array([block.value for block in blocks]), mass)


def _add_stresses(
    solution: Solution, frd: Frd, deck: Deck | None, blocks: list[Block], displacements: list[Block]
) -> Locations:
    located, parts, cells, unstressed = _lay_out(frd, blocks[0].nodes)
    has_shapes = (
        len(displacements) == len(blocks)
        and displacements[0].values is not None
        and np.isin(located, displacements[0].nodes).all()
    )
    check_room(6 * len(located) * len(blocks), len(blocks))
    known = displacements[0].nodes if has_shapes else frd.nodes
    weighted = np.zeros(0, int) if deck is None else np.intersect1d(deck.point_masses[0], known)
    nodes = np.concatenate([located, np.setdiff1d(weighted, located)])
    points = frd.points[rows_of(nodes, frd.nodes, "node")].astype(float)
    solution.nodes = Nodes(nodes, points, gather(displacements, nodes) if has_shapes else None)
    if deck is not None:
        add_point_masses(solution, deck)
    _, points, shapes = solution.nodes
    own = slice(len(located))
    locations = Locations(
        located,
        parts,
        gather(blocks, located),
        shapes=None if shapes is None else shapes[own],
        mesh=Mesh(points[own], cells),
    )
    solution.stresses = [locations]
    solution.solids = [
        Elements(kind, np.arange(len(rows)), parts[rows[:, 0]], rows)
        for kind, rows in cells.items()
    ]
    describe(solution, frd, deck, partial=bool(unstressed))
    fix = "Leave NSET off *EL FILE to cover the whole model."
    solution.notes += partial_note(unstressed, "locations", fix)
    return locations


def _tables_of(dat: Path, first: int, modes: ModeTable) -> tuple[int, FrequencyTables]:
    """With their place in the .dat, which also lists the steps that wrote nothing in the .frd."""
    mismatch = "it lists no such step"
    with reading(dat):
        for place, tables in islice(enumerate(read_dat(dat)), first, None):
            if not (mismatch := _mismatch(modes, tables)):
                return place, tables
    raise InputError(
        f"{mismatch}, so they are not from one run. Use the .dat that was written with this .frd."
    )


def _mismatch(modes: ModeTable, tables: FrequencyTables) -> str:
    numbers = modes.numbers.tolist()
    if numbers != list(tables.eigenvalues) or not (
        set(numbers) <= tables.participation.keys() & tables.effective_mass.keys()
    ):
        return f"it has stresses for {len(numbers)} modes, and its .dat lists others"
    for number, frequency in zip(numbers, modes.frequencies, strict=True):  # type: ignore[arg-type]
        listed = max(float(hertz(tables.eigenvalues[number])), 0)
        if not np.isclose(frequency, listed, rtol=2e-5, atol=1e-9):
            return f"mode {number} is at {frequency:g} Hz, but {listed:g} in its .dat"
    return ""


def _with_tables(modes: ModeTable, tables: FrequencyTables) -> ModeTable:
    def listed(table: dict) -> np.ndarray:
        return np.array([table[number] for number in modes.numbers.tolist()])

    signed = hertz(listed(tables.eigenvalues))
    return replace(
        modes,
        frequencies=np.where(signed < 0, signed, modes.frequencies),  # type: ignore[arg-type]
        participation=listed(tables.participation),
        effective_mass=listed(tables.effective_mass),
        total_mass=tables.total_mass,
    )


def _lay_out(
    frd: Frd, stressed_nodes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray], int]:
    """Each part has its own copy of the nodes that it touches. These are their numbers and parts,
    the cells on them, and the count of those left out for want of a stress."""
    # Line elements are springs, dashpots and unexpanded beams, which have no stress of their own.
    elements = {kind: rows for kind, rows in frd.elements.items() if not cell_type(kind).is_line}
    if not elements:
        raise InputError(
            "it holds no solid or shell elements. If it has beams, OUTPUT=2D has left them as "
            "lines, which have no bending stress. Solve it again with OUTPUT=3D."
        )
    # One whole number for each pair of a material and a node, which sorts by material first.
    base = max(int(rows[:, 1:].max()) for rows in elements.values()) + 1
    keys = {kind: rows[:, :1] * base + rows[:, 1:] for kind, rows in elements.items()}
    every = np.unique(np.concatenate([table.ravel() for table in keys.values()]))
    kept = every[np.isin(every % base, stressed_nodes)]
    if not len(kept):
        raise InputError("no node of an element has a stress. Write S for the whole model.")
    cells = {
        kind: np.searchsorted(kept, t[np.isin(t, kept).all(axis=1)]) for kind, t in keys.items()
    }
    cells = {kind: table for kind, table in cells.items() if len(table)}
    return kept % base, frd.part_names(kept // base), cells, len(every) - len(kept)
