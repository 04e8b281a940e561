"""Files that could pass for something else: each gives its true values, or names the doubt."""

import io
import struct
import zipfile

import numpy as np
import pytest

import jaxrel as rel
from jaxrel.formats.tables import xlsx
from jaxrel.formats.tables.table import read_table
from tests.formats.record_files import DT, lvm, mat, npy, sheet_rows, signal, uff, wav, workbook

A = signal()
T = DT * np.arange(len(A))
G = {"unit": "g"}
BASE = {"channel": "Base"}
METRES = b"    -1\n   164\n         1SI\n  1.0D+00  1.0D+00  1.0D+00\n    -1\n"
SOUND = wav(np.int16(A * 256))
FULL_SCALE = G | {"scale": 128}
NO_RATE = lvm(A).replace(b"0.000500\t0.000500", b"1.000000\t1.000000")
SPEC = [["Hz", "g"], [100, 30], [1000, 900], [2000, 900]]


def saved(folder, name, data):
    (folder / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return folder / name


def rows(heading, *columns):
    return "\n".join([heading, *(",".join(map(str, r)) for r in zip(*columns, strict=True)), ""])


def edited(book, old, new):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book)) as source, zipfile.ZipFile(file, "w") as copy:
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(old, new))
    return file.getvalue()


def with_formula(value, recalculated):
    book = workbook(S=[*SPEC[:3], [2000, 777]])
    book = edited(book, b"<v>777</v>", b"<f>B3</f><v>%d</v>" % value)
    return edited(book, b'fullCalcOnLoad="1"', b"") if recalculated else book


def counted_lvm():
    """With no rate, LabVIEW's X column counts the rows."""
    data = lvm(A, x="One").replace(b"0.000500\t0.000500", b"1.000000\t1.000000")
    for n, time in enumerate(T):
        data = data.replace(b"\n%.6f\t" % time, b"\n%.6f\t" % n)
    return data


def unfinished(sound, frames):
    """Its header was last written after `frames` samples."""
    sizes = [struct.pack("<I", 2 * frames + extra) for extra in (36, 0)]
    return sound[:4] + sizes[0] + sound[8:40] + sizes[1] + sound[44:]


def short(value):
    return value[:30] if isinstance(value, str) else ""


@pytest.mark.parametrize(
    ("name", "data", "options"),
    [
        ("two-clocks.csv", rows("t1 (s),x (g),t2 (s),y (g)", 4 * T, -A, T, A), {"channel": "y"}),
        ("two-clocks.csv", rows("t (s),x (g),t (ms),y (g)", T, -A, 1e3 * T, A), {"channel": 2}),
        ("thermometer.csv", rows("t,T1,y (g)", T, -A, A), {"channel": 2}),
        ("title.csv", rows("Pressure,Vessel\nt,y", T, A), G),
        (
            "details.csv",
            rows("Rate,2000\nRange,16\nTime,z (g)", [f"9:00:{t:07.4f}" for t in T], A),
            {},
        ),
        ("volts.csv", rows("t,ai0_mV", T, 4 * A), G | {"scale": 0.25}),
        ("g-force.csv", rows("t,x_gForce", T, A), G),
        ("time-unit.mat", mat({"t": 1e3 * T, "t_unit": "ms", "y": A}), G),
        ("label.uff", METRES + uff(A, unit="NONE", label="Accel (g)"), {}),
        ("name.uff", METRES + uff(A, "Base [g]", unit="NONE"), {}),
        (
            "ms.uff",
            uff(A, times=1e3 * T, time_unit="NONE").replace(b"Time     ", b"Time (ms)"),
            {},
        ),
        ("no-rate.lvm", NO_RATE, BASE | {"dt": DT}),
        ("counted.lvm", counted_lvm(), BASE | {"dt": DT}),
        ("tagged.wav", SOUND + b"TAG" + b"x" * 125, FULL_SCALE),
    ],
    ids=short,
)
def test_the_true_record_is_read(tmp_path, name, data, options):
    record = rel.read_record(saved(tmp_path, name, data), **options)
    assert (record.values.tolist(), record.unit) == (A.tolist(), "g")
    assert record.dt == pytest.approx(DT, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "data", "options", "message"),
    [
        *(
            ("a.csv", rows(heading, T, A), G, "not an acceleration")
            for heading in (
                *("t,ImpactForce", "t,Hammerkraft", "t,AxialLoad", "t,ch1_lbs", "t,ai0_mV"),
                *("t,x_mm", "t,Gyro X", "t,Vel", "Time,Force\nCH0,CH1", "s,N\ntime,ch1"),
            )
        ),
        ("a.csv", rows("", T, A), G | {"dt": DT, "channel": 1}, "looks like a time"),
        ("a.npy", npy(np.c_[T, A]), G | {"dt": DT, "channel": 1}, "looks like a time"),
        ("a.mat", mat({"t": T, "velocity": A, "unit": "g"}), {}, "not an acceleration"),
        ("a.mat", mat({"t_s": T, "t_unit": "ms", "y": A}), G, "different units"),
        ("a.uff", uff(A, binary="<").replace(b"58b     1", b"58b     2"), {}, "byte order"),
        ("a.uff", uff(A + 0.1, binary=">").replace(b"58b     2", b"58b     1"), {}, "byte order"),
        ("a.uff", uff(A, unit="NONE", measures=21), G, "a sound pressure"),
        ("a.lvm", NO_RATE, BASE, "Give dt"),
        ("a.lvm", counted_lvm(), BASE, "Give dt"),
        ("a.wav", unfinished(SOUND, 8), FULL_SCALE, "32 more follow"),
    ],
    ids=short,
)
def test_a_doubtful_record_is_refused(tmp_path, name, data, options, message):
    with pytest.raises(rel.InputError, match=message):
        rel.read_record(saved(tmp_path, name, data), **options)


def test_a_shared_x_column_is_not_the_time_of_a_channel_at_another_rate(tmp_path):
    data = lvm(A, x="One").replace(b"0.000500\t0.000500", b"0.000500\t0.002000")
    assert rel.read_record(saved(tmp_path, "a.lvm", data), **BASE).dt == 0.002


@pytest.mark.parametrize("count", [5, 300])
def test_a_remark_before_the_first_row_does_not_make_it_a_heading(tmp_path, count):
    values = signal(count)
    text = rows("event,t,a (g)", ["start"] + [""] * (count - 1), DT * np.arange(count), values)
    assert rel.read_record(saved(tmp_path, "a.csv", text)).values.tolist() == values.tolist()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("id,strength,note\nA,350,\nB,,slipped\nC,388,\nD,401,\n", "line 3 has no number"),
        ("id,strength,note\nA,350,\nB,none,slipped\nC,388,\nD,401,\n", "line 3: 'none'"),
        ("id,strength\nA,350\n\nB,n/a\nC,388\nD,401\n", "line 4: 'n/a'"),
        (",id,strength\n,A,350\n,B,410\n,Mean,380\n", "'Mean' sums up"),
        *(
            (f"Hz;g\n100;30\n{error};{error}\n2000;900\n", "line 3: '#")
            for error in ("#WERT!", "#NV", "#SPILL!", "#\u00a1VALOR!", "#NOM?")
        ),
        ("Hz\tg\n100\t30\n900\t1.500\n", "thousands separator"),
        ("id strength\nA 950\nB 1.025\n", "thousands separator"),
        (workbook(S=[*SPEC[:2], ["=A2*10", "=B2*30"], SPEC[3]]), "cell A3 .* no saved value"),
        (with_formula(0, recalculated=False), "cell B4 .* no saved value"),
    ],
    ids=short,
)
def test_no_row_is_dropped_and_no_number_changed(tmp_path, data, message):
    with pytest.raises(rel.InputError, match=message):
        read_table(saved(tmp_path, "a.csv" if isinstance(data, str) else "a.xlsx", data))


@pytest.mark.parametrize(
    ("data", "last"),
    [
        (with_formula(900, recalculated=False), 900),
        (with_formula(0, recalculated=True), 0),
        (workbook(S=[["Hz", "g"], [10, 300], [20, 1.125]]), 1.125),
        ("Hz\tg\n10\t3\n20\t1.125\n#TODO! check\n", 1.125),
    ],
    ids=short,
)
def test_what_only_resembles_those_is_read(tmp_path, data, last):
    name = "a.csv" if isinstance(data, str) else "a.xlsx"
    assert read_table(saved(tmp_path, name, data)).values[-1, 1] == last


@pytest.mark.parametrize(
    ("above", "q"),
    [
        ("Q=12.5,\nHz,g", 12.5),
        ("q = 12,5\nHz,g", 12.5),
        ("Q,25\nHz,g", 25),
        ("Q factor: 25\nHz,g", 25),
        ("Hz,SRS Q25 (g)", 25),
        ("Hz,SRS at 2% damping (g)", 25),
        ("Level;2,5% damping\nHz,g", 20),
        ("Damping ratio: 0.01\nHz,g", 50),
        ("Damping (%),0.5\nHz,g", 100),
        ("Q = 16.7 (3 % damping)\nHz,g", 16.7),
        ("Q3 2024, damping study 2\nHz,g", 10),
    ],
)
def test_an_srs_keeps_its_damping_however_it_is_stated(tmp_path, above, q):
    table = rel.read_srs(saved(tmp_path, "a.csv", f"{above}\n100,30\n1000,900\n"))
    assert table.q == pytest.approx(q)


@pytest.mark.parametrize(
    ("above", "message"),
    [
        ("Q = 10, 2% damping\nHz,g", "both Q = 10 and Q = 25"),
        ("Random PSD", "not an acceleration"),
        ("Damping: 2\nHz,g", "Write it with %"),
    ],
)
def test_a_doubtful_srs_is_refused(tmp_path, above, message):
    with pytest.raises(rel.InputError, match=message):
        rel.read_srs(saved(tmp_path, "a.csv", f"{above}\n100,30.5\n1000,900\n"), "g")


def test_small_stored_numbers_count_as_the_doubles_that_they_become(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxrel.formats.records.mat.MOST_BYTES", 10_000)
    as_bytes = mat({name: np.ones(1000, np.uint8) for name in "ab"})
    as_doubles = as_bytes.replace(struct.pack("<III", 6, 8, 9), struct.pack("<III", 6, 8, 6))
    with pytest.raises(rel.InputError, match="once unpacked"):
        rel.read_record(saved(tmp_path, "a.mat", as_doubles))


def test_one_long_text_shared_by_many_cells_counts_each_time(tmp_path, monkeypatch):
    monkeypatch.setattr(xlsx, "MOST_CHARACTERS", 50_000)
    book = workbook(S=[[*row, "x" * 5000] for row in sheet_rows(A)])
    with pytest.raises(rel.InputError, match="characters"):
        rel.read_record(saved(tmp_path, "a.xlsx", book))


@pytest.mark.parametrize(
    ("separator", "cells", "message"),
    [
        (",", ["", "1.5", "2.5", "3.5"], "line 2 has no number"),
        (",", ["", "", "2.5", "3.5"], "line 2 has no number"),
        (",", ["about 0.5", "1.5", "2.5", "3.5"], "line 2: 'about 0.5' is not a number"),
        (";", ["0,5", "1,5", "1.002,5", "3,5"], "line 4: '1.002,5' is not a number"),
    ],
)
def test_a_spoilt_value_beside_a_clock_time_is_named(tmp_path, separator, cells, message):
    rows = [f"01.03.2024 12:00:0{n}{separator}{cell}\n" for n, cell in enumerate(cells)]
    (tmp_path / "a.csv").write_text("".join([f"time{separator}accel\n", *rows]))
    with pytest.raises(rel.InputError, match=message):
        rel.read_record(tmp_path / "a.csv", "g", dt=1)
