"""The modes' stresses and strains, integrated over each part's solids."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrel.structures.cells import Cells, volume_table
from jaxrel.structures.interpolation import cofactors

_NUMBERS_AT_ONCE = 2**17
_ROWS, _COLUMNS = [0, 1, 2, 0, 1, 2], [0, 1, 2, 1, 2, 0]
_TWICE_THE_SHEAR = np.array([1.0, 1, 1, 2, 2, 2])

ByPart = Float[np.ndarray, "part mode"]


class StrainIntegrals(NamedTuple):
    """Of the stress `s` and the strain `e`. Those with strains are NaN without displacements."""

    volume: Float[np.ndarray, " part"]
    stress_square: ByPart  # s : s
    stress_trace_square: ByPart
    work: ByPart  # s : e
    strain_square: ByPart
    strain_trace_square: ByPart

    def of_stress(self, poissons_ratio: Float[np.ndarray, " part"]) -> ByPart:
        """Twice the stresses' energy, times Young's modulus."""
        ratio = poissons_ratio[:, None]
        return (1 + ratio) * self.stress_square - ratio * self.stress_trace_square

    def of_strain(self, poissons_ratio: Float[np.ndarray, " part"]) -> ByPart:
        """Twice the strains' energy, over Young's modulus."""
        ratio = poissons_ratio[:, None]
        bulk = ratio / (1 - 2 * ratio) * self.strain_trace_square
        return (self.strain_square + bulk) / (1 + ratio)


def strain_integrals(
    points: Float[np.ndarray, "point 3"],
    cells: Cells,
    part_index: Int[np.ndarray, " point"],
    stress: Float[np.ndarray, "point mode 6"],
    shapes: Float[np.ndarray, "point mode 3"] | None,
) -> StrainIntegrals:
    """By two Gauss points along each axis, where a quadratic element's stress is at its best."""
    parts, modes = part_index.max() + 1, stress.shape[1]
    volume, sums = np.zeros(parts), np.zeros((parts, 5, modes))
    # With the components first, each is a plain array of modes.
    stress = np.ascontiguousarray(stress.transpose(0, 2, 1)).reshape(len(points), -1)
    if shapes is not None:
        shapes = np.ascontiguousarray(shapes.transpose(0, 2, 1)).reshape(len(points), -1)
    size = max(_NUMBERS_AT_ONCE // (48 * modes), 1)
    for kind, rows in cells.items():
        table = volume_table(kind, 2)
        for start in range(0, len(rows), size):
            nodes = rows[start : start + size]
            own = part_index[nodes[:, 0]]
            inverse, determinant = cofactors(table.slopes, points[nodes])
            volumes = np.abs(determinant) * table.weights
            s = (table.values @ stress[nodes]).reshape(*volumes.shape, 6, modes)
            found = np.full((len(nodes), 5, modes), np.nan)
            found[:, 0], found[:, 1] = _products(volumes, s, s), _trace_squares(volumes, s)
            if shapes is not None:
                inverse /= np.where(determinant, determinant, np.inf)[..., None, None]
                slopes = (inverse @ table.slopes).reshape(len(nodes), -1, len(rows.T))
                gradient = (slopes @ shapes[nodes]).reshape(*volumes.shape, 3, 3, modes)
                e = (gradient[:, :, _ROWS, _COLUMNS] + gradient[:, :, _COLUMNS, _ROWS]) / 2
                found[:, 2], found[:, 3] = _products(volumes, s, e), _products(volumes, e, e)
                found[:, 4] = _trace_squares(volumes, e)
            np.add.at(volume, own, volumes.sum(axis=1))
            np.add.at(sums, own, found)
    return StrainIntegrals(volume, *sums.swapaxes(0, 1))


def _products(volumes: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    weights = (volumes[..., None] * _TWICE_THE_SHEAR).reshape(len(volumes), 1, -1)
    return (weights @ (first * second).reshape(len(volumes), weights.shape[2], -1))[:, 0]


def _trace_squares(volumes: np.ndarray, tensors: np.ndarray) -> np.ndarray:
    return (volumes[:, None] @ tensors[:, :, :3].sum(axis=2) ** 2)[:, 0]
