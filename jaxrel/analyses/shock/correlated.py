"""The index under any covariance of the `2 n` variables of Eq. 16, singular ones included."""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxrel.analyses.shock.limit_state import (
    PerMode,
    StrengthPerMode,
    amplitudes,
    beyond_scatter,
    join_held,
    negligible,
    unless_decided,
)
from jaxrel.core.arrays import HIGHEST, epsilon, is_traced, safe_divide
from jaxrel.core.runtime.chunks import map_chunks, redo_where, select
from jaxrel.core.runtime.devices import split_jit
from jaxrel.reliability.design_point import find_design_point
from jaxrel.reliability.problem import DesignPoint, Metric, Problem, Vector
from jaxrel.reliability.search import descend, judge
from jaxrel.reliability.status import Status, all_have_index, first_status, has_index

Matrix = Float[Array, "variable variable"]
Held = Bool[Array, " variable"]

_LANES = 256
_HARD_LANES = 16


class _Location(NamedTuple):
    amplitude: PerMode
    cov: Vector
    correlation: Matrix

    @property
    def modes(self) -> int:
        return self.amplitude.size

    @property
    def certain(self) -> Array:
        return beyond_scatter(self.amplitude, *jnp.split(self.cov, 2))

    @property
    def usable(self) -> Array:
        return jnp.isfinite(self.amplitude.sum()) & ~self.certain

    @property
    def metric(self) -> Metric:
        return Metric(self.correlation)

    def ratios(self, weights: Vector) -> Vector:
        return 1 + self.cov * self.metric.point(weights)


class _Holding(NamedTuple):
    """What follows from holding some energies at zero: the variables, conditioned on that."""

    any_held: Array
    weights: Vector  # the shortest way there
    covariance: Matrix  # what is left to vary
    release: Matrix  # turns weights under that covariance into weights under the whole one


class CorrelatedEnergies(eqx.Module):
    """All locations' problems. `correlation` is one matrix, or one for each location."""

    peak_energy: PerMode
    failure_energy: Float[Array, "location mode"]
    cov: Float[Array, "location variable"]
    correlation: Float[Array, "*location variable variable"]

    def solve(self) -> DesignPoint:
        found = _safe_pass(self, every_mode=not self._has_one_strength())
        if not all_have_index(found.status):
            found = _overload_pass(self, found)
        return found

    def settle(self, found: DesignPoint) -> DesignPoint:
        """The same answer again, by a route that has derivatives."""
        return map_chunks(
            lambda lane: _settle(self._location(lane[0]), lane[1]),
            (self._lanes, found.weights),
            _HARD_LANES,
        )

    def sensitivity(self, found: DesignPoint) -> Float[Array, "location variable"]:
        return found.direction

    def ratios(self, found: DesignPoint) -> Float[Array, "location variable"]:
        """The design point over the mean point."""
        return jax.vmap(lambda lane, w: self._location(lane).ratios(w))(self._lanes, found.weights)

    def at(self, row: int) -> "CorrelatedEnergies":
        failure_energy, cov, *own = (lane[row][None] for lane in self._lanes)
        correlation = own[0] if own else self.correlation
        return CorrelatedEnergies(self.peak_energy, failure_energy, cov, correlation)

    @property
    def ceiling(self) -> Float[Array, " location"]:
        return safe_divide(1.0, self.cov[:, self.peak_energy.size :].max(1), jnp.inf)

    @property
    def _lanes(self) -> tuple[Array, ...]:
        own = (self.correlation,) if self.correlation.ndim == 3 else ()
        return self.failure_energy, self.cov, *own

    def _location(self, lane: tuple[Array, ...]) -> _Location:
        failure_energy, cov, *own = lane
        amplitude = amplitudes(self.peak_energy, failure_energy)
        amplitude = jnp.where((cov >= 0).all(), amplitude, jnp.nan)
        return _Location(amplitude, cov, own[0] if own else self.correlation)

    def _has_one_strength(self) -> bool:
        """Whether the failure energies move as one. The failure set is then convex."""
        if is_traced(self.cov, self.correlation):
            return False
        n = self.peak_energy.size
        cov, correlation = np.asarray(self.cov)[:, n:], np.asarray(self.correlation)[..., n:, n:]
        return bool(
            np.all(correlation > 1 - 4 * epsilon()) and np.allclose(cov, cov[:, :1], 1e-12, 0)
        )


def _problem(location: _Location, start: Vector, offset: Vector, covariance: Matrix) -> Problem:
    """The limit state, pivoted on the mode whose strength is lowest at `start`."""
    strength = location.ratios(start)[location.modes :]
    weakest = strength <= strength.min() + negligible()
    pivot = jnp.argmax(jnp.where(weakest, location.amplitude, -1))
    # On the way to failure an energy below zero counts as zero, which errs on the safe side.
    # On the way to safety it would err on the other, so there it is out of bounds.
    lowest = jnp.where(location.amplitude.sum() > 1, -(negligible() ** 0.75), -jnp.inf)
    limit_state = StrengthPerMode(location.amplitude, location.cov, offset, pivot, lowest)
    return Problem(limit_state, Metric(covariance))


def _idle(location: _Location) -> _Location:
    """A problem that is solved in a step, for a lane that has nothing to search."""
    return location._replace(amplitude=jnp.zeros(location.modes), cov=jnp.ones_like(location.cov))


def _nowhere(location: _Location) -> DesignPoint:
    nan = jnp.full_like(location.cov, jnp.nan)
    return DesignPoint(nan[0], nan, first_status(otherwise=Status.STALLED))


def _nearer(best: DesignPoint, other: DesignPoint) -> DesignPoint:
    closer = ~(jnp.abs(other.beta) >= jnp.abs(best.beta) * (1 - negligible()))
    return select(has_index(other.status) & closer, other, best)


@partial(split_jit, static_argnames="every_mode")
def _safe_pass(batch: CorrelatedEnergies, every_mode: bool) -> DesignPoint:
    def search(lane: tuple[Array, ...]) -> DesignPoint:
        location = batch._location(lane)
        total = location.amplitude.sum()
        wanted = location.usable & (total <= 1)
        idle = _idle(location)
        amplitude, cov = select(wanted, location[:2], idle[:2])
        found = _from_safe_mean(location._replace(amplitude=amplitude, cov=cov), every_mode)
        return unless_decided(select(wanted, found, _nowhere(location)), total, location.certain)

    return map_chunks(search, batch._lanes, _LANES if batch.correlation.ndim == 2 else _HARD_LANES)


def _from_safe_mean(location: _Location, every_mode: bool) -> DesignPoint:
    """The nearest of the design points found from the mean and from each mode's low strength.

    Any one strength near zero is a way to fail, so each mode can have a design point of its own.
    """
    low_strengths = jnp.diag(safe_divide(-0.9, location.cov))[location.modes :]
    origin = jnp.zeros_like(location.cov)
    starts = jnp.vstack([origin, low_strengths]) if every_mode else origin[None]

    def try_start(carry: tuple[DesignPoint, Array], start: Vector) -> tuple[tuple, None]:
        best, nearest_failure = carry
        problem = _problem(location, start, origin, location.correlation)
        # An energy that has passed zero has no slope to bring it back, so a first descent is
        # fenced in. The second matters only where the first one stopped at that fence.
        fenced = eqx.tree_at(lambda p: p.limit_state.lowest_energy, problem, 2 * negligible())
        last = descend(problem, descend(fenced, start).weights)
        on_surface = last.plane.value <= 1e-3 * last.plane.slope
        reached = jnp.where(on_surface, problem.metric.length(last.weights), jnp.inf)
        return (_nearer(best, judge(problem, last)), jnp.fmin(nearest_failure, reached)), None

    first = _nowhere(location), jnp.array(jnp.inf, origin.dtype)
    (best, nearest_failure), _ = jax.lax.scan(try_start, first, starts)
    # A search that did not converge may still have met failure nearer than all those that did.
    return select(nearest_failure < best.beta * (1 - 2e-3) - 2e-3, _nowhere(location), best)


@split_jit
def _overload_pass(batch: CorrelatedEnergies, found: DesignPoint) -> DesignPoint:
    total = amplitudes(batch.peak_energy, batch.failure_energy).sum(1)
    wanted = ~has_index(found.status) & (total > 1) & (found.status != Status.NOT_FINITE)
    return redo_where(
        wanted,
        lambda lane: _from_failed_mean(batch._location(lane)),
        batch._lanes,
        found,
        _HARD_LANES,
    )


def _from_failed_mean(location: _Location) -> DesignPoint:
    """Hold ever more energies at zero, the most eager first, and keep the nearest safe point."""

    def hold_next(carry: tuple[Held, DesignPoint, Array]) -> tuple[Held, DesignPoint, Array]:
        held, best, _ = carry
        holding = _hold(location, held)
        eager, nearly_there, any_left = _most_eager(location, holding)
        best, _ = jax.lax.scan(
            lambda best, start: (_nearer(best, _settle_holding(location, holding, start)), None),
            best,
            jnp.stack([jnp.zeros_like(nearly_there), nearly_there]),
        )
        too_far = location.metric.length(holding.weights) >= -best.beta
        return held.at[eager].set(True), best, any_left & ~held[eager] & ~too_far

    first = jnp.zeros(location.cov.size, bool), _nowhere(location), jnp.array(True)
    best = jax.lax.while_loop(lambda carry: carry[2], hold_next, first)[1]
    status = first_status((has_index(best.status), Status.UNPROVEN), otherwise=best.status)
    return DesignPoint(best.beta, best.direction, status)


def _most_eager(location: _Location, holding: _Holding) -> tuple[Array, Vector, Array]:
    """The energy that reaches zero first on the way down, weights that take it nearly there,
    and whether any energy is still free to move."""
    is_energy = jnp.arange(location.cov.size) < location.modes
    variance = jnp.diag(holding.covariance)
    movable = is_energy & (location.cov > 0) & (variance > negligible() ** 0.75)
    room = jnp.maximum(location.ratios(holding.weights), negligible())
    pull = jnp.where(is_energy, jnp.tile(location.amplitude, 2) * location.cov, 0.0)
    fall = location.cov * jnp.matmul(holding.covariance, pull, precision=HIGHEST)
    eager = jnp.argmax(jnp.where(movable, fall / room, -jnp.inf))
    push = safe_divide(-0.97 * room, jnp.where(movable, location.cov * variance, 0.0))
    return eager, jnp.zeros_like(push).at[eager].set(push[eager]), movable.any()


def _hold(location: _Location, held: Held) -> _Holding:
    correlation = location.correlation
    block = jnp.where(held[:, None] & held, correlation, 0.0)
    inverse = jnp.linalg.pinv(block, rtol=negligible(), hermitian=True)
    target = -safe_divide(1.0, jnp.where(held, location.cov, 0.0))
    release = jnp.eye(held.size) - jnp.matmul(inverse, correlation, precision=HIGHEST)
    return _Holding(
        held.any(),
        jnp.matmul(inverse, target, precision=HIGHEST),
        jnp.matmul(correlation, release, precision=HIGHEST),
        release,
    )


def _settle(location: _Location, start: Vector) -> DesignPoint:
    """The design point near `start`, with the energies that are zero there held at zero."""
    total, usable = location.amplitude.sum(), location.usable & jnp.isfinite(start).all()
    certain = location.certain
    location, start = select(usable, location, _idle(location)), jnp.where(usable, start, 0.0)
    is_energy = jnp.arange(start.size) < location.modes
    held = (total > 1) & is_energy & (location.ratios(start) <= negligible())
    point = _settle_holding(location, _hold(location, held), start)
    return unless_decided(point, total, certain)


def _settle_holding(location: _Location, holding: _Holding, start: Vector) -> DesignPoint:
    rest = _problem(location, start, location.metric.point(holding.weights), holding.covariance)
    origin = jnp.zeros_like(start)
    searched = ~(holding.any_held & (rest.limit_state(origin) >= 0))
    idle = _problem(_idle(location), origin, origin, location.correlation)
    free = find_design_point(select(searched, rest, idle), jnp.where(searched, start, 0.0))
    direction = jnp.matmul(holding.release, free.direction, precision=HIGHEST)
    free = DesignPoint(free.beta, direction, free.status)
    return join_held(location.metric, free, searched, holding.weights, holding.any_held)
