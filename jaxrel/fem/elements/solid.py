"""Isoparametric solids of any type of cell."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.fem.elements.base import (
    Continuum,
    Coordinates,
    Matrix,
    Properties,
    condense,
    energy_matrix,
    spoiled_unless,
)
from jaxrel.structures.cells import INTEGRATION_POINTS, CellType
from jaxrel.structures.interpolation import NORMAL, cofactors, strain_matrix


@dataclass(frozen=True, eq=False)
class Solid(Continuum):
    """Its stiffness has this many integration `points`, and its mass `mass_order` along each axis.
    An `enhanced` brick has incompatible modes."""

    cell: CellType
    points: int
    mass_order: int
    enhanced: bool = False

    fault = (
        "is inverted or flat: its volume is not positive at a Gauss point. Check the order of its "
        "nodes, or mesh it again"
    )

    def matrices(self, x: Coordinates, properties: Properties) -> tuple[Matrix, Matrix]:
        strain, volumes = self._strain(x, properties)
        stiffness = energy_matrix(strain, _moduli(properties), volumes)
        values = self.cell.values(self.cell.rule(self.mass_order)[0])
        mass_volumes = self._mass_volumes(x)
        mass = properties[2] * (values.T * mass_volumes) @ values
        # Round-off gives a flat element a volume of either sign.
        valid = jnp.minimum(volumes.min(), mass_volumes.min()) > 1e-15 * jnp.ptp(x, 0).max() ** 3
        return spoiled_unless(valid, stiffness), jnp.kron(mass, np.eye(3))

    def mass(self, x: Coordinates, properties: Properties) -> Float[Array, ""]:
        return properties[2] * self._mass_volumes(x).sum()

    def response(self, x: Coordinates, properties: Properties, at: str) -> Array:
        spread = INTEGRATION_POINTS[self.points].through.values(self.places(at))
        stress = jnp.einsum("st,ptd->psd", _moduli(properties), self._strain(x, properties)[0])
        return jnp.einsum("qp,psd->qsd", spread, stress)

    def _mass_volumes(self, x: Coordinates) -> Float[Array, " point"]:
        points, weights = self.cell.rule(self.mass_order)
        return cofactors(self.cell.slopes(points), x)[1] * weights

    def _strain(self, x: Coordinates, properties: Properties) -> tuple[Array, Array]:
        rule = INTEGRATION_POINTS[self.points]
        slopes = self.cell.slopes(rule.points)
        inverses, determinant = cofactors(slopes, x)
        strain = strain_matrix(inverses @ slopes / determinant[:, None, None])
        volumes = determinant * rule.weights
        if not self.enhanced:
            return strain, volumes
        # Wilson's modes 1 - xi^2, mapped from the centre as Taylor does, so that they have no mean
        # strain and a distorted brick still passes the patch test.
        central = cofactors(self.cell.slopes(self.cell.centre), x)[0]
        bubbles = strain_matrix(central * rule.points[:, None] / determinant[:, None, None])
        return condense(strain, bubbles, _moduli(properties), volumes), volumes


def _moduli(properties: Properties) -> Float[Array, "6 6"]:
    young, poisson = properties[0], properties[1]
    shear = young / (2 + 2 * poisson)
    lame = 2 * shear * poisson / (1 - 2 * poisson)
    return lame * np.outer(NORMAL, NORMAL) + shear * np.diag(1 + NORMAL)
