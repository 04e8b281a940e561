"""A sine as a study's case: its files, its report, the requirement and a comparison."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxrel as rel
from tests.analyses.sine.test_analysis import CURVE, HERTZ, MASS, SWEEP, on_the_spring
from tests.app.test_cli import jaxrel
from tests.app.test_report import words_in
from tests.app.test_studies import strict_json

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

STUDY = f"""
[model]
masses = [{MASS}]
springs = [{MASS * (2 * np.pi * HERTZ) ** 2}]
units = "m-kg-s"
damping = [[0, 0.01], [200, "3 %"]]

[strength]
"*" = {{ limit = "3 kN", cov = 0.1, distribution = "normal" }}

[case.sweep]
kind = "sine"
direction = "x"
levels = [[20, 5], [2000, 5]]
unit = "g"
rate = "2 oct/min"
fatigue = {{ "*" = {{ exponent = 6.4, amplitude = "1 kN", cycles = 1e6 }} }}
"""


def study(folder, text=STUDY, name="study"):
    (path := folder / f"{name}.toml").write_text(text, encoding="utf-8")
    return path


def test_every_output_has_the_python_calls_figures(tmp_path):
    done = jaxrel("run", study(tmp_path), "--out", tmp_path / "out", "--require-beta", 3)
    result = on_the_spring(SWEEP, fatigue=CURVE)
    (part,) = result.parts.values()
    assert done.exit_code == 3 and f"{result.pf:.2e}" in done.stdout

    case = strict_json(tmp_path / "out/results.json")["cases"]["sweep"]
    assert case["kind"] == "sine" and case["pf"] == pytest.approx(float(result.pf))
    keys = "design_stress", "peak_frequency", "fatigue_damage"
    figures = [part.peak_stress, part.peak_frequency, part.fatigue_damage]
    assert_allclose([case["parts"]["spring 1"][key] for key in keys], figures)
    with (tmp_path / "out/locations.csv").open(encoding="utf-8-sig") as file:
        (row,) = csv.DictReader(file)
    assert_allclose(float(row["sweep: peak_stress"]), part.peak_stress, 1e-6)
    words = words_in(tmp_path / "out")
    assert "Logarithmic sweep from 20 to 2000 Hz at 5 g" in words and "99.960" in words
    assert len(list((tmp_path / "out").glob("*sine.png"))) == 1


def test_a_spent_life_fails_a_requirement_that_the_peak_meets(tmp_path):
    strong = STUDY.replace("3 kN", "9 kN")
    assert rel.run_study(study(tmp_path, strong), require_beta=3).requirement.met
    spent = rel.run_study(study(tmp_path, strong.replace("1e6", "1e4")), require_beta=3)
    assert not spent.requirement.met and "fatigue life is spent" in str(spent)


def test_other_levels_are_not_like_for_like(tmp_path):
    for name, text in {"a": STUDY, "b": STUDY.replace("[2000, 5]", "[2000, 4]")}.items():
        (tmp_path / f"{name}.json").write_text(
            jaxrel("run", study(tmp_path, text, name), "--out", tmp_path / name, "--json").stdout
        )
    assert "different-environment" in jaxrel("compare", *tmp_path.glob("*.json")).output


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ('unit = "g"', "", "never guessed"),
        ("[[20, 5], [2000, 5]]", "[20, 5]", "levels must be rows"),
        ('"2 oct/min"', "2", "with its unit"),
        ('rate = "2 oct/min"', "", "rate, duration or dwell"),
        ('direction = "x"', "", "direction is missing"),
        ('unit = "g"', 'unit = "g"\nlevel = "P95/50"', "goes with scatter_db"),
    ],
)
def test_a_slip_names_its_case(tmp_path, right, wrong, message):
    with pytest.raises(rel.InputError, match=rf"\[case.sweep\].*{message}"):
        rel.run_study(study(tmp_path, STUDY.replace(right, wrong)))
