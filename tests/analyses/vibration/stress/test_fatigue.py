import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import jaxrel as rel
from tests.analyses.vibration.stress.cases import Modes

CURVE = rel.SNCurve(exponent=4, amplitude=10, cycles=1e6, ultimate=50)
ONE_LINE = 9 * 100.0 ** np.array([0, 1, 2, 4])


def rainflow_ranges(history):
    """Whole cycles, by the four-point rule. The residue of a long history is slight."""
    slopes = np.diff(history)
    stack, ranges = [], []
    for turn in history[1:-1][slopes[:-1] * slopes[1:] < 0].tolist():
        stack.append(turn)
        while len(stack) > 3:
            a, b, c, d = stack[-4:]
            if abs(b - c) > min(abs(a - b), abs(c - d)):
                break
            ranges.append(abs(b - c))
            del stack[-3:-1]
    return np.array(ranges)


@pytest.mark.parametrize("frequencies", [[100], [30, 170], [40, 90, 200]])
def test_damage_against_rainflow_counting(frequencies):
    modes = Modes(frequencies, 0.03, np.eye(6)[[0] * len(frequencies)])
    ranges = rainflow_ranges(modes.history(np.random.default_rng(0))[:, 0])
    counted = np.sum((ranges / 2 / 10) ** 4) / 1e6
    dirlik = rel.fatigue_damage(modes.moments(), CURVE, modes.seconds)
    narrow = rel.fatigue_damage(modes.moments(), CURVE, modes.seconds, method="narrow-band")
    assert_allclose(dirlik, counted, 0.15)
    assert narrow > max(dirlik, 0.97 * counted)


def test_dirliks_density_as_published():
    m0, m1, m2, m4 = moments = [np.array([30.0, 80, 300]) ** k @ [5, 2, 1] for k in (0, 1, 2, 4)]
    gamma, mean = m2 / np.sqrt(m0 * m4), m1 / m0 * np.sqrt(m2 / m4)
    d1 = 2 * (mean - gamma**2) / (1 + gamma**2)
    r = (gamma - mean - d1**2) / (1 - gamma - d1 + d1**2)
    d2 = (1 - gamma - d1 + d1**2) / (1 - r)
    d3 = 1 - d1 - d2
    q = 1.25 * (gamma - d3 - d2 * r) / d1

    def damage(z):
        rayleighs = d2 * z / r**2 * np.exp(-(z**2) / (2 * r**2)) + d3 * z * np.exp(-(z**2) / 2)
        return (d1 / q * np.exp(-z / q) + rayleighs) * (z * m0**0.5 / 10) ** 4 / 1e6

    expected = 60 * np.sqrt(m4 / m2) * integrate.quad(damage, 0, 40, epsabs=0)[0]
    assert_allclose(rel.fatigue_damage(moments, CURVE, 60), expected, 1e-8)


@pytest.mark.parametrize("method", ["dirlik", "narrow-band"])
def test_one_frequency_amplitude_range_and_mean(method):
    def damage(curve=CURVE, moments=ONE_LINE, **options):
        return rel.fatigue_damage(moments, curve, 60, method=method, **options)

    expected = 6000 * 8 * 0.3**4 / 1e6
    assert_allclose(damage(), expected)
    assert_allclose(damage(rel.SNCurve(exponent=4, range=20, cycles=1e6)), expected)
    for width in np.geomspace(1e-9, 1e-2, 15):
        lines = [4.5 * np.sum((100 * np.array([1 - width, 1 + width])) ** k) for k in (0, 1, 2, 4)]
        assert_allclose(damage(moments=lines), expected, 1e-3)
    assert_allclose(
        [damage(mean_stress=m) for m in (-25, 25, 50)], [expected, 16 * expected, np.inf]
    )
    assert damage(moments=np.zeros(4)) == 0


def test_gradients_with_and_without_stress():
    moments = np.stack([np.zeros(4), ONE_LINE, ONE_LINE * [1, 0.9, 1, 2]])
    slopes = jax.grad(lambda gain: rel.fatigue_damage(gain[:, None] * moments, CURVE, 60).sum())
    assert_allclose(slopes(np.ones(3)), 2 * rel.fatigue_damage(moments, CURVE, 60))


def test_bad_input():
    bare = rel.SNCurve(exponent=4, amplitude=10, cycles=1e6)
    for call, message in [
        (lambda: rel.SNCurve(exponent=4, cycles=1), "amplitude .* or as range"),
        (lambda: rel.SNCurve(exponent=4, cycles=1, amplitude=1, range=2), "not both"),
        (lambda: rel.SNCurve(exponent=-0.1, cycles=1, range=2), "-1 / b"),
        (lambda: rel.fatigue_damage(ONE_LINE, bare, 60, mean_stress=1), "ultimate"),
        (lambda: rel.fatigue_damage(ONE_LINE, bare, 0), "duration must be positive"),
        (lambda: rel.fatigue_damage(ONE_LINE * [1, 2, 1, 1], bare, 1), "no spectrum has"),
        (lambda: rel.fatigue_damage(ONE_LINE[:3], bare, 1), "m0, m1, m2 and m4"),
        (lambda: rel.fatigue_damage(ONE_LINE, bare, 1, method="rainflow"), "unknown fatigue"),
    ]:
        with pytest.raises(rel.InputError, match=message):
            call()


@pytest.mark.parametrize("share", [1e-2, 1e-4, 1e-8, 1e-12])
def test_a_faint_line_beside_a_constant_is_a_narrow_band(share):
    """The broadest band there is: its irregularity is the root of the share."""
    curve = rel.SNCurve(exponent=3, amplitude=10, cycles=1e6, ultimate=50)
    line = share * ONE_LINE
    found = rel.fatigue_damage([9, *line[1:]], curve, 60)
    assert found > 0
    # Rounded moments leave a trace of the constant's own amplitude, at most.
    rounding = 1e-14 * rel.fatigue_damage([9, *line[1:]], curve, 60, method="narrow-band")
    assert_allclose(found, rel.fatigue_damage(line, curve, 60), 1e-6, float(rounding) * share**0.5)


def test_a_bad_traced_input_is_nan_even_with_no_stress():
    assert np.isnan(jax.jit(lambda time: rel.fatigue_damage(np.zeros(4), CURVE, time))(-1.0))
