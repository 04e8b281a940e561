"""Reverse-mode derivatives against central differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrel as rel
from tests.fem.meshes import DENSITY, POISSON, STEEL, YOUNG, box, sheet

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")]

POINTS, NODES = box("hex8", (6, 2, 2), (0.3, 0.02, 0.02))
POINTS -= (0, 0.01, 0.01)  # about the axis, so that opposite corners stay twins
TABLE = rel.SrsTable([[10, 5], [20000, 900]], unit="g")
STRENGTH = rel.Strength("120 MPa", cov=0.1)


def differences(function, at, step=1e-4):
    return np.array(
        [
            (function(at + move) - function(at - move)) / (2 * step)
            for move in step * np.eye(len(at))
        ]
    )


def post(design):
    """Square at zero. The first two variables keep its symmetry, and the last two break it."""
    swell, stiffen, widen, skew = design
    x, y, z = POINTS.T
    taper = 1 + swell * (1 + 3 * x)
    points = jnp.column_stack([x, taper * (y + (widen * y + skew * z) * (1 + 5 * x)), taper * z])
    material = rel.Material(YOUNG * (1 + stiffen), POISSON + stiffen, DENSITY * (1 - stiffen))
    return rel.Structure(
        points, rel.Elements("hex8", NODES, material), fixed=x == 0, units="m-kg-s"
    )


def index(design, solver, modes=4, direction=(0, 0.8, 0.35)):
    model = rel.solve_modes(post(design), modes, solver=solver)
    return rel.shock_reliability(model, TABLE, STRENGTH, direction=direction, scatter_db=2).beta


def test_a_symmetric_posts_index_has_the_right_gradient_under_each_transform():
    square = np.zeros(4)
    frequencies = np.asarray(rel.solve_modes(post(square), 4).frequencies)
    assert frequencies[1::2] == pytest.approx(frequencies[::2], rel=2e-7)
    expected = differences(lambda design: index(design, "sparse"), square)
    assert np.abs(expected).min() > 0.01
    for solver in ("sparse", "dense"):
        assert jax.grad(index)(square, solver) == pytest.approx(expected, rel=1e-5)
    # Three modes part a pair, which is made whole.
    assert jax.grad(index)(square, "sparse", 3) == pytest.approx(expected, rel=1e-5)
    both = jax.jit(jax.vmap(jax.grad(lambda design: index(design, "sparse"))))
    uneven = np.array([0.1, 0.05, 0.2, 0.1])
    slopes = both(np.array([square, uneven]))
    assert slopes[0] == pytest.approx(expected, rel=1e-5)
    assert slopes[1] == pytest.approx(differences(lambda d: index(d, "dense"), uneven), rel=1e-5)


def roof(design):
    """A curved shell with a spring and a point mass, and a variable for each kind of number."""
    thicken, rise, spring, mass, lean = design
    grid, nodes = sheet(3, 3)
    u, v = grid.T
    points = jnp.column_stack([0.3 * u, 0.2 * v, 0.05 * (1 + rise) * (u * v + v**2)])
    blocks = [
        rel.Elements("shell4", nodes, STEEL, thickness=0.004 * (1 + thicken * np.arange(9))),
        rel.Springs([15], 2e4 * (1 + spring), direction=[lean, 0.3, 1.0]),
        rel.Springs([[5, 14]], 3e6 * (1 + spring)),
        rel.PointMasses([13], 0.2 * (1 + mass)),
    ]
    return rel.Structure(points, blocks, fixed=u == 0, units="m-kg-s")


def scrambled(*arrays):
    """A sum in which every entry counts, with weights that are fixed."""
    return sum(jnp.mean(np.sin(np.arange(a.size) + 1.0) * a.ravel()) for a in arrays)


def test_every_modal_output_of_a_shell_with_springs_and_masses():
    def outputs(design):
        model = rel.solve_modes(roof(design), 3, solver="sparse")
        fields = model.frequencies, model.participation, model.stress, model.shapes
        return jnp.stack([scrambled(field) for field in (*fields, model.total_mass)])

    at = np.array([0.02, 0.1, 0.1, 0.1, 0.2])
    expected = differences(outputs, at).T
    error = np.abs(jax.jacrev(outputs)(at) - expected).max(axis=1)
    assert (error < 1e-5 * np.abs(expected).max(axis=1)).all()


def test_a_static_solution_by_the_structure_and_by_each_load():
    def output(design):
        structure = roof(design[:5])
        result = rel.solve_static(
            structure,
            loads=design[5] * np.cos(np.arange(96.0)).reshape(16, 6),
            gravity=100 * design[6],
            direction=[1, 2, 3],
            support_motion=1e-6 * design[7] * structure.fixed * np.arange(16)[:, None],
        )
        return scrambled(result.stress, 1e10 * result.displacements, 1e9 * result.rotations)

    at = np.array([0.02, 0.1, 0.1, 0.1, 0.2, 1, 1, 1])
    expected = differences(output, at, 1e-5)
    assert jax.grad(output)(at) == pytest.approx(expected, rel=1e-5)
