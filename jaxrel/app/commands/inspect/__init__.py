"""`jaxrel inspect`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxrel.app.commands.options import AsJson, Sheet
from jaxrel.app.documents import command_json
from jaxrel.app.terminal import command_session


def inspect(
    file: Annotated[Path, typer.Argument(help="A solver's result, a deck, a mesh or a record.")],
    units: Annotated[
        str | None, typer.Option(help="A model's system, such as mm-t-s, which is then checked.")
    ] = None,
    sheet: Sheet = None,
    as_json: AsJson = False,
) -> None:
    """Say what a file holds and what it lacks, and check a solver's result."""
    with command_session():
        from jaxrel.app.commands.inspect.facts import describe, inspect_file

        facts = inspect_file(file, sheet, units)
        print(command_json(facts).rstrip() if as_json else describe(facts))
