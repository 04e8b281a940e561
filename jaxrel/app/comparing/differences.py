"""What keeps results from being compared like for like, and what leaves their order in doubt."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jaxrel.app.comparing.indices import TITLES
from jaxrel.app.comparing.ranking import Design, by_part
from jaxrel.app.comparing.results_file import ANALYSES
from jaxrel.core.errors import Note
from jaxrel.core.text import printable

UNLIKE = (
    "different-criterion",
    "different-environment",
    "different-method",
    "missing-analysis",
    "missing-part",
)
# For each analysis: the keys that must agree, and the warning if they do not.
_AGREED = {
    "shock": {
        "criterion": "different-criterion",
        "direction": "different-environment",
        "input": "different-environment",
        "scatter": "different-environment",
        "missing_mass": "different-method",
    },
    "monte_carlo": {
        "input": "different-method",
        "records": "different-environment",
        "random_modes": "different-method",
    },
    "vibration": {
        "criterion": "different-criterion",
        "duration_s": "different-environment",
        "inputs": "different-environment",
        "coherence": "different-environment",
    },
    "brittle": {"criterion": "different-criterion", "loading": "different-environment"},
}
# These follow the design, and not its environment.
_DESIGNS_OWN = {"effective_mass_share", "node"}
_MOST_NAMED = 5


def differences(designs: Sequence[Design]) -> list[Note]:
    notes = [*_units(designs)]
    for analysis in ANALYSES:
        having = [design for design in designs if analysis in design.indices]
        if having:
            notes += _missing(analysis, designs, having)
            notes += _settings(analysis, having)
            notes += _unchecked(analysis, having)
            notes += _doubts(analysis, having)
    return notes


def _units(designs: Sequence[Design]) -> Iterator[Note]:
    if told := _disagreement({design.name: design.results.units for design in designs}):
        yield Note(
            "different-unit-systems",
            f"The unit systems differ: {told}. No figure here has a unit, but check that each "
            "model was read in its own.",
        )


def _missing(analysis: str, designs: Sequence[Design], having: list[Design]) -> Iterator[Note]:
    title = TITLES[analysis]
    if lacking := [design.name for design in designs if analysis not in design.indices]:
        yield Note(
            "missing-analysis",
            f"There is no {title} analysis in {_listed(lacking)}, so the overall ranking leaves "
            "it out. Add it to every study.",
        )
    absent = [
        f"{part} in {_listed([design.name for design in having if design.name not in found])}"
        for part, found in by_part(having, analysis).items()
        if len(found) < len(having)
    ]
    # A simulation's parts are those of its shock.
    if absent and analysis != "monte_carlo":
        yield Note(
            "missing-part",
            f"The {title} analysis has no {_listed(absent, '; no ')}. A part that is left out "
            "cannot govern.",
        )


def _settings(analysis: str, having: list[Design]) -> Iterator[Note]:
    for key, code in _AGREED[analysis].items():
        values = {design.name: _setting(design, analysis, key) for design in having}
        if told := _disagreement(values):
            subject = key.removesuffix("_s").replace("_", " ")
            yield Note(code, f"The {TITLES[analysis]} analyses differ in {subject}: {told}.")


def _setting(design: Design, analysis: str, key: str) -> Any:
    value = getattr(design.results.analyses[analysis], key)
    if (analysis, key) == ("monte_carlo", "input"):
        # Sines and a table's record are fitted to each design's modes, so only their kind agrees.
        return value.get("kind")
    if key == "inputs":
        return {name: _without(each, _DESIGNS_OWN) for name, each in value.items()}
    return value


def _unchecked(analysis: str, having: list[Design]) -> Iterator[Note]:
    silent = [each.name for each in having if not each.results.analyses[analysis].states_its_load]
    if silent and len(having) > 1:
        yield Note(
            "unchecked-environment",
            f"The {TITLES[analysis]} analysis does not say what its load was in {_listed(silent)}. "
            "Check that all the designs had the same.",
        )


def _without(entry: Mapping[str, Any], keys: set[str]) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if key not in keys}


def _disagreement(values: Mapping[str, Any]) -> str:
    """How the first design that differs does so from the first of all; "" if none does."""
    (first, ours), *others = values.items()
    unlike = {name: found for name, theirs in others if (found := _first_difference(ours, theirs))}
    if not unlike:
        return ""
    name, (keys, one, other) = next(iter(unlike.items()))
    more = f" ({_listed(list(unlike)[1:])} too)" * (len(unlike) > 1)
    where = f"{'.'.join(keys)} is " * bool(keys)
    return printable(f"{where}{_shown(one)} in {first}, and {_shown(other)} in {name}{more}")


def _first_difference(one: Any, other: Any) -> tuple[list[str], Any, Any] | None:
    if isinstance(one, list) and isinstance(other, list) and len(one) == len(other):
        if len(one) <= _MOST_NAMED and not any(isinstance(item, dict) for item in one):
            return None if all(map(_same, one, other)) else ([], one, other)
        # A long list is cut short when shown, which could hide the difference.
        one, other = ({str(row): item for row, item in enumerate(each)} for each in (one, other))
    if not (isinstance(one, dict) and isinstance(other, dict)):
        return None if _same(one, other) else ([], one, other)
    for key in one | other:
        if found := _first_difference(one.get(key), other.get(key)):
            return [key, *found[0]], found[1], found[2]
    return None


def _same(one: Any, other: Any) -> bool:
    # Single precision, and a pulse's samples, move a figure by less than this.
    if isinstance(one, int | float) and isinstance(other, int | float):
        whole = isinstance(one, int) and isinstance(other, int)
        return one == other or (not whole and math.isclose(one, other, rel_tol=1e-3))
    return bool(one == other)


def _shown(value: Any) -> str:
    if isinstance(value, list) and value:
        return f"[{_listed([_shown(item) for item in value])}]"
    if value is None or isinstance(value, dict | list):
        return "given" if value else "absent"
    return f"{value:.5g}" if isinstance(value, float) else f"{value!s:.60}"


def _doubts(analysis: str, having: list[Design]) -> Iterator[Note]:
    title, indices = TITLES[analysis], {design.name: design.indices[analysis] for design in having}
    for name, index in indices.items():
        if math.isnan(index.ranked):
            yield Note("not-ranked", f"{name} has no rank: in its {title}, {index.reason}.")
    spans = {name: index.interval for name, index in indices.items() if index.interval}
    overlapping = [
        f"{one} and {other}"
        for (one, ours), (other, theirs) in itertools.combinations(spans.items(), 2)
        if ours[0] <= theirs[1] and theirs[0] <= ours[1]
    ]
    if overlapping:
        more = {"monte_carlo": "trials", "brittle": "specimens"}.get(analysis)
        yield Note(
            "overlapping-intervals",
            f"The {title} intervals overlap for {_listed(overlapping, '; ')}, so they alone do "
            "not settle the order." + f" More {more} would narrow them." * bool(more),
        )


def _listed(names: Sequence[str], between: str = ", ") -> str:
    hidden = len(names) - _MOST_NAMED
    return between.join(names[:_MOST_NAMED]) + f" and {hidden} more" * (hidden > 0)
