"""What is said of a random vibration's result: its figures, tables, assumptions and picture."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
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
    PF_DURATION,
    PF_DURATION_INTERVAL,
    PF_INSTANT,
    Entry,
    Figure,
    Listing,
    typeset,
)
from jaxrel.analyses.places import highest_by_part, place
from jaxrel.analyses.verdict import Index, Verdict
from jaxrel.analyses.vibration.psd_cautions import band_of
from jaxrel.analyses.vibration.summary import input_lines
from jaxrel.core.text import number_text
from jaxrel.response.random.excitation import describe
from jaxrel.signals.description import describe_psd
from jaxrel.structures.modal import Location
from jaxrel.structures.quantity import COMPONENTS

if TYPE_CHECKING:
    from jaxrel.analyses.vibration.result import VibrationResult

_OVER_DURATION = "Over the duration, a part fails if any of its locations does. That is sampled."
_AT_INSTANT = "At one instant, a part's probability is its worst location's, so a lower bound."
_RATE_MEANING = "Crossings are of the limit itself. The probabilities also count its scatter."
_SHARE = Figure("share", "share of the mean square", ".1%")
_MARGIN = Figure("margin", "limit over RMS", "#.3g")
_DESIGN_MULTIPLE = 3  # of the RMS
_DECADES = 8  # of a spectrum, below its peak


class VibrationAssessment(Assessment):
    kind, title = "vibration", "Random vibration"

    def __init__(self, result: "VibrationResult") -> None:
        response = result.response
        super().__init__(result.warnings, result.model, response.criterion, response.unit)
        self.result, self._whole = result, _listed(result._whole)
        self.duration = None if result.duration is None else float(result.duration)
        self._pf = PF_INSTANT if self.duration is None else PF_DURATION
        self._when = "at one instant" if self.duration is None else f"over {self.duration:g} s"
        self._meaning = [_AT_INSTANT] if self.duration is None else [_OVER_DURATION, _AT_INSTANT]
        self._rms = self.response("rms_von_mises", "RMS")

    @property
    def pf(self) -> float:
        return self._whole[self._pf.key]

    @cached_property
    def parts(self) -> dict[str, Entry]:
        result, columns = self.result, _listed(self.result._by_part)
        needed, limits = result.required_limits or {}, np.asarray(result._limits).tolist()
        # A preload does not swing, so it counts once.
        swing = np.asarray(result.response.rms, float)
        steady = np.sqrt(np.maximum(np.asarray(result.locations.rms_von_mises) ** 2 - swing**2, 0))
        design = highest_by_part(result.model, steady + _DESIGN_MULTIPLE * swing)
        return {
            name: {key: values and values[row] for key, values in columns.items()}
            | {"pf": columns[self._pf.key][row], "design_stress": design[name]}
            | {"limit": limits[row], "required_limit": needed.get(name)}
            for row, name in enumerate(result.model.parts)
        }

    @cached_property
    def fields(self) -> dict[str, np.ndarray]:
        response = self.result.response
        found = vars(self.result.locations) | {"vibration_mode": response.dominant_mode}
        variances = np.diagonal(np.asarray(response.covariance), axis1=1, axis2=2)
        if variances.shape[1] == len(COMPONENTS):
            found |= {f"rms_{n}": np.sqrt(v) for n, v in zip(COMPONENTS, variances.T, strict=True)}
        return {name: np.asarray(values) for name, values in found.items() if values is not None}

    @cached_property
    def _governing(self) -> Location:
        return self.result.governing

    @cached_property
    def _governing_by_part(self) -> dict[str, Location]:
        return self.result.governing_by_part

    @cached_property
    def _blamed(self) -> list[Entry]:
        return blamed(map(asdict, self.result.blame(self._governing)), _SHARE)

    @cached_property
    def _margin(self) -> Field:
        with np.errstate(divide="ignore"):
            margin, worst = 1 / np.asarray(self.result.utilisation), self._governing
        title = f"The limit is {margin[worst.row]:.3g} times the RMS at\n{worst}"
        return Field(_MARGIN.label, margin, self.result.model, worst, False, False, title)

    def verdict(self) -> Verdict:
        def index(figures: Entry) -> Index:
            if (status := self._status(figures)) == "not-a-number":
                return Index(np.nan)
            damage = np.inf if status == "infinite" else figures["fatigue_damage"]
            found = Index.of_pf(figures[self._pf.key], figures["pf_duration_interval"], damage)
            return found.at_one_instant() if self.duration is None else found

        basis = "the worse end of the 95 % interval, weakest"
        basis = "the worst location" if self.duration is None else basis
        parts = {name: index(part) for name, part in self.parts.items()}
        return Verdict(index(self._whole), f"{basis} at {self._governing}", parts)

    def _status(self, figures: Entry) -> str:
        values = np.hstack([figures[key] for key in self._whole if figures[key] is not None])
        if np.isnan(values).any():
            return "not-a-number"
        return "infinite" if np.isinf(values).any() else "ok"

    def entries(self) -> Entry:
        result, forcing = self.result, self.result.response._forcing
        inputs = {
            name: {
                key: getattr(each, key) for key in ("kind", "direction", "node", "load", "support")
            }
            | describe_psd(each.psd)
            | {
                "effective_mass_share": result.model.effective_mass_share(each.direction)
                if each.kind == "base" and each.direction is not None
                else None
            }
            for name, each in result.response.inputs.items()
        }
        pairs: list[Entry] = [
            {"between": [forcing.names[number] for number in pair], "value": each.value}
            | {"frequencies_hz": each.frequencies, "phase": each.phase, "delay_s": each.delay}
            for pair, each in zip(forcing.pairs, forcing.coherences, strict=True)
        ]
        return {
            **{key: self._whole[key] for key in self._whole if key.startswith(("pf", "fatigue"))},
            "meaning": " ".join(self._meaning),
            **self._at(self._governing, self._whole),
            "duration_s": self.duration,
            "target_pf": result.target_pf,
            "locations": len(result.model.ids),
            "inputs": inputs,
            "coherence": sorted(pairs, key=lambda pair: pair["between"]),
            "modes": mode_entries(result.model, result.response.damping),
        }

    def part_details(self, name: str) -> Entry:
        return self._at(self._governing_by_part[name], self.parts[name])

    def _at(self, location: Location, figures: Entry) -> Entry:
        blame = [asdict(share) for share in self.result.blame(location)]
        return {"status": self._status(figures), "governing": place(location), "blame": blame}

    def lines(self) -> list[str]:
        verdict = f"Failure probability {number_text(self.pf, '.3g')} {self._when}"
        if (interval := self._whole["pf_duration_interval"]) is None:
            verdict += f", at {self._governing}"
        else:
            low, high = (number_text(end, ".3g") for end in interval)
            verdict += f" (95 % interval {low} to {high}), likeliest at {self._governing}"
        verdict += "; and the fatigue life is spent" * self._is_spent
        return [verdict, *input_lines(self.result.response)]

    @property
    def _is_spent(self) -> bool:
        return (self._whole["fatigue_damage"] or 0) >= 1

    def about(self) -> str:
        return ". ".join(input_lines(self.result.response)) + "."

    def part_listing(self, rows: Sequence[Entry]) -> Listing:
        # The report's rows have their places, and there is room for the intervals too.
        spread = PF_DURATION_INTERVAL
        if GOVERNING.key not in rows[0]:
            spread = Figure("pf_duration_cov", "scatter", ".0%")
        figures = [
            at_place(GOVERNING),
            self.response("limit", "limit", ".5g"),
            *(self._rms, PF_INSTANT, PF_DURATION, spread),
            Figure("crossing_rate", "crossings/s", ".2e"),
            FATIGUE_DAMAGE,
            self.response("required_limit", f"limit for {self.result.target_pf or 0:g}"),
        ]
        unit = f"({self.criterion}, in {self.shown_unit})"
        return self.parts_by(figures, rows, unit, _RATE_MEANING, *self._meaning)

    def listings(self) -> Iterator[Listing]:
        note = "At the governing place. A share is negative where a term works against the rest."
        yield blame_listing(self._blamed, [_SHARE], note)
        yield mode_listing(mode_entries(self.result.model, self.result.response.damping))

    def field(self) -> Field:
        if not (pf := self.fields[self._pf.key]).any():
            return self._margin  # too small for a float, so they cannot tell places apart
        return Field(f"failure probability {self._when}", pf, self.result.model, self._governing)

    def location_figures(self) -> list[Figure]:
        return [replace(self._pf, label=f"probability {self._when}"), self._rms, _MARGIN]

    def at(self, row: int) -> Entry:
        return super().at(row) | {_MARGIN.key: self._margin.values[row]}

    def headline(self) -> Headline:
        whole, pf, there = self._whole, self.fields[self._pf.key], self.at(self._governing.row)
        alarms, lasts = unchecked(pf), self.duration is not None
        if likely := int((pf >= 0.5).sum()):
            alarms.append(f"Failure is more likely than not at {likely:,} of the locations.")
        if self._is_spent:
            alarms.append("The fatigue life is spent. The probability does not count fatigue.")
        facts = {
            "95 % interval": PF.fact(whole["pf_duration_interval"]),
            "Probability there": PF.fact(there.get("pf_duration")),
            "RMS there": self._rms.fact(there[self._rms.key]),
            "Limit over RMS there": _MARGIN.fact(there[_MARGIN.key]),
            "Probability at one instant": typeset(whole["pf_instant"]) * lasts,
            "Highest fatigue damage": FATIGUE_DAMAGE.fact(whole["fatigue_damage"]),
            "Most to blame": self._blamed[0]["name"] if self._blamed else None,
        }
        meaning = (
            "The chance that the response passes the strength anywhere in the model. It is "
            "estimated from drawn histories, and the interval is that of their scatter."
            if lasts
            else "The chance that the response is past the strength at the worst location. No "
            "duration was given: over any real one the chance is far higher."
        )
        label, where = f"Failure probability {self._when}", f"{'likeliest ' * lasts}at "
        return Headline(
            label, typeset(self.pf), f"{where}{self._governing}", meaning, facts, alarms
        )

    def assumptions(self) -> Iterator[str]:
        yield "The structure is linear, with modal damping, and its response is fully built up."
        yield (
            "The inputs are stationary and Gaussian. One with bursts or heavy tails has higher "
            "peaks than its PSD implies."
        )
        if self.duration is not None:
            yield (
                "A clump of crossings counts once. A location's probability comes from a formula, "
                "which errs high at light damping, so it can be above that of its whole part."
            )
            yield "Each part has one strength throughout, which is independent of the others'."
        yield "The PSD, the frequencies, the damping and the model's stresses are taken as exact."
        yield (
            "Fatigue was not checked."
            if self._whole["fatigue_damage"] is None
            else "Fatigue damage is an expected Miner's sum on one S-N line, with no scatter or "
            "endurance limit. It is not part of the failure probability."
        )

    def plots(self) -> dict[str, list[Row]]:
        parts = probability_bars(
            "Each part's worst location" if self.duration is None else "Each whole part",
            f"failure probability {self._when}",
            {row["part"]: row["pf"] for row in worst_first(self.parts)},
        )
        shares = {term["name"]: term["share"] for term in self._blamed}
        spectra = Row(
            [self._inputs(), self._spectrum(), share_bars("To blame there", _SHARE.label, shares)],
            "The inputs and the response, with the modes as red dotted lines, and their shares.",
            "The modes and the spectra",
        )
        return {"vibration.png": [overview(self._margin, parts, "probability"), spectra]}

    def _inputs(self) -> Chart:
        model, inputs, series = self.result.model, self.result.response.inputs.values(), []
        units = {each.psd.unit or model.units for each in inputs}
        for each in inputs:
            hertz, levels = np.asarray(each.psd.frequencies), np.asarray(each.psd.levels)
            label = f"{describe(each, model)}: {float(each.psd.rms):.3g} RMS"
            label += f" ({each.psd.unit})" if len(units) > 1 else ""
            series.append(Series(hertz[hertz > 0], levels[hertz > 0], label, colour=None))
        # A mode just outside the band still responds, and those far outside would squeeze the plot.
        hertz = np.concatenate([np.asarray(each.x) for each in series])
        series.append(mode_marks(model.frequencies, hertz.min() / 2, 2 * hertz.max()))
        unit = units.pop() if len(units) == 1 else "density"
        return Chart("The inputs, and the modes on them", series, ylabel=unit)

    def _spectrum(self) -> Chart:
        response, modes = self.result.response, np.asarray(self.result.model.frequencies)
        bands = np.array([band_of(each.psd) for each in response.inputs.values()])
        high = bands.max() or 1.0
        low = bands[:, 0].min() or 1e-3 * high
        close = modes[:, None] * (1 + np.asarray(response.damping)[:, None] * np.arange(-3, 4))
        lines = np.sort(np.append(np.geomspace(low, high, 600), close).clip(low, high))
        levels = np.asarray(response.psd_at(self._governing, lines)) * self.scale**2
        peak = levels.max()
        return Chart(
            "The response at the governing location",
            [Series(lines, levels), mode_marks(modes, low, high)],
            ylabel=f"{self.criterion} ({self.shown_unit}^2/Hz)",
            ylim=(max(levels.min() / 2, peak / 10**_DECADES), 3 * peak) if peak > 0 else None,
        )


def _listed(figures: object) -> Entry:
    """A module's arrays as Python's numbers, or lists of them."""
    arrays = vars(jax.device_get(figures))
    return {key: None if values is None else values.tolist() for key, values in arrays.items()}
