import re
import shutil
import subprocess

import numpy as np
import pytest

import jaxrel as rel
from tests.formats import calculix_files as made
from tests.formats.model_files import Bar


def read(folder, frd=None, dat=None):
    return rel.read_model(made.write(folder, frd, dat), units="m-kg-s")


def three_digit_exponent(value):
    return re.sub(r"E([-+])", r"E\g<1>0", f"{value:.5E}")


@pytest.mark.parametrize(
    "frd",
    [
        made.frd_bytes(),
        made.frd_bytes(binary=True),
        made.frd_bytes().replace(b"\n", b"\r\n"),
        made.frd_bytes(cell=three_digit_exponent),
        made.frd_bytes(binary=True, scale=4),
        made.frd_bytes().replace(b".", b","),
        made.frd_bytes(cell=three_digit_exponent).replace(b".", b",").replace(b"\n", b"\r\n"),
    ],
    ids=["text", "binary", "crlf", "three-digit exponents", "modal mass 16", "commas", "all three"],
)
def test_every_form_gives_the_values_that_were_written(tmp_path, frd):
    model = read(tmp_path, frd)
    rows = [made.NODES.tolist().index(node) for node in model.ids]
    written, own = made.STRESS.swapaxes(0, 1)[rows], made.POINTS[rows, 0] != 1  # off the joint
    np.testing.assert_allclose(np.asarray(model.stress)[own], written[own], rtol=1e-7)
    np.testing.assert_allclose(model.shapes, made.SHAPES.swapaxes(0, 1)[rows], rtol=1e-7)
    np.testing.assert_array_equal(model.mesh.points, made.POINTS[rows])
    np.testing.assert_allclose(model.frequencies, made.FREQUENCIES)
    np.testing.assert_allclose(model.participation, made.FACTORS)
    assert model.effective_mass_share("z") == pytest.approx(0.81 + 0.1225)
    assert not model.notes


def test_a_node_between_two_parts_is_two_locations(tmp_path):
    model = read(tmp_path)
    assert model.parts == ("STEEL", "ALU")
    assert [model.location(row).part for row in np.flatnonzero(model.ids == 25)] == ["STEEL", "ALU"]
    np.testing.assert_array_equal(
        model.ids[model.mesh.cells["hexahedron"]], [n for _, n in made.BRICKS]
    )


@pytest.mark.parametrize(
    ("frd", "dat", "message"),
    [
        (made.frd_bytes(stresses=False), None, "no stresses were written"),
        (made.frd_bytes(static=True), None, "holds no modes"),
        (made.frd_bytes().replace(b"-1\n    1PMODE", b" 2\n    1PMODE"), None, "cyclic-symmetry"),
        (made.frd_bytes().replace(b"DISP ", b"DISPI"), None, "complex modes"),
        (made.frd_bytes().replace(b"1\n    1PGM", b"2\n    1PGM", 2), None, "several"),
        (
            made.frd_bytes(cell=lambda v: f"{np.nan if v > 1e5 else v:12.5E}"),
            None,
            "not finite at node",
        ),
        (b"solid part\n", None, "not a CalculiX .frd"),
        (None, made.dat_text(made.FREQUENCIES * 1.001), "not from one run"),
        (None, "", r"part\.dat: it has no tables"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_unusable_results(tmp_path, frd, dat, message):
    with pytest.raises(rel.InputError, match=message):
        read(tmp_path, frd, dat)


def test_a_dat_as_other_builds_write_it(tmp_path):
    dat = re.sub(r"E([-+])", r"E\g<1>0", made.dat_text()).replace(".", ",").replace("\n", "\r\n")
    np.testing.assert_allclose(read(tmp_path, dat=dat).participation, made.FACTORS)


def test_one_of_several_frequency_steps(tmp_path):
    first, second = (
        made.frd_bytes(),
        made.frd_bytes(scale=2).replace(b"1\n    1PGM", b"2\n    1PGM"),
    )
    frd = first.removesuffix(b" 9999\n") + second[second.index(b"    1PSTEP") :]
    path = made.write(tmp_path, frd, made.dat_text() + made.dat_text().replace("-9.0", " 9.0"))
    for step, sign in ((1, -1), (2, 1)):
        model = rel.read_model(path, "m-kg-s", step=step)
        assert model.participation[0, 2] == pytest.approx(0.9 * sign)


def test_a_table_stands_in_for_the_dat(tmp_path):
    path = made.write(tmp_path)
    path.with_suffix(".dat").unlink()
    model = rel.read_model(path, "m-kg-s", mode_table={"participation": 2 * made.FACTORS})
    np.testing.assert_allclose(model.participation, 2 * made.FACTORS)


def test_a_missing_dat_or_unit_system(tmp_path):
    path = made.write(tmp_path)
    with pytest.raises(rel.InputError, match="never guessed"):
        rel.read_model(path)
    path.with_suffix(".dat").unlink()
    with pytest.raises(rel.InputError, match=r"part\.dat is missing"):
        rel.read_model(path, units="m-kg-s")


@pytest.mark.parametrize("binary", [False, True])
def test_a_file_cut_anywhere_is_refused(tmp_path, binary):
    frd, dat = made.frd_bytes(binary), made.dat_text()
    for length in range(7, len(frd) - 1, 13):
        with pytest.raises(rel.InputError, match="cut off"):
            read(tmp_path, frd[:length])
    for length in range(40, len(dat) - 1, 7):
        with pytest.raises(rel.InputError, match="cut off"):
            read(tmp_path, frd, dat[:length])


@pytest.mark.parametrize("binary", [False, True])
def test_a_damaged_byte_never_crashes_the_reader(tmp_path, binary):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(400):
        frd = bytearray(made.frd_bytes(binary))
        frd[rng.integers(len(frd))] = rng.choice([*b"\n\x00\xff-9x "])
        try:
            assert np.isfinite(read(tmp_path, bytes(frd)).stress).all()
        except rel.InputError:
            refused += 1
    assert refused > 40


def test_a_static_result_is_matched_to_the_models_nodes(tmp_path):
    model, static = read(tmp_path), tmp_path / "static.frd"
    static.write_bytes(made.frd_bytes(static=True))
    case = rel.read_gravity_case(static, model, gravity="1 g", direction="-z")
    own = model.mesh.points[:, 0] != 1  # off the joint
    np.testing.assert_array_equal(np.asarray(case.stress)[own], np.asarray(model.stress)[own, 0])
    static.write_bytes(static.read_bytes().replace(b"2.00000E+00", b"2.50000E+00"))
    with pytest.raises(rel.InputError, match="mesh is not the modal model's"):
        rel.read_gravity_case(static, model, gravity="1 g", direction="-z")


def peak_von_mises(model, mode):
    s = np.asarray(model.stress[:, mode])
    normal = np.sum((s[:, :3] - np.roll(s[:, :3], 1, axis=1)) ** 2, axis=1)
    return np.sqrt(normal / 2 + 3 * np.sum(s[:, 3:] ** 2, axis=1)).max()


def test_the_sample_cantilever(shared):
    model = rel.read_model(shared / "samples/calculix/cantilever_modal.frd", units="m-kg-s")
    assert model.frequencies[0] == 327.8954202
    assert model.participation[0, 2] == -0.3102962
    assert peak_von_mises(model, 1) == pytest.approx(9.052699e11, rel=1e-6)
    # Each midside node of a 20-node brick lies between the corners that a deck's order gives it.
    nodes = model.mesh.points[model.mesh.cells["hexahedron20"]]
    np.testing.assert_allclose(nodes[:, [12, 16]], (nodes[:, [4, 0]] + nodes[:, [5, 4]]) / 2)


def test_the_sample_binary_shell_equals_its_text_twin(shared, tmp_path):
    folder = shared / "samples/calculix"
    shutil.copy(folder / "shell3d_binary.frd", tmp_path / "shell.frd")
    shutil.copy(folder / "shell3d.dat", tmp_path / "shell.dat")
    for path in (tmp_path / "shell.frd", folder / "shell3d.frd"):
        assert peak_von_mises(rel.read_model(path, "m-kg-s"), 0) == pytest.approx(
            1.517487e11, rel=1e-5
        )


def test_the_samples_that_need_a_note_or_an_error(shared):
    def sample(name):
        return rel.read_model(shared / f"samples/calculix/{name}.frd", "m-kg-s")

    assert sample("cantilever_free").mode_numbers == (7, 8)
    with pytest.raises(rel.InputError, match="OUTPUT=2D"):
        sample("shell2d")
    with pytest.raises(rel.InputError, match="cyclic-symmetry"):
        sample("cyclic")


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("ccx") is None, reason="CalculiX is not installed")
def test_the_second_of_two_real_steps_with_factors_from_the_mesh(tmp_path):
    """CalculiX's own factor for these bricks is three times the beam's 0.783 root mass."""
    bar = Bar(16)
    nodes = [f"{n},{x},{y / 8},{z / 10}" for n, (x, y, z) in enumerate(bar.points.tolist(), 1)]
    bricks = [",".join(map(str, [n, *row])) for n, row in enumerate((bar.cells + 1).tolist(), 1)]
    step = "*STEP\n*FREQUENCY\n{}\n*NODE FILE\nU\n*EL FILE\nS\n*END STEP".format
    material = (
        "*MATERIAL,NAME=S\n*ELASTIC\n2e11,.3\n*DENSITY\n7800\n*SOLID SECTION,ELSET=E,MATERIAL=S"
    )
    deck = ["*NODE", *nodes, "*ELEMENT,TYPE=C3D8I,ELSET=E", *bricks, material, "*BOUNDARY"]
    deck += [*(f"{node},1,3" for node in range(1, 5)), step(2), step(3), ""]
    (tmp_path / "bar.inp").write_text("\n".join(deck))
    subprocess.run(["ccx", "bar"], cwd=tmp_path, check=True, capture_output=True, timeout=60)
    model = rel.read_model(tmp_path / "bar.frd", "m-kg-s", step=2, density=7800)
    assert model.mode_numbers == (1, 2, 3) and not model.notes
    expected = 0.783 * np.sqrt(bar.mass / 80)
    assert abs(float(model.participation[0, 2])) == pytest.approx(expected, rel=0.005)
