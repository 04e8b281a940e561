"""`shock_reliability`: from a modal model and a shock to every location's probability and index."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from jaxrel.core.arrays import is_traced
from jaxrel.core.errors import InputError, warn
from jaxrel.shock.case import index_of, second_moments, set_up
from jaxrel.shock.cautions import cautions
from jaxrel.shock.demand import Shock
from jaxrel.shock.failure import (
    moves_as_one,
    of_summed_peaks,
    of_transient,
    peaks_on_host,
    summed_loads,
)
from jaxrel.shock.figures import tabulate
from jaxrel.shock.probability import bound_probability
from jaxrel.shock.result import ShockLocations, ShockResult
from jaxrel.shock.transient import STILL_RINGING, nominal_transient
from jaxrel.signals.record import Record
from jaxrel.structures.gravity import GravityCase
from jaxrel.structures.gravity_check import held_to_gravity
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.strength import Strength


def shock_reliability(
    model: ModalModel,
    shock: Shock,
    strength: Strength | Mapping[str, Any],
    *,
    direction: Any = None,
    damping: ArrayLike | None = None,
    energy_cov: ArrayLike | None = None,
    scatter_db: ArrayLike | None = None,
    level: str | None = None,
    correlation: ArrayLike | None = None,
    criterion: str | None = None,
    static: GravityCase | Sequence[GravityCase] | None = None,
    transient: bool = True,
    probability: bool = False,
    progress: Callable[[str], None] = lambda stage: None,
) -> ShockResult:
    """The failure probability and the index (Guthrie 2013) of every location under a base shock.

    The probability is exact for a record or pulse at one level, and otherwise an upper bound.

    The transient, the sampling, the truncation check and the warnings need concrete values. Under
    `jit`, `vmap` or `grad` they are left out, and the probability is always an upper bound.

    Args:
        shock: a `Record`, an `SrsTable` or `ModalEnergies`.
        strength: one `Strength`, or one for each part by name, with "*" for all the others.
        direction: of the base's acceleration: an axis such as "z", or three numbers.
        damping: share of critical: one, or one a mode. A table's own is the default for it.
        energy_cov: the coefficient of variation of the peak modal energies, whose means are the
            nominal ones: one, or one a mode.
        scatter_db: in its place, one standard deviation of a lognormal level, in decibels.
        level: what the nominal shock is under `scatter_db`: "median" (the default) or "P95/50".
        correlation: between peak energies: one number, or a matrix. By default it is 1 under
            `scatter_db` and 0 under `energy_cov`. A matrix of twice the size also covers the
            failure energies, as in Eq. 16.
        criterion: "von-mises", a stress component such as "xx", or one of the model's responses.
        static: stresses under gravity along the shock, which add the missing-mass term and
            settle any doubt of the participation factors.
        transient: whether to run the nominal transient of a record or pulse.
        probability: whether to add the upper bound from the summed peaks even where the exact
            probability is known, with its sampling error and each location's FORM index.
        progress: is called with the name of each stage as it starts.
    """
    if not isinstance(probability, bool | np.bool_):
        raise InputError(f"probability must be True or False; got {probability!r:.60}.")
    progress("Finding each mode's peak")
    model = held_to_gravity(model, static)
    case = set_up(
        model,
        shock,
        strength,
        direction=direction,
        damping=damping,
        energy_cov=energy_cov,
        scatter_db=scatter_db,
        level=level,
        correlation=correlation,
        criterion=criterion,
        static=static,
    )
    measure, demand, unit_static = case.criterion, case.demand, case.static

    clusters, terms, moments = second_moments(case, halved=False)
    loads, median = summed_loads(case, terms, moments)
    summed = cache(partial(of_summed_peaks, case, loads, moments))
    bound = None
    if probability:
        progress("Bounding the failure probability")
        if is_traced(loads, case):
            raise InputError(
                "probability=True searches on the host, so it does not work under jit, vmap or "
                "grad. Leave it out: the result's pf is an upper bound there too."
            )
        peaks = peaks_on_host(case, loads, moments, model.mode_numbers)
        bound = bound_probability(summed(), *peaks, loads, model.parts)
    progress(f"Searching for the design points of {len(model.ids):,} locations")
    index = index_of(case, moments)
    concrete, halved_beta, peak, settled = not is_traced(index), None, None, False
    if concrete and model.frequencies.size > 1 and not model.complete:
        progress("Checking truncation")
        halved_beta = index_of(case, second_moments(case, halved=True)[2]).beta
    if concrete and transient and isinstance(shock, Record):
        progress("Running the nominal transient")
        peak, settled = nominal_transient(model, measure, demand, unit_static, shock, terms)
    progress("Finding the failure probability")
    if peak is not None and moves_as_one(case, loads):
        failure, exact = of_transient(case, loads, median, peak), settled and case.preload is None
    else:
        failure, exact = summed(), False

    figures = tabulate(index, terms, case, failure, halved_beta, peak)
    result = ShockResult(
        model,
        shock,
        ShockLocations(**vars(index), pf=failure.locations),
        measure.name,
        measure.dimension,
        "exact" if exact else "upper-bound",
        "energy_cov" if scatter_db is None else "scatter_db",
        demand,
        clusters,
        terms,
        figures,
        bound,
    )
    if not concrete:
        return result
    ringing = [STILL_RINGING] if peak is not None and not settled else []
    result = replace(result, warnings=(*cautions(result, static is not None), *ringing))
    warn(result.warnings)
    return result
