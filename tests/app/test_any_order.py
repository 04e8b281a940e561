"""Renaming or reordering parts, modes or locations changes no figure in any output."""

import csv
import html
import re
from collections import Counter

import numpy as np
import pytest

import jaxrel as rel

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

NAMES = ("ALU", "COVER", "STEEL")
OWNERS = np.array([0, 0, 0, 1, 1, 2, 2, 2])
FREQUENCIES = np.array([140.0, 310.0, 620.0, 1150.0])
DAMPING = np.array([0.03, 0.05, 0.04, 0.06])
LIMITS, COVS = (30e6, 300e6, 55e6), (0.1, 0.2, 0.05)
PULSE = rel.pulse("half-sine", "100 g", "2 ms")
TABLE = rel.SrsTable([[100, 60], [500, 160], [2000, 160]], "g")
PSD = rel.Psd([[20, 0.5], [900, 0.5]], "g^2/Hz")
# These list the modes, or hold a figure for each, in the model's order.
BY_MODE = ("design_point", "sensitivity", "calibration", "input")


def run(folder, shock, scatter, names=NAMES, modes=slice(None), rows=slice(None)):
    random = np.random.default_rng(3)
    stress = random.normal(size=(8, 4, 6)) * (2 * np.pi * FREQUENCIES[:, None]) ** 2 * 700
    stress[OWNERS == 1] *= 0.01
    model = rel.ModalModel(
        FREQUENCIES[modes],
        random.uniform(0.5, 1, (4, 3))[modes],
        stress[rows][:, modes],
        units="m-kg-s",
        part=np.array(names)[OWNERS[rows]],
        ids=np.arange(11, 19)[rows],
        mode_numbers=np.arange(1, 5)[modes],
    )
    strength = {name: rel.Strength(LIMITS[n], cov=COVS[n]) for n, name in enumerate(names)}
    common = {"direction": "z", "damping": DAMPING[modes]}
    nominal = rel.shock_reliability(model, shock, strength, probability=True, **common, **scatter)
    simulated = rel.simulate_shock(
        model, shock, strength, trials=512, nominal=nominal, **common, **scatter
    )
    shaken = rel.vibration_reliability(model, PSD, strength, duration=60, target_pf=1e-3, **common)
    study = rel.StudyResult("m-kg-s", nominal, simulated, vibration=shaken)
    study.write(folder)

    def renamed(text):
        return re.sub("|".join(names), lambda found: NAMES[names.index(found[0])], text)

    page = (folder / "report.html").read_text(encoding="utf-8").partition('id="record"')[0]
    page = re.sub(r"(?s)<(script|style|header).*?</\1>|<img[^>]*>", "", page)
    page = re.sub(r"<[^<>]*>", " ", re.sub("</(tr|p|li|div)>", "\n", page.replace("\n", " ")))
    table = csv.DictReader(renamed((folder / "locations.csv").read_text()).splitlines())
    return {
        "json": dict(leaves(study.to_dict(), renamed)),
        "csv": dict(leaves({row["id"]: row for row in table}, str)),
        "report": lines(renamed(html.unescape(page))),
        "printed": lines(re.sub(r"\n +(?=\S)", " ", renamed(str(study)))),
    }


def leaves(entry, renamed, path=""):
    if isinstance(entry, list) and entry and path.endswith(".modes") and isinstance(entry[0], dict):
        entry = {each["mode"]: each for each in entry}
    if isinstance(entry, list | dict):
        for key, value in entry.items() if isinstance(entry, dict) else enumerate(entry):
            if key not in BY_MODE:
                yield from leaves(value, renamed, f"{path}.{renamed(str(key))}")
    elif isinstance(entry, str):
        number = re.fullmatch(r"-?\d+(\.\d*)?(e[-+]?\d+)?", entry)
        yield path, float(entry) if number else " ".join(words(renamed(entry)))
    else:
        yield path, entry


def words(line):
    """In no order, since a sentence lists parts by their names."""
    return tuple(sorted(re.findall(r"[^\s,;()]*[^\s,;().]", line)))


def lines(text):
    return Counter(map(words, text.splitlines()))


@pytest.mark.parametrize(
    ("shock", "scatter"),
    [
        (PULSE, {"scatter_db": 2}),
        pytest.param(PULSE, {"energy_cov": 0.3}, marks=pytest.mark.slow),
        pytest.param(TABLE, {"scatter_db": 2}, marks=pytest.mark.slow),
    ],
)
def test_no_figure_follows_a_name_or_a_place_in_an_array(shock, scatter, tmp_path):
    expected = run(tmp_path / "plain", shock, scatter)
    assert expected["json"][".shock.weakest.part"] != expected["json"][".shock.governing.part"]
    for seed, names in enumerate([("ZINC", "MICA", "BRASS"), ("MICA", "BRASS", "ZINC")]):
        random = np.random.default_rng(seed)
        order = random.permutation(4), random.permutation(8)
        found = run(tmp_path / str(seed), shock, scatter, names, *order)
        for output, entries in expected.items():
            assert found[output].keys() == entries.keys()
            for key, value in entries.items():
                close = pytest.approx(value, rel=1e-5, abs=0) if type(value) is float else value
                assert found[output][key] == close, (output, key)
