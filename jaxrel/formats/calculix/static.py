"""CalculiX's static results: a `StaticStress` from a .frd or a .dat, and a preload or a gravity
case at a modal model's locations."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jaxrel.core.arrays import whole_number
from jaxrel.core.errors import InputError, Note
from jaxrel.core.units import unit_system
from jaxrel.formats.calculix.dat import number_row
from jaxrel.formats.calculix.deck import (
    UNREADABLE,
    Deck,
    deck_beside,
    name_plies,
    solved_deck,
)
from jaxrel.formats.calculix.frd import LOAD_STEP, STATIC, Block, Frd, gather, read_frd
from jaxrel.formats.calculix.plane import is_wedge
from jaxrel.formats.calculix.reactions import static_reaction
from jaxrel.formats.checks.joints.correction import split_like, split_static
from jaxrel.formats.decks.cards import Line, label
from jaxrel.formats.files import checked_size, in_any_case, reading
from jaxrel.formats.solutions.solution import (
    Locations,
    Solution,
    chosen_step,
    find,
    preload_note,
    skipped_note,
    unread_preload,
)
from jaxrel.structures.cells import INTEGRATION_POINTS, cell_type
from jaxrel.structures.mesh import Mesh
from jaxrel.structures.mesh_stress import ONE_STRESS, gauss_order, static_stress_on_mesh
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.static_stress import StaticStress

_HEADING = re.compile(r"\s*(stresses \(elem|volume \(element).* for set (\S+) and time\s+(\S+)")
_REQUEST = "Solve a *STATIC step with S and EVOL under one *EL PRINT, or read the .frd."

_OTHER_LOADS = ("CLOAD", "DSLOAD", "TEMPERATURE")


def read_calculix_static(
    path: Path, units: str | None, *, step: int | None = None, order: int | None = None
) -> StaticStress:
    with reading(path):
        unit_system(units)
        assert units is not None
        step = None if step is None else whole_number(step, "step", 1)
        if path.suffix.lower() == ".dat":
            return _read_dat_static(path, units, step, order)
        frd = read_frd(path, ("STRESS", "DISP"))
        return _on_mesh(path, frd, _last_increment(frd, step), units, order)


def _last_increment(frd: Frd, step: int | None) -> Block:
    by_step = {b.step: b for b in frd.blocks if b.analysis == STATIC and b.name == "STRESS"}
    if not by_step:
        raise InputError(
            "it holds no static stresses. Solve a *STATIC step, with S under *EL FILE."
        )
    index = chosen_step([f"step {number}" for number in by_step], step, "*STATIC steps")
    return list(by_step.values())[index]


def _on_mesh(path: Path, frd: Frd, block: Block, units: str, order: int | None) -> StaticStress:
    if block.values is None or block.values.shape[1] != 6:
        raise InputError("its STRESS block does not have 6 components. Solve it again.")
    if any(cell_type(kind).is_flat for kind in frd.elements):
        raise InputError(
            "it has flat elements, which have no volume. Solve it again with OUTPUT=3D on *EL FILE."
        )
    name_plies(frd, deck := solved_deck(path, frd))
    solids = {kind: rows for kind, rows in frd.elements.items() if cell_type(kind).is_solid}
    cells, ids, materials = {}, [], []
    for kind, table in solids.items():
        rows = find(table[:, 1:], block.nodes)
        if (whole := (rows >= 0).all(axis=1)).any():
            cells[kind] = rows[whole]
            ids.append(frd.element_ids[kind][whole])
            materials.append(table[whole, 0])
    if not cells:
        raise InputError(
            "no solid element has a stress at every node. Write S for the whole model."
        )
    if ((places := find(block.nodes, frd.nodes)) < 0).any():
        raise InputError(f"node {block.nodes[places < 0][0]} is not in its mesh. Solve it again.")
    if not (good := np.isfinite(block.values).all(axis=1)).all():
        raise InputError(
            f"the stress is not finite at node {block.nodes[~good][0]}. Check the solver's log."
        )
    mesh = Mesh(frd.points[places].astype(float), cells)
    stress, of_joints = _own_stresses(frd, block, mesh, materials, deck)
    parts, deck = frd.part_names(np.concatenate(materials)), deck or deck_beside(path)
    notes = [*_sector(deck, mesh.points), *_partial(_count(solids) - len(parts)), *of_joints]
    notes += skipped_note({"bars": n} if (n := _count(frd.elements) - _count(solids)) else {})
    # The solver spreads such an element's one stress to its nodes, which hides it.
    if "tetra" in cells or (
        "hexahedron" in cells and deck is not None and "C3D8R" in deck.elements
    ):
        notes.append(ONE_STRESS)
    return static_stress_on_mesh(
        mesh,
        stress,
        units=units,
        part=parts,
        ids=np.concatenate(ids),
        order=order,
        notes=notes,
    )


def _own_stresses(
    frd: Frd, block: Block, mesh: Mesh, materials: list[np.ndarray], deck: Deck | None
) -> tuple[dict[str, np.ndarray], list[Note]]:
    """At each cell's nodes, by kind. Between two materials, each has its own."""
    assert block.values is not None
    base = len(block.nodes)
    keys = {
        k: base * m[:, None] + rows
        for (k, rows), m in zip(mesh.cells.items(), materials, strict=True)
    }
    every = np.unique(np.concatenate([table.ravel() for table in keys.values()]))
    cells = {kind: np.searchsorted(every, table) for kind, table in keys.items()}
    rows = every % base
    stress, nodes = block.values[rows, None].astype(float), block.nodes[rows]
    locations = Locations(
        nodes,
        frd.part_names(every // base),
        stress,
        shapes=_displacements_with(frd, block, nodes),
        mesh=Mesh(mesh.points[rows], cells),
    )
    notes = split_static(locations, _parts_of(deck))
    return {kind: stress[table, 0] for kind, table in cells.items()}, notes


def _count(elements: dict[str, np.ndarray]) -> int:
    return sum(map(len, elements.values()))


def _partial(lacking: int) -> Iterator[Note]:
    if lacking:
        yield Note(
            "partial-stress",
            f"{lacking} elements have no stress in the file, and add no risk. Leave NSET off "
            "*EL FILE to cover the whole model.",
        )


def _sector(deck: Deck | None, points: np.ndarray | None) -> Iterator[Note]:
    stated = deck is not None and (
        deck.having("CYCLICSYMMETRYMODEL") or any(name.startswith("CAX") for name in deck.elements)
    )
    if stated or (points is not None and is_wedge(points)):
        yield Note(
            "sector-model",
            "The model seems to be axisymmetric or cyclic, so the file may hold only a sector of "
            "the part. Set copies to the count of sectors: 180 for CalculiX's wedge of 2 degrees.",
        )


@dataclass
class _Printed:
    """At one time, by element. An element in two sets keeps the first one's name."""

    stresses: dict[int, dict[int, np.ndarray]] = field(default_factory=dict)
    volumes: dict[int, float] = field(default_factory=dict)
    sets: dict[int, str] = field(default_factory=dict)


def _read_dat_static(path: Path, units: str, step: int | None, order: int | None) -> StaticStress:
    by_time = _read(path)
    if not by_time:
        raise InputError(f"it holds no stresses at integration points. {_REQUEST}")
    index = chosen_step([f"time {time}" for time in by_time], step, "static results")
    printed = list(by_time.values())[index]
    for element in printed.stresses.keys() ^ printed.volumes.keys():
        lacking = "volume" if element in printed.stresses else "stress"
        raise InputError(f"element {element} has no {lacking}, or the file is cut off. {_REQUEST}")
    groups: dict[int, list[int]] = {}
    for element, points in printed.stresses.items():
        if len(points) not in INTEGRATION_POINTS or list(points) != list(range(1, len(points) + 1)):
            raise InputError(
                f"element {element} has {len(points)} integration points, which no plain solid "
                "has. Check that the file is whole, or read the .frd."
            )
        groups.setdefault(len(points), []).append(element)
    ids = np.concatenate(list(groups.values()))
    given = {n: np.array([[*printed.stresses[e].values()] for e in es]) for n, es in groups.items()}
    volumes = {n: [printed.volumes[element] for element in es] for n, es in groups.items()}

    def sampled(
        order: int, rough: StaticStress | None = None, notes: Sequence[Note] = ()
    ) -> StaticStress:
        stress, volume = [], []
        for count in groups:
            cell, _, basis = INTEGRATION_POINTS[count]
            points, weights = cell.rule(order)
            # The file has xz before yz.
            stress.append(
                (basis.values(points) @ given[count]).reshape(-1, 6)[:, [0, 1, 2, 3, 5, 4]]
            )
            volume.append(np.outer(volumes[count], weights / weights.sum()).ravel())
        return StaticStress(
            np.concatenate(stress),
            np.concatenate(volume),
            units=units,
            part=[printed.sets[element] for element in ids.tolist()],
            ids=ids,
            element_index=np.repeat(np.arange(len(ids)), order**3),
            rough=rough,
            notes=notes,
        )

    order = gauss_order(order, len(ids))
    notes = [
        *_sector(deck_beside(path), None),
        *([ONE_STRESS] if 1 in groups or order == 1 else []),
    ]
    return sampled(order, rough=sampled(order - 1) if order > 1 else None, notes=notes)


def _read(path: Path) -> dict[str, _Printed]:
    checked_size(path)
    by_time: dict[str, _Printed] = {}
    heading, modal = None, False
    with path.open(encoding="latin-1") as file:
        for number, line in enumerate(file, 1):
            words = line.replace(",", ".").split()
            if words and not words[0].isdecimal():
                heading = _HEADING.search(line)
                modal = modal or "".join(words).startswith(("EIGENVALUE", "BUCKLINGFACTOR"))
                if heading and modal:
                    raise InputError(f"line {number}: these stresses are a mode's. {_REQUEST}")
            elif words and heading:
                printed = by_time.setdefault(heading[3], _Printed())
                element = int(words[0])
                if heading[1].startswith("volume"):
                    (printed.volumes[element],) = number_row(words[1:], 1, number)
                else:
                    numbered = len(words) > 1 and words[1].isdecimal()
                    values = number_row(words[2:8] if numbered else [], 6, number)
                    printed.stresses.setdefault(element, {})[int(words[1])] = values
                    printed.sets.setdefault(element, heading[2])
    return by_time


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
    if blocks and np.isin(nodes, blocks[-1].nodes).all():
        solution.extras["preload"] = gather(blocks[-1:], nodes)[:, 0]
        solution.preload_shapes = _displacements_with(frd, blocks[-1], nodes)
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
        block, nodes = _last_increment(frd, step), np.asarray(model.ids)
        rows = find(nodes, frd.nodes)
        if model.mesh is None or (rows < 0).any() or not model.mesh.has_points(frd.points[rows]):
            raise InputError("its mesh is not the modal model's. Solve both on one mesh.")
        shapes, parts = _displacements_with(frd, block, nodes), _parts_of(solved_deck(path, frd))
        return split_like(model, gather([block], nodes), shapes, parts), block


def _displacements_with(frd: Frd, stress: Block, nodes: np.ndarray) -> np.ndarray | None:
    """(nodes, 1, 3) of the same increment, if the file has them all."""
    for block in frd.blocks:
        same = (block.step, block.value) == (stress.step, stress.value)
        if same and block.name == "DISP" and np.isin(nodes, block.nodes).all():
            return gather([block], nodes)
    return None


def _parts_of(deck: Deck | None) -> Solution:
    """What the deck tells of them. Any part may have any of its types of element."""
    solution = Solution("CalculiX", {})
    if deck is not None:
        solution.materials = deck.materials
        solution.element_types = {part: {*deck.continua} for part in deck.materials}
    return solution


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
    massive = [*deck.continua.values(), deck.elements.get("MASS", loaded[:0])]
    once = len(np.unique(loaded)) == len(loaded) and np.isin(np.concatenate(massive), loaded).all()
    if kind != "GRAV" or len(way) != 3 or not any(way) or not once:
        return None
    return size * np.array(way) / np.linalg.norm(way)
