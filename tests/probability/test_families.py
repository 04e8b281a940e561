"""Each family's values, tails and moments, against SciPy and closed forms."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import jaxrel as rel
from jaxrel.probability.derived import as_distribution

SCORES = np.array([-30, -12, -8.3, -5, -2, -0.3, 0, 0.3, 1, 2, 5, 8.3, 12, 30])


def quantiles(frozen, scores):
    tail = stats.norm.sf(np.abs(scores))
    return np.where(scores < 0, frozen.ppf(tail), frozen.isf(tail))


@jax.jit
def survey(law, scores, values):
    tails = law.cdf(values), law.sf(values)
    return law.from_normal(scores), *tails, law.logpdf(values), law.mean, law.std


def slow(frozen):
    return pytest.param(frozen, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "frozen",
    [
        stats.norm(1, 2),
        stats.lognorm(0.5, 0, 3),
        stats.uniform(0, 2),
        stats.expon(scale=2),
        stats.rayleigh(0, scale=2),
        stats.gumbel_r(loc=1, scale=2),
        stats.gumbel_l(1, 2),
        stats.invweibull(4, 0, 2),
        stats.weibull_min(c=10, scale=500),
        stats.gamma(4, scale=3),
        slow(stats.chi2(7)),
        slow(stats.beta(200, b=500, scale=3)),
        slow(stats.t(30, 1, 2)),
        slow(stats.truncnorm(-1, 2, 1, 3)),
        slow(stats.truncexpon(3, 1, 2)),
        slow(stats.truncweibull_min(2, 0.5, 2, 1, 3)),
    ],
    ids=lambda frozen: frozen.dist.name,
)
def test_a_family_matches_scipy(frozen):
    expected = quantiles(frozen, SCORES)
    values, below, above, logpdf, mean, std = map(
        np.asarray, survey(as_distribution(frozen), SCORES, expected)
    )
    # Next to a bound other than 0, a value has no digits left to tell its probability by.
    ends = np.array(frozen.support())[:, None]
    clear = (np.abs(expected - ends) >= 1e-4 * np.abs(ends)).all(axis=0)
    assert values == pytest.approx(expected, rel=1e-11, abs=0)
    assert below[clear] == pytest.approx(stats.norm.cdf(SCORES[clear]), rel=1e-9, abs=0)
    assert above[clear] == pytest.approx(stats.norm.sf(SCORES[clear]), rel=1e-9, abs=0)
    assert logpdf[clear] == pytest.approx(frozen.logpdf(expected[clear]), rel=1e-9, abs=1e-9)
    assert (mean, std) == pytest.approx((frozen.mean(), frozen.std()), rel=1e-10)


def test_gamma_tails_at_every_shape():
    shape, scores = np.array([0.01, 0.1, 0.5, 1, 4, 100, 1e4])[:, None], np.linspace(-30, 30, 121)
    x = np.asarray(rel.Gamma(shape=shape, scale=1).from_normal(scores))
    tail = np.where(scores < 0, special.gammainc(shape, x), special.gammaincc(shape, x))
    assert np.abs(tail / stats.norm.sf(np.abs(scores)) - 1)[x > 1e-300].max() < 1e-11


def test_beta_tails_at_every_shape():
    pairs = [(0.01, 0.01), (0.01, 3), (0.05, 300), (0.3, 0.1), (0.5, 0.5), (1e3, 0.5), (1e4, 2e4)]
    (a, b), scores = np.array(pairs).T[..., None], np.linspace(-30, 30, 121)
    x = np.asarray(rel.Beta(a=a, b=b).from_normal(scores))
    tail = np.where(scores < 0, special.betainc(a, b, x), special.betaincc(a, b, x))
    clear = (x > 1e-300) & (x < 1 - 1e-4)
    assert np.abs(tail / stats.norm.sf(np.abs(scores)) - 1)[clear].max() < 1e-10


def test_student_t_tails_by_their_closed_forms():
    scores = SCORES[SCORES > 0]
    p = stats.norm.sf(scores)
    expected = [1 / np.tan(np.pi * p), (1 - 2 * p) / np.sqrt(2 * p * (1 - p))]
    values = rel.StudentT(df=[[1], [2]], location=0, scale=1).from_normal(scores)
    assert np.asarray(values) == pytest.approx(np.array(expected), rel=1e-11)


def test_a_normal_cut_far_out_by_its_closed_form():
    expected = -special.ndtri_exp(stats.norm.logsf(8) + stats.norm.logsf(SCORES))
    values = rel.Truncated(stats.norm(), lower=8).from_normal(SCORES)
    assert np.asarray(values) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("family", "fixed", "twin"),
    [
        (rel.Lognormal, {"lower": 2}, lambda d: stats.lognorm(d.log_std, 2, np.exp(d.log_mean))),
        (rel.Uniform, {}, lambda d: stats.uniform(d.lower, d.upper - d.lower)),
        (rel.Exponential, {}, lambda d: stats.expon(d.lower, d.scale)),
        (rel.Rayleigh, {}, lambda d: stats.rayleigh(d.lower, d.scale)),
        (rel.Gumbel, {}, lambda d: stats.gumbel_r(d.location, d.scale)),
        (rel.GumbelMin, {}, lambda d: stats.gumbel_l(d.location, d.scale)),
        (rel.Weibull, {"lower": 2}, lambda d: stats.weibull_min(d.shape, 2, d.scale)),
        (rel.Frechet, {}, lambda d: stats.invweibull(d.shape, 0, d.scale)),
        (rel.Gamma, {"lower": -1}, lambda d: stats.gamma(d.shape, -1, d.scale)),
        (rel.Beta, {"lower": -50, "upper": 150}, lambda d: stats.beta(d.a, d.b, -50, 200)),
        (rel.StudentT, {"df": 3}, lambda d: stats.t(3, d.location, d.scale)),
    ],
)
def test_a_law_given_by_moments_has_them(family, fixed, twin):
    cov = np.array([0.01, 0.1, 1, 3])
    frozen = twin(jax.tree.map(np.asarray, family(mean=10, cov=cov, **fixed)))
    assert frozen.mean() == pytest.approx(10, rel=1e-12)
    assert frozen.std() == pytest.approx(10 * cov, rel=1e-9)


def test_known_cases():
    gumbel = rel.Gumbel(mean=10, std=2)
    assert (gumbel.location, gumbel.scale) == pytest.approx((9.09989, 1.55939), abs=5e-6)
    assert rel.Normal(mean=-5, cov=0.1).std == 0.5
    assert rel.Gamma(shape=4, scale=1).from_normal(6) == pytest.approx(29.1688, abs=5e-5)
    assert rel.Exponential(mean=3, lower=1).scale == 2
    assert rel.Rayleigh(mean=3).scale == pytest.approx(3 / stats.rayleigh.mean())


def test_moments_that_do_not_exist_are_not_finite():
    assert np.isinf(rel.Frechet(shape=2, scale=1).std)
    assert np.isinf(rel.StudentT(df=2, location=0, scale=1).std)
    assert np.isnan(rel.StudentT(df=1, location=0, scale=1).mean)


def test_the_ends_of_the_support():
    law = rel.Uniform(1, 3)
    assert law.cdf([-np.inf, 1, 2.5, 3, 9]).tolist() == pytest.approx([0, 0, 0.75, 1, 1])
    assert law.pdf([-np.inf, 0, 2.5, 4, 9]).tolist() == pytest.approx([0, 0, 0.5, 0, 0])
    assert law.ppf([0, 0.25, 1]).tolist() == pytest.approx([1, 1.5, 3])
    assert law.isf([0, 0.25, 1]).tolist() == pytest.approx([3, 2.5, 1])


def test_array_parameters_broadcast_and_draw_independently():
    frozen = stats.weibull_min([2, 5, 9], loc=1, scale=[[1], [4]])
    law = as_distribution(frozen)
    draws = np.asarray(law.sample(0, 4000))
    assert law.array_shape == (2, 3)
    assert draws.shape == (4000, 2, 3)
    ranks = frozen.cdf(draws).reshape(-1, 6)
    assert stats.kstest(ranks, "uniform").pvalue.min() > 1e-3
    assert np.abs(np.corrcoef(ranks.T) - np.eye(6)).max() < 4 / np.sqrt(4000)


@pytest.mark.slow
def test_an_empirical_law_passes_through_its_samples():
    samples = stats.gamma(3).rvs((2, 20), random_state=0)
    ranks, law = (np.arange(20)[:, None] + 0.5) / 20, rel.Empirical(samples)
    assert law.array_shape == (2,)
    assert np.asarray(law.ppf(ranks)) == pytest.approx(np.sort(samples).T, rel=1e-12)
    assert np.asarray(law.cdf(np.sort(samples).T)) == pytest.approx(np.tile(ranks, 2), rel=1e-12)


def test_an_empirical_law_of_normal_quantiles_is_that_normal_in_its_tails_too():
    frozen = stats.norm(10, 2)
    law = rel.Empirical(frozen.ppf((np.arange(12) + 0.5) / 12)[::-1])
    values, below, _, logpdf, mean, std = map(np.asarray, survey(law, SCORES, 10 + 2 * SCORES))
    assert values == pytest.approx(10 + 2 * SCORES, abs=1e-11)
    assert below == pytest.approx(stats.norm.cdf(SCORES), rel=1e-9, abs=0)
    assert logpdf == pytest.approx(frozen.logpdf(10 + 2 * SCORES))
    assert (mean, std) == pytest.approx((10, 2))


def test_a_law_prints_its_parameters():
    law = rel.Truncated(rel.Normal(1, 2), lower=0)
    assert repr(law) == "Truncated(base=Normal(mean=1.0, std=2.0), lower=0.0, upper=inf)"


def test_scores_come_back_whole_where_the_tail_begins_to_underflow():
    scores, law = np.linspace(-40, -30, 2001), rel.Weibull(shape=40, scale=1)
    np.testing.assert_allclose(law.to_normal(law.from_normal(scores)), scores, rtol=1e-9)
