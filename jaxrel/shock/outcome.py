"""The parts of a location's answer that lie outside the search: bounds, and foregone outcomes."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.core.arrays import safe_divide
from jaxrel.reliability.problem import DesignPoint, Metric, Scalar, Vector
from jaxrel.reliability.status import Status, first_status
from jaxrel.shock.limit_state import PerMode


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
