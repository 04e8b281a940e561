"""A transient's response as a sum of histories: each mode's `omega^2 x`, and then the input."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import smallest_float
from jaxrel.shock.demand import Demand
from jaxrel.shock.missing_mass import static_of_modes
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.quantity import Quantity

# What may be lost between two instants, as a share of a part's summed peak.
TOLERANCE = 2e-4


@jax.jit
def response_columns(
    criterion: Quantity, demand: Demand, static: Array | None
) -> tuple[Quantity, Float[Array, "location column"]]:
    """The response to a unit of each history, and its size."""
    modal = criterion.project(criterion.field) * (demand.participation / demand.omega**2)[:, None]
    # Modes that are exactly alike have one history. Added up, they bound it far more tightly.
    alike = (demand.omega == demand.omega[:, None]) & (demand.damping == demand.damping[:, None])
    modal = (
        jnp.zeros_like(modal)
        .at[:, jnp.argmax(alike | jnp.eye(len(alike), dtype=bool), 1)]
        .add(modal)
    )
    rigid = jnp.zeros_like(modal[:, 0])
    if static is not None:
        # A base that accelerates one way is a body load the other way.
        rigid = -criterion.project(static - static_of_modes(criterion, demand))
    response = jnp.concatenate([modal, rigid[:, None]], axis=1)
    columns = Quantity(response, jnp.eye(response.shape[2]), criterion.name, criterion.dimension)
    return columns, jnp.linalg.norm(response, axis=2)


def pseudo_acceleration(demand: Demand) -> np.ndarray:
    """The peak of each mode's history, or 0 where the shock does not move it."""
    omega, peak, factor = map(np.asarray, (demand.omega, demand.peak, demand.participation))
    return omega**2 * peak / np.where(factor == 0, 1, factor)


class Gauge(NamedTuple):
    """Bounds on the response from the oscillators' sizes, for choosing steps on the host."""

    size: np.ndarray  # (locations, modes), for a unit of omega^2 x
    omega: np.ndarray
    scale: np.ndarray  # at each location, the summed peak of its part

    @staticmethod
    def of(model: ModalModel, size: Any, omega: np.ndarray, summed: np.ndarray) -> "Gauge":
        return Gauge(np.asarray(size)[:, :-1], omega, part_scale(model, summed))

    def longest_step(self, acceleration: np.ndarray) -> float:
        """A peak between two instants `h` apart is missed by at most `h^2 / 8` of its curvature."""
        curvature = (self.size @ (acceleration * self.omega**2) / self.scale).max()
        return math.sqrt(8 * TOLERANCE / max(float(curvature), 1e-30))


def highest_by_part(model: ModalModel, values: np.ndarray) -> np.ndarray:
    highest = np.zeros(len(model.parts), values.dtype)
    np.maximum.at(highest, model.part_index, values)
    return highest


def part_scale(model: ModalModel, summed: np.ndarray) -> np.ndarray:
    """At each location, the summed peak of its part, but never zero."""
    floor = max(1e-6 * summed.max(), smallest_float() ** 0.5)
    return part_peak(model, summed).clip(floor)


def part_peak(model: ModalModel, values: np.ndarray) -> np.ndarray:
    """At each location, the highest value in its part."""
    return highest_by_part(model, values)[model.part_index]
