"""What `jaxrel compare` finds, and its JSON."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from jaxrel import __version__
from jaxrel.app.comparing.differences import UNLIKE, differences
from jaxrel.app.comparing.indices import Index
from jaxrel.app.comparing.ranking import (
    Design,
    Standing,
    by_part,
    common_analyses,
    ranks,
    read_designs,
    standings,
)
from jaxrel.app.comparing.results_file import ANALYSES
from jaxrel.app.documents import FORMAT, warnings_document
from jaxrel.app.requirement import Requirement, judge
from jaxrel.core.errors import Note

# What each analysis gives beside its index.
_FIGURES = {
    "shock": {"pf", "pf_kind", "weakest", "governing", "safety_factor", "probability"},
    "monte_carlo": {"pf", "pf_interval", "trials"},
    "vibration": {
        "governing",
        "pf_instant",
        "pf_duration",
        "pf_duration_interval",
        "duration_s",
        "fatigue_damage",
    },
    "brittle": {"governing", "pf", "pf_bounds", "target_pf", "allowed_load"},
}


@dataclass(frozen=True)
class Comparison:
    standings: list[Standing]  # the best first
    requirements: dict[str, Requirement]  # by design; empty if no index is required
    warnings: list[Note]

    @property
    def designs(self) -> list[Design]:
        return [standing.design for standing in self.standings]

    @property
    def analyses(self) -> list[str]:
        return [name for name in ANALYSES if any(name in each.indices for each in self.designs)]

    @property
    def comparable(self) -> bool:
        return not any(note.code in UNLIKE for note in self.warnings)

    def indices(self, analysis: str) -> dict[str, Index]:
        return {d.name: d.indices[analysis] for d in self.designs if analysis in d.indices}

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "jaxrel": __version__,
            "comparable": self.comparable,
            "ranked_by": common_analyses(self.designs),
            "results": [self._entry(standing) for standing in self.standings],
            "warnings": warnings_document(self.warnings),
        }

    def _entry(self, standing: Standing) -> dict[str, Any]:
        design = standing.design
        required = self.requirements.get(design.name)
        return {
            "name": design.name,
            "path": str(design.path),
            "units": design.results.units,
            **_ranked(standing.index, standing.rank),
            "analysis": standing.analysis,
            **{name: self._analysis(design, name) for name in design.indices},
            "warnings": Counter(note.code for note in design.results.warnings),
            **({} if required is None else {"requirement": required.to_dict()}),
        }

    def _analysis(self, design: Design, analysis: str) -> dict[str, Any]:
        whole, parts = self._ranked_entries[analysis]
        return {
            **whole[design.name],
            **design.results.analyses[analysis].model_dump(include=_FIGURES[analysis]),
            "parts": {part: of[design.name] for part, of in parts.items() if design.name in of},
        }

    @cached_property
    def _ranked_entries(self) -> dict[str, tuple[dict[str, Any], dict[str, Any]]]:
        """For each analysis: by design, and by part and design."""
        return {
            name: (
                _all_ranked(self.indices(name)),
                {part: _all_ranked(of) for part, of in by_part(self.designs, name).items()},
            )
            for name in self.analyses
        }


def _all_ranked(indices: dict[str, Index]) -> dict[str, Any]:
    return {name: _ranked(indices[name], rank) for name, rank in ranks(indices).items()}


def _ranked(index: Index, rank: int | None) -> dict[str, Any]:
    unbounded = {float("inf"): "no-risk", -float("inf"): "sure-to-fail"}
    usual = "not-ranked" if rank is None else unbounded.get(index.beta, "ok")
    return {"rank": rank, "beta": index.beta, "status": index.fault or usual}


def compare_results(paths: Sequence[Path], require_beta: float | None = None) -> Comparison:
    designs = read_designs(paths)
    requirements = {}
    if require_beta is not None:
        requirements = {design.name: judge(design.results, require_beta) for design in designs}
    return Comparison(standings(designs), requirements, differences(designs))
