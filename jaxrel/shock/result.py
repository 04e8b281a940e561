"""What `shock_reliability` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxrel.core.arrays import is_traced, safe_divide, safe_sqrt
from jaxrel.core.errors import Note, unknown
from jaxrel.core.units import unit_system
from jaxrel.shock.clusters import Clusters
from jaxrel.shock.combination import Terms
from jaxrel.shock.demand import Demand, Shock
from jaxrel.shock.index import EnergyIndex, PerLocation
from jaxrel.shock.summary import summary_table
from jaxrel.shock.transient import Transient
from jaxrel.structures.modal import Location, ModalModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Scalar = Float[Array, ""]

# An index this near to its ceiling reflects the strength's scatter, and hardly the load.
_NEAR_CEILING = 0.99


class PartResult(eqx.Module):
    """Each figure is that of the part's worst location by that figure, in the model's units."""

    beta: Scalar
    ceiling: Scalar
    limit: Scalar
    utilisation: Scalar  # the summed peak over the limit
    summed_peak_stress: Scalar
    srss_stress: Scalar
    cqc_stress: Scalar
    transient_peak_stress: Scalar | None
    safety_factor: Scalar | None  # Eq. 48
    beta_with_half_the_modes: Scalar | None
    truncation_change: Scalar | None  # as a share of the index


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


class ShockResult(eqx.Module):
    """The index by location, by part and for the system. It prints as a table.

    Stresses are nominal: those of the shock as given, with no scatter. Where the criterion is
    another response, such as a force, they are that response.
    """

    model: ModalModel
    shock: Shock
    locations: EnergyIndex
    criterion: str = eqx.field(static=True)
    _dimension: str | None = eqx.field(static=True)
    _demand: Demand
    _clusters: Clusters
    _terms: Terms
    _limit: Float[Array, " part"]
    _halved_beta: Float[Array, " part"] | None = None
    _transient: Transient | None = None
    warnings: tuple[Note, ...] = eqx.field(static=True, default=())

    @property
    def beta(self) -> Scalar:
        """The system's index: the lowest of all (Eq. 25), or NaN if any location has none."""
        return self.model.lowest_by_part(self.locations.beta).min()

    @property
    def parts(self) -> dict[str, PartResult]:
        lowest, highest = self.model.lowest_by_part, self.model.highest_by_part
        beta, summed = lowest(self.locations.beta), highest(self.summed_peak_stress)
        peak = None if self._transient is None else highest(self._transient.peak)
        change = None
        if (halved := self._halved_beta) is not None:
            change = jnp.where(halved == beta, 0.0, jnp.abs(halved - beta) / jnp.abs(beta))
        columns = {
            "beta": beta,
            "ceiling": lowest(self.locations.ceiling),
            "limit": self._limit,
            "utilisation": summed / self._limit,
            "summed_peak_stress": summed,
            "srss_stress": highest(self.srss_stress),
            "cqc_stress": highest(self.cqc_stress),
            "transient_peak_stress": peak,
            "safety_factor": None if peak is None else safe_divide(self._limit, peak, jnp.inf),
            "beta_with_half_the_modes": halved,
            "truncation_change": change,
        }
        return {
            name: PartResult(**{k: v if v is None else v[row] for k, v in columns.items()})  # type: ignore[arg-type]
            for row, name in enumerate(self.model.parts)
        }

    @property
    def summed_peak_stress(self) -> PerLocation:
        """ABS: the sum of the modal peaks, which no phasing of the modes can exceed."""
        return self._terms.peaks.sum(1)

    @property
    def srss_stress(self) -> PerLocation:
        return safe_sqrt(jnp.sum(self._terms.peaks**2, axis=1))

    @property
    def cqc_stress(self) -> PerLocation:
        return self._terms.cqc

    @property
    def transient_peak_stress(self) -> PerLocation | None:
        return None if self._transient is None else self._transient.peak

    @property
    def safety_factor(self) -> Scalar | None:
        """Eq. 48: the lowest ratio of a limit to the nominal transient's peak."""
        if self._transient is None:
            return None
        return (self._limit[self.model.part_index] / self._transient.peak).min()

    @property
    def utilisation(self) -> PerLocation:
        return self.summed_peak_stress / self._limit[self.model.part_index]

    @property
    def at_ceiling(self) -> Bool[Array, " location"]:
        """Where the index is within 1 % of `1 / failure_cov`, as it is with little or no stress."""
        return self.locations.beta >= _NEAR_CEILING * self.locations.ceiling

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
        return np.array([*self.model.mode_numbers, 0])[np.argmax(np.asarray(self._terms.peaks), 1)]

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
        return self.model.location(int(np.argmax(self.utilisation)))

    def governing_in(self, part: str | None) -> Location:
        """The location with the lowest index, or with none; of equals, the most utilised."""
        rows = np.arange(len(self.model.ids))
        if part is not None:
            if part not in self.model.parts:
                raise unknown("part", part, self.model.parts)
            rows = rows[np.asarray(self.model.part_index) == self.model.parts.index(part)]
        beta = np.asarray(self.locations.beta)[rows]
        worst = rows[np.isnan(beta) | (beta == beta.min())]
        if len(worst) > 1:
            worst = worst[np.argsort(-np.asarray(self.utilisation)[worst], kind="stable")]
        return self.model.location(int(worst[0]))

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

    def plot(self) -> "Figure":
        """The index on the part, each part's index, the modes to blame, and the spectrum."""
        from jaxrel.app.plots import plot_shock

        return plot_shock(self)

    def __repr__(self) -> str:
        return "ShockResult(traced)" if is_traced(self) else summary_table(self)
