"""Joint laws, and the tables that samplers use."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrel as rel
from jaxrel.probability.joint import Joint

from .test_families import quantiles


@jax.jit
def tabulated(law, scores):
    return law.for_sampling().value_at(scores)


def test_a_vector_is_cut_by_sorted_name_and_only_correlated_rows_are_mixed():
    laws = {"c": rel.Normal(0, 1), "a": rel.Normal(10, 2), "b": rel.Normal([1, 2], 1)}
    joint = Joint(laws, ("a", "c"), np.array([[1, 0], [0.6, 0.8]]))
    values = jax.jit(lambda u: joint.values(joint.scores(u)))(np.array([1.0, 2, 3, 4]))
    assert joint.size == 4
    assert np.hstack([values[name] for name in "abc"]) == pytest.approx([12, 3, 5, 3.8])


def test_tables_stack_in_a_joint_law():
    frozen = {f"x{k}": stats.gamma([k + 1, 2], scale=[[1], [3]]) for k in range(4)}
    laws = {f"x{k}": rel.Gamma(shape=[k + 1, 2], scale=[[1], [3]]) for k in range(4)}
    joint, scores = Joint(laws).for_sampling(), np.linspace(-6, 6, 16)
    values = jax.jit(Joint.values)(joint, scores)
    assert joint.shapes == dict.fromkeys(laws, (2, 2))
    assert not isinstance(joint.marginals["x0"], rel.Gamma)
    for name, own in zip(laws, scores.reshape(4, 2, 2), strict=True):
        assert np.asarray(values[name]) == pytest.approx(quantiles(frozen[name], own), rel=1e-8)


@pytest.mark.parametrize(
    "make",
    [
        lambda: rel.Gamma(shape=[0.02, 0.3, 1, 4, 1e4], scale=2),
        *(
            pytest.param(make, marks=pytest.mark.slow)
            for make in (
                lambda: rel.Beta(a=[0.1, 0.05, 2, 1e3], b=[0.3, 300, 5, 0.5]),
                lambda: rel.StudentT(df=[2, 5, 100], location=0, scale=1),
                lambda: rel.Truncated(rel.Gamma(shape=3, scale=1), lower=[1, 30], upper=50),
            )
        ),
    ],
)
def test_a_table_follows_the_exact_quantile(make):
    law, scores = make(), np.linspace(-38, 38, 3000)[:, None]
    table, exact = np.asarray(tabulated(law, scores)), np.asarray(law.from_normal(scores))
    assert (np.abs(table - exact) <= 2e-7 * np.abs(exact) + 1e-300).all()


@pytest.mark.slow
def test_a_spread_table_maps_over_its_first_axis():
    table = rel.Gamma(shape=[1, 2], scale=1).for_sampling().spread((3, 2))
    scores = np.linspace(-2, 3, 6).reshape(3, 2)
    values = jax.jit(jax.vmap(type(table).value_at))(table, scores)
    assert np.asarray(values) == pytest.approx(quantiles(stats.gamma([1, 2]), scores), rel=1e-8)


def test_other_laws_and_long_arrays_are_sampled_as_they_are():
    for law in (rel.Normal(0, 1), rel.Gamma(shape=np.arange(1, 100), scale=1)):
        assert law.for_sampling() is law
