"""What a record holds, and what it lacks."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.core.text import text_table
from jaxrel.formats.files import reading
from jaxrel.formats.outline import Facts
from jaxrel.formats.records.channels import StoredChannel
from jaxrel.formats.records.readers import stored_channels, unit_of
from jaxrel.signals.faults import record_notes
from jaxrel.signals.record import Record


def inspect_record(path: Path, sheet: str | int | None = None) -> Facts:
    """The figures at the top are the first channel's. Others may differ, and have their own."""
    lacks: list[str] = []
    warnings: list[dict[str, str]] = []
    with reading(path):
        channels = [
            _facts(stored, lacks, warnings) for stored in stored_channels(path, sheet=sheet)
        ]
    samples, dt = channels[0]["samples"], channels[0]["dt"]
    return {
        "kind": "record",
        "samples": samples,
        "dt": dt,
        "sample_rate_hz": dt and 1 / dt,
        "duration_s": dt and dt * (samples - 1),
        "channels": channels,
        "lacks": list(dict.fromkeys(lacks)),
        "warnings": warnings,
    }


@contextmanager
def _noting(lacks: list[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        lacks.append(str(error))


def _facts(stored: StoredChannel, lacks: list[str], warnings: list[dict]) -> Facts:
    name, values, dt = stored.name, stored.values(), None
    with _noting(lacks):
        dt = stored.step(None, None)
    with _noting(lacks):
        unit = stored.acceleration_unit(scaled=False)
        notes = record_notes(Record(values, dt or 1.0, unit))
        warnings += [{"code": note.code, "message": f"{name}: {note.message}"} for note in notes]
        if unit is None:
            raise InputError(f'{name!r} does not state its unit. Give unit, such as "g".')
    figures = {
        "samples": len(values),
        "dt": dt,
        "peak": np.abs(values).max(),
        "mean": values.mean(),
    }
    return {"name": name, "unit": unit_of(stored), **figures}


def describe_record(facts: Facts) -> list[str]:
    timing = (
        facts["dt"] and f" at {facts['sample_rate_hz']:.6g} Hz, over {facts['duration_s']:.6g} s"
    )
    channels = facts["channels"]
    rows = [["channel", "name", "unit", "peak", "mean"]] + [
        [str(number), c["name"], c["unit"] or "none", f"{c['peak']:.6g}", f"{c['mean']:.4g}"]
        for number, c in enumerate(channels, 1)
    ]
    title = f"Record: {facts['samples']:,} samples{timing or ''}"
    if len({(c["samples"], c["dt"]) for c in channels}) > 1:
        title = f"Record: {len(channels)} channels that differ in length or rate"
        own = ([f"{c['samples']:,}", f"{1 / c['dt']:.6g}" if c["dt"] else "none"] for c in channels)
        rows = [row + more for row, more in zip(rows, [["samples", "Hz"], *own], strict=True)]
    return [title, "", text_table(rows, left=3)]
