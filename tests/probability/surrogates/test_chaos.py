import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermeval
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import factorial

import jaxrel as rel
from jaxrel.probability.draws import standard_normal
from jaxrel.probability.surrogates import regression
from jaxrel.probability.surrogates.chaos.basis import basis_at, total_degree

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

NORMALS = {"a": rel.Normal(0, 1), "b": rel.Normal(0, 1)}
S = 0.4


def table(function, variables=NORMALS, design="latin-hypercube", **options):
    plan = rel.plan_runs(variables, design, **options)
    return rel.Runs(plan.inputs, function(**jax.device_get(plan.inputs)))


def codes(result):
    return [note.code for note in result.warnings]


def test_a_lognormal_has_its_coefficients_and_moments():
    variables = {"x": rel.Lognormal(log_mean=1, log_std=S), "gain": 2.0}
    chaos = rel.polynomial_chaos(
        lambda x, gain: gain * x, variables, degree=10, method="quadrature"
    )
    law, n = stats.lognorm(S, scale=2 * np.e), np.arange(11)
    assert_allclose(chaos.coefficients, law.mean() * S**n / np.sqrt(factorial(n)), atol=1e-9)
    assert_allclose([chaos.mean, chaos.std], [law.mean(), law.std()], rtol=1e-10)
    assert_allclose([chaos.skewness, chaos.kurtosis - 3], law.stats("sk"), rtol=1e-6)
    assert chaos.error < 1e-7 and not chaos.warnings


def test_a_fit_of_the_logarithm_gives_the_outputs_own_moments():
    slopes = np.array([[0.3, 0.1], [0.0, 0.4], [0.0, 0.0]])
    runs = table(lambda a, b: 5 * np.exp(np.column_stack([a, b]) @ slopes.T), runs=40)
    chaos = rel.polynomial_chaos(runs, NORMALS, degree=2, log=True)
    logs = slopes @ slopes.T
    mean = 5 * np.exp(np.diag(logs) / 2)
    covariance = np.outer(mean, mean) * np.expm1(logs)
    std = np.sqrt(np.diag(covariance))
    assert_allclose(chaos.mean, mean, rtol=1e-4)
    assert_allclose(chaos.std, std, rtol=1e-3)
    assert_allclose(chaos.correlation[0], [1, covariance[0, 1] / std[0] / std[1], 0], atol=1e-3)
    assert_allclose(chaos.first_order["a"], [0.9, 0, 0], atol=1e-12)
    assert_allclose(chaos.error, 0, atol=1e-12)
    drawn = np.asarray(chaos.sample(0, 100_001))
    assert drawn.min() > 0
    assert stats.kstest(drawn[:, 1], stats.lognorm(0.4, scale=5).cdf).pvalue > 0.01
    assert "of the logarithm: degree 2" in str(chaos)


def test_ishigamis_function_has_its_sobol_indices():
    """Hermite polynomials converge slowly on a uniform variable, so this takes a high degree."""
    variables = dict.fromkeys("xyz", rel.Uniform(-np.pi, np.pi))
    chaos = rel.polynomial_chaos(
        lambda x, y, z: jnp.sin(x) * (1 + 0.1 * z**4) + 7 * jnp.sin(y) ** 2,
        variables,
        degree=60,
        levels=80,
        method="quadrature",
    )
    first, second, both = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    variance = first + second + both
    assert_allclose([chaos.mean, chaos.std**2], [3.5, variance], rtol=1e-3)
    found = [list(shares.values()) for shares in (chaos.first_order, chaos.total_order)]
    expected = np.array([[first, second, 0], [first + both, second, both]]) / variance
    assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("method", "design", "options", "tolerance"),
    [
        ("least-squares", "latin-hypercube", {"runs": 40}, 1e-10),
        ("sparse", "latin-hypercube", {"runs": 40}, 1e-10),
        ("quadrature", "quadrature", {"levels": 5}, 1e-10),
        ("projection", "random", {"runs": 100_000}, 0.03),
    ],
)
def test_every_method_finds_a_polynomial(method, design, options, tolerance):
    runs = table(lambda a, b: np.c_[1e3 + 2 * a + a * b, a + b**2], design=design, **options)
    order = np.random.default_rng(0).permutation(runs.count)
    shuffled = {name: np.asarray(column)[order] for name, column in runs.inputs.items()}
    runs = rel.Runs(shuffled, np.asarray(runs.outputs)[order])
    chaos = rel.polynomial_chaos(runs, NORMALS, method=method)
    assert_allclose(chaos.mean, [1e3, 1], atol=tolerance)
    assert_allclose(chaos.std**2, [5, 3], rtol=tolerance)
    assert_allclose(chaos.correlation[0, 1], 2 / np.sqrt(15), atol=tolerance)
    assert_allclose(chaos.first_order["b"], [0, 2 / 3], atol=tolerance)
    assert_allclose(chaos.total_order["b"], [1 / 5, 2 / 3], atol=tolerance)
    assert (chaos.error < 2 * tolerance).all()


def test_indices_under_correlation_are_those_of_the_variables_themselves():
    r, variables = 0.6, NORMALS | {"c": rel.Normal(0, 1)}
    correlation = {("a", "b"): r}
    runs = table(lambda a, b, c: a * b + b + c, variables, runs=40, correlation=correlation)
    chaos = rel.polynomial_chaos(runs, variables, degree=2, correlation=correlation)
    variance = 1 + r**2 + 2
    assert_allclose([chaos.mean, chaos.std**2], [r, variance])
    assert_allclose(list(chaos.first_order.values()), np.r_[3 * r**2, 2 * r**2 + 1, 1] / variance)
    assert_allclose(list(chaos.total_order.values()), np.r_[1 - r**2, 2 - 2 * r**2, 1] / variance)
    assert_allclose(chaos(a=2.0, b=[1.0, -1.0], c=0.5), [3.5, -2.5])
    assert_allclose(jax.jit(jax.grad(lambda b: chaos(a=2.0, b=b, c=0.0)))(0.3), 3)


@pytest.mark.parametrize("method", ["least-squares", "quadrature"])
def test_the_error_is_that_of_leaving_each_run_out(method):
    options = {"runs": 40} if method == "least-squares" else {"design": "quadrature", "levels": 5}
    runs = table(lambda a, b: np.sin(a) + np.exp(b / 2), **options)
    points, y = np.column_stack([runs.inputs["a"], runs.inputs["b"]]), np.asarray(runs.outputs)
    weights = np.full(len(y), 1 / len(y))
    if method == "quadrature":
        rule = np.polynomial.hermite_e.hermegauss(5)[1]
        weights = np.outer(rule, rule).ravel() / (2 * np.pi)
    basis, errors = basis_at(points, total_degree(2, 2)), []
    for run in range(len(y)):
        root = np.sqrt(weights) * (np.arange(len(y)) != run)
        errors.append(y[run] - basis[run] @ np.linalg.lstsq(root[:, None] * basis, root * y)[0])
    square = weights @ np.square(errors)
    chaos = rel.polynomial_chaos(runs, NORMALS, degree=2, method=method)
    assert_allclose(chaos.error**2, square / min(y.var(), float(chaos.std) ** 2 + square))


@pytest.mark.parametrize("method", ["least-squares", "sparse"])
def test_repeated_runs_do_not_flatter_the_error(method):
    once = table(lambda a, b: np.sin(5 * a) * np.cos(7 * b), runs=10)
    inputs, outputs = jax.device_get((once.inputs, once.outputs))
    copies = rel.Runs({n: np.tile(x, 4) for n, x in inputs.items()}, np.tile(outputs, 4))
    chaos = rel.polynomial_chaos(copies, NORMALS, method=method)
    assert chaos.error > 0.8 and "poor-surrogate" in codes(chaos)


def test_replicates_are_left_out_together():
    random = np.random.default_rng(0)
    points = random.normal(size=(12, 2))[np.r_[:12, 3, 3, 7]]
    basis, y = basis_at(points, total_degree(2, 2)), random.normal(size=15)
    others = [(points != point).any(1) for point in points]
    left_out = [
        row @ np.linalg.lstsq(basis[k], y[k])[0] for row, k in zip(basis, others, strict=True)
    ]
    fit = regression.least_squares(basis, y[:, None], regression.replicates(points))
    assert_allclose(fit.mean_square, np.mean((y - left_out) ** 2))


def test_a_chaos_of_a_surface_is_no_better_than_the_surface():
    surface = rel.response_surface(table(lambda a, b: np.exp(a) + b, design="factorial", levels=4))
    chaos = rel.polynomial_chaos(surface, NORMALS, degree=2, runs=40, spread=2)
    assert surface.error > 0.05
    assert_allclose([chaos.error, chaos.reach], [surface.error, 2])


def test_runs_that_crowd_about_a_line_do_not_cover_independent_variables():
    runs = table(lambda a, b: a + b, runs=40)
    a, b = jax.device_get(runs.inputs).values()
    crowded = rel.Runs({"a": a, "b": a + 0.1 * b}, runs.outputs)
    assert codes(rel.polynomial_chaos(crowded, NORMALS)) == ["narrow-runs"]
    assert not rel.polynomial_chaos(runs, NORMALS).warnings


def test_the_basis_is_hermites():
    points, powers = np.random.default_rng(0).normal(size=(5, 3)), total_degree(3, 4)
    assert len(np.unique(powers, axis=0)) == 35 and not powers[0].any()
    for term, found in zip(powers, basis_at(points, powers).T, strict=True):
        each = [hermeval(x, np.eye(5)[n]) for x, n in zip(points.T, term, strict=True)]
        assert_allclose(found, np.prod(each, axis=0) / np.sqrt(factorial(term).prod()))


def test_a_sparse_fit_needs_fewer_runs_than_terms_and_is_not_fooled_by_noise():
    variables = {"x": rel.Normal(np.zeros(10), 1)}
    runs = table(lambda x: 3 * x[:, 0] + x[:, 3] * x[:, 7] + x[:, 5] ** 3 / 3, variables, runs=80)
    with pytest.raises(rel.InputError, match="fewer runs than terms: 80 for 286"):
        rel.polynomial_chaos(runs, variables)
    chaos = rel.polynomial_chaos(runs, variables, method="sparse")
    assert len(chaos.powers) < 12 and chaos.error < 1e-10
    expected = np.array([9, 0, 0, 1, 0, 15 / 9, 0, 1, 0, 0]) / (10 + 15 / 9)
    assert_allclose(chaos.total_order["x"], expected, atol=1e-9)
    noise = rel.Runs(runs.inputs, np.random.default_rng(0).normal(size=80))
    with pytest.warns(rel.ReliabilityWarning, match="poor-surrogate"):
        assert rel.polynomial_chaos(noise, variables, method="sparse").error > 0.9


@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_the_outputs_scale_changes_nothing_and_draws_are_in_double(scale):
    runs = table(lambda a, b: scale * (a + abs(b)), runs=40)
    plain = rel.polynomial_chaos(table(lambda a, b: a + abs(b), runs=40), NORMALS)
    chaos = rel.polynomial_chaos(runs, NORMALS)
    assert_allclose([chaos.std / scale, chaos.error], [plain.std, plain.error])
    assert_allclose(chaos.total_order["a"], plain.total_order["a"])
    a, b = np.asarray(jax.jit(standard_normal, static_argnums=1)(jax.random.key(0), (1000, 2))).T
    assert_allclose(chaos.sample(0, 1000) / scale, plain(a=a, b=b), atol=1e-12)


def test_doubtful_fits_warn():
    assert codes(rel.polynomial_chaos(table(lambda a, b: np.sign(a), runs=40), NORMALS)) == [
        "poor-surrogate"
    ]
    exact = rel.polynomial_chaos(table(lambda a, b: a, runs=10), NORMALS)
    assert np.isinf(exact.error) and "no run to spare" in str(exact)
    in_other_units = NORMALS | {"a": rel.Normal(0, 57.3)}
    narrow = rel.polynomial_chaos(table(lambda a, b: a + b, runs=40), in_other_units)
    assert codes(narrow) == ["narrow-runs"]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (lambda a, b: a, {"runs": 9}, "fewer runs than terms: 9 for 10. Make at least 10"),
        (lambda a, b: a, {"method": "quadrature", "levels": 3}, "at least 4 levels"),
        (lambda a, b: a, {"method": "quadrature", "runs": 50}, "runs has no meaning"),
        (lambda a, b: a, {"method": "lasso"}, "unknown method"),
        (lambda a, b: a, {"degree": 0}, "degree must be a whole number"),
        (lambda a, b: a, {"log": True}, "must be positive"),
        (lambda a, b: a, {"correlation": {("a", "b"): 1}}, "fixed by the others"),
        (lambda a: a, {}, "arguments are not the variables"),
        (lambda a, b: np.sin(a), {}, "not plain JAX"),
        (lambda a, b: jnp.sqrt(a), {}, "NaN or infinity in 50 of 100 runs"),
        (lambda a, b: jnp.eye(2), {}, "a number or a vector"),
    ],
)
def test_bad_models(model, options, message):
    with pytest.raises(rel.InputError, match=message):
        rel.polynomial_chaos(model, NORMALS, **options)


def test_bad_tables():
    runs = table(lambda a, b: a + b, runs=40)
    heavy = rel.Runs(runs.inputs | {"mass": np.full(40, 18.0)}, runs.outputs)
    assert not rel.polynomial_chaos(heavy, NORMALS | {"mass": 18}).warnings
    for given, variables, options, message in [
        (runs, NORMALS, {"runs": 5}, "made already"),
        (runs, NORMALS, {"method": "quadrature"}, "not those of plan_runs"),
        (runs, NORMALS | {"b": 1.0}, {}, "b changes from run to run"),
        (runs, NORMALS | {"c": rel.Normal(0, 1)}, {}, "no column for c"),
        (runs, NORMALS | {"b": rel.Uniform(0, 9)}, {}, "b = .* beyond the edge"),
        (heavy, NORMALS | {"mass": 20}, {}, "made at mass = 18.0, but variables gives 20"),
        (rel.Runs(runs.inputs), NORMALS, {}, "no outputs yet"),
        (
            rel.Runs(dict.fromkeys("ab", runs.outputs), runs.outputs),
            NORMALS,
            {},
            "only 4 of the 10",
        ),
    ]:
        with pytest.raises(rel.InputError, match=message):
            rel.polynomial_chaos(given, variables, **options)


@pytest.mark.slow
def test_single_precision():
    code = """
import jax.numpy as jnp, numpy as np, jaxrel as rel
variables = {"a": rel.Lognormal(log_mean=14, log_std=0.3), "b": rel.Normal(0, 1)}
model = lambda a, b: jnp.stack([a, a * jnp.exp(0.4 * b), 7 + 0 * b])
chaos = rel.polynomial_chaos(model, variables, log=True, spread=1.25)
spec = rel.balanced_spec(chaos, pf=0.01, frequencies=[10, 100, 1000], unit="g")
assert spec.values.dtype == np.float32 and not spec.warnings
assert abs(spec.exceedance.pf - 0.01) < 0.001 and abs(chaos.first_order["a"][1] - 0.36) < 1e-4
assert (spec.to_table().level_at([10, 100, 1000]) >= spec.values).all()
"""
    subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"JAX_ENABLE_X64": "0"}, check=True
    )
