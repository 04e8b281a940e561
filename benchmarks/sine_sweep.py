"""Every location's peak under a sine sweep, against NumPy on evenly spaced lines.

python benchmarks/sine_sweep.py [LOCATIONS]
"""

import sys
import warnings

import numpy as np
from timing import print_machine, race, seconds

import jaxrel as rel

MODES, DAMPING, BLOCK, NUMPY_LOCATIONS = 50, 0.02, 16, 2048
# A line then misses a top by at most 0.1 %.
LINES = int(np.log(2000 / 20) / (0.09 * DAMPING))
DEVIATOR = np.linalg.cholesky(
    np.diag([1.5] * 3 + [3] * 3) - np.pad(np.full((3, 3), 0.5), (0, 3)) + 1e-12 * np.eye(6)
)


def plain(stress, hertz, factors):
    """In blocks that stay in the cache."""
    lines, omega = 2 * np.pi * np.geomspace(20, 2000, LINES), 2 * np.pi * hertz[:, None]
    modal = 5 * 9.80665 * factors[:, None] / (omega**2 - lines**2 + 2j * DAMPING * omega * lines)
    real, imaginary, peaks = modal.real.copy(), modal.imag.copy(), []
    for start in range(0, len(stress), BLOCK):
        columns = (stress[start : start + BLOCK] @ DEVIATOR).mT.reshape(-1, MODES)
        a, b = ((columns @ part).reshape(-1, 6, LINES) for part in (real, imaginary))
        p, q, r = (np.einsum("lcf,lcf->lf", *pair) for pair in ((a, a), (b, b), (a, b)))
        peaks.append(((p + q) / 2 + np.sqrt((p - q) ** 2 / 4 + r**2)).max(axis=1))
    return np.sqrt(np.concatenate(peaks))


def main(count):
    print_machine()
    warnings.simplefilter("ignore", rel.ReliabilityWarning)
    rng = np.random.default_rng(0)
    hertz, factors = np.sort(rng.uniform(100, 3000, MODES)), rng.normal(size=(MODES, 3))
    stress = rng.normal(size=(count, MODES, 6)) * 1e6 * hertz[:, None] ** 2
    model = rel.ModalModel(hertz, factors, stress, units="m-kg-s")
    sweep, strength = rel.Sine([[20, 5], [2000, 5]], "g", duration=200), rel.Strength(6e8, cov=0.1)

    def ours(**options):
        return rel.sine_reliability(
            model, sweep, strength, direction="z", damping=DAMPING, **options
        )

    def theirs():
        return plain(stress[:NUMPY_LOCATIONS], hertz, factors[:, 2])

    times = race({"jaxrel": ours, "NumPy": theirs}, rounds=3)
    own, peer = times["jaxrel"], times["NumPy"].repeated * count / min(count, NUMPY_LOCATIONS)
    ratios = theirs() / np.asarray(ours().locations.peak_stress)[:NUMPY_LOCATIONS] - 1
    print(f"A sweep from 20 to 2,000 Hz on {count:,} locations and {MODES} modes")
    print(f"  jaxrel, the whole call: {own.repeated:.2f} s ({own.first:.1f} s with compiling)")
    print(
        f"  NumPy on {LINES:,} lines, scaled: {peer:.1f} s, or {peer / own.repeated:.1f} times that"
    )
    print(f"  its peaks are {ratios.min():+.1e} to {ratios.max():+.1e} from jaxrel's")
    curve = rel.SNCurve(exponent=6.4, amplitude=1e8, cycles=1e7)
    first, again = (seconds(lambda: ours(fatigue=curve)) for _ in range(2))
    print(f"  with fatigue damage: {again:.2f} s ({first:.1f} s with compiling)")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 50_000)
