"""A shock's failure probability: exact at one level, and otherwise bounded from above."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.analyses.shock.case import Case
from jaxrel.analyses.shock.combination import Terms
from jaxrel.analyses.shock.laws import PeakLaw, peak_law
from jaxrel.analyses.shock.sampling import Part, estimate_parts
from jaxrel.core.arrays import HIGHEST, is_traced
from jaxrel.core.errors import InputError
from jaxrel.core.runtime.chunks import map_batches
from jaxrel.core.runtime.devices import split_jit
from jaxrel.probability.normal_score import cdf, log_cdf
from jaxrel.structures.failure import LOG_HARSHEST, Failure, PeakLoad, at_one_level, lognormal_peak

# No float holds the normal tail beyond the last.
_SCORES = np.append(np.arange(-4, 12, 0.125), np.arange(12, 39))
_CHUNK = 512
# Of the parts after the worst few, those this much safer than the worst keep their looser bound.
_ALWAYS_SAMPLED, _SLIGHT = 20, 1e-6
# An estimate that scatters widely is more often too low than too high. Past the first of these it
# is raised by four standard errors, and past the second it is not used.
_IMPRECISE_COV, _USELESS_COV = 0.05, 0.2


class Loads(eqx.Module):
    """A lognormal peak for each term at each location, as a share of its part's limit."""

    amplitude: Float[Array, "location term"]  # the medians
    log_std: Float[Array, " term"]
    summed: PeakLoad  # as though all terms moved as the first does


@jax.jit
def summed_loads(case: Case, terms: Terms, moments: dict[str, Array]) -> tuple[Loads, Array]:
    """The index's own terms and moments as lognormal peaks; and the median level over nominal."""
    limit = case.capacity.limit[case.part_index]
    median, log_std = lognormal_peak(moments["mean_factor"], moments["peak_cov"])
    amplitude = terms.peaks * median / limit[:, None]
    preload = None if case.preload is None else case.preload / limit
    strength = case.capacity.relative()
    summed = PeakLoad(amplitude.sum(1), log_std[0], preload, case.part_index, strength)
    return Loads(amplitude, log_std, summed), median[0]


def moves_as_one(case: Case, loads: Loads) -> bool:
    """Whether one level scales all the peaks, against one strength a part."""
    if not case.one_strength:
        return False
    fixed = not is_traced(loads.log_std) and not np.asarray(loads.log_std).any()
    return case.one_level or loads.log_std.size == 1 or fixed


def of_summed_peaks(case: Case, loads: Loads, moments: dict[str, Array], sample: bool) -> Failure:
    """An upper bound, since no phasing of the modes can exceed the sum of their peaks.

    To `sample` makes it tight where the peaks do not move as one, and needs concrete values.
    """
    if moves_as_one(case, loads):
        return at_one_level(loads.summed)
    bounds = _for_any_correlation(loads, one_strength=case.one_strength)
    if not (sample and case.one_strength):
        return bounds
    try:
        amplitude, peaks = peaks_on_host(case, loads, moments)
    except InputError:
        # No lognormal peaks have this correlation, but the bounds hold for any.
        return bounds
    return _sampled(bounds, amplitude, peaks, loads)


def of_transient(case: Case, loads: Loads, median: Array, peak: Array) -> Failure:
    """At one level the response keeps its shape, so its peak is the nominal one, scaled."""
    limit = np.asarray(case.capacity.limit)[case.part_index]
    share = jax.device_put(np.asarray(peak) * float(median) / limit)
    return at_one_level(replace(loads.summed, peak=share))


def peaks_on_host(
    case: Case, loads: Loads, moments: dict[str, Array], numbers: Sequence[int] = ()
) -> tuple[np.ndarray, PeakLaw]:
    """The terms by frequency, so that the draws do not depend on the modes'
    order; and last any preload, as a term that does not scatter."""
    energy, cov = (np.asarray(moments[name], float) for name in ("peak_energy", "peak_cov"))
    names = [f"mode {number}" for number in numbers or range(1, case.demand.omega.size + 1)]
    names.append("the missing mass")
    law = peak_law(np.where(energy == 0, 0.0, cov), case.correlation, names)
    omega = np.append(case.demand.omega, np.inf)[: energy.size]
    order = np.lexsort((energy == 0, omega))
    amplitude, log_std = np.asarray(loads.amplitude, float)[:, order], law.log_std[order]
    root = None if law.root is None else law.root[np.ix_(order, order)]
    if (preload := loads.summed.preload) is not None:
        amplitude, log_std = np.column_stack([amplitude, preload]), np.append(log_std, 0)
        root = None if root is None else np.pad(root, (0, 1))
    return amplitude, PeakLaw(log_std, root)


@partial(split_jit, static_argnames="one_strength")
def _for_any_correlation(loads: Loads, one_strength: bool) -> Failure:
    """The quantile of a sum is at most the sum of its terms' means beyond that quantile.

    Without `one_strength`, each mode has a strength of its own, which may follow the shock.
    """
    summed = loads.summed
    log_std, scores = loads.log_std[:, None], jnp.asarray(_SCORES)
    log_means = log_std**2 / 2 + log_cdf(log_std - scores) - log_cdf(-scores)
    tail_means = jnp.exp(jnp.minimum(log_means, LOG_HARSHEST))
    beyond = cdf(-scores)

    def bound(lanes: tuple[Array, Array, Array]) -> Array:
        amplitude, preload, part = lanes
        load = preload[:, None] + jnp.matmul(amplitude, tail_means, precision=HIGHEST)
        chance = summed.strength.at((part, None)).pf(load)
        if not one_strength:
            return (beyond + (log_std.size + 1) * chance).min(1)
        # Each stretch of scores counts for its harshest end, so the sum is a bound too.
        stretches = -jnp.diff(beyond, prepend=1.0)
        return jnp.sum(stretches * chance, axis=1)

    locations = map_batches(bound, (loads.amplitude, summed.steady, summed.part_index), _CHUNK)
    load_std = (loads.amplitude * jnp.where(loads.log_std >= 0, loads.log_std, jnp.nan)).sum(1)
    locations = summed.never_lost(locations, load_std)
    # No location of a part is loaded more than one that had the highest of each term.
    envelope = jax.vmap(summed.highest, 1, 1)(loads.amplitude)
    parts = bound((envelope, summed.highest(summed.steady), jnp.arange(len(envelope))))
    parts = jnp.clip(parts, summed.highest(locations), 1.0)
    return Failure.unsampled(jnp.minimum(parts.sum(), 1.0), parts, locations)


def _sampled(bounds: Failure, amplitude: np.ndarray, peaks: PeakLaw, loads: Loads) -> Failure:
    """`bounds`, with the parts that matter and the whole made tight by importance sampling.

    `amplitude` has a column for each term of `peaks`.
    """
    bounds, laws = jax.device_get(bounds), loads.summed.strength.on_host()
    part_index, known = np.asarray(loads.summed.part_index), np.nan_to_num(bounds.parts)
    ranked = np.argsort(-known, kind="stable")
    matters = (np.arange(len(ranked)) < _ALWAYS_SAMPLED) | (known[ranked] > _SLIGHT * known.max())
    chosen = ranked[matters & (known[ranked] > 0)]
    parts = [Part(amplitude[part_index == row], laws[row]) for row in chosen]
    pf = bounds.parts.astype(float)
    # With the chance that a part fails and none before it does, and that chance's standard error.
    cov, share, error = np.zeros_like(pf), pf.copy(), np.zeros_like(pf)
    for row, (own, first) in zip(chosen, estimate_parts(parts, peaks), strict=True):
        factor = 1 + 4 * own.cov * (own.cov > _IMPRECISE_COV)
        if own.cov <= _USELESS_COV and factor * own.pf < pf[row]:
            pf[row], cov[row], share[row] = factor * own.pf, own.cov, factor * first.pf
            error[row] = share[row] and share[row] * first.cov
    # The errors are added as though they were in step, since the parts' draws share a seed.
    total, dtype = share.sum(), bounds.parts.dtype
    whole, whole_cov = np.array([total, total and error.sum() / total], dtype)
    pf, cov = np.array([np.where(known > 0, pf.clip(np.finfo(dtype).tiny), pf), cov], dtype)
    locations = np.where(pf[part_index] < bounds.locations, pf[part_index], bounds.locations)
    return Failure(*jax.device_put((np.clip(whole, pf.max(), 1), pf, locations, whole_cov, cov)))
