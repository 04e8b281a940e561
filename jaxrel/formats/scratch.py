"""Scratch folders that do not outlast their run, even one that is interrupted or killed."""

import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from jaxrel.core.interrupts import on_interrupt

_PREFIX, _LOCK, _FILES = ".jaxrel-", "lock", "files"
_LOCKED_WITHIN_SECONDS = 3600


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """An empty folder under `parent`, or else among the temporary files.

    Its run holds a lock, which the system frees however the run ends. So those that killed runs
    left in `parent` can be told from those in use, and are cleared.
    """
    parent = parent or Path(tempfile.gettempdir())
    for other in parent.glob(_PREFIX + "[a-z0-9_]" * 8):
        with suppress(OSError):
            if _is_abandoned(other):
                _discard(other)
    home = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
    with on_interrupt(lambda: _discard(home)):
        try:
            with (home / _LOCK).open("wb") as file:
                _lock(file)
                (home / _FILES).mkdir()
                yield home / _FILES
        finally:
            shutil.rmtree(home, ignore_errors=True)


def _is_abandoned(home: Path) -> bool:
    if home.is_symlink() or not home.is_dir():
        return False
    if not (home / _FILES).is_dir():  # its run may be about to take the lock
        status = home.stat()
        private = status.st_mode & 0o777 == 0o700  # as `mkdtemp` leaves it
        return private and time.time() - status.st_mtime > _LOCKED_WITHIN_SECONDS
    with (home / _LOCK).open("r+b") as file:
        return _lock(file)


def _lock(file: IO[bytes]) -> bool:
    """Whether it could be locked. On a disk that has no locks, nothing counts as abandoned."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _discard(home: Path) -> None:
    """Once the files have another path, a thread that is still writing can add none."""
    with suppress(OSError):
        (home / _FILES).rename(home / "discarded")
    shutil.rmtree(home, ignore_errors=True)
