"""What the docs list is what the code has."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest
from typer.main import get_command

import jaxrel as rel
from jaxrel.analyses.verdict import HARMLESS
from jaxrel.app.cli import app
from jaxrel.app.examples import write_example
from jaxrel.app.study import file as study
from jaxrel.app.study.kinds import KINDS
from tests.manual import PAGES, PATHS, ROOT, blocks, run_page

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")


@pytest.fixture
def beside_the_bracket(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_example("bracket", tmp_path / "bracket")


def test_the_readme_shows_what_its_code_prints(beside_the_bracket, capsys):
    run_page("README.md")
    assert capsys.readouterr().out.startswith(*blocks("README.md", "text"))
    assert blocks("README.md", "sh")[1].strip() in (ROOT / ".ci/run").read_text()


def test_the_study_pages_example_runs(beside_the_bracket):
    whole, cases = blocks("study-file.md", "toml")
    (page := Path("bracket/page.toml")).write_text(whole)
    assert rel.run_study(page).shock.locations.converged.all()
    page.write_text(whole + cases)
    names = [case.name for case in study.read_study(page).cases]
    assert names == ["shock", "launch x", "launch y", "launch z", "drop"]


def test_every_command_that_is_shown_parses():
    shown = [
        shlex.split(line, comments=True)[1:]
        for page in PAGES
        for block in blocks(page, "sh")
        for line in re.findall(r"(?m)^jaxrel .*", block)
    ]
    assert shown
    for name, *arguments in shown:
        assert get_command(app).commands[name].make_context(name, arguments).params


def test_every_piece_of_a_study_is_toml():
    assert all(tomllib.loads(block) for page in PAGES for block in blocks(page, "toml"))


def kinds_of(section):
    return [section, *(kind for child in section.__subclasses__() for kind in kinds_of(child))]


def test_every_link_leads_somewhere():
    def anchors(path):
        headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
        return {re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings}

    broken = [
        (page.name, file, anchor)
        for page in [*PATHS.values(), ROOT / "notebooks/README.md"]
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text())
        if not (target := page.parent / (file or page.name)).exists()
        or (anchor and anchor not in anchors(target))
    ]
    assert not broken


def test_every_key_export_and_warning_is_documented():
    sections = [*(load() for load in KINDS.values()), *kinds_of(study.Section)]
    keys = {key for section in sections for key in section.model_fields}
    assert not [
        key for key in keys if not re.search(rf"[`\[ \n]{key}[`\] ]", PAGES["study-file.md"])
    ]
    assert not [
        name for name in rel.__all__ if name not in PAGES["python.md"] + PAGES["warnings.md"]
    ]
    source = "".join(path.read_text() for path in ROOT.glob("jaxrel/**/*.py"))
    codes = set(re.findall(r'Note\(\s*"([a-z-]+)"', source))
    assert len(codes) > 15
    assert not [code for code in codes if f"`{code}`" not in PAGES["warnings.md"]]


def test_the_warnings_that_need_no_accepting_are_listed():
    listed = PAGES["warnings.md"].partition("fails by itself:")[2].partition("##")[0]
    assert set(re.findall("`(.*?)`", listed)) == HARMLESS
