"""The points at which one kind of flaw feels the stress."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.analyses.brittle.flaws import Flaws
from jaxrel.analyses.brittle.peaks import PeakStress, Transient
from jaxrel.core.arrays import (
    array_module,
    as_floats,
    non_negative,
    on_host,
    one_each,
)
from jaxrel.core.boundary import refuse_if
from jaxrel.core.errors import InputError
from jaxrel.core.names import known_name
from jaxrel.core.types import ArrayLike
from jaxrel.structures.static_stress import StaticStress


class Points(NamedTuple):
    """Each with its volume or area, and its element."""

    stress: Float[Array, "point component"]
    measure: Float[Array, " point"]
    owners: Int[np.ndarray, " point"] | None
    transient: Transient | None = None


def points_of(field: StaticStress, kind: str, parts: tuple[str, ...] | None) -> Points:
    """In the volume or on the surface. Those outside `parts` have no measure."""
    if kind == "volume":
        points = Points(field.stress, field.volume, field.element_index)
    elif field.surface is not None:
        points = Points(field.surface.stress, field.surface.area, field.surface.element_index)
    else:
        raise InputError(
            "flaws in the surface need stresses on it, and these have none. Read a result that "
            "has its mesh and nodal stresses, such as a .frd."
        )
    if isinstance(field, PeakStress):
        points = points._replace(transient=field.transients[kind])
    if parts is None:
        return points
    named = np.isin(field.parts, [known_name("part", name, field.parts) for name in parts])
    chosen = array_module(field.part_index, points.owners).asarray(named)
    measure = points.measure
    if kind == "surface" and (surface := field.surface) is not None:
        # A bond does not heal a face's flaws. One between two parts that have them is no face.
        measure = surface.whole_area * ((surface.beyond < 0) | (chosen[surface.beyond] == 0))
    return points._replace(measure=measure * chosen[field.part_index][points.owners])


def require_some(points: Points, flaws: Flaws) -> None:
    """Refuse flaws that would have nowhere to lie."""
    where = "the model" if flaws.parts is None else ", ".join(flaws.parts)
    refuse_if(
        ~on_host(points.measure).any(),
        f"{where} has no {flaws.kind} for these flaws, so their risk would read as none. Faces "
        "that are cut are not surface.",
    )


def bare_points(
    stress: object, volume: ArrayLike | None, area: ArrayLike | None, kinds: Sequence[Flaws]
) -> Points:
    """From a user's own arrays."""
    name, components = ("volume", 6) if area is None else ("area", 3)
    if (volume is None) == (area is None):
        raise InputError("give each point's volume; or, for flaws in the surface, its area.")
    if any((kind.kind == "volume") != (area is None) for kind in kinds):
        raise InputError(
            "volume goes with reference_volume, and area with reference_area. For flaws of both "
            "kinds, give a StaticStress that has a surface."
        )
    if any(kind.parts is not None for kind in kinds):
        raise InputError("the flaws name parts, and bare stresses have none. Give a StaticStress.")
    array = as_floats(stress, "stress")
    if array.ndim != 2 or array.shape[1] != components or not array.size:
        raise InputError(
            f"with {name}, stress must have the shape (points, {components}); got {array.shape}."
        )
    measure = non_negative(volume if area is None else area, name)
    if measure.shape != (len(array),):
        measure = one_each(measure, len(array), name, "point")
    refuse_if(~on_host(measure).any(), f"every {name} is zero, so there is no part to break.")
    return Points(array, measure, None)
