"""`energy_index` under the paper's covariance."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxrel as rel
from tests.analyses.shock import scipy_index

# Every case here has this shape, so that the search is compiled once.
LOCATIONS, MODES = 6, 4


def index(amplitudes, v, c, **options):
    rows = np.resize(np.atleast_2d(amplitudes), (LOCATIONS, MODES))
    with np.errstate(divide="ignore"):
        return rel.energy_index(np.ones(MODES), 1 / rows**2, peak_cov=v, failure_cov=c, **options)


def random_case(seed, lowest=0.3, highest=6):
    rng = np.random.default_rng(seed)
    totals = np.exp(rng.uniform(np.log(lowest), np.log(highest), (LOCATIONS, 1)))
    amplitudes = totals * rng.dirichlet(np.full(MODES, rng.choice([0.4, 4])), LOCATIONS)
    v = rng.uniform(0.1, 1.5, MODES) if seed % 2 else np.full(MODES, rng.uniform(0.1, 1.5))
    return amplitudes, v, rng.choice([0, 0.05, 0.2, 0.5], LOCATIONS)


def check_against_scipy(seed):
    amplitudes, v, c = random_case(seed)
    found = index(amplitudes, v, c)
    expected = [
        scipy_index.paper_covariance(a, v, cov) for a, cov in zip(amplitudes, c, strict=True)
    ]
    np.testing.assert_allclose(found.beta, expected, rtol=1e-6)
    assert (found.status == rel.Status.CONVERGED).all()


@pytest.mark.parametrize("seed", range(4))
def test_safe_and_overloaded_locations_match_enumerated_active_sets(seed):
    check_against_scipy(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4, 64))
def test_many_more_match_enumerated_active_sets(seed):
    check_against_scipy(seed)


def test_an_overloaded_location_gets_the_nearest_of_its_local_points():
    # Its other local points are at -1.491, -1.593 and -1.697.
    assert index([0.6, 0.5, 0.4, 0.3], 0.8, 0.2).beta[0] == pytest.approx(-1.395, abs=5e-4)


@given(st.integers(0, 10**6))
def test_the_design_point_is_on_the_surface_at_the_index_distance(seed):
    amplitudes, v, c = random_case(seed, 0.05, 30)
    found = index(amplitudes, v, c)
    energy, strength = np.split(np.asarray(found.design_point), 2, axis=1)
    np.testing.assert_allclose(np.sqrt(energy / strength).sum(1), 1, atol=2e-4)
    u0 = (strength[:, 0] * amplitudes[:, 0] ** 2 - 1) / np.where(c > 0, c, np.inf)
    distance = np.sqrt(np.sum(((energy - 1) / v) ** 2, axis=1) + u0**2)
    np.testing.assert_allclose(distance, np.abs(found.beta), rtol=1e-7)


@given(st.integers(0, 10**6))
def test_the_index_is_finite_and_falls_as_the_load_grows(seed):
    amplitudes, v, _ = random_case(seed, 1, 1)
    loads = np.sort(10 ** np.random.default_rng(seed).uniform(-2, 3, LOCATIONS))
    beta = np.asarray(index(loads[:, None] * amplitudes[0], v, 0.2).beta)
    assert np.isfinite(beta).all()
    assert (np.diff(beta) <= 1e-7).all()
    np.testing.assert_array_equal(beta < 0, loads > 1)


def test_one_mode_alone_has_a_closed_form():
    a, v, c = np.array([0, 1e-9, 0.5, 1, 1.3, 2]), 0.4, 0.25
    found = rel.energy_index(
        [2.0],
        2 / np.maximum(a, 1e-200)[:, None] / np.maximum(a, 1e-100)[:, None],
        peak_cov=v,
        failure_cov=c,
    )
    spread = np.hypot(c, v * a**2)
    np.testing.assert_allclose(found.beta, (1 - a**2) / spread, atol=1e-12)
    expected = np.column_stack([-v * a**2, np.full(6, c)]) / spread[:, None]
    np.testing.assert_allclose(found.sensitivity, expected, atol=1e-9)


def test_modes_with_no_energy_or_no_stress_change_nothing():
    failure = np.tile([9.0, 1.0, np.inf, 30.0], (LOCATIONS, 1)) / np.arange(1, 7)[:, None] ** 2
    found = rel.energy_index([1, 0, 5, 2], failure, peak_cov=0.5, failure_cov=0.2)
    expected = [
        scipy_index.paper_covariance(np.sqrt([1, 2] / row[[0, 3]]), 0.5, 0.2) for row in failure
    ]
    np.testing.assert_allclose(found.beta, expected, rtol=1e-6)
    np.testing.assert_array_equal(np.asarray(found.sensitivity)[:, [1, 2, 5, 6]], 0)


def test_an_unstressed_location_sits_at_the_ceiling():
    found = index(np.zeros(MODES), 0.5, [0.1, 0.2, 0.5, 1, 2, 0])
    np.testing.assert_allclose(found.beta, [10, 5, 2, 1, 0.5, np.inf])
    np.testing.assert_allclose(found.beta, found.ceiling)
    assert found.converged.all()
    assert np.isfinite(found.sensitivity).all()


def test_with_no_scatter_the_outcome_is_certain():
    found = index([[0.2] * 4, [0.3] * 4], 0, 0)
    assert found.beta[:2].tolist() == [np.inf, -np.inf]
    assert (found.status == rel.Status.CERTAIN).all()
    assert index([1.1, 0.2, 0, 0], [0, 1, 1, 1], 0).beta[0] == -np.inf


def test_sensitivities_are_the_slopes_that_eq_27_defines():
    amplitudes, v, c = np.array([[0.3, 0.2, 0.1, 0.05], [1.5, 0.7, 0.4, 0.2]]), 0.5, 0.2
    failure, found = 1 / np.resize(amplitudes, (LOCATIONS, MODES)) ** 2, index(amplitudes, v, c)

    def shifted(mode, step):
        """The mean moves by `step` standard deviations, and the deviation itself stays."""
        mean = 1 + step * v * np.eye(MODES)[mode]
        return rel.energy_index(mean, failure, peak_cov=v / mean, failure_cov=c).beta

    slopes = np.column_stack([(shifted(i, 1e-3) - shifted(i, -1e-3)) / 2e-3 for i in range(MODES)])
    np.testing.assert_allclose(found.sensitivity[:, :MODES], slopes, atol=2e-5)
    assert found.design_point[1, 0] < 1e-12  # so the bound on an energy is part of this test


def test_a_nan_fails_its_own_location_only():
    amplitudes = np.full((LOCATIONS, MODES), 0.1)
    clean = index(amplitudes, 0.5, 0.2).beta
    amplitudes[2, 1] = np.nan
    with pytest.warns(rel.ReliabilityWarning, match="1 of 6 locations") as seen:
        found = index(amplitudes, 0.5, 0.2)
    assert len(seen) == 1
    assert found.converged.tolist() == [True, True, False, True, True, True]
    np.testing.assert_array_equal(found.beta, clean.at[2].set(np.nan))


@pytest.mark.slow
@pytest.mark.parametrize("modes", [2, 50])
def test_no_location_fails_over_seventeen_decades_of_load(modes):
    rng = np.random.default_rng(modes)
    totals = 10 ** np.concatenate([rng.uniform(-12, 5, 2000), rng.uniform(-0.3, 0.8, 8003)])
    amplitudes = totals[:, None] * rng.dirichlet(np.full(modes, 0.3), len(totals)) + 1e-100
    c = rng.choice([0, 1e-3, 0.2, 1], len(totals))
    for v in (1e-3, 0.5, 3, rng.uniform(0.05, 2, modes)):
        found = rel.energy_index(np.ones(modes), amplitudes**-2, peak_cov=v, failure_cov=c)
        assert found.converged.all()
        np.testing.assert_array_equal(found.beta < 0, totals > 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"peak_energy": [1, 1, -1, 1]}, "peak_energy must be finite and not negative"),
        ({"failure_energy": np.zeros((LOCATIONS, MODES))}, "failure_energy must be positive"),
        ({"failure_energy": np.ones(MODES)}, r"\(locations, modes\)"),
        ({"peak_cov": -0.1}, "peak_cov must be finite and not negative"),
        ({"peak_cov": [0.1, 0.2]}, r"one for each mode \(4\)"),
        ({"failure_cov": None}, "give peak_cov and failure_cov"),
        ({"covariance": np.eye(8)}, "not both"),
        ({"correlation": np.eye(4)}, r"shape \(8, 8\)"),
        ({"correlation": np.triu(np.ones((8, 8)))}, "symmetric"),
        ({"correlation": 1.5 * np.eye(8) - 0.5}, "not positive semidefinite"),
    ],
)
def test_bad_input(change, message):
    good = {"peak_energy": np.ones(MODES), "failure_energy": jnp.full((LOCATIONS, MODES), 99.0)}
    with pytest.raises(rel.InputError, match=message):
        rel.energy_index(**{**good, "peak_cov": 0.2, "failure_cov": 0.2, **change})


def test_new_values_of_one_shape_compile_nothing():
    index(*random_case(0))
    with jax.no_tracing():
        assert index(*random_case(1)).converged.all()
