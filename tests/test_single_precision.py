"""With JAX_ENABLE_X64=0 the index holds 1e-3, and the SRS 0.01 %.

Run as a script, this file saves its figures in whatever precision the environment asks for.
"""

import os
import subprocess
import sys
import warnings
from importlib.resources import files
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.signal import lfilter

import jaxrel as rel

pytestmark = pytest.mark.slow

RATE, SAMPLES = 1e6, 300_000
HERTZ = RATE * np.array([1e-5, 3e-5, 1e-4, 1e-3, 1e-2, 0.1])
QUALITIES = 1, 10, 50
# The derivative of the displacement that each follows, and the power of omega that divides it.
RESPONSES = {
    "absolute-acceleration": (2, 0),
    "pseudo-acceleration": (0, 0),
    "pseudo-velocity": (0, 1),
    "relative-velocity": (1, 1),
    "relative-displacement": (0, 2),
    "energy": (0, 1),
}
KINDS = [(response, "maximax", "total") for response in RESPONSES] + [
    ("absolute-acceleration", "positive", "primary"),
    ("absolute-acceleration", "negative", "residual"),
]


def records():
    step, noise = np.arange(SAMPLES), np.random.default_rng(0).normal(size=SAMPLES)
    half_sine = np.sin(np.pi * step / 11_000) * (step < 11_000)
    ringing = np.exp(-step / 2e3) * np.sin(step / 20) + np.exp(-step / 3e4) * np.sin(step / 500)
    resonant = np.sin(2 * np.pi * 1e-5 * step)
    return np.float32([noise, noise + 50 * (step < 9000), half_sine, ringing, resonant, step >= 0])


def scattered(seed, modes, locations=400):
    """Amplitudes that sum to between 0.01 and 10 times the limit, and their scatter."""
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.full(modes, rng.choice([0.1, 0.5, 3])), locations)
    loads = 10 ** rng.uniform(-2, 1, (locations, 1)) * shares + 1e-6
    peak_cov = rng.uniform(0.1, 1, modes if seed % 2 else 1) * np.ones(modes)
    return loads, {"peak_cov": peak_cov, "failure_cov": rng.choice([0.05, 0.2, 1], locations)}


def overloaded():
    """A spectrum and 400 indices, of which five were NaN where a bracket's safe end rounded."""
    rng = np.random.default_rng(0)
    record = np.float32(rng.normal(size=300_000) + 50 * (np.arange(300_000) < 9000))
    spectrum = rel.srs(record, dt=1e-6, frequencies=[10, 100, 3e3, 9e4]).values
    loads = 10 ** rng.uniform(-3, 1, (400, 1)) * rng.dirichlet(np.full(12, 0.5), 400) + 1e-12
    covs = {"peak_cov": rng.uniform(0.1, 1, 12), "failure_cov": rng.choice([0.05, 0.2, 1], 400)}
    return {"spectrum": spectrum, "beta": rel.energy_index(np.ones(12), loads**-2, **covs).beta}


def indices():
    found = {}
    for modes, seed in product((12, 50), range(6)):
        loads, covs = scattered(seed, modes)
        unit = (1.0, 1e-24, 1e24)[seed % 3]
        index = rel.energy_index(np.full(modes, unit), unit * loads**-2, **covs)
        found[f"independent {modes} {seed}"] = index.beta
    for seed in range(4):
        loads, covs = scattered(seed, 4, locations=64)
        mixing = np.random.default_rng(seed).normal(size=(4, 12)) + np.linspace(-1, 1, 12)
        correlation = np.zeros((8, 8))
        correlation[:4, :4], correlation[4:, 4:] = np.corrcoef(mixing), 1
        index = rel.energy_index(np.ones(4), loads**-2, **covs, correlation=correlation)
        found[f"correlated {seed}"] = index.beta
    study = rel.run_study(files("jaxrel.app.examples") / "bracket/study.toml").shock
    found["log pf"] = np.log(np.append(study.pf, study.locations.pf).clip(1e-25))
    return found | {"bracket": study.locations.beta, "stress": study.transient_peak_stress}


def spectra():
    found, samples = {}, records()
    for q, (response, peak, window) in product(QUALITIES, KINDS):
        kind = {"response": response, "peak": peak, "window": window}
        spectrum = rel.srs(samples, dt=1 / RATE, frequencies=HERTZ, q=q, **kind)
        found[f"{q} {response} {peak} {window}"] = spectrum.values
    return found


@pytest.fixture(scope="module")
def single(tmp_path_factory):
    path = tmp_path_factory.mktemp("single") / "figures.npz"
    environment = os.environ | {"JAX_ENABLE_X64": "0"}
    subprocess.run([sys.executable, __file__, path], env=environment, check=True)
    with np.load(path) as saved:
        assert {array.dtype for array in saved.values()} == {np.dtype(np.float32)}
        return dict(saved)


@pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")
def test_overloaded_locations_keep_their_index(single):
    double = overloaded()
    assert single["spectrum"].tolist() == pytest.approx(double["spectrum"].tolist(), rel=3e-5)
    assert single["beta"].tolist() == pytest.approx(double["beta"].tolist(), abs=1e-3)


@pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")
def test_the_index_is_that_of_double_precision(single):
    for name, double in indices().items():
        assert double.dtype == np.float64
        tolerance = {"bracket": 1e-4, "stress": 1e-2}.get(name, 1e-3)
        np.testing.assert_allclose(single[name], double, 0, tolerance, False, name)


def histories(record, hertz, q):
    """The three derivatives in double precision, from a matrix exponential and SciPy's filter."""
    angle, mu = 2 * np.pi * hertz / RATE, -0.5 / q + 1j * np.sqrt(1 - 0.25 / q**2)
    decay, held, ramp = expm(np.array([[mu * angle, angle, 0], [0, 0, 1], [0, 0, 0]]))[0]
    state = lfilter(
        [ramp, held - ramp], [1, -decay], np.pad(record, (0, int(2 * RATE / hertz) + 50))
    )
    return [np.real(1j * mu**derivative / mu.imag * state) for derivative in range(3)]


@pytest.mark.parametrize("q", QUALITIES)
def test_the_spectrum_holds_down_to_a_hundred_thousandth_of_the_rate(single, q):
    windows = {"total": slice(None), "primary": slice(SAMPLES), "residual": slice(SAMPLES, None)}
    for (row, record), (column, hertz) in product(enumerate(records()), enumerate(HERTZ)):
        derivatives = histories(record, hertz, q)
        for response, peak, window in KINDS:
            derivative, power = RESPONSES[response]
            history = derivatives[derivative] / (2 * np.pi * hertz) ** power
            history = history**2 / 2 if response == "energy" else history
            signed = {"maximax": np.abs, "positive": np.positive, "negative": np.negative}[peak]
            exact = signed(history[windows[window]]).max()
            # What is left after the record can be next to nothing beside the whole response.
            floor = 1e-6 * np.abs(history).max() * (window == "residual")
            found = single[f"{q} {response} {peak} {window}"][row, column]
            assert found == pytest.approx(exact, rel=1e-4, abs=floor), (row, hertz, response, peak)


if __name__ == "__main__":
    warnings.simplefilter("ignore", rel.ReliabilityWarning)
    np.savez(sys.argv[1], **overloaded(), **indices(), **spectra())
