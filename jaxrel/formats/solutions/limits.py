"""The sizes past which a result is refused, and the words for a file that is not whole."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.files import checked_size, damaged

LARGEST_FILE = 2**40  # bytes
MOST_MODES = 20_000
MOST_VALUES = 2**33  # in one array: 64 GiB of doubles

CUT_OFF = "the file is cut off. Check that the solver finished and that the copy is whole."


@contextmanager
def parsing() -> Iterator[None]:
    """What NumPy or a library raises over bytes that make no sense is the file's fault."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, ArithmeticError, EOFError) as error:
        raise damaged(f"{type(error).__name__}: {error!s:.120}") from None


def result_size(path: Path) -> int:
    """The length of a solver's file, which may be far larger than any other."""
    if not (size := checked_size(path, LARGEST_FILE)):
        raise InputError("the file is empty. Check that the solver finished.")
    return size


def check_room(values: int, modes: int = 1) -> None:
    """Before `values` doubles are allocated."""
    if modes > MOST_MODES:
        raise InputError(f"it has {modes:,} modes or steps; the limit is {MOST_MODES:,}.")
    room = min(8 * MOST_VALUES, _memory())
    if 8 * values > room:
        raise InputError(
            f"its results would take {8 * values / 2**30:,.1f} GiB, and the limit here is "
            f"{room / 2**30:,.1f} GiB. Write stresses for fewer elements or fewer modes."
        )


def _memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows
        return 8 * MOST_VALUES
