import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxrel as rel
from jaxrel.app.examples.drop import model, report

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")]


def felt_by_scipy(tilt, soil, speed):
    """The same drop, written by the forces on each body."""
    pitch, g = np.radians(tilt), 9.80665

    def rates(_, state):
        z, phi, y, dz, dphi, dy = state
        arms = np.array([0.15, -0.15])
        pads = soil * np.maximum(z + arms * phi, 0) ** 1.5
        pads *= np.maximum(1 + 0.3 * (dz + arms * dphi), 0)
        gap = y - z - 0.08 * phi
        mount = 8e5 * gap + 5e10 * gap**3 + 400 * (dy - dz - 0.08 * dphi)
        moment = 0.08 * mount - arms @ pads
        return [dz, dphi, dy, g + (mount - pads.sum()) / 18, moment / 0.35, g - mount / 2]

    start = -0.15 * abs(pitch)
    state = [start, pitch, start + 0.08 * pitch, speed, 0, speed]
    times = np.linspace(0, 0.04, 129)
    path = solve_ivp(rates, (0, 0.04), state, "DOP853", times, rtol=1e-9, atol=1e-12)
    return np.array([1 - rates(0, row)[5] / g for row in path.y.T])


def test_the_model_matches_scipy_and_is_not_linear():
    cases = np.array([[0.5, 2e6, 5], [-4, 4e6, 5.8], [0.5, 2e6, 2.5]])
    found = model.spectra(dict(zip(("tilt", "soil", "speed"), cases.T, strict=True)))
    histories = np.array([felt_by_scipy(*case) for case in cases])
    expected = rel.srs(histories, dt=model.DT, frequencies=model.FREQUENCIES).values
    np.testing.assert_allclose(found, expected, rtol=2e-3)
    assert found[0, -1] > 2.5 * found[2, -1]  # for twice the speed


def test_the_examples_specification_holds_on_a_million_runs_of_the_model(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "FRESH_RUNS", 2000)
    text = report.run_example(tmp_path, lambda stage: None)
    assert "envelope of 5 tests + 3 dB" in text
    assert {file.name for file in tmp_path.glob("[!.]*")} == {
        *("spec.csv", "breakpoints.csv", "spec.png", "comparison.png"),
        *("box-behnken.csv", "tests.csv"),
    }
    levels = np.loadtxt(tmp_path / "spec.csv", delimiter=",", skiprows=1)[:, 1]
    table = rel.read_srs(tmp_path / "breakpoints.csv")
    assert (table.level_at(model.FREQUENCIES) >= levels).all()
    assert rel.read_runs(tmp_path / "box-behnken.csv", model.variables()).outputs.shape == (13, 31)
    assert rel.read_spectra(tmp_path / "tests.csv").values.shape == (5, 31)

    random, count, spread = np.random.default_rng(2024), 1_000_000, np.sqrt(np.log(1.09))
    inputs = {
        "tilt": random.normal(0, 1.5, count),
        "soil": random.lognormal(np.log(2e6) - spread**2 / 2, spread, count),
        "speed": random.normal(5, 0.25, count),
    }
    fresh = model.spectra(inputs)
    assert np.isfinite(fresh).all()
    anywhere, each = (fresh > levels).any(1).mean(), (fresh > levels).mean(0)
    print(f"exceeded by {anywhere:.6f}; at one frequency by {each.min():.6f} to {each.max():.6f}")
    assert anywhere == pytest.approx(0.001, rel=0.2)
    np.testing.assert_allclose(each, each.mean(), rtol=0.2)
