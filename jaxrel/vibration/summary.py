"""A random response, and a reliability, as short tables."""

import math
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxrel.core.printing import lowest_rows
from jaxrel.core.text import GAP, Block, Table, number_text
from jaxrel.core.units import readable_unit
from jaxrel.response.random.excitation import describe
from jaxrel.response.random.forcing import ONLY_INPUT
from jaxrel.signals.psd_text import density_unit
from jaxrel.vibration.blame import Share, worst_rows
from jaxrel.vibration.psd_cautions import band_of

if TYPE_CHECKING:
    from jaxrel.vibration.response import RandomResponse
    from jaxrel.vibration.result import VibrationResult

_OVER_DURATION = "Over the duration, a part fails if any of its locations does. That is sampled."
_AT_INSTANT = "At one instant, a part's probability is its worst location's, so a lower bound."
_RATE_MEANING = "Crossings are of the limit itself. The probabilities also count its scatter."
_MODES_SHOWN = 5


def meaning(result: "VibrationResult") -> list[str]:
    return [_AT_INSTANT] if result.duration is None else [_OVER_DURATION, _AT_INSTANT]


def shown_unit(response: "RandomResponse") -> tuple[str, float]:
    return readable_unit(response.unit or response.model.units)


def response_summary(response: "RandomResponse") -> list[Block]:
    model, rms, (unit, scale) = response.model, np.asarray(response.rms), shown_unit(response)
    highest = np.asarray(worst_rows(model, rms))
    rows = [
        [str(model.location(row)), number_text(rms[row] * scale, "#.4g")]
        for row in highest[lowest_rows(-rms[highest])]
    ]
    headings = ["highest in each part", f"RMS {response.criterion} ({unit})"]
    table = Table([headings, *rows], hidden=len(highest) - len(rows), noun="parts, none worse")
    return [*input_lines(response), GAP, table, GAP, *response.warnings]


def reliability_summary(result: "VibrationResult") -> list[Block]:
    heading = [_verdict(result), *input_lines(result.response)]
    return [*heading, GAP, *_parts(result), GAP, _blame(result.blame()), GAP, *result.warnings]


def _verdict(result: "VibrationResult") -> str:
    whole = jax.device_get(result._whole)
    verdict = f"Failure probability {number_text(float(whole.pf), '.3g')}"
    if whole.pf_duration_interval is None:
        return f"{verdict} at one instant, at {result.governing}"
    low, high = (number_text(end, ".3g") for end in whole.pf_duration_interval.tolist())
    spent = (whole.fatigue_damage or 0) >= 1
    return (
        f"{verdict} over {float(result.duration):g} s (95 % interval {low} to {high}), likeliest "
        f"at {result.governing}{'; and the fatigue life is spent' * bool(spent)}"
    )


def input_lines(response: "RandomResponse") -> list[str]:
    model, lines = response.model, []
    for name, each in response.inputs.items():
        unit = "" if each.psd.unit is None else f" {density_unit(each.psd.unit)[0]}"
        low, high = band_of(each.psd)
        lines.append(
            f"{'Input' if name == ONLY_INPUT else f'Input {name}'}: {describe(each, model)}, "
            f"{float(each.psd.rms):.4g}{unit} RMS from {low:g} to {high:g} Hz, "
            f"{each.psd.interpolation}"
        )
    size = f"{len(model.ids):,} locations; {len(model.mode_numbers)} modes"
    if pairs := len(response._forcing.pairs):
        size += f"; {pairs} of {math.comb(len(lines), 2)} pairs of inputs are coherent"
    elif len(lines) > 1:
        size += "; the inputs are independent"
    return [*lines, size]


def _parts(result: "VibrationResult") -> list[Block]:
    (unit, scale), figures = shown_unit(result.response), jax.device_get(result._by_part)
    columns = [
        ("limit", np.asarray(result._limits), scale, ".5g"),
        ("RMS", figures.rms_von_mises, scale, "#.4g"),
        ("pf, instant", figures.pf_instant, 1, ".2e"),
        ("pf, duration", figures.pf_duration, 1, ".2e"),
        ("scatter", figures.pf_duration_cov, 1, ".0%"),
        ("crossings/s", figures.crossing_rate, 1, ".2e"),
        ("damage", figures.fatigue_damage, 1, ".2e"),
        (f"limit for {result.target_pf or 0:g}", result._required, scale, "#.4g"),
    ]
    shown, parts = lowest_rows(-np.asarray(figures.pf)), result.model.parts
    cells = [
        [heading, *(number_text(value * factor, form) for value in np.asarray(values)[shown])]
        for heading, values, factor, form in columns
        if values is not None
    ]
    rows = list(zip(["part", *(parts[row] for row in shown)], *cells, strict=True))
    table = Table(rows, hidden=len(parts) - len(shown), noun="parts, none worse")
    rated = [] if figures.crossing_rate is None else [_RATE_MEANING]
    return [table, f"({result.response.criterion}, in {unit})", *rated, *meaning(result)]


def _blame(shares: list[Share]) -> Block:
    largest = sorted(shares, key=lambda each: -abs(each.share))[:_MODES_SHOWN]
    rows = [[each.name, f"{each.share:.1%}"] for each in largest if abs(each.share) >= 5e-4]
    return Table([["to blame", "share of the mean square"], *rows]) if rows else GAP
