"""Springs and point masses."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.fem.elements.base import Coordinates, Element, Matrix, Properties, Responding
from jaxrel.structures.interpolation import Values


@dataclass(frozen=True)
class Spring(Responding):
    """Its properties are its stiffness and, unless it is `axial`, its direction."""

    ends: int
    axial: bool

    fault = "has no direction: its nodes coincide, or its direction is zero. Give it a direction"
    needs = "a positive stiffness"

    def admits(self, properties: Values) -> Values:
        return properties[0] > 0

    def matrices(self, x: Coordinates, properties: Properties) -> tuple[Matrix, Matrix]:
        stretch = self._stretch(x, properties)
        stiffness = properties[0] * jnp.outer(stretch, stretch)
        return stiffness, jnp.zeros_like(stiffness)

    def mass(self, x: Coordinates, properties: Properties) -> Float[Array, ""]:
        return jnp.zeros(())

    def response(self, x: Coordinates, properties: Properties, at: str) -> Array:
        return properties[0] * self._stretch(x, properties)[None, None]

    def weights(self, at: str) -> Float[np.ndarray, "place node"]:
        return np.eye(self.ends)[-1:]

    def _stretch(self, x: Coordinates, properties: Properties) -> Float[Array, " dof"]:
        along = x[1] - x[0] if self.axial else properties[1:]
        return jnp.kron(np.array([-1.0, 1.0])[-self.ends :], along / jnp.linalg.norm(along))


class PointMass(Element):
    """Its properties are its mass along each axis, which is 0 where a support carries it."""

    needs = "a mass that is not negative"

    def admits(self, properties: Values) -> Values:
        return properties.min(axis=0) >= 0

    def matrices(self, x: Coordinates, properties: Properties) -> tuple[Matrix, Matrix]:
        return jnp.zeros((3, 3)), jnp.diag(properties)

    def mass(self, x: Coordinates, properties: Properties) -> Float[Array, "3"]:
        return properties


POINT_MASS = PointMass()
