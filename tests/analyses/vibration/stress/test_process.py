import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxrel as rel
from tests.analyses.vibration.stress.cases import (
    LANES,
    UNITS,
    Modes,
    covariance,
    folded_sf,
    lanes,
    mean_over,
    preload,
    von_mises,
)

OMEGA = 2 * np.pi * 200
LEVELS = np.linspace(0.2, 9, LANES)
NOTHING = np.zeros((6, 6))


def process_of(stress, rates, cross=NOTHING, mean=NOTHING[0]):
    matrices = (lanes(matrix, 2) for matrix in (stress, rates, cross))
    return rel.von_mises_process(*matrices, preload=lanes(mean, 1))


def rice(level, mean=0.0):
    return 200 * (np.exp(-((level - mean) ** 2) / 2) + np.exp(-((level + mean) ** 2) / 2))


def rice_pf(level, duration, mean=0.0):
    """For one axis of unit variance."""
    above = np.minimum(folded_sf(np.maximum(level, 0), mean), 1 - 1e-16)
    crossings = duration * rice(level, mean) / (1 - above)
    return -np.expm1(np.log1p(-above) - crossings)


@pytest.mark.parametrize("mean", [0, 0.5, 4, 1e4])
def test_one_axis_crosses_at_rices_rate(mean):
    process = process_of(covariance(1), covariance(OMEGA**2), mean=preload(mean))
    assert_allclose(process.crossing_rate(mean + LEVELS), rice(mean + LEVELS, mean), 1e-7)
    assert_allclose(process.pf(mean + LEVELS, 2.0), rice_pf(mean + LEVELS, 2, mean), 1e-7)


@pytest.mark.parametrize("rank", [2, 3, 5])
def test_equal_axes_cross_at_the_chi_rate(rank):
    matrix = covariance(*[1] * rank)
    expected = stats.chi(rank).pdf(LEVELS) * OMEGA / np.sqrt(2 * np.pi)
    assert_allclose(process_of(matrix, matrix * OMEGA**2).crossing_rate(LEVELS), expected, 1e-7)


@pytest.mark.parametrize(
    ("small", "fast", "turning", "means"),
    [
        (1, 1, 0.99, (0, 0)),
        (0.3, 8, 0, (0, 0)),
        (0.5, 1, 0.9, (0, 0)),
        (0.5, 3, 0.7, (1, -2)),
        (0.01, 5, 0.5, (0, 30)),
    ],
)
def test_two_axes_against_an_integral_round_the_circle(small, fast, turning, means):
    stress, rates = np.diag([1, small]), np.diag([1, small * fast**2])
    cross = turning * small**0.5 * np.array([[0, 1], [-1, 0]])
    levels, drift = np.hypot(*means) + LEVELS * 0.6, cross.T @ np.linalg.inv(stress)
    angles = np.linspace(0, 2 * np.pi, 4000, endpoint=False)
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    offsets = levels[:, None, None] * normals - means
    mean = np.sum(offsets @ drift.T * normals, axis=-1)
    deviation = np.sqrt(np.sum(normals @ (rates - drift @ cross) * normals, axis=-1))
    outward = deviation * stats.norm.pdf(mean / deviation) + mean * stats.norm.cdf(mean / deviation)
    density = stats.multivariate_normal(cov=stress).pdf(offsets)
    plane = UNITS[:, :2]
    process = process_of(*(plane @ m @ plane.T for m in (stress, rates, cross)), preload(*means))
    expected = 2 * np.pi * levels * np.mean(density * outward, axis=1)
    assert_allclose(process.crossing_rate(levels), expected, 0.02)


@pytest.mark.slow
def test_no_preload_gives_the_rate_and_the_slope_of_a_preload_of_zero():
    """The first takes a shorter way, and the second is what the other tests check."""
    factors, mixing, push = np.random.default_rng(0).normal(size=(3, LANES, 5, 5))
    ranks = np.arange(5) <= np.arange(LANES)[:, None, None] % 5
    levels, turning = np.geomspace(0.1, 60, LANES), mixing - mixing.mT

    def rate(step, mean):
        stress = UNITS @ ((factors + step * push) * ranks)
        rates = stress @ turning
        matrices = stress @ stress.mT, rates @ rates.mT + stress @ stress.mT, stress @ rates.mT
        return rel.von_mises_process(*matrices, preload=mean).crossing_rate(levels)

    both = jax.jit(lambda mean: jax.jvp(lambda step: rate(step, mean), (0.0,), (1.0,)))
    (found, slope), (expected, expected_slope) = both(None), both(np.zeros(6))
    assert (expected > 0).all()
    assert_allclose(found, expected, 1e-9)
    assert_allclose(slope, expected_slope, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("loaded", [0, 1])
def test_the_rate_of_five_coupled_modes_against_a_history(loaded):
    rng = np.random.default_rng(0)
    modes = Modes([50, 54, 90, 140, 150], 0.05, rng.normal(size=(5, 6)))
    mean = loaded * 2 * rng.normal(size=6)
    histories = [von_mises(mean + modes.history(rng)) for _ in range(4)]
    levels = np.quantile(histories[0], np.linspace(0.05, 0.97, LANES))
    counts = [sum(np.sum((h[:-1] < x) & (h[1:] >= x)) for h in histories) for x in levels]
    rates = process_of(*modes.matrices(), mean).crossing_rate(levels)
    assert_allclose(rates, np.array(counts) / (4 * modes.seconds), 0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("damping", "most"), [(0.05, 1.7), (0.005, 7)])
def test_the_probability_over_a_duration_errs_high(damping, most):
    rng, modes = np.random.default_rng(1), Modes([100], damping, UNITS[:, :1].T)
    response = Modes([100], damping, np.ones((1, 1)))
    peaks = [np.abs(response.history(rng)).reshape(100, -1).max(axis=1) for _ in range(12)]
    levels = np.quantile(peaks, np.linspace(0.7, 0.93, LANES))
    shares = np.mean(np.ravel(peaks) > levels[:, None], axis=1)
    ratios = process_of(*modes.matrices()).pf(levels, 2.0) / shares
    assert np.all((ratios > 1) & (ratios < most))


@pytest.mark.slow
@pytest.mark.parametrize("mean", [0, 0.6])
@pytest.mark.parametrize("duration", [1e-5, 0.02, 60, 1e7])
@pytest.mark.parametrize("shape", [2, 12, 1e3, 1e7])
def test_a_random_strength_is_drawn_once(shape, duration, mean):
    deviations, peer = np.geomspace(1e-4, 1, LANES), stats.weibull_min(shape)
    matrices = covariance(1) * deviations[:, None, None] ** 2
    process = process_of(matrices, matrices * OMEGA**2, mean=preload(mean))
    with np.errstate(over="ignore"):
        expected = [
            mean_over(
                peer,
                lambda x, s=s: rice_pf(x / s, duration, mean / s),
                mean + s * np.arange(-9, 38, 0.1),
            )
            for s in deviations
        ]
    assert_allclose(process.pf(rel.Weibull(shape=shape, scale=1), duration), expected, 3e-3, 1e-150)


@pytest.mark.slow
def test_the_strength_that_a_duration_needs():
    process, targets = process_of(covariance(1), covariance(OMEGA**2)), np.geomspace(1e-15, 0.9, 32)
    levels = np.asarray(process.required_strength(targets, 60.0))
    assert_allclose(rice_pf(levels, 60), targets, 1e-7)


def test_stress_that_is_still():
    levels = lanes([4.9, 5.1])
    steady = process_of(NOTHING, NOTHING, mean=preload(3, 4))
    assert_allclose(steady.crossing_rate(levels), 0)
    assert_allclose(steady.pf(levels, 1e6), lanes([1, 0]))
    assert_allclose(process_of(covariance(1), NOTHING).pf(LEVELS, 1e6), folded_sf(LEVELS, 0), 1e-8)
    moving = process_of(covariance(1), covariance(1))
    assert_allclose(moving.pf(lanes([-1, 0, 1e9, np.inf]), 1.0), lanes([1, 1, 0, 0]))


def test_bad_input():
    matrix, twist = covariance(1, 1), np.outer(UNITS[:, 0], UNITS[:, 1])
    with pytest.raises(rel.InputError, match="rate_covariance at index 0 is not positive"):
        process_of(matrix, -matrix)
    for cross in (matrix / 2, 1.1 * (twist - twist.T), NOTHING + np.nan):
        with pytest.raises(rel.InputError, match="cross_covariance at index 0 cannot belong"):
            process_of(matrix, matrix, cross)
    for duration in (0, -1, np.inf):
        with pytest.raises(rel.InputError, match="duration must be positive"):
            process_of(matrix, matrix).pf(1.0, duration)
