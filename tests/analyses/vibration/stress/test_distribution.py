import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxrel as rel
from jaxrel.analyses.vibration.stress.distribution import _required
from jaxrel.analyses.vibration.stress.locations import over_locations
from tests.analyses.vibration.stress.cases import (
    LANES,
    covariance,
    equal_axes,
    folded_sf,
    lanes,
    mean_over,
    preload,
    two_axis_sf,
    von_mises,
)

TAILS = np.geomspace(1e-15, 0.5, LANES)


def law_of(matrix, mean=None):
    return rel.von_mises_distribution(
        lanes(matrix, 2), preload=None if mean is None else lanes(mean, 1)
    )


def test_the_papers_covariances(shared):
    nodes = json.loads((shared / "reference" / "von_mises.json").read_text())
    del nodes["about"]
    matrices = np.zeros((len(nodes), 6, 6))
    matrices[:, [[0], [1], [3]], [0, 1, 3]] = [node["covariance"] for node in nodes.values()]
    law = law_of(matrices)
    found = {name: getattr(law, name) for name in ("rms", "mean", "std", "skewness", "kurtosis")}
    found["strength_for_pf_0_005"] = law.isf(lanes(0.005))
    found["exceedance_of_200"] = law.sf(lanes(200))
    found["pf_normal_strength_93_4_cov_0_1"] = law.pf(rel.Normal(mean=93.4, cov=0.1))
    for name, values in found.items():
        assert_allclose(values, lanes([node[name] for node in nodes.values()]), 1e-6, err_msg=name)


@pytest.mark.parametrize("rank", [1, 2, 3, 4, 5])
def test_equal_variances_give_the_chi_law_in_both_tails(rank):
    law, chi = law_of(covariance(*[4.0] * rank)), stats.chi(rank, scale=2)
    for levels in (chi.isf(TAILS), chi.ppf(TAILS)):
        for name in ("sf", "cdf", "pdf"):
            assert_allclose(getattr(law, name)(levels), getattr(chi, name)(levels), 1e-8)
    assert_allclose(law.isf(TAILS), chi.isf(TAILS), 1e-8)
    assert_allclose(law.ppf(TAILS), chi.ppf(TAILS), 1e-8)
    for start in np.linspace(0.001, 0.55, 60):
        levels = start + 0.55 * np.arange(LANES)
        assert_allclose(law.sf(levels), chi.sf(levels), 1e-8)
    assert_allclose(law.sf(lanes(70)), chi.sf(70), 1e-8)
    mean, variance, skewness, excess = chi.stats("mvsk")
    found = [law.rms[0], law.mean[0], law.std[0], law.skewness[0], law.kurtosis[0]]
    assert_allclose(found, [2 * rank**0.5, mean, variance**0.5, skewness, excess + 3], 1e-7)


@pytest.mark.parametrize("mean", [0, 1e-8, 0.3, 3, 30, 1e3, 1e6])
def test_a_preload_along_the_only_axis(mean):
    law, levels = law_of(covariance(1), preload(mean)), mean + np.linspace(-8, 8, LANES)
    levels = np.abs(levels)
    assert_allclose(law.sf(levels), folded_sf(levels, mean), 1e-7)
    below = stats.norm.cdf(levels - mean) - stats.norm.cdf(-levels - mean)
    assert_allclose(law.cdf(levels), below, 1e-7)
    assert_allclose(law.pdf(levels), stats.foldnorm(mean).pdf(levels), 1e-7)
    assert_allclose(folded_sf(np.asarray(law.isf(TAILS)), mean), TAILS, 1e-7)
    expected = (mean, 1, 0, 0) if mean > 10 else stats.foldnorm(mean).stats("mvsk")
    found = [law.mean[0], law.std[0] ** 2, law.skewness[0], law.kurtosis[0] - 3]
    assert_allclose(found, expected, 1e-6, 1e-6)


@pytest.mark.parametrize("mean", [1e-3, 1, 100])
def test_a_preload_that_vibration_cannot_cancel(mean):
    law, chi = law_of(covariance(1, 1), preload(0, 0, mean)), stats.chi(2)
    assert_allclose(law.sf(np.hypot(mean, chi.isf(TAILS))), TAILS, 1e-8)
    assert_allclose(law.ppf(TAILS), np.hypot(mean, chi.ppf(TAILS)), 1e-9)
    assert np.all(law.sf(lanes(0.999 * mean)) == 1)
    assert_allclose(law.ppf(lanes(0)), mean)
    middle = chi.expect(lambda r: np.hypot(mean, r), epsabs=1e-13)
    m2, m4 = (
        chi.expect(lambda r, k=k: (np.hypot(mean, r) - middle) ** k, epsabs=0) for k in (2, 4)
    )
    assert_allclose([law.mean[0], law.std[0], law.kurtosis[0]], [middle, m2**0.5, m4 / m2**2], 1e-5)


def test_unequal_variances_and_preloads_of_every_size():
    rng = np.random.default_rng(1)
    small, means = 10 ** rng.uniform(-8, 0, LANES), 10 ** rng.uniform(-2, 3, (LANES, 2))
    law = law_of([covariance(1, s) for s in small], [preload(*m) for m in means])
    shares = rng.permutation(TAILS)
    levels = np.asarray(law.isf(shares))
    assert_allclose(list(map(two_axis_sf, levels, small, means)), shares, 1e-6)


def test_the_axes_of_any_covariance_are_found():
    rng = np.random.default_rng(2)
    for _ in range(100):
        spread = 10 ** -rng.uniform(0, rng.choice([1e-6, 1, 6]), (LANES, 1, 5))
        turns = np.linalg.qr(rng.normal(size=(LANES, 5, 5)))[0]
        units = np.stack([preload(*row) for row in np.eye(5)], axis=1)
        turned, plain = units @ turns * spread, units * spread
        found, expected = (law_of(a @ a.mT).cdf(spread.min(axis=(1, 2))) for a in (turned, plain))
        assert_allclose(found, expected, 1e-3 if spread.min() < 0.1 else 1e-10)


def test_stress_that_does_not_vary():
    pressure = np.outer(*[[1, 1, 1, 0, 0, 0]] * 2)
    for matrix in (np.zeros((6, 6)), pressure):
        law, loaded = law_of(matrix), law_of(matrix, preload(3, 4))
        assert not np.any([law.rms, law.mean, law.std, law.sf(lanes(1e-30)), law.isf(TAILS)])
        assert_allclose([loaded.rms, loaded.mean, loaded.isf(TAILS)], 5)
        assert_allclose(loaded.sf(lanes([4.99, 5.01])), lanes([1, 0]))
        assert np.isnan(law.skewness).all()
        assert_allclose(law.pf(rel.Normal(mean=1, std=0.25)), stats.norm.cdf(-4))


def test_the_ends_and_extreme_units():
    law = law_of(covariance(1))
    assert_allclose(law.sf(lanes([-np.inf, -1, 0, np.inf])), lanes([1, 1, 1, 0]))
    assert_allclose(law.isf(lanes([0, 1])), lanes([np.inf, 0]))
    assert_allclose(law.pdf(lanes([-1, 0])), lanes([0, 2 * stats.norm.pdf(0)]))
    units = np.geomspace(1e-100, 1e100, LANES)
    scaled = law_of(covariance(1, 1, 1) * units[:, None, None] ** 2)
    assert_allclose(scaled.sf(5 * units), stats.chi(3).sf(5), 1e-8)


def check_strength(given, peer, rtol, mean=0.0):
    deviations = np.geomspace(1e-4, 3, LANES)
    law = law_of(covariance(1) * deviations[:, None, None] ** 2, preload(mean) if mean else None)
    expected = [
        mean_over(
            peer,
            lambda x, s=s: np.where(x > 0, folded_sf(x / s, mean / s), 1),
            np.append(mean + s * np.arange(-9, 38, 0.25), 0),
        )
        for s in deviations
    ]
    assert_allclose(law.pf(given), expected, rtol, 1e-150)


@pytest.mark.parametrize("cov", [1e-9, 1e-3, 0.05, 0.15, 1])
def test_a_normal_strength_of_any_scatter(cov):
    check_strength(rel.Normal(mean=1, cov=cov), stats.norm(1, cov), 1e-5)


@pytest.mark.parametrize("rank", [2, 3])
def test_variances_that_are_exactly_equal(rank):
    deviations, chi = np.geomspace(1e-2, 3, LANES), stats.chi(rank)
    law = law_of(equal_axes(rank) * deviations[:, None, None] ** 2)
    expected = [
        mean_over(stats.norm(1, 0.15), lambda x, s=s: chi.sf(x / s), s * np.arange(0, 38, 0.25))
        for s in deviations
    ]
    assert_allclose(law.pf(rel.Normal(mean=1, cov=0.15)), expected, 1e-5)
    loaded = law_of(equal_axes(rank), np.zeros(6))
    assert_allclose([loaded.mean[0], loaded.std[0]], [chi.mean(), chi.std()], 1e-6)


def test_a_stress_that_overflows_is_not_called_safe():
    assert np.isnan(law_of(1e308 * np.eye(6)).sf(lanes(1))).all()
    law = jax.jit(lambda mean: rel.von_mises_distribution(lanes(np.eye(6), 2), preload=mean))
    assert np.isnan(law(lanes(np.full(6, np.inf), 1)).sf(lanes(1e3))).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("peer", "mean"),
    [
        (stats.weibull_min(2), 0),
        (stats.weibull_min(40), 0),
        (stats.lognorm(0.1), 0.6),
        (stats.lognorm(1), 0.6),
        (stats.uniform(0.5, 1), 0.6),
        (stats.gamma(50, scale=0.02), 0),
    ],
)
def test_other_strengths(peer, mean):
    check_strength(peer, peer, 1e-4, mean)


@pytest.mark.slow
def test_the_strength_that_a_target_needs():
    law, like = law_of(covariance(4, 1, 0.5)), rel.Normal(mean=7, cov=0.2)
    means, possible = np.asarray(law.required_strength(TAILS, like)), stats.norm.cdf(-5) < TAILS
    assert np.array_equal(np.isfinite(means), possible)
    found = law.pf(rel.Normal(mean=np.where(possible, means, 1), cov=0.2))
    assert_allclose(found[possible], TAILS[possible], 1e-7)
    assert_allclose(law.pf(law.required_strength(TAILS)), TAILS, 1e-9)
    negative = jax.tree.map(lambda leaf: -leaf, like)  # as under jit, which cannot refuse it
    assert np.isnan(over_locations(_required, 4, law, pf=jnp.asarray(TAILS), like=negative)).all()


def test_levels_broadcast_against_locations():
    law = rel.von_mises_distribution([covariance(1), covariance(1, 1)])
    levels = np.linspace(0.1, 6, 700)[:, None]
    assert_allclose(law.sf(levels), stats.chi([1, 2]).sf(levels), 1e-8)
    assert_allclose(law_of(covariance(1), preload(2)).rms, np.hypot(1, von_mises(preload(2))))
    with pytest.raises(rel.InputError, match=r"locations \(2,\), level \(3,\)"):
        law.sf([1, 2, 3])


@pytest.mark.parametrize(
    ("entry", "value", "message"),
    [
        ((0, 1), 0.5, r"index 3 is not symmetric: entry \(0, 1\)"),
        ((2, 2), -1e-3, "index 3 is not positive semidefinite"),
        (([0, 1], [1, 0]), 1.01, "index 3 is not positive semidefinite"),
        ((4, 4), np.nan, "index 3 must be finite"),
        ((4, 4), np.inf, "index 3 must be finite"),
    ],
)
def test_a_bad_covariance_is_refused_or_when_traced_is_nan(entry, value, message):
    matrices = lanes(np.eye(6), 2)
    matrices[3][entry] = value
    with pytest.raises(rel.InputError, match=message):
        rel.von_mises_distribution(matrices)
    found = jax.jit(rel.von_mises_distribution)(matrices).sf(lanes(1e3))
    assert np.array_equal(np.isnan(found), np.arange(LANES) == 3)


def test_other_bad_input():
    law = law_of(np.eye(6))
    for call, message in [
        (lambda: rel.von_mises_distribution(np.eye(3)), r"shape \(..., 6, 6\)"),
        (lambda: rel.von_mises_distribution(law.covariance, preload=5.0), "preload must be"),
        (lambda: law.isf(1.5), "from 0 to 1"),
        (lambda: law.sf(np.nan), "level must be a number"),
        (lambda: law.pf("strong"), "strength must be"),
        (lambda: law.required_strength(0), "between 0 and 1"),
        (lambda: law.required_strength(0.1, like=0.1), "like must be a distribution"),
        (lambda: law.required_strength(0.1, like=rel.Normal(mean=-1, std=1)), "like: the mean"),
    ]:
        with pytest.raises(rel.InputError, match=message):
            call()
