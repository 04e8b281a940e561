"""The one compiled pass from stresses to a probability, and the share of each element in it."""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.analyses.brittle.criteria import Principal
from jaxrel.analyses.brittle.exposure import NO_RISK, Exposure, Risks, safe_log
from jaxrel.analyses.brittle.loading import Loading, probability, risk
from jaxrel.core.arrays import safe_divide

Scalar = Float[Array, ""]


class Population(NamedTuple):
    """`outer` is the surface of the same parts, where a volume's greatest stress usually is.
    `owners` are the points' elements, or `None` where each point is one."""

    exposure: Exposure
    outer: Exposure | None
    owners: Int[np.ndarray, " point"] | None


class Share(NamedTuple):
    """What one kind of flaw adds."""

    risk: Scalar
    element_risk: Float[Array, " element"]
    peak_stress: Scalar
    effective_size: Scalar
    log_unproved: Scalar


class Integral(NamedTuple):
    """Of all the kinds together, at the likeliest `load`."""

    log_risk: Scalar
    risk: Scalar
    pf: Scalar
    proof_pf: Scalar | None
    load: Scalar
    element_risk: Float[Array, " element"]
    shares: list[Share]


@partial(jax.jit, static_argnums=2)
def integrate(populations: Sequence[Population], loading: Loading, elements: int) -> Integral:
    """The kernel of `weakest_link`."""
    load: Any = loading.factor
    curves = None
    if loading.is_random or any(population.exposure.tabulated for population in populations):
        curves = [loading.curves(population.exposure) for population in populations]
        load = jax.lax.stop_gradient(loading.likeliest(curves))
    sign = jnp.sign(load) if loading.reverses else 1.0
    found = [_survivors(p, sign, jnp.abs(load) if curves else load, loading) for p in populations]
    logs = [jnp.maximum(risks.log_total, NO_RISK) for risks, _, _ in found]
    at_load = reduce(jnp.logaddexp, logs)
    log_risk = at_load if curves is None else loading.log_risk(curves, 0.0)

    shares = []
    for population, (risks, _, figures), log in zip(populations, found, logs, strict=True):
        own, weights = risk(log - at_load + log_risk), risks.weights
        if population.owners is not None:
            weights = jax.ops.segment_sum(weights, population.owners, elements)
        shares.append(Share(own, weights * safe_divide(own, risks.weights.sum()), *figures))
    proof_pf = None
    if loading.proof is not None:
        proofs = [log for _, log, _ in found]
        if curves is not None:
            proofs = [forward.log_risk(jnp.log(loading.proof)) for forward, _ in curves]
        proof_pf = probability(reduce(jnp.logaddexp, proofs))
    field = reduce(jnp.add, (share.element_risk for share in shares))
    return Integral(log_risk, risk(log_risk), probability(log_risk), proof_pf, load, field, shares)


def _survivors(
    population: Population, sign: Array | float, load: Array, loading: Loading
) -> tuple[Risks, Scalar, tuple[Scalar, ...]]:
    """The risks that a proof test leaves, that test's own, and the figures of a `Share`."""
    exposure, proof = population.exposure.under(sign * load), loading.proof
    outer = population.outer and population.outer.under(sign * load)
    values = exposure.principal(sign)
    risks = exposure.risks(values, load)
    figures = *_peak_and_size(exposure, outer, values, sign, load, risks), risks.log_total
    if proof is None:
        return risks, jnp.asarray(NO_RISK), figures
    if exposure.threshold is None:
        proved = Risks(risks.log_unit + exposure.shape * jnp.log(proof / load), risks.weights)
    else:
        proved = exposure.risks(values, proof)
    left = risks.weights - risk(proved.log_unit - risks.log_unit) * proved.weights
    left = jnp.where(proof >= load, 0 * left, jnp.maximum(left, 0))
    return (
        Risks(risks.log_unit, jnp.where(sign < 0, risks.weights, left)),
        proved.log_total,
        figures,
    )


def _peak_and_size(
    exposure: Exposure,
    outer: Exposure | None,
    values: Principal,
    sign: Array | float,
    load: Array,
    risks: Risks,
) -> tuple[Scalar, Scalar]:
    peak = load * exposure.greatest(values[0])
    if outer is not None:
        peak = jnp.maximum(peak, load * outer.greatest(outer.principal(sign)[0]))
    excess = peak if exposure.threshold is None else jnp.maximum(peak - exposure.threshold, 0)
    log_ratio = risks.log_total - exposure.shape * safe_log(excess / exposure.scale)
    return peak, jnp.where(excess == 0, 0.0, exposure.size * risk(log_ratio))


@jax.jit
def log_unproved(exposure: Exposure, load: Array) -> Scalar:
    """The logarithm of the risk at `load`, with no proof test."""
    return exposure.log_risk(load)
