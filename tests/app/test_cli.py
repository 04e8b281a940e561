import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import jaxrel as rel
from jaxrel.app.cli import app
from tests.app.test_studies import write_study
from tests.formats import calculix_files as made
from tests.formats.record_files import workbook
from tests.manual import blocks


def jaxrel(*arguments):
    return CliRunner().invoke(
        app, [str(argument) for argument in arguments], catch_exceptions=False
    )


@pytest.mark.slow
def test_the_default_example_runs_in_a_fresh_process(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "jaxrel", "example"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[0] == blocks("README.md", "text")[0].splitlines()[0]
    assert "Warning" not in done.stdout + done.stderr
    assert "Reading the model" in done.stderr
    written = {file.name for file in (tmp_path / "bracket").iterdir()}
    assert {"study.toml", "bracket.inp", "results.json", "locations.csv", "locations.vtu"} < written
    assert any(Path(os.environ["XDG_CACHE_HOME"], "jaxrel").iterdir())


def test_an_example_never_overwrites_a_changed_study(tmp_path):
    (tmp_path / "study.toml").write_text("mine")
    assert jaxrel("example", "--out", tmp_path).exit_code == 2
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [
        ("study.toml", "mine")
    ]
    assert [line.split()[0] for line in jaxrel("example", "--list").stdout.splitlines()] == [
        "bracket",
        "two-dof",
        "plates",
        "shaker-table",
        "crossings",
        "drop-spec",
        "ceramic",
    ]


def test_json_is_all_that_goes_to_standard_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = jaxrel("run", write_study(tmp_path), "--json")
    assert done.stdout == (tmp_path / "study-results/results.json").read_text()


def test_bad_input_exits_with_2_and_one_message(tmp_path):
    done = jaxrel("run", write_study(tmp_path, "damping", "dampng"), "--json")
    assert (done.exit_code, done.stdout) == (2, "")
    assert done.stderr.startswith("Error: ")
    assert done.stderr.count("\n") == 1


def test_inspect_says_what_a_model_holds_and_lacks(tmp_path):
    path = made.write(tmp_path)
    facts = json.loads(jaxrel("inspect", path, "--json").stdout)
    assert (facts["parts"], facts["lacks"]) == ({"STEEL": 8, "ALU": 8}, [])
    assert facts["effective_mass_share"] == pytest.approx([0.05, 0.64, 0.9325])
    assert "93.2%" in jaxrel("inspect", path).stdout
    made.write(tmp_path, made.frd_bytes(stresses=False)).with_suffix(".dat").unlink()
    text = jaxrel("inspect", path).stdout
    assert all(words in text for words in ("480.25", "no stresses", "part.dat is missing"))


def test_inspect_says_what_a_record_holds_and_lacks(tmp_path):
    (tmp_path / "r.csv").write_text("t (ms),x (g),y\n0,1,2\n2,-3,2\n4,2,1\n")
    facts = json.loads(jaxrel("inspect", tmp_path / "r.csv", "--json").stdout)
    assert facts["sample_rate_hz"] == 500
    assert [(c["unit"], c["peak"]) for c in facts["channels"]] == [("g", 3), (None, 2)]
    assert "'y' does not state its unit" in jaxrel("inspect", tmp_path / "r.csv").stdout


def test_srs_writes_a_table_that_a_study_can_read(tmp_path):
    np.savetxt(tmp_path / "r.txt", 50 * np.sin(np.linspace(0, np.pi, 1101)))
    command = ["srs", tmp_path / "r.txt", "--dt", 1e-5, "--unit", "g"]
    done = jaxrel(*command, "--low", 5, "--high", 20, "--per-octave", 1, "--out", tmp_path)
    assert "10.21" in done.stdout
    table = rel.read_srs(tmp_path / "srs.csv")
    np.testing.assert_allclose(table.levels, [10.216, 20.259, 39.156], rtol=1e-4)
    primary = jaxrel(*command, "--frequencies", "5,10,20", "--window", "primary", "--json")
    assert json.loads(primary.stdout)["values"] == pytest.approx([2.929, 9.197, 28.771], rel=3e-4)
    assert jaxrel(*command, "--frequencies", "5", "--low", 2).exit_code == 2


def test_inspect_takes_a_workbooks_sheet(tmp_path):
    rows = [["time (s)", "z (g)"], *([n / 100, n % 3] for n in range(20))]
    (tmp_path / "drops.xlsx").write_bytes(workbook(first=rows[:11], second=rows))
    printed = jaxrel("inspect", tmp_path / "drops.xlsx", "--sheet", "second", "--json").stdout
    assert json.loads(printed)["samples"] == 20
    assert "goes with a workbook" in jaxrel("inspect", "part.frd", "--sheet", "1").stderr


def test_a_time_may_carry_its_unit(tmp_path):
    (record := tmp_path / "record.csv").write_text("0\n1\n0\n-1\n" * 100)
    done = jaxrel("crossings", record, "--dt", "250us", "--marginal", "none", "--json")
    assert json.loads(done.stdout)["record"]["dt_s"] == pytest.approx(2.5e-4)
