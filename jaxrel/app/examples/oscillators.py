"""The crossings example: Field and Grigoriu's two oscillators, beside their exact rates."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import Array
from scipy.integrate import quad

from jaxrel.app.commands.crossings.comparison import Comparison, Target, compare
from jaxrel.app.output.folder import OutputFolder
from jaxrel.core.charts import Chart, Plot
from jaxrel.core.progress import Progress
from jaxrel.core.text import text_table
from jaxrel.formats.tables.writer import write_csv
from jaxrel.response.nonlinear.analysis import nonlinear_response
from jaxrel.signals.crossings.analysis import Evidence
from jaxrel.signals.crossings.fits import Knowledge
from jaxrel.signals.crossings.intake import pooled
from jaxrel.signals.crossings.result import rates_chart
from jaxrel.signals.noise import white_noise

CYCLES = 2000
_STEP, _STEPS_A_SAMPLE = 0.1, 2
DT = _STEP * _STEPS_A_SAMPLE
_SETTLING = 200.0
_RARITIES = (1e1, 1e2, 1e3, 1e4, 1e5)
_MODELS: list[tuple[str, str | None]] = [
    ("student-t", None),
    ("generalized-normal", None),
    ("max-entropy", None),
    ("max-entropy", "rice"),
]


@dataclass(frozen=True)
class Oscillator:
    """`x'' + damping x' + x (1 + hardening x^2) = w`, for white noise `w` of unit intensity.

    Its density goes as `exp(-damping (x^2 + hardening x^4 / 2))`, and its velocity is normal, of
    variance `1 / (2 damping)`, and independent of `x`. So Rice's formula is exact.
    """

    name: str
    damping: float
    hardening: float

    def _density_ratio(self, x: float | np.ndarray) -> np.ndarray:
        return np.exp(-self.damping * (x**2 + self.hardening * x**4 / 2))

    def exact_rate(self, levels: float | np.ndarray) -> np.ndarray:
        total = quad(self._density_ratio, -np.inf, np.inf)[0]
        return self._density_ratio(levels) / total / math.sqrt(4 * math.pi * self.damping)

    def level_crossed_once_in(self, cycles: float | np.ndarray) -> np.ndarray:
        height = np.log(cycles) / self.damping
        return np.sqrt(2 * height / (1 + np.sqrt(1 + 2 * self.hardening * height)))

    def restoring(self, x: Array, v: Array) -> Array:
        return self.damping * v + x * (1 + self.hardening * x**2)

    def records(self, count: int, key: int) -> np.ndarray:
        """Stationary displacements, `DT` apart, for `CYCLES` upcrossings of zero on average."""
        duration = _SETTLING + CYCLES / float(self.exact_rate(0.0))
        noise = white_noise(2, dt=_STEP, duration=duration, key=key, trials=count)
        response = nonlinear_response(
            self.restoring, force=noise, dt=_STEP, history=True, tolerance=0.01, horizon=10
        )
        return np.asarray(response.displacement)[:, round(_SETTLING / _STEP) :: _STEPS_A_SAMPLE]


LINEAR, DUFFING = Oscillator("linear", 0.1, 0.0), Oscillator("Duffing", 0.5, 1.0)


def run_example(folder: Path, progress: Progress) -> str:
    comparisons = {}
    for seed, oscillator in enumerate((LINEAR, DUFFING)):
        progress(f"The {oscillator.name} oscillator")
        pool = pooled(oscillator.records(1, seed), DT)
        evidence = Evidence(pool, False, Knowledge(centre=0.0), None)
        levels = oscillator.level_crossed_once_in(np.array(_RARITIES))
        comparisons[oscillator] = compare(evidence, levels, _MODELS, Target())
    progress("Writing the records and the plot")
    with OutputFolder(folder).staged() as scratch:
        for oscillator, comparison in comparisons.items():
            x = comparison.evidence.pool.values
            columns = {"time (s)": (DT * np.arange(x.size)).round(6), "x": x.round(6)}
            write_csv(scratch / f"{oscillator.name.lower()}.csv", columns)
        charts = [_chart(*pair) for pair in comparisons.items()]
        Plot([charts], (12, 5.2)).save(scratch / "crossings.png")
    tables = [_table(*pair) for pair in comparisons.items()]
    return "\n\n".join([*tables, _READING.format(record=folder / "duffing.csv")])


def _table(oscillator: Oscillator, comparison: Comparison) -> str:
    exact = oscillator.exact_rate(comparison.levels)
    rows = [
        ["crossed once in (cycles)", *(f"{cycles:,.0f}" for cycles in _RARITIES)],
        ["level", *(f"{level:.3f}" for level in comparison.levels)],
        ["exact rate (1/s)", *(f"{rate:.3g}" for rate in exact)],
    ]
    for estimate in comparison.estimates:
        result = estimate.result
        pairs = zip(np.asarray(result.rate) / exact, result.cov.tolist(), strict=True)
        cells = [f"{r:.3g} ({cov:.2f})" if cov < np.inf else "no information" for r, cov in pairs]
        rows.append([estimate.heading, *cells])
    return (
        f"The {oscillator.name} oscillator, from one record of {CYCLES:,} cycles: each estimate "
        f"over the exact rate\n\n{text_table(rows)}"
    )


def _chart(oscillator: Oscillator, comparison: Comparison) -> Chart:
    results = [estimate.result for estimate in comparison.estimates]
    return rates_chart(results, f"The {oscillator.name} oscillator", oscillator.exact_rate)


_READING = """\
In brackets is the stated coefficient of variation; * marks a marginal that the record rejects.
Marginals are symmetric about 0, and are used by translation unless Rice is named.
The choice of marginal rules the tail. Try the command itself on a record:

    jaxrel crossings {record} --symmetric-about 0 --duration 1h --pf 0.01"""
