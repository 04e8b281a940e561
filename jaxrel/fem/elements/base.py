"""What the solver asks of one element, and the algebra that the elements share."""

from abc import ABC, abstractmethod

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrel.structures.cells import CellType
from jaxrel.structures.interpolation import Points, Values

Coordinates = Float[Array, "node 3"]
Properties = Float[Array, " property"]
Matrix = Float[Array, "dof dof"]


class Element(ABC):
    """One kind of element. Its degrees of freedom go node by node, along the global axes."""

    dofs_per_node = 3
    fault = "is not finite"  # why its matrices may be NaN, and the fix
    needs = (
        "a positive modulus and any thickness, a Poisson's ratio above -1 and below 0.5, and a "
        "density that is not negative"
    )

    def admits(self, properties: Values) -> Values:
        """Whether these are what it `needs`. NumPy's may have an axis of elements after theirs."""
        young, poisson, density = properties[:3]
        material = (young > 0) & (poisson > -1) & (poisson < 0.5) & (density >= 0)
        return material & (properties[3:] > 0).all(axis=0)

    @abstractmethod
    def matrices(self, x: Coordinates, properties: Properties) -> tuple[Matrix, Matrix]:
        """The stiffness and the consistent mass. An invalid element's stiffness is NaN."""

    @abstractmethod
    def mass(self, x: Coordinates, properties: Properties) -> Float[Array, "*axis"]:
        """The mass, or the mass along each axis."""


class Responding(Element):
    """An element that has a response to check, at places that are its "nodes" or its centre."""

    @abstractmethod
    def response(
        self, x: Coordinates, properties: Properties, at: str
    ) -> Float[Array, "place component dof"]:
        """The response at each place to a unit value of each degree of freedom."""

    @abstractmethod
    def weights(self, at: str) -> Float[np.ndarray, "place node"]:
        """The shape functions at each place."""

    def positions(self, x: Coordinates, properties: Properties, at: str) -> Float[Array, "place 3"]:
        return self.weights(at) @ x


class Continuum(Responding):
    """An element of a material, whose response is its stress. Its properties are Young's modulus,
    Poisson's ratio, the density and, if its cell is flat, the thickness."""

    cell: CellType
    fibres: tuple[int, ...] = (0,)  # it has its places in each of these, in turn

    @property
    def drawn(self) -> CellType:
        """The solid whose nodes are the places at its nodes."""
        return self.cell

    def places(self, at: str) -> Points:
        """Within one fibre, in the cell's reference coordinates."""
        return self.cell.nodes if at == "nodes" else self.cell.centre

    def sides(self, at: str) -> Int[np.ndarray, " place"]:
        """The fibre of each place."""
        return np.repeat(self.fibres, len(self.places(at)))

    def weights(self, at: str) -> Float[np.ndarray, "place node"]:
        own = np.eye(self.cell.node_count) if at == "nodes" else self.cell.values(self.places(at))
        return np.tile(own, (len(self.fibres), 1))


def energy_matrix(
    strain: Float[Array, "point strain dof"],
    moduli: Float[Array, "strain strain"],
    measure: Float[Array, " point"],
) -> Matrix:
    """The integral of `B' D B`."""
    stress = jnp.einsum("st,ptd->psd", moduli, strain) * measure[:, None, None]
    return jnp.einsum("psc,psd->cd", strain, stress)


def condense(
    strain: Float[Array, "point strain dof"],
    internal: Float[Array, "point strain internal"],
    moduli: Float[Array, "strain strain"],
    measure: Float[Array, " point"],
) -> Float[Array, "point strain dof"]:
    """The strain once the internal modes have taken the amplitudes of least energy."""
    count = internal.shape[2]
    both = jnp.concatenate([internal, strain], axis=2)
    rows = energy_matrix(both, moduli, measure)[:count]
    return strain - internal @ jnp.linalg.solve(rows[:, :count], rows[:, count:])


def spoiled_unless(valid: Bool[Array, ""], matrix: Matrix) -> Matrix:
    return matrix + jnp.where(valid, 0.0, jnp.nan)
