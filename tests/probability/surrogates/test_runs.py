import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxrel as rel
from jaxrel.probability.surrogates.run_designs import box_behnken

VARIABLES = {
    "tilt": rel.Normal(0, 2),
    "soil": rel.Lognormal(log_mean=14, log_std=0.3),
    "speed": rel.Normal(5, 0.2),
    "mass": 18.0,
}


def quadratic(tilt, soil, speed):
    return np.stack([3 + tilt**2 + 1e-6 * soil * speed, 1e-13 * soil**2 - tilt * speed], -1)


@pytest.mark.parametrize(("size", "runs"), [(3, 13), (4, 25), (5, 41), (6, 49), (7, 57), (8, 113)])
def test_box_behnken_designs_are_orthogonal_and_fix_a_quadratic(size, runs):
    points = box_behnken(size)
    assert len(np.unique(points, axis=0)) == runs and (points == 0).any(1).all()
    assert_allclose(points.T @ points, np.eye(size) * (points[:, 0] ** 2).sum())
    i, j = np.triu_indices(size)
    terms = np.c_[np.ones(runs), points, points[:, i] * points[:, j]]
    assert np.linalg.matrix_rank(terms) == terms.shape[1]


def test_a_latin_hypercube_has_one_run_in_each_slice():
    plan = rel.plan_runs(VARIABLES, runs=27, key=3)
    shares = stats.lognorm(0.3, scale=np.exp(14)).cdf(plan.inputs["soil"])
    assert sorted(np.floor(27 * shares)) == list(range(27))
    assert_allclose(rel.plan_runs(VARIABLES, runs=27, key=3).inputs["tilt"], plan.inputs["tilt"])


@pytest.mark.parametrize(("design", "count"), [("box-behnken", 13), ("factorial", 27)])
def test_a_design_goes_out_as_a_table_and_comes_back_as_a_surface(design, count, tmp_path):
    path = tmp_path / "runs.csv"
    rel.write_runs(path, rel.plan_runs(VARIABLES, design))
    assert path.read_text().splitlines()[0] == "run,soil,speed,tilt"
    plan = rel.read_runs(path, VARIABLES)
    assert (plan.count, plan.outputs) == (count, None)
    assert_allclose(np.unique(plan.inputs["soil"]), np.exp([13.4, 14, 14.6]))
    rel.write_runs(
        path, rel.Runs(plan.inputs, quadratic(**plan.inputs), output_names=["=peak", "dip"])
    )
    runs = rel.read_runs(path, VARIABLES)
    assert runs.output_names == ("=peak", "dip") and f"{count} runs, 2 outputs" in str(runs)
    surface, place = rel.response_surface(runs), {"soil": 3e6, "speed": 4.4}
    tilts = np.array([1.0, 7.0])
    assert_allclose(surface(tilt=tilts, **place), quadratic(tilts, **place))
    assert_allclose(jax.jit(jax.jacfwd(lambda t: surface(tilt=t, **place)))(1.5), [3, -4.4])
    assert (surface.error < 1e-10).all() and "Quadratic" in str(surface)
    with pytest.raises(rel.InputError, match="fitted to soil, speed, tilt; got soil, speed"):
        surface(**place)


def test_a_surface_warns_of_a_poor_fit_and_can_take_the_logarithm():
    plan = rel.plan_runs(VARIABLES, "factorial")
    runs = rel.Runs(plan.inputs, np.exp(plan.inputs["tilt"] * plan.inputs["speed"] / 5))
    with pytest.warns(rel.ReliabilityWarning, match="poor-surrogate"):
        rel.response_surface(runs)
    assert_allclose(rel.response_surface(runs, log=True)(tilt=1, speed=10, soil=1e6), np.e**2)


def test_another_solvers_table(tmp_path):
    path = tmp_path / "runs.csv"
    path.write_text(
        "Drop study\nCase (-);Tilt (deg);mass;peak (g);x.0;x.1\n1;0,5;18;70;1;2\n2;1,5;18;90;3;4\n"
    )
    runs = rel.read_runs(path, {"tilt": rel.Normal(0, 2), "mass": 18, "x": rel.Normal([0, 0], 1)})
    assert (runs.inputs["tilt"].tolist(), runs.outputs.tolist()) == ([0.5, 1.5], [70, 90])
    assert runs.inputs["x"].tolist() == [[1, 2], [3, 4]]
    with pytest.raises(rel.InputError, match=r"runs\.csv: no columns are headed 'soil'"):
        rel.read_runs(path, ["soil"])


def test_bad_designs_and_runs():
    two = {name: VARIABLES[name] for name in ("tilt", "soil")}
    corners = rel.plan_runs(VARIABLES, "factorial", levels=2).inputs
    for call, message in [
        (lambda: rel.plan_runs(two, "box-behnken"), "at least 3 variables.*takes 9 runs"),
        (lambda: rel.plan_runs(two, "factorial", runs=5), "runs has no meaning"),
        (lambda: rel.plan_runs(two), "runs must be a whole number"),
        (lambda: rel.plan_runs(two, "box"), "unknown design"),
        (lambda: rel.plan_runs({"mass": 1.0}, runs=3), "none of the variables"),
        (lambda: rel.Runs({"a": [1, 2]}, [1, 2, 3]), "a: 2 rows, the outputs: 3 rows"),
        (lambda: rel.Runs({"a": [1, 2]}, [1, np.nan]), "must be finite"),
        (lambda: rel.response_surface(rel.Runs(corners, np.ones(8))), "fewer runs than terms"),
    ]:
        with pytest.raises(rel.InputError, match=message):
            call()
