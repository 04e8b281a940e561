"""A shock result as short tables."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxrel.core.text import GAP, MOST_ROWS, Block, Table, number_text
from jaxrel.core.units import readable_unit
from jaxrel.structures.direction import direction_name

if TYPE_CHECKING:
    from jaxrel.shock.result import ShockResult

_MODES_SHOWN = 5


def summary(result: "ShockResult") -> list[Block]:
    bounds = [] if result.probability is None else result.probability._blocks()
    sections = _verdict(result), _parts(result), bounds, _blame(result), result.warnings
    return [block for section in sections for block in (*section, GAP)]


def _verdict(result: "ShockResult") -> list[Block]:
    model, share = result.model, jax.device_get(result.effective_mass_share)
    mass = "" if share is None else f" with {100 * share:.1f} % of the effective mass"
    weakest, most = result.weakest, "" if result.pf_kind == "exact" else "at most "
    lines: list[Block] = [
        f"Failure probability {most}{number_text(result.pf, '.2e')}; weakest at {weakest}",
        f"Reliability index {number_text(result.beta, '.3f')}, at {result.governing}",
        f"Shock along {direction_name(result.direction)}; {len(model.ids):,} locations; "
        f"{len(model.mode_numbers)} modes{mass}",
    ]
    if result.most_utilised.part != weakest.part:
        used = 100 * np.asarray(result.utilisation).max()
        lines.append(f"Most utilised: {result.most_utilised}, at {used:.1f} % of its limit")
    if capped := int(np.asarray(result.at_ceiling).sum()):
        lines.append(f"{capped:,} locations have so little stress that they sit at the ceiling")
    return lines


def _parts(result: "ShockResult") -> list[Block]:
    unit, scale = readable_unit(result.stress_unit)
    parts = jax.device_get(result.parts)
    columns = [
        ("pf" if result.pf_kind == "exact" else "pf at most", "pf", 1, ".2e"),
        ("index", "beta", 1, ".3f"),
        ("ceiling", "ceiling", 1, ".2f"),
        ("limit", "limit", scale, ".5g"),
        ("ABS", "summed_peak_stress", scale, "#.4g"),
        ("SRSS", "srss_stress", scale, "#.4g"),
        ("CQC", "cqc_stress", scale, "#.4g"),
        ("transient", "transient_peak_stress", scale, "#.4g"),
        ("safety factor", "safety_factor", 1, ".2f"),
        ("truncation", "truncation_change", 1, ".1%"),
    ]
    columns = [c for c in columns if getattr(next(iter(parts.values())), c[1]) is not None]
    named = sorted(parts.items(), key=lambda item: weakest_first(item[1].pf, item[1].beta))
    rows = [
        [
            name,
            *(number_text(getattr(part, key) * factor, form) for _, key, factor, form in columns),
        ]
        for name, part in named[:MOST_ROWS]
    ]
    headings = ["part", *(heading for heading, *_ in columns)]
    table = Table([headings, *rows], hidden=len(parts) - len(rows), noun="parts, none worse")
    preload = "" if result.preload_stress is None else ", with the preload"
    return [table, f"({result.criterion}, in {unit or result.model.units}{preload})"]


def weakest_first(pf: Any, beta: Any) -> tuple[bool, float, float]:
    """A key for sorting parts. One that lacks a figure comes first."""
    return not np.isnan(pf + np.clip(beta, -1, 1)), -float(pf), float(beta)


def _blame(result: "ShockResult") -> list[Block]:
    rows = [
        [
            blame.name,
            f"{blame.stress_share:.1%}",
            number_text(blame.peak_energy_sensitivity, "+.3f"),
            number_text(blame.failure_energy_sensitivity, "+.3f"),
        ]
        for blame in result.blame(result.weakest)[:_MODES_SHOWN]
    ]
    headings = ["to blame", "share of ABS", "sensitivity to peak energy", "to failure energy"]
    return [Table([headings, *rows])] if rows else []
