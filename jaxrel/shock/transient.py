"""The nominal transient's peak at every location, by superposition of the unmerged modes."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.chunks import chunk_starts
from jaxrel.core.errors import Note
from jaxrel.core.units import unit_system
from jaxrel.response.peaks.search import search_one
from jaxrel.response.peaks.tiles import Blocks, Field, Layout
from jaxrel.shock.columns import (
    TOLERANCE,
    Gauge,
    part_peak,
    part_scale,
    pseudo_acceleration,
    response_columns,
)
from jaxrel.shock.combination import Terms
from jaxrel.shock.demand import Demand
from jaxrel.shock.index import PerLocation
from jaxrel.signals.oscillator import Oscillators, State, subdivide
from jaxrel.signals.record import Record
from jaxrel.signals.spectrum import REFINED_SUBSTEPS
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.quantity import Quantity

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

Peaks = Float[Array, "block row"]


def nominal_transient(
    model: ModalModel,
    criterion: Quantity,
    demand: Demand,
    static: Array | None,
    record: Record,
    terms: Terms,
) -> tuple[PerLocation, bool]:
    """Step through the record, and then through the free decay while any peak can still grow.

    It also says whether the decay settled. If not, each peak is a bound on all that could follow.
    """
    drive = np.asarray(record.values) * unit_system(model.units).factor(record.unit, "acceleration")
    summed = np.asarray(terms.unit_response) @ np.sqrt(2 * np.asarray(terms.energy))
    found, bound = np.empty_like(summed), np.empty_like(summed)
    for rows, own, own_static in _slabs(criterion, static):
        # By the slab's own stresses, so that a quiet one is not stepped coarsely.
        alone = np.zeros_like(summed)
        alone[rows] = summed[rows]
        scale = part_scale(model, alone)[rows]
        found[rows], bound[rows] = _search(own, own_static, demand, drive, float(record.dt), scale)

    possible = np.maximum(found, np.minimum(bound, summed))
    rise = part_peak(model, possible) - part_peak(model, found)
    settled = bool((rise <= _SETTLED * part_scale(model, summed)).all())
    return jax.device_put(found if settled else possible), settled


def _slabs(
    criterion: Quantity, static: Array | None
) -> Iterator[tuple[slice, Quantity, Array | None]]:
    """The last overlaps the one before, so that one compilation serves them all."""
    count = len(criterion.field)
    width = math.ceil(count / math.ceil(criterion.field.size / _SLAB_NUMBERS))
    for start in chunk_starts(count, width).tolist():
        own = (criterion, static) if width == count else _slab(criterion, static, start, width)
        yield slice(start, start + width), own[0], own[1]


@partial(jax.jit, static_argnames="width")
def _slab(
    criterion: Quantity, static: Array | None, start: int, width: int
) -> tuple[Quantity, Array | None]:
    cut = partial(jax.lax.dynamic_slice_in_dim, start_index=start, slice_size=width)
    field, static = jax.tree.map(cut, (criterion.field, static))
    return eqx.tree_at(lambda whole: whole.field, criterion, field), static


def _search(
    criterion: Quantity,
    static: Array | None,
    demand: Demand,
    drive: np.ndarray,
    dt: float,
    scale: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each location's peak, and a bound on all that could follow."""
    columns, size = response_columns(criterion, demand, static)
    modes = jax.device_get(demand)
    gauge = Gauge(np.asarray(size)[:, :-1], modes.omega, scale)
    field = Field(columns, _a_peak_for_each_location(np.asarray(size)))

    pseudo = pseudo_acceleration(modes)
    step = gauge.longest_step(pseudo * (1 + 2 * modes.damping) + np.abs(drive).max())
    # The missing mass follows the input itself, so with it no sample may be passed over.
    step = step if static is None else min(step, dt)
    return _free(field, demand, gauge, *_forced(field, demand, drive, dt, step))


def _a_peak_for_each_location(size: np.ndarray) -> Blocks:
    """Every block is a group of its own, whose rows keep their peaks apart."""
    rows = Layout.of(np.zeros(len(size), int), _LOCATIONS).slots
    return Blocks(
        *jax.device_put((rows, np.arange(len(rows)), np.ones(len(rows), bool), size[rows]))
    )


def _forced(
    field: Field, demand: Demand, drive: np.ndarray, dt: float, step: float
) -> tuple[Peaks, State]:
    """The peaks during the record, looked for about every `step`, and the state after it."""
    substeps = min(2 ** max(math.ceil(math.log2(dt / step)), 0), REFINED_SUBSTEPS)
    stride = min(2 ** max(math.floor(math.log2(step / dt)), 0), _LONGEST_STRIDE)
    span = _SEGMENT * stride // substeps
    padded = np.pad(drive, (1, 1 + -(len(drive) + 1) % span))
    peak: Any = np.zeros(field.blocks.rows.shape)
    state: Any = np.zeros(demand.omega.size, complex)
    for start in range(0, len(padded) - 1, span):
        samples = padded[start : start + span + 1]
        history, state = _history(demand, dt, samples, state, substeps, stride)
        peak = _raise_peaks(field, history, peak)
    return peak, state


def _free(
    field: Field, demand: Demand, gauge: Gauge, peak: Peaks, state: State
) -> tuple[np.ndarray, np.ndarray]:
    """The peaks with the free decay, and a bound on all that could follow where it stops."""
    root, cycles = np.sqrt(1 - np.asarray(demand.damping) ** 2), 0.0
    for steps in range(0, MOST_FREE_STEPS + 1, _SEGMENT):
        envelope = np.abs(np.asarray(state)) / root
        bound, found = gauge.size @ envelope, np.asarray(peak).ravel()[: len(gauge.size)]
        growing = bound > found + 2 * TOLERANCE * gauge.scale
        if not growing.any() or cycles >= MOST_FREE_CYCLES or steps == MOST_FREE_STEPS:
            break
        step = gauge.longest_step(envelope)
        history, state = _history(demand, step, np.zeros(_SEGMENT + 1), state, 1, 1)
        peak = _raise_peaks(field, history, peak)
        cycles += _SEGMENT * step * gauge.omega.min() / (2 * math.pi)
    return found, bound


@partial(jax.jit, static_argnames=("substeps", "stride"))
def _history(
    demand: Demand, dt: float, samples: Array, state: State, substeps: int, stride: int
) -> tuple[Float[Array, "instant column"], State]:
    """The first of `samples` is the last of the segment before."""
    fine = subdivide(samples[1:], substeps, samples[0])
    oscillators = Oscillators.tuned(demand.omega, demand.damping, dt / substeps)
    responses, state = oscillators.history(fine, state)
    return jnp.column_stack([responses, fine])[::stride], state


_raise_peaks = jax.jit(search_one)
