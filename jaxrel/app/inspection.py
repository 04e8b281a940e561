"""What a model or a record holds, and what it lacks."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.core.text import text_table
from jaxrel.formats.calculix import build_model, lay_out, modal_blocks, obstacles
from jaxrel.formats.dat import read_dat
from jaxrel.formats.delimited import acceleration_unit, sort_columns, time_step
from jaxrel.formats.files import reading
from jaxrel.formats.frd import read_frd
from jaxrel.formats.readers import PEER_SUFFIXES, read_record, refuse_other_formats
from jaxrel.formats.table import read_table
from jaxrel.signals.faults import record_notes
from jaxrel.signals.record import Record


def inspect_file(path: Path) -> dict[str, Any]:
    """A file that reads but cannot serve a study is no error here: `lacks` says why it cannot."""
    if path.suffix.lower() in PEER_SUFFIXES:
        record = read_record(path)
        return _record_facts(record.dt, [("channel 1", record.unit, np.asarray(record.values))], [])
    with reading(path):
        return _inspect_model(path) if path.suffix.lower() == ".frd" else _inspect_table(path)


def _inspect_model(path: Path) -> dict[str, Any]:
    frd = read_frd(path, ("STRESS", "DISP"))
    names, counts = np.unique(lay_out(frd, None).parts, return_counts=True)
    blocks = modal_blocks(frd)
    facts: dict[str, Any] = {
        "kind": "model",
        "nodes": len(frd.nodes),
        "elements": {kind: len(rows) for kind, rows in frd.elements.items()},
        "parts": dict(zip(names.tolist(), counts.tolist(), strict=True)),
        "fields": list(dict.fromkeys(block.name for block in frd.blocks)),
        "modes": [
            {"mode": number, "frequency_hz": block.value}
            for number, block in enumerate((b for b in blocks if b.name == blocks[0].name), 1)
        ],
        "effective_mass_share": None,
        "lacks": list(obstacles(frd, path)),
        "warnings": [],
    }
    if facts["lacks"]:
        return facts
    with reading(path.with_suffix(".dat")):
        tables = read_dat(path.with_suffix(".dat"))
    # Nothing that is reported depends on the unit system, so any will do.
    model = build_model(frd, tables, "m-kg-s", path.with_suffix(".inp"))
    rows = zip(
        model.mode_numbers, model.frequencies.tolist(), model.participation.tolist(), strict=True
    )
    return facts | {
        "modes": [{"mode": n, "frequency_hz": f, "participation": p} for n, f, p in rows],
        "effective_mass_share": [model.effective_mass_share(axis) for axis in "xyz"],
        "warnings": [asdict(note) for note in model.notes],
    }


def _inspect_table(path: Path) -> dict[str, Any]:
    refuse_other_formats(path)
    columns, lacks, dt = sort_columns(read_table(path), timed=True), [], None
    try:
        dt = time_step(columns, None)
    except InputError as error:
        lacks.append(str(error))
    channels = []
    for column in columns.channels:
        name, unit = columns.name(column), None
        try:
            if (unit := acceleration_unit(columns.table.names[column])) is None:
                raise InputError(f'{name!r} does not state its unit. Give unit, such as "g".')
        except InputError as error:
            lacks.append(str(error))
        channels.append((name, unit, columns.table.values[:, column]))
    return _record_facts(dt, channels, lacks)


def _record_facts(
    dt: float | None, channels: list[tuple[str, str | None, np.ndarray]], lacks: list[str]
) -> dict[str, Any]:
    samples = len(channels[0][2])
    return {
        "kind": "record",
        "samples": samples,
        "dt": dt,
        "sample_rate_hz": dt and 1 / dt,
        "duration_s": dt and dt * (samples - 1),
        "channels": [
            {"name": name, "unit": unit, "peak": np.abs(values).max(), "mean": values.mean()}
            for name, unit, values in channels
        ],
        "lacks": lacks,
        "warnings": [
            {"code": note.code, "message": f"{name}: {note.message}"}
            for name, unit, values in channels
            for note in record_notes(Record(values, dt or 1.0, unit))
        ],
    }


def describe(facts: dict[str, Any]) -> str:
    lines = _describe_model(facts) if facts["kind"] == "model" else _describe_record(facts)
    lines += ["", *(f"Lacks: {lack}" for lack in facts["lacks"] or ["nothing that a study needs."])]
    lines += [f"Warning [{note['code']}] {note['message']}" for note in facts["warnings"]]
    return "\n".join(lines)


def _describe_model(facts: dict[str, Any]) -> list[str]:
    elements = ", ".join(f"{count:,} {kind}" for kind, count in facts["elements"].items())
    parts = ", ".join(f"{name} ({count:,} locations)" for name, count in facts["parts"].items())
    lines = [
        f"CalculiX result: {facts['nodes']:,} nodes, {elements}",
        f"Parts: {parts}",
        f"Fields: {', '.join(facts['fields']) or 'none'}",
        "Units: the file has none; a study states the deck's system",
    ]
    table = [
        ["mode", "Hz"],
        *([str(m["mode"]), f"{m['frequency_hz']:.6g}"] for m in facts["modes"]),
    ]
    if (shares := facts["effective_mass_share"]) is not None:
        factors = ([f"{value:.4g}" for value in m["participation"]] for m in facts["modes"])
        more = [
            ["participation x", "y", "z"],
            *factors,
            [f"{float(share):.1%}" for share in shares],
        ]
        table = [a + b for a, b in zip([*table, ["effective mass", ""]], more, strict=True)]
    return [*lines, "", text_table(table)] if facts["modes"] else lines


def _describe_record(facts: dict[str, Any]) -> list[str]:
    timing = (
        facts["dt"] and f" at {facts['sample_rate_hz']:.6g} Hz, over {facts['duration_s']:.6g} s"
    )
    rows = [
        [str(number), c["name"], c["unit"] or "none", f"{c['peak']:.6g}", f"{c['mean']:.4g}"]
        for number, c in enumerate(facts["channels"], 1)
    ]
    table = text_table([["channel", "name", "unit", "peak", "mean"], *rows], left=3)
    return [f"Record: {facts['samples']:,} samples{timing or ''}", "", table]
