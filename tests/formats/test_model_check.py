"""The tests of strain energy and units, on a cantilever's modes from beam theory."""

from importlib.resources import files

import numpy as np
import pytest

import jaxrel as rel
from jaxrel.core.units import SYSTEMS
from jaxrel.formats.checks.energy import strain_integrals
from jaxrel.formats.checks.run import as_in
from jaxrel.structures.cells import SOLID_CELLS
from jaxrel.structures.strength import limits_by_part

LENGTH, WIDTH, DEPTH, MODULUS, DENSITY = 200.0, 20.0, 4.0, 210e3, 7.85e-9
MASS = DENSITY * LENGTH * WIDTH * DEPTH
ROOTS = np.array([1.875104, 4.694091, 7.854757])
BRACKET = files("jaxrel.app.examples") / "bracket"
PULSE = rel.pulse("half-sine", "100 g", "11 ms")
STEEL = rel.Strength("250 MPa", cov=0.07)
SHOCK = {"direction": "z", "damping": 0.03, "scatter_db": 1.5}


def deflection(x, order):
    """Of unit modal mass: (points, modes), differentiated `order` times."""
    k = ROOTS / LENGTH
    share = (np.cosh(ROOTS) + np.cos(ROOTS)) / (np.sinh(ROOTS) + np.sin(ROOTS))
    kx, turn = np.outer(x, k), order * np.pi / 2
    even, odd = (np.cosh(kx), np.sinh(kx))[:: -1 if order % 2 else 1]
    return k**order * (even - np.cos(kx + turn) - share * (odd - np.sin(kx + turn))) / MASS**0.5


def bending_stress(points):
    stress = np.zeros((len(points), 3, 6))
    stress[..., 0] = -MODULUS * points[:, 2:] * deflection(points[:, 0], 2)
    return stress


def strip(layers, one_point=False, shapes=True, softer=1.0, seed=None):
    """The arrays of an .npz. `softer` lowers the stresses and strains, as springs would."""
    grid = np.arange(41 * 3 * (layers + 1)).reshape(41, 3, layers + 1)
    points = np.indices(grid.shape).reshape(3, -1).T * [LENGTH / 40, WIDTH / 2, DEPTH / layers]
    points[:, 2] -= DEPTH / 2
    corners = [grid[i, j, k] for k in (0, 1) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))]
    cells = grid[:-1, :-1, :-1].reshape(-1, 1) + corners
    stress = bending_stress(points)
    # A real element's shear varies through the depth, as that of a one-point element cannot.
    stress[..., 5] = MODULUS * (DEPTH**2 / 8 - points[:, 2:] ** 2 / 2) * deflection(points[:, 0], 3)
    if one_point:
        centres, stress = bending_stress(points[cells].mean(axis=1)), np.zeros_like(stress)
        centres[..., 5] = 1.0
        np.add.at(stress, cells, centres[:, None])
        stress /= np.bincount(cells.ravel())[:, None, None]
    motion = np.zeros((len(points), 3, 3))
    motion[..., 0] = -points[:, 2:] * deflection(points[:, 0], 1)
    motion[..., 2] = deflection(points[:, 0], 0)
    along = np.linspace(0, LENGTH, 2001)
    factors = np.outer(MASS * deflection((along[1:] + along[:-1]) / 2, 0).mean(axis=0), [0, 0, 1])
    if seed is not None:
        cells = np.random.default_rng(seed).permutation(cells)[:, [3, 2, 6, 7, 0, 1, 5, 4]]
    return {
        "jaxrel_model": 1,
        "frequencies": (ROOTS / LENGTH) ** 2 * DEPTH * (MODULUS / DENSITY / 12) ** 0.5 / 2 / np.pi,
        "participation": factors,
        "modal_mass": 1.0,
        "total_mass": MASS,
        "stress": softer * stress,
        "parts": ["STEEL"],
        "points": points,
        "cells/hexahedron": cells,
        **({"shapes": softer * motion} if shapes else {}),
    }


@pytest.fixture
def read(tmp_path):
    def read(arrays, units="mm-t-s", **options):
        np.savez(tmp_path / "strip.npz", **arrays)
        return rel.read_model(tmp_path / "strip.npz", units, **options)

    return read


def outcome(model, test):
    return next(each for each in model.check.outcomes if each.test == test)


@pytest.mark.parametrize("kind", SOLID_CELLS)
def test_the_integrals_of_a_uniform_strain(kind):
    rng = np.random.default_rng(1)
    stretch, gradient, stress = (
        np.eye(3) + rng.random((3, 3)) / 3,
        rng.random((3, 3)),
        rng.random(6),
    )
    points = SOLID_CELLS[kind].nodes @ stretch
    count = len(points)
    found = strain_integrals(
        points,
        {kind: np.arange(count)[None]},
        np.zeros(count, int),
        np.broadcast_to(stress, (count, 1, 6)),
        (points @ gradient)[:, None],
    )
    volume = {"hex": 8, "tet": 1 / 6, "wed": 1, "pyr": 8 / 3}[kind[:3]] * np.linalg.det(stretch)
    s, e = stress[[[0, 3, 5], [3, 1, 4], [5, 4, 2]]], (gradient + gradient.T) / 2
    expected = [1, (s * s).sum(), np.trace(s) ** 2, (s * e).sum(), (e * e).sum(), np.trace(e) ** 2]
    np.testing.assert_allclose([each.item() for each in found], volume * np.array(expected))


@pytest.mark.parametrize("layers", [1, 2, 4])
def test_sound_stresses_pass_unchanged_and_show_their_material(read, layers):
    arrays = strip(layers)
    model = read(arrays)
    np.testing.assert_array_equal(model.stress, arrays["stress"])
    assert outcome(model, "strain energy").status == "passed" and not model.notes
    ((part, modulus, speed),) = model.check.stiffnesses
    assert part == "STEEL"
    np.testing.assert_allclose([modulus, speed], [MODULUS, (MODULUS / DENSITY) ** 0.5], rtol=0.02)
    assert "GPa and a wave speed of 5." in outcome(model, "units").finding


@pytest.mark.parametrize("shapes", [True, False])
@pytest.mark.parametrize("layers", [1, 2])
@pytest.mark.parametrize("seed", [None, 0])
def test_few_layers_with_one_stress_are_refused(read, layers, shapes, seed):
    with pytest.raises(rel.InputError, match=r"far too low.*STEEL has one or two layers.*C3D8I"):
        read(strip(layers, True, shapes, seed=seed))


@pytest.mark.parametrize("layers", [3, 4, 8])
@pytest.mark.parametrize("seed", [None, 0])
def test_more_layers_are_carried_to_the_surface(read, layers, seed):
    arrays = strip(layers, True, seed=seed)
    model, exact = read(arrays), bending_stress(arrays["points"])[:, 0, 0]
    assert arrays["stress"][:, 0, 0].max() < 0.88 * exact.max()
    np.testing.assert_allclose(model.stress[:, 0, 0], exact, atol=0.02 * exact.max())
    assert outcome(model, "strain energy").status == "corrected" and not model.notes
    np.testing.assert_allclose(as_in(model, arrays["stress"][:, 0]), model.stress[:, 0])


@pytest.mark.parametrize("shapes", [True, False])
def test_energy_that_springs_may_hold_is_not_blamed(read, shapes):
    model = read(strip(2, shapes=shapes, softer=0.01))
    assert outcome(model, "strain energy").status == "not-tested" and not model.notes
    assert limits_by_part(model, STEEL, "stress")["STEEL"][1] == 250


@pytest.mark.parametrize("units", [name for name in SYSTEMS if name != "mm-t-s"])
@pytest.mark.parametrize(
    "name", ["bracket.frd", pytest.param("bracket.inp", marks=pytest.mark.slow)]
)
def test_the_bracket_is_refused_in_any_other_units(tmp_path, name, units):
    study = (BRACKET / "study.toml").read_text().replace('"mm-t-s"', f'"{units}"')
    source = f"'{BRACKET / name}'" + "\nmodes = 12" * name.endswith(".inp")
    (tmp_path / "study.toml").write_text(study.replace('"bracket.frd"', source))
    with pytest.raises(rel.InputError, match=r"(?i)no (such )?material.*system in which"):
        rel.run_study(tmp_path / "study.toml")


def test_a_wrong_system_is_told_the_likely_one(read):
    with pytest.raises(rel.InputError, match=r"wave speed of 5.\d+e\+03 km/s.*looks like mm-t-s"):
        read(strip(1), "m-kg-s")


@pytest.mark.parametrize("limit", [250e6, "300 GPa", "250 Pa"])
def test_a_limit_must_suit_the_modulus(read, limit):
    with pytest.raises(rel.InputError, match=r"limit of STEEL .* its modulus is 2\.\d+e\+05 MPa"):
        rel.shock_reliability(read(strip(1)), PULSE, rel.Strength(limit, cov=0.07), **SHOCK)


def test_rubber_may_be_stronger_than_it_is_stiff(read):
    arrays = strip(2)
    arrays["stress"] *= 1e-5
    arrays["frequencies"] *= 1e-5**0.5
    model = read(arrays)
    assert model.check.stiffnesses[0].modulus == pytest.approx(2.1, rel=0.02)
    assert limits_by_part(model, STEEL, "stress")["STEEL"][1] == 250


def test_the_check_can_be_turned_off_with_a_warning(read):
    arrays = strip(2, True)
    model = read(arrays, "m-kg-s", check=False)
    np.testing.assert_array_equal(model.stress, arrays["stress"])
    assert model.check is None and [note.code for note in model.notes] == ["model-unchecked"]


def test_a_model_saved_with_no_check_opens_whole_and_is_not_analysed(read):
    arrays = strip(2, True) | {"grounded": True}
    model = read(arrays)
    np.testing.assert_array_equal(model.stress, arrays["stress"])
    with pytest.raises(rel.InputError, match="the model: it fails the model check"):
        rel.shock_reliability(model, PULSE, STEEL, **SHOCK)
