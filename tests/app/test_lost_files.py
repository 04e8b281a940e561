"""No command replaces or removes a file that it read, or one that jaxrel did not write."""

import os
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxrel as rel
from jaxrel.app.examples import EXAMPLES, write_example
from jaxrel.app.output.folder import LEDGER, OutputFolder
from tests.app.test_cli import jaxrel
from tests.app.test_studies import TABLE, write_study

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

RECORD = "time (s),acceleration (g)\r\n0,0\r\n1e-5,40\r\n2e-5,-10\r\n3e-5,0\r\n"
COMMANDS = {
    "srs in.csv": "srs.csv srs.png",
    "synthesize in.csv": "record.csv record.png",
    "spec in.csv": "spec.csv spec.png breakpoints.csv",
    "spec in.csv --table in.csv": "exceedance.csv exceedance.png",
    "spec in.csv --table in.csv --method test": "test.csv test.png",
    "crossings in.csv": "crossings.csv crossings.json crossings.png",
    "weibull in.csv": "weibull.json weibull.png",
}
WRITTEN = [(command, name) for command, names in COMMANDS.items() for name in names.split()]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def contents(folder="."):
    return {str(f): f.is_file() and f.read_bytes() for f in Path(folder).rglob("*")}


def put(texts, outdated=(), read=()):
    with OutputFolder(Path(), [Path(name) for name in read]).staged(outdated) as scratch:
        for name, text in texts.items():
            (scratch / name).write_text(text)


def assert_refused(command, *words):
    before = contents()
    done = jaxrel(*command.split(), "--out", ".")
    assert done.exit_code == 2 and all(word in done.stderr for word in (*words, "--out"))
    assert contents() == before


@pytest.mark.parametrize(("command", "name"), WRITTEN)
def test_a_users_file_stops_each_command_before_it_reads(command, name):
    Path("in.csv").write_text("frequency (Hz),level (g)\n100,30\n400,200\n")
    Path(name).write_text("mine")
    assert_refused(command, f"{name} was not written here by jaxrel")


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
@pytest.mark.parametrize(("command", "names"), COMMANDS.items())
def test_no_command_replaces_its_input_though_jaxrel_wrote_it(command, names, link):
    name = next((name for name in names.split() if name.endswith(".csv")), "weibull.json")
    put({name: "frequency (Hz),level (g)\n100,30\n400,200\n"})
    if link:
        link(name, "in.csv")
    assert_refused(command if link else command.replace("in.csv", name), f"{name} is an input")


@pytest.mark.parametrize("example", EXAMPLES)
def test_a_users_file_stops_each_example_before_it_writes(example):
    file = Path(EXAMPLES[example].folders[-1], EXAMPLES[example].results.split()[-1])
    file.parent.mkdir(exist_ok=True)
    file.write_text("mine")
    assert_refused(f"example {example}", str(file))


@pytest.mark.parametrize(("example", "count"), [("bracket", 4), ("two-dof", 4), ("ceramic", 3)])
def test_an_example_brings_its_data_and_none_of_its_code(example, count):
    write_example(example, Path("new"))
    suffixes = [file.suffix for file in Path("new").iterdir() if file.name != LEDGER]
    assert len(suffixes) == count
    assert set(suffixes) <= {".toml", ".inp", ".frd", ".dat", ".csv"}


def test_an_example_is_written_again_unless_it_was_edited():
    write_example("ceramic", Path())
    write_example("ceramic", Path())
    Path("bars.csv").write_text("my own bars")
    assert_refused("example ceramic", "bars.csv has changed", "jaxrel run")


def test_only_our_own_unchanged_files_are_replaced_or_removed():
    put(dict.fromkeys(["again", "stale", "edited", "read"], "first"))
    put({"of another command": "first"})
    Path("edited").write_text("First")
    Path("stranger").write_text("mine")
    Path("link").symlink_to("stale")
    put({"again": "second"}, ["again", "stale", "edited", "read", "stranger", "link"], ["read"])
    assert set(contents()) == {
        *(LEDGER, "again", "edited", "read", "stranger", "link", "of another command")
    }
    assert Path("again").read_text() == "second"
    before = contents()
    for name in ("edited", "read", "stranger", "link"):
        with pytest.raises(rel.InputError, match=f"^{name} .* would replace it"):
            put({"again": "third", name: "third"}, ["of another command"], ["read"])
        assert contents() == before


def test_a_file_that_turns_up_during_the_work_is_kept():
    with pytest.raises(rel.InputError, match="not written"), OutputFolder(Path()).staged() as new:
        (new / "a").write_text("ours")
        Path("a").write_text("mine")
    assert contents() == {"a": b"mine"}


def test_a_run_that_dies_between_two_moves_leaves_no_stranger(monkeypatch):
    put({"a": "first", "b": "first"})
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Path, "replace", lambda old, new: 1 / (old.name == "a") and old.rename(new))
        put({"a": "second", "b": "second"})
    assert [Path(name).read_text() for name in "ab"] == ["second", "first"]
    put({"a": "third", "b": "third"})
    assert [Path(name).read_text() for name in "ab"] == ["third", "third"]


def test_a_run_keeps_its_record_and_the_users_specimens(tmp_path, monkeypatch):
    put({"monte_carlo_record.csv": RECORD, "vibration.png": "an earlier run's"})
    Path("brittle.csv").write_text("strength (MPa)\n400\n")
    write_study(tmp_path, TABLE, 'record = "monte_carlo_record.csv"\ntransient = false')
    result = rel.run_study("study.toml")
    monkeypatch.chdir(tmp_path.parent)
    result.write(tmp_path)
    assert (tmp_path / "monte_carlo_record.csv").read_bytes() == RECORD.encode()
    assert (tmp_path / "brittle.csv").read_text() == "strength (MPa)\n400\n"
    assert not (tmp_path / "vibration.png").exists()
    with (tmp_path / "locations.csv").open("a") as table:
        table.write("checked\n")
    with pytest.raises(rel.InputError, match=r"locations\.csv has changed"):
        result.write(tmp_path)


def test_a_command_runs_again_into_its_own_folder():
    np.savetxt("r.txt", np.sin(np.linspace(0, np.pi, 1101)))
    for frequencies in ("5,10,20", "6,12,24"):
        command = f"srs r.txt --dt 1e-5 --unit g --frequencies {frequencies} --out ."
        assert jaxrel(*command.split()).exit_code == 0
    assert rel.read_srs("srs.csv").frequencies.tolist() == [6, 12, 24]
    assert set(contents()) == {"r.txt", "srs.csv", "srs.png", LEDGER}


def test_the_first_releases_files_are_set_aside_and_a_users_are_left():
    """That release kept no ledger, so nothing shows whether its files were edited since."""
    released = {
        "results.json": '{\n  "format": 1,\n  "jaxrel": "0.1.0",\n  "units": "mm-t-s"\n}\n',
        "locations.csv": "part,kind,id,x,y,z,beta\r\nALU,node,1,0,0,0,2.3\r\nmy note\r\n",
    }
    for name, text in (
        released | {"brittle.csv": "400\n", "monte_carlo_record.csv": RECORD}
    ).items():
        Path(name).write_bytes(text.encode())
    for name in ("vibration.png", "brittle.png"):
        Figure((1, 1)).savefig(name)
    before = contents()
    outdated = ["vibration.png", "brittle.csv", "brittle.png", "monte_carlo_record.csv"]
    for text in ("new", "newer"):
        put(dict.fromkeys(released, text), outdated)
    after = contents()
    for name in before:
        ours = name in (*released, "vibration.png")
        assert after.pop(f"earlier-results/{name}" if ours else name) == before[name]
    assert set(after) == {*released, LEDGER, "earlier-results"}
    assert after["results.json"] == b"newer"
