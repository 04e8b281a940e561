"""Opening files as people save them, and writing them whole or not at all."""

import io
import re
import stat
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from contextvars import ContextVar
from glob import escape
from os import PathLike
from pathlib import Path

from jaxrel.core.errors import InputError, located
from jaxrel.core.interrupts import uninterrupted
from jaxrel.core.names import find_name
from jaxrel.formats.fingerprints import fingerprint
from jaxrel.formats.scratch import scratch_folder

MOST_BYTES = 4 * 2**30
# Among all code pages, a lone micro sign is as likely to be taken for a Thai letter.
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")

_role: ContextVar[tuple[bool, Callable[[], None]]] = ContextVar(
    "role", default=(True, lambda: None)
)


def as_path(path: object) -> Path:
    if not isinstance(path, str | PathLike):
        raise InputError(f"give the path of a file; got {path!r:.60}.")
    return Path(path)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name `path` in any error inside, and turn the system's own errors into `InputError`."""
    with located(path):
        try:
            yield
        except FileNotFoundError:
            raise InputError("there is no such file. Check the path.") from None
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}.") from None


def checked_size(path: Path, limit: int = MOST_BYTES) -> int:
    """The size of a file that is no larger than `limit`. A pipe or a device may never end."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError("this is a folder, a pipe or a device. Give the path of a file.")
    if status.st_size > limit:
        raise too_large(f"{status.st_size:,} bytes", limit)
    fingerprint(path)
    return status.st_size


def too_large(found: str, limit: int) -> InputError:
    return InputError(
        f"it holds {found}, and the limit is {limit:,}. Save only the part that is needed."
    )


def damaged(cause: object) -> InputError:
    return InputError(f"the file is damaged or cut off ({cause}). Copy or write it again.")


@contextmanager
def library_reading() -> Iterator[None]:
    """A library meets a damaged file with whatever error its parser happens to run into."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, ImportError, PermissionError):
        raise
    except Exception as error:
        raise damaged(f"{error!s:.100}".rstrip(".") or type(error).__name__) from None


@contextmanager
def overheard() -> Iterator[Callable[[], str]]:
    """Keep what a library prints inside off the terminal, and give it as one line of plain text."""
    said = io.StringIO()
    with redirect_stdout(said), redirect_stderr(said):
        yield lambda: " ".join(re.sub(r"\x1b\[[0-9;]*m", "", said.getvalue()).split())


def read_bytes(path: Path) -> bytes:
    checked_size(path)
    return path.read_bytes()


def read_text(path: Path) -> str:
    """Text in UTF-8, UTF-16 or Windows' Western encoding, with every line end as a newline."""
    return as_text(read_bytes(path))


def as_text(data: bytes) -> str:
    data = data.rstrip(b"\x1a")  # DOS's mark of the end of a file
    encoding = encoding_of(data)
    # A comment in another code page may hold a byte that has no meaning in this one.
    if not encoding or "\0" in (text := data.decode(encoding, errors="replace")):
        raise InputError("this is not a text file, or it is damaged. Save it as text, such as CSV.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(data: bytes) -> str:
    """Python's name for it, or "" if the bytes are no text."""
    import chardet

    plain = data.replace(b"\x1b", b" ")  # a terminal's colour codes do not make a file binary
    found = chardet.detect(
        plain, max_bytes=len(data) + 1, include_encodings=_ENCODINGS, compat_names=False
    )
    return found["encoding"] or ""


@contextmanager
def written_by_one(writer: bool, meet: Callable[[], None]) -> Iterator[None]:
    """For processes in step: only the `writer` keeps what is `staged`, and then all `meet`.

    The others still go through the writing, since a plot may need work that they all share.
    """
    token = _role.set((writer, meet))
    try:
        yield
    finally:
        _role.reset(token)


def is_writer() -> bool:
    return _role.get()[0]


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Turn the system's own errors into `InputError`."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write in {folder}: {error.strerror}. Choose another place with --out."
        ) from None


@contextmanager
def staged(folder: Path, make_way: Callable[[Path], None] = lambda scratch: None) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` only once all of them are written.

    They replace whatever is there, as suits a file that the caller has named. A command, which
    picks the names itself, writes through an `OutputFolder`, whose `make_way` can refuse.
    """
    writer, meet = _role.get()
    with _moved_into(folder, make_way) if writer else scratch_folder() as scratch:
        yield scratch
    meet()


@contextmanager
def _moved_into(folder: Path, make_way: Callable[[Path], None]) -> Iterator[Path]:
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with scratch_folder(folder) as scratch:
            yield scratch
            for file in scratch.iterdir():
                if (target := folder / file.name).is_dir():
                    raise InputError(f"{target} is a folder, where a file must go. Move it.")
            with uninterrupted:
                make_way(scratch)
                for file in sorted(scratch.iterdir()):
                    file.replace(folder / file.name)


def in_any_case(path: Path) -> Path:
    """The file that is there under this name, whatever the case of its suffix; or else `path`."""
    alike = path.parent.glob(f"{escape(path.stem)}.*")
    suffixes = sorted(file.suffix for file in alike if file.stem == path.stem)
    return path.with_suffix(find_name("suffix", path.suffix, suffixes) or path.suffix)


def first_beside(path: Path, names: Iterable[str]) -> Path | None:
    """The first of `names` that is a file in `path`'s folder. "{}" stands for `path`'s stem."""
    found = (in_any_case(path.with_name(name.format(path.stem))) for name in names)
    return next((file for file in found if file.is_file()), None)
