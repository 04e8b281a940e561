"""report.html in headless Chromium."""

import base64

import numpy as np
import pytest
from matplotlib.colors import rgb_to_hsv

import jaxrel as rel
from jaxrel.app.examples import write_example
from tests.app.browser import CHROMIUM, chromium
from tests.app.test_report import AWKWARD, views_in, with_a_failed_location, words_in
from tests.app.test_studies import write_study

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH"),
    pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning"),
]
DRAWN = "document.querySelector('.view.drawn')"
THE_OTHERS = """
[vibration]
direction = "z"
psd = [[20, 0.1], [2000, 0.1]]
unit = "g^2/Hz"
duration = "60 s"
[brittle]
static = "static.frd"
[[brittle.flaws]]
shape = 10
scale = "200 GPa"
reference_volume = "6 mm^3"
"""
NO_WEBGL = "HTMLCanvasElement.prototype.getContext = () => null"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as running:
        yield running


@pytest.fixture(scope="module")
def bracket(tmp_path_factory):
    """Its weak part has a name that would be markup."""
    write_example("bracket", folder := tmp_path_factory.mktemp("bracket"))
    frd, study = folder / "bracket.frd", folder / "study.toml"
    frd.write_bytes(frd.read_bytes().replace(b"ALUMINIUM", AWKWARD.encode()))
    study.write_text(study.read_text().replace("ALUMINIUM", f'"{AWKWARD}"'))
    return rel.run_study(study, folder, require_beta=3), folder / "report.html"


def share_of(pixels, low, high):
    """Of strong colours with a hue, in turns, between these."""
    hue, saturation, value = np.moveaxis(rgb_to_hsv(pixels), -1, 0)
    return np.mean(((hue - low) % 1 < (high - low) % 1) & (saturation > 0.7) & (value > 0.3))


def click(browser, selector):
    browser.run(f"document.querySelector({selector!r}).click()")


def is_shown(browser, selector):
    return browser.box(selector)["height"] > 0


def test_the_view_draws_offline_and_marks_the_governing_place(browser, bracket):
    result, page = bracket
    browser.open(page)
    browser.wait(DRAWN)
    assert share_of(browser.pixels(".stage"), 0.95, 0.04) > 0.01
    assert not is_shown(browser, ".still")

    points = result.shock.model.mesh.points
    low, high = points.min(axis=0), points.max(axis=0)
    place = (2 * points[result.shock.weakest.row] - low - high) / np.linalg.norm(high - low)
    marker = browser.run("document.querySelector('.stage').data.find(t => t.name == 'governing')")
    np.testing.assert_allclose([marker[axis][0] for axis in "xyz"], place, atol=1e-9)

    # Going there puts it in the middle, where the black dot lies on the darkest red.
    click(browser, ".close")
    pixels = browser.pixels(".stage")
    y, x = (side // 2 for side in pixels.shape[:2])
    assert pixels[y - 2 : y + 3, x - 2 : x + 3].max(axis=2).min() < 0.1
    assert share_of(pixels[y - 20 : y + 20, x - 20 : x + 20], 0.95, 0.02) > 0.6
    stage, said = browser.box(".stage"), set()
    for across, down in ((-14, -14), (14, 14), (-14, 14), (14, -14)):
        at = {"x": stage["left"] + x + across, "y": stage["top"] + y + down}
        browser.call("Input.dispatchMouseEvent", type="mouseMoved", **at)
        browser.pixels(".stage")
        said.add(browser.run("document.querySelector('.readout').textContent"))
    assert f"{result.shock.weakest}: failure probability 9.26e-3" in said

    assert (
        browser.run("document.querySelector('.parts label').textContent")
        .strip()
        .startswith(AWKWARD)
    )
    assert browser.run("document.querySelectorAll('main b').length") == 0
    click(browser, ".whole")
    click(browser, ".parts input")
    assert share_of(browser.pixels(".stage"), 0.95, 0.04) == 0
    assert (browser.errors(), browser.requests()) == ([], [page.as_uri()])


def test_a_failed_location_is_drawn_in_its_own_colour(browser, bracket, tmp_path):
    result = bracket[0]
    with_a_failed_location(result, result.shock.weakest.row).write(tmp_path)
    browser.open(tmp_path / "report.html")
    browser.wait(DRAWN)
    assert share_of(browser.pixels(".stage"), 0.8, 0.87) > 0.001
    assert not browser.errors()


@pytest.mark.parametrize("lacking", [{"scripts": False}, {"before": NO_WEBGL}])
def test_a_picture_stands_in_at_a_phones_width(browser, bracket, lacking):
    browser.open(bracket[1], width=360, **lacking)
    assert is_shown(browser, ".still img") and not is_shown(browser, ".stage")
    assert browser.run("[...document.images].every(image => image.naturalWidth > 0)")
    assert browser.run("document.documentElement.scrollWidth") == 360
    assert browser.box(".figure")["bottom"] < 640 and not browser.errors()


def test_it_prints_with_the_picture(browser, bracket):
    browser.open(bracket[1], width=700)
    browser.wait(DRAWN)
    browser.call("Emulation.setEmulatedMedia", media="print")
    assert is_shown(browser, ".still img") and not is_shown(browser, ".stage")
    assert browser.run("document.documentElement.scrollWidth") == 700
    pdf = base64.b64decode(browser.call("Page.printToPDF")["data"])
    assert 2 <= pdf.count(b"/Type /Page\n") <= 6


def test_three_analyses_share_one_page(browser, tmp_path):
    study = write_study(tmp_path)
    study.write_text(study.read_text() + THE_OTHERS)
    result = rel.run_study(study, out := tmp_path / "out", require_beta=5)
    browser.open(out / "report.html", width=360)
    browser.wait("document.querySelectorAll('.view.drawn').length == 3")
    for chapter in ("shock", "vibration", "brittle"):
        assert share_of(browser.pixels(f"#{chapter} .stage"), 0.95, 0.04) > 0.005
    assert browser.run("document.documentElement.scrollWidth") == 360
    assert (browser.errors(), browser.requests()) == ([], [(out / "report.html").as_uri()])

    shown = browser.run("[...document.querySelectorAll('.figure')].map(p => p.textContent)")
    figures = result.shock.pf, result.vibration.pf_duration, result.brittle.pf
    np.testing.assert_allclose([*map(float, shown)], figures, rtol=5e-3)
    marked = [float(view["governingValue"]) for view in views_in(out)[:2]]
    worst = result.shock.locations.pf.max(), result.vibration.locations.pf_duration.max()
    np.testing.assert_allclose(marked, worst, rtol=5e-3)
    words = words_in(out)
    assert "Verdict Requirement not met" in words and "their loads are not added" in words
    assert all(note.message in words for note in result.warnings)
