"""The strict JSON that every command writes."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from jaxrel.core.errors import Note

FORMAT = 1


def to_json(document: Mapping[str, object]) -> str:
    return json.dumps(plain(document), indent=2, allow_nan=False) + "\n"


def command_json(document: Mapping[str, object]) -> str:
    """What a command's --json prints."""
    return to_json({"format": FORMAT, **document})


def plain(value: Any) -> Any:
    """Python's own types, with None for a figure that is infinite or failed."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Note):
        return asdict(value)
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [*map(plain, value)]
    if not isinstance(value, float):
        return value
    return value + 0.0 if math.isfinite(value) else None  # the sum turns -0 into 0
