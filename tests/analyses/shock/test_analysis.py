"""`shock_reliability` on models whose answers can be had another way."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, signal, stats

import jaxrel as rel
from tests.analyses.shock import scipy_index

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

# One shape throughout, so that little is compiled twice: 5 locations in 2 parts, and 4 modes.
RNG = np.random.default_rng(0)
FREQUENCIES = np.array([80.0, 95.0, 400.0, 1100.0])
FACTORS = RNG.normal(size=(4, 3))
STRESS = RNG.normal(size=(5, 4, 6)) * FREQUENCIES[:, None] ** 1.5 * 40
PARTS = ["A", "A", "A", "B", "B"]
TABLE = rel.SrsTable([[10, 5], [500, 100], [5000, 100]], "m/s^2")
AT_ANY_Q = rel.SrsTable([[10, 5], [500, 100], [5000, 100]], "m/s^2", q_exponent=0)
STRENGTH = {"A": rel.Strength(70.0, energy_cov=0.2), "B": rel.Strength(90.0, energy_cov=0.3)}


def make_model(frequencies=FREQUENCIES, factors=FACTORS, stress=STRESS, **options):
    return rel.ModalModel(frequencies, factors, stress, units="m-kg-s", part=PARTS, **options)


def analyse(model=None, shock=TABLE, strength=STRENGTH, **options):
    scatter = {} if "scatter_db" in options else {"energy_cov": 0.4}
    options = {"direction": "z", "damping": 0.05, **scatter, **options}
    return rel.shock_reliability(model or make_model(), shock, strength, **options)


def von_mises(s):
    normal = np.sum((s[..., :3] - np.roll(s[..., :3], 1, axis=-1)) ** 2, axis=-1)
    return np.sqrt(normal / 2 + 3 * np.sum(s[..., 3:] ** 2, axis=-1))


def modal_peaks(direction=(0, 0, 1)):
    """Each mode's stress tensor at its peak under the table, signed as its participation."""
    level = np.exp(np.interp(np.log(FREQUENCIES), np.log([10, 500]), np.log([5, 100])))
    return STRESS * (FACTORS @ direction * level / (2 * np.pi * FREQUENCIES) ** 2)[:, None]


def codes(result):
    return {note.code for note in result.warnings}


def test_an_oblique_shock_matches_a_calculation_by_hand():
    result = analyse(direction=[2, -1, 2])
    peaks = von_mises(modal_peaks(np.array([2, -1, 2]) / 3))
    limits, covs = np.array([70, 70, 70, 90, 90]), [0.2, 0.2, 0.2, 0.3, 0.3]
    beta = [
        scipy_index.paper_covariance(p / s, 0.4, c)
        for p, s, c in zip(peaks, limits, covs, strict=True)
    ]
    np.testing.assert_allclose(result.locations.beta, beta, rtol=1e-6)
    np.testing.assert_allclose(result.summed_peak_stress, peaks.sum(1))
    np.testing.assert_allclose(result.srss_stress, np.linalg.norm(peaks, axis=1))
    assert result.beta == pytest.approx(min(beta))
    assert result.parts["A"].beta == pytest.approx(min(beta[:3]))
    assert result.governing.row == np.argmin(beta)
    worst = peaks[result.governing.row]
    assert [b.modes[0] for b in result.blame()] == list(np.argsort(-worst) + 1)
    assert result.blame()[0].stress_share == pytest.approx(worst.max() / worst.sum())


def test_cqc_matches_the_white_noise_integral():
    damping = np.array([0.02, 0.1, 0.05, 0.03])

    def covariance(i, j):
        def product(f):
            h = 1 / (FREQUENCIES**2 - f**2 + 2j * damping * FREQUENCIES * f)
            return (h[i] * h[j].conj()).real

        return integrate.quad(product, 0, 1e5, points=FREQUENCIES, epsabs=0, limit=400)[0]

    matrix = np.array([[covariance(i, j) for j in range(4)] for i in range(4)])
    values, vectors = np.linalg.eigh(matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix))))
    independent = np.einsum("lmc,mk->lkc", modal_peaks(), vectors * np.sqrt(values))
    expected = np.linalg.norm(von_mises(independent), axis=1)
    np.testing.assert_allclose(
        analyse(shock=AT_ANY_Q, damping=damping).cqc_stress, expected, rtol=1e-6
    )


def test_a_stress_component_is_a_criterion():
    expected = np.abs(modal_peaks()[..., 5]).sum(1)
    np.testing.assert_allclose(analyse(criterion="zx").summed_peak_stress, expected)


def turned_pair(angle, frequencies=(80.0, 80.0, 400.0, 1100.0)):
    turn = np.eye(4)
    turn[:2, :2] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    return make_model(frequencies, turn @ FACTORS, np.einsum("km,lmc->lkc", turn, STRESS))


def test_the_axes_of_an_equal_pair_do_not_matter():
    # At this angle the first mode takes all of the pair's participation, and nothing is merged.
    aligned = np.arctan2(FACTORS[1, 2], FACTORS[0, 2])
    expected = analyse(turned_pair(aligned, (80.0, 81.0, 400.0, 1100.0)))
    for angle in (0, 0.7, aligned, aligned + np.pi / 2):
        result = analyse(turned_pair(angle))
        np.testing.assert_allclose(result.locations.beta, expected.locations.beta, rtol=1e-9)
        np.testing.assert_allclose(result.cqc_stress, expected.cqc_stress, rtol=1e-9)
    assert (1, 2) in [blame.modes for blame in result.blame()]


@pytest.mark.parametrize(
    ("spread", "damping", "merged_into"),
    [
        ([0, 6e-4, 12e-4, 18e-4], 0.05, [1, 1, 3, 3]),
        ([0, 6e-4, 12e-4, 18e-4], 0.2, [1, 1, 3, 3]),
        ([0, 1e-4, 3e-4, 1], 0.01, [1, 1, 3, 4]),
        ([0, 5e-7, 1e-5, 1], 0, [1, 1, 3, 4]),
        ([0, 0, 0, 1], [0.05, 0.04, 0.05, 0.05], [1, 2, 1, 4]),
        ([1, 1e-4, 0, 2], 0.05, [1, 3, 3, 4]),
    ],
)
def test_a_cluster_is_narrow_and_has_one_damping(spread, damping, merged_into):
    result = analyse(make_model(100 * (1 + np.array(spread))), AT_ANY_Q, damping=damping)
    assert result.merged_into.tolist() == merged_into


def brute_force_transient(record, damping, model, substeps, seconds):
    time = np.arange(round(seconds / record.dt) * substeps) * record.dt / substeps
    drive = np.interp(time, np.arange(len(record.values) + 2) * record.dt, np.pad(record.values, 1))
    coordinates = [
        signal.lsim(([-factor], [1, 2 * damping * omega, omega**2]), drive, time)[1]
        for factor, omega in zip(
            model.participation[:, 2], 2 * np.pi * model.frequencies, strict=True
        )
    ]
    return von_mises(np.einsum("lmc,mt->ltc", model.stress, coordinates)).max(1)


@pytest.mark.parametrize(
    ("record", "damping", "substeps", "seconds"),
    [
        (rel.Record(RNG.normal(size=400) * 50, 2e-4, None), 0.05, 20, 0.2),
        # The two lowest modes beat, so some peaks come long after the pulse.
        (rel.pulse("sawtooth", 300, "1 ms", samples=400), 0.003, 1, 0.25),
    ],
)
def test_the_transient_matches_brute_force(record, damping, substeps, seconds):
    result = analyse(shock=record, damping=damping)
    expected = brute_force_transient(record, damping, result.model, substeps, seconds)
    np.testing.assert_allclose(result.transient_peak_stress, expected, rtol=1e-3)
    assert result.safety_factor == pytest.approx(np.min([70, 70, 70, 90, 90] / expected), rel=1e-3)
    assert (result.transient_peak_stress <= result.summed_peak_stress).all()


@pytest.mark.slow
@pytest.mark.parametrize("with_static", [False, True])
def test_a_transient_in_slabs_is_that_of_the_whole(monkeypatch, with_static):
    # Three slabs of two locations: one with no stress, one of both parts, and a quiet overlap.
    model = make_model(stress=STRESS * np.array([0, 0, 1, 1e-3, 1e-4])[:, None, None])
    record = rel.pulse("sawtooth", 300, "1 ms", samples=400)
    case = rel.GravityCase(model.stress[:, 0] * 1e-6, gravity=1, direction="z")
    options = {"shock": record, "static": case if with_static else None}
    whole = analyse(model, **options)
    monkeypatch.setattr("jaxrel.response.transient._SLAB_NUMBERS", 2 * STRESS[0].size)
    found = analyse(model, **options)
    np.testing.assert_allclose(found.transient_peak_stress, whole.transient_peak_stress, rtol=4e-4)
    assert codes(found) == codes(whole)
    if not with_static:
        expected = brute_force_transient(record, 0.05, model, 1, 0.05)
        np.testing.assert_allclose(found.transient_peak_stress, expected, rtol=1e-3)


def test_a_model_with_no_stress_has_no_transient_and_an_empty_one_is_refused():
    record = rel.pulse("sawtooth", 300, "1 ms", samples=400)
    assert not analyse(make_model(stress=0 * STRESS), record).transient_peak_stress.any()
    with pytest.raises(rel.InputError, match="stress must have the shape"):
        rel.ModalModel(FREQUENCIES, FACTORS, STRESS[:0], units="m-kg-s")
    with pytest.raises(rel.InputError, match="rigid"):
        make_model(0 * FREQUENCIES)


def test_an_undamped_transient_ends_and_says_so():
    beating = make_model([80.0, 80.01, 400.0, 1100.0])
    result = analyse(beating, rel.pulse("sawtooth", 300, "1 ms", samples=400), damping=0)
    assert "transient-still-ringing" in codes(result)


def test_a_shock_that_excites_nothing_leaves_every_part_at_its_ceiling():
    quiet = make_model(factors=FACTORS * [1, 1, 0], total_mass=9.0)
    result = analyse(quiet, rel.pulse("sawtooth", 300, "1 ms", samples=400))
    np.testing.assert_allclose([part.beta for part in result.parts.values()], [5, 1 / 0.3])
    assert result.safety_factor == np.inf
    assert codes(result) == {"index-at-ceiling", "low-effective-mass"}
    assert "Reliability index 3.333" in str(result)


def test_the_truncation_check_drops_the_upper_half():
    halved = analyse(make_model(factors=FACTORS * [[1], [1], [0], [0]]))
    for name, part in analyse().parts.items():
        assert part.beta_with_half_the_modes == pytest.approx(halved.parts[name].beta)
        assert part.truncation_change == pytest.approx(abs(halved.parts[name].beta / part.beta - 1))


def test_the_missing_mass_restores_a_mode_that_is_too_stiff_to_ring():
    frequencies = np.array([80.0, 95.0, 400.0, 2e5])
    stress = STRESS * ((frequencies / FREQUENCIES) ** 2)[:, None]
    under_gravity = np.einsum(
        "lmc,md->dlc", stress, FACTORS / (2 * np.pi * frequencies[:, None]) ** 2
    )
    cases = [
        rel.GravityCase(-9.80665 * under_gravity[2], gravity="1 g", direction="-z"),
        rel.GravityCase(2 * under_gravity[0], gravity=2, direction="x"),
    ]
    options = {"shock": rel.pulse("haversine", 100, "4 ms", samples=400), "direction": [1, 0, 2]}
    whole = analyse(make_model(frequencies, stress=stress), **options)
    truncated = make_model(frequencies, FACTORS * [[1], [1], [1], [0]], stress)
    mended = analyse(truncated, static=cases, **options)
    np.testing.assert_allclose(mended.locations.beta, whole.locations.beta, rtol=1e-4)
    np.testing.assert_allclose(mended.transient_peak_stress, whole.transient_peak_stress, rtol=1e-3)
    assert abs(analyse(truncated, **options).beta - whole.beta) > 0.005
    assert "missing mass" in [blame.name for blame in mended.blame()]
    assert "static-mismatch" not in codes(mended)

    wrong_way = [rel.GravityCase(c.stress, gravity="1 g", direction=-c.direction) for c in cases]
    assert "static-mismatch" in codes(analyse(truncated, static=wrong_way, **options))
    with pytest.raises(rel.InputError, match="no static case covers"):
        analyse(truncated, static=cases[0], **options)


@pytest.mark.parametrize(("level", "quantile"), [("median", 0.5), ("P95/50", 0.95)])
def test_the_other_forms_of_scatter_give_their_exact_moments(level, quantile):
    strength = stats.weibull_min(12, scale=80)
    amplitude = stats.lognorm(2 * np.log(10) / 20)
    scale = amplitude.ppf(quantile)

    def moments(law):
        return np.sqrt(law.moment(2)), np.sqrt(law.moment(4) / law.moment(2) ** 2 - 1)

    (rms, c), (gain, v) = moments(strength), moments(amplitude)
    papers = rel.Strength(rms * scale / gain, energy_cov=c)
    expected = analyse(strength=papers, energy_cov=v, correlation=1)
    own = rel.Strength(strength.mean(), cov=strength.std() / strength.mean())
    found = analyse(strength=own, scatter_db=2, level=level)
    np.testing.assert_allclose(found.locations.beta, expected.locations.beta, rtol=1e-7)


def test_one_correlation_serves_all_peak_energies():
    total = np.asarray(analyse().utilisation)
    expected = (1 - total**2) / np.hypot([0.2, 0.2, 0.2, 0.3, 0.3], 0.4 * total**2)
    np.testing.assert_allclose(analyse(correlation=1).locations.beta, expected, rtol=1e-7)


def test_units_do_not_change_the_answer():
    # In tonnes, a unit-mass shape is sqrt(1000) times larger and its factor as much smaller.
    in_mm = rel.ModalModel(
        FREQUENCIES, FACTORS / 1000**0.5, STRESS * 1e-9 * 1000**0.5, units="mm-t-s", part=PARTS
    )
    strength = {
        "A": {"limit": "70 Pa", "energy_cov": 0.2},
        "*": rel.Strength("90 Pa", energy_cov=0.3),
    }
    np.testing.assert_allclose(analyse(in_mm, strength=strength).beta, analyse().beta, rtol=1e-9)


@pytest.mark.slow
def test_the_gradient_through_a_chain_and_a_pulse_matches_differences():
    def beta(x):
        mass, spring, peak, duration, damping, limit, cov, decibels = x
        chain = rel.spring_chain([mass, 0.01], [spring, 4000.0], units="m-kg-s")
        shock = rel.pulse("half-sine", peak, duration, unit="g", samples=200)
        options = {"direction": "x", "damping": damping, "scatter_db": decibels, "transient": False}
        return rel.shock_reliability(chain, shock, rel.Strength(limit, cov=cov), **options).beta

    x = jnp.array([0.012, 4e4, 20, 3e-3, 0.05, 10, 0.1, 1.5])
    value, gradient = jax.jit(jax.value_and_grad(beta))(x)
    expected = [(beta(x + h) - beta(x - h)) / (2 * h.sum()) for h in np.diag(1e-6 * x)]
    assert value == pytest.approx(beta(x))
    np.testing.assert_allclose(gradient, expected, rtol=1e-4)


@pytest.mark.slow
def test_the_gradient_is_finite_with_equal_idle_and_stressless_modes():
    factors, stress = FACTORS * [[1], [1], [0], [1]], STRESS.copy()
    stress[0], stress[1, 3] = 0, 0
    inputs = (jnp.array([80.0, 80, 400, 1100]), jnp.asarray(factors), jnp.asarray(stress))

    def total(*arrays):
        return sum(part.beta for part in analyse(make_model(*arrays)).parts.values())

    gradients = jax.grad(total, (0, 1, 2))(*inputs)
    assert all(np.isfinite(gradient).all() for gradient in gradients)
    moved = [total(*(array * (1 + step) for array in inputs)) for step in (1e-5, -1e-5)]
    along = sum(np.sum(gradient * array) for gradient, array in zip(gradients, inputs, strict=True))
    assert float(along) == pytest.approx(float(moved[0] - moved[1]) / 2e-5, rel=1e-4)


SETTLED = STRESS * [[2], [2], [0.02], [0.02]]
SOUND = {"A": rel.Strength(80.0, energy_cov=0.2), "B": rel.Strength(80.0, energy_cov=0.2)}
RINGING = 50 * np.exp(-np.arange(400) / 40) * np.sin(0.47 * np.arange(400))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, set()),
        (
            {"model": make_model(stress=SETTLED, total_mass=np.sum(FACTORS[:, 2] ** 2) / 0.81)},
            set(),
        ),
        (
            {"model": make_model(stress=SETTLED, total_mass=np.sum(FACTORS[:, 2] ** 2) / 0.79)},
            {"low-effective-mass"},
        ),
        ({"model": make_model(stress=STRESS * [[0.5], [0.5], [4], [1]])}, {"truncation"}),
        ({"shock": rel.SrsTable([[90, 30], [5000, 100]], None)}, {"modes-outside-srs"}),
        ({"shock": rel.SrsTable([[10, 5], [1000, 100]], None)}, {"modes-outside-srs"}),
        ({"damping": 0.02}, {"damping-differs-from-q"}),
        ({"shock": rel.Record(RINGING * 6, 1e-4, None)}, {"coarse-sampling"}),
        ({"shock": rel.Record(RINGING * 2 + 8, 9e-5, None)}, {"zero-shift"}),
        ({"shock": rel.Record(RINGING.clip(-25, 25) * 9, 9e-5, None)}, {"clipping"}),
        ({"strength": SOUND | {"B": rel.Strength(1e5, energy_cov=0.1)}}, {"index-at-ceiling"}),
        (
            {"strength": SOUND | {"B": rel.Strength(1e5, energy_cov=0.9)}},
            {"index-at-ceiling", "unloaded-part-governs"},
        ),
        ({"strength": SOUND | {"B": rel.Strength(1.0, energy_cov=0.2)}}, {"overloaded"}),
    ],
)
def test_each_warning_comes_with_its_cause(options, expected, recwarn):
    result = analyse(**{"model": make_model(stress=SETTLED), "strength": SOUND, **options})
    assert codes(result) == expected
    assert {warning.message.code for warning in recwarn} == codes(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strength": {"A": STRENGTH["A"]}}, "no strength is given for B"),
        ({"strength": STRENGTH | {"BB": STRENGTH["A"]}}, "unknown part 'BB'. Did you mean 'B'"),
        ({"strength": {"*": {"limit": 1, "cov": -0.1}}}, "cov must be finite and not negative"),
        ({"strength": {"*": {"limit": 1}}}, "exactly one form"),
        ({"strength": {"*": {"limit": 1, "cov": 0, "energy_cov": 0}}}, "exactly one form"),
        ({"strength": {"*": {"limit": 1, "cv": 0}}}, "unknown key 'cv'"),
        ({"strength": {"*": {"limit": "1 kN", "cov": 0}}}, "unit of stress"),
        ({"strength": {"*": 90}}, "give a limit and its scatter"),
        ({"energy_cov": -0.2}, "energy_cov must be finite and not negative"),
        ({"energy_cov": None}, "exactly one form"),
        ({"scatter_db": 3, "energy_cov": 0.2}, "exactly one form"),
        ({"level": "P95/50"}, "goes with scatter_db"),
        ({"direction": None}, "give the direction"),
        ({"direction": [0, 0, 0]}, "length of direction"),
        ({"damping": [0.05, 0.05]}, r"one for each elastic mode \(4\)"),
        ({"damping": None, "shock": rel.Record([0, 1], 1, "g")}, "needs the model's damping"),
        ({"shock": np.ones(9)}, "shock must be a Record"),
        ({"shock": rel.ModalEnergies([1.0])}, "give 4 peak energies"),
        ({"criterion": "tresca"}, "unknown criterion"),
        ({"correlation": -0.9}, "not positive semidefinite"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(rel.InputError, match=message):
        analyse(**options)


def test_a_cluster_scatters_as_its_widest_member_does():
    found, expected = (analyse(turned_pair(0.7), energy_cov=[v, 0.8, 0.2, 0.2]) for v in (0.1, 0.8))
    np.testing.assert_array_equal(found.locations.beta, expected.locations.beta)


def test_the_missing_mass_feels_the_highest_level_beyond_the_modes():
    case = rel.GravityCase(STRESS[:, 0] * 1e-6, gravity=1, direction="z")
    rows = [[10, 5], [1100, 100], [4000, 300]]
    falling, level = (
        analyse(shock=rel.SrsTable([*rows, [20000, last]], None), static=case) for last in (10, 300)
    )
    np.testing.assert_allclose(falling.summed_peak_stress, level.summed_peak_stress)


def test_a_stress_shared_by_two_parts_warns_where_it_could_govern():
    def with_twin(scale):
        stress = STRESS.copy()
        stress[2] = stress[3] = scale * STRESS[1]
        return codes(analyse(make_model(stress=stress, ids=[1, 2, 3, 3, 4])))

    assert "averaged-between-parts" in with_twin(0.6)
    assert "averaged-between-parts" not in with_twin(0.4)
    assert "averaged-between-parts" not in codes(analyse(make_model(ids=[1, 2, 3, 3, 4])))


def test_traced_bad_input_is_never_safe():
    @jax.jit
    def beta(x):
        stress, frequency, damping, limit, cov = x
        model = make_model(
            FREQUENCIES * frequency, stress=jnp.asarray(STRESS).at[0, 0, 0].mul(stress)
        )
        shock, strength = (
            rel.pulse("haversine", 99, 0.004, samples=40),
            rel.Strength(limit, cov=0.1),
        )
        return analyse(model, shock, strength, damping=damping, energy_cov=cov).beta

    good = jnp.array([1, 1, 0.05, 70, 0.4])
    assert np.isfinite(beta(good))
    for index, bad in [*((i, np.nan) for i in range(5)), (3, -70), (4, -0.4)]:
        assert np.isnan(beta(good.at[index].set(bad))), (index, bad)
