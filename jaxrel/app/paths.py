"""Checks of the files that a command is given."""

from collections.abc import Iterable
from pathlib import Path

from jaxrel.core.errors import InputError


def refuse_repeats(paths: Iterable[Path], harm: str = "would understate the scatter") -> None:
    """No file may be named twice, by any path."""
    seen = set()
    for path in paths:
        if (place := path.resolve()) in seen:
            raise InputError(f"{path} is given twice, which {harm}. Name it once.")
        seen.add(place)
