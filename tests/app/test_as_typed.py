"""A study as people type it gives the clean study's figures, or a message with the cause."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import jaxrel as rel
from jaxrel.app.cli import app
from jaxrel.signals.damping import damping_ratio
from jaxrel.structures.strength import by_part
from tests.formats import calculix_files as made

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

CLEAN = """
[model]
file = "part.frd"
units = "m-kg-s"
damping = 0.03
criterion = "von-mises"

[strength]
STEEL = { limit = "200 MPa", cov = 0.07, distribution = "lognormal" }
ALU = { limit = "150 MPa", energy_cov = 0.1 }

[shock]
direction = "-z"
pulse = { shape = "half-sine", peak = "100 g", duration = "2 ms", samples = 64 }
scatter_db = 1.5
level = "P95/50"
"""
TYPED = """
Format = 1
[MODEL]
File = "PART.FRD"
Units = "M, KG, Sec"
Damping = "3 %"
Criterion = "Von Mises"

[Strength]
Steel = { Limit = "200 MPA", CoV = "7%", Distribution = "Log-Normal" }
alu = { LIMIT = "150 n/mm2", energy-cov = "10 percent" }

[Shock]
Direction = "Z-"
Pulse = { Shape = "Half Sine", Peak = "100 G's", Duration = "2 MSEC", Samples = 64 }
"Scatter dB" = "1.5 dB"
Level = "p95-50"
"""


def written(folder, text):
    folder.mkdir(exist_ok=True)
    made.write(folder)
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def test_a_study_in_another_case_and_spelling_gives_the_same_figures(tmp_path):
    clean, typed = written(tmp_path / "clean", CLEAN), written(tmp_path / "typed", TYPED)
    for file in typed.parent.glob("part.*"):
        file.rename(file.with_name(file.name.upper()))
    found, expected = (rel.run_study(path).to_dict() for path in (typed, clean))
    assert found["units"] == "m-kg-s" and list(found["shock"]["parts"]) == ["STEEL", "ALU"]
    assert found["shock"] == expected["shock"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("level =", "Scatter-DB = 3\nlevel =", "'scatter_db' is given twice"),
        ("[shock]", "[Strength]\n[shock]", "'strength' is given twice"),
        ("ALU =", "steel = { limit = 1, cov = 0 }\nALU =", "'STEEL' is given twice"),
        ("200 MPa", "200 mPa", "m is milli, and M is mega"),
        ("100 g", "100 Mg", "m is milli, and M is mega"),
        ("1.5", '"1.5 %"', "cannot read '1.5 %' as scatter_db"),
        ('"100 g"', "5", 'peak has no unit.* 0.51 g. Write "5 g"'),
        ('"2 ms"', "11", 'Write "11 ms"'),
    ],
)
def test_what_could_mean_two_things_is_refused(tmp_path, old, new, message):
    with pytest.raises(rel.InputError, match=message):
        rel.run_study(written(tmp_path, CLEAN.replace(old, new)))


@pytest.mark.parametrize(
    "load",
    [
        "[brittle]\ngravity = 1000\nflaws = { shape = 10 }",
        '[strength]\nA.limit = 1\n[shock]\ndirection = "z"\npulse = {shape = "sine", peak = 1000}',
    ],
)
def test_a_thousand_is_never_read_as_a_tenth_of_a_g(tmp_path, load):
    with pytest.raises(rel.InputError, match=r'it is 0.102 g. Write "1000 g".* "1000 mm/s\^2"'):
        rel.run_study(written(tmp_path, f'[model]\nunits = "mm-t-s"\n{load}'))


def test_a_plausible_bare_peak_is_spelt_out_and_holds_a_requirement_back(tmp_path):
    found = rel.run_study(written(tmp_path, CLEAN.replace('"100 g"', "980.665")), require_beta=-9)
    assert np.max(found.shock.shock.values) == pytest.approx(980.665, rel=1e-3)
    assert "In the model's it is 100 g" in " ".join(str(found).split())
    assert "bare-acceleration" in found.requirement.unaccepted and not found.requirement.met


def test_options_take_the_same_text(tmp_path):
    (tmp_path / "DROP.CSV").write_text("t (ms),Left Side,right\n0,0,0\n0.1,5,1\n0.2,0,0\n")

    def spectrum(*options):
        command = ["srs", str(tmp_path / "DROP.CSV"), "--frequencies", "100", "--json", *options]
        return json.loads(CliRunner().invoke(app, command).stdout)

    typed = "--unit", "G", "--channel", "left_side", "--damping", "2 %", "--peak", "Positive"
    clean = "--unit", "g", "--channel", "1", "--damping", "0.02", "--peak", "positive"
    assert spectrum(*typed) == spectrum(*clean)


def test_python_takes_the_same_text():
    model = rel.ModalModel([100.0], [[1.0, 0, 0]], [[[1.0] * 6]], units="N mm s", part="ALUMINIUM")
    strengths = by_part(model, {"Aluminum": rel.Strength("90 mpa", cov="5 %")}, lambda one: one.cov)
    assert (model.units, strengths) == ("mm-t-s", {"ALUMINIUM": 0.05})
    assert damping_ratio(["3 %", 0.02]).tolist() == [0.03, 0.02]
