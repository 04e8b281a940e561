"""A `StaticStress` from a CalculiX static result: a .frd, or else a .dat."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jaxrel.core.arrays import whole_number
from jaxrel.core.errors import InputError, Note
from jaxrel.core.units import unit_system
from jaxrel.formats.calculix.dat import number_row
from jaxrel.formats.calculix.deck import Deck
from jaxrel.formats.calculix.deck_match import deck_beside, name_plies, solved_deck
from jaxrel.formats.calculix.frd import STATIC, Block, Frd, read_frd
from jaxrel.formats.calculix.preload import displacements_with, source_of
from jaxrel.formats.checks.joints.correction import split_static
from jaxrel.formats.files import checked_size, reading
from jaxrel.formats.solutions.solution import Locations, chosen_step, find, skipped_note
from jaxrel.structures.cells import INTEGRATION_POINTS, cell_type
from jaxrel.structures.mesh import Mesh
from jaxrel.structures.mesh_stress import ONE_STRESS, gauss_order, static_stress_on_mesh
from jaxrel.structures.static_stress import StaticStress

_HEADING = re.compile(r"\s*(stresses \(elem|volume \(element).* for set (\S+) and time\s+(\S+)")
_REQUEST = "Solve a *STATIC step with S and EVOL under one *EL PRINT, or read the .frd."


def read_calculix_static(
    path: Path, units: str | None, *, step: int | None = None, order: int | None = None
) -> StaticStress:
    with reading(path):
        unit_system(units)
        assert units is not None
        step = None if step is None else whole_number(step, "step", 1)
        if path.suffix.lower() == ".dat":
            return _read_dat_static(
                path, units, step, order, list(_sector(deck_beside(path), None))
            )
        frd = read_frd(path, ("STRESS", "DISP"))
        return _on_mesh(path, frd, _last_increment(frd, step), units, order)


def _last_increment(frd: Frd, step: int | None) -> Block:
    by_step = {
        int(block.parameter("STEP", 2, default=0)): block
        for block in frd.blocks
        if block.analysis == STATIC and block.name == "STRESS"
    }
    if not by_step:
        raise InputError(
            "it holds no static stresses. Solve a *STATIC step, with S under *EL FILE."
        )
    index = chosen_step([f"step {number}" for number in by_step], step, "*STATIC steps")
    return list(by_step.values())[index]


def _on_mesh(path: Path, frd: Frd, block: Block, units: str, order: int | None) -> StaticStress:
    if block.values is None or block.nodes is None or block.values.shape[1] != 6:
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
    assert block.nodes is not None and block.values is not None
    base = len(block.nodes)
    keys = {
        k: base * m[:, None] + rows
        for (k, rows), m in zip(mesh.cells.items(), materials, strict=True)
    }
    every = np.unique(np.concatenate([table.ravel() for table in keys.values()]))
    cells, rows = (
        {kind: np.searchsorted(every, table) for kind, table in keys.items()},
        every % base,
    )
    stress, nodes = block.values[rows, None].astype(float), block.nodes[rows]
    locations = Locations(
        nodes,
        frd.part_names(every // base),
        stress,
        shapes=displacements_with(frd, block, nodes),
        mesh=Mesh(mesh.points[rows], cells),
    )
    notes = split_static(locations, source_of(deck))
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
    """CalculiX turns an axisymmetric mesh into a wedge that spans a degree either side of z = 0."""
    wedge = points is not None and np.isclose(
        np.abs(points[:, 2]).max(), points[:, 0].max() * np.tan(np.radians(1)), rtol=1e-3, atol=0
    )
    stated = deck is not None and (
        deck.having("CYCLICSYMMETRYMODEL") or any(name.startswith("CAX") for name in deck.elements)
    )
    if wedge or stated:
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


def _read_dat_static(
    path: Path, units: str, step: int | None, order: int | None, notes: Sequence[Note]
) -> StaticStress:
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
    notes = [*notes, *([ONE_STRESS] if 1 in groups or order == 1 else [])]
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
