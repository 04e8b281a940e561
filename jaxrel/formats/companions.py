"""The files that a solver writes beside its result."""

from collections.abc import Iterable
from glob import escape
from pathlib import Path

from jaxrel.core.names import find_name


def in_any_case(path: Path) -> Path:
    """The file that is there under this name, whatever the case of its suffix; or else `path`."""
    alike = path.parent.glob(f"{escape(path.stem)}.*")
    suffixes = sorted(file.suffix for file in alike if file.stem == path.stem)
    return path.with_suffix(find_name("suffix", path.suffix, suffixes) or path.suffix)


def first_beside(path: Path, names: Iterable[str]) -> Path | None:
    """The first of `names` that is a file in `path`'s folder. "{}" stands for `path`'s stem."""
    found = (in_any_case(path.with_name(name.format(path.stem))) for name in names)
    return next((file for file in found if file.is_file()), None)
