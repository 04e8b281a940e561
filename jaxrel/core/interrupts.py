"""Ctrl-C that ends a command at once.

Python's own way, a `KeyboardInterrupt`, is raised in whatever code runs next. While JAX loads that
is often its garbage-collection callback, where Python drops any exception; and while XLA compiles
or computes, no Python code runs at all. So a thread waits for the signal, and ends the process.
"""

import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_STATUS = 128 + signal.SIGINT

# Ctrl-C waits for whoever holds it.
uninterrupted = threading.Lock()
_tidying: list[Callable[[], object]] = []


def stop_on_interrupt() -> None:
    """For a process of our own. One that was started with Ctrl-C ignored stays so."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.detach())
    signal.signal(signal.SIGINT, lambda *_: _stop(wait=False))
    threading.Thread(target=_watch, args=[heard], daemon=True).start()


@contextmanager
def on_interrupt(tidy: Callable[[], object]) -> Iterator[None]:
    """No `finally` runs when Ctrl-C ends the process, but `tidy` does."""
    with uninterrupted:
        _tidying.append(tidy)
    try:
        yield
    finally:
        with uninterrupted:
            _tidying.remove(tidy)


def _watch(heard: socket.socket) -> None:
    while signal.SIGINT not in heard.recv(64):
        pass
    _stop(wait=True)


def _stop(wait: bool) -> None:
    """The main thread must not wait, since it may hold the lock itself."""
    if uninterrupted.acquire(blocking=wait):
        for tidy in reversed(_tidying):
            with suppress(OSError):
                tidy()
        os._exit(_STATUS)
