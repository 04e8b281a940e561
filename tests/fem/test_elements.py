"""Patch tests, closed forms, and the standard problems of MacNeal and Harder (1985)."""

import shutil
import subprocess

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import jaxrel as rel
from tests.fem.meshes import (
    DENSITY,
    POISSON,
    STEEL,
    YOUNG,
    box,
    cantilever,
    sheet,
    shell,
)

slow = pytest.mark.slow
ROWS, COLUMNS = [0, 1, 2, 0, 1, 2], [0, 1, 2, 1, 2, 0]
SHEAR = YOUNG / (2 + 2 * POISSON)
TURN = Rotation.from_rotvec([0.3, -0.7, 0.5]).as_matrix()


@pytest.mark.parametrize(
    ("kind", "integration"),
    [
        ("hex8", "enhanced"),
        pytest.param("hex8", "full", marks=slow),
        pytest.param("hex20", "full", marks=slow),
        pytest.param("hex20", "reduced", marks=slow),
        pytest.param("tet10", "full", marks=slow),
    ],
)
def test_a_distorted_solid_patch_has_a_constant_stress(kind, integration):
    points, nodes = box(kind, (3, 3, 3), (1, 1, 1), jitter=0.2)
    outer = np.isin(points, (0, 1)).any(axis=1)
    gradient = 1e-3 * np.array([[1, 2, -1], [0.5, -2, 3], [1.5, 0.2, 0.7]])
    block = rel.Elements(kind, nodes, STEEL, integration=integration)
    result = rel.solve_static(
        rel.Structure(points, block, fixed=outer, units="m-kg-s"),
        support_motion=outer[:, None] * (points @ gradient.T),
    )
    strain = (gradient + gradient.T) / 2
    stress = 2 * SHEAR * (strain + POISSON / (1 - 2 * POISSON) * np.trace(strain) * np.eye(3))
    np.testing.assert_allclose(result.displacements, points @ gradient.T, atol=1e-14)
    np.testing.assert_allclose(result.stress / stress[ROWS, COLUMNS], 1, rtol=1e-9)


@slow
@pytest.mark.parametrize("stress_at", ["nodes", "elements"])
def test_a_distorted_tilted_shell_patch_has_constant_stretch_and_curvature(stress_at):
    grid, nodes = sheet(3, 3)
    outer = np.isin(grid, (0, 1)).any(axis=1)
    grid += ~outer[:, None] * np.random.default_rng(0).uniform(-0.1, 0.1, grid.shape)
    gradient, hessian = np.array([[1, 2], [0.5, -2]]) * 1e-5, np.array([[3, 1], [1, -2]]) * 1e-3
    slope, spin = grid @ hessian, np.full(16, gradient[1, 0] - gradient[0, 1]) / 2
    moves = np.column_stack([grid @ gradient.T, (slope * grid).sum(axis=1) / 2]) @ TURN.T
    turns = np.column_stack([slope[:, 1], -slope[:, 0], spin]) @ TURN.T
    result = rel.solve_static(
        shell(grid @ TURN.T[:2], nodes, outer, 0.01),
        support_motion=outer[:, None] * np.hstack([moves, turns]),
        stress_at=stress_at,
    )
    np.testing.assert_allclose(result.displacements, moves, atol=1e-13)
    np.testing.assert_allclose(result.rotations, turns, atol=1e-12)
    for side in (-1, 1):
        strain = (gradient + gradient.T) / 2 - side * 0.005 * hessian
        stress = 2 * SHEAR * (strain + POISSON / (1 - POISSON) * np.trace(strain) * np.eye(2))
        expected = (TURN[:, :2] @ stress @ TURN.T[:2])[ROWS, COLUMNS]
        np.testing.assert_allclose(result.stress[result.fibres == side] / expected, 1, rtol=1e-7)
        heights = result.mesh.points[result.fibres == side] @ TURN[:, 2]
        np.testing.assert_allclose(heights, side * 0.005)


@slow
def test_one_layer_of_long_bricks_is_exact_in_pure_bending_and_a_foil_on_it_follows():
    points, nodes = box("hex8", (6, 1, 1), (0.3, 0.03, 0.002))
    metal = rel.Material(YOUNG, 0.0, DENSITY)
    blocks = [
        rel.Elements("shell4", nodes[:, 4:], metal, thickness=1e-11, part="foil"),
        rel.Elements("hex8", nodes, metal, part="beam"),
    ]
    fixed = restraints((points[:, 0] == 0, range(6)), (points[:, 0] >= 0, [3, 5]))
    beam = rel.Structure(points, blocks, fixed=fixed, units="m-kg-s")
    tip = np.isclose(points[:, 0], 0.3)
    loads = np.outer(tip * np.sign(points[:, 2] - 0.001) / 0.004, [1, 0, 0])  # a moment of 1
    result, inertia = rel.solve_static(beam, loads=loads), 0.03 * 0.002**3 / 12
    assert result.parts == ("foil", "beam")
    assert np.bincount(result.part_index).tolist() == [6 * 8, 28]
    np.testing.assert_array_equal(result.fibres != 0, result.part_index == 0)
    np.testing.assert_allclose(result.displacements[tip, 2], -0.045 / YOUNG / inertia, rtol=1e-6)
    heights = points[result.ids - 1, 2] - 0.001
    np.testing.assert_allclose(result.stress[:, 0], heights / inertia, rtol=1e-6)


@slow
@pytest.mark.parametrize("kind", ["hex8", "hex20", "tet10"])
def test_a_slender_cantilever_has_eulers_frequencies(kind):
    model = rel.solve_modes(cantilever(kind, (30, 1, 1), (1, 0.015, 0.01)), 3)
    speed = np.sqrt(YOUNG / DENSITY / 12) / (2 * np.pi)
    expected = speed * np.array([1.875104**2 * 0.01, 1.875104**2 * 0.015, 4.694091**2 * 0.01])
    assert model.frequencies == pytest.approx(expected, rel=0.01)
    assert model.total_mass == pytest.approx(DENSITY * 1.5e-4)
    assert model.participation[0, 2] ** 2 == pytest.approx(0.6131 * DENSITY * 1.5e-4, rel=0.01)


def deck_of(beam, name):
    lines = [
        "*NODE",
        *(
            f"{n}, {x:.9f}, {y:.9f}, {z:.9f}"
            for n, (x, y, z) in enumerate(np.asarray(beam.points), 1)
        ),
    ]
    lines.append(f"*ELEMENT, TYPE={name}, ELSET=ALL")
    for number, nodes in enumerate(beam.blocks[0].nodes + 1, 1):
        words = [str(word) for word in (number, *nodes)]
        lines.append(",\n".join(", ".join(line) for line in (words[:16], words[16:]) if line))
    lines.append(f"*MATERIAL, NAME=M\n*ELASTIC\n{YOUNG}, {POISSON}\n*DENSITY\n{DENSITY}")
    lines.append("*SOLID SECTION, ELSET=ALL, MATERIAL=M\n*BOUNDARY")
    lines += [f"{node}, 1, 3" for node in beam.node_ids[beam.fixed[:, 0]]]
    return "\n".join([*lines, "*STEP\n*FREQUENCY\n3\n*EL FILE\nS\n*END STEP\n"])


@slow
@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
@pytest.mark.parametrize(
    ("kind", "integration", "name"),
    [
        ("hex8", "enhanced", "C3D8I"),
        ("hex8", "full", "C3D8"),
        ("hex20", "full", "C3D20"),
        ("tet10", "full", "C3D10"),
    ],
)
def test_a_stubby_cantilever_has_calculixs_frequencies(kind, integration, name, tmp_path):
    beam = cantilever(kind, (30, 1, 1), (0.3, 0.03, 0.02), integration=integration)
    (tmp_path / "beam.inp").write_text(deck_of(beam, name))
    subprocess.run(["ccx", "beam"], cwd=tmp_path, check=True, capture_output=True)
    theirs = rel.read_model(tmp_path / "beam.frd", units="m-kg-s").frequencies
    np.testing.assert_allclose(rel.solve_modes(beam, 3).frequencies, theirs, rtol=0.005)


@slow
@pytest.mark.parametrize("thickness", [1e-2, 1e-4])
def test_a_simply_supported_plate_has_naviers_modes_however_thin(thickness):
    grid, nodes = sheet(32, 32)
    fixed = np.zeros((len(grid), 6), bool)
    fixed[:, 3:5] = np.isin(grid, (0, 1))
    fixed[:, :3] = fixed.any(axis=1, keepdims=True)
    model = rel.solve_modes(shell(grid @ np.eye(2, 3), nodes, fixed, thickness), 4)
    rigidity, areal = YOUNG * thickness**3 / 12 / (1 - POISSON**2), DENSITY * thickness
    expected = np.pi / 2 * np.sqrt(rigidity / areal) * np.array([2, 5, 5, 8])
    assert model.frequencies == pytest.approx(expected, rel=0.005)
    assert abs(model.participation[0, 2]) == pytest.approx(8 / np.pi**2 * areal**0.5, rel=0.005)
    peak = 6 * rigidity * (1 + POISSON) * np.pi**2 / thickness**2 * 2 / areal**0.5
    assert np.abs(model.stress[:, 0, 0]).max() == pytest.approx(peak, rel=0.005)
    assert str(model.location(0)) == "model, node 1, bottom fibre"


def restraints(*pairs):
    return np.any([np.outer(where, np.isin(range(6), dofs)) for where, dofs in pairs], axis=0)


@slow
def test_the_scordelis_lo_roof():
    grid, nodes = sheet(16, 16)
    u, v = grid.T
    angle = np.radians(40) * v
    points = 25 * np.column_stack([u, np.sin(angle), np.cos(angle)])
    fixed = restraints((u == 0, [1, 2]), (u == 1, [0, 4, 5]), (v == 0, [1, 3, 5]))
    roof = shell(points, nodes, fixed, 0.25, rel.Material(4.32e8, 0, 360))
    sag = rel.solve_static(roof, gravity=1, direction="-z").displacements[-1, 2]
    assert sag == pytest.approx(-0.3024, rel=0.01)


@slow
def test_the_pinched_hemisphere():
    grid, nodes = sheet(16, 16)
    u, v = grid.T
    around, up = np.radians(90) * u, np.radians(72) * v
    points = 10 * np.c_[np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)]
    fixed = restraints((u == 0, [1, 3, 5]), (u == 1, [0, 4, 5]), (u + v == 0, [2]))
    loads = np.zeros_like(points)
    loads[0, 0], loads[-17, 1] = 1, -1
    dome = shell(points, nodes, fixed, 0.04, rel.Material(6.825e7, 0.3, 1))
    assert rel.solve_static(dome, loads=loads).displacements[0, 0] == pytest.approx(0.094, rel=0.02)


@slow
@pytest.mark.parametrize(("axis", "expected"), [(2, 5.424e-3), (1, 1.754e-3)])
def test_the_twisted_beam_whose_elements_are_warped(axis, expected):
    grid, nodes = sheet(16, 16)
    u, v = grid.T
    across, angle = 1.1 * (v - 0.5), np.pi / 2 * u
    points = np.column_stack([12 * u, across * np.cos(angle), across * np.sin(angle)])
    loads = np.outer((u == 1) * np.where(v % 1, 1, 0.5) / 16, np.eye(3)[axis])
    beam = shell(points, nodes, u == 0, 0.32, rel.Material(29e6, 0.22, 1))
    tip = rel.solve_static(beam, loads=loads).displacements[-9, axis]
    assert tip == pytest.approx(expected, rel=0.01)


@slow
def test_a_folded_strip_with_flipped_normals_carries_a_moment_round_its_corner():
    grid, nodes = sheet(16, 16)
    u, v = grid.T
    points = np.column_stack([np.minimum(u, 0.5), 0.1 * v, np.maximum(u - 0.5, 0)])
    nodes[::3] = nodes[::3, ::-1]
    loads = np.outer((u == 1) * np.where(v % 1, 1, 0.5) / 16, np.eye(6)[4])
    result = rel.solve_static(
        shell(points, nodes, u == 0, 0.005, rel.Material(YOUNG, 0, 1)), loads=loads
    )
    inertia = 0.1 * 0.005**3 / 12
    np.testing.assert_allclose(result.rotations[:, 1], u / YOUNG / inertia, rtol=1e-6)
    np.testing.assert_allclose(np.abs(result.stress[:, :3].sum(1)), 0.0025 / inertia, rtol=1e-6)
