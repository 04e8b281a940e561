"""`jaxrel synthesize`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxrel.app.commands.options import AsJson, Sheet, TableQ, Unit, ratio_option, time_option
from jaxrel.app.outputs.folder import OutputFolder
from jaxrel.app.terminal import command_session


def synthesize(
    table: Annotated[
        Path, typer.Argument(help="Delimited text or .xlsx: frequencies, and levels.")
    ],
    unit: Unit = None,
    q: TableQ = None,
    sheet: Sheet = None,
    duration: Annotated[Any, time_option("Seconds, or such as 20ms; short by default.")] = None,
    dt: Annotated[
        Any, time_option("Seconds a sample, or such as 5us; fine enough by default.")
    ] = None,
    tolerance_db: Annotated[float, ratio_option("tolerance_db", "Either side of the table.")] = 1.5,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="Each gives another record.")] = 0,
    out: Annotated[
        Path | None, typer.Option(help="The folder to write in; TABLE-synthesis by default.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Make a record that meets an SRS table, with no net velocity."""
    with command_session():
        import jaxrel as rel
        from jaxrel.app.jobs.synthesis import FILES, report, write_synthesis

        wanted = rel.read_srs(table, unit, q=q, sheet=sheet)
        folder = OutputFolder(out or Path(f"{table.stem}-synthesis"), [table])
        folder.check(*FILES)
        shock = rel.synthesize_shock(
            wanted, key=seed, duration=duration, dt=dt, tolerance_db=tolerance_db
        )
        write_synthesis(shock, folder)
        print(report(shock, folder.path, as_json))
