"""Every location's peak in simulated records, by NumPy: an oracle for a part's probability."""

import numpy as np

import jaxrel as rel
from tests.analyses.vibration.models import UNITS

BAND, LEVEL = (20.0, 400.0), 1.0
PSD = rel.Psd([[BAND[0], LEVEL], [BAND[1], LEVEL]], None)
STEP, SAMPLES = 1 / 4096, 2**20
SPREAD = np.geomspace(60, 160, 8)


def spots(count, damping, part="model"):
    """Eight modes, and three locations around each of `count` hot spots of unit RMS. Each spot has
    a mode of its own, in xx, and its neighbours have less of it and some shear of the next."""
    own = np.sqrt(8 * damping * (2 * np.pi * SPREAD) ** 3 / LEVEL)
    stress = np.zeros((8, 3, 8, 6))
    for mode in range(8):
        size = 1.0 if mode in (range(8) if count == 8 else [3]) else 0.3
        stress[mode, :, mode, 0] = size * own[mode] * np.array([1.0, -0.97, 0.9])
        stress[mode, 1:, mode - 1, 3] = size * own[mode - 1] * np.array([0.05, 0.1])
    return rel.ModalModel(
        SPREAD, np.ones((8, 3)), stress.reshape(24, 8, 6), units=UNITS, part=part, complete=True
    )


def peaks(model, damping, duration, runs, preload=0.0, seed=0):
    """(records, locations), of von Mises stress, for `PSD` along x."""
    rng, lines = np.random.default_rng(seed), np.fft.rfftfreq(SAMPLES, STEP)
    own, forced = 2 * np.pi * np.asarray(model.frequencies)[:, None], 2 * np.pi * lines
    transfer = -np.asarray(model.participation)[:, :1] / (
        own**2 - forced**2 + 2j * damping * own * forced
    )
    transfer *= np.sqrt(LEVEL * SAMPLES / STEP / 4) * ((lines >= BAND[0]) & (lines <= BAND[1]))
    # Von Mises stress is the root of a quadratic form in the components.
    form = np.diag([1.5] * 3 + [3.0] * 3) - np.pad(np.full((3, 3), 0.5), (0, 3))
    values, vectors = np.linalg.eigh(form)
    root = vectors[:, 1:] * np.sqrt(values[1:])
    fields = (np.asarray(model.stress) @ root).astype(np.float32)
    means = np.broadcast_to(np.broadcast_to(preload, (len(fields), 6)) @ root, (len(fields), 5))
    length, found = round(duration / STEP), []
    for _ in range(runs):
        noise = rng.normal(size=len(lines)) + 1j * rng.normal(size=len(lines))
        coordinates = np.fft.irfft((transfer * noise).astype(np.complex64))
        records = coordinates[:, : SAMPLES // length * length]
        columns = []
        for field, mean in zip(fields, means.astype(np.float32), strict=True):
            stress = field.T @ records + mean[:, None]
            columns.append(np.einsum("at,at->t", stress, stress).reshape(-1, length).max(axis=1))
        found.append(np.sqrt(np.column_stack(columns)))
    return np.concatenate(found)
