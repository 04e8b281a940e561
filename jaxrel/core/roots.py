"""Roots of functions that work on each entry of an array by itself, for compiled code.

`find_root` solves an equation, and has derivatives. `bisect` finds where a yes-or-no test changes,
at a fixed cost. Each compiles its function once. On the host, use `scipy.optimize`.
"""

from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax.extend.core import Jaxpr
from jaxtyping import Array, ArrayLike

from jaxrel.core.arrays import epsilon, safe_divide
from jaxrel.core.runtime.chunks import select
from jaxrel.core.tangents import jvp_by_perturbed, value_and_slope

Value = TypeVar("Value")
Function = Callable[[Array], Array]
Slope = Callable[[Array, Array], Array]

# Bisection alone would have closed any usable bracket in under half as many.
_MOST_STEPS = 150
_PENDING = jnp.inf  # in place of a root that is not found yet


class Point(NamedTuple, Generic[Value]):
    """An argument, and what a function gave there."""

    at: Array
    value: Value


def find_root(
    function: Function,
    low: ArrayLike,
    high: ArrayLike,
    *,
    guess: ArrayLike | None = None,
    tolerance: float = 0.0,
    residual: ArrayLike = 0.0,
) -> Array:
    """Where a rising `function` passes through 0, from `low` to `high`.

    It is the nearer end if the function keeps one sign, and NaN if the function gives NaN. It has
    derivatives of any order by whatever the function closes over; they are 0 where that is flat.
    They hold only for a true root, so a caller masks those of an end.

    With no `guess` the steps are Chandrupatla's, which need no slope. From a guess they are
    Newton's, and the ends may be infinite. Either gives way to bisection where it is unsafe.
    An entry is done once it is within `tolerance` of its root, or round-off if that is more, or
    once its value is smaller than `residual`. One last step then costs nothing. Round-off is
    reckoned on a scale of 1, so seek a root of unknown size in its logarithm.
    """
    given = [array for array in (low, high, guess, residual) if array is not None]
    like = jnp.zeros(jnp.broadcast_shapes(*map(jnp.shape, given)))
    # JAX remembers the trace of a function that it has seen, and so gets a new one.
    closed = jax.make_jaxpr(lambda at: function(at))(like)
    fixed = partial(_evaluate, closed.jaxpr, jax.lax.stop_gradient(closed.consts))
    low, high, guess, residual = jax.lax.stop_gradient((low, high, guess, residual))
    root = search_root(fixed, low, high, guess=guess, tolerance=tolerance, residual=residual)
    return _implicit(closed.jaxpr, closed.consts, root)


def _evaluate(program: Jaxpr, captured: list[Array], at: Array) -> Array:
    return jax.core.eval_jaxpr(program, captured, at)[0]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _implicit(program: Jaxpr, captured: list[Array], root: Array) -> Array:
    """`root` as it is, with the derivatives that keep it a root."""
    return root


def _implicit_derivative(program: Jaxpr, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    captured, root = primals[0], _implicit(program, *primals)
    slope = value_and_slope(partial(_evaluate, program, captured), root)[1]
    change = jvp_by_perturbed(lambda moved: _evaluate(program, moved, root), captured, tangents[0])
    return root, -safe_divide(change, slope)


_implicit.defjvp(_implicit_derivative, symbolic_zeros=True)


def search_root(
    function: Function,
    low: ArrayLike,
    high: ArrayLike,
    *,
    guess: ArrayLike | None = None,
    slope: Slope | None = None,
    tolerance: float = 0.0,
    residual: ArrayLike = 0.0,
) -> Array:
    """`find_root` with no derivatives, for a caller that has its own rule for them.

    `slope(at, value)` spares Newton's steps from differentiating the function.
    """
    first = (jnp.asarray(low) + high) / 2 if guess is None else jnp.clip(guess, low, high)
    # The ends start with stand-in values, so that the function is compiled once.
    values = (-jnp.inf, jnp.inf) if guess is None else ()
    # One array holds the search, since each array that a loop carries is compiled apart.
    start = jnp.stack(jnp.broadcast_arrays(residual, _PENDING, first, low, high, *values)[1:])

    def with_slope(at: Array) -> tuple[Array, Array]:
        if slope is None:
            return value_and_slope(function, at)
        value = function(at)
        return value, slope(at, value)

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        (root, at, below, above, *values), count = jnp.unstack(state[0]), state[1]
        least = tolerance / 2 + 2 * epsilon() * (1 + jnp.abs(at))
        if guess is None:
            value, ends = function(at), (Point(below, values[0]), Point(above, values[1]))
            trial, estimate, settled = _chandrupatla(
                Point(at, value), *select(value > 0, ends, ends[::-1]), least
            )
            values = list(select(value > 0, (values[0], value), (value, values[1])))
        else:
            value, rise = with_slope(at)
            target = jnp.where((rise > 0) & (rise < jnp.inf), at - value / rise, jnp.nan)
            opposite, dropped = select(value > 0, (below, above), (above, below))
            trial, estimate, settled = _newton(
                at, opposite, dropped, jnp.clip(target, low, high), least, count
            )
        found = (root == _PENDING) & (settled | ~(jnp.abs(value) >= residual))
        root = jnp.where(found, jnp.where(jnp.isnan(value), jnp.nan, estimate), root)
        # XLA may work a value out twice with other rounding, and near the root the two can differ
        # in sign. Kept by sign, both ends then move or neither does, and the root stays between.
        below, above = select(value > 0, (below, at), (at, above))
        return jnp.stack([root, trial, below, above, *values]), count + 1

    def unfinished(state: tuple[Array, Array]) -> Array:
        return ((state[0][0] == _PENDING) & (state[1] < _MOST_STEPS)).any()

    root = jax.lax.while_loop(unfinished, step, (start.astype(float), jnp.array(0)))[0][0]
    return jnp.where(jnp.isinf(root), jnp.nan, root)


def _chandrupatla(a: Point, b: Point, c: Point, least: Array) -> tuple[Array, Array, Array]:
    """The next trial, the best estimate, and whether that is final.

    The root lies between the newest point `a` and `b`, and `c` is the end that `a` replaces.
    """
    gap = b.at - a.at
    place, height = gap / (b.at - c.at), (a.value - b.value) / (c.value - b.value)
    smooth = (height**2 < place) & ((1 - height) ** 2 < 1 - place)
    secant = jnp.where(jnp.isinf(a.value), 0.0, a.value / (a.value - b.value))
    toward_c = a.value / (c.value - a.value) * b.value / (c.value - b.value)
    share = secant * c.value / (c.value - b.value) + (c.at - a.at) / gap * toward_c
    margin = jnp.minimum(least / jnp.abs(gap), 0.5)
    share = jnp.clip(jnp.where(smooth, share, 0.5), margin, 1 - margin)
    return a.at + share * gap, a.at + secant * gap, jnp.abs(gap) <= 2 * least


def _newton(
    a: Array, b: Array, c: Array, target: Array, least: Array, count: Array
) -> tuple[Array, Array, Array]:
    """The same for Newton's step to `target`, which must stay in the bracket and be shrinking."""
    gap, step = jnp.abs(b - a), jnp.abs(target - a)
    inside = (target >= jnp.minimum(a, b)) & (target <= jnp.maximum(a, b))
    safe = inside & ((step < 0.9 * jnp.abs(a - c)) | (count == 0) | jnp.isinf(gap))
    trial = jnp.where(safe, target, (a + b) / 2)
    return trial, jnp.where(inside, target, a), (step <= least) | (gap <= 2 * least)


def bisect(
    function: Callable[[Array], Value],
    is_past: Callable[[Value], Array],
    before: Point[Value],
    past: Point[Value],
    steps: int,
    between: Callable[[Array, Array, Array], Array] = lambda before, past, _: (before + past) / 2,
) -> tuple[Point[Value], Point[Value]]:
    """The points either side of where `is_past` turns true, after `steps` calls of `function`.

    Each comes with the value by which it was judged; an end that never moved keeps the one that it
    was given. `between` places a trial, from the ends' places and the count of trials so far.
    """

    def judge(before: Point, past: Point, trial: Point, real: Array | bool) -> tuple[Point, Point]:
        return select(is_past(trial.value) & real, (before, trial), (trial, past))

    def step(count: Array, points: tuple[Point, Point, Point]) -> tuple[Point, Point, Point]:
        # A trial is judged in the next pass: within one, XLA may work it out anew for each use.
        before, past = judge(*points, count > 0)
        at = between(before.at, past.at, count)
        return before, past, Point(at, function(at))

    before, past, trial = jax.lax.fori_loop(0, steps, step, (before, past, before))
    return judge(before, past, trial, True)
