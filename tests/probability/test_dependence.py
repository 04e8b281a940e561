"""The Nataf model, and correlations and covariances as users give them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrel as rel
from jaxrel.probability.dependence import from_correlation, from_covariance
from jaxrel.probability.derived import as_distribution

from .test_families import quantiles
from .test_transforms import assert_derivatives_match_differences

SHAPES = {"a": (), "b": (), "c": (), "v": (2,)}
MATRIX = np.array([[1, 0.1, 0.2], [0.1, 1, 0.3], [0.2, 0.3, 1]])


def scores_matrix(laws, correlation):
    shapes = {name: law.array_shape for name, law in laws.items()}
    factor = from_correlation(correlation, shapes).checked_factor(laws)
    return factor @ factor.T


def between(first, second, pearson):
    return scores_matrix({"a": first, "b": second}, {("a", "b"): pearson})[0, 1]


def lognormal(cov):
    return rel.Lognormal(mean=1, cov=cov)


def lognormal_formula(first, second, pearson):
    return jnp.log1p(pearson * first * second) / jnp.sqrt(
        jnp.log1p(first**2) * jnp.log1p(second**2)
    )


def test_two_lognormals_almost_in_step():
    assert between(lognormal(0.5), lognormal(0.5), 0.999) == pytest.approx(0.999104, abs=5e-7)


@pytest.mark.parametrize(
    "case", [(0.1, 0.3, -0.9), (1, 2, 0.5), (5, 5, -0.03), (1, 1, 0), (2, 2, 1)]
)
def test_lognormals_by_their_closed_form(case):
    found = between(lognormal(case[0]), lognormal(case[1]), case[2])
    assert found == pytest.approx(float(lognormal_formula(*case)), abs=1e-11)


@pytest.mark.parametrize("pearson", [-1, -0.4, 0.95, 1])
def test_uniforms_by_their_closed_form(pearson):
    found = between(rel.Uniform(0, 1), rel.Uniform(1e3, 1e3 + 2), pearson)
    assert found == pytest.approx(2 * np.sin(np.pi * pearson / 6), abs=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second", "pearson"),
    [
        (stats.gumbel_r(), stats.weibull_min(1.5), -0.7),
        (stats.gamma(0.5), stats.t(4), 0.6),
        (stats.beta(0.1, 0.1), stats.expon(), 0.5),
        (stats.truncnorm(-1, 2), stats.invweibull(4), 0.5),
    ],
)
def test_a_double_integral_gives_the_correlation_back(first, second, pearson):
    r = float(between(as_distribution(first), as_distribution(second), pearson))
    u = np.linspace(-10, 10, 801)
    weights = stats.multivariate_normal(cov=[[1, r], [r, 1]]).pdf(np.dstack(np.meshgrid(u, u)))
    x, y = ((quantiles(law, u) - law.mean()) / law.std() for law in (first, second))
    assert x @ weights @ y / weights.sum() == pytest.approx(pearson, abs=1e-7)


@pytest.mark.slow
def test_a_law_with_a_gap_is_given_its_correlation():
    law = rel.Empirical([0, 0, 0, 0.1, 5, 5, 5, 5.1])
    r, u = float(between(law, rel.Normal(0, 1), 0.6)), np.linspace(-9, 9, 100_001)
    (xx, xu), (_, uu) = np.cov(law.from_normal(u), u, aweights=stats.norm.pdf(u))
    assert r * xu / np.sqrt(xx * uu) == pytest.approx(0.6, abs=1e-3)


@pytest.mark.slow
def test_two_derivatives_by_the_scatters_and_the_correlation():
    def found(p):
        return between(lognormal(p[0]), lognormal(p[1]), p[2])

    point = np.array([0.4, 0.9, 0.6])
    expected = np.asarray(jax.jit(jax.hessian(lambda p: lognormal_formula(*p)))(point))
    assert np.asarray(jax.jit(jax.hessian(found))(point)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("pearson", [0, -0.5])
def test_derivatives_for_other_laws(pearson):
    def found(p):
        return between(rel.Gamma(shape=p[0], scale=1), rel.Weibull(mean=1, cov=p[1]), p[2])

    assert_derivatives_match_differences(found, [2, 0.3, pearson])


def test_a_singular_correlation_is_factored():
    directions = np.array([[1, 0], [-1, 0], [0.6, 0.8], [0, 1]])
    matrix = directions @ directions.T
    found = scores_matrix({"v": rel.Normal(np.zeros(4), 2)}, (["v"], matrix))
    assert np.asarray(found) == pytest.approx(matrix, abs=1e-14)


def test_three_lognormals_that_no_nataf_model_joins():
    laws = dict.fromkeys("abc", lognormal(1))
    with pytest.raises(rel.InputError, match="no Nataf model has these correlations"):
        scores_matrix(laws, (list("abc"), 1.4 * np.eye(3) - 0.4))


def test_a_correlation_out_of_two_laws_reach_is_named_with_their_range():
    with pytest.raises(rel.InputError, match=r"a and b cannot .* -0\.6; .* allow -0\.5 to 1"):
        between(lognormal(1), lognormal(1), -0.6)


@pytest.mark.slow
def test_no_correlation_out_of_reach_is_taken():
    def factor(cov, pearson):
        laws = dict.fromkeys("ab", lognormal(cov))
        return from_correlation({("a", "b"): pearson}, SHAPES).factor(laws)[1, 0]

    cov, pearson = np.meshgrid(np.geomspace(0.2, 60, 40), np.linspace(-1, 0, 51))
    found = jax.jit(jax.vmap(factor))(cov.ravel(), pearson.ravel())
    assert (np.isnan(found) == (pearson < -1 / (1 + cov**2)).ravel()).all()


def test_an_infinite_variance_has_no_correlation():
    with pytest.raises(rel.InputError, match="the variance of b is infinite"):
        between(rel.Normal(0, 1), rel.Frechet(shape=1.5, scale=1), 0.1)


@pytest.mark.parametrize("names", [list("cab"), tuple("cab"), np.array(list("cab"))])
def test_a_matrix_is_sorted_by_its_names(names):
    dependence = from_correlation((names, MATRIX), SHAPES)
    pairs = from_correlation({("c", "a"): 0.1, ("b", "c"): 0.2, ("a", "b"): 0.3}, SHAPES)
    assert dependence.names == pairs.names == ("a", "b", "c")
    expected = [[1, 0.3, 0.1], [0.3, 1, 0.2], [0.1, 0.2, 1]]
    assert dependence.pearson.tolist() == pairs.pearson.tolist() == expected


def test_a_data_frame_is_read_by_its_labels():
    frame = pytest.importorskip("pandas").DataFrame(MATRIX, list("cab"), list("cab"))
    assert from_correlation(frame.iloc[::-1], SHAPES).pearson[0].tolist() == [1, 0.3, 0.1]


def test_pairs_reach_the_entries_of_an_array():
    dependence = from_correlation({("v", "v"): 0.3, ("v", "a"): [0.1, 0.2]}, SHAPES)
    assert dependence.pearson.tolist() == MATRIX.tolist()
    assert from_correlation({}, SHAPES) is None


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        ({("a", "z"): 0.1}, "unknown variable 'z'"),
        ({"ab": 0.1}, "pair of names"),
        ({("a", "b"): 0.1, ("b", "a"): 0.1}, "given twice"),
        ({("a", "a"): 0.1}, "with itself"),
        ({("a", "b"): 1.1}, "from -1 to 1"),
        ({("a", "b"): np.nan}, "from -1 to 1"),
        ({("a", "v"): [0.1, 0.2, 0.3]}, r"shape \(1, 2\)"),
        ({("a", "b"): 0.9, ("a", "c"): 0.9}, "not positive semidefinite"),
        (np.eye(2), "must come with its names"),
        ([[1, 0], [0, 1]], "must come with its names"),
        ((["a", "a"], np.eye(2)), "repeated"),
        ((["a", "v"], np.eye(2)), "each of the 3 entries"),
        ((["a", "b"], [[1, 0.2], [0.3, 1]]), "symmetric"),
        ((["a", "b"], [[0.5, 0], [0, 1]]), "ones on its diagonal"),
    ],
)
def test_an_impossible_correlation_is_named(correlation, message):
    with pytest.raises(rel.InputError, match=message):
        from_correlation(correlation, SHAPES)


def test_a_covariance_makes_normal_variables_that_have_it():
    covariance = np.array([[4, 1, 0], [1, 9, 0], [0, 0, 0.0]])
    laws, dependence = from_covariance((["v", "a"], covariance), {"a": 5.0, "v": np.array([1, 2])})
    joint = dependence.joint(laws, None)

    def vector(u):
        values = joint.values(joint.scores(u))
        return (jnp.append(values["v"], values["a"]),) * 2

    root, mean = map(np.asarray, jax.jit(jax.jacfwd(vector, has_aux=True))(np.zeros(3)))
    assert mean.tolist() == [1, 2, 5]
    assert root @ root.T == pytest.approx(covariance)


@pytest.mark.parametrize(
    ("matrix", "mean", "message"),
    [
        ([[-1, 0], [0, 1]], 0, "diagonal of covariance"),
        ([[1, 2], [2, 1]], 0, "not positive semidefinite"),
        ([[0, 1], [1, 1]], 0, "no variance"),
        ([[1, 0], [0, 1]], np.nan, "a must be finite"),
    ],
)
def test_an_impossible_covariance_is_named(matrix, mean, message):
    with pytest.raises(rel.InputError, match=message):
        from_covariance((["a", "b"], matrix), {"a": mean, "b": 0})


def test_an_impossible_matrix_is_nan_when_traced():
    def spoiled(matrix):
        laws, dependence = from_covariance((["a", "b"], matrix), {"a": 0, "b": 0})
        normals = dict.fromkeys("ab", rel.Normal(0, 1))
        factor = from_correlation((["a", "b"], matrix), SHAPES).factor(normals)
        return jnp.isnan(dependence.factor(laws).sum() + laws["a"].std), jnp.isnan(factor).any()

    corners = [(1, 0.5), (4, 0.5), (1, 2), (-1, 0), (0, 0.5)]
    found = jax.jit(jax.vmap(spoiled))(np.array([[[a, b], [b, 1]] for a, b in corners]))
    assert np.array(found).tolist() == [[0, 0, 1, 1, 1], [0, 1, 1, 1, 1]]
