"""A part's risk under a shock, against every plane's own peak and quadrature over the level."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.spatial.transform import Rotation

import jaxrel as rel
from jaxrel.structures.cells import volume_table
from jaxrel.structures.mesh import Mesh
from tests.analyses.brittle.test_transient import CUBE, FREQUENCIES, PULSE, coordinates, model

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

SIGMA = 3 * np.log(10) / 20
AVERAGED = "normal-stress-averaging"
TENSOR = [[0, 3, 5], [3, 1, 4], [5, 4, 2]]
NORMALS = Rotation.random(4000, 0).apply([1.0, 0, 0])


def peaks(stress, preload=None, order=2, damping=0.02, **scatter):
    options = {"direction": "z", "damping": damping, "order": order}
    return rel.peak_stress(model(stress, preload=preload), PULSE, **options, **scatter)


def uniaxial(*amounts):
    stress = np.zeros((8, 3, 6))
    stress[:, : len(amounts), 0] = amounts
    return stress


def link(field, scale, **options):
    return rel.weakest_link(field, shape=10, scale=scale, reference_volume=8, **options)


def over_the_level(risk, median=1.0, sigma=SIGMA):
    def chance(score):
        return stats.norm.pdf(score) * -np.expm1(-risk(median * np.exp(sigma * score)))

    return integrate.quad(chance, -8, 12, points=range(-4, 9), epsabs=0, epsrel=1e-6, limit=200)[0]


def risk_by_planes(stress, preload, scale, order=2, shape=10):
    """As a function of the level."""
    table = volume_table("hexahedron", order)

    def on_planes(tensors):
        return np.einsum("...ij,ki,kj->...k", tensors[..., TENSOR], NORMALS, NORMALS)

    modal = on_planes(np.einsum("pn,nmc->pmc", table.values, stress))
    highest = np.array([(coordinates()[:, :4000:2].T @ each).max(axis=0) for each in modal])
    steady, one_axis = on_planes(table.values @ preload), 1 / (2 * shape + 1)

    def risk(level):
        felt = np.maximum(steady + level * highest, 0) / scale
        return table.weights @ (felt**shape).mean(axis=1) / one_axis / 8

    return risk


PEAK = 1e6 * coordinates()[0].max()


@pytest.mark.parametrize(
    ("scatter", "median", "sigma"),
    [
        ({"scatter_db": 3}, 1, SIGMA),
        ({"scatter_db": 3, "level": "P95/50"}, np.exp(-stats.norm.ppf(0.95) * SIGMA), SIGMA),
        ({"energy_cov": 0.5}, 1.25**-0.25, np.sqrt(np.log(1.25)) / 2),
    ],
)
def test_the_probability_is_taken_over_the_shocks_level(scatter, median, sigma):
    result = link(peaks(uniaxial(1e6), **scatter), 5 * PEAK)
    expected = over_the_level(lambda level: (level / 5) ** 10, median, sigma)
    assert float(result.pf) == pytest.approx(expected, rel=0.005)
    assert "Over the shock's level" in str(result)


@pytest.mark.slow
@pytest.mark.parametrize("cov", [0.1, 0.6])
def test_a_random_load_factor_multiplies_the_level(cov):
    factor = rel.Lognormal(mean=1.2, cov=cov)
    result = link(peaks(uniaxial(1e6), scatter_db=3), 9 * PEAK, load_factor=factor)
    median, sigma = 1.2 / np.sqrt(1 + cov**2), np.sqrt(SIGMA**2 + np.log(1 + cov**2))
    expected = over_the_level(lambda level: (level / 9) ** 10, median, sigma)
    assert float(result.pf) == pytest.approx(expected, rel=0.005)


def test_modes_that_scatter_apart_no_longer_cancel():
    amounts = np.array([1e6, -3e6, 2e7])
    found = float(link(peaks(uniaxial(*amounts), energy_cov=0.5), 12 * PEAK).pf)
    sigma = np.sqrt(np.log(1.25)) / 2
    levels = np.exp(sigma * np.random.default_rng(0).normal(size=(2000, 3)) - sigma**2)
    highest = ((levels * amounts) @ coordinates()[:, :2000]).max(axis=1)
    ends = (amounts[:, None] * coordinates()).max(axis=1).sum()
    bound = over_the_level(lambda x: (x * ends / (12 * PEAK)) ** 10, np.exp(-(sigma**2)), sigma)
    assert found == pytest.approx(bound, rel=0.01)
    assert found > np.mean((highest / (12 * PEAK)) ** 10)


@pytest.mark.parametrize("preload", [3.0, 0.3, -0.5, -2.0])
def test_a_preload_is_added_and_does_not_scatter(preload):
    steady = np.tile([preload * PEAK, 0, 0, 0, 0, 0], (8, 1))
    result = link(peaks(uniaxial(1e6), steady, scatter_db=3), 8 * PEAK)

    def risk(level):
        return (max(preload + level, 0) / 8) ** 10

    assert float(result.pf) == pytest.approx(over_the_level(risk), rel=0.005)
    assert float(result.pf_at(2.0)) == pytest.approx(over_the_level(risk, 2), rel=0.005)
    peak = (preload + float(result.load_factor)) * PEAK
    assert float(result.populations[0].peak_stress) == pytest.approx(peak, rel=1e-3)
    assert "preload" in str(result)


@pytest.mark.slow
def test_a_preload_with_a_threshold_a_proof_test_and_an_allowed_load():
    field = peaks(uniaxial(1e6), np.tile([2 * PEAK, 0, 0, 0, 0, 0], (8, 1)))
    result = link(field, 4 * PEAK, threshold=PEAK, load_factor=1.5, proof_factor=1.2)
    assert float(result.risk) == pytest.approx((2.5 / 4) ** 10 - (2.2 / 4) ** 10, rel=0.005)
    assert float(result.proof_pf) == pytest.approx((2.2 / 4) ** 10, rel=0.005)
    allowed = (4 * (np.log(2) + (2.2 / 4) ** 10) ** 0.1 - 1) / 1.5
    assert float(result.allowed_load(0.5)) == pytest.approx(allowed, rel=1e-3)


@pytest.mark.slow
def test_the_fits_bounds_on_a_preload_are_those_of_the_summed_stress():
    fit = rel.fit_weibull(8 * PEAK * np.random.default_rng(0).weibull(10, 30))
    flaws = rel.Specimen("tensile", length=2, width=2, depth=2, units="m-kg-s").flaws(fit, "volume")
    field = peaks(uniaxial(1e6), np.tile([2 * PEAK, 0, 0, 0, 0, 0], (8, 1)))
    summed = rel.StaticStress([[4 * PEAK, 0, 0, 0, 0, 0]], 8, units="m-kg-s")
    found = rel.weakest_link(field, flaws=flaws).bounds(2.0)
    np.testing.assert_allclose(found, rel.weakest_link(summed, flaws=flaws).bounds(), rtol=0.01)


def random_case(seed, preload):
    rng = np.random.default_rng(seed)
    stress = (rng.normal(size=(3, 6)) + 0.4 * rng.normal(size=(8, 3, 6))) * 1e6
    stress *= (FREQUENCIES[:, None] / FREQUENCIES[0]) ** 1.3
    return stress, preload * PEAK * (rng.normal(size=6) + 0.4 * rng.normal(size=(8, 6)))


@pytest.mark.parametrize("seed", range(3))
def test_turning_stress_opens_every_flaw_that_it_passes(seed):
    stress, none = random_case(seed, 0)
    found = link(peaks(stress), 10 * PEAK, criterion=AVERAGED)
    assert float(found.risk) == pytest.approx(risk_by_planes(stress, none, 10 * PEAK)(1), rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "preload"), [(3, 0.5), (5, 6)])
def test_turning_stress_on_a_preload_over_the_level(seed, preload):
    stress, steady = random_case(seed, preload)
    found = link(peaks(stress, steady, scatter_db=3), 40 * PEAK, criterion=AVERAGED)
    expected = over_the_level(risk_by_planes(stress, steady, 40 * PEAK))
    assert float(found.pf) == pytest.approx(expected, rel=0.08)


@pytest.mark.slow
def test_modes_that_ring_for_ever_come_into_phase():
    amounts, omega = np.array([1e6, 2e6, 9e6]), 2 * np.pi * FREQUENCIES
    time = np.linspace(0, 1e-3, 2001)
    drive = np.interp(time, PULSE.dt * np.arange(PULSE.values.size), PULSE.values)
    swings = np.abs(np.trapezoid(drive * np.exp(1j * np.outer(omega, time)), time)) / omega
    field = peaks(np.roll(uniaxial(*amounts), 3, axis=2), damping=0)
    assert float(field.stress[:, 3].max()) == pytest.approx(amounts @ swings, rel=1e-3)


def test_no_name_or_order_changes_a_figure():
    rng = np.random.default_rng(0)
    stress, steady = (np.vstack(p) for p in zip(random_case(0, 1), random_case(1, 1), strict=True))
    points, cells = np.vstack([CUBE.points, CUBE.points + 5]), np.arange(16).reshape(2, 8)

    def figures(names, rows, modes, cells):
        whole = rel.ModalModel(
            FREQUENCIES[modes],
            np.ones((3, 3)),
            stress[rows][:, modes],
            units="m-kg-s",
            part=np.repeat(names, 8)[rows],
            ids=rows,
            preload=steady[rows],
            mesh=Mesh(points[rows], {"hexahedron": np.argsort(rows)[cells]}),
        )
        field = rel.peak_stress(whole, PULSE, direction="z", damping=0.02, order=2)
        flaws = [
            rel.Flaws(10, 20 * PEAK, reference_volume=8, parts=names[0]),
            rel.Flaws(7, 30 * PEAK, reference_area=8, parts=names[1]),
        ]
        result = rel.weakest_link(field, flaws=flaws)
        by_part = np.bincount(field.part_index, result.element_risk)
        return [result.pf, *(by_part[field.parts.index(name)] for name in names)]

    plain = figures(["ALU", "STEEL"], np.arange(16), [0, 1, 2], cells)
    mixed = figures(["STEEL", "ALU"], rng.permutation(16)[::-1], [2, 0, 1], cells[::-1])
    np.testing.assert_allclose(mixed, plain, rtol=1e-9)
