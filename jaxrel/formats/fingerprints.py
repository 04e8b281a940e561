"""The SHA-256 of each file that a run reads, taken as its reader opens it."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

_HEAVY_DATA = re.compile(rb"""Format=["'](HDF|Binary)["'][^<>]*>([^<>]+)<""")


class Fingerprint(NamedTuple):
    path: Path
    size: int
    sha256: str


# By the path and by the file's state, so that one that changes between two reads is listed twice.
Taken = dict[tuple[Path, int, int, int], Fingerprint]
_taken: ContextVar[Taken | None] = ContextVar("fingerprints", default=None)


@contextmanager
def fingerprinting() -> Iterator[Taken]:
    """Gather what `fingerprint` is given inside, in the order of reading."""
    taken: Taken = {}
    token = _taken.set(taken)
    try:
        yield taken
    finally:
        _taken.reset(token)


def files_read() -> list[Path]:
    """So far, inside `fingerprinting`."""
    return [each.path for each in (_taken.get() or {}).values()]


def fingerprint(path: Path) -> Path:
    """Readers call this just before they open `path`. It does nothing outside `fingerprinting`."""
    if (taken := _taken.get()) is None:
        return path
    # What cannot be opened is not read either, and its reader has the better message.
    with suppress(OSError):
        status = path.stat()
        key = (path, status.st_ino, status.st_size, status.st_mtime_ns)
        if key not in taken and path.is_file():
            taken[key] = Fingerprint(path, status.st_size, sha256_of(path))
    return path


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def fingerprint_mesh(path: Path) -> None:
    """A file that meshio reads, and those that it then opens by itself."""
    fingerprint(path)
    if _taken.get() is None or not path.is_file():
        return
    if path.suffix in (".node", ".ele"):
        for suffix in (".node", ".ele"):
            fingerprint(path.with_suffix(suffix))
    if path.suffix.lower() in (".xdmf", ".xmf"):
        for form, entry in _HEAVY_DATA.findall(path.read_bytes()):
            name = entry.decode(errors="replace").strip()
            # meshio seeks an HDF5 file beside the XDMF, and a raw one in the working folder.
            fingerprint(path.parent / name.rpartition(":")[0] if form == b"HDF" else Path(name))
