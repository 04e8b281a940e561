"""Trials that share nothing: each has its own input or its own modes, and is stepped itself."""

from collections.abc import Callable
from functools import partial
from itertools import count
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.analyses.shock.simulation.stepping import Peaks, free_steps
from jaxrel.core.arrays import HIGHEST
from jaxrel.core.progress import Report
from jaxrel.core.runtime.chunks import map_shares
from jaxrel.core.runtime.devices import device_count, split_jit
from jaxrel.response.peaks.search import search_one
from jaxrel.response.peaks.tiles import Field
from jaxrel.response.stepping import Modes, respond

_SPAN, _MOST_NUMBERS = 4096, 2**22


class Lanes(NamedTuple):
    """Each array has a row for each trial. `samples(rows, start, count)` gives their inputs."""

    modes: Modes
    gain: np.ndarray  # on each history
    samples: Callable[[np.ndarray, int, int], np.ndarray]
    steps: np.ndarray  # the input is zero from this sample on
    dt: np.ndarray
    free_dt: np.ndarray  # the step once the input has ended


def step_each(
    field: Field, groups: int, lanes: Lanes, central: bool, chunk_size: int, report: Report
) -> Peaks:
    """Every trial's peaks, a chunk of trials at a time."""
    trials = len(lanes.steps)
    each = max(min(chunk_size, _MOST_NUMBERS // (_SPAN * lanes.gain.shape[1])), 1)
    size = min(each * device_count(), trials)
    peaks, bound = np.zeros((2, trials, groups))
    for start in range(0, trials, size):
        report(start, trials)
        # The last chunk repeats a trial, to keep its shape.
        rows = np.minimum(np.arange(start, start + size), trials - 1)
        peaks[rows], bound[rows] = _one_chunk(field, groups, lanes, rows, central)
    report(trials, trials)
    return Peaks.cut_off(peaks, bound)


def _one_chunk(
    field: Field, groups: int, lanes: Lanes, rows: np.ndarray, central: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The peaks, and a bound on what could follow. Each trial ends by its own rule alone."""
    modes = Modes(*(array[rows] for array in lanes.modes))
    steps, gain = lanes.steps[rows], lanes.gain[rows]
    last = steps + free_steps(modes, lanes.free_dt[rows])
    peaks, bound = np.zeros((len(rows), groups)), np.full((len(rows), groups), np.inf)
    state, going = np.zeros(modes.omega.shape, complex), np.ones(len(rows), bool)
    for start in count(0, _SPAN):
        dt = np.where(start > steps, lanes.free_dt[rows], lanes.dt[rows])
        # Nothing beats an infinite peak, so a trial that has ended is passed over at once.
        to_beat = np.where(going[:, None], peaks, np.inf)
        samples = lanes.samples(rows, start, _SPAN)
        found, to_come, state = _advance(field, (modes, gain, dt, samples, state, to_beat), central)
        peaks[going] = np.asarray(found)[going]
        free = going & (start + _SPAN > steps)
        bound[free] = np.asarray(to_come)[free]
        going &= (bound > peaks).any(1) & (start + _SPAN <= last)
        if not going.any():
            break
    return peaks, bound


@partial(split_jit, static_argnames="central")
def _advance(field: Field, lanes: tuple, central: bool) -> tuple[Array, Array, Array]:
    return map_shares(lambda own: _advance_share(field, central, *own), lanes)


def _advance_share(
    field: Field,
    central: bool,
    modes: Modes,
    gain: Array,
    dt: Array,
    samples: Array,
    state: Array,
    peaks: Array,
) -> tuple[Array, Array, Array]:
    each = jax.vmap(partial(respond, central=central, columns=gain.shape[1]))
    history, state, envelope = each(modes, dt, samples, state)
    largest = jax.ops.segment_max(field.blocks.size.max(1), field.blocks.group, peaks.shape[1])

    def search(lane: tuple[Array, Array, Array]) -> Array:
        history, gain, so_far = lane
        # Most of a long history is too faint for any location, which this shows at less cost.
        loud = jnp.sum(largest * jnp.abs(history).max(0) * gain, axis=1) > so_far
        return jax.lax.cond(
            loud.any(),
            lambda: search_one(field, history * gain, so_far[:, None])[:, 0],
            lambda: so_far,
        )

    bound = jnp.matmul(field.blocks.size, (envelope * gain).T, precision=HIGHEST).max(1)
    by_group = jax.ops.segment_max(bound, field.blocks.group, peaks.shape[1])
    # One at a time: under vmap every trial would wait for each tile that any of them needs.
    return jax.lax.map(search, (history, gain, peaks)), by_group.T, state
