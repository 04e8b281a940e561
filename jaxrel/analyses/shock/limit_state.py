"""Guthrie's energy limit state at one location, and the outcomes that need no search."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxrel.core.arrays import epsilon, safe_divide, safe_sqrt
from jaxrel.reliability.problem import DesignPoint, Metric, Scalar, Vector
from jaxrel.reliability.status import Status, first_status

PerMode = Float[Array, " mode"]


def negligible() -> float:
    """An energy or strength below this share of its mean is zero: `1 + v u` has lost its digits."""
    return float(epsilon() ** (2 / 3))


def nan_if_negative(values: Array) -> Array:
    """Traced input was not checked, and a negative energy or scatter must not pass as safe."""
    return jnp.where(values < 0, jnp.nan, values)


def amplitudes(peak_energy: Array, failure_energy: Array) -> Array:
    """`a_i = sqrt(E_i / eps_i)`: each mode's peak response as a share of the limit.

    It is NaN for an unusable energy, but no NaN flows back to the shared peak energies.
    """
    usable = failure_energy > 0
    inverse_root = jax.lax.rsqrt(jnp.where(usable, failure_energy, jnp.inf))
    return jnp.where(usable, safe_sqrt(nan_if_negative(peak_energy)) * inverse_root, jnp.nan)


def energy_margin(amplitude: PerMode, root_energy: PerMode, strength: Scalar) -> Scalar:
    """`strength - (sum a_i sqrt(energy_i))^2`, with both as multiples of their means.

    Its zero is the surface of Eq. 15. Unlike Eq. 15 it has one smooth branch, and stays finite for
    a mode with no energy or no stress.
    """
    return strength - jnp.sum(amplitude * root_energy) ** 2


class OneStrength(eqx.Module):
    """The paper's covariance (Eq. 33): a variable for each peak energy, then one strength."""

    amplitude: PerMode
    cov: Vector

    def __call__(self, x: Vector) -> Scalar:
        ratio = 1 + self.cov * x
        return energy_margin(self.amplitude, jnp.sqrt(ratio[:-1]), ratio[-1])


class StrengthPerMode(eqx.Module):
    """Any covariance: the `2 n` variables of Eq. 16, counted from `offset`.

    Each energy is scaled to the strength of the `pivot` mode. The surface is the same for any
    pivot, and the margin is smooth where that mode's strength is the one nearest to zero.
    """

    amplitude: PerMode
    cov: Vector
    offset: Vector
    pivot: Int[Array, ""]
    lowest_energy: Scalar | float

    def __call__(self, x: Vector) -> Scalar:
        energy, strength = jnp.split(1 + self.cov * (self.offset + x), 2)
        floored = jnp.maximum(strength, negligible())
        scaled = jnp.where(energy > negligible(), energy, 0.0) * floored[self.pivot] / floored
        margin = energy_margin(self.amplitude, safe_sqrt(scaled), strength[self.pivot])
        return margin + jnp.where((energy < self.lowest_energy).any(), jnp.nan, 0.0)


def beyond_scatter(amplitude: PerMode, peak_cov: PerMode, failure_cov: Array) -> Array:
    """Whether the location is safe, or fails, wherever its variables go."""
    # Below this slope the index's square would overflow: it is as good as infinite.
    flat = jnp.sum(amplitude * peak_cov) < jnp.finfo(amplitude.dtype).tiny ** 0.2
    overloaded_for_good = jnp.sum(jnp.where(peak_cov > 0, 0.0, amplitude)) >= 1
    return (failure_cov == 0).all() & (flat | overloaded_for_good)


def join_held(
    metric: Metric, free: DesignPoint, searched: Array, held_weights: Vector, any_held: Array
) -> DesignPoint:
    """Add the way to the free variables' design point to that of the energies held at zero."""
    weights = held_weights + jnp.where(searched, free.weights, 0.0)
    free_part = jnp.where(searched, free.beta, 0.0) ** 2
    # The two ways are at right angles. Summing their squares keeps the index's derivative cheap.
    squared = metric.inner(held_weights, held_weights) + free_part
    distance = jnp.sqrt(jnp.where(any_held, squared, 1.0))
    return DesignPoint(
        jnp.where(any_held, -distance, free.beta),
        jnp.where(any_held, safe_divide(weights, distance), free.direction),
        free.status,
    )


def unless_decided(point: DesignPoint, utilisation: Scalar, certain: Array) -> DesignPoint:
    """Put NaN in place of `point` for unusable input, and infinity for a certain outcome."""
    unusable = ~jnp.isfinite(utilisation)
    infinite = jnp.where(utilisation < 1, jnp.inf, -jnp.inf)
    return DesignPoint(
        jnp.where(unusable, jnp.nan, jnp.where(certain, infinite, point.beta)),
        jnp.where(unusable, jnp.nan, jnp.where(certain, 0.0, point.direction)),
        first_status(
            (unusable, Status.NOT_FINITE), (certain, Status.CERTAIN), otherwise=point.status
        ),
    )
