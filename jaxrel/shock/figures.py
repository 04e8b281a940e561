"""The figures that a shock result reports, by location and by part, from one compiled call."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxrel.core.arrays import safe_divide, safe_sqrt
from jaxrel.shock.combination import Terms
from jaxrel.shock.index import EnergyIndex, PerLocation
from jaxrel.structures.modal import lowest_by_part

# An index this near to its ceiling reflects the strength's scatter, and hardly the load.
_NEAR_CEILING = 0.99


class PartResult(eqx.Module):
    """Each figure is that of the part's worst location by that figure, in the model's units."""

    beta: Array
    ceiling: Array
    limit: Array
    utilisation: Array  # the summed peak over the limit
    summed_peak_stress: Array
    srss_stress: Array
    cqc_stress: Array
    transient_peak_stress: Array | None
    safety_factor: Array | None  # Eq. 48
    beta_with_half_the_modes: Array | None
    truncation_change: Array | None  # as a share of the index


class Figures(eqx.Module):
    beta: Float[Array, ""]
    safety_factor: Float[Array, ""] | None
    by_part: PartResult  # with a leading axis of parts
    summed_peak_stress: PerLocation
    srss_stress: PerLocation
    utilisation: PerLocation
    at_ceiling: Bool[Array, " location"]
    dominant_term: Int[Array, " location"]


@jax.jit
def tabulate(
    index: EnergyIndex,
    terms: Terms,
    limit: Float[Array, " part"],
    part_index: Int[Array, " location"],
    halved_beta: PerLocation | None,
    transient_peak: PerLocation | None,
) -> Figures:
    lowest = partial(lowest_by_part, part_index=part_index, parts=limit.size)

    def highest(values: PerLocation) -> Array:
        return -lowest(-values)

    summed, srss = terms.peaks.sum(1), safe_sqrt(jnp.sum(terms.peaks**2, axis=1))
    beta, halved, change, peak, safety = lowest(index.beta), None, None, None, None
    if halved_beta is not None:
        halved = lowest(halved_beta)
        change = jnp.where(halved == beta, 0.0, jnp.abs(halved - beta) / jnp.abs(beta))
    if transient_peak is not None:
        peak = highest(transient_peak)
        safety = safe_divide(limit, peak, jnp.inf)
    return Figures(
        beta=beta.min(),
        safety_factor=None if safety is None else safety.min(),
        by_part=PartResult(
            beta=beta,
            ceiling=lowest(index.ceiling),
            limit=limit,
            utilisation=highest(summed) / limit,
            summed_peak_stress=highest(summed),
            srss_stress=highest(srss),
            cqc_stress=highest(terms.cqc),
            transient_peak_stress=peak,
            safety_factor=safety,
            beta_with_half_the_modes=halved,
            truncation_change=change,
        ),
        summed_peak_stress=summed,
        srss_stress=srss,
        utilisation=summed / limit[part_index],
        at_ceiling=(index.beta >= _NEAR_CEILING * index.ceiling) & jnp.isfinite(index.ceiling),
        dominant_term=jnp.argmax(terms.peaks, axis=1),
    )
