import csv
import json

import meshio
import numpy as np
import pytest
from scipy import integrate, stats

import jaxrel as rel
from jaxrel.app.examples import write_example
from jaxrel.app.study.file import read_study
from tests.analyses.brittle import parts
from tests.app.test_cli import jaxrel
from tests.formats.test_calculix_static import printed

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

BAR = ("--width", "4mm", "--depth", "3 mm", "--span", "4cm", "--inner-span", "20mm")
LAW = '[brittle.flaws]\nshape = 10\nscale = "0.4 GPa"\nreference_volume = "6 mm^3"\n'
FITTED = '[[brittle.flaws]]\ndata = "bars.csv"\n'
FITTED += 'specimen = { kind = "tensile", length = 9, diameter = 2 }\n'
SHOCK = (
    '[shock]\ndirection = "z"\npulse = { shape = "half-sine", peak = "500 g", duration = "1 ms" }\n'
)
STATIC = '[brittle]\nstatic = "a.dat"\n'


@pytest.fixture
def folder(tmp_path):
    write_example("ceramic", tmp_path)
    (tmp_path / "a.dat").write_text(printed(8, [[200, 0, 0, 0, 0, 0]] * 8))
    return tmp_path


def study(folder, text):
    (folder / "own.toml").write_text('[model]\nunits = "mm-t-s"\n' + text)
    return folder / "own.toml"


def test_the_weibull_command(folder):
    options = ("--specimen", "four-point", *BAR, "--out", folder / "out")
    found = json.loads(jaxrel("weibull", folder / "bars.csv", *options, "--json").stdout)
    assert found == json.loads((folder / "out/weibull.json").read_text())
    assert (folder / "out/weibull.png").stat().st_size > 10_000
    data, fit = rel.read_strengths(folder / "bars.csv"), found["fits"][0]
    own = rel.fit_weibull(data.values, np.array(data.origins) != fit["origin"])
    assert (fit["shape"], fit["scale"], found["unit"]) == (own.shape, own.scale, "MPa")
    (flaws,) = fit["flaws"]
    size = float(
        rel.Specimen("four-point", units="mm-t-s", **parts.BAR).effective_volume(own.shape)
    )
    assert flaws["material_scale"] == pytest.approx(own.scale * size ** (1 / own.shape))
    text = jaxrel("weibull", folder / "bars.csv", *options[:-2]).stdout
    assert "Origin 'surface'" in text and "MPa (mm^2)^(1/" in text
    for bad, message in (
        (BAR, "goes with --specimen"),
        (("--sheet", "2"), "sheet goes with"),
        (("--specimen", "tensile", "--length", "4"), "needs a unit"),
    ):
        done = jaxrel("weibull", folder / "bars.csv", *bad)
        assert done.exit_code == 2 and message in done.stderr


def test_a_static_study(folder):
    keys = "load_factor = 1.5\nproof_factor = 1\ncopies = 2\ntarget_pf = 0.01\norder = 2\n"
    result = rel.run_study(study(folder, STATIC + keys + LAW), folder / "out")
    found, risk = result.to_dict()["brittle"], 0.75**10 - 0.5**10
    assert [found["risk"], found["parts"]["A"]["risk"]] == pytest.approx([risk, risk], rel=1e-12)
    assert (0.75 * found["allowed_load"]) ** 10 - 0.5**10 == pytest.approx(-np.log(0.99))
    assert found["governing"] == {"part": "A", "kind": "element", "id": 7}
    (row,) = csv.DictReader((folder / "out/brittle.csv").read_text().splitlines())
    assert (float(row["risk"]), float(row["greatest_principal_stress"])) == pytest.approx(
        (risk, 300)
    )
    assert "Load allowed for pf 0.01" in repr(result)
    remote = rel.run_study(study(folder, STATIC + keys + LAW.replace("= 10", "= 5000")))
    assert (remote.brittle.risk, remote.to_dict()["brittle"]["status"]) == (0, "ok")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STATIC, "flaws is missing"),
        (STATIC + LAW + "unbiased = true\n", "flaws 1: unbiased goes with data"),
        (STATIC + LAW + "modulus = 3\n", "unknown key 'modulus'"),
        (STATIC + FITTED + "shape = 3\n", "shape comes from the fit"),
        (STATIC + FITTED, "say where these flaws lie"),
        (STATIC + FITTED + 'origin = "volume"\n', "would leave some out"),
        (STATIC + FITTED + 'origin = "volume"\nkind = "surface"\n', "but the origin is"),
        (STATIC + FITTED + 'kind = "volume"\nsheet = 2\n', "sheet goes with"),
        (STATIC + "load_factor = { mean = 1, cov = 0.1 }\n" + LAW, "go together"),
        (STATIC + 'cuts = { normal = "x" }\n' + LAW, "where no flaws are"),
        (STATIC + "rpm = 3\n" + LAW, "static is solved"),
        (STATIC + "target_pf = 2\n" + LAW, "target_pf must be"),
        ("damping = 0.05\n" + STATIC + LAW, "nothing in this study uses damping"),
        ('file = "disk.inp"\n' + LAW, "disk.inp is not solved"),
        (LAW, "it has no stresses"),
        (SHOCK + STATIC + LAW, "would load nothing"),
        (SHOCK + "transient = false\n" + LAW, "transient goes with"),
        (STATIC + "scatter_db = 3\n" + LAW, "scatter_db goes with"),
        ('[shock]\ndirection = "z"\nsrs = [[9, 1], [99, 9]]\nunit = "g"\n' + LAW, "time history"),
    ],
)
def test_no_key_is_ignored(folder, text, message):
    with pytest.raises(rel.InputError, match=message):
        rel.run_study(study(folder, text))


def test_a_load_that_the_brittle_part_does_not_feel_is_warned_of(folder):
    strength = "[strength]\nA = { limit = 1, cov = 0 }\n"
    for others, expected in ((strength + SHOCK, ["load-left-out"]), ("", [])):
        notes = read_study(study(folder, others + STATIC + LAW)).notes
        assert [note.code for note in notes] == expected


def test_a_decks_own_loads_are_not_dropped(folder):
    with (folder / "disk.inp").open("a") as deck:
        deck.write("*STEP\n*STATIC\n*CLOAD\n1, 3, 5.\n*END STEP\n")
    with pytest.raises(rel.InputError, match=r"would leave out this \*CLOAD"):
        rel.run_study(folder / "study.toml")


@pytest.mark.slow
def test_the_example_agrees_with_the_closed_form(tmp_path):
    output = jaxrel("example", "ceramic", "--out", tmp_path).stdout
    assert "simulated" in output and "Warning" not in output
    found = json.loads((tmp_path / "results.json").read_text())["brittle"]
    inner = found["flaws"][0]
    exact = parts.disk_risks(50e3, 3, inner["shape"], inner["scale"])[0] / inner["reference_volume"]
    assert inner["risk"] == pytest.approx(exact, rel=0.02)
    assert found["pf_bounds"][0] < found["pf"] < found["pf_bounds"][1]
    cells = meshio.read(tmp_path / "brittle.vtu").cell_data
    assert cells["risk"][0].sum() == pytest.approx(found["risk"])
    speeds = np.loadtxt(tmp_path / "speed.csv", delimiter=",", skiprows=1)
    assert speeds[20, :2] == pytest.approx([50e3, found["pf"]])


@pytest.mark.slow
def test_a_shock_loads_the_part_as_it_does_in_the_shock_analysis(tmp_path):
    write_example("bracket", tmp_path)
    law = LAW + 'parts = "ALUMINIUM"\n'
    path = tmp_path / "study.toml"
    path.write_text(path.read_text() + "\n[brittle]\norder = 3\n" + law)
    result = rel.run_study(path)
    peak = float(result.brittle.populations[0].peak_stress / result.brittle.load_factor)
    assert peak == pytest.approx(
        float(result.shock.parts["ALUMINIUM"].transient_peak_stress), rel=0.25
    )
    assert result.to_dict()["brittle"]["loading"]["scatter_db"] == 1.5
    path.write_text(path.read_text().replace("order = 3", "order = 3\nscatter_db = 0"))
    risk = float(rel.run_study(path).brittle.risk)

    def chance(score):
        return stats.norm.pdf(score) * -np.expm1(-risk * 10 ** (10 * 1.5 * score / 20))

    assert float(result.brittle.pf) == pytest.approx(integrate.quad(chance, -9, 12)[0], rel=1e-5)
    assert result.to_dict()["brittle"]["parts"]["STEEL"]["pf"] == 0
