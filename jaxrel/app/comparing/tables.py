"""A comparison as tables."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from jaxrel.app.comparing.comparison import Comparison
from jaxrel.app.comparing.indices import TITLES, Index, index_text
from jaxrel.app.comparing.ranking import Standing, by_part, lowest, ranks
from jaxrel.core.text import GAP, MOST_ROWS, Block, Table


def _number(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def _span(ends: list[float | None] | None) -> str:
    return " to ".join(_number(end, ".2e") or "none" for end in ends or [])


# The rows under each analysis's index. One that is empty for every design is left out.
_ROWS: dict[str, dict[str, Callable[[Any], str]]] = {
    "shock": {
        "governing": lambda found: str(found.governing),
        "pf": lambda found: (
            "at most " * (found.pf_kind == "upper-bound") + _number(found.pf, ".2e")
        ),
        "weakest": lambda found: str(found.weakest or ""),
        "safety factor": lambda found: _number(found.safety_factor, ".2f"),
        "pf upper bound": lambda found: _number(
            found.probability and found.probability.pf_upper_bound, ".2e"
        ),
    },
    "monte_carlo": {
        "pf": lambda found: _number(found.pf, ".2e"),
        "95 % interval": lambda found: _span(found.pf_interval),
        "trials": lambda found: f"{found.trials:,}",
    },
    "vibration": {
        "governing": lambda found: str(found.governing),
        "pf, instant": lambda found: _number(found.pf_instant, ".2e"),
        "pf, duration": lambda found: _number(found.pf_duration, ".2e"),
        "95 % interval": lambda found: _span(found.pf_duration_interval),
        "duration (s)": lambda found: _number(found.duration_s, "g"),
        "fatigue damage": lambda found: _number(found.fatigue_damage, ".2e"),
    },
    "brittle": {
        "most risk": lambda found: str(found.governing or ""),
        "pf": lambda found: _number(found.pf, ".2e"),
        "90 % bounds": lambda found: _span(found.pf_bounds),
        "target pf": lambda found: _number(found.target_pf, "g"),
        "allowed load": lambda found: _number(found.allowed_load, ".4g"),
    },
}


def comparison_blocks(comparison: Comparison) -> list[Block]:
    sections: list[Sequence[Block]] = [
        [_verdict(comparison)],
        [_ranking(comparison)],
        *([_analysis(comparison, name)] for name in comparison.analyses),
        _cautions(comparison),
        comparison.warnings,
    ]
    return [block for section in sections for block in (*section, GAP)]


def _verdict(comparison: Comparison) -> str:
    best = [standing for standing in comparison.standings if standing.rank == 1]
    if not best:
        return "The results cannot be ranked; see the warnings"
    names = " and ".join(standing.design.name for standing in best)
    found = f"{names}, with the index {index_text(best[0].index.beta)}"
    if not comparison.comparable:
        return f"NOT LIKE FOR LIKE; see the warnings. The highest is {found}"
    others = [standing for standing in comparison.standings if standing.rank not in (1, None)]
    close = [standing.design.name for standing in others if _overlap(best[0], standing)]
    return f"Most reliable: {found}" + f"; {', '.join(close)} may be as good" * bool(close)


def _overlap(best: Standing, other: Standing) -> bool:
    least, _ = best.index.interval or (best.index.beta, 0)
    _, most = other.index.interval or (0, other.index.beta)
    return most >= least


def _ranking(comparison: Comparison) -> Table:
    required = comparison.requirements
    heading = [f"reaches {each.beta:g}" for each in required.values()][:1]
    rows = [["rank", "result", "set by", "lowest index", "warnings", *heading]]
    for standing in comparison.standings:
        design = standing.design
        verdict = ["met" if required[design.name].met else "NOT MET"] if required else []
        rows.append(
            [
                str(standing.rank or "-"),
                design.name,
                TITLES.get(standing.analysis or "", "-"),
                index_text(standing.index.ranked),
                str(len(design.results.warnings)),
                *verdict,
            ]
        )
    return Table(rows, left=3)


def _analysis(comparison: Comparison, analysis: str) -> Table:
    names = [design.name for design in comparison.designs]
    found = [design.results.analyses.get(analysis) for design in comparison.designs]
    rows = [
        [TITLES[analysis], *names],
        ["index (rank)", *_ranked_cells(comparison.indices(analysis), names)],
    ]
    for heading, cell in _ROWS[analysis].items():
        if any(cells := ["" if each is None else cell(each) for each in found]):
            rows.append([heading, *(text or "-" for text in cells)])
    parts = by_part(comparison.designs, analysis)
    worst = sorted(sorted(parts), key=lambda part: lowest(parts[part].values()))[:MOST_ROWS]
    if len(parts) > 1:
        rows += [[f"  {part}", *_ranked_cells(parts[part], names)] for part in worst]
    return Table(rows, hidden=len(parts) - len(worst), noun="parts, none worse")


def _ranked_cells(indices: dict[str, Index], names: list[str]) -> list[str]:
    cells = {
        name: f"{index_text(indices[name].beta)} ({rank or '-'})"
        for name, rank in ranks(indices).items()
    }
    return [cells.get(name, "-") for name in names]


def _cautions(comparison: Comparison) -> list[Block]:
    counts = [Counter(note.code for note in each.results.warnings) for each in comparison.designs]
    codes = sorted(set().union(*counts))
    rows = [[code, *(str(count[code] or "-") for count in counts)] for code in codes]
    headings = ["their warnings", *(design.name for design in comparison.designs)]
    return [Table([headings, *rows])] if rows else []
