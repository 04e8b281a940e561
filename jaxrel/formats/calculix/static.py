"""A `StaticStress` from a CalculiX static result: a .frd, or else a .dat."""

import mmap
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxrel.core.arrays import whole_number
from jaxrel.core.errors import InputError, Note
from jaxrel.core.units import unit_system
from jaxrel.formats.calculix.dat_static import read_dat_static
from jaxrel.formats.calculix.frd import ELEMENT_TYPES, Block, Frd, read_frd
from jaxrel.formats.companions import in_any_case
from jaxrel.formats.files import reading
from jaxrel.formats.fingerprints import fingerprint
from jaxrel.formats.solutions.solution import chosen_step, find, skipped_note
from jaxrel.structures.mesh import SOLID_SHAPES, Mesh, shape_of
from jaxrel.structures.mesh_stress import ONE_STRESS, static_stress_on_mesh
from jaxrel.structures.static_stress import StaticStress

_STATIC = 0
_ELEMENT_BLOCK = re.compile(rb"    3C +(\d+) +(\d)\s*?\n")
_SECTOR = re.compile(rb"(?im)^\*(CYCLIC\s*SYMMETRY\s*MODEL|ELEMENT\s*,.*TYPE\s*=\s*CAX)")
_ONE_POINT = re.compile(rb"(?im)^\*ELEMENT\s*,.*TYPE\s*=\s*C3D8R\b")


def read_calculix_static(
    path: Path, units: str | None, *, step: int | None = None, order: int | None = None
) -> StaticStress:
    with reading(path):
        unit_system(units)
        assert units is not None
        step = None if step is None else whole_number(step, "step", 1)
        if path.suffix.lower() == ".dat":
            return read_dat_static(path, units, step, order, list(_sector(path, None)))
        frd = read_frd(path, ("STRESS",))
        return _on_mesh(path, frd, _last_increment(frd, step), units, order)


def _last_increment(frd: Frd, step: int | None) -> Block:
    by_step = {
        int(block.parameter("STEP", 2, default=0)): block
        for block in frd.blocks
        if block.analysis == _STATIC and block.name == "STRESS"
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
    if any(shape_of(kind) in ("triangle", "quad") for kind in frd.elements):
        raise InputError(
            "it has flat elements, which have no volume. Solve it again with OUTPUT=3D on *EL FILE."
        )
    solids = {kind: rows for kind, rows in frd.elements.items() if shape_of(kind) in SOLID_SHAPES}
    numbers = _element_numbers(path)
    cells, ids, materials = {}, [], []
    for kind, table in solids.items():
        rows = find(table[:, 1:], block.nodes)
        if (whole := (rows >= 0).all(axis=1)).any():
            cells[kind] = rows[whole]
            ids.append(np.array(numbers[kind])[whole])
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
    kinds, which = np.unique(np.concatenate(materials), return_inverse=True)
    names = np.array([frd.materials.get(m) or f"MATERIAL {m}" for m in kinds.tolist()])
    mesh = Mesh(frd.points[places].astype(float), cells)
    notes = [*_sector(path, mesh.points), *_notes(solids, len(which))]
    notes += skipped_note({"bars": n} if (n := _count(frd.elements) - _count(solids)) else {})
    # The solver spreads such an element's one stress to its nodes, which hides it.
    if "tetra" in cells or ("hexahedron" in cells and _ONE_POINT.search(_deck(path))):
        notes.append(ONE_STRESS)
    return static_stress_on_mesh(
        mesh,
        block.values,
        units=units,
        part=names[which],
        ids=np.concatenate(ids),
        order=order,
        notes=notes,
    )


def _count(elements: dict[str, np.ndarray]) -> int:
    return sum(map(len, elements.values()))


def _deck(path: Path) -> bytes:
    deck = in_any_case(path.with_suffix(".inp"))
    return fingerprint(deck).read_bytes() if deck.is_file() else b""


def _element_numbers(path: Path) -> dict[str, list[int]]:
    """By kind, in the file's order. The block has been read once, and so is known to be sound."""
    numbers: dict[str, list[int]] = {}
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if (heading := _ELEMENT_BLOCK.search(data)) is None:
            raise InputError("it holds no elements. Solve it again.")
        count, layout = map(int, heading.groups())
        data.seek(heading.end())
        for _ in range(count):
            if layout >= 2:
                number, code, _, _ = np.frombuffer(data.read(16), "<i4").tolist()
                data.seek(4 * len(ELEMENT_TYPES[code][1]), 1)
            else:
                while not (line := data.readline()).startswith(b" -1"):
                    if not line:
                        raise InputError("its elements are damaged. Copy it or solve it again.")
                end = 13 if layout else 8
                number, code = int(line[3:end]), int(line[end : end + 5])
            numbers.setdefault(ELEMENT_TYPES[code][0], []).append(number)
    return numbers


def _notes(solids: dict[str, np.ndarray], kept: int) -> Iterator[Note]:
    if lacking := _count(solids) - kept:
        yield Note(
            "partial-stress",
            f"{lacking} elements have no stress in the file, and add no risk. Leave NSET off "
            "*EL FILE to cover the whole model.",
        )
    nodes = np.concatenate([table[:, 1:].ravel() for table in solids.values()])
    owners = np.concatenate([np.repeat(t[:, 0], t.shape[1] - 1) for t in solids.values()])
    nodes, one_owner = np.unique(nodes, return_inverse=True)[1], np.zeros(len(nodes), int)
    one_owner[nodes] = owners
    if (one_owner[nodes] != owners).any():
        yield Note(
            "averaged-between-parts",
            "The solver averaged the stress where two materials meet, and the stiffer one's own "
            "can be twice as high there. Give each part nodes of its own, joined by *TIE, or read "
            "the .dat.",
        )


def _sector(path: Path, points: np.ndarray | None) -> Iterator[Note]:
    """CalculiX turns an axisymmetric mesh into a wedge that spans a degree either side of z = 0."""
    wedge = points is not None and np.isclose(
        np.abs(points[:, 2]).max(), points[:, 0].max() * np.tan(np.radians(1)), rtol=1e-3, atol=0
    )
    if wedge or _SECTOR.search(_deck(path)):
        yield Note(
            "sector-model",
            "The model seems to be axisymmetric or cyclic, so the file may hold only a sector of "
            "the part. Set copies to the count of sectors: 180 for CalculiX's wedge of 2 degrees.",
        )
