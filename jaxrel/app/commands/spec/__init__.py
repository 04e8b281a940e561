"""`jaxrel spec`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxrel.app.commands import not_met
from jaxrel.app.commands.options import (
    AsJson,
    Channel,
    Dt,
    High,
    Low,
    PerOctave,
    Scale,
    Sheet,
    TableQ,
    TimeUnit,
    Unit,
    ratio_option,
)
from jaxrel.app.terminal import command_session


def spec(
    files: Annotated[list[Path], typer.Argument(help="Records, or tables of spectra.")],
    method: Annotated[
        str | None,
        typer.Option(
            help="balanced, lognormal, tolerance, distribution-free, envelope, given or test. By "
            "default: balanced with --pf, envelope with --margin-db, given with --table, and "
            "otherwise tolerance."
        ),
    ] = None,
    pf: Annotated[float | None, ratio_option("pf", "The probability of any exceedance.")] = None,
    confidence: Annotated[
        float | None, ratio_option("confidence", "For lognormal; 0.5 by default.")
    ] = None,
    band: Annotated[
        list[str] | None,
        typer.Option(help="LOW:HIGH:WEIGHT. 20:80:0.1 is exceeded a tenth as often there."),
    ] = None,
    level: Annotated[str | None, typer.Option(help="Such as P99/90; P95/50 by default.")] = None,
    scatter_db: Annotated[float | None, ratio_option("scatter_db", "To assume, such as 3.")] = None,
    margin_db: Annotated[float | None, ratio_option("margin_db", "Above the envelope.")] = None,
    breakpoints: Annotated[int | None, typer.Option(help="At most; 6 by default.")] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, max=2**31 - 1, help="Picks the spectra for the check.")
    ] = None,
    table: Annotated[Path | None, typer.Option(help="A specification, for given or test.")] = None,
    tolerance_db: Annotated[
        list[str] | None,
        typer.Option(help="For test: 3 by default; or -3:6; or for each band, LOW:HIGH:-3:6."),
    ] = None,
    least_above: Annotated[
        float | None, ratio_option("least_above", "For test: the share that must reach the table.")
    ] = None,
    accept: Annotated[
        list[str] | None,
        typer.Option(help="For test: a warning under which it may still pass, such as clipping."),
    ] = None,
    unit: Unit = None,
    q: TableQ = None,
    channel: Channel = None,
    dt: Dt = None,
    time_unit: TimeUnit = None,
    sheet: Sheet = None,
    scale: Scale = None,
    low: Low = None,
    high: High = None,
    per_octave: PerOctave = None,
    out: Annotated[Path, typer.Option(help="The folder to write in.")] = Path("spec-results"),
    as_json: AsJson = False,
) -> None:
    """Derive a shock specification, say how often one is exceeded, or check a test against one."""
    options = {
        **{"pf": pf, "confidence": confidence, "band": band, "level": level, "seed": seed},
        **{"scatter_db": scatter_db, "margin_db": margin_db, "breakpoints": breakpoints},
        **{"table": table, "tolerance_db": tolerance_db, "least_above": least_above},
        "accept": accept,
    }
    with command_session():
        from jaxrel.app.commands.spec.inputs import Sources
        from jaxrel.app.commands.spec.methods import run_spec

        sources = Sources(
            files, unit, q, channel, dt, time_unit, sheet, scale, low, high, per_octave
        )
        given = {name: value for name, value in options.items() if value not in (None, [])}
        report, shortfall = run_spec(sources, method, given, out, as_json)
        print(report)
    if shortfall:
        raise not_met(f"{shortfall}.")
