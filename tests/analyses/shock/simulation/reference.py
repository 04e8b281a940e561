"""Guthrie's two-DOF structures, and plain ways to step a model."""

import numpy as np
from scipy import signal, special, stats

import jaxrel as rel
from tests.analyses.shock.test_analysis import von_mises

G = 9.80665
LIMITS = np.array([10, 3.9])
STRENGTH = {f"spring {n}": rel.Strength(limit, energy_cov=0.2) for n, limit in enumerate(LIMITS, 1)}
ALONG_X = {"direction": "x", "damping": 0.05, "nominal": False}
# The springs in units of k, Table 1's peak energies, and Table 3's means and variances in g.
STRUCTURES = {
    1: ((10, 1), (7.89e-4, 2.31e-4), (4.33, 6.60), (0.200, 0.499)),
    2: ((20, 1), (7.04e-4, 2.78e-4), (4.45, 9.10), (0.199, 0.950)),
    3: ((10, 2), (5.66e-4, 1.61e-4), (4.23, 6.55), (0.180, 0.490)),
    4: ((20, 2), (5.14e-4, 2.67e-4), (4.37, 9.50), (0.205, 0.970)),
}


def two_dof(number):
    springs = 400 * np.pi**2 * np.array(STRUCTURES[number][0])
    return rel.spring_chain([0.01, 0.01], springs, units="m-kg-s")


def table_3(number):
    _, _, mean, variance = STRUCTURES[number]
    return rel.RandomSines(mean, np.sqrt(variance), two_dof(number).frequencies, 15, unit="g")


def weibull_strength(mean, cov):
    """SciPy's law with these moments."""
    from scipy.optimize import brentq

    shape = brentq(
        lambda m: special.gamma(1 + 2 / m) / special.gamma(1 + 1 / m) ** 2 - 1 - cov**2, 0.5, 200
    )
    return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))


def displacements(drive, dt, frequencies, damping):
    """(..., modes, steps) of unit oscillators, by SciPy's exact filter for a broken line."""
    columns = []
    for hertz, zeta in np.broadcast(frequencies, damping):
        angle = 2 * np.pi * hertz * dt
        b, a, _ = signal.cont2discrete(([-1.0], [1, 2 * zeta * angle, angle**2]), 1.0, "foh")
        columns.append(signal.lfilter(b[0], a, drive) * dt**2)
    return np.stack(columns, axis=-2)


def sines_at(result, amplitudes, frequencies=None, substeps=1, ringing=0):
    """The inputs in m/s^2, and their step."""
    sines, dt = result.input, result.method.dt / substeps
    time = dt * np.arange((result.method.steps - 1) * substeps + 1)
    frequencies = sines.frequencies if frequencies is None else frequencies
    waves = np.exp(-float(sines.decay) * time) * np.sin(2 * np.pi * np.outer(frequencies, time))
    drive = np.asarray(amplitudes) @ np.pad(waves, ((0, 0), (0, ringing)))
    return drive * (G if sines.unit == "g" else 1), dt


def broken_line(record, substeps, seconds):
    time = np.arange(round(seconds / record.dt) * substeps) * record.dt / substeps
    knots = np.arange(len(record.values) + 2) * record.dt
    drive = np.interp(time, knots, np.pad(record.values, 1))
    return drive * (G if record.unit == "g" else 1), record.dt / substeps


def part_peaks(model, coordinates, axis=0):
    """`coordinates` are the (modes, steps) displacements of unit oscillators."""
    modal = np.asarray(model.participation)[:, axis, None] * coordinates
    if model.stress is None:
        peaks = np.abs(np.asarray(*model.responses.values()) @ modal).max(1)
    else:
        peaks = von_mises(modal.T @ np.asarray(model.stress)).max(1)
    return np.array([peaks[model.part_index == row].max() for row in range(len(model.parts))])
