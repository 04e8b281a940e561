"""A `StaticStress` from a CalculiX static result: a .frd, or else a .dat."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxrel.core.arrays import whole_number
from jaxrel.core.errors import InputError, Note
from jaxrel.core.units import unit_system
from jaxrel.formats.calculix.dat_static import read_dat_static
from jaxrel.formats.calculix.deck import Deck
from jaxrel.formats.calculix.deck_match import deck_beside, solved_deck
from jaxrel.formats.calculix.frd import STATIC, Block, Frd, read_frd
from jaxrel.formats.calculix.plies import name_plies
from jaxrel.formats.calculix.preload import displacements_with, source_of
from jaxrel.formats.checks.joints import split_static
from jaxrel.formats.files import reading
from jaxrel.formats.solutions.solution import Locations, chosen_step, find, skipped_note
from jaxrel.structures.cells import cell_type
from jaxrel.structures.mesh import Mesh
from jaxrel.structures.mesh_stress import ONE_STRESS, static_stress_on_mesh
from jaxrel.structures.static_stress import StaticStress


def read_calculix_static(
    path: Path, units: str | None, *, step: int | None = None, order: int | None = None
) -> StaticStress:
    with reading(path):
        unit_system(units)
        assert units is not None
        step = None if step is None else whole_number(step, "step", 1)
        if path.suffix.lower() == ".dat":
            return read_dat_static(path, units, step, order, list(_sector(deck_beside(path), None)))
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
