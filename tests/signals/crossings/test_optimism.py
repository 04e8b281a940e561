"""Corners in which a rate or a probability would be too low, with nothing to say so."""

import numpy as np
import pytest
from scipy import special
from scipy.ndimage import maximum_filter1d

import jaxrel as rel
from tests.signals.crossings.processes import DT, band, codes, gaussian_rate, resonance

pytestmark = pytest.mark.filterwarnings(
    "ignore::jaxrel.ReliabilityWarning", "error::RuntimeWarning"
)

G = band(1, 2**16)
SHORT = G[: 2**13]


@pytest.mark.parametrize(
    ("change", "marginal", "two_sided", "word"),
    [
        (lambda g: g + 0.015 * g**3, "max-entropy", False, "kurtosis"),
        (lambda g: g + 0.03 * g**2, "generalized-normal", False, "skewness"),
        (lambda g: g - 0.03 * g**2, "normal", True, "skewness"),
    ],
)
def test_a_shape_that_the_marginal_cannot_have_is_a_poor_fit(change, marginal, two_sided, word):
    level = max(change(5), -change(-5))
    found = rel.upcrossing_rate(
        change(G), dt=DT, levels=level, marginal=marginal, two_sided=two_sided
    )
    assert found.rate < 0.05 * gaussian_rate(5)
    assert any(note.code == "poor-fit" and word in note.message for note in found.warnings)


@pytest.mark.parametrize("offset", [0, -3])
def test_a_tail_that_steepens_beyond_the_record_is_warned_of(offset):
    def found(level, marginal):
        x = G + offset
        return rel.upcrossing_rate(
            x, dt=DT, levels=level - offset, marginal=marginal, two_sided=bool(offset)
        )

    # By chance, this Gaussian record has a kurtosis under 3.
    far, near = found(7, "max-entropy"), found(4, "max-entropy")
    assert far.rate < 0.01 * gaussian_rate(7) and codes(far) == {"steep-tail"}
    assert not near.warnings and not found(7, "normal").warnings
    assert not found(100, "normal").warnings
    with pytest.warns(rel.ReliabilityWarning, match="steepening"):
        near.level_for(pf=1e-9, duration="1 h")


def test_every_fitted_end_is_known_for_one():
    found = rel.upcrossing_rate(special.ndtr(SHORT), dt=DT, levels=1.1, marginal=rel.Uniform)
    assert {"fitted-bound", "no-information"} <= codes(found) and np.isnan(found.pf(60))
    found = rel.upcrossing_rate(SHORT - 9, dt=DT, levels=14, marginal="rayleigh", two_sided=True)
    assert "fitted-bound" in codes(found)


@pytest.mark.parametrize("marginal", [None, "empirical"])
def test_a_level_under_the_record_has_no_known_rate_and_fails(marginal):
    found = rel.upcrossing_rate(SHORT, dt=DT, levels=-9, marginal=marginal)
    assert "stays beyond -9" in str(found) and found.cov == np.inf and found.pf(1) == 1


def test_a_level_that_is_passed_only_at_the_start_has_no_probability():
    found = rel.upcrossing_rate(np.r_[9, SHORT], dt=DT, levels=8)
    assert "no-information" in codes(found) and np.isnan(found.pf(60))


def test_a_true_stop_and_a_flat_end_that_is_not_counted_are_not_clipping():
    x = np.maximum(G, -2.5)
    assert "clipping" not in codes(
        rel.upcrossing_rate(x, dt=DT, levels=1, marginal="empirical", lower=-2.5)
    )
    assert "clipping" not in codes(rel.upcrossing_rate(x, dt=DT, levels=1))


def test_an_offset_band_fits_as_its_nearer_side_does():
    found = rel.upcrossing_rate(G[::4] + 5, dt=4 * DT, levels=7, marginal="normal", two_sided=True)
    assert codes(found) == {"coarse-sampling"}


def test_a_given_envelope_swells_about_the_stated_centre():
    swell = np.linspace(1, 2, G.size)
    found = rel.upcrossing_rate(
        5 + swell * G, dt=DT, levels=12, marginal="normal", envelope=swell, symmetric_about=5
    )
    assert not found.warnings
    assert abs(np.log(found.rate / gaussian_rate(7 / swell).mean())) < 3 * found.cov < 1


@pytest.mark.parametrize(("step", "two_sided"), [(2, False), (4, True), (6, False)])
def test_a_counted_rate_allows_for_the_crossings_between_samples(step, two_sided):
    """At 12, 6 and 4 samples a cycle. A spring that hardens or softens changes nothing."""
    x = np.sinh(band(2, 2**21)[::step])
    found = rel.upcrossing_rate(x, dt=step * DT, levels=np.sinh(3), two_sided=two_sided)
    exact = (1 + two_sided) * gaussian_rate(3)
    assert float(found.rate) == pytest.approx(exact, rel=0.06)
    assert found.interval[0] < exact < found.interval[1]
    assert found.count / (x.size * step * DT) < 0.93 * exact


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("damping", [0.01, 0.1])
def test_the_probability_over_a_cycle_or_two_is_not_too_low(damping, two_sided):
    x = resonance(0, 2**19, damping)
    levels = x.std() * np.array([0, 0.25, 0.5, 1, 1.5, 2])
    found = rel.upcrossing_rate(x, dt=1, levels=levels, two_sided=two_sided)
    for steps in (3, 6, 12, 20, 25, 35, 50, 100):
        peaks = maximum_filter1d(np.abs(x) if two_sided else x, steps + 1)
        share = (peaks[:, None] > levels).mean(axis=0)
        assert (found.pf(steps) >= 0.999 * share).all()
        assert steps > 6 or np.allclose(found.pf(steps)[4:], share[4:], rtol=0.05)


def test_a_process_with_no_memory_is_bounded_closely_where_it_seldom_fails():
    rng = np.random.default_rng(0)
    spells = np.column_stack([rng.geometric(0.01, 3000), rng.geometric(0.2, 3000)]).ravel()
    x = np.repeat(np.arange(spells.size) % 2, spells)
    share = maximum_filter1d(x, 16).mean()
    assert share <= rel.upcrossing_rate(x, dt=1, levels=0.5).pf(15) < 1.15 * share
