"""The files that a solver writes beside its result."""

from glob import escape
from pathlib import Path

from jaxrel.core.names import find_name


def in_any_case(path: Path) -> Path:
    """The file that is there under this name, whatever the case of its suffix; or else `path`."""
    alike = path.parent.glob(f"{escape(path.stem)}.*")
    suffixes = sorted(file.suffix for file in alike if file.stem == path.stem)
    return path.with_suffix(find_name("suffix", path.suffix, suffixes) or path.suffix)
