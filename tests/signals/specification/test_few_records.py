import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxrel as rel
from jaxrel.signals.specification.axis import Axis
from jaxrel.signals.specification.few_records import _factors
from jaxrel.signals.specification.lognormal_model import LognormalModel
from jaxrel.signals.specification.spectra import Stored
from tests.signals.specification.cases import AXIS, HERTZ, codes, draw, true_pf

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

FIVE = draw(5)


def test_tolerance_factors_match_the_reference(shared):
    facts = json.loads((shared / "reference/signals.json").read_text())["facts"]
    for level, factors in facts["k_one_sided"].items():
        for count, factor in factors.items():
            assert rel.tolerance_factor(int(count), level) == pytest.approx(factor, abs=1e-6)
    standard = facts["SMC_S_016"]
    for count, margin in zip(standard["N"], standard["qual_margin_db"], strict=True):
        high, low = (
            3 * rel.tolerance_factor(count, level, known_scatter=True)
            for level in ("P99/90", "P95/50")
        )
        assert (low, high - low) == pytest.approx((standard["p95_50_db"], margin), abs=6e-4)


@pytest.mark.parametrize("known", [False, True])
def test_a_tolerance_limit_covers_as_often_as_it_says(known):
    samples = np.random.default_rng(0).normal(size=(200_000, 4))
    factor = rel.tolerance_factor(4, (0.99, 0.9), known_scatter=known)
    limits = samples.mean(1) + factor * (1 if known else samples.std(1, ddof=1))
    assert (limits >= stats.norm.ppf(0.99)).mean() == pytest.approx(0.9, abs=0.003)


def test_both_meanings_of_the_limit_and_which_governs():
    decibels = 20 * np.log10(FIVE)
    own, assumed = rel.tolerance_spec(FIVE), rel.tolerance_spec(FIVE, scatter_db=3)
    expected = decibels.mean(0) + 1.779283 * decibels.std(0, ddof=1)
    assert_allclose(20 * np.log10(own.values), expected, atol=1e-4)
    assert_allclose(20 * np.log10(assumed.values), decibels.mean(0) + 4.9346, atol=1e-4)
    assert_allclose(own.compared["from an assumed 3 dB"], assumed.values)
    governing = int((assumed.values > own.values).sum())
    assert f"an assumed 3 dB governs at {governing} of 12" in own.warnings[0].message
    assert not rel.tolerance_spec(FIVE, scatter_db=9).warnings
    assert_allclose(own.marginal_reliability, 0.95, atol=5e-4)
    assert own.exceedance.pf > 0.2


@pytest.mark.parametrize(("level", "needed"), [("P95/50", 14), ("P99/90", 230)])
def test_a_distribution_free_limit_needs_its_count(level, needed):
    spectra = draw(needed)
    spec = rel.tolerance_spec(spectra, level, distribution_free=True)
    assert_allclose(spec.values, spectra.max(0))
    assert_allclose(spec.exceedance.pf, len(set(spectra.argmax(0))) / needed)
    with pytest.raises(rel.InputError, match=f"needs at least {needed}\\."):
        rel.tolerance_spec(spectra[1:], level, distribution_free=True)


def test_a_distribution_free_limit_of_many_takes_a_lower_rank():
    uniform = np.random.default_rng(0).random((93, 4000))  # the second largest gives 95/95
    spec = rel.tolerance_spec(uniform, "P95/95", distribution_free=True)
    assert_allclose(spec.values, np.sort(uniform, 0)[-2])
    assert (np.asarray(spec.values) >= 0.95).mean() == pytest.approx(0.95, abs=0.01)


@pytest.mark.slow
def test_an_envelope_of_records_keeps_their_q_unit_and_faults():
    records = [rel.pulse("half-sine", peak, "11 ms") for peak in ("50 g", "40 g")]
    spec = rel.envelope_spec(records, margin_db=6, frequencies=[5, 100])
    assert_allclose(spec.values, np.array([10.216, 79.57]) * 10**0.3, rtol=1e-3)
    assert (spec.unit, spec.q) == ("g", 10)
    clipped = rel.Record(np.minimum(records[0].values, 30), records[0].dt, "g")
    faulty = rel.envelope_spec([records[1], clipped], margin_db=0, frequencies=[5, 100], q=25)
    assert "[clipping] spectrum 2" in str(faulty) and faulty.to_table().q == 25
    alone = rel.envelope_spec(FIVE[:1], margin_db=3)
    assert_allclose(alone.marginal_reliability, stats.norm.cdf(1), atol=1e-3)
    assert "an assumed 3 dB" in alone.exceedance.basis


def test_the_model_of_many_records_is_the_true_one():
    spec = rel.lognormal_spec(draw(20_000), pf=1e-4, profile={(20, 100): 0.1}, **AXIS)
    assert true_pf(spec.values) == pytest.approx(1e-4, rel=0.15)
    rates = 1 - np.asarray(spec.marginal_reliability)
    assert_allclose(rates[HERTZ <= 100], 0.1 * rates[-1], rtol=0.02)
    assert not spec.warnings


def test_on_one_line_the_model_gives_the_tolerance_limit():
    spec, logs = rel.lognormal_spec(FIVE[:, :1], pf=0.01, confidence=0.9), np.log(FIVE[:, 0])
    factor = (np.log(float(spec.values[0])) - logs.mean()) / logs.std(ddof=1)
    assert factor == pytest.approx(4.665982, rel=0.03)


def test_a_line_with_no_scatter_is_not_exceeded():
    spec = rel.tolerance_spec(np.where(np.arange(12) == 3, 7.0, FIVE))
    assert (spec.values[3], spec.marginal_reliability[3]) == (7, 1)
    assert "[model-misfit] At 1 of 12 frequencies all spectra are equal" in str(spec)


def test_spectra_that_contradict_the_model_overrule_it():
    heavy = np.exp(0.2 * np.random.default_rng(0).standard_t(3, (3000, 2)))
    with pytest.raises(rel.InputError, match=r"does not fit.*Use a balanced"):
        rel.lognormal_spec(heavy, pf=0.001)
    limit = rel.tolerance_spec(heavy, "P99.9/50")
    truth = 1 - stats.t.cdf(np.log(limit.values) / 0.2, 3).prod()
    assert "model-misfit" in codes(limit) and truth > 0.01
    assert float(limit.exceedance.pf) == pytest.approx(truth, rel=0.3)
    wide = FIVE**3  # 5 to 13 dB
    assumed = rel.envelope_spec(wide, margin_db=3, scatter_db=3)
    assert "assumed 3 dB. The probability" in str(assumed)
    assert assumed.exceedance.pf == rel.envelope_spec(wide, margin_db=3).exceedance.pf
    assert not rel.envelope_spec(FIVE, margin_db=3, scatter_db=3).warnings
    assert codes(rel.envelope_spec(FIVE[[0, 1, 2, 3, 3]], margin_db=3)) == ["repeated-spectra"]


def test_few_records_leave_a_wide_doubt():
    spec = rel.lognormal_spec(FIVE, pf=0.01)
    assert_allclose(spec.exceedance.pf, 0.01, rtol=0.05)
    assert codes(spec) == ["uncertain-spec"] and spec.exceedance.interval[1] > 0.1
    low, high = spec.compared.values()
    assert (low < spec.values).all() and (spec.values < high).all()


@pytest.mark.slow
def test_the_confidence_and_the_interval_hold_over_many_sets_of_records():
    """The model's own steps, since the public call also finds the levels that it compares."""
    met, covered, understated = [], [], []
    for seed in range(100):
        model = LognormalModel(Stored(draw(6, seed), Axis()), None)
        levels = model.levels(_factors(model, np.ones(12), pf=0.02, confidence=0.8))
        (low, high), truth = np.asarray(model.exceedance(levels).interval), true_pf(levels)
        understated.append(truth > high)
        met.append(truth <= 0.02)
        covered.append(low <= truth <= high)
    print(f"met {np.mean(met)}, covered {np.mean(covered)}, understated {np.mean(understated)}")
    assert np.mean(met) == pytest.approx(0.8, abs=0.1)
    assert np.mean(covered) >= 0.88 and np.mean(understated) <= 0.05


def test_a_test_is_checked_against_its_bands():
    record = rel.pulse("half-sine", "50 g", "11 ms")
    # The pulse's spectrum is 10.216 g at 5 Hz and 39.156 g at 20 Hz.
    table = rel.SrsTable(
        [[5, 9.80665 * 10.216 * 10**0.1], [20, 9.80665 * 39.156 / 10**0.2]], "m/s^2"
    )
    check = rel.check_shock_test(record, table)
    assert_allclose(np.asarray(check.error_db)[[0, -1]], [-2, 4], atol=2e-3)
    assert (check.passed, bool(check.within[0]), bool(check.within[-1])) == (False, True, False)
    assert "does not meet" in str(check)
    for options, passes in [
        ({"tolerance_db": (-3, 6)}, True),
        ({"tolerance_db": (-1.5, 6)}, False),
        ({"tolerance_db": (-3, 6), "least_above": 0.9}, False),
        ({"tolerance_db": {(5, 10): 3, (10, 20): (-1, 5)}}, True),
    ]:
        assert rel.check_shock_test(record, table, **options).passed is passes
    assert not rel.check_shock_test(rel.Record(0 * record.values, record.dt, "g"), table).passed
    for options, message in [
        ({"tolerance_db": (3, 6)}, "such as"),
        ({"tolerance_db": -3}, "must be positive"),
        ({"tolerance_db": {(5, 10): 3}}, "no band of tolerance_db holds"),
        ({"least_above": 50}, "from 0 to 1"),
    ]:
        with pytest.raises(rel.InputError, match=message):
            rel.check_shock_test(record, table, **options)
    with pytest.raises(rel.InputError, match="holds nothing above 10 Hz"):
        rel.check_shock_test(rel.Record([0, 1, 0], 0.05, "g"), table)


def test_bad_input():
    for call, message in [
        (lambda: rel.tolerance_spec(FIVE, "P100/50"), "coverage must be a probability"),
        (lambda: rel.tolerance_spec(FIVE, (95, 50)), "coverage must be a probability"),
        (lambda: rel.tolerance_spec(FIVE, "0.95/0.5"), "in percent"),
        (lambda: rel.tolerance_spec(FIVE, "P99/0.9"), "in percent"),
        (lambda: rel.tolerance_spec(FIVE, "high"), "level must be such as"),
        (lambda: rel.tolerance_spec(FIVE[:1]), "one spectrum has no scatter"),
        (lambda: rel.tolerance_spec(FIVE[[0, 0]]), "equal spectra have no scatter"),
        (lambda: rel.tolerance_spec(0 * FIVE), "must be positive"),
        (lambda: rel.tolerance_spec(FIVE, scatter_db=0), "scatter_db must be positive"),
        (lambda: rel.tolerance_spec(FIVE, scatter_db=3, distribution_free=True), "assumes no"),
        (lambda: rel.envelope_spec(FIVE, margin_db=-3), "margin_db must be"),
        (lambda: rel.envelope_spec(FIVE, margin_db=3).to_table(), "needs the spectra's freq"),
        (lambda: rel.lognormal_spec(FIVE, pf=1.5), "pf must be a probability"),
        (lambda: rel.lognormal_spec(FIVE, pf=0.1, confidence=90), "must be a probability"),
        (lambda: rel.lognormal_spec(FIVE[:2], pf=0.1), "needs at least 3"),
    ]:
        with pytest.raises(rel.InputError, match=message):
            call()
