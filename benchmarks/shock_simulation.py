"""10,000 trials on 36,000 bricks, 50 modes and 30,000 steps, beside a plain modal transient.

It needs `ccx`, or as its argument a plates.frd that was solved from `plates_deck` before.
"""

import os
import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from plates_deck import plates_deck
from scipy import signal
from timing import Times, print_machine, print_ratio, race, seconds

import jaxrel as rel

TRIALS, STEPS, DT, DAMPING = 10_000, 30_000, 1e-6, 0.02
TIMED_STEPS, STEPS_AT_ONCE, LOCATIONS_AT_ONCE = 1500, 250, 128
# The paper's materials and scatter.
STRENGTH = {
    "STEEL": rel.Strength("552 MPa", energy_cov=0.5),
    "ALU": rel.Strength("276 MPa", energy_cov=1.0),
}
TABLE = rel.SrsTable([[100, 60], [1000, 1000], [20_000, 4500]], "g", q=0.5 / DAMPING)
AXIAL, OBLIQUE = np.array([0, 0, 1.0]), np.ones(3) / np.sqrt(3)


def simulate(model, direction, trials=TRIALS, **options):
    """The whole job: calibration, stepping, the peaks and the reliability."""
    options = {"energy_cov": 0.5} | options
    options |= {"dt": DT, "duration": (STEPS - 1) * DT, "nominal": False}
    return rel.simulate_shock(model, TABLE, STRENGTH, direction=direction, trials=trials, **options)


def modal_coordinates(model, direction, sines):
    """(steps, modes), by SciPy's own exact filter, with each mode held to the table's level."""
    time, hertz = DT * np.arange(STEPS), np.asarray(model.frequencies)
    waves = np.sin(2 * np.pi * np.outer(time, sines.frequencies))
    drive = np.exp(-float(sines.decay) * time) * (waves @ np.asarray(sines.mean))
    columns = []
    for angle in 2 * np.pi * hertz * DT:
        law = [-1.0], [1, 2 * DAMPING * angle, angle**2]
        numerator, denominator, _ = signal.cont2discrete(law, 1.0, "foh")
        columns.append(signal.lfilter(numerator[0], denominator, drive) * DT**2)
    shapes = np.column_stack(columns) / np.abs(columns).max(1)
    peaks = np.asarray(TABLE.level_at(hertz)) * 9806.65 / (2 * np.pi * hertz) ** 2
    return shapes * peaks * (np.asarray(model.participation) @ direction)


def plain_peaks(stress, coordinates):
    """Each location's peak, in blocks that fit the cache. `stress` is (6, locations, modes)."""
    peaks = np.zeros(stress.shape[1])
    for first in range(0, len(peaks), LOCATIONS_AT_ONCE):
        rows = slice(first, first + LOCATIONS_AT_ONCE)
        block = stress[:, rows].reshape(-1, stress.shape[2])
        for start in range(0, len(coordinates), STEPS_AT_ONCE):
            some = coordinates[start : start + STEPS_AT_ONCE]
            xx, yy, zz, xy, yz, zx = (block @ some.T).reshape(6, -1, len(some))
            normal = ((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2
            peaks[rows] = np.maximum(peaks[rows], (normal + 3 * (xy**2 + yz**2 + zx**2)).max(1))
    return np.sqrt(peaks)


def error_of(model, stress, direction):
    """Of a trial with no scatter, at every location whose summed modal peaks leave it a chance."""
    result = simulate(model, direction, 1, energy_cov=0, input="decayed-sines")
    coordinates, ours = modal_coordinates(model, direction, result.input), result.peak_stress[0]
    sizes = np.column_stack([plain_peaks(stress[..., [i]], np.ones((1, 1))) for i in range(50)])
    rows = sizes @ np.abs(coordinates).max(0) > 0.99 * np.asarray(ours)[model.part_index]
    peaks = plain_peaks(stress[:, rows], coordinates)
    plain = [peaks[model.part_index[rows] == part].max() for part in range(len(model.parts))]
    return np.abs(np.asarray(ours) / plain - 1).max()


def compare(model, stress, name, direction):
    first = seconds(lambda: simulate(model, direction))
    result = simulate(model, direction)
    coordinates = modal_coordinates(model, direction, result.input)[:TIMED_STEPS]
    contenders = {
        "ours": lambda: simulate(model, direction),
        "plain": lambda: plain_peaks(stress, coordinates),
    }
    times = race(contenders, rounds=3 if name == "axial" else 1)
    plain = Times(*(time * STEPS / TIMED_STEPS * TRIALS for time in times["plain"]))
    print(
        f"{name}: {result.input.mean.size} sines, {result.method.steps:,} steps, reliability "
        f"{result.reliability:.4f}; {times['ours'].repeated:.2f} s, or {first:.1f} s with "
        f"compiling; plain NumPy {plain.repeated / TRIALS:.1f} s a trial; they differ by "
        f"{error_of(model, stress, direction):.0e}"
    )
    print_ratio("plain NumPy", plain, times["ours"], 20_000)
    return times["ours"].repeated


def main(path):
    print_machine("scipy")
    model = rel.read_model(path, "mm-t-s", shapes=False)
    print(model)
    stress = np.ascontiguousarray(np.moveaxis(np.asarray(model.stress), 2, 0))
    axial = compare(model, stress, "axial", AXIAL)
    tenfold = seconds(lambda: simulate(model, AXIAL, 10 * TRIALS))
    print(f"ten times the trials: {tenfold:.1f} s, or {tenfold / axial:.1f} times as long")
    compare(model, stress, "oblique", OBLIQUE)
    simulate(model, AXIAL, 200, frequency_cov=0.02, damping_cov=0.2)
    each = seconds(lambda: simulate(model, AXIAL, 200, frequency_cov=0.02, damping_cov=0.2)) / 200
    print(f"random frequencies and damping, over 200 trials: {1e3 * each:.0f} ms a trial")
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    memory *= 1e-9 if sys.platform == "darwin" else 1024e-9
    print(
        f"peak memory of all that: {memory:.2f} GB; target 3: {'met' if memory < 3 else 'MISSED'}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", rel.ReliabilityWarning)
    if len(sys.argv) > 1:
        main(sys.argv[1])
        sys.exit()
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "plates.inp").write_text(plates_deck())
        threads = os.environ | {"OMP_NUM_THREADS": str(os.cpu_count())}
        subprocess.run(["ccx", "plates"], cwd=folder, env=threads, check=True, capture_output=True)
        main(Path(folder) / "plates.frd")
