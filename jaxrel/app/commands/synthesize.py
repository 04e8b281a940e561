"""`jaxrel synthesize`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import jaxrel as rel
from jaxrel.app.commands.options import AsJson, Sheet, TableQ, Time, Unit, ratio_option, time_option
from jaxrel.app.documents import command_json
from jaxrel.app.output.folder import OutputFolder
from jaxrel.app.terminal import command_session

if TYPE_CHECKING:
    from jaxrel.signals.synthesis.shock import SynthesizedShock

_RECORD, _PLOT = "record.csv", "record.png"


def synthesize(
    table: Annotated[
        Path, typer.Argument(help="Delimited text or .xlsx: frequencies, and levels.")
    ],
    unit: Unit = None,
    q: TableQ = None,
    sheet: Sheet = None,
    duration: Annotated[Time, time_option("Seconds, or such as 20ms; short by default.")] = None,
    dt: Annotated[
        Time, time_option("Seconds a sample, or such as 5us; fine enough by default.")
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
        wanted = rel.read_srs(table, unit, q=q, sheet=sheet)
        folder = OutputFolder(out or Path(f"{table.stem}-synthesis"), [table])
        folder.check(_RECORD, _PLOT)
        shock = rel.synthesize_shock(
            wanted, key=seed, duration=duration, dt=dt, tolerance_db=tolerance_db
        )
        _write(shock, folder)
        print(_json(shock) if as_json else f"{shock}\n\nThe record is in {folder.path / _RECORD}")


def _write(shock: "SynthesizedShock", folder: OutputFolder) -> None:
    from jaxrel.formats.records.delimited import write_record

    with folder.staged() as scratch:
        write_record(scratch / _RECORD, shock.record)
        shock.charts().save(scratch / _PLOT)


def _json(shock: "SynthesizedShock") -> str:
    record = shock.record
    document = {
        "converged": shock.converged,
        "tolerance_db": shock.tolerance_db,
        "largest_error_db": max(map(abs, shock.error_db.tolist())),
        "q": shock.table.q,
        "samples": record.values.size,
        "dt": record.dt,
        "duration": record.dt * (record.values.size - 1),
        "unit": record.unit,
        "length_unit": shock.length_unit,
        "peak_acceleration": shock.peak_acceleration,
        "peak_velocity": shock.peak_velocity,
        "peak_displacement": shock.peak_displacement,
        "frequencies_hz": shock.frequencies,
        "error_db": shock.error_db,
        "warnings": shock.warnings,
    }
    return command_json(document).rstrip()
