"""What it takes to repeat a run: the files that it read, the versions and the seed."""

import os
import platform
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import jax
import jaxlib.version
import numpy as np
import scipy

from jaxrel import __version__
from jaxrel.analyses.figures import Entry
from jaxrel.formats.fingerprints import Fingerprint


class Sources(NamedTuple):
    """The study's own text, and the files that were read, from the study on."""

    text: str
    files: tuple[Entry, ...]
    paths: tuple[Path, ...] = ()  # absolute, since the working folder may change before a write

    @classmethod
    def of(cls, text: str, taken: Collection[Fingerprint], folder: Path) -> "Sources":
        rows = dict.fromkeys((_from(folder, path), size, digest) for path, size, digest in taken)
        keys = ("path", "bytes", "sha256")
        files = tuple(dict(zip(keys, row, strict=True)) for row in rows)
        return cls(text, files, tuple(each.path.absolute() for each in taken))


def _from(folder: Path, path: Path) -> str:
    if path.is_relative_to(folder) and ".." not in path.relative_to(folder).parts:
        return path.relative_to(folder).as_posix()
    try:
        # The way up from a folder that is a link starts where the link points.
        return Path(os.path.relpath(path.parent.resolve() / path.name, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()


def provenance(sources: Sources | None, seed: int | None) -> Entry:
    """It holds no time and no name of a machine, so that a run repeated gives the same file."""
    study, *inputs = sources.files if sources and sources.files else (None,)
    return {
        "study": study,
        "inputs": inputs,
        "seed": seed,
        "versions": {
            "jaxrel": __version__,
            "python": platform.python_version(),
            "jax": jax.__version__,
            "jaxlib": jaxlib.version.__version__,
            "numpy": np.__version__,
            "scipy": scipy.__version__,
        },
        "precision": jax.dtypes.canonicalize_dtype(float).name,
        "backend": jax.default_backend(),
    }
