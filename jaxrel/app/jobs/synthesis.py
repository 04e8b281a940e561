"""The report and the files of `jaxrel synthesize`."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.app.documents import FORMAT, to_json, warnings_document
from jaxrel.app.outputs.folder import OutputFolder
from jaxrel.formats.records.record_csv import write_record
from jaxrel.signals.synthesis import SynthesizedShock

FILES = _RECORD, _PLOT = "record.csv", "record.png"


def write_synthesis(shock: SynthesizedShock, folder: OutputFolder) -> None:
    from jaxrel.app.plots.synthesis import save_synthesis_plot

    with folder.staged() as scratch:
        write_record(scratch / _RECORD, shock.record)
        save_synthesis_plot(shock, scratch / _PLOT)


def report(shock: SynthesizedShock, folder: Path, as_json: bool) -> str:
    if as_json:
        return to_json({"format": FORMAT, **synthesis_document(shock)}).rstrip()
    return f"{shock}\n\nThe record is in {folder / _RECORD}"


def synthesis_document(shock: SynthesizedShock) -> dict[str, Any]:
    record = shock.record
    return {
        "converged": shock.converged,
        "tolerance_db": shock.tolerance_db,
        "largest_error_db": np.abs(np.asarray(shock.error_db)).max(),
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
        "warnings": warnings_document(shock.warnings),
    }
