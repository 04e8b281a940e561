"""A weakest-link result as a table."""

from typing import TYPE_CHECKING

import numpy as np

from jaxrel.brittle.flaws import unit_labels
from jaxrel.brittle.peaks import PeakStress
from jaxrel.core.printing import lowest_rows
from jaxrel.core.text import GAP, Block, Table

if TYPE_CHECKING:
    from jaxrel.brittle.result import WeakestLinkResult


def summary(result: "WeakestLinkResult") -> list[Block]:
    blocks: list[Block] = [*_headlines(result), GAP, _populations(result), GAP]
    if result.stress is not None and len(result.stress.parts) > 1:
        names, risks = result.stress.parts, np.array(list(part_risks(result).values()))
        rows = [[names[row], f"{-np.expm1(-risks[row]):.4g}"] for row in lowest_rows(-risks)]
        hidden = len(names) - len(rows)
        blocks.append(Table([["part", "pf"], *rows], hidden=hidden, noun="parts, none worse"))
    return [*blocks, GAP, *result.warnings]


def part_risks(result: "WeakestLinkResult") -> dict[str, float]:
    field = result.stress
    assert field is not None
    risks = np.bincount(field.part_index, np.asarray(result.element_risk), len(field.parts))
    return dict(zip(field.parts, risks.tolist(), strict=True))


def riskiest(result: "WeakestLinkResult") -> tuple[str, int] | None:
    """The part and the id of the element with the most risk, if any has some."""
    field, risks = result.stress, np.asarray(result.element_risk)
    if field is None or not risks.max() > 0:
        return None
    return field.parts[field.part_index[risks.argmax()]], int(field.ids[risks.argmax()])


def _headlines(result: "WeakestLinkResult") -> list[str]:
    lines = [
        f"Weakest link, by {result.criterion}: pf {float(result.pf):.4g}, "
        f"index {float(result.beta):.3f}"
    ]
    if result.has_bounds:
        low, high = map(float, result.bounds())
        lines.append(f"90 % bounds from the fit: {low:.3g} to {high:.3g}")
    if (place := riskiest(result)) is not None:
        lines.append(f"Most risk: {place[0]}, element {place[1]}")
    if (level := result._loading.level) is not None:
        decibels = 20 * level.log_std / np.log(10)
        lines.append(
            f"Over the shock's level: {decibels:.3g} dB about {level.median:.4g} times the nominal"
        )
    if isinstance(result.stress, PeakStress) and result.stress.preloaded:
        lines.append("The stresses include the model's preload, which no load factor multiplies")
    if result._loading.is_random:
        lines.append(f"Likeliest load factor at failure: {float(result.load_factor):.4g}")
    if result.proof_pf is not None:
        lines.append(f"Share that the proof test breaks: {float(result.proof_pf):.4g}")
    if (target := result._target_pf) is not None:
        multiple = float(result.allowed_load(target))
        lines.append(f"Load allowed for pf {target:g}: {multiple:.4g} times the service load")
    return lines


def _populations(result: "WeakestLinkResult") -> Table:
    rows = [
        ["flaws", "shape", "scale", "at size", "threshold", "peak stress", "effective size", "pf"]
    ]
    for each in result.populations:
        flaws = each.flaws
        units = flaws.units if result.stress is None else result.stress.units
        stress, size = unit_labels(units, flaws.kind)
        figures = [
            (flaws.shape, ""),
            (flaws.scale, stress),
            (flaws.size, size),
            (0 if flaws.threshold is None else flaws.threshold, stress),
            (each.peak_stress, stress),
            (each.effective_size, size),
            (-np.expm1(-float(each.risk)), ""),
        ]
        name = flaws.kind if flaws.parts is None else f"{flaws.kind} of {', '.join(flaws.parts)}"
        rows.append([name, *(f"{float(value):.4g} {unit}".strip() for value, unit in figures)])
    return Table(rows)
