"""Against NAFEMS's test 13, and CalculiX's own steady-state dynamics."""

import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxrel as rel
from tests.fem.meshes import sheet, shell

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

# A pressure of 100 Pa loads the plate as this acceleration of its supports does.
PRESSURE = 100 / (8000 * 0.05)
STRENGTH = rel.Strength(3e8, cov=0.1)


@pytest.fixture(scope="module")
def plate():
    """Simply supported, 10 by 10 by 0.05 m, with no motion in its plane. Also its centre."""
    grid, nodes = sheet(20, 20)
    on_x, on_y = ((grid == 0) | (grid == 1)).T
    always = np.ones_like(on_x)
    fixed = np.column_stack([always, always, on_x | on_y, on_x, on_y, always])
    points = np.pad(10 * grid, ((0, 0), (0, 1)))
    model = rel.solve_modes(shell(points, nodes, fixed, 0.05, rel.Material(2e11, 0.3, 8000)), 16)
    centre = np.linalg.norm(np.asarray(model.mesh.points)[:, :2] - 5, axis=1).argmin()
    return model, model.location(centre)


@pytest.mark.parametrize(
    ("criterion", "peak", "density"),
    [("displacement", 45.42e-3, 2063.2e-6), ("xx", 32.03e6, 1025.4e12)],
)
def test_nafems_13(plate, criterion, peak, density):
    (model, centre), loading = plate, {"direction": "z", "damping": 0.02, "criterion": criterion}
    sine = rel.Sine([[0.1, PRESSURE], [4.16, PRESSURE]], "m/s^2")
    found = rel.sine_reliability(model, sine, STRENGTH, **loading).locations
    assert_allclose(found.peak_stress[centre.row], peak, 0.02)
    assert_allclose(found.peak_frequency[centre.row], 2.377, 0.02)

    psd = rel.Psd([[0.1, PRESSURE**2], [4.16, PRESSURE**2]], "(m/s^2)^2/Hz")
    response = rel.random_response(model, psd, **loading)
    levels = response.psd_at(centre, np.linspace(2.2, 2.5, 301))
    assert_allclose(levels.max(), density, 0.02)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
def test_the_box_has_the_solvers_own_peak(shared, tmp_path):
    shutil.copytree(shared / "samples/box", tmp_path, dirs_exist_ok=True)
    subprocess.run(["ccx", "box"], cwd=tmp_path, check=True, capture_output=True)
    model, sine = (
        rel.read_model(tmp_path / "box.frd", "mm-t-s"),
        rel.Sine([[20, 5], [2000, 5]], "g"),
    )
    result = rel.sine_reliability(
        model, sine, rel.Strength(310, cov=0.05), direction="z", damping=0.025
    )
    assert_allclose(result.locations.peak_stress[model.ids == 14870], 285.6, 0.01)
