"""Several results in order, the most reliable first."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from jaxrel.app.comparing.indices import Index, index_of, part_index
from jaxrel.app.comparing.results_file import ANALYSES, Results, read_results, results_path
from jaxrel.app.paths import refuse_repeats
from jaxrel.core.text import printable


@dataclass(frozen=True)
class Design:
    name: str
    path: Path
    results: Results

    @cached_property
    def indices(self) -> dict[str, Index]:
        return {name: index_of(found) for name, found in self.results.analyses.items()}


@dataclass(frozen=True)
class Standing:
    """A design's rank by the lowest index of the analyses that all designs have."""

    design: Design
    rank: int | None
    analysis: str | None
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


def common_analyses(designs: Sequence[Design]) -> list[str]:
    return [name for name in ANALYSES if all(name in design.indices for design in designs)]


def standings(designs: Sequence[Design]) -> list[Standing]:
    common = common_analyses(designs)
    governing = {design.name: _governing(design, common) for design in designs}
    ranked = ranks({name: index for name, (_, index) in governing.items()})
    found = [Standing(design, ranked[design.name], *governing[design.name]) for design in designs]
    return sorted(found, key=lambda standing: standing.rank or math.inf)


def _governing(design: Design, common: list[str]) -> tuple[str | None, Index]:
    # A failure counts even in an analysis that the others lack.
    failed = [name for name, index in design.indices.items() if math.isnan(index.ranked)]
    name = min(failed or common, key=lambda name: design.indices[name].ranked, default=None)
    return name, Index(math.nan) if name is None else design.indices[name]


def by_part(designs: Sequence[Design], analysis: str) -> dict[str, dict[str, Index]]:
    """For each part, its index in each design that has it."""
    parts: dict[str, dict[str, Index]] = {}
    for design in designs:
        if (found := design.results.analyses.get(analysis)) is not None:
            for name, figures in found.parts.items():
                parts.setdefault(name, {})[design.name] = part_index(figures)
    return parts
