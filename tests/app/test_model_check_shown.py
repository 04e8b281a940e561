"""The model check in `jaxrel inspect`, results.json, the report and the printouts."""

import json
from dataclasses import replace

import numpy as np
import pytest

import jaxrel as rel
from jaxrel.app.commands.inspect.facts import describe, inspect_file
from jaxrel.app.output.comparison.stored import read_results
from jaxrel.app.output.model_check import check_blocks, check_document, mass_text, outcomes_of
from jaxrel.core.text import to_text
from jaxrel.core.units import SYSTEMS
from jaxrel.structures.model_check import ModelCheck, Outcome
from tests.app.test_cli import jaxrel
from tests.app.test_report import words_in
from tests.formats import calculix_files as made
from tests.formats.test_model_check import strip

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

PART = "<b>LID\x1b[2J"
OUTCOMES = (
    Outcome("strain energy", "passed", "The stresses hold 99 %."),
    Outcome("units", "not-tested", "No modulus is known."),
    Outcome("masses", "corrected", "The factors are from the reactions."),
    Outcome("joints", "estimated", f"{PART} has its own side's stress."),
)


def model_with(outcomes=OUTCOMES, total_mass=2e-3, units="mm-t-s"):
    return rel.ModalModel(
        [300.0, 900.0],
        [[0, 0.01, 0.03], [0, 0.02, -0.01]],
        np.full((2, 2, 6), 1e3) * [1, 0, 0, 0, 0, 0],
        units=units,
        total_mass=total_mass,
        check=None if outcomes is None else ModelCheck(outcomes),
    )


def test_a_run_shows_the_check_in_every_output(tmp_path):
    table = rel.SrsTable([[100, 30], [2000, 100]], "g")
    strength = rel.Strength("300 MPa", cov=0.1)
    shock = rel.shock_reliability(
        model_with(), table, strength, direction="z", damping=0.05, scatter_db=2
    )
    study = rel.StudyResult("mm-t-s", shock=shock)
    printed = str(study)
    assert "Check of the masses, corrected: The factors are from the reactions." in printed
    assert "estimated: <b>LID\\x1b[2J has" in printed and "99 %" not in printed
    assert "<b>LID" not in study._repr_html_()

    study.write(tmp_path)
    found = json.loads((tmp_path / "results.json").read_text())
    assert found["model_check"] == {
        "total_mass": pytest.approx([2e-3] * 3),
        "effective_mass": pytest.approx([0, 5e-4, 1e-3]),
        "effective_mass_share": pytest.approx([0, 0.25, 0.5]),
        "mass_unit": "t",
        "tests": [outcome._asdict() for outcome in OUTCOMES],
    }
    words = words_in(tmp_path)
    assert "not taken as it stood" in words and "Total mass: 0.002 t (2 kg)" in words
    assert "effective mass (t) 0 0.0005 0.001 share of the total 0.0 % 25.0 % 50.0 %" in words
    assert "units not tested No modulus is known." in words and "estimated <b>LID" in words

    with_it = read_results(tmp_path / "results.json")
    del found["model_check"]
    (tmp_path / "old.json").write_text(json.dumps(found))
    assert read_results(tmp_path / "old.json") == with_it

    bare = rel.StudyResult("mm-t-s", replace(shock, model=model_with(None, None)))
    assert "Check of" not in str(bare) and bare.to_dict()["model_check"]["tests"] == []


def test_a_printed_model_tells_only_of_what_was_changed():
    printed = str(model_with())
    assert printed.count("Check of") == 2 and "\x1b" not in printed
    assert "Check of" not in str(model_with(OUTCOMES[:2])) + str(model_with(None))


def test_an_outcome_of_one_analysis_names_it():
    tested = (*OUTCOMES[:2], Outcome("masses", "passed", "They agree."), OUTCOMES[3])
    found = outcomes_of({"shock": model_with(tested), "vibration": model_with()})
    assert [each.finding for each in found if each.test == "masses"] == [
        "In [shock]: They agree.",
        "In [vibration]: The factors are from the reactions.",
    ]
    assert len(found) == 5


def test_masses_have_their_units():
    assert [mass_text(2, units) for units in SYSTEMS] == [
        *("2 kg", "2 t (2000 kg)", "2 kg", "2 g (0.002 kg)", "2 g (0.002 kg)"),
        *("2 lbf*s^2/in (350.3 kg)", "2 slug (29.19 kg)"),
    ]
    for total, words in [(None, "not known"), ([0, 1, 1], "1 kg; but 0 along x\n")]:
        check = check_document((), model_with(None, total), "m-kg-s")
        assert f"Total mass: {words}" in to_text(check_blocks(check, "m-kg-s"))


def test_inspect_gives_the_check_that_a_study_gets(tmp_path):
    path = made.write(tmp_path)
    model = rel.read_model(path, "m-kg-s")
    facts = json.loads(jaxrel("inspect", path, "--units", "kg, m, s", "--json").stdout)
    assert (facts["units"], facts["model_check"]["mass_unit"]) == ("m-kg-s", "kg")
    assert facts["model_check"]["tests"] == [each._asdict() for each in model.check.outcomes]
    np.testing.assert_allclose(facts["model_check"]["total_mass"], model.total_mass)
    text = describe(inspect_file(path))
    assert "in the file's units" in text and text.count("Check of") == len(model.check.outcomes)


def test_inspect_holds_units_to_a_saved_model_and_keeps_names_text(tmp_path):
    model = rel.ModalModel([300.0], [[0, 0, 1]], np.ones((1, 1, 6)), units="mm-t-s", part=PART)
    rel.write_model(path := tmp_path / "model.npz", model)
    text = jaxrel("inspect", path).stdout
    assert "effective mass (t)" in text and "<b>LID\\x1b[2J (1 locations)" in text
    assert "Make them agree" in jaxrel("inspect", path, "--units", "m-kg-s").stderr
    assert "unknown unit system" in jaxrel("inspect", path, "--units", "furlong").stderr
    assert "--units goes with" in jaxrel("inspect", "drop.csv", "--units", "m-kg-s").stderr


def test_a_refused_result_is_no_error_in_inspect(tmp_path):
    np.savez(path := tmp_path / "strip.npz", **strip(1, one_point=True))
    done = jaxrel("inspect", path)
    assert done.exit_code == 0 and "Check of the strain energy, failed: " in done.stdout
    assert "Lacks: it fails the check of the strain energy, so a study refuses it." in done.stdout
    facts = json.loads(jaxrel("inspect", path, "--json").stdout)
    assert facts["model_check"]["tests"][0]["status"] == "failed" and facts["modes"]
    assert facts["model_check"]["total_mass"] is None and facts["parts"]
    np.savez(path, **strip(1, one_point=True), grounded=True)  # as jaxrel saves a model
    assert "fails the check of the strain energy" in inspect_file(path)["lacks"][0]


def test_inspect_tests_the_units_that_it_is_given(tmp_path):
    np.savez(path := tmp_path / "strip.npz", **strip(2))
    for units, status in {None: "not-tested", "mm-t-s": "passed", "m-kg-s": "failed"}.items():
        facts = inspect_file(path, units=units)
        (test,) = (each for each in facts["model_check"]["tests"] if each["test"] == "units")
        assert test["status"] == status and bool(facts["lacks"]) == (status == "failed")


@pytest.mark.slow
def test_a_brittle_part_under_a_shock_tells_of_its_modes_check(tmp_path):
    np.savez(tmp_path / "strip.npz", **strip(4, one_point=True))
    (tmp_path / "study.toml").write_text(
        "[model]\nfile = 'strip.npz'\nunits = 'mm-t-s'\ndamping = 0.05\n"
        "[shock]\ndirection = 'z'\nscatter_db = 2\n"
        "pulse = { shape = 'half-sine', peak = '20 g', duration = '11 ms' }\n"
        "[[brittle.flaws]]\nshape = 10\nscale = '400 MPa'\nreference_volume = '6 mm^3'\n"
    )
    result = rel.run_study(tmp_path / "study.toml")
    assert result.shock is None and "Check of the strain energy, corrected" in str(result)
    assert result.to_dict()["model_check"]["tests"][0]["status"] == "corrected"
