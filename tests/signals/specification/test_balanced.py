import re
import tracemalloc

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import jaxrel as rel
from jaxrel.signals.specification import spectra as sources
from jaxrel.signals.specification.axis import Axis
from jaxrel.signals.specification.balanced import largest_values
from jaxrel.signals.specification.breakpoints import enveloping_breakpoints
from tests.signals.specification.cases import AXIS, HERTZ, MEDIAN, codes, draw, scores, true_pf

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

MANY = draw(400_000)


def test_it_meets_its_target_with_level_marginals():
    spec = rel.balanced_spec(MANY, pf=0.01)
    assert true_pf(spec.values) == pytest.approx(0.01, rel=0.05)
    assert np.ptp(spec.marginal_reliability) == 0
    assert_allclose(stats.norm.sf(scores(spec.values)), 1 - spec.marginal_reliability, rtol=0.15)
    low, high = spec.exceedance.interval
    assert low < true_pf(spec.values) < high
    assert (spec.exceedance.samples, spec.warnings) == (100_000, ())
    assert "that were not used to derive it" in str(spec)


@pytest.mark.slow
def test_it_is_unbiased_with_few_samples_even_if_they_are_sorted():
    def one(seed):
        spectra = draw(4000, seed)
        spec = rel.balanced_spec(spectra[np.argsort(spectra[:, 0])], pf=0.01)
        assert "few-spectra" in codes(spec)
        return true_pf(spec.values), float(spec.exceedance.pf)

    assert_allclose(np.mean([one(seed) for seed in range(100)], axis=0), 0.01, rtol=0.1)


def test_the_check_uses_no_sample_of_the_derivation():
    used, unused = sources.stored(np.arange(1000.0)[:, None], Axis()).split(250, 0)
    first, second = (set(np.vstack(list(part.blocks())).ravel()) for part in (used, unused))
    assert (len(first), len(second), first & second) == (750, 250, set())


@given(st.integers(0, 1000), st.integers(1, 6), st.sampled_from([0, 1, 8]))
def test_ranks_count_what_leaving_each_sample_out_would(seed, rank, decimals):
    values = np.random.default_rng(seed).normal(size=(60, 4)).round(decimals)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sources, "_BLOCK_FLOATS", 28)
        top = largest_values(sources.Stored(values, Axis()), 8)
    over = [(values[n] > np.sort(np.delete(values, n, 0), 0)[-rank]).any() for n in range(60)]
    assert top.exceeding(np.full(4, float(rank))) == sum(over)
    assert_allclose(top.levels(np.full(4, rank)), np.sort(values, 0)[-rank])


def test_a_profile_makes_a_band_more_reliable():
    spec = rel.balanced_spec(MANY, pf=0.02, profile={(20, 100): 0.2}, **AXIS)
    rates, inside = stats.norm.sf(scores(spec.values)), HERTZ <= 100
    assert rates[inside].mean() / rates[~inside].mean() == pytest.approx(0.2, rel=0.1)
    assert true_pf(spec.values) == pytest.approx(0.02, rel=0.05)


def test_constant_and_repeated_lines_cost_nothing():
    line = np.random.default_rng(0).normal(size=100_000)
    spec = rel.balanced_spec(np.c_[line, 3 * line, 0 * line, 0 * line + 7], pf=0.05)
    assert_allclose(spec.values, [1.645, 3 * 1.645, 0, 7], rtol=0.015)
    assert not spec.warnings


def test_a_check_on_other_spectra_shows_a_wrong_model():
    assert not rel.balanced_spec(MANY, pf=0.01, check=draw(100_000, 1)).warnings
    with pytest.warns(rel.ReliabilityWarning, match="target-missed"):
        rel.balanced_spec(MANY, pf=0.01, check=1.05 * draw(100_000, 1))


@pytest.mark.slow
def test_an_expansion_is_drawn_from_and_its_tails_are_questioned():
    variables = {"a": rel.Normal(0, 1), "b": rel.Normal(0, 1)}

    def fitted(**options):
        plan = rel.plan_runs(variables, runs=40, **options)
        outputs = np.exp(np.c_[plan.inputs["a"], plan.inputs["b"]])
        return rel.polynomial_chaos(rel.Runs(plan.inputs, outputs), variables, log=True)

    spec = rel.balanced_spec(fitted(spread=2), pf=0.002)
    assert_allclose(np.log(spec.values), stats.norm.ppf(0.998**0.5), atol=0.02)
    assert not spec.warnings
    assert codes(rel.spec_exceedance(spec, fitted())) == ["surrogate-tail"]
    # Ten runs of the model confirm nothing, and a strict band lies further out than the rest.
    ten = np.exp(np.random.default_rng(0).normal(size=(10, 2)))
    assert codes(rel.balanced_spec(fitted(), pf=0.002, check=ten)) == [
        "surrogate-tail",
        "few-spectra",
    ]
    assert not rel.balanced_spec(fitted(), pf=0.2).warnings
    assert codes(rel.balanced_spec(fitted(), pf=0.2, profile=[1, 0.001])) == ["surrogate-tail"]


def test_no_spectrum_counts_twice_unremarked():
    some = MANY[:4000]
    spec = rel.balanced_spec(some, pf=0.2)
    assert not spec.warnings and not rel.spec_exceedance(spec, MANY[4000:8000]).warnings
    assert codes(rel.spec_exceedance(spec, some[::-1])) == ["repeated-spectra"]
    assert "repeated-spectra" in codes(rel.balanced_spec(np.tile(some[:400], (10, 1)), pf=0.2))
    for check in (some[::-1], np.asfortranarray(MANY[3000:7000])):
        with pytest.raises(rel.InputError, match="of these 4,000 are among the spectra"):
            rel.balanced_spec(some, pf=0.2, check=check)
    rounded = MANY[:8000, :1].round()
    assert "repeated-spectra" not in codes(
        rel.balanced_spec(rounded[:4000], pf=0.2, check=rounded[4000:])
    )
    assert codes(rel.balanced_spec(some, pf=0.2, check=MANY[-5:])) == ["few-spectra"]


class Frame:
    def __array__(self, dtype=None, copy=None):
        return MANY


@pytest.mark.parametrize("spectra", [MANY, Frame()])
def test_held_spectra_are_not_copied(spectra):
    tracemalloc.start()
    rel.balanced_spec(spectra, pf=0.001)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.6 * MANY.nbytes


def test_what_is_not_stated_is_not_taken_to_agree():
    def spectrum(unit, q=10):
        kind = "absolute-acceleration", "maximax", "total"
        return rel.Spectrum(HERTZ, MANY[-4000:], np.full(12, 0.5 / q), *kind, unit, ())

    with pytest.raises(rel.InputError, match="spectrum 2 states no unit"):
        rel.balanced_spec([spectrum("g"), spectrum(None)], pf=0.2)
    bare = rel.balanced_spec(MANY[:4000], pf=0.2, frequencies=HERTZ)
    with pytest.raises(rel.InputError, match="different Q"):
        rel.spec_exceedance(bare, spectrum(None, q=5))
    for spec in (bare, rel.SrsTable([[20, 50], [2000, 900]], None)):
        with pytest.raises(rel.InputError, match="the specification states no unit"):
            rel.spec_exceedance(spec, spectrum("g"))
    assert rel.spec_exceedance(bare, spectrum("g"), unit="g").pf == pytest.approx(0.2, rel=0.2)


@pytest.mark.slow
def test_records_are_judged_at_a_tables_notch_and_at_its_end():
    record = rel.pulse("half-sine", "50 g", "11 ms")
    for rows in ([[20, 500], [52, 500], [53, 10], [54, 500]], [[20, 500], [52, 500], [53, 10]]):
        assert rel.spec_exceedance(rel.SrsTable(rows, "g"), [record]).pf == 1


def test_too_few_samples_names_a_number_that_is_enough():
    with pytest.raises(rel.InputError, match="there are 500, and it needs at least") as error:
        rel.balanced_spec(draw(500), pf=0.001)
    least, sure = (int(n.replace(",", "")) for n in re.findall(r"\d+,\d{3}", str(error.value)))
    assert (least, sure) == (13_334, 16_000)
    assert rel.balanced_spec(draw(sure), pf=0.001).exceedance.samples == 4000
    independent = np.random.default_rng(0).normal(size=(4000, 60))
    with pytest.raises(rel.InputError, match=r"needs at least 8,000"):
        rel.balanced_spec(independent, pf=0.01)


def test_any_specification_is_judged_by_counting():
    table = rel.SrsTable([[20, 50], [500, 1500], [2000, 1500]], "g")
    spectra, levels = MANY[:4000], np.asarray(table.level_at(HERTZ))
    found = rel.spec_exceedance(table, spectra, **AXIS)
    over = spectra > levels
    assert_allclose(found.margin, (levels - spectra).min(1))
    assert_allclose(found.marginal_reliability, 1 - over.mean(0))
    assert_allclose(found.interval, stats.binomtest(int(over.any(1).sum()), 4000).proportion_ci())
    expected = stats.binomtest(int((~over[:, 3]).sum()), 4000).proportion_ci()
    assert_allclose(found.marginal_interval[3], expected)
    assert found.interval[0] < true_pf(levels) < found.interval[1]
    short = rel.SrsTable([[100, 300], [500, 1500]], "g")
    assert codes(rel.spec_exceedance(short, spectra, **AXIS)) == ["beyond-specification"]
    long = rel.SrsTable([[20, 300], [10_000, 1500]], "g")
    assert codes(rel.spec_exceedance(long, spectra, **AXIS)) == ["beyond-spectra"]


def test_bad_input():
    def table(unit="g", q=10, low=20):
        return rel.SrsTable([[low, 50], [500, 900]], unit, q=q)

    some, failed = MANY[:4000], np.where(np.arange(4000)[:, None] == 7, np.nan, MANY[:4000])
    for spectra, options, message in [
        *((some, {"pf": pf}, "pf must be a probability") for pf in (0, 1, -0.1, 5, np.nan)),
        ([table(), table(q=25)], {}, "different Q.*25 for spectrum 2, and Q = 10 for spectrum 1"),
        ([table(), table("m/s^2")], {}, "different units"),
        ([table(), table(low=30)], {}, "different frequencies"),
        ([table(), table()], {"q": 5}, "different Q"),
        ([table(), [1, 2]], {}, "but not both"),
        (some[:1], {}, "too few samples"),
        (some[:3], {"pf": 0.5}, "too few samples"),
        (failed, {}, "must be finite; got nan at index 7, 0"),
        (some[0], {}, r"shape \(samples, frequencies\)"),
        (some.T, AXIS, "12 frequencies, but each spectrum has 4000"),
        (some, {"samples": 10}, "from an expansion"),
        (some, {"check": some}, "derived from"),
        (some, {"profile": {(20, 80): 0.1}}, "needs the spectra's frequencies"),
        (some, {"profile": {(1, 2): 0.1}, **AXIS}, "no frequency lies"),
        (some, {"profile": {(20, 90): 0.1, (50, 200): 2}, **AXIS}, "overlaps"),
        (some, {"profile": {(20, 90): 0.001}, **AXIS}, "too few samples"),
    ]:
        with pytest.raises(rel.InputError, match=message):
            rel.balanced_spec(spectra, **({"pf": 0.01} | options))
    with pytest.raises(rel.InputError, match="different Q"):
        rel.spec_exceedance(table(), some, q=25, **AXIS)
    with pytest.raises(rel.InputError, match="different units"):
        rel.spec_exceedance(table("m/s^2"), some, **AXIS)
    with pytest.raises(rel.InputError, match="under jit"):
        jax.jit(lambda spectra: rel.balanced_spec(spectra, pf=0.01))(some)


@given(st.integers(0, 1000), st.integers(2, 30), st.integers(2, 6))
def test_breakpoints_envelop_at_every_frequency(seed, lines, most):
    random = np.random.default_rng(seed)
    x = np.cumsum(10 ** random.uniform(-3, 0, lines))
    y = np.cumsum(random.normal(0, 0.3, lines)) + random.uniform(-20, 20)
    rows = np.log(enveloping_breakpoints(np.exp(np.c_[x, y]), most))
    assert 2 <= len(rows) <= most and rows[0, 0] <= x[0] + 1e-6 and rows[-1, 0] >= x[-1] - 1e-6
    fine = np.union1d(x, np.linspace(x[0], x[-1], 2000))
    assert (np.interp(fine, *rows.T) >= np.interp(fine, x, y)).all()


def test_breakpoints_find_a_knee():
    hertz = np.union1d(HERTZ, [500])
    rows = enveloping_breakpoints(np.c_[hertz, 1.5 * np.minimum(hertz, 500)], 3)
    assert_allclose(rows, [[20, 30], [500, 750], [2000, 750]], rtol=0.005)
    assert len(enveloping_breakpoints(np.c_[HERTZ, MEDIAN], 50)) <= 12
