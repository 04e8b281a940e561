"""The plates example: its mesh, its shared basis, and the whole run."""

import csv
import re

import numpy as np
import pytest

from jaxrel.app.examples.plates import mesh
from jaxrel.app.examples.plates.sweep import STRESS_AT, analyse, shared_basis, solved_directly
from tests.app.test_cli import jaxrel
from tests.figures import assert_golden

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")


@pytest.mark.parametrize(("divisions", "count"), [(mesh.COARSE, 916), (mesh.FULL, 35_872)])
def test_the_mesh_fills_the_plates_and_the_legs(divisions, count):
    plates = mesh.mesh_plates(divisions)
    points, volumes = plates.points + 5 * plates.rise, []
    for block in plates.blocks:
        x, y, z = points[block.nodes].T
        areas = np.sum(x[:4] * np.roll(y[:4], -1, 0) - y[:4] * np.roll(x[:4], -1, 0), axis=0) / 2
        assert areas.min() > 0
        volumes.append(areas @ (z[4] - z[0]))
    disc, legs = np.pi * 76.2**2, 4 * np.pi * 6.5**2 * 50.8
    np.testing.assert_allclose(volumes, [disc * 6.35, legs, disc * 5], rtol=0.015)
    assert sum(len(block.nodes) for block in plates.blocks) == count


def test_only_the_plates_have_a_full_size(tmp_path):
    assert jaxrel("example", "--full", "--out", tmp_path).exit_code == 2


@pytest.mark.slow
def test_the_optimiser_does_as_well_as_the_sweep(tmp_path):
    printed = jaxrel("example", "plates", "--out", tmp_path).stdout
    print(printed)
    with (tmp_path / "sweep.csv").open() as file:
        indices = [float(row["beta of whole"]) for row in csv.DictReader(file)]
    assert len(indices) == 43
    assert float(re.search(r"Design: index ([\d.]+)", printed)[1]) >= round(max(indices), 4)
    assert (tmp_path / "plates.png").exists()
    assert_golden("plates", tmp_path)


@pytest.mark.slow
def test_the_shared_basis_gives_the_indices_of_direct_solves():
    plates = mesh.mesh_plates(mesh.COARSE)
    family = shared_basis(plates, lambda stage: None)
    for thickness in np.sqrt(family.anchors[1:] * family.anchors[:-1]):
        reduced = analyse(family.model(thickness, STRESS_AT), transient=False)
        direct = solved_directly(plates, thickness)
        for ours, theirs in zip(reduced.parts.values(), direct.parts.values(), strict=True):
            assert float(ours.beta) == pytest.approx(float(theirs.beta), abs=0.02)
