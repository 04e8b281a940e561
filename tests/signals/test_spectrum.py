import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import jaxrel as rel

pytestmark = pytest.mark.filterwarnings("ignore:.*coarse-sampling")

DT = 1e-3
FREQUENCIES = np.array([3.0, 17.0, 95.0, 310.0, 730.0, 1400.0])


def noise(seed=0, count=61):
    return np.random.default_rng(seed).normal(size=count)


def lsim_responses(samples, frequency, damping, substeps=1, tail=1500):
    """Every response from SciPy, from the first sample's step to well into the free decay."""
    omega = 2 * np.pi * frequency
    padded = np.concatenate([[0], samples, np.zeros(tail)])
    time = np.arange((len(padded) - 1) * substeps + 1) * DT / substeps
    drive = np.interp(time, np.arange(len(padded)) * DT, padded)
    system = ([[0, 1], [-(omega**2), -2 * damping * omega]], [[0], [-1]], np.eye(2), [[0], [0]])
    x, v = signal.lsim(system, drive, time)[1][1:].T
    return {
        "absolute-acceleration": -(omega**2) * x - 2 * damping * omega * v,
        "pseudo-acceleration": omega**2 * x,
        "pseudo-velocity": omega * x,
        "relative-velocity": v,
        "relative-displacement": x,
    }


def half_sine(peak, duration, dt):
    return peak * np.sin(np.linspace(0, np.pi, round(duration / dt) + 1))


@pytest.mark.parametrize(
    ("response", "peak", "window"),
    [
        ("absolute-acceleration", "maximax", "total"),
        ("absolute-acceleration", "positive", "residual"),
        ("absolute-acceleration", "negative", "primary"),
        ("pseudo-acceleration", "positive", "total"),
        ("pseudo-velocity", "negative", "residual"),
        ("relative-velocity", "positive", "primary"),
        ("relative-displacement", "maximax", "residual"),
    ],
)
def test_every_kind_matches_scipy(response, peak, window):
    samples = noise()
    span = {"total": np.s_[:], "primary": np.s_[:61], "residual": np.s_[61:]}[window]
    fold = {"maximax": np.abs, "positive": np.positive, "negative": np.negative}[peak]
    expected = [
        max(fold(lsim_responses(samples, f, 0.05)[response][span]).max(), 0) for f in FREQUENCIES
    ]
    found = rel.srs(
        samples, dt=DT, frequencies=FREQUENCIES, response=response, peak=peak, window=window
    )
    np.testing.assert_allclose(found.values, expected, rtol=1e-9)


@pytest.mark.parametrize("damping", [0.002, 0.4, 0.99])
def test_light_and_heavy_damping_match_scipy(damping):
    expected = [
        np.abs(lsim_responses(noise(), f, damping)["absolute-acceleration"]).max()
        for f in FREQUENCIES
    ]
    found = rel.srs(noise(), dt=DT, frequencies=FREQUENCIES, damping=damping)
    np.testing.assert_allclose(found.values, expected, rtol=1e-9)


def test_refining_finds_the_peak_between_samples():
    expected = [
        np.abs(lsim_responses(noise(), f, 0.05, 16, 400)["absolute-acceleration"]).max()
        for f in FREQUENCIES
    ]
    refined = rel.srs(noise(), dt=DT, frequencies=FREQUENCIES, refine=True).values
    np.testing.assert_allclose(refined, expected, rtol=1e-9)
    assert refined[3] > 1.001 * rel.srs(noise(), dt=DT, frequencies=FREQUENCIES).values[3]


def test_energy_is_half_the_squared_pseudo_velocity():
    energy = rel.srs(noise(), dt=DT, frequencies=FREQUENCIES, response="energy").values
    velocity = [
        np.abs(lsim_responses(noise(), f, 0.05)["pseudo-velocity"]).max() for f in FREQUENCIES
    ]
    np.testing.assert_allclose(energy, np.square(velocity) / 2, rtol=1e-9)


def test_the_standard_half_sine():
    # 50 g for 11 ms at Q = 10, from pyyeti 1.4.7.
    options = {"dt": 1e-5, "frequencies": [5, 10, 20, 100, 1000]}
    samples = half_sine(50, 0.011, 1e-5)
    total, primary = (rel.srs(samples, window=w, **options).values for w in ("total", "primary"))
    np.testing.assert_allclose(total, [10.216, 20.259, 39.156, 79.57, 50.378], rtol=1e-4)
    np.testing.assert_allclose(primary, [2.929, 9.197, 28.771, 79.57, 50.378], rtol=3e-4)


@pytest.mark.parametrize("no_damping", [{"damping": 0}, {"q": np.inf}])
def test_undamped_residual_matches_the_closed_form(no_damping):
    ratio = np.array([0.05, 0.3, 0.81, 1.2, 2.2])  # frequency times duration
    found = rel.srs(
        rel.pulse("half-sine", 1, 1), frequencies=ratio, window="residual", **no_damping
    )
    expected = np.abs(4 * ratio * np.cos(np.pi * ratio) / (1 - 4 * ratio**2))
    np.testing.assert_allclose(found.values, expected, rtol=1e-6)


@given(st.integers(0, 999), st.sampled_from([0, 1e-5, 1e-3, 0.05, 0.7]))
def test_a_value_depends_neither_on_zeros_appended_nor_on_other_frequencies(seed, damping):
    samples = noise(seed)
    frequencies = np.random.default_rng(seed).uniform(1, 1200, 6)
    bare = rel.srs(samples, dt=DT, frequencies=frequencies, damping=damping).values
    padded = rel.srs(np.pad(samples, (0, 500)), dt=DT, frequencies=frequencies, damping=damping)
    alone = rel.srs(samples, dt=DT, frequencies=frequencies[2:3], damping=damping)
    np.testing.assert_allclose(padded.values, bare, rtol=1e-9)
    np.testing.assert_allclose(alone.values, bare[2], rtol=1e-12)


def test_records_in_a_batch_are_independent():
    batch = np.stack([noise(seed) for seed in range(5)] + [np.zeros(61)]).reshape(2, 3, 61)
    found = rel.srs(batch, dt=DT, frequencies=FREQUENCIES).values
    alone = rel.srs(noise(4), dt=DT, frequencies=FREQUENCIES).values
    np.testing.assert_allclose(found[1, 1], alone, rtol=1e-12)
    assert found.shape == (2, 3, 6)
    assert (found[1, 2] == 0).all()


def test_gradients_under_jit_match_differences():
    def total(x):
        scale, shift, q, dt = x
        spectrum = rel.srs(scale * noise(), dt=dt, frequencies=FREQUENCIES[:4] * shift, q=q)
        return spectrum.values.sum()

    x = jnp.array([2.0, 1.0, 10.0, DT])
    differences = [(total(x + h) - total(x - h)) / (2 * h.sum()) for h in np.diag(1e-7 * x)]
    np.testing.assert_allclose(jax.jit(jax.grad(total))(x), differences, rtol=1e-5)


def test_a_record_in_g_gives_velocities_in_metres():
    def velocity(record):
        return rel.srs(record, frequencies=FREQUENCIES, response="pseudo-velocity")

    in_g, in_inches = (velocity(rel.Record(noise(), DT, unit)) for unit in ("g", "in/s^2"))
    assert (in_g.unit, in_inches.unit) == ("m/s", "in/s")
    np.testing.assert_allclose(in_g.values, 9.80665 * in_inches.values)


def test_octave_spacing():
    np.testing.assert_allclose(rel.octave_frequencies(10, 80, per_octave=1), [10, 20, 40, 80])
    assert len(rel.octave_frequencies(10, 10240, per_octave=12)) == 121
    default = rel.srs(noise(), dt=DT)
    assert default.frequencies[0] == 10
    assert 89 < default.frequencies[-1] <= 100
    assert not default.warnings


def test_coarse_sampling_warns():
    with pytest.warns(
        rel.ReliabilityWarning, match="3 of the frequencies are above 100 Hz"
    ) as seen:
        rel.srs(noise(), dt=DT, frequencies=FREQUENCIES)
    assert seen[0].filename == __file__


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"acceleration": [0, np.nan, 1]}, "finite; got nan at index 1"),
        ({"acceleration": []}, "needs samples"),
        ({"acceleration": [1j, 2]}, "complex"),
        ({"dt": 0}, "dt must be positive"),
        ({"dt": None}, "give dt"),
        ({"frequencies": [10, -1]}, "frequencies must be positive"),
        ({"q": 0.05}, "above 0.5"),
        ({"damping": 5}, "5 % is 0.05"),
        ({"q": 10, "damping": 0.05}, "not both"),
        ({"response": "psuedo-velocity"}, "Did you mean 'pseudo-velocity'"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(rel.InputError, match=message):
        rel.srs(**{"acceleration": noise(), "dt": DT, "frequencies": [10], **change})


@pytest.mark.filterwarnings("ignore:.*zero-shift")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("RSN8883_14383980_13849090.AT2", {}),
        ("endaq_test1_ch80.csv", {"unit": "g", "channel": 3}),
    ],
)
def test_measured_records_match_the_reference(shared, name, options):
    expected = json.loads((shared / "reference/signals.json").read_text())["records"][name]
    record = rel.read_record(shared / "samples/records" / name, **options)
    assert (len(record.values), record.unit) == (expected["n"], expected["units"])
    assert 1 / record.dt == pytest.approx(expected["sample_rate_hz"], rel=1e-8)
    found = rel.srs(record, frequencies=expected["freq_hz"])
    np.testing.assert_allclose(found.values, expected["srs_maximax"], rtol=1e-7)
