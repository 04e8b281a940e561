"""A static result under gravity, from which the modes that were not extracted are counted."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxrel.core.arrays import HIGHEST, finite, positive, require, single
from jaxrel.core.errors import InputError
from jaxrel.core.units import split_quantity, unit_system
from jaxrel.structures.direction import unit_vector
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.quantity import Quantity


class GravityCase(eqx.Module):
    """The static stress under a uniform body load, on the modal model's restraints.

    Args:
        stress: (locations, 6), in the order and the units of the model.
        gravity: the load's size: text such as "1 g", or a number in the model's units.
        direction: the way in which it pulls, such as "-z".
        reaction: the sum of the restraints' forces, which gives the mass where that is in doubt.
        applied: the acceleration that the solver's input has, as three numbers in the model's
            units. Doubtful factors are fitted to a case only if one of these two confirms its load.
    """

    stress: Float[Array, "location 6"]
    gravity: Float[Array, ""]
    direction: Float[Array, "3"]
    reaction: Float[Array, "3"] | None
    applied: Float[Array, "3"] | None
    unit: str | None = eqx.field(static=True)

    def __init__(
        self,
        stress: ArrayLike,
        *,
        gravity: Any,
        direction: Any,
        reaction: ArrayLike | None = None,
        applied: ArrayLike | None = None,
    ) -> None:
        self.stress = finite(stress, "the static stress")
        number, self.unit = split_quantity(gravity)
        self.gravity = single(positive(number, "gravity"), "gravity")
        self.direction = unit_vector(direction)
        self.reaction, self.applied = _vector(reaction, "reaction"), _vector(applied, "applied")


def _vector(value: ArrayLike | None, name: str) -> Array | None:
    vector = None if value is None else finite(value, name)
    if vector is not None and vector.shape != (3,):
        raise InputError(f"{name} must be three numbers; got shape {vector.shape}.")
    return vector


def checked_cases(static: Any, locations: int) -> list[GravityCase]:
    cases = list(static) if isinstance(static, Sequence) else [static]
    if not cases or not all(isinstance(case, GravityCase) for case in cases):
        raise InputError("static must be a GravityCase, or a list of them.")
    for case in cases:
        if case.stress.shape != (wanted := (locations, 6)):
            raise InputError(f"the static stress must be {wanted}; got {case.stress.shape}.")
    return cases


def stress_under_unit_load(
    cases: GravityCase | Sequence[GravityCase],
    model: ModalModel,
    criterion: Quantity,
    direction: Float[Array, "3"],
) -> Float[Array, "location 6"]:
    """The stress under a unit body load along `direction`, from cases that span it."""
    if criterion.dimension != "stress":
        raise InputError(f"a static stress cannot correct the criterion {criterion.name!r}.")
    cases = checked_cases(cases, len(criterion.field))

    directions = jnp.stack([case.direction for case in cases], axis=1)
    shares = jnp.matmul(jnp.linalg.pinv(directions, 1e-5), direction, precision=HIGHEST)
    require(
        jnp.linalg.norm(jnp.matmul(directions, shares, precision=HIGHEST) - direction),
        lambda left: left < 1e-3,
        "the part of the input's direction that no static case covers",
        "zero (add a case along each axis that the input has)",
    )
    system = unit_system(model.units)
    scaled = [
        case.stress * (share / (case.gravity * system.factor(case.unit, "acceleration")))
        for case, share in zip(cases, shares, strict=True)
    ]
    return sum(scaled[1:], scaled[0])
