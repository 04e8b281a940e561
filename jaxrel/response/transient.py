"""A transient's peak at every location, by superposition of the unmerged modes."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import AnyArray, highest_in_groups, smallest_float
from jaxrel.core.errors import Note
from jaxrel.core.runtime.chunks import chunk_starts
from jaxrel.core.units import unit_system
from jaxrel.response.basis import BaseResponse
from jaxrel.response.peaks.search import search_one
from jaxrel.response.peaks.tiles import Blocks, Field, Layout
from jaxrel.response.stepping import Modes, Stepper
from jaxrel.signals.record import Record
from jaxrel.signals.spectrum import REFINED_SUBSTEPS
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.quantity import Quantity

# What may be lost between two instants, as a share of a part's summed peak.
TOLERANCE = 2e-4
_SEGMENT, _LOCATIONS = 2048, 128
_LONGEST_STRIDE = 16
# The search makes several copies of the stresses, so a large model goes through it in slabs.
_SLAB_NUMBERS = 2**24
# With little or no damping the free decay never settles, so it is cut off.
MOST_FREE_CYCLES, MOST_FREE_STEPS = 50, 100 * _SEGMENT
# A probability goes as a high power of the peak, so little may be left to come.
_SETTLED = 3 * TOLERANCE
STILL_RINGING = Note(
    "transient-still-ringing",
    "The modes are so lightly damped that the transient was cut off while they rang. Its peaks "
    "are the most that they could still reach, so the safety factor errs low.",
)


@jax.jit
def history_columns(response: BaseResponse) -> tuple[Quantity, Float[Array, "location column"]]:
    """The response to a unit of each history, and then any preload; and their sizes."""
    quantity, omega, damping = response.quantity, response.omega, response.damping
    modal = quantity.project(quantity.field) * -response.steady[:, None]
    # Modes that are exactly alike have one history. Added up, they bound it far more tightly.
    alike = (omega == omega[:, None]) & (damping == damping[:, None])
    first = jnp.argmax(alike | jnp.eye(len(alike), dtype=bool), 1)
    static = [response.missing_mass(), *([] if response.preload is None else [response.preload])]
    field = jnp.concatenate(
        [jnp.zeros_like(modal).at[:, first].add(modal), quantity.project(jnp.stack(static, 1))], 1
    )
    columns = replace(quantity, field=field, projection=jnp.eye(field.shape[2]))
    return columns, jnp.linalg.norm(field, axis=2)


class Gauge(NamedTuple):
    """Bounds on the response from the oscillators' sizes, for choosing steps on the host."""

    size: np.ndarray  # (locations, modes), for a unit of omega^2 x
    omega: np.ndarray
    scale: np.ndarray  # at each location, the summed peak of its part

    def longest_step(self, acceleration: np.ndarray) -> float:
        """A peak between two instants `h` apart is missed by at most `h^2 / 8` of its curvature."""
        curvature = (self.size @ (acceleration * self.omega**2) / self.scale).max()
        return math.sqrt(8 * TOLERANCE / max(float(curvature), 1e-30))


def highest_by_part(model: ModalModel, values: np.ndarray) -> np.ndarray:
    """On the host."""
    return highest_in_groups(values, model.part_index, len(model.parts))


def part_scale(model: ModalModel, summed: np.ndarray) -> np.ndarray:
    """At each location, the summed peak of its part, but never zero."""
    floor = max(1e-6 * summed.max(), smallest_float() ** 0.5)
    return highest_by_part(model, summed)[model.part_index].clip(floor)


def base_motion(model: ModalModel, record: Record) -> np.ndarray:
    """The record's samples, in the model's units."""
    return np.asarray(record.values) * unit_system(model.units).factor(record.unit, "acceleration")


def transient_peaks(
    model: ModalModel,
    response: BaseResponse,
    record: Record,
    pseudo: Float[np.ndarray, " mode"],
    summed: Float[np.ndarray, " location"],
) -> tuple[Float[Array, " location"], bool]:
    """Step through the record, and then through the free decay while any peak can still grow.

    `pseudo` is the peak of each mode's history, and `summed` the sum of the columns' peaks. Any
    preload is left out. It also says whether the decay settled: if not, each peak is a bound.
    """
    drive, response = base_motion(model, record), replace(response, preload=None)
    found, bound, count = np.empty_like(summed), np.empty_like(summed), len(summed)
    width = math.ceil(count / math.ceil(response.quantity.field.size / _SLAB_NUMBERS))
    for start in chunk_starts(count, width).tolist():
        rows, alone = slice(start, start + width), np.zeros_like(summed)
        # By the slab's own stresses, so that a quiet one is not stepped coarsely.
        alone[rows] = summed[rows]
        slab = response if width == count else _slab(response, start, width)
        scale = part_scale(model, alone)[rows]
        found[rows], bound[rows] = _search(slab, drive, float(record.dt), pseudo, scale)
    possible = np.maximum(found, np.minimum(bound, summed))
    rise = highest_by_part(model, possible) - highest_by_part(model, found)
    settled = bool((rise[model.part_index] <= _SETTLED * part_scale(model, summed)).all())
    return jax.device_put(found if settled else possible), settled


@partial(jax.jit, static_argnames="width")
def _slab(response: BaseResponse, start: int, width: int) -> BaseResponse:
    cut = partial(jax.lax.dynamic_slice_in_dim, start_index=start, slice_size=width)
    field, static = jax.tree.map(cut, response.lanes)
    return replace(response, quantity=replace(response.quantity, field=field), static=static)


def _search(
    response: BaseResponse, drive: np.ndarray, dt: float, pseudo: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each location's peak, and a bound on all that could follow."""
    columns, size = history_columns(response)
    modes = Modes(2 * np.pi * np.asarray(response.frequencies), np.asarray(response.damping))
    gauge, stepper = Gauge(np.asarray(size)[:, :-1], modes.omega, scale), Stepper(modes, _SEGMENT)
    field = Field(columns, _a_peak_for_each_location(np.asarray(size)))
    step = gauge.longest_step(pseudo * (1 + 2 * modes.damping) + np.abs(drive).max())
    # The missing mass follows the input itself, so with it no sample may be passed over.
    step = min(step, dt) if response.static else step
    peak: AnyArray = np.zeros(field.blocks.rows.shape)
    for history in stepper.forced(drive, dt, step, REFINED_SUBSTEPS, _LONGEST_STRIDE):
        peak = _raise_peaks(field, history, peak)
    for steps in range(0, MOST_FREE_STEPS + 1, _SEGMENT):
        bound, found = gauge.size @ stepper.envelope, np.asarray(peak).ravel()[: len(scale)]
        growing = (bound > found + 2 * TOLERANCE * scale).any()
        if not growing or stepper.free_cycles >= MOST_FREE_CYCLES or steps == MOST_FREE_STEPS:
            break
        peak = _raise_peaks(field, stepper.free(gauge.longest_step(stepper.envelope)), peak)
    return found, bound


def _a_peak_for_each_location(size: np.ndarray) -> Blocks:
    """Every block is a group of its own, whose rows keep their peaks apart."""
    rows = Layout.of(np.zeros(len(size), int), _LOCATIONS).slots
    return Blocks(
        *jax.device_put((rows, np.arange(len(rows)), np.ones(len(rows), bool), size[rows]))
    )


_raise_peaks = jax.jit(search_one)
