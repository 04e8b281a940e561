"""The solver's elements: a file for each formulation, and a row here for each kind."""

from typing import NamedTuple

from jaxrel.fem.elements.base import Continuum
from jaxrel.fem.elements.shell4 import Shell4
from jaxrel.fem.elements.solid import Solid
from jaxrel.structures.cells import HEXAHEDRON, HEXAHEDRON20, TETRA10


class Kind(NamedTuple):
    """An element, under its names in `Elements` and in a CalculiX or Abaqus deck."""

    name: str
    integration: str
    in_decks: tuple[str, ...]
    element: Continuum


# The first row of each name, and of each type of cell in a mesh file, is the default.
KINDS = (
    Kind("hex8", "enhanced", ("C3D8I",), Solid(HEXAHEDRON, points=8, mass_order=2, enhanced=True)),
    Kind("hex8", "full", ("C3D8",), Solid(HEXAHEDRON, points=8, mass_order=2)),
    Kind("hex20", "full", ("C3D20",), Solid(HEXAHEDRON20, points=27, mass_order=3)),
    Kind("hex20", "reduced", ("C3D20R",), Solid(HEXAHEDRON20, points=8, mass_order=2)),
    Kind("tet10", "full", ("C3D10",), Solid(TETRA10, points=4, mass_order=3)),
    Kind("shell4", "enhanced", ("S4", "S4R"), Shell4()),
)


def integrations(name: str) -> dict[str, Continuum]:
    """The elements of one name."""
    return {kind.integration: kind.element for kind in KINDS if kind.name == name}
