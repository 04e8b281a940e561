"""What is held against the limit: von Mises stress, or any linear response."""

import re

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import HIGHEST
from jaxrel.core.errors import InputError, Note, located
from jaxrel.core.names import known_name, matching_names
from jaxrel.core.units import unit_system
from jaxrel.structures.modal import ModalModel

COMPONENTS = ("xx", "yy", "zz", "xy", "yz", "zx")
DISPLACEMENT = "displacement"
_SYNONYMS = {"mises": "von-mises", "yx": "xy", "zy": "yz", "xz": "zx"}
_DIMENSIONS = {"force": "force", "displacement": "length"}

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


class Quantity(eqx.Module):
    """The length of `field @ projection`. Being a seminorm, it obeys the triangle inequality,
    which is what makes a sum of modal peaks an upper bound."""

    field: Float[Array, "location mode component"]
    projection: Float[Array, "component axis"]
    name: str = eqx.field(static=True)
    dimension: str | None = eqx.field(static=True)

    def project(self, components: Array) -> Array:
        return jnp.matmul(components, self.projection, precision=HIGHEST)


def von_mises(stress: Float[Array, "location mode 6"]) -> Quantity:
    return Quantity(stress, jnp.asarray(_DEVIATOR), "von-mises", "stress")


def figure_name(key: str, criterion: str) -> str:
    """A stress's figure under the name of what it measures, such as "rms_displacement".

    A spring's force is its stress: the same columns hold either.
    """
    if criterion in ("von-mises", *COMPONENTS, "force"):
        return key
    return re.sub(r"(?<=_)(stress|von_mises)$", re.sub(r"\W", "_", criterion), key)


def criterion_unit(criterion: str, units: str) -> str | None:
    """None for a response of unknown dimension, or where the system has no common name for it."""
    dimension = "stress" if criterion in ("von-mises", *COMPONENTS) else _DIMENSIONS.get(criterion)
    return (dimension and unit_system(units).label(dimension)) or None


def has_element_axes(model: ModalModel) -> bool:
    return any(note.code == ELEMENT_AXES.code for note in model.notes)


def choose_quantity(model: ModalModel, name: str | None) -> Quantity:
    """ "von-mises", a stress component, or a response; by default the obvious one."""
    if model.check is not None:
        with located("the model"):
            model.check.refuse_if_failed()
    if matching_names(name, [DISPLACEMENT]) and not matching_names(name, model.responses):
        if model.shapes is None:
            raise InputError(
                "the criterion 'displacement' needs the modes' shapes, and there are none."
            )
        return Quantity(model.shapes, jnp.eye(3), DISPLACEMENT, "length")
    of_stress = [] if model.stress is None else ["von-mises", *COMPONENTS]
    if name is None:
        if model.stress is None and len(model.responses) > 1:
            raise InputError(f"give a criterion: one of {', '.join(model.responses)}.")
        name = [*of_stress, *model.responses][0]
    name = known_name("criterion", name, [*of_stress, *model.responses], _SYNONYMS)
    if name in model.responses:
        field = model.responses[name][..., None]
        return Quantity(field, jnp.ones((1, 1)), name, _DIMENSIONS.get(name))
    assert model.stress is not None
    if name == "von-mises":
        return von_mises(model.stress)
    if has_element_axes(model):
        raise InputError(
            f"the criterion {name!r} needs stresses in one set of axes, and this model has some in "
            'their elements\' own. Use "von-mises".'
        )
    projection = np.eye(6)[:, [COMPONENTS.index(name)]]
    return Quantity(model.stress, jnp.asarray(projection), name, "stress")
