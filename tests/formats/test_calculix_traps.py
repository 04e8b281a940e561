"""Models that CalculiX writes in unusual ways, each against a sound twin or a closed form."""

import shutil

import numpy as np
import pytest

import jaxrel as rel
from tests.formats.joint_decks import ALU, STEEL, mesh_text, solve

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed"),
    pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning"),
]

MATERIALS = {"STEEL": "210000, 0.3\n*DENSITY\n7.85e-9", "ALU": "70000, 0.3\n*DENSITY\n2.7e-9"}
STEP = "*STEP\n*FREQUENCY\n6\n*NODE FILE\nU\n*EL FILE\nS\n*END STEP\n"
STRIP_MASS = 200 * 10 * 4 * 7.85e-9


def strip(element, section, materials=("STEEL",)):
    """200 by 10 in the x-y plane, of 20 elements, clamped at x = 0. Nodes 121 to 123 end it."""
    grid = np.arange(1, 124).reshape(41, 3)
    places = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)]
    places = places[: 4 if "4" in element else 8]
    cells = [[n + 1, *(grid[2 * n + i, j] for i, j in places)] for n in range(20)]
    lines = ["*NODE", *(f"{n}, {5 * i}, {5 * j}, 0" for (i, j), n in np.ndenumerate(grid))]
    lines += [f"*ELEMENT, TYPE={element}, ELSET=E", *(", ".join(map(str, c)) for c in cells)]
    lines += [f"*MATERIAL, NAME={name}\n*ELASTIC\n{MATERIALS[name]}" for name in materials]
    held = [f"{node}, 1, {6 if element[0] == 'S' else 2}" for node in grid[0]]
    return "\n".join([*lines, section, "*BOUNDARY", *held, ""])


def with_and_without_deck(path, **options):
    yield rel.read_model(path, "mm-t-s", **options)
    path.with_suffix(".inp").unlink()
    yield rel.read_model(path, "mm-t-s", **options)


def first_mode_stress(model):
    return np.abs(np.asarray(model.stress[:, 0, 0] * model.participation[0, 2]))


SHELL = strip("S8R", "*SHELL SECTION, ELSET=E, MATERIAL=STEEL\n4")
LAYUP = "*SHELL SECTION, ELSET=E, COMPOSITE\n"


def test_a_layup_of_one_material_equals_the_plain_shell(tmp_path):
    plain = rel.read_model(solve(tmp_path, SHELL + STEP, "plain"), "mm-t-s")
    path = solve(tmp_path, strip("S8R", f"{LAYUP}2,,STEEL\n2,,STEEL") + STEP)
    for model in with_and_without_deck(path):
        assert not model.notes
        assert first_mode_stress(model).max() == pytest.approx(first_mode_stress(plain).max(), 0.01)


@pytest.mark.parametrize("output", ["*NODE FILE\nU\n*EL FILE", "*NODE OUTPUT\nU\n*ELEMENT OUTPUT"])
def test_a_sandwich_has_its_core_as_a_part(tmp_path, output):
    deck = strip("S8R", f"{LAYUP}1,,STEEL\n2,,ALU\n1,,STEEL", MATERIALS)
    models = with_and_without_deck(
        solve(tmp_path, deck + STEP.replace("*NODE FILE\nU\n*EL FILE", output))
    )
    model = next(models)
    core = np.asarray(model.part_index) == model.parts.index("ALU")
    x, _, z = np.abs(np.asarray(model.mesh.points)).T
    assert z[core].max() == z[~core].min() == 1
    # The core has a third of the modulus, at half the distance from the middle.
    stress = first_mode_stress(model) * (x == 50)
    assert stress[~core].max() / stress[core].max() == pytest.approx(6, 0.01)
    with pytest.raises(rel.InputError, match="composite shells"):
        next(models)


@pytest.mark.parametrize("output", ["2D", "3D"])
@pytest.mark.parametrize(
    ("element", "held"), [("CPS8", "z"), ("CPS4", "z"), ("CPE8", "z"), ("CAX8", "xz")]
)
def test_a_plane_model_is_sound_only_in_its_plane(tmp_path, element, held, output):
    deck = strip(element, "*SOLID SECTION, ELSET=E, MATERIAL=STEEL\n4")
    path = solve(tmp_path, deck + STEP.replace("FILE", f"FILE, OUTPUT={output}"))
    for model in with_and_without_deck(path):
        assert not model.notes
        assert "".join(a for a in "xyz" if model.effective_mass_share(a) == 0) == held
        assert model.check.held_axes == held
        if element == "CPS8":
            beam = 1.8751**2 / (2 * np.pi * 200**2) * np.sqrt(210000 * 10**2 / 12 / 7.85e-9)
            assert model.frequencies[0] == pytest.approx(beam, 0.005)
            assert model.participation[0, 1] ** 2 / STRIP_MASS == pytest.approx(0.613, 0.005)


@pytest.mark.parametrize("node", [121, 122])
def test_a_mass_on_a_shell_counts_in_the_factors_from_the_mesh(tmp_path, node):
    mass = f"*ELEMENT, TYPE=MASS, ELSET=M\n99, {node}\n*MASS, ELSET=M\n5e-5\n"
    path = solve(tmp_path, SHELL.replace("S8R", "S8") + mass + STEP)
    stated, found = (rel.read_model(path, "mm-t-s", density=d) for d in (None, 7.85e-9))
    np.testing.assert_allclose(found.total_mass, STRIP_MASS + 5e-5)
    np.testing.assert_allclose(found.participation[:2], stated.participation[:2], atol=1e-5)
    with pytest.raises(rel.InputError, match=r"density cannot be used.*factors of its own"):
        rel.read_model(path, "mm-t-s", density=2.7e-9)


def test_the_sample_with_friction(shared, tmp_path):
    deck = (shared / "samples/traps/friction.inp").read_text()
    path = solve(tmp_path, deck)
    with pytest.raises(rel.InputError, match=r"step 1 comes before the modes.*Add S under"):
        rel.read_model(path, "mm-t-s")
    for model in with_and_without_deck(path, preload=False):
        assert model.frequencies[0] == pytest.approx(9668.8, abs=0.05) and not model.notes
    whole = solve(tmp_path, deck.replace("*END STEP", "*EL FILE\nS\n*END STEP", 1))
    assert np.median(rel.read_model(whole, "mm-t-s").preload[:, 0]) < -10


@pytest.mark.parametrize(
    "element", ["C3D8", "C3D8I", "C3D8R", "C3D20", "C3D20R", "C3D4", "C3D10", "C3D15"]
)
def test_a_value_in_the_frequency_step_gives_the_modes_of_zero(tmp_path, element):
    cells = (16, 4, 4) if element == "C3D4" else (5, 2, 4)  # coarser tetrahedra fail the check
    mesh = mesh_text(element, "parallel", [STEEL, ALU], cells=cells, warp=0.1)
    last = mesh[: mesh.index("*ELEMENT")].splitlines()[-1].split(",")[0]
    step = STEP.replace("*NODE FILE", f"*BOUNDARY\n{last}, 1, 2, {{}}\n*NODE FILE").format
    sound = rel.read_model(solve(tmp_path, mesh + step(0), "sound"), "mm-t-s")
    models = with_and_without_deck(solve(tmp_path, mesh + step(20)))
    model = next(models)
    np.testing.assert_allclose(model.stress, sound.stress, atol=2e-3 * np.abs(sound.stress).max())
    np.testing.assert_array_equal(model.shapes, sound.shapes)
    assert "taken out again" in model.check.outcomes[0].finding
    assert model.notes == sound.notes
    with pytest.raises(rel.InputError, match="moves by 20 along x in every mode"):
        next(models)


def test_beams_that_were_left_as_lines_are_named(tmp_path):
    beam = (
        "*NODE\n901, 0, 50, 0\n902, 50, 50, 0\n903, 100, 50, 0\n*ELEMENT, TYPE=B32R, ELSET=BAR\n"
        "900, 901, 902, 903\n*BEAM SECTION, ELSET=BAR, MATERIAL=A, SECTION=RECT\n5, 5\n0, 1, 0\n"
        "*BOUNDARY\n901, 1, 6\n" + STEP.replace("FILE", "FILE, OUTPUT=2D")
    )
    path = solve(tmp_path, mesh_text("C3D20R", "series", [STEEL, ALU], cells=(5, 1, 1)) + beam)
    for model in with_and_without_deck(path):
        assert any("1 beams that OUTPUT=2D" in note.message for note in model.notes)
    alone = solve(tmp_path, f"*MATERIAL, NAME=A\n*ELASTIC\n{MATERIALS['ALU']}\n{beam}")
    with pytest.raises(rel.InputError, match="OUTPUT=2D has left them as lines"):
        rel.read_model(alone, "mm-t-s")
