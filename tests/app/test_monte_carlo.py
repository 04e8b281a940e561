"""The [monte_carlo] section of a study."""

import os
import pty
import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import norm

import jaxrel as rel
from jaxrel.app.examples import write_example
from tests.app.test_report import words_in
from tests.app.test_studies import strict_json, write_study

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")


def with_section(folder, keys):
    return write_study(folder, "scatter_db = 1", f"scatter_db = 1\n[monte_carlo]\n{keys}")


@pytest.mark.slow
def test_a_study_reports_the_reliability_beside_the_index(tmp_path):
    write_example("two-dof", tmp_path)
    study, out = tmp_path / "structure-3.toml", tmp_path / "out"
    study.write_text(study.read_text().replace("trials = 10000", "trials = 2e3\nseed = 4"))
    result = rel.run_study(study, out)
    found = strict_json(out / "results.json")["monte_carlo"]
    assert found["interval"][0] < 0.937 < found["interval"][1]
    assert (found["trials"], found["seed"], found["reliability"]) == (2000, 4, 1 - found["pf"])
    assert found["parts"]["spring 2"]["reliability"] == pytest.approx(0.939, abs=0.005)
    assert [found["input"][key] for key in ("kind", "decay", "duration")] == [
        "decayed-sines",
        15,
        0.3,
    ]
    assert [mode["target_mean"] for mode in found["calibration"]["modes"]] == pytest.approx(
        [5.66e-4, 1.61e-4]
    )
    (whole,) = (line for line in str(result).splitlines() if line.startswith("all locations"))
    assert whole.split()[8] == "1.047"
    assert (out / "monte_carlo.png").stat().st_size > 10_000
    words = words_in(out)
    assert f"Failure probability {found['pf']:#.3g} of the whole model, in 2,000 trials" in words
    assert "Seed 4 " in words and "has no mesh" in words

    study.write_text(study.read_text().partition("[monte_carlo]")[0])
    assert rel.run_study(study, out).monte_carlo is None
    assert not (out / "monte_carlo.png").exists()


@pytest.mark.slow
def test_a_study_with_only_a_table_writes_the_record_that_it_played(tmp_path):
    result = rel.run_study(with_section(tmp_path, ""), tmp_path / "out")
    record = rel.read_record(tmp_path / "out/monte_carlo_record.csv")
    np.testing.assert_array_equal(record.values, result.monte_carlo.input[0].values)
    assert result.monte_carlo.plot().axes
    assert "records of different phasing made for the table" in words_in(tmp_path / "out")


@pytest.mark.slow
def test_records_are_not_scattered_a_second_time(tmp_path):
    keys = 'records = { files = ["shock.csv", "shock.csv"], unit = "kg", channel = "z" }'
    result = rel.run_study(with_section(tmp_path, keys), tmp_path / "out", require_beta=3)
    nominal = rel.shock_reliability(
        result.shock.model,
        rel.Record([0, 4e4, -1e4, 0], 1e-5, "g"),
        rel.Strength(1, cov=0),
        direction="z",
        damping=0.05,
        scatter_db=0,
    )
    peaks = [part.transient_peak_stress for part in nominal.parts.values()]
    np.testing.assert_allclose(result.monte_carlo.peak_stress, [peaks] * 10_000, rtol=1e-3)
    document = strict_json(tmp_path / "out/results.json")
    assert document["monte_carlo"]["input"]["kind"] == "records"
    assert "few-records" in [warning["code"] for warning in document["warnings"]]
    judged = result.requirement.checks[1].beta
    assert judged == pytest.approx(norm.isf(document["monte_carlo"]["pf_interval"][1]))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("trials = 0", r"\[monte_carlo\]: trials must be a whole number of at least 1"),
        ('trials = "many"', r"\[monte_carlo\] trials must be a number"),
        ("trails = 5", "Did you mean 'trials'"),
        ("seed = -1", "seed must be a whole number"),
        ('input = "record"', "Did you mean 'scaled-record'"),
        ("decay = -1", "decay must be finite and not negative"),
        ('duration = "3 Hz"', r"\[monte_carlo\]"),
        ('records = ["none.csv"]', "records: .*none.csv: there is no such file"),
        ("records = []", "at least one file"),
        ('records = { files = "shock.csv" }', "files must be a valid list"),
    ],
)
def test_a_bad_section_is_refused_before_the_model_is_read(tmp_path, keys, message):
    study = with_section(tmp_path, keys)
    (tmp_path / "part.frd").unlink()
    with pytest.raises(rel.InputError, match=message):
        rel.run_study(study)


def test_a_terminal_gets_a_bar_and_a_log_gets_a_line_a_stage():
    program = (
        "import jaxrel as rel; from jaxrel.core.progress import counting\n"
        "with rel.progress_bar() as show:\n"
        "    show('Reading'); report = counting(show, 'Going [on]'); report(1, 4); report(2, 4)"
    )
    command = [sys.executable, "-c", program]
    assert subprocess.run(command, capture_output=True).stderr == b"Reading...\nGoing [on]...\n"
    reader, terminal = pty.openpty()
    subprocess.run(command, stderr=terminal, check=True, env=os.environ | {"TERM": "xterm"})
    shown = os.read(reader, 10_000).decode()
    assert "Going [on]" in shown
    assert "50%" in shown
