from functools import cache

import numpy as np
import pytest
from scipy import signal

import jaxrel as rel
from jaxrel.structures.cells import SOLID_CELLS, volume_table
from jaxrel.structures.mesh import Mesh

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

CUBE = Mesh(SOLID_CELLS["hexahedron"].nodes, {"hexahedron": np.arange(8)[None]})
FREQUENCIES = np.array([200.0, 430, 1100])
PULSE = rel.pulse("half-sine", peak=100, duration=1e-3, unit="m/s^2", samples=20)


def model(stress, mesh=CUBE, **more):
    return rel.ModalModel(FREQUENCIES, np.ones((3, 3)), stress, units="m-kg-s", mesh=mesh, **more)


def risks(stress):
    values = np.linalg.eigvalsh(np.asarray(stress)[..., [[0, 3, 5], [3, 1, 4], [5, 4, 2]]])
    return (np.maximum(values, 0) ** 10).sum(-1)


def notes(field):
    return {note.code: note.message for note in field.notes}


@cache
def coordinates(damping=0.02):
    time = np.arange(0, 0.04, 5e-6)
    drive = np.interp(time, PULSE.dt * np.arange(PULSE.values.size), PULSE.values, right=0)
    systems = [([-1], [1, 2 * damping * w, w**2]) for w in 2 * np.pi * FREQUENCIES]
    return np.array([signal.lsim(system, drive, time)[1] for system in systems])


def test_each_points_peak_is_that_of_brute_force():
    stress = np.random.default_rng(0).normal(size=(8, 3, 6)) * FREQUENCIES[:, None] ** 1.7
    field = rel.peak_stress(model(stress), PULSE, direction="z", damping=0.02, order=3)
    history = np.einsum(
        "pn,nmc,mt->ptc", volume_table("hexahedron", 3).values, stress, coordinates()
    )

    found = risks(field.stress).reshape(27, 2).max(axis=1)
    np.testing.assert_allclose(found, risks(history).max(axis=1), rtol=0.005)
    assert (field.volume.sum(), field.surface.area.sum()) == pytest.approx((16, 48))


@pytest.mark.parametrize(("component", "faces"), [(0, 4), (3, 2)])
def test_a_rebound_counts_where_it_opens_other_flaws(component, faces):
    stress = np.zeros((8, 3, 6))
    stress[:, 0, component] = 1e6
    field = rel.peak_stress(model(stress), PULSE, direction="x", damping=0.02, order=3)
    motion = 1e6 * coordinates()[0]
    expected = motion.max() ** 10 + (motion.min() ** 10 if component == 3 else 0)
    flaws = [rel.Flaws(10, 100, reference_volume=8), rel.Flaws(10, 100, reference_area=4 * faces)]
    for each in rel.weakest_link(field, flaws=flaws).populations:
        assert float(each.risk) == pytest.approx(expected / 100**10, rel=0.005)


def test_a_part_is_searched_as_closely_beside_one_with_far_more_stress():
    own = np.random.default_rng(1).normal(size=(8, 3, 6)) * FREQUENCIES[:, None] ** 1.7
    hot = np.zeros_like(own)
    hot[:, 0, 0] = 1e8
    mesh = Mesh(
        np.vstack([CUBE.points, CUBE.points + 5]), {"hexahedron": np.arange(16).reshape(2, 8)}
    )
    both = model(np.vstack([hot, own]), mesh, part=["steel"] * 8 + ["glass"] * 8)
    field = rel.peak_stress(both, PULSE, direction="z", damping=0.02, order=2)
    history = np.einsum("pn,nmc,mt->ptc", volume_table("hexahedron", 2).values, own, coordinates())
    found = risks(field.stress)[16:].reshape(8, 2).max(axis=1)
    np.testing.assert_allclose(found, risks(history).max(axis=1), rtol=0.005)


def test_a_static_case_adds_the_missing_mass():
    stress, rest = np.zeros((8, 3, 6)), -2.0
    stress[:, 0, 0] = 1e6
    static = np.zeros((8, 6))
    static[:, 0] = 1e6 / (2 * np.pi * FREQUENCIES[0]) ** 2 + rest
    case = rel.GravityCase(-3 * static, gravity=3, direction="-z")
    options = {"direction": "z", "damping": 0.02, "order": 2}
    field = rel.peak_stress(model(stress), PULSE, static=case, **options)
    drive = np.interp(5e-6 * np.arange(8000), PULSE.dt * np.arange(PULSE.values.size), PULSE.values)
    expected = (1e6 * coordinates()[0] - rest * drive).max()
    assert float(field.stress[:, 0].max()) == pytest.approx(expected, rel=1e-3)
    assert "low-effective-mass" not in notes(field)
    for more, warned in (({}, True), ({"total_mass": 3.4}, True), ({"total_mass": 3.1}, False)):
        plain = rel.peak_stress(model(stress, **more), PULSE, **options)
        assert ("low-effective-mass" in notes(plain)) == warned
    assert plain.stress.max() < expected / 2


def test_no_load_and_bad_input():
    assert not rel.peak_stress(
        model(np.zeros((8, 3, 6))), PULSE, direction="z", damping=0, order=2
    ).stress.any()
    stress, options = np.ones((8, 3, 6)), {"direction": "z", "damping": 0.02}
    with pytest.raises(rel.InputError, match="needs a solid mesh"):
        rel.peak_stress(model(stress, None), PULSE, **options)
    with pytest.raises(rel.InputError, match="time history"):
        rel.peak_stress(model(stress), rel.SrsTable([[10, 1], [100, 9]], "g"), **options)
