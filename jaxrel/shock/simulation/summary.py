"""A simulation's result as short tables."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxrel.core.printing import lowest_rows
from jaxrel.core.text import GAP, Block, Table, number_text
from jaxrel.shock.simulation.settings import RECORDS
from jaxrel.signals.random_sines import RandomSines
from jaxrel.signals.record import Record

if TYPE_CHECKING:
    from jaxrel.shock.simulation.result import Reliability, SimulationResult


def summary(result: "SimulationResult") -> list[Block]:
    """All but the warnings."""
    return [*_verdict(result), GAP, _parts(result), GAP, *_calibration(result), GAP]


def percent(pf: Any) -> str:
    """The reliability, with the digits that show its distance from certainty, and rounded down."""
    pf = float(pf)
    if 0 < pf < 1e-10:
        return "over 99.99999999 %"
    digits = max(2, math.ceil(-math.log10(pf)) - 1) if pf > 0 else 0
    return f"{math.floor(round((1 - pf) * 10 ** (digits + 2), 4)) / 10**digits:.{digits}f} %"


def reliability_text(pf: Any, upper: Any) -> str:
    """That no trial failed does not show that none can: it leaves only the interval's end."""
    if float(pf) != 0:
        return percent(pf)
    return "over " + percent(float(upper) or 1e-300).removeprefix("over ")


def _verdict(result: "SimulationResult") -> list[Block]:
    low, high = np.asarray(result.pf_interval)
    method = result.method
    used = [
        _input(result.input, method.input),
        f"{method.steps:,} steps of {method.dt:.3g} s, by the "
        + ("exact recursion" if method.integrator == "exact" else "central difference"),
        "strengths drawn" if method.draw_strengths else "strengths integrated out",
        *(["random frequencies or damping"] if method.random_modes else []),
        *(["harsh inputs importance-sampled"] if method.importance_sampled else []),
    ]
    return [
        f"Reliability {reliability_text(result.pf, high)} in {result.trials:,} trials; "
        f"95 % interval {percent(high)} to {percent(low)}",
        textwrap.fill("; ".join(used), 100),
    ]


def _input(shock: Any, kind: str) -> str:
    if isinstance(shock, RandomSines):
        count = shock.mean.size
        return (
            f"Input: {count} decayed sine{'s' * (count > 1)} of {shock.distribution} amplitude, "
            f"decay {float(shock.decay):.4g} 1/s, for {shock.duration:.4g} s"
        )
    if isinstance(shock, Record):
        return f"Input: one record of {(shock.values.size - 1) * shock.dt:.4g} s, scaled"
    made = "" if kind == RECORDS else " of different phasing made for the table, scaled"
    return f"Input: {len(shock):,} record{'s' * (len(shock) > 1)}{made}"


def _parts(result: "SimulationResult") -> Table:
    headings = ["part", "reliability", "failure probability", "95 % interval"]
    named = [*result.parts.items(), ("all locations", result)]
    shown = [*lowest_rows([-float(found.pf) for _, found in named[:-1]]), -1]
    rows = [[named[row][0], *_cells(named[row][1])] for row in shown]
    if result.nominal is not None:
        by_name = jax.device_get(result.nominal.parts)
        nominal = [*(by_name[name] for name in result.parts), result.nominal]
        for heading, key, form in (
            ("index", "beta", ".3f"),
            ("safety factor", "safety_factor", ".2f"),
        ):
            if getattr(result.nominal, key) is not None:
                headings.append(heading)
                for cells, row in zip(rows, shown, strict=True):
                    cells.append(number_text(getattr(nominal[row], key), form))
    return Table([headings, *rows], hidden=len(named) - len(rows), noun="parts, none worse")


def _cells(found: "Reliability") -> list[str]:
    ends = " to ".join(number_text(end, ".2e") for end in np.asarray(found.pf_interval))
    return [reliability_text(found.pf, found.pf_interval[1]), number_text(found.pf, ".2e"), ends]


def _calibration(result: "SimulationResult") -> list[Block]:
    if result.calibration is None or not isinstance(result.input, RandomSines):
        return []
    found = jax.device_get(result.calibration)
    errors = found.fit_mean_error, found.mean_error, found.std_error
    columns = found.modes, np.asarray(result.input.frequencies), *errors
    rows = [
        [f"mode {mode} ({frequency:.5g} Hz)", *(f"{round(e, 4) + 0:+.2%}" for e in shares)]
        for mode, frequency, *shares in zip(*columns, strict=True)
    ]
    headings = ["error of peak energy", "sines alone", "trials: mean", "trials: std"]
    shown = lowest_rows(-np.abs(errors[1:]).max(0))
    table = Table([headings, *(rows[row] for row in shown)], hidden=len(rows) - len(shown))
    where = ", on the nominal structure" * result.method.random_modes
    return [table, f"(a gain on each mode takes up what the sines alone miss{where})"]
