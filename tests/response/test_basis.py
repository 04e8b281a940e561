"""What every analysis gets from the one response: any criterion, and damping as a table."""

from functools import cache

import jax
import numpy as np
import pytest
from scipy.stats import norm

import jaxrel as rel
from jaxrel.analyses.brittle.transient import prepare_peak_stress
from jaxrel.analyses.shock.case import prepare_shock
from jaxrel.analyses.shock.simulation.analysis import prepare_simulation
from jaxrel.analyses.vibration.analysis import prepare_vibration
from jaxrel.core.errors import Note
from jaxrel.response.basis import base_response

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

G, OMEGA = 9806.65, 2 * np.pi * 100
FLAT = rel.Psd([[1, 0.1], [5000, 0.1]], "g^2/Hz")
TABLE = rel.SrsTable([[1, 20], [1e5, 20]], "g", q_exponent=0)
PULSE = rel.pulse("half-sine", "50 g", "2 ms", samples=200)
# The peak of the free vibration that a half-sine leaves in an undamped oscillator, in mm.
RATIO = OMEGA * 2e-3 / np.pi
SWING = 50 * G / OMEGA**2 * 2 * RATIO * np.cos(np.pi * RATIO / 2) / (1 - RATIO**2)


def oscillator(**more):
    """A unit mass, which moves at a slant: 0.6 of its motion is along z."""
    shapes = np.array([[[0, 0.8, 0.6]]])
    return rel.ModalModel(
        [100.0], [[0, 0.8, 0.6]], np.ones((1, 1, 6)), shapes=shapes, units="mm-t-s", **more
    )


def codes(result):
    return {note.code for note in result.warnings}


def test_a_displacement_under_a_shock_and_its_simulation():
    limit = rel.Strength(f"{0.6e-3 * SWING * 10 ** (3 / 20)} m", cov=0)
    loading = {"direction": "z", "criterion": "Displacement", "scatter_db": 2}
    model = oscillator(preload=np.ones((1, 6)), notes=[Note("preload-added", "A stress.")])
    found = rel.simulate_shock(model, PULSE, limit, damping=1e-9, trials=2000, **loading)
    nominal = found.nominal
    assert nominal.transient_peak_stress[0] == pytest.approx(0.6 * SWING, rel=1e-3)
    assert nominal.pf == pytest.approx(norm.sf(1.5), rel=5e-3)
    assert found.pf == pytest.approx(norm.sf(1.5), rel=0.03)
    assert (nominal.criterion, nominal.stress_unit, found.stress_unit) == (
        "displacement",
        "mm",
        "mm",
    )
    assert "displacement, in mm" in str(nominal) and "preload-added" not in codes(found)


def test_the_missing_mass_of_a_displacement():
    moved = 9.0 * G / OMEGA**2 * np.array([[0, 0.8, 0.6]])
    static = rel.GravityCase(None, displacements=moved, gravity="10 g", direction="z")
    loading = {"direction": "z", "criterion": "displacement", "scatter_db": 2}
    limit = rel.Strength("9 mm", cov=0.1)
    found = rel.shock_reliability(oscillator(), TABLE, limit, static=static, **loading)
    assert found.summed_peak_stress[0] == pytest.approx((0.6 + 0.3) * 20 * G / OMEGA**2)
    of_stress = rel.GravityCase(np.ones((1, 6)), gravity="1 g", direction="z")
    with pytest.raises(rel.InputError, match="cannot correct the criterion 'displacement'"):
        prepare_shock(oscillator(), TABLE, limit, static=of_stress, **loading)


def test_a_table_of_damping_gives_miles_figure():
    loading = {"direction": "z", "criterion": "displacement"}
    found = rel.random_response(oscillator(), FLAT, damping=[[50, 0.03], [150, 0.01]], **loading)
    miles = np.sqrt(np.pi / 2 * 100 * 25 * 0.1) * G / OMEGA**2
    assert found.rms[0] == pytest.approx(0.6 * miles, rel=1e-3)


@pytest.mark.slow
def test_the_gradient_of_a_shock_by_a_table_of_damping():
    @jax.jit
    def index(rows):
        loading = {"direction": "z", "criterion": "displacement", "scatter_db": 2}
        limit = rel.Strength("2 mm", cov=0.1)
        return rel.shock_reliability(oscillator(), PULSE, limit, damping=rows, **loading).beta

    rows, step = np.array([[50, 0.08], [200, 0.02]]), np.array([[2e-2, 1e-5], [1e-2, 3e-5]])
    change = float(index(rows + step) - index(rows - step)) / 2
    assert float((jax.grad(index)(rows) * step).sum()) == pytest.approx(change, rel=1e-4)
    assert change > 0


def test_equal_modes_stay_merged_under_a_sloping_table():
    def summed(angle):
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        responses = {"u": np.array([[1.0, 0.5]]) @ turn.T}
        model = rel.ModalModel(
            [100, 100.001], turn @ np.eye(2, 3), responses=responses, units="mm-t-s"
        )
        loading = {"direction": "x", "scatter_db": 1, "damping": [[10, 0.09], [200, 0.01]]}
        found = rel.shock_reliability(model, TABLE, rel.Strength(9, cov=0.1), **loading)
        return float(found.summed_peak_stress[0])

    assert summed(1.4) == pytest.approx(summed(0), rel=1e-4)


STIFFNESS = np.array([100.0, 200, 200, 100])
MASS = 7.8e-9 * 1000


@cache
def block_on_springs():
    """A steel cube on four springs along z, whose diagonals are alike, so that it stays level."""
    corners = 10.0 * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    points = np.array([[x, y, z] for z in (0, 10) for x, y in corners])
    cube = rel.Elements("hex8", [np.arange(8)], rel.Material(2e7, 0.3, 7.8e-9), part="cube")
    springs = rel.Springs([0, 1, 3, 2], STIFFNESS, direction="z")
    fixed = np.tile([True, True, False], (8, 1))
    structure = rel.Structure(points, [cube, springs], fixed=fixed, units="mm-t-s")
    return structure, rel.solve_modes(structure, 3, loads={"push": np.tile([0, 0, 1 / 8], (8, 1))})


def test_springs_beside_a_solid_are_judged_at_their_own_locations(tmp_path):
    rel.write_model(tmp_path / "saved.npz", block_on_springs()[1])
    model, limit = rel.read_model(tmp_path / "saved.npz"), rel.Strength("1 kN", cov=0.1)
    loading = {"direction": "z", "scatter_db": 1}
    found = rel.shock_reliability(model, TABLE, limit, criterion="force", **loading)
    expected = 20 * G * MASS * STIFFNESS / STIFFNESS.sum()
    np.testing.assert_allclose(found.summed_peak_stress, expected, rtol=1e-4)
    assert list(found.parts) == [f"spring {n}" for n in (1, 2, 3, 4)]
    assert found.weakest.kind == "spring" and found.stress_unit == "N" and found.model.mesh is None
    assert "skipped-elements" not in codes(found)

    stress, _ = prepare_shock(model, TABLE, rel.Strength("90 MPa", cov=0.1), **loading)
    assert stress is model and model.parts == ("cube",)
    rel.write_model(tmp_path / "springs.npz", found.model)
    assert rel.read_model(tmp_path / "springs.npz").parts == found.model.parts


def test_a_study_judges_the_springs_with_a_table_of_damping(tmp_path):
    model = block_on_springs()[1]
    rel.write_model(tmp_path / "block.npz", model)
    (tmp_path / "study.toml").write_text(
        '[model]\nfile = "block.npz"\nunits = "mm-t-s"\ncriterion = "force"\n'
        'damping = [[0, 0.1], ["10 kHz", "5 %"]]\n'
        '[strength]\n"*" = { limit = "1 kN", cov = 0.1 }\n'
        '[shock]\ndirection = "z"\nsrs = [[1, 20], [1e5, 20]]\nunit = "g"\nscatter_db = 1\n'
    )
    found = rel.run_study(tmp_path / "study.toml").shock
    assert found.damping[0] == pytest.approx(0.1 - 5e-6 * float(model.frequencies[0]))
    assert found.weakest.kind == "spring"


def test_springs_beside_a_solid_under_static_and_random_forces():
    structure, model = block_on_springs()
    shares, slow = STIFFNESS / STIFFNESS.sum(), rel.Psd([[1, 4], [2, 4]], "N^2/Hz")
    pushed = rel.random_response(
        model, rel.Excitation(slow, load="push"), damping=0.02, criterion="force"
    )
    np.testing.assert_allclose(pushed.rms, 2 * shares, rtol=1e-4)
    at_node = rel.Excitation(slow, node=8, direction="z")
    assert "force at node 8" in str(
        rel.random_response(model, at_node, damping=0.02, criterion="force")
    )

    weight = rel.solve_static(structure, gravity="1 g", direction="z")
    np.testing.assert_allclose(weight.responses["force"], G * MASS * shares, rtol=1e-4)
    loading = {"direction": "z", "damping": 0.02, "criterion": "force"}
    _, columns = base_response(model, preload=weight, **loading)
    np.testing.assert_array_equal(columns.preload[:, 0], weight.responses["force"])
    assert "preload-ignored" in {
        n.code for n in model.with_preload(weight.stress).at("force").notes
    }


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"direction": "w"}, "unknown direction"),
        ({"damping": [[9, 0.1], [1, 0.1]]}, "rising order"),
        ({"static": 1}, "must be a GravityCase"),
    ],
)
def test_each_analysis_can_be_checked_without_running(fault, message):
    model, limit = block_on_springs()[1], rel.Strength("90 MPa", cov=0.1)
    loading = {"direction": "z", "damping": 0.02}
    for check in (
        lambda **given: prepare_shock(model, PULSE, limit, scatter_db=1, **given),
        lambda **given: prepare_simulation(model, [PULSE], limit, trials=9, **given),
        lambda **given: prepare_vibration(model, FLAT, limit, **given),
        lambda **given: prepare_peak_stress(model, PULSE, **given),
    ):
        check(**loading)
        with pytest.raises(rel.InputError, match=message):
            check(**loading | fault)


def test_a_fatigue_method_is_checked_before_the_run():
    curve = rel.SNCurve(exponent=4, amplitude=90, cycles=1e6)
    model, limit = block_on_springs()[1], rel.Strength("90 MPa", cov=0.1)
    loading = {"direction": "z", "damping": 0.02, "duration": 60, "fatigue": curve}
    with pytest.raises(rel.InputError, match="fatigue method"):
        prepare_vibration(model, FLAT, limit, fatigue_method="dirlick", **loading)
