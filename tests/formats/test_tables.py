"""The table reader: text columns, clock times, rounded steps, and files of many blocks."""

import numpy as np
import pytest

import jaxrel as rel
from jaxrel.formats.tables import rows as table_rows
from jaxrel.formats.tables import table
from jaxrel.formats.tables.rows import Rows
from jaxrel.formats.tables.table import read_table


def saved(folder, text):
    (folder / "a.csv").write_bytes(text.encode())
    return folder / "a.csv"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,strength (MPa)\nA 1,350.5\nB,410\nC,388\n", {"id": ["A 1", "B", "C"]}),
        ("Batch,7\n\nid,strength\n,MPa\nA,350.5\nB,410\nC,388\n", {"id": ["A", "B", "C"]}),
        ("id strength (MPa)\nA 350,5\nB 410\nC 388\n", {"id": ["A", "B", "C"]}),
        ('id strength (MPa)\n"A 1" 350.5\nB 410\nC 388\n', {"id": ["A 1", "B", "C"]}),
        ("id;strength (MPa)\n1;350,5\n2b;410\n3;388\n", {"id": ["1", "2b", "3"]}),
        ("strength (MPa),flaw\n350.5,\n410,edge\n388,pore\n", {"flaw": ["", "edge", "pore"]}),
        ("strength (MPa)\tcensored\n350.5\t\n410\t1\n388\n", {"censored": ["", "1", ""]}),
        ('"strength\n(MPa)",note\n350.5,"a,\nb"\n410,"\n388,"\n', {"note": ["a, b", "", ""]}),
        ("strength (MPa),\n350.5,ok\n410,ok\n388,late\n", {"column 2": ["ok", "ok", "late"]}),
    ],
)
def test_text_columns_are_kept_apart(tmp_path, text, words):
    found = read_table(saved(tmp_path, text))
    assert (found.names, found.text) == (["strength (MPa)"], words)
    assert found.values.tolist() == [[350.5], [410], [388]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,strength\nA,\nB,410\nC,388\n", "line 2 has no number"),
        ("id,strength\nA,broke\nB,410\nC,388\n", "line 2: 'broke'"),
        ("strength\nn/a\n410\n388\n", "line 2: 'n/a'"),
        ("id,strength\nA,350\nB,410\nMean,380\n", "line 4: 'Mean' sums up"),
        ("A 350,5\nB 410,25\n", "decimal comma"),
        ("t,x,y\n0,1 g,5\n1,2 g,5\n", "line 2: '1 g' is not a number"),
        ("t,x,y\n0,1,5\n1,OVER,5\n2,OVER,5\n", "line 3: 'OVER' is not a number"),
        ("t,x\n" + "".join(f"{n},12.345\n" for n in range(9))[:-5], "cut off inside"),
    ],
)
def test_no_row_or_column_of_numbers_is_lost_as_text(tmp_path, text, message):
    with pytest.raises(rel.InputError, match=message):
        read_table(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("x\n1.5D+02\n0.25-100\n-.5d0\n", [150, 0.25e-100, -0.5]),
        ("x (g)\n1,05\n-2,5\n", [1.05, -2.5]),
    ],
)
def test_spellings_of_numbers(tmp_path, text, values):
    assert read_table(saved(tmp_path, text)).values[:, 0].tolist() == values


@pytest.mark.parametrize("separator", [",", ";", " "])
@pytest.mark.parametrize(
    "stamps",
    [
        ["2024-02-29T23:59:59.998Z", "2024-03-01T00:00:00Z", "2024-03-01T00:00:00.002Z"],
        ["2024-03-31 01:59:59.998+01:00", "2024-03-31 03:00:00+02:00", "2024-03-31 01:00:00.002Z"],
        ["01.02.2024 23:59:59.998", "02.02.2024 00:00:00.000", "02.02.2024 00:00:00.002"],
        ["1/2/24 11:59:59.998 PM", "1/3/24 12:00:00.000 AM", "1/3/24 12:00:00.002 AM"],
        ["31-Dec-2023 23:59:59.998", "01-Jan-2024 00:00:00", "01-Jan-2024 00:00:00.002"],
        ["23:59:59.998", "00:00:00.000", "00:00:00.002"],
        ["59:59.998", "00:00.000", "00:00.002"],
    ],
)
def test_clock_times_across_midnight(tmp_path, stamps, separator):
    rows = [("stamp", "z (g)"), *zip(stamps, ["0.5", "-1", "2"], strict=True)]
    record = rel.read_record(saved(tmp_path, "".join(f"{a}{separator}{b}\n" for a, b in rows)))
    assert record.values.tolist() == [0.5, -1, 2]
    assert record.dt == pytest.approx(0.002, rel=1e-9)


def test_date_and_time_apart_with_decimal_commas_and_nanoseconds(tmp_path):
    rows = "".join(f"01.03.2024;12:00:00,{125 * n:09};{n},5\n" for n in range(4))
    record = rel.read_record(saved(tmp_path, f"Datum;Zeit;a [m/s\u00b2]\n{rows}"))
    assert (record.dt, record.unit) == (pytest.approx(125e-9), "m/s^2")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2024-03-01 12:00:00.0,1\n2024-03-05 12:00:00.1,2\n", "not days that follow"),
        ("12:00,1\n12:01,2\n", "hours and minutes, or minutes and seconds"),
        ("12:00:00.1,1\nnoon,2\n", "line 3: 'noon' is not a time"),
        ("Fri 12:00:00.1,0.1,1\nFri 12:00:00.2,0.2,2\n", "cannot read 'Fri 12:00:00.1' as a time"),
        ("45352.5,1\n45352.50001,2\n", "may be a date in days"),
        ("1700000000000,1\n1700000000002,2\n", "unit of its time column is unclear"),
    ],
)
def test_times_that_are_in_doubt(tmp_path, rows, message):
    with pytest.raises(rel.InputError, match=message):
        rel.read_record(saved(tmp_path, f"time,a\n{rows}"), "g")


def timed(times, form):
    return "time (s),a (g)\n" + "".join(f"{t:{form}},1\n" for t in times)


@pytest.mark.parametrize(
    ("rate", "form"), [(51200, ".5f"), (51200, ".4f"), (1024, ".3f"), (3000, ".3f"), (700, ".3f")]
)
def test_rounded_times_give_the_true_step_but_hide_no_gap(tmp_path, rate, form):
    times = 3 + np.arange(2000) / rate
    assert rel.read_record(saved(tmp_path, timed(times, form))).dt * rate == pytest.approx(1, 1e-3)
    with pytest.raises(rel.InputError, match="the time column"):
        rel.read_record(saved(tmp_path, timed(np.delete(times, np.s_[900:905]), form)))


@pytest.mark.parametrize("options", [{}, {"dt": 0.001}])
@pytest.mark.parametrize("lost", [[1000], [500, 1000, 1500], [*range(20, 400, 30)]])
def test_lost_samples_do_not_pass_for_rounding(tmp_path, lost, options):
    with pytest.raises(rel.InputError, match="has a gap"):
        text = timed(np.delete(np.arange(2000) / 1000, lost), ".3f")
        rel.read_record(saved(tmp_path, text), **options)


def test_dt_serves_where_times_are_too_coarse(tmp_path):
    path = saved(tmp_path, timed(np.arange(500) / 100 // 1, ".0f"))
    assert rel.read_record(path, dt=0.01).dt == 0.01
    for options in ({}, {"dt": 0.02}):
        with pytest.raises(rel.InputError, match="does not rise"):
            rel.read_record(path, **options)


@pytest.mark.parametrize(
    "heading",
    [
        "F (N)",
        "F_kN",
        "F/N",
        "Fz",
        "F",
        "Load",
        "Hammer",
        "ch 1 [lbs]",
        "x (daN)",
        "Kraft",
        "Force (g)",
    ],
)
def test_a_force_never_passes(tmp_path, heading):
    with pytest.raises(rel.InputError, match="not an acceleration"):
        rel.read_record(saved(tmp_path, f"t,{heading}\n0,1\n0.1,2\n"), "g", scale=1)


def test_a_force_named_only_in_a_title_is_refused_but_g_force_is_not(tmp_path):
    with pytest.raises(rel.InputError, match="not an acceleration"):
        rel.read_record(saved(tmp_path, "Impact force\n0,1.5\n0.1,2\n"), "g")
    for heading in ("G-force (g)", "Pressure vessel accel (g)"):
        assert rel.read_record(saved(tmp_path, f"t,{heading}\n0,1\n0.1,2\n")).unit == "g"


def test_a_prefix_is_not_cut_from_its_unit(tmp_path):
    srs = rel.read_srs(saved(tmp_path, "freq_kHz,level_g\n0.1,30\n1,1500\n"))
    assert srs.frequencies.tolist() == [100, 1000]


@pytest.fixture(params=["numpy", "polars"])
def small_blocks(request, monkeypatch):
    for name, size in {"HEAD_BYTES": 60, "HEAD_LINES": 5, "BLOCK_BYTES": 200}.items():
        monkeypatch.setattr(table, name, size)
    monkeypatch.setattr(table_rows, "POLARS_FROM_BYTES", 0 if request.param == "polars" else 1e9)


def long_rows(separator, mark, seed):
    values = np.random.default_rng(seed).normal(size=(80, 2)) * [1, 1e-7]
    return values, [separator.join(map(repr, row)).replace(".", mark) for row in values.tolist()]


FORMS = [(",", "."), (", ", "."), (";", ","), ("\t", "."), ("\t", ","), ("  ", ".")]


@pytest.mark.parametrize(("separator", "mark"), FORMS)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "{}\n"])
def test_blocks_give_every_digit_and_line(tmp_path, small_blocks, separator, mark, end):
    values, rows = long_rows(separator, mark, 0)
    lines = [f"x{separator}y", *rows[:30], "# pause", *rows[30:60], "", *rows[60:]]
    found = read_table(saved(tmp_path, "".join(line + end.format(separator) for line in lines)))
    np.testing.assert_array_equal(found.values, values)
    assert [lines[n - 1] for n in found.lines] == rows


@pytest.mark.parametrize(("separator", "mark"), FORMS)
def test_a_fault_in_a_later_block_is_named(tmp_path, small_blocks, separator, mark):
    _, rows = long_rows(separator, mark, 1)
    cells = ["nan", "1e999", "1x", "0x10", "1_0", "", "1e", "1-", "--1", "1.2.3", f"1{separator}2"]
    other_mark = {".": '"1,5"', ",": "1.5"}[mark]
    for cell in [*cells, other_mark]:
        text = "\n".join([*rows[:50], f"1{separator}{cell}", *rows[50:], ""])
        with pytest.raises(rel.InputError, match="line 51"):
            read_table(saved(tmp_path, text))


@pytest.mark.parametrize("change", [lambda row: f"{row},7", lambda row: row.partition(",")[0]])
def test_a_change_of_width_is_caught_wherever_a_block_starts(tmp_path, small_blocks, change):
    _, rows = long_rows(",", ".", 2)
    for start in range(40, 46):
        text = "\n".join([*rows[:start], *map(change, rows[start:]), ""])
        with pytest.raises(rel.InputError, match=f"line {start + 1} "):
            read_table(saved(tmp_path, text))


def test_only_an_odd_lines_neighbours_are_read_slowly(tmp_path, small_blocks, monkeypatch):
    monkeypatch.setattr(table, "BLOCK_BYTES", 10**6)
    monkeypatch.setattr(table_rows, "LEAST_PIECE", 60)
    careful, add_lines = [], Rows.add_lines
    monkeypatch.setattr(
        table_rows.Rows, "add_lines", lambda *a: careful.extend(a[1]) or add_lines(*a)
    )
    values, rows = long_rows(",", ".", 3)
    rows[20], rows[60] = rows[20].replace("e", "D"), '"' + rows[60].replace(",", '","') + '"'
    lines = [*rows[:40], "# pause", *rows[40:], "", ""]
    found = read_table(saved(tmp_path, "\n".join(lines)))
    np.testing.assert_array_equal(found.values, values)
    assert [lines[n - 1] for n in found.lines] == rows
    assert len(careful) < 20


@pytest.mark.parametrize("row", [0, 70_000, -1])
@pytest.mark.parametrize("fault", [np.nan, np.inf, -np.inf])
def test_a_time_that_is_not_finite_is_named(tmp_path, row, fault):
    rows = 1e-3 * np.arange(80_000)[:, None] * [1, 0]
    rows[row, 0] = fault
    np.save(tmp_path / "a.npy", rows)
    with pytest.raises(rel.InputError, match=f"sample {row % 80_000 + 1}: its time is NaN"):
        rel.read_record(tmp_path / "a.npy", "g", time_unit="s")


def test_a_name_may_leave_out_brackets_but_not_contradict_them(tmp_path):
    path = saved(tmp_path, "t,Accel [1] (g),Base [1] (g),Base [2] (g)\n0,1,2,3\n0.1,1,2,3\n")
    for channel, value in {"accel": 1, "Base [2]": 3, "base [1] (g)": 2}.items():
        assert np.asarray(rel.read_record(path, channel=channel).values)[0] == value
    for channel, message in {"Accel [2]": "unknown channel", "Base": "several"}.items():
        with pytest.raises(rel.InputError, match=message):
            rel.read_record(path, channel=channel)


def test_a_comma_and_a_space_after_a_whole_number_part_two_columns(tmp_path):
    record = rel.read_record(saved(tmp_path, "Drop 7\nt (ms), a (g)\n0, 0.5\n1, -2.25\n2, 4.5\n"))
    assert record.values.tolist() == [0.5, -2.25, 4.5]
