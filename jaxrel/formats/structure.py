"""`read_structure`: a finite-element model from a deck or a mesh."""

import numpy as np

from jaxrel.core.arrays import flag
from jaxrel.core.boundary import host_check
from jaxrel.core.errors import InputError, located
from jaxrel.core.types import FilePath
from jaxrel.core.units import unit_system
from jaxrel.fem.model import Elements, PointMasses, Structure
from jaxrel.formats.decks.structure import read_deck
from jaxrel.formats.files import as_path, reading
from jaxrel.formats.mesh_file import Fixed, Materials, Thickness, build_structure, read_mesh_file
from jaxrel.structures.model_check import ModelCheck, Stiffness
from jaxrel.structures.plausible import units_outcome


def read_structure(
    path: FilePath,
    units: str | None = None,
    *,
    materials: Materials | None = None,
    thickness: Thickness | None = None,
    fixed: Fixed | None = None,
    preload: bool = True,
    check: bool = True,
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
        check: False takes materials that are impossible in these units.
    """
    path = as_path(path)
    with located(path):
        unit_system(units)
    assert units is not None
    if path.suffix.lower() != ".inp":
        with reading(path):
            structure = build_structure(read_mesh_file(path), units, materials, thickness, fixed)
    elif any(given is not None for given in (materials, thickness, fixed)):
        raise InputError(
            f"{path}: a deck gives its own materials, thicknesses and restraints. Leave those "
            "arguments out, or read the mesh from a .msh."
        )
    else:
        structure = read_deck(path, units, flag(preload, "preload"))
    if flag(check, "check"):
        with located(path):
            _refuse_unlikely_materials(structure)
    return structure


@host_check
def _refuse_unlikely_materials(structure: Structure) -> None:
    check_materials(structure).refuse_if_failed()


def check_materials(structure: Structure) -> ModelCheck:
    """The test of units, which is all that the built-in solver needs. A stiff link or a massless
    part is no real material, so the most likely one is judged."""
    materials = {b.part: b.material for b in structure.blocks if isinstance(b, Elements)}
    pairs = [(float(m.youngs_modulus), float(m.density)) for m in materials.values()]
    moduli, densities = np.reshape(pairs, (-1, 2)).T
    densities = np.where(densities > 0, densities, np.nan)
    speeds = np.sqrt(moduli / densities)
    modulus, speed, density = (
        np.fmin.reduce(a, initial=np.nan) for a in (moduli, speeds, densities)
    )
    if any(isinstance(block, PointMasses) for block in structure.blocks):
        speed = np.nan
    stiffnesses = map(Stiffness, materials, moduli.tolist(), np.nan_to_num(speeds).tolist())
    return ModelCheck(
        (units_outcome(modulus, speed, density, structure.units),), tuple(stiffnesses)
    )
