"""The strict JSON that every command writes."""

import json
import math
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from jaxrel.core.errors import Note

FORMAT = 1


def to_json(document: dict[str, Any]) -> str:
    return json.dumps(plain(document), indent=2, allow_nan=False) + "\n"


def warnings_document(notes: Iterable[Note]) -> list[dict[str, str]]:
    return [asdict(note) for note in notes]


def plain(value: Any, strict: bool = True) -> Any:
    """Python's own types. `strict` puts None for a figure that is infinite or failed."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item, strict) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, strict) for item in value]
    if not isinstance(value, float):
        return value
    return None if strict and not math.isfinite(value) else value + 0.0  # which turns -0 into 0
