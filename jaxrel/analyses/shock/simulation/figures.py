"""A simulation's figures, gathered from the host into its result."""

import jax
import numpy as np

from jaxrel.analyses.figures import Entry
from jaxrel.analyses.shock.case import Case
from jaxrel.analyses.shock.result import ShockResult
from jaxrel.analyses.shock.simulation.inputs import Inputs
from jaxrel.analyses.shock.simulation.modal import ModalTrials
from jaxrel.analyses.shock.simulation.records import RecordTrials
from jaxrel.analyses.shock.simulation.result import Method, PartReliability, SimulationResult
from jaxrel.analyses.shock.simulation.settings import RECORDS, Settings
from jaxrel.analyses.shock.simulation.trials import Strengths, Trials
from jaxrel.core.arrays import floats_in_place
from jaxrel.core.errors import Note
from jaxrel.core.types import ArrayLike
from jaxrel.reliability.sampling.estimate import Estimate
from jaxrel.response.stepping import Modes
from jaxrel.signals.random_sines import RandomSines
from jaxrel.signals.record import Record


def tabulate(
    inputs: Inputs,
    trials: Trials,
    case: Case,
    strengths: Strengths,
    settings: Settings,
    drawn: Modes | None,
    nominal: ShockResult | None,
    warnings: tuple[Note, ...],
) -> SimulationResult:
    """The trials' figures, as JAX arrays."""
    source, peaks = inputs.trials, trials.peaks.values
    model = source.structure.model
    errors = _failure_energy_errors(trials.strengths, case)
    fit = source.fit if isinstance(source, ModalTrials) else None
    held = fit is not None or inputs.of_table
    parts = tuple(
        PartReliability(
            **_reliability(found),
            limit=_array(strengths.limits[row]),
            mean_peak_stress=_array(trials.weights @ peaks[:, row]),
            coverage=_array(1.0) if held else None,
            failure_energy_error=None if errors is None else _array(errors[row]),
        )
        for row, found in enumerate(trials.parts)
    )
    method = Method(
        inputs.kind,
        settings.integrator,
        float(source.dt),
        source.steps,
        settings.draw_strengths,
        trials.importance_sampled,
        drawn is not None,
    )
    return SimulationResult(
        **_reliability(trials.whole),
        trials=len(peaks),
        peak_stress=_array(peaks),
        weights=_array(trials.weights),
        amplitudes=_array(trials.amplitudes),
        frequencies=None if drawn is None else _array(drawn.omega / (2 * np.pi)),
        damping=None if drawn is None else _array(drawn.damping),
        strengths=None if trials.strengths is None else _array(trials.strengths),
        input=_input(inputs),
        calibration=None if fit is None else fit.checked_on(trials.plain_scores),
        method=method,
        nominal=nominal,
        units=model.units,
        stress_unit=case.response.quantity.unit(model.units),
        _names=model.parts,
        _parts=parts,
        _laws=tuple(strengths.laws),
        warnings=warnings,
    )


def _input(inputs: Inputs) -> RandomSines | Record | tuple[Record, ...]:
    source = inputs.trials
    if not isinstance(source, RecordTrials):
        return source.sines
    return source.records if source.held or inputs.kind == RECORDS else source.records[0]


def _reliability(found: Estimate) -> Entry:
    low, high = found.interval
    return {
        "reliability": _array(1 - found.pf),
        "interval": _array([1 - high, 1 - low]),
        "pf": _array(found.pf),
        "pf_interval": _array([low, high]),
        "cov": _array(found.cov),
    }


def _failure_energy_errors(strengths: np.ndarray | None, case: Case) -> np.ndarray | None:
    """(parts, 2). A failure energy is a constant times the squared strength, in every mode."""
    if strengths is None:
        return None
    energy = (strengths / jax.device_get(case.capacity).rms_limit) ** 2
    cov = np.asarray(case.capacity.energy_cov, float)
    ratio = np.divide(energy.std(0), cov, np.ones_like(cov), where=cov > 0)
    return np.column_stack([energy.mean(0), ratio]) - 1


def _array(values: ArrayLike) -> jax.Array:
    return jax.device_put(floats_in_place(values, "a figure"))
