"""Where an overloaded location is nearest to being safe, under the paper's covariance.

With `s_i = sqrt(1 + v_i u_i)` in [0, 1], the squared distance is

    sum(((1 - s_i^2) / v_i)^2) + ((T^2 - 1) / c)^2,   where   sum(a_i s_i) = T.

Each term is concave near `s_i = 0`, so this is a knapsack problem with many local minima: a search
that only goes downhill finds the wrong one. Branch and bound on the `s_i` finds the right one, and
proves it. For a fixed multiplier the Lagrangian splits into one cubic a mode, which gives bounds.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrel.analyses.shock.limit_state import OneStrength, PerMode
from jaxrel.core import roots
from jaxrel.core.arrays import epsilon, safe_divide
from jaxrel.core.runtime.chunks import select, take
from jaxrel.reliability.problem import Scalar, Vector

_ROOT_3 = 3**0.5
_TURNING_VALUE = 2 / (3 * _ROOT_3)  # the largest value of s (1 - s^2)
_OPEN_BOXES = 24
_MOST_BOXES = 400
_BISECTIONS = 24

Box = Float[Array, "2 mode"]  # the lowest and the highest s of each mode


class _Point(NamedTuple):
    s: PerMode
    total: Scalar


# The logarithm of a multiplier, with the Lagrangian's minimum there and that point's excess.
_End = roots.Point[tuple[_Point, Scalar]]


class _Tree(NamedTuple):
    boxes: Float[Array, "box 2 mode"]
    bounds: Float[Array, " box"]  # infinite for a free slot
    best: _Point
    best_cost: Scalar
    lost_bound: Scalar  # the lowest bound of a box that found no slot
    visited: Array


def nearest_safe_point(state: OneStrength, wanted: Array) -> tuple[Vector, Array]:
    """The point in standard variables, and whether it is proven to be the nearest."""
    movable = state.amplitude * state.cov[:-1] > 0
    whole = jnp.stack([jnp.where(movable, 0.0, 1.0), jnp.ones_like(state.amplitude)])
    infinity = jnp.array(jnp.inf, whole.dtype)
    root = _Tree(
        boxes=jnp.broadcast_to(whole, (_OPEN_BOXES, *whole.shape)),
        bounds=jnp.full(_OPEN_BOXES, infinity).at[0].set(jnp.where(wanted, 0, infinity)),
        best=_Point(whole[1], jnp.ones_like(infinity)),
        best_cost=infinity,
        lost_bound=infinity,
        visited=jnp.array(0),
    )
    tree = jax.lax.while_loop(
        lambda tree: _may_improve(tree.bounds.min(), tree) & (tree.visited < _MOST_BOXES),
        lambda tree: _visit(state, tree),
        root,
    )
    proven = ~_may_improve(jnp.minimum(tree.bounds.min(), tree.lost_bound), tree)
    return _standardised(state, _snapped(state, tree.best)), proven


def _snapped(state: OneStrength, point: _Point) -> _Point:
    """Zero an `s` that only the tolerance has left above it.

    A tiny `s` is a minimum only where it takes up the slack that the other modes leave.
    """
    tiny = point.s < 1e-2
    no_slack = jnp.sum(jnp.where(tiny, 0.0, state.amplitude)) >= 1
    return point._replace(s=jnp.where(tiny & no_slack, 0.0, point.s))


def _may_improve(bound: Scalar, tree: _Tree) -> Array:
    tolerance = max(1e-7, 100 * epsilon())
    return bound + tolerance * (1 + bound) < tree.best_cost


def _standardised(state: OneStrength, point: _Point) -> Vector:
    return safe_divide(jnp.append(point.s, point.total) ** 2 - 1, state.cov)


def _mode_costs(state: OneStrength, s: PerMode) -> PerMode:
    return ((1 - s**2) * safe_divide(1.0, state.cov[:-1])) ** 2


def _visit(state: OneStrength, tree: _Tree) -> _Tree:
    """Bound the most promising box, keep the safe point that it yields, and cut it in two."""
    slot = jnp.argmin(tree.bounds)
    box = tree.boxes[slot]
    ends = _bracket(state, box)
    (_, (unsafe, over)), (_, (safe, under)) = ends
    bound = jnp.maximum(*(_lagrangian(state, end) for end in ends))
    share = jnp.clip(safe_divide(over, over - under, 1.0), 0, 1)
    point = jax.tree.map(lambda a, b: a + share * (b - a), unsafe, safe)
    cost = jnp.where(under <= 0, jnp.sum(_standardised(state, point) ** 2), jnp.inf)

    # The bound is loose in the mode whose cost lies furthest above its chord.
    chord = (1 - share) * _mode_costs(state, unsafe.s) + share * _mode_costs(state, safe.s)
    mode = jnp.argmax(_mode_costs(state, point.s) - chord)
    cut = (unsafe.s + jnp.clip(share, 0.1, 0.9) * (safe.s - unsafe.s))[mode]
    below, above = _split(state, box, mode, cut)

    bound = jnp.where(under <= 0, jnp.maximum(bound, tree.bounds[slot]), jnp.inf)
    bounds = tree.bounds.at[slot].set(bound)
    spare = jnp.argmax(bounds.at[slot].set(-jnp.inf))
    return _Tree(
        boxes=tree.boxes.at[slot].set(below).at[spare].set(above),
        bounds=bounds.at[spare].set(bound),
        best=select(cost < tree.best_cost, point, tree.best),
        best_cost=jnp.minimum(cost, tree.best_cost),
        lost_bound=jnp.minimum(tree.lost_bound, bounds[spare]),
        visited=tree.visited + 1,
    )


def _split(state: OneStrength, box: Box, mode: Array, cut: Scalar) -> tuple[Box, Box]:
    """Cut `mode` at `cut`, and with it every mode that is bound to lie on the same side.

    A mode with more amplitude and more scatter than another has the lower `s`, or swapping the
    two would be safer and nearer. So with one scatter for all, only `n` orders are left of `2^n`.
    """
    a, v, order = state.amplitude, state.cov[:-1], jnp.arange(state.amplitude.size)
    twin = (a == a[mode]) & (v == v[mode])
    lower = jnp.where(twin, order <= mode, (a >= a[mode]) & (v >= v[mode]))
    higher = jnp.where(twin, order >= mode, (a <= a[mode]) & (v <= v[mode]))
    narrowed = jnp.clip(cut, *box)
    return (
        box.at[1].set(jnp.where(lower, narrowed, box[1])),
        box.at[0].set(jnp.where(higher, narrowed, box[0])),
    )


def _excess(state: OneStrength, point: _Point) -> Scalar:
    return jnp.sum(state.amplitude * point.s) - point.total


def _bracket(state: OneStrength, box: Box) -> tuple[_End, _End]:
    """The Lagrangian's minima just either side of the best multiplier: unsafe, then safe.

    Each is kept as it was judged. Worked out again it could round to the other side, and a box
    with no safe end is dropped.
    """
    spread = jnp.sum((state.amplitude * state.cov[:-1]) ** 2) + state.cov[-1] ** 2
    logarithms = jnp.log(state.amplitude.sum() / spread) + jnp.log(jnp.array([1e-10, 1e14]))

    def minimum(logarithm: Scalar) -> tuple[_Point, Scalar]:
        point = _relaxed(state, box, jnp.exp(logarithm))
        return point, _excess(state, point)

    ends = roots.Point(logarithms, jax.vmap(minimum)(logarithms))
    return roots.bisect(
        minimum, lambda seen: ~(seen[1] > 0), take(ends, 0), take(ends, 1), _BISECTIONS
    )


def _lagrangian(state: OneStrength, end: _End) -> Scalar:
    point, excess = end.value
    return jnp.sum(_standardised(state, point) ** 2) + 4 * jnp.exp(end.at) * excess


def _relaxed(state: OneStrength, box: Box, multiplier: Scalar) -> _Point:
    """The minimum over the box of `cost + 4 multiplier (sum(a_i s_i) - T)`."""
    pull = multiplier * state.amplitude * state.cov[:-1] ** 2
    low, inner = box[0], jnp.clip(_largest_root(pull), *box)
    gain = (2 - inner**2 - low**2) * (inner + low) - 4 * pull
    c = state.cov[-1]
    total = jnp.where(c > 0, jnp.maximum(_largest_root(-multiplier * c**2, steps=8), 1), 1)
    return _Point(jnp.where(gain > 0, inner, low), total)


def _largest_root(value: Array, steps: int = 3) -> Array:
    """The largest `s` with `s (1 - s^2) = value`, or the turning point if there is none."""
    # With s = 1 / sqrt(3) + d the cubic reads d sqrt(sqrt(3) + d) = r, which is nearly linear.
    r = jnp.sqrt(jnp.maximum(_TURNING_VALUE - value, 0))
    d = r * jax.lax.rsqrt(_ROOT_3 + 0.7 * r)
    for _ in range(steps):
        d = (d * d + 2 * r * jnp.sqrt(_ROOT_3 + d)) / (2 * _ROOT_3 + 3 * d)
    return 1 / _ROOT_3 + d
