"""`jaxrel srs`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import jaxrel as rel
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
    listed_numbers,
    ratio_option,
)
from jaxrel.app.documents import command_json
from jaxrel.app.output.folder import OutputFolder, checked_folder
from jaxrel.app.terminal import command_session
from jaxrel.core.errors import InputError
from jaxrel.core.text import Table, to_text

if TYPE_CHECKING:
    from jaxrel.core.types import ArrayLike

_TABLE, _PLOT = "srs.csv", "srs.png"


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
        folder = checked_folder(out, [record], _TABLE, _PLOT)
        samples = rel.read_record(
            record, unit, channel, dt=dt, time_unit=time_unit, sheet=sheet, scale=scale
        )
        spectrum = rel.srs(
            samples,
            frequencies=_frequencies(samples, frequencies, low, high, per_octave),
            q=q,
            damping=damping,
            response=response,
            peak=peak,
            window=window,
            refine=refine,
        )
        if folder:
            _write(spectrum, folder)
        print(_json(spectrum) if as_json else _text(spectrum))


def _frequencies(
    record: "rel.Record",
    listed: str | None,
    low: float | None,
    high: float | None,
    per_octave: float | None,
) -> "ArrayLike":
    from jaxrel.signals.spectrum import default_band

    if listed is None:
        usual_low, usual_high = default_band(record.dt, record.values.size)
        return rel.octave_frequencies(
            usual_low if low is None else low,
            usual_high if high is None else high,
            per_octave=6 if per_octave is None else per_octave,
        )
    if (low, high, per_octave) != (None, None, None):
        raise InputError("give --frequencies, or --low, --high and --per-octave, but not both.")
    return listed_numbers(listed, "frequencies", "10,20,50")


def _json(spectrum: "rel.Spectrum") -> str:
    document = {
        **{key: getattr(spectrum, key) for key in ("response", "peak", "window", "unit")},
        "damping": spectrum.damping[0],
        "frequencies_hz": spectrum.frequencies,
        "values": spectrum.values,
        "warnings": spectrum.warnings,
    }
    return command_json(document).rstrip()


def _text(spectrum: "rel.Spectrum") -> str:
    columns = _columns(spectrum)
    rows = [[f"{value:.7g}" for value in row] for row in zip(*columns.values(), strict=True)]
    return to_text([Table([list(columns), *rows], left=0), *spectrum.warnings])


def _write(spectrum: "rel.Spectrum", folder: OutputFolder) -> None:
    from jaxrel.formats.tables.writer import write_csv

    with folder.staged() as scratch:
        write_csv(scratch / _TABLE, _columns(spectrum))
        spectrum.charts().save(scratch / _PLOT)


def _columns(spectrum: "rel.Spectrum") -> dict[str, list[float]]:
    damping = float(spectrum.damping[0])
    q = f"{0.5 / damping:.6g}" if damping else "inf"
    kind = f"{spectrum.peak} {spectrum.window} {spectrum.response}"
    return {
        "frequency (Hz)": spectrum.frequencies.tolist(),
        f"{kind} at Q={q} ({spectrum.unit})": spectrum.values.tolist(),
    }
