"""Bias, scatter and coverage over many records."""

import numpy as np
import pytest
from scipy import special

import jaxrel as rel
from jaxrel.app.examples import oscillators
from jaxrel.app.examples.oscillators import DUFFING, LINEAR
from jaxrel.signals.crossings.analysis import Evidence
from jaxrel.signals.crossings.fits import Knowledge
from jaxrel.signals.crossings.intake import pooled
from tests.signals.crossings.processes import DT, band, codes, gaussian_rate, resonance

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")


def summary(results, exact, label):
    """The median over the exact rate, the stated scatter over the true one, and the coverage."""
    rates, covs, ends = (
        np.array([getattr(r, k) for r in results]) for k in ("rate", "cov", "interval")
    )
    figures = (
        np.median(rates) / exact,
        np.median(covs) / (rates.std(ddof=1) / rates.mean()),
        np.mean((ends[:, 0] <= exact) & (exact <= ends[:, 1])),
    )
    print(label, "median {:.2f}, scatter {:.2f}, coverage {:.2f}".format(*figures))
    return figures


def test_the_exact_rates_are_the_papers():
    a, c = np.array([0, 1, 2.27]), 0.5
    peak = np.sqrt(2) * np.exp(-c / 4) / special.kv(0.25, c / 4)
    papers = peak * np.exp(-c * (a**2 + a**4 / 2)) / np.sqrt(c * np.pi) / 2
    np.testing.assert_allclose(DUFFING.exact_rate(a), papers)
    law = rel.MaxEntropy(quadratic=c, quartic=c / 2)
    np.testing.assert_allclose(rel.rice_rate(law, velocity_std=1, levels=a), papers)
    np.testing.assert_allclose(LINEAR.exact_rate(a), np.exp(-(a**2) / (2 * 5)) / (2 * np.pi))
    for oscillator in (LINEAR, DUFFING):
        rare = oscillator.exact_rate(oscillator.level_crossed_once_in(1e4))
        assert rare == pytest.approx(1e-4 * oscillator.exact_rate(0.0))


@pytest.mark.slow
@pytest.mark.parametrize("oscillator", [LINEAR, DUFFING], ids=lambda o: o.name)
def test_a_hundred_records_of_each_oscillator(oscillator):
    rare, common = oscillator.level_crossed_once_in(np.array([1e4, 1e2]))
    cases = {
        "generalized": (rare, "generalized-normal", "translation"),
        "entropy": (rare, "max-entropy", "rice"),
        "counting": (common, None, None),
        "empirical": (common, "empirical", None),
    }
    results = {name: [] for name in cases}
    for record in oscillator.records(100, key=1):
        evidence = Evidence(pooled(record, oscillators.DT), False, Knowledge(centre=0.0), None)
        for name, case in cases.items():
            results[name].append(evidence.estimate(*case))
    found = {
        name: summary(results[name], oscillator.exact_rate(case[0]), f"{oscillator.name} {name}")
        for name, case in cases.items()
    }
    assert 1 / 2 < found["generalized"][0] < 2
    assert 1 / 1.6 < found["entropy"][0] < 1.6
    assert all(1 / 2 < scatter < 2 for _, scatter, _ in found.values())
    assert found["counting"][2] >= 0.88 and found["entropy"][2] >= 0.88
    assert sum(bool(result.warnings) for result in results["entropy"]) <= 3


@pytest.mark.slow
@pytest.mark.parametrize("marginal", ["normal", "student-t", "beta"])
def test_the_intervals_of_a_translation_process_cover_its_rate(marginal):
    change, known = {
        "normal": (lambda g: g, {}),
        "student-t": (lambda g: special.stdtrit(4, special.ndtr(g)), {}),
        "beta": (lambda g: 1 - special.ndtr(-g) ** (1 / 6), {"lower": 0, "upper": 1}),
    }[marginal]
    results = [
        rel.upcrossing_rate(
            change(band(seed, 2**14)), dt=DT, levels=change(3.5), marginal=marginal, **known
        )
        for seed in range(100)
    ]
    median, scatter, coverage = summary(results, gaussian_rate(3.5), marginal)
    assert 0.8 < median < 1.25 and 0.7 < scatter < 1.4 and coverage >= 0.88
    assert sum(bool(result.warnings) for result in results) <= 3


@pytest.mark.slow
@pytest.mark.parametrize("given", [True, False])
def test_the_intervals_under_an_envelope_cover_its_rate(given):
    swell = np.sin(np.linspace(0, np.pi, 2**15 + 2)[1:-1])
    results = [
        rel.upcrossing_rate(
            swell * band(seed),
            dt=DT,
            levels=3.5,
            marginal="normal",
            two_sided=True,
            envelope=swell if given else 5,
        )
        for seed in range(100)
    ]
    exact = 2 * gaussian_rate(3.5 / swell).mean()
    median, scatter, coverage = summary(results, exact, f"envelope, given: {given}")
    assert 1 / 1.5 < median < 1.5 and 1 / 2 < scatter < 2 and coverage >= 0.88


@pytest.mark.slow
def test_clumped_counts_are_covered_and_their_record_is_not_called_unsteady():
    std = resonance(100, 4_000_000, 0.01).std()
    records = (resonance(seed, 50_000, 0.01) / std for seed in range(100))
    results = [rel.upcrossing_rate(record, dt=0.04, levels=[2.5, 3.5]) for record in records]
    rates, ends = (np.array([getattr(r, key) for r in results]) for key in ("rate", "interval"))
    exact = np.exp(-(np.array([2.5, 3.5]) ** 2) / 2)
    coverage = ((ends[..., 0] <= exact) & (exact <= ends[..., 1])).mean(axis=0)
    scatter = np.median([r.cov[0] for r in results]) / (rates[:, 0].std() / rates[:, 0].mean())
    print("clumps", coverage, scatter)
    assert (coverage >= 0.88).all() and 0.7 < scatter < 1.4
    assert sum("not-stationary" in codes(result) for result in results) <= 2
