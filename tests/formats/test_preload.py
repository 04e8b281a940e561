"""The static step before the modes is the model's preload."""

import numpy as np
import pytest

import jaxrel as rel
from jaxrel.app.study.file import read_study
from jaxrel.app.study.model import study_model
from jaxrel.core.errors import Note
from tests.formats import calculix_files as ccx
from tests.formats import model_files as made
from tests.formats import test_deck as deck

FIRST, LAST, OTHER = ccx.STRESS
BAR = made.Bar(4)


def read(folder, *steps, dat=None, **options):
    return rel.read_model(ccx.write(folder, ccx.frd_of_steps(*steps), dat), "m-kg-s", **options)


def assert_preload(model, stress):
    """Off the joint, where each part is given a stress of its own."""
    rows = np.array([ccx.NODES.tolist().index(node) for node in model.ids])
    own = ccx.POINTS[rows, 0] != 1
    np.testing.assert_allclose(np.asarray(model.preload)[own], stress[rows[own]], rtol=1e-12)


def codes(model):
    return [note.code for note in model.notes]


@pytest.mark.parametrize(
    "steps",
    [
        ([LAST], "modes"),
        ([FIRST, LAST], "modes"),
        (None, [FIRST], [LAST], "modes", [OTHER]),
    ],
)
def test_the_last_increment_before_the_modes_is_read(tmp_path, steps):
    model = read(tmp_path, *steps)
    assert_preload(model, LAST)
    assert codes(model) == ["preload-added"] and "with a preload" in str(model)
    assert f"step {steps.index('modes')}," in model.notes[0].message
    without = read(tmp_path, *steps, preload=False)
    assert without.preload is None and not without.notes


def test_each_set_of_modes_has_the_preload_before_it(tmp_path):
    steps, dat = ("modes", [FIRST], "modes", [OTHER]), 2 * ccx.dat_text()
    assert read(tmp_path, *steps, dat=dat, step=1).preload is None
    model = read(tmp_path, *steps, dat=dat, step=2)
    assert_preload(model, FIRST)


@pytest.mark.parametrize("before", [[None], [[ccx.SHAPES[0]]], [[FIRST], [ccx.SHAPES[0]]]])
def test_a_step_without_stresses_stops_the_reading(tmp_path, before):
    with pytest.raises(rel.InputError, match=f"step {len(before)} comes before.*preload to false"):
        read(tmp_path, *before, "modes")
    assert read(tmp_path, *before, "modes", preload=False).preload is None


def test_earlier_modes_that_wrote_nothing_are_no_preload(tmp_path):
    dat = ccx.dat_text(2 * ccx.FREQUENCIES) + ccx.dat_text()
    assert read(tmp_path, None, "modes", dat=dat).preload is None


def test_a_saved_model_keeps_it(tmp_path):
    model = read(tmp_path, [LAST], "modes")
    rel.write_model(tmp_path / "a.npz", model)
    again = rel.read_model(tmp_path / "a.npz")
    np.testing.assert_array_equal(again.preload, model.preload)
    assert again.notes == model.notes
    without = rel.read_model(tmp_path / "a.npz", preload=False)
    assert without.preload is None and not without.notes


def test_a_model_that_was_saved_without_its_preload_opens_and_says_so(tmp_path):
    notes = [Note("preload-ignored", "The file also holds a static step.")]
    model = rel.ModalModel([9.0], [[1, 0, 0]], np.ones((2, 1, 6)), units="m-kg-s", notes=notes)
    rel.write_model(tmp_path / "a.npz", model)
    again = rel.read_model(tmp_path / "a.npz")
    assert codes(again) == ["preload-ignored"] and again.preload is None
    mended = again.with_preload([1, 2, 3, 4, 5, 6])
    assert mended.preload.tolist() == [[1, 2, 3, 4, 5, 6]] * 2 and not mended.notes
    with pytest.raises(rel.InputError, match=r"preload must have the shape \(2, 6\)"):
        again.with_preload(np.ones((3, 6)))


def op2_with(folder, static, modal, **options):
    op2 = made.op2_writer(BAR, subcases=[modal])
    op2.tables += made.op2_writer(BAR, subcases=static, static=True).tables[-2:]
    (folder / "bar.op2").write_bytes(op2.bytes())
    return rel.read_model(folder / "bar.op2", "m-kg-s", **options)


def test_an_op2s_static_subcase(tmp_path):
    model = op2_with(tmp_path, [3, 9], 4)
    np.testing.assert_allclose(model.preload, 3 * made.brick_stress(BAR)[:, :, 0].reshape(-1, 6))
    assert "subcase 3," in model.notes[0].message
    assert op2_with(tmp_path, [9], 4).preload is None
    assert op2_with(tmp_path, [3], 4, preload=False).preload is None
    with pytest.raises(rel.InputError, match=r"subcases 2, 3 come before.*preload = \{ file"):
        op2_with(tmp_path, [2, 3], 4)


@pytest.mark.parametrize("analysis", [1, 10])
def test_an_hdf5_files_static_subcase(tmp_path, analysis):
    h5py = pytest.importorskip("h5py")
    path = made.write_h5(tmp_path / "bar.h5", BAR)
    with h5py.File(path, "r+") as file:
        results = file["NASTRAN/RESULT"]
        domains, stress = (results.pop(name)[:] for name in ("DOMAINS", "ELEMENTAL/STRESS/HEXA"))
        domain, static = domains[:1].copy(), stress[BAR.bricks :].copy()
        domains["SUBCASE"], domain["ANALYSIS"], domain["ID"], static["DOMAIN_ID"] = (
            2,
            analysis,
            1,
            1,
        )
        results["DOMAINS"] = np.concatenate([domain, domains])
        results["ELEMENTAL/STRESS/HEXA"] = np.concatenate([static, stress])
    options = {"mode_table": BAR.table()}
    if analysis == 10:
        with pytest.raises(rel.InputError, match="subcase 1 comes before the modes"):
            rel.read_model(path, "m-kg-s", **options)
    else:
        expected = made.brick_stress(BAR)[:, :, 1].reshape(-1, 6)
        np.testing.assert_allclose(rel.read_model(path, "m-kg-s", **options).preload, expected)


LOADED = deck.changed("*STEP", "*STEP\n*STATIC\n*CLOAD\n90, 2, 1.\n*END STEP\n*STEP")


def test_the_built_in_solver_does_not_drop_a_load_before_the_modes(tmp_path):
    (tmp_path / "job.inp").write_text(LOADED)
    with pytest.raises(rel.InputError, match=r"line \d+: this \*CLOAD comes before the modes"):
        rel.read_structure(tmp_path / "job.inp", "mm-t-s")
    deck.assert_is_the_bar(rel.read_structure(tmp_path / "job.inp", "mm-t-s", preload=False))


def of_study(folder, key):
    (folder / "study.toml").write_text(
        f'[model]\nfile = "part.frd"\nunits = "m-kg-s"\n{key}\n'
        '[strength]\n"*" = { limit = 1, cov = 0.1 }\n[shock]\ndirection = "z"\n'
    )
    return study_model(read_study(folder / "study.toml").model, folder, lambda stage: None)


def test_a_study_names_a_preload_or_leaves_it_out(tmp_path):
    ccx.write(tmp_path, ccx.frd_of_steps(None, "modes", [FIRST], [LAST]))
    for key in ("", "preload = true"):
        with pytest.raises(rel.InputError, match="step 1 comes before"):
            of_study(tmp_path, key)
    assert of_study(tmp_path, "preload = false").preload is None
    model = of_study(tmp_path, 'preload = { file = "part.frd", step = 2, scale = 2 }')
    assert_preload(model, 2 * LAST)
    model = of_study(tmp_path, 'preload = { values = ["3 MPa", 0, 0, 0, 0, 5] }')
    assert model.preload.tolist() == [[3e6, 0, 0, 0, 0, 5]] * 16
    with pytest.raises(rel.InputError, match=r"preload: .*several \*STATIC steps"):
        of_study(tmp_path, 'preload = "part.frd"')
    with pytest.raises(rel.InputError, match="unknown key 'fil'"):
        of_study(tmp_path, 'preload = { fil = "part.frd" }')


def test_a_result_that_skips_a_mode_is_refused(tmp_path):
    bar = made.Bar(4, 3)
    path = made.write_vtu_series(tmp_path, bar).with_name("bar.02.vtu")
    (tmp_path / "bar.01.vtu").unlink()
    table = bar.table() | {"mode_numbers": [1, 2, 3]}
    with pytest.raises(rel.InputError, match=r"1 of the modes below mode 3, from mode 1 .*skip_"):
        rel.read_model(path, "m-kg-s", mode_table=table)
    model = rel.read_model(path, "m-kg-s", mode_table=table, skip_modes=True)
    assert codes(model) == ["lowest-modes-missing"]
    rel.write_model(tmp_path / "a.npz", model)
    assert rel.read_model(tmp_path / "a.npz").notes == model.notes
