"""Reading a study file, and saying what is wrong with its keys."""

import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from jaxrel.app.sections.brittle import BrittleSection
from jaxrel.app.sections.keys import (
    Number,
    Quantity,
    Section,
)
from jaxrel.app.sections.model import ModelSection
from jaxrel.app.sections.shock import MonteCarloSection, ShockSection
from jaxrel.app.sections.vibration import VibrationSection
from jaxrel.core.errors import InputError, located
from jaxrel.core.names import by_known_name, matching_names
from jaxrel.core.units import system_name
from jaxrel.formats.files import read_text, reading

FORMAT = 1


class StrengthEntry(Section):
    limit: Quantity
    cov: Number = None
    energy_cov: Number = None
    distribution: str | None = None


class RequirementSection(Section):
    accept: list[str] = Field(default_factory=list)


class Study(Section):
    format: int = FORMAT
    model: ModelSection
    strength: dict[str, StrengthEntry] = Field(default_factory=dict)
    shock: ShockSection | None = None
    monte_carlo: MonteCarloSection | None = None
    vibration: VibrationSection | None = None
    brittle: BrittleSection | None = None
    requirement: RequirementSection = RequirementSection()


def read_study(path: Path) -> Study:
    with reading(path):
        try:
            content = tomllib.loads(_as_typed(read_text(path)))
        except tomllib.TOMLDecodeError as error:
            raise InputError(
                f"it is not valid TOML: {error}. Put text in straight quotes, and write paths "
                "with forward slashes."
            ) from None
        for key in matching_names("format", content):
            if isinstance(content[key], int) and content[key] != FORMAT:
                raise InputError(
                    f"format = {content[key]!r} is not one that this jaxrel reads; it reads "
                    f"format = {FORMAT}. If the study is from a later release, upgrade."
                )
        try:
            study = Study.model_validate(_in_full(content))
        except ValidationError as error:
            raise InputError(_explain(error.errors()[0])) from None
        _check_sections(study)
        return study


def _as_typed(text: str) -> str:
    """Without what pasting from a page adds: code fences, and no-break spaces outside quotes."""
    text = re.sub(r"(?m)^```.*$", "", text)
    return re.sub(r"""("[^"\n]*"|'[^'\n]*')|\u00a0""", lambda found: found[1] or " ", text)


def _in_full(content: dict[str, Any]) -> dict[str, Any]:
    """With each short form written out, and the unit system under its usual name."""
    content = by_known_name("key", content, Study.model_fields)
    for section, key, kind, written_out in (
        ("shock", "static", dict, lambda case: [case]),
        ("monte_carlo", "records", list, lambda files: {"files": files}),
        ("model", "units", str, system_name),
    ):
        if isinstance(table := content.get(section), dict):
            for typed in matching_names(key, table):
                if isinstance(table[typed], kind):
                    with located(_place([section])):
                        table[typed] = written_out(table[typed])
    return content


def _check_sections(study: Study) -> None:
    if study.monte_carlo is not None and study.shock is None:
        raise InputError("[monte_carlo] simulates a shock, and [shock] is missing. Add it.")
    if not study.given("shock", "vibration", "brittle"):
        raise InputError("there is nothing to analyse. Add [shock], [vibration] or [brittle].")
    # With no strengths, a shock is there to load the brittle part.
    if not study.strength and (study.brittle is None or study.given("vibration", "monte_carlo")):
        raise InputError("[strength] is missing, or names no part. Add it.")
    if study.strength and not study.given("shock", "vibration"):
        raise InputError("[strength] goes with [shock] or [vibration]. Remove it.")


def _explain(error: Any) -> str:
    *parents, key = error["loc"]
    inside = f"{_place(parents)}: " if parents else ""
    if isinstance(cause := error.get("ctx", {}).get("error"), InputError):
        return f"{_place(error['loc'])}: {cause}"
    if error["type"] == "missing":
        return f"{inside}{key if parents else _place([key])} is missing. Add it."
    rule = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if error["type"] in ("model_type", "dict_type", "list_type") and key != "files":
        rule = "must be a table, written { key = value, ... }"
    return f"{_place(error['loc'])} {rule}; got {error['input']!r:.60}."


def _place(keys: Any) -> str:
    return f"[{keys[0]}] {'.'.join(map(str, keys[1:]))}".strip()
