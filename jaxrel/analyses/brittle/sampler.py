"""From the modes' stresses at the nodes to each Gauss point's two worst stresses."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxrel.analyses.brittle.peak_search import POINTS, PeakSearch
from jaxrel.analyses.brittle.peaks import Transient
from jaxrel.analyses.brittle.turning import Turning, sample_turning
from jaxrel.structures.cells import volume_table
from jaxrel.structures.failure import Level
from jaxrel.structures.mesh import Mesh
from jaxrel.structures.mesh_stress import (
    element_indices,
    face_geometry,
    faces_of,
    faces_table,
    point_volumes,
)
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.static_stress import Surface

# Under a preload the risk moves from place to place with the shock's level.
_OTHER_LEVELS = np.array([1, 1 / 8, 1 / 2, 2, 16])


class _Patch(NamedTuple):
    """The cells of one kind, or their faces. `sample` interpolates (node, column, 6) at some."""

    nodes: np.ndarray
    measure: np.ndarray
    sample: Callable[[np.ndarray, np.ndarray], np.ndarray]


class Sampler:
    """Interpolates the modes' stresses a few elements at a time, which bounds the memory."""

    def __init__(
        self,
        model: ModalModel,
        mesh: Mesh,
        nodal: np.ndarray,
        heat: np.ndarray,
        search: PeakSearch,
        level: Level | None,
        shape: float,
    ) -> None:
        self.model, self.mesh, self.nodal, self.heat, self.search = model, mesh, nodal, heat, search
        self.level, self.shape, self.part_index = level, shape, np.asarray(model.part_index)
        self.preload = None if model.preload is None else np.asarray(model.preload, float)[:, None]
        self.element_parts = np.concatenate([self.part_index[n[:, 0]] for n in mesh.cells.values()])
        fibres = 0 if model.fibres is None else np.asarray(model.fibres)
        self.names = np.array(model.parts)[self.element_parts]
        self.faces = faces_of(mesh.cells, 3 * np.asarray(model.ids) + fibres, self.names)
        # The worst instants are those at about the level that breaks the most parts.
        median, log_std = level or (1.0, 0.0)
        self.likeliest = median * np.exp(log_std * min(shape * log_std, 3))
        self.turning: dict[str, Turning] = {}

    def arrays(self, order: int) -> dict[str, Any]:
        """The arguments of a `PeakStress`. The first call's sample serves the later ones."""
        cells = self.mesh.cells
        faces, places = zip(*(self._of_faces(kind, order) for kind in cells), strict=True)
        inside, volume, within = self._peaks("volume", [self._of_cells(k, order) for k in cells])
        outside, area, on_faces = self._peaks("surface", list(faces))
        owners, face_owners, beyond = element_indices(cells, self.faces, order)
        twice = (np.repeat(a, 2, axis=0) for a in (face_owners, np.concatenate(places), beyond))
        return {
            "level": self.level,
            "transients": {"volume": within, "surface": on_faces},
            "stress": inside,
            "volume": volume,
            "units": self.model.units,
            "part": self.names,
            "element_index": np.repeat(owners, 2),
            "surface": Surface(outside, area, *twice),  # type: ignore[arg-type]
        }

    def _of_cells(self, kind: str, order: int) -> _Patch:
        nodes, table = self.mesh.cells[kind], volume_table(kind, order)
        volume = point_volumes(table, self.mesh.points[nodes])
        return _Patch(nodes, volume, lambda field, rows: _inside(table.values, field[nodes[rows]]))

    def _of_faces(self, kind: str, order: int) -> tuple[_Patch, np.ndarray]:
        """And the positions of their points."""
        cell, face, _ = self.faces[kind]
        nodes, table = self.mesh.cells[kind][cell], faces_table(kind, order, face)
        area, projection = face_geometry(table, x := self.mesh.points[nodes])

        def sample(field: np.ndarray, rows: np.ndarray) -> np.ndarray:
            return _inside(table.values[rows], field[nodes[rows]]) @ projection[rows].swapaxes(2, 3)

        return _Patch(nodes, area, sample), (table.values @ x).reshape(-1, 3)

    def _peaks(self, where: str, patches: list[_Patch]) -> tuple[np.ndarray, np.ndarray, Transient]:
        """Each point twice: its stress, its measure and its share in the transient."""
        found = [self._searched(patch, 6 if where == "volume" else 3) for patch in patches]
        states, steady, parts = map(np.concatenate, zip(*found, strict=True))
        measure = np.concatenate([patch.measure.ravel() for patch in patches])
        starts = np.cumsum([0, *(patch.measure.size for patch in patches)])
        preload = None if self.preload is None else steady

        def modal_at(row: int) -> np.ndarray:
            index = np.searchsorted(starts, row, "right") - 1
            cell, point = divmod(row - starts[index], patches[index].measure.shape[1])
            return patches[index].sample(self.nodal, np.array([cell]))[0, point]

        if where not in self.turning:
            levels = [1.0] if preload is None else (self.likeliest * _OTHER_LEVELS).tolist()
            points = states, preload, measure, parts, len(self.model.parts)
            self.turning[where] = sample_turning(
                self.search.history, modal_at, *points, self.shape, levels
            )
        twice: Any = None if preload is None else np.repeat(preload, 2, axis=0)
        stress = (states + steady[:, None]).reshape(-1, states.shape[-1])
        transient = Transient(twice, np.repeat(parts, 2), self.turning[where])
        return stress, np.repeat(measure, 2), transient

    def _searched(self, patch: _Patch, components: int) -> tuple[np.ndarray, ...]:
        """By point: the shock's two worst stresses, the preload and the part."""
        count, each = patch.measure.shape
        states, steady = np.empty((count, each, 2, components)), np.zeros((count, each, components))
        parts = self.part_index[patch.nodes[:, 0]]
        order, size = np.argsort(-self.heat[patch.nodes].max(axis=1)), max(4 * POINTS // each, 1)
        for rows in (order[start : start + size] for start in range(0, count, size)):
            modal, offset = patch.sample(self.nodal, rows), None
            if self.preload is not None:
                steady[rows] = patch.sample(self.preload, rows)[:, :, 0]
                offset = steady[rows].reshape(-1, components) / self.likeliest
            flat = modal.reshape(-1, *modal.shape[2:])
            found = self.search.states(flat, offset, np.repeat(parts[rows], each))
            states[rows] = found.reshape(len(rows), each, 2, components)
        flat = states.reshape(-1, 2, components)
        return flat, steady.reshape(-1, components), np.repeat(parts, each)


def _inside(values: np.ndarray, at_nodes: np.ndarray) -> np.ndarray:
    """(cell, point, column, 6) from the shape functions and (cell, node, column, 6)."""
    flat = values @ at_nodes.reshape(*at_nodes.shape[:2], -1)
    return flat.reshape(*flat.shape[:2], -1, 6)
