"""What `sine_reliability` returns."""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxrel.analyses.assessment import Assessed
from jaxrel.analyses.sine.assessment import SineAssessment
from jaxrel.core.arrays import positive
from jaxrel.core.errors import InputError, Note
from jaxrel.core.printing import batch_table
from jaxrel.core.runtime.chunks import take
from jaxrel.core.text import Block
from jaxrel.core.types import ArrayLike
from jaxrel.core.units import unit_system
from jaxrel.response.basis import BaseResponse
from jaxrel.response.blame import Share, mode_shares, worst_locations, worst_rows
from jaxrel.response.harmonic import frequency_response, peak_terms
from jaxrel.signals.sine import Sine
from jaxrel.structures.failure import Level
from jaxrel.structures.modal import Location, ModalModel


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


class SineResult(Assessed, eqx.Module):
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

    @property
    def governing(self) -> Location:
        """The location that is likeliest to fail; of equals, the most utilised."""
        return worst_locations(self.model, *self._severity())[0]

    @property
    def governing_by_part(self) -> dict[str, Location]:
        rows = worst_rows(self.model, *self._severity())
        return dict(zip(self.model.parts, map(self.model.location, rows), strict=True))

    def _severity(self) -> tuple[np.ndarray, np.ndarray]:
        figures = jax.device_get(self.locations)
        return figures.pf, figures.peak_stress / figures.limit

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

    def assess(self) -> SineAssessment:
        return SineAssessment(self)

    def _blocks(self) -> list[Block]:
        if self.pf.ndim:
            return [batch_table("pf", self.pf, ".3g", lowest=False)]
        return super()._blocks()
