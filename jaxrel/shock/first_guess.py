"""A start for the search at a safe location, under the paper's covariance.

With `s_i = sqrt(1 + v_i u_i)` and `S = sum(a_i s_i)`, the design point has one multiplier `m` with

    s_i (s_i^2 - 1) = m a_i v_i^2    and    S (1 - S^2) = m c^2.

A rough solution of these is usually so near that the search's first step confirms it, where it
would take five from the mean. Only the speed depends on it: the search has the last word.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.core.arrays import HIGHEST
from jaxrel.reliability.problem import Vector
from jaxrel.shock.limit_state import OneStrength

# 1 / s as a rational function of x = s (s^2 - 1), fitted to 1e-5 for x up to 5.
_NUMERATOR, _DENOMINATOR = (
    (0.0228572, 0.6558205, 1.927818, 1.0),
    (0.1002824, 1.249828, 2.427466, 1.0),
)


def first_guess(state: OneStrength) -> Vector:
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
