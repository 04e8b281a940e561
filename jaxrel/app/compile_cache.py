"""The command line's cache of compiled code."""

import os
import re
import sys
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_UNREADABLE = "Error reading persistent compilation cache entry for '([^']+)'"


@contextmanager
def compile_cache() -> Iterator[None]:
    """JAX writes an entry in place and never replaces one, so an entry that a killed run cut off
    would be warned of and compiled again for ever. Removed at that warning, it is written anew."""
    _choose_folder()
    with warnings.catch_warnings():
        usual: Callable[..., None] = warnings.showwarning

        def show(message: Warning | str, *details: object) -> None:
            found = re.match(_UNREADABLE, str(message))
            if not (found and _remove_cut_off(found[1])):
                usual(message, *details)

        warnings.filterwarnings("always", _UNREADABLE)
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def _choose_folder() -> None:
    """JAX reads these settings as it loads. A cache that cannot be written is done without."""
    if "JAX_COMPILATION_CACHE_DIR" in os.environ or "jax" in sys.modules:
        return
    with suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxrel"
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
            os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def _remove_cut_off(function: str) -> bool:
    """Whether any went. The warning names a function, which has an entry for each of its shapes.

    Where zstandard is installed JAX packs with that instead, and all of the function's entries go.
    """
    import jax

    removed = False
    folder = Path(jax.config.values["jax_compilation_cache_dir"])
    for entry in folder.glob(f"{function}-*-cache"):
        with suppress(OSError):
            try:
                zlib.decompress(entry.read_bytes())
            except zlib.error:
                entry.unlink()
                removed = True
    return removed
