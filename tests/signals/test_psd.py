import json

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, signal

import jaxrel as rel
from jaxrel.core.errors import holding_notes
from jaxrel.signals.psd import band_powers

GEVS = [[20, 0.026], [50, 0.16], [800, 0.16], [2000, 0.026]]


def test_published_grms(shared):
    facts = json.loads((shared / "reference/signals.json").read_text())["facts"]["grms"]
    assert len(facts) == 5
    for entry in facts.values():
        psd = rel.Psd(entry["breakpoints_hz_g2_per_hz"], "g^2/Hz")
        assert float(psd.rms) == pytest.approx(entry["quadrature"], abs=1e-6)


@given(st.lists(st.floats(-8, 3), min_size=4, max_size=4))
def test_the_area_is_that_of_the_log_log_curve(exponents):
    frequencies, levels = np.array([3.0, 40, 41, 2000]), 10 ** np.array(exponents)

    def curve(u):
        return np.exp(u + np.interp(u, np.log(frequencies), np.log(levels)))

    ends = np.log(frequencies)
    area = sum(integrate.quad(curve, *ends[k : k + 2], epsabs=0)[0] for k in range(3))
    psd = rel.Psd(np.c_[frequencies, levels], None)
    assert float(psd.rms) ** 2 == pytest.approx(area, rel=1e-7)
    assert float(band_powers(psd, np.linspace(0, 2500, 30)).sum()) == pytest.approx(area, rel=1e-7)


def test_a_slope_of_one_over_f_has_its_area_and_gradient():
    def area(level):
        return rel.Psd([[10, 1.0], [100, level]], None).rms ** 2

    assert float(area(0.1)) == pytest.approx(10 * np.log(10), rel=1e-13)
    assert float(jax.grad(area)(0.1)) == pytest.approx(50 * np.log(10), rel=1e-9)


def test_levels_are_zero_outside_and_linear_beside_a_zero():
    found = rel.Psd(GEVS, "G2/Hz").level_at([19.9, 20, 1000**0.5, 2000, 2001])
    np.testing.assert_allclose(found, [0, 0.026, (0.026 * 0.16) ** 0.5, 0.026, 0], rtol=1e-12)
    psd = rel.Psd([[0, 1], [10, 3], [20, 3], [40, 0]], None)
    assert float(psd.rms) ** 2 == pytest.approx(20 + 30 + 30)
    np.testing.assert_allclose(psd.level_at([0, 5, 15, 30, 40]), [1, 2, 3, 1.5, 0])


def test_slopes_run_out_from_the_known_levels():
    psd = rel.Psd(
        [[20, "+3 dB/oct"], [80, 0.04], [350, "0 dB/oct"], [1400, "-6dB/Octave"]], "g^2/Hz"
    )
    np.testing.assert_allclose(psd.levels, 0.04 * 10 ** np.array([-0.6, 0, 0, -1.2]))
    assert "g RMS" in repr(psd)


def test_a_slope_makes_a_long_even_table_a_specification():
    rows = [[100.0 * row, 1.0] for row in range(1, 21)]
    assert rel.Psd(rows, None).interpolation == "linear"
    assert rel.Psd([[100.0, "+2 dB/oct"], *rows[1:]], None).interpolation == "log-log"


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("G\u00b2/Hz", "g^2/Hz"),
        ("(m/s2)2/Hz", "(m/s^2)^2/Hz"),
        ("m^2/s^4/Hz", "(m/s^2)^2/Hz"),
        ("m^2/s^3", "(m/s^2)^2/Hz"),
        ("lbf**2 / hz", "lbf^2/Hz"),
    ],
)
def test_units(text, unit):
    assert rel.Psd(GEVS, text).unit == unit


@pytest.mark.parametrize(
    ("rows", "unit", "message"),
    [
        ([[20, 0.1], [50, -6]], None, "zero or more"),
        ([[50, 0.1], [20, 0.1]], None, "rising order"),
        ([[-1, 0.1], [20, 0.1]], None, "frequencies must be zero or more"),
        ([[20, 0.1]], None, "two rows"),
        ([[20, np.nan], [30, 1]], None, "finite"),
        ([[20, "3 dB/oct"], [30, "3 dB/oct"]], None, "needs a level"),
        ([[0, "3 dB/oct"], [30, 1]], None, "above 0 Hz"),
        ([[20, "0.1"], [30, 1]], None, "as a slope"),
        (GEVS, "g", "unknown unit"),
        (GEVS, "m/s^2/Hz", "unknown unit"),
        (GEVS, "(m/s)^2/Hz", "unknown unit"),
    ],
)
def test_bad_tables(rows, unit, message):
    with pytest.raises(rel.InputError, match=message):
        rel.Psd(rows, unit)


def test_noise_has_the_psd_and_welch_finds_it_again():
    psd, dt = rel.Psd(GEVS, "g^2/Hz"), 1 / 8192
    values = np.asarray(rel.gaussian_noise(psd, dt=dt, duration=31.9, key=1))
    assert values.std() == pytest.approx(float(psd.rms), rel=0.01)
    assert np.mean(values**4) / values.var() ** 2 == pytest.approx(3, abs=0.05)
    lines, levels = signal.welch(values, 1 / dt, nperseg=1024)
    inside = (lines > 60) & (lines < 1950)
    ratio = levels[inside] / psd.level_at(lines[inside])
    assert abs(ratio.mean() - 1) < 0.02 and abs(ratio - 1).max() < 0.25
    found = rel.welch_psd(rel.Record(values + 1, dt, "g"), resolution="8 Hz")
    assert (found.unit, found.frequencies[0]) == ("g^2/Hz", 0)
    np.testing.assert_allclose(found.levels[2:-1], levels[2:-1], rtol=1e-6)


def test_a_short_history_has_the_whole_variance_and_needs_a_fine_step():
    psd = rel.Psd([[0.1, 1], [2, 1], [50, 1e-3]], None)
    values = rel.gaussian_noise(psd, dt=1e-3, duration=0.02, key=0, trials=4000)
    np.testing.assert_allclose(np.std(values, axis=0), float(psd.rms), rtol=0.04)
    with pytest.raises(rel.InputError, match="at most 25 Hz"):
        rel.gaussian_noise(psd, dt=0.02, duration=1, key=0)


def test_the_lines_of_an_estimate_keep_the_power_of_a_tone():
    values = np.sin(2 * np.pi * 64 * np.arange(8192) / 1024)
    assert float(rel.welch_psd(rel.Record(values, 1 / 1024, "g")).rms) ** 2 == pytest.approx(0.5)
    table = np.column_stack(signal.welch(values, 1024))
    assert float(rel.Psd(table, None).rms) ** 2 == pytest.approx(0.5)


def test_bad_records():
    noise = np.random.default_rng(0).normal(size=4096)
    for values, resolution, message in [
        (np.ones(100), None, "constant"),
        (noise[:20], None, "too short"),
        (noise, 0.01, "too short"),
    ]:
        with pytest.raises(rel.InputError, match=message):
            rel.welch_psd(rel.Record(values, 1e-3, "g"), resolution=resolution)
    with pytest.warns(rel.ReliabilityWarning, match="few-averages"):
        rel.welch_psd(rel.Record(noise, 1e-3, "g"), resolution=0.5)
    with pytest.warns(rel.ReliabilityWarning, match="psd-hides-peaks"):
        rel.welch_psd(rel.Record(noise * np.linspace(0, 1, 4096) ** 2, 1e-3, "g"))


def test_a_clipped_record_is_not_taken_for_a_milder_one():
    values = np.convolve(np.random.default_rng(0).normal(size=20_000), np.hanning(20), "valid")
    clipped = values.clip(-1.5 * values.std(), 1.5 * values.std())
    with pytest.warns(rel.ReliabilityWarning, match="clipping"):
        assert rel.welch_psd(rel.Record(clipped, 1e-3, "g")).rms < 0.9 * values.std()
    with holding_notes() as notes:
        for sound in (values, values + 9, np.round(values * 20)):
            rel.welch_psd(rel.Record(sound, 1e-3, "g"))
    assert not notes
