"""`simulate_shock`: from a modal model and a random shock to the reliability itself."""

from collections.abc import Iterator, Mapping, Sequence
from typing import cast

import numpy as np

from jaxrel.analyses.shock.analysis import shock_reliability
from jaxrel.analyses.shock.case import Case, Setup, prepare_shock
from jaxrel.analyses.shock.cautions import table_cautions
from jaxrel.analyses.shock.demand import Shock
from jaxrel.analyses.shock.result import ShockResult
from jaxrel.analyses.shock.simulation.cautions import cautions, cautions_of_records
from jaxrel.analyses.shock.simulation.energies import Energies
from jaxrel.analyses.shock.simulation.figures import tabulate
from jaxrel.analyses.shock.simulation.inputs import Inputs, inputs_like
from jaxrel.analyses.shock.simulation.records import RecordTrials, in_few_lengths, level_of
from jaxrel.analyses.shock.simulation.result import SimulationResult
from jaxrel.analyses.shock.simulation.settings import RECORDS, SINES, TRIALS, Settings, refuse
from jaxrel.analyses.shock.simulation.sines import SineTrials
from jaxrel.analyses.shock.simulation.structure import Structure
from jaxrel.analyses.shock.simulation.trials import Strengths, draw_modes, run_trials
from jaxrel.analyses.steps import Steps, analysis, checks_of, keywords_for
from jaxrel.core.arrays import one_or_each
from jaxrel.core.boundary import refuse_tracers
from jaxrel.core.errors import InputError, Note, warn
from jaxrel.core.progress import Progress, listener
from jaxrel.core.types import Amount, ArrayLike, Direction, KeyLike
from jaxrel.response.basis import BaseResponse
from jaxrel.response.cautions import low_effective_mass, mass_remedy, model_cautions
from jaxrel.signals.random_sines import RandomSines
from jaxrel.signals.record import Record
from jaxrel.signals.srs_table import SrsTable
from jaxrel.structures.gravity import GravityCases
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.strength import Strength

Played = Shock | RandomSines | tuple[Record, ...]

_OF_A_NOMINAL_SHOCK = ("input", "decay", "duration", "energy_threshold")
_OF_THE_SCATTER = ("energy_cov", "scatter_db", "level", "correlation")


@analysis
def simulate_shock(
    model: ModalModel,
    shock: Shock | RandomSines | Sequence[Record],
    strength: Strength | Mapping[str, object],
    *,
    direction: Direction | None = None,
    damping: Amount | None = None,
    energy_cov: Amount | None = None,
    scatter_db: Amount | None = None,
    level: str | None = None,
    correlation: ArrayLike | None = None,
    criterion: str | None = None,
    static: GravityCases | None = None,
    trials: int | None = None,
    key: KeyLike = 0,
    input: str | None = None,
    decay: float | None = None,
    duration: Amount | None = None,
    energy_threshold: float | None = None,
    frequency_cov: Amount = 0.0,
    damping_cov: Amount = 0.0,
    draw_strengths: bool = False,
    integrator: str = "exact",
    dt: Amount | None = None,
    chunk_size: int = 1024,
    nominal: bool | ShockResult = True,
    progress: Progress | None = None,
) -> Steps[SimulationResult]:
    """The reliability of each part and of all locations together, by Monte Carlo (Guthrie 2013).

    The arguments up to `static` are those of `shock_reliability`. It does not work under `jit`,
    `vmap` or `grad`.

    Args:
        shock: a nominal shock, which needs its scatter; or `RandomSines`; or a list of records,
            which the trials take in turn, at a random level if a scatter is given.
        trials: 10,000 by default, or the count of records if that is more.
        key: a JAX random key or an integer seed.
        input: what stands for a nominal shock. "scaled-record" is its record or pulse, or several
            records made for its SRS table, at a random level: the default where all modes move
            together, as under `scatter_db`. "decayed-sines" give each mode a peak of its own: the
            default otherwise, and where a setting is given that only they have.
        decay: of the sines, in 1/s. By default 0.025 times the lowest one's angular frequency.
        duration: of the sines, by default `4.5 / decay`; or of the records made for a table.
        energy_threshold: a mode gets a sine if it has over this share of the largest energy, 0.01
            by default, or over 5 % of a part's summed peak.
        frequency_cov: the scatter of the natural frequencies: one, or one a mode.
        damping_cov: likewise, of the damping. With either, every trial is stepped by itself.
        draw_strengths: draw one for each part and trial, as the paper does. By default they are
            integrated out, which is more precise.
        integrator: "exact", or the paper's "central-difference".
        dt: the longest time step. By default it is chosen to miss 0.02 % of a peak at most.
        chunk_size: how many trials are searched at once. It changes no result.
        nominal: whether to run `shock_reliability` on a nominal shock, to show its index and safety
            factor beside the reliability; or that call's result, if you have it.
        progress: is called with the name of each stage, and again as the trials go on. See
            `progress_bar`.
    """
    study, options = keywords_for(prepare_shock, locals()), keywords_for(Settings, locals())
    instead = "Its inputs set its steps. Transform shock_reliability or peak_von_mises."
    refuse_tracers("simulate_shock", model, shock, strength, study, options, instead=instead)
    if not isinstance(nominal, bool | ShockResult):
        raise InputError(f"nominal must be True, False or a ShockResult; got {nominal!r:.60}.")
    settings, progress = Settings(**options), listener(progress)
    given, typical, count = _checked_shock(shock, settings, study)
    if not isinstance(shock, Shock) and energy_cov is None and scatter_db is None:
        study["energy_cov"] = 0.0
    located, setup = prepare_shock(model, typical, strength, **study)
    for name in ("frequency_cov", "damping_cov"):
        one_or_each(getattr(settings, name), len(setup.peak_cov), name, "mode")
    yield

    if nominal is True and isinstance(shock, Shock):
        nominal = shock_reliability(model, shock, strength, progress=progress, **study)
    beside = nominal if isinstance(nominal, ShockResult) else None
    if beside is not None:
        _check_same_study(beside, located, setup)
    return _simulate(
        located, given, setup.under(typical, model.units), settings, count, beside, progress
    )


prepare_simulation = checks_of(simulate_shock)
check_settings = Settings
"""Any of `simulate_shock`'s settings, before there is a model to run it on."""


def _checked_shock(
    shock: Shock | RandomSines | Sequence[Record], settings: Settings, study: Mapping[str, object]
) -> tuple[Played, Shock, int]:
    """The shock, a typical one by which the modes are gauged, and the count of trials."""
    count = settings.trials or TRIALS
    if isinstance(shock, list | tuple):
        if not shock or not all(isinstance(record, Record) for record in shock):
            raise InputError("a set of records must be a list of one or more, each a Record.")
        settings.refuse(_OF_A_NOMINAL_SHOCK, reason := "to a set of records")
        reason += ", each of which is scaled as a whole"
        refuse({"correlation": study.get("correlation")}, reason)
        if (count := settings.trials or max(TRIALS, len(shock))) < len(shock):
            raise InputError(
                f"trials must be at least the count of records, {len(shock):,}; got {count:,}."
            )
        return tuple(shock), cast(Shock, in_few_lengths(shock[0])), count
    if isinstance(shock, RandomSines):
        settings.refuse(_OF_A_NOMINAL_SHOCK, reason := "to RandomSines, which state their own")
        refuse({key: study.get(key) for key in _OF_THE_SCATTER}, reason)
        return shock, SineTrials.typical(shock), count
    return cast(Shock, shock), cast(Shock, shock), count


def _simulate(
    model: ModalModel,
    shock: Played,
    case: Case,
    settings: Settings,
    count: int,
    nominal: ShockResult | None,
    progress: Progress,
) -> SimulationResult:
    progress("Preparing the trials' inputs")
    energies = Energies.of(model, case)
    structure = Structure.of(model, case, energies.leader, settings)
    drawn = draw_modes(structure, settings, energies.leader, count)
    records = shock if isinstance(shock, tuple) else None
    if isinstance(shock, tuple):
        played = RecordTrials.of(structure, shock, level_of(case), drawn, nominal=False)
        inputs = Inputs(RECORDS, played)
    elif isinstance(shock, RandomSines):
        inputs = Inputs(SINES, SineTrials.of(structure, shock, drawn))
    else:
        inputs = inputs_like(shock, case, energies, structure, settings, drawn)

    strengths = Strengths.of(case.capacity)
    sampled = len(records) if records else None
    trials = run_trials(inputs.trials, drawn, strengths, settings, count, sampled, progress)

    notes = [
        *cautions(inputs, trials, records),
        *_of_the_data(model, shock, case.response, nominal),
    ]
    known = () if nominal is None else nominal.warnings
    fresh = [note for note in notes if note not in known]
    warn(fresh)
    return tabulate(inputs, trials, case, strengths, settings, drawn, nominal, (*known, *fresh))


def _of_the_data(
    model: ModalModel, shock: Played, response: BaseResponse, nominal: ShockResult | None
) -> Iterator[Note]:
    """Faults of the model and the shock, where no nominal analysis has looked for them."""
    if nominal is None and isinstance(shock, SrsTable):
        yield from table_cautions(model, shock, response.damping)
    yield from model_cautions(model, response, bool(response.static))
    yield from low_effective_mass(model, response.direction, mass_remedy(bool(response.static)))
    if nominal is None and isinstance(shock, Record):
        shock = (shock,)
    if isinstance(shock, tuple):
        yield from cautions_of_records(model, shock)


def _check_same_study(nominal: ShockResult, model: ModalModel, setup: Setup) -> None:
    """Its index is printed beside the reliability, and its warnings stand for this study's."""

    def refuse_other(name: str, same: bool) -> None:
        if not same:
            raise InputError(
                f"nominal was found with another {name}. Use the same, or leave it out."
            )

    refuse_other("criterion", nominal.criterion == setup.response.quantity.name)
    # A static case gives each call a copy of the model, with its factors checked.
    shared = (
        "frequencies",
        "stress",
        "preload",
        *([] if setup.response.static else ["participation"]),
    )
    if any(getattr(nominal.model, name) is not getattr(model, name) for name in shared):
        raise InputError("nominal must be the result of shock_reliability on this same model.")
    refuse_other("direction", np.allclose(nominal.direction, setup.response.direction))
    limits = [float(part.limit) for part in nominal.parts.values()]
    refuse_other("strength", np.allclose(limits, setup.capacity.limit, atol=0))
