"""Decks solved by `solve_modes`, against CalculiX's own solutions of them."""

import shutil
import subprocess
from importlib.resources import files

import numpy as np
import pytest

import jaxrel as rel
from tests.fem.meshes import box

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")]


@pytest.mark.parametrize(("name", "units"), [("cantilever_modal", "m-kg-s"), ("mast", "mm-t-s")])
def test_frequencies_and_parts_are_calculixs(shared, name, units):
    deck = shared / f"samples/calculix/{name}.inp"
    theirs = rel.read_model(deck.with_suffix(".frd"), units)
    ours = rel.solve_modes(rel.read_structure(deck, units), len(theirs.frequencies))
    count = len(theirs.frequencies)
    np.testing.assert_allclose(ours.frequencies[:count], theirs.frequencies, rtol=5e-3)
    assert ours.parts == theirs.parts and set(ours.ids) == set(theirs.ids)


def cantilever_study(model):
    strength = {
        "STEEL": rel.Strength("90 MPa", energy_cov=0.2),
        "ALU": rel.Strength("45 MPa", energy_cov=0.3),
    }
    shock = rel.pulse("half-sine", "100 g", "2 ms")
    return rel.shock_reliability(
        model, shock, strength, direction="z", damping=0.05, energy_cov=0.2
    ).locations.beta


def test_the_cantilever_study_is_calculixs_at_every_node(shared):
    theirs = rel.run_study(shared / "samples/studies/cantilever_pulse.toml").shock
    structure = rel.read_structure(shared / "samples/calculix/cantilever_modal.inp", "m-kg-s")
    model = rel.solve_modes(structure, 10)
    np.testing.assert_array_equal(model.ids, theirs.model.ids)
    np.testing.assert_allclose(cantilever_study(model), theirs.locations.beta, atol=0.01)


def test_refining_the_cantilever_bears_out_each_parts_own_stress_and_not_their_mean():
    def at_the_joint(cells):
        points, nodes = box("hex20", cells, (0.2, 0.02, 0.01))
        root = points[nodes].mean(axis=1)[:, 0] < 0.1
        halves = {"steel": (root, (210e9, 0.3, 7850)), "aluminium": (~root, (70e9, 0.33, 2700))}
        blocks = [
            rel.Elements("hex20", nodes[own], rel.Material(*of), part=part, integration="reduced")
            for part, (own, of) in halves.items()
        ]
        structure = rel.Structure(points, blocks, fixed=points[:, 0] == 0, units="m-kg-s")
        model = rel.solve_modes(structure, 1)
        sides = np.asarray(model.stress)[np.isclose(model.mesh.points[:, 0], 0.1), 0]
        steel, aluminium = np.split(sides, 2)
        return [von_mises(side).max() for side in (steel, (steel + aluminium) / 2, aluminium)]

    def von_mises(stress):
        normal = stress[:, :3] - np.roll(stress[:, :3], 1, axis=1)
        return np.sqrt(np.sum(normal**2, axis=1) / 2 + 3 * np.sum(stress[:, 3:] ** 2, axis=1))

    steel, mean, aluminium = at_the_joint((10, 2, 2))
    fine_steel, _, fine_aluminium = at_the_joint((40, 4, 4))
    assert aluminium == pytest.approx(fine_aluminium, rel=0.02)
    assert 1.15 * fine_aluminium < mean < steel < fine_steel


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
def test_springs_masses_and_restraints_mean_what_they_do_in_calculix(tmp_path):
    deck = (files("jaxrel.app.examples") / "bracket/bracket.inp").read_text()
    bracket = rel.read_structure(files("jaxrel.app.examples") / "bracket/bracket.inp", "mm-t-s")
    a, b, c = bracket.node_ids[bracket.blocks[-1].nodes[0, [0, 2, 6]]]
    far = bracket.node_ids[bracket.fixed[:, 0]][0]
    extras = f"""*ELEMENT, TYPE=SPRINGA, ELSET=A\n9001, {a}, {far}\n*SPRING, ELSET=A\n\n3000.
*ELEMENT, TYPE=SPRING1, ELSET=B\n9002, {b}\n*SPRING, ELSET=B\n3\n2000.
*ELEMENT, TYPE=SPRING2, ELSET=C\n9003, {c}, {far}\n*SPRING, ELSET=C\n2, 2\n5000.
*ELEMENT, TYPE=MASS, ELSET=D\n9004, {c}\n*MASS, ELSET=D\n5.e-5
*BOUNDARY\n{a}, 1, 3
*STEP\n*FREQUENCY\n4\n*BOUNDARY, OP=NEW\nWALL, 1, 3\n*BOUNDARY\n{b}, 1\n*EL FILE\nS\n*END STEP
"""
    model = deck[: deck.index("*STEP")].replace("=ALUMINIUM", "=Alu 6061")
    (tmp_path / "job.inp").write_text(model + extras)
    subprocess.run(["ccx", "job"], cwd=tmp_path, check=True, capture_output=True)
    theirs = rel.read_model(tmp_path / "job.frd", "mm-t-s")
    ours = rel.solve_modes(rel.read_structure(tmp_path / "job.inp", "mm-t-s"), 4)
    np.testing.assert_allclose(ours.frequencies, theirs.frequencies, rtol=1e-4)
    assert set(ours.parts) == set(theirs.parts)
