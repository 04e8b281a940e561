"""Strain at the nodes as a solver finds it: at each element's integration points, extrapolated."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import csr_array

from jaxrel.structures.cells import CELL_TYPES, INTEGRATION_POINTS, CellType
from jaxrel.structures.interpolation import NORMAL, cofactors, strain_matrix

_VALUES_AT_ONCE = 2**19


class Scheme(NamedTuple):
    """How one type of element samples its strain, and spreads it to its nodes."""

    cell: CellType
    points: Float[np.ndarray, "point 3"]
    spread: Float[np.ndarray, "node point"]
    incompatible: bool = False  # it has Wilson's bending modes, which are condensed out
    uniform: bool = False  # it has only its mean strain


def _scheme(kind: str, count: int, fitted: str | None = None) -> Scheme:
    """By the polynomial through the points, or by least squares with the cell `fitted`."""
    cell, through = CELL_TYPES[kind], INTEGRATION_POINTS[count].through
    fit = through if fitted is None else CELL_TYPES[fitted]
    spread = fit.values(cell.nodes) @ np.linalg.pinv(fit.values(through.nodes))
    return Scheme(cell, through.nodes, spread)


_BRICK, _WEDGE = _scheme("hexahedron", 8), _scheme("wedge", 2)
# CalculiX 2.20 takes a wedge's nodes by turns, not by ends, and stops short of the ends.
_BY_TURNS = 0.5 + np.outer([1, -1] * 3, [1, -1]) * (5 / 12) ** 0.5

SCHEMES = {
    "hexahedron": {
        "full": _BRICK,
        "reduced": _BRICK._replace(uniform=True),
        "incompatible": _BRICK._replace(incompatible=True),
    },
    "hexahedron20": {
        "reduced": _scheme("hexahedron20", 8),
        "full": _scheme("hexahedron20", 27, "hexahedron20"),
    },
    "tetra": {"full": _scheme("tetra", 1)},
    "tetra10": {"full": _scheme("tetra10", 4)},
    "wedge": {"full": _WEDGE._replace(spread=_BY_TURNS), "by ends": _WEDGE},
    "wedge15": {"full": _scheme("wedge15", 9, "wedge")},
}


class Medium(NamedTuple):
    """An isotropic material. `inertia` is its density times each mode's eigenvalue."""

    bulk: float
    shear: float
    inertia: Float[np.ndarray, " mode"]

    @property
    def moduli(self) -> Float[np.ndarray, "6 6"]:
        """For engineering shear strains."""
        lame = self.bulk - 2 * self.shear / 3
        return lame * np.outer(NORMAL, NORMAL) + self.shear * np.diag(1 + NORMAL)


def add_strains(
    total: Float[np.ndarray, "slot 6 mode"],
    scheme: Scheme,
    cells: Int[np.ndarray, "cell node"],
    points: Float[np.ndarray, "location 3"],
    shapes: Float[np.ndarray, "location mode 3"],
    slots: Int[np.ndarray, " location"],
    medium: Medium,
) -> None:
    """Add the cells' strains to `total`, at each location whose slot is not -1. Only incompatible
    modes depend on `medium`."""
    count, modes = len(scheme.points), shapes.shape[1]
    step = 1 + _VALUES_AT_ONCE // (6 * count * (3 * cells.shape[1] + modes))
    for start in range(0, len(cells), step):
        block = cells[start : start + step]
        moved = shapes[block].swapaxes(2, 3).reshape(len(block), -1, modes)
        strain = _at_points(scheme, points[block], moved, medium).reshape(-1, 6 * modes)
        cell, node = np.nonzero(slots[block] >= 0)
        found, rows = np.unique(slots[block[cell, node]], return_inverse=True)
        places = np.repeat(rows, count), (count * cell[:, None] + np.arange(count)).ravel()
        spread = csr_array((scheme.spread[node].ravel(), places), (len(found), len(strain)))
        total[found] += (spread @ strain).reshape(-1, 6, modes)


def _at_points(
    scheme: Scheme, x: np.ndarray, moved: Float[np.ndarray, "cell dof mode"], medium: Medium
) -> Float[np.ndarray, "cell point*6 mode"]:
    slopes = scheme.cell.slopes(scheme.points)
    inverses, volumes = cofactors(slopes, x)
    volumes = volumes[..., None, None]
    gradients = inverses @ slopes / volumes
    if scheme.uniform:
        gradients[:] = (gradients * volumes).sum(1, keepdims=True) / volumes.sum(1, keepdims=True)
    matrix = strain_matrix(gradients)
    if scheme.incompatible:
        bubbles, amplitudes = _incompatible_modes(scheme, x, matrix, volumes, moved, medium)
        matrix, moved = np.concatenate([matrix, bubbles], axis=3), np.hstack([moved, amplitudes])
    return matrix.reshape(len(x), -1, moved.shape[1]) @ moved


def _incompatible_modes(
    scheme: Scheme,
    x: np.ndarray,
    matrix: Float[np.ndarray, "cell point 6 24"],
    volumes: Float[np.ndarray, "cell point 1 1"],
    moved: Float[np.ndarray, "cell 24 mode"],
    medium: Medium,
) -> tuple[Float[np.ndarray, "cell point 6 9"], Float[np.ndarray, "cell 9 mode"]]:
    """Wilson's modes 1 - xi^2 as CalculiX has them: mapped from the centre, and with mass."""
    central, volume = cofactors(scheme.cell.slopes(scheme.cell.centre), x)
    bubbles = strain_matrix(-2 * central * scheme.points[:, None] / volume[..., None, None])
    work = (medium.moduli @ bubbles * volumes).reshape(len(x), -1, 9).mT
    own, coupled = (work @ each.reshape(len(x), 48, -1) for each in (bubbles, matrix))
    # At the eight points every such mode is 2/3, so the three along an axis have one mass.
    sums = np.tile(np.eye(3), (3, 1)) * 2 / 3
    flexible = np.linalg.solve(own, np.dstack([coupled, np.broadcast_to(sums, (len(x), 9, 3))]))
    static, flexibility = -flexible[..., :24] @ moved, flexible[..., 24:]
    if not medium.inertia.any():
        return bubbles, static
    whole, shares = volumes.sum(axis=1), volumes[..., 0].mT @ scheme.cell.values(scheme.points)
    motion = (shares @ moved.reshape(len(x), 8, -1)).reshape(
        len(x), 3, -1
    ) + whole * sums.T @ static
    compliances, axes = np.linalg.eigh(np.nan_to_num(whole * sums.T @ flexibility))
    amplified = medium.inertia / (1 - medium.inertia * compliances[..., None])
    return bubbles, static + flexibility @ axes @ (amplified * (axes.mT @ motion))
