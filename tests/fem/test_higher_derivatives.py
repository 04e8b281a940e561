"""Forward mode and second derivatives, and `form`, which needs both."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrel as rel
from tests.fem.test_gradients import differences, scrambled

pytestmark = pytest.mark.slow

RANDOM = np.random.default_rng(3)
POINTS, SHIFTS = RANDOM.normal(size=(2, 9, 3))
BARS = np.array([(a, b) for b in range(3, 9) for a in range(b - 3, b)] + [(0, 8), (2, 7)])
AT, WAY = np.array([0.1, 0.2, 0.3]), np.array([0.5, -1.0, 0.7])


def truss(design):
    """Springs compile quickly, and these have no symmetry to hide a missing term."""
    bend, stiffen, weigh = design
    springs = rel.Springs(BARS, 1e4 * jnp.exp(stiffen * np.sin(np.arange(20))))
    masses = rel.PointMasses(np.arange(3, 9), jnp.exp(weigh * np.cos(np.arange(6))))
    fixed = np.arange(9) < 3
    return rel.Structure(POINTS + bend * SHIFTS, [springs, masses], fixed=fixed, units="m-kg-s")


def modal(design, solver="sparse"):
    model = rel.solve_modes(truss(design), 3, solver=solver)
    return scrambled(model.frequencies, model.participation, model.responses["force"] / 100)


def static(design):
    structure = truss(design)
    result = rel.solve_static(
        structure,
        loads=design[0] * SHIFTS,
        gravity=design[1],
        direction="z",
        support_motion=1e-3 * design[2] ** 2 * structure.fixed[:, :3] * POINTS,
    )
    return scrambled(result.responses["force"])


@pytest.mark.parametrize("function", [modal, static, jax.jit(lambda at: modal(at, "dense"))])
def test_forward_mode_and_a_second_derivative(function):
    gradient = jax.grad(function)
    assert gradient(AT) == pytest.approx(differences(function, AT, 1e-6), rel=1e-5)
    assert float(jax.jvp(function, (AT,), (WAY,))[1]) == pytest.approx(float(gradient(AT) @ WAY))
    expected = WAY @ differences(gradient, AT, 3e-5)
    assert jax.jvp(gradient, (AT,), (WAY,))[1] == pytest.approx(expected, rel=1e-5)


def test_form_through_the_modes_and_a_static_solution():
    """The frequency goes as the root of stiffness over mass, and the sag as their inverse ratio."""

    def scaled(k, m):
        blocks = [rel.Springs(BARS, 1e4 * k), rel.PointMasses(np.arange(3, 9), m)]
        return rel.Structure(POINTS, blocks, fixed=np.arange(9) < 3, units="m-kg-s")

    def merit(k, m):
        frequency = rel.solve_modes(scaled(k, m), 1, solver="sparse").frequencies[0]
        sag = rel.solve_static(scaled(k, m), gravity=1.0, direction="z").displacements[8, 2]
        return frequency / sag

    nominal = float(merit(1.0, 1.0))
    variables = {"k": rel.Lognormal(mean=1, cov=0.1), "m": rel.Lognormal(mean=1, cov=0.1)}
    result = rel.form(lambda k, m: merit(k, m) / nominal - 0.5, variables, starts=1)
    assert float(result.beta) == pytest.approx(np.log(2) / 1.5 / np.sqrt(2 * np.log(1.01)))
