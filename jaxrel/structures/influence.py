"""What a unit of one separate input does to a model: a support's motion, or a pattern of loads."""

from collections.abc import Mapping

import equinox as eqx
from jaxtyping import Array, Float

from jaxrel.core.arrays import finite
from jaxrel.core.types import ArrayLike


class Influence(eqx.Module):
    """A model's terms for a support that moves by itself, or for a pattern of nodal loads.

    Args:
        modal: (modes,). For a support it is `phi' M a`, where `a` is the static displacement under
            its unit motion. For a load `p` it is `phi' p`. The modes are scaled as the model's
            `stress` is, and nothing is divided by their mass.
        stress: (locations, 6), static, under a unit displacement of the support or a unit load.
            A support needs it. For a load it adds what the modes that were left out carry.
        responses: the same for the model's other responses, each (locations,).
        displacements: (locations, 3), the same for the model's `shapes`.
    """

    modal: Float[Array, " mode"]
    stress: Float[Array, "location 6"] | None
    responses: dict[str, Float[Array, " location"]]
    displacements: Float[Array, "location 3"] | None

    def __init__(
        self,
        modal: ArrayLike,
        stress: ArrayLike | None = None,
        responses: Mapping[str, ArrayLike] | None = None,
        displacements: ArrayLike | None = None,
    ) -> None:
        self.modal = finite(modal, "modal")
        self.stress = None if stress is None else finite(stress, "stress")
        self.responses = {name: finite(value, name) for name, value in (responses or {}).items()}
        self.displacements = (
            None if displacements is None else finite(displacements, "displacements")
        )
