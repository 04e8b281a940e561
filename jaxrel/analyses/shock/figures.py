"""The figures that a shock result reports, by location and by part, from one compiled call."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxrel.analyses.shock.case import Case
from jaxrel.analyses.shock.combination import Terms
from jaxrel.analyses.shock.index import EnergyIndex, PerLocation
from jaxrel.core.arrays import safe_divide, safe_sqrt
from jaxrel.structures.failure import Failure
from jaxrel.structures.modal import lowest_by_part

# An index this near to its ceiling reflects the strength's scatter, and hardly the load.
_NEAR_CEILING = 0.99


class PartResult(eqx.Module):
    """But for `pf`, a figure is that of the part's worst location by it, in the model's units."""

    pf: Array  # that any of its locations fails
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
    """Of the whole, of each part and of each location.

    Attributes:
        pf: the probability that any location fails, or an upper bound on it: see `pf_kind`.
        beta: the system's index: the lowest of all (Eq. 25), or NaN if any location has none.
        safety_factor: Eq. 48: the lowest ratio of a limit to the nominal transient's peak.
        summed_peak_stress: ABS: the sum of the modal peaks, which no phasing of them can exceed.
        preload_stress: what the model's preload adds to each of the other stresses.
        utilisation: the summed peak over the limit.
        at_ceiling: where the index is within 1 % of `1 / failure_cov`, as with little or no stress.
    """

    pf: Float[Array, ""]
    beta: Float[Array, ""]
    safety_factor: Float[Array, ""] | None
    _by_part: PartResult  # with a leading axis of parts
    summed_peak_stress: PerLocation
    srss_stress: PerLocation
    cqc_stress: PerLocation
    transient_peak_stress: PerLocation | None
    preload_stress: PerLocation | None
    utilisation: PerLocation
    at_ceiling: Bool[Array, " location"]
    _dominant_term: Int[Array, " location"]


@jax.jit
def tabulate(
    index: EnergyIndex,
    terms: Terms,
    case: Case,
    failure: Failure,
    halved_beta: PerLocation | None,
    transient_peak: PerLocation | None,
) -> Figures:
    """Any preload's size is added to each stress, as though it always lay along the shock's."""
    limit, part_index = case.capacity.limit, case.part_index
    steady = 0.0 if case.preload is None else case.preload
    lowest = partial(lowest_by_part, part_index=part_index, parts=limit.size)

    def highest(values: PerLocation) -> Array:
        return -lowest(-values)

    summed, cqc = steady + terms.peaks.sum(1), steady + terms.cqc
    srss = steady + safe_sqrt(jnp.sum(terms.peaks**2, axis=1))
    beta, halved, change, peak, safety = lowest(index.beta), None, None, None, None
    if halved_beta is not None:
        halved = lowest(halved_beta)
        change = jnp.where(halved == beta, 0.0, jnp.abs(halved - beta) / jnp.abs(beta))
    if transient_peak is not None:
        transient_peak = steady + transient_peak
        peak = highest(transient_peak)
        safety = safe_divide(limit, peak, jnp.inf)
    return Figures(
        pf=failure.whole,
        beta=beta.min(),
        safety_factor=None if safety is None else safety.min(),
        _by_part=PartResult(
            pf=failure.parts,
            beta=beta,
            ceiling=lowest(index.ceiling),
            limit=limit,
            utilisation=highest(summed) / limit,
            summed_peak_stress=highest(summed),
            srss_stress=highest(srss),
            cqc_stress=highest(cqc),
            transient_peak_stress=peak,
            safety_factor=safety,
            beta_with_half_the_modes=halved,
            truncation_change=change,
        ),
        summed_peak_stress=summed,
        srss_stress=srss,
        cqc_stress=cqc,
        transient_peak_stress=transient_peak,
        preload_stress=case.preload,
        utilisation=summed / limit[part_index],
        at_ceiling=(index.beta >= _NEAR_CEILING * index.ceiling) & jnp.isfinite(index.ceiling),
        _dominant_term=jnp.argmax(terms.peaks, axis=1),
    )
