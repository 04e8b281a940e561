import csv
import json

import numpy as np
import pytest

import jaxrel as rel
from tests.app.test_cli import jaxrel
from tests.signals.crossings.processes import DT, band, gaussian_rate

STRESS = (40 * band(5, 2**14)).round(3)


def save(path, values, unit="MPa", dt=DT):
    rows = (f"{dt * row:.4f},{value}" for row, value in enumerate(values))
    path.write_text("\n".join([f"time (s),stress ({unit})", *rows]))
    return path


def refusal(*arguments):
    done = jaxrel("crossings", *arguments)
    assert (done.exit_code, done.stdout) == (2, "")
    return done.stderr


@pytest.fixture
def record(tmp_path):
    return save(tmp_path / "gauge.csv", STRESS)


def test_the_json_and_the_files_hold_the_python_calls_figures(record, tmp_path):
    options = "--levels", "80,240", "--two-sided", "--duration", "1min", "--pf", 1e-3
    out = tmp_path / "out"
    document = json.loads(jaxrel("crossings", record, *options, "--out", out, "--json").stdout)
    counting, normal, *_ = estimates = document["estimates"]
    found = rel.upcrossing_rate(STRESS, dt=DT, levels=[80, 240], marginal="normal", two_sided=True)
    assert document["unit"] == "MPa" and document["counts"] == found.count.tolist()
    assert normal["rate"] == pytest.approx(found.rate.tolist())
    assert normal["pf"] == pytest.approx(found.pf(60).tolist())
    assert normal["level"] == pytest.approx(float(found.level_for(pf=1e-3, duration=60)))
    assert normal["level_95"] > normal["level"]
    assert counting["informed"] == [True, False]
    assert counting["rate"][1] is counting["pf"][1] is counting["level"] is None
    rates = np.array([entry["rate"] for entry in estimates[1:] if entry["fits"]])
    assert len(rates) == 5
    assert document["spread"] == pytest.approx(rates.max(axis=0) / rates.min(axis=0))
    assert json.loads((out / "crossings.json").read_text()) == document
    with (out / "crossings.csv").open() as file:
        assert [float(row["normal: rate (1/s)"]) for row in csv.DictReader(file)] == normal["rate"]
    assert (out / "crossings.png").read_bytes().startswith(b"\x89PNG")


def test_the_table_says_what_is_unknown_and_what_does_not_fit(tmp_path):
    path = save(tmp_path / "stops.csv", (40 * np.arcsinh(band(5))).round(3))
    text = jaxrel("crossings", path, "--duration", 10).stdout
    for part in ("no information", "normal*", "spread", "[marginals-disagree]", "failure in 10 s"):
        assert part in text
    assert "[no-marginal-fits]" in jaxrel("crossings", path, "--marginal", "normal").stdout


def test_a_skewed_record_brings_in_beta_and_an_unknown_level_says_why(tmp_path):
    g = band(1, 2**15)
    path = save(tmp_path / "skewed.csv", (g + 0.025 * g**2).round(3))
    document = json.loads(jaxrel("crossings", path, "--levels", 2, "--json").stdout)
    assert [entry["name"] for entry in document["estimates"] if entry["fits"]] == [
        "counting",
        "beta",
    ]
    options = "--levels", 2, "--marginal", "none", "--duration", 60, "--pf", 1e-3, "--json"
    document = json.loads(jaxrel("crossings", path, *options).stdout)
    assert document["estimates"][0]["level"] is None
    assert [note["code"] for note in document["warnings"]] == ["no-information"]


def test_the_highest_estimate_that_fits_covers_a_slightly_heavy_tail(tmp_path):
    g = band(1, 2**15)
    path = save(tmp_path / "heavy.csv", (g + 0.02 * g**3).round(3))
    options = "--levels", 7.5, "--duration", 60, "--pf", 1e-3  # 7.5 is where g is 5
    document = json.loads(jaxrel("crossings", path, *options, "--json").stdout)
    fitting, highest = [e for e in document["estimates"][1:] if e["fits"]], document["highest"]
    assert min(e["rate"][0] for e in fitting) < gaussian_rate(5) / 3 < highest["rate"][0]
    for key in ("rate", "pf", "level"):
        assert highest[key] == max(e[key] for e in fitting)
    words = " ".join(jaxrel("crossings", path, *options).stdout.split())
    assert f"highest {highest['level']:.4g} {highest['level_95']:.4g}" in words
    assert f"{highest['pf'][0]:.3g} Level with" in words


def test_an_unsteady_or_coarse_record_is_warned_of_and_can_be_mended(tmp_path):
    path = save(tmp_path / "steps.csv", np.r_[STRESS, 2 * band(6, 2**14) * 40].round(3))
    normal = "--marginal", "normal", "--levels", 60
    assert "[not-stationary]" in jaxrel("crossings", path, *normal).stdout
    for mended in (("--start", 0, "--end", 32), ("--start", "33 s"), ("--envelope", "2s")):
        assert "Warning" not in jaxrel("crossings", path, *normal, *mended).stdout
    coarse = save(tmp_path / "coarse.csv", STRESS[::5], dt=5 * DT)
    assert "[coarse-sampling]" in jaxrel("crossings", coarse, "--marginal", "none").stdout


def test_records_are_pooled_if_they_agree(record, tmp_path):
    other, options = tmp_path / "other.csv", ("--marginal", "none", "--levels", 50, "--json")
    document = json.loads(jaxrel("crossings", record, save(other, -STRESS), *options).stdout)
    assert document["counts"] == [
        int(rel.upcrossing_rate(STRESS, dt=DT, levels=50, two_sided=True).count)
    ]
    assert "one unit" in refusal(record, save(other, STRESS, "psi"))
    error = refusal(record, save(other, np.ones(99)))
    assert "other.csv" in error and "constant" in error
    assert "twice" in refusal(record, record)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--duration", 0), "--duration: it must be positive"),
        (("--duration", "3 kg"), "--duration"),
        (("--pf", 0.1), "Give --duration"),
        (("--levels", "high"), "must be numbers"),
        (("--marginal", "cauchy"), "unknown marginal"),
        (("--marginal", "none", "--upper", 500), "no use"),
        (("--unit", "g"), "the file is in MPa"),
        (("--start", 99), "no sample lies"),
        (("--end", 0.01), "too short"),
    ],
)
def test_bad_options_exit_with_a_message(record, options, message):
    assert message in refusal(record, *options)


def test_a_result_plots_its_rates():
    from matplotlib import pyplot

    found = rel.upcrossing_rate(STRESS, dt=DT, levels=200, marginal="normal")
    figure = found.plot()
    assert figure.axes[0].lines[0].get_ydata()[-1] == pytest.approx(float(found.rate))
    pyplot.close(figure)


@pytest.mark.slow
def test_the_example_stands_beside_the_exact_rates(tmp_path):
    text = jaxrel("example", "crossings", "--out", tmp_path).stdout
    rows = [line.split() for line in text.splitlines() if line.startswith("max-entropy, Rice")]
    assert len(rows) == 2 and all(0.4 < float(row[8]) < 2.5 for row in rows)
    assert {file.name for file in tmp_path.glob("[!.]*")} == {
        "linear.csv",
        "duffing.csv",
        "crossings.png",
    }
    assert "[marginals-disagree]" in jaxrel("crossings", tmp_path / "duffing.csv").stdout
