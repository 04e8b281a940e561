"""Modes of equal frequency, merged so that the solver's choice of their axes drops out."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrel.analyses.shock.demand import Demand
from jaxrel.analyses.shock.limit_state import PerMode
from jaxrel.core.arrays import safe_divide, safe_sqrt


class Clusters(eqx.Module):
    """A cluster takes the slot of its lowest member, and the others' slots are left empty."""

    leader: Array  # for each mode, the slot of its cluster
    energy: PerMode
    weights: Float[Array, "slot mode"]  # the modal coordinates of a cluster, for each root of 2 E


def merge_equal_modes(demand: Demand, leader: Array) -> Clusters:
    """`leader` names each mode's cluster."""
    slots = jnp.arange(leader.size)
    member = leader == slots[:, None]
    energy = jnp.sum(member * demand.energy, axis=1)
    alone = jnp.diag((leader == slots) / demand.omega)
    weights = safe_divide(member * demand.peak, safe_sqrt(2 * energy)[:, None], alone)
    return Clusters(leader, energy, weights)
