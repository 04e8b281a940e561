"""UFF, LabVIEW, Excel, MATLAB, NumPy and WAV records, and the sample files."""

import datetime
import json
import struct
import zipfile

import numpy as np
import pytest

import jaxrel as rel
from jaxrel.app.commands.inspect.record import describe_record, inspect_record
from jaxrel.app.study.case import Setting
from jaxrel.app.study.shock import ShockSection
from jaxrel.formats.records.readers import read_channel
from tests.formats.record_files import DT, FORMATS, lvm, mat, npy, sheet_rows, signal, uff, wav
from tests.formats.record_files import workbook as xlsx

A = signal()
T = DT * np.arange(len(A))
G = {"unit": "g"}
BASE = {"channel": "Base"}
BOOK = xlsx(Notes=[["Drop test"]], First=sheet_rows(-A), Second=sheet_rows(A))
INCHES = b"    -1\n   164\n         7Inch\n  3.93700787401574810D+01  2.2D-01  1.8D+00\n    -1\n"
CLOCK = [datetime.datetime(2024, 3, 1, 9) + datetime.timedelta(seconds=n / 500) for n in range(24)]


def saved(folder, name, data):
    (folder / name).write_bytes(data)
    return folder / name


def wav_of_24_bits(values):
    data = b"".join(int(v).to_bytes(3, "little", signed=True) for v in values)
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 1, 2000, 6000, 3, 24)
    body = b"WAVE" + form + b"LIST\x03\0\0\0abc\0data" + struct.pack("<I", len(data)) + data
    return b"RIFF" + struct.pack("<I", len(body)) + body


def short(value):
    return value if isinstance(value, str) else ""


@pytest.mark.parametrize(
    ("name", "data", "options"),
    [
        *((name, write(A), options) for name, (write, options) in FORMATS.items()),
        ("double.unv", uff(A, double=True), {}),
        ("big-endian.uff", uff(A, binary=">", double=True), {}),
        ("uneven.uff", uff(A, times=T), {}),
        ("uneven-double.uff", uff(A, times=T, double=True), {}),
        ("uneven-binary.uff", uff(A, times=T, double=True, binary="<"), {}),
        ("ms.uff", uff(A, times=T * 1e3, time_unit="ms"), {}),
        ("crlf.uff", uff(A).replace(b"\n", b"\r\n"), {}),
        ("utf16.uff", uff(A).decode().encode("utf-16"), {}),
        ("touching.uff", uff(A).replace(b"E+0", b"E+00").replace(b" -", b"-"), {}),
        ("free-name.uff", uff(A, "Pressure vessel, microphone side"), {}),
        ("no-unit.uff", uff(A, unit="NONE"), G),
        ("volts.uff", uff(A * 4, unit="V", measures=0), G | {"scale": 0.25}),
        ("by-name.uff", uff(-A, "Tip", binary="<") + uff(A), BASE),
        ("by-number.uff", uff(-A, function=4) + uff(-A) + uff(A), {"channel": 2}),
        ("by-place.uff", uff(-A, direction=-1) + uff(A), {"channel": "Base 7+Z"}),
        ("blocks.lvm", lvm(A, blocks=3), BASE),
        ("segments.lvm", lvm(A, blocks=3, headers=True), {"channel": 2}),
        ("timed-segments.lvm", lvm(A, blocks=3, headers=True, x="Multi"), BASE),
        ("commas.lvm", lvm(A, x="One").replace(b".", b","), BASE),
        ("comma-separated.lvm", lvm(A).replace(b"\t", b",").replace(b"Tab", b"Comma"), BASE),
        (
            "two-shots.lvm",
            lvm(np.r_[-A, A], blocks=2, headers=True, pause=5),
            {"channel": "Base segment 2"},
        ),
        ("by-name.xlsx", BOOK, {"sheet": "second"}),
        ("by-number.xlsx", BOOK, {"sheet": 3}),
        ("one-of-numbers.xlsx", xlsx(Notes=[["Drop test"]], Data=sheet_rows(A)), {}),
        ("offset.xlsx", xlsx(S=[["Drop 7"], [], *([None, *row] for row in sheet_rows(A))]), {}),
        ("rows.npy", npy(np.stack([-A, A])), G | {"dt": DT, "channel": 2}),
        ("timed.npy", npy(np.column_stack([T * 1e3, A]).astype(">f4")), G | {"time_unit": "ms"}),
        ("fields.npy", npy(np.rec.fromarrays([T * 1e6, A], names="t_us,accel_g")), {}),
        ("counts.npy", npy(np.int16(A * 8)), G | {"dt": DT, "scale": 0.125}),
        ("rate.mat", mat({"x": A, "Fs": 2000, "note": "rig 2", "z": 1j * A}), G),
        ("matrix.mat", mat({"a": np.c_[-A, A], "dt": DT, "units": "G"}), {"channel": "a 2"}),
        (
            "structs.mat",
            mat({"p": {"y": -A[:9], "fs": 9}, "q": {"y": A, "dt": DT}}),
            G | {"channel": "q.y"},
        ),
        ("float.wav", wav(np.float32(np.c_[-A, A] / 128)), G | {"scale": 128, "channel": 2}),
        ("24.wav", wav_of_24_bits(A * 2**16), G | {"scale": 128}),
    ],
    ids=short,
)
def test_each_form_gives_the_record(tmp_path, name, data, options):
    record = rel.read_record(saved(tmp_path, name, data), **options)
    assert (record.values.tolist(), record.unit) == (A.tolist(), "g")
    assert record.dt == pytest.approx(DT, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "data", "options", "message"),
    [
        ("a.uff", uff(A, unit="NONE", measures=13), G | {"scale": 1}, "calls it a force"),
        ("a.uff", uff(A, unit="NONE", measures=0, label="Force"), G, "calls it 'Force'"),
        ("a.uff", uff(A, unit="lbf", measures=0), G | {"scale": 1}, "not an acceleration"),
        ("a.uff", uff(A, unit="EU", measures=0), G, "is in 'EU'"),
        ("a.uff", uff(A, "Force", measures=0), {}, "not an acceleration"),
        ("a.uff", uff(A, direction=5), {}, "calls it a rotation"),
        ("a.uff", uff(A, unit="NONE"), {}, "does not state its unit"),
        ("a.uff", uff(A, function=9), {}, "holds a PSD, and no time history"),
        ("a.uff", uff(A, times=T + (T > 0.005)), {}, "sample 12: the time column has a gap"),
        ("a.uff", uff(A).replace(b"        24", b"        20"), {}, "promises 20 samples"),
        ("a.uff", uff(A, binary="<").replace(b"        24", b"2000000000"), {}, "promises 2,000"),
        ("a.uff", uff(A), {"dt": 1}, "steps by 0.0005"),
        ("a.uff", uff(A), {"scale": 2}, "already in g"),
        ("a.uff", uff(A), {"sheet": 1}, "sheet goes with"),
        ("a.uff", uff(A), {"time_unit": "ms"}, "time_unit goes with"),
        ("a.lvm", lvm(A), G | {"channel": "Tip", "scale": 1}, "not an acceleration"),
        ("a.lvm", lvm(A).replace(b"0.000500", b"0.000020"), BASE, "rounded by up to"),
        ("a.lvm", lvm(A, blocks=2, x="One", pause=1), BASE, "has a gap"),
        ("a.lvm", lvm(A).replace(b"Channels\t2", b"X_Dimension\tFrequency"), BASE, "not time"),
        ("a.xlsx", BOOK, {}, "several of its sheets"),
        ("a.xlsx", BOOK, {"sheet": "Secnd"}, "Did you mean 'Second'"),
        ("a.xlsx", xlsx(S=[*sheet_rows(A), [1, "#DIV/0!"]]), {}, "line 26: '#DIV/0!'"),
        ("a.xlsx", xlsx(S=[*sheet_rows(A), [1, "=B2"]]), {}, "cell B26 has a formula"),
        ("a.xlsx", b"t,a\n0,1\n", {}, "name it .csv"),
        ("a.npy", npy(A), {"dt": DT}, "does not state its unit"),
        ("a.npy", npy(A), G, "Give dt"),
        ("a.npy", npy(np.c_[T, A]), G, "several channels"),
        ("a.npy", npy(np.int16(A)), G | {"dt": DT}, "whole numbers, with no scale"),
        ("a.npy", npy(np.array([A, None], object)), G, "Python objects"),
        ("a.npy", npy(1j * A), G, "Save real numbers"),
        ("a.npy", npy(np.r_[A, np.nan]), G | {"dt": DT}, "sample 25 .* is NaN"),
        ("a.mat", mat({"t": T, "force": A}), G, "not an acceleration"),
        ("a.mat", mat({"t": T, "y": A, "unit": "N"}), G, "not an acceleration"),
        ("a.mat", mat({"y": A, "fs": 100, "dt": DT}), G, "different time steps"),
        ("a.mat", mat({"y": np.array([A, "x"], object)}), G, "no vector or matrix"),
        ("a.mat", b"MATLAB 7.3".ljust(124) + b"\0\2IM", G, "'-v7'"),
        ("a.wav", wav(np.float32(A)), G, "full scale, with no scale"),
        ("a.wav", wav(np.int16(A)), {"scale": 5}, "does not state its unit"),
        ("a.wav", wav(np.int16(A)), G | {"scale": 0}, "must not be 0"),
    ],
    ids=short,
)
def test_what_is_wrong_or_unclear_is_named(tmp_path, name, data, options, message):
    with pytest.raises(rel.InputError, match=rf"{name}: .*{message}"):
        rel.read_record(saved(tmp_path, name, data), **options)


def test_units_of_a_universal_file_serve_where_a_function_has_no_label(tmp_path):
    path = saved(tmp_path, "a.uff", INCHES + uff(A, unit="NONE") + uff(A))
    assert [rel.read_record(path, channel=n).unit for n in (1, 2)] == ["in/s^2", "g"]


def test_dt_sharpens_a_step_that_labview_rounded(tmp_path):
    path = saved(tmp_path, "a.lvm", lvm(A).replace(b"0.000500", b"0.000020"))
    assert rel.read_record(path, channel=2, dt=1 / 51200).dt == 1 / 51200


def test_eight_bit_sound_is_centred(tmp_path):
    path = saved(tmp_path, "a.wav", wav(np.uint8([0, 128, 192])))
    assert rel.read_record(path, "g", scale=10).values.tolist() == [-10, 0, 5]


def test_a_workbook_gives_clock_times_and_an_srs(tmp_path):
    rows = [["when", "z (g)"], *zip(CLOCK, A.tolist(), strict=True)]
    table = [["Q = 25"], ["frequency", "level"], ["kHz", "g"], [0.1, 30], [1, 1500.125]]
    path = saved(tmp_path, "a.xlsx", xlsx(Shock=rows, Spec=table))
    assert rel.read_record(path, sheet=1).dt == pytest.approx(0.002)
    srs = study_shock(ShockSection(direction="z", srs="a.xlsx", sheet="Spec"), tmp_path)
    assert (srs.frequencies.tolist(), srs.levels.tolist(), srs.q) == (
        [100, 1e3],
        [30, 1500.125],
        25,
    )


def study_shock(section, folder):
    return section.load(Setting(None, {}, folder, print, False))


def test_a_workbook_that_understates_its_size_loses_no_rows(tmp_path):
    whole = saved(tmp_path, "whole.xlsx", xlsx(S=sheet_rows(A)))
    with zipfile.ZipFile(whole) as old, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as new:
        for name in old.namelist():
            stated = b'<dimension ref="A1:B5"/><sheetData>'
            new.writestr(name, old.read(name).replace(b"<sheetData>", stated))
    assert rel.read_record(tmp_path / "a.xlsx").values.tolist() == A.tolist()


def test_a_study_passes_on_its_scale_and_refuses_a_stray_sheet(tmp_path):
    saved(tmp_path, "a.wav", wav(np.int16(A * 256)))
    section = ShockSection(direction="z", record="a.wav", unit="g", scale=128)
    assert study_shock(section, tmp_path).values.tolist() == A.tolist()
    with pytest.raises(rel.InputError, match="sheet goes with"):
        study_shock(ShockSection(direction="z", srs=[[1, 1], [2, 1]], sheet=1), tmp_path)


@pytest.mark.parametrize(
    ("heading", "unit"),
    [("stress_kPa", "kPa"), ("F [kN]", "kN"), ("Z (40g)", None), ("gap (mm)", "mm"), ("y", None)],
)
def test_a_channel_of_any_quantity_keeps_its_unit(tmp_path, heading, unit):
    channel = read_channel(saved(tmp_path, "a.csv", f"t,{heading}\n0,1\n0.5,2\n".encode()))
    assert (channel.name, channel.unit, channel.dt) == (heading, unit, 0.5)


def test_inspection_shows_channels_that_differ(tmp_path):
    facts = inspect_record(saved(tmp_path, "a.uff", uff(A) + uff(A[:9], "Tip", "N", 13)))
    assert [(c["unit"], c["samples"]) for c in facts["channels"]] == [("g", 24), ("N", 9)]
    assert ["a force" in lack for lack in facts["lacks"]] == [True]
    assert describe_record(facts)[-1].split()[-2:] == ["9", "2000"]


SAMPLES = {
    "RSN8883_14383980_13849090.AT2": {},
    "endaq_test1_ch80.csv": {"channel": "Z", "unit": "g"},
    "long_single_header_multi_ch.lvm": {"channel": "m_2"},
    "mps_random_dof3_58b.uff": {},
    "catman_13_samples.uff": {},
    "hammer_force_ascii.unv": {},
}


@pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_sample_files_give_their_listed_values(shared, name):
    listed = json.loads((shared / "reference/signals.json").read_text())["records"][name]
    path = shared / "samples/records" / name
    if "force" in name:
        with pytest.raises(rel.InputError, match="not an acceleration"):
            rel.read_record(path, "g")
    record = read_channel(path) if "force" in name else rel.read_record(path, **SAMPLES[name])
    values = np.asarray(record.values)
    assert (record.unit, len(values)) == (listed["units"].split()[0], listed["n"])
    found = [1 / record.dt, np.abs(values).max(), values.mean(), values.std()]
    wanted = [listed[key] for key in ("sample_rate_hz", "peak_abs", "mean", "std")]
    np.testing.assert_allclose(found, wanted, rtol=1e-7)
    spectrum = rel.srs(values, dt=record.dt, frequencies=listed["freq_hz"]).values
    np.testing.assert_allclose(spectrum, listed["srs_maximax"], rtol=1e-6)
