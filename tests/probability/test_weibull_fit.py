import json

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from jaxrel.core.errors import InputError
from jaxrel.probability.weibull.fit import fit_weibull
from jaxrel.probability.weibull.goodness import anderson_darling, plotting_positions

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")


def sample(count, shape=10.0, scale=400.0, seed=1):
    return scale * np.random.default_rng(seed).weibull(shape, count)


def codes(fit):
    return [note.code for note in fit.warnings]


def test_fits_match_the_reference(shared):
    for case in json.loads((shared / "reference/weibull.json").read_text())["datasets"]:
        fit = fit_weibull(case["values"], case.get("censored"))
        found = fit.shape, fit.scale, fit.log_likelihood
        assert found == pytest.approx(tuple(case["computed_mle"].values()), rel=1e-6)


@pytest.mark.parametrize("shape", [0.5, 10, 50])
def test_a_censored_fit_matches_scipy_in_any_unit(shape):
    strengths, limits = sample(40, shape, 1), sample(40, shape, 1.02, seed=2)
    values, censored = np.minimum(strengths, limits), strengths > limits
    peer = stats.weibull_min.fit(stats.CensoredData.right_censored(values, censored), floc=0)
    for unit in (1, 4e8, 1e-30):
        fit = fit_weibull(unit * values, censored)
        assert (fit.shape, fit.scale / unit) == pytest.approx((peer[0], peer[2]), rel=3e-4)


def test_bounds_cover_the_truth_and_the_bias_is_gone():
    fits = [fit_weibull(row) for row in sample((1000, 20))]
    for name, truth in (("shape", 10), ("scale", 400)):
        low, high = np.transpose([fit.bounds[name] for fit in fits])
        assert 0.86 <= np.mean((low < truth) & (truth < high)) <= 0.94
    assert np.mean([fit.shape for fit in fits]) > 10.5
    assert np.mean([fit.unbiased_shape for fit in fits]) == pytest.approx(10, abs=0.2)
    assert np.mean([fit.p_value < 0.05 for fit in fits]) == pytest.approx(0.05, abs=0.03)
    low, high = np.transpose([fit.strength_bounds(1e-3) for fit in fits[:300]])
    assert 0.85 <= np.mean((low < 200.5) & (high > 200.5)) <= 0.95


@pytest.mark.slow
def test_bounds_and_the_test_of_fit_hold_under_random_censoring():
    strengths, limits = sample((500, 20)), sample((500, 20), 6, 450, seed=2)
    fits = list(map(fit_weibull, np.minimum(strengths, limits), strengths > limits))
    for name, truth in (("shape", 10), ("scale", 400)):
        low, high = np.transpose([fit.bounds[name] for fit in fits])
        assert 0.86 <= np.mean((low < truth) & (truth < high)) <= 0.94
    assert np.mean([fit.p_value < 0.1 for fit in fits]) == pytest.approx(0.1, abs=0.05)


def test_the_unbiased_option_changes_only_the_shape():
    plain, corrected = fit_weibull(sample(20)), fit_weibull(sample(20), unbiased=True)
    assert (corrected.shape, corrected.scale) == (plain.unbiased_shape, plain.scale)
    assert corrected.shape / plain.shape == pytest.approx(0.93, abs=0.01)


def test_the_distance_is_anderson_and_darlings():
    values = sample(25)
    fit = fit_weibull(values)
    shares, ranks = np.sort(fit.cdf(values)), np.arange(1, 26)
    textbook = -25 - np.mean((2 * ranks - 1) * np.log(shares * (1 - shares[::-1])))
    assert fit.anderson_darling == pytest.approx(textbook)
    np.testing.assert_allclose(plotting_positions(np.ones(25, bool)), (ranks - 0.5) / 25)

    shares, failed = np.array([0.1, 0.3, 0.6, 0.8]), np.array([True, False, True, False])
    steps = [(0, 0.1, 0), (0.1, 0.6, 0.25), (0.6, 0.8, 0.625)]
    parts = [
        integrate.quad(lambda f, g=g: (g - f) ** 2 / (f * (1 - f)), a, b)[0] for a, b, g in steps
    ]
    assert anderson_darling(-np.log1p(-shares), failed) == pytest.approx(4 * sum(parts))


def test_three_parameters_match_scipy_and_their_bounds_the_likelihood_ratio():
    values = 200 + sample(150, 3, 100)
    fit = fit_weibull(values, parameters=3)
    peer = stats.weibull_min.fit(values, 3, loc=190, scale=100)
    assert (fit.shape, fit.threshold, fit.scale) == pytest.approx(peer, rel=1e-4)
    assert codes(fit) == ["fitted-threshold"]
    for row, name in enumerate(("shape", "threshold", "scale")):
        for bound in fit.bounds[name]:
            best = optimize.minimize(
                lambda free, r=row, b=bound: stats.weibull_min.nnlf(np.insert(free, r, b), values),
                np.delete(peer, row),
                method="Nelder-Mead",
            )
            assert 2 * (fit.log_likelihood + best.fun) == pytest.approx(2.7055, abs=0.08)


def test_a_threshold_is_never_negative_and_ignores_early_survivors():
    skewed = 500 - sample(60, 1.5, 50)
    fit = fit_weibull(skewed, parameters=3)
    assert (fit.threshold, fit.shape) == (0, pytest.approx(fit_weibull(skewed).shape))
    assert "no-threshold" in codes(fit)
    values = 200 + sample(60, 3, 100)
    early = fit_weibull([*values, 50], [0] * 60 + [1], parameters=3)
    assert early.threshold == pytest.approx(fit_weibull(values, parameters=3).threshold)


def test_competing_flaws_are_each_recovered():
    pores, scratches = sample(3000, 6, 420), sample(3000, 18, 400, seed=2)
    strengths = np.minimum(pores, scratches)
    fits = fit_weibull(strengths, origins=np.where(pores < scratches, "pore", "scratch"))
    assert (fits["pore"].shape, fits["scratch"].shape) == pytest.approx((6, 18), rel=0.06)
    assert (fits["pore"].scale, fits["scratch"].scale) == pytest.approx((420, 400), rel=0.02)
    assert fits.cdf(350) == pytest.approx(np.mean(strengths < 350), abs=0.02)
    assert "Origin 'pore'" in repr(fits)
    assert "poor-weibull-fit" in codes(fit_weibull(strengths))


def test_two_specimens_give_wide_bounds_and_a_warning():
    fit = fit_weibull([300, 400])
    assert codes(fit) == ["few-specimens"] and fit.unbiased_shape is None
    assert fit.bounds["shape"][1] > 20 * fit.bounds["shape"][0]
    assert float(fit.distribution.cdf(fit.scale)) == pytest.approx(1 - np.exp(-1))


@pytest.mark.parametrize(
    ("strengths", "options", "message"),
    [
        ([300, 0, 400], {}, "positive and finite; got 0 at index 1"),
        ([300, np.nan], {}, "positive and finite"),
        ([300] * 5, {}, "all equal"),
        ([300, 300, 200], {"censored": [0, 0, 1]}, "all equal"),
        ([300, 400], {"censored": [True, True]}, "all the specimens are censored"),
        ([300, 400], {"censored": [True, False]}, "at least 2 specimens that broke"),
        ([300, 400], {"censored": [0, 2]}, "true or false"),
        ([300, 400], {"censored": [0]}, "one flag for each"),
        ([300], {}, "at least two"),
        (200 + sample(30, 0.7, 50), {"parameters": 3}, "has no maximum"),
        ([3, 4, 5], {"parameters": 3, "unbiased": True}, "bias correction"),
        ([3, 4, 5], {"confidence": 90}, "confidence must be"),
        ([3, 4, 5], {"origins": ["a", "a", None]}, "specimen 3 broke, but has no origin"),
        ([3, 4, 5], {"origins": ["a", "a", "b"]}, "origin 'b': this fit needs at least 2"),
    ],
)
def test_bad_input(strengths, options, message):
    with pytest.raises(InputError, match=message):
        fit_weibull(strengths, **options)
