"""The bundled examples, each with its data and any code that it needs beyond a study file.

The table loads that code only when an example runs, so that `jaxrel --help` needs no JAX.
"""

from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from jaxrel.app.output.folder import OutputFolder
from jaxrel.core.errors import InputError, unknown

_RUN = "results.json report.html"
_SHOCK = f"{_RUN} locations.csv index.png modes.png"


class Example(NamedTuple):
    """An entry of `jaxrel example --list`."""

    about: str
    # The files that its run writes, between spaces.
    results: str
    # The module here whose `run_example` runs it, unless it is one plain study.
    module: str | None = None
    # The folder here whose files the user gets, unless code builds its model.
    data: str | None = None
    # Where the results go, within the example's folder.
    folders: tuple[str, ...] = (".",)


EXAMPLES = {
    "bracket": Example(
        "an aluminium bracket with a steel payload, under a half-sine",
        f"{_SHOCK} locations.vtu",
        data="bracket",
    ),
    "two-dof": Example(
        "Guthrie's four spring-mass structures, beside the printed values",
        f"{_SHOCK} monte_carlo.png",
        "two_dof",
        "two_dof",
        tuple(f"structure-{number}" for number in (1, 2, 3, 4)),
    ),
    "plates": Example(
        "two plates on four legs: a sweep, and the optimiser",
        f"{_SHOCK} locations.vtu monte_carlo.png sweep.csv plates.png",
        "plates.report",
    ),
    "shaker-table": Example(
        "a table on four springs, under random vibration",
        f"{_RUN} locations.csv locations.vtu vibration.png",
        "shaker_table",
    ),
    "crossings": Example(
        "crossing rates of a linear and a Duffing oscillator",
        "linear.csv duffing.csv crossings.png",
        "oscillators",
    ),
    "drop-spec": Example(
        "a shock specification for a package dropped on soil",
        "spec.csv spec.png breakpoints.csv box-behnken.csv tests.csv comparison.png",
        "drop.report",
    ),
    "ceramic": Example(
        "from specimen strengths to a spinning disk's risk",
        f"{_RUN} brittle.csv brittle.vtu brittle.png speed.csv ceramic.png",
        "ceramic",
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
