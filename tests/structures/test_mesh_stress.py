import numpy as np
import pytest

from jaxrel.core.errors import InputError
from jaxrel.structures.cells import SOLID_CELLS
from jaxrel.structures.mesh import Mesh
from jaxrel.structures.mesh_stress import static_stress_on_mesh
from jaxrel.structures.static_stress import StaticStress

NODES = {kind: cell.nodes for kind, cell in SOLID_CELLS.items()}
# The volume, the area and the integral of z^2 of each reference cell.
EXACT = {
    "hexahedron": (8, 24, 8 / 3),
    "tetra": (1 / 6, 1.5 + 3**0.5 / 2, 1 / 60),
    "wedge": (1, 5 + 2 * 2**0.5, 1 / 3),
    "pyramid": (8 / 3, 4 + 4 * 5**0.5, 16 / 15),
}


@pytest.mark.parametrize("kind", NODES)
def test_every_cell_integrates_a_polynomial(kind):
    points = NODES[kind]
    stress = points[:, 2:] * [1, 1, 1, 0, 0, 0]
    mesh = Mesh(points + 7, {kind: np.arange(len(points))[None]})
    field = static_stress_on_mesh(mesh, stress, units="m-kg-s", order=4)
    volume, zz, surface = np.asarray(field.volume), np.asarray(field.stress)[:, 2], field.surface
    found = volume.sum(), surface.area.sum(), volume @ zz**2
    assert found == pytest.approx(EXACT[kind.rstrip("0123456789")], rel=1e-12)
    np.testing.assert_allclose(surface.stress, (surface.points[:, 2:] - 7) * [1, 1, 0], atol=1e-12)


def two_cubes():
    cube = SOLID_CELLS["hexahedron"].nodes
    points = np.vstack([cube, cube + np.array([2, 0, 0])])
    return Mesh(points, {"hexahedron": np.arange(16).reshape(2, 8)})


def test_a_bond_between_parts_is_not_surface():
    mesh, stress = two_cubes(), np.ones((16, 6))
    ids = np.unique(mesh.points, axis=0, return_inverse=True)[1].ravel()
    apart = static_stress_on_mesh(mesh, stress, units="m-kg-s", part=["b", "a"])
    bonded = static_stress_on_mesh(mesh, stress, units="m-kg-s", node_ids=ids)
    assert (apart.surface.area.sum(), bonded.surface.area.sum()) == pytest.approx((48, 40))
    assert (apart.parts, apart.part_index.tolist()) == (("b", "a"), [0, 1])


def test_the_surface_keeps_the_invariants_of_a_stress_in_its_plane():
    stress = {"hexahedron": np.tile([3.0, 1, 0, 2, 0, 0], (2, 1))}
    field = static_stress_on_mesh(two_cubes(), stress, units="m-kg-s", order=2)
    a, b, c = field.surface.stress[np.isclose(field.surface.points[:, 2], 1)].T
    np.testing.assert_allclose([a + b, a * b - c**2], np.tile([[4], [-1]], 8))
    assert [note.code for note in field.notes] == ["one-stress-an-element"]


def test_bad_input():
    with pytest.raises(InputError, match="volume must be finite and not negative; got -1 at"):
        StaticStress(np.ones((2, 6)), [1, -1], units="m-kg-s")
    with pytest.raises(InputError, match=r"shape \(points, 6\)"):
        StaticStress(np.ones((2, 3)), 1, units="m-kg-s")
    flat = Mesh(np.eye(3), {"triangle": np.array([[0, 1, 2]])})
    with pytest.raises(InputError, match="no volume"):
        static_stress_on_mesh(flat, np.ones((3, 6)), units="m-kg-s")
