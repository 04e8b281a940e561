"""The default failure probability, against closed forms, SciPy's transient and quadrature."""

import jax
import numpy as np
import pytest
from scipy import integrate, signal, special, stats

import jaxrel as rel
from tests.analyses.shock import exact_probability as exact

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

PER_DB = np.log(10) / 20
G = 9.80665
PARTS = np.array(["STEEL", "STEEL", "STEEL", "ALU", "ALU"])
FREQUENCIES = np.array([80.0, 95.0, 400.0, 1100.0])
FLAT = rel.SrsTable([[10, 1], [5000, 1]], "m/s^2")
PEAKS = np.random.default_rng(0).random((5, 4)) * 0.2


def model_of(static, frequencies=FREQUENCIES, part=PARTS, preload=None):
    """`static` is each mode's stress, in xx or in full, under a steady 1 m/s^2."""
    static = static if static.ndim == 3 else static[..., None] * np.eye(6)[0]
    stress = static * (2 * np.pi * frequencies[:, None]) ** 2
    factors = np.ones((len(frequencies), 3))
    return rel.ModalModel(frequencies, factors, stress, units="m-kg-s", part=part, preload=preload)


def analyse(model, strength, shock=FLAT, **options):
    scatter = {} if "energy_cov" in options else {"scatter_db": 3}
    options = {"direction": "z", "damping": 0.05, **scatter, **options}
    return rel.shock_reliability(model, shock, strength, **options)


def von_mises(s):
    normal = ((s[..., :3] - np.roll(s[..., :3], 1, -1)) ** 2).sum(-1) / 2
    return np.sqrt(normal + 3 * (s[..., 3:] ** 2).sum(-1))


def scipy_peaks(static, frequencies, damping, values, dt):
    times = np.arange(-1, len(values) + 0.03 / dt) * dt
    fine = np.arange(times[0], times[-1], dt / 8)
    drive = np.interp(fine, times[: len(values) + 2], np.pad(values, 1))
    histories = []
    for omega in 2 * np.pi * frequencies:
        system = [omega**2], [1, 2 * damping * omega, omega**2]
        top, bottom, _ = signal.cont2discrete(system, dt / 8, "foh")
        histories.append(signal.lfilter(top[0], bottom, drive))
    return von_mises(np.einsum("lmc,mt->ltc", static, histories)).max(1)


def by_quadrature(log_std, *parts):
    """Each part is its peaks, its preloads and its strength's distribution function."""

    def density(u):
        level = np.exp(log_std * u)
        with np.errstate(divide="ignore"):
            each = [np.log1p(-cdf(np.max(pre + level * peak))) for peak, pre, cdf in parts]
        return stats.norm.pdf(u) * -np.expm1(sum(each))

    scores = np.linspace(-8, 20, 1401)
    return integrate.simpson([density(u) for u in scores], x=scores)


def test_six_modes_feel_one_level():
    frequencies = np.linspace(800, 3000, 6)
    model = model_of(np.full((1, 6), 145e6 / 6 / (100 * G)), frequencies, "part")
    strength = rel.Strength("300 MPa", cov=0.05, distribution="lognormal")
    shock = rel.pulse("half-sine", "100 g", "11 ms")
    result = analyse(model, strength, shock, probability=True)

    def closed_form(peak):
        variance = np.log1p(0.05**2)
        margin = np.log(300e6 / peak) - variance / 2
        return special.ndtr(-margin / np.sqrt(variance + (3 * PER_DB) ** 2))

    assert result.pf_kind == "exact" and result.pf == pytest.approx(1.9e-2, rel=0.05)
    assert result.pf == pytest.approx(closed_form(result.transient_peak_stress[0]), rel=1e-6)
    bound = result.probability.pf_upper_bound
    assert result.pf < bound == pytest.approx(closed_form(result.summed_peak_stress[0]), rel=1e-6)
    assert repr(result).startswith(f"Failure probability {result.pf:.2e}; weakest at part, node 1")


@pytest.mark.parametrize("seed", range(9))
def test_a_record_is_within_two_per_cent_of_quadrature(seed):
    random = np.random.default_rng(seed)
    frequencies, dt = np.sort(random.uniform(100, 2000, 4)), 2e-5
    static, damping = random.normal(size=(5, 4, 6)), random.uniform(0.03, 0.08)
    values = np.sin(np.linspace(0, np.pi, 200)) if seed % 2 else random.normal(size=200)
    peaks = scipy_peaks(static, frequencies, damping, values, dt)
    decibels, strength, parts = random.choice([0.3, 1.5, 3, 6]), {}, {}
    for shift, name in enumerate(["STEEL", "ALU"]):
        law = ["weibull", "lognormal", "normal"][(seed + shift) % 3]
        cov, own = random.choice([0.02, 0.06, 0.12]), peaks[name == PARTS]
        limit = own.max() * np.exp(random.uniform(1, 5) * np.hypot(decibels * PER_DB, cov))
        strength[name] = rel.Strength(limit, cov=cov, distribution=law)
        parts[name] = own / limit, 0, getattr(exact, law)(cov).cdf
    model, record = model_of(static, frequencies), rel.Record(values, dt, "m/s^2")
    result = analyse(model, strength, record, damping=damping, scatter_db=decibels)

    def close(*parts):
        return pytest.approx(by_quadrature(decibels * PER_DB, *parts), rel=0.02, abs=0)

    assert result.pf_kind == "exact" and result.pf == close(*parts.values())
    for name, (own, _, cdf) in parts.items():
        assert result.parts[name].pf == close(parts[name])
        assert result.locations.pf[np.argmax(name == PARTS)] == close((own[0], 0, cdf))


@pytest.mark.parametrize("cov", [0, 1e-4, 0.03, 0.1, 0.12, 0.5])
@pytest.mark.parametrize("decibels", [0.01, 3, 20])
def test_any_two_scatters_give_the_closed_form(cov, decibels):
    variance = np.log1p(cov**2)
    indices = np.array([-2, 0.5, 3, 7, 12])
    peaks = np.exp(-variance / 2 - indices * np.sqrt(variance + (decibels * PER_DB) ** 2))
    strength = rel.Strength(1, cov=cov, distribution="lognormal")
    result = analyse(model_of(np.outer(peaks, [0.25] * 4)), strength, scatter_db=decibels)
    np.testing.assert_allclose(result.locations.pf, special.ndtr(-indices), 1e-6)
    assert result.pf_kind == "upper-bound" and result.parts["ALU"].pf == result.locations.pf[3]


def test_a_p95_level_and_a_level_with_no_scatter():
    model, fixed = model_of(np.full((5, 4), 0.125)), rel.Strength(1, cov=0)
    beta = np.log(2) / (3 * PER_DB) + special.ndtri(0.95)
    assert analyse(model, fixed, level="P95/50").pf == pytest.approx(special.ndtr(-beta))
    assert analyse(model, fixed, scatter_db=0).pf == 0
    each = exact.weibull(0.1).cdf(0.5)
    found = analyse(model, rel.Strength(1, cov=0.1), energy_cov=0).pf
    assert found == pytest.approx(2 * each - each**2)


@pytest.mark.slow
def test_the_index_at_one_level_is_that_of_the_full_correlation():
    model, strength = model_of(2.4 * PEAKS), rel.Strength(1, cov=0.1)
    found = analyse(model, strength).locations
    batch = found._batch
    matrix = np.kron(np.eye(2), np.ones((4, 4)))
    scatter = {"peak_cov": batch.peak_cov, "failure_cov": batch.failure_cov, "correlation": matrix}
    general = rel.energy_index(batch.peak_energy, batch.failure_energy, **scatter)
    assert (found.status == 0).all() and found.beta.min() < 0 < found.beta.max()
    np.testing.assert_allclose(found.beta, general.beta, atol=1e-7)
    np.testing.assert_allclose(found.sensitivity, general.sensitivity, atol=1e-4)
    np.testing.assert_allclose(found.design_point, general.design_point, rtol=1e-4)


def test_scatters_that_differ_by_mode_still_move_together():
    decibels, law = np.array([1, 2, 3, 4.0]), exact.weibull(0.1)
    result = analyse(model_of(PEAKS), rel.Strength(1, cov=0.1), scatter_db=decibels)

    def density(u):
        return stats.norm.pdf(u) * law.cdf((PEAKS[:3] @ np.exp(decibels * PER_DB * u)).max())

    assert result.parts["STEEL"].pf == pytest.approx(integrate.quad(density, -8, 12)[0], rel=0.04)


@pytest.mark.parametrize("cov", [0, 0.1])
def test_separate_modes_are_bounded_at_every_location(cov):
    model, strength = model_of(1.3 * PEAKS), rel.Strength(1, cov=cov)
    random, count, variance = np.random.default_rng(1), 400_000, np.log1p(0.8**2)
    levels = np.exp(np.sqrt(variance) / 2 * random.normal(size=(count, 4)) - variance / 4)
    loads = levels @ (1.3 * PEAKS.T)
    chances = exact.weibull(cov).cdf(loads) if cov else loads >= 1
    result = analyse(model, strength, energy_cov=0.8)
    assert result.pf_kind == "upper-bound"
    assert (result.locations.pf >= 0.95 * chances.mean(0)).all()
    steel, aluminium = chances[:, :3].max(1), chances[:, 3:].max(1)
    assert result.pf == pytest.approx(1 - np.mean((1 - steel * 1.0) * (1 - aluminium * 1.0)), 0.05)
    assert result.weakest.row == chances.mean(0).argmax()
    traced = jax.jit(lambda model: analyse(model, strength, energy_cov=0.8).pf)(model)
    assert result.pf < traced < 1


@pytest.mark.parametrize("correlation", [-0.3, np.eye(8)])
def test_a_correlation_with_no_lognormal_model_still_has_a_bound(correlation):
    model, strength = model_of(PEAKS / 4), rel.Strength(1, cov=0.1)
    found = analyse(model, strength, correlation=correlation)
    assert analyse(model, strength).pf < found.pf < 1


def test_a_cover_at_its_ceiling_is_not_the_weakest():
    peaks = PEAKS * np.array([1, 1, 1, 0.005, 0.005])[:, None]
    strength = {"STEEL": rel.Strength(1.5, cov=0.05), "ALU": rel.Strength(1, cov=0.25)}
    result = analyse(model_of(peaks), strength)
    assert (result.governing.part, result.weakest.part) == ("ALU", "STEEL")
    assert result.weakest.row == peaks.sum(1).argmax()
    assert str(result.weakest) in repr(result).splitlines()[0]
    (capped,) = (note.message for note in result.warnings if note.code == "index-at-ceiling")
    assert "ALU" in capped and "STEEL" not in capped


@pytest.mark.parametrize("cov", [0.02, 0.1])
def test_a_preload_adds_to_every_figure(cov):
    preload, peaks = np.array([0.1, 0.6, 0.75, 0.3, 0]), np.array([0.3, 0.13, 0.05, 0.2, 0.1])
    tensor = np.outer(preload, [0, 0, 0, 3**-0.5, 0, 0])
    model = model_of(np.outer(peaks, [0.25] * 4), preload=tensor)
    result, cdf = analyse(model, rel.Strength(1, cov=cov)), exact.weibull(cov).cdf
    np.testing.assert_allclose(result.utilisation, preload + peaks)
    each = [by_quadrature(3 * PER_DB, (*pair, cdf)) for pair in zip(peaks, preload, strict=True)]
    np.testing.assert_allclose(result.locations.pf, each, 1e-3)
    parts = [(peaks[rows], preload[rows], cdf) for rows in (slice(3), slice(3, 5))]
    assert result.parts["STEEL"].pf == pytest.approx(by_quadrature(3 * PER_DB, parts[0]), 0.01)
    assert result.pf == pytest.approx(by_quadrature(3 * PER_DB, *parts), 0.01)


@pytest.mark.parametrize("correlation", [None, 1, pytest.param(0.5, marks=pytest.mark.slow)])
def test_a_preload_takes_its_share_of_a_fixed_limit(correlation):
    options = {"energy_cov": 0.5, "correlation": correlation}
    loaded = model_of(PEAKS, preload=np.tile([0.2, 0, 0, 0, 0, 0], (5, 1)))
    found = analyse(loaded, rel.Strength(1.2, cov=0), **options)
    expected = analyse(model_of(PEAKS), rel.Strength(1.0, cov=0), **options)
    np.testing.assert_allclose(found.locations.beta, expected.locations.beta, atol=1e-6)
    assert found.pf == pytest.approx(float(expected.pf), rel=0.05)


def test_a_table_is_raised_for_less_damping_and_never_lowered():
    model, strength = model_of(PEAKS), rel.Strength(1, cov=0.1)
    damping, factors = np.array([0.01, 0.02, 0.05, 0.2]), np.array([5, 2.5, 1, 1])
    found = analyse(model, strength, damping=damping)
    np.testing.assert_allclose(found.summed_peak_stress, PEAKS @ factors**0.5)
    assert "raised by up to 2.24 times" in repr(found)
    table = rel.SrsTable([[10, 1], [5000, 1]], "m/s^2", q_exponent=0.1)
    found = analyse(model, strength, table, damping=damping)
    np.testing.assert_allclose(found.summed_peak_stress, PEAKS @ factors**0.1)
    with pytest.raises(rel.InputError, match="no bound on an undamped mode"):
        analyse(model, strength, damping=0)


def test_the_mast_is_no_safer_under_its_spectrum_than_under_its_record(shared):
    model = rel.read_model(shared / "samples/calculix/mast.frd", "mm-t-s")
    record = rel.read_record(shared / "samples/records/RSN8883_14383980_13849090.AT2")
    lines = np.unique(np.append(np.geomspace(0.5, 200, 60), np.round(model.frequencies, 4)))
    table = rel.SrsTable(
        np.column_stack([lines, rel.srs(record, frequencies=lines).values]), record.unit
    )
    options = {"direction": "x", "damping": 0.01, "energy_cov": 0.4, "transient": False}
    strength = rel.Strength("5 MPa", energy_cov=0.25)
    by_table, by_record = (analyse(model, strength, shock, **options) for shock in (table, record))
    assert by_table.beta < by_record.beta < 2


def test_the_bound_has_a_gradient():
    def pf(limit):
        return analyse(model_of(PEAKS), rel.Strength(limit, cov=0.1)).pf

    assert jax.jit(jax.grad(pf))(1.2) == pytest.approx(
        float(pf(1.2001) - pf(1.1999)) / 2e-4, rel=1e-5
    )


@pytest.mark.parametrize("correlation", [0, 1])
def test_a_nan_spoils_its_part_and_the_whole_model(correlation):
    def figures(peaks):
        result = analyse(model_of(peaks), rel.Strength(1, cov=0.1), correlation=correlation)
        return result.pf, result.parts["STEEL"].pf, result.parts["ALU"].pf, result.locations.pf

    peaks = PEAKS.copy()
    peaks[1, 2] = np.nan
    whole, spoilt, other, locations = jax.jit(figures)(peaks)
    assert np.isnan([whole, spoilt]).all() and other > 0
    assert np.isnan(locations).tolist() == [False, True, False, False, False]


def test_a_batch_keeps_each_parts_figures():
    def of(decibels):
        return analyse(model_of(PEAKS), rel.Strength(1, cov=0.1), scatter_db=decibels)

    batch, plain = jax.jit(jax.vmap(of))(np.array([1.0, 3.0])), [of(1), of(3)]
    np.testing.assert_allclose(batch.parts["ALU"].pf, [each.parts["ALU"].pf for each in plain])
    assert f"{plain[1].pf:.2e}" in repr(batch)
