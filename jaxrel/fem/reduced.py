"""The modes of a family of structures, from one basis that a few direct solves give.

The family has one mesh and one positive size, such as a thickness. An element's matrices are nearly
a sum of a few powers of such a size, from its inverse up. So the matrices are reduced only at the
anchors that were solved, and are interpolated between those in such powers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from jaxrel.core.errors import InputError
from jaxrel.core.progress import Report, quietly
from jaxrel.fem.host import Factored, Host
from jaxrel.fem.locations import locate
from jaxrel.fem.model import Structure
from jaxrel.fem.modes import modal_model
from jaxrel.fem.numbering import take_apart
from jaxrel.fem.repeated_modes import Modes, settle
from jaxrel.fem.sparse_modes import lowest_modes
from jaxrel.structures.modal import ModalModel

# Modes beyond those wanted, since the last ones change places along the family.
_SPARE = 12
_DEPENDENT = 1e-13  # of the largest eigenvalue of the shapes' Gram matrix


class _Anchor(NamedTuple):
    shapes: np.ndarray
    stiffness: sparse.csr_array
    mass: sparse.csr_array
    inertia: np.ndarray


@dataclass(frozen=True)
class Family:
    """Its matrices are in the basis, and have a leading axis of anchors."""

    build: Callable[[float], Structure]
    modes: int
    anchors: np.ndarray
    basis: np.ndarray
    stiffness: np.ndarray
    mass: np.ndarray
    inertia: np.ndarray

    def model(self, size: float, stress_at: str) -> ModalModel:
        """It has exactly `modes` modes, even if that parts a group. It has no derivative."""
        if not self.anchors[0] * (1 - 1e-9) <= size <= self.anchors[-1] * (1 + 1e-9):
            raise InputError(f"{size:g} is outside the sizes that the basis was made for.")
        at_size = partial(np.tensordot, _weights(self.anchors, size), axes=1)
        values, mixes = linalg.eigh(
            at_size(self.stiffness), at_size(self.mass), subset_by_index=(0, self.modes - 1)
        )
        participation = mixes.T @ at_size(self.inertia)
        structure = self.build(size)
        topology, labels, numbers = take_apart(structure)
        modes = settle(
            Modes(values, self.basis @ mixes, participation), np.sum(participation**2) / 3
        )
        locations = locate(topology, labels, stress_at)
        return modal_model(structure, topology, locations, numbers, modes, self.modes)


def reduce_family(
    build: Callable[[float], Structure],
    span: tuple[float, float],
    modes: int,
    anchors: int,
    report: Report = quietly,
) -> Family:
    """The anchors include both ends, and crowd towards the small one, where shapes change most."""
    sizes = np.linspace(span[0] ** -0.5, span[1] ** -0.5, anchors) ** -2
    solved: list[_Anchor] = []
    for size in sizes:
        report(len(solved), anchors)
        topology, labels, numbers = take_apart(build(size))
        found = _Anchor(*Host(topology, labels).run(partial(_anchor, modes=modes), [], numbers))
        if solved:
            # Only what moves with the size differs from the first, which saves memory and work.
            changes = found.stiffness - solved[0].stiffness, found.mass - solved[0].mass
            found = _Anchor(found.shapes, *changes, found.inertia)
        solved.append(found)
    shapes, *matrices, inertia = zip(*solved, strict=True)
    basis = _independent(np.hstack(shapes), solved[0].mass)
    stiffness, mass = (np.stack([_reduced(m, basis) for m in each]) for each in matrices)
    stiffness[1:] += stiffness[0]
    mass[1:] += mass[0]
    return Family(build, modes, sizes, basis, stiffness, mass, basis.T @ np.stack(inertia))


def _anchor(system: Factored, modes: int) -> _Anchor:
    values, shapes, inertia = lowest_modes(system, modes, _SPARE, modes + _SPARE)
    free, stiffness = system.mass.tocoo(), system.whole_stiffness
    places = system.rows[free.row], system.rows[free.col]
    mass = sparse.csr_array((free.data, places), stiffness.shape)
    return _Anchor(shapes / np.sqrt(values), stiffness, mass, inertia)


def _independent(shapes: np.ndarray, mass: sparse.csr_array) -> np.ndarray:
    values, mixes = np.linalg.eigh(_reduced(mass, shapes))
    kept = values > _DEPENDENT * values[-1]
    return shapes @ (mixes[:, kept] / np.sqrt(values[kept]))


def _reduced(matrix: sparse.csr_array, basis: np.ndarray) -> np.ndarray:
    pieces = np.array_split(np.flatnonzero(np.diff(matrix.indptr)), len(basis) // 20_000 + 1)
    return sum((basis[rows].T @ (matrix[rows] @ basis) for rows in pieces), np.zeros(()))


def _weights(anchors: np.ndarray, size: float) -> np.ndarray:
    """Lagrange's, for as many negative powers as positive ones."""
    own = np.eye(len(anchors), dtype=bool)
    factors = np.where(own, 1.0, (size - anchors) / (anchors[:, None] - anchors + own))
    return factors.prod(1) * (anchors / size) ** ((len(anchors) - 1) // 2)
