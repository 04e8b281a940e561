"""The folder that a command writes in, where no file of the user's may be lost.

A file is jaxrel's to replace or remove only if the folder's ledger has its name with its present
SHA-256, and the command has not read it.
"""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from jaxrel.app.output.unlisted import is_unlisted_output
from jaxrel.core.errors import InputError
from jaxrel.formats.files import is_writer, staged, writing
from jaxrel.formats.fingerprints import sha256_of

# In the form of `sha256sum`. Lines are only added, and before their files arrive, so neither a
# killed run nor two runs at once can leave an output that is not in it.
LEDGER = ".jaxrel.sha256"
_SET_ASIDE = "earlier-results"


@dataclass(frozen=True)
class OutputFolder:
    path: Path
    read: Collection[Path] = ()

    def check(self, *names: str) -> None:
        """Stop now, and not after the work, if writing these files would be refused."""
        if not is_writer():
            return
        with writing(self.path):
            if self.path.exists() and not self.path.is_dir():
                raise InputError(f"{self.path} is a file. Name a folder with --out.")
            self._refuse_losses(names)

    @contextmanager
    def staged(self, outdated: Iterable[str] = ()) -> Iterator[Path]:
        """A scratch folder whose files all move into this one, or none does.

        Our own files among `outdated` that were not written again are removed, so that an earlier
        run's cannot pass for this one's.
        """
        with staged(self.path, lambda scratch: self._make_way(scratch, outdated)) as scratch:
            yield scratch

    def _make_way(self, scratch: Path, outdated: Iterable[str]) -> None:
        (scratch / LEDGER).unlink(missing_ok=True)  # of a result that was written into the scratch
        digests = {file.name: sha256_of(file) for file in sorted(scratch.iterdir())}
        same = {n for n in digests if _is_same(self.path / n, scratch / n, digests[n])}
        for name in filter(self._loss, same):
            (scratch / name).unlink()  # as good as written, so it need not be touched
        written = [name for name in digests if (scratch / name).exists()]
        self._refuse_losses(written)
        stale = [name for name in outdated if name not in digests and not self._loss(name)]
        unlisted = [n for n in (*written, *stale) if n not in same and self._is_unlisted(n)]
        ledger = self._ledger()
        lines = [_line(name, digests[name]) for name in written]
        with (self.path / LEDGER).open("ab") as file:
            file.write(b"".join(line for line in lines if line not in ledger))
        self._set_aside(unlisted)
        for name in stale:
            (self.path / name).unlink(missing_ok=True)

    def _refuse_losses(self, names: Iterable[str]) -> None:
        if losses := [f"{self.path / name} {why}" for name in names if (why := self._loss(name))]:
            them = "them" if losses[1:] else "it"
            raise InputError(
                f"{'; '.join(losses)}, and a result would replace {them}. Move or rename {them}, "
                "or choose another place with --out."
            )

    def _loss(self, name: str) -> str | None:
        """Why the file of this name must stay, if there is one and it must."""
        file = self.path / name
        if file.exists() and any(each.exists() and file.samefile(each) for each in self.read):
            return "is an input of this run"
        if file.is_symlink():
            return "is a link"
        if not file.exists():
            return None
        if not file.is_file():
            return "is a folder" if file.is_dir() else "is not a plain file"
        if self._lists(name):
            known = _line(name, sha256_of(file)) in self._ledger()
            return None if known else "has changed since jaxrel wrote it"
        return None if self._is_unlisted(name) else "was not written here by jaxrel"

    def _ledger(self) -> bytes:
        return (self.path / LEDGER).read_bytes() if (self.path / LEDGER).exists() else b""

    def _lists(self, name: str) -> bool:
        return _line(name, "") in self._ledger()

    def _is_unlisted(self, name: str) -> bool:
        return is_unlisted_output(self.path / name, self._lists)

    def _set_aside(self, names: list[str]) -> None:
        """With no digest to go by, an edit cannot be ruled out, so these files are kept."""
        if not names:
            return
        places = (self.path / (_SET_ASIDE + f"-{n}" * (n > 1)) for n in count(1))
        aside = next(p for p in places if _has_room(p, names))
        aside.mkdir(exist_ok=True)
        for name in names:
            (self.path / name).rename(aside / name)


def checked_folder(path: Path | None, read: Collection[Path], *names: str) -> OutputFolder | None:
    """That of an optional --out, once it is known that these files may be written there."""
    if path is None:
        return None
    (folder := OutputFolder(path, read)).check(*names)
    return folder


def _line(name: str, digest: str) -> bytes:
    return f"{digest}  {name}\n".encode()


def _is_same(old: Path, new: Path, digest: str) -> bool:
    return old.is_file() and old.stat().st_size == new.stat().st_size and sha256_of(old) == digest


def _has_room(folder: Path, names: list[str]) -> bool:
    if folder.is_dir():
        return set(names).isdisjoint(file.name for file in folder.iterdir())
    return not folder.exists()
