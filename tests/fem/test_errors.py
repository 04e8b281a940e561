"""Bad input gets an error that names its cause."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrel as rel
from tests.fem.meshes import STEEL, box, cantilever, sheet, shell

POINTS, NODES = box("hex8", (3, 3, 3), (1, 1, 1))
BASE = POINTS[:, 2] == 0


def cube(nodes=NODES, fixed=BASE, material=STEEL):
    block = rel.Elements("hex8", nodes, material, part="CUBE", ids=np.arange(101, 128))
    return rel.Structure(POINTS, block, fixed=fixed, units="m-kg-s")


def inverted():
    nodes = NODES.copy()
    nodes[4] = np.roll(nodes[4], 4)
    return cube(nodes)


def hinged():
    return cube(fixed=BASE & (POINTS[:, 0] == 0))


@pytest.mark.parametrize("solver", ["sparse", pytest.param("dense", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("structure", "modes", "message"),
    [
        (inverted, 2, "element 105 of part 'CUBE' is inverted"),
        (lambda: cube(fixed=None), 2, "unrestrained.*No node is fixed"),
        (hinged, 2, r"mechanism: node \d+ can move along [xz]"),
        (lambda: cube(fixed=np.outer(BASE, [True, False, True])), 2, "can move along y"),
        (cube, 145, "145 modes were asked for, but the model has only 144 free degrees"),
        (lambda: cube(material=rel.Material(1, 0, 0)), 2, "Give the materials a density"),
    ],
)
def test_a_model_that_cannot_be_solved(structure, modes, message, solver):
    with pytest.raises(rel.InputError, match=message):
        rel.solve_modes(structure(), modes, solver=solver)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rel.Elements("hex8", NODES, part="LID"), "part 'LID': it has no material"),
        (lambda: rel.Elements("hex9", NODES, STEEL), "Did you mean 'hex8'"),
        (lambda: rel.Elements("hex20", NODES, STEEL), r"shape \(n, 20\)"),
        (lambda: rel.Elements("hex8", NODES, STEEL, integration="reduced"), "enhanced, full"),
        (lambda: rel.Elements("shell4", NODES[:, :4], STEEL), "needs a thickness"),
        (lambda: rel.Material(1, 0.5, 1), "below 0.5"),
        (lambda: rel.Springs([1], 1.0), "needs a direction"),
        (lambda: cube(NODES + 1), "Rows count from 0"),
        (lambda: cube(fixed=[0, 1, 2]), "fixed must be booleans"),
        (lambda: rel.solve_modes(cube(), 0), "at least 1"),
        (lambda: rel.solve_modes(cube(), stress_at="node"), "Did you mean 'nodes'"),
        (lambda: rel.solve_static(cube()), "there is no load"),
        (lambda: rel.solve_static(cube(), gravity="1 g"), "go together"),
        (lambda: rel.solve_static(cube(), loads=np.ones((64, 6))), "node 1 about x, but no"),
        (lambda: rel.solve_static(cube(), support_motion=POINTS), "node 2 along z, but it is not"),
        (lambda: rel.solve_static(hinged(), gravity=1, direction="z"), "mechanism"),
    ],
)
def test_a_call_that_makes_no_sense(call, message):
    with pytest.raises(rel.InputError, match=message):
        call()


def test_a_traced_density_is_checked_too():
    def lowest(density):
        blocks = [
            rel.Elements("hex8", NODES[:26], STEEL),
            rel.Elements("hex8", NODES[26:], rel.Material(2e11, 0.3, density), part="LID"),
        ]
        structure = rel.Structure(POINTS, blocks, fixed=BASE, units="m-kg-s")
        return rel.solve_modes(structure, 2, solver="sparse").frequencies[0]

    with pytest.raises(rel.InputError, match=r"element 27 of part 'LID' needs .* not negative"):
        jax.grad(lowest)(-100.0)


@pytest.mark.slow
def test_a_traced_mass_or_spring_that_is_negative_gives_nan_or_an_error():
    def lowest(values):
        springs = rel.Springs([0, 0], jnp.array([4.0, values[0]]), direction="x")
        blocks = [springs, rel.PointMasses([0, 0], jnp.array([1.0, values[1]]))]
        mass = rel.Structure([[0.0, 0, 0]], blocks, fixed=[[False, True, True]], units="m-kg-s")
        return rel.solve_modes(mass, 1).frequencies[0]

    lanes = np.array([[4.0, 1.0], [-1.0, 1.0], [4.0, -0.5]])
    np.testing.assert_allclose(jax.jit(jax.vmap(lowest))(lanes), [1 / np.pi, np.nan, np.nan])
    for lane, words in zip(lanes[1:], ["spring 2 needs", "mass 2 needs"], strict=True):
        with pytest.raises(rel.InputError, match=words):
            jax.grad(lowest)(lane)


def test_a_hinge_that_rounded_coordinates_stiffen_is_noted():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    points = np.round(POINTS @ (turn * np.linalg.det(turn)), 5)
    askew = rel.Structure(points, hinged().blocks, fixed=hinged().fixed, units="m-kg-s")
    assert rel.solve_modes(askew, 2, solver="sparse").notes[0].code == "nearly-unrestrained"


def test_a_load_that_nothing_takes_is_refused_under_grad_too():
    with pytest.raises(rel.InputError, match="node 1 about x, but no"):
        jax.grad(lambda loads: rel.solve_static(cube(), loads=loads).stress[0, 0])(np.ones((64, 6)))


def test_single_precision_is_refused():
    structure = cube()
    with jax.enable_x64(False), pytest.raises(rel.InputError, match="double precision"):
        rel.solve_modes(structure)


@pytest.mark.slow
def test_a_crossed_shell_and_a_spring_of_no_length_are_named():
    grid, nodes = sheet(3, 3)
    nodes[7] = nodes[7, [0, 1, 3, 2]]
    with pytest.raises(rel.InputError, match="element 8 of part 'model' is inverted"):
        rel.solve_modes(shell(grid @ np.eye(2, 3), nodes, grid[:, 0] == 0, 0.01), solver="sparse")
    with pytest.raises(rel.InputError, match="spring 2 has no direction"):
        rel.solve_modes(cantilever(extra=[rel.Springs([[8, 9], [9, 9]], 1.0)]), solver="sparse")


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["sparse", "dense"])
def test_under_vmap_an_inverted_lane_is_nan_and_the_other_is_untouched(solver):
    beam = cantilever()

    def lowest(stretch):
        points = beam.points.at[:, 0].multiply(stretch)
        moved = rel.Structure(points, beam.blocks, fixed=beam.fixed, units=beam.units)
        return rel.solve_modes(moved, 2, solver=solver).frequencies

    good, bad = jax.jit(jax.vmap(lowest))(np.array([1.0, -1.0]))
    assert good == pytest.approx(np.asarray(rel.solve_modes(beam, 2).frequencies))
    assert np.isnan(bad).all()
