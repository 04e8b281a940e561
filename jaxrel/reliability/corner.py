"""Design points at corners, such as `maximum` makes, where no one gradient points to the origin.

The search finds the pieces that meet by taking tangent planes all round its point (the gradient
sampling of Burke, Lewis and Overton, 2005), and steps to the nearest point beyond all of them.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PyTree

from jaxrel.core.arrays import HIGHEST, epsilon
from jaxrel.core.tangents import jvp_by_perturbed
from jaxrel.reliability.problem import DesignPoint, Problem, Scalar, Vector
from jaxrel.reliability.rays import FARTHEST, crossed, scattered
from jaxrel.reliability.search import answer
from jaxrel.reliability.status import Status, first_status

_PLANES = 24
_MOST_STEPS = 300
_MOST_MISSES = 12


class Bundle(NamedTuple):
    """The planes are taken at `point + radius * offsets`. `shares` are their multipliers."""

    point: Vector
    radius: Scalar
    offsets: Float[Array, "plane variable"]
    normals: Float[Array, "plane variable"]
    shares: Float[Array, " plane"]
    witness: Scalar
    settled: Array
    misses: Array
    steps: Array


def corner_search(problem: Problem, start: Vector) -> tuple[DesignPoint, Scalar]:
    """The design point, and the distance of the nearest point seen beyond the surface."""
    bundle = _descend(problem, start, 0.05 * jnp.linalg.norm(start))
    status = first_status(
        (~bundle.settled, Status.STALLED),
        ((_shares_by_piece(bundle) > 0).sum() > 1, Status.CORNER),
        otherwise=Status.CONVERGED,
    )
    beta = _side(problem, start) * jnp.linalg.norm(bundle.point)
    return answer(beta, -bundle.point / beta, status), bundle.witness


def _side(problem: Problem, like: Vector) -> Scalar:
    return jnp.where(problem.limit_state(jnp.zeros_like(like)) > 0, 1.0, -1.0)


def _least_radius(point: Vector) -> Scalar:
    return epsilon() ** (1 / 3) * jnp.maximum(1, jnp.linalg.norm(point))


def _descend(problem: Problem, start: Vector, radius: Scalar | float) -> Bundle:
    side, table = _side(problem, start), jnp.asarray(scattered(start.size), float)

    def advance(state: Bundle) -> Bundle:
        fresh = table[(state.steps * _PLANES + jnp.arange(_PLANES)) % len(table)]
        offsets = jnp.where(state.shares[:, None] > 0, state.offsets, fresh)
        places = state.point + state.radius * offsets
        planes = jax.vmap(problem.tangent_plane)(places)
        usable = jnp.isfinite(planes.beta)
        normals = jnp.where(usable[:, None], side * planes.gradient / planes.slope[:, None], 0.0)
        shares = _nearest_beyond(normals, jnp.where(usable, side * planes.beta, 0.0))
        step = -jnp.sum(shares[:, None] * normals, axis=0) - state.point
        penalty = 2 * jnp.sum(jnp.where(shares > 0, shares / planes.slope, 0.0))
        fraction = _best_fraction(problem, state.point, step, side * penalty)

        least, length = _least_radius(state.point), jnp.linalg.norm(step)
        finest = state.radius <= 1.5 * least
        # Planes that exclude each other have huge multipliers, and mark no corner.
        held = (shares.sum() > 0) & (shares.sum() < FARTHEST / epsilon() ** 0.25)
        settled = finest & held & (length <= 3 * least)
        distances = jnp.linalg.norm(places, axis=1)
        seen = jnp.where(crossed(planes.value, side), distances, jnp.inf).min()
        return Bundle(
            state.point + jnp.where(settled, 1.0, fraction) * step,
            jnp.maximum(jnp.clip(fraction * length, state.radius / 4, 2 * state.radius), least),
            offsets,
            normals,
            shares,
            jnp.minimum(state.witness, seen),
            settled,
            state.misses + (finest & (fraction == 0)),
            state.steps + 1,
        )

    def unfinished(state: Bundle) -> Array:
        return ~state.settled & (state.misses < _MOST_MISSES) & (state.steps < _MOST_STEPS)

    offsets, none = table[:_PLANES], jnp.array(0)
    radius = jnp.maximum(radius, _least_radius(start))
    endless = jnp.full((), jnp.inf, float)
    first = Bundle(
        start, radius, offsets, offsets, jnp.zeros(_PLANES), endless, none > 0, none, none
    )
    return jax.lax.while_loop(unfinished, advance, first)


def _best_fraction(problem: Problem, point: Vector, step: Vector, penalty: Scalar) -> Scalar:
    """The part of `step` that most lowers `|u|^2 / 2 + max(penalty g, 0)`. It may be none."""
    fractions = jnp.concatenate([jnp.zeros(1), 0.5 ** jnp.arange(15.0)])
    trials = point + fractions[:, None] * step
    excess = jnp.maximum(penalty * jax.vmap(problem.limit_state)(trials), 0)
    merits = jnp.sum(trials**2, axis=1) / 2 + excess
    return fractions[jnp.argmin(jnp.where(jnp.isnan(merits), jnp.inf, merits))]


def _nearest_beyond(normals: Array, distances: Array) -> Array:
    """The multipliers of the nearest point beyond all planes, by Lawson and Hanson's method."""
    gram, rows = jnp.matmul(normals, normals.T, precision=HIGHEST), jnp.arange(len(normals))
    slack = 30 * epsilon()

    def exchange(state: tuple) -> tuple:
        shares, active, _, count = state
        matrix = jnp.where(active[:, None] & active, gram, 0.0)
        matrix += jnp.diag(jnp.where(active, slack, 1.0))
        wanted = jnp.linalg.solve(matrix, jnp.where(active, distances, 0.0))
        room = jnp.where(active & (wanted < 0), shares / (shares - wanted), jnp.inf)
        blocked = jnp.isfinite(room).any()
        leaving = blocked & (rows == jnp.argmin(room))
        shares = jnp.where(leaving, 0.0, shares + jnp.minimum(room.min(), 1) * (wanted - shares))
        unmet = jnp.where(active, 0.0, distances - jnp.sum(gram * shares, axis=1))
        joining = ~blocked & (rows == jnp.argmax(unmet)) & (unmet > slack * distances.max())
        return shares, (active & ~leaving) | joining, blocked | joining.any(), count + 1

    first = jnp.zeros_like(distances), rows == jnp.argmax(distances), jnp.array(True), 0
    return jax.lax.while_loop(lambda s: s[2] & (s[3] < 3 * len(rows)), exchange, first)[0]


def _shares_by_piece(bundle: Bundle) -> Array:
    """The shares, with those of planes on one smooth piece given to the first of them."""
    cosines = jnp.matmul(bundle.normals, bundle.normals.T, precision=HIGHEST)
    alike = (cosines > 1 - epsilon() ** 0.4) & (bundle.shares > 0)
    return jnp.zeros_like(bundle.shares).at[jnp.argmax(alike, axis=1)].add(bundle.shares)


def corner_with_derivatives(problem: Problem, found: DesignPoint) -> DesignPoint:
    """`found`, with the derivatives that follow from every piece staying at zero."""
    fixed, fixed_found = jax.lax.stop_gradient((problem, found))
    bundle = _descend(fixed, fixed_found.weights, 0.0)
    offsets, shares = bundle.radius * bundle.offsets, _shares_by_piece(bundle)
    side = jnp.sign(fixed_found.beta)
    slopes = jax.vmap(fixed.tangent_plane)(bundle.point + offsets).slope
    # A plane that is not active stands in for one that is, so that it holds no NaN.
    rows = jnp.where(shares > 0, jnp.arange(_PLANES), jnp.argmax(shares))
    pieces = _Pieces(offsets[rows], side / slopes[rows], shares > 0)
    point, _ = _stationary(problem, pieces, (bundle.point, shares))
    point += jax.lax.stop_gradient(fixed_found.weights - point)
    beta = side * jnp.linalg.norm(point) * jnp.where(bundle.settled, 1.0, jnp.nan)
    return DesignPoint(beta, -point / beta, found.status)


class _Pieces(NamedTuple):
    offsets: Float[Array, "plane variable"]
    scales: Float[Array, " plane"]
    active: Array


def _conditions(problem: Problem, pieces: _Pieces, unknowns: tuple[Vector, Array]) -> Vector:
    point, shares = unknowns
    values, gradients = jax.vmap(jax.value_and_grad(problem.limit_state))(point + pieces.offsets)
    pull = jnp.where(pieces.active, shares * pieces.scales, 0.0)
    gaps = pieces.scales * (values - jnp.sum(gradients * pieces.offsets, axis=1))
    balance = point + jnp.sum(pull[:, None] * gradients, axis=0)
    return jnp.concatenate([balance, jnp.where(pieces.active, gaps, shares)])


@jax.custom_jvp
def _stationary(problem: Problem, pieces: _Pieces, unknowns: tuple) -> tuple:
    return unknowns


def _stationary_derivative(
    primals: tuple[Problem, _Pieces, tuple], tangents: PyTree
) -> tuple[tuple, tuple]:
    problem, pieces, _ = primals
    unknowns = _stationary(*primals)
    flat, unflatten = ravel_pytree(unknowns)
    push = jvp_by_perturbed(lambda p: _conditions(p, pieces, unknowns), problem, tangents[0])
    stiffness = jax.jacfwd(lambda x: _conditions(problem, pieces, unflatten(x)))(flat)
    return unknowns, unflatten(-jnp.linalg.solve(stiffness, push))


_stationary.defjvp(_stationary_derivative, symbolic_zeros=True)
