"""What is said of a sine's result: its figures, tables, assumptions and picture."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxrel.analyses.assessment import (
    Assessment,
    Headline,
    at_place,
    blame_listing,
    blamed,
    mode_entries,
    mode_listing,
    unchecked,
    worst_first,
)
from jaxrel.analyses.charts import (
    Chart,
    Field,
    Row,
    Series,
    mode_marks,
    overview,
    probability_bars,
    share_bars,
)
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
from jaxrel.analyses.places import place
from jaxrel.analyses.verdict import Index, Verdict
from jaxrel.core.text import number_text
from jaxrel.signals.description import in_g
from jaxrel.structures.direction import direction_name
from jaxrel.structures.modal import Location

if TYPE_CHECKING:
    from jaxrel.analyses.sine.result import SineResult

_SHARE = Figure("share", "share of the peak", ".1%")
_FREQUENCY = Figure("peak_frequency", "frequency", "#.5g", "Hz")
_MARGIN = Figure("safety_factor", "limit over peak", "#.3g")


class SineAssessment(Assessment):
    kind, title = "sine", "Sine vibration"

    def __init__(self, result: "SineResult") -> None:
        quantity, model = result._response.quantity, result.model
        super().__init__(result.warnings, model, quantity.name, quantity.unit(model.units))
        self.result, self._peak = result, self.response("peak_stress", "peak")
        self._governing, self._most = result.governing, "at most " * (result.pf_kind != "exact")

    @property
    def pf(self) -> float:
        return float(self.result.pf)

    @cached_property
    def parts(self) -> dict[str, Entry]:
        columns = vars(jax.device_get(self.result._by_part))
        with np.errstate(divide="ignore"):
            columns["safety_factor"] = columns["limit"] / columns["peak_stress"]
        columns["design_stress"] = columns["peak_stress"]
        return {
            name: {key: None if each is None else float(each[row]) for key, each in columns.items()}
            for row, name in enumerate(self.result.model.parts)
        }

    @cached_property
    def fields(self) -> dict[str, np.ndarray]:
        found = dict(vars(jax.device_get(self.result.locations)))
        found["utilisation"] = found["peak_stress"] / found.pop("limit")
        return {name: values for name, values in found.items() if values is not None}

    @cached_property
    def _damage(self) -> float | None:
        damage = self.fields.get("fatigue_damage")
        return None if damage is None else float(damage.max())

    @cached_property
    def _blamed(self) -> list[Entry]:
        return blamed(map(asdict, self.result.blame(self._governing)), _SHARE)

    @cached_property
    def _governing_by_part(self) -> dict[str, Location]:
        return self.result.governing_by_part

    @cached_property
    def _margin(self) -> Field:
        with np.errstate(divide="ignore"):
            margin, worst = 1 / self.fields["utilisation"], self._governing
        title = f"The limit is {margin[worst.row]:.3g} times the peak at\n{worst}"
        return Field(_MARGIN.label, margin, self.result.model, worst, False, False, title)

    def verdict(self) -> Verdict:
        parts = {
            name: Index.of_pf(part["pf"], damage=part["fatigue_damage"])
            for name, part in self.parts.items()
        }
        basis = f"the failure probability, weakest at {self._governing}"
        return Verdict(Index.of_pf(self.pf, damage=self._damage), basis, parts)

    def entries(self) -> Entry:
        result, sine, response = self.result, self.result.sine, self.result._response
        levels = np.asarray(sine.levels) * in_g(sine.unit, result.model.units)
        table = {"form": sine.form, "frequencies_hz": sine.frequencies, "levels_g": levels}
        return {
            "pf_kind": result.pf_kind,
            "safety_factor": np.min([part["safety_factor"] for part in self.parts.values()]),
            "fatigue_damage": self._damage,
            **self._at(self._governing),
            "direction": response.direction,
            "input": table | {"times_s": sine.times},
            "duration_s": None if sine.times is None else np.asarray(sine.times).sum(),
            "scatter": dict(zip(("median_factor", "scatter_db"), self._level, strict=True)),
            "preloaded": response.preload is not None,
            "missing_mass": bool(response.static),
            "effective_mass_share": result.model.effective_mass_share(response.direction),
            "locations": len(result.model.ids),
            "modes": mode_entries(result.model, result.damping),
        }

    @property
    def _level(self) -> tuple[float, float]:
        """Its median over the table's, and its scatter in decibels."""
        if (scatter := self.result._scatter) is None:
            return 1.0, 0.0
        return float(scatter.median), float(scatter.log_std) * 20 / np.log(10)

    def part_details(self, name: str) -> Entry:
        return self._at(self._governing_by_part[name])

    def _at(self, location: Location) -> Entry:
        blame = [asdict(share) for share in self.result.blame(location)]
        return {"governing": place(location), "blame": blame}

    def lines(self) -> list[str]:
        pf, model = number_text(self.pf, ".2e"), self.result.model
        spent = "; and the fatigue life is spent" * ((self._damage or 0) >= 1)
        return [
            f"Failure probability {self._most}{pf}; weakest at {self._governing}{spent}",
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

    def listings(self) -> Iterator[Listing]:
        note = "At the governing place. A share is negative where a term works against the rest."
        yield blame_listing(self._blamed, [_SHARE], note)
        yield mode_listing(mode_entries(self.result.model, self.result.damping))

    def field(self) -> Field:
        if not np.ptp(pf := self.fields["pf"]):
            return self._margin  # the probabilities cannot tell places apart
        return Field("failure probability", pf, self.result.model, self._governing)

    def location_figures(self) -> list[Figure]:
        return [PF, self._peak, _FREQUENCY, _MARGIN, FATIGUE_DAMAGE]

    def at(self, row: int) -> Entry:
        return super().at(row) | {_MARGIN.key: self._margin.values[row]}

    def headline(self) -> Headline:
        there, alarms = self.at(self._governing.row), unchecked(self.fields["pf"])
        if over := int((self.fields["utilisation"] >= 1).sum()):
            alarms.append(f"The peak is above the limit at {over:,} of the locations.")
        if (self._damage or 0) >= 1:
            alarms.append("The fatigue life is spent. The probability does not count fatigue.")
        facts = {
            "Peak there": self._peak.fact(there["peak_stress"]),
            "Its frequency": _FREQUENCY.fact(there["peak_frequency"]),
            "Limit over peak there": _MARGIN.fact(there[_MARGIN.key]),
            "Highest fatigue damage": FATIGUE_DAMAGE.fact(self._damage),
            "Most to blame": self._blamed[0]["name"] if self._blamed else None,
        }
        meaning = "The chance that the steady-state peak passes the strength anywhere in the model."
        figure, where = self._most + typeset(self.pf), f"weakest at {self._governing}"
        return Headline("Failure probability", figure, where, meaning, facts, alarms)

    def assumptions(self) -> Iterator[str]:
        yield "The structure is linear, with modal damping, and its response is fully built up."
        yield (
            "The sine moves the whole base along one direction, with no notching. A sweep is slow "
            "enough for each resonance to reach its steady state; a faster one gives less."
        )
        yield "Each part has one strength throughout, which is independent of the others'."
        decibels = self._level[1]
        yield (
            f"The level is lognormal, with a standard deviation of {decibels:.3g} dB. The "
            if decibels
            else "The level, the "
        ) + "frequencies, the damping and the model's stresses are taken as exact."
        if self._most:
            yield "The preload is added as though the swing lay along it, which errs high."
        yield (
            "Fatigue was not checked."
            if self._damage is None
            else "Fatigue damage is Miner's sum at the table's level, on one S-N line with no "
            "scatter or endurance limit. It is not part of the failure probability."
        )

    def plots(self) -> dict[str, list[Row]]:
        pf = {row["part"]: row["pf"] for row in worst_first(self.parts)}
        parts = probability_bars("Each whole part", "failure probability", pf)
        shares = {term["name"]: term["share"] for term in self._blamed}
        curves = Row(
            [*self._curves(), share_bars("To blame there", _SHARE.label, shares)],
            "The levels and the frequency response, with the modes as red dotted lines, and the "
            "modes' shares of the peak.",
            "The levels and the frequency response",
        )
        return {"sine.png": [overview(self._margin, parts, "probability"), curves]}

    def _curves(self) -> tuple[Chart, Chart]:
        result, sine = self.result, self.result.sine
        table, modes = np.asarray(sine.frequencies), np.asarray(result.model.frequencies)
        low, high, unit = table.min() / 1.5, 1.5 * table.max(), sine.unit or "unit"
        close = modes[:, None] * (1 + np.asarray(result.damping)[:, None] * np.arange(-4, 5) / 2)
        peak = self.fields["peak_frequency"][self._governing.row]
        hertz = np.concatenate([[np.nan_to_num(peak)], np.geomspace(low, high, 600), close.ravel()])
        hertz = hertz.clip(low, high)
        swing = np.asarray(result.frequency_response(hertz, self._governing)) * self.scale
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
