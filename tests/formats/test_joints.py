"""Each part's own stress at a joint, on a bar of two layers whose stresses are known."""

import json
import shutil

import meshio
import numpy as np
import pytest

import jaxrel as rel
from tests.formats.joint_decks import ALU, POTTING, STEEL, grid
from tests.formats.model_files import von_mises

KINDS = ["hexahedron", "hexahedron20", "tetra", "tetra10", "wedge", "wedge15"]
# The strains xx, yy and xy that the layers share, in each of three modes.
STRAINS = np.array([[1, -0.3, 0], [0.2, 1, 0.3], [0, 0.1, 1]]) * 1e-3


class Laminate:
    """Layers in plane stress, with a part's own copy of each node that it touches."""

    def __init__(self, kind="hexahedron", materials=(STEEL, POTTING), layers=4):
        points, cells, places = grid(kind, (3, 2, layers), (30, 20, 8))
        upper = (places[:, 2] >= layers // 2).astype(int)
        keys, rows = np.unique(cells + len(points) * upper[:, None], return_inverse=True)
        self.kind, self.cells = kind, rows.reshape(cells.shape)
        self.part, self.node = np.divmod(keys, len(points))
        self.points = points[self.node]
        young, poisson = np.array(materials)[self.part, :2].T[..., None]
        xx, yy, xy = STRAINS.T
        plane, zero = young / (1 - poisson**2), 0 * young * xx
        normal = [plane * (xx + poisson * yy), plane * (yy + poisson * xx), zero]
        self.own = np.dstack([*normal, young / (2 + 2 * poisson) * xy, zero, zero])
        x, y, z = self.points.T[..., None]
        thinning = -poisson / (1 - poisson) * (xx + yy)
        self.shapes = np.dstack([xx * x + xy * y, yy * y, thinning * (z - 4)])
        counts, sums = np.bincount(self.cells.ravel()), np.zeros((len(points), 3, 6))
        np.add.at(sums, self.node, counts[:, None, None] * self.own)
        self.averaged = (sums / np.bincount(self.node, counts)[:, None, None])[self.node]
        self.joint = np.bincount(self.node)[self.node] > 1

    def read(self, folder, check=True, **changes):
        """The modes move no mass, which leaves the joints' test to judge them alone."""
        arrays = {
            **{"jaxrel_model": 1, "frequencies": [100.0, 200, 300], "modal_mass": 1.0},
            **{"participation": np.zeros((3, 3)), "ids": self.node + 1, "points": self.points},
            **{"parts": ["A", "B"], "part_index": self.part, f"cells/{self.kind}": self.cells},
            **{"stress": self.averaged, "shapes": self.shapes},
        } | changes
        np.savez(folder / "a.npz", **{k: v for k, v in arrays.items() if v is not None})
        return rel.read_model(folder / "a.npz", "mm-t-s", check=check)

    def write_vtu(self, path, mode, displacements=True):
        rows = np.unique(self.node, return_index=True)[1]
        fields = {"S": self.averaged[rows, mode], "U": self.shapes[rows, mode]}
        meshio.write_points_cells(
            path,
            self.points[rows],
            [(self.kind, self.node[self.cells])],
            fields if displacements else {"S": fields["S"]},
            {"part": [self.part[self.cells[:, 0]]]},
        )
        return path


def joints(model):
    return next(outcome for outcome in model.check.outcomes if outcome.test == "joints")


def assert_safe(found, own, most):
    ratios = von_mises(found) / von_mises(own)
    assert ratios.min() >= 1 and ratios.max() < most


@pytest.mark.parametrize("kind", KINDS)
def test_displacements_give_each_part_its_own_stress(tmp_path, kind):
    bar = Laminate(kind)
    assert (von_mises(bar.averaged) / von_mises(bar.own)).min() < 0.55
    model = bar.read(tmp_path)
    np.testing.assert_allclose(model.stress, bar.own, rtol=1e-6, atol=1e-6)
    assert joints(model).status == "corrected" and not model.notes
    assert f"at {bar.joint.sum() // 2} of the nodes" in joints(model).finding


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("other", [ALU, POTTING])
def test_without_them_each_has_a_safe_estimate(tmp_path, kind, other):
    bar = Laminate(kind, (STEEL, other))
    model = bar.read(tmp_path, shapes=None)
    stress = np.asarray(model.stress)
    np.testing.assert_array_equal(stress[~bar.joint], bar.averaged[~bar.joint])
    signed = np.random.default_rng(0).normal(size=(20, 3))
    most = 1.25 if kind[-1].isdigit() else 2.6
    assert_safe(signed @ stress[bar.joint], signed @ bar.own[bar.joint], most)
    assert joints(model).status == "estimated" and "displacements" in joints(model).finding
    assert not model.notes


def test_displacements_that_do_not_give_the_stress_are_not_believed(tmp_path):
    bar = Laminate("hexahedron20")
    noise = np.random.default_rng(0).normal(0, 3e-3, bar.shapes.shape)
    model = bar.read(tmp_path, shapes=bar.shapes + noise)
    assert_safe(np.asarray(model.stress)[bar.joint], bar.own[bar.joint], 1.25)
    assert joints(model).status == "estimated" and "too few digits" in joints(model).finding


def test_a_stiff_part_with_noisy_strains_takes_what_the_soft_one_leaves(tmp_path):
    bar = Laminate("hexahedron20", (STEEL, (2, 0.45, 1e-9)))
    noise = np.random.default_rng(0).normal(0, 3e-3, bar.shapes.shape)
    within = (bar.part == 0) & ~bar.joint
    model = bar.read(tmp_path, shapes=bar.shapes + noise * within[:, None, None])
    np.testing.assert_allclose(von_mises(model.stress), von_mises(bar.own), rtol=1e-4)
    assert joints(model).status == "corrected"


def test_rigid_body_modes_do_not_spoil_the_others(tmp_path):
    bar, rng = Laminate(), np.random.default_rng(0)
    round_off = rng.normal(0, 1e-9, (bar.node.max() + 1, 6, 6))[bar.node]
    model = bar.read(
        tmp_path,
        frequencies=[*[1e-4] * 6, 100, 200, 300],
        participation=np.zeros((9, 3)),
        stress=np.hstack([round_off, bar.averaged]),
        shapes=np.hstack([np.full((len(bar.node), 6, 3), 2.0), bar.shapes]),
    )
    np.testing.assert_allclose(model.stress, bar.own, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("kind", ["hexahedron", "tetra"])
def test_parts_with_no_node_of_their_own_are_each_given_all(tmp_path, kind):
    bar = Laminate(kind)
    shared = np.concatenate([bar.node[: len(bar.node) // 2]] * 2)
    stress = np.concatenate([bar.own[: len(bar.node) // 2]] * 2)
    for shapes in (None, bar.shapes):
        model = bar.read(tmp_path, ids=shared, stress=stress, shapes=shapes)
        assert_safe(model.stress, 2 * stress, 1.5)


def test_flat_cells_have_the_estimate(tmp_path):
    bar = Laminate()
    side = {"cells/hexahedron": None, "cells/quad": bar.cells[:, [0, 1, 5, 4]]}
    rows = bar.joint & (bar.points[:, 1] < 15)
    assert_safe(np.asarray(bar.read(tmp_path, **side).stress)[rows], bar.own[rows], 1.6)


def test_whole_numbers_are_not_rounded_again(tmp_path):
    bar = Laminate()
    whole, real = (bar.read(tmp_path, stress=bar.averaged.round().astype(t)) for t in (int, float))
    np.testing.assert_array_equal(whole.stress, real.stress)


@pytest.mark.parametrize("name", ["shapes", "fibres"])
def test_arrays_of_another_shape_are_named(tmp_path, name):
    with pytest.raises(rel.InputError, match=f"{name} must have the shape"):
        Laminate().read(tmp_path, **{name: np.zeros(3, int)})


def test_a_part_whose_neighbour_was_not_read_still_has_its_own(tmp_path):
    bar = Laminate()
    cells = {"cells/hexahedron": bar.cells[bar.part[bar.cells[:, 0]] == 0]}
    steel, stress = bar.part == 0, np.asarray(bar.read(tmp_path, **cells).stress)
    np.testing.assert_allclose(stress[steel], bar.own[steel], atol=1e-4)
    np.testing.assert_array_equal(stress[~steel], bar.averaged[~steel])
    rough = np.asarray(bar.read(tmp_path, shapes=None, **cells).stress)
    assert_safe(rough[steel & bar.joint], bar.own[steel & bar.joint], 2)


def test_stresses_that_are_each_parts_own_pass(tmp_path):
    bar = Laminate()
    for changes in ({}, {"ids": np.arange(len(bar.node))}):
        model = bar.read(tmp_path, stress=bar.own, **changes)
        np.testing.assert_array_equal(model.stress, bar.own)
        assert joints(model).status == "passed"


def test_a_saved_model_comes_back_as_it_was(tmp_path):
    bar = Laminate()
    np.testing.assert_array_equal(bar.read(tmp_path, grounded=True).stress, bar.averaged)
    rel.write_model(tmp_path / "b.npz", model := bar.read(tmp_path, shapes=None))
    np.testing.assert_array_equal(rel.read_model(tmp_path / "b.npz").stress, model.stress)


def test_a_preload_with_no_displacements_takes_its_own_stress_from_the_modes(tmp_path):
    bar, shares = Laminate(), np.array([2, -1, 0.5])
    model = bar.read(tmp_path, preload=shares @ bar.averaged)
    np.testing.assert_allclose(model.preload, shares @ bar.own, atol=1e-4)
    assert "only the preload" in joints(model).finding
    unchecked = bar.read(tmp_path, check=False, preload=shares @ bar.averaged)
    np.testing.assert_array_equal(unchecked.preload, shares @ bar.averaged)


def test_a_static_result_is_treated_as_the_modes_were(tmp_path):
    bar = Laminate()
    static = bar.write_vtu(tmp_path / "static.vtu", 1)
    for model, stress in (
        (bar.read(tmp_path), bar.own),
        (bar.read(tmp_path, check=False), bar.averaged),
        (bar.read(tmp_path, grounded=True), bar.averaged),
    ):
        np.testing.assert_allclose(rel.read_preload(static, model), stress[:, 1], atol=1e-4)


def test_a_static_result_for_a_brittle_part(tmp_path):
    bar = Laminate()
    own = bar.own[bar.cells[:, 0], 1]
    exact = rel.read_static(bar.write_vtu(tmp_path / "a.vtu", 1), "mm-t-s", order=1)
    np.testing.assert_allclose(np.asarray(exact.stress), own[exact.ids - 1], atol=1e-4)
    assert not exact.notes
    rough = rel.read_static(bar.write_vtu(tmp_path / "b.vtu", 1, False), "mm-t-s", order=1)
    assert_safe(np.asarray(rough.stress) * (1 + 1e-9), own[rough.ids - 1], 1.5)
    assert [note.code for note in rough.notes] == ["joints-estimated"]


@pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")
@pytest.mark.parametrize("name", ["cantilever_pulse", "cantilever_srs"])
def test_the_sample_studies_give_the_aluminium_its_own_stress(shared, tmp_path, name):
    right = json.loads((shared / "reference/studies.json").read_text())
    for end in ("frd", "dat"):
        shutil.copy(shared / f"samples/calculix/cantilever_modal.{end}", tmp_path)
    study = shared / f"samples/studies/{name}.toml"
    (tmp_path / "bare.toml").write_text(study.read_text().replace("../calculix/", ""))
    for path in (study, tmp_path / "bare.toml"):
        parts = rel.run_study(path).shock.parts
        for part, figures in {
            "ALU": right["alu_own_stress"][name],
            "STEEL": right[name]["STEEL"],
        }.items():
            for key in figures.keys() - {"a_governing_node"}:
                assert float(getattr(parts[part], key)) == pytest.approx(figures[key], rel=1e-3)
