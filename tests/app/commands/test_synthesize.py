import json

import numpy as np
import pytest

import jaxrel as rel
from jaxrel.formats.records.delimited import write_record
from tests.app.test_cli import jaxrel

ROWS = "200,50\n1000,400\n2000,400\n"


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "spec.csv"
    path.write_text(f"frequency (Hz),level (g)\n{ROWS}")
    return path


def test_the_file_holds_exactly_the_record_of_the_python_call(table):
    options = "--q", 5, "--seed", 7, "--duration", "12ms", "--dt", 2.3e-5, "--tolerance-db", 2
    document = json.loads(jaxrel("synthesize", table, *options, "--json").stdout)
    shock = rel.synthesize_shock(
        rel.read_srs(table, q=5), key=7, duration=0.012, dt=2.3e-5, tolerance_db=2
    )
    folder = table.parent / "spec-synthesis"
    assert sorted(file.name for file in folder.glob("[!.]*")) == ["record.csv", "record.png"]
    record = rel.read_record(folder / "record.csv")
    assert (record.unit, record.dt) == ("g", 2.3e-5)
    assert np.array_equal(record.values, shock.record.values)
    assert (document["converged"], document["warnings"]) == (True, [])
    assert document["error_db"] == shock.error_db.tolist()
    assert document["peak_velocity"] == shock.peak_velocity


@pytest.mark.slow
def test_a_table_that_is_not_met_says_so(table):
    table.write_text("100 100\n1000 100\n")
    done = jaxrel("synthesize", table, "--unit", "m/s^2", "--duration", 0.002, "--out", "here")
    assert "Does not meet" in done.stdout and "Warning [srs-not-met]" in done.stdout
    assert rel.read_record("here/record.csv").unit == "m/s^2"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--dt", "1ms"], "under ten samples a cycle"),
        (["--duration", "soon"], "cannot read 'soon'"),
        (["--unit", "m/s^2"], "states its unit as g"),
    ],
)
def test_bad_input_writes_nothing(table, options, message):
    done = jaxrel("synthesize", table, *options)
    assert done.exit_code == 2 and message in done.stderr
    assert list(table.parent.iterdir()) == [table]


def test_the_table_is_never_overwritten(table):
    table = table.rename("record.csv")
    assert jaxrel("synthesize", table, "--out", ".").exit_code == 2
    assert table.read_text().endswith(ROWS)


@pytest.mark.slow
def test_the_plot_draws_the_history_and_the_achieved_spectrum(table):
    from matplotlib import pyplot

    shock = rel.synthesize_shock(rel.read_srs(table))
    figure = shock.plot()
    history, spectrum = figure.axes
    wanted, achieved = (line.get_ydata() for line in spectrum.lines)
    assert np.array_equal(history.lines[0].get_ydata(), shock.record.values)
    assert 20 * np.log10(achieved / wanted) == pytest.approx(np.asarray(shock.error_db))
    pyplot.close(figure)


@pytest.mark.parametrize("unit", ["g", "mg", "kg", "gal", "m/s^2", "mm/s^2", "in/s^2"])
def test_every_unit_is_read_back(tmp_path, unit):
    write_record(tmp_path / "record.csv", rel.Record([0, 1 / 3, -1e-17, 0], 0.5, unit))
    record = rel.read_record(tmp_path / "record.csv")
    assert (record.unit, record.dt, record.values.tolist()) == (unit, 0.5, [0, 1 / 3, -1e-17, 0])


def test_a_record_with_no_unit_is_not_written(tmp_path):
    with pytest.raises(rel.InputError, match="no unit"):
        write_record(tmp_path / "record.csv", rel.Record([0, 1, 0], 0.5, None))
