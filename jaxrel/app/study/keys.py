"""What every section is made of."""

from collections.abc import Iterable
from typing import Annotated, Any, get_type_hints

from pydantic import BaseModel, ConfigDict, PlainValidator, model_validator

from jaxrel.core.errors import InputError
from jaxrel.core.names import by_known_name
from jaxrel.core.units import SI, bare_ratio

Keys = dict[str, Any]
"""A table of the file, or the arguments that it gives a call."""


def one_needs_no_list(value: object) -> object:
    return [value] if isinstance(value, dict) else value


def _kind(wanted: str, *, text: bool = False, depth: int = 0) -> PlainValidator:
    """Numbers, in lists as deep as `depth`. One message serves better than one for each form."""

    def fits(value: object, levels: int) -> bool:
        if not isinstance(value, list):
            in_rows = depth == 2 and levels < depth
            return type(value) in (int, float) or (text and isinstance(value, str) and not in_rows)
        even = len({len(item) if isinstance(item, list) else None for item in value}) < 2
        return levels > 0 and even and all(fits(item, levels - 1) for item in value)

    def check(value: object) -> object:
        if not fits(value, depth):
            raise ValueError(f"must be {wanted}")
        return value

    return PlainValidator(check)


Number = Annotated[Any, _kind("a number, without quotes")]
Numbers = Annotated[Any, _kind("a number or a list of them, without quotes", depth=1)]
Matrix = Annotated[Any, _kind("a number or a list of rows of numbers", depth=2)]
Damping = Annotated[Any, _kind("a number, one for each mode, or rows of [Hz, ratio]", depth=2)]
Measure = Annotated[Any, _kind('a number, or text with a unit such as "2 ms"', text=True)]
Measures = Annotated[Any, _kind("a list of numbers, or of texts with units", text=True, depth=1)]
Direction = Annotated[Any, _kind('an axis such as "z", or three numbers', text=True, depth=1)]
Channel = Annotated[Any, _kind("a column's name or number", text=True)]
Breakpoints = Annotated[
    Any, _kind("rows of two bare numbers, [Hz, level], or a file's name", text=True, depth=2)
]


def stated_unit(unit: str | None, example: str) -> str:
    """That of a table of levels which the study itself holds."""
    if unit is None:
        raise InputError(
            f'the levels have no unit, and units are never guessed. Add unit = "{example}".'
        )
    return unit


def _groups(value: object) -> object:
    names = (
        value.values() if isinstance(value, dict) else value if isinstance(value, list) else [value]
    )
    if not all(isinstance(name, str) for name in names):
        raise ValueError(
            'must be a group\'s name, a list of them, or a table such as { BASE = "x y" }'
        )
    return value


Restraints = Annotated[Any, PlainValidator(_groups)]


def _in_hertz(value: object) -> object:
    """A table's rows may start with a frequency such as "2 kHz"."""
    if not isinstance(value, list):
        return value
    return [[*SI.convert(r[:1], "frequency"), *r[1:]] if isinstance(r, list) else r for r in value]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _as_typed(cls, table: object) -> object:
        """Keys in any case or spelling, shares in per cent, and decibels with their unit."""
        if not isinstance(table, dict):
            return table
        named = by_known_name("key", table, cls.model_fields)
        hints, numeric = get_type_hints(cls, include_extras=True), (Number, Numbers, Damping)
        return {
            key: bare_ratio(_in_hertz(value), key) if hints[key] in numeric else value
            for key, value in named.items()
        }

    def refuse(self, keys: Iterable[str], reason: str) -> None:
        """Raise `InputError` if the file sets any of `keys`. The `reason` follows its name."""
        for key in keys:
            if key in self.model_fields_set:
                raise InputError(f"{key} {reason}")

    def given(self, *keys: str) -> Keys:
        """Those of `keys`, or of all, that the file sets."""
        chosen = keys or type(self).model_fields
        return {key: getattr(self, key) for key in chosen if key in self.model_fields_set}
