"""report.html as a file: what it says, and the data of its 3-D view."""

import base64
import hashlib
import html
import json
import re
import subprocess
import sys
import zlib
from types import SimpleNamespace

import equinox as eqx
import jax
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxrel as rel
from jaxrel.analyses.charts import Field
from jaxrel.analyses.shock.simulation.result import SimulationAssessment
from jaxrel.app.output.report import page, view
from jaxrel.app.output.report.view import Shading, view_of
from jaxrel.app.plots.mesh_view import FAILED, draw_field
from jaxrel.app.plots.surface import skin_of
from jaxrel.structures.cells import SOLID_CELLS
from jaxrel.structures.mesh import Mesh
from jaxrel.structures.modal import Location
from tests.app.test_studies import write_study
from tests.formats import calculix_files as made

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

AWKWARD = "</script><b>&{{1}}$x$"
TYPES = {"points": "<f4", "corners": "<u4", "shades": "u1", "values": "<f4"}
TYPES |= {"parts": "<u4", "ids": "<f8", "fibres": "i1"}


def unpacked(data):
    arrays = {
        name: np.frombuffer(zlib.decompress(base64.b64decode(text)), TYPES[name])
        for name, text in data["arrays"].items()
    }
    shaped = {
        "points": arrays["points"].reshape(-1, 3),
        "corners": arrays["corners"].reshape(-1, 4),
    }
    return SimpleNamespace(**arrays | shaped)


def views_in(folder):
    text = (folder / "report.html").read_text(encoding="utf-8")
    return [*map(json.loads, re.findall('<script type="application/json">(.*?)</script>', text))]


def words_in(folder):
    text = (folder / "report.html").read_text(encoding="utf-8").partition("</main>")[0]
    text = re.sub(r"(?s)<(script|style).*?</\1>|<[^<>]*>", " ", text)
    return " ".join(html.unescape(text).split())


def bricks(*counts):
    points = np.indices(np.add(counts, 1)).reshape(3, -1).T.astype(float)
    rows = np.arange(len(points)).reshape(np.add(counts, 1))
    steps = rows[tuple((SOLID_CELLS["hexahedron"].nodes > 0).astype(int).T)]
    return Mesh(points, {"hexahedron": rows[:-1, :-1, :-1].reshape(-1, 1) + steps})


def shells(across, along):
    """Both fibres, each with cells of its own."""
    solid = bricks(across, along, 1)
    points = solid.points * [1, 1, 0] + np.outer(np.sin(solid.points[:, 0] / 9), [0, 0, 7])
    return Mesh(points, {"quad": solid.cells["hexahedron"].reshape(-1, 4)})


def shown(mesh, values, part_index=None, most_bytes=10**7, is_probability=False, required=None):
    values = np.asarray(values, float)
    part_index = np.zeros(len(values), int) if part_index is None else part_index
    places = SimpleNamespace(parts=("a", "b"), part_index=part_index, mesh=mesh, fibres=None)
    places.ids = np.arange(len(values))
    row = int(values.argmax() if is_probability else values.argmin())
    field = Field("index", values, places, Location("a", "node", row, row), is_probability)
    found = view_of(Shading(field, required), skin_of(mesh, part_index), most_bytes)
    return found, unpacked(found.data)


def test_a_face_shows_its_worst_corner_and_a_buried_place_gets_a_dot():
    mesh = bricks(4, 3, 2)
    values = np.random.default_rng(0).uniform(3, 9, len(mesh.points))
    (buried,) = np.flatnonzero((mesh.points == [2, 1, 1]).all(axis=1))
    values[buried] = 1
    found, arrays = shown(mesh, values)
    places = np.rint(arrays.points * np.linalg.norm([2, 1.5, 1]) + [2, 1.5, 1]).astype(int)
    at_corners = values.reshape(5, 4, 3)[tuple(places.T)][arrays.corners]
    assert len(arrays.corners) == 2 * (12 + 8 + 6) + 1
    np.testing.assert_allclose(arrays.values, at_corners.min(axis=1), rtol=1e-6)
    assert (arrays.ids[-1], arrays.shades[-1], found.data["buried"]) == (buried, 0, True)
    assert found.position == "x = 2, y = 1, z = 1"


@pytest.mark.parametrize("kind", ["hexahedron20", "tetra10", "wedge15"])
def test_a_midside_node_colours_the_two_faces_that_it_lies_on(kind):
    nodes = SOLID_CELLS[kind].nodes
    mesh = Mesh(nodes, {kind: np.arange(len(nodes))[None]})
    for row in range(len(SOLID_CELLS[kind.rstrip("0123456789")].nodes), len(nodes)):
        found, arrays = shown(mesh, np.where(np.arange(len(nodes)) == row, 1, 5))
        one, other = arrays.corners[arrays.ids == row]
        middle = arrays.points[np.intersect1d(one, other)].mean(axis=0)
        np.testing.assert_allclose(middle, found.data["governing"], atol=1e-6)


def test_each_part_keeps_its_face_of_a_joint():
    brick = bricks(1, 1, 1)
    cells = brick.cells["hexahedron"]
    points = np.vstack([brick.points, brick.points + np.array([1, 0, 0])])
    mesh = Mesh(points, {"hexahedron": np.vstack([cells, cells + 8])})
    assert np.bincount(shown(mesh, np.ones(16), np.arange(16) // 8)[1].parts).tolist() == [6, 6]
    assert len(shown(mesh, np.ones(16))[1].parts) == 10


def test_a_shell_shows_its_worse_fibre():
    mesh = shells(3, 2)
    for fibre in (0, 1):
        values = np.where(np.arange(len(mesh.points)) % 2 == fibre, 2, 7)
        assert shown(mesh, values)[1].values.tolist() == [2] * 6


def test_nothing_overloaded_or_failed_looks_safe():
    dots = Mesh(np.arange(21.0).reshape(7, 3), {})

    def shades(values, **options):
        arrays = shown(dots, values, **options)[1]
        return arrays.shades[np.argsort(arrays.ids)].tolist()

    assert shades([-40, -np.inf, -0.1, np.nan, 3, 9, np.inf]) == [0, 0, 0, 255, 127, 254, 254]
    assert shades([1, 0.9, 0.5, np.nan, 0, 0, 1e-300], is_probability=True)[:5] == [
        0,
        0,
        0,
        255,
        254,
    ]
    assert max(shades([1, 1, 1.5, 1.5, 2, 2, 2], required=2.5)) < 127
    assert (shades([np.nan] * 7), shades([np.inf] * 7)) == ([255] * 7, [254] * 7)


@pytest.mark.parametrize(
    "mesh", [bricks(30, 30, 3), shells(40, 40), Mesh(bricks(9, 9, 9).points, {})]
)
def test_thinning_never_loses_a_hot_spot(mesh, monkeypatch):
    monkeypatch.setattr(view, "MOST_PIECES", 300)
    for seed in range(4):
        random = np.random.default_rng(seed)
        values = random.uniform(5, 9, len(mesh.points))
        row = random.integers(len(values))
        far = np.linalg.norm(mesh.points - mesh.points[row], axis=1).argmax()
        values[[row, far]] = 1, np.nan
        found, arrays = shown(mesh, values)
        assert 50 < len(arrays.ids) <= 302 and "thinned" in found.notes[0]
        assert {row, far} <= set(arrays.ids)
        low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
        spot = (2 * mesh.points[row] - low - high) / np.linalg.norm(high - low)
        assert (
            np.linalg.norm(arrays.points[arrays.corners[arrays.ids == row]] - spot, axis=2).min()
            < 0.2
        )
    assert sum(map(len, shown(mesh, values, most_bytes=4000)[0].data["arrays"].values())) <= 4000


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    frd = made.frd_bytes().replace(b"2ALU", b"2" + AWKWARD.encode())
    return rel.run_study(write_study(folder, frd=frd), folder / "out"), folder / "out"


def test_the_page_agrees_with_the_result(study):
    result, out = study
    words, shock, (data,) = words_in(out), result.shock, views_in(out)
    assert f"Shock Failure probability, an upper bound {shock.pf:.2e} weakest at " in words
    assert f"weakest at {shock.weakest}" in words and f"index {shock.beta:.3f}" in words
    assert "it is not a probability" in words and "passes or fails nothing" in words
    assert shock.blame()[0].name in words and 'limit = "200 MPa"' in words
    assert result.warnings and all(note.message in words for note in result.warnings)
    for file in (out / "results.json", *(out.parent / n for n in ("study.toml", "part.dat"))):
        assert hashlib.sha256(file.read_bytes()).hexdigest() in words
    assert unpacked(data).values.max() == np.float32(np.log10(shock.locations.pf.max()))
    # A level with 1 dB of scatter has an energy whose logarithm scatters by 0.1 ln 10.
    assert f"variation of {np.expm1((0.1 * np.log(10)) ** 2) ** 0.5:.3g}." in words
    assert "All modes move together" in words
    assert AWKWARD in words and AWKWARD in data["parts"]
    text = (out / "report.html").read_text(encoding="utf-8")
    assert AWKWARD not in text and str(out.parent) not in text


def rewritten(result, folder, png=b""):
    """Without drawing the pictures, which take most of the time."""
    (folder / "results.json").write_text("{}")
    run, still = result._run, page.Picture("index.png", "", "", png)
    page.write_report(run, result.to_dict(), dict.fromkeys(run.assessments, (still,)), folder)
    return words_in(folder)


@pytest.mark.parametrize(("beta", "accepts"), [(1, True), (1, False), (9, True)])
def test_a_requirement_leads_the_verdict(study, tmp_path, beta, accepts):
    out, codes = study[1], ["model-unchecked"] * accepts
    text = (out.parent / "study.toml").read_text().replace("[model]", "[model]\ncheck = false")
    (path := out.parent / "judged.toml").write_text(f"{text}\n[requirement]\naccept = {codes}")
    judged, met = rel.run_study(path, require_beta=beta), beta == 1 and accepts
    words = rewritten(judged, tmp_path)
    assert f"Verdict Requirement {'met' if met else 'not met'}:" in words
    assert "fails nothing" not in words and ("The study accepts the warning" in words) == met
    assert judged.to_dict()["requirement"]["met"] == met


def with_a_failed_location(result, row=5):
    shock = result.shock
    beta, status = np.array(shock.locations.beta), np.array(shock.locations.status)
    by_part = np.array(shock._by_part.beta)
    beta[row], status[row], by_part[shock.model.part_index[row]] = np.nan, 10, np.nan
    shock = eqx.tree_at(
        lambda s: (s.locations.beta, s.locations.status, s.beta, s._by_part.beta),
        shock,
        jax.device_put((beta, status, np.float64("nan"), by_part)),
    )
    return rel.StudyResult(result.units, shock)


def test_a_failed_location_is_the_verdict(study, tmp_path):
    result = study[0]
    words = rewritten(with_a_failed_location(result), tmp_path)
    assert f"an upper bound no result weakest at {result.shock.model.location(5)}" in words
    assert "No result at 1 of 16 locations. Treat them as unsafe" in words and "step-limit" in words
    assert f"background:{FAILED}" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_model_with_no_mesh_gets_tables_and_no_script(study, tmp_path):
    bare = rel.StudyResult("m-kg-s", eqx.tree_at(lambda s: s.model.mesh, study[0].shock, None))
    words = rewritten(bare, tmp_path)
    assert "has no mesh" in words and "The worst locations" in words and "not recorded" in words
    assert "<script" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_trials_in_which_nothing_failed_do_not_prove_safety():
    def headline(pf, interval):
        figures = {"pf": pf, "pf_interval": interval, "reliability": 1, "interval": [], "cov": 0}
        names = {"warnings": (), "stress_unit": "MPa", "trials": 1000}
        result = SimpleNamespace(**figures, **names, parts={"a": SimpleNamespace(**figures)})
        return SimulationAssessment(result).headline()

    found = headline(0.0, [0.0, 0.0037])
    assert (found.figure, found.facts["Reliability"]) == ("under 3.70e-03", "over 99.63 %")
    assert found.where.endswith("none of which failed") and not found.alarms
    for pf, alarm in ((0.6, "more likely than not"), (np.nan, "no result")):
        assert alarm in headline(pf, [pf, pf]).alarms[0]


def test_the_fixed_picture_shows_a_midside_node():
    nodes, axes = SOLID_CELLS["hexahedron20"].nodes, Figure().subplots()
    beta = np.where(np.arange(20) == 12, 1.0, 7.0)
    mesh = Mesh(nodes, {"hexahedron20": np.arange(20)[None]})
    worst = Location("a", "node", 12, 12)
    draw_field(axes, Field("index", beta, SimpleNamespace(mesh=mesh), worst, False))
    red, _, blue, _ = axes.collections[0].get_facecolor().T
    assert (red > 2 * blue).sum() == 2


@pytest.mark.slow
def test_a_shocks_report_imports_no_other_analysis():
    modules = "jaxrel.app.output.report.page, jaxrel.app.study.run, jaxrel.app.study.shock"
    code = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {
        "jaxrel.analyses.vibration",
        "jaxrel.analyses.brittle",
        "scipy.stats",
        "plotly",
    } & set(loaded)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(200, 180, 1), (200, 180)])
def test_36000_elements_stay_under_10_mb_unthinned(shape, tmp_path):
    mesh, random = (bricks if shape[2:] else shells)(*shape), np.random.default_rng(0)
    mesh = Mesh(
        mesh.points + random.uniform(0, 0.1, mesh.points.shape) * len(shape[2:]), mesh.cells
    )
    stress = random.normal(0, 3e7, (len(mesh.points), 1, 6))
    model = rel.ModalModel([200.0], [[0, 0, 1.0]], stress, units="m-kg-s", mesh=mesh)
    table, strength = rel.SrsTable([[10, 30], [2000, 100]], "g"), rel.Strength(1e5, cov=0.1)
    result = rel.shock_reliability(model, table, strength, direction="z", scatter_db=1)
    (study := rel.StudyResult("m-kg-s", result)).write(tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 10e6
    assert "thinned" not in words_in(tmp_path)

    # The view gives way to the pictures, of which a study with every analysis has more.
    rewritten(study, tmp_path, bytes(3_000_000))
    assert (tmp_path / "report.html").stat().st_size < 10e6
    assert unpacked(*views_in(tmp_path)).values.max() == np.float32(np.log10(result.pf))
