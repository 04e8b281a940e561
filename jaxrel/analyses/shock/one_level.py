"""The index where all peak energies move with one level, and a part has one strength."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrel.analyses.shock.independent import IndependentEnergies
from jaxrel.analyses.shock.limit_state import PerMode, amplitudes
from jaxrel.core.arrays import safe_divide
from jaxrel.reliability.problem import DesignPoint


class OneLevelEnergies(eqx.Module):
    """All locations' problems. Terms that move as one add up to a single term, so whatever the
    count of modes, the search has the level, any preload and the strength."""

    peak_energy: PerMode
    failure_energy: Float[Array, "location mode"]
    peak_cov: PerMode  # the level's, but for the preload's
    failure_cov: Float[Array, " location"]
    preloaded: bool = eqx.field(static=True)  # whether the last term is a preload

    def solve(self) -> DesignPoint:
        return _summed(self).solve()

    def settle(self, found: DesignPoint) -> DesignPoint:
        return _summed(self).settle(found)

    def sensitivity(self, found: DesignPoint) -> Float[Array, "location variable"]:
        """Eq. 27. The part of a sum is shared among its terms as their responses are."""
        amplitude = amplitudes(self.peak_energy, self.failure_energy)
        sums = self._spread(self._add(amplitude))
        share = safe_divide(amplitude, sums, 1 / self._spread(self._add(jnp.ones_like(amplitude))))
        return jnp.tile(share, 2) * self._spread_halves(_summed(self).sensitivity(found))

    def ratios(self, found: DesignPoint) -> Float[Array, "location variable"]:
        return self._spread_halves(_summed(self).ratios(found))

    def at(self, row: int) -> "OneLevelEnergies":
        energy, cov = self.failure_energy[row][None], self.failure_cov[row][None]
        return OneLevelEnergies(self.peak_energy, energy, self.peak_cov, cov, self.preloaded)

    @property
    def ceiling(self) -> Float[Array, " location"]:
        return safe_divide(1.0, self.failure_cov, jnp.inf)

    def _add(self, terms: Array) -> Array:
        if not self.preloaded:
            return terms.sum(1, keepdims=True)
        return jnp.column_stack([terms[:, :-1].sum(1), terms[:, -1]])

    def _spread(self, sums: Array) -> Array:
        moving = jnp.repeat(sums[:, :1], self.peak_energy.size - self.preloaded, axis=1)
        return jnp.concatenate([moving, sums[:, 1:]], axis=1)

    def _spread_halves(self, variables: Array) -> Array:
        return jnp.concatenate([self._spread(half) for half in jnp.split(variables, 2, 1)], axis=1)


@jax.jit
def _summed(batch: OneLevelEnergies) -> IndependentEnergies:
    amplitude = batch._add(amplitudes(batch.peak_energy, batch.failure_energy))
    # A quotient this large would overflow in its derivative, and adds nothing to the sum.
    slight = amplitude <= jnp.finfo(amplitude.dtype).tiny ** 0.24
    failure_energy = safe_divide(1.0, jnp.where(slight, 0.0, amplitude) ** 2, jnp.inf)
    cov = jnp.stack([batch.peak_cov[0], batch.peak_cov[-1]])[: amplitude.shape[1]]
    return IndependentEnergies(jnp.ones_like(cov), failure_energy, cov, batch.failure_cov)
