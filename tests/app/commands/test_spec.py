import json
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxrel as rel
from jaxrel.app.examples import write_example
from jaxrel.core.charts import Plot
from jaxrel.formats.records.delimited import write_record
from jaxrel.formats.tables.writer import write_csv
from tests.app.test_cli import jaxrel
from tests.formats.record_files import workbook
from tests.signals.specification.cases import AXIS, HERTZ, draw

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

FIVE = draw(5)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    by_column("five.csv", FIVE)


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr(Plot, "save", lambda *_: None)


def by_column(name, spectra, suffix="(g)"):
    columns = {f"drop {n} {suffix}": row for n, row in enumerate(spectra, 1)}
    write_csv(Path(name), {"frequency (Hz)": HERTZ, **columns})


def document(*arguments):
    done = jaxrel("spec", *arguments, "--json")
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def test_a_balanced_specification_is_written_as_a_table_that_a_study_reads(no_plots):
    spectra = draw(2000)
    columns = {f"SRS at {f:.9g} Hz, Q=25 (g)": x for f, x in zip(HERTZ, spectra.T, strict=True)}
    write_csv(Path("many.csv"), {"run": np.arange(2000), **columns})
    found = document("many.csv", "--pf", 0.1, "--band", "20:100:0.5", "--breakpoints", 3)
    spec = rel.balanced_spec(spectra, pf=0.1, profile={(20, 100): 0.5}, **AXIS)
    assert_allclose(found["values"], spec.values)
    assert found["exceedance"]["samples"] == 500
    names = sorted(file.name for file in Path("spec-results").glob("[!.]*"))
    assert names == ["breakpoints.csv", "spec.csv"]
    table = rel.read_srs("spec-results/breakpoints.csv")
    assert (table.unit, table.q, len(table.levels)) == ("g", 25, 3)
    assert (table.level_at(HERTZ) >= spec.values).all()
    assert np.c_[table.frequencies, table.levels].tolist() == found["breakpoints"]


@pytest.mark.slow
def test_a_study_takes_the_written_table():
    jaxrel("spec", "five.csv")
    assert Path("spec-results/spec.png").stat().st_size > 10_000
    write_example("bracket", Path("bracket"))
    study = Path("bracket/study.toml")
    shock = '[shock]\ndirection = "z"\nsrs = "../spec-results/breakpoints.csv"\nscatter_db = 3\n\n'
    study.write_text(re.sub(r"(?s)\[shock\].*?(?=\n\[|\Z)", shock, study.read_text()))
    used = rel.run_study(study).shock.shock
    assert_allclose(used.levels, rel.tolerance_spec(FIVE, **AXIS).to_table().levels)


@pytest.mark.parametrize(
    ("options", "call"),
    [
        ([], lambda: rel.tolerance_spec(FIVE)),
        (
            ["--level", "P99/90", "--scatter-db", 3],
            lambda: rel.tolerance_spec(FIVE, "P99/90", scatter_db=3),
        ),
        (["--margin-db", 0], lambda: rel.envelope_spec(FIVE, margin_db=0)),
        (
            ["--method", "lognormal", "--pf", 0.1, "--confidence", 0.7],
            lambda: rel.lognormal_spec(FIVE, pf=0.1, confidence=0.7),
        ),
        (
            ["--method", "distribution-free", "--level", "P80/50"],
            lambda: rel.tolerance_spec(FIVE, "P80/50", distribution_free=True),
        ),
    ],
)
def test_each_method_is_its_python_call(options, call, no_plots):
    found, spec = document("five.csv", *options), call()
    assert_allclose(found["values"], spec.values)
    assert_allclose(found["exceedance"]["interval"], spec.exceedance.interval)


@pytest.mark.slow
def test_records_make_a_specification_and_a_test_is_checked_against_it(no_plots):
    for peak in (40, 50, 100):
        write_record(Path(f"{peak}.csv"), rel.pulse("half-sine", f"{peak} g", "11 ms"))
    band = "--low", 5, "--high", 20, "--per-octave", 1
    found = document("40.csv", "50.csv", "--margin-db", 0, *band)
    assert_allclose(found["values"], [10.216, 20.259, 39.156], rtol=1e-3)
    table = "--table", "spec-results/breakpoints.csv", "--per-octave", 1
    assert document("40.csv", "50.csv", "100.csv", *table)["exceedance"]["pf"] == 1 / 3
    assert document("40.csv", "--method", "test", *table)["passed"]
    failed = jaxrel("spec", "100.csv", "--method", "test", *table, "--tolerance-db", "5:20:-3:5")
    assert failed.exit_code == 3 and "does not meet" in failed.stdout
    names = sorted(file.name for file in Path("spec-results").glob("[!.]*"))
    assert names == ["breakpoints.csv", "exceedance.csv", "spec.csv", "test.csv"]


def test_a_clipped_record_passes_no_test_unless_that_is_accepted(no_plots):
    """The shock was twice the specification, and the sensor saw only what lay within it."""
    true = rel.pulse("half-sine", "100 g", "11 ms")
    write_record(Path("shot.csv"), rel.Record(np.minimum(true.values, 40), true.dt, "g"))
    rel.write_srs("table.csv", rel.SrsTable([[5, 10.216], [20, 39.156]], "g"))
    test = "shot.csv", "--method", "test", "--table", "table.csv", "--per-octave", 1
    done = jaxrel("spec", *test)
    assert done.exit_code == 3 and "not shown to meet" in done.stderr and "clipping" in done.stderr
    assert jaxrel("spec", *test, "--accept", "zero-shift").exit_code == 3
    assert "Did you mean 'clipping'" in jaxrel("spec", *test, "--accept", "cliping").stderr
    found = document(*test, "--accept", "clipping")
    assert (found["passed"], found["unaccepted"]) == (True, [])


def test_bad_input():
    by_column("q25.csv", FIVE, "Q=25 (g)")
    by_column("si.csv", FIVE, "(m/s^2)")
    by_column("spec.csv", FIVE)
    for arguments, message in [
        (["five.csv", "--pf", 0.001], "there are 5, and it needs at least 13,334"),
        (["five.csv", "--pf", 2], "pf must be a probability"),
        (["five.csv", "q25.csv"], "Q = 25 for q25.csv, and Q = 10 for five.csv"),
        (["five.csv", "si.csv"], "m/s^2 for si.csv, and g for five.csv"),
        (["five.csv", "five.csv"], "given twice"),
        (["five.csv", "--confidence", 0.9], "give --method lognormal"),
        (["five.csv", "--method", "envelope"], "needs --margin-db"),
        (["five.csv", "--low", 10], "--low has no meaning"),
        (["five.csv", "--pf", 0.1, "--band", "20-80"], "such as 20:80:0.1"),
        (["spec.csv", "--out", "."], "a result would replace it"),
        (["none.csv"], "no such file"),
    ]:
        done = jaxrel("spec", *arguments)
        assert done.exit_code == 2 and message in done.output, done.output
    assert not Path("spec-results").exists()


@pytest.mark.parametrize(
    "text",
    [
        "Drops, Q=10\nf (kHz);a (g);b (g)\n0,1;30;40\n1;300;400\n",
        "Frequency [Hz]\ta [g]\tb [g]\n1000\t300\t400\n100\t30\t40\n",
        "a (g),b (g),f (Hz)\n30,40,100\n300,400,1000\n",
        ",freq,a_g,b_g\n0,100,30,40\n1,1000,300,400\n",
        "tilt,srs 100Hz (g),srs 1 kHz (g)\n0.5,30,300\n0.7,40,400\n",
    ],
)
def test_spectra_are_read_as_people_save_them(text):
    Path("saved.csv").write_text(text)
    spectra = rel.read_spectra("saved.csv")
    assert (spectra.frequencies.tolist(), spectra.unit) == ([100, 1000], "g")
    assert spectra.values.tolist() == [[30, 300], [40, 400]]


@pytest.mark.parametrize(
    ("headings", "message"),
    [
        ("f (Hz),a Q=10 (g),b Q=25 (g)", "different Q"),
        ("f (Hz),a 5% damping (g),b 2% damping (g)", "different Q"),
        ("f (Hz),a (g),b (m/s^2)", "different units"),
        ("f (Hz),a (g),count", "does not state its unit"),
        ("f (Hz),a,b", "never guessed"),
        ("f (Hz),a (g^2/Hz),b (g^2/Hz)", "not an acceleration"),
        ("f (Hz),positive (g),negative (g)", "positive spectrum"),
        ("f (Hz),a (g),f (Hz)", "several columns of frequencies"),
        ("f (Hz),a (g),Mean (g)", "a summary of the others"),
        ("f (Hz),a (g),Min (g)", "a summary of the others"),
        ("f (Hz),a (g),StDev (g)", "a summary of the others"),
        ("time (s),a (g),b (g)", "has no frequencies"),
    ],
)
def test_tables_that_are_not_spectra_of_one_kind(headings, message):
    Path("bad.csv").write_text(f"{headings}\n100,30,40\n1000,300,400\n")
    with pytest.raises(rel.InputError, match=message):
        rel.read_spectra("bad.csv")


@pytest.mark.parametrize(
    "text",
    [
        "f (Hz),a,b,c\n10,1,2,>90\n20,2,3,>90\n",
        "at 10 Hz,at 20 Hz,at 40 Hz\n1,2,>90\n2,3,>90\n",
    ],
)
def test_levels_that_are_off_the_scale_are_not_left_out(text):
    Path("clipped.csv").write_text(text)
    with pytest.raises(rel.InputError, match="holds text, such as '>90'"):
        rel.read_spectra("clipped.csv", "g")


def test_a_workbooks_sheet_is_chosen():
    runs, spectra = [["a", "y"], [1, 5], [2, 6]], [["f (Hz)", "a (g)"], [10, 3], [20, 4]]
    Path("book.xlsx").write_bytes(workbook(Runs=runs, Spectra=spectra))
    assert rel.read_runs("book.xlsx", ["a"], sheet="Runs").outputs.tolist() == [5, 6]
    assert rel.read_spectra("book.xlsx", sheet=2).values.tolist() == [[3, 4]]
