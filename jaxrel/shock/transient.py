"""The nominal transient's peak at every location, by superposition of the unmerged modes."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import HIGHEST
from jaxrel.core.chunks import redo_where
from jaxrel.shock.demand import Demand
from jaxrel.shock.missing_mass import static_of_modes
from jaxrel.signals.oscillator import Oscillators, State, subdivide
from jaxrel.signals.spectrum import REFINED_SUBSTEPS
from jaxrel.structures.criterion import Criterion
from jaxrel.structures.modal import ModalModel

PerLocation = Float[Array, " location"]

# What may be lost between two instants, as a share of a part's summed peak.
_TOLERANCE = 2e-4
_SEGMENT, _WINDOW, _LOCATIONS = 2048, 128, 512
_LONGEST_STRIDE = 16
# With little or no damping the free decay never settles, so it is cut off.
_MOST_CYCLES, _MOST_SEGMENTS = 50, 100


class Transient(NamedTuple):
    peak: PerLocation
    still_possible: PerLocation  # a bound on what the decay could reach after it was cut off


class _Columns(NamedTuple):
    """The response for a unit of each history: the oscillators' `omega^2 x`, then the input."""

    response: Float[Array, "location column axis"]
    size: Float[Array, "location column"]


def nominal_transient(
    model: ModalModel,
    criterion: Criterion,
    demand: Demand,
    static: Array | None,
    acceleration: Array,
    dt: float,
) -> Transient:
    """Step through the record, and then through the free decay while any peak can still grow."""
    columns = _columns(criterion, demand, static)
    omega, damping, parts = demand.omega, demand.damping, np.asarray(model.part_index)
    size = np.asarray(columns.size)[:, :-1]
    with np.errstate(invalid="ignore"):
        pseudo = np.nan_to_num(
            np.asarray(omega**2 * demand.peak) / np.asarray(demand.participation)
        )
    scale = np.asarray(model.highest_by_part(jnp.asarray(size @ pseudo)))[parts]
    scale = np.maximum(scale, max(1e-6 * scale.max(), np.finfo(scale.dtype).tiny))

    def longest_step(relative_acceleration: np.ndarray) -> float:
        """A peak between two instants `h` apart is missed by at most `h^2 / 8` of its curvature."""
        curvature = (size @ (relative_acceleration * np.asarray(omega) ** 2) / scale).max()
        return math.sqrt(8 * _TOLERANCE / max(float(curvature), 1e-30))

    drive = float(jnp.abs(acceleration).max())
    step = longest_step(pseudo * (1 + 2 * np.asarray(damping)) + drive)
    substeps = min(2 ** max(math.ceil(math.log2(dt / step)), 0), REFINED_SUBSTEPS)
    # The missing mass follows the input itself, so then no sample may be passed over.
    stride = min(
        2 ** max(math.floor(math.log2(step / dt)), 0), _LONGEST_STRIDE if static is None else 1
    )

    peak, state = jnp.zeros(len(size)), Oscillators.tuned(omega, damping, dt).at_rest()
    span = _SEGMENT * stride // substeps
    padded = np.pad(np.asarray(acceleration), (1, 1 + -(len(acceleration) + 1) % span))
    for start in range(1, len(padded), span):
        samples = subdivide(jnp.asarray(padded[start : start + span]), substeps, padded[start - 1])
        history, state = _history(omega, damping, dt / substeps, samples, state)
        peak = _raise_peaks(columns, history[::stride], peak)

    matters = (size * pseudo / scale[:, None]).max(0) > _TOLERANCE
    slowest = float(np.asarray(omega)[matters].min(initial=np.inf))
    time_left = _MOST_CYCLES * 2 * math.pi / slowest
    gain = np.abs(np.asarray(Oscillators.tuned(omega, damping, dt).gain))
    for segment in range(_MOST_SEGMENTS + 1):
        envelope = gain * np.abs(np.asarray(state))
        bound = size @ envelope
        settled = (bound <= np.asarray(peak) + 2 * _TOLERANCE * scale).all()
        if settled or time_left <= 0 or segment == _MOST_SEGMENTS:
            break
        step = longest_step(envelope)
        history, state = _history(omega, damping, step, jnp.zeros(_SEGMENT), state)
        peak, time_left = _raise_peaks(columns, history, peak), time_left - _SEGMENT * step
    return Transient(peak, jnp.asarray(bound))


@jax.jit
def _columns(criterion: Criterion, demand: Demand, static: Array | None) -> _Columns:
    modal = criterion.project(criterion.field) * (demand.participation / demand.omega**2)[:, None]
    rigid = jnp.zeros_like(modal[:, 0])
    if static is not None:
        # A base that accelerates one way is a body load the other way.
        rigid = -criterion.project(static - static_of_modes(criterion, demand))
    response = jnp.concatenate([modal, rigid[:, None]], axis=1)
    return _Columns(response, jnp.linalg.norm(response, axis=2))


@jax.jit
def _history(
    omega: Array, damping: Array, dt: float, samples: Array, state: State
) -> tuple[Float[Array, "instant column"], State]:
    responses, state = Oscillators.tuned(omega, damping, dt).history(samples, state)
    return jnp.column_stack([responses, samples]), state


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
