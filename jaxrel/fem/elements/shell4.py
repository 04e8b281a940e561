"""A flat 4-node shell.

It bends as Bathe and Dvorkin's MITC4 plate and stretches with incompatible modes. Its rotation
about the normal is tied to the membrane's own (Hughes and Brezzi), so no rigid motion strains it.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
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
from jaxrel.structures.cells import HEXAHEDRON, QUAD
from jaxrel.structures.interpolation import Basis, Points, monomial_powers

_GAUSS = QUAD.rule(2)[0]  # each has weight 1
_VALUES, _SLOPES = QUAD.values(_GAUSS), QUAD.slopes(_GAUSS)
_SHEAR_CORRECTION = 5 / 6

# Stretches xx, yy, xy and the membrane's spin, from the slope along an axis of u or v.
_MEMBRANE = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 1], [1, 0]], [[0, 0.5], [-0.5, 0]]])
# Of a node's six degrees of freedom: u and v, the same for each unit of height, w, and the drill.
_IN_PLANE, _DEFLECTION, _DRILL = np.eye(6)[:2], np.eye(6)[2], np.eye(6)[5]
_ROTATION = np.array([np.eye(6)[4], -np.eye(6)[3]])


class _Facet(NamedTuple):
    """The plane that is parallel to both diagonals, and the nodes in its axes."""

    axes: Float[Array, "3 3"]
    corners: Float[Array, "4 2"]
    warp: Float[Array, "4"]


class _Strains(NamedTuple):
    """At each Gauss point, for each global degree of freedom."""

    membrane: Float[Array, "4 4 24"]  # the last is the spin less the drilling rotation
    curvature: Float[Array, "4 3 24"]
    shear: Float[Array, "4 2 24"]
    areas: Float[Array, "4"]


class Shell4(Continuum):
    """Its places are the bottom fibre's, then the top's, from which its nodes go anticlockwise."""

    dofs_per_node = 6
    cell, drawn, fibres = QUAD, HEXAHEDRON, (-1, 1)
    fault = (
        "is inverted: it is folded over, concave or has no area. List its nodes in order around "
        "its edge, or mesh it again"
    )

    def matrices(self, x: Coordinates, properties: Properties) -> tuple[Matrix, Matrix]:
        facet, density, thickness = _facet(x), properties[2], properties[3]
        membrane, curvature, shear, areas = _strains(facet, properties)
        plane = _plane_moduli(properties)
        moduli = block_diag(
            _membrane_moduli(properties, areas),
            plane * thickness**2 / 12,
            _SHEAR_CORRECTION * plane[2, 2] * np.eye(2),
        )
        strain = jnp.concatenate([membrane, curvature, shear], axis=1)
        stiffness = energy_matrix(strain, moduli, thickness * areas)
        in_plane = facet.axes[:2].T @ facet.axes[:2]
        inertia = density * thickness * block_diag(np.eye(3), thickness**2 / 12 * in_plane)
        mass = jnp.kron((_VALUES.T * areas) @ _VALUES, inertia)
        at_corners = _cofactors(facet, QUAD.nodes)[1]
        valid = (at_corners.min() > -1e-3 * areas.mean()) & (areas.min() > 0)
        return spoiled_unless(valid, stiffness), mass

    def mass(self, x: Coordinates, properties: Properties) -> Float[Array, ""]:
        area = jnp.linalg.norm(jnp.cross(x[2] - x[0], x[3] - x[1])) / 2
        return properties[2] * properties[3] * area

    def response(self, x: Coordinates, properties: Properties, at: str) -> Array:
        facet = _facet(x)
        strains = _strains(facet, properties)
        bending = properties[3] / 2 * strains.curvature
        fibres = strains.membrane[:, :3] + np.array([-1, 1])[:, None, None, None] * bending
        spread = Basis(_GAUSS, monomial_powers(1, QUAD.simplices)).values(self.places(at))
        stress = _to_global_stress(facet.axes) @ _plane_moduli(properties)
        return jnp.einsum("cs,qp,fpsd->fqcd", stress, spread, fibres).reshape(-1, 6, 24)

    def positions(self, x: Coordinates, properties: Properties, at: str) -> Float[Array, "place 3"]:
        return (
            self.weights(at) @ x + self.sides(at)[:, None] * _facet(x).axes[2] * properties[3] / 2
        )


def _facet(x: Coordinates) -> _Facet:
    first, normal = x[2] - x[0], jnp.cross(x[2] - x[0], x[3] - x[1])
    axes = jnp.stack([first, jnp.cross(normal, first), normal])
    axes = axes / jnp.linalg.norm(axes, axis=1, keepdims=True)
    local = (x - x.mean(axis=0)) @ axes.T
    return _Facet(axes, local[:, :2], local[:, 2])


def _cofactors(facet: _Facet, at: Points) -> tuple[Array, Array]:
    """At each point, the Jacobian's inverse times its determinant, and that determinant."""
    tangents = QUAD.slopes(at) @ facet.corners
    cofactors = tangents[:, ::-1, ::-1].mT * np.array([[1, -1], [-1, 1]])
    return cofactors, jnp.sum(tangents[:, 0] * cofactors[:, :, 0], axis=1)


def _strains(facet: _Facet, properties: Properties) -> _Strains:
    cofactors, areas = _cofactors(facet, _GAUSS)
    inverse = cofactors / areas[:, None, None]
    gradients = inverse @ _SLOPES
    membrane = jnp.einsum("sij,jd,pin->psnd", _MEMBRANE, _IN_PLANE, gradients)
    membrane -= np.einsum("s,pn,d->psnd", np.eye(4)[3], _VALUES, _DRILL)
    curvature = jnp.einsum("sij,jd,pin->psnd", _MEMBRANE[:3], _ROTATION, gradients)
    shear = jnp.einsum("pia,pand->pind", inverse, _tied_shear(facet))
    strain = _by_global_dof(facet, jnp.concatenate([membrane, curvature, shear], axis=1))

    central = _cofactors(facet, QUAD.centre)[0] * _GAUSS[:, None] / areas[:, None, None]
    bubbles = jnp.einsum("sij,pim->psmj", _MEMBRANE, central).reshape(4, 4, 4)
    relaxed = condense(strain[:, :4], bubbles, _membrane_moduli(properties, areas), areas)
    return _Strains(relaxed, strain[:, 4:7], strain[:, 7:], areas)


def _tied_shear(facet: _Facet) -> Float[Array, "point 2 node 6"]:
    """The shear along each natural axis, from two edges' middles, where bending leaves none."""
    rows = []
    for axis in range(2):
        middles = np.outer([-1, 1], np.arange(2) != axis)
        slopes = QUAD.slopes(middles)[:, axis]
        rotation = QUAD.values(middles)[..., None] * (slopes @ facet.corners @ _ROTATION)[:, None]
        between = (1 + _GAUSS @ middles.T) / 2
        rows.append(jnp.einsum("pe,end->pnd", between, rotation + slopes[..., None] * _DEFLECTION))
    return jnp.stack(rows, axis=1)


def _by_global_dof(facet: _Facet, strain: Float[Array, "point strain 4 6"]) -> Array:
    """Rigid links join the nodes of a warped element to its plane."""
    linked = strain - facet.warp[:, None] * (strain @ (_IN_PLANE.T @ _ROTATION))
    return (linked.reshape(*strain.shape[:2], 8, 3) @ facet.axes).reshape(*strain.shape[:2], 24)


def _plane_moduli(properties: Properties) -> Float[Array, "3 3"]:
    young, poisson = properties[0], properties[1]
    coupling = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -0.5]])
    return young / (1 - poisson**2) * (np.diag([1, 1, 0.5]) + poisson * coupling)


def _membrane_moduli(properties: Properties, areas: Array) -> Float[Array, "4 4"]:
    """The drilling tie is as stiff as the bending: a stiffer one locks a curved mesh, and a much
    softer one lets moments leak away where facets meet at an angle."""
    plane, squared = _plane_moduli(properties), properties[3] ** 2
    return block_diag(plane, plane[2, 2] * squared / (squared + areas.sum()))


def _to_global_stress(axes: Float[Array, "3 3"]) -> Float[Array, "6 3"]:
    i, j = np.array([0, 1, 2, 0, 1, 2]), np.array([0, 1, 2, 1, 2, 0])
    a, b = axes[0], axes[1]
    return jnp.stack([a[i] * a[j], b[i] * b[j], a[i] * b[j] + b[i] * a[j]], axis=1)
