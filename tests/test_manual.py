"""Every page's code runs as a reader would run it, and gives what the page says."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxrel as rel
from jaxrel.app.examples import write_example
from tests.formats.test_meshes import GROUPS, gmsh_text
from tests.manual import PAGES, blocks, run_page

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")]

CHECKS = {}


def checks(page):
    return lambda check: CHECKS.setdefault(page, check)


def slope_of(function, at, step):
    return pytest.approx(float(function(at + step) - function(at - step)) / (2 * step), rel=1e-4)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_a_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for example in ("bracket", "ceramic"):
        write_example(example, tmp_path / example)
    Path("bar.msh").write_text(gmsh_text(GROUPS, 4.1))

    names = run_page(page)
    printed = capsys.readouterr().out
    assert all(shown in printed for shown in blocks(page, "text", after="python"))
    if page in CHECKS:
        CHECKS[page](names)


@checks("shock.md")
def shock(names):
    assert names.result.beta == rel.run_study("bracket/study.toml").shock.beta
    assert 0 < names.bound.pf_upper_bound < 1


@checks("python.md")
def python(names):
    assert names.slope == slope_of(names.index, 4e4, 1)


@checks("reliability.md")
def reliability(names):
    assert names.sampled.pf == pytest.approx(float(names.second.pf), rel=0.2)
    assert names.sized.beta == pytest.approx(3.7)


@checks("monte-carlo.md")
def monte_carlo(names):
    assert_allclose([names.result.reliability, names.papers.reliability], 0.989, atol=0.001, rtol=0)


@checks("nonlinear.md")
def nonlinear(names):
    assert names.variance == pytest.approx(0.4679, rel=0.05)
    assert names.converged.all() and names.spectra.shape == (100, 20)
    difference = float(names.peak(1.0001e7) - names.peak(0.9999e7))
    assert names.slope == pytest.approx(difference / 2e3, rel=1e-3)


@checks("vibration.md")
def vibration(names):
    assert float(names.measured.rms) == pytest.approx(14.14, rel=0.02)
    assert 1e-12 < names.result.pf_duration < 0.1
    Path("bracket/page.toml").write_text(*blocks("vibration.md", "toml"))
    study = rel.run_study("bracket/page.toml")
    assert_allclose(study.vibration.response.rms, names.stress.rms, 0.01)


@checks("sine.md")
def sine(names):
    assert names.slope == slope_of(lambda spring: names.analyse(spring).pf, 4e5, 1)
    Path("bracket/page.toml").write_text(*blocks("sine.md", "toml"))
    assert list(rel.run_study("bracket/page.toml").cases) == ["sweep y", "sweep z"]


@checks("von-mises.md")
def von_mises(names):
    assert_allclose([names.pf, names.lasting], [0.00720, 1.42e-4], 5e-3)


@checks("crossings.md")
def crossings(names):
    assert 0.3 < float(names.fitted.rate[-1] / names.exact[-1]) < 3


@checks("brittle.md")
def brittle(names):
    assert float(names.result.pf) == pytest.approx(1.34e-7, rel=0.01)
    assert names.slope < 0 < names.shocked.pf


@checks("design.md")
def design(names):
    assert names.best.converged and names.lightest.converged


@checks("finite-elements.md")
def finite_elements(names):
    assert names.slope == slope_of(names.index, 5.0, 1e-4)
    assert 0 < names.margin(68900, 5.0) < 100


@checks("meshes.md")
def meshes(names):
    theirs = rel.read_model("bracket/bracket.frd", "mm-t-s")
    assert_allclose(names.model.frequencies, theirs.frequencies, rtol=5e-3)
    assert [block.part for block in names.bar.blocks] == ["root", "tip", "lid"]


@checks("input-files.md")
def input_files(names):
    assert (names.drop.values[1], names.drop.dt) == (41, pytest.approx(1e-5))
    assert names.logged.values[2] == 500


@checks("solvers/neutral.md")
def neutral(names):
    np.testing.assert_array_equal(names.again.stress, names.model.stress)
    assert names.mine.parts == ("STEEL",)


def test_no_check_has_lost_its_page():
    assert all(blocks(page, "python") for page in CHECKS)
