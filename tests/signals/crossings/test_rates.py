import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxrel as rel
from tests.signals.crossings.processes import DT, ZERO_RATE, band, codes, gaussian_rate

pytestmark = pytest.mark.filterwarnings(
    "ignore::jaxrel.ReliabilityWarning", "error::RuntimeWarning"
)

G = band(0, 2**17)
SHORT = band(1, 2**13)
SCORES = np.array([1.0, 2.0, 3.5])


def translated(law, scores):
    return np.where(scores < 0, law.ppf(stats.norm.cdf(scores)), law.isf(stats.norm.sf(scores)))


def by_hand(x, level):
    return int(((x[:-1] <= level) & (x[1:] > level)).sum())


@given(st.integers(0, 10**6), st.booleans())
def test_counts_are_those_of_the_definition_with_ties_and_joins(seed, two_sided):
    rng = np.random.default_rng(seed)
    rows = [rng.integers(-3, 4, size).astype(float) for size in rng.integers(40, 200, 3)]
    levels = [0, 1, 1.5, 3]
    found = rel.upcrossing_rate(rows, dt=0.5, levels=levels, two_sided=two_sided)
    counts = [sum(by_hand(x, a) + two_sided * by_hand(-x, a) for x in rows) for a in levels]
    assert found.count.tolist() == counts
    assert (
        found.rate >= (1 - 1e-9) * np.array(counts) / sum(0.5 * (len(x) - 1) for x in rows)
    ).all()


@pytest.mark.parametrize("method", ["translation", "rice"])
@pytest.mark.parametrize("marginal", ["normal", "student-t", "generalised-normal", "max-entropy"])
def test_a_gaussian_record_gives_rices_formula(marginal, method):
    found = rel.upcrossing_rate(
        3 + 2 * G, dt=DT, levels=3 + 2 * SCORES, marginal=marginal, method=method
    )
    assert not found.warnings
    assert (np.abs(np.log(found.rate / gaussian_rate(SCORES))) < 3 * found.cov).all()
    assert (found.cov < np.array([0.03, 0.08, 0.35])).all()


@pytest.mark.parametrize(
    ("marginal", "law", "known"),
    [
        ("student-t", stats.t(5, 1, 2), {}),
        ("student-t", stats.t(3), {"symmetric_about": 0}),
        ("generalized-normal", stats.gennorm(1.2, -4, 3), {}),
        ("beta", stats.beta(2, 5, -1, 4), {"lower": -1, "upper": 3}),
        ("beta", stats.beta(3, 3, -2, 4), {"symmetric_about": 0, "upper": 2}),
        pytest.param("gamma", stats.gamma(3, 2), {"lower": 2}, marks=pytest.mark.slow),
        (rel.Gumbel, stats.gumbel_r(5, 2), {}),
        ("normal", stats.truncnorm(-np.inf, 4), {"upper": 4}),
        ("empirical", stats.lognorm(0.5), {}),
    ],
)
def test_a_translation_process_gives_its_exact_rate(marginal, law, known):
    scores = SCORES if marginal != "empirical" else np.array([1.0, 2.0, 2.5])
    levels = translated(law, scores)
    found = rel.upcrossing_rate(
        translated(law, G), dt=DT, levels=levels, marginal=marginal, **known
    )
    assert not found.warnings
    assert (np.abs(np.log(found.rate / gaussian_rate(scores))) < 3 * found.cov).all()
    assert (found.cov < np.array([0.04, 0.1, 0.5])).all()


def test_a_given_distribution_is_used_as_it_is():
    law = stats.gumbel_r(5, 2)
    found = rel.upcrossing_rate(
        translated(law, G), dt=DT, levels=translated(law, SCORES + 2), marginal=law
    )
    np.testing.assert_allclose(found.rate, gaussian_rate(SCORES + 2), rtol=0.01)


def test_the_fits_are_those_of_greatest_likelihood():
    x = translated(stats.t(4, 1, 2), SHORT)
    law = rel.upcrossing_rate(x, dt=DT, levels=5, marginal="student-t").marginal
    np.testing.assert_allclose([law.df, law.location, law.scale], stats.t.fit(x), rtol=2e-3)
    law = rel.upcrossing_rate(
        x, dt=DT, levels=5, marginal="generalized-normal", symmetric_about=1
    ).marginal
    theirs = stats.gennorm.fit(x, floc=1)
    np.testing.assert_allclose([law.shape, law.location, law.scale], theirs, rtol=2e-3)


def test_the_fits_by_moments_have_the_records_moments():
    x = translated(stats.beta(2, 3, 10, 5), SHORT)
    law = rel.upcrossing_rate(x, dt=DT, levels=12, marginal="max-entropy").marginal
    moments = [x.mean(), x.std(), stats.kurtosis(x, fisher=False)]
    np.testing.assert_allclose([law.mean, law.std, law.kurtosis], moments, rtol=1e-3)
    x = translated(stats.beta(20, 60), G)
    found = rel.upcrossing_rate(x, dt=DT, levels=[0.3, 0.4, 5], marginal="beta")
    law = found.marginal
    theirs = stats.beta(law.a, law.b, law.lower, law.upper - law.lower).stats("mvsk")
    np.testing.assert_allclose(theirs, [x.mean(), x.var(), stats.skew(x), stats.kurtosis(x)], 0.02)
    assert {"fitted-bound", "no-information"} <= codes(found)
    assert np.isnan(found.pf(1)[2])


@pytest.mark.parametrize("marginal", [None, "empirical", "student-t", "beta"])
def test_two_sides_are_the_sum_of_both(marginal):
    x = 0.3 + SHORT + 0.1 * SHORT**2
    up, down = (
        rel.upcrossing_rate(s * x, dt=DT, levels=[0.5, 1, 1.5], marginal=marginal) for s in (1, -1)
    )
    both = rel.upcrossing_rate(x, dt=DT, levels=[0.5, 1, 1.5], marginal=marginal, two_sided=True)
    np.testing.assert_allclose(both.rate, up.rate + down.rate, rtol=2e-3)
    np.testing.assert_allclose(both.pf(1e-9), up.pf(1e-9) + down.pf(1e-9), rtol=2e-3)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
@pytest.mark.parametrize("marginal", [None, "student-t", "generalized-normal", "max-entropy"])
def test_units_do_not_matter(marginal, scale):
    plain = rel.upcrossing_rate(SHORT, dt=DT, levels=[1, 2, 3], marginal=marginal)
    scaled = rel.upcrossing_rate(
        scale * (SHORT + 1e3), dt="2 us", levels=scale * np.r_[1001:1004], marginal=marginal
    )
    np.testing.assert_allclose(scaled.rate, 1e3 * plain.rate, rtol=1e-3)
    np.testing.assert_allclose(scaled.cov, plain.cov, rtol=1e-2)


def test_records_pool_and_their_scatter_falls():
    rows = np.array([band(seed, 2**13) for seed in range(16)])
    one, every = (
        rel.upcrossing_rate(x, dt=DT, levels=SCORES, marginal="normal") for x in (rows[0], rows)
    )
    assert not every.warnings
    assert 2.8 < one.cov[2] / every.cov[2] < 5.6
    records = rel.upcrossing_rate(
        [rel.Record(x, DT, "g") for x in rows], levels=SCORES, marginal="normal"
    )
    assert (records.unit, records.rate.tolist()) == ("g", every.rate.tolist())
    assert "level (g)" in str(records)


def test_reliability_is_poissons_and_the_level_for_a_target_inverts_it():
    found = rel.upcrossing_rate(G, dt=DT, levels=[-6, 4.5, 9], marginal="normal")
    start = stats.norm.sf([-6, 4.5, 9], G.mean(), G.std())
    expected = -np.expm1(np.log1p(-start) - 120 * found.rate / (1 - start))
    np.testing.assert_allclose(found.pf("2 min"), expected, rtol=1e-4)
    np.testing.assert_allclose(found.reliability(120), 1 - expected, atol=1e-6)
    assert found.pf(1)[0] > 0.999  # a level that is seldom crossed, because it is always passed
    for confidence in (None, 0.95):
        level = found.level_for(pf=1e-6, duration=60, confidence=confidence)
        again = rel.upcrossing_rate(G, dt=DT, levels=level, marginal="normal")
        assert float(again.pf(60, confidence=confidence)) == pytest.approx(1e-6, rel=1e-4)
    assert again.pf(60) < 0.7e-6


def test_the_probability_over_a_duration_is_the_share_of_stretches_that_fail():
    x = band(3, 2**20, low=0, high=25)
    share = (np.abs(x.reshape(1024, -1)).max(axis=1) > 3.2).mean()
    found = rel.upcrossing_rate(x[: 2**18], dt=DT, levels=3.2, marginal="normal", two_sided=True)
    assert float(found.pf(1024 * DT)) == pytest.approx(share, rel=0.15)


@pytest.mark.parametrize("marginal", [None, "empirical"])
def test_no_information_is_never_called_safe(marginal):
    with pytest.warns(rel.ReliabilityWarning, match="no information at 5 and above"):
        found = rel.upcrossing_rate(SHORT, dt=DT, levels=[2, 5, 6], marginal=marginal)
    assert found.rate[1] == 0 and found.cov[1] == np.inf and np.isnan(found.pf(1)[1])
    assert found.interval[1, 1] >= 3.68 / (SHORT.size * DT)
    assert found.pf(1, confidence=0.95)[1] > 0.15
    assert "no information" in str(found)
    with pytest.warns(rel.ReliabilityWarning, match="too short"):
        assert np.isnan(found.level_for(pf=1e-3, duration=60))
    assert float(found.level_for(pf=0.5, duration=0.2)) == pytest.approx(1.9, abs=0.15)


def test_symmetry_doubles_the_empirical_evidence_and_a_bound_ends_it():
    x = SHORT * np.sign(-SHORT.min() - SHORT.max())
    levels = [1, (x.max() - x.min()) / 2, 5]
    assert rel.upcrossing_rate(x, dt=DT, levels=levels, marginal="empirical").rate[1] == 0
    found = rel.upcrossing_rate(
        x, dt=DT, levels=levels, marginal="empirical", symmetric_about=0, upper=5
    )
    assert found.rate[1] > 0 and found.pf(10)[2] == 0 and not found.warnings


TIMES = np.linspace(0, 1, G.size)
SWELL = 4 * TIMES * np.exp(1 - 4 * TIMES)


@pytest.mark.parametrize("envelope", [SWELL, "10 s"], ids=["given", "found"])
def test_a_slow_envelope_gives_the_mean_of_the_local_rates(envelope):
    levels = np.array([1.0, 2.5, 4.0])
    local = gaussian_rate(levels[:, None] / SWELL[1:])
    found = rel.upcrossing_rate(
        SWELL * G, dt=DT, levels=levels, marginal="normal", envelope=envelope
    )
    assert not found.warnings
    assert (np.abs(np.log(found.rate / local.mean(axis=1))) < 3 * found.cov).all()
    assert (found.cov < np.array([0.08, 0.25, 0.6])).all()
    whole = (G.size - 1) * DT
    assert float(found.pf(2 * whole)[2]) == pytest.approx(
        -np.expm1(-2 * whole * float(found.rate[2])), rel=1e-3
    )
    # A short stretch may fall where the envelope is highest.
    assert found.pf(1)[2] > 0.5 * local[2].max()
    plain = rel.upcrossing_rate(SWELL * G, dt=DT, levels=levels, marginal="normal")
    assert "not-stationary" in codes(plain) and plain.rate[2] < 0.01 * found.rate[2]


@pytest.mark.parametrize("method", ["translation", "rice"])
def test_a_coarse_record_warns_and_keeps_its_frequency(method):
    found = rel.upcrossing_rate(
        G[::6], dt=6 * DT, levels=[0, 1, 2], marginal="normal", method=method
    )
    assert codes(found) == {"coarse-sampling"}
    assert float(found.rate[0]) == pytest.approx(ZERO_RATE, rel=0.015)


@pytest.mark.parametrize(
    ("code", "samples", "options"),
    [
        ("not-stationary", G * (1 + 0.5 * TIMES), {}),
        ("not-stationary", G + TIMES, {}),
        ("not-stationary", [band(1), 1.5 * band(2)], {}),
        ("not-stationary", SWELL * G, {"envelope": 1 + TIMES}),
        ("short-record", SHORT[:600], {}),
        ("clipping", np.minimum(G, 3), {}),
        ("not-symmetric", G + 0.3, {"symmetric_about": 0}),
        ("not-stationary", np.r_[band(1, low=4, high=8), band(2)], {}),
        ("clipping", np.minimum(G, 3), {"upper": 50}),
        ("clipping", np.maximum(G, -2.5), {}),
        ("poor-fit", G + 0.1 * G**3, {}),
        ("poor-fit", np.tanh(G), {}),
        ("poor-fit", np.where(np.arange(G.size) == 999, 9, G), {}),
        ("fast-envelope", SWELL * G, {"envelope": 0.3}),
    ],
)
def test_doubtful_records_are_warned_of(code, samples, options):
    with pytest.warns(rel.ReliabilityWarning) as caught:
        found = rel.upcrossing_rate(samples, dt=DT, levels=[1, 2, 3], marginal="normal", **options)
    assert code in codes(found)
    assert [warning.message.note for warning in caught] == list(found.warnings)


@pytest.mark.parametrize("marginal", ["student-t", "generalized-normal", "max-entropy", "beta"])
@pytest.mark.parametrize(
    "samples",
    [np.sin(0.21 * np.arange(4000)), np.sign(SHORT), np.maximum(SHORT - 1, 0), SHORT.round()],
    ids=["sine", "square", "contact", "quantised"],
)
def test_odd_records_give_finite_rates(samples, marginal):
    found = rel.upcrossing_rate(samples, dt=DT, levels=[0.5, 0.9, 1e6], marginal=marginal)
    assert np.isfinite(found.rate).all()
    if not 0.5 < found.rate[0] * samples.size * DT / found.count[0] < 2:
        assert "poor-fit" in codes(found)


@pytest.mark.parametrize(
    ("message", "change"),
    [
        ("constant", {"samples": np.full(1000, 0.1)}),
        ("record 2 of 2: it is constant", {"samples": [SHORT, np.zeros(99)]}),
        ("too short", {"samples": [0.0, 1.0, 0.0]}),
        ("too short", {"samples": np.arange(1000.0)}),
        ("too short to fit", {"samples": SHORT[:150], "marginal": "normal"}),
        ("last axis", {"samples": SHORT[:, None]}),
        ("last axis", {"samples": []}),
        ("finite; got nan at index 1", {"samples": [0, np.nan, *SHORT]}),
        ("give dt", {"dt": None}),
        ("dt must be positive", {"dt": 0}),
        ("their own dt", {"samples": rel.Record(SHORT, DT, "g")}),
        ("one step", {"samples": [rel.Record(SHORT, dt, "g") for dt in (1, 2)], "dt": None}),
        ("levels must be finite", {"levels": [np.inf]}),
        ("empty", {"levels": []}),
        ("at least 0", {"levels": -1, "two_sided": True}),
        ("Did you mean 'student-t'", {"marginal": "student"}),
        ("one distribution", {"marginal": 3}),
        ("cannot be fitted", {"marginal": rel.Truncated}),
        ("no use for", {"symmetric_about": 0}),
        ("needs a marginal", {"method": "rice"}),
        ("unknown method", {"marginal": "normal", "method": "counting"}),
        ("needs a density", {"marginal": "empirical", "method": "rice"}),
        ("not a flag", {"marginal": "normal", "symmetric_about": True}),
        ("cannot be made symmetric", {"marginal": "gumbel", "symmetric_about": 0}),
        ("not symmetric", {"marginal": "beta", "symmetric_about": 0, "lower": -5, "upper": 6}),
        ("outside its stated bounds", {"marginal": "beta", "upper": 1}),
        ("cannot have the record's mean", {"marginal": "lognormal", "samples": SHORT - 1}),
        ("window must be", {"marginal": "normal", "envelope": 100}),
        ("one value for each sample", {"marginal": "normal", "envelope": [1, 2]}),
        ("at least 0", {"marginal": "normal", "envelope": SHORT}),
        ("not a flag", {"marginal": "normal", "envelope": True}),
        (
            "centred on 0",
            {"marginal": "beta", "envelope": SHORT**2, "symmetric_about": 1, "upper": 9},
        ),
        ("changes its scale", {"marginal": "beta", "envelope": 2, "upper": 9}),
    ],
)
def test_bad_input_is_refused(message, change):
    with pytest.raises(rel.InputError, match=message):
        rel.upcrossing_rate(**{"samples": SHORT, "dt": DT, "levels": 1} | change)


def test_a_bad_duration_or_target_is_refused():
    found = rel.upcrossing_rate(SHORT, dt=DT, levels=1)
    for duration in (0, -1, np.nan, "-2 s"):
        with pytest.raises(rel.InputError, match="duration must be positive"):
            found.pf(duration)
        with pytest.raises(rel.InputError, match="duration must be positive"):
            found.level_for(pf=0.1, duration=duration)
    with pytest.raises(rel.InputError, match="pf must be above 0 and under 1"):
        found.level_for(pf=1, duration=1)
    for confidence in (95, 0.998):
        with pytest.raises(rel.InputError, match="confidence must be"):
            found.pf(1, confidence=confidence)
    with pytest.raises(rel.InputError, match="does not work under jit"):
        jax.jit(lambda x: rel.upcrossing_rate(x, dt=DT, levels=1).rate)(SHORT)


def test_rices_formula_and_its_gradient():
    def rate(std, two_sided=False):
        law = rel.Normal(1, std)
        return rel.rice_rate(law, velocity_std=30, levels=7, two_sided=two_sided)

    exact = 30 / (2 * np.pi * 2) * np.exp(-np.array([9, 16]) / 2)
    assert float(rate(2.0, True)) == pytest.approx(exact.sum())
    assert float(jax.jit(jax.grad(rate))(2.0)) == pytest.approx(exact[0] * (9 - 1) / 2)
