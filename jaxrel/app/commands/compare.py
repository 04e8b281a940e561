"""`jaxrel compare`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxrel.app.commands import not_met
from jaxrel.app.commands.options import AsJson, RequireBeta
from jaxrel.app.terminal import command_session


def compare(
    results: Annotated[
        list[Path], typer.Argument(help="The folders that runs wrote, or their results.json.")
    ],
    require_beta: RequireBeta = None,
    as_json: AsJson = False,
) -> None:
    """Set several results side by side, and rank them."""
    with command_session():
        from jaxrel.app.documents import to_json
        from jaxrel.app.output.comparison.comparison import Comparison
        from jaxrel.core.text import to_text

        found = Comparison(results, require_beta)
        print(to_json(found.to_dict()).rstrip() if as_json else to_text(found.blocks()))
    if short := [name for name, required in found.requirements.items() if not required.met]:
        raise not_met(
            f"Requirement not met: the index must be at least {require_beta:g}, and it is not "
            f"shown to be in {', '.join(short)}."
        )
