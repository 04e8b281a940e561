import json

import jax
import numpy as np
import pytest
from scipy import signal

import jaxrel as rel
from jaxrel.signals.synthesis.check import Specification, check_record
from jaxrel.signals.synthesis.peaks import signed_peaks
from jaxrel.signals.synthesis.wavelets import draw_wavelets
from tests.test_package import run_python

PYROSHOCK = [[100, 30], [1000, 1000], [10000, 1000]]
SMALL = [[200, 50], [1000, 400], [2000, 400]]
NOTCH = [[500, 1000], [950, 1000], [1000, 100], [1050, 1000], [2000, 1000]]

pytestmark = pytest.mark.filterwarnings("error::jaxrel.ReliabilityWarning")


def smallwood(frequency, q, dt):
    """Smallwood's two-pole filter for the absolute acceleration under a broken line."""
    omega = 2 * np.pi * frequency * dt
    decay, turn = np.exp(-omega / (2 * q)), omega * np.sqrt(1 - 0.25 / q**2)
    cosine, sinc = decay * np.cos(turn), decay * np.sin(turn) / turn
    return [1 - sinc, 2 * (sinc - cosine), decay**2 - sinc], [1, -2 * cosine, decay**2]


def scipy_spectrum(values, dt, frequencies, q, substeps=1):
    count = len(values)
    fine = np.interp(np.arange(count * substeps) / substeps, np.arange(count), values)
    step = dt / substeps

    def peak(frequency):
        padded = np.pad(fine, (0, round(1 / (frequency * step))))
        return np.abs(signal.lfilter(*smallwood(frequency, q, step), padded)).max()

    return np.array([peak(frequency) for frequency in frequencies])


def scipy_error_db(shock, frequencies, substeps=1):
    table, record = shock.table, shock.record
    found = scipy_spectrum(
        np.asarray(record.values), record.dt, frequencies, float(table.q), substeps
    )
    logs = np.interp(np.log(frequencies), np.log(table.frequencies), np.log(table.levels))
    return 20 * np.log10(found / np.exp(logs))


def motion(values, dt):
    """The velocity and displacement at the samples, exact for the broken line."""
    a = np.asarray(values, float)
    velocity = np.append(0, np.cumsum(dt * (a[:-1] + a[1:]) / 2))
    steps = dt * velocity[:-1] + dt**2 * (2 * a[:-1] + a[1:]) / 6
    return velocity, np.append(0, np.cumsum(steps))


def assert_ends_at_rest(values, dt, tolerance=1e-10):
    assert values[0] == values[-1] == 0
    for history in motion(values, dt):
        assert abs(history[-1]) < tolerance * np.abs(history).max()


def assert_meets_its_table(shock, lines=400):
    low, high = np.log(np.asarray(shock.table.frequencies)[[0, -1]])
    anywhere = np.exp(np.random.default_rng(0).uniform(low, high, lines))
    frequencies = np.union1d(anywhere, shock.table.frequencies)
    assert shock.converged and not shock.warnings
    for substeps in (1, 4):
        assert np.abs(scipy_error_db(shock, frequencies, substeps)).max() <= shock.tolerance_db
    above = np.exp(high) * np.geomspace(1, 8, 40)
    assert scipy_error_db(shock, above, 4).max() <= shock.tolerance_db
    assert_ends_at_rest(np.asarray(shock.record.values), shock.record.dt)


@pytest.fixture(scope="module")
def pyroshock():
    return rel.synthesize_shock(rel.SrsTable(PYROSHOCK, "g"))


def test_a_pyroshock_table_is_met_by_a_short_record(pyroshock):
    assert_meets_its_table(pyroshock)
    record = pyroshock.record
    assert (record.unit, record.measured, record.dt) == ("g", False, 1 / 160_000)
    assert record.dt * (record.values.size - 1) == pytest.approx(0.016)


def test_the_reported_error_is_the_records_own(pyroshock):
    frequencies, error = np.asarray(pyroshock.frequencies), np.asarray(pyroshock.error_db)
    assert (frequencies[0], frequencies[-1]) == (100, 10000)
    assert np.diff(np.log(frequencies)).max() <= 1 / 200
    assert error[::7] == pytest.approx(scipy_error_db(pyroshock, frequencies[::7]), abs=1e-6)
    assert abs(error.mean()) < 0.3


def test_the_shakers_peaks(pyroshock):
    values, dt = np.asarray(pyroshock.record.values), pyroshock.record.dt
    fine = np.interp(np.arange(32 * len(values)) / 32, np.arange(len(values)), values)
    velocity, displacement = (np.abs(x).max() for x in motion(9.80665 * fine, dt / 32))
    assert pyroshock.peak_acceleration == np.abs(values).max()
    assert pyroshock.peak_velocity == pytest.approx(velocity, rel=1e-3)
    assert pyroshock.peak_displacement == pytest.approx(displacement, rel=1e-3)
    assert f"Peak velocity      {float(pyroshock.peak_velocity):.5g} m/s" in str(pyroshock)
    assert "Meets the table within 1.5 dB" in str(pyroshock)


def test_the_key_alone_decides_the_record():
    table = rel.SrsTable(SMALL, "g")
    first, again, other = (
        np.asarray(rel.synthesize_shock(table, key=key).record.values)
        for key in (3, jax.random.key(3), 4)
    )
    assert np.array_equal(first, again)
    assert np.abs(first - other).max() > 0.5 * np.abs(first).max()


def test_units_scale_the_figures_and_nothing_else():
    in_g, in_inches, bare = (
        rel.synthesize_shock(rel.SrsTable(np.multiply(SMALL, [1, scale]), unit))
        for unit, scale in (("g", 1), ("in/s^2", 9.80665 / 0.0254), (None, 1e-9))
    )
    assert (in_g.length_unit, in_inches.length_unit, bare.length_unit) == ("m", "in", None)
    assert 0.0254 * in_inches.peak_displacement == pytest.approx(float(in_g.peak_displacement))
    assert 9.80665e9 * bare.peak_velocity == pytest.approx(float(in_g.peak_velocity))


def test_a_given_duration_step_and_tolerance_are_kept():
    table = rel.SrsTable(SMALL, "g", q=5)
    shock = rel.synthesize_shock(table, duration="30 ms", dt="25 us", tolerance_db=1)
    assert shock.record.dt == pytest.approx(25e-6)
    assert 1195 < shock.record.values.size <= 1201
    assert shock.tolerance_db == 1
    assert_meets_its_table(shock, lines=150)


def test_a_notch_too_sharp_is_reported_and_spoils_only_its_neighbourhood():
    with pytest.warns(rel.ReliabilityWarning) as issued:
        shock = rel.synthesize_shock(rel.SrsTable(NOTCH, "g"))
    assert issued[0].message.code == "srs-not-met"
    (miss,) = scipy_error_db(shock, np.array([1000.0]))
    assert not shock.converged and miss > 10
    assert f"by {miss:.2f} dB at 1000 Hz" in shock.warnings[0].message
    assert "Does not meet" in str(shock)
    away = np.abs(np.log(np.asarray(shock.frequencies) / 1000)) > 0.25
    assert np.abs(np.asarray(shock.error_db)[away]).max() < 1.5
    assert_ends_at_rest(np.asarray(shock.record.values), shock.record.dt)


def test_a_duration_too_short_is_reported_with_the_one_needed():
    table = rel.SrsTable([[100, 100], [1000, 100]], "g")
    with pytest.warns(rel.ReliabilityWarning, match=r"under from 100 to .* about 0.016 s"):
        shock = rel.synthesize_shock(table, duration="5 ms")
    assert not shock.converged
    assert np.abs(scipy_error_db(shock, np.geomspace(250, 1000, 50))).max() < 1.5


def test_the_check_sees_a_crest_between_samples():
    # At ten samples a cycle, this tone drives its own oscillator with every crest between two.
    steps = np.arange(401)
    tone = np.sin(np.pi * steps / 400) * np.sin(2 * np.pi * steps / 10)
    band = np.array([0.09999, 0.1])
    tone = np.interp(steps + 0.3, steps, tone)
    at_samples, refined = (scipy_spectrum(tone, 1.0, band, 10, n) for n in (1, 16))
    assert (refined / at_samples).min() > 1.01
    levels = np.sqrt(at_samples * refined) / 10 ** (1.5 / 20)
    check = check_record(tone, Specification(band, levels, 10.0, 1.5, 1.0))
    assert check.error_db.max() < 1.5 and not check.met


def test_content_above_the_table_is_reported():
    tone = np.sin(np.pi * np.arange(401) / 400) * np.sin(2 * np.pi * np.arange(401) / 20)
    band = np.array([0.0199, 0.02])
    wanted = Specification(band, scipy_spectrum(tone, 1.0, band, 10), 10.0, 1.5, 1.0)
    assert [note.code for note in check_record(tone, wanted).notes("")] == ["excess-above-table"]


def test_the_closed_form_responses_are_those_of_the_scan():
    random = np.random.default_rng(0)
    wavelets = draw_wavelets(random, 1e-3, 0.06, 10, 1600)
    heights, samples = random.normal(size=len(wavelets.start)), np.zeros(1601)
    for start, shape, height in zip(wavelets.start, wavelets.shapes(), heights, strict=True):
        samples[start : start + len(shape)] += height * shape
    lines = np.geomspace(2e-4, 0.3, 100)
    peaks, at = signed_peaks(samples, lines, 10.0)
    assert np.abs(peaks) == pytest.approx(scipy_spectrum(samples, 1.0, lines, 10), rel=1e-7)
    assert wavelets.responses(lines, 10.0, at) @ heights == pytest.approx(peaks, rel=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dt": 1e-4}, "ten samples a cycle .* at most 5e-05 s"),
        ({"dt": 1e-9}, "needs 8,000,000 samples"),
        ({"dt": -1}, "dt must be positive"),
        ({"duration": 100}, "Give a shorter duration"),
        ({"duration": "0.1 ms"}, "Give a longer duration"),
        ({"duration": "3 Hz"}, "unit of time"),
        ({"tolerance_db": 0}, "tolerance_db must be positive"),
        ({"tolerance_db": 150}, "at most 20"),
        ({"tolerance_db": [1, 2]}, "one number"),
        ({"key": 0.5}, "integer seed"),
        ({"table": SMALL}, "must be an SrsTable"),
        ({"table": rel.SrsTable(SMALL, "g", q=np.inf)}, "q must be at most 100"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(rel.InputError, match=message):
        rel.synthesize_shock(**{"table": rel.SrsTable(SMALL, "g")} | options)


def test_a_traced_table_is_refused_and_a_plain_one_works_inside_jit():
    table = rel.SrsTable(SMALL, "g")
    with pytest.raises(rel.InputError, match="Call it outside"):
        jax.jit(rel.synthesize_shock)(table)
    inside = jax.jit(lambda: rel.synthesize_shock(table).record.values)()
    assert np.array_equal(inside, rel.synthesize_shock(table).record.values)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("breakpoints", "q"),
    [
        (PYROSHOCK, 5),
        (PYROSHOCK, 50),
        ([[100, 100], [10000, 100]], 10),
        ([[10, 5], [1000, 1000], [10000, 1000]], 10),
        ([[100, 10], [1000, 1000], [10000, 1000]], 10),
        ([[100, 10], [1000, 1000]], 25),
        ([[100, 50], [2000, 3000], [10000, 800]], 10),
        ([[900, 100], [1100, 100]], 50),
        ([[500, 100], [1000, 400], [2000, 100]], 10),
    ],
)
def test_tables_of_the_trade(breakpoints, q):
    assert_meets_its_table(rel.synthesize_shock(rel.SrsTable(breakpoints, "g", q)))


def random_table(random):
    """A rise of 3 to 12 dB an octave, then a plateau or a fall of up to 4 dB an octave."""
    octaves = random.uniform([1, 0.3], [3.5, 2.5])
    slopes = [random.uniform(3, 12), random.choice([0, -random.uniform(0, 4)])]
    frequencies = 10 ** random.uniform(0, 2.5) * 2 ** np.cumsum([0, *octaves])
    levels = 10 ** (random.uniform(0, 2) + np.cumsum([0, *(slopes * octaves)]) / 20)
    return rel.SrsTable(np.stack([frequencies, levels], 1), "g", random.choice([5, 10, 25, 50]))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_random_tables(seed):
    table = random_table(np.random.default_rng(seed))
    assert_meets_its_table(rel.synthesize_shock(table, key=seed))


@pytest.mark.slow
@pytest.mark.parametrize("refine", [False, True])
def test_the_public_spectrum_agrees_at_the_coarsest_step(refine):
    table = rel.SrsTable(SMALL, "g")
    frequencies = np.geomspace(200, 2000, 3001)
    record = rel.synthesize_shock(table, dt=5e-5).record
    spectrum = rel.srs(record, frequencies=frequencies, refine=refine)
    assert np.abs(20 * np.log10(spectrum.values / table.level_at(frequencies))).max() <= 1.5


@pytest.mark.slow
def test_single_precision_is_sound():
    code = f"""
import json, jaxrel as rel
shock = rel.synthesize_shock(rel.SrsTable({PYROSHOCK}, "g"))
arrays = shock.record.values, shock.frequencies, shock.error_db
print(json.dumps([str(arrays[0].dtype), shock.converged, *(a.tolist() for a in arrays)]))
"""
    dtype, converged, values, frequencies, error = json.loads(run_python(code, "0"))
    assert (dtype, converged) == ("float32", True)
    found = scipy_spectrum(values, 1 / 160_000, frequencies, 10)
    true_error = 20 * np.log10(found / rel.SrsTable(PYROSHOCK, "g").level_at(frequencies))
    assert error == pytest.approx(np.asarray(true_error), abs=1e-3)
    assert np.abs(true_error).max() <= 1.5
    assert_ends_at_rest(values, 1 / 160_000, tolerance=1e-4)
