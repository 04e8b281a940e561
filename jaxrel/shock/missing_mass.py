"""The static stress of the modes that were not extracted."""

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrel.core.arrays import HIGHEST
from jaxrel.core.errors import InputError
from jaxrel.shock.demand import Demand
from jaxrel.structures.gravity import GravityCase, stress_under_unit_load
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.quantity import Quantity


def static_stress(
    cases: GravityCase | Sequence[GravityCase],
    model: ModalModel,
    criterion: Quantity,
    demand: Demand,
) -> Float[Array, "location 6"]:
    """The stress under a unit body load along the shock, from cases that span its direction."""
    stress = stress_under_unit_load(cases, model, criterion, demand.direction)
    if demand.rigid_acceleration is None:
        raise InputError("the missing mass needs a peak acceleration, which energies do not give.")
    return stress


def static_of_modes(criterion: Quantity, demand: Demand, kept: Array | bool = True) -> Array:
    """The share of the static stress that the `kept` modes carry: `sum Gamma_i S_i / omega_i^2`."""
    flexibility = kept * demand.participation / demand.omega**2
    return jnp.einsum("lmc,m->lc", criterion.field, flexibility, precision=HIGHEST)
