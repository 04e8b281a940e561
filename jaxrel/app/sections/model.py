"""`[model]`."""

from typing import Annotated, Any

from pydantic import PlainValidator, field_validator

from jaxrel.app.sections.keys import Number, Numbers, Quantities, Quantity, Restraints, Section


def _is_numeric(value: Any) -> bool:
    return all(map(_is_numeric, value)) if isinstance(value, list) else type(value) in (int, float)


def _mode_table(value: Any) -> Any:
    if not (isinstance(value, str) or (isinstance(value, dict) and _is_numeric([*value.values()]))):
        raise ValueError("must be a file's name, or a table of numbers without quotes")
    return value


def _density(value: Any) -> Any:
    values = value.values() if isinstance(value, dict) else [value]
    if not all(type(each) in (int, float) for each in values):
        raise ValueError("must be a number, or a table of them by part, without quotes")
    return value


class MaterialEntry(Section):
    youngs_modulus: Quantity
    poissons_ratio: Number
    density: Number
    thickness: Quantity = None


class PreloadEntry(Section):
    file: str | None = None
    step: int | None = None
    values: Quantities = None
    scale: Number = 1.0


class ModelSection(Section):
    file: str | None = None
    step: int | None = None
    mode_table: Annotated[Any, PlainValidator(_mode_table)] = None
    density: Annotated[Any, PlainValidator(_density)] = None
    modes: int | None = None
    stress_at: str | None = None
    materials: dict[str, MaterialEntry] | None = None
    fixed: Restraints = None
    masses: Quantities = None
    springs: Quantities = None
    units: str | None = None
    damping: Numbers = None
    criterion: str | None = None
    skip_modes: bool = False
    check: bool = True
    preload: PreloadEntry | None = PreloadEntry()  # an empty entry is the file's own

    @field_validator("preload", mode="before")
    @classmethod
    def _short_forms(cls, value: Any) -> Any:
        if isinstance(value, bool):
            return {} if value else None
        return {"file": value} if isinstance(value, str) else value
