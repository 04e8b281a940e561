import json

import numpy as np
import pytest
from scipy.stats import norm

import jaxrel as rel
from jaxrel.app.output import requirement
from jaxrel.app.output.comparison.stored import Results
from jaxrel.signals.description import describe_record
from tests.app.results_files import PLACE, brittle, document, monte_carlo, pf, shock, vibration
from tests.app.test_cli import jaxrel

STUDY = """
[model]
masses = [1.0, 1.0]
springs = [1e6, 5e5]
units = "m-kg-s"
damping = 0.05
[strength]
"*" = { limit = 2000, cov = 0.1 }
"""
SHOCK = """
[shock]
direction = "x"
pulse = { shape = "half-sine", peak = "50 g", duration = "5 ms" }
energy_cov = 0.2
"""
VIBRATION = """
[vibration]
direction = "x"
psd = [[5, 0.1], [2000, 0.1]]
unit = "g^2/Hz"
"""


def judge(stored, beta):
    return requirement.judge(Results.model_validate(stored).findings, beta)


@pytest.mark.parametrize(
    "analysis, found, status",
    [
        ("shock", shock(3.0), "met"),
        ("shock", shock(2.9996), "too-low"),
        ("shock", shock(None, status="stalled"), "failed"),
        ("shock", shock(4.0, plate=None), "failed"),
        ("shock", shock(4.0, status="step-limit"), "failed"),
        ("shock", shock(None), "failed"),
        ("shock", shock(None, status="certain", plate=2.0), "too-low"),
        ("shock", shock(None, status="certain", parts={}), "failed"),
        ("shock", shock(None, status="certain"), "met"),
        ("shock", shock(None, status="certain", utilisation=1.0), "too-low"),
        ("shock", shock(None, status="certain", utilisation=None), "failed"),
        ("monte_carlo", monte_carlo(1e-4, 1e-5, 1e-3), "met"),
        ("monte_carlo", monte_carlo(1e-3, 1e-4, 2e-3), "not-shown"),
        ("monte_carlo", monte_carlo(0.0, 0.0, 0.03), "too-low"),
        ("monte_carlo", monte_carlo(1e-9, 0.0, None), "failed"),
        ("vibration", vibration(pf(3.001)), "met"),
        ("vibration", vibration(pf(2.999)), "too-low"),
        ("vibration", vibration(pf(3.1), pf_duration_interval=[pf(3.2), pf(3.01)]), "met"),
        ("vibration", vibration(pf(3.1), pf_duration_interval=[pf(3.2), pf(2.9)]), "not-shown"),
        ("vibration", vibration(0.0), "met"),
        ("vibration", vibration(1.0), "too-low"),
        ("vibration", vibration(None, duration=None), "one-instant"),
        ("vibration", vibration(None), "failed"),
        ("vibration", vibration(None, status="not-a-number"), "failed"),
        ("vibration", vibration(0.0, fatigue_damage=1.0), "fatigue-life-spent"),
        ("vibration", vibration(0.0, status="infinite"), "fatigue-life-spent"),
        ("brittle", brittle(3.5), "met"),
        ("brittle", brittle(3.5, [1e-6, 0.01]), "not-shown"),
        ("brittle", brittle(None, pf=0.0), "met"),
        ("brittle", brittle(None, pf=1.0), "too-low"),
        ("brittle", brittle(None), "failed"),
    ],
)
def test_each_analysis_is_held_to_the_index(analysis, found, status):
    # One that passes beside it must not hide it.
    verdict = judge(document(**{"brittle": brittle(8.0), analysis: found}), 3)
    check = next(each for each in verdict.to_dict()["checks"] if each["analysis"] == analysis)
    assert (check["status"], verdict.met) == (status, status == "met")
    assert "\n" not in verdict.line and ("not met" in verdict.line) != verdict.met
    json.dumps(verdict.to_dict(), allow_nan=False)


def test_the_judged_index_is_that_of_the_intervals_worse_end():
    (check,) = judge(document(monte_carlo=monte_carlo(1e-4, 1e-5, 1e-3)), 3).checks
    assert check.beta == pytest.approx(norm.isf(1e-3), rel=1e-12)


def test_a_near_miss_is_not_rounded_up_to_the_requirement():
    assert "shock gives 2.999 " in judge(document(shock=shock(2.9996)), 3).line


@pytest.mark.parametrize("code", ["truncation", "skipped-elements", "a-code-of-tomorrow"])
def test_a_doubt_holds_a_requirement_back_until_it_is_accepted_by_name(code):
    found = document(shock=shock(4.0), warnings=[{"code": code}, {"code": "index-at-ceiling"}])
    for accepted in ([], ["clipping"]):
        verdict = judge(found | {"accepted_warnings": accepted}, 3)
        assert not verdict.met and f'accept = ["{code}"]' in verdict.line
        assert verdict.to_dict()["unaccepted"] == [code]
    verdict = judge(found | {"accepted_warnings": [code.upper()]}, 3)
    assert verdict.met and verdict.line.endswith(f"accepts the warning {code}.")
    assert not judge(found | {"accepted_warnings": [code]}, 5).met


@pytest.mark.parametrize("reason", [{"pf_kind": "exact"}, {"scatter_form": "scatter_db"}])
def test_a_shocks_probability_must_reach_the_index_too(reason):
    bound = shock(2.8, pf=1.9e-2, weakest=PLACE, pf_kind="upper-bound", scatter_form="energy_cov")
    found = bound | reason
    verdict = judge(document(shock=found), 2.5)
    assert not verdict.met and "gives 2.074 (the failure probability of 1.90e-02" in verdict.line
    assert judge(document(shock=found), 2).met
    assert judge(document(shock=bound), 2.5).met


def test_no_analysis_is_no_pass():
    assert not judge(document(), 3).met


@pytest.mark.parametrize(
    "section, beta, cause",
    [
        (VIBRATION, 3, "has no duration"),
        (SHOCK + VIBRATION, 3, "duration"),
        (SHOCK, "nan", "finite"),
    ],
)
def test_what_cannot_be_judged_is_refused_before_the_run(tmp_path, section, beta, cause):
    (tmp_path / "study.toml").write_text(STUDY + section)
    done = jaxrel("run", tmp_path / "study.toml", "--require-beta", beta, "--out", tmp_path / "out")
    assert done.exit_code == 2 and cause in done.stderr and "..." not in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_pipeline_runs_judges_and_compares(tmp_path):
    text = f"{STUDY}{SHOCK}{VIBRATION}duration = 60\n"
    (study := tmp_path / "study.toml").write_text(text)
    weak = jaxrel("run", study, "--out", tmp_path / "weak", "--require-beta", 3, "--json")
    found = json.loads(weak.stdout)
    assert weak.exit_code == 3 and found == json.loads((tmp_path / "weak/results.json").read_text())
    assert weak.stderr.splitlines()[-1].startswith("Requirement not met")
    assert [check["beta"] for check in found["requirement"]["checks"]] == pytest.approx(
        [
            found["shock"]["beta"],
            norm.isf(found["vibration"]["pf_duration_interval"][1]),
        ]
    )
    # The same environment in other words, on a stronger design.
    study.write_text(text.replace("limit = 2000", "limit = 3000").replace("50 g", "490.3325 m/s^2"))
    strong = rel.run_study(study, require_beta=3)
    assert strong.requirement.met and "Requirement met" in strong._repr_html_()
    (tmp_path / "strong").write_text(json.dumps(strong.to_dict()))
    both = json.loads(jaxrel("compare", tmp_path / "weak", tmp_path / "strong", "--json").stdout)
    assert both["comparable"] and [each["name"] for each in both["results"]] == ["strong", "weak"]
    assert jaxrel("compare", tmp_path / "strong", "--require-beta", 3).exit_code == 0


TWO_INPUTS = """
[vibration]
duration = 60
inputs.base = { direction = "x", psd = [[5, 0.1], [2000, 0.1]], unit = "g^2/Hz" }
inputs.push = { node = 2, direction = "x", psd = [[5, 1], [2000, 1]], unit = "N^2/Hz" }
coherence = { between = ["base", "push"], value = 0.5 }
"""


@pytest.mark.slow
def test_runs_that_differ_only_in_coherence_are_told_apart(tmp_path):
    for name, value in {"a": "0.5", "b": "0.9"}.items():
        (tmp_path / "study.toml").write_text(STUDY + TWO_INPUTS.replace("0.5", value))
        (tmp_path / name).write_text(json.dumps(rel.run_study(tmp_path / "study.toml").to_dict()))
    found = json.loads(jaxrel("compare", tmp_path / "a", tmp_path / "b", "--json").stdout)
    assert not found["comparable"]
    assert "value is [0.5] in a, and [0.9] in b" in found["warnings"][0]["message"]


def test_a_records_figures_are_those_of_a_sine():
    values = 3 * np.sin(2 * np.pi * 40 * np.linspace(0, 0.5, 5001))
    found = describe_record(rel.Record(9806.65 * values, 1e-4, "mm/s^2"), "m-kg-s")
    expected = {"peak_g": 3, "rms_g": 3 / 2**0.5, "centroid_s": 0.25, "rms_frequency_hz": 40}
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-4)
