"""The index under the paper's covariance: independent peak energies, and one strength."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrel.analyses.shock.limit_state import (
    OneStrength,
    PerMode,
    amplitudes,
    beyond_scatter,
    join_held,
    nan_if_negative,
    negligible,
    unless_decided,
)
from jaxrel.analyses.shock.overload import nearest_safe_point
from jaxrel.core.arrays import HIGHEST, safe_divide, safe_sqrt
from jaxrel.core.runtime.chunks import map_chunks, redo_where, select
from jaxrel.core.runtime.devices import split_jit
from jaxrel.reliability.design_point import find_design_point
from jaxrel.reliability.problem import DesignPoint, Metric, Problem, Vector
from jaxrel.reliability.search import plain_search
from jaxrel.reliability.status import Status, all_have_index, first_status, has_index

# Numbers in one chunk's array: enough to keep two cores busy, and few enough to stay in cache.
_CHUNK_NUMBERS = 200_000
_HARD_LANES = 64
# 1 / s as a rational function of x = s (s^2 - 1), fitted to 1e-5 for x up to 5.
_NUMERATOR, _DENOMINATOR = (
    (0.0228572, 0.6558205, 1.927818, 1.0),
    (0.1002824, 1.249828, 2.427466, 1.0),
)


Lane = tuple[PerMode, Array]


class IndependentEnergies(eqx.Module):
    """All locations' problems. The variables are the `n` peak energies, then the strength."""

    peak_energy: PerMode
    failure_energy: Float[Array, "location mode"]
    peak_cov: Float[Array, "*mode"]
    failure_cov: Float[Array, "*location"]

    def solve(self) -> DesignPoint:
        found = _plain_pass(self)
        # An eager call with only easy locations never compiles the far larger second pass.
        if not all_have_index(found.status):
            found = _guarded_pass(self, found)
        return found

    def settle(self, found: DesignPoint) -> DesignPoint:
        """The same answer again, by a route that has derivatives."""
        return map_chunks(
            lambda lane: _settle(self._state(lane[0]), lane[1]),
            (self._lanes, found.weights),
            self._chunk // 8,
        )

    def sensitivity(self, found: DesignPoint) -> Float[Array, "location variable"]:
        """Eq. 27. The strength's part is shared among the modes as their responses are."""
        amplitude = amplitudes(self.peak_energy, self.failure_energy)
        response = amplitude * safe_sqrt(self.ratios(found)[:, : amplitude.shape[1]])
        share = safe_divide(response, response.sum(1, keepdims=True), 1 / response.shape[1])
        return jnp.concatenate([found.direction[:, :-1], share * found.direction[:, -1:]], axis=1)

    def ratios(self, found: DesignPoint) -> Float[Array, "location variable"]:
        """The design point over the mean point, in the order of Eq. 16."""
        x = found.weights
        energy = 1 + self.peak_cov * x[:, :-1]
        strength = jnp.broadcast_to(1 + self.failure_cov[..., None] * x[:, -1:], energy.shape)
        return jnp.concatenate([energy, strength], axis=1)

    def at(self, row: int) -> "IndependentEnergies":
        failure_energy, failure_cov = (lane[row][None] for lane in self._lanes)
        return IndependentEnergies(self.peak_energy, failure_energy, self.peak_cov, failure_cov)

    @property
    def ceiling(self) -> Float[Array, " location"]:
        return safe_divide(1.0, self._lanes[1], jnp.inf)

    @property
    def _lanes(self) -> Lane:
        return self.failure_energy, jnp.broadcast_to(self.failure_cov, len(self.failure_energy))

    @property
    def _chunk(self) -> int:
        return max(8, _CHUNK_NUMBERS // self.peak_energy.size)

    def _state(self, lane: Lane) -> OneStrength:
        failure_energy, failure_cov = lane
        amplitude = amplitudes(self.peak_energy, failure_energy)
        peak_cov = jnp.broadcast_to(self.peak_cov, amplitude.shape)
        cov = jnp.append(nan_if_negative(peak_cov), nan_if_negative(failure_cov))
        return OneStrength(amplitude, cov)


@split_jit
def _plain_pass(batch: IndependentEnergies) -> DesignPoint:
    def search(lane: Lane) -> DesignPoint:
        state = batch._state(lane)
        found = plain_search(Problem(state), _first_guess(state))
        # From a safe mean there is one design point, since the failure set is convex. From a failed
        # one, a point is the nearest of all if no energy there is under 2/3 of its mean: so far
        # each mode's cost is its own convex envelope.
        only = -found.beta * batch.peak_cov.max() <= 1 / 3
        right_side = (found.beta > 0) == (state.amplitude.sum() < 1)
        status = first_status((only & right_side, found.status), otherwise=Status.STALLED)
        return DesignPoint(found.beta, found.direction, status)

    return map_chunks(search, batch._lanes, batch._chunk)


@split_jit
def _guarded_pass(batch: IndependentEnergies, found: DesignPoint) -> DesignPoint:
    def search(lane: Lane) -> DesignPoint:
        state = batch._state(lane)
        total = state.amplitude.sum()
        overloaded = (total > 1) & jnp.isfinite(total) & ~_beyond_scatter(state)
        start, proven = nearest_safe_point(state, overloaded)
        point = _settle(state, jnp.where(overloaded, start, 0.0))
        unproven = (point.status == Status.CONVERGED) & ~proven
        status = first_status((unproven, Status.UNPROVEN), otherwise=point.status)
        return DesignPoint(point.beta, point.direction, status)

    return redo_where(~has_index(found.status), search, batch._lanes, found, _HARD_LANES)


def _beyond_scatter(state: OneStrength) -> Array:
    return beyond_scatter(state.amplitude, state.cov[:-1], state.cov[-1])


def _settle(state: OneStrength, start: Vector) -> DesignPoint:
    """The design point near `start`, with the energies that are zero there held at zero."""
    total, certain = state.amplitude.sum(), _beyond_scatter(state)
    usable = jnp.isfinite(total) & ~certain
    held = (usable & (1 + state.cov * start <= negligible())).at[-1].set(False)
    held_weights = -safe_divide(1.0, jnp.where(held, state.cov, 0.0))
    rest = OneStrength(jnp.where(held[:-1], 0.0, state.amplitude), state.cov)
    searched = usable & ~(held.any() & (rest.amplitude.sum() <= 1))
    idle = OneStrength(jnp.zeros_like(rest.amplitude), jnp.ones_like(rest.cov))
    free = find_design_point(
        Problem(select(searched, rest, idle)), jnp.where(searched & ~held, start, 0.0)
    )
    point = join_held(Metric(), free, searched, held_weights, held.any())
    return unless_decided(point, total, certain)


def _first_guess(state: OneStrength) -> Vector:
    """A start for the search at a safe location.

    With `s_i = sqrt(1 + v_i u_i)` and `S = sum(a_i s_i)`, the design point has one `m` with

        s_i (s_i^2 - 1) = m a_i v_i^2    and    S (1 - S^2) = m c^2.

    A rough solution of these is usually so near that the search's first step confirms it, where
    it would take five from the mean. Only the speed depends on it: the search has the last word.
    """
    a, v, c = state.amplitude, state.cov[:-1], state.cov[-1]
    pull = a * v**2
    weight = a * pull
    spread, mean_total = weight.sum(), a.sum()
    typical = jnp.sum(weight * pull) / spread
    gain = spread / typical

    def multiplier(s: Array) -> Array:
        return s * (s**2 - 1) / typical

    def newton_step(s: Array, base: Array) -> Array:
        """One typical mode, whose root is `s`, stands for all: `S = base + gain (s - 1)`."""
        total = base + gain * (s - 1)
        value = total * (total**2 - 1) + multiplier(s) * c**2
        return s - value / (gain * (3 * total**2 - 1) + (3 * s**2 - 1) * c**2 / typical)

    # Both lie beyond the root, from where Newton's method falls to it.
    s = jnp.minimum(1 + (1 - mean_total) / gain, 1 + 0.2 * typical / c**2)
    for _ in range(3):
        s = newton_step(s, mean_total)
    # One sum over the true modes takes out the typical one's error.
    numerator, denominator = _inverse_root(multiplier(s) * pull)
    # On a CPU, XLA runs arithmetic several times slower once it has fused it into a sum or a
    # concatenation. The product with ones here, and the barrier below, keep them apart.
    total = jnp.dot(a * denominator / numerator, jnp.ones_like(v), precision=HIGHEST)
    base = total - gain * (s - 1)
    s = newton_step(s, base)

    strength = -multiplier(s) * c / (base + gain * (s - 1))
    usable = jnp.isfinite(strength) & (mean_total < 1)
    m, strength = (jnp.where(usable, x, 0) for x in (multiplier(s), strength))
    numerator, denominator = _inverse_root(m * pull)
    return jnp.append(jax.lax.optimization_barrier(m * a * v * numerator / denominator), strength)


def _inverse_root(x: Array) -> tuple[Array, ...]:
    return tuple(((p[0] * x + p[1]) * x + p[2]) * x + p[3] for p in (_NUMERATOR, _DENOMINATOR))
