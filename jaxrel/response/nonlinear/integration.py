"""Every trial of a nonlinear system through its loads, with a measure of its error.

A trial that fails is NaN, and harms no other.

A twin takes steps twice as long beside the path, and the gap between the two is that measure.
Unlike a test of one step at a time, it sees an error that builds up over many cycles, and an
instability that lasts only as long as a contact.

The loads are cut into spans of `SPAN` intervals. With `pairs` of steps to an interval, a span takes
`pairs` blocks of `2 SPAN` steps. No shape depends on `pairs`, so one compilation serves them all.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxrel.core.arrays import epsilon, safe_divide
from jaxrel.core.runtime.chunks import map_chunks, select
from jaxrel.core.runtime.devices import split_jit
from jaxrel.core.runtime.primitives import time_first
from jaxrel.core.tangents import jvp_by_perturbed, shield
from jaxrel.response.nonlinear.system import Loads, PerDof, PerStep, State, System, runge_kutta

SPAN = 32
# Trials times degrees of freedom in one chunk: a block of steps then stays in a CPU's cache.
_CHUNK_ENTRIES = 128


class Problem(eqx.Module):
    """The loads have time on their last axis."""

    system: System
    loads: Loads
    dt: Float[Array, ""]
    tolerance: Float[Array, ""]
    horizon: Float[Array, ""]
    samples: int = eqx.field(static=True)


class Responses(NamedTuple):
    displacement: Array
    velocity: Array
    acceleration: Array
    restoring_force: Array


class Motion(NamedTuple):
    peaks: Responses
    final: tuple[PerDof, PerDof, PerDof]  # x, v and r
    histories: Responses | None


class _Span(NamedTuple):
    loads: Loads  # at SPAN + 1 samples, time first
    intervals: Int[Array, ""]  # how many of its intervals lie within the run
    restarts: Bool[Array, ""]  # whether the twin is put back on the path


class _Carry(NamedTuple):
    path: State
    twin: State
    peaks: Responses
    gaps: tuple[PerDof, ...]  # the largest between path and twin, in x and v
    shoulders: tuple[PerDof, ...]  # the most that x, v and r have held for two steps on end
    jump: PerDof | None  # the largest in the force, where that is looked for
    rows: Responses | None  # at this span's samples


def integrate(problem: Problem, pairs: int | Array, history: bool) -> tuple[Motion, Array]:
    """The motion and its error. For reverse mode, `pairs` must be an `int`."""
    end, histories = _scan_spans(problem, pairs, history, watch=False)
    final = end.path.x, end.path.v, problem.system.law(end.path.x, end.path.v)
    error = _error(*jax.lax.stop_gradient((end, jnp.stack(final), problem.dt)))
    return Motion(end.peaks, final, histories), error


def _force_jumps(problem: Problem, pairs: int) -> Bool[Array, ""]:
    """Whether the path crosses a jump in the restoring force that is over the tolerance."""
    end, _ = _scan_spans(problem, pairs, history=False, watch=True)
    assert end.jump is not None
    return (end.jump > problem.tolerance * end.peaks.restoring_force).any()


def _scan_spans(
    problem: Problem, pairs: int | Array, history: bool, watch: bool
) -> tuple[_Carry, Responses | None]:
    spans, state = _spans(problem), problem.system.initial_state()
    first = jax.tree.map(lambda samples: samples[0, :1], spans.loads)
    opening = _responses(problem.system, state.x[None], state.v[None], first)
    peaks = jax.tree.map(_largest, opening)
    rows = jax.tree.map(lambda row: jnp.repeat(row, SPAN, 0), opening) if history else None
    none = jnp.zeros_like(state.x)
    start = _Carry(
        state, state, peaks, (none, none), _checked(peaks), none if watch else None, None
    )

    def span(carry: _Carry, span: _Span) -> tuple[_Carry, Responses | None]:
        carry = carry._replace(twin=select(span.restarts, carry.path, carry.twin), rows=rows)
        block = jax.checkpoint(partial(_block, problem, span, pairs), prevent_cse=False)
        carry = jax.lax.fori_loop(0, pairs, block, carry)
        return carry._replace(rows=None), carry.rows

    end, later = jax.lax.scan(jax.checkpoint(span, prevent_cse=False), start, spans)
    joined = partial(_joined, samples=problem.samples)
    return end, jax.tree.map(joined, opening, later) if history else None


def _spans(problem: Problem) -> _Span:
    last = problem.samples - 1
    numbers = jnp.arange(math.ceil(last / SPAN))
    index = jnp.minimum(SPAN * numbers[:, None] + jnp.arange(SPAN + 1), last)
    loads = jax.tree.map(lambda samples: jnp.moveaxis(samples, -1, 0)[index], problem.loads)
    stride = jnp.ceil(jnp.minimum(problem.horizon / problem.dt, last) / SPAN).astype(int)
    return _Span(loads, jnp.minimum(last - SPAN * numbers, SPAN), numbers % stride == 0)


def _block(problem: Problem, span: _Span, pairs: int | Array, number: Array, old: _Carry) -> _Carry:
    """Steps past the end of the run have no length, so they change nothing."""
    system, first = problem.system, 2 * SPAN * number
    nodes = jnp.minimum(2 * first + jnp.arange(4 * SPAN + 1), 4 * pairs * span.intervals)
    loads = time_first(jax.tree.map(lambda load: _between(load, nodes, 4 * pairs), span.loads))
    drives = time_first(jax.vmap(system.drive, axis_size=len(nodes))(loads))
    lengths = jnp.where(nodes[2::2] > nodes[:-1:2], problem.dt / (2 * pairs), 0.0)
    path, x, v = runge_kutta(system, old.path, drives, lengths)
    twin, twin_x, twin_v = runge_kutta(system, old.twin, drives[::2], 2 * lengths[::2])
    responses = _responses(system, x, v, jax.tree.map(lambda load: load[::2], loads))
    found = (
        jax.tree.map(_largest, responses),
        (_largest(x[::2] - twin_x), _largest(v[::2] - twin_v)),
        jax.tree.map(_shoulder, _checked(responses)),
    )
    peaks, gaps, shoulders = jax.tree.map(jnp.maximum, (old.peaks, old.gaps, old.shoulders), found)
    sampled = partial(_keep_samples, 2 * pairs * jnp.arange(1, SPAN + 1) - first)
    rows = None if old.rows is None else jax.tree.map(sampled, old.rows, responses)
    jump = None if old.jump is None else jnp.maximum(old.jump, system.law.largest_jump(x, v))
    return _Carry(path, twin, peaks, gaps, shoulders, jump, rows)


def _between(samples: Array, nodes: Int[Array, " node"], per_interval: int | Array) -> Array:
    """The broken line through the samples, at nodes that are counted from the first."""
    interval = jnp.minimum(nodes // per_interval, SPAN - 1)
    share = (nodes - interval * per_interval).astype(float) / per_interval
    return samples[interval] + _column(share, samples) * jnp.diff(samples, axis=0)[interval]


def _keep_samples(steps: Int[Array, " sample"], rows: Array, values: PerStep) -> Array:
    """Each sample is last written by the block that holds its step."""
    return jnp.where(_column(steps > 0, rows), values[jnp.clip(steps, 0, 2 * SPAN)], rows)


def _column(vector: Array, like: Array) -> Array:
    return vector.reshape(-1, *[1] * (like.ndim - 1))


def _responses(system: System, x: PerStep, v: PerStep, loads: Loads) -> Responses:
    restoring = jax.vmap(system.law)(x, v)
    net = -restoring if loads.force is None else loads.force - restoring
    return Responses(x, v, system.per_mass(net), restoring)


def _checked(responses: Responses) -> tuple[Array, ...]:
    """The acceleration is as well resolved as the force, and may have a kink at every sample."""
    return responses.displacement, responses.velocity, responses.restoring_force


# These two end in a `where`. On a CPU other arithmetic is drawn into the maximum, and slows it.
def _largest(values: PerStep) -> PerDof:
    return jnp.abs(jnp.where(values < 0, -values, values).max(0))


def _shoulder(values: PerStep) -> PerDof:
    sizes = jnp.abs(values)
    pairs = jnp.minimum(sizes[:-2], sizes[1:-1])
    return jnp.where(sizes[2:] < pairs, sizes[2:], pairs).max(0)


def _joined(first: Array, later: Float[Array, "span row *dof"], samples: int) -> Array:
    rows = jnp.concatenate([first, later.reshape(-1, *first.shape[1:])[: samples - 1]])
    return jnp.moveaxis(rows, 0, -1)


def _error(end: _Carry, final: Float[Array, " 3 *dof"], dt: Array) -> Float[Array, ""]:
    """The twin's gap, or what the steps may have missed of a peak, as a share of that peak.

    A smooth peak lies above the highest step by at most an eighth of the drop from that step to
    the shoulder, and a peak at a jump by at most a half. One at the start or the end is not missed.
    """
    peaks = jnp.stack(_checked(end.peaks))
    drops = peaks - jnp.maximum(jnp.stack(end.shoulders), jnp.abs(final))
    doubts = (drops / 4).at[:2].max(jnp.stack(end.gaps))
    # A body at rest, or an entry that symmetry holds at zero, moves by rounding alone.
    largest = peaks.reshape(3, -1).max(1)
    noise = epsilon() * (16 * largest).at[1].add(largest[0] / dt)
    error = safe_divide(jnp.maximum(doubts - _column(noise, doubts), 0), peaks).max()
    finite = jnp.isfinite(jnp.concatenate([doubts, final, jnp.stack(end.twin[:2])])).all()
    return jnp.where(finite, error, jnp.inf)


class Run(NamedTuple):
    """The motion of each trial, and whether its error is within the tolerance."""

    motion: Motion
    error: Float[Array, "*trial"]
    converged: Bool[Array, "*trial"]


def trial_shape(problem: Problem) -> tuple[int, ...]:
    base, force = problem.loads
    if base is not None:
        return base.shape[:-1]
    return () if force is None else force.shape[: -1 - problem.system.influence.ndim]


@partial(split_jit, static_argnames="history")
def run_plain(problem: Problem, substeps: int, history: bool) -> Run:
    """Compiled once for all counts of substeps. It has no derivative."""
    return _each_trial(lambda trial: _judged(trial, substeps // 2, history), problem)


@partial(split_jit, static_argnames=("substeps", "history"))
def run_differentiable(problem: Problem, substeps: int, history: bool) -> Run:
    """Compiled for this count of substeps, which reverse mode needs."""
    return _each_trial(lambda trial: _shielded(trial, substeps // 2, history), problem)


def _each_trial(run: Callable[[Problem], Run], problem: Problem) -> Run:
    shape = trial_shape(problem)
    if not shape:
        return run(problem)

    def run_under(loads: Loads) -> Run:
        return run(dataclasses.replace(problem, loads=loads))

    count = math.prod(shape)
    lanes = jax.tree.map(lambda a: a.reshape(count, *a.shape[len(shape) :]), problem.loads)
    runs = map_chunks(run_under, lanes, max(_CHUNK_ENTRIES // problem.system.influence.size, 1))
    return jax.tree.map(lambda a: a.reshape(*shape, *a.shape[1:]), runs)


def _judged(problem: Problem, pairs: int | Array, history: bool) -> Run:
    motion, error = integrate(problem, pairs, history)
    converged = error <= problem.tolerance
    return Run(jax.tree.map(lambda a: jnp.where(converged, a, jnp.nan), motion), error, converged)


@partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def _shielded(problem: Problem, pairs: int, history: bool) -> Run:
    return _judged(problem, pairs, history)


def _shielded_jvp(pairs: int, history: bool, primals: tuple, tangents: tuple) -> tuple[Run, Run]:
    """A failed trial would pass NaN back to the parameters that it shares with the others.

    So the trial is judged first, and then differentiated, without its twin, only if it is sound.
    """
    run = _shielded(*primals, pairs, history)

    def motion(problem: Problem) -> Motion:
        return integrate(shield(problem, run.converged), pairs, history)[0]

    change = jvp_by_perturbed(motion, *primals, *tangents)
    # A derivative would miss the shift in the time of a jump, and so be wrong by any amount.
    lost = run.converged & _force_jumps(jax.lax.stop_gradient(primals[0]), pairs)
    change = jax.tree.map(lambda slope: slope * jnp.where(lost, jnp.nan, 1.0), change)
    no_slope: PyTree = np.zeros((), jax.dtypes.float0)
    return run, Run(change, jnp.zeros_like(run.error), no_slope)


_shielded.defjvp(_shielded_jvp, symbolic_zeros=True)
