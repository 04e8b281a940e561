"""Bad input to the general methods."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrel as rel

VARIABLES = {"R": rel.Normal(10, 1), "S": rel.Normal(4, 1)}


def margin(R, S):
    return R - S


def by_iteration(R, S):
    return jax.lax.while_loop(lambda x: x > 100, lambda x: x / 2, R) - S


@pytest.mark.parametrize(
    ("limit_state", "changes", "options", "message"),
    [
        (margin, {"T": 1.0}, {}, "does not take T"),
        (lambda R, S, area: R, {"Area": 1.0}, {}, "needs area.*does not take Area"),
        (lambda R, S, /: R - S, {}, {}, "called by keyword"),
        ("R - S", {}, {}, "must be a function"),
        (lambda R, S: jnp.stack([R, S]), {}, {}, r"scalar; got shape \(2,\)"),
        (lambda R, S: (R, S), {}, {}, "scalar; got tuple"),
        (lambda R, S: None, {}, {}, "scalar; got NoneType"),
        (lambda R, S: R > S, {}, {}, "real margin.*bool"),
        (lambda R, S: np.sqrt(R) - S, {}, {}, "NumPy.*jax.numpy"),
        (lambda R, S: math.sqrt(R) - S, {}, {}, "math module"),
        (lambda R, S: min(R, S), {}, {}, "jnp.minimum"),
        (by_iteration, {}, {}, "JAX cannot give.*while_loop"),
        (margin, {"R": 1.0, "S": 2.0}, {}, "no variable is random"),
        (margin, {"S": [rel.Normal(0, 1)]}, {}, "S: it holds distributions"),
        (margin, {"S": rel.Normal}, {}, "S: Normal needs its parameters"),
        (margin, {}, {"batch": {"S": [1.0]}}, "S is in both"),
        (lambda R, S, a, b: R, {}, {"batch": {"a": [1.0], "b": [1.0, 2.0]}}, "a has 1, b has 2"),
        (lambda R, S, a: R, {}, {"batch": {"a": 1.0}}, "a has no axis"),
        (lambda R, S, a: R, {}, {"batch": {"a": []}}, "a has 0"),
        (margin, {}, {"correlation": {("R", "S"): 1.5}}, "from -1 to 1"),
        (margin, {}, {"correlation": {("R", "T"): 0.5}}, "unknown variable 'T'"),
        (margin, {}, {"covariance": (["R", "S"], np.eye(2))}, "plain numbers"),
        (margin, {}, {"covariance": 1, "correlation": 1}, "not both"),
        (lambda R, S, a: R, {}, {"batch": {"a": [[1.0], [1.0, 2.0]]}}, "batch: a: it must be"),
        (lambda R, S, n: jnp.ones(3)[n], {}, {"batch": {"n": [0, 1]}}, r"astype\(int\)"),
        (margin, {}, {"starts": 0}, "starts must be a whole number"),
    ],
)
def test_form_names_the_cause(limit_state, changes, options, message):
    with pytest.raises(rel.InputError, match=message):
        rel.form(limit_state, VARIABLES | changes, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"key": None}, "give a key"),
        ({"key": 0.5}, "key must be"),
        ({"method": "monte-karlo"}, "Did you mean 'monte-carlo'"),
        ({"method": "monte-carlo", "starts": 4}, "does not use starts"),
        ({"method": "subset-simulation", "samples": 1000}, "does not use samples"),
        ({"samples": 1000}, "auto does not use samples"),
        ({"method": "monte-carlo", "samples": 1000, "target_cov": 0.1}, "leave out target_cov"),
        ({"method": "monte-carlo", "samples": -5}, "samples must be"),
        ({"target_cov": 5}, "between 0 and 1"),
        ({"max_evaluations": 10}, "max_evaluations must be"),
    ],
)
def test_failure_probability_names_the_cause(options, message):
    with pytest.raises(rel.InputError, match=message):
        rel.failure_probability(margin, VARIABLES, **{"key": 0} | options)


@pytest.mark.parametrize("transform", [jax.jit, jax.grad])
def test_sampling_refuses_a_transform(transform):
    def probability(load):
        return rel.failure_probability(lambda R: R - load, {"R": VARIABLES["R"]}, key=0).pf

    with pytest.raises(rel.InputError, match="cannot run under jit"):
        transform(probability)(4.0)


def test_a_derivative_that_jax_lacks_is_an_error():
    def index(a):
        limit_state = lambda R: 0.9 - jax.scipy.special.betainc(a, 2.0, R / 20)  # noqa: E731
        return rel.form(limit_state, {"R": VARIABLES["R"]}, starts=1).beta

    with pytest.raises(rel.InputError, match="JAX cannot give this derivative"):
        jax.grad(index)(2.0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solve_for": "c"}, "exactly one of beta and pf"),
        ({"solve_for": "c", "pf": 2}, "between 0 and 1"),
        ({"solve_for": "R", "beta": 3}, "must name a constant"),
        ({"solve_for": "C", "beta": 3}, "Did you mean 'c'"),
    ],
)
def test_inverse_form_names_the_cause(options, message):
    with pytest.raises(rel.InputError, match=message):
        rel.inverse_form(lambda R, S, c: c * R - S, VARIABLES | {"c": 1.0}, **options)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rel.System.series([]), "components must be"),
        (lambda: rel.System.k_out_of_n([margin]), "exactly one of fail and survive"),
        (lambda: rel.System.k_out_of_n([margin] * 2, fail=3), "asks for 3 components"),
        (lambda: rel.System.k_out_of_n([margin] * 2, survive=3), "asks for 3 components"),
        (lambda: rel.System.cut_sets([margin], [[0, 1]]), "asks for 2 components"),
        (lambda: rel.System.cut_sets([margin], [0]), "lists of components"),
        (lambda: rel.System.cut_sets({"a": margin}, [["b"]]), "unknown component 'b'"),
        (lambda: rel.System.series([margin], over={"a": [1.0]}), "one function"),
        (lambda: rel.System.series(margin, over={"a": [1.0]}), "does not take a"),
        (lambda: rel.System.series({"bolt": lambda R, S, T: R}), "component bolt needs T"),
        (lambda: rel.System.series([lambda R: R]), "does not take S"),
    ],
)
def test_a_system_names_the_cause(build, message):
    with pytest.raises(rel.InputError, match=message):
        rel.form(build(), VARIABLES)
