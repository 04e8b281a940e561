"""Modes against CalculiX and closed forms."""

import jax
import numpy as np
import pytest

import jaxrel as rel
from tests.fem.meshes import STEEL, box, cantilever, sample_deck, von_mises

slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

METALS = {"STEEL": rel.Material(210e9, 0.3, 7850), "ALU": rel.Material(70e9, 0.33, 2700)}


@pytest.fixture(scope="module")
def samples(shared):
    return shared / "samples/calculix"


@pytest.fixture(scope="module")
def bimetal(samples):
    return sample_deck(samples / "cantilever_modal.inp", METALS, "m-kg-s", clamped_axis=0)


def test_the_cantilever_matches_calculix(samples, bimetal):
    model = rel.solve_modes(bimetal, 10)
    theirs = rel.read_model(samples / "cantilever_modal.frd", units="m-kg-s")
    assert model.frequencies == pytest.approx(np.asarray(theirs.frequencies), rel=1e-8)
    assert (model.parts, model.kind, model.complete) == (theirs.parts, "node", False)
    np.testing.assert_array_equal(model.ids, theirs.ids)
    np.testing.assert_array_equal(model.part_index, theirs.part_index)
    np.testing.assert_allclose(model.mesh.points, theirs.mesh.points, atol=1e-8)
    np.testing.assert_array_equal(*(m.mesh.cells["hexahedron20"] for m in (model, theirs)))
    assert model.total_mass == pytest.approx(0.211)
    # CalculiX leaves the clamped rows out of its factors; these were integrated from its shapes.
    factors = np.abs(model.participation)[:7:2, 2]
    assert factors == pytest.approx([0.31022, 0.22675, 0.14339, 0.10613], abs=1e-5)
    # It also averages across the joint, where each part here keeps its own stress.
    away = np.abs(model.mesh.points[:, 0] - 0.1) > 1e-6
    ours, stress = np.asarray(model.stress)[away], np.asarray(theirs.stress)[away]
    error = ours * np.sign((ours * stress).sum(axis=(0, 2)))[:, None] - stress
    assert (np.abs(error).max(axis=(0, 2)) < 1e-4 * np.abs(stress).max(axis=(0, 2))).all()


@slow
def test_gravity_matches_calculix_and_serves_as_the_missing_mass(bimetal):
    static = rel.solve_static(bimetal, gravity="100 g", direction="-z")
    assert von_mises(static.stress).max() == pytest.approx(3.792338e7, rel=1e-4)
    # One mode and the missing mass, all rigid under a flat spectrum, are at least the static load.
    result = rel.shock_reliability(
        rel.solve_modes(bimetal, 10),
        rel.SrsTable([[1, 100], [1e5, 100]], unit="g"),
        rel.Strength("200 MPa", cov=0.1),
        direction="z",
        scatter_db=1,
        static=rel.GravityCase(static.stress, gravity="100 g", direction="-z"),
    )
    assert result.summed_peak_stress.max() == pytest.approx(3.792338e7, rel=0.02)


@slow
def test_the_masts_pairs_match_calculix_and_are_never_parted(samples):
    concrete = {"SHAFT": rel.Material(30000, 0.2, 2.4e-9)}
    mast = sample_deck(samples / "mast.inp", concrete, "mm-t-s", clamped_axis=2)
    theirs = rel.read_model(samples / "mast.frd", units="mm-t-s")
    model = rel.solve_modes(mast, 5)
    assert model.frequencies == pytest.approx(np.asarray(theirs.frequencies)[:6], rel=1e-6)
    assert [note.code for note in model.notes] == ["modes-added"]
    # The first of each pair moves along x, and the second along y.
    assert np.abs(model.participation[::2, 1]).max() < 1e-6 * abs(model.participation[0, 0])
    traced = jax.jit(lambda structure: rel.solve_modes(structure, 5))(mast)
    np.testing.assert_allclose(traced.participation, model.participation[:5], atol=1e-6)


@slow
def test_the_dense_and_the_sparse_solver_agree_at_element_centres():
    beam = cantilever(ids=[9, 8, 7, 6, 5, 4])
    dense, sparse = (
        rel.solve_modes(beam, 6, stress_at="elements", solver=name) for name in ("dense", "sparse")
    )
    assert (dense.kind, dense.ids.tolist()) == ("element", [4, 5, 6, 7, 8, 9])
    np.testing.assert_allclose(dense.mesh.points[:, 0], np.arange(0.275, 0, -0.05))
    for ours, other in zip(jax.tree.leaves(dense), jax.tree.leaves(sparse), strict=True):
        np.testing.assert_allclose(ours, other, atol=1e-7 * np.abs(other).max())


def chain(masses, along=(1.0, 0, 0)):
    points = np.outer(np.arange(4), along)
    fixed = np.array([[True] * 3] + [[False, True, True]] * 3)
    blocks = [
        rel.Springs([1], 4e4, direction="x"),
        rel.Springs([[1, 2], [2, 3]], [5e3, 2e3]),
        rel.PointMasses([0, 1, 2, 3], [7.0, *masses]),
    ]
    return rel.Structure(points, blocks, fixed=fixed, units="m-kg-s")


@slow
@pytest.mark.parametrize("solver", ["dense", "sparse"])
def test_springs_and_masses_match_a_chain(solver):
    model = rel.solve_modes(chain([0.01, 0.02, 0.03]), 3, solver=solver)
    exact = rel.spring_chain([0.01, 0.02, 0.03], [4e4, 5e3, 2e3], units="m-kg-s")
    assert (model.parts, model.kind, model.complete) == (exact.parts, "spring", True)
    np.testing.assert_allclose(model.frequencies, exact.frequencies)
    np.testing.assert_allclose(
        *(m.responses["force"] * m.participation[:, 0] for m in (model, exact))
    )
    np.testing.assert_allclose(model.total_mass, [0.06, 0, 0])

    # A node with no mass puts two springs in series, and a spring askew acts by its cosine squared.
    light = chain([0.0, 0.0, 0.03], along=(0.6, 0.8, 0))
    stiffness = 1 / (1 / 4e4 + (1 / 5e3 + 1 / 2e3) / 0.36)
    lowest = rel.solve_modes(light, 1, solver=solver).frequencies
    assert lowest == pytest.approx(np.sqrt(stiffness / 0.03) / (2 * np.pi))
    with pytest.raises(rel.InputError, match="has only 1: its other degrees of freedom have no"):
        rel.solve_modes(light, 2, solver=solver)


@slow
def test_a_unit_motion_of_one_support_stretches_springs_in_series():
    ends = np.array([[True] * 3, [False, True, True], [True] * 3])
    springs = rel.Springs([[0, 1], [1, 2]], [3.0, 6.0])
    pair = rel.Structure(np.outer(range(3), [1, 0, 0]), springs, fixed=ends, units="m-kg-s")
    result = rel.solve_static(pair, support_motion=np.outer([0, 0, 1], [1, 0, 0]))
    np.testing.assert_allclose(result.displacements[:, 0], [0, 2 / 3, 1])
    np.testing.assert_allclose(result.responses["force"], 2)


@slow
def test_ten_separate_square_posts_have_twenty_equal_modes():
    points, nodes = box("hex8", (6, 1, 1), (0.3, 0.02, 0.02))
    every = np.concatenate([points + np.array([0, 0.1 * n, 0]) for n in range(10)])
    block = rel.Elements("hex8", np.concatenate([nodes + 28 * n for n in range(10)]), STEEL)
    posts = rel.Structure(every, block, fixed=every[:, 0] == 0, units="m-kg-s")
    model, one = rel.solve_modes(posts, 2), rel.solve_modes(cantilever(size=(0.3, 0.02, 0.02)), 2)
    assert model.frequencies == pytest.approx(np.full(20, float(one.frequencies[0])), rel=1e-6)
    assert (model.participation**2).sum() == pytest.approx(10 * float((one.participation**2).sum()))
