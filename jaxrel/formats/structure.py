"""`read_structure`: a finite-element model from a deck or a mesh."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxrel.core.errors import InputError, located
from jaxrel.core.options import flag
from jaxrel.core.units import unit_system
from jaxrel.formats.decks.structure import read_deck
from jaxrel.formats.files import as_path, reading
from jaxrel.formats.mesh_file import read_mesh_file
from jaxrel.formats.meshed import build_structure
from jaxrel.structures.fem.model import Material, Structure


def read_structure(
    path: str | Path,
    units: str | None = None,
    *,
    materials: Material | Mapping[str, Material] | None = None,
    thickness: Any = None,
    fixed: Any = None,
    preload: bool = True,
) -> Structure:
    """A CalculiX or Abaqus .inp, with a part for each material; or a mesh that meshio reads.

    A deck says everything but its units. `materials`, `thickness` and `fixed` are for a mesh.

    Args:
        units: the file's consistent system, such as "mm-t-s". It is never guessed.
        materials: a `Material` for each group by name, which makes it a part; or one for the whole.
        thickness: of shells: one, or one for each of their groups by name.
        fixed: the group or groups to clamp; a dict from groups to the axes held, such as "x y rz";
            or a function from the points to booleans, as `Structure` takes them.
        preload: False passes over the loads of a deck's steps before its modes. A structure holds
            no loads, so they are otherwise an error.
    """
    path = as_path(path)
    with located(path):
        unit_system(units)
    assert units is not None
    if path.suffix.lower() != ".inp":
        with reading(path):
            return build_structure(read_mesh_file(path), units, materials, thickness, fixed)
    if any(given is not None for given in (materials, thickness, fixed)):
        raise InputError(
            f"{path}: a deck gives its own materials, thicknesses and restraints. Leave those "
            "arguments out, or read the mesh from a .msh."
        )
    return read_deck(path, units, flag(preload, "preload"))
