"""`jaxrel inspect` on decks and meshes."""

import json

import meshio
import numpy as np
import pytest

from jaxrel.app.commands.inspect.facts import describe, inspect_file
from tests.app.test_cli import jaxrel
from tests.formats import test_meshes as meshes
from tests.formats.test_deck import DECK, HELD, MATERIALS, MESH, STEP, changed

STEEL, ALU = 2 * 7.85e-9, 2 * 2.7e-9  # the masses of the deck's two bricks


@pytest.fixture
def inspect(tmp_path):
    def run(text, units=None):
        (tmp_path / "job.inp").write_text(text)
        return inspect_file(tmp_path / "job.inp", units=units)

    return run


def test_a_deck_that_can_be_solved(inspect, tmp_path):
    facts = inspect(DECK, "mm-t-s")
    assert (facts["nodes"], facts["elements"]) == (12, {"C3D8I": 1, "C3D8": 1})
    assert facts["size"] == [4, 1, 1] and facts["mass"] == pytest.approx(STEEL + ALU)
    assert facts["materials"]["ALU"] == {"modulus": 7e4, "poissons_ratio": 0.33, "density": 2.7e-9}
    assert facts["restraints"] == [{"set": "WALL", "nodes": 4, "freedoms": [1, 2, 3]}]
    printed = " ".join(jaxrel("inspect", tmp_path / "job.inp", "--units", "mm-t-s").stdout.split())
    assert printed == (
        "Deck: 12 nodes, 1 C3D8I, 1 C3D8 Units: mm-t-s Size: 4 x 1 x 1 mm "
        "Mass: 2.11e-08 t (2.11e-05 kg) "
        "part elements mass (t) STEEL 1 C3D8I 1.57e-08 ALU 1 C3D8 5.4e-09 "
        "material modulus Poisson's ratio density STEEL 210000 0.3 7.85e-09 ALU 70000 0.33 2.7e-09 "
        "Node sets: ALL (12), WALL (4) Element sets: ROOT (1), TIP (1) "
        "Restraints: WALL (4 nodes) in x y z Steps: *FREQUENCY Lacks: nothing that a study needs."
    )
    assert json.loads(jaxrel("inspect", tmp_path / "job.inp", "--json").stdout)["kind"] == "deck"


def test_a_deck_that_the_solver_refuses_is_described_with_each_refusal(inspect):
    others = """*NODE
201, 1., 0., 0., 0., 0., 1.
202, 2., .5, 0.
203, 1., 1.25, 0.
204, 0., .5, 0.
*ELEMENT, TYPE=S8R, ELSET=SKIN
20, 10, 50, 60, 20, 201, 202,
203, 204
*ELEMENT, TYPE=S3, ELSET=TAB
21, 10, 50, 60
*ELEMENT, TYPE=B31, ELSET=ROD
22, 10, 90
*ELEMENT, TYPE=MASS, ELSET=LUMP
23, 90
24, 100
*SHELL SECTION, ELSET=SKIN, COMPOSITE
0.1,, STEEL
0.3,, ALU
*SHELL SECTION, ELSET=TAB, MATERIAL=ALU
0.5
*BEAM SECTION, ELSET=ROD, MATERIAL=STEEL, SECTION=RECT
1, 1
*MASS, ELSET=LUMP
1e-8
*RIGID BODY, NSET=WALL
*RIGID BODY, NSET=ALL
"""
    facts = inspect(MESH + others + MATERIALS + HELD + STEP)
    skin = 2 + 2 / 3 * 2 * 0.25  # with a parabola's bulge
    alu = ALU + 2.7e-9 * (0.3 * skin + 0.5)
    assert facts["parts"]["ALU"] == {
        "elements": {"C3D8": 1, "S8R": 1, "S3": 1},
        "mass": pytest.approx(alu),
    }
    assert facts["parts"]["STEEL"]["mass"] is None
    assert facts["mass"] == pytest.approx(STEEL + 7.85e-10 * skin + alu + 2e-8)
    assert "in the file's units, without that of B31" in describe(facts)
    causes = ["type S8R", "type S3", "type B31", "COMPOSITE", "*BEAM SECTION", "*RIGID BODY"]
    assert all(cause in lack for cause, lack in zip(causes, facts["lacks"], strict=True))


def test_instances_and_the_restraints_of_the_frequency_step(inspect):
    assembly = """*ASSEMBLY, NAME=A
*INSTANCE, NAME=ONE, PART=BAR
*END INSTANCE
*INSTANCE, NAME=TWO, PART=BAR
0, 5, 0
*END INSTANCE
*END ASSEMBLY
*STEP
*STATIC
*BOUNDARY
TWO.WALL, 1
*END STEP
*STEP
*FREQUENCY
*BOUNDARY, OP=NEW
ONE.WALL, ENCASTRE
TWO.10, 1
TWO.10, 3
TWO.20, 1, 1
TWO.20, 3, 3
*END STEP
"""
    facts = inspect(f"*PART, NAME=BAR\n{MESH}*END PART\n{MATERIALS}{assembly}")
    assert facts["mass"] == pytest.approx(2 * (STEEL + ALU)) and facts["size"] == [4, 6, 1]
    assert facts["elements"]["C3D8"] == 2 and facts["node_sets"]["TWO.WALL"] == 4
    text = describe(facts)
    assert "Restraints: ONE.WALL (4 nodes) in x y z rx ry rz; 2 nodes in x z" in text
    assert "Steps: *STATIC, *FREQUENCY" in text


@pytest.mark.parametrize(
    ("old", "new", "lack"),
    [
        (HELD, "", "no node is restrained"),
        ("*DENSITY\n2.7e-9\n", "", "ALU has no *DENSITY"),
        ("WALL, 1, 3", "WALL, 1, 3, 0.5", "a prescribed motion"),
        ("WALL, 1, 3", "FLOOR, 1, 3", "there is no node set 'FLOOR'"),
        ("110, 120\n", "110, 121\n", "node 121 is not defined"),
        ("9, 50,", "x, 50,", "expected a whole number"),
        ("MATERIAL=ALU", "MATERIAL=<b>\x1b[2J", "no *MATERIAL <B>\\x1b[2J"),
    ],
)
def test_a_slip_in_a_deck_is_a_lack(inspect, old, new, lack):
    text = describe(facts := inspect(changed(old, new)))
    assert len(facts["lacks"]) == 1 and lack in text and "STEEL" in text and "\x1b" not in text


def test_a_file_that_is_no_deck_is_an_error(tmp_path):
    (tmp_path / "notes.inp").write_text("nothing here\n")
    (tmp_path / "model.bdf").write_text("GRID,1\n")
    for name, words in {
        "notes.inp": "no *NODE",
        "absent.inp": "no such file",
        "model.bdf": "a structure comes from",
    }.items():
        done = jaxrel("inspect", tmp_path / name)
        assert done.exit_code == 2 and words in done.stderr and done.stderr.count(name) == 1


def test_a_gmsh_mesh(tmp_path):
    (path := tmp_path / "bar.msh").write_text(meshes.gmsh_text(meshes.GROUPS, 2.2))
    facts = inspect_file(path, units="m-kg-s")
    assert facts["groups"]["root"] == {"hexahedron": 1} and facts["nodes"] == len(meshes.POINTS)
    assert facts["size"] == np.ptp(meshes.POINTS, axis=0).tolist()
    (lack,) = facts["lacks"]
    assert "give materials, fixed and modes" in lack and "1 hexahedron" in describe(facts)


def test_a_vtu_with_no_results_is_a_mesh_even_beside_another(tmp_path):
    for count in (1, 2):
        cells = {"tetra": [[0, 1, 2, 3]] * count}
        mesh = meshio.Mesh(np.eye(4, 3) * count, cells, cell_data={"part": [[7] * count]})
        mesh.write(tmp_path / f"design_{count}.vtu")
    facts = inspect_file(tmp_path / "design_2.vtu")
    assert (facts["kind"], facts["groups"]) == ("mesh", {"part=7": {"tetra": 2}})
    assert "tetra cells are not supported" in facts["lacks"][1] and "named S" in facts["lacks"][2]
