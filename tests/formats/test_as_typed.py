"""Headings, titles and slopes as people write them give the true values, or name the doubt."""

import re

import numpy as np
import pytest

import jaxrel as rel
from tests.formats.record_files import workbook
from tests.formats.test_misreads import A, T, rows, saved

TABLE = "\n100,30\n1000,300\n"


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        *(
            (f"t,{name}", "m/s^2")
            for name in (
                *("accel_mps2", "accel_m_s2", "accel_ms2", "AccelMps2", "acc_mps2_z"),
                *("ACCEL M/S2 Z", "accel m per s2", "Point G (m/s^2)"),
            )
        ),
        ("t,accel_mm_s2", "mm/s^2"),
        ("t,accel_mss", "m/s^2"),
        ("t,accel_mg_x", "mg"),
        ("t,accel_ips2", "in/s^2"),
        ("t,accel (fps2)", "ft/s^2"),
        ("t,accel (milli-g)", "mg"),
        ("t,accel (\u00b5g)", "ug"),
        ("Units: m/s2\nt,accel", "m/s^2"),
        ("Drop 7, acceleration in ft/s^2.\nt,z", "ft/s^2"),
    ],
)
def test_a_stated_unit_is_read_and_never_gives_way_to_g(tmp_path, heading, unit):
    path = saved(tmp_path, "A.CSV", rows(heading, T, A))
    assert rel.read_record(path).unit == unit
    with pytest.raises(rel.InputError, match="but g was given"):
        rel.read_record(path, "g")


@pytest.mark.parametrize("title", ["Units: g, m/s2", "Units: g\nUnits: N"])
def test_of_several_units_in_a_title_none_is_taken(tmp_path, title):
    with pytest.raises(rel.InputError, match="does not state its unit"):
        rel.read_record(saved(tmp_path, "a.csv", rows(f"{title}\nt,x,y", T, A, A)), channel="y")


@pytest.mark.parametrize("name", ["MS2", "F_S2", "accel (N/S)", "z (40g)", "Pips", "x/y"])
def test_a_tag_is_no_unit(tmp_path, name):
    assert rel.read_record(saved(tmp_path, "a.csv", rows(f"t,{name}", T, A)), "g").unit == "g"


@pytest.mark.parametrize(
    ("heading", "message"),
    [
        ("t,accel (Mg)", "m is milli"),
        ("t,accel_Mg", "m is milli"),
        ("t,accel (km/s^2)", "unknown unit of acceleration 'km/s"),
        ("t,accel km/s2", "unknown unit of acceleration 'km/s"),
        ("t,accel (% g)", "unknown unit"),
        ("t,accel (g/100)", "unknown unit"),
        ("t,accel_mg (g)", "two units"),
        ("t,z (ips)", "not an acceleration"),
        ("t,z_mps", "not an acceleration"),
        ("t,z (mils)", "not an acceleration"),
        ("Units: mV\nt,z", "give unit, and scale"),
        ("t (Ms),z", "unit of its time column is unclear"),
    ],
)
def test_what_is_not_in_g_is_not_read_as_g(tmp_path, heading, message):
    with pytest.raises(rel.InputError, match=message):
        rel.read_record(saved(tmp_path, "a.csv", rows(heading, T, A)), "g")


def test_milliseconds_with_no_label_are_not_read_as_seconds(tmp_path):
    time = np.linspace(0, 11, 111)
    path = saved(tmp_path, "a.txt", rows("Time,Accel", time, 50 * np.sin(np.pi * time / 11)))
    with pytest.raises(rel.InputError, match=r"change its speed by .* m/s. Give time_unit"):
        rel.read_record(path, "g")
    assert rel.read_record(path, "g", time_unit="ms").dt == pytest.approx(1e-4)
    assert rel.read_record(path, "g", time_unit="s").dt == pytest.approx(0.1)


def test_gravity_in_a_long_record_leaves_its_times_in_seconds(tmp_path):
    time = 0.1 * np.arange(1000)
    path = saved(tmp_path, "a.csv", rows("Time,Accel (g)", time, 1 + 0.1 * np.sin(5 * time)))
    assert rel.read_record(path).dt == pytest.approx(0.1)


def test_two_rows_of_headings_give_the_names_and_the_units(tmp_path):
    heading = "time, left, right, top\ntime - seconds, shock - kg, shock - kg, shock - "
    path = saved(tmp_path, "a.csv", rows(heading, T, A, -A))
    for channel, values in [("left", A), ("Right", -A), (2, -A)]:
        record = rel.read_record(path, channel=channel)
        assert (record.values.tolist(), record.unit) == (values.tolist(), "kg")


@pytest.mark.parametrize(
    ("line", "unit"),
    [("The units are (g)", "g"), ("ACCELERATION IN CM/S/S", "cm/s^2"), ("IN UNITS OF G", "g")],
)
def test_a_ground_motion_may_state_its_unit_in_prose(tmp_path, line, unit):
    text = f"Bench\nA sine\n{line}\nNPTS= 3, DT= .02 SEC\n0.0 0.5 0.0\n"
    assert rel.read_record(saved(tmp_path, "a.AT2", text)).unit == unit


def test_the_sample_traps(shared):
    traps = shared / "samples/traps"
    with pytest.raises(rel.InputError, match="Give time_unit"):
        rel.read_record(traps / "unlabelled_ms.txt", "g")
    pulse = rel.read_record(traps / "unlabelled_ms.txt", "g", time_unit="ms")
    assert rel.srs(pulse, frequencies=[50]).values[0] == pytest.approx(260.7, abs=0.05)
    assert rel.read_srs(traps / "quality_factor.csv").q == 50
    assert rel.read_record(traps / "unit_in_prose.AT2").unit == "g"
    left = rel.read_record(traps / "two_heading_rows.csv", channel="left")
    assert (left.values[1], left.unit) == (0.11, "kg")


@pytest.mark.parametrize(
    "title",
    [
        *("Quality factor = 50", "QUALITY FACTOR,50", "Quality factor (Q): 50", "Q-value: 50"),
        *("Q (quality factor) = 50", "a Q of 50", "Amplification factor 50", "SRS_Q50_maximax"),
        *("zeta = 0.01", "\u03b6=1%", "1 percent damping", "Damping ratio of 1 %", "damping=.01"),
    ],
)
def test_a_q_is_read_however_it_is_worded(tmp_path, title):
    assert rel.read_srs(saved(tmp_path, "a.csv", f"{title}\nHz,g{TABLE}")).q == pytest.approx(50)


@pytest.mark.parametrize(
    ("heading", "message"),
    [
        *(
            (f"Hz,{name}", "not an acceleration")
            for name in ("PV (ips)", "PV", "pv_ips", "PSV", "PseudoVel", "Sd", "level (mils)")
        ),
        ("Pseudo velocity spectrum\nHz,level", "not an acceleration"),
        ("Shock spectrum (in/s)\nHz,level", "not an acceleration"),
        ("Hz,accel_mps2", "but g was given"),
        ("Levels in m/s^2\nHz,level", "but g was given"),
        ("Hz,SRS (Mg)", "m is milli"),
        ("Frequency (mHz),g", "m is milli"),
        ("Frequencies in kHz\nFrequency,g", "unclear"),
        ("The Q was set to 50\nHz,g", "no Q can be read"),
        ("Damped at 1 %\nHz,g", "no Q can be read"),
    ],
)
@pytest.mark.parametrize("read", [rel.read_srs, rel.read_spectra])
def test_another_spectrum_is_not_read_as_g_at_q_10(tmp_path, read, heading, message):
    with pytest.raises(rel.InputError, match=f"{message}|it has no frequencies"):
        read(saved(tmp_path, "a.csv", heading + TABLE), "g")


@pytest.mark.parametrize("heading", ["kHz freq", "FREQ (KHZ)", "f_khz"])
def test_kilohertz_are_converted(tmp_path, heading):
    table = rel.read_srs(saved(tmp_path, "a.csv", f"{heading},g\n0.1,30\n1,300\n"), q_exponent=0.1)
    assert table.frequencies.tolist() == [100, 1000] and table.q_exponent == 0.1


HEAD = "Frequency (Hz),ASD (g^2/Hz)\n"
SLOPED = HEAD + "20,+3 dB/oct\n80,0.04\n350,0.04\n2000,-3 dB/oct\n"
BANDS = HEAD + "20,0.01\n20-80,+3 dB/oct\n80-350,0.04\n350-2000,-3 dB/oct\n2000,0.007\n"
BY_SLOPES = [0.04 * 10**-0.6, 0.04, 0.04, 0.04 * 10 ** (-0.3 * np.log2(2000 / 350))]
AS_PRINTED = [0.01, 0.04, 0.04, 0.007]


@pytest.mark.parametrize(
    ("data", "levels"),
    [
        (SLOPED, BY_SLOPES),
        (
            SLOPED.replace(",", ";").replace(".", ",").replace("3 dB/oct", "3,0 DB/Octave"),
            BY_SLOPES,
        ),
        (SLOPED.replace(",", "  ").replace("-3", "\u22123").replace("\n", "\r\n"), BY_SLOPES),
        (HEAD + "20 to 80,3 dB per octave\n80 - 350,0.04\n350\u20132000,-3dB/oct\n", BY_SLOPES),
        (BANDS + "Overall,6.06 Grms\n", AS_PRINTED),
        ("Hz,g2/Hz,Slope (dB/oct)\n20,0.01,\n80,0.04,3\n350,0.04,0\n2000,0.007,-3\n", AS_PRINTED),
        ("Hz,g2/Hz,remark\n20,0.01,\n80,0.04,+3 dB/oct\n350,0.04,\n2000,0.007,\n", AS_PRINTED),
        (BANDS.replace("\n", ",remark\n"), AS_PRINTED),
        (re.sub(r"(.*),(.*)", r"\2,\1", BANDS), AS_PRINTED),
        (SLOPED.replace(",", " "), BY_SLOPES),
        (workbook(S=[line.split(",") for line in SLOPED.splitlines()]), BY_SLOPES),
    ],
    ids=range(11),
)
def test_a_psd_file_may_have_slopes_and_bands(tmp_path, data, levels):
    psd = rel.read_psd(saved(tmp_path, "a.XLSX" if isinstance(data, bytes) else "a.csv", data))
    assert psd.frequencies.tolist() == [20, 80, 350, 2000]
    np.testing.assert_allclose(psd.levels, levels, rtol=1e-12)
    assert (psd.unit, psd.interpolation) == ("g^2/Hz", "log-log")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BANDS.replace("+3", "+6"), "line 3: .* gives 0.158 at 80 Hz, but the level there is 0.04"),
        (BANDS.replace("350-2000", "400-2000"), "line 5: .* does not join"),
        (BANDS.replace("350-2000", "300-2000"), "line 5: .* not overlap"),
        (HEAD + "20-80,0.01\n80-350,0.04\n", "80 Hz has two levels"),
        (HEAD + "20,3 dB/oct\n80,0 dB/oct\n", "needs a level"),
        ("Hz,velocity PSD\n20,1\n80,1\n", "not a PSD of acceleration"),
        ("Hz,force\n20,1\n80,1\n", "not a PSD of acceleration"),
    ],
    ids=range(7),
)
def test_a_psd_that_contradicts_itself_is_refused(tmp_path, text, message):
    with pytest.raises(rel.InputError, match=message):
        rel.read_psd(saved(tmp_path, "a.csv", text), "g^2/Hz")


@pytest.mark.parametrize("heading", ["strength (kgf/mm2)", "strength (bar)", "failure_kN"])
def test_strengths_in_another_unit_are_not_read_as_the_given_one(tmp_path, heading):
    with pytest.raises(rel.InputError, match=r"unknown unit of stress|not a stress"):
        rel.read_strengths(saved(tmp_path, "a.csv", f"{heading}\n35\n41\n38\n"), "MPa")


def test_a_column_of_strengths_is_found_as_it_is_typed(tmp_path):
    path = saved(tmp_path, "a.csv", "width,Bend Strength (MPA)\n4,350\n4,410\n4,380\n")
    found = rel.read_strengths(path, "mpa", "bend_strength")
    assert (found.values.tolist(), found.unit) == ([350, 410, 380], "MPa")
