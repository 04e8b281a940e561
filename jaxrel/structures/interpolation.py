"""Polynomial bases, quadrature rules, and the strain that an isoparametric map gives."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from jaxtyping import Float, Int

if TYPE_CHECKING:
    from jax import Array

Values = TypeVar("Values", np.ndarray, "Array")
Points = Float[np.ndarray, "point axis"]
Rule = tuple[Points, Float[np.ndarray, " point"]]

NORMAL = np.array([1.0, 1, 1, 0, 0, 0])
# Engineering strains xx, yy, zz, xy, yz, zx, from the slope along an axis of a displacement.
_STRAIN = np.zeros((6, 3, 3))
for _row, (_i, _j) in enumerate([(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (2, 0)]):
    _STRAIN[_row, _i, _j] = _STRAIN[_row, _j, _i] = 1


@dataclass(frozen=True, eq=False)
class Basis:
    """The polynomials, made of the monomials with these `powers`, that are 1 at one node each."""

    nodes: Points
    powers: Int[np.ndarray, "node axis"]

    def values(self, at: Points) -> Float[np.ndarray, "point node"]:
        return _monomials(at, self.powers) @ self._coefficients

    def slopes(self, at: Points) -> Float[np.ndarray, "point axis node"]:
        lowered = [
            _monomials(at, np.maximum(self.powers - step, 0)) * (self.powers @ step)
            for step in np.eye(at.shape[1], dtype=int)
        ]
        return np.stack(lowered, axis=1) @ self._coefficients

    @cached_property
    def _coefficients(self) -> np.ndarray:
        return np.linalg.inv(_monomials(self.nodes, self.powers))


def _monomials(at: Points, powers: np.ndarray) -> np.ndarray:
    return np.prod(at[:, None] ** powers, axis=2)


def monomial_powers(degree: int, simplices: tuple[int, ...]) -> Int[np.ndarray, "term axis"]:
    """Of up to `degree` over each of a product of simplices, which have these dimensions."""
    powers = np.array(list(product(range(degree + 1), repeat=sum(simplices))))
    degrees = np.add.reduceat(powers, np.cumsum([0, *simplices[:-1]]), axis=1)
    return powers[(degrees <= degree).all(axis=1)]


def gauss_rule(order: int, axes: int) -> Rule:
    """Gauss-Legendre from -1 to 1, or Gauss-Jacobi on a square or a cube that is collapsed to the
    unit simplex."""
    if axes == 1:
        points, parts = np.polynomial.legendre.leggauss(order)
        return points[:, None], parts
    from scipy.special import roots_jacobi  # slow to load, and drawing a mesh needs no rule

    picks, left, weights, columns = np.indices((order,) * axes).reshape(axes, -1), 1.0, 1.0, []
    for power, pick in zip(range(axes - 1, -1, -1), picks, strict=True):
        points, parts = roots_jacobi(order, power, 0)
        columns.append(left * (1 + points[pick]) / 2)
        left, weights = left - columns[-1], weights * parts[pick] / 2 ** (power + 1)
    return np.column_stack(columns), np.asarray(weights)


def product_rule(*rules: Rule) -> Rule:
    """The last one's points run fastest."""
    picks = np.indices([len(weights) for _, weights in rules]).reshape(len(rules), -1)
    points, weights = zip(
        *((p[n], w[n]) for (p, w), n in zip(rules, picks, strict=True)), strict=True
    )
    return np.hstack(points), np.prod(weights, axis=0)


def four_point_rule() -> Rule:
    """Exact to degree 2 on the unit tetrahedron."""
    return (5 - 5**0.5) / 20 + np.eye(4)[:, 1:] / 5**0.5, np.full(4, 1 / 24)


def cofactors(slopes: Float[np.ndarray, "point 3 node"], x: Values) -> tuple[Values, Values]:
    """At each point of solids whose nodes are at `x`, (..., node, 3): the Jacobian's inverse times
    its determinant, and that determinant."""
    library = x.__array_namespace__()
    tangents = slopes @ (x - x[..., :1, :])[..., None, :, :]
    normals = library.cross(*(library.roll(tangents, -shift, axis=-2) for shift in (1, 2)))
    return normals.mT, (tangents[..., 0, :] * normals[..., 0, :]).sum(axis=-1)


def strain_matrix(gradients: Values) -> Values:
    """From the shape functions' gradients, (..., 3, node): the strains of a unit displacement of
    each node along each axis, (..., 6, dof)."""
    return (gradients.mT[..., None, :, :] @ _STRAIN).reshape(*gradients.shape[:-2], 6, -1)
