"""The part of a Nastran model's bulk data that says where its stresses and its masses are."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxrel.formats.solutions.solution import Elements, Properties, find, rows_of
from jaxrel.structures.cells import cell_type

# Each card whose stresses are read, and its cell when it has every node.
CELLS = {
    **{"CHEXA": "hexahedron20", "CPENTA": "wedge15", "CPYRAM": "pyramid13", "CTETRA": "tetra10"},
    **dict.fromkeys(("CQUAD4", "CQUAD8", "CQUADR"), "quad"),
    **dict.fromkeys(("CTRIA3", "CTRIA6", "CTRIAR"), "triangle"),
    **dict.fromkeys(("CBAR", "CBEAM", "CROD", "CONROD", "CTUBE"), "line"),
}
SOLIDS = ("CHEXA", "CPENTA", "CPYRAM", "CTETRA")
FLAT_SHELLS = ("CQUAD4", "CQUADR", "CTRIA3", "CTRIAR")  # those without midside grids
MASSES = ("CONM1", "CONM2", "CMASS1", "CMASS2", "CMASS3", "CMASS4")
# Nastran numbers the material of a laminate's equivalent plate from here.
LAMINATE = 10**8


class Card(NamedTuple):
    """A CONROD has no property, and its material stands in that place."""

    ids: np.ndarray
    properties: np.ndarray
    grids: np.ndarray


class Grids(NamedTuple):
    ids: np.ndarray
    placed_in: np.ndarray  # the coordinate system of the position
    positions: np.ndarray
    moving_in: np.ndarray  # and that of the displacement

    def take(self, rows: np.ndarray) -> "Grids":
        return Grids(*(column[rows] for column in self))


class Section(NamedTuple):
    """Of a shell or a bar. The last two are a beam's, which alone has inertia about its axis."""

    size: float  # the thickness or the area
    extra_mass: float  # NSM
    polar_moment: float = 0.0
    extra_inertia: float = 0.0  # NSI


class PointMasses(NamedTuple):
    """CONM2 cards."""

    grids: np.ndarray
    systems: np.ndarray
    masses: np.ndarray
    offsets: np.ndarray
    inertias: np.ndarray  # I11, I21, I22, I31, I32 and I33


class System(NamedTuple):
    """A coordinate system, "R", "C" or "S": its origin, a point on z and a point in the x-z plane.
    Those are in the system `within`, or are the numbers of three grids if that is None."""

    form: str
    within: int | None
    points: np.ndarray


@dataclass
class Bulk:
    """Whatever of it a result holds.

    Attributes:
        sections: by property, and a CONROD's by minus its own number.
        springs: rows of two grids and their components, which are 0 for a CBUSH.
        matrices: what adds stiffness or mass that no element shows: DMIG and superelements.
    """

    grids: Grids | None = None
    systems: dict[int, System] = field(default_factory=dict)
    cards: dict[str, Card] = field(default_factory=dict)
    other_counts: dict[str, int] = field(default_factory=dict)
    materials: dict[int, int] = field(default_factory=dict)  # by property
    properties: dict[int, Properties] = field(default_factory=dict)  # by material
    sections: dict[int, Section] = field(default_factory=dict)
    point_masses: PointMasses | None = None
    springs: list[np.ndarray] = field(default_factory=list)
    mass_scale: float = 1.0  # PARAM,WTMASS
    has_parameters: bool = False
    has_case_control: bool = False
    matrices: list[str] = field(default_factory=list)
    unread_mass: list[str] = field(default_factory=list)
    unread_stiffness: list[str] = field(default_factory=list)

    def add_isotropic(self, ids: np.ndarray, values: np.ndarray) -> None:
        """MAT1 cards: E, nu and the density. A card that gives G alone has no E."""
        for number, (modulus, ratio, density) in zip(ids.tolist(), values.tolist(), strict=True):
            whole = Properties(modulus, ratio, density)
            self.properties[number] = whole if modulus > 0 else Properties(density=density)

    def add_anisotropic(self, ids: np.ndarray, densities: np.ndarray) -> None:
        for number, density in zip(ids.tolist(), densities.tolist(), strict=True):
            self.properties[number] = Properties(density=density)

    def add_sections(self, ids: np.ndarray, *columns: np.ndarray) -> None:
        rows = np.column_stack(columns).tolist()
        self.sections |= {n: Section(*row) for n, row in zip(ids.tolist(), rows, strict=True)}

    def add_tubes(self, ids: np.ndarray, values: np.ndarray) -> None:
        """PTUBE cards: the outer diameter, the wall, which is 0 in a solid rod, and NSM."""
        diameter, wall, extra = values.T
        wall = np.where(wall > 0, wall, diameter / 2)
        self.add_sections(ids, np.pi * wall * (diameter - wall), extra)

    def add_beams(self, ids: np.ndarray, stations: np.ndarray, inertias: np.ndarray) -> None:
        """PBEAM cards, as means along them. `stations` is (card, 11, 5): X/XB, A, I1, I2 and NSM,
        with A 0 where one is unused. `inertias` is NSI at both ends."""
        for number, table, ends in zip(ids.tolist(), stations, inertias, strict=True):
            if len(used := table[table[:, 1] > 0].astype(float)):
                used = used[np.argsort(used[:, 0], kind="stable")]
                along = np.append(used[:, 0], 1)
                _, area, first, second, extra = np.trapezoid([*used, used[-1]], along, axis=0)
                self.sections[number] = Section(area, extra, first + second, float(ends.mean()))

    def density(self, material: int) -> float:
        return self.properties.get(material, Properties()).density

    def section_masses(self, name: str) -> np.ndarray:
        """(element, 2): the mass and the inertia about a beam's axis, for a unit of area or of
        length, before WTMASS. They are NaN where a card is missing."""
        card = self.cards[name]
        properties, materials = self.materials_of(name, card.ids)
        keys = -card.ids if name == "CONROD" else properties
        used, first, index = np.unique(keys, return_index=True, return_inverse=True)
        sections = np.array([self.sections.get(k, Section(np.nan, 0)) for k in used.tolist()])
        density = np.array([self.density(material) for material in materials[first].tolist()])
        return (density[:, None] * sections[:, [0, 2]] + sections[:, [1, 3]])[index]

    def materials_of(self, name: str, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each element's property and its material, which is 0 where it is not known."""
        card = self.cards[name]
        properties = card.properties[rows_of(ids, card.ids, name)]
        if name == "CONROD":
            return properties, properties
        used, index = np.unique(properties, return_inverse=True)
        return properties, np.array([self.materials.get(p, 0) for p in used.tolist()], int)[index]

    def elements(self, name: str, ids: np.ndarray, placed: bool) -> Elements:
        """A part is a material, or a property if that is all that is known, or else a card."""
        shape, corners = cell_type(CELLS[name]).shape, cell_type(CELLS[name]).corners
        if name not in self.cards:
            return Elements(shape, ids, np.full(len(ids), name), None)
        properties, materials = self.materials_of(name, ids)
        keys, index = np.unique(
            np.where(materials > 0, materials, -properties), return_inverse=True
        )
        names = [f"MATERIAL {key}" if key > 0 else f"PROPERTY {-key}" for key in keys.tolist()]
        density = self.mass_scale * np.array([self.density(key) for key in keys.tolist()])
        elements = Elements(shape, ids, np.array(names, str)[index], None, density[index])
        if not placed or self.grids is None:
            return elements
        grids = self.cards[name].grids[find(ids, self.cards[name].ids)]
        cell = CELLS[name] if name in SOLIDS and grids[:, corners:].any() else shape
        grids = grids[:, cell_type(cell).uprights_first]
        given = grids != 0
        given[:, :corners] = True
        nodes = np.full(grids.shape, -1)
        nodes[given] = rows_of(grids[given], self.grids.ids, "grid")
        return elements._replace(cell=cell, nodes=nodes)
