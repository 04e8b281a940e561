"""A strength's law, and the failure probability under peaks at one level, against SciPy."""

import jax
import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import jaxrel as rel
from jaxrel.structures.failure import level_scatter, peak_failure
from jaxrel.structures.strength import part_laws

STRENGTHS = {
    "A": rel.Strength("0.3 GPa", cov=0.1),
    "B": rel.Strength(200, cov=0.08, distribution="lognormal"),
    "C": rel.Strength(250, cov=0.05, distribution="normal"),
    "D": rel.Strength(400, cov=0),
}
PARTS = np.array([0, 0, 1, 2, 3])
MODEL = rel.ModalModel(
    [100.0], [[1.0, 0, 0]], np.ones((5, 1, 6)), units="mm-t-s", part=list("AABCD")
)
PEAKS = np.array([30.0, 20.0, 90.0, 150.0, 100.0])


def weibull(mean, cov):
    shape = optimize.brentq(
        lambda k: stats.weibull_min.std(k) / special.gamma(1 + 1 / k) - cov, 1, 99
    )
    return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))


PEERS = [
    weibull(300, 0.1),
    stats.lognorm(np.sqrt(np.log1p(0.08**2)), scale=200 / np.hypot(1, 0.08)),
    stats.norm(250, 12.5),
]


def test_parts_of_different_families_share_one_law():
    law, scores = part_laws(MODEL, STRENGTHS, "stress"), np.array([-9.0, -1.0, 0.5])
    np.testing.assert_allclose(law.mean, [300, 200, 250, 400])
    np.testing.assert_allclose(law.cov, [0.1, 0.08, 0.05, 0])
    values = np.column_stack([peer.ppf(special.ndtr(scores)) for peer in PEERS] + [[400] * 3])
    np.testing.assert_allclose(law.from_normal(scores[:, None]), values, rtol=1e-9)
    expected = np.column_stack([special.ndtr(scores)] * 3 + [np.ones(3)])
    for pf in (jax.jit(lambda load: law.pf(load))(values), law.cdf(values)):
        np.testing.assert_allclose(pf, expected, rtol=1e-8)
    for part, own, pf in zip(law.on_host(), values.T, expected.T, strict=True):
        np.testing.assert_allclose(part.quantile(scores), own, rtol=1e-9)
        np.testing.assert_allclose(part.log_cdf(own), np.log(pf), rtol=1e-8)


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_energy_cov_is_that_of_the_square(family):
    nodes, weights = special.roots_hermitenorm(80)
    law = rel.Strength(3.0, energy_cov=0.4, distribution=family).law()
    squares = np.asarray(law.from_normal(nodes)) ** 2
    moments = weights @ np.column_stack([squares, squares**2]) / weights.sum()
    np.testing.assert_allclose(moments, [9, 81 * 1.16])
    np.testing.assert_allclose(law.mean**2 + law.std**2, 9)


def test_an_exact_level_gives_the_strengths_own_probability():
    found = peak_failure(PEAKS, part_laws(MODEL, STRENGTHS, "stress"), PARTS)
    own = [*PEERS[0].cdf(PEAKS[:2]), PEERS[1].cdf(90), PEERS[2].cdf(150), 0]
    np.testing.assert_allclose(found.locations, own, rtol=1e-8)
    np.testing.assert_allclose(found.parts, np.delete(own, 1), rtol=1e-8)
    np.testing.assert_allclose(found.whole, found.parts.sum(), rtol=1e-8)


def test_a_lognormal_level_scales_the_peaks_and_not_the_preload():
    law, preload = part_laws(MODEL, STRENGTHS, "stress"), np.array([0, 40.0, 10, 10, 0])

    def whole(u):
        load = preload + PEAKS * 10 ** (3 * (u - special.ndtri(0.95)) / 20)
        loads = load[:2].max(), *load[2:4]
        survival = sum(peer.logsf(x) for peer, x in zip(PEERS, loads, strict=True))
        return -np.expm1(survival) * stats.norm.pdf(u)

    found = peak_failure(PEAKS, law, PARTS, preload, level_scatter("3 dB", "P95/50"))
    assert found.whole == pytest.approx(integrate.quad(whole, -6, 9)[0], rel=1e-5)
    beyond = 20 * np.log10(4) / 3 + special.ndtri(0.95)
    assert found.parts[3] == pytest.approx(stats.norm.sf(beyond), rel=1e-6)


def test_the_derivative_at_an_exact_level_is_the_density():
    law = part_laws(MODEL, STRENGTHS, "stress")
    slope = jax.jit(jax.grad(lambda peak: peak_failure(peak, law, PARTS).whole))(PEAKS)
    expected = [PEERS[0].pdf(30), 0, PEERS[1].pdf(90), PEERS[2].pdf(150), 0]
    np.testing.assert_allclose(slope, expected, rtol=1e-7)


def test_a_peak_that_is_not_a_number_is_never_safe():
    law = part_laws(MODEL, STRENGTHS, "stress")
    found = peak_failure(np.where(PARTS == 3, np.nan, PEAKS), law, PARTS)
    assert np.isnan(found.whole)
    assert np.isnan(found.parts).tolist() == [False, False, False, True]
