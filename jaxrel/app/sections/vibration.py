"""`[vibration]`."""

from typing import Annotated, Any

from pydantic import BaseModel, PlainValidator, field_validator

from jaxrel.app.sections.keys import (
    Channel,
    Direction,
    Number,
    Numbers,
    Quantity,
    Section,
)
from jaxrel.app.sections.model import PreloadEntry
from jaxrel.app.sections.shock import StaticEntry


def _density(value: Any) -> Any:
    def is_row(row: Any) -> bool:
        pair = isinstance(row, list) and len(row) == 2
        return pair and type(row[0]) in (int, float) and type(row[1]) in (int, float, str)

    if not isinstance(value, str) and not (isinstance(value, list) and all(map(is_row, value))):
        raise ValueError('must be rows of [Hz, level] or [Hz, "+6 dB/oct"], or a file\'s name')
    return value


class InputKeys(BaseModel):
    """One input. A lone one stands in `[vibration]` itself."""

    psd: Annotated[Any, PlainValidator(_density)] = None
    interpolation: str | None = None
    record: str | None = None
    channel: Channel = None
    dt: Quantity = None
    time_unit: str | None = None
    scale: Number = None
    resolution: Quantity = None
    sheet: Channel = None
    unit: str | None = None
    direction: Direction = None
    node: int | None = None
    load: str | None = None
    support: str | None = None


class InputEntry(Section, InputKeys):
    pass


class CoherenceEntry(Section):
    between: list[str]
    value: Numbers
    phase: Numbers = None
    delay: Quantity = None
    frequencies: Numbers = None


class FatigueEntry(Section):
    exponent: Number
    cycles: Number
    amplitude: Quantity = None
    range: Quantity = None
    ultimate: Quantity = None


class VibrationSection(Section, InputKeys):
    duration: Quantity = None
    inputs: dict[str, InputEntry] | None = None
    coherence: list[CoherenceEntry] | None = None
    static: list[StaticEntry] | None = None
    preload: PreloadEntry | None = None
    fatigue: dict[str, FatigueEntry] | None = None
    fatigue_method: str | None = None
    target_pf: Number = None

    @field_validator("static", "coherence", mode="before")
    @classmethod
    def _one_needs_no_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, dict) else value
