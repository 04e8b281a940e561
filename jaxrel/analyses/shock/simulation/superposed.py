"""Trials that are weighted sums of a few basis inputs: each basis is stepped once, for them all."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import count, islice
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.analyses.shock.simulation.stepping import Peaks, could_still_grow, free_steps
from jaxrel.core.arrays import HIGHEST
from jaxrel.core.progress import Report, quietly
from jaxrel.core.runtime.chunks import map_batches
from jaxrel.core.runtime.devices import device_count, split_jit
from jaxrel.core.types import Tree
from jaxrel.response.peaks.search import Best, search_trials
from jaxrel.response.peaks.tiles import WINDOW, Field, History, Windows, alike_together, cut_windows
from jaxrel.response.stepping import Modes, respond

_MOST_NUMBERS, _BOUNDED_AT_ONCE = 2**24, 128


class _Segment(NamedTuple):
    history: History
    windows: Windows
    state: Array
    envelope: Float[Array, "column basis"]
    still_to_come: Float[Array, "basis group"]  # a bound on the free decay after it


@dataclass(frozen=True)
class Superposition:
    """`inputs(start, count)` gives the inputs' samples, which are zero from number `steps` on.

    Each basis is the histories of its own input, or of the only one, times its column of `gain`.
    Any basis beyond those that the trials weigh is a preload's, whose weight is 1.
    """

    field: Field
    groups: int
    modes: Modes
    inputs: Callable[[int, int], np.ndarray]
    gain: Float[np.ndarray, "column basis"]
    steps: int
    dt: float
    free_dt: float
    central: bool
    chunk_size: int

    def column_bounds(self) -> np.ndarray:
        """(columns, basis): what no history of a basis ever passes."""
        highest = np.zeros(())
        for segment in islice(self._segments(), self.steps // self._span + 1):
            highest = np.maximum(highest, np.asarray(segment.windows.top).max(2))
        return np.maximum(highest, segment.envelope)

    def peaks(self, weights: np.ndarray, report: Report = quietly) -> Peaks:
        weights = np.pad(weights, ((0, 0), (0, self._bases - weights.shape[1])), constant_values=1)
        trials, forced = len(weights), self.steps // self._span + 1
        # The step changes with the first segment that the input does not reach.
        free_from = self.steps if self.free_dt == self.dt else forced * self._span
        last = (free_from + free_steps(self.modes, self.free_dt)) // self._span
        peaks, bound = np.zeros((trials, self.groups)), np.full((trials, self.groups), np.inf)
        order = np.arange(trials)
        at_once = self.chunk_size * min(device_count(), -(-trials // self.chunk_size))
        # A lone location has nothing to screen out but time, which is not worth the sorting.
        if trials > self.chunk_size and len(self.field.quantity.field) > self.groups:
            blocks, windows = self.field.blocks, self._first.windows
            order = np.asarray(alike_together(blocks, windows, weights, self.chunk_size))
        for number, segment in enumerate(self._segments()):
            unfinished = order[np.any(bound[order] > peaks[order], axis=1)]
            for start in range(0, len(unfinished), at_once):
                report(min(number * trials + start, forced * trials), forced * trials)
                rows = unfinished[start : start + at_once]
                peaks[rows] = self._raised(segment, weights[rows], peaks[rows], at_once)
            if number + 1 >= forced:
                bound = np.abs(weights) @ np.asarray(segment.still_to_come)
            if number >= last or (bound <= peaks).all():
                break
        report(forced * trials, forced * trials)
        (growing,) = np.nonzero(could_still_grow(bound, peaks).any(1))
        for start in range(0, len(growing), _BOUNDED_AT_ONCE):
            rows = growing[start : start + _BOUNDED_AT_ONCE]
            bound[rows] = self._to_come(segment, weights[rows])
        return Peaks.cut_off(peaks, bound)

    def _raised(
        self, segment: _Segment, weights: np.ndarray, peaks: np.ndarray, width: int
    ) -> np.ndarray:
        # Every chunk has one shape, and so one compiled form. A trial of no weight costs little.
        chunk = tuple(np.pad(a, ((0, width - len(a)), (0, 0))).T for a in (weights, peaks))
        best = _search_chunks(self.field, segment.history, segment.windows, chunk, self.chunk_size)
        return np.asarray(best.value).T[: len(weights)]

    def _to_come(self, segment: _Segment, weights: np.ndarray) -> np.ndarray:
        """Closer than the segment's own bound, which takes each basis at its worst location."""
        blocks, highest = self.field.blocks, np.zeros((self.groups, len(weights)))
        each = np.asarray(blocks.size) @ (np.asarray(segment.envelope) @ np.abs(weights).T)
        np.maximum.at(highest, np.asarray(blocks.group), each.max(1))
        return highest.T

    @property
    def _bases(self) -> int:
        return self.gain.shape[1]

    @cached_property
    def _span(self) -> int:
        """One of few lengths, so that studies share their compiled code."""
        affordable = _MOST_NUMBERS // self.gain.size
        wanted = 2**15 if self.steps < 2**16 else 2**18
        return max(min(wanted, 2 ** (affordable.bit_length() - 1)), 16 * WINDOW)

    @cached_property
    def _first(self) -> _Segment:
        """Most inputs fit in it, and so are stepped only once however often they are searched."""
        return self._segment(0, np.zeros((len(self.inputs(0, 1)), len(self.modes.omega)), complex))

    def _segments(self) -> Iterator[_Segment]:
        segment = self._first
        for start in count(self._span, self._span):
            yield segment
            segment = self._segment(start, segment.state)

    def _segment(self, start: int, state: np.ndarray | Array) -> _Segment:
        dt = self.free_dt if start > self.steps else self.dt
        stepping = self.modes, dt, self.inputs(start, self._span), state
        return _step(self.field, stepping, self.gain, self.groups, self.central)


@partial(jax.jit, static_argnames=("groups", "central"))
def _step(field: Field, stepping: tuple, gain: Array, groups: int, central: bool) -> _Segment:
    modes, dt, samples, state = stepping
    one = partial(respond, modes, dt, central=central, columns=len(gain))
    history, state, envelope = jax.vmap(one, out_axes=(2, 0, 1))(samples, state)
    size, (nodes, top, sag) = jnp.abs(gain), cut_windows(history)
    windows = Windows(nodes * gain[..., None], top * size[..., None], sag * size)
    bound = jnp.matmul(field.blocks.size, envelope * size, precision=HIGHEST).max(1)
    by_group = jax.ops.segment_max(bound, field.blocks.group, groups)
    return _Segment(history * gain, windows, state, envelope * size, by_group.T)


@partial(split_jit, static_argnames="size")
def _search_chunks(
    field: Field, history: History, windows: Windows, columns: tuple, size: int
) -> Best:
    def turned(arrays: Tree) -> Tree:
        return jax.tree.map(jnp.transpose, arrays)

    def of_chunk(rows: tuple) -> Best:
        return turned(search_trials(field, history, windows, *turned(rows)))

    return turned(map_batches(of_chunk, turned(columns), size))
