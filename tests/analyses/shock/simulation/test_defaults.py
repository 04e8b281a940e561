"""The default simulation: the study's own shock, and never more than the upper bound."""

import numpy as np
import pytest
from scipy import stats

import jaxrel as rel
from jaxrel.app.examples import write_example
from tests.analyses.shock.simulation.reference import broken_line, displacements, sines_at
from tests.analyses.shock.test_analysis import codes, von_mises

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

# One shape throughout, so that little is compiled twice: 2 locations, each a part, and 6 modes.
PARTS = ["STEEL", "ALU"]
SPREAD = np.linspace(800, 3000, 6)
CLOSE = 800 * 1.01 ** np.arange(6)
LONG_PULSE = rel.pulse("half-sine", "100 g", "11 ms", samples=256)
TAP = rel.pulse("half-sine", "100 g", "0.3 ms", samples=256)
TABLE = rel.SrsTable([[100, 20], [1000, 200], [2500, 200]], "g")
STRENGTH = rel.Strength(300e6, cov=0.05, distribution="lognormal")
LAW = stats.lognorm(np.sqrt(np.log1p(0.05**2)), scale=300e6 / np.hypot(1, 0.05))
ALONG_Z = {"direction": "z", "damping": 0.05}


def sharing(frequencies, static, **options):
    """`static` is each mode's (locations, modes, 6) stress under a steady 100 g."""
    stress = static * (2 * np.pi * frequencies[:, None]) ** 2 / 980.665
    factors = np.tile([0, 0, 1.0], (6, 1))
    return rel.ModalModel(
        frequencies, factors, stress, units="m-kg-s", part=PARTS, complete=True, **options
    )


def in_phase(frequencies, total=145e6, **options):
    """The modes share `total` in the first part, and a tenth of it in the second."""
    static = np.zeros((2, 6, 6))
    static[..., 0] = np.array([[1], [0.1]]) * total / 6
    return sharing(frequencies, static, **options)


def simulate(model, shock, strength=STRENGTH, **options):
    return rel.simulate_shock(model, shock, strength, **ALONG_Z | {"nominal": False} | options)


def stresses(model, drive_and_dt, damping=0.05, gains=1.0):
    """(locations, steps, 6)."""
    modal = displacements(*drive_and_dt, model.frequencies, damping).T * gains
    return modal @ np.asarray(model.stress)


def over_the_level(peak_at, decibels):
    u = np.linspace(-8, 8, 1601)
    return stats.norm.pdf(u) @ LAW.cdf(peak_at(10 ** (decibels * u / 20))) * 0.01


def test_six_modes_under_one_level():
    model = in_phase(SPREAD)
    result = simulate(model, LONG_PULSE, scatter_db=3)
    peak = von_mises(stresses(model, broken_line(LONG_PULSE, 8, 0.02))).max()
    assert float(result.pf) == pytest.approx(over_the_level(lambda x: x * peak, 3), rel=0.01)
    assert f"{result.pf:.1e}" == "1.9e-02"
    assert result.method.input == "scaled-record"
    assert result.input is LONG_PULSE


def test_each_part_is_printed_with_its_own_index_and_safety_factor():
    result = simulate(in_phase(SPREAD), LONG_PULSE, scatter_db=3, nominal=True)
    rows = {line.split()[0]: line.split()[-2:] for line in str(result).splitlines() if " %" in line}
    for name in PARTS:
        own = result.nominal.parts[name]
        assert rows[name] == [f"{own.beta:.3f}", f"{own.safety_factor:.2f}"]
    assert float(rows["STEEL"][1]) == pytest.approx(300 / 145, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shock", "options", "kind"),
    [
        (TAP, {"energy_cov": 0.3, "correlation": 1}, "scaled-record"),
        (TABLE, {"scatter_db": 1, "duration": "5 ms"}, "scaled-record"),
        (TAP, {"scatter_db": 1, "correlation": 0}, "decayed-sines"),
        (TAP, {"scatter_db": [1, 1, 1, 2, 2, 2]}, "decayed-sines"),
        (TAP, {"scatter_db": 1, "decay": 200}, "decayed-sines"),
        (TAP, {"scatter_db": 1, "duration": "20 ms"}, "decayed-sines"),
        (TAP, {"energy_cov": 0.3}, "decayed-sines"),
    ],
)
def test_the_default_input(shock, options, kind):
    assert simulate(in_phase(SPREAD), shock, trials=40, **options).method.input == kind


@pytest.mark.slow
def test_given_energies_share_one_level():
    result = simulate(in_phase(SPREAD), rel.ModalEnergies([1e-3] * 6), scatter_db=2, trials=50)
    levels = np.asarray(result.amplitudes / result.input.mean)
    np.testing.assert_allclose(levels, levels[:, [0] * 6])
    np.testing.assert_allclose(
        result.peak_stress / levels[:, :1], [result.peak_stress[0] / levels[0, 0]] * 50
    )


@pytest.mark.parametrize("damping", [0.01, 0.1])
@pytest.mark.slow
def test_a_table_gets_records_of_several_phasings_with_every_mode_at_its_level(damping):
    model = in_phase(SPREAD)
    table = rel.SrsTable([[100, 20], [1000, 200], [2500, 200]], "g", q_exponent=0.3)
    result = simulate(model, table, scatter_db=1, damping=damping)
    wanted = table.level_at(SPREAD) * max(0.05 / damping, 1) ** 0.3 * 9.80665
    nominal = np.asarray(result.peak_stress / result.amplitudes)
    for record, found in zip(result.input[:3], nominal, strict=False):
        line = broken_line(record, 8, 0.1)
        reached = np.abs(displacements(*line, SPREAD, damping)).max(1) * (2 * np.pi * SPREAD) ** 2
        peaks = von_mises(stresses(model, line, damping, wanted / reached)).max(1)
        np.testing.assert_allclose(found, peaks, rtol=1e-3)
    assert len(np.unique(nominal[:, 0].round(-2))) == len(result.input) == 32
    assert "32 records of different phasing" in str(result)
    assert not codes(result) & {"few-records", "few-failures"}


@pytest.mark.slow
def test_a_tables_interval_allows_for_the_phasings_that_were_not_made():
    model = in_phase(SPREAD, 110e6)
    runs = [simulate(model, TABLE, scatter_db=2, key=key) for key in range(4)]
    mean = np.mean([run.pf for run in runs])
    assert sum(run.pf_interval[0] < mean < run.pf_interval[1] for run in runs) >= 3
    assert min(run.pf_interval[1] / run.pf for run in runs) < 5
    # No record of these passes this limit, but another might.
    sure = simulate(model, TABLE, rel.Strength(190e6, cov=0), scatter_db=0)
    assert sure.pf == 0 and sure.pf_interval[1] > 1 / len(sure.input)
    assert "few-failures" in codes(sure)


@pytest.mark.slow
@pytest.mark.parametrize("frequencies", [SPREAD, CLOSE])
def test_the_sines_hold_each_mode_to_its_drawn_peak(frequencies):
    model = sharing(frequencies, np.random.default_rng(0).normal(size=(2, 6, 6)) * 1e7)
    result = simulate(model, TABLE, energy_cov=0.5, trials=5)
    line = sines_at(result, result.input.mean, ringing=2000)
    reached = np.abs(displacements(*line, frequencies, 0.05)).max(1)
    mean_peak = TABLE.level_at(frequencies) * 9.80665 / (2 * np.pi * frequencies) ** 2 / 1.25**0.125
    for amplitudes, found in zip(result.amplitudes, result.peak_stress, strict=True):
        gains = np.asarray(amplitudes / result.input.mean * mean_peak / reached)
        peaks = von_mises(stresses(model, line, gains=gains)).max(1)
        np.testing.assert_allclose(found, peaks, rtol=1e-6)


@pytest.mark.slow
def test_the_sines_are_no_milder_than_the_studys_own_pulse():
    """A long pulse brings all the modes to their peaks at once, and sines do not."""
    model = in_phase(SPREAD)
    result = simulate(model, LONG_PULSE, energy_cov=0, input="decayed-sines", trials=1)
    own = von_mises(stresses(model, broken_line(LONG_PULSE, 8, 0.02))).max(1)
    np.testing.assert_allclose(result.peak_stress[0], own, rtol=1e-3)


@pytest.mark.slow
def test_slight_modes_share_a_factor_and_keep_their_stress():
    static = np.zeros((2, 6, 6))
    static[..., 0] = np.array([[1, 0.02, 0.02, 0.02, 0.02, 0.02], [0.01, 0, 0, 0, 0, 0.5]]) * 190e6
    model, study = sharing(SPREAD, static), {"energy_cov": 0.4}
    result = simulate(model, LONG_PULSE, trials=20_000, **study)
    bound = rel.shock_reliability(model, LONG_PULSE, STRENGTH, **ALONG_Z | study)
    for name, part in result.parts.items():
        assert float(part.pf) == pytest.approx(float(bound.parts[name].pf), rel=0.15)


def random_study(seed):
    random = np.random.default_rng(seed)
    close = 800 * np.cumprod(1 + random.uniform(0, 0.02, 6))
    frequencies = [np.sort(random.uniform(500, 3000, 6)), close][seed % 2]
    static = random.normal(size=(2, 6, 6)) * random.random((2, 6, 1)) ** 3
    # Stresses of one sign come nearest the bound.
    static = np.abs(static) * np.eye(6)[0] if random.random() < 0.6 else static
    noise = rel.Record(random.normal(size=256) * np.exp(-np.arange(256) / 60), 2.5e-5, "g")
    shock = [noise, TAP, TABLE, LONG_PULSE, TABLE][seed % 5]
    scatter = [
        {"scatter_db": random.uniform(1, 3)},
        {"energy_cov": random.uniform(0.2, 1)},
        {"scatter_db": random.uniform(1, 3), "correlation": random.uniform(0, 0.7)},
    ][seed % 3]
    return sharing(frequencies, static), shock, scatter | {"damping": random.choice([0.05, 0.01])}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(15))
def test_no_default_simulation_passes_the_upper_bound(seed):
    model, shock, study = random_study(seed)
    study |= {"direction": "z"}
    unit = rel.shock_reliability(model, shock, rel.Strength(1, cov=0.05), **study)
    strength = {
        name: rel.Strength(2.2 * float(part.summed_peak_stress), cov=0.05)
        for name, part in unit.parts.items()
    }
    result = simulate(model, shock, strength, trials=4000, nominal=True, **study)
    for name in PARTS:
        assert result.parts[name].pf_interval[0] <= result.nominal.parts[name].pf
    assert result.pf_interval[0] <= result.nominal.pf
    if result.method.input == "scaled-record" and shock is not TABLE:
        assert float(result.pf) == pytest.approx(float(result.nominal.pf), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shock", "options"),
    [
        (TABLE, {"scatter_db": 3}),
        (TAP, {"energy_cov": 0.8}),
        (TAP, {"scatter_db": 3, "frequency_cov": 0.03}),
    ],
)
def test_the_order_of_the_parts_and_the_modes_changes_no_figure(shock, options):
    static, order = np.random.default_rng(3).normal(size=(2, 6, 6)) * 8e6, [3, 0, 5, 1, 4, 2]
    one, other = (
        simulate(model, shock, trials=200, **options)
        for model in (sharing(SPREAD, static), sharing(SPREAD[order], static[::-1][:, order]))
    )
    assert one.method.importance_sampled
    for name, renamed in zip(PARTS, PARTS[::-1], strict=True):
        np.testing.assert_allclose(one.parts[name].pf, other.parts[renamed].pf, rtol=1e-6)


@pytest.mark.slow
def test_a_preload_counts_exactly():
    random = np.random.default_rng(2)
    preload = random.normal(size=(2, 6)) * 4e7
    model = sharing(SPREAD, random.normal(size=(2, 6, 6)) * 1e7, preload=preload)

    def peaks(history, level=1.0):
        return von_mises(level * history + preload[:, None]).max(1)

    history = stresses(model, broken_line(TAP, 1, 0.01))
    result = simulate(model, TAP, scatter_db=3)
    exact = over_the_level(lambda levels: [peaks(history[:, ::8], x)[0] for x in levels], 3)
    assert float(result.parts["STEEL"].pf) == pytest.approx(exact, rel=0.02)
    for options in ({"scatter_db": 3}, {"scatter_db": 0}, {"scatter_db": 3, "damping_cov": 1e-9}):
        result = simulate(model, TAP, trials=4, **options)
        expected = [peaks(history, float(level)) for level in result.amplitudes[:, 0]]
        np.testing.assert_allclose(result.peak_stress, expected, rtol=1e-3)
    result = simulate(model, rel.RandomSines([9, 5], [3, 2], [800, 2000], 200, unit="g"), trials=4)
    expected = [peaks(stresses(model, sines_at(result, a))) for a in result.amplitudes]
    np.testing.assert_allclose(result.peak_stress, expected, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("scatter", [{"scatter_db": 1}, {"energy_cov": 0.3}])
def test_a_preload_adds_to_a_tables_peaks(scatter):
    preload = np.array([[2e9, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0]])
    bare, loaded = (
        simulate(in_phase(SPREAD, preload=each), TABLE, trials=64, draw_strengths=True, **scatter)
        for each in (None, preload)
    )
    share = np.asarray((loaded.peak_stress - preload[:, 0]) / bare.peak_stress)
    # Only a crest of the preload's sign adds to it.
    assert 0.5 < share[:, 0].min() <= share[:, 0].max() == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(share[:, 1], 1, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["scaled-record", "decayed-sines"])
def test_modes_that_ring_on_are_taken_at_the_most_that_they_could_reach(kind):
    """Undamped, and of opposite sign, these come into phase only after 250 cycles."""
    static = np.zeros((2, 6, 6))
    static[:, :2, 0] = 1e8, -1e8
    model = sharing(np.array([800, 801.6, 1500, 2000, 2500, 3000]), static)
    result = simulate(model, TAP, damping=0, trials=1, scatter_db=0, input=kind)
    late = von_mises(stresses(model, broken_line(TAP, 1, 0.4), damping=0)).max(1)
    np.testing.assert_allclose(result.peak_stress[0], late, rtol=1e-3)
    assert "simulation-still-ringing" in codes(result)


@pytest.mark.slow
def test_the_bracket_is_simulated_under_its_own_pulse(tmp_path):
    write_example("bracket", tmp_path)
    with (tmp_path / "study.toml").open("a") as study:
        study.write("\n[monte_carlo]\n")
    result = rel.run_study(tmp_path / "study.toml")
    found = result.monte_carlo
    nominal = [result.shock.parts[name].transient_peak_stress for name in found.parts]
    np.testing.assert_allclose(found.peak_stress, found.amplitudes * np.array(nominal), rtol=1e-3)
