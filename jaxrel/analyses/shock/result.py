"""What `shock_reliability` returns."""

from dataclasses import dataclass

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxrel.analyses.assessment import Assessed
from jaxrel.analyses.shock.assessment import ShockAssessment
from jaxrel.analyses.shock.clusters import Clusters
from jaxrel.analyses.shock.combination import Terms
from jaxrel.analyses.shock.demand import Demand, Shock
from jaxrel.analyses.shock.figures import Figures, PartResult
from jaxrel.analyses.shock.index import EnergyIndex, PerLocation
from jaxrel.analyses.shock.probability import ShockProbability
from jaxrel.core.errors import Note
from jaxrel.core.names import known_name
from jaxrel.core.printing import columns_table, lowest_rows
from jaxrel.core.runtime.chunks import take
from jaxrel.core.text import Block
from jaxrel.core.units import unit_system
from jaxrel.reliability.problem import Scalar
from jaxrel.structures.modal import Location, ModalModel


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


class ShockResult(Assessed, eqx.Module):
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
    _figures: Figures
    probability: ShockProbability | None  # a conservative upper bound, if it was asked for
    warnings: tuple[Note, ...] = eqx.field(static=True, default=())

    @property
    def pf(self) -> Scalar:
        """The probability that any location fails, or an upper bound on it: see `pf_kind`."""
        return self._figures.pf

    @property
    def beta(self) -> Scalar:
        """The system's index: the lowest of all (Eq. 25), or NaN if any location has none."""
        return self._figures.beta

    @property
    def parts(self) -> dict[str, PartResult]:
        """In the model's order. JAX sorts a dict's keys, so always look a part up by name."""
        by_part, axis = self._figures.by_part, self.beta.ndim
        return {name: take(by_part, row, axis) for row, name in enumerate(self.model.parts)}

    @property
    def summed_peak_stress(self) -> PerLocation:
        """ABS: the sum of the modal peaks, which no phasing of the modes can exceed."""
        return self._figures.summed_peak_stress

    @property
    def srss_stress(self) -> PerLocation:
        return self._figures.srss_stress

    @property
    def cqc_stress(self) -> PerLocation:
        return self._figures.cqc_stress

    @property
    def transient_peak_stress(self) -> PerLocation | None:
        return self._figures.transient_peak_stress

    @property
    def preload_stress(self) -> PerLocation | None:
        """What the model's preload adds to each of the other stresses."""
        return self._figures.preload_stress

    @property
    def safety_factor(self) -> Scalar | None:
        """Eq. 48: the lowest ratio of a limit to the nominal transient's peak."""
        return self._figures.safety_factor

    @property
    def utilisation(self) -> PerLocation:
        """The summed peak over the limit."""
        return self._figures.utilisation

    @property
    def at_ceiling(self) -> Bool[Array, " location"]:
        """Where the index is within 1 % of `1 / failure_cov`, as it is with little or no stress."""
        return self._figures.at_ceiling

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
        return np.array([*self.model.mode_numbers, 0])[np.asarray(self._figures.dominant_term)]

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
        return self._first(None, -np.asarray(self.utilisation))

    @property
    def weakest(self) -> Location:
        return self.weakest_in(None)

    def governing_in(self, part: str | None) -> Location:
        """The location with the lowest index, or with none; of equals, the most utilised."""
        return self._first(part, self.locations.beta, -np.asarray(self.utilisation))

    def weakest_in(self, part: str | None) -> Location:
        """The location likeliest to fail, or with no figure; of equals, by the lowest index."""
        beta, pf = np.asarray(self.locations.beta), np.asarray(self.locations.pf)
        # At its ceiling an index says nothing of the load.
        loaded = np.where(np.asarray(self.at_ceiling), np.inf, beta)
        likeliest = np.where(np.isnan(beta), np.nan, -pf)
        return self._first(part, likeliest, loaded, -np.asarray(self.utilisation))

    def _first(self, part: str | None, *keys: ArrayLike) -> Location:
        """By each key in turn, with NaN first. Ties go by name and number, never by row."""
        model, rows = self.model, np.arange(len(self.model.ids))
        if part is not None:
            chosen = model.parts.index(known_name("part", part, model.parts))
            rows = rows[np.asarray(model.part_index) == chosen]
        for key in keys:
            values = np.asarray(key)[rows]
            rows = rows[np.isnan(values) | (values == values.min())]
        fibres = np.zeros_like(model.ids) if model.fibres is None else model.fibres
        names = np.array(model.parts)[np.asarray(model.part_index)[rows]]
        order = np.lexsort((names, np.asarray(fibres)[rows], np.asarray(model.ids)[rows]))
        return model.location(int(rows[order[0]]))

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

    def assess(self) -> ShockAssessment:
        return ShockAssessment(self)

    def _blocks(self) -> list[Block]:
        if not self.beta.ndim:
            return super()._blocks()
        columns = {"pf at most": (self.pf, ".2e"), "index": (self.beta, ".3f")}
        rows = lowest_rows(-np.asarray(self.pf))
        return [columns_table(columns, rows, "cases, none worse", "case")]
