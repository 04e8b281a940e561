"""What a mesh and its mode shapes tell of the mass, with or without the densities.

All figures are for modes of unit modal mass, which are orthonormal in the whole mass. So the
identity less the mesh's own `phi' M phi` is the mass that the mesh lacks, as the modes feel it.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.optimize import nnls
from scipy.sparse import coo_array

from jaxrel.formats.solutions.locations import at_nodes
from jaxrel.formats.solutions.mass import gauss_volumes
from jaxrel.formats.solutions.solution import Nodes, Solution, part_names
from jaxrel.structures.cells import cell_type, volume_table

Factors = Float[np.ndarray, "mode 3"]

# A share of a modal mass that a solver's quadrature, or its lumping, may account for.
_NOISE = 0.005
_STILL = 0.02  # the most of a modal mass that may be lacking where the mesh is to judge
_MOST_FITTED_PARTS = 100
_CELLS_AT_ONCE = 1024


class Moments(NamedTuple):
    """`phi' M r` and `r' M r`. Some solvers leave the restrained freedoms out of `r`: `free`."""

    factors: Float[np.ndarray, "*part mode 3"]
    free_factors: Float[np.ndarray, "*part mode 3"]
    mass: Float[np.ndarray, " *part"]
    free_mass: Float[np.ndarray, "*part 3"]

    def weighted(self, densities: np.ndarray) -> "Moments":
        return Moments(*(np.tensordot(densities, each, 1) for each in self))

    def nearest(self, factors: Factors) -> Factors:
        """To `factors`, of those that count the mass at the restraints in whole or in part."""
        return np.clip(factors, *np.sort([self.factors, self.free_factors], axis=0))


@dataclass(frozen=True)
class Balance:
    """A mesh's moments, and the mass that it lacks, over the modes in `rows`."""

    moments: Moments
    rows: Int[np.ndarray, " row"]
    lacking: Float[np.ndarray, "row row"]
    fitted: bool

    def is_whole(self, stated: Factors) -> bool:
        """Each mode counts by what it moves, as a coarse mesh misses the higher modes' masses."""
        moved = np.maximum(stated**2, self.moments.factors**2).sum(axis=1)[self.rows]
        error = moved @ np.linalg.norm(self.lacking, axis=1)
        return bool(error <= (0.03 if self.fitted else 0.05) * moved.sum())

    def mended(self, factors: Factors) -> Factors | None:
        """As the mesh has them, in each mixture of modes in which the lacking mass is still.

        It is None if those mixtures move too little of the mass to tell anything.
        """
        sizes, mixtures = self._spectrum
        still = mixtures[:, sizes < _STILL]
        seen = np.linalg.norm(still.T @ self.moments.factors[self.rows])
        if still.shape[1] < 2 or not seen > 0.1 * np.sqrt(self.moments.mass):
            return None
        mended = factors.copy()
        mended[self.rows] -= still @ still.T @ self._rest(factors)
        return mended

    def disagreement(self, factors: Factors) -> float:
        """As a share of the mesh's own factors in those mixtures, or NaN."""
        if (mended := self.mended(factors)) is None:
            return np.nan
        sizes, mixtures = self._spectrum
        seen = mixtures[:, sizes < _STILL].T @ self.moments.factors[self.rows]
        return float(np.linalg.norm(factors - mended) / np.linalg.norm(seen))

    def least_other_mass(self, factors: Factors) -> Float[np.ndarray, "3"]:
        """By axis, what it would take to give `factors` and leave the modes orthonormal."""
        return self._mass_for(self._rest(factors))

    def _rest(self, factors: Factors) -> Float[np.ndarray, "row 3"]:
        """What the mesh does not give, by the likeliest way to count the mass at the restraints."""
        own = (self.moments.factors, self.moments.free_factors, self.moments.nearest(factors))
        rests = [(factors - each)[self.rows] for each in own]
        return min(rests, key=lambda rest: self._mass_for(rest).sum())

    def _mass_for(self, rest: Float[np.ndarray, "row 3"]) -> Float[np.ndarray, "3"]:
        sizes, mixtures = self._spectrum
        return (1 / np.maximum(sizes, _NOISE)) @ (mixtures.T @ rest) ** 2

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        sizes, mixtures = np.linalg.eigh(self.lacking)
        return np.abs(sizes), mixtures


class MeshMass:
    """The solids and the lumps as one body, or if `fitted`, each part's solids at unit density."""

    def __init__(self, solution: Solution, modal_mass: np.ndarray, fitted: bool) -> None:
        assert solution.nodes is not None
        self.nodes: Nodes = solution.nodes
        self.solids, self.fitted, self.scale = solution.solids, fitted, modal_mass**-0.5
        self.lumps = None if fitted else solution.lumps
        self.parts = part_names(solution.solids) if fitted else [""]

    @classmethod
    def each(cls, solution: Solution, modal_mass: np.ndarray) -> list["MeshMass"]:
        """Those that the solution allows, with the file's own densities first."""
        solids, nodes = solution.solids, solution.nodes
        if nodes is None or not solids or any(group.nodes is None for group in solids):
            return []
        if any(not cell_type(group.cell).is_solid for group in solids):
            return []
        known = all(g.density is not None and np.isfinite(g.density).all() for g in solids)
        can_fit = (
            nodes.shapes is not None and len(part_names(solution.solids)) <= _MOST_FITTED_PARTS
        )
        return [cls(solution, modal_mass, fitted) for fitted in [False] * known + [True] * can_fit]

    @cached_property
    def mass(self) -> float:
        lumped = 0.0 if self.lumps is None else self.lumps.masses.sum()
        return float(sum(masses.sum() for *_, masses in self._blocks) + lumped)

    def nearest(self, factors: Factors) -> Moments:
        """With the densities, if they are free, that come closest to `factors`."""
        if not self.fitted:
            return self._moments.weighted(np.ones(1))
        by_part = self._moments.free_factors.reshape(len(self.parts), -1).T
        return self._moments.weighted(_not_negative(by_part, factors.ravel()))

    def balance(self, rows: np.ndarray) -> Balance:
        products = self._products(rows)
        densities = _densities(products) if self.fitted else np.ones(1)
        lacking = np.eye(len(rows)) - np.tensordot(densities, products, 1)
        return Balance(self._moments.weighted(densities), rows, lacking, self.fitted)

    @cached_property
    def _blocks(self) -> list[tuple[int, str, np.ndarray, Float[np.ndarray, "cell point"]]]:
        """Cells of one part and one kind: their nodes, and the mass at each Gauss point."""
        found = []
        for group, (part, name) in product(self.solids, enumerate(self.parts)):
            own = group.take(group.parts == name) if self.fitted else group
            for some, nodes, volumes in gauss_volumes(own, self.nodes.points, 2, _CELLS_AT_ONCE):
                density = 1.0 if self.fitted or some.density is None else some.density[:, None]
                found.append((part, some.cell, nodes, volumes * density))
        return found

    @cached_property
    def _moments(self) -> Moments:
        shapes, parts = self.nodes.shapes, len(self.parts)
        assert shapes is not None
        motion = np.einsum("nma,nma->na", shapes, shapes)
        # The first column moves every node, and each other the nodes that are free along an axis.
        moving = np.column_stack([np.ones(len(motion)), motion > 1e-10 * motion.max()])
        owners, rows, loads = [], [], []
        for part, kind, nodes, masses in self._blocks:
            values = volume_table(kind, 2).values
            own = values.T @ (masses[..., None] * (values @ at_nodes(kind, nodes, moving)))
            loads.append(_on_corners(kind, nodes, own).reshape(-1, 4))
            rows.append(np.maximum(nodes, 0).ravel())
            owners.append(np.full(nodes.size, part))
        if self.lumps is not None:
            loads.append(self.lumps.masses[:, None] * moving[self.lumps.nodes])
            rows.append(self.lumps.nodes)
            owners.append(np.zeros(len(self.lumps.nodes), int))
        places, load = (np.concatenate(owners), np.concatenate(rows)), np.concatenate(loads)
        whole, *free = (coo_array((w, places), (parts, len(motion))).tocsr() for w in load.T)
        flat = shapes.reshape(len(shapes), -1)
        factors = [(w @ flat).reshape(parts, -1, 3) * self.scale[:, None] for w in (whole, *free)]
        return Moments(
            factors[0],
            np.stack([factors[1 + axis][..., axis] for axis in range(3)], axis=-1),
            whole.sum(axis=1),
            np.column_stack([free[axis] @ moving[:, 1 + axis] for axis in range(3)]),
        )

    def _products(self, rows: np.ndarray) -> Float[np.ndarray, "part row row"]:
        assert self.nodes.shapes is not None
        shapes = np.ascontiguousarray(self.nodes.shapes[:, rows].transpose(0, 2, 1))
        products = np.zeros((len(self.parts), len(rows), len(rows)))

        def add(part: int, masses: np.ndarray, motion: np.ndarray) -> None:
            motion = motion.reshape(-1, len(rows))
            products[part] += motion.T @ (np.repeat(masses.ravel(), 3)[:, None] * motion)

        flat = shapes.reshape(len(shapes), -1)
        for part, kind, nodes, masses in self._blocks:
            add(part, masses, volume_table(kind, 2).values @ at_nodes(kind, nodes, flat))
        if self.lumps is not None:
            add(0, self.lumps.masses, shapes[self.lumps.nodes])
        return products * np.outer(self.scale[rows], self.scale[rows])


def _on_corners(kind: str, nodes: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """The loads on the cells' nodes, with that of a dropped midside shared by its edge's ends."""
    if not (dropped := nodes[..., None] < 0).any():
        return loads
    corners = cell_type(kind).corners
    kept = np.where(dropped, 0, loads)
    kept[:, :corners] += cell_type(kind).with_midsides(np.eye(corners)[None])[0].T @ (loads - kept)
    return kept


def _densities(products: Float[np.ndarray, "part row row"]) -> np.ndarray:
    """Those that make the modes orthonormal, as far as they can be.

    A point mass spoils only three mixtures of the modes. Reweighting takes the fit off those.
    """
    identity = weights = np.eye(products.shape[1])
    for _ in range(25):
        weighted = (weights.T @ products @ weights).reshape(len(products), -1)
        densities = _not_negative(weighted.T, (weights.T @ weights).ravel())
        sizes, mixtures = np.linalg.eigh(identity - np.tensordot(densities, products, 1))
        weights = mixtures / np.sqrt(np.abs(sizes) + _NOISE / 10)
    return densities


def _not_negative(columns: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Least squares, with the columns brought to one size."""
    sizes = np.linalg.norm(columns, axis=0)
    sizes[sizes == 0] = 1
    return nnls(columns / sizes, target, maxiter=30 * len(sizes))[0] / sizes
