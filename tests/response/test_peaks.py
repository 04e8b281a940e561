"""`peak_von_mises` against a look at every location and step."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxrel as rel
from tests.analyses.shock.test_analysis import von_mises

# One shape, so that it compiles once. It fills neither its last block nor its last window.
SHAPE = LOCATIONS, MODES, BASIS, STEPS, TRIALS = 75, 4, 3, 531, 40


def brute_force(stress, responses, weights):
    coordinates = np.einsum("nk,kmt->ntm", weights, responses)
    return np.array([von_mises(trial @ stress).max() for trial in coordinates])


def ringing(rng, frequencies, basis, steps):
    time = np.arange(steps)
    phase = frequencies[:, None] * time + rng.uniform(0, 7, (basis, len(frequencies), 1))
    decay = rng.uniform(-2, 6, (basis, 1, 1)) * time / steps
    return rng.lognormal(size=(basis, len(frequencies), 1)) * np.exp(-decay) * np.sin(phase)


def problem(seed, history="smooth", weighting="clustered", shape=SHAPE):
    locations, modes, basis, steps, trials = shape
    rng = np.random.default_rng(seed)
    stress = rng.normal(size=(locations, modes, 6)) * rng.lognormal(size=(locations, modes, 1))
    frequencies = 10 ** rng.uniform(-2, -0.5, modes)
    if history == "close":
        frequencies = frequencies[0] * (1 + 1e-3 * np.arange(modes))
    if history == "unseen at the nodes":
        frequencies = np.full(modes, np.pi / 8)
    responses = ringing(rng, frequencies, basis, steps)
    if history == "unseen at the nodes":
        responses *= np.arange(steps) % 8 > 0
    if history == "rough":
        responses = rng.normal(size=responses.shape)
    if history == "spikes":
        steps_at_edges = rng.choice([0, 1, 7, 121, 127, 128, 129, steps - 2, steps - 1], 3)
        responses[..., steps_at_edges % steps] = 30 * rng.normal(size=(basis, modes, 3))
    if history == "partly zero":
        responses[0], responses[:, -1], responses[..., : steps // 2] = 0, 0, 0
        stress[::2] = 0
    if history == "zero":
        responses *= 0
    weights = rng.normal(size=(trials, basis))
    if weighting == "clustered":
        weights = rng.normal(size=basis) * (1 + 0.1 * weights)
    if weighting == "sparse":
        weights *= (rng.random(weights.shape) < 0.4) * 10 ** rng.uniform(-8, 8, (trials, 1))
    if weighting == "cancelling":
        responses[1] = responses[0] + 1e-5 * responses[1]
        weights[:, 1], weights[:, 2:] = -weights[:, 0], 0
    return stress, responses, weights


@pytest.mark.parametrize(
    "history", ["smooth", "close", "unseen at the nodes", "rough", "spikes", "partly zero", "zero"]
)
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["clustered", "signed", "sparse", "cancelling"]))
def test_screening_never_drops_the_peak(history, seed, weighting):
    arrays = problem(seed, history, weighting)
    np.testing.assert_allclose(rel.peak_von_mises(*arrays), brute_force(*arrays), rtol=1e-9)


def test_the_peak_is_found_where_the_hottest_locations_cancel_or_are_hydrostatic():
    stress, responses, weights = problem(1)
    responses[:, 1] = responses[:, 0]
    stress[:64] = 0
    stress[:40, 0] = 1e3 * np.random.default_rng(0).normal(size=(40, 6))
    stress[:40, 1], stress[40:64, :, :3] = -stress[:40, 0], 1e3
    expected = brute_force(stress[64:], responses, weights)
    np.testing.assert_allclose(rel.peak_von_mises(stress, responses, weights), expected, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(1, 1, 1, 1, 1), (5, 3, 20, 9, 7), (40, 3, 2, 256, 1100)])
def test_other_shapes(shape):
    for history in ("close", "spikes"):
        arrays = problem(2, history, "signed", shape)
        np.testing.assert_allclose(rel.peak_von_mises(*arrays), brute_force(*arrays), rtol=1e-9)


def test_a_trial_that_underflows_harms_no_other():
    stress, responses, weights = problem(7, "partly zero")
    weights[3] *= 1e-295
    expected = brute_force(stress, responses, weights)
    np.testing.assert_allclose(
        rel.peak_von_mises(stress, responses, weights), expected, 1e-9, 1e-290
    )


@pytest.mark.slow
def test_a_traced_nan_fails_the_trials_that_it_reaches():
    stress, responses, weights = problem(3)
    expected, traced = brute_force(stress, responses, weights), jax.jit(rel.peak_von_mises)
    weights[4, 1], expected[4] = np.nan, np.nan
    np.testing.assert_allclose(traced(stress, responses, weights), expected, rtol=1e-9)
    stress[70, 2, 3] = np.nan
    assert np.isnan(traced(stress, responses, weights)).all()


@pytest.mark.slow
def test_gradients_and_vmap():
    arrays = problem(4, shape=(40, 3, 2, 200, 5))
    arrays[2][0] = 0
    slopes = jax.grad(lambda *a: rel.peak_von_mises(*a).sum(), (0, 1, 2))(*arrays)
    moves = problem(5, shape=(40, 3, 2, 200, 5))
    moves[2][0] = 0
    up, down = (
        brute_force(*(a + h * m for a, m in zip(arrays, moves, strict=True))) for h in (1e-7, -1e-7)
    )
    along = sum(np.sum(slope * move) for slope, move in zip(slopes, moves, strict=True))
    assert float(along) == pytest.approx(np.sum(up - down) / 2e-7, rel=1e-6)
    both = jax.vmap(rel.peak_von_mises)(*map(jnp.array, zip(arrays, moves, strict=True)))
    np.testing.assert_allclose(both, [brute_force(*arrays), brute_force(*moves)], rtol=1e-9)


def test_bad_input():
    stress, responses, weights = problem(6)
    assert rel.peak_von_mises(stress, responses, weights[:0]).shape == (0,)
    for arrays in (
        (stress[..., :5], responses, weights),
        (stress, responses[:, :2], weights),
        (stress, responses, weights[0]),
        (stress, responses[..., :0], weights),
    ):
        with pytest.raises(rel.InputError, match=r"give stress \(locations, modes, 6\)"):
            rel.peak_von_mises(*arrays)
    with pytest.raises(rel.InputError, match="responses must be finite"):
        rel.peak_von_mises(stress, responses * np.nan, weights)
