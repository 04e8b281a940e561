import shutil
import subprocess

import numpy as np
import pytest

import jaxrel as rel


def test_a_calculix_result_is_read_from_either_file(shared):
    frd, dat = (
        rel.read_static(shared / f"samples/calculix/cantilever_static.{end}", "m-kg-s", order=2)
        for end in ("frd", "dat")
    )
    assert (frd.parts, dat.parts) == (("STEEL", "ALU"), ("EALL",))
    assert frd.ids.tolist() == dat.ids.tolist() == list(range(1, 41))
    assert (float(frd.volume.sum()), float(dat.volume.sum())) == pytest.approx((4e-5, 4e-5))
    assert float(frd.surface.area.sum()) == pytest.approx(0.0124)
    assert not frd.notes
    means = [np.asarray(field.stress).reshape(40, 8, 6).mean(axis=1) for field in (frd, dat)]
    np.testing.assert_allclose(*means, atol=0.05 * np.abs(means[1]).max())
    with pytest.raises(rel.InputError, match="no static stresses"):
        rel.read_static(shared / "samples/calculix/cantilever_modal.frd", "m-kg-s")


def printed(count, rows):
    lines = [f"{7:10}{n:4} " + " ".join(f"{v:.6E}" for v in row) for n, row in enumerate(rows, 1)]
    return (
        "\n stresses (elem, integ.pnt.,sxx,syy,szz,sxy,sxz,syz) for set A and time  0.1E+01\n\n"
        + "\n".join(lines[:count])
        + "\n\n volume (element, volume) for set A and time  0.1E+01\n\n         7  3.000000E+00\n"
    )


@pytest.mark.parametrize("count", [1, 2, 4, 8, 9, 27])
def test_every_rule_of_a_dat_keeps_a_uniform_stress(tmp_path, count):
    (tmp_path / "a.dat").write_text(printed(count, [[1, 2, 3, 4, 5, 6]] * 27))
    field = rel.read_static(tmp_path / "a.dat", "m-kg-s", order=2)
    np.testing.assert_allclose(field.stress, np.tile([1, 2, 3, 4, 6, 5], (8, 1)))
    assert (np.sum(np.asarray(field.volume)), field.ids.tolist()) == (pytest.approx(3), [7])
    assert bool(field.notes) == (count == 1)
    assert rel.read_static(tmp_path / "a.dat", "m-kg-s", order=1).notes


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
@pytest.mark.parametrize(
    ("kind", "nodes", "warned"),
    [("C3D4", "1245", 1), ("C3D8R", "12345678", 1), ("C3D8", "12345678", 0)],
)
def test_an_element_of_one_stress_is_warned_of(tmp_path, kind, nodes, warned):
    corners = [f"{x}, {y}, {z}" for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    deck = ["*NODE", *(f"{n}, {corners[int(n) - 1]}" for n in nodes)]
    deck += [f"*ELEMENT, TYPE={kind}, ELSET=A", ", ".join("1" + nodes), "*MATERIAL, NAME=M"]
    deck += ["*ELASTIC", "1000, 0.3", "*SOLID SECTION, ELSET=A, MATERIAL=M", "*BOUNDARY"]
    deck += [f"{n}, 1, 3" for n in "124"]
    deck += ["*STEP", "*STATIC", "*CLOAD", "5, 3, 1.", "*EL FILE", "S", "*END STEP", ""]
    (tmp_path / "a.inp").write_text("\n".join(deck))
    subprocess.run(["ccx", "a"], cwd=tmp_path, check=True, capture_output=True)
    notes = rel.read_static(tmp_path / "a.frd", "m-kg-s", order=2).notes
    assert [note.code for note in notes] == ["one-stress-an-element"] * warned


def test_a_dat_that_is_cut_off(tmp_path):
    text = printed(8, [[1, 2, 3, 4, 5, 6]] * 8)
    for end, message in ((text.index(" volume"), "has no volume"), (-4, "cut off or damaged")):
        (tmp_path / "a.dat").write_text(text[:end])
        with pytest.raises(rel.InputError, match=message):
            rel.read_static(tmp_path / "a.dat", "m-kg-s")
