"""What release 0.1.0 stored opens whole. It wrote the files in `stored/`: never make them again."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxrel as rel
from tests.app.test_cli import jaxrel
from tests.figures import leaves

STORED = Path(__file__).parent / "stored"
RESULTS = json.loads((STORED / "results.json").read_text("utf-8"))


@pytest.fixture(scope="module")
def rerun(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rerun")
    rel.run_study(STORED / "study.toml", folder)
    return folder / "results.json"


@pytest.mark.parametrize("name", ["model.npz", "chain.npz", "springs_and_solid.npz"])
def test_a_saved_model_loses_no_array(name, tmp_path):
    rel.write_model(tmp_path / name, rel.read_model(STORED / name))
    with np.load(STORED / name) as stored, np.load(tmp_path / name) as again:
        for key in stored:
            assert_array_equal(again[key], stored[key], key)


def test_a_study_gives_its_keys_and_its_figures(rerun):
    found = json.loads(rerun.read_text("utf-8"))
    places = [place for place, _ in leaves(found)]
    for place, _ in leaves(RESULTS):
        assert any(each[: len(place)] == place for each in places), place
    for analysis, keys in {
        "shock": ("beta", "summed_peak_stress", "cqc_stress", "transient_peak_stress"),
        "vibration": ("rms_von_mises", "pf_instant"),
    }.items():
        now, then = (each[analysis]["parts"]["BAR"] for each in (found, RESULTS))
        assert_allclose([now[key] for key in keys], [then[key] for key in keys], rtol=1e-6)


def test_results_are_compared_with_todays(rerun):
    done = jaxrel("compare", STORED / "results.json", rerun)
    assert done.exit_code == 0, done.output
    assert done.stdout.count(f"{RESULTS['shock']['beta']:.3f}") >= 2
