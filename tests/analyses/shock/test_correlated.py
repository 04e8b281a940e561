"""`energy_index` under other covariances."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import block_diag

import jaxrel as rel
from tests.analyses.shock import scipy_index

pytestmark = pytest.mark.filterwarnings("ignore:.*unproven-index")

AMPLITUDES = np.array(
    [[0.3, 0.2, 0.1, 0.05], [0.02, 0.5, 0.001, 0.1], [0.6, 0.5, 0.4, 0.3], [0.3, 0.3, 0.3, 0.2]]
)
V, C = np.array([0.8, 0.8, 0.8, 0.8]), 0.2
COVS = np.append(V, [C] * 4)


def blocks(between_peaks, between_strengths):
    return block_diag(*(r + (1 - r) * np.eye(4) for r in (between_peaks, between_strengths)))


def low_rank(rank):
    factor = np.random.default_rng(rank).uniform(0, 1, (8, rank))
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    return factor @ factor.T


def index(correlation, amplitudes=AMPLITUDES):
    with np.errstate(divide="ignore"):
        failure = 1 / amplitudes**2
    return rel.energy_index(np.ones(4), failure, peak_cov=V, failure_cov=C, correlation=correlation)


def test_the_papers_singular_matrix_gives_the_default_answer():
    default, found = index(None), index(blocks(0, 1))
    np.testing.assert_allclose(found.beta, default.beta, rtol=1e-8)
    np.testing.assert_allclose(found.sensitivity, default.sensitivity, atol=1e-4)
    np.testing.assert_allclose(found.design_point, default.design_point, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize(
    "correlation",
    [blocks(0.6, 1), blocks(1, 1), blocks(-0.3, 1), blocks(0, 0), blocks(0.3, 0.9), low_rank(5)],
)
def test_other_correlations_match_scipy(correlation):
    expected = [scipy_index.any_covariance(a, COVS, correlation, starts=12) for a in AMPLITUDES]
    np.testing.assert_allclose(index(correlation).beta, expected, rtol=1e-5)


def test_fully_correlated_energies_act_as_one_mode():
    total = AMPLITUDES.sum(1)
    expected = (1 - total**2) / np.hypot(C, V[0] * total**2)
    np.testing.assert_allclose(index(blocks(1, 1)).beta, expected, rtol=1e-8)


@pytest.mark.parametrize("correlation", [blocks(0.5, 1), blocks(0, 0), blocks(0.2, 0.99)])
def test_barely_stressed_locations_approach_the_ceiling(correlation):
    amplitudes = np.array([0, 1e-12, 1e-7, 1e-4])[:, None] * [1, 0.5, 0, 1e-3]
    np.testing.assert_allclose(index(correlation, amplitudes).beta, 1 / C, rtol=1e-6)


def test_an_overloaded_location_is_marked_unproven():
    with pytest.warns(rel.ReliabilityWarning, match="2 of 4 locations"):
        found = index(blocks(0.5, 1))
    assert found.status.tolist() == [0, 0, rel.Status.UNPROVEN, rel.Status.UNPROVEN]


@pytest.mark.slow
def test_a_covariance_for_each_location_equals_its_correlation():
    failure = 1 / AMPLITUDES**2
    failure[0, 3] = np.inf
    std = COVS * np.column_stack([np.ones((4, 4)), failure])
    with np.errstate(invalid="ignore"):
        covariance = std[:, :, None] * blocks(0.4, 0.8) * std[:, None, :]
    found = rel.energy_index(np.ones(4), failure, covariance=covariance)
    np.testing.assert_allclose(found.beta, index(blocks(0.4, 0.8), failure**-0.5).beta, rtol=1e-8)


@pytest.mark.slow
def test_the_gradient_by_a_singular_correlation_matches_a_one_sided_difference():
    def beta(r):
        eye = jnp.eye(4)
        return index(jax.scipy.linalg.block_diag(*(x + (1 - x) * eye for x in r))).beta

    at = np.array([0.1, 1.0])
    expected = [
        (3 * beta(at) - 4 * beta(at - h) + beta(at - 2 * h)) / 2e-5 for h in 1e-5 * np.eye(2)
    ]
    np.testing.assert_allclose(jax.jacrev(beta)(at), np.transpose(expected), rtol=1e-4, atol=1e-6)
