"""What a solver's result holds and lacks; and which kind of file `jaxrel inspect` was given."""

from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np

from jaxrel.app.commands.inspect.record import describe_record, inspect_record
from jaxrel.app.commands.inspect.structure import counts_text, describe_structure, inspect_structure
from jaxrel.app.documents import plain
from jaxrel.app.output.model_check import check_blocks, check_document
from jaxrel.core.errors import InputError, Note, located
from jaxrel.core.text import GAP, Block, Table, printable, to_text
from jaxrel.core.units import system_name
from jaxrel.formats.files import reading
from jaxrel.formats.mesh_file import is_mesh_suffix
from jaxrel.formats.models.modal import notes_of, obstacles
from jaxrel.formats.models.readers import (
    FORMATS,
    build_model,
    missing_factors,
    read_solution,
    units_of,
)
from jaxrel.formats.outline import Facts
from jaxrel.formats.solutions.limits import parsing
from jaxrel.formats.solutions.locations import locate
from jaxrel.formats.solutions.solution import (
    ElementStress,
    NodalStress,
    SeveralSteps,
    Solution,
    Wanted,
)
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.model_check import ModelCheck, Unsound


def inspect_file(path: Path, sheet: str | None = None, units: str | None = None) -> Facts:
    """A file that reads but cannot serve a study is no error here: `lacks` says why it cannot."""
    is_result = (suffix := path.suffix.lower()) in (*FORMATS, ".odb")
    is_record = not is_result and not is_mesh_suffix(suffix)
    units = None if units is None else system_name(units)
    with located(path):
        if sheet is not None and not is_record:
            raise InputError("--sheet goes with a workbook. Remove it.")
        if units is not None and is_record:
            raise InputError("--units goes with a solver's result, a deck or a mesh. Remove it.")
    if not is_result:
        return inspect_record(path, sheet) if is_record else inspect_structure(path, units)
    with reading(path):
        solution, lacks = _first_solution(path)
        if not _is_bare_mesh(path, solution):
            return _inspect_result(path, solution, lacks, units)
    with suppress(InputError):  # meshio may lack the library for a format that has a reader here
        facts = inspect_structure(path, units)
        as_result = f"as a result, it has no stresses. {solution.requests['stress']}"
        return facts | {"lacks": [*facts["lacks"], as_result]}
    with reading(path):
        return _inspect_result(path, solution, lacks, units)


def _first_solution(path: Path) -> tuple[Solution, list[str]]:
    try:
        return read_solution(path, Wanted()), []
    except SeveralSteps as error:
        return read_solution(path, Wanted(step=1)), [f"{error} The first is shown."]
    except InputError:
        if path.suffix.lower() == ".vtu":  # part_1.vtu and part_2.vtu may be two meshes
            with suppress(InputError):
                if _is_bare_mesh(path, alone := read_solution(path, Wanted(static=True))):
                    return alone, []
        raise


def _is_bare_mesh(path: Path, solution: Solution) -> bool:
    shapes = None if solution.nodes is None else solution.nodes.shapes
    has_results = solution.stresses or shapes is not None or solution.modes.frequencies is not None
    return not has_results and is_mesh_suffix(path.suffix.lower())


def _inspect_result(path: Path, solution: Solution, lacks: list[str], units: str | None) -> Facts:
    units = units_of(solution, units) if units or solution.units else None
    facts = _outline(solution, units)
    if found := list(obstacles(solution)):
        lacks += [*found, *missing_factors(path, solution)]
    else:
        try:
            model = build_model(path, solution, units, shapes=False)
            return facts | _of_the_model(model, units) | {"lacks": lacks + _failure(model.check)}
        except Unsound as error:
            facts["model_check"] = check_document(error.check.outcomes, None, units)
            lacks += _failure(error.check)
        except InputError as error:
            lacks.append(str(error))
    notes = _notes(solution) if facts["parts"] else []
    return facts | {"lacks": lacks, "warnings": plain(notes)}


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


def _failure(check: ModelCheck | None) -> list[str]:
    """A saved model opens even so, and an analysis then refuses it."""
    failed = [] if check is None else [each for each in check.outcomes if each.status == "failed"]
    return [f"it fails the check of the {each.test}, so a study refuses it." for each in failed]


def _of_the_model(model: ModalModel, units: str | None) -> Facts:
    check = check_document(() if model.check is None else model.check.outcomes, model, units)
    rows = zip(
        model.mode_numbers, model.frequencies.tolist(), model.participation.tolist(), strict=True
    )
    return {
        "modes": [{"mode": n, "frequency_hz": f, "participation": p} for n, f, p in rows],
        "effective_mass_share": check["effective_mass_share"],
        "model_check": check,
        "warnings": plain(model.notes),
    }


def _notes(solution: Solution) -> list[Note]:
    """Of a result that makes no model. Some come only as its stresses are laid out."""
    if solution.stresses:
        with suppress(InputError), parsing():
            locate(solution, shapes=False)
    return list(dict.fromkeys(notes_of(solution)))


def describe(facts: Facts) -> str:
    """The facts of any kind of file, as text."""
    others = describe_record if facts["kind"] == "record" else describe_structure
    blocks = _describe_model(facts) if facts["kind"] == "model" else others(facts)
    lacks = [
        printable(f"Lacks: {lack}") for lack in facts["lacks"] or ["nothing that a study needs."]
    ]
    notes = [
        Note(printable(note["code"]), printable(note["message"])) for note in facts["warnings"]
    ]
    return to_text([*blocks, GAP, *lacks, *notes])


def _describe_model(facts: Facts) -> list[Block]:
    mesh = counts_text({"nodes": facts["nodes"], **facts["elements"]})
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
