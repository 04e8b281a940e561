"""Results fresh from CalculiX, on variations of the bundled bracket's deck."""

import shutil
import subprocess
from importlib.resources import files

import meshio
import numpy as np
import pytest

import jaxrel as rel
from jaxrel.formats.models.readers import read_preload

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed"),
    pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning"),
]

BRACKET = files("jaxrel.app.examples") / "bracket"
DECK = (BRACKET / "bracket.inp").read_text()
MESH = DECK[: DECK.index("*STEP")]
END = "*EL FILE\nS\n*END STEP\n"
GRAVITY = "*DLOAD\nANGLE, GRAV, 9806.65, 0, 0, -1\nPAYLOAD, GRAV, 9806.65, 0, 0, -1\n"


def solve(folder, deck, name="job"):
    (folder / f"{name}.inp").write_text(deck)
    subprocess.run(["ccx", name], cwd=folder, check=True, capture_output=True)
    return folder / f"{name}.frd"


def analyse(model, shock, **options):
    strength = rel.Strength("276 MPa", cov=0.07)
    return rel.shock_reliability(
        model, shock, strength, direction="z", damping=0.03, scatter_db=1.5, **options
    )


def test_the_bundled_result_is_what_its_deck_gives(tmp_path):
    shock = rel.pulse("half-sine", "1000 g", "0.5 ms")
    fresh, bundled = (
        analyse(rel.read_model(path, "mm-t-s"), shock).locations.beta
        for path in (
            solve(tmp_path, f"{MESH}*STEP\n*FREQUENCY\n12\n{END}"),
            BRACKET / "bracket.frd",
        )
    )
    np.testing.assert_allclose(fresh, bundled, atol=1e-3)


def test_with_the_missing_mass_one_mode_gives_a_slow_pulse_its_static_stress(tmp_path):
    model = rel.read_model(solve(tmp_path, f"{MESH}*STEP\n*FREQUENCY\n1\n{END}"), "mm-t-s")
    path = solve(tmp_path, f"{MESH}*STEP\n*STATIC\n{GRAVITY}{END}", "static")
    case = rel.read_gravity_case(path, model, gravity="1 g", direction="-z")
    result = analyse(model, rel.pulse("haversine", "1 g", "1 s"), static=case, criterion="zz")
    np.testing.assert_allclose(result.transient_peak_stress, np.abs(case.stress[:, 2]), atol=2e-4)


@pytest.mark.parametrize(
    ("deck", "code"),
    [
        (f"{MESH}*STEP\n*FREQUENCY\n4, 250., 5000.\n{END}", "lowest-modes-missing"),
        (f"{MESH}*STEP\n*FREQUENCY\n2\n*EL FILE, NSET=WALL\nS\n*END STEP\n", "partial-stress"),
        (
            f"{MESH}*STEP\n*STATIC\n{GRAVITY}{END}*STEP, PERTURBATION\n*FREQUENCY\n2\n{END}",
            "preload-added",
        ),
        (f"{MESH[: MESH.index('*BOUNDARY')]}*STEP\n*FREQUENCY\n9\n{END}", "rigid-body-modes"),
        (
            f"{MESH}*ELEMENT, TYPE=SPRINGA, ELSET=TIE\n999, 1, 1400\n*SPRING, ELSET=TIE\n\n10.\n"
            f"*STEP\n*FREQUENCY\n2\n{END}",
            "skipped-elements",
        ),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_what_a_result_leaves_out_is_noted(tmp_path, deck, code):
    model = rel.read_model(solve(tmp_path, deck), "mm-t-s", skip_modes=True)
    assert [note.code for note in model.notes] == [code]
    if code == "lowest-modes-missing":
        whole = rel.read_model(BRACKET / "bracket.frd", "mm-t-s")
        np.testing.assert_allclose(
            abs(model.participation[0]), abs(whole.participation[1]), rtol=1e-4
        )


def test_a_preload_is_the_stress_that_its_step_gives_alone(tmp_path):
    static = f"*STEP\n*STATIC\n{GRAVITY}"
    modes = f"*STEP, PERTURBATION\n*FREQUENCY\n2\n{END}"
    model = rel.read_model(solve(tmp_path, MESH + static + END + modes), "mm-t-s")
    alone = read_preload(solve(tmp_path, MESH + static + END, "static"), model)
    assert np.abs(alone).max() > 0.1
    np.testing.assert_array_equal(model.preload, alone)
    with pytest.raises(rel.InputError, match=r"step 1 comes before the modes.*Add S under"):
        rel.read_model(solve(tmp_path, f"{MESH}{static}*END STEP\n{modes}"), "mm-t-s")
    assert rel.read_model(solve(tmp_path, MESH + modes + static + END), "mm-t-s").preload is None


def test_complex_modes_are_refused(tmp_path):
    deck = (
        f"{MESH}*STEP\n*STATIC\n*DLOAD\nANGLE, CENTRIF, 1e4, 0, 0, 0, 0, 0, 1\n*END STEP\n"
        f"*STEP, PERTURBATION\n*FREQUENCY, STORAGE=YES\n3\n{END}"
        "*STEP, PERTURBATION\n*COMPLEX FREQUENCY, CORIOLIS\n3\n*NODE FILE\nPU\n*END STEP\n"
    )
    with pytest.raises(rel.InputError, match="complex modes"):
        rel.read_model(solve(tmp_path, deck), "mm-t-s")


def test_a_steady_state_step_after_the_modes_is_passed_over(tmp_path):
    modes = f"{MESH}*STEP\n*FREQUENCY, STORAGE=YES\n3\n{END}"
    sine = f"*STEP\n*STEADY STATE DYNAMICS\n100, 300, 2\n*MODAL DAMPING\n1, 3, 0.03\n{GRAVITY}{END}"
    alone, both = (rel.read_model(solve(tmp_path, d), "mm-t-s") for d in (modes, modes + sine))
    np.testing.assert_array_equal(both.stress, alone.stress)


TETRA = np.vstack([np.zeros(3), np.eye(3)])
WEDGE = np.vstack([TETRA[:3], TETRA[:3] + TETRA[3]])
TETRA_EDGES = [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]
WEDGE_EDGES = [(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3), (0, 3), (1, 4), (2, 5)]


@pytest.mark.parametrize(
    ("corners", "edges"), [(TETRA, []), (TETRA, TETRA_EDGES), (WEDGE, []), (WEDGE, WEDGE_EDGES)]
)
def test_other_solids_keep_their_node_order_and_are_drawn(tmp_path, corners, edges):
    points = np.vstack([corners, *(corners[list(edge)].mean(0) for edge in edges)])
    numbers = range(1, len(points) + 1)
    lines = [
        "*NODE",
        *(f"{n}, {x}, {y}, {z}" for n, (x, y, z) in zip(numbers, points, strict=True)),
        f"*ELEMENT, TYPE=C3D{len(points)}, ELSET=ALL\n1, {', '.join(map(str, numbers))}",
        "*MATERIAL, NAME=STEEL\n*ELASTIC\n2e11, 0.3\n*DENSITY\n7850.",
        "*SOLID SECTION, ELSET=ALL, MATERIAL=STEEL\n*BOUNDARY",
        # The least restraint there is: with only three free motions the solver finds no mode.
        "1, 1, 3\n2, 2, 3\n3, 3, 3",
        f"*STEP\n*FREQUENCY\n1\n{END}",
    ]
    # One linear wedge holds too little of its mode's energy to pass the check.
    model = rel.read_model(solve(tmp_path, "\n".join(lines)), "m-kg-s", check=False)
    (cells,) = model.mesh.cells.values()
    np.testing.assert_array_equal(model.mesh.points[cells[0]], points)
    result = analyse(model, rel.SrsTable([[1, 9], [1e5, 9]], "g"))
    rel.StudyResult(result.model.units, result).write(tmp_path / "out")
    np.testing.assert_array_equal(meshio.read(tmp_path / "out/locations.vtu").points, points)
