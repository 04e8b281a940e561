"""`Response`: a quantity as a sum of columns, the modes' and the static ones, times coordinates.

Every analysis of a modal model prepares one, by `modal_response` or `base_response`.
"""

from dataclasses import replace
from typing import Protocol, runtime_checkable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int

from jaxrel.core.arrays import HIGHEST, AnyArray, array_module, as_floats, finite, on_host
from jaxrel.core.boundary import refuse_if
from jaxrel.core.errors import InputError
from jaxrel.core.types import Amount, ArrayLike, Direction
from jaxrel.signals.damping import damping_at
from jaxrel.structures.gravity import GravityCases, under_base_acceleration
from jaxrel.structures.gravity_check import held_to_gravity
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.quantity import Quantity, choose_quantity, has_element_axes

PerMode = Float[Array, " mode"]
Lanes = tuple[Array, tuple[Array, ...]]
"""The modal and the static fields, at any locations."""


@runtime_checkable
class StaticSolution(Protocol):
    """What `solve_static` returns."""

    stress: Float[Array, "location 6"] | None
    responses: dict[str, Float[Array, " location"]]
    ids: Int[np.ndarray, " location"]


class Response(eqx.Module):
    """A quantity's columns. It holds only arrays, so a kernel can take it whole.

    Attributes:
        static: the whole static response to a unit of each input that has one.
        preload: the steady value on which the response rides.
    """

    quantity: Quantity
    frequencies: PerMode
    damping: PerMode
    static: tuple[Float[Array, "location component"], ...]
    preload: Float[Array, "location component"] | None

    @property
    def omega(self) -> PerMode:
        """The angular frequencies."""
        return 2 * np.pi * self.frequencies

    @property
    def lanes(self) -> Lanes:
        """What `joined` takes, whole or a chunk of locations at a time."""
        return self.quantity.field, self.static

    @property
    def form(self) -> Float[Array, "component component"]:
        """The quantity's squared size, as a quadratic form."""
        projection = self.quantity.projection
        return jnp.matmul(projection, projection.T, precision=HIGHEST)

    def leaders(self) -> Int[Array, " mode"]:
        """For each mode, the lowest of those that it is merged with.

        A solver picks any axes for equal modes, so they must count as one. A cluster's frequencies
        and damping lie so close that its members stay in phase.
        """
        omega, damping = jax.lax.stop_gradient((self.omega, self.damping))
        ceiling = omega * (1 + jnp.clip(damping / 50, 1e-6, 1e-3))

        def claim(leader: Array, mode: Array) -> tuple[Array, None]:
            alike = jnp.abs(damping - damping[mode]) <= jnp.minimum(damping[mode] / 50, 1e-3)
            # A NaN equals nothing, but its mode must not drop out of the sum.
            joins = ((leader < 0) & (omega <= ceiling[mode]) & alike).at[mode].set(True)
            return jnp.where(joins & (leader[mode] < 0), mode, leader), None

        order = jnp.argsort(omega)
        return jax.lax.scan(claim, jnp.full_like(order, -1), order)[0]


class BaseResponse(Response):
    """To an acceleration of the whole base. `static` has one entry if the missing mass counts."""

    factors: Float[Array, "mode 3"]
    direction: Float[Array, "3"]

    @property
    def participation(self) -> PerMode:
        """Along the direction."""
        return (self.factors * self.direction).sum(axis=1)

    @property
    def steady(self) -> PerMode:
        """The modal coordinates under a steady unit acceleration."""
        return -self.participation / self.omega**2

    def missing_mass(
        self, kept: Bool[Array, " mode"] | bool = True
    ) -> Float[Array, "location component"]:
        """What the `kept` modes leave of the response to that acceleration; 0 with no `static`."""
        if not self.static:
            field = self.quantity.field
            return array_module(field).zeros_like(field[:, 0])
        return _left_out(self.quantity.field, self.static[0], kept * self.steady)


def _left_out(modal: Array, static: Array, carried: PerMode) -> Array:
    """The missing mass: a static response, less the part that the modes carry."""
    return static - (modal * carried[:, None]).sum(axis=-2)


def joined(
    carried: Float[Array, "static mode"], lanes: Lanes
) -> Float[Array, "*location column component"]:
    """The modes' fields, and then what they leave of each static one.

    `carried` has the modal coordinates under each static load; a support's are zero.
    """
    modal, static = lanes
    rest = [_left_out(modal, whole, carried[row])[..., None, :] for row, whole in enumerate(static)]
    return jnp.concatenate([modal, *rest], axis=-2)


def dynamic_stiffness(
    frequencies: PerMode, damping: PerMode, lines: Float[Array, " line"]
) -> Complex[Array, "line mode"]:
    """Over the static one. A harmonic load's modal coordinate is its static one over this."""
    ratio = lines[:, None] / frequencies
    # As a product, which keeps its digits at a resonance.
    detuning = (frequencies - lines[:, None]) / frequencies * (1 + ratio)
    return detuning + 2j * damping * ratio


def in_lower_half(frequencies: AnyArray, of: Array | float) -> AnyArray:
    """Whether the frequencies `of` outlast a truncation check, which drops the upper half."""
    return of <= array_module(frequencies).sort(frequencies)[(len(frequencies) - 1) // 2]


def checked_model(model: object) -> ModalModel:
    """`model`, if it is one."""
    if not isinstance(model, ModalModel):
        raise InputError(f"model must be a ModalModel, as from read_model; got {model!r:.60}.")
    return model


def modal_response(
    model: ModalModel,
    damping: Amount | None,
    criterion: str | None,
    preload: ArrayLike | StaticSolution | None = None,
) -> Response:
    """With no static columns yet. By default a stress rides on the model's own preload."""
    quantity = choose_quantity(model, criterion)
    if damping is None:
        raise InputError("the analysis needs the model's damping, such as 0.02 for 2 %.")
    ratios = damping_at(damping, model.frequencies, "elastic mode")
    steady = model.preload if quantity.dimension == "stress" else None
    if preload is not None:
        steady = _preload(preload, model, quantity)
    return Response(quantity, model.frequencies, ratios, (), steady)


def base_response(
    model: ModalModel,
    *,
    direction: Direction | None,
    damping: Amount | None,
    criterion: str | None = None,
    static: GravityCases | None = None,
    preload: ArrayLike | StaticSolution | None = None,
) -> tuple[ModalModel, BaseResponse]:
    """The model at the criterion's locations, checked against any `static`; and its response."""
    model = held_to_gravity(checked_model(model), static)
    if direction is None:
        raise InputError('give the direction of the load: an axis such as "z", or three numbers.')
    along = model.base_direction(direction)
    response = modal_response(model, damping, criterion, preload)
    if static is not None:
        whole = under_base_acceleration(static, model, response.quantity, along)
        response = replace(response, static=(whole,))
    found = BaseResponse(**vars(response), factors=model.participation, direction=along)
    return model.at(criterion), found


def _preload(preload: ArrayLike | StaticSolution, model: ModalModel, quantity: Quantity) -> Array:
    count, _, components = quantity.field.shape
    given = preload
    if isinstance(preload, StaticSolution):
        ids, own = on_host(preload.ids), on_host(model.ids)
        elsewhere = ids.shape != own.shape or (ids != own).any()
        refuse_if(elsewhere, "preload has other locations. Solve both with the same stress_at.")
        stress = preload.stress if quantity.dimension == "stress" else None
        if (solved := preload.responses.get(quantity.name, stress)) is None:
            raise InputError(f"preload: give the static {quantity.name} at each location.")
        given = solved
    values = finite(given, "preload")
    one = () if components == 1 else (components,)
    if values.shape not in (one, (count, *one)):
        raise InputError(
            f"preload must have the shape {(count, *one)}, or {one} for the same everywhere; got "
            f"{values.shape}."
        )
    if components == 6 and has_element_axes(model) and (given is not preload or values.ndim == 1):
        raise InputError(
            "preload is in one set of axes, and this model has stresses in their elements' own, so "
            "the two cannot be added. Give a static result of the same solver, on the same mesh."
        )
    rows = on_host(values).reshape(-1, components)
    return as_floats(array_module(rows).broadcast_to(rows, (count, components)), "preload")
