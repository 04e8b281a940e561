"""Where a case's figures lie."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from jaxrel.analyses.figures import Entry
from jaxrel.core.arrays import highest_in_groups
from jaxrel.structures.cells import cell_type
from jaxrel.structures.mesh import Mesh, Outlines
from jaxrel.structures.modal import Location


class Places(Protocol):
    """Locations in parts, as a `ModalModel` has them. The mesh has a point for each."""

    @property
    def kind(self) -> str: ...
    @property
    def parts(self) -> tuple[str, ...]: ...
    @property
    def part_index(self) -> np.ndarray: ...
    @property
    def ids(self) -> np.ndarray: ...
    @property
    def fibres(self) -> np.ndarray | None: ...
    @property
    def mesh(self) -> Mesh | None: ...
    def location(self, row: int) -> Location: ...


@dataclass(frozen=True, eq=False)
class WholeElements:
    """The cells of the mesh `solid` as places, each of which has one value all over."""

    parts: tuple[str, ...]
    part_index: np.ndarray
    ids: np.ndarray
    solid: Mesh | None
    kind: str = "element"
    fibres: None = None

    @cached_property
    def mesh(self) -> Mesh | None:
        if self.solid is None:
            return None
        points, outlines, first = np.asarray(self.solid.points), {}, 0
        for kind, nodes in self.solid.cells.items():
            corners = points[np.asarray(nodes)[:, : cell_type(kind).corners]]
            outlines[kind] = Outlines(first + np.arange(len(nodes)), corners)
            first += len(nodes)
        return Mesh(element_centres(self.solid), {}, outlines)

    def location(self, row: int) -> Location:
        return Location(self.parts[self.part_index[row]], self.kind, int(self.ids[row]), int(row))


def element_centres(mesh: Mesh) -> np.ndarray:
    points = np.asarray(mesh.points)
    return np.concatenate([points[nodes].mean(axis=1) for nodes in mesh.cells.values()] or [points])


def place(location: Location) -> Entry:
    """A location as results.json has it."""
    fibre = {} if location.fibre is None else {"fibre": location.fibre}
    return {"part": location.part, "kind": location.kind, "id": location.id, **fibre}


def highest_by_part(places: Places, values: np.ndarray) -> dict[str, float]:
    """A NaN is never skipped."""
    highest = highest_in_groups(np.asarray(values, float), places.part_index, len(places.parts))
    return dict(zip(places.parts, highest.tolist(), strict=True))
