"""Holding a results.json against one that was kept."""

import json
from pathlib import Path

import pytest

GOLDEN = Path(__file__).parent / "golden"
_OF_THE_SET_UP = ("provenance", "jaxrel")


def leaves(value, place=()):
    if isinstance(value, dict | list) and value:
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, (*place, key))
    else:
        yield place, value


def assert_golden(name, folder):
    """Every figure and word that was kept is still there. Keys may have been added."""
    kept, found = (
        dict(leaves(json.loads(path.read_text("utf-8"))))
        for path in (GOLDEN / f"{name}.json", folder / "results.json")
    )
    kept = {place: value for place, value in kept.items() if place[0] not in _OF_THE_SET_UP}
    changed = {
        place: (value, found.get(place, "missing"))
        for place, value in kept.items()
        if found.get(place, "missing") != _near(place, value)
    }
    assert not changed


def _near(place, value):
    if not isinstance(value, float):
        return value
    # A probability keeps its digits however small it is. Other tiny figures are round-off.
    probability = any(str(key).startswith("pf") or key == "risk" for key in place)
    return pytest.approx(value, rel=1e-6, abs=0 if probability else 1e-9)
