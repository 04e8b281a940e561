"""What `vibration_reliability` returns."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.analyses.assessment import Assessed
from jaxrel.analyses.vibration.assessment import VibrationAssessment
from jaxrel.analyses.vibration.response import RandomResponse
from jaxrel.core.errors import Note
from jaxrel.core.printing import batch_table
from jaxrel.core.runtime.chunks import take
from jaxrel.core.text import Block
from jaxrel.response.blame import Share, worst_locations, worst_rows
from jaxrel.structures.modal import Location, ModalModel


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

    pf_duration_cov: Array | None = None
    pf_duration_interval: Array | None = None

    def estimated(self, pf: Array, cov: Array, interval: Array) -> "PartFigures":
        return replace(self, pf_duration=pf, pf_duration_cov=cov, pf_duration_interval=interval)


class VibrationResult(Assessed, eqx.Module):
    """The figures by location, by part and of the whole. It prints as a table."""

    response: RandomResponse
    locations: Figures
    duration: Any
    _limits: Float[Array, " part"]
    _by_part: PartFigures
    _whole: PartFigures
    _required: Float[np.ndarray, " part"] | None = None
    target_pf: float | None = eqx.field(static=True, default=None)
    warnings: tuple[Note, ...] = eqx.field(static=True, default=())

    @property
    def model(self) -> ModalModel:
        return self.response.model

    @property
    def pf_instant(self) -> Array:
        return self._whole.pf_instant

    @property
    def pf_duration(self) -> Array | None:
        return self._whole.pf_duration

    @property
    def pf_duration_cov(self) -> Array | None:
        return self._whole.pf_duration_cov

    @property
    def pf_duration_interval(self) -> Array | None:
        return self._whole.pf_duration_interval

    @property
    def fatigue_damage(self) -> Array | None:
        return self._whole.fatigue_damage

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

    @property
    def governing_by_part(self) -> dict[str, Location]:
        """The location that is likeliest to fail; of equals, the most utilised."""
        rows = worst_rows(self.model, self.locations.pf, self.utilisation)
        return dict(zip(self.model.parts, map(self.model.location, rows), strict=True))

    @property
    def governing(self) -> Location:
        return worst_locations(self.model, self.locations.pf, self.utilisation)[0]

    def blame(self, location: Location | None = None) -> list[Share]:
        """The modes' shares of a location's mean square; by default the governing one's."""
        return self.response.blame(self.governing if location is None else location)

    def assess(self) -> VibrationAssessment:
        return VibrationAssessment(self)

    def _blocks(self) -> list[Block]:
        if self._whole.pf.ndim:
            return [batch_table("pf", self._whole.pf, ".3g", lowest=False)]
        return super()._blocks()


@jax.jit
def _over_limit(rms: Array, limits: Array, owners: Array) -> Array:
    return rms / jnp.take(limits, owners)
