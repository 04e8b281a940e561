"""A sine's peaks, probabilities and damage, against closed forms and brute force."""

from itertools import pairwise

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxrel as rel
from tests.processes import alone

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

G = 9.80665
MASS, HERTZ, ZETA = 2.0, 100.0, 0.02
SPRING = rel.spring_chain([MASS], [MASS * (2 * np.pi * HERTZ) ** 2], units="m-kg-s")
LIMIT = rel.Strength(3000, cov=0.1, distribution="normal")
SWEEP = rel.Sine([[20, 5], [2000, 5]], "g", rate="2 oct/min")
CURVE = rel.SNCurve(exponent=6.4, amplitude=1000, cycles=1e6)
VON_MISES = np.diag([1.5] * 3 + [3.0] * 3) - np.pad(np.full((3, 3), 0.5), (0, 3))


def on_the_spring(sine, **options):
    return rel.sine_reliability(SPRING, sine, LIMIT, direction="x", damping=ZETA, **options)


def force(hertz, level=5):
    ratio = hertz / HERTZ
    return MASS * G * level / np.hypot(1 - ratio**2, 2 * ZETA * ratio)


def test_one_spring_has_the_closed_form():
    result = on_the_spring(SWEEP)
    peak = MASS * G * 5 / (2 * ZETA * np.sqrt(1 - ZETA**2))
    (part,) = result.parts.values()
    assert_allclose(part.peak_stress, peak, 1e-10)
    assert_allclose(part.peak_frequency, HERTZ * np.sqrt(1 - 2 * ZETA**2), 1e-7)
    assert_allclose(result.pf, stats.norm(3000, 300).cdf(peak), 1e-8)
    assert_allclose(5 * result.frequency_response([30, 170]), force(np.array([30, 170])), 1e-10)
    assert result.pf_kind == "exact" and not result.warnings
    assert f"{result.pf:.2e}" in str(result) and "99.960" in str(result)


def test_a_level_may_scatter():
    result = on_the_spring(SWEEP, scatter_db="1.5 dB")
    peak = float(result.locations.peak_stress[0])

    def fails(score):
        return stats.norm.pdf(score) * stats.norm(3000, 300).cdf(peak * 10 ** (1.5 * score / 20))

    assert_allclose(result.pf, integrate.quad(fails, -9, 9)[0], 1e-5)


@pytest.mark.parametrize(
    ("time", "cycles_a_hertz"),
    [
        ({"rate": "2 oct/min"}, lambda f: 60 / (2 * np.log(2))),
        ({"rate": "1 decade per min", "sweeps": 2}, lambda f: 2 * 60 / np.log(10)),
        ({"duration": "10 min"}, lambda f: 600 / np.log(100)),
        ({"rate": "10 Hz/s"}, lambda f: f / 10),
    ],
)
def test_a_sweep_spends_its_cycles_at_its_rate(time, cycles_a_hertz):
    result = on_the_spring(rel.Sine([[20, 5], [2000, 5]], "g", **time), fatigue=CURVE)

    def damage(f):
        return cycles_a_hertz(f) * (force(f) / 1000) ** 6.4 / 1e6

    exact = integrate.quad(damage, 20, 2000, points=[90, 100, 110], limit=200)[0]
    assert_allclose(result.fatigue_damage, exact, 1e-5)


def test_dwells_stay_at_their_rows():
    dwells = rel.Sine([[300, 8], [100, 1], [50, 20]], "g", dwell=["1 min", 30, 10])
    result = on_the_spring(dwells, fatigue=CURVE)
    hertz = np.array([300, 100, 50])
    peaks = force(hertz, np.array([8, 1, 20]))
    assert_allclose(result.locations.peak_stress, peaks.max())
    assert_allclose(result.locations.peak_frequency, 50)
    assert_allclose(result.fatigue_damage, hertz * [60, 30, 10] @ (peaks / 1000) ** 6.4 / 1e6)


def test_a_preload_adds_to_the_peak_and_shortens_the_life():
    curve = rel.SNCurve(exponent=6.4, amplitude=1000, cycles=1e6, ultimate=4000)
    plain, loaded = (on_the_spring(SWEEP, fatigue=curve, preload=mean) for mean in (None, 1000.0))
    assert_allclose(loaded.locations.peak_stress, plain.locations.peak_stress + 1000)
    assert_allclose(loaded.fatigue_damage, plain.fatigue_damage / 0.75**6.4)
    assert on_the_spring(SWEEP, fatigue=curve, preload=4000.0).fatigue_damage == np.inf


def random_case(seed, locations=300):
    """With close modes, and a table that has slopes and a step."""
    rng = np.random.default_rng(seed)
    hertz = np.sort(np.exp(rng.uniform(np.log(30), np.log(3000), 8)))
    hertz[3] = hertz[2] * 1.02
    stress = rng.normal(size=(locations, 8, 6)) * hertz[:, None] ** 2
    model = rel.ModalModel(hertz, rng.normal(size=(8, 3)), stress, units="m-kg-s", complete=True)
    rows = np.array([[20, 1], [80, 9], [rng.uniform(100, 900), 9], [0, 3], [2000, 6.0]])
    rows[3, 0] = rows[2, 0]
    return model, rows, np.exp(rng.uniform(np.log(0.003), np.log(0.08), 8))


def brute_force(model, rows, damping, static=0.0):
    """The greatest eigenvalue of the cycle's quadratic form, on dense lines."""
    pieces = [np.geomspace(a, b, 6000) for a, b in pairwise(rows)]
    lines, levels = np.concatenate(pieces).T
    omega, forcing = 2 * np.pi * np.asarray(model.frequencies), 2 * np.pi * lines[:, None]
    factors = np.asarray(model.participation)[:, 2]
    modal = -factors / (omega**2 - forcing**2 + 2j * damping * omega * forcing)
    if np.any(static):
        modal += factors / omega**2
    peaks = []
    for row, stress in enumerate(np.asarray(model.stress)):
        swing = (modal @ stress - (static[row] if np.any(static) else 0)) * G * levels[:, None]
        halves = np.stack([swing.real, swing.imag], axis=1)
        peaks.append(np.sqrt(np.linalg.eigvalsh(halves @ VON_MISES @ halves.mT)[:, 1]))
    return lines, np.array(peaks)


@pytest.mark.parametrize("seed", range(4))
def test_peaks_and_damage_match_brute_force(seed):
    model, rows, damping = random_case(seed)
    sine, strength = rel.Sine(rows, "g", rate="1 oct/min"), rel.Strength(1e4, cov=0.1)
    result = rel.sine_reliability(
        model, sine, strength, direction="z", damping=damping, fatigue=CURVE
    )
    some = rel.ModalModel(
        model.frequencies, model.participation, model.stress[::10], units="m-kg-s"
    )
    lines, peaks = brute_force(some, rows, damping)
    found = jax.tree.map(lambda values: np.asarray(values)[::10], result.locations)
    assert (found.peak_stress > peaks.max(axis=1) * (1 - 1e-9)).all()
    assert_allclose(found.peak_stress, peaks.max(axis=1), 2e-3)
    assert_allclose(found.peak_frequency, lines[peaks.argmax(axis=1)], 1e-3)
    damage = np.trapezoid((peaks / 1000) ** 6.4 / 1e6, lines) * 60 / np.log(2)
    assert_allclose(found.fatigue_damage, damage, 2e-3)
    assert sum(each.share for each in result.blame()) == pytest.approx(1, abs=1e-5)


def test_a_static_result_adds_the_missing_mass():
    model, rows, damping = random_case(5, locations=5)
    static = 3 * np.random.default_rng(0).normal(size=(5, 6))
    gravity = rel.GravityCase(static * G, gravity="1 g", direction="z")
    given = model, rel.Sine(rows, "g"), rel.Strength(1e4, cov=0.1)
    result = rel.sine_reliability(*given, direction="z", damping=damping, static=gravity)
    peaks = brute_force(model, rows, damping, static)[1]
    assert_allclose(result.locations.peak_stress, peaks.max(axis=1), 1e-3)
    assert "modes left out" in [each.name for each in result.blame()]


def test_a_table_may_start_at_a_constant_displacement():
    sine = rel.Sine([[5, "6.35 mm"], [20, "6.35 mm"], ["2 kHz", "98.0665 m/s^2"]], "g")
    assert_allclose(sine.frequencies, [5, 20, 2000])
    assert_allclose(sine.levels, [*(6.35e-3 * (2 * np.pi * np.array([5, 20])) ** 2 / G), 10])


@pytest.mark.parametrize(
    ("rows", "time", "warned"),
    [
        ([[95, 1]], {}, True),
        ([[20, 1], [96, 1]], {}, True),
        ([[100, 1]], {}, False),
        ([[50, 1], [200, 1]], {"dwell": 1}, False),
    ],
)
def test_a_resonance_that_is_just_missed_is_named(rows, time, warned):
    codes = [note.code for note in on_the_spring(rel.Sine(rows, "g", **time)).warnings]
    assert codes == ["sine-misses-resonance"] * warned


def test_a_mode_beyond_the_sweep_is_named_though_another_governs():
    def warnings(share):
        stress = np.zeros((1, 2, 6))
        stress[0, :, 0] = 100**2, share * 2150**2
        model = rel.ModalModel([100, 2150], [[0, 0, 1]] * 2, stress, units="m-kg-s", complete=True)
        return rel.sine_reliability(model, SWEEP, LIMIT, direction="z", damping=0.02).warnings

    assert not warnings(1) and warnings(2)[0].message.startswith("Mode 2 lies within 10 %")


def test_too_few_modes_and_a_wrong_direction_are_named():
    model = rel.ModalModel([100], [[0, 0, 0.5]], np.ones((1, 1, 6)), units="m-kg-s", total_mass=1)

    def codes(direction):
        result = rel.sine_reliability(model, SWEEP, LIMIT, direction=direction, damping=0.02)
        return {note.code for note in result.warnings}

    assert codes("z") == {"sine-beyond-modes", "low-effective-mass"}
    assert "no-response" in codes("x")


@pytest.mark.parametrize(
    ("rows", "time", "message"),
    [
        ([20, 5], {}, "row 1 is 20"),
        ([[20, 5], [30]], {}, "row 2 is"),
        ([[20, 5], [2000, 0]], {}, "positive"),
        ([[20, 5], [2000, 5], [20, 5]], {}, "sweeps = 2"),
        ([[20, 5], [20, 6]], {}, "give dwell"),
        ([[20, 5]], {"rate": "2 oct/min"}, "give dwell"),
        ([[20, 5], [30, "5 MPa"]], {}, "unit of acceleration"),
        ([[20, 5], [30, 5]], {"rate": 2}, "with its unit"),
        ([[20, 5], [30, 5]], {"rate": "0 oct/min"}, "positive"),
        ([[20, 5], [30, 5]], {"rate": "2 oct/min", "duration": 5}, "only one"),
        ([[20, 5], [30, 5]], {"sweeps": 2}, "goes with rate"),
        ([[20, 5], [30, 5]], {"dwell": [1, 2, 3]}, "one for each row"),
    ],
)
def test_a_bad_table_is_refused(rows, time, message):
    with pytest.raises(rel.InputError, match=message):
        rel.Sine(rows, "g", **time)


def test_bad_arguments_are_refused():
    with pytest.raises(rel.InputError, match="rate, duration or dwell"):
        on_the_spring(rel.Sine([[20, 5], [30, 5]], "g"), fatigue=CURVE)
    with pytest.raises(rel.InputError, match="no steady state"):
        rel.sine_reliability(SPRING, SWEEP, LIMIT, direction="x", damping=0)
    with pytest.raises(rel.InputError, match="must be a Sine"):
        on_the_spring([[20, 5], [30, 5]])


def figures(design, top=400.0):
    """With `top` below the second resonance, the outer spring may peak at the sweep's end."""
    stiffness, zeta, level, end = design
    chain = rel.spring_chain([2.0, 0.5], [8e5 * stiffness, 2e6], units="m-kg-s")
    sine = rel.Sine([[20, 1], [60, 5 * level], [top * end, 3]], "g", rate="2 oct/min")
    found = rel.sine_reliability(
        chain, sine, LIMIT, direction="x", damping=0.02 * zeta, scatter_db=1, fatigue=CURVE
    )
    each = found.locations
    logs = found.pf[None], each.peak_stress, each.peak_frequency, each.fatigue_damage
    return jax.numpy.log(jax.numpy.concatenate(logs))


def test_gradients_under_jit_and_vmap_match_differences():
    tops, steps = np.array([400.0, 85.0]), 1e-5 * np.eye(4)
    slopes = jax.jit(jax.vmap(jax.jacrev(figures), (None, 0)))(np.ones(4), tops)
    for top, slope in zip(tops, slopes, strict=True):
        differences = [(figures(1 + step, top) - figures(1 - step, top)) / 2e-5 for step in steps]
        assert_allclose(slope.T, differences, 1e-3, 1e-3)


def in_pascals():
    model, rows, damping = random_case(0)
    sine, strength = rel.Sine(rows * [1, 1e8], "g", rate="1 oct/min"), rel.Strength(2e11, cov=0.1)
    curve = rel.SNCurve(exponent=6.4, amplitude=1e11, cycles=1e6)
    loading = {"direction": "z", "damping": damping, "fatigue": curve}
    found = rel.sine_reliability(model, sine, strength, **loading).locations
    return np.array([found.peak_stress, found.peak_frequency, found.fatigue_damage])


@pytest.mark.slow
def test_single_precision_holds_in_pascals(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_ENABLE_X64", "0")
    code = f"from {__name__} import *; import sys; np.save(sys.argv[1], in_pascals())"
    alone(["-c", code, tmp_path / "single.npy"])
    single = np.load(tmp_path / "single.npy")
    assert single.dtype == np.float32
    assert_allclose(single, in_pascals(), 1e-3)
