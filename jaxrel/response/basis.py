"""A response at every location, for a unit of each coordinate of a `Forcing`."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import HIGHEST
from jaxrel.core.errors import InputError, located
from jaxrel.response.random.excitation import Excitation, influence_of
from jaxrel.response.random.forcing import input_place
from jaxrel.structures.gravity import GravityCase, stress_under_unit_load
from jaxrel.structures.influence import Influence
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.quantity import COMPONENTS, Quantity, choose_quantity


class Response(eqx.Module):
    """`static` has the whole static response to a unit of each of the forcing's direct inputs."""

    quantity: Quantity
    static: tuple[Float[Array, "location component"], ...]

    @property
    def lanes(self) -> tuple[Array, tuple[Array, ...]]:
        return self.quantity.field, self.static

    @property
    def form(self) -> Float[Array, "component component"]:
        """The squared criterion, as a quadratic form."""
        projection = self.quantity.projection
        return jnp.matmul(projection, projection.T, precision=HIGHEST)


def joined(
    carried: Float[Array, "direct mode"], lanes: Any
) -> Float[Array, "*location column component"]:
    """The modes' fields, and then a support's own, or what the modes leave of a static one."""
    modal, static = lanes
    extra = [
        (whole - jnp.sum(modal * carried[row][:, None], axis=-2))[..., None, :]
        for row, whole in enumerate(static)
    ]
    return jnp.concatenate([modal, *extra], axis=-2)


def response_columns(
    model: ModalModel,
    inputs: dict[str, Excitation],
    name: str | None,
    gravity: GravityCase | Sequence[GravityCase] | None,
) -> tuple[Response, list[int]]:
    """The columns, and the inputs that have one of their own."""
    criterion = choose_quantity(model, name)
    if gravity is not None and not any(each.kind == "base" for each in inputs.values()):
        raise InputError("static corrects the motion of the whole base, and no input is one.")
    static = {}
    for row, (label, each) in enumerate(inputs.items()):
        with located(input_place(label)):
            if (terms := influence_of(each, model)) is not None:
                static[row] = _static_of(terms, model, criterion, each.kind == "support")
            elif gravity is not None and each.kind == "base":
                assert each.direction is not None
                # A base that accelerates one way is a body load the other way.
                static[row] = -stress_under_unit_load(gravity, model, criterion, each.direction)
    kept = {row: values for row, values in static.items() if values is not None}
    return Response(criterion, tuple(kept.values())), list(kept)


def as_stress(criterion: Quantity) -> Float[Array, "component 6"]:
    """The map to a tensor whose von Mises stress is the criterion."""
    if criterion.name == "von-mises":
        return jnp.eye(6)
    # Up to three shears, each over the root of 3, have a von Mises stress equal to their length.
    axes = criterion.projection.shape[1]
    return jnp.matmul(criterion.projection, np.eye(axes, 6, 3) / 3**0.5, precision=HIGHEST)


def _static_of(
    terms: Influence, model: ModalModel, criterion: Quantity, needed: bool
) -> Array | None:
    if criterion.name in model.responses:
        values = terms.responses.get(criterion.name)
        return None if values is None else values[:, None]
    found = terms.stress if criterion.name in ("von-mises", *COMPONENTS) else terms.displacements
    if found is None and needed:
        raise InputError("the support has no static displacements. Add them to its Influence.")
    return found
