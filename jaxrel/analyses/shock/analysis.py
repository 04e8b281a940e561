"""`shock_reliability`: from a modal model and a shock to every location's probability and index."""

from collections.abc import Callable
from functools import cache, partial

from jaxrel.analyses.shock.case import index_of, prepare_shock, second_moments
from jaxrel.analyses.shock.cautions import cautions
from jaxrel.analyses.shock.demand import Shock
from jaxrel.analyses.shock.failure import (
    moves_as_one,
    of_summed_peaks,
    of_transient,
    peaks_on_host,
    summed_loads,
)
from jaxrel.analyses.shock.figures import tabulate
from jaxrel.analyses.shock.probability import bound_probability
from jaxrel.analyses.shock.result import ShockLocations, ShockResult
from jaxrel.analyses.steps import keywords_for
from jaxrel.core.arrays import flag, is_traced
from jaxrel.core.boundary import refuse_tracers, with_warnings
from jaxrel.core.types import Amount, ArrayLike, Direction
from jaxrel.response.transient import STILL_RINGING, transient_peaks
from jaxrel.signals.record import Record
from jaxrel.structures.gravity import GravityCases
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.strength import Strengths


def shock_reliability(
    model: ModalModel,
    shock: Shock,
    strength: Strengths,
    *,
    direction: Direction | None = None,
    damping: Amount | None = None,
    energy_cov: Amount | None = None,
    scatter_db: Amount | None = None,
    level: str | None = None,
    correlation: ArrayLike | None = None,
    criterion: str | None = None,
    static: GravityCases | None = None,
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
        damping: share of critical: one, one a mode, or rows of [Hz, ratio].
            An SRS table's own is the default for it.
        energy_cov: the coefficient of variation of the peak modal energies, whose means are the
            nominal ones: one, or one a mode.
        scatter_db: in its place, one standard deviation of a lognormal level, in decibels.
        level: what the nominal shock is under `scatter_db`: "median" (the default) or "P95/50".
        correlation: between peak energies: one number, or a matrix. By default it is 1 under
            `scatter_db` and 0 under `energy_cov`. A matrix of twice the size also covers the
            failure energies, as in Eq. 16.
        criterion: "von-mises", a stress component such as "xx", "displacement" (relative to the
            base) or one of the model's responses.
        static: stresses under gravity along the shock, which add the missing-mass term and
            settle any doubt of the participation factors.
        transient: whether to run the nominal transient of a record or pulse.
        probability: whether to add the upper bound from the summed peaks even where the exact
            probability is known, with its sampling error and each location's FORM index.
        progress: is called with the name of each stage as it starts.
    """
    probability = flag(probability, "probability")
    progress("Finding each mode's peak")
    model, setup = prepare_shock(model, shock, strength, **keywords_for(prepare_shock, locals()))
    case = setup.under(shock, model.units)
    measure, demand, concrete = case.response.quantity, case.demand, not is_traced(case)

    clusters, terms, moments = second_moments(case, halved=False)
    loads, median = summed_loads(case, terms, moments)
    summed = cache(partial(of_summed_peaks, case, loads, moments, sample=concrete))
    bound = None
    if probability:
        progress("Bounding the failure probability")
        instead = "Leave it out: the result's pf is an upper bound there too."
        refuse_tracers("probability=True", case, instead=instead)
        peaks = peaks_on_host(case, loads, moments, model.mode_numbers)
        bound = bound_probability(summed(), *peaks, loads, model.parts)
    progress(f"Searching for the design points of {len(model.ids):,} locations")
    index = index_of(case, moments)
    halved_beta, peak, settled = None, None, False
    if concrete and model.frequencies.size > 1 and not model.complete:
        progress("Checking truncation")
        halved_beta = index_of(case, second_moments(case, halved=True)[2]).beta
    if concrete and transient and isinstance(shock, Record):
        progress("Running the nominal transient")
        peaks_of = demand.pseudo_acceleration(), terms.summed_on_host()
        peak, settled = transient_peaks(model, case.response, shock, *peaks_of)
    progress("Finding the failure probability")
    if peak is not None and moves_as_one(case, loads):
        failure, exact = of_transient(case, loads, median, peak), settled and case.preload is None
    else:
        failure, exact = summed(), False

    result = ShockResult(
        **vars(tabulate(index, terms, case, failure, halved_beta, peak)),
        model=model,
        shock=shock,
        locations=ShockLocations(**vars(index), pf=failure.locations),
        criterion=measure.name,
        _dimension=measure.dimension,
        pf_kind="exact" if exact else "upper-bound",
        _scatter_form="energy_cov" if scatter_db is None else "scatter_db",
        _demand=demand,
        _clusters=clusters,
        _terms=terms,
        probability=bound,
    )
    if not concrete:
        return result
    ringing = [STILL_RINGING] if peak is not None and not settled else []
    return with_warnings(result, (*cautions(result, case.response), *ringing))
