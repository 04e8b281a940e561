"""A shock's failure probability: exact at one level, and otherwise bounded from above."""

from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Array

from jaxrel.core.arrays import is_traced
from jaxrel.core.errors import InputError
from jaxrel.shock.case import Case
from jaxrel.shock.combination import Terms
from jaxrel.shock.laws import PeakLaw, peak_law
from jaxrel.shock.loads import Loads
from jaxrel.shock.separate import for_any_correlation, sampled
from jaxrel.structures.failure import Failure, PeakLoad, at_one_level, lognormal_peak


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
    if not case.one_strength:
        return False
    fixed = not is_traced(loads.log_std) and not np.asarray(loads.log_std).any()
    return case.one_level or loads.log_std.size == 1 or fixed


def of_summed_peaks(case: Case, loads: Loads, moments: dict[str, Array]) -> Failure:
    """An upper bound, since no phasing of the modes can exceed the sum of their peaks."""
    if moves_as_one(case, loads):
        return at_one_level(loads.summed)
    bounds = for_any_correlation(loads, one_strength=case.one_strength)
    if is_traced(bounds, case) or not case.one_strength:
        return bounds
    try:
        amplitude, peaks = peaks_on_host(case, loads, moments)
    except InputError:
        # No lognormal peaks have this correlation, but the bounds hold for any.
        return bounds
    return sampled(bounds, amplitude, peaks, loads)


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
    if loads.summed.preload is not None:
        amplitude, log_std = (
            np.column_stack([amplitude, loads.summed.preload]),
            np.append(log_std, 0),
        )
        root = None if root is None else np.pad(root, (0, 1))
    return amplitude, PeakLaw(log_std, root)
