"""What the samplers of a limit state share: blocks of draws, their tally, and the stopping rule."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxrel.core.runtime.chunks import lanes_at_once, map_each
from jaxrel.core.runtime.devices import split_jit
from jaxrel.reliability.sampling.estimate import (
    ENOUGH,
    Average,
    Estimate,
    Interval,
    confidence_interval,
)
from jaxrel.reliability.status import Status


class Tally(NamedTuple):
    """Of independent units, such as samples or runs, each of which estimates `pf`.

    `low` takes NaN as safe, and `high` as failed. `plain` counts the samples that were drawn from
    the variables' own law, and `nearest` is the least distance of one that failed.
    """

    low: Average = Average()
    high: Average = Average()
    failures: int = 0
    nans: int = 0
    evaluations: int = 0
    plain: int = 0
    nearest: float = math.inf

    @property
    def units(self) -> int:
        return self.high.samples

    def joined(self, other: "Tally") -> "Tally":
        return Tally(
            self.low.joined(other.low),
            self.high.joined(other.high),
            self.failures + other.failures,
            self.nans + other.nans,
            self.evaluations + other.evaluations,
            self.plain + other.plain,
            min(self.nearest, other.nearest),
        )


class Units(NamedTuple):
    """What a compiled block gives for each unit. Its estimates are `shares * exp(log_scale)`."""

    shares: Array
    log_scale: Array
    failures: Array
    nans: Array
    evaluations: Array
    plain: Array
    nearest: Array


def tally_of(units: Units, count: int) -> Tally:
    """Of the first `count` units."""
    kept = jax.tree.map(lambda column: np.asarray(column)[:count], units)
    low, high = (Average.of(shares, kept.log_scale) for shares in kept.shares.T)
    failures, nans, evaluations, plain = (int(column.sum()) for column in kept[2:-1])
    return Tally(low, high, failures, nans, evaluations, plain, float(kept.nearest.min()))


@dataclass(frozen=True)
class Sampler:
    """`draw` tallies a count of units, each of which takes at most `cost` evaluations.

    `counting` says that the estimate is a share of plain samples. `resolution` is the step in a
    unit's estimate, and `accuracy` the relative error that no count of units removes.
    """

    name: str
    draw: Callable[[Array, int], Tally]
    cost: int
    least: int
    counting: bool = False
    resolution: float = 0.0
    accuracy: float = 0.0


class Goal(NamedTuple):
    """A coefficient of variation within a budget of evaluations, or else a fixed count of units."""

    cov: float
    budget: int
    units: int | None = None


class Run(NamedTuple):
    """What one method found. `bounds` are the estimates with NaN taken as safe and as failed."""

    method: str
    pf: float
    cov: float
    interval: Interval
    bounds: Interval
    status: Status
    tally: Tally


def run(sampler: Sampler, key: Array, goal: Goal, begun: Tally | None = None) -> Run:
    """Draw until the goal is met or the budget spent, going on from any tally that was `begun`."""
    tally = begun or Tally()
    if goal.units is not None:
        return _summarise(sampler, sampler.draw(key, goal.units), math.inf)
    wanted = sampler.least - tally.units
    while True:
        count = min(wanted, (goal.budget - tally.evaluations) // sampler.cost)
        if count > 0:
            tally = tally.joined(sampler.draw(jax.random.fold_in(key, tally.units), count))
        elif wanted > 0:
            return _summarise(sampler, tally, goal.cov)
        cov = _summarise(sampler, tally, goal.cov).cov
        if cov <= goal.cov and tally.failures >= ENOUGH:
            return _summarise(sampler, tally, goal.cov)
        # Steps are large, since a rule that looked after every sample would stop on lucky ones.
        growth = 1.1 * (cov / goal.cov) ** 2 - 1
        wanted = math.ceil(tally.units * min(max(growth, 0.25), 4))


def _summarise(sampler: Sampler, tally: Tally, target_cov: float) -> Run:
    if not tally.high.pf > 0:
        # The one-sided 95 % limit, from the plain samples alone: no other kind proves an absence.
        bound = -math.expm1(math.log(0.05) / tally.plain) if tally.plain else 1.0
        ends = (0.0, bound)
        return Run(sampler.name, bound, math.inf, ends, ends, Status.NO_FAILURE, tally)
    low, (pf, cov, (_, top), _) = (_estimate(sampler, tally, side) for side in tally[:2])
    status = Status.CONVERGED if cov <= target_cov else Status.IMPRECISE
    status = Status.NAN_SAMPLES if tally.nans else status
    return Run(sampler.name, pf, cov, (low.interval[0], top), (low.pf, pf), status, tally)


def _estimate(sampler: Sampler, tally: Tally, average: Average) -> Estimate:
    if not average.pf > 0:
        return Estimate(0.0, math.inf, (0.0, 1.0))
    pf = min(average.pf, 1.0)
    alike = min(tally.failures, tally.plain - tally.failures) < ENOUGH
    if sampler.counting and (sampler.cost == 1 or alike):
        return Estimate.of_count(round(pf * tally.plain), tally.plain)
    if tally.units < 2:
        return Estimate(pf, math.inf, (0.0, 1.0))
    cov = math.hypot(average.cov, sampler.resolution / average.pf / tally.units, sampler.accuracy)
    freedom = min(tally.units - 1, tally.failures)
    return Estimate(pf, cov, confidence_interval(pf, cov, "log", freedom))


class Blocks(NamedTuple):
    """Independent blocks of samples. Each has a key of its own, so it may run on any device.

    `function(*arguments, width, key)` gives a count of `units`, and any points worth keeping.
    """

    function: Callable[..., tuple[Units, PyTree]]
    arguments: tuple
    width: int
    units: int

    def run(self, keys: list[Array]) -> list[tuple[Units, PyTree]]:
        found = jax.device_get(_run(self.function, self.width, self.arguments, keys))
        return [jax.tree.map(lambda a, row=row: a[row], found) for row in range(len(keys))]

    def draw(
        self, key: Array, count: int, keep: Callable[[Units, PyTree], None] = lambda *block: None
    ) -> Tally:
        """Of `count` units. Blocks that only kept a device busy are neither counted nor kept."""
        tally, at_once = Tally(), lanes_at_once()
        while tally.units < count:
            firsts = range(tally.units, tally.units + at_once * self.units, self.units)
            for units, points in self.run([jax.random.fold_in(key, first) for first in firsts]):
                if tally.units < count:
                    tally = tally.joined(tally_of(units, count - tally.units))
                    keep(units, points)
        return tally


@partial(split_jit, static_argnums=(0, 1))
def _run(
    function: Callable[..., PyTree], width: int, arguments: tuple, keys: list[Array]
) -> PyTree:
    return map_each(partial(function, *arguments, width), jnp.stack(keys))
