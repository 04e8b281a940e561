import meshio
import numpy as np
import pytest

import jaxrel as rel
from tests.formats import model_files as made

BAR = made.Bar()
PLAIN = [f"stress_{name}" for name in ("xx", "yy", "zz", "xy", "yz", "zx")]
SIERRA = [f"VStress{name}" for name in ("X", "Y", "Z", "XY", "YZ", "XZ")]
NUMBERED = [f"S{name}" for name in (11, 22, 33, 12, 23, 13)]


def exodus(folder, names=PLAIN, netcdf4=False, **form):
    variables = made.exodus_variables(BAR, names, **form)
    return made.write_exodus(folder / "bar.exo", variables, netcdf4=netcdf4)


def assert_nodal(model, ids):
    rows = np.argsort(ids)[np.searchsorted(np.sort(ids), model.ids)]
    own = rows // 4 != BAR.bricks // 2  # off the joint
    np.testing.assert_array_equal(np.asarray(model.stress)[own], BAR.stress[rows[own]])
    np.testing.assert_array_equal(model.mesh.points, BAR.points[rows])
    assert len(rows) == len(BAR.points) + 4  # the nodes between the parts count twice


@pytest.mark.parametrize("names", [PLAIN, SIERRA, NUMBERED])
def test_exodus_by_each_solvers_names(tmp_path, names):
    model = rel.read_model(exodus(tmp_path, names), "m-kg-s", density=made.DENSITY)
    np.testing.assert_array_equal(model.stress, BAR.centre_stress)
    np.testing.assert_array_equal(model.ids, BAR.ids)
    np.testing.assert_allclose(model.frequencies, BAR.frequencies)
    np.testing.assert_allclose(model.participation, BAR.factors, rtol=4e-3)
    assert (model.kind, model.parts) == ("element", ("=root", "block_9"))
    assert [note.code for note in model.notes] == ["one-stress-an-element"]


def test_exodus_as_netcdf4_with_nodal_stress(tmp_path):
    pytest.importorskip("h5py")
    path = exodus(tmp_path, netcdf4=True, nodal=True)
    assert_nodal(rel.read_model(path, "m-kg-s", mode_table=BAR.table()), BAR.node_ids)


@pytest.mark.parametrize(
    ("form", "options", "message"),
    [
        ({}, {}, "no participation factors and no modal masses.*give density"),
        ({}, {"density": 2700}, r"0\.34\d+ times its modal mass"),
        ({}, {"density": {"=root": 7800}}, "no entry for block_9"),
        ({}, {"density": {"root": 7800}}, "Did you mean '=root'"),
        ({}, {"density": -1}, "positive"),
        ({}, {"density": 7800, "mode_table": BAR.table()}, "Leave one of them out"),
        ({}, {"mode_table": {"participation": BAR.factors}}, "no modal masses"),
        ({}, {"stress_at": "nodes"}, "no stresses were written"),
        ({}, {"stress_at": "corners"}, "unknown stress_at"),
        ({"modal": False}, {"density": 7800}, "does not say that its results are modes"),
        ({"names": [*PLAIN[:5], "vonmises"]}, {}, "all six components"),
        ({"names": [*PLAIN[:5], "VStressXZ"]}, {}, "all six components"),
    ],
)
def test_unusable_exodus(tmp_path, form, options, message):
    with pytest.raises(rel.InputError, match=message):
        rel.read_model(exodus(tmp_path, **form), "m-kg-s", **options)


def test_an_exodus_shell_has_two_fibres_and_a_bar_is_counted(tmp_path):
    variables = made.exodus_variables(BAR, PLAIN)
    fibres = [f"SStress{name}{layer}" for layer in "13" for name in ("X", "Y", "XY")]
    variables |= {"connect3": np.array([[1, 2, 3, 4]]), "connect4": np.array([[1, 5]])}
    variables |= {"name_elem_var": made._characters([*PLAIN, *fibres])}
    variables |= {f"vals_elem_var{n}eb3": np.full((2, 1), float(n)) for n in range(1, 13)}
    variables |= {"elem_num_map": np.append(BAR.ids, [900, 901]), "eb_prop1": np.arange(4)}
    variables["eb_names"] = made._characters("abcd")
    path = made.write_exodus(tmp_path / "bar.e", variables, ("HEX8", "HEX8", "SHELL4", "BEAM2"))
    model = rel.read_model(path, "m-kg-s", mode_table=BAR.table())
    assert model.stress[-2:, 0].tolist() == [[10, 11, 0, 12, 0, 0], [7, 8, 0, 9, 0, 0]]
    assert str(model.location(len(model.ids) - 1)) == "c, element 900, top fibre"
    assert "1 BEAM2" in model.notes[1].message
    with pytest.raises(rel.InputError, match=r"not read \(SHELL4, BEAM2\)"):
        rel.read_model(path, "m-kg-s", density=7800)


def test_an_exodus_time_step_as_a_static_result(tmp_path):
    path = exodus(tmp_path, nodal=True, modal=False)
    static = rel.read_static(path, "m-kg-s", step=2, order=1)
    own = np.setdiff1d(range(BAR.bricks), [11, 12])  # off the joint
    np.testing.assert_allclose(np.asarray(static.stress)[own], BAR.centre_stress[own, 1], atol=1e-9)
    with pytest.raises(rel.InputError, match="several time steps"):
        rel.read_static(path, "m-kg-s")


def test_a_series_of_vtu_files(tmp_path):
    path = made.write_vtu_series(tmp_path, BAR)
    table = {"frequencies": BAR.frequencies}
    model = rel.read_model(path, "m-kg-s", mode_table=table, density=made.DENSITY)
    assert_nodal(model, np.arange(1, len(BAR.points) + 1))
    np.testing.assert_allclose(model.participation, BAR.factors, rtol=4e-3)
    assert model.parts == ("part 1", "part 2")
    made.write_vtu_series(tmp_path, made.Bar(4, modes=1))
    with pytest.raises(rel.InputError, match=r"bar\.02\.vtu has another mesh"):
        rel.read_model(path, "m-kg-s", mode_table=BAR.table())


def test_one_vtu_with_labelled_components_and_whole_tensors(tmp_path):
    abaqus = BAR.centre_stress[:, 0, [0, 1, 2, 3, 5, 4]]
    whole = BAR.centre_stress[:, 1, [0, 3, 5, 3, 1, 4, 5, 4, 2]]
    path = made.write_vtu(tmp_path / "bar.vtu", BAR, {}, {"S_mode1": abaqus, "S_mode2": whole})
    labels = " ".join(f'ComponentName{i}="S{n}"' for i, n in enumerate([11, 22, 33, 12, 13, 23]))
    path.write_text(path.read_text().replace('Name="S_mode1"', f'Name="S_mode1" {labels}'))
    model = rel.read_model(path, "m-kg-s", mode_table=BAR.table())
    np.testing.assert_array_equal(model.stress, BAR.centre_stress)


def test_xdmf_needs_components_whose_order_is_certain(tmp_path):
    def written(fields):
        with meshio.xdmf.TimeSeriesWriter(tmp_path / "bar.xdmf", data_format="XML") as writer:
            writer.write_points_cells(BAR.points, [("hexahedron", BAR.cells)])
            for mode in range(2):
                writer.write_data(mode, fields(BAR.stress[:, mode]), {"part": [BAR.parts]})
        return rel.read_model(tmp_path / "bar.xdmf", "m-kg-s", mode_table=BAR.table())

    model = written(lambda stress: dict(zip(PLAIN, stress.T, strict=True)))
    assert_nodal(model, np.arange(1, len(BAR.points) + 1))
    with pytest.raises(rel.InputError, match="order of the six components"):
        written(lambda stress: {"stress": stress})


@pytest.mark.parametrize(
    "text",
    [
        "mode,frequency,x,y,z,modal_mass\n1,625,2,0,-1,4\n2,1875,0.5,3,0,1\n",
        "Mode No.;Freq (kHz);T1;T2;T3;R1;Generalized mass\n"
        "2;1,8750;0,5;3;0;9;1\n1;0,6250;2;0;-1;9;4\n",
        "frequency_kHz,x,y,z,gm\n0.625,2,0,-1,4\n1.875,0.5,3,0,1\n",
        "frequency (cycles/time),x,y,z,gm\n625,2,0,-1,4\n1875,0.5,3,0,1\n",
        "PF1\tPF2\tPF3\tGM\tEffective mass X\n2\t0\t-1\t4\t16\n0.5\t3\t0\t1\t0.25\n",
    ],
)
def test_a_table_of_modes(tmp_path, text):
    (tmp_path / "modes.csv").write_text(text)
    model = rel.read_model(exodus(tmp_path), "m-kg-s", mode_table=tmp_path / "modes.csv")
    np.testing.assert_allclose(model.participation, [[4, 0, -2], [0.5, 3, 0]])
    np.testing.assert_allclose(model.stress, BAR.centre_stress / np.array([[2], [1]]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mode,x,y,z,gm\n1,2,0,1,1\n", "no row for mode 2"),
        ("mode,x,y,z,gm\n1,2,0,-1,1\n1,2,0,1,1\n", "listed twice"),
        ("x,y,z,gm\n2,0,1,1\n", r"shape \(2,"),
        ("f,x,y,z,gm\n3927,2,0,-1,1\n11781,2,0,1,1\n", "3927 for mode 1, and the result has 625"),
        ("freq (rpm),x,y,z,gm\n625,2,0,-1,1\n1875,2,0,1,1\n", "Give the frequencies in Hz"),
        ("mode,x,z,gm\n1,2,1,1\n2,2,1,1\n", "Head the columns"),
        ("Effective mass\nmode,x,y,z,gm\n1,2,0,0,1\n2,2,0,0,1\n", "lost their signs"),
        ("mode,T1,T2,T3,gm\n1,0.8,1e-9,0,1\n2,0.09,0,0,1\n", "lost their signs"),
        ("x,y,z,gm\n2,0,-1,1\n2,0,1,0\n", "modal_mass must be positive"),
        ("x,y,z,gm,total mass\n20,0,-1,1,5\n2,0,1,1,5\n", "more than the total mass"),
    ],
)
def test_a_wrong_table_of_modes(tmp_path, text, message):
    (tmp_path / "modes.csv").write_text(text)
    with pytest.raises(rel.InputError, match=rf"modes\.csv: .*{message}"):
        rel.read_model(exodus(tmp_path), "m-kg-s", mode_table=tmp_path / "modes.csv")
