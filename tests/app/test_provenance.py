"""The hashes in results.json, beside what Python itself sees being opened."""

import hashlib
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import meshio
import numpy as np
import pytest

import jaxrel as rel
from jaxrel.app.examples import write_example
from jaxrel.app.output.provenance import Sources
from jaxrel.formats.files import read_bytes
from jaxrel.formats.fingerprints import fingerprint_mesh, fingerprinting
from tests.app.test_studies import TABLE, write_study

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")
_watchers = []


def _on_event(event, arguments):
    if _watchers and event == "open" and isinstance(arguments[0], str | Path):
        _watchers[-1].add(Path(arguments[0]))


@pytest.fixture(scope="module")
def opened_in():
    sys.addaudithook(_on_event)

    @contextmanager
    def watching(folder):
        _watchers.append(seen := set())
        try:
            yield seen
        finally:
            _watchers.pop()
            seen -= {path for path in seen if not (path.is_relative_to(folder) and path.is_file())}

    return watching


def listed(path, name):
    data = path.read_bytes()
    return {"path": name, "bytes": len(data), "sha256": hashlib.sha256(data).hexdigest()}


def test_every_file_that_a_study_opens_is_hashed_as_it_was_then(tmp_path, opened_in, monkeypatch):
    (folder := tmp_path / "study").mkdir()
    study = write_study(folder, TABLE, 'srs = "../srs.csv"')
    (folder / "srs.csv").rename(tmp_path / "srs.csv")
    (folder / "part.inp").write_text("*INCLUDE, INPUT=more.inp\n")
    (folder / "more.inp").write_text("*NODE\n")
    names = ["../srs.csv", "part.frd", "part.inp", "more.inp", "part.dat"]
    expected = [listed(folder / name, name) for name in ["study.toml", *names]]
    with opened_in(tmp_path) as seen:
        result = rel.run_study(study)
    assert seen == {folder / each["path"] for each in expected}

    (folder / "part.dat").write_text("solved again since")
    found = result.to_dict()["provenance"]
    assert [found["study"], *found["inputs"]] == expected
    assert (found["versions"]["numpy"], found["precision"]) == (np.__version__, "float64")
    monkeypatch.chdir(folder)
    assert rel.StudyResult("m-kg-s").to_dict()["provenance"]["study"] is None


def test_a_file_that_changes_between_two_reads_is_listed_twice(tmp_path):
    with fingerprinting() as taken:
        for text in ("one", "one", "three"):
            (tmp_path / "a.csv").write_text(text)
            read_bytes(tmp_path / "a.csv")
    files = Sources.of("", taken.values(), tmp_path).files
    assert [(each["path"], each["bytes"]) for each in files] == [("a.csv", 3), ("a.csv", 5)]


def test_the_includes_of_a_deck_are_hashed(tmp_path):
    write_example("ceramic", tmp_path)
    (tmp_path / "top.inp").write_text("*INCLUDE, INPUT=disk.inp\n")
    with fingerprinting() as taken:
        rel.read_structure(tmp_path / "top.inp", "mm-t-s")
    assert [each.path.name for each in taken.values()] == ["top.inp", "disk.inp"]


def test_the_heavy_data_of_an_xdmf_is_hashed(tmp_path):
    pytest.importorskip("h5py")
    meshio.write(tmp_path / "a.xdmf", meshio.Mesh(np.eye(3), [("triangle", [[0, 1, 2]])]))
    with fingerprinting() as taken:
        fingerprint_mesh(tmp_path / "a.xdmf")
    assert [each.path.name for each in taken.values()] == ["a.xdmf", "a.h5"]


@pytest.mark.slow
def test_no_reader_opens_a_sample_without_hashing_it(shared, opened_in):
    models = [
        *("calculix/mast.frd", "vtu/cantilever_modal.01.vtu", "nastran/mode_solid_shell_bar.op2"),
        *("nastran_h5/modes_elements.h5", "ansys/beam_modal_cantilever.rst"),
    ]
    statics = ["abaqus/hex_C3D8.fil", "exodus/block_crush_1.ex2", "calculix/cantilever_static.dat"]
    jobs = [(rel.read_model, name, "m-kg-s") for name in models]
    jobs += [(rel.read_static, name, "m-kg-s") for name in statics]
    jobs += [(rel.read_record, path, "g") for path in (shared / "samples/records").iterdir()]
    for read, name, unit in jobs:
        path = shared / "samples" / name
        # A sample that lacks something has still been read by the time that is said.
        with fingerprinting() as taken, opened_in(shared) as seen, suppress(rel.InputError):
            read(path, unit)
        hashed = {each.path for each in taken.values()}
        assert hashed >= seen | {path}, name
        if path.suffix == ".vtu":
            assert hashed == set(path.parent.glob("cantilever_modal.*.vtu"))
