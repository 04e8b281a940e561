"""What `simulate_shock` returns, and what is said of it."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import SupportsFloat

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxrel.analyses.assessment import Assessed, Assessment, Headline, worst_first
from jaxrel.analyses.charts import Row
from jaxrel.analyses.figures import (
    BETA,
    NO_RESULT,
    PF,
    PF_INTERVAL,
    SAFETY_FACTOR,
    Entry,
    Figure,
    Listing,
    counted,
    typeset,
)
from jaxrel.analyses.shock.result import ShockResult
from jaxrel.analyses.shock.simulation.calibration import Calibration
from jaxrel.analyses.shock.simulation.settings import RECORDS
from jaxrel.analyses.shock.simulation.sines import SineTrials
from jaxrel.analyses.verdict import SIMULATION, Index, Verdict
from jaxrel.core.charts import Chart, Series
from jaxrel.core.errors import Note
from jaxrel.reliability.problem import Scalar
from jaxrel.signals.description import describe_record, in_g
from jaxrel.signals.random_sines import RandomSines
from jaxrel.signals.record import Record
from jaxrel.structures.strength import StrengthLaw

_MOST_PARTS, _MOST_RECORDS = 10, 5
_LEAST_SHOWN = 1e-15
_WHOLE = "all locations"
_ERRORS = {
    "fit_mean_error": "sines alone",
    "mean_error": "trials: mean",
    "std_error": "trials: std",
}


class Reliability(eqx.Module):
    """The chance that no location fails. The intervals are 95 %, for the sampling error alone."""

    reliability: Scalar
    interval: Float[Array, "2"]
    pf: Scalar
    pf_interval: Float[Array, "2"]
    cov: Scalar  # of `pf`


class PartReliability(Reliability):
    limit: Scalar
    mean_peak_stress: Scalar
    # The summed peak under an input, over that under the shock that it stands for: 1, since every
    # mode is held to its peak. `None` where the input is the shock itself.
    coverage: Scalar | None
    # Of drawn strengths: the error of their squares' mean and standard deviation (Table 4).
    failure_energy_error: Float[Array, "2"] | None


class Method(eqx.Module):
    """What was used. `dt` and `steps` are the longest of any input, without its free decay."""

    input: str = eqx.field(static=True)
    integrator: str = eqx.field(static=True)
    dt: float
    steps: int
    draw_strengths: bool = eqx.field(static=True)
    importance_sampled: bool = eqx.field(static=True)
    random_modes: bool = eqx.field(static=True)


class SimulationResult(Assessed, Reliability):
    """The reliability of all locations together, and of each part. It prints as a table.

    Statistics of `peak_stress` must be taken with `weights`, which sum to 1. They are all equal
    unless harsh inputs were drawn on purpose.
    """

    trials: int = eqx.field(static=True)
    peak_stress: Float[Array, "trial part"]
    weights: Float[Array, " trial"]
    # Of the sines, in their unit, as each one's own mode feels it; or the factor on the record.
    amplitudes: Float[Array, "trial sine"]
    frequencies: Float[Array, "trial mode"] | None  # where they or the damping are random
    damping: Float[Array, "trial mode"] | None
    strengths: Float[Array, "trial part"] | None  # if they were drawn
    input: RandomSines | Record | tuple[Record, ...]
    calibration: Calibration | None
    method: Method
    nominal: ShockResult | None  # the index and the safety factor
    units: str = eqx.field(static=True)
    stress_unit: str = eqx.field(static=True)
    _names: tuple[str, ...] = eqx.field(static=True)
    _parts: tuple[PartReliability, ...]
    _laws: tuple[StrengthLaw, ...]
    warnings: tuple[Note, ...] = eqx.field(static=True)
    _seed: int | None = eqx.field(static=True, default=None)  # a study's, to be reported

    @property
    def parts(self) -> dict[str, PartReliability]:
        return dict(zip(self._names, self._parts, strict=True))

    def assess(self) -> "SimulationAssessment":
        return SimulationAssessment(self)


def percent(pf: SupportsFloat) -> str:
    """The reliability, with the digits that show its distance from certainty, and rounded down."""
    if math.isnan(pf := float(pf)):
        return NO_RESULT
    if 0 < pf < 1e-10:
        return "over 99.99999999 %"
    digits = max(2, math.ceil(-math.log10(pf)) - 1) if pf > 0 else 0
    return f"{math.floor(round((1 - pf) * 10 ** (digits + 2), 4)) / 10**digits:.{digits}f} %"


def reliability_text(pf: SupportsFloat, upper: SupportsFloat) -> str:
    """That no trial failed does not show that none can: it leaves only the interval's end."""
    if float(pf) != 0:
        return percent(pf)
    return "over " + percent(float(upper) or 1e-300).removeprefix("over ")


class SimulationAssessment(Assessment):
    kind, title = SIMULATION, "Monte Carlo"

    def __init__(self, result: SimulationResult) -> None:
        super().__init__(result.warnings, unit=result.stress_unit or result.units)
        self.result = result
        keys = ("reliability", "interval", "pf", "pf_interval", "cov")
        self._whole = {key: np.asarray(getattr(result, key)).tolist() for key in keys}

    @property
    def pf(self) -> float:
        return self._whole["pf"]

    @cached_property
    def parts(self) -> dict[str, Entry]:
        return {name: vars(jax.device_get(part)) for name, part in self.result.parts.items()}

    @cached_property
    def _nominal(self) -> dict[str | None, Entry]:
        """The index and the safety factor of each part, and under None those of the whole."""
        if (nominal := self.result.nominal) is None:
            return {}
        return {
            name: {"beta": each.beta, "safety_factor": each.safety_factor}
            for name, each in [*jax.device_get(nominal.parts).items(), (None, nominal)]
        }

    @cached_property
    def _calibration(self) -> Entry | None:
        if self.result.calibration is None:
            return None
        columns = dict(vars(jax.device_get(self.result.calibration)))
        whole = {key: columns.pop(key) for key in ("converged", "energy_correlation")}
        modes = [
            {"mode": number} | {name: values[row] for name, values in columns.items()}
            for row, number in enumerate(columns.pop("modes"))
        ]
        return whole | {"modes": modes}

    def verdict(self) -> Verdict:
        def index(figures: Entry) -> Index:
            return Index.of_pf(float(figures["pf"]), [*map(float, figures["pf_interval"])])

        parts = {name: index(part) for name, part in self.parts.items()}
        return Verdict(index(self._whole), "the worse end of the 95 % interval", parts)

    def entries(self) -> Entry:
        result, shock = self.result, self.result.input
        if isinstance(shock, RandomSines):
            keys = ("decay", "duration", "mean", "std", "distribution", "correlation")
            given = {key: getattr(shock, key) for key in keys}
            given["frequencies_hz"] = shock.frequencies
        else:
            records = [shock] if isinstance(shock, Record) else shock
            each: list[Entry] = [describe_record(record, result.units) for record in records]
            given = {"records": len(each), "duration": max(one["duration_s"] for one in each)}
            given |= {f"mean_{k}": np.mean([one[k] for one in each]) for k in ("peak_g", "rms_g")}
        return {
            **self._whole,
            "trials": result.trials,
            "seed": result._seed,
            **vars(result.method),
            "input": {"kind": result.method.input, **given},
            "calibration": self._calibration,
        }

    def records(self) -> dict[str, Record]:
        """The first of those that were made for a table."""
        shock = self.result.input
        made = isinstance(shock, tuple) and self.result.method.input != RECORDS
        return {"monte_carlo_record.csv": shock[0]} if isinstance(shock, tuple) and made else {}

    def lines(self) -> list[str]:
        (low, high), method = self._whole["pf_interval"], self.result.method
        used = [
            f"Input: {self._input()}",
            f"{method.steps:,} steps of {method.dt:.3g} s, by the "
            + ("exact recursion" if method.integrator == "exact" else "central difference"),
            "strengths drawn" if method.draw_strengths else "strengths integrated out",
            *(["random frequencies or damping"] if method.random_modes else []),
            *(["harsh inputs importance-sampled"] if method.importance_sampled else []),
        ]
        return [
            f"Reliability {reliability_text(self.pf, high)} in {self.result.trials:,} trials; "
            f"95 % interval {percent(high)} to {percent(low)}",
            textwrap.fill("; ".join(used), 100),
        ]

    def _input(self) -> str:
        shock = self.result.input
        if isinstance(shock, RandomSines):
            return (
                f"{counted(shock.mean.size, 'decayed sine')} of {shock.distribution} amplitude, "
                f"decay {float(shock.decay):.4g} 1/s, for {shock.duration:.4g} s"
            )
        if isinstance(shock, Record):
            return f"one record of {(shock.values.size - 1) * shock.dt:.4g} s, scaled"
        made = " of different phasing made for the table, scaled"
        return counted(len(shock), "record") + made * (self.result.method.input != RECORDS)

    def about(self) -> str:
        trials, method = counted(self.result.trials, "trial"), self.result.method
        steps = f"{method.steps:,} steps of {method.dt:.3g} s"
        return f"{trials} of {steps}. The input is {self._input()}."

    def part_listing(self, rows: Sequence[Entry]) -> Listing:
        def shown(row: Entry, name: str | None) -> Entry:
            reliability = reliability_text(row["pf"], row["pf_interval"][1])
            return row | {"reliability": reliability} | self._nominal.get(name, {})

        figures = [Figure("reliability", "reliability"), replace(PF, label="failure probability")]
        figures += [PF_INTERVAL, BETA, SAFETY_FACTOR]
        listing = self.parts_by(figures, [shown(row, row["part"]) for row in rows])
        return replace(listing, total=shown(self._whole | {"part": _WHOLE}, None))

    def listings(self) -> Iterator[Listing]:
        if self._calibration is None or not isinstance(sines := self.result.input, RandomSines):
            return
        rows: list[Entry] = [
            {"name": f"mode {mode['mode']} ({hertz:.5g} Hz)"}
            | {key: round(float(mode[key]), 4) for key in _ERRORS}
            for mode, hertz in zip(
                self._calibration["modes"], sines.frequencies.tolist(), strict=True
            )
        ]
        rows.sort(key=lambda row: -max(abs(row["mean_error"]), abs(row["std_error"])))
        figures = [Figure("name", "error of peak energy")]
        figures += [Figure(key, label, "+.2%") for key, label in _ERRORS.items()]
        where = ", on the nominal structure" * self.result.method.random_modes
        footer = f"(a gain on each mode takes up what the sines alone miss{where})"
        yield Listing("How well the input fits", figures, rows, [footer], noun="modes, none worse")

    def headline(self) -> Headline:
        pf, upper, worst = self.pf, self._whole["pf_interval"][1], worst_first(self.parts)[0]
        alarms = ["Failure is more likely than not."] * (pf >= 0.5)
        alarms += ["The simulation gave no result. Treat the design as unsafe."] * math.isnan(pf)
        facts = {
            PF_INTERVAL.label: PF_INTERVAL.fact(self._whole["pf_interval"]),
            "Reliability": reliability_text(pf, upper),
            "Weakest part": worst["part"] if worst["pf"] != 0 else None,
        }
        return Headline(
            "Failure probability",
            # Trials in which nothing failed only bound the probability.
            f"under {typeset(upper)}" if pf == 0 < upper else typeset(pf),
            f"of the whole model, in {counted(self.result.trials, 'trial')}"
            + ", none of which failed" * (pf == 0),
            "The chance that any location fails under the simulated shocks. The interval covers "
            "the sampling error alone, and not errors in the model or in the assumed scatter.",
            facts,
            alarms,
        )

    def assumptions(self) -> Iterator[str]:
        yield (
            "A trial fails if the response at any location and instant passes its part's strength."
        )
        yield "Each part has one strength in a trial, so its size has no effect on its strength."
        yield (
            "The frequencies or the damping scatter from trial to trial."
            if self.result.method.random_modes
            else "The frequencies and the damping are the same in every trial."
        )
        if any(part["coverage"] is not None for part in self.parts.values()):
            yield (
                "The input sets only when the modes peak: each is held to the peak that the study "
                "gives it. A real shock may bring them nearer together, up to the upper bound."
            )
        if self.result.method.importance_sampled:
            yield "Harsh inputs were drawn on purpose, and weighted down to their true chance."
        yield (
            "The probability holds for the assumed distributions; a small one rests on their tails."
        )

    def plots(self) -> dict[str, list[Row]]:
        parts = worst_first(self.parts)[:_MOST_PARTS]
        caption = "Each part's probability, and the weakest one's peaks against its strength."
        trials = Row([self._risks(parts), self._tails(parts[0])], caption, "The trials")
        played = Row([self._histories()], "What the base does in a trial.", "The input")
        return {"monte_carlo.png": [trials, played]}

    def _risks(self, parts: list[Entry]) -> Chart:
        series, names = list[Series](), []
        for row, found in enumerate([self._whole | {"part": None}, *parts]):
            ends, pf = np.clip(found["pf_interval"], _LEAST_SHOWN, None), float(found["pf"])
            span = Series(ends, [row, row], colour="blue" if row else "red", marker="|")
            dot = replace(span, x=[max(pf, _LEAST_SHOWN)], y=[row], style="dots")
            series += [span, replace(dot, marker="o" if pf > _LEAST_SHOWN else "<")]
            names.append(found["part"] or _WHOLE)
            if nominal := self._nominal.get(found["part"]):
                factor = SAFETY_FACTOR.text(nominal["safety_factor"])
                names[-1] += f"\nindex {nominal['beta']:.2f}" + f", safety factor {factor}" * bool(
                    factor
                )
        shown = np.log10(np.concatenate([np.asarray(each.x) for each in series]))
        decades = 10 ** np.floor(np.nanmin(shown) - 0.05), 10 ** np.ceil(np.nanmax(shown) + 0.05)
        outcome = "No failure" if self.pf == 0 else f"Reliability {percent(self.pf)}"
        return Chart(
            f"{outcome} in {self.result.trials:,} trials",
            series,
            "failure probability, with its 95 % interval",
            log="x",
            xlim=(decades[0], min(decades[1], 1.2)),
            names=names,
        )

    def _tails(self, part: Entry) -> Chart:
        """The two tails, whose overlap is the failure probability."""
        result, limit = self.result, float(part["limit"]) * self.scale
        row = list(result.parts).index(part["part"])
        peaks = np.asarray(result.peak_stress)[:, row] * self.scale
        order, levels = np.argsort(-peaks), np.linspace(0, 1.3 * limit, 400)
        above = np.cumsum(np.asarray(result.weights)[order])
        below = np.exp(result._laws[row].log_cdf(levels / limit))
        series = [
            Series(np.append(peaks[order], 0), np.append(above, 1), "the peak is above", "steps"),
            Series(levels, below, "the strength is below", colour="red"),
            Series([limit], (), "the limit", "verticals", "grey"),
        ]
        return Chart(
            f"Peak against strength in {part['part']}",
            series,
            f"response ({self.shown_unit})",
            "probability",
            log="y",
            xlim=(0, max(levels[-1], np.median(peaks) * 1.5)),
            ylim=(np.clip(float(part["pf"]) / 100, _LEAST_SHOWN, 1e-4), 1.5),
        )

    def _histories(self) -> Chart:
        shock, series = self.result.input, []
        if isinstance(shock, RandomSines):
            records, title = [SineTrials.typical(shock)], "The decayed sines, at typical amplitudes"
        elif isinstance(shock, Record):
            records, title = [shock], "The record, at its nominal level"
        else:
            records = list(shock[:_MOST_RECORDS])
            title = f"The first {len(records)} of {len(shock):,} records"
        for record in records:
            values = np.trim_zeros(np.asarray(record.values), "b")
            times, g = (
                1e3 * record.dt * np.arange(len(values)),
                in_g(record.unit, self.result.units),
            )
            series.append(Series(times, values * g, colour=None, size=0.7))
        return Chart(title, series, "time (ms)", "base acceleration (g)", log="")
