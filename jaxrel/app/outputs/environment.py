"""An environment in a few figures, so that results.json tells whether two runs had the same one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrel.core.units import STANDARD_GRAVITY, unit_system
from jaxrel.response.random.forcing import Forcing
from jaxrel.shock.correlated import CorrelatedEnergies
from jaxrel.shock.demand import Shock
from jaxrel.shock.one_level import OneLevelEnergies
from jaxrel.shock.result import ShockResult
from jaxrel.signals.psd import Psd
from jaxrel.signals.record import Record
from jaxrel.signals.srs_table import Q_EXPONENT, SrsTable


def in_g(unit: str | None, units: str) -> float:
    """What turns an acceleration in `unit`, or else in the system `units`, into g."""
    system = unit_system(units)
    return system.factor(unit, "acceleration") * system.length / STANDARD_GRAVITY


def shock_document(shock: Shock, units: str) -> dict[str, Any]:
    if isinstance(shock, Record):
        return _record(np.asarray(shock.values, float) * in_g(shock.unit, units), shock.dt)
    if isinstance(shock, SrsTable):
        levels = np.asarray(shock.levels) * in_g(shock.unit, units)
        table = {"frequencies_hz": shock.frequencies, "levels_g": levels}
        if not np.isclose(shock.q_exponent, Q_EXPONENT):
            table["q_exponent"] = shock.q_exponent
        return {"kind": "srs", "q": shock.q, **table}
    system = unit_system(units)
    joules = np.asarray(shock.values) * system.factor(shock.unit, "energy") * system.size("energy")
    return {"kind": "peak-energy", "peak_energy_j": joules}


def records_document(records: Sequence[Record], units: str) -> dict[str, Any]:
    each = [shock_document(record, units) for record in records]
    return {f"mean_{key}": np.mean([one[key] for one in each]) for key in ("peak_g", "rms_g")}


def _record(values: np.ndarray, dt: float) -> dict[str, Any]:
    power = np.trapezoid(values**2)
    centroid = np.trapezoid(np.arange(values.size) * values**2) / power if power else 0.0
    turn = np.sqrt(np.sum(np.diff(values) ** 2) / power) if power else 0.0
    return {
        "kind": "record",
        "peak_g": np.abs(values).max(),
        "duration_s": (values.size - 1) * dt,
        "rms_g": np.sqrt(power / (values.size - 1)),
        "centroid_s": centroid * dt,
        "rms_frequency_hz": turn / (2 * np.pi * dt),
    }


def scatter_document(result: ShockResult) -> dict[str, Any]:
    """Of the peak energies, in whichever form the scatter was given."""
    batch, nominal = result.locations._batch, np.asarray(result._terms.energy)
    count, excited = nominal.size, nominal > 0
    if isinstance(batch, CorrelatedEnergies):
        cov = np.asarray(batch.cov[0])[:count]
        pairs = np.asarray(batch.correlation)[np.triu_indices(count, 1)]
    else:
        together = isinstance(batch, OneLevelEnergies)
        cov, pairs = np.asarray(batch.peak_cov)[:count], np.full(count - 1, together)
    factors = np.asarray(batch.peak_energy)[:count][excited] / nominal[excited]
    return {
        "least_energy_cov": cov.min(),
        "greatest_energy_cov": cov.max(),
        "mean_energy_factor": factors.max() if factors.size else 1.0,
        "mean_correlation": pairs.mean() if pairs.size else 0.0,
    }


def psd_document(psd: Psd) -> dict[str, Any]:
    hertz, levels = np.asarray(psd.frequencies, float), np.asarray(psd.levels, float)
    area = np.trapezoid(levels, hertz)
    return {
        **{"rms": psd.rms, "unit": psd.unit, "interpolation": psd.interpolation},
        "band_hz": hertz[[0, -1]],
        "centroid_hz": np.trapezoid(hertz * levels, hertz) / area if area else 0.0,
    }


def coherence_document(forcing: Forcing) -> list[dict[str, Any]]:
    pairs = [
        {
            "between": [forcing.names[number] for number in pair],
            "frequencies_hz": each.frequencies,
            "value": each.value,
            "phase": each.phase,
            "delay_s": each.delay,
        }
        for pair, each in zip(forcing.pairs, forcing.coherences, strict=True)
    ]
    return sorted(pairs, key=lambda entry: entry["between"])
