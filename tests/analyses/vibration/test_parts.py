"""A part's own probability over a duration, and the whole model's."""

import numpy as np
import pytest
from scipy import stats

import jaxrel as rel
from tests.analyses.vibration.brute_force import PSD, peaks, spots
from tests.analyses.vibration.models import UNITS

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

# Every spot has locations in both parts, so that the parts fail together.
PARTS = np.array(["STEEL", "ALU", "ALU"] * 8)


def analyse(model, strength, damping=0.02, duration=1, **options):
    return rel.vibration_reliability(
        model, PSD, strength, direction="x", damping=damping, duration=duration, **options
    )


def fixed(level):
    return rel.Strength(level, cov=0)


@pytest.mark.slow
@pytest.mark.parametrize("damping", [0.005, 0.02, 0.1])
@pytest.mark.parametrize("count", [1, 8])
def test_a_part_fails_as_often_as_its_simulated_locations(count, damping):
    model = spots(count, damping, PARTS)
    found = peaks(model, damping, duration=1, runs=4)
    level = np.quantile(found.max(axis=1), 0.75)
    result, failed = analyse(model, fixed(level), damping), found > level
    assert 0.8 < result.pf_duration / failed.any(axis=1).mean() < 1.3
    for name, part in result.parts.items():
        assert 0.8 < part.pf_duration / failed[:, name == PARTS].any(axis=1).mean() < 1.3
    hot = np.flatnonzero(failed[:, ::3].any(axis=0)) * 3
    assert 0.85 < result.locations.pf_duration[hot].sum() / failed[:, hot].mean(0).sum() < 1.5


@pytest.mark.slow
def test_each_part_has_one_random_strength_and_finds_the_one_that_it_needs():
    model, law = spots(8, 0.02, PARTS), stats.weibull_min(12.1534, scale=1.04304)  # a cov of 0.1
    found, limits = peaks(model, 0.02, duration=1, runs=2), {"STEEL": 5.5, "ALU": 5.0}

    def strengths(limits):
        return {name: rel.Strength(limit, cov=0.1) for name, limit in limits.items()}

    result = analyse(model, strengths(limits), target_pf=1e-3)
    given = {n: law.cdf(found[:, n == PARTS].max(axis=1) / limit) for n, limit in limits.items()}
    for name, part in result.parts.items():
        assert part.pf_duration == pytest.approx(given[name].mean(), rel=0.08)
    either = 1 - (1 - given["STEEL"]) * (1 - given["ALU"])
    assert result.pf_duration == pytest.approx(either.mean(), rel=0.08)
    again = analyse(model, strengths(result.required_limits))
    np.testing.assert_allclose([part.pf_duration for part in again.parts.values()], 1e-3, 2e-3)


@pytest.mark.slow
def test_parts_that_share_a_mode_fail_by_their_own_weakness():
    model, law = spots(1, 0.02), stats.weibull_min(4.5422, scale=1.09521)  # a cov of 0.25
    hot = np.repeat(np.asarray(model.stress)[9:10], 24, axis=0)
    names = np.array(list("abcdef") * 4)
    model = rel.ModalModel(model.frequencies, model.participation, hot, units=UNITS, part=names)
    found = peaks(model, 0.02, duration=1, runs=2)[:, 0]
    for limit in (4.0, 5.0, 9.0):
        either = 1 - law.sf(found / limit) ** 6
        result = analyse(model, rel.Strength(limit, cov=0.25))
        assert 0.8 < result.pf_duration / either.mean() < 1.3


def test_crossings_that_do_not_clump_come_at_rices_rate():
    """Far in the tail, at heavy damping. The locations near a spot add next to nothing."""
    result = analyse(spots(1, 0.3, PARTS), fixed(8.0), damping=0.3, duration=600)
    rates = np.asarray(result.locations.crossing_rate)[PARTS == "STEEL"]
    assert result.parts["STEEL"].pf_duration == pytest.approx(600 * rates.sum(), rel=0.08)
    assert result.pf_duration == pytest.approx(600 * rates.sum(), rel=0.08)
    low, high = result.pf_duration_interval
    assert low < 600 * rates.sum() < high and result.pf_duration_cov < 0.05


def test_a_duration_may_be_too_short_for_a_cycle_and_a_level_out_of_reach():
    model = spots(1, 0.02, PARTS)
    brief = analyse(model, fixed(4.0), duration=1e-6)
    assert 1 <= brief.parts["STEEL"].pf_duration / brief.pf_instant < 1.1
    assert analyse(model, fixed(0.01)).pf_duration > 1 - 1e-9
    safe = analyse(model, fixed(1e4))
    figures = np.hstack([safe.pf_duration, safe.pf_duration_interval, safe.locations.pf_duration])
    assert not figures.any() and not np.signbit(figures).any() and safe.pf_duration_cov == 0


@pytest.mark.parametrize("seed", range(2))
def test_no_figure_rests_on_a_name_an_order_or_a_sign(seed):
    rng, model = np.random.default_rng(seed), spots(8, 0.02, PARTS)
    stress = np.asarray(model.stress) * (1 + 0.02 * seed * rng.normal(size=(24, 8, 1)))
    stress[1] = -stress[0]
    rows, modes, signs = rng.permutation(24), rng.permutation(8), rng.choice([-1, 1], (8, 1))

    def figures(rows, modes, signs, names):
        model_ = rel.ModalModel(
            model.frequencies[modes],
            model.participation[modes] * signs,
            stress[rows][:, modes] * signs,
            units=UNITS,
            part=np.where(PARTS == "STEEL", *names)[rows],
            complete=True,
        )
        result = analyse(model_, dict(zip(names, map(fixed, (4.6, 4.5)), strict=True)))
        each = result, *(result.parts[name] for name in names)
        return [(part.pf_duration, part.pf_duration_cov) for part in each]

    expected = figures(np.arange(24), np.arange(8), 1, ("STEEL", "ALU"))
    np.testing.assert_allclose(figures(rows, modes, signs, ("A", "Z")), expected, 1e-8)


@pytest.mark.slow
def test_more_spots_than_are_drawn_and_inputs_in_either_order():
    """Each of two coherent loads drives half of 48 modes, and each mode has a spot of its own."""
    hertz, sides = np.geomspace(30, 350, 48), np.arange(48) % 2
    stress = np.diag((8 * 0.004 * (2 * np.pi * hertz) ** 3) ** 0.5)[..., None] * np.eye(6)[0]
    loads = {"a": rel.Influence(1.0 * sides), "b": rel.Influence(1.0 - sides)}
    model = rel.ModalModel(hertz, np.ones((48, 3)), stress, units=UNITS, loads=loads)

    def driven(*names):
        inputs = {name: rel.Excitation(PSD, load=name) for name in names}
        options = {"damping": 0.004, "duration": 60, "coherence": {("a", "b"): 0.5}}
        return rel.vibration_reliability(model, inputs, fixed(6.0), **options)

    result = driven("a", "b")
    assert 0.8 < result.pf_duration / result.locations.pf_duration.sum() < 1.3
    assert driven("b", "a").pf_duration == pytest.approx(float(result.pf_duration), rel=1e-8)
