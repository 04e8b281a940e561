import numpy as np
import pytest

import jaxrel as rel
from tests.formats import model_files as made

BAR = made.Bar()
UNIT_MAXIMUM = 1 / np.abs(BAR.shapes).max(axis=(0, 2))


def read(folder, op2, **options):
    (folder / "bar.op2").write_bytes(op2 if isinstance(op2, bytes) else op2.bytes())
    return rel.read_model(folder / "bar.op2", "m-kg-s", **options)


def assert_is_the_bar(model, factors_within=1e-5, notes=()):
    np.testing.assert_allclose(model.frequencies, BAR.frequencies, rtol=1e-6)
    np.testing.assert_allclose(model.participation, BAR.factors, rtol=factors_within, atol=1e-4)
    expected = made.brick_stress(BAR).reshape(-1, 2, 6)
    np.testing.assert_allclose(model.stress, expected, rtol=factors_within)
    np.testing.assert_allclose(model.total_mass, BAR.mass, rtol=1e-5)
    corners = model.mesh.cells["hexahedron"]
    np.testing.assert_allclose(model.mesh.points[corners], BAR.points[BAR.cells], atol=1e-6)
    shapes = np.asarray(model.shapes)[corners]
    np.testing.assert_allclose(shapes, BAR.shapes[BAR.cells], rtol=factors_within, atol=1e-8)
    np.testing.assert_array_equal(model.ids, np.repeat(BAR.ids, 9))
    assert (model.kind, model.parts) == ("element", ("MATERIAL 1", "MATERIAL 2"))
    assert [note.code for note in model.notes] == list(notes)


@pytest.mark.parametrize("form", [{}, {"order": ">"}, {"word": 8}, {"scale": UNIT_MAXIMUM}])
def test_every_form_gives_what_was_written(tmp_path, form):
    assert_is_the_bar(read(tmp_path, made.op2_writer(BAR, **form)))


@pytest.mark.parametrize("scale", [1.0, UNIT_MAXIMUM])
@pytest.mark.parametrize("summary", [False, True])
def test_a_solid_mesh_gives_the_factors_of_the_closed_form(tmp_path, scale, summary):
    op2 = made.op2_writer(BAR, scale=scale, summary=summary, factors=False)
    notes = ["mass-unchecked"] * (scale is UNIT_MAXIMUM and not summary)
    assert_is_the_bar(read(tmp_path, op2), factors_within=4e-3, notes=notes)


def test_modal_mass_is_never_assumed(tmp_path):
    op2 = made.op2_writer(BAR, scale=3.0, summary=False)
    with pytest.raises(rel.InputError, match=r"no modal masses.* 8\.9\d+ times.*\.f06"):
        read(tmp_path, op2)
    assert_is_the_bar(read(tmp_path, op2, mode_table={"modal_mass": 9}))


def test_mass_that_is_not_read_stops_the_integration(tmp_path):
    op2 = made.op2_writer(BAR, factors=False)
    op2.cards("GEOM2", {1101: op2.words(1, 1e-9, 100, 0, 1, 0)})
    with pytest.raises(rel.InputError, match=r"no participation factors.*CMASS2.*MEFFMASS"):
        read(tmp_path, op2)


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_the_f06_beside_it_gives_masses_and_factors(tmp_path, end):
    op2 = made.op2_writer(BAR, scale=3.0, summary=False, factors=False)
    (tmp_path / "bar.f06").write_text(made.f06_text(BAR, 3.0), newline=end)
    assert_is_the_bar(read(tmp_path, op2))


def test_an_f06_of_another_run_or_cut_short_is_refused(tmp_path):
    op2, other = made.op2_writer(BAR, summary=False, factors=False), made.Bar()
    other.frequencies = other.frequencies * 1.01
    text = made.f06_text(BAR)
    for wrong in (
        made.f06_text(other),
        text[: text.index("1.875000E+03", text.index("FACTORS")) + 20],
    ):
        (tmp_path / "bar.f06").write_text(wrong)
        with pytest.raises(rel.InputError, match=r"bar\.f06: .*cut off or from another run"):
            read(tmp_path, op2)


def test_one_of_several_subcases_must_be_chosen(tmp_path):
    op2 = made.op2_writer(BAR, subcases=(2, 5))
    with pytest.raises(rel.InputError, match=r"step: 1 \(subcase 2\), 2 \(subcase 5\)"):
        read(tmp_path, op2)
    np.testing.assert_allclose(read(tmp_path, op2, step=2).stress[0], 5 * BAR.centre_stress[0])
    with pytest.raises(rel.InputError, match="step is 3"):
        read(tmp_path, op2, step=3)


def with_elements(rows_by_type, geometry=None):
    """Stresses of other elements, as one row of words each, in both modes."""
    op2 = made.op2_writer(BAR)
    if geometry:
        op2.cards("GEOM2", {code: op2.words(*row) for code, row in geometry.items()})
    records = []
    for mode, eigenvalue in enumerate((2 * np.pi * BAR.frequencies) ** 2, 1):
        for kind, row in rows_by_type.items():
            records += [op2.heading(5, kind, mode, eigenvalue, len(row)), op2.words(*row)]
        strain = op2.heading(5, 1, mode, eigenvalue, 5, form=11)
        records += [strain, op2.words(9991, 1.0, 0, 1.0, 0)]
    op2.table("OES1X", records)
    return op2


def fibre(distance, xx):
    return [distance, xx, 2.0, 3.0, 0.0, 0.0, 0.0, 0.0]


def stations(*used):
    rows = [[grid, at, *stress, 0.0, 0.0, 0, 0] for grid, at, stress in used]
    return [word for row in [*rows[:-1], *[[0] * 10] * (11 - len(rows)), rows[-1]] for word in row]


def test_shells_bars_beams_and_rods(tmp_path):
    a, b, c = (int(BAR.node_ids[row]) for row in (0, 4, 5))
    rows = {
        74: [5011, *fibre(0.5, 10.0), *fibre(-0.5, -20.0)],
        34: [5021, 1.0, 2.0, 3.0, 4.0, 100.0, 0.0, 0.0, 0, 5.0, 6.0, 7.0, 8.0, 0.0, 0.0, 0],
        2: [
            5031,
            *stations((a, 0.0, [1.0] * 4), (0, 0.25, [2.0, 9.0, 2.0, 2.0]), (b, 1.0, [3.0] * 4)),
        ],
        1: [5041, 7.0, 0, 8.0, 0],
        95: [5051, 1, *[0.0] * 9],
    }
    geometry = {
        5959: [501, 31, a, b, c, *[0] * 8],
        2408: [502, 32, a, b, *[0] * 12],
        5408: [503, 33, a, b, *[0] * 14],
        3001: [504, 34, a, b],
        2608: [506, 35, *[0] * 12],
    }
    model = read(tmp_path, with_elements(rows, geometry))
    stress = {n: np.asarray(model.stress)[model.ids == n, 1] for n in range(501, 505)}
    assert stress[501].tolist() == [[-20, 2, 0, 3, 0, 0], [10, 2, 0, 3, 0, 0]]
    assert model.fibres[model.ids == 501].tolist() == [-1, 1]
    assert stress[502][:, 0].tolist() == [*range(101, 109)]
    assert stress[503][:, 0].tolist() == [1] * 4 + [2, 9, 2, 2] + [3] * 4
    along = model.mesh.points[model.ids == 503][::4, 0] / BAR.points[4, 0]
    np.testing.assert_allclose(along, [0, 0.25, 1], atol=1e-6)
    assert stress[504].tolist() == [[7, 0, 0, 8, 0, 0]]
    assert 999 not in model.ids and "PROPERTY 31" in model.parts
    notes = {note.code: note.message for note in model.notes}
    assert notes.keys() == {"skipped-elements", "element-axes", "no-shear-stress"}
    assert "1 CBUSH, 1 layered CQUAD4" in notes["skipped-elements"]


def test_stresses_in_element_axes_serve_no_component(tmp_path):
    from jaxrel.structures.quantity import choose_quantity

    model = read(tmp_path, with_elements({74: [5011, *fibre(-0.5, 1.0), *fibre(0.5, 1.0)]}))
    assert choose_quantity(model, None).name == "von-mises"
    with pytest.raises(rel.InputError, match="their elements' own"):
        choose_quantity(model, "xx")
    assert choose_quantity(read(tmp_path, made.op2_writer(BAR)), "xx").name == "xx"


def test_a_bar_without_recovery_points_is_noted(tmp_path):
    flat = [5021, *[0.0] * 4, 100.0, *[0.0] * 10]
    assert "no-bending-stress" in [
        note.code for note in read(tmp_path, with_elements({34: flat})).notes
    ]


def test_a_static_result(tmp_path):
    path = tmp_path / "static.op2"
    path.write_bytes(made.op2_writer(BAR, static=True, subcases=(1, 3)).bytes())
    static = rel.read_static(path, "m-kg-s", step=2, order=1)
    np.testing.assert_allclose(static.stress, 3 * BAR.centre_stress[:, 0], atol=1e-9)
    np.testing.assert_allclose(static.volume, made.LENGTH / BAR.bricks, rtol=1e-5)
    model = read(tmp_path, made.op2_writer(BAR))
    case = rel.read_gravity_case(path, model, gravity="1 g", direction="x", step=1)
    np.testing.assert_array_equal(case.stress, model.stress[:, 0])
    with pytest.raises(rel.InputError, match=r"holds no modes\. Solve SOL 103"):
        rel.read_model(path, "m-kg-s")
    with pytest.raises(rel.InputError, match="holds no static result"):
        rel.read_static(tmp_path / "bar.op2", "m-kg-s")
    path.write_bytes(made.op2_writer(made.Bar(4), static=True).bytes())
    with pytest.raises(rel.InputError, match="not the modal model's"):
        rel.read_gravity_case(path, model, gravity="1 g", direction="x")


def test_hdf5(tmp_path):
    pytest.importorskip("h5py")
    path = made.write_h5(tmp_path / "bar.h5", BAR)
    assert_is_the_bar(rel.read_model(path, "m-kg-s"), factors_within=4e-3)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(rel.InputError, match="damaged or cut off"):
        rel.read_model(path, "m-kg-s")


def test_modes_without_stresses_are_noted(tmp_path):
    op2 = made.op2_writer(BAR)
    op2.table("OUGV1", [op2.heading(7, 0, 3, 1e9, 8), op2.words(11, 1, np.zeros((1, 6)))])
    (note,) = read(tmp_path, op2).notes
    assert note.code == "modes-without-stress" and note.message.startswith("1 of the modes")


def test_unit_maximum_modes_cannot_be_declared_mass_normalised(tmp_path):
    op2 = made.op2_writer(BAR, scale=UNIT_MAXIMUM, summary=False)
    with pytest.raises(rel.InputError, match="not mass-normalised"):
        read(tmp_path, op2, mode_table={"modal_mass": 1})
