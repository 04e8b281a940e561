import jax
import numpy as np
import pytest

import jaxrel as rel


@pytest.mark.parametrize(
    ("shape", "options", "area", "peak_time"),
    [
        ("half-sine", {}, 2 / np.pi, 0.5),
        ("haversine", {}, 0.5, 0.5),
        ("sawtooth", {}, 0.5, 1),
        ("sawtooth", {"fall": "2 ms"}, 0.5, 0.75),
        ("sawtooth", {"fall": "8 ms"}, 0.5, 0),
        ("trapezoid", {}, 0.9, 0.1),
        ("trapezoid", {"rise": 0, "fall": "4 ms"}, 0.75, 0),
    ],
)
def test_shapes(shape, options, area, peak_time):
    record = rel.pulse(shape, "50 g", "8 ms", **options)
    assert (record.unit, float(record.values.max())) == ("g", pytest.approx(50))
    assert np.trapezoid(record.values, dx=record.dt) == pytest.approx(50 * 0.008 * area, rel=1e-6)
    assert np.argmax(record.values) * record.dt == pytest.approx(0.008 * peak_time, abs=record.dt)


def test_a_rectangular_pulse_doubles_in_an_undamped_oscillator():
    step = rel.pulse("trapezoid", 1, 1, rise=0, fall=0)
    assert rel.srs(step, frequencies=[1.25], damping=0).values == pytest.approx(2, rel=1e-5)


def test_decayed_sines_follow_their_formula():
    record = rel.decayed_sines(["4 g", "9.80665 m/s^2"], [100, "0.3 kHz"], [15, 40])
    time = np.arange(len(record.values)) * record.dt
    expected = 4 * np.exp(-15 * time) * np.sin(200 * np.pi * time)
    expected += np.exp(-40 * time) * np.sin(600 * np.pi * time)
    np.testing.assert_allclose(record.values, expected, atol=1e-11)
    assert np.exp(-15 * time[-1]) == pytest.approx(1e-3)
    assert record.dt <= 1 / (128 * 300)


def test_a_pulse_is_differentiable():
    def velocity_change(peak, duration):
        record = rel.pulse("haversine", peak, duration)
        return record.values.sum() * record.dt

    np.testing.assert_allclose(jax.jit(jax.grad(velocity_change, (0, 1)))(3.0, 2.0), (1, 1.5))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rel.pulse("halfsign", 1, 1), "Did you mean 'half-sine'"),
        (lambda: rel.pulse("half-sine", "1 N", 1), "unit of acceleration"),
        (lambda: rel.pulse("half-sine", 1, "-2 ms"), "duration must be positive"),
        (lambda: rel.pulse("half-sine", 1, 1, rise=0.1), "takes no rise"),
        (lambda: rel.pulse("trapezoid", 1, 1, rise=0.6, fall=0.6), "at most 1"),
        (lambda: rel.decayed_sines([1, 2], [10], 1), "one amplitude for each"),
        (lambda: rel.decayed_sines(["1 g", 2], [10, 20], 1), "some have none"),
        (lambda: rel.decayed_sines([1], [10], 0), "unless a duration"),
        (lambda: rel.decayed_sines([1], [1e6], 1e-3), "shorter duration"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(rel.InputError, match=message):
        make()


def test_a_bare_peak_is_in_the_models_units_but_not_in_silence():
    with pytest.warns(rel.ReliabilityWarning, match="bare-acceleration"):
        assert rel.pulse("Half Sine", 1000, "1 ms").unit is None
    with pytest.warns(rel.ReliabilityWarning, match="bare-acceleration"):
        rel.decayed_sines([4], [100], 10)


def test_a_bare_duration_in_milliseconds_is_not_read_as_seconds():
    with pytest.raises(rel.InputError, match=r'3,434 m/s. Write "11 ms"'):
        rel.pulse("half-sine", "50 g", 11)
    for peak, duration, seconds in [("50 g", "11 s", 11), ("15000 g", 0.01, 0.01), ("2 g", 1, 1)]:
        assert rel.pulse("half-sine", peak, duration).dt == pytest.approx(seconds / 4096)
