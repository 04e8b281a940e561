"""`jaxrel srs`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxrel.app.commands.options import (
    AsJson,
    Channel,
    Dt,
    High,
    Low,
    PerOctave,
    Scale,
    Sheet,
    TimeUnit,
    Unit,
    ratio_option,
)
from jaxrel.app.outputs.folder import OutputFolder
from jaxrel.app.terminal import command_session


def srs(
    record: Annotated[
        Path, typer.Argument(help="Delimited text, .xlsx, UFF 58, .lvm, .AT2, .mat, .npy or .wav.")
    ],
    unit: Unit = None,
    channel: Channel = None,
    dt: Dt = None,
    time_unit: TimeUnit = None,
    sheet: Sheet = None,
    scale: Scale = None,
    q: Annotated[float | None, typer.Option(help="The quality factor; 10 by default.")] = None,
    damping: Annotated[
        float | None, ratio_option("damping", "In place of --q; it may be 0.")
    ] = None,
    low: Low = None,
    high: High = None,
    per_octave: PerOctave = None,
    frequencies: Annotated[
        str | None, typer.Option(help="In place of octaves: Hz, such as 10,20,50.")
    ] = None,
    response: Annotated[
        str,
        typer.Option(
            help="absolute-acceleration, pseudo-acceleration, pseudo-velocity, relative-velocity, "
            "relative-displacement or energy."
        ),
    ] = "absolute-acceleration",
    peak: Annotated[str, typer.Option(help="maximax, positive or negative.")] = "maximax",
    window: Annotated[str, typer.Option(help="total, primary or residual.")] = "total",
    refine: Annotated[bool, typer.Option("--refine", help="Look between samples too.")] = False,
    out: Annotated[Path | None, typer.Option(help="A folder for srs.csv and srs.png.")] = None,
    as_json: AsJson = False,
) -> None:
    """Compute a record's shock response spectrum."""
    with command_session():
        import jaxrel as rel
        from jaxrel.app.jobs.spectrum import FILES, chosen_frequencies, report, write_spectrum

        folder = out and OutputFolder(out, [record])
        if folder:
            folder.check(*FILES)
        samples = rel.read_record(
            record, unit, channel, dt=dt, time_unit=time_unit, sheet=sheet, scale=scale
        )
        spectrum = rel.srs(
            samples,
            frequencies=chosen_frequencies(samples, frequencies, low, high, per_octave),
            q=q,
            damping=damping,
            response=response,
            peak=peak,
            window=window,
            refine=refine,
        )
        if folder:
            write_spectrum(spectrum, folder)
        print(report(spectrum, as_json))
