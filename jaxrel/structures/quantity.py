"""`Quantity`: what is held against the limit, such as von Mises stress or a spring's force."""

import re
from typing import Protocol

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import HIGHEST, as_floats, safe_sqrt
from jaxrel.core.errors import InputError, Note, located
from jaxrel.core.names import known_name, matching_names
from jaxrel.core.units import unit_system
from jaxrel.structures.modal import ModalModel

COMPONENTS = ("xx", "yy", "zz", "xy", "yz", "zx")
DISPLACEMENT = "displacement"
_OF_STRESS = ("von-mises", *COMPONENTS)
_SYNONYMS = {"mises": "von-mises", "yx": "xy", "zy": "yz", "xz": "zx"}
_DIMENSIONS = {"force": "force", DISPLACEMENT: "length"}
ELEMENT_AXES = Note(
    "element-axes",
    "Some stresses are in their elements' own axes. They serve for von Mises and principal "
    "stresses, but not for a component such as xx.",
)
# Von Mises stress is the length of these five combinations of the components.
_DEVIATOR = np.zeros((6, 5))
_DEVIATOR[:3, 0] = 1, -0.5, -0.5
_DEVIATOR[:3, 1] = 0, 3**0.5 / 2, -(3**0.5) / 2
_DEVIATOR[3:, 2:] = 3**0.5 * np.eye(3)


class StaticFields(Protocol):
    """A model's quantities under one static load: an `Influence` or a `GravityCase`."""

    stress: Float[Array, "location 6"] | None
    responses: dict[str, Float[Array, " location"]]
    displacements: Float[Array, "location 3"] | None


class Quantity(eqx.Module):
    """Something linear in the modes, whose size is the length of `field @ projection`.

    That is a seminorm, and so a sum of modal peaks is an upper bound on it.
    """

    field: Float[Array, "location mode component"]
    projection: Float[Array, "component axis"]
    name: str = eqx.field(static=True)
    dimension: str | None = eqx.field(static=True)

    def project(self, components: Array) -> Array:
        """From a last axis of components to one whose length is the size."""
        return jnp.matmul(components, self.projection, precision=HIGHEST)

    def size(self, components: Array) -> Array:
        """Over a last axis of components."""
        return safe_sqrt(jnp.sum(self.project(components) ** 2, axis=-1))

    def unit(self, units: str) -> str:
        """Its name in that system, or "" if it has none."""
        return unit_system(units).label(self.dimension) if self.dimension else ""

    def under(self, static: StaticFields) -> Array | None:
        """Its components at each location under a static load, if that has them."""
        if (components := self.field.shape[-1]) > 1:
            return static.stress if components == 6 else static.displacements
        values = static.responses.get(self.name)
        return None if values is None else values[:, None]


def von_mises(stress: Float[Array, "location mode 6"]) -> Quantity:
    """Of the modes' stresses."""
    return Quantity(stress, as_floats(_DEVIATOR, "projection"), "von-mises", "stress")


def choose_quantity(model: ModalModel, criterion: str | None) -> Quantity:
    """Von Mises stress, a component, the displacement or a response; by default the obvious one.

    Its locations are those of `model.at(criterion)`.
    """
    if model.check is not None:
        with located("the model"):
            model.check.refuse_if_failed()
    known = [*(() if model.stress is None else _OF_STRESS), *model.responses]
    if criterion is None and model.stress is None and len(known) > 1:
        raise InputError(f"give a criterion: one of {', '.join(known)}.")
    if not matching_names(DISPLACEMENT, known):
        if model.shapes is not None:
            known.append(DISPLACEMENT)
        elif matching_names(criterion, [DISPLACEMENT]):
            raise InputError(
                "the criterion 'displacement' needs the modes' shapes, and there are none."
            )
    name = known_name("criterion", known[0] if criterion is None else criterion, known, _SYNONYMS)

    def quantity(field: Array | None, projection: np.ndarray, dimension: str | None) -> Quantity:
        assert field is not None
        return Quantity(field, as_floats(projection, "projection"), name, dimension)

    if name in model.responses:
        return quantity(model.responses[name][..., None], np.eye(1), _DIMENSIONS.get(name))
    if name == DISPLACEMENT:
        return quantity(model.shapes, np.eye(3), "length")
    if name == "von-mises":
        return quantity(model.stress, _DEVIATOR, "stress")
    if has_element_axes(model):
        raise InputError(
            f"the criterion {name!r} needs stresses in one set of axes, and this model has some in "
            'their elements\' own. Use "von-mises".'
        )
    return quantity(model.stress, np.eye(6)[:, [COMPONENTS.index(name)]], "stress")


def has_element_axes(model: ModalModel) -> bool:
    """Whether some of its stresses are not in the global axes."""
    return any(note.code == ELEMENT_AXES.code for note in model.notes)


def figure_name(key: str, criterion: str) -> str:
    """A stress's figure under the name of what it measures, such as "rms_displacement".

    A spring's force is its stress: the same columns hold either.
    """
    if criterion in (*_OF_STRESS, "force"):
        return key
    return re.sub(r"(?<=_)(stress|von_mises)$", re.sub(r"\W", "_", criterion), key)
