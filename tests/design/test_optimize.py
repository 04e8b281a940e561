"""`optimize` on plain indices, whose optima are known."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import minimize

import jaxrel as rel

UNIT = {"lower": 0.0, "upper": 1.0}
pytestmark = pytest.mark.filterwarnings("error")


@jax.jit
def crossing(x):
    """The two cross at x = 1/2, with slopes so unlike that a smooth minimum misses it."""
    return {"rising": 2 + 8 * x**2, "falling": 4.25 - x / 2}


@jax.jit
def two_humps(x):
    return 2 * jnp.exp(-(((x - 0.2) / 0.15) ** 2)) + 3 * jnp.exp(-(((x - 0.8) / 0.15) ** 2))


@jax.jit
def bars(design):
    return {"a": 6 - 2 / design["a"], "b": 6 - 8 / design["a"] / design["b"]}


@jax.jit
def mass(design):
    return design["a"] + design["b"]


def size_bars(**options):
    options = {"lower": 0.1, "upper": 20.0, "cost": mass, "target": 4.0} | options
    return rel.optimize(bars, {"a": 1.0, "b": 0.5}, **options)


def codes(result):
    return [note.code for note in result.warnings]


@pytest.mark.parametrize("start", [0.0, 0.1, 0.9])
def test_the_best_design_is_where_two_indices_cross(start):
    found = rel.optimize(crossing, start, **UNIT)
    assert found.converged and found.evaluations <= 10
    assert found.beta == pytest.approx(4, abs=1e-3)
    assert found.beta == min(crossing(found.design).values()) == min(found.parts.values())
    assert found.beta == np.max(found.history[0].beta)


def test_the_cheapest_design_meets_each_target():
    found = size_bars()
    assert found.converged and min(bars(found.design).values()) >= 4
    assert found.cost == pytest.approx(4, rel=1e-3)
    found = size_bars(target={"a": 5.5, "*": 4})
    assert found.converged and found.parts["a"] >= 5.5 and found.parts["b"] >= 4
    assert found.design == pytest.approx({"a": 4, "b": 1}, rel=2e-3)


def test_neither_the_unit_of_a_cost_nor_a_constant_in_it_matters():
    found = size_bars(cost=lambda design: 1e-3 + 1e-9 * mass(design))
    assert found.converged and mass(found.design) == pytest.approx(4, rel=1e-3)


def test_bounds_hold_and_equal_ones_fix_a_variable():
    found = size_bars(lower={"a": 0.1, "b": 0.5}, upper={"a": 20, "b": 0.5})
    assert found.design["b"] == 0.5 and found.design["a"] == pytest.approx(8, rel=1e-3)
    found = rel.optimize(crossing, 0.1, lower=0.05, upper=0.3)
    assert found.converged and found.design == 0.3


def test_more_starts_find_the_higher_hump():
    assert rel.optimize(two_humps, 0.1, **UNIT).beta == pytest.approx(2, abs=1e-3)
    stages = []
    found = rel.optimize(two_humps, 0.1, **UNIT, starts=4, key=0, progress=stages.append)
    assert found.converged and found.beta == pytest.approx(3, abs=1e-3)
    assert len(found.history) == 4 and found.history[0].design[0] == pytest.approx(0.1)
    assert len(stages) == found.evaluations == 1 + sum(len(path.beta) for path in found.history)
    for path in found.history:
        assert path.beta == pytest.approx(np.array([two_humps(x) for x in np.array(path.design)]))


def test_a_kink_inside_one_index_is_followed_to_its_top():
    ridge = jax.jit(lambda x: 3 - 4 * jnp.abs(x[0] - x[1] ** 2) - (x[1] - 0.7) ** 2)
    found = rel.optimize(ridge, np.array([0.9, 0.1]), **UNIT)
    assert found.converged and found.beta == pytest.approx(3, abs=1e-3)


def test_a_start_on_the_worst_design_leaves_it():
    found = rel.optimize(jax.jit(lambda x: 1 + 4 * (x - 0.5) ** 2), 0.5, **UNIT)
    assert found.converged and found.beta == 2


@jax.jit
def saddle(x):
    return 3 - (x[0] - 0.7) ** 2 + 2 * x[1] ** 2


def test_a_variable_that_breaks_a_symmetry_is_not_left_on_its_saddle():
    start, box = np.array([0.1, 0.0]), {"lower": -1.0, "upper": 1.0}
    found = rel.optimize(saddle, start, **box)
    assert found.converged and found.beta == pytest.approx(5, abs=1e-3)
    found = rel.optimize(saddle, start, **box, cost=lambda x: x[0], target=2.75)
    assert found.converged and found.cost == pytest.approx(-0.8, abs=2e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_one_variable_whose_gradient_is_lost_is_not_convergence(sign):
    def lossy(x):
        return 3 - (x[0] - 0.7) ** 2 + sign * jax.lax.stop_gradient(x[1])

    with pytest.warns(rel.ReliabilityWarning, match="does not match"):
        assert not rel.optimize(jax.jit(lossy), np.array([0.1, 0.5]), **UNIT).converged


def test_a_variable_that_does_not_matter_is_no_fault():
    found = rel.optimize(lambda x: crossing(x[0]), np.array([0.1, 0.5]), **UNIT)
    assert found.converged and found.beta == pytest.approx(4, abs=1e-3)


def test_a_target_out_of_reach_is_reported():
    with pytest.warns(rel.ReliabilityWarning, match="falls short in a by 0.05"):
        found = size_bars(target={"a": 5.95, "b": 1})
    assert not found.converged and codes(found) == ["targets-not-met"]
    assert found.design["a"] == 20 and "NOT CONVERGED" in repr(found)


def test_the_limit_on_evaluations_is_not_convergence():
    with pytest.warns(rel.ReliabilityWarning, match="max_evaluations"):
        found = rel.optimize(crossing, 0.0, **UNIT, max_evaluations=2)
    assert not found.converged and len(found.history[0].beta) == 2


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (jax.lax.stop_gradient, "gradient is zero"),
        (lambda x: 2 * jax.lax.stop_gradient(x) - x, "does not match"),
    ],
)
def test_a_missing_or_wrong_gradient_is_not_convergence(function, words):
    with pytest.warns(rel.ReliabilityWarning, match=words):
        assert not rel.optimize(jax.jit(function), 0.5, **UNIT).converged


def nan_beyond(x, wall):
    return crossing(x) | {"other": jnp.where(x > wall, jnp.nan, 9.0)}


def refused_beyond(x, wall):
    if x > wall:
        raise rel.InputError("element 7 is inverted.")
    return crossing(x)


def refused_only_when_plain(x, wall):
    if not isinstance(x, jax.core.Tracer):
        refused_beyond(x, wall)
    return crossing(x)


@pytest.mark.parametrize("function", [nan_beyond, refused_beyond])
def test_designs_that_fail_are_passed_over(function):
    with pytest.warns(rel.ReliabilityWarning, match="passed over"):
        found = rel.optimize(lambda x: function(x, 0.52), 0.3, **UNIT, starts=3, key=1)
    assert found.converged and found.beta == pytest.approx(4, abs=1e-3)
    for path in found.history:
        assert (np.isnan(path.beta) == (np.array(path.design) > 0.52)).all()


@pytest.mark.parametrize("function", [nan_beyond, refused_beyond, refused_only_when_plain])
def test_a_wall_of_failures_is_not_an_optimum(function):
    with pytest.warns(rel.ReliabilityWarning):
        found = rel.optimize(lambda x: function(x, 0.4), 0.1, **UNIT)
    assert not found.converged and 0.39 < found.design <= 0.4
    assert codes(found) == ["design-not-converged", "designs-failed"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"start": 2.0}, "design starts at 2, outside its bounds"),
        ({"start": {}}, "no variable"),
        ({"lower": 2.0}, "is above upper"),
        ({"lower": 0.5, "upper": 0.5}, "none is free"),
        ({"upper": np.inf}, "upper must be finite"),
        ({"start": {"t": 0.5}, "lower": {"x": 0}}, "keys and shapes of start"),
        ({"target": 3}, "both cost and target"),
        ({"cost": 1.0, "target": 3}, "cost must be a function"),
        ({"cost": abs, "target": {"risng": 3}}, "Did you mean 'rising'"),
        ({"cost": abs, "target": {"rising": 3}}, "no entry for 'falling'"),
        ({"cost": abs, "target": np.nan}, "finite index"),
        ({"starts": 2}, "Give a key"),
        ({"optimizer": optax.adam}, "optax transformation"),
        ({"function": lambda x: None}, "what the function returns"),
        ({"function": lambda x: nan_beyond(x, 0)}, "at the start: an index of 'other' is NaN"),
        ({"function": lambda x: refused_beyond(x, 0)}, "element 7"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(rel.InputError, match=words):
        rel.optimize(**{"function": crossing, "start": 0.5, **UNIT} | change)


@pytest.mark.slow
def test_it_prints_and_plots():
    from matplotlib import pyplot

    found = size_bars(starts=2, key=0)
    assert f"cost {float(found.cost):.6g}" in repr(found) and "(best)" in repr(found)
    paths, _ = found.plot().axes
    assert paths.collections[-1].get_offsets()[0, 1] == found.cost
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.parametrize(
    "optimizer",
    [
        optax.adam(0.05),
        optax.lbfgs(),
        optax.chain(optax.sgd(0.1), optax.scale_by_backtracking_linesearch(5)),
    ],
)
def test_any_optax_transformation_searches_without_tracing_the_function(optimizer):
    found = rel.optimize(lambda x: refused_beyond(x, 2), 0.1, **UNIT, optimizer=optimizer)
    assert found.converged and found.beta == pytest.approx(4, abs=1e-3)


@jax.jit
def bowls(x, centres, widths, tops):
    return tops - jnp.sum(widths * (x - centres) ** 2, axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("size", [2, 5, 20])
@pytest.mark.parametrize("seed", range(3))
def test_random_concave_problems_agree_with_slsqp(size, seed):
    random = np.random.default_rng(seed)
    shape = (30, size)
    terms = random.uniform(0, 1.2, shape), random.uniform(1, 30, shape) / size, random.uniform(4, 5)
    start, prices = random.random(size), random.uniform(1, 3, size)

    def indices(x):
        return bowls(x, *terms)

    def peer(objective, margin, first, bounds):
        constraint = {"type": "ineq", "fun": lambda x: np.array(margin(x))}
        return minimize(objective, first, bounds=bounds, constraints=constraint, tol=1e-10).fun

    box = [(0, 1)] * size
    top = -peer(lambda z: -z[-1], lambda z: indices(z[:-1]) - z[-1], [*start, 0], [*box, (-99, 9)])
    found = rel.optimize(indices, start, **UNIT)
    assert found.converged and found.beta == pytest.approx(top, abs=1e-3)
    least = peer(lambda x: prices @ x, lambda x: indices(x) - top + 1, start, box)
    found = rel.optimize(indices, start, **UNIT, cost=lambda x: prices @ x, target=top - 1)
    assert found.converged and found.beta >= top - 1
    assert found.cost == pytest.approx(least, abs=1e-3 * prices.sum())
