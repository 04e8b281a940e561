"""A load in a few figures, by which results.json tells whether two runs had the same one."""

import numpy as np

from jaxrel.core.units import STANDARD_GRAVITY, unit_system
from jaxrel.signals.psd import Psd
from jaxrel.signals.record import Record
from jaxrel.signals.srs_table import Q_EXPONENT, SrsTable


def in_g(unit: str | None, units: str) -> float:
    """What turns an acceleration in `unit`, or else in the system `units`, into g."""
    system = unit_system(units)
    return system.factor(unit, "acceleration") * system.length / STANDARD_GRAVITY


def describe_record(record: Record, units: str) -> dict[str, str | float]:
    values, dt = np.asarray(record.values, float) * in_g(record.unit, units), float(record.dt)
    power = float(np.trapezoid(values**2))
    centroid = float(np.trapezoid(np.arange(values.size) * values**2)) / power if power else 0.0
    turn = np.sqrt(np.sum(np.diff(values) ** 2) / power) if power else 0.0
    return {
        "kind": "record",
        "peak_g": np.abs(values).max(),
        "duration_s": (values.size - 1) * dt,
        "rms_g": np.sqrt(power / (values.size - 1)),
        "centroid_s": centroid * dt,
        "rms_frequency_hz": turn / (2 * np.pi * dt),
    }


def describe_srs(table: SrsTable, units: str) -> dict[str, object]:
    levels = np.asarray(table.levels) * in_g(table.unit, units)
    own = {} if np.isclose(table.q_exponent, Q_EXPONENT) else {"q_exponent": table.q_exponent}
    rows = {"frequencies_hz": table.frequencies, "levels_g": levels}
    return {"kind": "srs", "q": table.q, **rows, **own}


def describe_psd(psd: Psd) -> dict[str, object]:
    hertz, levels = np.asarray(psd.frequencies, float), np.asarray(psd.levels, float)
    area = np.trapezoid(levels, hertz)
    return {
        **{"rms": psd.rms, "unit": psd.unit, "interpolation": psd.interpolation},
        "band_hz": hertz[[0, -1]],
        "centroid_hz": np.trapezoid(hertz * levels, hertz) / area if area else 0.0,
    }
