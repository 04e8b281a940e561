"""Each mode's peak at each location, and the rules that combine them: ABS, SRSS and CQC."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.analyses.shock.demand import Demand
from jaxrel.analyses.shock.limit_state import PerMode
from jaxrel.core.arrays import HIGHEST, safe_divide, safe_sqrt
from jaxrel.core.runtime.chunks import map_chunks
from jaxrel.response.basis import BaseResponse

_CHUNK_NUMBERS = 300_000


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


class Terms(eqx.Module):
    """The terms of the limit state: a slot for each mode, then one for any missing mass.

    The missing mass has no energy of its own, so its is counted as 1.
    """

    energy: Float[Array, " term"]
    unit_response: Float[Array, "location term"]  # the response when `2 energy = 1`
    cqc: Float[Array, " location"]

    @property
    def peaks(self) -> Float[Array, "location term"]:
        return self.unit_response * safe_sqrt(2 * self.energy)

    def summed_on_host(self) -> Float[np.ndarray, " location"]:
        """The sum of the peaks, with nothing to compile."""
        return np.asarray(self.unit_response) @ np.sqrt(2 * np.asarray(self.energy))

    def failure_energy(self, limit: Float[Array, " location"]) -> Float[Array, "location term"]:
        """Eqs. 9 and 47. It is infinite where a mode has no stress."""
        # A quotient this large would overflow in its derivative, and adds nothing to the sum.
        slight = self.unit_response <= limit[:, None] * jnp.finfo(limit.dtype).tiny ** 0.24
        ratio = safe_divide(limit[:, None], jnp.where(slight, 0.0, self.unit_response))
        return jnp.where(limit[:, None] > 0, jnp.where(slight, jnp.inf, ratio**2 / 2), jnp.nan)


def modal_terms(response: BaseResponse, demand: Demand, clusters: Clusters, kept: Array) -> Terms:
    """The terms of the `kept` modes. The missing mass takes up whatever those leave."""
    quantity, energy = response.quantity, jnp.where(kept, clusters.energy, 0.0)
    root = safe_sqrt(2 * energy)
    coupling = root[:, None] * modal_correlation(demand.omega, demand.damping) * root

    def at_location(field: Array) -> tuple[PerMode, Array]:
        merged = jnp.matmul(clusters.weights, quantity.project(field), precision=HIGHEST)
        coupled = jnp.matmul(coupling, merged, precision=HIGHEST)
        return safe_sqrt(jnp.sum(merged**2, axis=1)), jnp.sum(merged * coupled)

    size = max(8, _CHUNK_NUMBERS // quantity.field[0].size)
    unit_response, cqc_squared = map_chunks(at_location, quantity.field, size)
    if response.static:
        assert demand.rigid_acceleration is not None
        left = quantity.project(response.missing_mass(kept))
        squared = jnp.sum((left * demand.rigid_acceleration) ** 2, axis=1)
        unit_response = jnp.column_stack([unit_response, safe_sqrt(squared / 2)])
        energy, cqc_squared = jnp.append(energy, 1.0), cqc_squared + squared
    return Terms(energy, unit_response, safe_sqrt(cqc_squared))


def modal_correlation(omega: PerMode, damping: PerMode) -> Float[Array, "mode mode"]:
    """The correlation of two oscillators under white noise: Der Kiureghian's CQC coefficient."""
    r, zi, zj = omega / omega[:, None], damping[:, None], damping
    numerator = 8 * safe_sqrt(zi * zj) * (zi + r * zj) * r**1.5
    denominator = (1 - r**2) ** 2 + 4 * zi * zj * r * (1 + r**2) + 4 * (zi**2 + zj**2) * r**2
    return jnp.where(jnp.eye(omega.size, dtype=bool), 1.0, safe_divide(numerator, denominator, 1.0))
