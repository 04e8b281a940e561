import shutil
import subprocess

import jax
import numpy as np
import pytest

import jaxrel as rel
from jaxrel.analyses.places import element_centres
from jaxrel.core.errors import Note
from jaxrel.structures.mesh import Mesh
from jaxrel.structures.mesh_stress import static_stress_on_mesh
from tests.analyses.brittle import parts
from tests.fem.meshes import STEEL, box, sheet, shell

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

SHAPES = (5, 10, 22.5)


def solved(structure, order=None, **loads):
    return rel.gauss_stress(structure, rel.solve_static(structure, **loads), order=order)


def sizes(field, shape, stress, copies, **options):
    """The effective volume and area, for that stress."""
    flaws = [rel.Flaws(shape, stress, **{key: 1}) for key in ("reference_volume", "reference_area")]
    result = rel.weakest_link(field, flaws=flaws, copies=copies, **options)
    return [float(each.risk) for each in result.populations], result


@pytest.mark.slow
def test_a_bend_bar_has_its_closed_form_effective_volume():
    def excess(section):
        bar = rel.Specimen("four-point", units="mm-t-s", **parts.BAR | section)
        structure, loads = parts.bend_bar(parts.BAR | section, (44, 3, 6))
        field = solved(structure, 5, loads=loads).cut("x")
        exact = [(bar.effective_volume(shape), bar.effective_area(shape)) for shape in SHAPES]
        return (
            np.array([sizes(field, m, 200, 2)[0] for m in SHAPES]) / exact * 2 ** np.c_[[*SHAPES]]
            - 1
        )

    slender, stocky = excess({"width": 2.0, "depth": 1.5}), excess({})
    assert np.abs(slender).max() < 0.02
    # A roller adds a stress that beam theory lacks, and its effect goes as the depth squared.
    np.testing.assert_allclose(stocky, 4 * slender, rtol=0.25)
    assert np.abs(stocky[:2]).max() < 0.02


def test_too_few_gauss_points_and_a_hot_spot_are_warned_of():
    points, nodes = box("hex8", (1, 1, 1), (1, 1, 1))
    for order, codes in ((3, ["coarse-integration"]), (8, [])):
        bent = points[:, 2:] * [1, 0, 0, 0, 0, 0]
        mesh = Mesh(points, {"hexahedron": nodes})
        field = static_stress_on_mesh(mesh, bent, units="m-kg-s", order=order)
        result = rel.weakest_link(field, shape=22.5, scale=1, reference_volume=1)
        assert [note.code for note in result.warnings] == codes
    assert float(result.risk) == pytest.approx(1 / 23.5, rel=1e-3)
    spot = rel.StaticStress(np.eye(40, 6) * [1, 1, 1, 0, 0, 0], 1, units="m-kg-s")
    (note,) = rel.weakest_link(spot, shape=9, scale=2, reference_volume=1).warnings
    assert note.code == "concentrated-risk"


def two_cubes(stress, **more):
    points, nodes = box("hex8", (2, 1, 1), (2, 1, 1))
    mesh, bent = Mesh(points, {"hexahedron": nodes}), points[:, 2:] * [stress, 0, 0, 0, 0, 0]
    return static_stress_on_mesh(mesh, bent, units="m-kg-s", order=2, **more)


def codes(result):
    return [note.code for note in result.warnings]


@pytest.mark.slow
def test_a_threshold_that_only_the_surface_passes_is_warned_of():
    result = rel.weakest_link(two_cubes(1), shape=2, scale=1, reference_volume=1, threshold=0.8)
    assert result.pf == 0 and codes(result) == ["coarse-integration"]


def test_a_bonded_face_has_the_flaws_of_its_own_part():
    def area(field, parts):
        flaws = rel.Flaws(2, 1, reference_area=1, parts=parts)
        return float(rel.weakest_link(field, flaws=flaws, copies=1).risk)

    points, nodes = box("hex8", (2, 1, 1), (2, 1, 1))
    mesh, pressure = Mesh(points, {"hexahedron": nodes}), np.tile([1, 1, 1, 0, 0, 0], (12, 1))
    field = static_stress_on_mesh(mesh, pressure, units="m-kg-s", order=2, part=["glass", "a"])
    areas = [area(field, parts) for parts in ("glass", "a", ["a", "glass"], None)]
    assert areas == pytest.approx(2 * np.array([6, 6, 10, 10]))
    for normal, at in (("x", 0), ("x", 1), ("y", 0), ("y", 1), ("z", 0), ("z", 1)):
        field = field.cut(normal, at)
    with pytest.raises(rel.InputError, match="glass has no surface"):
        area(field, "glass")


def test_by_default_each_square_cut_doubles_the_model():
    def risk(field, **options):
        return rel.weakest_link(field, shape=2, scale=1, reference_volume=1, **options).risk

    field = two_cubes(1).cut("x").cut("y").cut("y", 1)
    found = [risk(field, copies=1), risk(field), jax.jit(risk)(field)]
    assert found == pytest.approx([2 / 3, 8 / 3, 8 / 3])


def test_a_sector_needs_its_count():
    field = two_cubes(1, notes=[Note("sector-model", "Set copies.")])
    law = {"shape": 2, "scale": 1, "reference_volume": 1}
    with pytest.raises(rel.InputError, match="Set copies"):
        rel.weakest_link(field, **law)
    result = rel.weakest_link(field, **law, copies=180)
    assert float(result.risk) == pytest.approx(120) and "sector-model" not in codes(result)


def test_a_cut_keeps_each_element_with_its_own_cell():
    corners = np.vstack([np.zeros(3), np.eye(3)])
    points, bricks = box("hex8", (1, 1, 1), (1, 1, 1))
    cells = {"tetra": np.arange(8, 12)[None], "hexahedron": bricks}
    mesh = Mesh(np.vstack([points, corners + 5]), cells)
    field = static_stress_on_mesh(mesh, np.ones((12, 6)), units="m-kg-s", order=2).cut("x")
    assert np.bincount(field.element_index, field.volume) == pytest.approx([1 / 6, 1])
    np.testing.assert_allclose(element_centres(field.mesh)[:, 0], [5.25, 0.5])


def test_a_spinning_disk_matches_quadrature_of_its_closed_form():
    field = solved(parts.disk((16, 8, 1)), 4, rpm=50e3, axis="z").cut("x").cut("y").cut("z")
    for shape in SHAPES:
        found, result = sizes(field, shape, 400, 8)
        np.testing.assert_allclose(found, parts.disk_risks(50e3, 1, shape, 400), rtol=0.002)
        assert "symmetry-model" not in codes(result)
    held, cut = (note.message for note in sizes(field, 10, 400, 1)[1].warnings)
    assert "at x = 0, y = 0, z = 0" in held and "least 8 times" in cut
    assert codes(sizes(field, 10, 400, 4)[1]) == ["symmetry-model"]
    with pytest.raises(rel.InputError, match="no face lies in the plane"):
        field.cut("x", "1 cm")


@pytest.mark.slow
def test_a_shell_in_pure_bending_and_a_spin_about_any_axis():
    unit, nodes = sheet(4, 2)
    points, plain = (
        np.column_stack([unit * [0.4, 0.1], 0 * unit[:, 0]]),
        rel.Material(2e11, 0, 7800),
    )
    strip = shell(points, nodes, points[:, 0] == 0, 0.01, plain)
    loads = np.zeros((len(points), 6))
    loads[points[:, 0] == 0.4, 4] = np.array([0.25, 0.5, 0.25]) * 1e8 * 0.1 * 0.01**2 / 6
    found = sizes(solved(strip, loads=loads), 10, 1e8, 1)[0]
    assert found == pytest.approx([0.04 * 0.01 / 22, 0.04 + 2 * 0.4 * 0.01 / 22], rel=1e-6)
    spun = rel.solve_static(strip, rpm=3000, axis="z", centre=[-1, 0.05, 7])
    stretch = 7800 * (100 * np.pi) ** 2 / 2e11 * (0.4**2 / 2 + 0.4**3 / 3)
    assert float(spun.displacements[:, 0].max()) == pytest.approx(stretch, rel=1e-3)


def test_a_spin_needs_its_axis():
    with pytest.raises(rel.InputError, match="both rpm and axis"):
        rel.solve_static(parts.disk(material=STEEL), rpm=100)


@pytest.mark.slow
def test_gradients_by_geometry_and_material_drive_the_optimiser():
    def analysis(design):
        material = rel.Material(parts.YOUNG, design["poisson"], parts.DENSITY)
        field = solved(parts.disk((4, 2, 1), 3.0, design["bore"], material), 4, rpm=60e3, axis="z")
        law = {"shape": design["shape"], "scale": 700, "reference_area": 90}
        return rel.weakest_link(field.cut("z"), **law, copies=8)

    def index(design):
        return analysis(design).beta

    start = {"bore": 6.0, "poisson": 0.24, "shape": 10.0}
    for name, slope in jax.grad(index)(start).items():
        ends = [float(index(start | {name: start[name] * (1 + h)})) for h in (1e-5, -1e-5)]
        assert float(slope) == pytest.approx((ends[0] - ends[1]) / (2e-5 * start[name]), rel=1e-6)

    target = float(index(start | {"bore": 12.0}))
    bounds = {"lower": start | {"bore": 4.0}, "upper": start | {"bore": 20.0}}
    best = rel.optimize(analysis, start, **bounds, cost=lambda d: -d["bore"], target=target)
    assert float(best.design["bore"]) == pytest.approx(12, abs=0.05)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
@pytest.mark.parametrize("request_card", ["*EL FILE", "*ELEMENT OUTPUT"])
def test_calculix_gives_the_same_disk(tmp_path, request_card):
    step = "*STEP\n*STATIC\n*DLOAD\nDISK, CENTRIF, {}, 0, 0, 0, 0, 0, 1\n"
    step += request_card + "\nS\n*EL PRINT, ELSET=DISK\nS, EVOL\n*END STEP\n"
    steps = "".join(step.format(f"{(rpm * np.pi / 30) ** 2:.8e}") for rpm in (20e3, 50e3))
    (tmp_path / "disk.inp").write_text(parts.deck(*parts.disk_mesh((16, 8, 1), 1.0), "disk", steps))
    subprocess.run(["ccx", "disk"], cwd=tmp_path, check=True, capture_output=True)
    exact = parts.disk_risks(50e3, 1, 10, 400)
    field = rel.read_static(tmp_path / "disk.frd", "mm-t-s", step=2, order=4)
    found, result = sizes(field.cut("x").cut("y").cut("z"), 10, 400, 8)
    np.testing.assert_allclose(found, exact, rtol=0.005)
    assert field.ids.tolist() == list(range(101, 229)) and field.parts == ("CERAMIC",)
    assert not result.warnings
    printed = rel.read_static(tmp_path / "disk.dat", "mm-t-s", step=2, order=4)
    risk = rel.weakest_link(printed, shape=10, scale=400, reference_volume=1, copies=8).risk
    assert float(risk) == pytest.approx(exact[0], rel=0.03)
    for name in ("disk.frd", "disk.dat"):
        with pytest.raises(rel.InputError, match="Choose one with step"):
            rel.read_static(tmp_path / name, "mm-t-s")
