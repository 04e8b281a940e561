"""Files that the solvers themselves wrote, against values that other readers gave."""

import shutil

import numpy as np
import pytest

import jaxrel as rel
from jaxrel.app.commands.inspect.facts import inspect_file
from jaxrel.formats.models.readers import read_solution
from jaxrel.formats.solutions.locations import locate
from jaxrel.formats.solutions.mass import integrate
from jaxrel.formats.solutions.solution import Wanted
from tests.formats.model_files import von_mises

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")


@pytest.fixture
def samples(shared):
    return shared / "samples"


@pytest.fixture
def ansys(samples):
    from importlib.util import find_spec

    if not (find_spec("ansys") and find_spec("ansys.mapdl.reader")):
        pytest.skip("the ansys extra is not installed")
    return samples / "ansys"


def peak(model, mode):
    return von_mises(model.stress[:, mode]).max()


def shock_study(folder, path, units, limit, direction):
    (folder / "study.toml").write_text(
        f"[model]\nfile = '{path}'\nunits = '{units}'\ndamping = 0.05\n"
        f"[strength]\n'MATERIAL 1' = {{ limit = '{limit}', cov = 0.1 }}\n"
        f"[shock]\ndirection = '{direction}'\nscatter_db = 2\n"
        "pulse = { shape = 'half-sine', peak = '20 g', duration = '11 ms' }\n"
    )
    result = rel.run_study(folder / "study.toml", folder / "out").shock
    assert result.locations.converged.all() and (folder / "out/locations.vtu").is_file()
    return result


def test_msc_solids_shells_and_bars(samples):
    path = samples / "nastran/mode_solid_shell_bar.op2"
    model = rel.read_model(path, "in-lbf-s")
    # The SPC forces gave the factors. The lumped mass of every element gives them again.
    solution = read_solution(path, Wanted())
    found = integrate(solution.solids, solution.nodes, solution.lumps, lumped=True)
    np.testing.assert_allclose(found.modal_mass, 1, rtol=1e-6)
    np.testing.assert_allclose(model.participation, found.coupling, atol=1e-6)
    np.testing.assert_allclose(model.frequencies, [71.26832, 75.95746, 125.7872], rtol=5e-7)
    for ids, expected in [
        ([1], [(930128.1, 1), (1217508, 1)]),
        ([2, 3], [(300976.1, 2), (353111.5, 2)]),
        ([4, 5], [(39624.41, 5), (59776.42, 4)]),
        ([8, 9, 10, 11], [(1066558, 11), (1118065, 9)]),
        ([6, 7], [(1019445, 6), (1074142, 7)]),
    ]:
        stress = von_mises(model.stress) * np.isin(model.ids, ids)[:, None]
        for mode, (value, element) in enumerate(expected):
            assert stress[:, mode].max() == pytest.approx(value, rel=1e-6)
            worst = model.location(stress[:, mode].argmax())
            assert (worst.id, worst.fibre) == (
                element,
                ["bottom", "top"][mode] if element > 5 else None,
            )


def test_nx_bars_with_factors(samples):
    model = rel.read_model(samples / "nastran/pn_mwe_s-solution_1.op2", "mm-kg-s")
    np.testing.assert_allclose(model.frequencies, [89.560745, 89.560745, 1044.7596], rtol=2e-7)
    factors = [[0, -0.2660206, 2.2300503], [0, 2.2300503, 0.2660206], [-2.2486224, 0, 0]]
    np.testing.assert_allclose(model.participation, factors, atol=1e-7)
    assert [peak(model, 0), peak(model, 1)] == pytest.approx([89766.96] * 2, rel=1e-6)
    assert model.ids[von_mises(model.stress[:, 0]).argmax()] == 2
    assert [note.code for note in model.notes] == ["no-shear-stress"]
    solution = read_solution(samples / "nastran/pn_mwe_s-solution_1.op2", Wanted())
    eigenvalues = (2 * np.pi * solution.modes.frequencies[:, None]) ** 2
    np.testing.assert_allclose(-solution.reactions / eigenvalues, factors, atol=1e-6)
    found = integrate([], solution.nodes, solution.lumps)
    np.testing.assert_allclose(found.coupling, factors, atol=1e-6)


@pytest.mark.slow
def test_a_study_of_the_nx_bars(samples, tmp_path):
    path = samples / "nastran/pn_mwe_s-solution_1.op2"
    result = shock_study(tmp_path, path, "mm-kg-s", "250 MPa", "z")
    # A mass of 5.06 kg swings on a rod 100 mm long and 20 mm across, so the stress is M c / I.
    acceleration = (
        float(
            rel.srs(result.shock, frequencies=[89.560745], response="pseudo-acceleration").values[0]
        )
        * 9806.65
    )
    assert float(result.summed_peak_stress.max()) == pytest.approx(
        5.06 * acceleration * 100 * 10 / 7853.98, rel=0.01
    )


def test_unit_maximum_modes(samples):
    path = samples / "nastran/beam_modes_m1.op2"
    model = rel.read_model(path, "in-lbf-s")
    np.testing.assert_allclose(
        model.frequencies[:5:2], [456.66034, 2674.5874, 3554.9229], rtol=2e-7
    )
    masses = np.array([0.00871917, 0.01714052, 0.00366813])
    solution = read_solution(path, Wanted())
    found = integrate([], solution.nodes, solution.lumps)
    np.testing.assert_allclose(found.modal_mass[:5:2], masses, rtol=2e-6)
    np.testing.assert_allclose(model.total_mass, 0.026105136, rtol=1e-6)  # its table OGPWG
    assert peak(model, 0) * masses[0] ** 0.5 == pytest.approx(978569.06, rel=1e-6)


def test_msc_hdf5(samples):
    pytest.importorskip("h5py")
    path = samples / "nastran_h5/modes_elements.h5"
    with pytest.raises(rel.InputError, match="every mode is a rigid-body mode"):
        rel.read_model(path, "in-lbf-s")
    solution = read_solution(path, Wanted())
    assert solution.modes.modal_mass.tolist() == [1, 1, 1]
    assert [solution.element_counts[name] for name in ("CHEXA", "CQUAD4", "CTRIA3")] == [1, 5, 8]
    found = locate(solution, shapes=True)
    brick = von_mises(found.stress[found.ids == 1]).max(axis=0)
    np.testing.assert_allclose(brick[:2], [1.15495e-5, 1.43785e-5], rtol=1e-5)


@pytest.mark.slow
def test_a_study_of_the_ansys_beam(ansys, tmp_path):
    result = shock_study(tmp_path, ansys / "beam_modal_cantilever.rst", "m-kg-s", "250 MPa", "x")
    model = result.model
    listed = [32.13951614, 145.47838954, 173.4557943, 254.85112372]
    np.testing.assert_allclose(np.asarray(model.frequencies)[[0, 2, 3, 5]], listed, rtol=1e-9)
    factors = [[-69.758, 137.614, 0], [137.614, 69.758, 0], [57.231, -68.214, 0], [0, 0, 177.086]]
    np.testing.assert_allclose(np.asarray(model.participation)[[0, 1, 3, 5]], factors, atol=1e-3)
    np.testing.assert_allclose(model.total_mass, 5 * 7800)
    for mode, node in enumerate((44, 63)):
        (stress,) = von_mises(model.stress[model.ids == node, mode])
        assert [stress, peak(model, mode)] == pytest.approx([1.678684e8] * 2, rel=1e-6)
    assert len(model.ids) == 321 - 222


@pytest.mark.slow
def test_the_other_ansys_results(ansys, tmp_path):
    model = rel.read_model(ansys / "beam_modal_cantilever.rst", "m-kg-s", stress_at="corners")
    assert peak(model, 0) == pytest.approx(1.758487e8, rel=1e-6)
    told = read_solution(ansys / "beam_modal_cantilever.rst", Wanted())
    by_mesh = rel.read_model(ansys / "beam_modal_cantilever.rst", "m-kg-s", density=7800)
    np.testing.assert_allclose(by_mesh.participation[0], [-69.753, 137.605, 0], atol=1e-3)
    assert told.materials["MATERIAL 1"] == pytest.approx((2e11, 0.3, 7800))
    assert told.other_stiffness == []
    static = ansys / "beam_static_bc.rst"
    assert float(np.sum(rel.read_static(static, "m-kg-s").volume)) == pytest.approx(5)
    nodal = locate(read_solution(static, Wanted(static=True, stress_at="nodes")), shapes=False)
    assert von_mises(nodal.stress[nodal.ids == 27]).item() == pytest.approx(10236.70, rel=1e-6)
    with pytest.raises(rel.InputError, match=r"no stresses were written\. Add MXPAND"):
        rel.read_model(ansys / "hex_201.rst", "m-kg-s")
    (tmp_path / "cut.rst").write_bytes((ansys / "beam_modal_cantilever.rst").read_bytes()[:880_000])
    with pytest.raises(rel.InputError, match="cut off"):
        rel.read_model(tmp_path / "cut.rst", "m-kg-s")


def test_a_transient_exodus_result(samples):
    path = samples / "exodus/block_crush_1.ex2"
    with pytest.raises(rel.InputError, match="does not say that its results are modes"):
        rel.read_model(path, "m-kg-s")
    static = rel.read_static(path, "m-kg-s", step=11, order=1)
    stress = von_mises(static.stress)
    assert (stress.argmax(), stress.max()) == (3 + 1, pytest.approx(1214947.453, rel=1e-9))
    assert static.parts == ("block_1", "block_2") and "1 SPHERE" in static.notes[0].message


def test_the_abaqus_brick(samples):
    path = samples / "abaqus/hex_C3D8.fil"
    static = rel.read_static(path, "mm-t-s")
    assert von_mises(static.stress[0]) == pytest.approx(100.30717, rel=1e-7)
    np.testing.assert_allclose(static.volume, 10 * 20 * 30 / 8)
    assert inspect_file(path)["lacks"][0].startswith("it holds no modes")


def test_converted_vtu_files(samples):
    table = {
        "frequencies": [327.8954202, 648.6193277],
        "participation": np.eye(3)[:2],
        "modal_mass": 1,
    }
    model = rel.read_model(samples / "vtu/cantilever_modal.02.vtu", "m-kg-s", mode_table=table)
    assert [peak(model, 0), peak(model, 1)] == pytest.approx([4.684894e11, 9.052699e11], rel=1e-6)
    assert model.mesh.cells["hexahedron20"].shape == (40, 20)


def test_calculix_factors_from_its_mesh(samples, tmp_path):
    path = shutil.copy(samples / "calculix/cantilever_modal.frd", tmp_path)
    model = rel.read_model(path, "m-kg-s", density={"STEEL": 7850, "ALU": 2700})
    listed = [-0.31022, 0.22675, -0.14339, 0.10613]
    np.testing.assert_allclose(model.participation[:8:2, 2], listed, atol=2e-5)
    np.testing.assert_allclose(model.total_mass, 0.211)


def test_the_calculix_mast(samples):
    model = rel.read_model(samples / "calculix/mast.frd", "mm-t-s")
    np.testing.assert_allclose(
        model.frequencies[:6], np.repeat([1.0585, 6.6025, 18.3634], 2), rtol=5e-5
    )
