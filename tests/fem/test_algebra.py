"""The sparse factorisation and the eigenvalue search, against LAPACK and known spectra."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import KDTree

from jaxrel.fem.cholesky import Cholesky, dissect
from jaxrel.fem.sparse_modes import largest_pairs


def factorised(points, reach):
    pairs = KDTree(points).query_pairs(reach, output_type="ndarray")
    links = sparse.csr_array((np.ones(len(pairs)), pairs.T), shape=(len(points),) * 2)
    links += links.T
    matrix = sparse.csr_array(sparse.diags_array(links.sum(axis=0) + 0.01) - links)
    tree = dissect(matrix, points)
    order = np.concatenate([nodes for nodes, _ in tree])
    assert sorted(order) == list(range(len(points)))
    matrix = matrix[order][:, order]
    return matrix, Cholesky(matrix, [(len(nodes), children) for nodes, children in tree])


@pytest.mark.parametrize("reach", [0.01, 0.08, 0.2, 2], ids=["dust", "islands", "mesh", "clique"])
def test_a_solve_matches_lapack_on_any_graph(reach):
    random = np.random.default_rng(0)
    matrix, factor = factorised(random.random((500, 3)), reach)
    right = random.normal(size=(500, 3))
    np.testing.assert_allclose(
        factor.solve(right), np.linalg.solve(matrix.toarray(), right), atol=1e-9
    )


def test_a_grids_factor_is_far_sparser_than_its_band():
    matrix, factor = factorised(np.argwhere(np.ones((80, 80, 1))), 1.5)
    assert sum(front.panel.size + front.inverse.size / 2 for front in factor.fronts) < 50 * 80**2
    np.testing.assert_allclose(factor.solve(matrix @ np.ones((6400, 1))), 1)


@pytest.mark.parametrize("copies", [1, 2, 12, 29])
def test_every_copy_of_a_repeated_eigenvalue_is_found(copies):
    spectrum = 1 / np.r_[1, 2, np.full(copies, 3), np.arange(4, 900)] ** 2
    values, vectors = largest_pairs(lambda x: spectrum[:, None] * x, len(spectrum), 3, spare=0)
    np.testing.assert_allclose(values, spectrum[: 2 + copies])
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(2 + copies), atol=1e-12)
    np.testing.assert_allclose(spectrum[:, None] * vectors, vectors * values, atol=1e-11)


@pytest.mark.parametrize("size", [3, 11, 700])
def test_the_search_survives_an_operator_of_low_rank(size):
    spectrum = np.r_[5.0, 1, 1e-6, np.zeros(size - 3)]
    values, vectors = largest_pairs(lambda x: spectrum[:, None] * x, size, 3, spare=0)
    np.testing.assert_allclose(values, spectrum[:3], rtol=1e-8)
    np.testing.assert_allclose(np.abs(vectors), np.eye(size, 3), atol=1e-8)
