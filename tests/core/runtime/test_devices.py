"""The same seed gives the same answer on any count of devices and of processes."""

import numpy as np
import pytest

from tests.core.runtime.analyses import ANALYSES
from tests.processes import alone, joined

pytestmark = pytest.mark.slow

KERNELS = {
    "index": ["_plain_pass", "_guarded_pass"],
    "srs": ["peak_responses"],
    "peaks": ["_peaks"],
    "monte-carlo": ["_count_failures"],
    "latin-hypercube": ["_run"],
    "subset-simulation": ["_run"],
    "importance-sampling": ["_run"],
    "line-sampling": ["_run"],
    "simulation": ["_search_chunks"],
    "simulation-stepped": ["_advance"],
    "von-mises": ["_map_kernel"],
}


def command(folder, names):
    return ["-m", "tests.core.runtime.analyses", folder, *names]


@pytest.fixture(scope="module")
def on_one(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one")
    alone(command(folder, ANALYSES))
    return folder


def assert_same(folder, on_one, names):
    for name in names:
        found, expected = (np.load(each / f"{name}.npy") for each in (folder, on_one))
        assert np.isfinite(expected).all() and expected[0] != 0, name
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-14, err_msg=name)


def assert_split(folder, name, kernels, devices):
    """Each device runs a part of its own, and then they gather the parts."""
    for kernel in kernels:
        texts = [path.read_text() for path in (folder / name).glob(f"*_jit_{kernel}_compile.mlir")]
        marks = f"num_partitions = {devices}", "manual_computation", "all_gather"
        assert any(all(mark in text for mark in marks) for text in texts), (name, kernel)


def assert_derivatives_match_differences(folder):
    slope, curvature, *values = np.load(folder / "index-derivatives.npy")
    assert slope == pytest.approx((values[2] - values[0]) / 2e-3, rel=1e-5)
    assert curvature == pytest.approx(np.diff(values, 2)[0] / 1e-6, rel=1e-4)


def test_three_devices_share_every_analysis(on_one, tmp_path):
    alone(command(tmp_path, KERNELS), devices=3)
    assert_same(tmp_path, on_one, KERNELS)
    for name, kernels in KERNELS.items():
        assert_split(tmp_path, name, kernels, 3)


def test_two_devices_give_the_same_draws_and_derivatives(on_one, tmp_path):
    names = ["monte-carlo", "subset-simulation", "peaks", "index-derivatives"]
    alone(command(tmp_path, names), devices=2)
    assert_same(tmp_path, on_one, names)
    assert_derivatives_match_differences(tmp_path)


def test_two_processes_each_get_the_whole_answer(on_one, tmp_path):
    names = ["index-derivatives", "monte-carlo", "von-mises"]
    folders = [tmp_path / "first", tmp_path / "second"]
    for folder in folders:
        folder.mkdir()
    both = joined(command(".", names), command(".", names), folders=folders)
    for folder, done in zip(folders, both, strict=True):
        assert done.returncode == 0, done.stderr
        assert_same(folder, on_one, names)
        assert_derivatives_match_differences(folder)
        assert_split(folder, "index-derivatives", ["_settle"], 2)


def test_processes_with_different_seeds_are_refused():
    script = (
        "import jax\nfrom tests.core.runtime.analyses import *\nwith hosts_joined():\n"
        "  sampling('latin-hypercube', key=jax.process_index(), samples=2000)"
    )
    for done in joined(["-c", script], ["-c", script]):
        assert done.returncode != 0 and "different inputs or seeds" in done.stderr


def test_the_map_on_three_devices():
    alone(["-m", "tests.core.runtime.split_maps"], devices=3)
