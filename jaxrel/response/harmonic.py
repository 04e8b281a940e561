"""The steady response to a sine: each location's peak, its frequency, and its fatigue damage.

A sweep is cut into Gauss panels that shrink towards each resonance. Their lines sum the damage, and
show where a location's two highest tops lie. Each top is then found as a root of the slope.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int

from jaxrel.core.arrays import HIGHEST, safe_sqrt
from jaxrel.core.roots import find_root
from jaxrel.core.runtime.chunks import map_batches
from jaxrel.core.runtime.devices import split_jit
from jaxrel.core.tangents import value_and_slope
from jaxrel.response.basis import BaseResponse, Lanes, dynamic_stiffness, joined
from jaxrel.signals.sine import Sine
from jaxrel.structures.fatigue import SNCurve

Columns = Float[Array, "*location column axis"]

_GAUSS = np.polynomial.legendre.leggauss(5)
# A panel's start is a line too, with no weight, since a peak may lie on a row of the table.
_NODES, _WEIGHTS = np.append(0, (1 + _GAUSS[0]) / 2), np.append(0, _GAUSS[1] / 2)
# A panel's width in ln f: this share of its distance from the nearest pole, and at most this.
_STRIDE, _WIDEST = 0.6, 0.1
# Enough for seven decades, with every mode apart from the others at a damping of 0.01 %.
_PANELS_A_MODE, _OTHER_PANELS = 28, 192
_LINES_AT_ONCE, _CHUNK = 96, 1024


class Harmonic(eqx.Module):
    """At each location. The peak is the swing alone."""

    peak: Float[Array, " location"]
    frequency: Float[Array, " location"]
    damage: Float[Array, " location"] | None
    preload: Float[Array, " location"] | None  # its size


class _Lines(NamedTuple):
    """Places along a sine's table. They move with its rows, and so have their derivatives."""

    row: Int[Array, " line"]
    share: Float[Array, " line"]  # of the way to the next row
    until: Float[Array, " line"]  # the share at which the next line lies
    weight: Float[Array, " line"]
    needed: Bool[Array, " line"]  # the rest only pad the count


@split_jit
def harmonic_response(
    response: BaseResponse, sine: Sine, unit: float, curves: SNCurve | None
) -> Harmonic:
    """`unit` is the sine's in the model's system. `curves` has an entry for each location."""
    if sine.is_sweep:
        lines = _swept(*jax.lax.stop_gradient((sine.frequencies, response)))
    else:
        zeros = jnp.zeros_like(sine.levels)
        lines = _Lines(jnp.arange(zeros.size), zeros, zeros, zeros + 1, zeros == 0)
    loudest = jax.lax.stop_gradient(sine.levels.max())
    relative = eqx.tree_at(lambda each: each.levels, sine, sine.levels / loudest)

    def of_chunk(chunk: tuple[Lanes, Array | None, SNCurve | None]) -> Harmonic:
        lanes, steady, curves = chunk
        columns, size = _columns(response, lanes)
        size *= loudest * unit
        preload = None if steady is None else response.quantity.size(steady)
        mean = jnp.zeros_like(size) if preload is None else preload

        def per_cycle(squares: Array) -> Array:
            assert curves is not None
            return jax.vmap(SNCurve.per_cycle)(curves, size[:, None] * safe_sqrt(squares), mean)

        wear = None if curves is None else per_cycle
        tops, damage = _survey(response, relative, lines, columns, wear)
        if curves is not None and damage is not None:
            damage = jnp.where(curves.is_broken_by(mean), jnp.inf, damage)
        square, hertz = _highest(response, relative, lines, columns, tops)
        return Harmonic(size * safe_sqrt(square), hertz, damage, preload)

    found = map_batches(of_chunk, (response.lanes, response.preload, curves), _CHUNK)
    ran_out = lines.needed[-1] & sine.is_sweep
    return jax.tree.map(lambda values: jnp.where(ran_out, jnp.nan, values), found)


@jax.jit
def frequency_response(response: BaseResponse, row: int, hertz: Array, level: float) -> Array:
    """One location's peak under that `level` of acceleration at each frequency."""
    columns, size = _columns(response, jax.tree.map(lambda array: array[row], response.lanes))
    squares = _square(_gains(response, hertz.ravel()), columns)
    return level * size * safe_sqrt(squares).reshape(hertz.shape)


@jax.jit
def peak_terms(response: BaseResponse, row: int, hertz: Array) -> tuple[Array, Array]:
    """What each mode, and any missing mass, adds to one location's peak, up to a common factor;
    and the merged modes' leaders."""
    columns, _ = _columns(response, jax.tree.map(lambda array: array[row], response.lanes))
    terms = _gains(response, hertz)[:, None] * columns
    whole = terms.sum(axis=0)
    at_peak = jnp.exp(-0.5j * jnp.angle(jnp.sum(whole**2)))
    return jnp.sum((terms * at_peak).real * (whole * at_peak).real, axis=1), response.leaders()


def _columns(response: BaseResponse, lanes: Lanes) -> tuple[Columns, Array]:
    """Each term's steady response as a share of a size, so that no fourth power overflows."""
    steady = jnp.pad(response.steady, (0, len(response.static)), constant_values=1)
    columns = response.quantity.project(joined(response.steady[None], lanes)) * steady[:, None]
    size = jax.lax.stop_gradient(jnp.abs(columns).sum(axis=(-2, -1)))
    size = jnp.where(size == 0, 1.0, size)
    return columns / size[..., None, None], size


def _gains(response: BaseResponse, hertz: Array) -> Complex[Array, "... column"]:
    """Each term's response over its steady one. The missing mass follows the base."""
    stiffness = dynamic_stiffness(response.frequencies, response.damping, hertz.ravel())
    # A complex division guards against overflow, which cannot come here, and is far slower.
    inverse = 1 / (stiffness.real**2 + stiffness.imag**2)
    modal = jax.lax.complex(stiffness.real * inverse, -stiffness.imag * inverse)
    gains = jnp.pad(modal, ((0, 0), (0, len(response.static))), constant_values=1)
    return gains.reshape(*hertz.shape, -1)


def _in_a_cycle(real: Array, imaginary: Array) -> Array:
    """The greatest squared length, over the first axis, of `real cos + imaginary sin`."""
    # Written out, the sums fuse into one pass. XLA's own reduction takes twice as long.
    pairs = (real, real), (imaginary, imaginary), (real, imaginary)
    p, q, r = (reduce(jnp.add, (a[axis] * b[axis] for axis in range(len(a)))) for a, b in pairs)
    return (p + q) / 2 + safe_sqrt((p - q) ** 2 / 4 + r**2)


def _square(gains: Complex[Array, "*location line column"], columns: Columns) -> Array:
    """At lines of each location's own."""
    parts = jnp.matmul(jnp.concatenate([gains.real, gains.imag], -2), columns, precision=HIGHEST)
    return _in_a_cycle(*jnp.split(jnp.moveaxis(parts, -1, 0), 2, axis=-1))


def _swept(table: Array, response: BaseResponse) -> _Lines:
    spans, last = jnp.log(table[1:] / table[:-1]), table.size - 2

    def panel(start: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        row, share = start
        offsets = jnp.log(table[row] / response.frequencies) + share * spans[row]
        width = jnp.minimum(_STRIDE * jnp.hypot(offsets, response.damping).min(), _WIDEST)
        end = jnp.minimum(share + width / spans[row], 1.0)
        turns = (end == 1) & (row < last)
        return (row + turns, jnp.where(turns, 0.0, end)), (row, share, end)

    count = _PANELS_A_MODE * response.frequencies.size + _OTHER_PANELS + table.size
    rows, starts, ends = jax.lax.scan(panel, (jnp.array(0), jnp.zeros(())), length=count)[1]
    widths = (ends - starts)[:, None]
    shares = starts[:, None] + widths * _NODES
    until = jnp.column_stack([shares[:, 1:], ends])
    # The first panel of no width is the sweep's end.
    needed = jnp.append(True, starts[:-1] < 1)[:, None]
    columns = rows[:, None], shares, until, widths * _WEIGHTS, needed
    return _Lines(*(column.ravel() for column in jnp.broadcast_arrays(*columns)))


def _survey(
    response: BaseResponse,
    sine: Sine,
    lines: _Lines,
    columns: Columns,
    per_cycle: Callable[[Array], Array] | None,
) -> tuple[Int[Array, "location 2"], Array | None]:
    """The lines nearest to each location's two highest tops, and its damage.

    A line misses a top by up to 1 %, so the second may prove to be the higher.
    """
    count, span = lines.row.size, np.arange(-1, _LINES_AT_ONCE + 1)
    by_axis = jnp.moveaxis(columns, -1, 0)

    def add(found: tuple, first: Array) -> tuple:
        (heights, tops), damage = found
        index = first + span
        own = jax.tree.map(lambda column: column[index.clip(0, count - 1)], lines)
        real = (index >= 0) & (index < count)
        hertz, level = sine.between(own.row, own.share)
        gains = (_gains(response, hertz) * (level * real)[:, None]).T
        parts = jnp.matmul(by_axis, jnp.hstack([gains.real, gains.imag]), precision=HIGHEST)
        squares = _in_a_cycle(*jnp.split(parts, 2, axis=-1))
        before, here, after = squares[:, :-2], squares[:, 1:-1], squares[:, 2:]
        if per_cycle is not None:
            cycles = sine.cycles(own.row, own.share, own.weight)[1:-1]
            damage += jnp.sum(cycles * per_cycle(here), 1)
        fresh = jnp.where((here > before) & (here >= after), jax.lax.stop_gradient(here), 0.0)
        places = jnp.broadcast_to(index[1:-1], fresh.shape)
        return _two_highest(jnp.hstack([heights, fresh]), jnp.hstack([tops, places])), damage

    @jax.checkpoint
    def block(found: tuple, first: Array) -> tuple[tuple, None]:
        return jax.lax.cond(lines.needed[first], add, lambda same, _: same, found, first), None

    none = jnp.zeros((len(columns), 2))
    start = (none, none.astype(int)), None if per_cycle is None else none[:, 0]
    (_, tops), damage = jax.lax.scan(block, start, jnp.arange(0, count, _LINES_AT_ONCE))[0]
    return tops, damage


def _two_highest(heights: Array, places: Array) -> tuple[Array, Array]:
    first = heights.argmax(axis=1)
    second = jnp.where(jnp.arange(heights.shape[1]) == first[:, None], -1.0, heights).argmax(axis=1)
    chosen = jnp.column_stack([first, second])
    return jnp.take_along_axis(heights, chosen, 1), jnp.take_along_axis(places, chosen, 1)


def _highest(
    response: BaseResponse, sine: Sine, lines: _Lines, columns: Columns, tops: Array
) -> tuple[Array, Array]:
    """The squared peak and its frequency."""

    def square(row: Array, share: Array) -> Array:
        hertz, level = sine.between(row, share)
        return level**2 * _square(_gains(response, hertz), columns)

    def fall(line: Array, step: Array) -> Array:
        """Minus the slope, that share of the way from a line to the next."""
        start, end = lines.share[line], lines.until[line]
        row, width = lines.row[line], end - start
        return -value_and_slope(lambda at: square(row, start + at * width), step)[1]

    share = lines.share[tops]
    if sine.is_sweep:
        beside = jnp.hstack([jnp.maximum(tops - 1, 0), tops])
        ends = jnp.repeat(jnp.array([0.0, 1.0]), 4) + jnp.zeros_like(share[:, :1])
        rising, falling = jnp.hsplit(jax.lax.stop_gradient(fall(jnp.tile(beside, 2), ends)), 2)
        # With no top on either side, the peak lies on the line itself, at a row of the table.
        before, after = jnp.hsplit((rising < 0) & (falling > 0), 2)
        tops, between = jnp.where(before & ~after, beside[:, :2], tops), before | after
        step = find_root(lambda at: fall(tops, at), 0.0, 1.0 * between, tolerance=1e-5)
        share = lines.share[tops]
        share += jnp.where(between, step, 0.0) * (lines.until[tops] - share)
    both = jnp.stack([square(lines.row[tops], share), sine.between(lines.row[tops], share)[0]])
    squared, hertz = jnp.where(both[0, :, 1] > both[0, :, 0], both[..., 1], both[..., 0])
    return squared, hertz
