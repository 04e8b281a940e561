"""Trials on a model with stresses, each against a plain transient. Every case compiles anew."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import jaxrel as rel
from tests.analyses.shock.simulation import reference
from tests.analyses.shock.simulation.reference import (
    broken_line,
    displacements,
    part_peaks,
    sines_at,
)
from tests.analyses.shock.test_analysis import (
    FREQUENCIES,
    STRENGTH,
    TABLE,
    codes,
    make_model,
    von_mises,
)

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")]

RNG = np.random.default_rng(1)
MODEL = make_model()
SINES = rel.RandomSines([5, 3], [2, 1], [82, 410], 20, unit=None)
RECORDS = [
    rel.Record(RNG.normal(size=400) * 50, 2e-4, None),
    rel.Record(RNG.normal(size=300) * 9, 7e-5, "g"),
    rel.pulse("sawtooth", 300, "1 ms", samples=400),
]


def simulate(shock, model=MODEL, strength=STRENGTH, **options):
    options = {"direction": "z", "damping": 0.02, "nominal": False, "trials": 6} | options
    return rel.simulate_shock(model, shock, strength, **options)


def plain(drive_and_dt, frequencies=FREQUENCIES, damping=0.02, model=MODEL, gains=1):
    """A stiffer structure has the same stress under a steady load, so more for a displacement."""
    stiffer = np.asarray(gains * (frequencies / model.frequencies) ** 2)[:, None]
    return part_peaks(model, stiffer * displacements(*drive_and_dt, frequencies, damping), axis=2)


def test_records_of_any_step_and_unit_are_taken_in_turn():
    result = simulate(RECORDS, damping=0.003, scatter_db=1, trials=7)
    each = [plain(broken_line(r, round(r.dt / 2.5e-6), 0.3), damping=0.003) for r in RECORDS]
    expected = np.array(each)[np.arange(7) % 3] * result.amplitudes
    np.testing.assert_allclose(result.peak_stress, expected, rtol=1e-3)
    assert {"few-records", "coarse-sampling"} <= codes(result)


def test_the_interval_of_a_set_of_records_allows_for_the_records_that_it_lacks():
    unit = rel.pulse("half-sine", 1, "3 ms", samples=64)
    chain, strength = reference.two_dof(1), rel.Strength(5, cov=0.3)
    per_unit = part_peaks(chain, displacements(*broken_line(unit, 8, 0.1), chain.frequencies, 0.05))
    levels = stats.lognorm(0.2, scale=100)
    law = reference.weibull_strength(5, 0.3)
    truth = levels.expect(lambda level: 1 - law.sf(level * per_unit).prod())
    held = 0
    for seed in range(40):
        records = [rel.Record(x * unit.values, unit.dt, None) for x in levels.rvs(100, seed)]
        result = rel.simulate_shock(chain, records, strength, **reference.ALONG_X)
        held += result.pf_interval[0] < truth < result.pf_interval[1]
    assert held >= 34
    assert 0.02 < result.cov < 0.1


@pytest.mark.parametrize("shock", [SINES, RECORDS[2], TABLE])
def test_random_frequencies_and_damping(shock):
    of_record = {"input": "scaled-record", "scatter_db": 1}
    options = {rel.RandomSines: {}, rel.Record: of_record, rel.SrsTable: {"energy_cov": 0.3}}
    options[rel.SrsTable]["energy_threshold"] = 0
    result = simulate(shock, frequency_cov=0.05, damping_cov=0.3, **options[type(shock)])
    drawn = (np.asarray(a) for a in (result.amplitudes, result.frequencies, result.damping))
    for peaks, amplitudes, frequencies, damping in zip(result.peak_stress, *drawn, strict=True):
        gains = 1
        if isinstance(shock, rel.Record):
            drive, dt = broken_line(shock, 1, 0.2)
            drive = amplitudes * drive
        elif shock is SINES:
            drive, dt = sines_at(result, amplitudes, ringing=5000)
        else:
            # Calibrated sines follow their modes, and each mode keeps its nominal structure's gain.
            assert result.calibration.modes == (1, 2, 3, 4)
            nominal = displacements(*sines_at(result, result.input.mean), FREQUENCIES, 0.02)
            wanted = TABLE.level_at(FREQUENCIES) * 2.5**0.5 / (2 * np.pi * FREQUENCIES) ** 2
            gains = amplitudes / result.input.mean * wanted / np.abs(nominal).max(1) / 1.09**0.125
            drive, dt = sines_at(result, result.input.mean, frequencies, ringing=5000)
        found = plain((drive, dt), frequencies, damping, gains=gains)
        np.testing.assert_allclose(peaks, found, rtol=5e-4)


def test_the_random_modes_have_their_moments_and_equal_ones_stay_equal():
    chain = reference.two_dof(1)
    twins = rel.ModalModel(
        [100, 100],
        chain.participation,
        responses={"displacement": [[1, 2], [3, -1]]},
        units="m-kg-s",
    )
    options = {
        "scatter_db": 0,
        "input": "scaled-record",
        "frequency_cov": [0, 0.1],
        "damping_cov": 0.2,
    }
    result = simulate(
        RECORDS[2], twins, rel.Strength(1, cov=0.1), direction="x", trials=2000, **options
    )
    frequencies, damping = np.asarray(result.frequencies), np.asarray(result.damping)
    np.testing.assert_array_equal(frequencies[:, 0], frequencies[:, 1])
    np.testing.assert_allclose([frequencies.mean(), damping.mean()], [100, 0.02], rtol=0.015)
    np.testing.assert_allclose([frequencies.std(), damping.std()], [10, 0.004], rtol=0.06)
    moved = displacements(*broken_line(RECORDS[2], 1, 0.05), frequencies[0], damping[0])
    np.testing.assert_allclose(result.peak_stress[0], part_peaks(twins, moved), rtol=5e-4)


@pytest.mark.parametrize(
    ("shock", "options"),
    [
        (TABLE, {"energy_cov": 0.4, "trials": 300}),
        (RECORDS, {"damping": 0, "frequency_cov": 0.02, "draw_strengths": True, "trials": 11}),
    ],
)
def test_the_chunk_size_changes_nothing(shock, options):
    whole, pieces = (simulate(shock, chunk_size=size, **options) for size in (1024, 4))
    np.testing.assert_allclose(pieces.peak_stress, whole.peak_stress, rtol=1e-12)
    np.testing.assert_allclose(pieces.pf_interval, whole.pf_interval, rtol=1e-10)
    assert ("simulation-still-ringing" in codes(whole)) == (shock is RECORDS)


def test_an_input_longer_than_memory_holds_at_once():
    late = rel.RandomSines([5, 3], [2, 1], [80, 400], 0, unit=None, duration=0.45)
    result = simulate(late, damping=0.001, dt=1e-5)
    assert result.method.steps > 2**15
    each = [plain(sines_at(result, a, ringing=65_000), damping=0.001) for a in result.amplitudes]
    np.testing.assert_allclose(result.peak_stress, each, rtol=1e-7)


def test_the_central_difference_is_the_textbooks():
    result = simulate(SINES, integrator="central-difference", dt=2e-4)
    drive, dt = sines_at(result, result.amplitudes[0], ringing=500)
    omega, x = 2 * np.pi * FREQUENCIES, np.zeros((len(drive) + 2, 4))
    inertia, drag = 1 / dt**2, 0.02 * omega / dt
    for n, a in enumerate(drive, 1):
        load = -a - (omega**2 - 2 * inertia) * x[n] - (inertia - drag) * x[n - 1]
        x[n + 1] = load / (inertia + drag)
    np.testing.assert_allclose(result.peak_stress[0], part_peaks(MODEL, x.T, axis=2), rtol=1e-9)
    for shock in (SINES, RECORDS):
        exact, central = (simulate(shock, integrator=i) for i in ("exact", "central-difference"))
        np.testing.assert_allclose(central.peak_stress, exact.peak_stress, rtol=0.01)


def test_the_missing_mass_follows_the_input():
    under_gravity = RNG.normal(size=(5, 6))
    result = simulate(SINES, static=rel.GravityCase(under_gravity, gravity=1, direction="z"))
    drive, dt = sines_at(result, result.amplitudes[0], ringing=3000)
    stress, factors = np.asarray(MODEL.stress), np.asarray(MODEL.participation[:, 2])
    left = under_gravity - factors / (2 * np.pi * FREQUENCIES) ** 2 @ stress
    modal = displacements(drive, dt, FREQUENCIES, 0.02).T * factors @ stress
    peaks = von_mises(modal - drive[:, None] * left[:, None]).max(1)
    np.testing.assert_allclose(result.peak_stress[0], [peaks[:3].max(), peaks[3:].max()], rtol=1e-7)


def test_the_axes_of_a_repeated_pair_do_not_matter():
    turn = np.eye(4)
    turn[:2, :2] = [[0.6, 0.8], [-0.8, 0.6]]
    frequencies = [80, 80, 400, 1100]
    turned = make_model(frequencies, turn @ MODEL.participation, turn @ MODEL.stress)
    one, other = (simulate(TABLE, m, energy_cov=0.3) for m in (make_model(frequencies), turned))
    np.testing.assert_allclose(one.peak_stress, other.peak_stress, rtol=1e-6)
    assert 2 not in one.calibration.modes


def test_given_energies_say_how_a_repeated_pair_combines():
    model, energies = make_model([80, 80, 400, 1100]), rel.ModalEnergies([0.2, 1, 0, 0])
    result = simulate(energies, model, energy_cov=0, nominal=True)
    summed = [result.nominal.parts[name].summed_peak_stress for name in result.parts]
    np.testing.assert_allclose(result.peak_stress[0], summed, rtol=1e-6)


def test_a_mode_with_little_energy_and_much_stress_gets_a_sine():
    energies = rel.ModalEnergies([1, 0, 0, 0.009])
    stress = np.asarray(MODEL.stress) * [[1], [1], [1], [5]]
    result = simulate(energies, make_model(stress=stress), energy_cov=0.2)
    assert result.calibration.modes == (1, 4)


def test_a_table_is_simulated_by_records_that_cover_the_modes():
    short = rel.SrsTable([[200, 40], [500, 100]], "m/s^2")
    options = {"damping": 0.05, "scatter_db": 1, "correlation": 0.5, "nominal": True}
    result = simulate(short, input="scaled-record", **options)
    levels = rel.srs(result.input[0], frequencies=FREQUENCIES, refine=True).values
    assert np.abs(20 * np.log10(levels / short.level_at(FREQUENCIES))).max() < 1.5
    assert {"correlation-not-simulated", "modes-outside-srs"} <= codes(result)
    assert f"{result.nominal.beta:.3f}" in str(result)


@pytest.mark.parametrize(
    ("rows", "energy_cov", "limit"),
    [
        ([[1.1, 0, 0, 0], [0, 0.4, 0.4, 0.4]], [0.1, 0.4, 0.4, 0.4], 1.65),
        ([[0.5, 0.5, 0, 0], [0, 0, 0.495, 0.495]], 0.4, 1.6),
    ],
)
def test_a_way_to_fail_that_the_hottest_location_hides(rows, energy_cov, limit):
    hertz = np.array([100.0, 230, 510, 1130])
    force = np.array(rows) * 2 * np.pi * hertz
    model = rel.ModalModel(
        hertz, np.tile([0, 0, 1.0], (4, 1)), responses={"force": force}, units="m-kg-s"
    )
    strength, law = (
        rel.Strength(limit, cov=0.02, distribution="normal"),
        stats.norm(limit, 0.02 * limit),
    )
    options = {"strength": strength, "damping": 0.05, "energy_cov": energy_cov, "trials": 10_000}
    runs = [simulate(rel.ModalEnergies([0.5] * 4), model, key=key, **options) for key in range(6)]
    # Importance sampling from one wide law, which knows no direction, on the instants of the peaks.
    sines, u = runs[0].input, 2.6 * np.random.default_rng(0).normal(size=(400_000, 4))
    variance = np.log1p(np.square(energy_cov))
    amplitudes = np.exp(np.sqrt(variance) / 2 * u - variance / 4)
    modal = displacements(*sines_at(runs[0], sines.mean), hertz, 0.05)
    modal /= np.abs(modal).max(1, keepdims=True)
    each = (np.transpose(rows)[..., None] * modal[:, None]).reshape(4, -1)
    instants = np.unique(np.abs(amplitudes[:500] @ each).argmax(1))
    load = np.max([np.abs(amplitudes @ each[:, k]) for k in instants], axis=0)
    truth = np.mean(law.cdf(load) * np.prod(stats.norm.pdf(u) / stats.norm.pdf(u, 0, 2.6), axis=1))
    assert 1e-8 < truth < 3e-3
    np.testing.assert_allclose([run.pf for run in runs], truth, rtol=0.25)
    assert np.mean([run.pf for run in runs]) == pytest.approx(truth, rel=0.1)


def test_single_precision():
    program = (
        "from tests.analyses.shock.simulation.reference import *\n"
        "found = rel.simulate_shock(two_dof(4), rel.ModalEnergies(STRUCTURES[4][1]), STRENGTH,\n"
        "    energy_cov=0.2, trials=100_000, **ALONG_X)\n"
        "print(found.peak_stress.dtype, found.calibration.converged, float(found.pf))"
    )
    runs = [
        subprocess.run(
            [sys.executable, "-c", program],
            env=os.environ | {"JAX_ENABLE_X64": flag},
            capture_output=True,
            text=True,
            check=True,
        ).stdout.split()
        for flag in "01"
    ]
    assert runs[0][:2] == ["float32", "True"]
    assert float(runs[0][2]) == pytest.approx(float(runs[1][2]), rel=0.015)


def test_a_table_is_cautioned_about_without_a_nominal_analysis():
    short = rel.SrsTable([[200, 40], [500, 100]], "m/s^2", q=10)
    result = simulate(short, input="scaled-record", damping=0.02, scatter_db=1, nominal=False)
    assert "modes-outside-srs" in codes(result)
