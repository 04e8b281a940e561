"""The test of strain energy on CalculiX's own elements, with and without the deck."""

import re

import numpy as np
import pytest

import jaxrel as rel
from tests.formats.test_model_check import DENSITY, DEPTH, LENGTH, MODULUS, WIDTH, outcome, strip
from tests.formats.test_with_solver import pytestmark, solve  # noqa: F401

OUTPUT = "*NODE FILE\nU\n*EL FILE\nS\n*END STEP\n"
MODES = "*STEP\n*FREQUENCY\n8\n" + OUTPUT


def mesh(element, layers, springs=None):
    arrays = strip(layers)
    points, cells = arrays["points"], arrays["cells/hexahedron"] + 1
    root = np.flatnonzero(points[:, 0] == 0) + 1
    lines = ["*NODE", *(f"{n},{x:.6f},{y:.6f},{z:.6f}" for n, (x, y, z) in enumerate(points, 1))]
    lines += [f"*ELEMENT,TYPE={element},ELSET=E"]
    lines += [",".join(map(str, [n, *nodes])) for n, nodes in enumerate(cells, 1)]
    lines += ["*MATERIAL,NAME=STEEL", "*ELASTIC", f"{MODULUS},0.", "*DENSITY", f"{DENSITY}"]
    lines += ["*SOLID SECTION,ELSET=E,MATERIAL=STEEL"]
    if springs is None:
        return "\n".join([*lines, "*BOUNDARY", *(f"{node},1,3" for node in root), ""])
    for axis in (1, 2, 3):
        lines += [f"*ELEMENT,TYPE=SPRING1,ELSET=S{axis}"]
        lines += [f"{10_000 * axis + node},{node}" for node in root]
        lines += [f"*SPRING,ELSET=S{axis}", f"{axis}", f"{springs:.1f}"]
    return "\n".join([*lines, ""])


def readings(folder, deck):
    """A call for the result with and without its displacements, and with and without its deck."""
    for text in (deck, re.sub(r"\*NODE FILE.*\nU\n", "", deck)):
        result = solve(folder, text)
        yield lambda result=result: rel.read_model(result, "mm-t-s")
        result.with_suffix(".inp").unlink()
        yield lambda result=result: rel.read_model(result, "mm-t-s")


@pytest.mark.parametrize("springs", [None, 300])
@pytest.mark.parametrize("layers", [1, 2])
def test_few_layers_of_c3d8r_are_refused(tmp_path, layers, springs):
    for read in readings(tmp_path, mesh("C3D8R", layers, springs) + MODES):
        with pytest.raises(rel.InputError, match="one or two layers of elements with one integ"):
            read()


@pytest.mark.parametrize("springs", [None, 300, 0.1])
@pytest.mark.parametrize("layers", [1, 2])
def test_as_few_of_c3d8i_are_not(tmp_path, layers, springs):
    for read in readings(tmp_path, mesh("C3D8I", layers, springs) + MODES):
        assert outcome(read(), "strain energy").status in ("passed", "not-tested")


def test_bricks_that_lock_are_refused_where_the_energy_can_be_told(tmp_path):
    thin = mesh("C3D8", 1).replace(f",{DEPTH / 2:.6f}\n", ",0.\n")
    thin = thin.replace(f"{MODULUS},0.", f"{MODULUS},0.3")
    for read, _ in zip(readings(tmp_path, thin + MODES), range(3), strict=False):
        with pytest.raises(rel.InputError, match="lock in bending"):
            read()


@pytest.mark.parametrize("layers", [3, 4])
def test_more_layers_give_the_root_stress_of_beam_theory(tmp_path, layers):
    """One-point bricks are too soft by up to `1 / layers^2`, which errs on the safe side."""
    exact = DENSITY * WIDTH * DEPTH * LENGTH**2 / 2 / (WIDTH * DEPTH**2 / 6)
    weight = "*STEP\n*STATIC\n*DLOAD\nE,GRAV,1.,0,0,-1\n" + OUTPUT
    static = solve(tmp_path, mesh("C3D8R", layers) + weight, "static")
    for read in readings(tmp_path, mesh("C3D8R", layers) + MODES):
        model = read()
        steady = model.participation[:, 2] / (2 * np.pi * model.frequencies) ** 2
        for stress in (model.stress[..., 0] @ steady, rel.read_preload(static, model)[:, 0]):
            assert exact < np.abs(stress).max() < exact / (1 - layers**-2)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("s4r", "", "S4R"),
        ("b31r", "", "B31R"),
        ("c3d8r", "", "C3D8R"),
        ("s3", "", "S3"),
        ("s8r", ",OUTPUT=2D", "OUTPUT=2D"),
        ("b32r", ",OUTPUT=2D", "OUTPUT=2D"),
    ],
)
def test_the_traps_are_refused_by_name(tmp_path, shared, name, change, cause):
    deck = (shared / f"samples/traps/{name}.inp").read_text().replace("FILE", f"FILE{change}")
    for read in readings(tmp_path, deck):
        with pytest.raises(rel.InputError, match=cause):
            read()
