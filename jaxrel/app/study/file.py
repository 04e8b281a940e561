"""Reading a study file into its cases, and saying what is wrong with its keys."""

import json
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

from pydantic import Field, ValidationError

from jaxrel.analyses.verdict import SHORT_FORMS, SIMULATION, Case, case_name
from jaxrel.app.study.case import CaseSection
from jaxrel.app.study.keys import Keys, Measure, Number, Section
from jaxrel.app.study.kinds import KINDS
from jaxrel.app.study.model import ModelSection
from jaxrel.core.errors import InputError, Note, located
from jaxrel.core.names import by_known_name, find_name, known_name, matching_names
from jaxrel.core.units import STANDARD_GRAVITY, unit_system
from jaxrel.formats.files import read_text, reading
from jaxrel.structures.direction import direction_name, unit_vector
from jaxrel.structures.strength import Strength

FORMAT = 1
# Nobody analyses less than gravity's load without saying so: 1000 mm/s^2 is 0.1 g.
_LEAST_G = 0.9

Table = TypeVar("Table", bound=Section)


class StrengthEntry(Section):
    limit: Measure
    cov: Number = None
    energy_cov: Number = None
    distribution: str | None = None


class RequirementSection(Section):
    accept: list[str] = Field(default_factory=list)


class _File(Section):
    """A case's keys are left to its kind."""

    format: int = FORMAT
    model: ModelSection
    strength: dict[str, StrengthEntry] = Field(default_factory=dict)
    case: object = None
    shock: Keys | None = None
    monte_carlo: Keys | None = None
    vibration: Keys | None = None
    brittle: Keys | None = None
    requirement: RequirementSection = RequirementSection()


class Stated(NamedTuple):
    """A case's keys, and where the file has them, as a message says it."""

    section: CaseSection
    place: str


@dataclass(frozen=True)
class Study:
    """`accepted` are the codes of warnings, and `notes` the warnings on the study itself."""

    model: ModelSection
    strength: Mapping[str, Strength]
    cases: Mapping[Case, Stated]
    accepted: Sequence[str]
    notes: Sequence[Note]


def read_study(path: Path) -> Study:
    with reading(path):
        file = _validated(_File, _content(read_text(path)))
        with located("[model]"):
            unit_system(file.model.units)
        cases, notes = _short_forms(file)
        for case, stated in _named_cases(file.case):
            if any(case.name == other.name for other in cases):
                raise InputError(f'{stated.place}: two cases are named "{case.name}". Rename one.')
            cases[case] = stated
        _check_sections(file, [section for section, _ in cases.values()])
        notes += _bare_accelerations(cases, str(file.model.units))
        strength = {}
        for name, entry in file.strength.items():
            with located(f"[strength] {name}"):
                strength[name] = Strength(**entry.given())
        return Study(file.model, strength, cases, file.requirement.accept, notes)


def _content(text: str) -> Keys:
    # Pasting from a page adds code fences, and no-break spaces outside quotes.
    text = re.sub(r"(?m)^```.*$", "", text)
    text = re.sub(r"""("[^"\n]*"|'[^'\n]*')|\u00a0""", lambda found: found[1] or " ", text)
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"it is not valid TOML: {error}. Put text in straight quotes, and write paths with "
            "forward slashes."
        ) from None
    for key in matching_names("format", content):
        if isinstance(content[key], int) and content[key] != FORMAT:
            raise InputError(
                f"format = {content[key]!r} is not one that this jaxrel reads; it reads "
                f"format = {FORMAT}. If the study is from a later release, upgrade."
            )
    return by_known_name("key", content, _File.model_fields)


def _short_forms(file: _File) -> tuple[dict[Case, Stated], list[Note]]:
    tables = file.given(*SHORT_FORMS)
    if (simulation := tables.pop(SIMULATION, None)) is not None:
        if "shock" not in tables:
            raise InputError("[monte_carlo] simulates a shock, and [shock] is missing. Add it.")
        if matching_names(SIMULATION, tables["shock"]):
            raise InputError("[monte_carlo] is given twice, once inside [shock]. Remove one.")
        tables["shock"] = tables["shock"] | {SIMULATION: simulation}
    for kind, table in tables.items():
        if matching_names("directions", table):
            raise InputError(
                f'[{kind}]: directions goes in a table such as [case.NAME], with kind = "{kind}".'
            )
    sections = {kind: _validated(KINDS[kind](), table, kind) for kind, table in tables.items()}
    notes: list[Note] = []
    if "brittle" in sections:
        from jaxrel.app.study.brittle import with_short_forms

        sections, notes = with_short_forms(sections, bool(file.strength))
    return {Case(kind, kind): Stated(each, f"[{kind}]") for kind, each in sections.items()}, notes


def _named_cases(tables: object) -> Iterator[tuple[Case, Stated]]:
    if tables is None:
        return
    if not isinstance(tables, dict) or not all(isinstance(each, dict) for each in tables.values()):
        raise InputError("[case]: give each case a name and a table, such as [case.launch].")
    for name, typed in tables.items():
        with located("[case]"):
            case_name(name)
        quoted = (
            name if re.fullmatch(r"[\w-]+", name, re.A) else json.dumps(name, ensure_ascii=False)
        )
        with located(place := f"[case.{quoted}]"):
            table = dict(typed)
            if (typed_kind := _popped(table, "kind")) is None:
                raise InputError(f"kind is missing. Add one of: {', '.join(KINDS)}.")
            kind = known_name("kind", typed_kind, KINDS)
            directions = _directions(table)
        if not directions:
            yield (
                Case(name, kind),
                Stated(_validated(KINDS[kind](), table, f"case.{quoted}"), place),
            )
        for label, direction in directions.items():
            section = _validated(KINDS[kind](), table | {"direction": direction}, f"case.{quoted}")
            yield Case(f"{name} {label}", kind), Stated(section, f'{place}, as "{name} {label}"')


def _popped(table: Keys, key: str) -> object:
    typed = find_name("key", key, table)
    return None if typed is None else table.pop(typed)


def _directions(table: Keys) -> Keys:
    """Each of any `directions`, by its name."""
    if (given := _popped(table, "directions")) is None:
        return {}
    if matching_names("direction", table):
        raise InputError("give either direction or directions.")
    if not (given and isinstance(given, list) and all(isinstance(d, str | list) for d in given)):
        raise InputError(
            f'directions must be a list such as ["x", "y", [1, 0, 1]]; got {given!r:.60}.'
        )
    named = {}
    for direction in given:
        with located("directions"):
            if (label := direction_name(unit_vector(direction))) in named:
                raise InputError(f"{label} is given twice. Remove one.")
        named[label] = direction
    return named


def _check_sections(file: _File, sections: Sequence[CaseSection]) -> None:
    if not sections:
        raise InputError(
            "there is nothing to analyse. Add [shock], [vibration], [brittle] or a [case.NAME]."
        )
    if (needed := any(section.needs_strength for section in sections)) and not file.strength:
        raise InputError("[strength] is missing, or names no part. Add it.")
    if file.strength and not needed:
        raise InputError(
            "[strength] goes with a shock or a vibration, and there is none. Remove it."
        )
    for key in file.model.given():
        if not any(key in section.model_keys for section in sections):
            raise InputError(f"[model]: nothing in this study uses {key}. Remove it.")


def _bare_accelerations(cases: Mapping[Case, Stated], units: str) -> Iterator[Note]:
    """They are in the model's units, though most people mean g. An implausible one is refused."""
    system = unit_system(units)
    for section, place in cases.values():
        for key, value in section.accelerations().items():
            numbers = value if isinstance(value, list) else [value]
            if not numbers or not all(isinstance(each, int | float) for each in numbers):
                continue
            number, unit = max(map(abs, numbers)), system.label("acceleration")
            in_g = number * system.length / STANDARD_GRAVITY
            message = (
                f"{place} {key} has no unit. In the model's it is {in_g:.3g} g. Write "
                f'"{number:g} g" if you mean that, or else "{number:g} {unit}".'
            )
            if 0 < in_g < _LEAST_G:
                raise InputError(message)
            yield Note("bare-acceleration", message)


def _validated(schema: type[Table], content: Keys, *table: str) -> Table:
    try:
        return schema.model_validate(content)
    except ValidationError as errors:
        error = errors.errors()[0]
    keys = [*table, *map(str, error["loc"])]
    *parents, key = keys = keys[1:] if keys[:2] == ["shock", SIMULATION] else keys
    if isinstance(cause := error.get("ctx", {}).get("error"), InputError):
        raise InputError(f"{_place(keys)}: {cause}")
    if error["type"] == "missing":
        lacking = f"{_place(parents)}: {key}" if parents else _place(keys)
        raise InputError(f"{lacking} is missing. Add it.")
    rule = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if error["type"] in ("model_type", "dict_type", "list_type") and key not in ("files", "accept"):
        rule = "must be a table, written { key = value, ... }"
    raise InputError(f"{_place(keys)} {rule}; got {error['input']!r:.60}.")


def _place(keys: Sequence[str]) -> str:
    return f"[{keys[0]}] {'.'.join(keys[1:])}".strip()
