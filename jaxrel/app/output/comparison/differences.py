"""What keeps results from being compared like for like, and what leaves their order in doubt."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

from pydantic import JsonValue

from jaxrel.analyses.verdict import SIMULATION, Case, index_text
from jaxrel.app.output.comparison.ranking import Design, all_cases, by_design, by_part, ranked_cases
from jaxrel.app.output.comparison.stored import Figures
from jaxrel.core.errors import Note
from jaxrel.core.text import printable

# The keys of a case of any kind that must agree, and the warning if they do not.
_AGREED = {
    "criterion": "different-criterion",
    **dict.fromkeys(
        ("direction", "input", "scatter", "duration_s", "inputs", "coherence", "loading"),
        "different-environment",
    ),
    **dict.fromkeys(("missing_mass", "kind of input", "random_modes"), "different-method"),
}
UNLIKE = (*_AGREED.values(), "missing-analysis", "missing-part")
# These follow the design, and not its environment.
_DESIGNS_OWN = {"effective_mass_share", "node"}
_MOST_NAMED = 5


def differences(designs: Sequence[Design]) -> list[Note]:
    notes = [*_units(designs)]
    for case in all_cases(designs):
        having = [design for design in designs if case in design.verdicts]
        notes += [*_missing(case, designs, having), *_unlike(case, having), *_doubts(case, having)]
    return notes


def _named(case: Case) -> str:
    return f"{case.title} analysis" if case.is_short else f'{case.kind} case "{case.name}"'


def _units(designs: Sequence[Design]) -> Iterator[Note]:
    if told := _disagreement({design.name: design.results.units for design in designs}):
        yield Note(
            "different-unit-systems",
            f"The unit systems differ: {told}. No figure here has a unit, but check that each "
            "model was read in its own.",
        )


def _missing(case: Case, designs: Sequence[Design], having: list[Design]) -> Iterator[Note]:
    if lacking := [design.name for design in designs if case not in design.verdicts]:
        found = [f"{index_text(i.ranked)} in {name}" for name, i in by_design(having, case).items()]
        counted = case in ranked_cases(designs)
        effect = (
            "it counts against the others alone" if counted else "the overall ranking leaves it out"
        )
        yield Note(
            "missing-analysis",
            f"There is no {_named(case)} in {_listed(lacking)}, so {effect}. Its index is "
            f"{_listed(found)}. Add it to every study.",
        )
    absent = [
        f"{part} in {_listed([design.name for design in having if design.name not in found])}"
        for part, found in by_part(having, case).items()
        if len(found) < len(having)
    ]
    # A simulation's parts are those of its shock.
    if absent and case.kind != SIMULATION:
        yield Note(
            "missing-part",
            f"The {_named(case)} has no {_listed(absent, '; no ')}. A part that is left out "
            "cannot govern.",
        )


def _unlike(case: Case, having: list[Design]) -> Iterator[Note]:
    sections = {design.name: design.results.sections[case] for design in having}
    settings = {name: _settings(case, section) for name, section in sections.items()}
    for key, code in _AGREED.items():
        if told := _disagreement({name: each.get(key) for name, each in settings.items()}):
            subject = key.removesuffix("_s").replace("_", " ")
            yield Note(code, f"The {_named(case)} differs in {subject}: {told}.")
    silent = [name for name, section in sections.items() if not _states_its_load(section)]
    if silent and len(having) > 1:
        yield Note(
            "unchecked-environment",
            f"The {_named(case)} does not say what its load was in {_listed(silent)}. Check that "
            "all the designs had the same.",
        )


def _settings(case: Case, section: Figures) -> dict[str, JsonValue]:
    settings = section.model_dump(include=set(_AGREED))
    if case.kind == SIMULATION:
        # Sines and a table's record are fitted to each design's modes, so only their kind agrees.
        kind = settings["kind of input"] = (section.input or {}).get("kind")
        settings["input"] = section.input if kind == "records" else None
    for each in (settings["inputs"] or {}).values():
        for key in _DESIGNS_OWN:
            each.pop(key, None)
    return settings


def _states_its_load(section: Figures) -> bool:
    if section.inputs:
        return len(section.inputs) == 1 or section.coherence is not None
    if section.input:
        return section.input.get("kind") != "records" or "mean_rms_g" in section.input
    # A solver's static result does not.
    return any(key in (section.loading or {}) for key in ("rpm", "gravity", "shock"))


def _disagreement(values: Mapping[str, JsonValue]) -> str:
    """How the first design that differs does so from the first of all; "" if none does."""
    (first, ours), *others = values.items()
    unlike = {name: found for name, theirs in others if (found := _first_difference(ours, theirs))}
    if not unlike:
        return ""
    name, (keys, one, other) = next(iter(unlike.items()))
    more = f" ({_listed(list(unlike)[1:])} too)" * (len(unlike) > 1)
    where = f"{'.'.join(keys)} is " * bool(keys)
    return printable(f"{where}{_shown(one)} in {first}, and {_shown(other)} in {name}{more}")


def _first_difference(one: object, other: object) -> tuple[list[str], object, object] | None:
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


def _same(one: object, other: object) -> bool:
    # Single precision, and a pulse's samples, move a figure by less than this.
    if isinstance(one, int | float) and isinstance(other, int | float):
        whole = isinstance(one, int) and isinstance(other, int)
        return one == other or (not whole and math.isclose(one, other, rel_tol=1e-3))
    return bool(one == other)


def _shown(value: object) -> str:
    if isinstance(value, list) and value:
        return f"[{_listed([_shown(item) for item in value])}]"
    if value is None or isinstance(value, dict | list):
        return "given" if value else "absent"
    return f"{value:.5g}" if isinstance(value, float) else f"{value!s:.60}"


def _doubts(case: Case, having: list[Design]) -> Iterator[Note]:
    indices = by_design(having, case)
    for name, index in indices.items():
        if math.isnan(index.ranked):
            yield Note("not-ranked", f"{name} has no rank: in its {_named(case)}, {index.reason}.")
    spans = {name: index.interval for name, index in indices.items() if index.interval}
    overlapping = [
        f"{one} and {other}"
        for (one, ours), (other, theirs) in itertools.combinations(spans.items(), 2)
        if ours[0] <= theirs[1] and theirs[0] <= ours[1]
    ]
    if overlapping:
        more = {SIMULATION: "trials", "brittle": "specimens"}.get(case.kind)
        yield Note(
            "overlapping-intervals",
            f"In the {_named(case)} the intervals overlap for {_listed(overlapping, '; ')}, so "
            "they alone do not settle the order." + f" More {more} would narrow them." * bool(more),
        )


def _listed(names: Sequence[str], between: str = ", ") -> str:
    hidden = len(names) - _MOST_NAMED
    return between.join(names[:_MOST_NAMED]) + f" and {hidden} more" * (hidden > 0)
