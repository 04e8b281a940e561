"""Several results in order, the most reliable first."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from jaxrel.analyses.verdict import SIMULATION, Case, Index, Verdict
from jaxrel.app.output.comparison.stored import Results, read_results, results_path
from jaxrel.app.paths import refuse_repeats
from jaxrel.core.text import printable


@dataclass(frozen=True)
class Design:
    name: str
    path: Path
    results: Results

    @property
    def verdicts(self) -> Mapping[Case, Verdict]:
        return self.results.findings.verdicts


@dataclass(frozen=True)
class Standing:
    """A design's rank by its worst case."""

    design: Design
    rank: int | None
    case: Case | None
    index: Index


def read_designs(given: Sequence[Path]) -> list[Design]:
    paths = [results_path(path) for path in given]
    contents = [read_results(path) for path in paths]
    refuse_repeats(paths, "would compare it with itself")
    return list(map(Design, _names(paths), paths, contents))


def _names(paths: list[Path]) -> list[str]:
    """The folders' names, or as much more of the paths as tells them apart."""
    whole = [Path(os.path.normpath(path.absolute())) for path in paths]
    homes = [path.parent if path.name == "results.json" else path for path in whole]
    for depth in range(1, max(len(home.parts) for home in homes) + 1):
        names = [Path(*home.parts[-depth:]).as_posix() for home in homes]
        if len(set(names)) == len(names):
            break
    return [printable(name) for name in names]


def ranks(indices: Mapping[str, Index]) -> dict[str, int | None]:
    """From 1, with equals sharing a rank. One that has failed has none."""
    values = {name: round(index.ranked, 9) for name, index in indices.items()}
    return {
        name: None if math.isnan(value) else 1 + sum(other > value for other in values.values())
        for name, value in values.items()
    }


def lowest(indices: Iterable[Index]) -> float:
    """For sorting: a failed index is below all others."""
    return min(-math.inf if math.isnan(index.ranked) else index.ranked for index in indices)


def all_cases(designs: Sequence[Design]) -> list[Case]:
    return list(dict.fromkeys(case for design in designs for case in design.verdicts))


def ranked_cases(designs: Sequence[Design]) -> list[Case]:
    """Every named load; and a short form or a simulation where all the designs have it."""

    def counts(case: Case) -> bool:
        is_load = not case.is_short and case.kind != SIMULATION
        return is_load or all(case in each.verdicts for each in designs)

    return list(filter(counts, all_cases(designs)))


def standings(designs: Sequence[Design]) -> list[Standing]:
    """The best first."""
    counted = ranked_cases(designs)
    worst = {design.name: _worst_case(design, counted) for design in designs}
    ranked = ranks({name: index for name, (_, index) in worst.items()})
    found = [Standing(design, ranked[design.name], *worst[design.name]) for design in designs]
    return sorted(found, key=lambda standing: standing.rank or math.inf)


def _worst_case(design: Design, counted: list[Case]) -> tuple[Case | None, Index]:
    indices = {case: verdict.index for case, verdict in design.verdicts.items()}
    # A failure counts even in a case that the others lack.
    failed = [case for case, index in indices.items() if math.isnan(index.ranked)]
    own = [case for case in counted if case in indices]
    case = min(failed or own, key=lambda case: indices[case].ranked, default=None)
    return case, Index(math.nan) if case is None else indices[case]


def by_design(designs: Sequence[Design], case: Case) -> dict[str, Index]:
    """The case's index in each design that has it."""
    return {each.name: each.verdicts[case].index for each in designs if case in each.verdicts}


def by_part(designs: Sequence[Design], case: Case) -> dict[str, dict[str, Index]]:
    """For each part, its index in each design that has it."""
    parts: dict[str, dict[str, Index]] = {}
    for design in designs:
        for name, index in design.verdicts[case].parts.items() if case in design.verdicts else ():
            parts.setdefault(printable(name), {})[design.name] = index
    return parts
