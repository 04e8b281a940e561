"""A mesh file of any format that meshio reads, as points, cells and named groups."""

import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrel.core.errors import InputError
from jaxrel.formats.fingerprints import fingerprint_mesh

Rows = Int[np.ndarray, " row"]

# meshio would take the mesh from these, and drop their masses, links and restraints unannounced.
_SOLVER_DECKS = (".bdf", ".nas", ".fem", ".dat", ".dato", ".post", ".mdpa")
_HARMLESS_REMARK = "Warning: The file contains tag data that couldn't be processed."
_DIMENSIONS = ("point", "curve", "surface", "volume")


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


def _load(path: Path) -> Any:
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
    said = io.StringIO()
    try:
        with redirect_stdout(said), redirect_stderr(said):
            mesh = meshio.read(path, "gmsh" if suffix == ".msh" else None)
    except ImportError as error:
        raise InputError(f"this format needs the package {error.name}. Install it.") from None
    except (Exception, SystemExit) as error:
        cause = _plain(said.getvalue()) or f"{type(error).__name__}: {error}"
        how = ", in Gmsh's version 4.1 or 2.2 with Mesh.SaveAll = 0" * (suffix == ".msh")
        raise InputError(f"it cannot be read as a mesh ({cause}). Export it again{how}.") from None
    if remark := _plain(said.getvalue()).replace(_HARMLESS_REMARK, "").strip():
        raise InputError(f"part of it was not read ({remark}). Export it again.")
    return mesh


def _plain(text: str) -> str:
    return " ".join(re.sub(r"\x1b\[[0-9;]*m", "", text).split())


def _refuse_repeated_names(path: Path) -> None:
    """meshio would keep only the last group of a name."""
    section = re.search(rb"\$PhysicalNames(.*?)\$EndPhysicalNames", path.read_bytes(), re.DOTALL)
    for name, count in Counter(re.findall(rb'"(.*)"', section[1]) if section else ()).items():
        if count > 1:
            raise InputError(
                f"{count} physical groups are named {name.decode(errors='replace')!r}. Give each "
                "its own name."
            )


def _cell_sets(mesh: Any) -> Iterator[tuple[str, list[Rows]]]:
    for name, rows in mesh.cell_sets.items():
        if not name.startswith("gmsh:"):
            yield name, [np.asarray([] if own is None else own, int) for own in rows]


def _physical_groups(mesh: Any) -> Iterator[tuple[str, list[Rows]]]:
    """In Gmsh's older format a name is a tag and a dimension."""
    if "gmsh:physical" not in mesh.cell_data:
        return
    for name, (tag, dimension) in mesh.field_data.items():
        yield name, _tagged(mesh, "gmsh:physical", tag, dimension)


def _numbered_groups(mesh: Any) -> Iterator[tuple[str, list[Rows]]]:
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


def _tagged(mesh: Any, field: str, value: int, dimension: int) -> list[Rows]:
    pairs = zip(mesh.cells, mesh.cell_data[field], strict=True)
    return [np.flatnonzero((tags == value) & (block.dim == dimension)) for block, tags in pairs]
