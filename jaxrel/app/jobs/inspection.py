"""What a solver's result holds and lacks; and which kind of file `jaxrel inspect` was given."""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.app.documents import warnings_document
from jaxrel.app.jobs.record_inspection import describe_record, inspect_record
from jaxrel.app.outputs.model_check import check_blocks, check_document
from jaxrel.core.errors import InputError, Note
from jaxrel.core.text import GAP, Block, Table, printable, to_text
from jaxrel.core.units import system_name
from jaxrel.formats.files import reading
from jaxrel.formats.models import FORMATS, build_model, missing_factors, read_solution, units_of
from jaxrel.formats.solutions.limits import parsing
from jaxrel.formats.solutions.locations import locate
from jaxrel.formats.solutions.modal import notes_of, obstacles
from jaxrel.formats.solutions.solution import (
    ElementStress,
    NodalStress,
    SeveralSteps,
    Solution,
    Wanted,
)

Facts = dict[str, Any]


def inspect_file(path: Path, sheet: str | None = None, units: str | None = None) -> Facts:
    """A file that reads but cannot serve a study is no error here: `lacks` says why it cannot."""
    if path.suffix.lower() not in (*FORMATS, ".odb"):
        with reading(path):
            if units is not None:
                raise InputError(
                    "--units goes with a solver's result, a deck or a mesh. Remove it."
                )
        return inspect_record(path, sheet)
    units = None if units is None else system_name(units)
    with reading(path):
        if sheet is not None:
            raise InputError("--sheet goes with a workbook. Remove it.")
        return _inspect_result(path, units)


def _inspect_result(path: Path, units: str | None) -> Facts:
    try:
        solution, lacks = read_solution(path, Wanted()), []
    except SeveralSteps as error:
        solution, lacks = read_solution(path, Wanted(step=1)), [f"{error} The first is shown."]
    units = units_of(solution, units) if units or solution.units else None
    facts = _outline(solution, units)
    if found := list(obstacles(solution)):
        lacks += [*found, *missing_factors(path, solution)]
    else:
        try:
            return facts | _of_the_model(path, solution, units) | {"lacks": lacks}
        except InputError as error:
            lacks.append(str(error))
    notes = _notes(solution) if facts["parts"] else []
    return facts | {"lacks": lacks, "warnings": warnings_document(notes)}


def _outline(solution: Solution, units: str | None) -> Facts:
    table = solution.modes
    frequencies = [] if table.frequencies is None else table.frequencies.tolist()
    return {
        "kind": "model",
        "solver": solution.solver,
        "units": units,
        "nodes": None if solution.nodes is None else len(np.unique(solution.nodes.ids)),
        "elements": solution.element_counts,
        "parts": _locations_by_part(solution),
        "fields": solution.fields,
        "modes": [
            {"mode": number, "frequency_hz": frequency}
            for number, frequency in zip(table.numbers.tolist(), frequencies, strict=False)
        ],
        "effective_mass_share": None,
        "model_check": None,
    }


def _locations_by_part(solution: Solution) -> dict[str, int]:
    """The stresses stay as they are, so that the check finds what it would in a study."""
    found: Counter[str] = Counter()
    for piece in solution.stresses:
        if isinstance(piece, NodalStress):
            parts, each = piece.elements[0].parts[:1], len(piece.nodes)
        elif isinstance(piece, ElementStress):
            parts, each = piece.elements.parts, piece.stress.shape[1]
        else:
            parts, each = piece.parts, 1
        names, counts = np.unique(parts, return_counts=True)
        found.update(dict(zip(names.tolist(), (each * counts).tolist(), strict=True)))
    return dict(sorted(found.items()))


def _of_the_model(path: Path, solution: Solution, units: str | None) -> Facts:
    model = build_model(path, solution, units or "m-kg-s", shapes=False)
    check = check_document(() if model.check is None else model.check.outcomes, model, units)
    rows = zip(
        model.mode_numbers, model.frequencies.tolist(), model.participation.tolist(), strict=True
    )
    return {
        "modes": [{"mode": n, "frequency_hz": f, "participation": p} for n, f, p in rows],
        "effective_mass_share": check["effective_mass_share"],
        "model_check": check,
        "warnings": warnings_document(model.notes),
    }


def _notes(solution: Solution) -> list[Note]:
    """Of a result that makes no model. Some come only as its stresses are laid out."""
    if solution.stresses:
        with suppress(InputError), parsing():
            locate(solution, shapes=False)
    return list(dict.fromkeys(notes_of(solution)))


def describe(facts: Facts) -> str:
    blocks = _describe_model(facts) if facts["kind"] == "model" else describe_record(facts)
    lacks = [
        printable(f"Lacks: {lack}") for lack in facts["lacks"] or ["nothing that a study needs."]
    ]
    return to_text([*blocks, GAP, *lacks, *(Note(**note) for note in facts["warnings"])])


def _describe_model(facts: Facts) -> list[Block]:
    sizes = {"nodes": facts["nodes"], **facts["elements"]}
    mesh = ", ".join(f"{count:,} {kind}" for kind, count in sizes.items() if count)
    parts = ", ".join(f"{name} ({count:,} locations)" for name, count in facts["parts"].items())
    lines = [
        f"{facts['solver']} result: {mesh or 'no mesh'}",
        f"Parts with stresses: {parts or 'none'}",
        f"Fields: {', '.join(facts['fields']) or 'none'}",
        f"Units: {facts['units'] or 'the file has none; give those of its deck with --units'}",
    ]
    blocks: list[Block] = [*map(printable, lines), GAP]
    if modes := facts["modes"]:
        rows = [["mode", "Hz", *["participation x", "y", "z"] * ("participation" in modes[0])]]
        for mode in modes:
            factors = [f"{value:.4g}" for value in mode.get("participation", [])]
            rows.append([str(mode["mode"]), f"{mode['frequency_hz']:.6g}", *factors])
        blocks += [Table(rows), GAP]
    if facts["model_check"] is not None:
        blocks += check_blocks(facts["model_check"], facts["units"])
    return blocks
