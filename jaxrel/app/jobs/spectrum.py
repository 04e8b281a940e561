"""The frequencies, the report and the files of `jaxrel srs`."""

from typing import Any

from jaxrel.app.commands.options import listed_numbers
from jaxrel.app.documents import FORMAT, to_json, warnings_document
from jaxrel.app.outputs.folder import OutputFolder
from jaxrel.core.errors import InputError
from jaxrel.core.text import Table, to_text
from jaxrel.formats.csv_file import write_csv
from jaxrel.signals.record import Record
from jaxrel.signals.spectrum import Spectrum, default_band, octave_frequencies

FILES = _TABLE, _PLOT = "srs.csv", "srs.png"


def chosen_frequencies(
    record: Record,
    listed: str | None,
    low: float | None,
    high: float | None,
    per_octave: float | None,
) -> Any:
    if listed is None:
        usual_low, usual_high = default_band(record.dt, record.values.size)
        return octave_frequencies(
            usual_low if low is None else low,
            usual_high if high is None else high,
            per_octave=6 if per_octave is None else per_octave,
        )
    if (low, high, per_octave) != (None, None, None):
        raise InputError("give --frequencies, or --low, --high and --per-octave, but not both.")
    return listed_numbers(listed, "frequencies", "10,20,50")


def report(spectrum: Spectrum, as_json: bool) -> str:
    if as_json:
        document = {
            "format": FORMAT,
            **{key: getattr(spectrum, key) for key in ("response", "peak", "window", "unit")},
            "damping": spectrum.damping[0],
            "frequencies_hz": spectrum.frequencies,
            "values": spectrum.values,
            "warnings": warnings_document(spectrum.warnings),
        }
        return to_json(document).rstrip()
    columns = _columns(spectrum)
    rows = [[f"{value:.7g}" for value in row] for row in zip(*columns.values(), strict=True)]
    return to_text([Table([list(columns), *rows], left=0), *spectrum.warnings])


def write_spectrum(spectrum: Spectrum, folder: OutputFolder) -> None:
    from jaxrel.app.plots.spectrum import save_spectrum_plot

    with folder.staged() as scratch:
        write_csv(scratch / _TABLE, _columns(spectrum))
        save_spectrum_plot(spectrum, scratch / _PLOT)


def _columns(spectrum: Spectrum) -> dict[str, list[float]]:
    damping = float(spectrum.damping[0])
    q = f"{0.5 / damping:.6g}" if damping else "inf"
    kind = f"{spectrum.peak} {spectrum.window} {spectrum.response}"
    return {
        "frequency (Hz)": spectrum.frequencies.tolist(),
        f"{kind} at Q={q} ({spectrum.unit})": spectrum.values.tolist(),
    }
