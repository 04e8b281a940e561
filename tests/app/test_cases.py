"""A study with `[case.NAME]` tables: running it, writing it, judging it and comparing it."""

import csv
import json
import re
from dataclasses import replace

import meshio
import numpy as np
import pytest

import jaxrel as rel
from jaxrel.app.output.comparison.stored import Results
from jaxrel.app.output.report import page
from jaxrel.app.plots import charts
from jaxrel.app.study import case as study_case
from jaxrel.app.study.file import read_study
from tests.app.test_cli import jaxrel
from tests.app.test_report import views_in, words_in
from tests.app.test_studies import strict_json, write_study

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

HEAD = """
[model]
file = "part.frd"
units = "m-kg-s"
damping = 0.05
[strength]
STEEL = { limit = "200 MPa", energy_cov = 0.2 }
"*" = { limit = 1.5e8, cov = 0.1 }
"""
SHOCK = 'kind = "shock"\nsrs = [[100, 30], [2000, 100]]\nunit = "g"\nscatter_db = 1\n'
RANDOM = 'kind = "vibration"\npsd = [[20, 0.1], [2000, 0.1]]\nunit = "g^2/Hz"\n'
FLAWS = 'flaws = { shape = 10, scale = "200 GPa", reference_volume = "6 mm^3" }\n'
AWKWARD = '=../<b>"é$x$'
CASES = f"""
[case.drop]
directions = ["x", "-Z"]
{SHOCK}
[case.'{AWKWARD}']
direction = "z"
damping = "2 %"
criterion = "xx"
{RANDOM}
[case.spin]
kind = "Brittle"
static = "static.frd"
{FLAWS}
"""
NAMES = ["drop x", "drop -z", AWKWARD, "spin"]


def study(folder, cases, head=HEAD):
    (path := write_study(folder)).write_text(head + cases, encoding="utf-8")
    return path


@pytest.fixture
def no_drawing(monkeypatch):
    """Pictures take most of the time."""

    def save(path, plot):
        path.write_bytes(b"picture")
        return [b"picture"] * len(plot.rows)

    monkeypatch.setattr(charts, "save_rows", save)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cases")
    return rel.run_study(study(folder, CASES), folder / "out"), folder / "out"


def test_each_case_is_its_python_call(run):
    result, out = run
    assert list(result.cases) == NAMES and result.shock is result.vibration is None
    model = rel.read_model(out.parent / "part.frd", "m-kg-s")
    strength = {"STEEL": rel.Strength(2e8, energy_cov=0.2), "ALU": rel.Strength(1.5e8, cov=0.1)}
    table, psd = (
        rel.SrsTable([[100, 30], [2000, 100]], "g"),
        rel.Psd([[20, 0.1], [2000, 0.1]], "g^2/Hz"),
    )
    own = {
        f"drop {axis}": rel.shock_reliability(
            model, table, strength, direction=axis, damping=0.05, scatter_db=1
        )
        for axis in ("x", "-z")
    }
    own[AWKWARD] = rel.vibration_reliability(
        model, psd, strength, direction="z", damping=0.02, criterion="xx"
    )
    found, expected = strict_json(out / "results.json"), rel.StudyResult("m-kg-s", cases=own)
    assert not {"shock", "vibration", "brittle"} & set(found)
    assert {name: found["cases"][name] for name in own} == expected.to_dict()["cases"]

    drop, shaken, spin = (found["cases"][name] for name in NAMES[1:])
    assert [case["kind"] for case in (drop, shaken, spin)] == ["shock", "vibration", "brittle"]
    assert (drop["pf"], shaken["pf"]) == (own["drop -z"].pf, own[AWKWARD].pf_instant)
    for name in model.parts:
        assert drop["parts"][name]["design_stress"] == own["drop -z"].parts[name].summed_peak_stress
        rms = float(own[AWKWARD].parts[name].rms_von_mises)
        assert shaken["parts"][name]["design_stress"] == pytest.approx(3 * rms, rel=1e-12)
        assert drop["parts"][name]["fatigue_damage"] is None
    peak = max(part["design_stress"] for part in spin["parts"].values())
    assert peak == pytest.approx(spin["flaws"][0]["peak_stress"])


def test_a_preload_counts_once_in_the_design_stress(run):
    shaken = run[0].cases[AWKWARD]
    psd, steady = shaken.response.inputs["input"].psd, 5e7
    options = {"direction": "z", "damping": 0.02, "criterion": "xx"}
    loaded = rel.vibration_reliability(
        shaken.model, psd, rel.Strength(1e9, cov=0), preload=[steady, 0, 0, 0, 0, 0], **options
    )
    highest = max(part["design_stress"] for part in loaded.assess().parts.values())
    assert highest == pytest.approx(steady + 3 * float(shaken.response.rms.max()))


def test_one_csv_and_one_vtu_hold_cases_whose_places_differ(run):
    result, out = run
    with (out / "locations.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    nodes, elements = ([row for row in rows if row["kind"] == kind] for kind in ("node", "element"))
    beta, risk = result.cases["drop -z"].locations.beta, result.cases["spin"].element_risk
    assert [float(row["drop -z: beta"]) for row in nodes] == beta.tolist()
    assert [float(row["spin: risk"]) for row in elements] == risk.tolist()
    assert (
        {row["spin: risk"] for row in nodes} == {row["drop x: status"] for row in elements} == {""}
    )
    assert f"'{AWKWARD}: pf_instant" in rows[0]

    data = meshio.read(out / "locations.vtu").point_data
    np.testing.assert_array_equal(data["drop -z: beta"][data["group"] == 0], beta)
    assert set(data["spin: risk"][data["group"] == 1]) == set(risk.tolist())
    rms = result.cases[AWKWARD].response.rms
    np.testing.assert_array_equal(data[f"{AWKWARD}: rms_von_mises"][: len(rms)], rms)


def test_the_report_and_the_printout_put_the_worst_first(run):
    result, out = run
    found = result.to_dict()["cases"]
    ranked = sorted(found, key=lambda name: -found[name]["pf"])
    parts = sorted(
        ("ALU", "STEEL"), key=lambda p: -max(c["parts"][p]["pf"] for c in found.values())
    )
    headings, *rows = str(result).partition("of each part:\n")[2].splitlines()
    assert re.split(r"\s\s+", headings) == ["part", *ranked]
    for part, row in zip(parts, rows, strict=True):
        assert row.split() == [part, *(f"{found[n]['parts'][part]['pf']:.2e}" for n in ranked)]
    assert f"part {' '.join(ranked)} {parts[0]} " in words_in(out) and len(views_in(out)) == 4
    assert '<b>"' not in (out / "report.html").read_text("utf-8") + result._repr_html_()
    (lone,) = (note for note in result.to_dict()["warnings"] if note["code"] == "one-instant")
    assert lone["cases"] == [AWKWARD]


def test_no_plot_clashes_escapes_or_outlives_its_case(run, tmp_path, no_drawing):
    assert sorted(file.name for file in run[1].glob("*.png")) == [
        *("case-1-drop-x-index.png", "case-1-drop-x-modes.png"),
        *("case-2-drop-z-index.png", "case-2-drop-z-modes.png"),
        *("case-3-b-x-vibration.png", "case-4-spin-brittle.png"),
    ]
    shaken = run[0].cases[AWKWARD]
    rel.StudyResult("m-kg-s", cases=dict.fromkeys(["a", "A", "/"], shaken)).write(tmp_path)
    assert len(list(tmp_path.glob("*.png"))) == 3
    (tmp_path / "case-9-mine.png").write_text("mine")
    rel.StudyResult("m-kg-s", vibration=shaken).write(tmp_path)
    assert {file.name for file in tmp_path.glob("*.png")} == {"vibration.png", "case-9-mine.png"}


def test_the_report_of_many_cases_stays_under_10_mb(run, tmp_path):
    many = rel.StudyResult("m-kg-s", cases={f"c{n}": run[0].cases[AWKWARD] for n in range(40)})
    (tmp_path / "results.json").write_text("{}")
    pictures = {
        case: [page.Picture(f"{case.name}.png", "A picture", "", bytes(300_000))]
        for case in many._run.assessments
    }
    page.write_report(many._run, many.to_dict(), pictures, tmp_path)
    words = words_in(tmp_path)
    assert 8e6 < (tmp_path / "report.html").stat().st_size < 10e6
    assert "It is in c29.png" in words and "worst 30 of the 40 cases" in words and " c39 " in words


def test_the_model_and_a_static_file_are_read_once(tmp_path, monkeypatch):
    calls = []
    for name in ("study_model", "read_gravity_case"):
        read = getattr(study_case, name)
        counted = lambda *given, read=read, **more: calls.append(read) or read(*given, **more)  # noqa: E731
        monkeypatch.setattr(study_case, name, counted)
    static = 'static = { file = "static.frd", gravity = "1000 g", direction = "-z" }\n'
    cases = f'[case.a]\ndirections = ["z", "-z"]\n{SHOCK}{static}[case.b]\ndirection = "z"\n'
    with pytest.raises(rel.InputError, match=r"\[case.b\]: .*unknown part 'LID'"):
        fatigue = "duration = 1\nfatigue.LID = { exponent = 4, cycles = 1e6, range = 1e8 }"
        rel.run_study(study(tmp_path, cases + RANDOM + static + fatigue))
    assert len(calls) == 2


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ('direction = "z"', r"\[case.b\]: kind is missing"),
        ('kind = "shok"', r"\[case.b\]: unknown kind 'shok'. Did you mean 'shock'"),
        (SHOCK, r"\[case.b\]: direction is missing"),
        (SHOCK + 'direction = "z"\nduration = 1', r"\[case.b\]: unknown key 'duration'"),
        (SHOCK + 'direction = "z"\ndirections = ["x"]', r"\[case.b\]: give either direction or"),
        (SHOCK + "directions = [1, 0, 0]", r"\[case.b\]: directions must be a list such as"),
        (SHOCK + 'directions = "xyz"', "directions must be a list"),
        (SHOCK + "directions = []", "directions must be a list"),
        (SHOCK + 'directions = ["x", [2, 0, 0]]', r"\[case.b\]: directions: x is given twice"),
        (SHOCK + 'directions = ["w"]', r"\[case.b\]: directions: unknown direction 'w'"),
        (SHOCK + 'direction = "w"', r"\[case.b\]: unknown direction 'w'"),
        (SHOCK + 'directions = ["y"]\ncriterion = "rr"', r'\[case.b\], as "b y": .*criterion'),
        (SHOCK + 'direction = "z"\nmonte_carlo.trials = 0', r"\[case.b\]: .*trials must be"),
        (SHOCK + 'direction = "z"\ndamping = [0.1, 0.1]', r"\[case.b\]: .*damping"),
        (SHOCK + 'direction = "z"\nmonte_carlo.damping_cov = [0, 0]', r"\[case.b\]: .*damping_cov"),
        (RANDOM + 'direction = "z"\ndamping = 0', r"\[case.b\]: .*damping"),
        (RANDOM + 'direction = "z"\ntarget_pf = 2', r"\[case.b\]: target_pf"),
        (f'kind = "brittle"\n{FLAWS}', r"\[case.b\]: it has no load"),
        (
            'kind = "brittle"\nstatic = "static.frd"\n' + FLAWS.replace("{", '{ parts = "LID",'),
            r"\[case.b\]: unknown part 'LID'",
        ),
        (
            f'{SHOCK}direction = "z"\n[case."a x"]\n{SHOCK}direction = "z"',
            'two cases are named "a x"',
        ),
        (f'{SHOCK}direction = "z"\n[case."a\\nb"]', r"visible text on one line; got 'a\\nb'"),
        (f'{SHOCK}direction = "z"\n[case]\nkind = "shock"', "give each case a name"),
        (f'{SHOCK}direction = "z"\n[shock]\ndirections = ["x"]', "directions goes in a table such"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_bad_last_case_is_named_before_the_first_runs(tmp_path, last, message):
    stages, path = [], study(tmp_path, f'[case.a]\ndirections = ["x"]\n{SHOCK}[case.b]\n{last}')
    with pytest.raises(rel.InputError, match=message):
        rel.run_study(path, tmp_path / "out", progress=stages.append)
    assert not any(stage.startswith("a x") for stage in stages) and not (tmp_path / "out").exists()


def test_a_case_that_cannot_be_judged_is_named(tmp_path):
    with pytest.raises(rel.InputError, match=r"case.b\]: it has no duration"):
        rel.run_study(study(tmp_path, f'[case.b]\ndirection = "z"\n{RANDOM}'), require_beta=3)


def test_names_and_damping_rows_reach_the_cases(tmp_path):
    cases = f'[case.a]\ndirections = [[1, 0, 1], "+y"]\ndamping = [[9, "2 %"], [99, 0.04]]\n{SHOCK}'
    found = read_study(study(tmp_path, cases)).cases
    assert [case.name for case in found] == ["a (0.707, 0, 0.707)", "a y"]
    assert [section.damping for section, _ in found.values()] == [[[9, 0.02], [99, 0.04]]] * 2


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        ({"a": 3}, "must be an analysis's result"),
        ([], "must map names"),
        ({"shock": None}, "result"),
    ],
)
def test_what_is_no_result_is_refused_in_python(cases, message):
    with pytest.raises(rel.InputError, match=message):
        rel.StudyResult("m-kg-s", cases=cases)


def test_two_results_cannot_share_a_name(run):
    drop = run[0].cases["drop x"]
    for given in ({"cases": {"shock": drop}, "shock": drop}, {"cases": {"a": (drop, drop)}}):
        with pytest.raises(rel.InputError, match="two cases are named"):
            rel.StudyResult("m-kg-s", **given)


def test_a_stored_run_is_judged_as_the_fresh_one_with_its_cases_or_without(run):
    cases = run[0].cases
    short = rel.StudyResult(
        "m-kg-s", cases["drop -z"], vibration=cases[AWKWARD], brittle=cases["spin"]
    )
    assert list(short.cases) == ["shock", "vibration", "brittle"]
    old = {key: value for key, value in short.to_dict().items() if key != "cases"}
    for fresh, stored in ((run[0], run[0].to_dict()), (short, short.to_dict()), (short, old)):
        assert Results.model_validate(stored).findings.verdicts == fresh._run.verdicts


def test_the_requirement_and_the_ranking_go_by_the_worst_case(run, tmp_path):
    good, weaker = (
        run[0].cases["drop x"],
        rel.Strength(run[0].cases["drop -z"].summed_peak_stress.max(), cov=0.1),
    )
    bad = rel.shock_reliability(
        good.model, good.shock, weaker, direction="z", damping=0.05, scatter_db=1
    )
    designs = {
        "even": {"a": good, "b": good},
        "weak": {"a": good, "b": bad},
        "short": {"a": good},
    }
    for name, cases in designs.items():
        (tmp_path / name).write_text(json.dumps(rel.StudyResult("m-kg-s", cases=cases).to_dict()))
    found = json.loads(jaxrel("compare", tmp_path / "weak", tmp_path / "even", "--json").stdout)
    assert [(each["name"], each["case"], each["beta"]) for each in found["results"]] == [
        ("even", "a", good.beta),
        ("weak", "b", bad.beta),
    ]
    (note,) = found["warnings"]
    assert note["message"].startswith('The shock case "b" differs in direction')
    text = " ".join(jaxrel("compare", tmp_path / "weak", tmp_path / "short").stdout.split())
    assert text.startswith("NOT LIKE") and 'There is no shock case "b" in short' in text
    assert "The highest is short," in text and f"weak b {bad.beta:.3f}" in text

    weak = replace(rel.StudyResult("m-kg-s", cases=designs["weak"])._run, required=3)
    assert [check.met for check in weak.requirement.checks] == [True, False]
    assert "but b gives" in weak.requirement.line


@pytest.mark.slow
def test_each_direction_has_its_simulation_and_its_brittle_part(tmp_path, no_drawing):
    pulse = 'pulse = { shape = "half-sine", peak = "50 g", duration = "2 ms" }'
    cases = f"""
    [case.drop]
    kind = "shock"
    directions = ["x", "z"]
    {pulse}
    scatter_db = 1
    monte_carlo = {{ trials = 64, seed = 5 }}
    [case.lens]
    kind = "brittle"
    directions = ["z"]
    shock = {{ {pulse}, scatter_db = 1 }}
    {FLAWS}
    """
    result = rel.run_study(study(tmp_path, cases), tmp_path / "out", require_beta=1)
    found = result.to_dict()
    assert found["cases"]["drop z"]["monte_carlo"]["pf"] == result.simulations["drop z"].pf
    assert found["provenance"]["seed"] == 5 and len(found["requirement"]["checks"]) == 5
    assert Results.model_validate(found).findings.verdicts == result._run.verdicts
    assert "drop z, Monte Carlo" in jaxrel("compare", tmp_path / "out").stdout

    short = f'[shock]\ndirection = "z"\n{pulse}\nscatter_db = 1\n[brittle]\n{FLAWS}'
    assert rel.run_study(study(tmp_path, short)).brittle.pf == result.cases["lens z"].pf


# A steel cube of 10 mm, which can only move along z, on two soft springs and two stiff ones.
MOUNTED = """*NODE, NSET=ALL
1,0,0,0\n2,10,0,0\n3,10,10,0\n4,0,10,0\n5,0,0,10\n6,10,0,10\n7,10,10,10\n8,0,10,10
*ELEMENT, TYPE=C3D8, ELSET=CUBE\n1,1,2,3,4,5,6,7,8
*ELEMENT, TYPE=SPRING1, ELSET=SOFT\n11,1\n13,3
*ELEMENT, TYPE=SPRING1, ELSET=STIFF\n12,2\n14,4
*MATERIAL, NAME=STEEL\n*ELASTIC\n200e3,0.3\n*DENSITY\n8e-9
*SOLID SECTION, ELSET=CUBE, MATERIAL=STEEL
*SPRING, ELSET=SOFT\n3\n1.0
*SPRING, ELSET=STIFF\n3\n3.0
*BOUNDARY\nALL,1,2
"""


def mounted(folder, strength, **criteria):
    (folder / "cube.inp").write_text(MOUNTED)
    head = '[model]\nfile = "cube.inp"\nunits = "mm-t-s"\nmodes = 3\ndamping = 0.05\n[strength]\n'
    head += "".join(f'"{n}" = {{ limit = {v!r}, cov = 0.1 }}\n' for n, v in strength.items())
    load = 'kind = "shock"\ndirection = "z"\nsrs = [[1, 20], [1e6, 20]]\nunit = "g"\nscatter_db = 1'
    cases = "".join(f'[case.{n}]\ncriterion = "{c}"\n{load}\n' for n, c in criteria.items())
    (folder / "cube.toml").write_text(head + cases)
    return folder / "cube.toml"


# Of the cube as a rigid mass under 20 g, in mm.
SWAY = 8e-6 * 20 * 9806.65 / 8


def written(out):
    with (out / "locations.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file)), meshio.read(out / "locations.vtu").point_data


def test_solids_and_springs_keep_their_own_strengths_and_places(tmp_path, no_drawing):
    strength = {"steel": "200 MPa", "Spring 1": "0.1 N", "*": "5 N"}
    path = mounted(tmp_path, strength, block="von-mises", mounts="force")
    result = rel.run_study(path, tmp_path / "out", require_beta=3)
    assert [check.met for check in result.requirement.checks] == [True, False]
    assert (
        "but mounts gives" in result.requirement.line and "at spring 1" in result.requirement.line
    )
    cases = strict_json(tmp_path / "out/results.json")["cases"]
    assert list(cases["block"]["parts"]) == ["STEEL"]
    forces = {name: part["design_stress"] for name, part in cases["mounts"]["parts"].items()}
    stiffness = {1: 1, 2: 1, 3: 3, 4: 3}  # springs count from 1, set by set
    assert forces == pytest.approx(
        {f"spring {n}": k * SWAY for n, k in stiffness.items()}, rel=1e-3
    )

    rows, data = written(tmp_path / "out")
    column = "mounts: summed_peak_stress"
    springs = {int(row["id"]): float(row[column]) / SWAY for row in rows if row[column]}
    assert springs == pytest.approx(stiffness, rel=1e-3)
    assert [row["part"] for row in rows if row["block: beta"]] == ["STEEL"] * 8
    assert data["block: beta"][:8].tolist() == result.cases["block"].locations.beta.tolist()
    assert jaxrel("compare", tmp_path / "out", "--require-beta", 3).exit_code == 3


def test_a_displacement_under_a_shock_is_written_as_one(tmp_path, no_drawing):
    path = mounted(tmp_path, {"STEEL": "0.1 mm"}, sway="displacement")
    result = rel.run_study(path, tmp_path / "out", require_beta=3)
    assert not result.requirement.met and result.to_dict()["cases"]["sway"]["unit"] == "mm"
    rows, data = written(tmp_path / "out")
    column = "sway: summed_peak_displacement"
    assert [float(row[column]) for row in rows] == data[column].tolist()
    assert data[column] == pytest.approx(SWAY, rel=1e-3)


@pytest.mark.parametrize(
    ("strength", "criterion", "message"),
    [
        ({"*": 200}, "force", r'"\*" would limit force here, and stress in "block"'),
        ({"STEEL": 200}, "displacement", '"STEEL" would limit length here'),
        (
            {"STEEL": 200, "spring 1": 1},
            "force",
            r"\[case.other\].*no strength is given for spring",
        ),
        ({"STEEL": 200, "*": 1, "sprung 1": 1}, "force", "unknown part 'sprung 1'"),
        ({"STEEL": 200, "spring 1": 1}, "zz", "unknown part 'spring 1'"),
    ],
)
def test_no_strength_is_misread_or_passed_over(tmp_path, strength, criterion, message):
    with pytest.raises(rel.InputError, match=message):
        rel.run_study(mounted(tmp_path, strength, block="von-mises", other=criterion))


@pytest.mark.parametrize(
    ("table", "name"), [("[brittle]", "brittle"), ('[case.a]\nkind = "brittle"', "locations")]
)
def test_a_users_vtu_in_the_way_stops_a_brittle_part_before_it_runs(tmp_path, table, name):
    path = study(
        tmp_path, f'{table}\nstatic = "static.frd"\n{FLAWS}', '[model]\nunits = "m-kg-s"\n'
    )
    (tmp_path / f"{name}.vtu").write_text("mine")
    stages = []
    with pytest.raises(rel.InputError, match=rf"{name}\.vtu was not written here"):
        rel.run_study(path, tmp_path, progress=stages.append)
    assert not stages
