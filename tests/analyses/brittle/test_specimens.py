import json

import numpy as np
import pytest
from scipy import integrate

import jaxrel as rel
from tests.analyses.brittle.parts import BAR

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

FOUR_POINT = rel.Specimen("four-point", units="mm-t-s", **BAR)


def bars(seed=0, count=30):
    return 600 * np.random.default_rng(seed).weibull(10, count)


def test_bend_bars_match_the_reference(shared):
    for case in json.loads((shared / "reference/weibull.json").read_text())["bend_bars"]["cases"]:
        sizes = {"width": case["b"], "depth": case["d"], "span": case["Lo"]}
        inner = {"inner_span": case["Li"]} if case["Li"] else {}
        bar = rel.Specimen(
            "four-point" if inner else "three-point", units="mm-t-s", **sizes, **inner
        )
        found = float(bar.effective_volume(case["m"])), float(bar.effective_area(case["m"]))
        assert found == pytest.approx((case["effective_volume"], case["effective_area"]))


def test_effective_sizes_against_quadrature():
    along = integrate.quad(lambda x: min(1, x / 10, 4 - x / 10) ** 7.5, 0, 40, points=[10, 30])[0]
    up = integrate.quad(lambda y: (y / 1.5) ** 7.5, 0, 1.5)[0]
    assert float(FOUR_POINT.effective_volume(7.5)) == pytest.approx(along * up * 4)
    assert float(FOUR_POINT.effective_area(7.5)) == pytest.approx(along * (2 * up + 4))
    rod = rel.Specimen("tensile", units="mm-t-s", length="2 cm", diameter=6)
    strip = rel.Specimen("tensile", units="mm-t-s", length=20, width=4, depth=3)
    found = [float(f(9)) for s in (rod, strip) for f in (s.effective_volume, s.effective_area)]
    assert found == pytest.approx([180 * np.pi, 120 * np.pi, 240, 280])


def test_the_materials_scale_keeps_its_units():
    fit = rel.fit_weibull(bars())
    flaws, m = FOUR_POINT.flaws(fit, "volume"), fit.shape
    volume = float(FOUR_POINT.effective_volume(m))
    assert float(flaws.material_scale) == pytest.approx(fit.scale * volume ** (1 / m))
    in_metres = rel.Specimen("four-point", units="m-kg-s", **{k: f"{v} mm" for k, v in BAR.items()})
    for other in (flaws.to("m-kg-s"), in_metres.flaws(fit, "volume", unit="MPa")):
        assert float(other.material_scale / flaws.material_scale) == pytest.approx(
            1e6 * 1e-9 ** (1 / m)
        )
    assert float(flaws.scale_at("1 cm^3")) == pytest.approx(fit.scale * (volume / 1e3) ** (1 / m))
    with pytest.raises(rel.InputError, match='such as "mm\\^3"'):
        flaws.scale_at("1 cm^2")


def test_a_part_like_the_specimen_has_the_fits_own_bounds():
    fit = rel.fit_weibull(bars())
    flaws = rel.Specimen("tensile", units="mm-t-s", length=5, width=2, depth=1).flaws(fit, "volume")
    weak, strong = fit.strength_bounds(1e-3)
    stress = np.tile([1.0, 0, 0, 0, 0, 0], (4, 1))
    field = rel.StaticStress(stress * 1e6, 2.5e-9, units="m-kg-s")
    result = rel.weakest_link(field, flaws=flaws)
    assert float(result.pf_at(400.0)) == pytest.approx(fit.cdf(400.0))
    low, high = result.bounds([strong, weak])
    assert (float(low[0]), float(high[1])) == pytest.approx((1e-3, 1e-3), rel=0.02)


def test_bounds_hold_over_the_wide_doubt_of_a_rare_kind_of_flaw():
    strengths = np.sort(bars())
    flaws = FOUR_POINT.flaws(rel.fit_weibull(strengths, np.arange(30) % 15 != 3), "volume")
    values, draws = np.linspace(50, 350, 4), flaws._draws
    # At a drawn modulus of 0.05 the round-off in a principal stress of zero would count.
    stress = np.outer(values, [1, -1, -1, 0, 0, 0])
    logs = draws.shape[:, None] * (np.log(values) - draws.log_scale[:, None])
    risks = 100 * np.exp(logs).sum(axis=1) / np.exp(draws.log_size)
    found = rel.weakest_link(stress, np.full(4, 100.0), flaws=flaws).bounds()
    np.testing.assert_allclose(found, np.quantile(-np.expm1(-risks), [0.05, 0.95]), rtol=0.02)


@pytest.mark.slow
def test_a_parts_bounds_cover_the_truth():
    values = np.linspace(50, 250, 4)
    stress, volume = np.outer(values, [1, 1, 0, 0, 0, 0]), np.full(4, 100.0)
    truth = -np.expm1(-2 * (values / 600) ** 10 @ volume / float(FOUR_POINT.effective_volume(10)))
    covered = []
    for seed in range(300):
        flaws = FOUR_POINT.flaws(rel.fit_weibull(bars(seed, 20)), "volume")
        low, high = map(float, rel.weakest_link(stress, volume, flaws=flaws).bounds())
        covered.append(low < truth < high)
    assert 0.86 <= np.mean(covered) <= 0.94


def test_bad_input():
    with pytest.raises(rel.InputError, match=r"needs depth, span, width\. Got depth, inner_span"):
        rel.Specimen("three-point", units="mm-t-s", **BAR)
    with pytest.raises(rel.InputError, match="shorter than span"):
        rel.Specimen("four-point", units="mm-t-s", **BAR | {"inner_span": 40})
    with pytest.raises(rel.InputError, match="width must be positive"):
        rel.Specimen("four-point", units="mm-t-s", **BAR | {"width": -4})
    shifted = rel.fit_weibull(300 + 100 * np.random.default_rng(1).weibull(3, 60), parameters=3)
    with pytest.raises(rel.InputError, match="use tensile specimens"):
        FOUR_POINT.flaws(shifted, "volume")
