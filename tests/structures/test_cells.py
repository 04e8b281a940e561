import numpy as np
import pytest
from meshio._common import num_nodes_per_cell

from jaxrel.core.errors import InputError
from jaxrel.structures.cells import CELL_TYPES, INTEGRATION_POINTS, SOLID_CELLS, cell_type

SIZES = {"line": 2, "triangle": 1 / 2, "quad": 4, "tetra": 1 / 6, "wedge": 1, "hexahedron": 8}
PLAIN = [cell for cell in CELL_TYPES.values() if cell.shape in SIZES]


@pytest.mark.parametrize("cell", PLAIN, ids=repr)
def test_shape_functions_interpolate_polynomials_of_their_degree(cell):
    def field(x):
        return (1 + x @ [0.3, -0.7, 0.2][: x.shape[1]]) ** (1 + cell.quadratic)

    points, weights = cell.rule(3)
    np.testing.assert_allclose(cell.values(cell.nodes), np.eye(cell.node_count), atol=1e-13)
    np.testing.assert_allclose(cell.values(points) @ field(cell.nodes), field(points))
    assert np.allclose(cell.slopes(points) @ cell.nodes, np.eye(points.shape[1]))
    assert weights.sum() == pytest.approx(SIZES[cell.shape])
    assert cell.node_count == num_nodes_per_cell[cell.name]


@pytest.mark.parametrize("cell", SOLID_CELLS.values(), ids=repr)
def test_the_faces_look_outwards_and_meet_at_the_edges(cell):
    faces = np.array([face for face in cell.faces if len(set(face)) > 2])
    x = cell.nodes[faces]
    normals = np.cross(x[:, 2] - x[:, 0], x[:, 3] - x[:, 1])
    assert ((normals * (x.mean(axis=1) - cell.centre)).sum(axis=1) > 0).all()
    sides = [(a, b) for face in faces for a, b in zip(face, np.roll(face, 1), strict=True)]
    both_ways = [tuple(edge) for edge in [*cell.edges, *cell.edges[:, ::-1]]]
    assert sorted((a, b) for a, b in sides if a != b) == sorted(both_ways)


@pytest.mark.parametrize("count", INTEGRATION_POINTS)
def test_a_solvers_points_give_the_volume_and_the_centre(count):
    rule = INTEGRATION_POINTS[count]
    assert (len(rule.points), rule.weights.sum()) == (count, pytest.approx(SIZES[rule.cell.shape]))
    assert np.allclose(np.average(rule.points, 0, rule.weights), rule.cell.centre)


def test_only_bricks_and_wedges_have_another_order_in_nastran():
    orders = {name: cell.uprights_first.tolist() for name, cell in CELL_TYPES.items()}
    assert orders.pop("hexahedron20") == [*range(12), 16, 17, 18, 19, 12, 13, 14, 15]
    assert orders.pop("wedge15") == [*range(9), 12, 13, 14, 9, 10, 11]
    assert all(order == sorted(order) for order in orders.values())


def test_a_cell_is_found_by_name():
    assert all(cell_type(name) is cell for name, cell in CELL_TYPES.items())
    assert cell_type("hexahedron27").name == "hexahedron20"
    with pytest.raises(InputError, match="kind of cell"):
        cell_type("polygon")
