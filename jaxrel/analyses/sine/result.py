"""What `sine_reliability` returns, and what is said of it."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxrel.analyses.assessment import (
    Headline,
    at_place,
)
from jaxrel.analyses.charts import Field, Row, mode_marks
from jaxrel.analyses.figures import (
    FATIGUE_DAMAGE,
    GOVERNING,
    PF,
    SAFETY_FACTOR,
    Entry,
    Figure,
    Listing,
    counted,
    typeset,
)
from jaxrel.analyses.modal import by_row
from jaxrel.analyses.sustained import (
    ONE_STRENGTH,
    STEADY_STATE,
    SustainedAssessment,
    SustainedResult,
)
from jaxrel.analyses.verdict import Index, Verdict
from jaxrel.core.arrays import positive
from jaxrel.core.charts import Chart, Series
from jaxrel.core.errors import InputError, Note
from jaxrel.core.printing import batch_table
from jaxrel.core.runtime.chunks import take
from jaxrel.core.text import Block, number_text
from jaxrel.core.types import ArrayLike
from jaxrel.core.units import unit_system
from jaxrel.response.basis import BaseResponse
from jaxrel.response.blame import Share, mode_shares
from jaxrel.response.harmonic import frequency_response, peak_terms
from jaxrel.signals.description import in_g
from jaxrel.signals.sine import Sine
from jaxrel.structures.direction import direction_name
from jaxrel.structures.failure import Level
from jaxrel.structures.modal import Location, ModalModel

_FREQUENCY = Figure("peak_frequency", "frequency", "#.5g", "Hz")


class SineFigures(eqx.Module):
    """Of each location, or of a part. Under another criterion the stress is that response.

    Attributes:
        pf: the probability that the location fails, or that any of the part's does.
        peak_stress: the highest in any cycle, at the table's level, with any preload.
        peak_frequency: where that comes, in Hz.
        fatigue_damage: Miner's sum at the table's level; a part's highest.
    """

    pf: Array
    peak_stress: Array
    peak_frequency: Array
    fatigue_damage: Array | None
    limit: Array


class SineResult(SustainedResult, eqx.Module):
    """The figures by location, by part and of the whole. It prints as a table."""

    model: ModalModel
    sine: Sine
    pf: Float[Array, ""]
    locations: SineFigures
    _by_part: SineFigures
    _response: BaseResponse
    _scatter: Level | None
    warnings: tuple[Note, ...] = eqx.field(static=True, default=())

    @property
    def pf_kind(self) -> str:
        """ "exact", or "upper-bound" where a preload is added as though the swing lay along it."""
        along = self._response.preload is None or self._response.quantity.projection.shape[-1] == 1
        return "exact" if along else "upper-bound"

    @property
    def parts(self) -> dict[str, SineFigures]:
        names, axis = self.model.parts, self.pf.ndim
        return {name: take(self._by_part, row, axis) for row, name in enumerate(names)}

    @property
    def fatigue_damage(self) -> Array | None:
        """The highest of any location."""
        damage = self._by_part.fatigue_damage
        return None if damage is None else damage.max(axis=-1)

    @property
    def damping(self) -> Float[Array, " mode"]:
        return self._response.damping

    @property
    def utilisation(self) -> Float[Array, " location"]:
        """The peak over the limit."""
        return self.locations.peak_stress / self.locations.limit

    def _severity(self) -> tuple[ModalModel, np.ndarray, np.ndarray]:
        figures = jax.device_get(self.locations)
        return self.model, figures.pf, figures.peak_stress / figures.limit

    def blame(self, location: Location | None = None) -> list[Share]:
        """The modes' shares of a location's peak swing; by default the governing one's."""
        row = self._row(location)
        hertz = np.asarray(self.locations.peak_frequency)[row]
        return mode_shares(self.model, *peak_terms(self._response, row, hertz))

    def frequency_response(self, frequencies: ArrayLike, location: Location | None = None) -> Array:
        """The peak swing under one of the sine's `unit` at each frequency; by default at the
        governing location."""
        unit = unit_system(self.model.units).factor(self.sine.unit, "acceleration")
        hertz = positive(frequencies, "frequencies")
        return frequency_response(self._response, self._row(location), hertz, unit)

    def _row(self, location: Location | None) -> int:
        if not isinstance(location, Location | None):
            raise InputError(f"give a location, such as model.location(row); got {location!r:.60}.")
        return (location or self.governing).row

    def assess(self) -> "SineAssessment":
        return SineAssessment(self)

    def _blocks(self) -> list[Block]:
        if self.pf.ndim:
            return [batch_table("pf", self.pf, ".3g", lowest=False)]
        return super()._blocks()


class SineAssessment(SustainedAssessment):
    kind, title = "sine", "Sine vibration"
    share = Figure("share", "share of the peak", ".1%")
    measure, margin = "peak", Figure("safety_factor", "limit over peak", "#.3g")
    result: SineResult

    def __init__(self, result: SineResult) -> None:
        quantity, damage = result._response.quantity, result._by_part.fatigue_damage
        super().__init__(result, quantity.name, quantity.unit(result.model.units), damage)
        self.damping, self._peak = result.damping, self.response("peak_stress", "peak")
        self._most = "at most " * (result.pf_kind != "exact")

    @property
    def pf(self) -> float:
        return float(self.result.pf)

    @cached_property
    def parts(self) -> dict[str, Entry]:
        columns = vars(jax.device_get(self.result._by_part))
        with np.errstate(divide="ignore"):
            columns["safety_factor"] = columns["limit"] / columns["peak_stress"]
        columns["design_stress"] = columns["peak_stress"]
        return dict(zip(self.model.parts, by_row(columns), strict=True))

    @cached_property
    def fields(self) -> dict[str, np.ndarray]:
        found = dict(vars(jax.device_get(self.result.locations)))
        found["utilisation"] = found["peak_stress"] / found.pop("limit")
        return {name: values for name, values in found.items() if values is not None}

    def verdict(self) -> Verdict:
        parts = {
            name: Index.of_pf(part["pf"], damage=part["fatigue_damage"])
            for name, part in self.parts.items()
        }
        basis = f"the failure probability, weakest at {self.worst}"
        return Verdict(Index.of_pf(self.pf, damage=self.damage), basis, parts)

    def entries(self) -> Entry:
        result, sine, response = self.result, self.result.sine, self.result._response
        levels = np.asarray(sine.levels) * in_g(sine.unit, result.model.units)
        table = {"form": sine.form, "frequencies_hz": sine.frequencies, "levels_g": levels}
        return {
            "pf_kind": result.pf_kind,
            "safety_factor": np.min([part["safety_factor"] for part in self.parts.values()]),
            "fatigue_damage": self.damage,
            **self.governed_by(self.worst),
            "direction": response.direction,
            "input": table | {"times_s": sine.times},
            "duration_s": None if sine.times is None else np.asarray(sine.times).sum(),
            "scatter": dict(zip(("median_factor", "scatter_db"), self._level, strict=True)),
            "preloaded": response.preload is not None,
            "missing_mass": bool(response.static),
            "effective_mass_share": result.model.effective_mass_share(response.direction),
            "locations": len(result.model.ids),
            "modes": self.modes(),
        }

    @property
    def _level(self) -> tuple[float, float]:
        """Its median over the table's, and its scatter in decibels."""
        if (scatter := self.result._scatter) is None:
            return 1.0, 0.0
        return float(scatter.median), float(scatter.log_std) * 20 / np.log(10)

    def lines(self) -> list[str]:
        pf, model = number_text(self.pf, ".2e"), self.model
        return [
            self.first_line(f"Failure probability {self._most}{pf}; weakest at {self.worst}"),
            self.about().removesuffix("."),
            f"{counted(len(model.ids), 'location')}; {counted(len(model.mode_numbers), 'mode')}",
        ]

    def about(self) -> str:
        return f"{self.result.sine.title}, along {direction_name(self.result._response.direction)}."

    def part_listing(self, rows: Sequence[Entry]) -> Listing:
        figures = [at_place(GOVERNING), PF, self.response("limit", "limit", ".5g"), self._peak]
        figures += [_FREQUENCY, SAFETY_FACTOR, FATIGUE_DAMAGE]
        preload = ", with the preload" * (self.result._response.preload is not None)
        return self.parts_by(figures, rows, f"({self.criterion}, in {self.shown_unit}{preload})")

    def field(self) -> Field:
        if not np.ptp(pf := self.fields["pf"]):
            return self.margins  # the probabilities cannot tell places apart
        return Field("failure probability", pf, self.model, self.worst)

    def location_figures(self) -> list[Figure]:
        return [PF, self._peak, _FREQUENCY, self.margin, FATIGUE_DAMAGE]

    def headline(self) -> Headline:
        there, over = self.at(self.worst.row), self.fields["utilisation"] >= 1
        alarms = self.alarms(self.fields["pf"], over, "The peak is above the limit")
        facts = {
            "Peak there": self._peak.fact(there["peak_stress"]),
            "Its frequency": _FREQUENCY.fact(there["peak_frequency"]),
            "Limit over peak there": self.margin.fact(there[self.margin.key]),
            **self.last_facts(),
        }
        meaning = "The chance that the steady-state peak passes the strength anywhere in the model."
        figure, where = self._most + typeset(self.pf), f"weakest at {self.worst}"
        return Headline("Failure probability", figure, where, meaning, facts, alarms)

    def assumptions(self) -> Iterator[str]:
        yield STEADY_STATE
        yield (
            "The sine moves the whole base along one direction, with no notching. A sweep is slow "
            "enough for each resonance to reach its steady state; a faster one gives less."
        )
        yield ONE_STRENGTH
        decibels = self._level[1]
        yield (
            f"The level is lognormal, with a standard deviation of {decibels:.3g} dB. The "
            if decibels
            else "The level, the "
        ) + "frequencies, the damping and the model's stresses are taken as exact."
        if self._most:
            yield "The preload is added as though the swing lay along it, which errs high."
        yield self.of_fatigue("Miner's sum at the table's level,")

    def plots(self) -> dict[str, list[Row]]:
        curves = Row(
            [*self._curves(), self.blame_bars("To blame there", self.share.label)],
            "The levels and the frequency response, with the modes as red dotted lines, and the "
            "modes' shares of the peak.",
            "The levels and the frequency response",
        )
        return {"sine.png": [self.overview("Each whole part", "failure probability"), curves]}

    def _curves(self) -> tuple[Chart, Chart]:
        result, sine = self.result, self.result.sine
        table, modes = np.asarray(sine.frequencies), np.asarray(result.model.frequencies)
        low, high, unit = table.min() / 1.5, 1.5 * table.max(), sine.unit or "unit"
        close = modes[:, None] * (1 + np.asarray(result.damping)[:, None] * np.arange(-4, 5) / 2)
        peak = self.fields["peak_frequency"][self.worst.row]
        hertz = np.concatenate([[np.nan_to_num(peak)], np.geomspace(low, high, 600), close.ravel()])
        hertz = hertz.clip(low, high)
        swing = np.asarray(result.frequency_response(hertz, self.worst)) * self.scale
        order, marks = np.argsort(hertz), mode_marks(modes, low, high)
        levels = Series(table, np.asarray(sine.levels), style="line" if sine.is_sweep else "dots")
        dot = Series(hertz[:1], swing[:1], f"the peak, at {peak:.5g} Hz", "dots", "red")
        return (
            Chart("The levels", [levels, marks], ylabel=f"amplitude ({unit})", xlim=(low, high)),
            Chart(
                "The response at the governing location",
                [Series(hertz[order], swing[order]), dot, marks],
                ylabel=f"{self.criterion} ({self.shown_unit} per {unit})",
                log="xy" if swing.any() else "x",
                xlim=(low, high),
            ),
        )
