"""A display of a long call's progress."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from jaxrel.core.interrupts import on_interrupt
from jaxrel.core.progress import Progress, Stage

_CLEAR_LINE_AND_SHOW_CURSOR = b"\r\x1b[2K\x1b[?25h"


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Gives a function to pass as `progress=`. It writes on standard error.

    A terminal or a notebook gets a bar, and a log gets a line for each stage.
    """
    if not sys.stderr.isatty() and "ipykernel" not in sys.modules:
        yield _lines()
        return
    from rich import progress as rich
    from rich.console import Console

    columns = (
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.TaskProgressColumn(),
        rich.TimeRemainingColumn(),
    )
    with (
        on_interrupt(lambda: os.write(2, _CLEAR_LINE_AND_SHOW_CURSOR)),
        rich.Progress(*columns, console=Console(stderr=True), transient=True) as display,
    ):

        def show(stage: str) -> None:
            if not display.tasks or display.tasks[0].description != stage:
                for task in display.task_ids:
                    display.remove_task(task)
                display.add_task(stage, total=None)
            if isinstance(stage, Stage):
                display.update(display.task_ids[0], completed=stage.done, total=stage.total)

        yield show


def _lines() -> Progress:
    last = None

    def show(stage: str) -> None:
        nonlocal last
        if stage != last:
            print(f"{stage}...", file=sys.stderr, flush=True)
        last = stage

    return show
