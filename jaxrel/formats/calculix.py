"""A `ModalModel` from a CalculiX .frd and its .dat, with a part for each material."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxrel.core.errors import InputError, Note
from jaxrel.core.units import unit_system
from jaxrel.formats.calculix_checks import participation_notes
from jaxrel.formats.dat import FrequencyTables, read_dat
from jaxrel.formats.files import reading
from jaxrel.formats.frd import Block, Frd, read_frd
from jaxrel.structures.mesh import Mesh
from jaxrel.structures.modal import ModalModel

_STATIC, _FREQUENCY = 0, 2


class Layout(NamedTuple):
    """The locations: each part's own copy of the nodes that it touches."""

    nodes: np.ndarray
    parts: np.ndarray
    cells: dict[str, np.ndarray]
    nodes_without_stress: int


def read_calculix(path: Path, units: str | None, shapes: bool) -> ModalModel:
    with reading(path):
        unit_system(units)
        assert units is not None
        # With no deck to look at, only the shapes can show that the factors are wrong.
        shapes = shapes or not path.with_suffix(".inp").is_file()
        frd = read_frd(path, ("STRESS", "DISP") if shapes else ("STRESS",))
        for obstacle in obstacles(frd, path):
            raise InputError(obstacle)
    with reading(path.with_suffix(".dat")):
        tables = read_dat(path.with_suffix(".dat"))
    with reading(path):
        return build_model(frd, tables, units, path.with_suffix(".inp"))


def modal_blocks(frd: Frd, name: str | None = None) -> list[Block]:
    return [b for b in frd.blocks if b.analysis == _FREQUENCY and name in (None, b.name)]


def obstacles(frd: Frd, path: Path) -> Iterator[str]:
    """Each reason why this result cannot serve as a modal model, with its fix."""
    blocks = modal_blocks(frd)
    if any(block.parameter("HID", default=-1) >= 0 for block in blocks):
        yield "it holds cyclic-symmetry modes, which are not supported. Solve the whole structure."
    elif any(b.name in ("DISPI", "STRESSI") or _is_complex_mode(b) for b in frd.blocks):
        yield "it holds complex modes, which are not supported. Solve a *FREQUENCY step alone."
    elif len({block.parameter("STEP", 2, default=0) for block in blocks}) > 1:
        yield "it holds several *FREQUENCY steps. Solve a deck with only the one to be used."
    if not blocks:
        yield "it holds no modes. Solve a *FREQUENCY step, with S under *EL FILE."
        return
    if not modal_blocks(frd, "STRESS"):
        yield "no stresses were written. Add S under *EL FILE to the step, and solve it again."
    if not path.with_suffix(".dat").is_file():
        yield (
            f"its {path.with_suffix('.dat').name} is missing, and only that holds the participation"
            " factors. Put it beside the .frd; CalculiX writes both in one run."
        )


def _is_complex_mode(block: Block) -> bool:
    return "MODE" in block.parameters and block.analysis != _FREQUENCY


def build_model(frd: Frd, tables: FrequencyTables, units: str, deck: Path) -> ModalModel:
    blocks = modal_blocks(frd, "STRESS")
    displacements = [block for block in modal_blocks(frd, "DISP") if block.values is not None]
    numbers = [int(block.parameter("MODE", default=n)) for n, block in enumerate(blocks, 1)]
    _check_same_run(blocks, numbers, tables)
    mass = np.array([block.parameter("GM") for block in blocks])
    if not (mass > 0).all():
        raise InputError("a mode has no positive modal mass (its 1PGM line). Solve it again.")
    factors = np.array([tables.participation[number] for number in numbers])
    if not np.allclose(mass, 1, rtol=0, atol=1e-6):
        # The effective mass is the same however a mode is scaled; the printed factor is not.
        effective = np.array([tables.effective_mass[number] for number in numbers])
        factors = np.sign(factors) * np.sqrt(effective / mass[:, None])

    layout = lay_out(frd, blocks[0].nodes)
    has_shapes = (
        len(displacements) == len(blocks) and np.isin(layout.nodes, _nodes(displacements[0])).all()
    )
    shapes = _gather(displacements, layout.nodes) if has_shapes else None
    eigenvalues = np.array([tables.eigenvalues[number] for number in numbers])
    return ModalModel(
        np.where(eigenvalues < 0, _hertz(eigenvalues), [block.value for block in blocks]),
        factors,
        _gather(blocks, layout.nodes),
        units=units,
        part=layout.parts,
        ids=layout.nodes,
        modal_mass=None if (mass == 1).all() else mass,
        total_mass=tables.total_mass,
        shapes=shapes,
        mesh=Mesh(frd.points[_rows_of(layout.nodes, frd.nodes)].astype(float), layout.cells),
        mode_numbers=numbers,
        notes=[*participation_notes(deck, tables, factors, shapes), *_notes(frd, layout, numbers)],
    )


def read_static_stress(path: Path, model: ModalModel) -> np.ndarray:
    """The stress at the model's locations, from a result with one static step on the same mesh."""
    with reading(path):
        frd = read_frd(path, ("STRESS",))
        blocks = [b for b in frd.blocks if b.analysis == _STATIC and b.name == "STRESS"]
        if len({block.parameter("STEP", 2, default=0) for block in blocks}) != 1:
            raise InputError(
                "it must hold the stresses of one *STATIC step, with S under *EL FILE."
            )
        nodes = np.asarray(model.ids)
        if (
            model.mesh is None
            or not np.isin(nodes, frd.nodes).all()
            or not np.allclose(
                frd.points[_rows_of(nodes, frd.nodes)],
                model.mesh.points,
                rtol=0,
                atol=1e-4 * np.abs(model.mesh.points).max(),
            )
        ):
            raise InputError("its mesh is not the modal model's. Solve both on one mesh.")
        return _gather(blocks[-1:], nodes)[:, 0]


def _hertz(eigenvalues: np.ndarray) -> np.ndarray:
    return np.sign(eigenvalues) * np.sqrt(np.abs(eigenvalues)) / (2 * np.pi)


def _check_same_run(blocks: list[Block], numbers: list[int], tables: FrequencyTables) -> None:
    fix = "so they are not from one run. Use the .dat that was written with this .frd."
    if numbers != list(tables.eigenvalues) or not (
        set(numbers) <= tables.participation.keys() & tables.effective_mass.keys()
    ):
        raise InputError(
            f"it has stresses for {len(numbers)} modes, and its .dat lists others, {fix}"
        )
    for block, number in zip(blocks, numbers, strict=True):
        listed = max(float(_hertz(np.array(tables.eigenvalues[number]))), 0)
        if not np.isclose(block.value, listed, rtol=2e-5, atol=1e-9):
            raise InputError(
                f"mode {number} is at {block.value:g} Hz, but {listed:g} in its .dat, {fix}"
            )


def lay_out(frd: Frd, stressed_nodes: np.ndarray | None) -> Layout:
    # Line elements are springs, dashpots and unexpanded beams, which have no stress of their own.
    elements = {kind: rows for kind, rows in frd.elements.items() if not kind.startswith("line")}
    if not elements:
        raise InputError("it holds no solid or shell elements.")
    # One whole number for each pair of a material and a node, which sorts by material first.
    base = max(int(rows[:, 1:].max()) for rows in elements.values()) + 1
    keys = {kind: rows[:, :1] * base + rows[:, 1:] for kind, rows in elements.items()}
    every = np.unique(np.concatenate([table.ravel() for table in keys.values()]))
    kept = every if stressed_nodes is None else every[np.isin(every % base, stressed_nodes)]
    if not len(kept):
        raise InputError("no node of an element has a stress. Write S for the whole model.")
    cells = {
        kind: np.searchsorted(kept, t[np.isin(t, kept).all(axis=1)]) for kind, t in keys.items()
    }
    materials, owner = np.unique(kept // base, return_inverse=True)
    names = np.array([frd.materials.get(m) or f"MATERIAL {m}" for m in materials.tolist()])
    cells = {kind: table for kind, table in cells.items() if len(table)}
    return Layout(kept % base, names[owner], cells, len(every) - len(kept))


def _nodes(block: Block) -> np.ndarray:
    assert block.nodes is not None
    return block.nodes


def _rows_of(wanted: np.ndarray, listed: np.ndarray) -> np.ndarray:
    if not (found := np.isin(wanted, listed)).all():
        raise InputError(f"node {wanted[~found][0]} is missing from a block. Solve it again.")
    order = np.argsort(listed)
    return order[np.searchsorted(listed, wanted, sorter=order)]


def _gather(blocks: list[Block], nodes: np.ndarray) -> np.ndarray:
    """(locations, blocks, components). Each block gives up its values, to halve the memory."""
    width = 6 if blocks[0].name == "STRESS" else 3
    gathered, listed, rows = (
        np.empty((len(nodes), len(blocks), width)),
        np.zeros(0),
        np.zeros(0, int),
    )
    for index, block in enumerate(blocks):
        if block.values is None or block.values.shape[1] != width:
            raise InputError(f"a {block.name} block does not have {width} components.")
        if not np.array_equal(_nodes(block), listed):
            listed, rows = _nodes(block), _rows_of(nodes, _nodes(block))
        values, block.values = block.values[rows], None
        if not (good := np.isfinite(values).all(axis=1)).all():
            raise InputError(
                f"{block.name} block {index + 1} is not finite at node {nodes[~good][0]}. Check "
                "the solver's log for errors."
            )
        gathered[:, index] = values
    return gathered


def _notes(frd: Frd, layout: Layout, numbers: list[int]) -> Iterator[Note]:
    if lines := sum(len(rows) for kind, rows in frd.elements.items() if kind.startswith("line")):
        yield Note(
            "skipped-elements",
            f"{lines} line elements (springs, dashpots or unexpanded beams) have no stress in the "
            "file, and were not checked.",
        )
    if any(kind.startswith(("triangle", "quad")) for kind in frd.elements):
        yield Note(
            "unexpanded-shells",
            "The file has flat elements, as OUTPUT=2D writes them. A shell's stress is then "
            "averaged through its thickness, which drops the bending and can be many times too "
            "low. Solve again with OUTPUT=3D.",
        )
    if layout.nodes_without_stress:
        yield Note(
            "partial-stress",
            f"{layout.nodes_without_stress} locations have no stress in the file, and were not "
            "checked. Leave NSET off *EL FILE to cover the whole model.",
        )
    if numbers[0] > 1:
        yield Note(
            "lowest-modes-missing",
            f"The file starts at mode {numbers[0]}, and the lowest modes usually carry the most "
            "stress. Leave the lower bound off *FREQUENCY.",
        )
    if any(block.analysis == _STATIC for block in frd.blocks):
        yield Note(
            "preload-ignored",
            "The file also holds a static step. Its stress is not added to the shock's: if it is a "
            "preload, take it off the limit.",
        )
