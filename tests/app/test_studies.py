import csv
import json

import meshio
import numpy as np
import pytest

import jaxrel as rel
from jaxrel.app.examples import write_example
from jaxrel.app.study.file import read_study
from tests.analyses.shock.exact_probability import weibull
from tests.formats import calculix_files as made

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

STUDY = """
[model]
file = "part.frd"
units = "m-kg-s"
damping = 0.05

[strength]
STEEL = { limit = "200 MPa", energy_cov = 0.2 }
"*" = { limit = 1.5e8, cov = 0.1 }

[shock]
direction = "z"
srs = [[100, 30], [2000, 100]]
unit = "g"
scatter_db = 1
"""
TABLE = 'srs = [[100, 30], [2000, 100]]\nunit = "g"'


def write_study(folder, old="", new="", frd=None):
    made.write(folder, frd)
    (folder / "srs.csv").write_text("Hz,g\n100,30\n2000,100\n")
    (folder / "shock.csv").write_text("ms,x,z\n0,0,0\n0.01,1,40\n0.02,1,-10\n0.03,0,0\n")
    (folder / "static.frd").write_bytes(made.frd_bytes(static=True))
    assert old in STUDY
    (folder / "study.toml").write_text(STUDY.replace(old, new))
    return folder / "study.toml"


def strict_json(path):
    return json.loads(path.read_text(), parse_constant=pytest.fail)


@pytest.mark.parametrize(
    ("keys", "shock"),
    [
        (TABLE, rel.SrsTable([[100, 30], [2000, 100]], "g")),
        ('srs = "srs.csv"\nq = 25', rel.SrsTable([[100, 30], [2000, 100]], "g", q=25)),
        (
            'record = "shock.csv"\nunit = "kg"\nchannel = "z"',
            rel.Record([0, 4e4, -1e4, 0], 1e-5, "g"),
        ),
        (
            'pulse = { shape = "Trapezoid", peak = "50 G", duration = 0.002, rise = "1 ms" }',
            rel.pulse("trapezoid", "50 g", "2 ms", rise=1e-3),
        ),
        (
            'pulse = {shape="decayed-sines", amplitudes=["9 g"], frequencies=[99], decay=99}',
            rel.decayed_sines([9], [99], 99, unit="g"),
        ),
        ('peak_energy = [20, 0, 1]\nunit = "mJ"', rel.ModalEnergies([0.02, 0, 0.001])),
    ],
)
def test_a_study_is_its_python_call(tmp_path, keys, shock):
    found = rel.run_study(write_study(tmp_path, TABLE, keys + "\ntransient = false")).shock
    strength = {"STEEL": rel.Strength(2e8, energy_cov=0.2), "ALU": rel.Strength(1.5e8, cov=0.1)}
    model = rel.read_model(tmp_path / "part.frd", "m-kg-s")
    options = {"direction": "z", "damping": 0.05, "scatter_db": 1, "transient": False}
    expected = rel.shock_reliability(model, shock, strength, **options)
    np.testing.assert_allclose(found.locations.beta, expected.locations.beta, rtol=1e-9)
    assert [note.code for note in found.warnings] == [note.code for note in expected.warnings]


@pytest.mark.slow
def test_a_static_result_adds_a_term(tmp_path):
    keys = 'scatter_db = 1\nstatic = { file = "static.frd", gravity = "1000 g", direction = "-z" }'
    document = rel.run_study(write_study(tmp_path, "scatter_db = 1", keys)).to_dict()["shock"]
    assert len(document["sensitivity"]["peak_energy"]) == len(document["modes"]) + 1
    assert [] in [blame["modes"] for blame in document["blame"]]


def test_the_files_agree_with_the_result(tmp_path):
    frd = made.frd_bytes().replace(b"2ALU", rb"2=A1,$\x$")
    result = rel.run_study(write_study(tmp_path, frd=frd), tmp_path / "out")
    beta, document = (
        np.asarray(result.shock.locations.beta),
        strict_json(tmp_path / "out/results.json"),
    )
    assert document == result.to_dict()
    assert (document["format"], document["units"]) == (1, "m-kg-s")
    assert document["shock"]["beta"] == beta.min()
    assert document["shock"]["governing"]["id"] == result.shock.model.ids[beta.argmin()]
    assert [mode["participation"] for mode in document["shock"]["modes"]] == [-0.9, 0, 0.35]

    with (tmp_path / "out/locations.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["beta"]) for row in rows] == beta.tolist()
    assert {row["part"] for row in rows} == {"STEEL", r"'=A1,$\x$"}
    mesh = meshio.read(tmp_path / "out/locations.vtu")
    np.testing.assert_array_equal(mesh.point_data["beta"], beta)
    np.testing.assert_array_equal(mesh.point_data["id"][mesh.cells[0].data[1]], made.BRICKS[1][1])
    assert (tmp_path / "out/index.png").read_bytes().startswith(b"\x89PNG")
    titles = [axes.get_title() for axes in result.plot().axes]
    assert any(title.startswith(f"Weakest at {result.shock.weakest.part[:3]}") for title in titles)


def test_a_study_reports_a_labelled_bound_on_the_probability(tmp_path):
    path = write_study(tmp_path, "scatter_db = 1", "scatter_db = 0\nprobability = true")
    result, out = rel.run_study(path, tmp_path / "out"), tmp_path / "out"
    shock = strict_json(out / "results.json")["shock"]
    used = {name: part["utilisation"] for name, part in shock["parts"].items()}
    expected = {
        "STEEL": weibull(0.2).cdf(used["STEEL"] ** 2),
        "ALU": weibull(0.1).cdf(used["ALU"]),
    }
    found = {name: part["probability"]["pf_upper_bound"] for name, part in shock["parts"].items()}
    assert found == pytest.approx(expected, rel=1e-6, abs=0)
    whole, (steel, alu) = shock["probability"], expected.values()
    assert whole["interval"] == pytest.approx([steel + alu - steel * alu] * 2, rel=1e-6, abs=0)
    assert whole["status"] == "converged"
    assert "conservative upper bound" in whole["meaning"]
    assert "conservative upper bound" in repr(result)

    with (out / "locations.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {row["part"]: float(row["part_pf_upper_bound"]) for row in rows} == found
    assert min(float(row["form_beta"]) for row in rows) == whole["form_beta"]
    fields = meshio.read(out / "locations.vtu").point_data
    np.testing.assert_array_equal(fields["form_beta"], result.shock.probability.locations.form_beta)
    assert rel.run_study(write_study(tmp_path)).to_dict()["shock"]["probability"] is None


def test_an_infinite_index_is_null_with_a_status(tmp_path):
    path = write_study(tmp_path, "scatter_db = 1", "scatter_db = 0")
    path.write_text(
        path.read_text().replace("cov = 0.1", "cov = 0").replace("cov = 0.2", "cov = 0")
    )
    rel.run_study(path, tmp_path / "out")
    shock = strict_json(tmp_path / "out/results.json")["shock"]
    assert (shock["beta"], shock["status"]) == (None, "certain")


def test_a_failure_while_writing_leaves_earlier_outputs_whole(tmp_path, monkeypatch):
    out = tmp_path / "out"
    rel.run_study(write_study(tmp_path), out)
    before = {file.name: file.read_bytes() for file in out.iterdir()}

    def disk_full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("jaxrel.app.plots.charts.save_rows", disk_full)
    with pytest.raises(rel.InputError, match="No space left"):
        rel.run_study(write_study(tmp_path, "200 MPa", "300 MPa"), out)
    assert {file.name: file.read_bytes() for file in out.iterdir()} == before


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("damping", "dampng", r"\[model\]: unknown key 'dampng'. Did you mean 'damping'"),
        ("[shock]", "[shok]", "unknown key 'shok'. Did you mean 'shock'"),
        ("energy_cov", "energy_cv", r"\[strength\] STEEL: unknown key 'energy_cv'"),
        (
            TABLE,
            'pulse = { shape = "haversine", peek = 1 }',
            r"\[shock\] pulse: unknown key 'peek'",
        ),
        (TABLE, 'pulse = { shape = "haversine", peak = "1 g" }', "needs duration"),
        (TABLE, 'pulse = { shape = "haversine", decay = 1 }', "key of a haversine pulse 'decay'"),
        ("scatter_db = 1", 'static = { fil = "a" }', "unknown key 'fil'. Did you mean 'file'"),
        ('units = "m-kg-s"', "", r"\[model\]: no unit system"),
        ('unit = "g"', "", "the levels have no unit"),
        ("STEEL", "STEAL", "unknown part 'STEAL'. Did you mean 'STEEL'"),
        ('"*" = { limit = 1.5e8, cov = 0.1 }', "", "no strength is given for ALU"),
        ("cov = 0.1", "cov = -0.1", r"\[strength\] \*: cov must be finite and not negative"),
        ("scatter_db = 1", "scatter_db = -1", "scatter_db must be finite and not negative"),
        ("scatter_db = 1", "scatter_db = nan", "scatter_db must be finite"),
        ("scatter_db = 1", "probability = 1", r"\[shock\] probability must be a valid boolean"),
        ("energy_cov = 0.2", 'energy_cov = 0.2, distribution = "normal"', "STEEL: with energy_cov"),
        ("0.05", '"5 dB"', r"\[model\]: cannot read '5 dB' as damping"),
        ("[2000, 100]", "[2000]", "rows of two bare numbers"),
        ("[2000, 100]", '["2 kHz", "9 g"]', "rows of two bare numbers"),
        ("0.05", "true", r"\[model\] damping must be a number"),
        ("{ limit = 1.5e8, cov = 0.1 }", "5", r"\[strength\] \* must be a table"),
        ('direction = "z"', "", r"\[shock\]: direction is missing"),
        ('unit = "g"', 'record = "shock.csv"', "exactly one of"),
        ('unit = "g"', 'unit = "g"\nchannel = 2', "channel goes with record"),
        ("part.frd", "other.frd", r"other\.frd: there is no such file"),
        ("damping", "masses = [1]\ndamping", "either file, or both"),
        ("[model]", "format = 2\n[model]", "format = 2"),
        ("[model]", 'format = "1"\n[model]', "format. must be a valid integer"),
        ('"z"', "z", "not valid TOML.*line 12"),
    ],
)
def test_bad_studies(tmp_path, old, new, message):
    with pytest.raises(rel.InputError, match=rf"study\.toml: .*{message}"):
        rel.run_study(write_study(tmp_path, old, new), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ("[strength]\nA = { limit = 1 }", "nothing to analyse"),
        ("[monte_carlo]", r"\[shock\] is missing"),
        ('[shock]\ndirection = "x"', r"\[strength\] is missing"),
    ],
)
def test_sections_that_need_another(tmp_path, sections, message):
    (tmp_path / "study.toml").write_text(f'[model]\nunits = "m-kg-s"\n{sections}')
    with pytest.raises(rel.InputError, match=message):
        rel.run_study(tmp_path / "study.toml")


def test_a_study_pasted_from_a_page_is_read(tmp_path):
    path = write_study(tmp_path, "part.frd", "a\u00a0part.frd")
    clean = read_study(path)
    path.write_text("```toml\n" + path.read_text().replace(" = ", "\u00a0= ") + "\n```\n")
    assert read_study(path) == clean and clean.model.file == "a\u00a0part.frd"


@pytest.mark.parametrize(
    ("structure", "indices", "printed_sensitivities"),
    [
        (1, [2.6740, 2.2159], [-0.395, -0.079, 0.779, 0.137]),
        (2, [0.9181, 2.5248], [-0.186, -0.480, 0.230, 0.627]),
        (3, [2.9088, 1.0470], [-0.502, -0.146, 0.670, 0.182]),
        (4, [0.7380, 1.0894], [-0.232, -0.466, 0.278, 0.575]),
    ],
)
def test_the_papers_two_dof_structures(tmp_path, structure, indices, printed_sensitivities):
    write_example("two-dof", tmp_path)
    result = rel.run_study(tmp_path / f"structure-{structure}.toml").shock
    np.testing.assert_allclose(result.locations.beta, indices, atol=1e-4)
    found = result.locations.sensitivity[result.governing.row]
    np.testing.assert_allclose(found, printed_sensitivities, atol=0.007)
    assert not result.warnings


@pytest.mark.parametrize("name", ["cantilever_pulse", "cantilever_srs", "mast_record"])
def test_the_sample_studies_match_the_reference(shared, name):
    answers = json.loads((shared / "reference/studies.json").read_text())
    reference = answers[name]
    if name in answers["alu_own_stress"]:  # which is greatest halfway across the joint
        reference["ALU"] = answers["alu_own_stress"][name] | {"a_governing_node": 159}
    result = rel.run_study(shared / f"samples/studies/{name}.toml")
    model, parts = result.shock.model, result.to_dict()["shock"]["parts"]
    assert parts.keys() == reference.keys()
    for part, expected in reference.items():
        rows = (model.ids == expected.pop("a_governing_node")) & (
            model.part_index == model.parts.index(part)
        )
        assert result.shock.locations.beta[rows][0] == pytest.approx(parts[part]["beta"], abs=1e-4)
        assert {key: parts[part][key] for key in expected} == pytest.approx(expected, rel=1e-4)


def test_the_transient_matches_calculix_at_every_node(shared):
    result = rel.run_study(shared / "samples/studies/cantilever_pulse.toml").shock
    assert result.parts["STEEL"].transient_peak_stress == pytest.approx(55.783e6, rel=2e-3)
    path = shared / "samples/calculix/cantilever_halfsine_peak_by_node.csv"
    peaks = np.loadtxt(path, delimiter=",", skiprows=1)[result.model.ids - 1, 1]
    # Between the two materials CalculiX has the mean of their stresses.
    alone = np.bincount(result.model.ids)[result.model.ids] == 1
    found = np.asarray(result.transient_peak_stress)
    np.testing.assert_allclose(found[alone], peaks[alone], atol=1e-3 * peaks.max())
