"""Modes of equal frequency, merged so that the solver's choice of their axes drops out."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrel.core.arrays import safe_divide, safe_sqrt
from jaxrel.shock.demand import Demand
from jaxrel.shock.limit_state import PerMode


class Clusters(eqx.Module):
    """A cluster takes the slot of its lowest member, and the others' slots are left empty."""

    leader: Array  # for each mode, the slot of its cluster
    energy: PerMode
    weights: Float[Array, "slot mode"]  # the modal coordinates of a cluster, for each root of 2 E


def merge_equal_modes(demand: Demand) -> Clusters:
    leader = _leaders(jax.lax.stop_gradient(demand.omega), jax.lax.stop_gradient(demand.damping))
    slots = jnp.arange(leader.size)
    member = leader == slots[:, None]
    energy = jnp.sum(member * demand.energy, axis=1)
    alone = jnp.diag((leader == slots) / demand.omega)
    weights = safe_divide(member * demand.peak, safe_sqrt(2 * energy)[:, None], alone)
    return Clusters(leader, energy, weights)


def _leaders(omega: PerMode, damping: PerMode) -> Array:
    """A cluster has one damping ratio, and a span so narrow that its members stay in phase."""
    reach = omega * (1 + jnp.clip(damping / 50, 1e-6, 1e-3))

    def claim(leader: Array, mode: Array) -> tuple[Array, None]:
        joins = (leader < 0) & (omega <= reach[mode]) & (damping == damping[mode])
        # A NaN equals nothing, but its mode must not drop out of the sum.
        joins = joins.at[mode].set(True)
        return jnp.where(joins & (leader[mode] < 0), mode, leader), None

    order = jnp.argsort(omega)
    return jax.lax.scan(claim, jnp.full_like(order, -1), order)[0]
