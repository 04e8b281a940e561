"""The tables, the JSON and the files of `jaxrel crossings`."""

import numpy as np

from jaxrel.app.commands.crossings.comparison import CONFIDENCE, Comparison, Estimate
from jaxrel.app.documents import command_json
from jaxrel.app.output.folder import OutputFolder
from jaxrel.core.charts import Chart, Plot, Series, with_unit
from jaxrel.core.text import text_table, to_text
from jaxrel.core.types import ArrayLike
from jaxrel.formats.tables.writer import write_csv
from jaxrel.signals.crossings.intake import Pool
from jaxrel.signals.crossings.result import rates_chart

_UNKNOWN = "no information"

FILES = _TABLE, _DOCUMENT, _PLOT = "crossings.csv", "crossings.json", "crossings.png"


def as_tables(comparison: Comparison) -> str:
    """What the command prints."""
    evidence, target = comparison.evidence, comparison.target
    what = "Crossings out of the band from -level to level" if evidence.two_sided else "Upcrossings"
    sections = [
        _summary(comparison),
        f"{what} a second, each with its coefficient of variation\n{_rate_table(comparison)}",
    ]
    if target.duration is not None:
        sections.append(f"Probability of failure in {target.duration:g} s\n{_pf_table(comparison)}")
    if target.pf is not None:
        title = f"Level with a probability of failure of {target.pf:g} in {target.duration:g} s"
        sections.append(f"{title}\n{_level_table(comparison)}")
    if comparison.models:
        sections.append(
            "Marginals are translated, unless Rice is named; * marks one that does not fit."
            "\nThe highest is that of the count and the marginals that fit: it is the one to use."
            "\nThe spread is the highest rate over the lowest, among the marginals that fit."
        )
    return "\n\n".join([*sections, to_text(comparison.warnings)]).rstrip()


def _facts(comparison: Comparison) -> dict[str, float]:
    pool = comparison.evidence.pool
    return {
        "records": len(pool.records),
        "samples": pool.values.size,
        "dt_s": pool.dt,
        "duration_s": pool.duration,
        "cycles": pool.cycles,
        "mean": pool.values.mean(),
        "std": pool.values.std(),
        "minimum": pool.values.min(),
        "maximum": pool.values.max(),
    }


def _summary(comparison: Comparison) -> str:
    facts, unit = _facts(comparison), comparison.evidence.pool.unit or ""
    pooled = f" in {facts['records']} records" if facts["records"] > 1 else ""
    form = (
        "{samples:,} samples over {duration_s:.5g} s{pooled}, with {cycles:,} cycles: mean "
        "{mean:.4g}, standard deviation {std:.4g}, from {minimum:.4g} to {maximum:.4g} {unit}"
    )
    return form.format(**facts, pooled=pooled, unit=unit).rstrip()


def _level_heading(comparison: Comparison) -> str:
    return with_unit("level", comparison.evidence.pool.unit)


def _by_level(comparison: Comparison, columns: list[list[str]]) -> str:
    levels = [_level_heading(comparison), *(f"{level:.5g}" for level in comparison.levels)]
    return text_table(list(zip(levels, *columns, strict=True)), left=0)


def _rate_table(comparison: Comparison) -> str:
    columns = [["count", *map(str, comparison.counting.result.count.tolist())]]
    for estimate in comparison.estimates:
        pairs = zip(estimate.result.rate.tolist(), estimate.result.cov.tolist(), strict=True)
        columns.append([estimate.heading, *(_rate(*pair) for pair in pairs)])
    if comparison.models:
        columns.append(["highest", *map(_figure, _highest(comparison)["rate"])])
    if len(comparison.models) > 1:
        columns.append(["spread", *(_figure(ratio, "") for ratio in comparison.disagreement)])
    return _by_level(comparison, columns)


def _rate(rate: float, cov: float) -> str:
    if np.isinf(cov):
        return _UNKNOWN
    return f"{rate:.3g} ({cov:.2f})" if rate else "0"


def _figure(value: float | None, missing: str = _UNKNOWN, digits: int = 3) -> str:
    return missing if value is None or np.isnan(value) else f"{value:.{digits}g}"


def _pf_table(comparison: Comparison) -> str:
    columns = [[e.heading, *map(_figure, np.asarray(e.pf))] for e in comparison.estimates]
    if comparison.models:
        columns.append(["highest", *map(_figure, _highest(comparison)["pf"])])
    return _by_level(comparison, columns)


def _level_table(comparison: Comparison) -> str:
    rows = [["", _level_heading(comparison), f"at {100 * CONFIDENCE:g} % confidence"]]
    for e in comparison.estimates:
        rows.append([e.heading, *(_figure(x, digits=4) for x in (e.level, e.level_limit))])
    if comparison.models:
        highest = _highest(comparison)
        rows.append(["highest", *(_figure(highest[k], digits=4) for k in ("level", "level_95"))])
    return text_table(rows)


def _highest(comparison: Comparison) -> dict:
    timed, aimed = comparison.target.duration is not None, comparison.target.pf is not None
    return {
        "rate": comparison.highest(_known_rates),
        "pf": comparison.highest(lambda each: each.pf) if timed else None,
        "level": comparison.highest(lambda each: each.level) if aimed else None,
        "level_95": comparison.highest(lambda each: each.level_limit) if aimed else None,
    }


def as_json(comparison: Comparison) -> str:
    """What --json prints, and crossings.json holds."""
    document = {
        "unit": comparison.evidence.pool.unit,
        "two_sided": comparison.evidence.two_sided,
        "record": _facts(comparison),
        "duration_s": comparison.target.duration,
        "target_pf": comparison.target.pf,
        "levels": comparison.levels,
        "counts": comparison.counting.result.count,
        "estimates": [_entry(estimate) for estimate in comparison.estimates],
        "highest": _highest(comparison),
        "spread": comparison.disagreement,
        "warnings": comparison.warnings,
    }
    return command_json(document)


def _entry(estimate: Estimate) -> dict[str, object]:
    result = estimate.result
    return {
        "name": result.name,
        "method": result.method,
        "fits": estimate.fits,
        "informed": ~np.isinf(np.asarray(result.cov)),
        "rate": _known_rates(estimate),
        "cov": result.cov,
        "interval": result.interval,
        "pf": estimate.pf,
        "level": estimate.level,
        "level_95": estimate.level_limit,
    }


def _known_rates(estimate: Estimate) -> np.ndarray:
    """A file's reader would take a rate of 0 for safety."""
    return np.where(np.isinf(np.asarray(estimate.result.cov)), np.nan, estimate.result.rate)


def write_comparison(comparison: Comparison, folder: OutputFolder) -> None:
    columns: dict[str, ArrayLike] = {_level_heading(comparison): comparison.levels}
    columns["count"] = comparison.counting.result.count
    for estimate in comparison.estimates:
        name = estimate.heading
        columns |= {
            f"{name}: rate (1/s)": _known_rates(estimate),
            f"{name}: cov": estimate.result.cov,
        }
        if estimate.pf is not None:
            columns[f"{name}: pf in {comparison.target.duration:g} s"] = estimate.pf
    highest = _highest(comparison)
    columns |= {"spread": comparison.disagreement, "highest: rate (1/s)": highest["rate"]}
    if highest["pf"] is not None:
        columns[f"highest: pf in {comparison.target.duration:g} s"] = highest["pf"]
    with folder.staged() as scratch:
        write_csv(scratch / _TABLE, columns)
        (scratch / _DOCUMENT).write_text(as_json(comparison), encoding="utf-8")
        rates = rates_chart([each.result for each in comparison.estimates])
        record = _record_chart(comparison.evidence.pool)
        Plot([[record], [rates]], (9, 7.5), heights=(1, 2.5)).save(scratch / _PLOT)


def _record_chart(pool: Pool, columns: int = 1000) -> Chart:
    """Each column of the picture spans the least and greatest of its samples."""
    starts = np.unique(np.linspace(0, pool.values.size - 1, columns).astype(int))
    edges = np.array([edge.reduceat(pool.values, starts) for edge in (np.minimum, np.maximum)])
    times, joins = starts * pool.dt, np.flatnonzero(~pool.joined[:-1]) * pool.dt
    series = [
        Series(times, edges, style="band", size=0.5, opacity=1),
        Series(joins, style="verticals", colour="grey", dashes="-"),
    ]
    return Chart("The record", series, "time (s)", pool.unit or "", log="", xlim=(0, times[-1]))
