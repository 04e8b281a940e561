import csv
import json

import numpy as np
import openpyxl
import pytest

import jaxrel as rel
from jaxrel.app.study import case
from jaxrel.structures.mesh import Mesh, Outlines
from tests.analyses.vibration.models import FLAT, UNITS, random_model, run

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

BASE = (
    'direction = "x"\npsd = [[10, 0.1], [1000, "0 dB/oct"]]\nunit = "g^2/Hz"\nduration = "1 min"\n'
)


def test_a_study_gives_what_python_does_and_writes_it(tmp_path):
    curve = 'fatigue = { "*" = { exponent = 4, range = "2 kN", cycles = 1e6 } }'
    study = run(tmp_path, BASE + curve, tmp_path / "out")
    expected = rel.vibration_reliability(
        rel.spring_chain([1.0, 0.5], [4e5, 1e5], units="m-kg-s"),
        rel.Psd([[10, 0.1], [1000, 0.1]], "g^2/Hz"),
        rel.Strength(1500, cov=0),
        direction="x",
        damping=0.02,
        duration=60,
        fatigue=rel.SNCurve(exponent=4, amplitude=1000, cycles=1e6),
    )
    document = json.loads((tmp_path / "out/results.json").read_text())["vibration"]
    rows = list(
        csv.DictReader((tmp_path / "out/locations.csv").read_text("utf-8-sig").splitlines())
    )
    for key in ("rms_von_mises", "pf_instant", "pf_duration", "crossing_rate", "fatigue_damage"):
        values = getattr(expected.locations, key)
        np.testing.assert_allclose([float(row[key]) for row in rows], values, 1e-6)
    for name, part in expected.parts.items():
        for key, value in vars(part).items():
            np.testing.assert_allclose(document["parts"][name][key], value)
    low, high = document["pf_duration_interval"]
    assert low < document["pf_duration"] < high and 0 < document["pf_duration_cov"] < 0.1
    assert f"{low:.3g} to {high:.3g}" in repr(study)
    assert "95 % interval" in (tmp_path / "out/report.html").read_text("utf-8")
    assert (tmp_path / "out/vibration.png").stat().st_size > 10_000
    assert "over 60 s" in repr(study)


def test_a_psd_comes_from_a_file_or_a_record(tmp_path):
    (tmp_path / "psd.csv").write_text("Frequency (Hz),PSD (g^2/Hz)\n10,0.1\n1000,0.1\n")
    rms = run(tmp_path, BASE).vibration.response.rms
    from_file = run(tmp_path, 'direction = "x"\npsd = "psd.csv"\nduration = 60')
    np.testing.assert_allclose(from_file.vibration.response.rms, rms)
    book = openpyxl.Workbook()
    for row in (["Frequency (Hz)", "PSD (V^2/Hz)"], [10, 0.001], [1000, 0.001]):
        (book["volts"] if "volts" in book else book.create_sheet("volts")).append(row)
    book.save(tmp_path / "psd.xlsx")
    keys = 'direction = "x"\npsd = "psd.xlsx"\nsheet = "volts"\nscale = 10\nunit = "g^2/Hz"'
    np.testing.assert_allclose(run(tmp_path, keys).vibration.response.rms, rms)
    values = np.random.default_rng(0).normal(size=40_000) * (0.1 * 250) ** 0.5
    np.savetxt(tmp_path / "record.csv", values / 10)
    keys = 'direction = "x"\nrecord = "record.csv"\nunit = "g"\ndt = "2 ms"\nscale = 10'
    np.testing.assert_allclose(run(tmp_path, keys).vibration.response.rms, rms, 0.06)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            BASE.replace("0.1]", "-0.1]"),
            r"\[vibration\]: psd: the PSD's levels must be zero or more",
        ),
        (BASE.replace("1000", "5"), "rising order"),
        (BASE.replace("1 min", "0 s"), r"\[vibration\]: duration must be positive"),
        (BASE.replace('unit = "g^2/Hz"', ""), "never guessed"),
        (BASE.replace('direction = "x"', ""), "say where the input acts"),
        (BASE.replace("[10, 0.1]", "[10]"), r"\[vibration\] psd must be rows"),
        (BASE + "durration = 1", "Did you mean 'duration'"),
        (BASE + "resolution = 1", "resolution goes with record"),
        (BASE + "inputs.a = { pds = 1 }", "Did you mean 'psd'"),
        (BASE + 'inputs.a = { psd = "a.csv" }', "goes in each of them"),
        (BASE + 'coherence = [{ between = ["a", "b"], value = 1 }]', "unknown input 'a'"),
        (BASE + "preload = { scale = 2 }", "give either file"),
        (BASE + 'preload = { file = "static.frd" }', "a file gives a stress"),
        (BASE + "scale = 2", "scale goes with a file"),
        (BASE + 'interpolation = "linear"', "a slope in dB/oct is a log-log line"),
    ],
)
def test_bad_keys(tmp_path, keys, message):
    with pytest.raises(rel.InputError, match=message):
        run(tmp_path, keys)


def saved(folder, model, extra=""):
    rel.write_model(folder / "model.npz", model)
    strength = '[strength]\n"*" = { limit = 1e9, cov = 0 }\n[vibration]\n'
    return f'[model]\nfile = "model.npz"\nunits = "{UNITS}"\ndamping = 0.02\n{extra}\n{strength}'


def test_supports_and_loads_come_by_name_from_a_saved_model(tmp_path):
    rng = np.random.default_rng(1)
    wall, other, push = (
        rel.Influence(rng.normal(size=3), size * rng.normal(size=(8, 6)))
        for size in (1e10, 1e10, 1e4)
    )
    model = random_model(supports={"other": other, "wall/1": wall}, loads={"push": push})
    keys = """
    inputs.b = { support = "wall/1", psd = [[10, 0.1], [1000, 0.1]], unit = "g^2/Hz" }
    inputs.a = { load = "push", psd = [[10, 9.0], [1000, 9.0]], unit = "N^2/Hz" }
    coherence = { between = ["a", "b"], value = 0.9, phase = 30 }
    """
    found = run(tmp_path, keys, head=saved(tmp_path, model)).vibration.response
    inputs = {
        "b": rel.Excitation(FLAT, support="wall/1"),
        "a": rel.Excitation(rel.Psd([[10, 9.0], [1000, 9.0]], "N^2/Hz"), load="push"),
    }
    pairs = {("a", "b"): rel.Coherence(0.9, phase=30)}
    expected = rel.random_response(model, inputs, damping=0.02, coherence=pairs)
    np.testing.assert_allclose(found.covariance, expected.covariance, 1e-12)


@pytest.mark.parametrize(
    ("criterion", "keys", "shapes"),
    [
        ("", BASE, False),
        ('criterion = "displacement"', BASE, True),
        ("", BASE.replace("g^2", "N^2") + "node = 0", True),
        ("", 'inputs.a = {node=1, direction="x", psd=[[1, 1], [2, 1]], unit="N^2/Hz"}', True),
    ],
)
def test_the_model_is_read_once_with_shapes_if_needed(
    tmp_path, monkeypatch, criterion, keys, shapes
):
    def read(section, folder, progress, wanted):
        raise rel.InputError(f"shapes={wanted}")

    monkeypatch.setattr(case, "study_model", read)
    with pytest.raises(rel.InputError, match=f"shapes={shapes}"):
        run(tmp_path, keys, head=saved(tmp_path, random_model(), criterion))


def test_bars_are_drawn(tmp_path):
    ends = np.outer(np.arange(9.0), [1, 0.5, 0.2])
    bars = Outlines(np.arange(8), np.stack([ends[:-1], ends[1:]], axis=1))
    model = random_model(mesh=Mesh(bars.corners.mean(axis=1), {}, {"line": bars}))
    result = rel.vibration_reliability(
        model, FLAT, rel.Strength(1e9, cov=0), direction="z", damping=0.02
    )
    assert any("times the RMS at" in axes.get_title() for axes in result.plot().axes)
