"""Section 4 of Guthrie (2013), and what else its structures can show with no more compiling."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrel as rel
from tests.analyses.shock.simulation.reference import (
    ALONG_X,
    LIMITS,
    STRENGTH,
    STRUCTURES,
    G,
    broken_line,
    displacements,
    part_peaks,
    sines_at,
    table_3,
    two_dof,
    weibull_strength,
)
from tests.analyses.shock.test_analysis import codes

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

MODEL, SINES = two_dof(1), table_3(1)
ENERGIES = rel.ModalEnergies(STRUCTURES[1][1])
PULSE = rel.pulse("half-sine", "15 g", "3 ms", samples=64)


def simulate(shock=SINES, model=MODEL, strength=STRENGTH, **options):
    return rel.simulate_shock(model, shock, strength, **ALONG_X | options)


def energies_under(result, model, amplitudes):
    """By brute force, for each row of amplitudes."""
    basis = displacements(*sines_at(result, np.eye(2), ringing=2000), model.frequencies, 0.05)
    peaks = np.column_stack([np.abs(amplitudes @ basis[:, mode, ::3]).max(1) for mode in (0, 1)])
    return (2 * np.pi * np.asarray(model.frequencies * model.participation[:, 0]) * peaks) ** 2 / 2


@pytest.mark.parametrize(("number", "percent"), [(1, 98.9), (2, 92.0), (3, 93.7), (4, 85.0)])
def test_table_3s_inputs_give_the_checked_reliabilities(number, percent):
    for drawn in (False, True):
        result = simulate(table_3(number), two_dof(number), trials=100_000, draw_strengths=drawn)
        assert 100 * float(result.reliability) == pytest.approx(percent, abs=0.3)
        assert result.interval[0] < result.reliability < result.interval[1]
        assert not result.warnings


@pytest.mark.parametrize("number", STRUCTURES)
def test_the_calibration_meets_table_3_and_its_targets(number):
    (_, energies, means, _), model = STRUCTURES[number], two_dof(number)
    result = simulate(rel.ModalEnergies(energies), model, energy_cov=0.2, decay=15)
    np.testing.assert_allclose(result.input.mean / G, means, rtol=0.03)
    # The square of a lognormal peak's mean is under the mean of its square.
    found = energies_under(result, model, np.asarray(result.input.mean)[None])[0] * 1.04**0.25
    np.testing.assert_allclose(found, energies, rtol=0.003)
    assert result.calibration.converged


def energies_in(result):
    """Each trial's, where `MODEL` has a force for each mode alone."""
    return np.asarray(result.peak_stress) ** 2 / 2


APART = rel.ModalModel(
    MODEL.frequencies,
    MODEL.participation,
    responses={"force": np.diag(2 * np.pi * MODEL.frequencies)},
    units="m-kg-s",
    part=MODEL.parts,
)


@pytest.mark.parametrize(
    ("scatter", "factor", "cov", "correlation"),
    [
        ({"energy_cov": [0.9, 0.6], "correlation": -0.4}, 1, [0.9, 0.6], -0.4),
        ({"energy_cov": 0.5, "correlation": 1}, 1, 0.5, 1),
        ({"energy_cov": 1.5}, 1, 1.5, 0),
        ({"scatter_db": 3, "correlation": 0.6}, 1.26945, 0.78200, 0.6),
        ({"scatter_db": 3, "level": "P95/50"}, 0.40753, 0.78200, 1),
    ],
)
@pytest.mark.slow
def test_the_trials_energies_follow_each_form_of_scatter(scatter, factor, cov, correlation):
    result = simulate(ENERGIES, APART, trials=50_000, draw_strengths=True, **scatter)
    found, wanted = energies_in(result), factor * np.asarray(ENERGIES.values)
    np.testing.assert_allclose(found.mean(0), wanted, rtol=0.005)
    np.testing.assert_allclose(np.log(found).var(0), np.log1p(np.square(cov)), rtol=0.005)
    assert stats.skew(np.log(found)) == pytest.approx(0, abs=0.01)
    assert np.corrcoef(found.T)[0, 1] == pytest.approx(correlation, abs=0.02)
    assert float(result.calibration.energy_correlation[0, 1]) == pytest.approx(correlation)


def test_the_defaults_and_the_reported_mismatch():
    result = simulate(ENERGIES, APART, energy_cov=0.2, trials=300, draw_strengths=True)
    decay = 0.025 * 2 * np.pi * float(MODEL.frequencies[0])
    assert (float(result.input.decay), result.input.duration) == pytest.approx((decay, 4.5 / decay))
    found = energies_in(result) / np.asarray(ENERGIES.values)
    np.testing.assert_allclose(result.calibration.mean_error, found.mean(0) - 1, atol=1e-9)
    np.testing.assert_allclose(result.calibration.std_error, found.std(0) / 0.2 - 1, atol=1e-9)
    result = simulate(ENERGIES, energy_cov=0.2, trials=300, draw_strengths=True)
    squared = (np.asarray(result.strengths) / LIMITS) ** 2
    errors = [part.failure_energy_error for part in result.parts.values()]
    np.testing.assert_allclose(errors, np.c_[squared.mean(0), squared.std(0) / 0.2] - 1, atol=1e-12)
    assert stats.kstest(squared.ravel(), weibull_strength(1, 0.2).cdf).pvalue > 0.01
    failed = int((result.peak_stress >= result.strengths).any(1).sum())
    np.testing.assert_allclose(result.pf_interval, stats.binomtest(failed, 300).proportion_ci())
    assert "few-failures" in codes(result)


@pytest.mark.slow
def test_close_modes_get_energies_that_no_sines_alone_could_give():
    force = {"force": np.diag(2 * np.pi * np.array([100, 101]))}
    close = rel.ModalModel(
        [100, 101], MODEL.participation, responses=force, units="m-kg-s", part=MODEL.parts
    )
    result = simulate(rel.ModalEnergies([8e-4, 2e-5]), close, energy_cov=0.2, draw_strengths=True)
    np.testing.assert_allclose(energies_in(result).mean(0), [8e-4, 2e-5], rtol=0.002)
    assert np.corrcoef(energies_in(result).T)[0, 1] == pytest.approx(0, abs=0.01)
    alone = energies_under(result, close, np.asarray(result.input.mean)[None])[0] * 1.04**0.25
    np.testing.assert_allclose(1 + result.calibration.fit_mean_error, alone / [8e-4, 2e-5], 0.003)
    assert not result.calibration.converged


@pytest.mark.parametrize("duration", [0.3, 0.004])
def test_each_trials_peaks_are_those_of_a_plain_transient(duration):
    """The shorter input ends while the modes still rise, so it peaks in the free decay."""
    sines = rel.RandomSines([4, -6], [2, 5], [90, 350], 15, unit="g", duration=duration)
    result = simulate(sines, trials=20)
    drive, dt = sines_at(result, result.amplitudes, ringing=4000)
    plain = [
        part_peaks(MODEL, trial) for trial in displacements(drive, dt, MODEL.frequencies, 0.05)
    ]
    np.testing.assert_allclose(result.peak_stress, plain, rtol=1e-8)


def test_the_chosen_step_keeps_the_peaks():
    result = simulate(trials=3)
    drive, dt = sines_at(result, result.amplitudes, substeps=8)
    fine = [part_peaks(MODEL, trial) for trial in displacements(drive, dt, MODEL.frequencies, 0.05)]
    np.testing.assert_allclose(result.peak_stress, fine, rtol=5e-4)
    assert "coarse-step" in codes(simulate(trials=3, dt="0.4 ms"))
    above_the_modes = rel.RandomSines([4, 6], [1, 1], [2000, 2500], 300, unit="g")
    assert "coarse-step" in codes(simulate(above_the_modes, trials=3, dt=3e-5))


@pytest.mark.slow
def test_a_long_dt_does_not_coarsen_a_free_decay():
    tap = rel.pulse("half-sine", "100 g", "0.2 ms", samples=64)
    chosen, given = (
        simulate(tap, input="scaled-record", scatter_db=0, trials=1, dt=dt) for dt in (None, 1e-3)
    )
    np.testing.assert_allclose(given.peak_stress, chosen.peak_stress, rtol=1e-9)


def test_the_seed_alone_sets_the_answer():
    first, again = simulate(trials=3000, key=5), simulate(trials=3000, key=jax.random.key(5))
    assert first.pf == again.pf != simulate(trials=3000, key=6).pf
    np.testing.assert_array_equal(first.peak_stress[:7], simulate(trials=7, key=5).peak_stress)


def exact_pf(peaks, log_std, strength):
    """For each part and for both, of a peak that is lognormal and common to them."""
    u = np.linspace(-9, 9, 36001)
    pf = strength.cdf(np.exp(log_std * u)[:, None] * peaks)
    pf = np.column_stack([pf, pf[:, 0] + pf[:, 1] - pf.prod(1)])
    return stats.norm.pdf(u) @ pf * (u[1] - u[0])


@pytest.mark.parametrize(
    ("strength", "law"),
    [
        (rel.Strength(17, cov=0.1), weibull_strength(17, 0.1)),
        (rel.Strength(14, cov=0.05, distribution="normal"), stats.norm(14, 0.7)),
        (rel.Strength(13, cov=0), stats.uniform(13, 1e-9)),
    ],
)
@pytest.mark.slow
def test_a_probability_near_one_in_a_million_is_in_reach(strength, law):
    peaks = part_peaks(MODEL, displacements(*broken_line(PULSE, 8, 0.1), MODEL.frequencies, 0.05))
    exact = exact_pf(peaks, 3 * np.log(10) / 20, law)
    assert 1e-7 < exact[-1] < 1e-5
    options = {"strength": strength, "scatter_db": 3, "input": "scaled-record"}
    runs = [simulate(PULSE, key=key, **options) for key in range(20)]
    found = np.array([[*(part.pf for part in run.parts.values()), run.pf] for run in runs])
    np.testing.assert_allclose(found.mean(0), exact, rtol=0.04)
    assert sum(run.pf_interval[0] < exact[-1] < run.pf_interval[1] for run in runs) >= 17
    assert runs[0].method.importance_sampled
    assert runs[0].cov < 0.06


@pytest.mark.slow
def test_a_rare_failure_by_either_of_two_sines():
    sines = rel.RandomSines(
        [1.1, 0.5], [0.4, 0.25], MODEL.frequencies, 15, unit="g", distribution="lognormal"
    )
    strength = {"spring 1": rel.Strength(6, cov=0.05), "spring 2": rel.Strength(4, cov=0.05)}
    result = simulate(sines, strength=strength, trials=20_000)
    # The peak is homogeneous in the amplitudes, so a fan of their ratios gives it everywhere.
    fan = np.linspace(0, np.pi / 2, 60)
    drive, dt = sines_at(result, np.c_[np.cos(fan), np.sin(fan)])
    on_fan = [part_peaks(MODEL, each) for each in displacements(drive, dt, MODEL.frequencies, 0.05)]
    u = np.array(np.meshgrid(*2 * [np.linspace(-8, 8, 641)])).reshape(2, -1).T
    spread = np.sqrt(np.log1p(np.asarray(sines.std / sines.mean) ** 2))
    a, b = (np.asarray(sines.mean) * np.exp(spread * u - spread**2 / 2)).T
    density = stats.norm.pdf(u).prod(1) * 0.025**2
    for part, limit, peaks in zip(result.parts.values(), (6, 4), np.transpose(on_fan), strict=True):
        load = np.hypot(a, b) * np.interp(np.arctan2(b, a), fan, peaks)
        exact = density @ weibull_strength(limit, 0.05).cdf(load)
        assert exact < 1e-4
        assert float(part.pf) == pytest.approx(exact, rel=4 * float(part.cov))
        assert part.cov < 0.1


@pytest.mark.slow
def test_a_sure_shock_gives_the_strengths_own_probability():
    result = simulate(PULSE, energy_cov=0, input="scaled-record", trials=1)
    peaks = np.asarray(result.peak_stress[0])
    survival = weibull_strength(1, 0.2).sf((peaks / LIMITS) ** 2)
    np.testing.assert_allclose([part.reliability for part in result.parts.values()], survival)
    np.testing.assert_allclose(result.interval, survival.prod())
    assert not result.warnings


def test_a_part_too_strong_to_sample_gets_only_a_bound():
    result = simulate(strength=rel.Strength(1000, cov=0.05), trials=100)
    assert 0 == result.pf_interval[0] <= result.pf <= result.pf_interval[1] < 1e-12
    assert not result.warnings
    assert "over 99.99999999 %" in str(result)


def test_progress_counts_up_to_the_trials():
    stages = []
    simulate(trials=3000, progress=stages.append)
    shares = [stage.done / stage.total for stage in stages if stage == "Simulating 3,000 trials"]
    assert shares == sorted(shares)
    assert (len(shares), shares[-1]) == (4, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trials": 0}, "trials must be a whole number of at least 1"),
        ({"trials": -5}, "trials must be a whole number"),
        ({"trials": 2.5}, "trials must be a whole number"),
        ({"trials": 1e12}, "trials must be at most"),
        ({"chunk_size": 0}, "chunk_size must be"),
        ({"key": 2**70}, "seed must fit"),
        ({"integrator": "central"}, "unknown integrator"),
        ({"integrator": "central-difference", "dt": "1 ms"}, "unstable.*333.1.* below 0.000955"),
        ({"dt": 1e-10}, "would take 3,000,000,000 steps"),
        ({"dt": 1}, "cannot follow the sines"),
        ({"progress": True}, "progress must be a function"),
        ({"decay": 10}, "decay does not apply to RandomSines"),
        ({"energy_cov": 0.2}, "energy_cov does not apply"),
        ({"frequency_cov": [0.1, 0.1, 0.1]}, "one for each mode"),
        ({"frequency_cov": 5}, "5 % is 0.05"),
        ({"damping": 0.5, "damping_cov": 0.9}, "under critical damping"),
        ({"draw_strengths": "no"}, "True or False"),
        ({"nominal": None}, "nominal must be"),
        ({"shock": []}, "list of one or more"),
        ({"shock": [PULSE, PULSE], "trials": 1}, "at least the count of records"),
        ({"shock": [PULSE], "input": "scaled-record"}, "input does not apply"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(rel.InputError, match=message):
        simulate(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shock": rel.ModalEnergies([0, 0])}, "cannot start: the shock gives no mode any energy"),
        ({"direction": "y"}, "cannot start: mode 1 .* no participation"),
        ({"duration": "1 ms"}, "cannot start: the sines last 0.001 s"),
        ({"energy_cov": [0.1, 1.2], "correlation": 0.95}, "cannot have the correlation 0.95"),
        ({"decay": 0}, "decay must be positive, unless a duration"),
        ({"energy_threshold": 1}, "1 % is 0.01"),
        ({"input": "sines"}, "unknown input"),
        ({"input": "scaled-record"}, "no record to scale"),
        ({"input": "scaled-record", "decay": 3}, "decay does not apply"),
        ({"input": "scaled-record", "shock": PULSE, "duration": 3}, "duration does not apply"),
        ({"input": "scaled-record", "shock": PULSE, "energy_cov": [0.1, 0.2]}, "one scatter"),
    ],
)
def test_bad_inputs(options, message):
    with pytest.raises(rel.InputError, match=message):
        simulate(**{"shock": ENERGIES, "energy_cov": 0.2} | options)


def test_tracing_is_refused():
    with pytest.raises(rel.InputError, match="does not work under jit"):
        jax.grad(lambda zeta: simulate(damping=zeta).pf)(0.05)


def test_the_index_of_another_study_is_not_shown_beside_the_reliability():
    study = {"direction": "x", "damping": 0.05, "energy_cov": 0.2}
    stronger = {name: rel.Strength(2 * one.limit, cov=0.1) for name, one in STRENGTH.items()}
    for strength, change, cause in [
        (stronger, {}, "strength"),
        (STRENGTH, {"direction": "y"}, "direction"),
    ]:
        other = rel.shock_reliability(MODEL, ENERGIES, strength, **study | change)
        with pytest.raises(rel.InputError, match=f"another {cause}"):
            simulate(ENERGIES, energy_cov=0.2, nominal=other)
