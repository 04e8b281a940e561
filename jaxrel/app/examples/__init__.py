"""The bundled examples, each with its data and any code that it needs beyond a study file.

The table loads that code only when an example runs, so that `jaxrel --help` needs no JAX.
"""

from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from jaxrel.app.output.folder import OutputFolder
from jaxrel.core.errors import InputError, unknown

_RUN = "results.json report.html"
_SHOCK = f"{_RUN} locations.csv index.png modes.png"


# From the example's folder and a `progress`, to what is printed.
Runner = Callable[..., str]


class Example(NamedTuple):
    """An entry of `jaxrel example --list`."""

    about: str
    # The files that its run writes, between spaces.
    results: str
    # Gives what runs it, unless it is one plain study.
    load: Callable[[], Runner] | None = None
    # The folder here whose files the user gets, unless code builds its model.
    data: str | None = None
    # Where the results go, within the example's folder.
    folders: tuple[str, ...] = (".",)


def _two_dof() -> Runner:
    from jaxrel.app.examples.two_dof import run_example

    return run_example


def _plates() -> Runner:
    from jaxrel.app.examples.plates.report import run_example

    return run_example


def _shaker_table() -> Runner:
    from jaxrel.app.examples.shaker_table import run_example

    return run_example


def _oscillators() -> Runner:
    from jaxrel.app.examples.oscillators import run_example

    return run_example


def _drop() -> Runner:
    from jaxrel.app.examples.drop.report import run_example

    return run_example


def _ceramic() -> Runner:
    from jaxrel.app.examples.ceramic import run_example

    return run_example


EXAMPLES = {
    "bracket": Example(
        "an aluminium bracket with a steel payload, under a half-sine",
        f"{_SHOCK} locations.vtu",
        data="bracket",
    ),
    "two-dof": Example(
        "Guthrie's four spring-mass structures, beside the printed values",
        f"{_SHOCK} monte_carlo.png",
        _two_dof,
        "two_dof",
        tuple(f"structure-{number}" for number in (1, 2, 3, 4)),
    ),
    "plates": Example(
        "two plates on four legs: a sweep, and the optimiser",
        f"{_SHOCK} locations.vtu monte_carlo.png sweep.csv plates.png",
        _plates,
    ),
    "shaker-table": Example(
        "a table on four springs, under random vibration",
        f"{_RUN} locations.csv locations.vtu vibration.png",
        _shaker_table,
    ),
    "crossings": Example(
        "crossing rates of a linear and a Duffing oscillator",
        "linear.csv duffing.csv crossings.png",
        _oscillators,
    ),
    "drop-spec": Example(
        "a shock specification for a package dropped on soil",
        "spec.csv spec.png breakpoints.csv box-behnken.csv tests.csv comparison.png",
        _drop,
    ),
    "ceramic": Example(
        "from specimen strengths to a spinning disk's risk",
        f"{_RUN} brittle.csv brittle.vtu brittle.png speed.csv ceramic.png",
        _ceramic,
        "ceramic",
    ),
}


def write_example(name: str, folder: Path) -> None:
    """Copy an example into `folder`, unless it or its results would replace a user's file."""
    if name not in EXAMPLES:
        raise unknown("example", name, EXAMPLES)
    for place in EXAMPLES[name].folders:
        OutputFolder(folder / place).check(*EXAMPLES[name].results.split())
    if (data := EXAMPLES[name].data) is None:
        return
    try:
        with OutputFolder(folder).staged() as scratch:
            for entry in (files(__name__) / data).iterdir():
                if entry.is_file() and not entry.name.endswith(".py"):
                    (scratch / entry.name).write_bytes(entry.read_bytes())
    except InputError as error:
        raise InputError(f"{error} To run a study of your own, use `jaxrel run`.") from None
