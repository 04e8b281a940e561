"""The upper bound on the failure probability, against closed forms, quadrature and brute force."""

import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import integrate, linalg, special, stats

import jaxrel as rel
from jaxrel.analyses.shock import form_index, sampling
from jaxrel.analyses.shock.envelope import Envelope
from jaxrel.analyses.shock.laws import PeakLaw, peak_law
from tests.analyses.shock import exact_probability as exact

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

# One shape for most tests, so that little is compiled twice: 5 locations in 2 parts, and 4 modes.
FREQUENCIES = np.array([80.0, 95.0, 400.0, 1100.0])
PARTS = ["A", "A", "A", "B", "B"]
PEAKS = np.array(
    [
        [0.30, 0.05, 0.02, 0.00],
        [0.02, 0.28, 0.04, 0.06],
        [0.11, 0.10, 0.12, 0.12],
        [0.27, 0.10, 0.00, 0.05],
        [0.00, 0.02, 0.31, 0.03],
    ]
)
WEIBULL = rel.Strength(1.0, cov=0.1)
FIXED = rel.Strength(1.0, cov=0)
PER_DB = np.log(10) / 20


def analyse(peaks=PEAKS, strength=WEIBULL, frequencies=FREQUENCIES, **options):
    """A model whose nominal modal peaks, in xx, are `peaks`."""
    stress = np.zeros((5, 4, 6))
    stress[..., 0] = peaks * 2 * np.pi * frequencies
    model = rel.ModalModel(frequencies, np.ones((4, 3)), stress, units="m-kg-s", part=PARTS)
    scatter = {} if "energy_cov" in options else {"scatter_db": 3}
    options = {"direction": "z", "probability": True, **scatter, **options}
    if "scatter_db" in options:
        options.setdefault("correlation", 0)
    return rel.shock_reliability(model, rel.ModalEnergies([0.5] * 4), strength, **options)


def sample(amplitude, log_std, strength, seed=0):
    """The probability of one part under independent peaks, and its coefficient of variation."""
    part = sampling.Part(amplitude, *strength.law().relative().on_host())
    peaks = PeakLaw(np.full(amplitude.shape[1], log_std), None)
    found = next(sampling.estimate_parts([part], peaks, seed))[0]
    return found.pf, found.cov


def alone(row):
    return np.vstack([row, np.zeros((4, 4))])


def assert_agrees(bound, pf, reference_cov=0.0):
    assert bound.cov <= 0.0101
    assert abs(bound.pf_upper_bound / pf - 1) <= 4 * np.hypot(float(bound.cov), reference_cov)
    assert bound.interval[0] <= bound.pf_upper_bound <= bound.interval[1] <= 1


def assert_matches_brute_force(found, loads, strengths):
    fails = [loads[:, :3].max(1) >= strengths[0], loads[:, 3:].max(1) >= strengths[1]]
    for bound, failed in zip(
        [*found.parts.values(), found], [*fails, fails[0] | fails[1]], strict=True
    ):
        assert_agrees(bound, failed.mean(), failed.sum() ** -0.5)


@pytest.mark.parametrize("beta", [-2.0, 1.3, 6.0, 12.0])
@pytest.mark.parametrize("cov", [0.0, 0.1])
def test_one_lognormal_mode_against_a_lognormal_strength(beta, cov):
    variance = np.log1p(cov**2)
    median = np.exp(-variance / 2 - beta * np.sqrt(variance + (3 * PER_DB) ** 2))
    strength = rel.Strength(1.0, cov=cov, distribution="lognormal")
    found = analyse(alone([0, median, 0, 0]), strength).probability
    assert found.form_beta == pytest.approx(beta, abs=1e-7)
    assert_agrees(found, special.ndtr(-beta))
    assert found.parts["B"].pf_upper_bound == 0
    assert found.parts["B"].status == rel.Status.CERTAIN


@pytest.mark.parametrize("distribution", ["weibull", "lognormal"])
def test_energy_cov_gives_the_laws_of_the_squares(distribution):
    energy, squared = exact.lognormal(0.5), getattr(exact, distribution)(0.2)
    pf = integrate.quad(lambda e: energy.pdf(e) * squared.cdf(0.16 * e), 0, 40, epsabs=0)[0]
    strength = rel.Strength(2.0, energy_cov=0.2, distribution=distribution)
    assert_agrees(analyse(alone([0.8, 0, 0, 0]), strength, energy_cov=0.5).probability, pf)


def test_a_p95_level_lowers_the_median():
    found = analyse(alone([0.5, 0, 0, 0]), FIXED, level="P95/50").probability
    assert found.form_beta == pytest.approx(np.log(2) / (3 * PER_DB) + special.ndtri(0.95))


@pytest.mark.parametrize("distribution", ["weibull", "lognormal", "normal"])
def test_each_strength_matches_scipy(distribution):
    law, decibels = getattr(exact, distribution)(0.1), np.array([3, 2, 4, 5])
    strength = rel.Strength(1.0, cov=0.1, distribution=distribution)
    peaks = PEAKS * np.array([1, 0.8, 1, 3, 0.7])[:, None]
    found = analyse(peaks, strength, scatter_db=decibels).probability
    expected = [exact.nearest(row, decibels * PER_DB, law) for row in peaks]
    np.testing.assert_allclose(found.locations.form_beta, expected, atol=1e-6)
    assert found.parts["B"].form_beta == pytest.approx(expected[3])

    slight = analyse(alone(PEAKS[2] / 4), strength, scatter_db=decibels).probability
    assert_agrees(slight, exact.by_convolution(PEAKS[2] / 4, decibels * PER_DB, law.cdf))


def test_several_design_points_make_form_far_too_low():
    row, law = np.full(4, 0.014), exact.lognormal(0.05)
    strength = rel.Strength(1.0, cov=0.05, distribution="lognormal")
    found = analyse(alone(row), strength, scatter_db=6).probability
    pf = exact.by_convolution(row, 6 * PER_DB, law.cdf)
    assert 1e-9 < pf < 1e-8
    assert_agrees(found, pf)
    assert found.form_beta == pytest.approx(exact.nearest(row, 6 * PER_DB, law), abs=1e-6)
    assert special.ndtr(-found.form_beta) < pf / 4


@pytest.mark.parametrize("load", [1.0, 2.0, 2.6])
def test_parts_and_the_whole_model_match_brute_force(load):
    random, count = np.random.default_rng(1), 1_000_000
    strength = {"A": WEIBULL, "*": rel.Strength(0.9, cov=0.12, distribution="normal")}
    found = analyse(load * PEAKS, strength).probability
    loads = np.exp(3 * PER_DB * random.normal(size=(count, 4))) @ (load * PEAKS.T)
    strengths = exact.weibull(0.1).rvs(count, random), random.normal(0.9, 0.108, count)
    assert_matches_brute_force(found, loads, strengths)
    each = [part.pf_upper_bound for part in found.parts.values()]
    assert max(each) <= found.pf_upper_bound < sum(each)


def test_correlated_peaks_have_pearsons_correlation():
    cov, pearson = np.array([0.3, 0.9]), np.array([[1, -0.5], [-0.5, 1]])
    law = peak_law(cov, linalg.block_diag(pearson, np.ones((2, 2))), ["mode 1", "mode 2"])
    nodes, weights = special.roots_hermitenorm(40)
    energies = law.multiples(np.dstack(np.meshgrid(nodes, nodes)).reshape(-1, 2)) ** 2
    moments = np.cov(energies.T, aweights=np.outer(weights, weights).ravel(), ddof=0)
    means = np.hypot(1, cov)
    np.testing.assert_allclose(moments, pearson * np.outer(cov * means, cov * means))


@pytest.mark.slow
@pytest.mark.parametrize("pearson", [-0.15, 0.5, 1.0])
def test_a_correlation_is_pearsons(pearson):
    random, count, variance = np.random.default_rng(2), 1_000_000, np.log(1.64)
    scores = np.where(np.eye(4), 1, np.log1p(0.64 * pearson) / variance)
    x = random.multivariate_normal(np.zeros(4), scores, count)
    energies = np.exp(np.sqrt(variance) * x - variance / 2)
    assert np.corrcoef(energies.T)[0, 1] == pytest.approx(pearson, abs=0.005)
    found = analyse(1.4 * PEAKS, energy_cov=0.8, correlation=pearson).probability
    law = exact.weibull(0.1)
    assert_matches_brute_force(
        found, np.sqrt(energies) @ (1.4 * PEAKS.T), law.rvs((2, count), random)
    )
    values, vectors = linalg.eigh(scores)
    root, median = vectors * np.sqrt(np.abs(values)), 1.4 * PEAKS[1] * np.exp(-variance / 4)
    beta = exact.nearest(median, np.sqrt(variance) / 2, law, root)
    assert found.locations.form_beta[1] == pytest.approx(beta, abs=1e-6)


def test_with_no_scatter_in_the_shock_the_strength_decides():
    found = analyse(scatter_db=0).probability
    each = exact.weibull(0.1).cdf([0.45, 0.42])
    np.testing.assert_allclose([p.pf_upper_bound for p in found.parts.values()], each, rtol=1e-6)
    assert found.pf_upper_bound == pytest.approx(each.sum() - each.prod(), rel=1e-6)
    assert found.cov < 1e-12


def test_with_no_scatter_at_all_the_outcome_is_certain():
    found = analyse(2.3 * PEAKS, FIXED, scatter_db=0).probability
    assert [part.pf_upper_bound for part in (*found.parts.values(), found)] == [1, 0, 1]
    assert (found.locations.status == rel.Status.CERTAIN).all()


def test_extreme_loads():
    normal = rel.Strength(1.0, cov=0.25, distribution="normal")
    unloaded = analyse(0 * PEAKS, normal).probability
    assert unloaded.parts["A"].pf_upper_bound == pytest.approx(special.ndtr(-4))
    assert analyse(1e3 * PEAKS, rel.Strength(1.0, cov=0.01)).probability.pf_upper_bound == 1
    assert 0 < analyse(1e-20 * PEAKS, FIXED).probability.pf_upper_bound < 1e-300


def test_equal_modes_are_one_variable_with_the_wider_scatter():
    frequencies = np.array([80.0, 80.0, 400.0, 1100.0])
    result = analyse(alone([0.5, -0.2, 0, 0]), FIXED, frequencies, scatter_db=[2, 3, 1, 1])
    assert_agrees(result.probability, special.ndtr(np.log(0.3) / (3 * PER_DB)))


def test_a_failed_location_is_never_safe(monkeypatch):
    search = form_index._search

    def one_start_stalls(margins, lanes):
        found = jax.tree.map(np.array, search(margins, lanes))
        lane = np.flatnonzero(lanes.row == 4)[1]
        found.beta[lane], found.status[lane] = np.nan, rel.Status.STALLED
        return found

    monkeypatch.setattr(form_index, "_search", one_start_stalls)
    result = analyse()
    found = result.probability
    assert np.isnan([found.form_beta, found.parts["B"].form_beta]).all()
    assert found.status == rel.Status.STALLED
    assert 0 < found.parts["A"].form_beta < 9
    assert "not-converged" in [note.code for note in result.warnings]
    assert "none" in repr(found).splitlines()[3]


@pytest.mark.parametrize("batch", [2, 4, 8])
def test_too_few_draws_give_a_looser_bound(monkeypatch, batch):
    tight = analyse(strength=FIXED).probability
    monkeypatch.setattr(sampling, "_BATCH", batch)
    loose = analyse(strength=FIXED).probability
    assert loose.pf_upper_bound > tight.interval[1]


def test_the_same_input_gives_the_same_figure_and_it_is_labelled():
    result = analyse()
    assert result.probability.pf_upper_bound == analyse().probability.pf_upper_bound
    assert f"{result.probability.pf_upper_bound:.2e}" in repr(result)
    assert "conservative upper bound" in repr(result)
    assert "conservative upper bound" in repr(result.probability)
    plain = analyse(probability=False)
    assert plain.probability is None
    assert plain.pf == result.probability.pf_upper_bound and plain.pf_kind == "upper-bound"
    assert repr(plain).startswith(f"Failure probability at most {plain.pf:.2e}")


@pytest.mark.parametrize("power", [0, 1, 6])
def test_screening_never_drops_the_highest_load(power):
    random = np.random.default_rng(power)
    amplitude = random.random((3000, 7)) ** 2 * random.random((3000, 1)) ** power
    amplitude[:1000] = 0
    multiples = random.lognormal(size=(500, 7))
    expected = (amplitude @ multiples.T).max(0)
    highest, places = Envelope(amplitude).highest(multiples)
    np.testing.assert_allclose(highest, expected, rtol=1e-14)
    np.testing.assert_allclose((amplitude[places] * multiples).sum(1), expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"probability": "yes"}, "probability must be True or False"),
        ({"correlation": np.eye(8)}, "one strength a part"),
        ({"correlation": np.ones((8, 8))}, "independent of the shock"),
        ({"correlation": 0.99, "scatter_db": [1, 1, 4, 1]}, "mode 1 and mode 3 cannot .* to 0.8"),
        ({"correlation": -0.3, "scatter_db": 6}, "cannot have the correlation -0.3"),
        ({"correlation": -0.3}, "no Nataf model"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(rel.InputError, match=message):
        analyse(**options)


def test_a_squared_strength_cannot_be_normal():
    with pytest.raises(rel.InputError, match="squared strength"):
        rel.Strength(1.0, energy_cov=0.2, distribution="normal")


@pytest.mark.parametrize("transform", [jax.jit, jax.grad])
def test_a_transform_is_refused(transform):
    with pytest.raises(rel.InputError, match="under jit, vmap or grad"):
        transform(lambda limit: analyse(strength=rel.Strength(limit, cov=0.1)).beta)(1.0)


@pytest.mark.slow
def test_the_missing_mass_is_one_more_lognormal_term():
    omega, stress, static = 2 * np.pi * 100, np.zeros((1, 1, 6)), np.zeros((1, 6))
    stress[..., 0], static[:, 0] = 0.2 * omega**2, 0.35
    result = rel.shock_reliability(
        rel.ModalModel([100.0], [[0, 0, 1]], stress, units="m-kg-s"),
        rel.SrsTable([[10, 1], [1000, 1]], "m/s^2"),
        WEIBULL,
        direction="z",
        scatter_db=3,
        correlation=0,
        static=rel.GravityCase(static, gravity=1, direction="z"),
        probability=True,
    )
    pf = exact.by_convolution([0.2, 0.15], 3 * PER_DB, exact.weibull(0.1).cdf)
    assert_agrees(result.probability, pf)


@pytest.mark.slow
@pytest.mark.parametrize(("median", "decibels"), [(0.008, 6), (0.006, 6), (0.02, 3), (0.001, 10)])
def test_the_interval_is_honest_with_thirty_equal_modes(median, decibels):
    row, strength = np.full(30, median), rel.Strength(1.0, cov=0.02, distribution="lognormal")
    pf = exact.by_convolution(row, decibels * PER_DB, exact.lognormal(0.02).cdf, 1.3, 10_000)
    runs = np.array([sample(row[None], decibels * PER_DB, strength, seed) for seed in range(60)])
    assert np.mean(np.abs(pf / runs[:, 0] - 1) <= 1.96 * runs[:, 1]) >= 0.88
    assert runs[:, 0].mean() == pytest.approx(pf, rel=0.01, abs=0)


@pytest.mark.slow
def test_many_locations_with_design_points_of_their_own():
    """Every pair of 40 modes has a location, so the highest load is the sum of the top two."""
    first, second = np.triu_indices(40, 1)
    amplitude, s = 0.08 * (np.eye(40)[first] + np.eye(40)[second]), 3 * PER_DB
    peak = stats.lognorm(s, scale=0.08)

    def runner_up_at(x):
        return 40 * 39 * peak.cdf(x) ** 38 * peak.pdf(x) * peak.sf(max(x, 1 - x))

    pf = integrate.quad(runner_up_at, 0, 2, points=[0.1, 0.2, 0.5], epsabs=0)[0]
    found, cov = sample(amplitude, s, FIXED)
    assert cov < 0.05
    assert abs(found / pf - 1) < 4 * cov


@pytest.mark.slow
def test_single_precision():
    code = (
        "from tests.analyses.shock.test_probability import *\n"
        "found = analyse(alone(PEAKS[2] / 2), rel.Strength(1, cov=0.05)).probability\n"
        "whole = analyse(correlation=1).probability.form_beta\n"
        "tiny = analyse(1e-4 * PEAKS, FIXED).probability.pf_upper_bound\n"
        "assert tiny.dtype == 'float32'\n"
        "print([float(x) for x in (found.pf_upper_bound, found.cov, found.form_beta, whole, tiny)])"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", code],
        env=os.environ | {"JAX_ENABLE_X64": "0"},
        cwd=Path(__file__).parents[3],
    )
    pf, cov, beta, whole, tiny = json.loads(printed)
    row, s, law = PEAKS[2] / 2, 3 * PER_DB, exact.weibull(0.05)
    assert pf == pytest.approx(exact.by_convolution(row, s, law.cdf), rel=4 * cov, abs=0)
    assert cov <= 0.0101
    assert beta == pytest.approx(exact.nearest(row, s, law), abs=1e-4)
    assert whole == pytest.approx(exact.nearest(np.array([0.45]), s, exact.weibull(0.1)), abs=1e-4)
    assert 0 < tiny < 1e-37
