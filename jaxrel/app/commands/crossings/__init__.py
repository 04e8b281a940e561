"""`jaxrel crossings`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxrel.app.commands.options import (
    AsJson,
    Channel,
    Dt,
    Sheet,
    Time,
    TimeUnit,
    listed_numbers,
    ratio_option,
    time_option,
)
from jaxrel.app.output.folder import checked_folder
from jaxrel.app.terminal import command_session
from jaxrel.core.errors import InputError


def crossings(
    records: Annotated[
        list[Path], typer.Argument(help="A record of any quantity, or several to pool.")
    ],
    levels: Annotated[
        str | None, typer.Option(help="Such as 3,4,5; by default 1 to 6 standard deviations.")
    ] = None,
    two_sided: Annotated[
        bool, typer.Option("--two-sided", help="Leaving the band from -level to level.")
    ] = False,
    duration: Annotated[
        Time, time_option("For probabilities of failure: seconds, or such as 2min.")
    ] = None,
    pf: Annotated[
        float | None, ratio_option("pf", "Find the level with this probability in --duration.")
    ] = None,
    marginal: Annotated[
        list[str] | None,
        typer.Option(
            help="In place of the usual ones, one or several of: empirical, normal, student-t, "
            "generalized-normal, max-entropy, beta, gamma, gumbel, gumbel-min, lognormal, "
            "rayleigh, weibull. Or none, to count only."
        ),
    ] = None,
    method: Annotated[str | None, typer.Option(help="translation or rice.")] = None,
    symmetric_about: Annotated[
        float | None, typer.Option(help="A known centre of symmetry, such as 0.")
    ] = None,
    lower: Annotated[float | None, typer.Option(help="A known bound on the process.")] = None,
    upper: Annotated[float | None, typer.Option(help="A known bound on the process.")] = None,
    envelope: Annotated[
        Time, time_option("The window of a slow envelope: seconds, or such as 500ms.")
    ] = None,
    start: Annotated[
        Time, time_option("Leave out what is before this time from the first sample.")
    ] = None,
    end: Annotated[Time, time_option("Leave out what is after this time.")] = None,
    channel: Channel = None,
    unit: Annotated[str | None, typer.Option(help="A label, if the file states none.")] = None,
    dt: Dt = None,
    time_unit: TimeUnit = None,
    sheet: Sheet = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for crossings.csv, .json and .png.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Estimate a record's crossing rates, and its reliability over a duration."""
    with command_session():
        from jaxrel.app.commands.crossings import report
        from jaxrel.app.commands.crossings.comparison import Target, compare
        from jaxrel.app.commands.crossings.inputs import models_of, pool_of, time_of
        from jaxrel.formats.records.readers import read_channel
        from jaxrel.signals.crossings.analysis import Evidence
        from jaxrel.signals.crossings.choice import stated

        folder = checked_folder(out, records, *report.FILES)
        if pf is not None and duration is None:
            raise InputError("--pf is a probability over a time. Give --duration too.")
        target = Target(time_of(duration, "--duration"), pf)
        known, window = stated(symmetric_about, lower, upper), time_of(envelope, "--envelope")
        channels = [
            read_channel(path, channel, dt=dt, time_unit=time_unit, sheet=sheet) for path in records
        ]
        evidence = Evidence(pool_of(records, channels, unit, start, end), two_sided, known, window)
        models = models_of(evidence, marginal, method)
        asked = None if levels is None else listed_numbers(levels, "levels", "3,4,5")
        comparison = compare(evidence, asked, models, target)
        if folder:
            report.write_comparison(comparison, folder)
        print(report.as_json(comparison).rstrip() if as_json else report.as_tables(comparison))
