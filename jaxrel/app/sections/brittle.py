"""`[brittle]`."""

from typing import Any

from pydantic import field_validator

from jaxrel.app.sections.keys import (
    Channel,
    Direction,
    Number,
    Numbers,
    Quantity,
    Section,
)


class SpecimenEntry(Section):
    kind: str
    width: Quantity = None
    depth: Quantity = None
    span: Quantity = None
    inner_span: Quantity = None
    length: Quantity = None
    diameter: Quantity = None


class FlawsEntry(Section):
    parts: list[str] | None = None
    shape: Number = None
    scale: Quantity = None
    reference_volume: Quantity = None
    reference_area: Quantity = None
    threshold: Quantity = None
    data: str | None = None
    specimen: SpecimenEntry | None = None
    kind: str | None = None
    origin: str | None = None
    unit: str | None = None
    column: Channel = None
    sheet: Channel = None
    parameters: int = 2
    unbiased: bool = False

    @field_validator("parts", mode="before")
    @classmethod
    def _names(cls, value: Any) -> Any:
        return value if isinstance(value, list) else [value]


class LoadEntry(Section):
    mean: Number
    cov: Number = None
    distribution: str | None = None


class CutEntry(Section):
    normal: Direction
    at: Quantity = None


class BrittleSection(Section):
    flaws: list[FlawsEntry]
    static: str | None = None
    step: int | None = None
    rpm: Number = None
    axis: Direction = None
    centre: Numbers = None
    gravity: Quantity = None
    direction: Direction = None
    order: int | None = None
    copies: int | None = None
    scatter_db: Number = None
    cuts: list[CutEntry] | None = None
    criterion: str = "independent-action"
    shetty_constant: Number = None
    load_factor: LoadEntry | None = None
    proof_factor: Number = None
    target_pf: Number = None

    @field_validator("flaws", "cuts", mode="before")
    @classmethod
    def _tables(cls, value: Any) -> Any:
        return [value] if isinstance(value, dict) else value

    @field_validator("load_factor", mode="before")
    @classmethod
    def _fixed(cls, value: Any) -> Any:
        return value if isinstance(value, dict) else {"mean": value}
