"""What `vibration_reliability` returns, and what is said of it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import equinox as eqx
import jax
import jax.numpy as jnp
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
    PF_DURATION,
    PF_DURATION_INTERVAL,
    PF_INSTANT,
    Entry,
    Figure,
    Listing,
    typeset,
)
from jaxrel.analyses.modal import by_row
from jaxrel.analyses.places import highest_by_part
from jaxrel.analyses.sustained import (
    ONE_STRENGTH,
    STEADY_STATE,
    SustainedAssessment,
    SustainedResult,
)
from jaxrel.analyses.verdict import Index, Verdict
from jaxrel.analyses.vibration.psd_cautions import band_of
from jaxrel.analyses.vibration.response import RandomResponse, input_lines
from jaxrel.core.charts import Chart, Series
from jaxrel.core.errors import Note
from jaxrel.core.printing import batch_table
from jaxrel.core.runtime.chunks import take
from jaxrel.core.text import Block, number_text
from jaxrel.response.blame import Share
from jaxrel.response.random.excitation import describe
from jaxrel.signals.description import describe_psd
from jaxrel.structures.modal import Location, ModalModel
from jaxrel.structures.quantity import COMPONENTS

_OVER_DURATION = "Over the duration, a part fails if any of its locations does. That is sampled."
_AT_INSTANT = "At one instant, a part's probability is its worst location's, so a lower bound."
_RATE_MEANING = "Crossings are of the limit itself. The probabilities also count its scatter."
_DESIGN_MULTIPLE = 3  # of the RMS
_DECADES = 8  # of a spectrum, below its peak


class Figures(eqx.Module):
    """Of each location.

    Attributes:
        rms_von_mises: with any preload. Under another criterion it is that response's.
        pf_instant: the probability of being above the strength at one instant.
        pf_duration: that of passing it at any time in the duration.
        crossing_rate: how often a second the limit itself is passed.
        fatigue_damage: Miner's sum over the duration.
    """

    rms_von_mises: Array
    pf_instant: Array
    pf_duration: Array | None
    crossing_rate: Array
    fatigue_damage: Array | None

    @property
    def pf(self) -> Array:
        return self.pf_instant if self.pf_duration is None else self.pf_duration


class PartFigures(Figures):
    """Of a part, or of the whole. `pf_duration` is the probability that any of its locations fails,
    and each other figure is the highest of theirs. A NaN is never skipped.

    Attributes:
        pf_duration_cov: the coefficient of variation of that estimate, from its draws' scatter.
        pf_duration_interval: the ends of its 95 % interval.
    """

    pf_duration_cov: Array | None
    pf_duration_interval: Array | None

    def estimated(self, pf: Array, cov: Array, interval: Array) -> "PartFigures":
        return replace(self, pf_duration=pf, pf_duration_cov=cov, pf_duration_interval=interval)


class VibrationResult(SustainedResult, PartFigures):
    """The figures by location, by part and of the whole. It prints as a table."""

    response: RandomResponse
    locations: Figures
    duration: float | None
    _limits: Float[Array, " part"]
    _by_part: PartFigures
    _required: Float[np.ndarray, " part"] | None = None
    target_pf: float | None = eqx.field(static=True, default=None)
    warnings: tuple[Note, ...] = eqx.field(static=True, default=())

    @property
    def model(self) -> ModalModel:
        return self.response.model

    @property
    def parts(self) -> dict[str, PartFigures]:
        axis = self.pf_instant.ndim
        return {name: take(self._by_part, row, axis) for row, name in enumerate(self.model.parts)}

    @property
    def limits(self) -> dict[str, Array]:
        """Each part's limit, in the model's units."""
        return dict(zip(self.model.parts, jnp.moveaxis(self._limits, -1, 0), strict=True))

    @property
    def required_limits(self) -> dict[str, float] | None:
        """The limit at which each part has `target_pf`, with the same scatter."""
        if self._required is None:
            return None
        return dict(zip(self.model.parts, self._required.tolist(), strict=True))

    @property
    def utilisation(self) -> Float[Array, " location"]:
        """The RMS over the limit."""
        return _over_limit(self.locations.rms_von_mises, self._limits, self.model.part_index)

    def _severity(self) -> tuple[ModalModel, Array, Array]:
        return self.model, self.locations.pf, self.utilisation

    def blame(self, location: Location | None = None) -> list[Share]:
        """The modes' shares of a location's mean square; by default the governing one's."""
        return self.response.blame(self.governing if location is None else location)

    def assess(self) -> "VibrationAssessment":
        return VibrationAssessment(self)

    def _blocks(self) -> list[Block]:
        if self.pf.ndim:
            return [batch_table("pf", self.pf, ".3g", lowest=False)]
        return super()._blocks()


@jax.jit
def _over_limit(rms: Array, limits: Array, owners: Array) -> Array:
    return rms / jnp.take(limits, owners)


class VibrationAssessment(SustainedAssessment):
    kind, title = "vibration", "Random vibration"
    share = Figure("share", "share of the mean square", ".1%")
    measure, margin = "RMS", Figure("margin", "limit over RMS", "#.3g")
    result: VibrationResult

    def __init__(self, result: VibrationResult) -> None:
        response = result.response
        super().__init__(result, response.criterion, response.unit, result.fatigue_damage)
        self.damping = response.damping
        self._whole = {k: np.asarray(getattr(result, k)).tolist() for k in vars(result._by_part)}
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
        result, needed = self.result, self.result.required_limits or {}
        rows = by_row(vars(result._by_part) | {"limit": result._limits})
        # A preload does not swing, so it counts once.
        swing = np.asarray(result.response.rms, float)
        steady = np.sqrt(np.maximum(np.asarray(result.locations.rms_von_mises) ** 2 - swing**2, 0))
        design = highest_by_part(result.model, steady + _DESIGN_MULTIPLE * swing)
        parts = dict(zip(self.model.parts, rows, strict=True))
        for name, row in parts.items():
            row.update(
                pf=row[self._pf.key], design_stress=design[name], required_limit=needed.get(name)
            )
        return parts

    @cached_property
    def fields(self) -> dict[str, np.ndarray]:
        response = self.result.response
        found = vars(self.result.locations) | {"vibration_mode": response.dominant_mode}
        variances = np.diagonal(np.asarray(response.covariance), axis1=1, axis2=2)
        if variances.shape[1] == len(COMPONENTS):
            found |= {f"rms_{n}": np.sqrt(v) for n, v in zip(COMPONENTS, variances.T, strict=True)}
        return {name: np.asarray(values) for name, values in found.items() if values is not None}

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
        return Verdict(index(self._whole), f"{basis} at {self.worst}", parts)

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
            "status": self._status(self._whole),
            **self.governed_by(self.worst),
            "duration_s": self.duration,
            "target_pf": result.target_pf,
            "locations": len(result.model.ids),
            "inputs": inputs,
            "coherence": sorted(pairs, key=lambda pair: pair["between"]),
            "modes": self.modes(),
        }

    def part_details(self, name: str) -> Entry:
        return {"status": self._status(self.parts[name])} | super().part_details(name)

    def lines(self) -> list[str]:
        verdict = f"Failure probability {number_text(self.pf, '.3g')} {self._when}"
        if (interval := self._whole["pf_duration_interval"]) is None:
            verdict += f", at {self.worst}"
        else:
            low, high = (number_text(end, ".3g") for end in interval)
            verdict += f" (95 % interval {low} to {high}), likeliest at {self.worst}"
        return [self.first_line(verdict), *input_lines(self.result.response)]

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

    def field(self) -> Field:
        if not (pf := self.fields[self._pf.key]).any():
            return self.margins  # too small for a float, so they cannot tell places apart
        return Field(f"failure probability {self._when}", pf, self.model, self.worst)

    def location_figures(self) -> list[Figure]:
        return [replace(self._pf, label=f"probability {self._when}"), self._rms, self.margin]

    def headline(self) -> Headline:
        whole, pf, there = self._whole, self.fields[self._pf.key], self.at(self.worst.row)
        alarms = self.alarms(pf, pf >= 0.5, "Failure is more likely than not")
        lasts = self.duration is not None
        facts = {
            "95 % interval": PF.fact(whole["pf_duration_interval"]),
            "Probability there": PF.fact(there.get("pf_duration")),
            "RMS there": self._rms.fact(there[self._rms.key]),
            "Limit over RMS there": self.margin.fact(there[self.margin.key]),
            "Probability at one instant": typeset(whole["pf_instant"]) * lasts,
            **self.last_facts(),
        }
        meaning = (
            "The chance that the response passes the strength anywhere in the model. It is "
            "estimated from drawn histories, and the interval is that of their scatter."
            if lasts
            else "The chance that the response is past the strength at the worst location. No "
            "duration was given: over any real one the chance is far higher."
        )
        label, where = f"Failure probability {self._when}", f"{'likeliest ' * lasts}at "
        return Headline(label, typeset(self.pf), f"{where}{self.worst}", meaning, facts, alarms)

    def assumptions(self) -> Iterator[str]:
        yield STEADY_STATE
        yield (
            "The inputs are stationary and Gaussian. One with bursts or heavy tails has higher "
            "peaks than its PSD implies."
        )
        if self.duration is not None:
            yield (
                "A clump of crossings counts once. A location's probability comes from a formula, "
                "which errs high at light damping, so it can be above that of its whole part."
            )
            yield ONE_STRENGTH
        yield "The PSD, the frequencies, the damping and the model's stresses are taken as exact."
        yield self.of_fatigue("an expected Miner's sum")

    def plots(self) -> dict[str, list[Row]]:
        each = "Each part's worst location" if self.duration is None else "Each whole part"
        spectra = Row(
            [self._inputs(), self._spectrum(), self.blame_bars("To blame there", self.share.label)],
            "The inputs and the response, with the modes as red dotted lines, and their shares.",
            "The modes and the spectra",
        )
        return {
            "vibration.png": [self.overview(each, f"failure probability {self._when}"), spectra]
        }

    def _inputs(self) -> Chart:
        model, inputs, series = self.model, self.result.response.inputs.values(), []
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
        response, modes = self.result.response, np.asarray(self.model.frequencies)
        bands = np.array([band_of(each.psd) for each in response.inputs.values()])
        high = bands.max() or 1.0
        low = bands[:, 0].min() or 1e-3 * high
        close = modes[:, None] * (1 + np.asarray(response.damping)[:, None] * np.arange(-3, 4))
        lines = np.sort(np.append(np.geomspace(low, high, 600), close).clip(low, high))
        levels = np.asarray(response.psd_at(self.worst, lines)) * self.scale**2
        peak = levels.max()
        return Chart(
            "The response at the governing location",
            [Series(lines, levels), mode_marks(modes, low, high)],
            ylabel=f"{self.criterion} ({self.shown_unit}^2/Hz)",
            ylim=(max(levels.min() / 2, peak / 10**_DECADES), 3 * peak) if peak > 0 else None,
        )
