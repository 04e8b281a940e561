"""The search on limit states that have nothing to do with shock."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

from jaxrel import Status
from jaxrel.reliability.design_point import find_design_point
from jaxrel.reliability.problem import Metric, Problem
from jaxrel.reliability.search import plain_search


def search(limit_state, start):
    return find_design_point(Problem(Partial(limit_state)), jnp.array(start, float))


@pytest.mark.parametrize(
    ("limit_state", "start", "beta"),
    [
        (lambda u: (2 + u[0]) - (4 + u[1]), [0, 0], -(2**0.5)),
        (lambda u: u[0] + u[1], [0, 0], 0),
        (lambda u: jnp.sqrt(4 + 2 * u[0]) - 0.2, [0], 1.98),  # the first full step lands on NaN
        (lambda u: 3 - u[1] - 0.25 * u[0] ** 2, [0.1, 0], 8**0.5),
        (lambda u: 3 - u[1] + 5 * u[0] ** 2, [1, 0], 3),  # bare steps diverge
        (lambda u: 1e-30 * (3 - u[0]), [0, 0], 3),
    ],
)
def test_known_indices(limit_state, start, beta):
    found = search(limit_state, start)
    assert found.status == Status.CONVERGED
    assert found.beta == pytest.approx(beta, abs=1e-9)
    assert limit_state(found.weights) == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(
    ("limit_state", "start", "statuses"),
    [
        (lambda u: 1 + u[0] ** 2, [0], [Status.FLAT]),
        (lambda u: jnp.log(u[0] - 1), [0], [Status.NOT_FINITE]),
        (lambda u: 1 + (u[0] - 1) ** 2, [0], [Status.STALLED, Status.STEP_LIMIT, Status.FLAT]),
        (lambda u: jnp.exp(-u[0]), [0], [Status.STEP_LIMIT]),
        (lambda u: (u[0] - 1) * (u[0] - 3), [4], [Status.FAR_SIDE]),
    ],
)
def test_no_design_point_gives_nan_and_a_cause(limit_state, start, statuses):
    found = search(limit_state, start)
    assert np.isnan(found.beta)
    assert int(found.status) in statuses
    assert Status(int(found.status)).message


def test_the_plain_gear_gives_up_where_its_steps_grow():
    problem = Problem(Partial(lambda u: 3 - u[1] + 5 * u[0] ** 2))
    assert plain_search(problem, jnp.array([1.0, 0])).status == Status.STALLED


def to_circle(centre, radius=1.0):
    """Failure is inside a circle, so the index is `|centre| - radius`."""
    limit_state = Partial(lambda c, r, u: jnp.sum((u - c) ** 2) - r**2, centre, radius)
    return find_design_point(Problem(limit_state), jnp.zeros(2))


def test_derivatives_to_second_order_match_the_closed_form():
    centre = jnp.array([3.0, 4.0])
    unit = centre / 5
    across = (np.eye(2) - np.outer(unit, unit)) / 5
    np.testing.assert_allclose(jax.grad(lambda c: to_circle(c).beta)(centre), unit)
    np.testing.assert_allclose(jax.jit(jax.hessian(lambda c: to_circle(c).beta))(centre), across)
    np.testing.assert_allclose(jax.jacrev(lambda c: to_circle(c).direction)(centre), -across)


def test_a_failed_lane_spoils_neither_the_others_nor_their_gradient():
    centres = jnp.array([[3.0, 4.0], [np.nan, 0.0]])

    def indices(radius):
        return jax.vmap(lambda centre: to_circle(centre, radius).beta)(centres)

    np.testing.assert_allclose(indices(1.0), [4, np.nan])
    assert jax.grad(lambda radius: indices(radius)[0])(1.0) == pytest.approx(-1)


def test_a_singular_covariance_has_a_right_derivative():
    def index(rho):
        metric = Metric(jnp.array([[1, rho], [rho, 1]]))
        problem = Problem(Partial(lambda x: 6 - x[0] - 2 * x[1]), metric)
        return find_design_point(problem, jnp.zeros(2)).beta

    # The closed form is 6 / sqrt(5 + 4 rho).
    np.testing.assert_allclose(jax.value_and_grad(index)(1.0), (2, -12 / 27))
