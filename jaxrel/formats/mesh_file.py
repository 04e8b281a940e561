"""A mesh file of any format that meshio reads, and the `Structure` that its named groups make
once they are given materials, thicknesses and restraints."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from jaxrel.core.errors import InputError, located, unknown
from jaxrel.core.names import by_known_name, find_name, known_name
from jaxrel.core.types import ArrayLike
from jaxrel.fem.elements import KINDS
from jaxrel.fem.model import Elements, Material, Structure
from jaxrel.formats.files import overheard
from jaxrel.formats.fingerprints import fingerprint_mesh
from jaxrel.structures.cells import CELL_TYPES, CellType

if TYPE_CHECKING:
    import meshio

Rows = Int[np.ndarray, " row"]
Materials = Material | Mapping[str, Material]
Thickness = ArrayLike | Mapping[str, ArrayLike]
Fixed = str | Sequence[str] | Mapping[str, str | Sequence[str]] | Callable[[np.ndarray], ArrayLike]

# meshio would take the mesh from these, and drop their masses, links and restraints unannounced.
_SOLVER_DECKS = (".bdf", ".nas", ".fem", ".dat", ".dato", ".post", ".mdpa")
_HARMLESS_REMARK = "Warning: The file contains tag data that couldn't be processed."
_DIMENSIONS = ("point", "curve", "surface", "volume")

_KINDS = {kind.element.cell.name: kind for kind in reversed(KINDS)}
_SOLIDS, _SURFACES = (
    tuple(cell.shape for cell in CELL_TYPES.values() if cell.is_solid),
    tuple(cell.shape for cell in CELL_TYPES.values() if cell.is_flat),
)
_FREEDOMS = ("x", "y", "z", "rx", "ry", "rz")
_REMESH = (
    "Mesh solids with 10-node tetrahedra (in Gmsh, Mesh.ElementOrder = 2) or with 8- or 20-node "
    "bricks (for those, Mesh.SecondOrderIncomplete = 1), and shells with 4-node quadrilaterals."
)


class Cells(NamedTuple):
    type: str
    nodes: Int[np.ndarray, "cell node"]


class MeshFile(NamedTuple):
    """A group of cells has their rows in each block."""

    points: Float[np.ndarray, "node 3"]
    blocks: list[Cells]
    cell_groups: dict[str, list[Rows]]
    node_groups: dict[str, Rows]


def is_mesh_suffix(suffix: str) -> bool:
    """Also of the solvers' decks that meshio knows, which are refused by name. A .dat is more
    often a record."""
    import meshio

    return suffix != ".dat" and suffix in meshio.extension_to_filetypes


def read_mesh_file(path: Path) -> MeshFile:
    mesh = _load(path)
    points = np.asarray(mesh.points, float)
    blocks = [Cells(block.type, block.data) for block in mesh.cells]
    if not blocks or not points.size:
        raise InputError("it holds no cells. Mesh the geometry before saving it.")
    for block in blocks:
        if not isinstance(block.nodes, np.ndarray):
            raise InputError(f"its {block.type} cells are not supported. Remesh them.")
        if block.nodes.size and not 0 <= block.nodes.min() <= block.nodes.max() < len(points):
            raise InputError(f"a {block.type} cell uses a node that is missing. Export it again.")
    groups = dict([*_numbered_groups(mesh), *_physical_groups(mesh), *_cell_sets(mesh)])
    nodes = {name: np.asarray(rows, int) for name, rows in mesh.point_sets.items()}
    return MeshFile(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]), blocks, groups, nodes)


def _load(path: Path) -> "meshio.Mesh":
    """meshio prints what it skips, and exits where it fails. Either is an error here."""
    import meshio

    suffix = path.suffix.lower()
    if suffix in _SOLVER_DECKS or suffix not in meshio.extension_to_filetypes:
        raise InputError(
            "a structure comes from a CalculiX or Abaqus .inp, or from a mesh such as Gmsh's .msh "
            "or a .vtu. Export it as one of those."
        )
    path.open("rb").close()
    fingerprint_mesh(path)
    if suffix == ".msh":
        _refuse_repeated_names(path)
    try:
        with overheard() as said:
            mesh = meshio.read(path, "gmsh" if suffix == ".msh" else None)
    except ImportError as error:
        raise InputError(f"this format needs the package {error.name}. Install it.") from None
    except (Exception, SystemExit) as error:
        cause = said() or f"{type(error).__name__}: {error}"
        how = ", in Gmsh's version 4.1 or 2.2 with Mesh.SaveAll = 0" * (suffix == ".msh")
        raise InputError(f"it cannot be read as a mesh ({cause}). Export it again{how}.") from None
    if remark := said().replace(_HARMLESS_REMARK, "").strip():
        raise InputError(f"part of it was not read ({remark}). Export it again.")
    return mesh


def _refuse_repeated_names(path: Path) -> None:
    """meshio would keep only the last group of a name."""
    section = re.search(rb"\$PhysicalNames(.*?)\$EndPhysicalNames", path.read_bytes(), re.DOTALL)
    for name, count in Counter(re.findall(rb'"(.*)"', section[1]) if section else ()).items():
        if count > 1:
            raise InputError(
                f"{count} physical groups are named {name.decode(errors='replace')!r}. Give each "
                "its own name."
            )


def _cell_sets(mesh: "meshio.Mesh") -> Iterator[tuple[str, list[Rows]]]:
    for name, rows in mesh.cell_sets.items():
        if not name.startswith("gmsh:"):
            yield name, [np.asarray([] if own is None else own, int) for own in rows]


def _physical_groups(mesh: "meshio.Mesh") -> Iterator[tuple[str, list[Rows]]]:
    """In Gmsh's older format a name is a tag and a dimension."""
    if "gmsh:physical" not in mesh.cell_data:
        return
    for name, (tag, dimension) in mesh.field_data.items():
        yield name, _tagged(mesh, "gmsh:physical", tag, dimension)


def _numbered_groups(mesh: "meshio.Mesh") -> Iterator[tuple[str, list[Rows]]]:
    """Each value of a whole-number cell field, as "field=value". Surfaces and volumes often count
    apart, so a value that both have is named with each, as "surface field=value"."""
    for field, arrays in mesh.cell_data.items():
        if field.startswith("gmsh:"):
            continue
        if any(array.dtype.kind not in "iu" or array.size != len(array) for array in arrays):
            continue
        values = np.unique(np.concatenate([array.ravel() for array in arrays]))
        # A field of ids is no grouping, and would cost a pass over the mesh for each cell.
        if len(values) > 1000:
            continue
        for value in values:
            pairs = zip(mesh.cells, arrays, strict=True)
            dimensions = {block.dim for block, array in pairs if (array == value).any()}
            for dimension in dimensions:
                prefix = f"{_DIMENSIONS[dimension]} " * (len(dimensions) > 1)
                yield f"{prefix}{field}={value}", _tagged(mesh, field, value, dimension)


def _tagged(mesh: "meshio.Mesh", field: str, value: int, dimension: int) -> list[Rows]:
    pairs = zip(mesh.cells, mesh.cell_data[field], strict=True)
    return [np.flatnonzero((tags == value) & (block.dim == dimension)) for block, tags in pairs]


def build_structure(
    mesh: MeshFile,
    units: str,
    materials: Materials | None,
    thickness: Thickness | None,
    fixed: Fixed | None,
) -> Structure:
    if isinstance(materials, Material):
        mesh = mesh._replace(cell_groups=mesh.cell_groups | {"model": _bulk(mesh)})
        materials = {"model": materials}
    if not isinstance(materials, Mapping) or not materials:
        raise InputError(
            "a mesh holds no materials. Give materials: one Material, or one for each group by "
            f"name. Its groups are: {', '.join(mesh.cell_groups) or 'none'}."
        )
    if mesh.cell_groups:
        materials = by_known_name("group", materials, mesh.cell_groups)
    blocks = [
        block
        for name, material in materials.items()
        for block in _part(mesh, name, material, thickness)
    ]
    _check_thickness(thickness, blocks)
    _check_overlap(blocks)
    _check_left_out(mesh, blocks)
    return Structure(mesh.points, blocks, units=units, fixed=_restraints(mesh, fixed, blocks))


def check_cells(mesh: MeshFile) -> None:
    """Refuse what no choice of materials would mend."""
    for block, rows in zip(mesh.blocks, _bulk(mesh), strict=True):
        if len(rows) and block.type not in _KINDS:
            raise InputError(f"its {block.type} cells are not supported. {_REMESH}")
        if len(rows):
            _check_node_order(CELL_TYPES[block.type], block.nodes, mesh.points)
    if not any(map(len, _bulk(mesh))):
        raise InputError(f"it holds no solid and no shell. {_REMESH}")


def _bulk(mesh: MeshFile) -> list[Rows]:
    """The solids, or if there are none the surfaces."""
    solids = [b.type.startswith(_SOLIDS) for b in mesh.blocks]
    surfaces = [b.type.startswith(_SURFACES) for b in mesh.blocks]
    pairs = zip(mesh.blocks, solids if any(solids) else surfaces, strict=True)
    return [np.arange(len(block.nodes) * chosen) for block, chosen in pairs]


def _part(
    mesh: MeshFile, name: str, material: Material, thickness: Thickness | None
) -> Iterator[Elements]:
    if name not in mesh.cell_groups:
        raise _no_group(name, list(mesh.cell_groups))
    nodes, ids, first = defaultdict(list), defaultdict(list), 1
    for block, rows in zip(mesh.blocks, mesh.cell_groups[name], strict=True):
        if len(rows) and block.type not in _KINDS:
            raise InputError(f"the {block.type} cells of {name!r} are not supported. {_REMESH}")
        if len(rows):
            nodes[_KINDS[block.type]].append(block.nodes[rows])
            ids[_KINDS[block.type]].append(first + rows)
        first += len(block.nodes)
    if not nodes:
        raise InputError(
            f"the group {name!r} holds no solid or shell. Mesh it, and in Gmsh leave Mesh.SaveAll "
            "at 0, since it erases the groups."
        )
    if isinstance(thickness, Mapping):
        thickness = thickness.get(find_name("group", name, map(str, thickness)) or name)
    for kind in nodes:
        table, numbers = np.concatenate(nodes[kind]), np.concatenate(ids[kind])
        with located(f"part {name!r}"):
            _check_node_order(kind.element.cell, table, mesh.points)
        depth = thickness if kind.element.cell.is_flat else None
        yield Elements(kind.name, table, material, part=name, thickness=depth, ids=numbers)


def _no_group(name: str, known: list[str]) -> InputError:
    if known:
        return unknown("group", name, known)
    return InputError(f"there is no group {name!r}: the mesh has none with a name. Name them.")


def _check_node_order(cell: CellType, nodes: np.ndarray, points: np.ndarray) -> None:
    """Formats order mid-side nodes in different ways, and meshio does not convert them all."""
    if not cell.quadratic:
        return
    start, end = (points[nodes[:, corners]] for corners in cell.edges.T)
    offset = np.linalg.norm(points[nodes[:, cell.corners :]] - (start + end) / 2, axis=2)
    astray = offset > 0.35 * np.linalg.norm(end - start, axis=2)
    if astray.any(axis=1).mean() > 0.5:
        raise InputError(
            "its mid-side nodes are not on their edges, so they are not in VTK's order. Export the "
            "mesh as .msh or .vtu."
        )


def _check_thickness(thickness: Thickness | None, blocks: list[Elements]) -> None:
    shells = [block.part for block in blocks if block.element.cell.is_flat]
    if thickness is not None and not shells:
        raise InputError("a thickness is given, but no shell has a material. Give it one.")
    if isinstance(thickness, Mapping):
        by_known_name("group of shells with a material", thickness, map(str, shells))


def _check_overlap(blocks: list[Elements]) -> None:
    for kind in dict.fromkeys(block.kind for block in blocks):
        alike = [block for block in blocks if block.kind == kind]
        table = np.sort(np.concatenate([block.nodes for block in alike]), axis=1)
        parts = np.repeat([block.part for block in alike], [len(block.nodes) for block in alike])
        order = np.lexsort(table.T)
        for row in np.flatnonzero(~np.diff(table[order], axis=0).any(axis=1))[:1]:
            first, second = parts[order[row : row + 2]].tolist()
            raise InputError(
                f"a cell is both in {first!r} and in {second!r}, and would count twice. Give "
                "materials only to groups that do not overlap."
            )


def _incidence(nodes: np.ndarray, count: int) -> sparse.csr_array:
    cells = np.repeat(np.arange(len(nodes)), nodes.shape[1])
    entries = np.ones(nodes.size, bool), (cells, nodes.ravel().astype(int))
    return sparse.csr_array(entries, shape=(len(nodes), count)).astype(np.int32)


def _check_left_out(mesh: MeshFile, blocks: list[Elements]) -> None:
    """A cell with no material must be a face, an edge or a copy of an element: a mere marker."""
    elements = sparse.vstack([_incidence(b.nodes, len(mesh.points)) for b in blocks]).T.tocsr()
    used = np.concatenate([np.asarray(block.ids) for block in blocks])
    firsts = np.cumsum([1, *(len(block.nodes) for block in mesh.blocks)])
    # Solids come first, since a forgotten one strands its faces too.
    for index in np.argsort([not block.type.startswith(_SOLIDS) for block in mesh.blocks]):
        block = mesh.blocks[index]
        rows = np.flatnonzero(~np.isin(firsts[index] + np.arange(len(block.nodes)), used))
        if block.type == "vertex" or not len(rows):
            continue
        cells = _incidence(block.nodes[rows], len(mesh.points))
        loose = rows[(cells @ elements).max(axis=1).toarray().ravel() < cells.sum(axis=1)]
        if len(loose):
            groups = [name for name, own in mesh.cell_groups.items() if loose[0] in own[index]]
            raise _left_out(block, groups)


def _left_out(block: Cells, groups: list[str]) -> InputError:
    where = f"in {', '.join(map(repr, groups))}" if groups else "in no named group"
    fix = "Give them a material, or leave them out of the mesh."
    return InputError(
        f"some {block.type} cells, {where}, have no material, and are not the faces or edges of "
        f"cells that do. {fix if block.type in _KINDS else _REMESH}"
    )


def _restraints(mesh: MeshFile, fixed: Fixed | None, blocks: list[Elements]) -> ArrayLike | None:
    if fixed is None or callable(fixed):
        return None if fixed is None else fixed(mesh.points)
    if not isinstance(fixed, str | Mapping | list | tuple):
        raise InputError(
            "fixed must be a group's name, a list of names, a dict from names to axes, or a "
            f"function of the points; got {fixed!r:.60}."
        )
    if not isinstance(fixed, Mapping):
        fixed = dict.fromkeys([fixed] if isinstance(fixed, str) else map(str, fixed), _FREEDOMS)
    held, used = np.zeros((len(mesh.points), 6), bool), [block.nodes.ravel() for block in blocks]
    for name, axes in fixed.items():
        nodes = _nodes_of(mesh, name)
        if not np.isin(nodes, np.concatenate(used)).any():
            raise InputError(f"the group {name!r} touches no element, so it restrains nothing.")
        held[np.ix_(nodes, _columns(axes))] = True
    return held


def _nodes_of(mesh: MeshFile, name: str) -> Rows:
    groups = [*mesh.cell_groups, *mesh.node_groups]
    if (name := find_name("group", name, groups) or name) not in groups:
        raise _no_group(name, groups)
    if name in mesh.node_groups:
        return mesh.node_groups[name]
    pairs = zip(mesh.blocks, mesh.cell_groups[name], strict=True)
    return np.concatenate([block.nodes[rows].ravel().astype(int) for block, rows in pairs])


def _columns(axes: str | Sequence[str]) -> Rows:
    names = axes if isinstance(axes, list | tuple) else str(axes).replace(",", " ").split()
    return np.array([_FREEDOMS.index(known_name("axis", n, _FREEDOMS)) for n in names or [""]])
