"""A static result under gravity, from which the modes that were not extracted are counted."""

from collections.abc import Mapping, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrel.core.arrays import HIGHEST, finite, positive, require, single
from jaxrel.core.errors import InputError
from jaxrel.core.types import Amount, ArrayLike, Direction
from jaxrel.core.units import split_quantity, unit_system
from jaxrel.structures.direction import unit_vector
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.quantity import Quantity


class GravityCase(eqx.Module):
    """The static stress under a uniform body load, on the modal model's restraints.

    Args:
        stress: (locations, 6), in the order and the units of the model; None if it has none.
        gravity: the load's size: text such as "1 g", or a number in the model's units.
        direction: the way in which it pulls, such as "-z".
        reaction: the sum of the restraints' forces, which gives the mass where that is in doubt.
        applied: the acceleration that the solver's input has, as three numbers in the model's
            units. Doubtful factors are fitted to a case only if one of these two confirms its load.
        responses: for another criterion than stress, that response by name, each (locations,).
        displacements: (locations, 3), for the criterion "displacement".
    """

    stress: Float[Array, "location 6"] | None
    responses: dict[str, Float[Array, " location"]]
    displacements: Float[Array, "location 3"] | None
    gravity: Float[Array, ""]
    direction: Float[Array, "3"]
    reaction: Float[Array, "3"] | None
    applied: Float[Array, "3"] | None
    unit: str | None = eqx.field(static=True)

    def __init__(
        self,
        stress: ArrayLike | None,
        *,
        gravity: Amount,
        direction: Direction,
        reaction: ArrayLike | None = None,
        applied: ArrayLike | None = None,
        responses: Mapping[str, ArrayLike] | None = None,
        displacements: ArrayLike | None = None,
    ) -> None:
        self.stress, self.displacements = (
            None if values is None else finite(values, f"the static {name}")
            for values, name in ((stress, "stress"), (displacements, "displacements"))
        )
        self.responses = {name: finite(value, name) for name, value in (responses or {}).items()}
        number, self.unit = split_quantity(gravity)
        self.gravity = single(positive(number, "gravity"), "gravity")
        self.direction = unit_vector(direction)
        self.reaction, self.applied = _vector(reaction, "reaction"), _vector(applied, "applied")


GravityCases = GravityCase | Sequence[GravityCase]


def _vector(value: ArrayLike | None, name: str) -> Array | None:
    vector = None if value is None else finite(value, name)
    if vector is not None and vector.shape != (3,):
        raise InputError(f"{name} must be three numbers; got shape {vector.shape}.")
    return vector


def checked_cases(static: GravityCases, locations: int) -> list[GravityCase]:
    """As a list, whose stresses suit a model with that many locations."""
    cases = list(static) if isinstance(static, Sequence) else [static]
    if not cases or not all(isinstance(case, GravityCase) for case in cases):
        raise InputError("static must be a GravityCase, or a list of them.")
    for case in cases:
        if case.stress is not None and case.stress.shape != (wanted := (locations, 6)):
            raise InputError(f"the static stress must be {wanted}; got {case.stress.shape}.")
    return cases


def under_base_acceleration(
    static: GravityCases, model: ModalModel, quantity: Quantity, direction: Float[Array, "3"]
) -> Float[Array, "location component"]:
    """The quantity under a steady unit acceleration of the base, from cases that span its way."""
    cases, system = checked_cases(static, len(model.ids)), unit_system(model.units)
    fields, wanted = [quantity.under(case) for case in cases], quantity.field.shape[::2]
    for field in fields:
        if field is None:
            raise InputError(
                f"a static stress cannot correct the criterion {quantity.name!r}. Leave static "
                "out, or give each GravityCase that response at every location."
            )
        if field.shape != wanted:
            raise InputError(f"the static {quantity.name} must be {wanted}; got {field.shape}.")
    loads = [(c.direction, c.gravity, system.factor(c.unit, "acceleration")) for c in cases]
    whole, uncovered = _superposed(fields, loads, direction)
    require(
        uncovered,
        lambda left: left < 1e-3,
        "the part of the input's direction that no static case covers",
        "zero (add a case along each axis that the input has)",
    )
    return whole


@jax.jit
def _superposed(
    fields: list[Array], loads: list[tuple[Array, Array, float]], direction: Array
) -> tuple[Array, Array]:
    directions = jnp.stack([load[0] for load in loads], axis=1)
    shares = jnp.matmul(jnp.linalg.pinv(directions, 1e-5), direction, precision=HIGHEST)
    uncovered = jnp.linalg.norm(jnp.matmul(directions, shares, precision=HIGHEST) - direction)
    # A base that accelerates one way is a body load the other way.
    scaled = [
        field * (-share / (gravity * unit))
        for field, share, (_, gravity, unit) in zip(fields, shares, loads, strict=True)
    ]
    return sum(scaled[1:], scaled[0]), uncovered
