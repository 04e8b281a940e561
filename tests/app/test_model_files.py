"""Other solvers' results in a study, in `jaxrel inspect` and in the pictures."""

from types import SimpleNamespace

import meshio
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxrel as rel
from jaxrel.analyses.charts import Field
from jaxrel.app.commands.inspect.facts import describe, inspect_file
from jaxrel.app.documents import to_json
from jaxrel.app.plots.mesh_view import draw_field
from jaxrel.app.study.file import read_study
from jaxrel.app.study.model import study_model
from jaxrel.formats.vtu.writer import write_vtu
from jaxrel.structures.mesh import Mesh, Outlines
from jaxrel.structures.modal import Location
from tests.formats import model_files as made
from tests.formats.test_exodus_and_fields import BAR, exodus

STUDY = """
[model]
file = "bar.exo"
units = "m-kg-s"
damping = 0.05
{keys}
[strength]
"=root" = {{ limit = 4e4, cov = 0.1 }}
block_9 = {{ limit = 4e4, cov = 0.1 }}
[shock]
direction = "x"
srs = [[100, 100], [3000, 1000]]
unit = "g"
scatter_db = 2
"""


def study(folder, keys):
    exodus(folder)
    (folder / "modes.csv").write_text("x,y,z,modal mass\n112.4,0,0,1\n37.5,0,0,1\n")
    (folder / "study.toml").write_text(STUDY.format(keys=keys))
    return folder / "study.toml"


def model_of(folder, keys):
    return study_model(read_study(study(folder, keys)).model, folder, lambda stage: None)


@pytest.mark.parametrize(
    "keys",
    [
        "density = 7800\nstep = 1\nstress_at = 'elements'",
        "density = { '=root' = 7800, block_9 = 7800 }",
        "mode_table = '.\\modes.csv'",
        "[model.mode_table]\nmodal_mass = 1\nparticipation = [[112.4, 0, 0], [37.5, 0, 0]]",
    ],
)
def test_each_way_to_give_the_factors(tmp_path, keys):
    np.testing.assert_allclose(model_of(tmp_path, keys).participation, BAR.factors, rtol=4e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("density = '7800'", "density must be a number"),
        ("mode_table = { modal_mass = true }", "table of numbers"),
        ("mode_table = { modal_masses = 1 }", "Did you mean 'modal_mass'"),
        ("mode_table = { participation = [[1, 2, 3], [1]] }", "participation must be"),
        ("mode_table = 'none.csv'", "no such file"),
        ("density = 7800\nmodes = 5", "density goes with a solver's result"),
        ("density = 7800\nstep = 0", "step must be a whole number"),
    ],
)
def test_wrong_keys(tmp_path, keys, message):
    with pytest.raises(rel.InputError, match=message):
        model_of(tmp_path, keys)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")
def test_a_part_named_like_a_formula_stays_text(tmp_path):
    rel.run_study(study(tmp_path, "density = 7800"), tmp_path / "out")
    assert (tmp_path / "out/locations.csv").read_text("utf-8-sig").splitlines()[1][0] != "="
    assert len(meshio.read(tmp_path / "out/locations.vtu").cells_dict["hexahedron"]) == BAR.bricks


def test_inspect(tmp_path):
    (path := tmp_path / "bar.op2").write_bytes(made.op2_writer(BAR, subcases=(1, 2)).bytes())
    facts = inspect_file(path)
    assert facts["parts"] == {"MATERIAL 1": 108, "MATERIAL 2": 108} and to_json(facts)
    assert float(facts["effective_mass_share"][0]) == pytest.approx(8 / np.pi**2 * (1 + 1 / 9))
    assert "Nastran OP2 result: 100 nodes, 24 CHEXA" in describe(facts)
    assert "several subcases" in facts["lacks"][0]
    assert "Lacks: it has no participation factors" in describe(inspect_file(exodus(tmp_path)))


def test_bars_and_centres_are_drawn_and_written(tmp_path):
    """Two bricks with points of their own, and a bar with two locations."""
    bricks = BAR.points[BAR.cells[:2]].reshape(-1, 3)
    bar = Outlines(np.array([16, 17]), np.tile([[0.0, 0, 1], [0, 0, 3]], (2, 1, 1)))
    points = np.vstack([bricks, bar.corners[0]])
    mesh = Mesh(points, {"hexahedron": np.arange(16).reshape(2, 8)}, {"line": bar})
    beta, axes = np.append(np.full(16, 5.0), [1, 4]), Figure().subplots()
    worst = Location("bar", "element", 1, 16)
    draw_field(axes, Field("index", beta, SimpleNamespace(mesh=mesh), worst, False))
    (drawn,) = axes.collections
    colours = drawn.get_edgecolor()[np.array(drawn.get_linewidth()) > 1]
    assert len(drawn.get_paths()) == 10 + 1
    assert colours[-1, 0] > 0.5 > colours[-1, 2]  # the bar shows its worse location, in red

    write_vtu(tmp_path / "mesh.vtu", mesh, {"beta": beta})
    written = meshio.read(tmp_path / "mesh.vtu")
    assert written.point_data["beta"][written.cells_dict["line"]].tolist() == [[1, 1], [4, 4]]
    np.testing.assert_array_equal(written.points[:18], points)
