"""Ctrl-C, and what a killed run leaves behind."""

import os
import signal
import subprocess
import sys
import time
import zlib
from contextlib import contextmanager

import pytest

from jaxrel.formats.files import staged

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")

PRELUDE = """
import gc, hashlib, os, pathlib, signal, sys, time
signal.signal(signal.SIGINT, signal.default_int_handler)  # as in a terminal
from jaxrel.core.interrupts import stop_on_interrupt
from jaxrel.formats.files import staged
"""
WRITING = """
stop_on_interrupt()
with staged(pathlib.Path()) as scratch:
    (scratch / "a").write_text("half")
    print(flush=True)
    {then}
"""


@contextmanager
def started(code, folder, **settings):
    command, pipe = [sys.executable, "-c", PRELUDE + code], subprocess.PIPE
    environment = os.environ | settings
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdin=pipe, stdout=pipe, stderr=pipe, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def ending(process):
    errors = process.communicate(timeout=120)[1]
    return process.returncode, errors


@pytest.mark.parametrize("library", ["typer", "numpy"])
def test_ctrl_c_in_a_garbage_collection_while_a_library_loads(tmp_path, library):
    """JAX has such a callback, and Python drops a `KeyboardInterrupt` that is raised in one."""
    code = f"""
gc.callbacks.append(lambda *_: "{library}" in sys.modules and signal.raise_signal(signal.SIGINT))
sys.argv[1:] = ["example", "shaker-table"]
from jaxrel.__main__ import main
main()
"""
    with started(code, tmp_path) as process:
        status, errors = ending(process)
    assert status == 130 and "Traceback" not in errors
    assert not any(tmp_path.iterdir())


def test_ctrl_c_in_a_long_native_call_stops_it_and_leaves_nothing(tmp_path):
    for_hours = 'hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1, 4096)'
    with started(WRITING.format(then=for_hours), tmp_path) as process:
        process.stdout.readline()
        time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        assert ending(process) == (130, "")
    assert not any(tmp_path.iterdir())


def test_ctrl_c_while_the_files_move_lets_them_all_arrive(tmp_path):
    code = """
stop_on_interrupt()
with staged(pathlib.Path(), lambda _: (signal.raise_signal(signal.SIGINT), time.sleep(0.2))) as new:
    (new / "a").touch(), (new / "b").touch()
time.sleep(600)
"""
    with started(code, tmp_path) as process:
        assert ending(process) == (130, "")
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a", "b"]


def test_a_killed_runs_scratch_is_cleared_and_a_live_ones_is_not(tmp_path):
    code = WRITING.format(then="input()")
    with started(code, tmp_path) as live, started(code, tmp_path) as killed:
        live.stdout.readline(), killed.stdout.readline()
        killed.kill(), killed.wait()
        assert len(list(tmp_path.iterdir())) == 2
        with staged(tmp_path):
            pass
        assert len(list(tmp_path.iterdir())) == 1
        live.communicate("\n")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("a", "half")]


def test_a_scratch_with_no_lock_is_cleared_once_it_is_old(tmp_path):
    for name, mode, age in [
        ("left_old", 0o700, 7200),
        ("starting", 0o700, 0),
        ("settings", 0o755, 7200),
    ]:
        (folder := tmp_path / f".jaxrel-{name}").mkdir()
        (folder / "results.json").touch()
        folder.chmod(mode)
        os.utime(folder, (time.time() - age,) * 2)
    with staged(tmp_path):
        pass
    assert {file.name for file in tmp_path.iterdir()} == {".jaxrel-starting", ".jaxrel-settings"}


def test_a_cut_off_cache_entry_is_written_anew_in_silence(tmp_path):
    code = """
from jaxrel.app.terminal import command_session
with command_session():
    import jax, numpy
    double = jax.jit(lambda x: 2 * x)
    double(numpy.ones(2)), double(numpy.ones(3))
    cut, whole = sorted(pathlib.Path().glob("*-cache"))
    cut.write_bytes(cut.read_bytes()[:100])
    os.utime(whole, (1, 1))
    jax.clear_caches()
    double(numpy.ones(2)), double(numpy.ones(3))
"""
    cache = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
    cache["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    with started(code, tmp_path, **cache) as process:
        assert ending(process) == (0, "")
    cut, whole = sorted(tmp_path.glob("*-cache"))
    assert zlib.decompress(cut.read_bytes()) and whole.stat().st_mtime == 1
