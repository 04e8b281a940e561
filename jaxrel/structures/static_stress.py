"""`StaticStress`: one stress state at the integration points of a part, with their volumes."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.core.arrays import (
    AnyArray,
    array_module,
    finite,
    non_negative,
    on_host,
    one_each,
    single,
)
from jaxrel.core.boundary import refuse_if
from jaxrel.core.errors import InputError, Note
from jaxrel.core.types import Amount, ArrayLike, Direction
from jaxrel.core.units import system_name, unit_system
from jaxrel.structures.direction import unit_vector
from jaxrel.structures.labels import PartNames, index_parts, numbering
from jaxrel.structures.mesh import Mesh


class Surface(eqx.Module):
    """The integration points of each part's faces. `stress` is 11, 22 and 12, in a face's plane.
    `beyond` is the part that is bonded to the face, or -1 where it is free."""

    stress: Float[Array, "point 3"]
    whole_area: Float[Array, " point"]
    element_index: Int[np.ndarray, " point"]
    points: Float[Array, "point 3"]
    beyond: Int[np.ndarray, " point"]

    @property
    def area(self) -> Float[Array, " point"]:
        """What is free."""
        return self.whole_area * (self.beyond < 0)


class StaticStress(eqx.Module):
    """Stresses at points, and the volume that each point stands for.

    Args:
        stress: (points, 6), as xx, yy, zz, xy, yz, zx.
        volume: (points,), or one number for each of them.
        units: a consistent system, such as "m-kg-s" or "mm-t-s".
        part: the name of each element's part, or one name for all.
        ids: each element's number in the solver; by default they count from 1.
        element_index: (points,) each point's element, from 0. By default each point is one.
        surface: the stresses on the free faces, where they are known.
        mesh: its cells are the elements, in order. One with no cells has a point for each.
        rough: the same field by a rule of lower order, which shows the error of integration.
    """

    stress: Float[Array, "point 6"]
    volume: Float[Array, " point"]
    element_index: Int[np.ndarray, " point"]
    part_index: Int[np.ndarray, " element"]
    ids: Int[np.ndarray, " element"]
    surface: Surface | None
    mesh: Mesh | None
    rough: "StaticStress | None"
    _cuts: Float[Array, "cut 3"]  # their normals
    parts: tuple[str, ...] = eqx.field(static=True)
    units: str = eqx.field(static=True)
    notes: tuple[Note, ...] = eqx.field(static=True)

    def __init__(
        self,
        stress: ArrayLike,
        volume: ArrayLike,
        *,
        units: str,
        part: PartNames = "model",
        ids: ArrayLike | None = None,
        element_index: ArrayLike | None = None,
        surface: Surface | None = None,
        mesh: Mesh | None = None,
        rough: "StaticStress | None" = None,
        notes: Sequence[Note] = (),
    ) -> None:
        units = system_name(units)
        self.stress = finite(stress, "stress")
        if self.stress.ndim != 2 or self.stress.shape[1] != 6 or not self.stress.size:
            raise InputError(f"stress must have the shape (points, 6); got {self.stress.shape}.")
        points = len(self.stress)
        self.volume = one_each(non_negative(volume, "volume"), points, "volume", "point")
        empty = ~on_host(self.volume).any()
        refuse_if(empty, "every volume is zero, so there is no part under stress.")
        self.element_index = numbering(element_index, points, "element_index", first=0)
        if self.element_index.min() < 0:
            raise InputError(f"element_index counts from 0; got {self.element_index.min()}.")
        elements = int(self.element_index.max()) + 1
        self.ids = numbering(ids, elements, "ids", first=1)
        self.parts, self.part_index = index_parts(part, elements)
        if mesh is not None:
            drawn = sum(map(len, mesh.cells.values())) or len(mesh.points)
            if drawn != elements:
                raise InputError(f"the mesh has {drawn} elements, and the stresses {elements}.")
        self.surface, self.mesh, self.rough = surface, mesh, rough
        self._cuts = np.zeros((0, 3))  # type: ignore[assignment]
        self.units, self.notes = units, tuple(notes)

    def cut(self, normal: Direction, at: Amount = 0.0) -> "StaticStress":
        """The same stresses, where the faces in a plane of symmetry do not count as surface.

        The plane is square to `normal`, such as "x", and lies `at` that far along it.
        """
        if self.surface is None:
            raise InputError("these stresses have no surface to cut. Read them with their mesh.")
        offset = single(finite(unit_system(self.units).convert(at, "length"), "at"), "at")
        along = unit_vector(normal)
        area, count = _off_the_plane(self.surface, along, offset)
        missed = f"no face lies in the plane square to {normal} at {at}. Check both."
        refuse_if(on_host(count) == 0, missed)
        cuts = array_module(along, self._cuts).vstack([self._cuts, along])
        cut = eqx.tree_at(lambda field: (field.surface.whole_area, field._cuts), self, (area, cuts))
        if self.rough is None:
            return cut
        return eqx.tree_at(lambda field: field.rough, cut, self.rough.cut(normal, at))

    @property
    def least_copies(self) -> AnyArray:
        """How many times the part repeats the model, if each cut that is square to the earlier ones
        is a plane of symmetry."""
        cuts, library = self._cuts, array_module(self._cuts)
        slanted = library.abs((cuts[:, None] * cuts).sum(axis=2)) > 1e-6
        return 2 ** (~library.tril(slanted, -1).any(axis=1)).sum()

    def __repr__(self) -> str:
        faces = "" if self.surface is None else f" and {len(self.surface.area)} on the surface"
        return (
            f"StaticStress({len(self.volume)} points in the volume{faces}, {len(self.ids)} "
            f"elements in {', '.join(self.parts)}; {self.units})"
        )


@jax.jit
def _off_the_plane(surface: Surface, normal: Array, offset: Array) -> tuple[Array, Array]:
    # Result files keep six digits of a coordinate.
    distance = jnp.abs(jnp.sum(surface.points * normal, axis=1) - offset)
    within = distance <= 1e-5 * jnp.sum(jnp.abs(surface.points * normal), axis=1).max()
    return jnp.where(within, 0.0, surface.whole_area), within.sum()
