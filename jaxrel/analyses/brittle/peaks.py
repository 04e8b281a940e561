"""`PeakStress`: a shock's worst stresses, with what the weakest link needs to know of the shock."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.analyses.brittle.turning import Turning
from jaxrel.structures.failure import Level
from jaxrel.structures.static_stress import StaticStress


class Transient(eqx.Module):
    """Of the points in a volume, or on a surface. `steady` is the preload within their stress."""

    steady: Float[Array, "point component"] | None
    part_index: Int[np.ndarray, " point"]
    turning: Turning

    def per_unit(self, stress: Array, load: Array | float) -> Array:
        """The stress under `load` times the shock, over `load`."""
        return stress if self.steady is None else stress + self.steady * (1 / load - 1)


class PeakStress(StaticStress):
    """Its stresses are those under the nominal shock, with any preload."""

    level: Level | None
    transients: dict[str, Transient]  # "volume" and "surface"

    def __init__(self, level: Level | None, transients: dict[str, Transient], **field: Any) -> None:
        super().__init__(**field)
        self.level, self.transients = level, transients

    @property
    def preloaded(self) -> bool:
        return self.transients["volume"].steady is not None
