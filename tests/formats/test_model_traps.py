"""Results that read without a fault, and would give a wrong or a falsely safe model."""

from types import SimpleNamespace

import numpy as np
import pytest

import jaxrel as rel
from jaxrel.formats.ansys import arrays as dump
from tests.formats import model_files as made
from tests.formats.test_nastran import BAR, UNIT_MAXIMUM, assert_is_the_bar, read

EIGENVALUES = (2 * np.pi * BAR.frequencies) ** 2
GRAVITY = 386.1


def with_weights(op2):
    """The densities as weights, in place of the writer's."""
    op2.cards(
        "MPT", {103: op2.words([1, 2], 2e11, 0.0, 0.3, GRAVITY * made.DENSITY, np.zeros((2, 7)))}
    )
    return op2


def with_parameter(op2, name, *value):
    text = b"".join(part.encode().ljust(op2.word) for part in (name[:4], name[4:]))
    op2.table("PVT0", [text + b"".join(v if isinstance(v, bytes) else op2.words(v) for v in value)])
    return op2


@pytest.mark.parametrize(
    ("form", "value"),
    [
        *((form, (2, 1 / GRAVITY)) for form in ({}, {"order": ">"}, {"word": 8})),
        ({}, (3, np.array(1 / GRAVITY, "<f8").tobytes())),
    ],
)
def test_wtmass_scales_the_densities(tmp_path, form, value):
    op2 = with_weights(made.op2_writer(BAR, factors=False, **form))
    with pytest.raises(rel.InputError, match=r"38\d\.?\d* times its modal mass"):
        read(tmp_path, op2)
    with_parameter(op2, "WTMASS", *value)
    assert_is_the_bar(read(tmp_path, op2), factors_within=4e-3)
    assert_is_the_bar(read(tmp_path, op2, density=made.DENSITY), factors_within=4e-3)


def test_wtmass_in_hdf5(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path := made.write_h5(tmp_path / "bar.h5", BAR), "a") as file:
        given = file["NASTRAN/INPUT"]
        given["MATERIAL/MAT1"]["RHO"] = GRAVITY * made.DENSITY
        given["PARAMETER/PVT/DOUBLE"] = made._records(
            NAME=[b"K6ROT   ", b"WTMASS  "], VALUE=[100, 1 / GRAVITY]
        )
    assert_is_the_bar(rel.read_model(path, "m-kg-s"), factors_within=4e-3)


def test_effective_masses_are_not_scaled_by_a_wrong_mesh_mass(tmp_path):
    op2 = made.op2_writer(BAR, scale=UNIT_MAXIMUM, summary=False)
    op2.matrix("MEFMASS", np.tile(BAR.factors**2, 2).T)
    assert_is_the_bar(read(tmp_path, op2), factors_within=4e-3)
    with pytest.raises(rel.InputError, match="do not give the stated participation factors"):
        read(tmp_path, with_weights(op2))


@pytest.mark.parametrize("wrong", [UNIT_MAXIMUM, np.array([1.0, -1])])
def test_a_table_of_other_modes_is_held_against_the_mesh(tmp_path, wrong):
    op2 = made.op2_writer(BAR, summary=False, factors=False)
    with pytest.raises(rel.InputError, match="factors are for other modes"):
        read(tmp_path, op2, mode_table={"participation": BAR.factors / wrong[:, None]})


def test_factors_are_not_taken_from_another_subcase(tmp_path):
    op2 = made.op2_writer(BAR, summary=False)
    op2.matrix("MEFMASS", np.tile(4 * BAR.factors**2, 2).T)
    op2.table("OUGV1", [op2.heading(7, 0, 1, 1e3, 8, 2), op2.words(11, 1, np.zeros((1, 6)))])
    assert_is_the_bar(read(tmp_path, op2, mode_table={"modal_mass": 1}), factors_within=4e-3)


def test_displacements_in_doubtful_axes_give_no_factors(tmp_path):
    basic = with_parameter(made.op2_writer(BAR, factors=False), "OUGCORD", 3, b"BASIC   ")
    renamed = made.op2_writer(BAR, factors=False).bytes().replace(b"OUGV1", b"OUG1 ")
    for op2 in (basic, renamed):
        with pytest.raises(rel.InputError, match=r"no participation factors.*MEFFMASS"):
            read(tmp_path, op2)


def test_modes_that_only_the_summary_lists_are_noted(tmp_path):
    op2 = made.op2_writer(BAR, summary=False)
    rows = op2.words([1, 2, 3, 4], 0, [*EIGENVALUES, 1e9, 2e9], 0.0, 0.0, [1.0, 1, 1, 0], 0.0)
    op2.table("LAMA", [op2.heading(6, 0, 0, 0, 7), rows])
    (note,) = read(tmp_path, op2).notes
    assert note.message.startswith("1 of the modes from 1 to 3")


@pytest.mark.parametrize("form", [{}, {"order": ">", "word": 8}])
def test_a_missing_end_mark_is_named_and_can_be_added(tmp_path, form):
    data = b"".join(made.op2_writer(BAR, **form).tables)
    assert_is_the_bar(read(tmp_path, data + data[:4] + bytes(max(data[:4])) + data[:4]))
    with pytest.raises(rel.InputError, match="no end mark after its last table"):
        read(tmp_path, data)


def static_file(folder, *cycles):
    """Each cycle is the system of the stresses, and their one value."""
    op2 = made.op2_writer(BAR, static=True)
    op2.tables.pop()
    for system, value in cycles:
        rows = op2.words(10 * BAR.ids + 1, system, 0, 8, np.full((BAR.bricks, 189), value))
        op2.table("OES1X1", [op2.heading(5, 67, 1, None, 193), rows])
    (folder / "static.op2").write_bytes(op2.bytes())
    return folder / "static.op2"


def test_stresses_in_other_axes_are_not_added(tmp_path):
    model = read(tmp_path, made.op2_writer(BAR))
    with pytest.raises(rel.InputError, match="cannot be added"):
        rel.read_gravity_case(static_file(tmp_path, (-1, 1.0)), model, gravity="1 g", direction="x")


def test_static_design_cycles_are_not_mixed(tmp_path):
    with pytest.raises(rel.InputError, match="design cycles"):
        rel.read_static(static_file(tmp_path, (0, 1.0), (0, 2.0)), "m-kg-s")


def neutral(folder, frequencies, factor=0.1):
    modes = len(frequencies)
    arrays = {"participation": np.full((modes, 3), factor), "stress": np.ones((2, modes, 6))}
    arrays |= {"frequencies": frequencies, "modal_mass": 1, "total_mass": 1}
    np.savez(folder / "model.npz", jaxrel_model=1, **arrays)
    return rel.read_model(folder / "model.npz", "m-kg-s")


@pytest.mark.parametrize(
    ("frequencies", "codes"),
    [
        ([0.09, 0.28, 202], ["loose-modes"]),
        ([0, 1e-3, 202], ["rigid-body-modes"]),
        ([0.5, 3, 202], []),
    ],
)
def test_noisy_rigid_body_modes_are_noted(tmp_path, frequencies, codes):
    assert [note.code for note in neutral(tmp_path, frequencies).notes] == codes


def test_a_neutral_file_cannot_move_more_than_its_mass(tmp_path):
    with pytest.raises(rel.InputError, match="more than the total mass"):
        neutral(tmp_path, [100, 200, 300], factor=2)


def test_ansys_nodes_turn_about_their_own_axes():
    """90 degrees about z, and then about the new x, leave x, y and z along y, z and x."""

    def nodal_solution(index, in_nodal_coord_sys=False):
        assert in_nodal_coord_sys
        return np.array([4, 7, 9]), np.tile([1.0, 2, 3], (3, 1))

    angles = np.array([[0, 0, 0], [90.0, 90, 0], [0, 90, 90]])
    result = SimpleNamespace(
        mesh=SimpleNamespace(nnum=np.array([4, 7, 9]), node_angles=angles),
        _result_solution_header=lambda index: {"ptrNSL": 1},
        result_dof=lambda index: ["UX", "UY", "UZ"],
        nodal_solution=nodal_solution,
    )
    shapes = dump._shapes(result, [0])["shapes"][:, 0]
    np.testing.assert_allclose(shapes, [[1, 2, 3], [3, 1, 2], [3, 1, 2]])
