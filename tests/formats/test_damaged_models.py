"""A damaged result is refused, or reads whole. It never crashes, hangs or takes much memory."""

import tracemalloc

import numpy as np
import pytest

import jaxrel as rel
from jaxrel.formats.solutions import child, limits
from tests.formats import model_files as made
from tests.formats.test_abaqus import fil_records
from tests.formats.test_exodus_and_fields import PLAIN

BAR = made.Bar(2)


def whole_file(folder, suffix):
    path = folder / f"bar{suffix}"
    if suffix == ".exo":
        return made.write_exodus(path, made.exodus_variables(BAR, PLAIN))
    if suffix == ".npz":
        rel.write_model(path, rel.read_model(whole_file(folder, ".op2"), "m-kg-s"))
    elif suffix == ".op2":
        path.write_bytes(made.op2_writer(BAR).bytes())
    elif suffix == ".f06":
        op2 = made.op2_writer(BAR, summary=False, factors=False)
        del op2.tables[3]  # the densities, so that the factors have no other source
        (folder / "bar.op2").write_bytes(op2.bytes())
        path.write_text(made.f06_text(BAR))
    elif suffix == ".h5":
        made.write_h5(path, BAR)
    elif suffix == ".vtu":
        made.write_vtu(path, BAR, {f"S_{n + 1}": BAR.stress[:, n] for n in range(2)})
    else:
        path.write_text(made.fil_text(fil_records()).rstrip())
    return path


def read(path):
    """The stress and, of a model, its factors."""
    if path.suffix == ".fil":
        return [np.asarray(rel.read_static(path, "m-kg-s").stress)]
    table = BAR.table() if path.suffix in (".exo", ".h5", ".vtu") else None
    model = rel.read_model(
        path.with_suffix(".op2") if path.suffix == ".f06" else path, "m-kg-s", mode_table=table
    )
    return [np.asarray(model.stress), np.asarray(model.participation)]


@pytest.mark.parametrize("suffix", [".op2", ".exo", ".npz", ".fil"])
def test_a_file_cut_anywhere_is_refused(tmp_path, suffix):
    path = whole_file(tmp_path, suffix)
    data = path.read_bytes()
    tables = np.cumsum(list(map(len, made.op2_writer(BAR).tables))) if suffix == ".op2" else []
    for length in [
        0,
        1,
        len(data) - 1,
        *tables,
        *np.random.default_rng(0).integers(len(data), size=150),
    ]:
        path.write_bytes(data[:length])
        with pytest.raises(rel.InputError):
            read(path)


def test_a_cut_f06_is_refused_or_gives_the_same_model(tmp_path):
    path = whole_file(tmp_path, ".f06")
    data, whole, refused = path.read_bytes(), read(path), 0
    for length in range(0, len(data), 23):
        path.write_bytes(data[:length])
        try:
            np.testing.assert_allclose(read(path)[1], whole[1], rtol=1e-5)
        except rel.InputError:
            refused += 1
    assert refused > 50


def damage(data, rng):
    data, at = bytearray(data), rng.integers(len(data) - 4) // 4 * 4
    if rng.random() < 0.5:
        data[at + rng.integers(4)] ^= 1 << rng.integers(8)
    else:
        data[at : at + 4] = (
            rng.choice([0, -1, 2**31 - 1, -(2**31), 2**28 + 16]).astype("i4").tobytes()
        )
    return bytes(data)


def outcomes(path, trials):
    """How many of the damaged files were refused. The others must be finite."""
    data, whole, rng, refused = path.read_bytes(), read(path), np.random.default_rng(1), 0
    for _ in range(trials):
        path.write_bytes(damage(data, rng))
        try:
            found = read(path)
        except rel.InputError:
            refused += 1
            continue
        assert all(np.isfinite(values).all() for values in found)
        if path.suffix == ".npz":  # it has checksums
            np.testing.assert_array_equal(found[0], whole[0])
    return refused


@pytest.mark.parametrize("suffix", [".op2", ".exo", ".npz", ".fil", ".f06"])
def test_damage_never_crashes_a_reader(tmp_path, suffix):
    assert outcomes(whole_file(tmp_path, suffix), 200) > 10


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".op2", ".exo", ".npz", ".fil"])
def test_damage_never_takes_much_memory(tmp_path, suffix):
    path = whole_file(tmp_path, suffix)
    read(path)
    tracemalloc.start()
    try:
        outcomes(path, 250)
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".h5", ".vtu"])
def test_damage_never_crashes_a_library(tmp_path, suffix):
    if suffix == ".h5":
        pytest.importorskip("h5py")
    assert outcomes(whole_file(tmp_path, suffix), 15) > 0


def test_limits(tmp_path, monkeypatch):
    path = whole_file(tmp_path, ".op2")
    for name, limit, message in [
        ("MOST_VALUES", 100, "Write stresses for fewer elements"),
        ("MOST_MODES", 1, "the limit is 1"),
        ("LARGEST_FILE", 100, "the limit is 100"),
    ]:
        with monkeypatch.context() as patch, pytest.raises(rel.InputError, match=message):
            patch.setattr(limits, name, limit)
            read(path)
    (tmp_path / "folder.op2").mkdir()
    with pytest.raises(rel.InputError, match="this is a folder"):
        read(tmp_path / "folder.op2")


def test_a_missing_library_names_its_extra():
    with pytest.raises(rel.InputError, match=r'".\[ansys\]"'):
        child.need("no_such.package", "ansys")


def test_a_reader_that_crashes_or_hangs_is_an_input_error(tmp_path, monkeypatch):
    (tmp_path / "faulty.py").write_text(
        "import os, time\ndef crash(path): os.abort()\ndef hang(path): time.sleep(60)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    import faulty

    with pytest.raises(rel.InputError, match="its reader crashed"):
        child.in_child(faulty.crash, [tmp_path / "faulty.py"])
    monkeypatch.setattr(child, "_LEAST_SECONDS", 0.3)
    with pytest.raises(rel.InputError, match="did not finish"):
        child.in_child(faulty.hang, [tmp_path / "faulty.py"])
