"""What `jaxrel compare` finds, as JSON and as tables."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from jaxrel import __version__
from jaxrel.analyses.figures import COMPARED, PF, Entry
from jaxrel.analyses.verdict import SIMULATION, Case, Index, index_text
from jaxrel.app.documents import FORMAT
from jaxrel.app.output.comparison.differences import UNLIKE, differences
from jaxrel.app.output.comparison.ranking import (
    Design,
    Standing,
    all_cases,
    by_design,
    by_part,
    lowest,
    ranked_cases,
    ranks,
    read_designs,
    standings,
)
from jaxrel.app.output.requirement import judge
from jaxrel.core.text import GAP, MOST_ROWS, Block, Table


class Comparison:
    """Stored results in order, the best first, each held to `require_beta` if that is given."""

    def __init__(self, paths: Sequence[Path], require_beta: float | None = None) -> None:
        designs = read_designs(paths)
        self.standings, self.warnings = standings(designs), differences(designs)
        self.designs = [standing.design for standing in self.standings]
        self.cases = all_cases(designs)
        self.comparable = not any(note.code in UNLIKE for note in self.warnings)
        self.requirements = {
            design.name: judge(design.results.findings, require_beta)
            for design in designs
            if require_beta is not None
        }

    def to_dict(self) -> Entry:
        results = {standing.design.name: self._standing(standing) for standing in self.standings}
        for case in self.cases:
            whole = _all_ranked(by_design(self.designs, case))
            parts = {part: _all_ranked(of) for part, of in by_part(self.designs, case).items()}
            for design in (each for each in self.designs if case in each.verdicts):
                name, cases = design.name, results[design.name]["cases"]
                entry = whole[name] | _figures(design, case)
                entry["parts"] = {part: of[name] for part, of in parts.items() if name in of}
                if case.is_short:
                    results[name][case.kind] = entry
                if case.kind == SIMULATION:
                    cases.setdefault(case.name, {})[SIMULATION] = entry
                else:
                    cases.setdefault(case.name, {}).update(kind=case.kind, **entry)
        counted = ranked_cases(self.designs)
        return {
            **{"format": FORMAT, "jaxrel": __version__, "comparable": self.comparable},
            "ranked_by": [case.kind if case.is_short else case.title for case in counted],
            "results": list(results.values()),
            "warnings": self.warnings,
        }

    def _standing(self, standing: Standing) -> Entry:
        design, required = standing.design, self.requirements.get(standing.design.name)
        return {
            **{"name": design.name, "path": str(design.path), "units": design.results.units},
            **_ranked(standing.index, standing.rank),
            **dict(zip(("case", "analysis"), standing.case or (None, None), strict=True)),
            "warnings": Counter(design.results.findings.warnings),
            **({} if required is None else {"requirement": required.to_dict()}),
            "cases": {},
        }

    def blocks(self) -> list[Block]:
        tables = [self._ranking(), *map(self._table, self.cases), *self._their_warnings()]
        return [
            self._verdict(),
            *(b for table in tables for b in (GAP, table)),
            GAP,
            *self.warnings,
        ]

    def _verdict(self) -> str:
        best = [standing for standing in self.standings if standing.rank == 1]
        if not best:
            return "The results cannot be ranked; see the warnings"
        names = " and ".join(standing.design.name for standing in best)
        found = f"{names}, with the index {index_text(best[0].index.beta)}"
        if not self.comparable:
            return f"NOT LIKE FOR LIKE; see the warnings. The highest is {found}"
        others = [standing for standing in self.standings if standing.rank not in (1, None)]
        close = [other.design.name for other in others if _overlap(best[0].index, other.index)]
        return f"Most reliable: {found}" + f"; {', '.join(close)} may be as good" * bool(close)

    def _ranking(self) -> Table:
        required = self.requirements
        heading = [f"reaches {each.beta:g}" for each in required.values()][:1]
        rows = [["rank", "result", "set by", "lowest index", "warnings", *heading]]
        for standing in self.standings:
            name, count = standing.design.name, len(standing.design.results.warnings)
            row = [str(standing.rank or "-"), name, standing.case.title if standing.case else "-"]
            row += [index_text(standing.index.ranked), str(count)]
            rows.append(row + (["met" if required[name].met else "NOT MET"] if required else []))
        return Table(rows, left=3)

    def _table(self, case: Case) -> Table:
        names = [design.name for design in self.designs]
        whole = _ranked_cells(by_design(self.designs, case), names)
        rows = [[case.title, *names], ["index (rank)", *whole]]
        texts = [
            _texts(_figures(each, case)) if case in each.verdicts else {} for each in self.designs
        ]
        for figure in COMPARED:
            if any(cells := [each.get(figure.key) for each in texts]):
                rows.append([figure.label, *(cell or "-" for cell in cells)])
        parts = by_part(self.designs, case)
        worst = sorted(sorted(parts), key=lambda part: lowest(parts[part].values()))[:MOST_ROWS]
        if len(parts) > 1:
            rows += [[f"  {part}", *_ranked_cells(parts[part], names)] for part in worst]
        return Table(rows, hidden=len(parts) - len(worst), noun="parts, none worse")

    def _their_warnings(self) -> list[Table]:
        counts = [Counter(design.results.findings.warnings) for design in self.designs]
        codes = sorted(set().union(*counts))
        rows = [[code, *(str(count[code] or "-") for count in counts)] for code in codes]
        headings = ["their warnings", *(design.name for design in self.designs)]
        return [Table([headings, *rows])] if rows else []


def _figures(design: Design, case: Case) -> Entry:
    """Those that are compared, as results.json has them."""
    keys = {"pf_kind", "probability", *(figure.key for figure in COMPARED)}
    return design.results.sections[case].model_dump(include=keys, exclude_unset=True)


def _texts(figures: Entry) -> dict[str, str | None]:
    figures = figures | (figures.get("probability") or {})
    texts = {figure.key: figure.text(figures.get(figure.key)) for figure in COMPARED}
    if "pf_instant" in figures:  # whose rows say which probability each is
        del texts[PF.key]
    elif figures.get("pf_kind") == "upper-bound":
        texts[PF.key] = f"at most {texts[PF.key]}"
    return texts


def _overlap(best: Index, other: Index) -> bool:
    return max(other.interval or [other.beta]) >= min(best.interval or [best.beta])


def _all_ranked(indices: dict[str, Index]) -> dict[str, Entry]:
    return {name: _ranked(indices[name], rank) for name, rank in ranks(indices).items()}


def _ranked(index: Index, rank: int | None) -> Entry:
    unbounded = {math.inf: "no-risk", -math.inf: "sure-to-fail"}
    usual = "not-ranked" if rank is None else unbounded.get(index.beta, "ok")
    return {"rank": rank, "beta": index.beta, "status": index.fault or usual}


def _ranked_cells(indices: dict[str, Index], names: list[str]) -> list[str]:
    cells = {
        name: f"{index_text(indices[name].beta)} ({rank or '-'})"
        for name, rank in ranks(indices).items()
    }
    return [cells.get(name, "-") for name in names]
