"""Many problems at once, and `form` under JAX's transforms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrel as rel
from jaxrel.reliability import solve
from tests.reliability.problems import standard

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")


def exact_index(theta):
    """Of `R - S / area`, for lognormal variables by mean and cov, with a Pearson correlation."""
    mean, cov, area, rho = theta
    log_variances = jnp.log1p(jnp.array([cov, 0.3]) ** 2)
    gap = jnp.log(mean * area / 1500) - log_variances[0] / 2 + log_variances[1] / 2
    return gap / jnp.sqrt(log_variances.sum() - 2 * jnp.log1p(rho * cov * 0.3))


def form_index(theta, starts=1):
    mean, cov, area, rho = theta
    variables = {"R": rel.Lognormal(mean=mean, cov=cov), "S": rel.Lognormal(mean=1500, cov=0.3)}
    correlation = {("R", "S"): rho}
    return rel.form(
        lambda R, S: R - S / area, variables, correlation=correlation, starts=starts
    ).beta


THETA = jnp.array([350, 0.1, 9, 0.2])


def test_a_failed_problem_leaves_the_others_and_their_gradient_right():
    def solved(mean):
        batch = {"S": rel.Normal(np.linspace(0, 20, 50), 1), "c": np.r_[np.ones(49), np.nan]}
        return rel.form(lambda R, S, c: c * R - S, {"R": rel.Normal(mean, 1)}, batch=batch)

    with pytest.warns(rel.ReliabilityWarning, match="1 of 50 problems") as caught:
        result = solved(10.0)
    assert len(caught) == 1
    assert result.beta[:49] == pytest.approx((10 - np.linspace(0, 20, 50)[:49]) / 2**0.5)
    assert result.converged.tolist() == [True] * 49 + [False] and np.isnan(result.beta[49])
    assert result.design_point["R"].shape == result.importance["S"].shape == (50,)
    assert "1 of 50" in repr(result)
    assert jax.grad(lambda m: jnp.nansum(solved(m).beta))(10.0) == pytest.approx(49 / 2**0.5)


def test_second_derivatives_by_a_constant_under_jit_and_vmap():
    def index(level):
        return rel.form(lambda u: level - jnp.exp(u), standard("u"), starts=1).beta

    levels = np.array([5.0, 20.0])
    assert jax.jit(jax.vmap(jax.hessian(index)))(levels) == pytest.approx(-(levels**-2))


def test_a_batch_leaves_saddles():
    bends = np.linspace(-0.5, 0.5, 200)
    result = rel.form(
        lambda u1, u2, bend: 3 - u2 - bend * u1**2,
        standard("u1", "u2"),
        batch={"bend": bends},
        starts=1,
    )
    steep = np.maximum(bends, 1 / 6)
    assert result.beta == pytest.approx(np.sqrt(3 / steep - 1 / (4 * steep**2)), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("transform", [lambda f: f, jax.jit])
def test_a_batch_finds_a_nearer_branch_that_is_idle_at_the_medians(transform):
    def limit_state(u, far):
        return jnp.minimum(3 - u[0], 10 * (far - u[1:].sum() / 2))

    def index(far):
        return rel.form(limit_state, {"u": rel.Normal(np.zeros(5), 1)}, batch={"far": far}).beta

    far = np.full(300, 8.0)
    far[[7, 111]] = 2.5, 2.9
    assert transform(index)(far) == pytest.approx(np.minimum(far, 3))


@pytest.mark.slow
def test_first_and_second_derivatives_under_jit_and_vmap():
    thetas = jnp.stack([THETA, THETA * 1.2])
    found = jax.jit(jax.vmap(jax.hessian(form_index)))(thetas)
    assert found == pytest.approx(
        np.asarray(jax.jit(jax.vmap(jax.hessian(exact_index)))(thetas)), rel=1e-6, abs=1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "transform",
    [
        jax.grad,
        jax.jacfwd,
        lambda f: jax.grad(jax.jit(f)),
        lambda f: jax.jit(jax.hessian(f)),
        lambda f: jax.jacrev(jax.jacrev(f)),
    ],
)
def test_derivatives_through_the_multistart(transform):
    found = transform(lambda theta: form_index(theta, None))(THETA)
    assert found == pytest.approx(np.asarray(transform(exact_index)(THETA)), rel=1e-6, abs=1e-9)


@pytest.mark.slow
def test_derivatives_at_a_corner():
    def index(c):
        def limit_state(u1, u2):
            return jnp.maximum(u1**2 - 8 * u2 + c, 32 - 16 * u1 + u2)

        return rel.form(limit_state, standard("u1", "u2")).beta

    def exact(c):
        u1 = 64 - jnp.sqrt(64**2 - 256 - c)
        return jnp.hypot(u1, 16 * u1 - 32)

    assert jax.grad(index)(16.0) == pytest.approx(float(jax.grad(exact)(16.0)), rel=1e-4)
    assert jax.jit(jax.hessian(index))(16.0) == pytest.approx(
        float(jax.hessian(exact)(16.0)), rel=1e-3
    )


@pytest.mark.slow
def test_derivatives_by_a_gamma_shape_and_of_the_design_point():
    def result(shape):
        return rel.form(lambda X: 15 - X, {"X": rel.Gamma(shape=shape, scale=1)}, starts=1)

    below, at, above = stats.norm.isf(stats.gamma.sf(15, [4 - 1e-3, 4, 4 + 1e-3]))
    assert jax.grad(lambda a: result(a).beta)(4.0) == pytest.approx(
        (above - below) / 2e-3, rel=1e-6
    )
    curvature = jax.hessian(lambda a: result(a).beta)(4.0)
    assert curvature == pytest.approx((above - 2 * at + below) / 1e-6, rel=1e-4)
    assert jax.grad(lambda a: result(a).design_point["X"])(4.0) == pytest.approx(0, abs=1e-8)


@pytest.mark.slow
def test_sorm_is_differentiable_at_equal_curvatures():
    def probability(bend):
        variables = {"u": rel.Normal(np.zeros(4), 1)}
        return rel.sorm(lambda u: 3 - u[0] + bend / 2 * u[1:] @ u[1:], variables, starts=1).pf

    def exact(bend):
        return stats.norm.sf(3) * (1 + 3 * bend) ** -1.5

    for transform in (jax.grad, lambda f: jax.jit(jax.hessian(f))):
        assert transform(probability)(0.1) == pytest.approx(transform(exact)(0.1))


@pytest.mark.slow
def test_inverse_form_in_a_batch_and_its_derivatives():
    def areas(mean, target):
        variables = {"R": rel.Lognormal(log_mean=mean, log_std=0.1), "area": 5.0}
        batch = {"S": rel.Lognormal(log_mean=np.array([7.0, 8.0]), log_std=0.2)}
        return rel.inverse_form(
            lambda R, S, area: R - S / area, variables, batch=batch, solve_for="area", beta=target
        ).value

    def exact(mean, target):
        return jnp.exp(jnp.array([7.0, 8.0]) - mean + target * 0.05**0.5)

    assert areas(6.0, [3, 4]) == pytest.approx(np.asarray(exact(6.0, np.array([3, 4]))))
    for transform in (jax.jacrev, lambda f: jax.jit(jax.hessian(f))):
        found, right = (
            transform(lambda x, f=f: f(*x))(jnp.array([6.0, 3])) for f in (areas, exact)
        )
        assert found == pytest.approx(np.asarray(right))


def test_a_new_lambda_compiles_nothing_and_a_changed_global_is_seen():
    levels = {"level": 3.0}

    def index():
        return rel.form(lambda u: levels["level"] - u, standard("u"), starts=1).beta

    assert index() == pytest.approx(3)
    compiled = solve._local_one._cache_size()
    assert index() == pytest.approx(3) and solve._local_one._cache_size() == compiled
    levels["level"] = 2.0
    assert index() == pytest.approx(2)


def test_a_constant_that_is_not_differentiated_adds_no_nan():
    def index(level):
        constants = {"power": 2.0, "level": level}
        variables = {"X": rel.Normal(-1, 1)} | constants
        return rel.form(lambda X, power, level: level - X**power, variables, starts=1).beta

    assert jax.grad(index)(9.0) == pytest.approx(1 / 6)


def test_a_custom_derivative_is_not_stale():
    def index(weights):
        @jax.custom_jvp
        def load(x):
            return weights @ x

        load.defjvp(lambda x, change: (weights @ x[0], weights @ change[0]))
        return rel.cornell_index(lambda x: 6 - load(x), {"x": rel.Normal(np.zeros(2), 1)})

    assert [index(jnp.full(2, w)) for w in (1.0, 0.5)] == pytest.approx([6 / 2**0.5, 12 / 2**0.5])


def test_integer_constants_do_not_wrap():
    def limit_state(R, modulus, length, count):
        return R * jnp.ones(count).sum() - modulus * length**3 * 1e-23 - length**-2

    variables = {"R": rel.Normal(2, 1), "modulus": 210_000_000_000, "count": np.int64(1)}
    lengths = np.array([1000, 8000])
    found = rel.cornell_index(limit_state, variables, batch={"length": lengths})
    assert found == pytest.approx(2 - 2.1e-12 * lengths**3 - 1.0 / lengths**2)


@pytest.mark.slow
def test_grad_of_vmap():
    def index(level):
        return rel.form(lambda u, level: level**2 - u, standard("u") | {"level": level}).beta

    levels = jnp.array([1.5, 2.0])
    assert jax.grad(lambda x: jax.vmap(index)(x).sum())(levels) == pytest.approx(np.array([3, 4]))


@pytest.mark.slow
def test_a_batch_warns_as_one_problem_does():
    def limit_state(u1, u2, bend):
        return 2 - u2 + bend * u1**4

    for method in (rel.form, rel.sorm):
        with pytest.warns(rel.ReliabilityWarning, match="curved-surface.*1 of 40 .* problem 17"):
            method(limit_state, standard("u1", "u2"), batch={"bend": 256.0 * np.eye(40)[17]})
