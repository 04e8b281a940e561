"""The slow tests of whole analyses. They are in one file to share the compiled kernels."""

import json
import math
import os
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy import integrate, stats

import jaxrel as rel
from jaxrel.app.examples.shaker_table import run_example
from tests.analyses.vibration.models import (
    ALONG_X,
    CHAIN,
    FLAT,
    chain_moments,
    passage,
    random_model,
    run,
)
from tests.fem.meshes import von_mises

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")]


def test_each_part_draws_its_own_strength_once_and_finds_what_it_needs():
    rms, frequency, bandwidth = chain_moments()
    limits = 7 * rms

    def analyse(limits, **options):
        strength = {
            "spring 1": rel.Strength(limits[0], energy_cov=0.2),
            "spring 2": rel.Strength(limits[1], cov=0),
        }
        return rel.vibration_reliability(CHAIN, FLAT, strength, duration=60, **ALONG_X, **options)

    result = analyse(limits, target_pf=1e-4)
    shape = 5.7974  # of a Weibull law with a coefficient of variation of 0.2
    square = stats.weibull_min(shape, scale=limits[0] ** 2 / math.gamma(1 + 1 / shape))

    def weighted(level):
        return (
            2
            * level
            * square.pdf(level**2)
            * passage(level, rms[0], frequency[0], bandwidth[0], 60)
        )

    expected = integrate.quad(weighted, 1e-3, 2 * limits[0], points=np.arange(2, 8) * rms[0])[0]
    assert float(result.locations.pf_duration[0]) == pytest.approx(expected, rel=2e-3)
    fixed = passage(limits[1], rms[1], frequency[1], bandwidth[1], 60)
    assert float(result.locations.pf_duration[1]) == pytest.approx(fixed, rel=2e-3)
    again = analyse(list(result.required_limits.values()))
    np.testing.assert_allclose([part.pf_duration for part in again.parts.values()], 1e-4, 1e-3)


def test_a_preloaded_tensor_matches_simulated_histories():
    model, damping, dt = random_model(), 0.2, 1 / 16384
    psd = rel.Psd([[20, 0.1], [600, 0.1]], "g^2/Hz")
    base = 9.80665 * np.asarray(rel.gaussian_noise(psd, dt=dt, duration=120, key=3))
    padded, own = 2**21, 2 * np.pi * np.asarray(model.frequencies)
    lines = 2 * np.pi * np.fft.rfftfreq(padded, dt)[:, None]
    modal = -np.asarray(model.participation)[:, 2] / (
        own**2 - lines**2 + 2j * damping * own * lines
    )
    coordinates = np.fft.irfft(modal * np.fft.rfft(base, padded)[:, None], axis=0)[: len(base)]
    stress = coordinates @ np.asarray(model.stress[0])
    preload = np.array([1.0, 0, 0, 0.3, 0, 0]) * von_mises(stress).std()
    history = von_mises(stress + preload)
    level = np.quantile(history, 0.97)
    found = rel.vibration_reliability(
        model,
        psd,
        rel.Strength(level, cov=0),
        direction="z",
        damping=damping,
        preload=preload,
        duration=1,
    ).locations
    assert float(found.rms_von_mises[0]) == pytest.approx(np.mean(history**2) ** 0.5, rel=0.015)
    assert float(found.pf_instant[0]) == pytest.approx(0.03, rel=0.1)
    counted = np.sum(np.diff((history > level) * 1) == 1) / 120
    assert float(found.crossing_rate[0]) == pytest.approx(counted, rel=0.1)


def test_the_cantilever_matches_its_reference(shared, tmp_path):
    expected = json.loads((shared / "reference/studies.json").read_text())["cantilever_random"]
    result = rel.run_study(shared / "samples/studies/cantilever_random.toml", tmp_path).vibration
    parts = json.loads((tmp_path / "results.json").read_text())["vibration"]["parts"]
    steel = expected["STEEL"]["rms_von_mises"]
    assert parts["STEEL"]["rms_von_mises"] == pytest.approx(steel, rel=0.003)
    # The reference has the aluminium's stress as CalculiX averaged it with the steel's.
    file = shared / "samples/calculix/cantilever_modal.frd"
    solved = rel.solve_modes(rel.read_structure(file.with_suffix(".inp"), "m-kg-s"), 10)
    for model, rms in (
        (rel.read_model(file, "m-kg-s", check=False), expected["ALU"]["rms_von_mises"]),
        (solved, parts["ALU"]["rms_von_mises"]),
    ):
        found = rel.vibration_reliability(
            model, result.response.inputs, rel.Strength("90 MPa", cov=0), damping=0.05, duration=2
        )
        assert float(found.parts["ALU"].rms_von_mises) == pytest.approx(rms, rel=0.003)
    lower, own = expected["simulated_at_worst_node"]["levels"]
    assert 0.9 < parts["STEEL"]["pf_duration"] / own["share_of_trials_exceeding"] < 1.3
    weaker = rel.Strength(lower["stress"], cov=0)
    inputs = result.response.inputs
    again = rel.vibration_reliability(result.model, inputs, weaker, damping=0.05, duration=2)
    assert 0.9 < float(again.pf_duration) / lower["share_of_trials_exceeding"] < 1.3


def test_a_shock_and_two_inputs_share_one_study(shared, tmp_path):
    file = shared / "samples/calculix/cantilever_modal.frd"
    head = f'[model]\nfile = "{file.as_posix()}"\nunits = "m-kg-s"\ndamping = 0.05\n'
    keys = """
    [strength]
    "*" = { limit = "90 MPa", cov = 0 }
    [shock]
    direction = "z"
    srs = [[100, 30], [20000, 30]]
    unit = "g"
    scatter_db = 3
    [vibration]
    duration = 10
    inputs.base = { direction = "z", psd = [[20, 0.1], [2000, 0.1]], unit = "g^2/Hz" }
    inputs.tip = { node = 311, direction = "z", psd = [[20, 0.1], [900, 0.1]], unit = "N^2/Hz" }
    coherence = [{ between = ["base", "tip"], value = 0.6, phase = 30 }]
    """
    run(tmp_path, keys, tmp_path / "out", head)
    inputs = {
        "base": rel.Excitation(rel.Psd([[20, 0.1], [2000, 0.1]], "g^2/Hz"), direction="z"),
        "tip": rel.Excitation(rel.Psd([[20, 0.1], [900, 0.1]], "N^2/Hz"), node=311, direction="z"),
    }
    model, pairs = rel.read_model(file, "m-kg-s"), {("tip", "base"): rel.Coherence(0.6, phase=-30)}
    expected = rel.random_response(model, inputs, damping=0.05, coherence=pairs)
    fields = meshio.read(tmp_path / "out/locations.vtu").point_data
    np.testing.assert_allclose(fields["rms_von_mises"], expected.rms, 1e-6)
    assert {"beta", "status", "pf_duration", "rms_zx"} <= set(fields)


def test_the_shaker_table(tmp_path):
    report = run_example(tmp_path, lambda stage: None)
    exact, sampled, ours, printed = (
        np.array(line.replace(" samples", "").split()[1:], float)
        for line in report.splitlines()
        if line.startswith(("exact", "printed")) or " samples" in line
    )
    np.testing.assert_allclose(sampled, exact, 0.04)
    np.testing.assert_allclose(ours, printed, 0.15)
    document = json.loads((tmp_path / "results.json").read_text())
    assert document["vibration"]["governing"]["id"] in (2, 3, 4, 17, 18, 19)  # a loaded edge
    assert [note["code"] for note in document["warnings"]] == ["skipped-elements"]


def test_a_study_takes_its_static_and_its_preload_from_files(shared, tmp_path):
    modal, static = (shared / f"samples/calculix/cantilever_{n}.frd" for n in ("modal", "static"))
    head = f'[model]\nfile = "{modal.as_posix()}"\nunits = "m-kg-s"\ndamping = 0.05\n'
    keys = f"""
    [strength]
    "*" = {{ limit = "90 MPa", cov = 0 }}
    [vibration]
    direction = "-z"
    psd = [[0.1, 1.0], [1.1, 1.0]]
    unit = "g^2/Hz"
    duration = 10
    static = {{ file = "{static.as_posix()}", gravity = "100 g", direction = "-z", step = 1 }}
    preload = {{ file = "{static.as_posix()}", step = 1, scale = 0.02 }}
    """
    result = run(tmp_path, keys, head=head).vibration
    # So slow an input of 1 g RMS is static, and the preload is that of 2 g.
    case = rel.read_gravity_case(static, result.model, gravity=1, direction="z")
    one_g = von_mises(np.asarray(case.stress)) / 100
    np.testing.assert_allclose(result.response.rms, one_g, atol=1e-4 * one_g.max())
    found = result.locations.rms_von_mises
    np.testing.assert_allclose(found, 5**0.5 * one_g, atol=1e-4 * one_g.max())
    assert "static-mismatch" not in [note.code for note in result.warnings]


def figures_in_pascals():
    """Light damping, large spectral moments, and probabilities far in a tail."""
    model = random_model((1800.0, 1810.0, 5000.0))
    psd = rel.Psd([[20, 1.0], [8000, 1.0]], "g^2/Hz")
    rms = np.asarray(rel.random_response(model, psd, direction="z", damping=0.001).rms)
    a, b = (float(f"{8 * part.max():.2g}") for part in (rms[:5], rms[5:]))
    strength = {"A": rel.Strength(a, cov=0.07), "B": rel.Strength(b, cov=0)}
    curve = rel.SNCurve(exponent=8, amplitude=a / 4, cycles=1e7)
    result = rel.vibration_reliability(
        model, psd, strength, direction="z", damping=0.001, duration=60, fatigue=curve
    )
    parts = [each.pf_duration for each in (result, *result.parts.values())]
    figures = vars(result.locations) | {"parts": parts}
    return {name: np.asarray(values).tolist() for name, values in figures.items()}


def test_single_precision_agrees_with_double():
    code = f"import json, {__name__} as tests; print(json.dumps(tests.figures_in_pascals()))"
    flags = {"XLA_FLAGS": "--xla_backend_optimization_level=0"}
    printed = subprocess.check_output(
        [sys.executable, "-c", code],
        env=flags | os.environ | {"JAX_ENABLE_X64": "0"},
        cwd=Path(__file__).parents[3],
    )
    single, double = json.loads(printed), figures_in_pascals()
    assert 1e-25 < max(double["pf_duration"][5:]) < 1e-2 and single != double
    for name, values in double.items():
        np.testing.assert_allclose(single[name], values, 0.01, 1e-30, err_msg=name)
