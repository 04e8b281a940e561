"""What every command shares: errors, the cache of compiled code, and the other hosts."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from jaxrel.app.compile_cache import compile_cache
from jaxrel.app.hosts import hosts_joined
from jaxrel.core.errors import InputError, ReliabilityWarning


@contextmanager
def command_session() -> Iterator[None]:
    """Bad input ends in one message and exit status 2."""
    try:
        with warnings.catch_warnings(), compile_cache(), hosts_joined():
            # Each command prints its result's warnings in their place.
            warnings.simplefilter("ignore", ReliabilityWarning)
            yield
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise typer.Exit(2) from None
