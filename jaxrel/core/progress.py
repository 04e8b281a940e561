"""What a long call tells its `progress` argument."""

from collections.abc import Callable

from jaxrel.core.errors import InputError

Progress = Callable[[str], None]
Report = Callable[[int, int], None]


class Stage(str):
    """The name of a stage, which also says how much of it is `done`, out of a `total`."""

    done: int
    total: int


def listener(progress: Progress | None) -> Progress:
    """A public call's `progress` argument, checked. With none, nothing is told."""
    if progress is None:
        return lambda stage: None
    if not callable(progress):
        raise InputError(
            f"progress must be a function of one argument; got {progress!r:.60}. For a bar, give "
            "what `with rel.progress_bar() as show:` names."
        )
    return progress


def counting(progress: Progress, name: str) -> Report:
    """What a loop calls with its count, to tell `progress` of the stage `name`."""

    def report(done: int, total: int) -> None:
        stage = Stage(name)
        stage.done, stage.total = done, total
        progress(stage)

    return report


def quietly(done: int, total: int) -> None:
    """The `Report` that tells nobody."""
