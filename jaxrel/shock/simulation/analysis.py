"""`simulate_shock`: from a modal model and a random shock to the reliability itself."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from jaxrel.core.arrays import is_traced
from jaxrel.core.errors import InputError, Note, warn
from jaxrel.core.progress import Progress, listener
from jaxrel.shock.analysis import shock_reliability
from jaxrel.shock.case import Case, set_up
from jaxrel.shock.cautions import low_effective_mass, modes_lie, table_cautions
from jaxrel.shock.demand import Shock
from jaxrel.shock.result import ShockResult
from jaxrel.shock.simulation.cautions import cautions, record_cautions
from jaxrel.shock.simulation.energies import Energies
from jaxrel.shock.simulation.figures import tabulate
from jaxrel.shock.simulation.inputs import Inputs, inputs_like
from jaxrel.shock.simulation.records import Level, RecordTrials, in_few_lengths
from jaxrel.shock.simulation.result import SimulationResult
from jaxrel.shock.simulation.settings import RECORDS, SINES, TRIALS, Settings, refuse
from jaxrel.shock.simulation.sines import SineTrials
from jaxrel.shock.simulation.structure import Structure
from jaxrel.shock.simulation.trials import Strengths, draw_modes, run_trials
from jaxrel.signals.random_sines import RandomSines
from jaxrel.signals.record import Record
from jaxrel.signals.srs_table import SrsTable
from jaxrel.structures.gravity import GravityCase
from jaxrel.structures.gravity_check import held_to_gravity, standing_notes
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.strength import Strength

_OF_A_NOMINAL_SHOCK = ("input", "decay", "duration", "energy_threshold")


def simulate_shock(
    model: ModalModel,
    shock: Shock | RandomSines | Sequence[Record],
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
    trials: int | None = None,
    key: Any = 0,
    input: str | None = None,
    decay: float | None = None,
    duration: Any = None,
    energy_threshold: float | None = None,
    frequency_cov: ArrayLike = 0.0,
    damping_cov: ArrayLike = 0.0,
    draw_strengths: bool = False,
    integrator: str = "exact",
    dt: Any = None,
    chunk_size: int = 1024,
    nominal: bool | ShockResult = True,
    progress: Progress | None = None,
) -> SimulationResult:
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
    scatter = {"energy_cov": energy_cov, "scatter_db": scatter_db, "level": level}
    study: dict[str, Any] = {"direction": direction, "damping": damping, "static": static}
    study |= scatter | {"correlation": correlation, "criterion": criterion}
    options = {
        "trials": trials,
        "key": key,
        "input": input,
        "decay": decay,
        "duration": duration,
        "energy_threshold": energy_threshold,
        "frequency_cov": frequency_cov,
        "damping_cov": damping_cov,
        "draw_strengths": draw_strengths,
        "integrator": integrator,
        "dt": dt,
        "chunk_size": chunk_size,
    }
    if is_traced(model, shock, strength, study, options):
        raise InputError(
            "simulate_shock does not work under jit, vmap or grad, since its inputs set its steps. "
            "Transform shock_reliability or peak_von_mises."
        )
    settings = Settings.checked(**options)
    _check_nominal(nominal, model, static is not None)
    model = held_to_gravity(model, static)
    progress = listener(progress)
    records = _records(shock)
    if records is not None:
        reason = "to a set of records"
        settings.refuse(_OF_A_NOMINAL_SHOCK, reason)
        refuse({"correlation": correlation}, f"{reason}, each of which is scaled as a whole")
        if energy_cov is None and scatter_db is None:
            study["energy_cov"] = 0.0
        case = set_up(model, in_few_lengths(records[0]), strength, **study)
    elif isinstance(shock, RandomSines):
        reason = "to RandomSines, which state their own"
        settings.refuse(_OF_A_NOMINAL_SHOCK, reason)
        refuse(scatter | {"correlation": correlation}, reason)
        study["energy_cov"] = 0.0
        case = set_up(model, SineTrials.typical(shock), strength, **study)
    else:
        case = set_up(model, shock, strength, **study)  # type: ignore[arg-type]
        if nominal is True:
            nominal = shock_reliability(model, shock, strength, progress=progress, **study)  # type: ignore[arg-type]
    beside = nominal if isinstance(nominal, ShockResult) else None
    if beside is not None:
        _check_same_study(beside, case)
    return _simulate(model, records or shock, case, settings, beside, progress)


def check_settings(**given: Any) -> None:
    """Some of `simulate_shock`'s settings, before there is a model to run it on."""
    declared = inspect.signature(simulate_shock).parameters
    Settings.checked(
        **{field.name: declared[field.name].default for field in fields(Settings)} | given
    )


def _simulate(
    model: ModalModel,
    shock: Any,
    case: Case,
    settings: Settings,
    nominal: ShockResult | None,
    progress: Progress,
) -> SimulationResult:
    records = shock if isinstance(shock, tuple) else None
    count = settings.trials or max(TRIALS, len(records or ()))
    if records and count < len(records):
        raise InputError(
            f"trials must be at least the count of records, {len(records):,}; got {count:,}."
        )
    progress("Preparing the trials' inputs")
    central = settings.integrator != "exact"
    stepping = {"central": central, "given_dt": settings.dt, "chunk_size": settings.chunk_size}
    energies = Energies.of(model, case)
    structure = Structure.of(model, case, energies.leader, **stepping)
    drawn = draw_modes(structure, settings, energies.leader, count)
    if records:
        inputs = Inputs(RECORDS, RecordTrials.of_set(structure, records, Level.of(case), drawn))
    elif isinstance(shock, RandomSines):
        inputs = Inputs(SINES, SineTrials.of(structure, shock, drawn))
    else:
        inputs = inputs_like(shock, case, energies, structure, settings, drawn)

    strengths = Strengths.of(case.capacity)
    sampled = len(records) if records else None
    trials = run_trials(inputs.trials, drawn, strengths, settings, count, sampled, progress)

    notes = [*cautions(inputs, trials, records), *_of_the_data(model, shock, case, nominal)]
    known = () if nominal is None else nominal.warnings
    fresh = [note for note in notes if note not in known]
    warn(fresh)
    return tabulate(inputs, trials, case, strengths, settings, drawn, nominal, (*known, *fresh))


def _of_the_data(
    model: ModalModel, shock: Any, case: Case, nominal: ShockResult | None
) -> list[Note]:
    """Faults of the model and the shock, where no nominal analysis has looked for them."""
    records = shock if isinstance(shock, tuple) else ()
    if nominal is None and isinstance(shock, Record):
        records = (shock,)
    share = model.effective_mass_share(case.demand.direction)
    of_table: list[Note] = []
    if nominal is None and isinstance(shock, SrsTable):
        damping = case.demand.damping
        of_table += table_cautions(shock, model.frequencies, damping, partial(modes_lie, model))
    return [
        *of_table,
        *standing_notes(model, case.static is not None),
        *low_effective_mass(share, case.static is not None),
        *record_cautions(records, np.asarray(model.frequencies)),
    ]


def _records(shock: Any) -> tuple[Record, ...] | None:
    if not isinstance(shock, list | tuple):
        return None
    if not shock or not all(isinstance(record, Record) for record in shock):
        raise InputError("a set of records must be a list of one or more, each a Record.")
    return tuple(shock)


def _check_same_study(nominal: ShockResult, case: Case) -> None:
    """Its index is printed beside the reliability, and its warnings stand for this study's."""
    limits = [float(part.limit) for part in nominal.parts.values()]
    alike = {
        "direction": np.allclose(nominal.direction, case.demand.direction),
        "criterion": nominal.criterion == case.criterion.name,
        "strength": np.allclose(limits, case.capacity.limit, atol=0),
    }
    for name in (name for name, same in alike.items() if not same):
        raise InputError(f"nominal was found with another {name}. Use the same, or leave it out.")


def _check_nominal(nominal: Any, model: Any, with_static: bool) -> None:
    if not isinstance(nominal, bool | ShockResult):
        raise InputError(f"nominal must be True, False or a ShockResult; got {nominal!r:.60}.")
    if not isinstance(nominal, ShockResult) or nominal.model is model:
        return
    # A static case may give the nominal result a copy of the model, with its factors checked.
    own = (nominal.model.frequencies, nominal.model.stress, nominal.model.preload)
    others = (getattr(model, name, None) for name in ("frequencies", "stress", "preload"))
    if not (with_static and all(a is b for a, b in zip(own, others, strict=True))):
        raise InputError("nominal must be the result of shock_reliability on this same model.")
