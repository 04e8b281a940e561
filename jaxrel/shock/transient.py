"""The nominal transient's peak at every location, by superposition of the unmerged modes."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import HIGHEST
from jaxrel.core.chunks import redo_where
from jaxrel.core.errors import Note
from jaxrel.core.units import unit_system
from jaxrel.shock.combination import Terms
from jaxrel.shock.demand import Demand
from jaxrel.shock.index import PerLocation
from jaxrel.shock.missing_mass import static_of_modes
from jaxrel.signals.oscillator import Oscillators, State, subdivide
from jaxrel.signals.record import Record
from jaxrel.signals.spectrum import REFINED_SUBSTEPS
from jaxrel.structures.criterion import Criterion
from jaxrel.structures.modal import ModalModel

# What may be lost between two instants, as a share of a part's summed peak.
_TOLERANCE = 2e-4
_SEGMENT, _WINDOW, _LOCATIONS = 2048, 128, 512
_LONGEST_STRIDE = 16
# With little or no damping the free decay never settles, so it is cut off.
_MOST_CYCLES, _MOST_SEGMENTS = 50, 100


class _Columns(NamedTuple):
    """The response for a unit of each history: the oscillators' `omega^2 x`, then the input."""

    response: Float[Array, "location column axis"]
    size: Float[Array, "location column"]


class _Gauge(NamedTuple):
    """Bounds on the response from the oscillators' sizes, for choosing steps on the host."""

    size: np.ndarray  # (locations, modes), for a unit of omega^2 x
    omega: np.ndarray
    scale: np.ndarray  # at each location, the summed peak of its part

    def longest_step(self, acceleration: np.ndarray) -> float:
        """A peak between two instants `h` apart is missed by at most `h^2 / 8` of its curvature."""
        curvature = (self.size @ (acceleration * self.omega**2) / self.scale).max()
        return math.sqrt(8 * _TOLERANCE / max(float(curvature), 1e-30))


def nominal_transient(
    model: ModalModel,
    criterion: Criterion,
    demand: Demand,
    static: Array | None,
    record: Record,
    terms: Terms,
) -> tuple[PerLocation, list[Note]]:
    """Step through the record, and then through the free decay while any peak can still grow."""
    columns, modes = _columns(criterion, demand, static), jax.device_get(demand)
    drive = np.asarray(record.values) * unit_system(model.units).factor(record.unit, "acceleration")
    summed = np.asarray(terms.unit_response) @ np.sqrt(2 * np.asarray(terms.energy))
    floor = max(1e-6 * summed.max(), np.finfo(summed.dtype).tiny ** 0.5)
    gauge = _Gauge(
        np.asarray(columns.size)[:, :-1], modes.omega, _part_peak(model, summed).clip(floor)
    )

    pseudo = (
        modes.omega**2 * modes.peak / np.where(modes.participation == 0, 1, modes.participation)
    )
    step = gauge.longest_step(pseudo * (1 + 2 * modes.damping) + np.abs(drive).max())
    # The missing mass follows the input itself, so with it no sample may be passed over.
    step = step if static is None else min(step, float(record.dt))
    peak, state = _forced(columns, demand, drive, float(record.dt), step)
    peak, bound = _free(columns, demand, gauge, peak, state)

    possible = _part_peak(model, np.minimum(bound, summed))
    if (possible <= _part_peak(model, np.asarray(peak)) + 0.01 * gauge.scale).all():
        return peak, []
    message = (
        "The modes are so lightly damped that the transient was cut off while they rang, and its "
        "peak could still rise towards the summed one. The index is not affected."
    )
    return peak, [Note("transient-still-ringing", message)]


def _part_peak(model: ModalModel, values: np.ndarray) -> np.ndarray:
    """At each location, the highest value in its part."""
    highest = np.zeros(len(model.parts), values.dtype)
    np.maximum.at(highest, model.part_index, values)
    return highest[model.part_index]


def _forced(
    columns: _Columns, demand: Demand, drive: np.ndarray, dt: float, step: float
) -> tuple[PerLocation, State]:
    """The peaks during the record, looked for about every `step`, and the state after it."""
    substeps = min(2 ** max(math.ceil(math.log2(dt / step)), 0), REFINED_SUBSTEPS)
    stride = min(2 ** max(math.floor(math.log2(step / dt)), 0), _LONGEST_STRIDE)
    span = _SEGMENT * stride // substeps
    padded = np.pad(drive, (1, 1 + -(len(drive) + 1) % span))
    peak: Any = np.zeros(len(columns.size))
    state: Any = np.zeros(demand.omega.size, complex)
    for start in range(0, len(padded) - 1, span):
        samples = padded[start : start + span + 1]
        history, state = _history(demand, dt, samples, state, substeps, stride)
        peak = _raise_peaks(columns, history, peak)
    return peak, state


def _free(
    columns: _Columns, demand: Demand, gauge: _Gauge, peak: PerLocation, state: State
) -> tuple[PerLocation, np.ndarray]:
    """The peaks with the free decay, and a bound on all that could follow where it stops."""
    root, cycles = np.sqrt(1 - np.asarray(demand.damping) ** 2), 0.0
    for segment in range(_MOST_SEGMENTS + 1):
        envelope = np.abs(np.asarray(state)) / root
        bound = gauge.size @ envelope
        growing = bound > np.asarray(peak) + 2 * _TOLERANCE * gauge.scale
        if not growing.any() or cycles >= _MOST_CYCLES or segment == _MOST_SEGMENTS:
            break
        step = gauge.longest_step(envelope)
        history, state = _history(demand, step, np.zeros(_SEGMENT + 1), state, 1, 1)
        peak = _raise_peaks(columns, history, peak)
        cycles += _SEGMENT * step * gauge.omega.min() / (2 * math.pi)
    return peak, bound


@jax.jit
def _columns(criterion: Criterion, demand: Demand, static: Array | None) -> _Columns:
    modal = criterion.project(criterion.field) * (demand.participation / demand.omega**2)[:, None]
    rigid = jnp.zeros_like(modal[:, 0])
    if static is not None:
        # A base that accelerates one way is a body load the other way.
        rigid = -criterion.project(static - static_of_modes(criterion, demand))
    response = jnp.concatenate([modal, rigid[:, None]], axis=1)
    return _Columns(response, jnp.linalg.norm(response, axis=2))


@partial(jax.jit, static_argnames=("substeps", "stride"))
def _history(
    demand: Demand, dt: float, samples: Array, state: State, substeps: int, stride: int
) -> tuple[Float[Array, "instant column"], State]:
    """The first of `samples` is the last of the segment before."""
    fine = subdivide(samples[1:], substeps, samples[0])
    oscillators = Oscillators.tuned(demand.omega, demand.damping, dt / substeps)
    responses, state = oscillators.history(fine, state)
    return jnp.column_stack([responses, fine])[::stride], state


@jax.jit
def _raise_peaks(columns: _Columns, history: Array, peak: PerLocation) -> PerLocation:
    """Look at each window of time only where the sum of its modal peaks could beat `peak`."""

    def look(peak: PerLocation, window: Array) -> tuple[PerLocation, None]:
        def highest(lane: tuple[Array, Array]) -> Array:
            response, so_far = lane
            squared = jnp.sum(jnp.matmul(response.T, window.T, precision=HIGHEST) ** 2, axis=0)
            return jnp.maximum(so_far, jnp.sqrt(squared.max()))

        bound = jnp.matmul(columns.size, jnp.abs(window).max(0), precision=HIGHEST)
        return redo_where(bound > peak, highest, (columns.response, peak), peak, _LOCATIONS), None

    windows = history.reshape(-1, _WINDOW, history.shape[1])
    # The loudest window first: the peaks that it sets screen out most of the others.
    loudness = jnp.sum(jnp.abs(windows).max(1) * columns.size.max(0), axis=1)
    return jax.lax.scan(look, peak, windows[jnp.argsort(-loudness)])[0]
