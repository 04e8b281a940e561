"""What `shock_reliability` returns, and what is said of it."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import ClassVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxrel.analyses.assessment import (
    Assessed,
    Headline,
    at_place,
    unchecked,
    worst_first,
)
from jaxrel.analyses.charts import Field, Row, overview
from jaxrel.analyses.figures import (
    BETA,
    NO_RESULT,
    PF,
    SAFETY_FACTOR,
    WEAKEST,
    Entry,
    Figure,
    Listing,
    counted,
    place_text,
    typeset,
)
from jaxrel.analyses.modal import ModalAssessment, by_row
from jaxrel.analyses.places import place
from jaxrel.analyses.shock.charts import demand_chart, index_bars
from jaxrel.analyses.shock.combination import Clusters, Terms
from jaxrel.analyses.shock.correlated import CorrelatedEnergies
from jaxrel.analyses.shock.demand import Demand, Shock
from jaxrel.analyses.shock.figures import Figures, PartResult
from jaxrel.analyses.shock.index import EnergyIndex, PerLocation
from jaxrel.analyses.shock.one_level import OneLevelEnergies
from jaxrel.analyses.shock.probability import MEANING, Bound, ShockProbability
from jaxrel.analyses.verdict import Index, Verdict, pf_backstop
from jaxrel.core.errors import Note
from jaxrel.core.printing import columns_table, lowest_rows
from jaxrel.core.runtime.chunks import take
from jaxrel.core.text import Block
from jaxrel.core.types import ArrayLike
from jaxrel.core.units import unit_system
from jaxrel.reliability.problem import Scalar
from jaxrel.reliability.status import Status
from jaxrel.response.blame import worst_location
from jaxrel.signals.description import describe_record, describe_srs
from jaxrel.signals.record import Record
from jaxrel.signals.srs_table import SrsTable
from jaxrel.structures.direction import direction_name
from jaxrel.structures.modal import Location, ModalModel

_STRESSES = {
    "summed_peak_stress": "ABS",
    "srss_stress": "SRSS",
    "cqc_stress": "CQC",
    "transient_peak_stress": "transient",
}
_UTILISATION = Figure("utilisation", "share of the limit", ".1%")
_SENSITIVITIES = (
    Figure("peak_energy_sensitivity", "sensitivity to peak energy", "+.3f"),
    Figure("failure_energy_sensitivity", "to failure energy", "+.3f"),
)


@dataclass(frozen=True)
class Blame:
    """A mode's part in one location's index. The missing mass has no number and no frequency."""

    modes: tuple[int, ...]  # more than one, where equal frequencies were merged
    frequency_hz: float | None
    stress_share: float
    peak_energy_sensitivity: float
    failure_energy_sensitivity: float

    @property
    def name(self) -> str:
        if not self.modes:
            return "missing mass"
        return f"mode {'+'.join(map(str, self.modes))} ({self.frequency_hz:.5g} Hz)"


class ShockLocations(EnergyIndex):
    """Each location's index, and the probability that it fails."""

    pf: PerLocation


class ShockResult(Assessed, Figures):
    """The failure probability and the index by location, by part and for the whole.

    Stresses are nominal: those of the shock as given, with no scatter, on top of any preload. Where
    the criterion is another response, such as a force, they are that response.
    """

    model: ModalModel
    shock: Shock
    locations: ShockLocations
    criterion: str = eqx.field(static=True)
    _dimension: str | None = eqx.field(static=True)
    pf_kind: str = eqx.field(static=True)  # "exact" or "upper-bound"
    _scatter_form: str = eqx.field(static=True)  # the argument that gave the scatter
    _demand: Demand
    _clusters: Clusters
    _terms: Terms
    probability: ShockProbability | None  # a conservative upper bound, if it was asked for
    warnings: tuple[Note, ...] = eqx.field(static=True, default=())

    @property
    def parts(self) -> dict[str, PartResult]:
        """In the model's order. JAX sorts a dict's keys, so always look a part up by name."""
        by_part, axis = self._by_part, self.beta.ndim
        return {name: take(by_part, row, axis) for row, name in enumerate(self.model.parts)}

    @property
    def direction(self) -> Float[Array, "3"]:
        return self._demand.direction

    @property
    def damping(self) -> Float[Array, " mode"]:
        return self._demand.damping

    @property
    def participation(self) -> Float[Array, " mode"]:
        """Each mode's participation factor along the shock."""
        return self._demand.participation

    @property
    def peak_energy(self) -> Float[Array, " mode"]:
        """Each mode's nominal peak strain energy, before any merging."""
        return self._demand.energy

    @property
    def merged_into(self) -> np.ndarray:
        """For each mode, the number of its cluster's lowest mode: its own, if it stands alone."""
        return np.array(self.model.mode_numbers)[np.asarray(self._clusters.leader)]

    @property
    def dominant_mode(self) -> np.ndarray:
        """The number of the mode with the largest peak at each location; 0 for the missing mass."""
        return np.array([*self.model.mode_numbers, 0])[np.asarray(self._dominant_term)]

    @property
    def effective_mass_share(self) -> Scalar | None:
        return self.model.effective_mass_share(self.direction)

    @property
    def stress_unit(self) -> str:
        """The name of the criterion's unit in the model's system, or "" if it has none."""
        return unit_system(self.model.units).label(self._dimension) if self._dimension else ""

    @property
    def governing(self) -> Location:
        return self.governing_in(None)

    @property
    def most_utilised(self) -> Location:
        return worst_location(self.model, self.utilisation)

    @property
    def weakest(self) -> Location:
        return self.weakest_in(None)

    def governing_in(self, part: str | None) -> Location:
        """The location with the lowest index, or with none; of equals, the most utilised."""
        beta = np.asarray(self.locations.beta)
        return worst_location(self.model, -beta, self.utilisation, part=part)

    def weakest_in(self, part: str | None) -> Location:
        """The location likeliest to fail, or with no figure; of equals, by the lowest index."""
        beta, pf = np.asarray(self.locations.beta), np.asarray(self.locations.pf)
        # At its ceiling an index says nothing of the load.
        loaded = np.where(np.asarray(self.at_ceiling), np.inf, beta)
        likeliest = np.where(np.isnan(beta), np.nan, pf)
        return worst_location(self.model, likeliest, -loaded, self.utilisation, part=part)

    def blame(self, location: Location | None = None) -> list[Blame]:
        """The modes that stress a location, the worst first; by default the governing one."""
        row = (self.governing if location is None else location).row
        peaks = np.asarray(self._terms.unit_response)[row] * np.sqrt(np.asarray(self._terms.energy))
        sensitivity = np.asarray(self.locations.at(row).sensitivity).reshape(2, -1)
        leader, numbers = np.asarray(self._clusters.leader), np.array(self.model.mode_numbers)
        frequencies = [*np.asarray(self.model.frequencies).tolist(), None]
        return [
            Blame(
                tuple(numbers[leader == slot].tolist()),
                frequencies[slot],
                float(peaks[slot] / peaks.sum()),
                *sensitivity[:, slot].tolist(),
            )
            for slot in np.argsort(-peaks, kind="stable")
            if peaks[slot] > 1e-6 * peaks.sum()
        ]

    def assess(self) -> "ShockAssessment":
        return ShockAssessment(self)

    def _blocks(self) -> list[Block]:
        if not self.beta.ndim:
            return super()._blocks()
        columns = {"pf at most": (self.pf, ".2e"), "index": (self.beta, ".3f")}
        rows = lowest_rows(-np.asarray(self.pf))
        return [columns_table(columns, rows, "cases, none worse", "case")]


def _status(number: int) -> str:
    return Status(int(number)).code


class ShockAssessment(ModalAssessment):
    kind, title = "shock", "Shock"
    share = Figure("stress_share", "share of ABS", ".1%")
    spelled: ClassVar = {"status": _status}

    def __init__(self, result: ShockResult) -> None:
        super().__init__(result.warnings, result.model, result.criterion, result.stress_unit)
        self.result, self.is_exact = result, result.pf_kind == "exact"
        self.worst, self.damping = result.weakest, result.damping
        self.energy_unit = unit_system(result.model.units).label("energy") or result.model.units

    @property
    def pf(self) -> float:
        return float(self.result.pf)

    @cached_property
    def parts(self) -> dict[str, Entry]:
        columns = vars(self.result._by_part)
        peak = columns["transient_peak_stress"]
        design = {"design_stress": columns["summed_peak_stress"] if peak is None else peak}
        return dict(zip(self.model.parts, by_row(columns | design), strict=True))

    @cached_property
    def fields(self) -> dict[str, np.ndarray]:
        result = self.result
        found = {
            "beta": result.locations.beta,
            "status": result.locations.status,
            "at_ceiling": np.asarray(result.at_ceiling, np.int32),
            **{key: getattr(result, key) for key in ("utilisation", *_STRESSES, "dominant_mode")},
            "pf": result.locations.pf,
            "preload_stress": result.preload_stress,
        }
        if (bounds := result.probability) is not None:
            by_part = np.array([bounds.parts[name].pf_upper_bound for name in result.model.parts])
            found["form_beta"] = bounds.locations.form_beta
            found["part_pf_upper_bound"] = by_part[result.model.part_index]
        return {name: np.asarray(values) for name, values in found.items() if values is not None}

    def blame(self, location: Location) -> list[Entry]:
        return [asdict(each) | {"name": each.name} for each in self.result.blame(location)]

    def modes(self, **more: ArrayLike) -> list[Entry]:
        own = ("participation", "peak_energy", "merged_into")
        return super().modes(**{key: getattr(self.result, key) for key in own}, **more)

    def verdict(self) -> Verdict:
        def index(figures: Entry) -> Index:
            return Index.of_search(float(figures["beta"]), figures["status"])

        whole = self.document
        return Verdict(
            index(whole),
            f"the lowest index, at {place_text(whole['governing'])}",
            {name: index(part) for name, part in whole["parts"].items()},
            pf_backstop(self.pf, whole["pf_kind"], whole["scatter_form"], self.worst),
        )

    def entries(self) -> Entry:
        result = self.result
        return {
            "pf_kind": result.pf_kind,
            "weakest": place(self.worst),
            "beta": result.beta,
            **self._at_lowest(result.governing),
            "most_utilised": place(result.most_utilised),
            "safety_factor": result.safety_factor,
            "probability": _bound(result.probability),
            "direction": result.direction,
            "input": self._input(),
            "scatter": self._scatter(),
            "scatter_form": result._scatter_form,
            "preloaded": result.preload_stress is not None,
            "missing_mass": result._terms.energy.size > result.model.frequencies.size,
            "effective_mass_share": result.effective_mass_share,
            "locations": len(result.model.ids),
            "locations_at_ceiling": self.fields["at_ceiling"].sum(),
            "modes": self.modes(),
        }

    def part_details(self, name: str) -> Entry:
        bounds = self.result.probability
        return self._at_lowest(self.result.governing_in(name)) | {
            "weakest": place(self.result.weakest_in(name)),
            "probability": bounds and _bound(bounds.parts[name]),
        }

    def _at_lowest(self, location: Location) -> Entry:
        alone = self.result.locations.at(location.row)

        def halves(values: jax.Array) -> Entry:
            peak, failure = np.asarray(values).reshape(2, -1)
            return {"peak_energy": peak, "failure_energy": failure}

        return {
            "status": _status(np.asarray(alone.status).item()),
            "at_ceiling": bool(self.fields["at_ceiling"][location.row]),
            "governing": place(location),
            "blame": [asdict(blame) for blame in self.result.blame(location)],
            "design_point": halves(alone.design_point),
            "sensitivity": halves(alone.sensitivity),
        }

    def _input(self) -> Entry:
        shock, units = self.result.shock, self.model.units
        if isinstance(shock, Record):
            return describe_record(shock, units)
        if isinstance(shock, SrsTable):
            return describe_srs(shock, units)
        system = unit_system(units)
        joules = system.factor(shock.unit, "energy") * system.size("energy")
        return {"kind": "peak-energy", "peak_energy_j": np.asarray(shock.values) * joules}

    def _scatter(self) -> Entry:
        """Of the peak energies, in whichever form the scatter was given."""
        batch, nominal = self.result.locations._batch, np.asarray(self.result._terms.energy)
        count, excited = nominal.size, nominal > 0
        if isinstance(batch, CorrelatedEnergies):
            cov = np.asarray(batch.cov[0])[:count]
            pairs = np.asarray(batch.correlation)[np.triu_indices(count, 1)]
        else:
            together = isinstance(batch, OneLevelEnergies)
            cov, pairs = np.asarray(batch.peak_cov)[:count], np.full(count - 1, together)
        factors = np.asarray(batch.peak_energy)[:count][excited] / nominal[excited]
        return {
            "least_energy_cov": cov.min(),
            "greatest_energy_cov": cov.max(),
            "mean_energy_factor": factors.max() if factors.size else 1.0,
            "mean_correlation": pairs.mean() if pairs.size else 0.0,
        }

    def lines(self) -> list[str]:
        result, model = self.result, self.model
        share, most = result.effective_mass_share, "" if self.is_exact else "at most "
        mass = "" if share is None else f" with {100 * float(share):.1f} % of the effective mass"
        lines = [
            f"Failure probability {most}{PF.text(self.pf)}; weakest at {self.worst}",
            f"Reliability index {BETA.text(result.beta)}, at {result.governing}",
            f"Shock along {direction_name(result.direction)}; {len(model.ids):,} locations; "
            f"{len(model.mode_numbers)} modes{mass}",
        ]
        if (busiest := result.most_utilised).part != self.worst.part:
            used = 100 * np.asarray(result.utilisation).max()
            lines.append(f"Most utilised: {busiest}, at {used:.1f} % of its limit")
        if capped := int(np.asarray(result.at_ceiling).sum()):
            lines.append(f"{capped:,} locations have so little stress that they sit at the ceiling")
        return lines

    def part_listing(self, rows: Sequence[Entry]) -> Listing:
        figures = [
            PF if self.is_exact else replace(PF, label="pf at most"),
            BETA,
            at_place(WEAKEST),
            Figure("ceiling", "ceiling", ".2f"),
            self.response("limit", "limit", ".5g"),
            *(self.response(key, label) for key, label in _STRESSES.items()),
            SAFETY_FACTOR,
            Figure("truncation_change", "truncation", ".1%"),
        ]
        preload = "" if self.result.preload_stress is None else ", with the preload"
        note = (
            "The pf is the chance that the part fails anywhere. Limits and peaks are nominal, each "
            "at the part's worst location by that figure. ABS is the summed peak, which adds the "
            "modes' peaks. The ceiling is the index with no load at all."
        )
        if rows[0]["truncation_change"] is not None:
            note += " Truncation is how far the index moves without the upper half of the modes."
        footer = f"({self.criterion}, in {self.shown_unit}{preload})"
        return self.parts_by(figures, rows, footer, note=note)

    def listings(self) -> Iterator[Listing]:
        if self.result.probability is not None:
            yield self.result.probability.listing()
        yield self.blame_listing(
            "At the weakest place. A sensitivity is about how far the index moves when that energy "
            "rises by one standard deviation.",
            *_SENSITIVITIES,
        )
        yield self.mode_listing(
            Figure("participation", "participation", ".4g"),
            Figure("peak_energy", "peak strain energy", ".3e", self.energy_unit),
        )

    def field(self) -> Field:
        # A place whose search failed is not shown as safe, whatever its probability.
        pf = np.where(np.isnan(self.fields["beta"]), np.nan, self.fields["pf"])
        label = "failure probability" + " (at most)" * (not self.is_exact)
        return Field(label, pf, self.model, self.worst)

    def location_figures(self) -> list[Figure]:
        summed = self.response("summed_peak_stress", "summed peak")
        return [
            PF,
            BETA,
            summed,
            _UTILISATION,
            Figure("mode", "main mode"),
            Figure("status", "status"),
        ]

    def at(self, row: int) -> Entry:
        found = super().at(row)
        capped = found["status"] == Status.CONVERGED and found["at_ceiling"]
        mode = str(found["dominant_mode"] or "missing mass")
        return found | {
            "pf": np.nan if np.isnan(found["beta"]) else found["pf"],
            "mode": mode if found["summed_peak_stress"] > 0 else None,
            "status": "at its ceiling" if capped else _status(found["status"]),
        }

    def about(self) -> str:
        shock, model = self.result.shock, self.model
        unit, load = shock.unit or f"({model.units})", "A shock given as each mode's peak energy"
        if isinstance(shock, Record):
            peak, span = np.abs(np.asarray(shock.values)).max(), (shock.values.size - 1) * shock.dt
            load = f"A time history of {float(span):.4g} s that peaks at {peak:.5g} {unit}"
        elif isinstance(shock, SrsTable):
            low, high = np.asarray(shock.frequencies)[[0, -1]]
            load = (
                f"An SRS table from {low:g} to {high:g} Hz at Q = {float(shock.q):g} that peaks at "
                f"{np.asarray(shock.levels).max():.5g} {unit}"
            )
        return (
            f"{load}, along {direction_name(self.result.direction)}. "
            f"{counted(len(model.ids), 'location')} and {counted(len(model.frequencies), 'mode')}."
        )

    def headline(self) -> Headline:
        found, beta, governing = self.document, self.fields["beta"], self.result.governing
        alarms = unchecked(beta)
        if overloaded := int((beta <= 0).sum()):
            alarms.append(
                f"Overloaded at {counted(overloaded, 'location')}: the mean load reaches the mean "
                "strength there."
            )
        meaning = (
            "The chance that any place fails, from the scatter of the shock and of the strengths."
        )
        if not self.is_exact:
            meaning += " It is an upper bound: the peaks are added as if they came together."
        meaning += (
            " The index is the distance from the mean load and strength to failure, in standard "
            "deviations. It ranks designs; it is not a probability."
        )
        if found["status"] == "certain":
            meaning += " No scatter can change the outcome here, so it is infinite."
        elif found["at_ceiling"]:
            meaning += " It is at its ceiling, which the strength's scatter sets, and not the load."
        facts = {
            "Reliability index": BETA.fact(found["beta"]),
            "The lowest index is at": str(governing) * (governing != self.worst),
            "Summed peak over the limit, at most": typeset(self.fields["utilisation"].max(), ".1%"),
            "Safety factor on the nominal transient": SAFETY_FACTOR.fact(found["safety_factor"]),
            "Most to blame": self.most_to_blame,
            "Effective mass in the modes": self.share.fact(found["effective_mass_share"]),
        }
        label = "Failure probability" + ", an upper bound" * (not self.is_exact)
        figure = NO_RESULT if np.isnan(float(found["beta"])) else typeset(self.pf)
        return Headline(label, figure, f"weakest at {self.worst}", meaning, facts, alarms)

    def assumptions(self) -> Iterator[str]:
        found, shock = self.document, self.result.shock
        yield "The structure is linear, with modal damping, and its whole base moves as one."
        yield (
            "For the index, a place fails when the modes' peaks, added as though they came "
            "together, reach its limit. No phasing of the modes can exceed that sum."
        )
        yield (
            "The index uses only the means and the scatter of the shock and of the strengths. The "
            "frequencies, the damping and the stresses of the model are taken as exact."
        )
        yield (
            "For the probability, the shock's scatter is lognormal. Each part has one strength, "
            "which is independent of the shock and of the other parts'."
        )
        yield from _of_the_scatter(found["scatter"], len(self.model.mode_numbers))
        if isinstance(shock, SrsTable):
            yield (
                "Each mode takes the table's level at its frequency. If its Q is higher than the "
                f"table's, the level is raised by their ratio to the power {shock.q_exponent:g}."
            )
        yield "The index of a part, or of the whole, is that of its worst location."
        if found["missing_mass"]:
            yield "The modes that were left out are allowed for by a static term, the missing mass."
        elif not self.model.complete:
            yield (
                "Only the modes listed respond. No static term stands in for higher ones, so any "
                "stress from them is missing."
            )
        if preloaded := found["preloaded"]:
            yield "The preload's stress is added in full, as though it lay along the shock's."
        yield f"No {'static preload, ' * (not preloaded)}yielding, buckling or fatigue counts."

    def plots(self) -> dict[str, list[Row]]:
        blame = self.blame_bars(f"Modes to blame at {self.worst}", "share of the summed peak")
        result, bars = self.result, index_bars(worst_first(self.parts))
        demand = demand_chart(self.model, result.shock, result._demand, self.energy_unit)
        caption = "The modes' shares at the weakest place, and " + (
            "the modes on the shock's spectrum."
            if isinstance(self.result.shock, Record | SrsTable)
            else "their peak energies, which stand in for a spectrum here."
        )
        return {
            "index.png": [overview(self.field(), bars, "index")],
            "modes.png": [Row([blame, demand], caption, "The modes and the shock")],
        }


def _bound(bound: Bound | None) -> Entry | None:
    if bound is None:
        return None
    figures = {
        key: getattr(bound, key) for key in ("pf_upper_bound", "cov", "interval", "form_beta")
    }
    return figures | {"status": _status(int(bound.status)), "meaning": MEANING}


def _of_the_scatter(scatter: Entry, modes: int) -> Iterator[str]:
    if not scatter["greatest_energy_cov"]:
        yield "The shock has no scatter: it is taken to be exactly as given."
        return
    ends = (typeset(scatter[f"{end}_energy_cov"], ".3g") for end in ("least", "greatest"))
    spread = " to ".join(dict.fromkeys(ends))
    yield f"A mode's peak energy has a coefficient of variation of {spread}."
    if (correlation := scatter["mean_correlation"]) == 1:
        yield "All modes move together, with the shock's level."
    elif correlation:
        yield f"The modes' peak energies have a mean correlation of {correlation:.2f}."
    elif modes > 1:
        yield (
            "The modes' peak energies are independent. If the shock's level scatters as a whole, "
            "the true index is lower wherever several modes share the stress."
        )
