import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrel as rel
from jaxrel.core.errors import Note
from jaxrel.structures.quantity import ELEMENT_AXES
from tests.analyses.vibration.models import (
    ALONG_X,
    CHAIN,
    FLAT,
    UNITS,
    chain_moments,
    passage,
    random_model,
)

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")


def test_a_springs_force_follows_rice_and_miner():
    rms, frequency, bandwidth = chain_moments()
    limits = np.array([5.0, 6.0]) * rms
    result = rel.vibration_reliability(
        CHAIN,
        FLAT,
        {
            "spring 1": rel.Strength(f"{limits[0] / 1e3} kN", cov=0),
            "*": {"limit": limits[1], "cov": 0},
        },
        duration="1 min",
        fatigue={
            "spring 1": rel.SNCurve(exponent=4, amplitude=900, cycles=1e6),
            "spring 2": rel.SNCurve(exponent=4, range=900, cycles=1e6),
        },
        fatigue_method="narrow-band",
        **ALONG_X,
    )
    found = result.locations
    np.testing.assert_allclose(found.pf_instant, 2 * stats.norm.sf([5, 6]), 1e-6)
    np.testing.assert_allclose(found.crossing_rate, 2 * frequency * np.exp([-12.5, -18]), 1e-3)
    np.testing.assert_allclose(
        found.pf_duration, passage(limits, rms, frequency, bandwidth, 60), 1e-3
    )
    damage = frequency * 60 * 8 * (rms / [900, 450]) ** 4 / 1e6
    np.testing.assert_allclose(found.fatigue_damage, damage, 1e-9)
    each = np.array([part.pf_duration for part in result.parts.values()])
    np.testing.assert_allclose(each, found.pf_duration, 0.25)
    assert each.max() <= result.pf_duration <= each.sum()
    assert result.governing.part == "spring 1" and result.blame()[0].modes == (1,)
    assert "95 % interval" in repr(result) and not result.warnings


def test_one_instant_and_an_overload_are_flagged():
    result = rel.vibration_reliability(CHAIN, FLAT, rel.Strength(1.0, cov=0), **ALONG_X)
    assert result.pf_duration is None and "at one instant" in repr(result)
    assert [note.code for note in result.warnings] == ["overloaded", "one-instant"]


def test_a_spent_fatigue_life_is_flagged_beside_a_small_probability():
    curve = rel.SNCurve(exponent=4, amplitude=100, cycles=1e4)
    result = rel.vibration_reliability(
        CHAIN, FLAT, rel.Strength(1e4, cov=0), duration=60, fatigue=curve, **ALONG_X
    )
    assert result.pf_duration < 1e-20 and result.fatigue_damage > 1
    assert [note.code for note in result.warnings] == ["fatigue-life-spent"]


def test_a_component_is_the_criterion():
    model, options = random_model(), {"direction": "z", "damping": 0.02}
    rms = np.asarray(rel.random_response(model, FLAT, **options).covariance)[:, 4, 4] ** 0.5
    strength = rel.Strength(3 * rms.max(), cov=0)
    result = rel.vibration_reliability(model, FLAT, strength, criterion="yz", **options)
    expected = 2 * stats.norm.sf(3 * rms.max() / rms)
    np.testing.assert_allclose(result.locations.pf_instant, expected, 1e-6, 1e-40)


def test_a_location_that_overflows_is_never_skipped():
    model = random_model()
    model = eqx.tree_at(lambda each: each.stress, model, model.stress.at[6].mul(1e200))
    result = rel.vibration_reliability(
        model, FLAT, rel.Strength(1e9, cov=0), direction="z", damping=0.02, duration=1
    )
    assert np.isnan([result.pf_instant, result.pf_duration, result.parts["B"].pf_duration]).all()
    assert result.governing.row == 6 and result.parts["A"].pf_duration <= 1
    assert "could not be computed" in repr(result)


def test_one_preload_tensor_cannot_be_added_to_stresses_in_element_axes():
    model, strength = random_model(notes=[ELEMENT_AXES]), rel.Strength(1e9, cov=0)
    with pytest.raises(rel.InputError, match="elements' own"):
        rel.vibration_reliability(
            model, FLAT, strength, direction="z", damping=0.02, preload=[1e8, 0, 0, 0, 0, 0]
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"duration": 0}, "duration must be positive"),
        ({"duration": "-2 s"}, "duration must be positive"),
        ({"target_pf": 1}, "target_pf must be above 0"),
        ({"preload": np.zeros(6)}, "preload must have the shape"),
        ({"fatigue_method": "dirlik"}, "goes with fatigue"),
        ({"fatigue": rel.SNCurve(exponent=4, amplitude=1, cycles=1)}, "needs a duration"),
        ({"fatigue": {"spring 1": 3}, "duration": 1}, "must be an SNCurve"),
        ({"strength": {"spring 1": rel.Strength(1, cov=0)}}, "no strength is given for spring 2"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(rel.InputError, match=message):
        rel.vibration_reliability(
            CHAIN, FLAT, **{"strength": rel.Strength(1e3, cov=0)} | ALONG_X | options
        )


def test_the_models_preload_is_added_unless_another_replaces_it():
    stress, note = np.array([3e7, 0, 0, 0, 0, 0]), Note("preload-added", "From the file.")
    bare, loaded = random_model(), random_model(preload=np.tile(stress, (8, 1)), notes=[note])

    def analyse(model, **options):
        strength = rel.Strength(1e9, cov=0)
        return rel.vibration_reliability(
            model, FLAT, strength, direction="z", damping=0.02, **options
        )

    for result, added in [(analyse(loaded), 3e7), (analyse(loaded, preload=2 * stress), 6e7)]:
        expected = np.hypot(analyse(bare).locations.rms_von_mises, added)
        np.testing.assert_allclose(result.locations.rms_von_mises, expected)
        assert (note in result.warnings) == (added == 3e7)


@pytest.mark.slow
def test_the_probability_has_a_gradient_under_jit():
    def log_pf(x):
        model = rel.spring_chain([1.0, 0.5], [4e5 * x[0], 1e5], units=UNITS)
        psd = rel.Psd([[10, 0.1 * x[1]], [1000 * x[2], 0.1]], "g^2/Hz")
        strength = {
            "spring 1": rel.Strength(1500 * x[3], cov=0.05),
            "spring 2": rel.Strength(1300 * x[6], cov=0.1),
        }
        result = rel.vibration_reliability(
            model, psd, strength, direction="x", damping=0.02 * x[4], duration=60 * x[5]
        )
        parts = [part.pf_duration for part in result.parts.values()]
        return jnp.log(jnp.array([result.pf_duration, *parts, *result.locations.pf_duration]))

    @jax.jit
    def both(x, row):
        values, pull = jax.vjp(log_pf, x)
        return values, pull(row)[0]

    x, rows = np.ones(7), np.eye(5)
    differences = [
        (both(x + step, rows[0])[0] - both(x - step, rows[0])[0]) / 2e-6
        for step in 1e-6 * np.eye(7)
    ]
    assert np.all((both(x, rows[0])[0] > -25) & (both(x, rows[0])[0] < -1))
    np.testing.assert_allclose(
        np.array([both(x, row)[1] for row in rows]).T, differences, 1e-4, 1e-4
    )
