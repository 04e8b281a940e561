"""A random response as a short table."""

import math
from typing import TYPE_CHECKING

import numpy as np

from jaxrel.analyses.vibration.psd_cautions import band_of
from jaxrel.core.printing import lowest_rows
from jaxrel.core.text import GAP, Block, Table, number_text
from jaxrel.core.units import readable_unit
from jaxrel.response.blame import worst_rows
from jaxrel.response.random.excitation import describe
from jaxrel.response.random.forcing import ONLY_INPUT
from jaxrel.signals.psd import density_unit

if TYPE_CHECKING:
    from jaxrel.analyses.vibration.response import RandomResponse


def response_summary(response: "RandomResponse") -> list[Block]:
    model, rms = response.model, np.asarray(response.rms)
    unit, scale = readable_unit(response.unit or model.units)
    highest = np.asarray(worst_rows(model, rms))
    rows = [
        [str(model.location(row)), number_text(rms[row] * scale, "#.4g")]
        for row in highest[lowest_rows(-rms[highest])]
    ]
    headings = ["highest in each part", f"RMS {response.criterion} ({unit})"]
    table = Table([headings, *rows], hidden=len(highest) - len(rows), noun="parts, none worse")
    return [*input_lines(response), GAP, table, GAP, *response.warnings]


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
