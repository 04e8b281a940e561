"""Each method from start to finish, and the choice among them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxrel.reliability.inputs import Problems
from jaxrel.reliability.model import Model
from jaxrel.reliability.sampling.importance import (
    SurfacePoints,
    find_surface_points,
    importance_sampling,
    pilot_run,
    proposal,
    unseen_share,
)
from jaxrel.reliability.sampling.lines import line_sampling
from jaxrel.reliability.sampling.plain import REPLICATES, latin_hypercube, monte_carlo
from jaxrel.reliability.sampling.sampler import Goal, Run, Sampler, Tally, run
from jaxrel.reliability.sampling.subset import SubsetRuns
from jaxrel.reliability.status import Status

# Up to this many samples, plain Monte Carlo costs less than compiling anything cleverer.
_AFFORDABLE = 1_000_000


@dataclass
class Job:
    """One problem, with all that has been spent on it."""

    problems: Problems
    key: Array
    goal: Goal
    starts: int | None = None
    samples_per_level: int | None = None
    surface: SurfacePoints | None = None
    # Design points that are known already, such as those of a system's components.
    hints: np.ndarray | None = None
    spent: Tally = field(default_factory=Tally)
    stages: int = 0

    @cached_property
    def model(self) -> Model:
        return _for_sampling(self.problems)

    @property
    def effort(self) -> float:
        """A limit state over many locations gets smaller trial runs."""
        return float(np.clip(2000 / self.model.function.program.width, 1 / 16, 1))

    @property
    def left(self) -> int:
        return self.goal.budget - self.spent.evaluations

    def next_key(self) -> Array:
        self.stages += 1
        return jax.random.fold_in(self.key, self.stages)

    def find_surface_points(self) -> SurfacePoints:
        if self.surface is None:
            found = find_surface_points(self.problems, self.model, self.starts)
            if self.hints is not None:
                points = np.concatenate([found.design_points, self.hints])
                nearest_first = np.argsort(np.linalg.norm(points, axis=1))
                found = found._replace(design_points=points[nearest_first])
            self.surface = found
        return self.surface

    def run(self, sampler: Sampler, share: float = 1.0, **changes: float | None) -> Run:
        """To the job's goal with these `changes`, on a `share` of the evaluations that are left."""
        goal = self.goal._replace(budget=int(share * self.left), **changes)  # type: ignore[arg-type]
        estimate = run(sampler, self.next_key(), goal)
        self.spent = self.spent.joined(estimate.tally)
        return estimate

    def subset_runs(self, share: float) -> SubsetRuns:
        budget = int(share * self.left)
        usual = min(int(4000 * self.effort), budget // (10 * REPLICATES))
        return SubsetRuns(self.model, self.samples_per_level or usual, budget)


@jax.jit
def _for_sampling(problems: Problems) -> Model:
    return problems.model({}).for_sampling()


class Answer(NamedTuple):
    estimate: Run
    check: Run | None = None


def _by_monte_carlo(job: Job) -> Answer:
    return Answer(job.run(monte_carlo(job.model)))


def _by_latin_hypercube(job: Job) -> Answer:
    sampler = latin_hypercube(job.model, job.goal.units or job.left)
    return Answer(
        job.run(sampler, units=job.goal.units and math.ceil(job.goal.units / sampler.cost))
    )


def _by_importance_sampling(job: Job) -> Answer:
    surface, size = job.find_surface_points(), job.model.joint.size
    mixture = proposal(surface, None, size)
    if mixture is None:
        return _by_monte_carlo(job)
    failures, tally = pilot_run(job.model, mixture, job.next_key(), job.left // 4)
    job.spent = job.spent.joined(tally)
    if not tally.failures:
        return _by_monte_carlo(job)
    return Answer(
        job.run(importance_sampling(job.model, proposal(surface, failures, size) or mixture))
    )


def _by_line_sampling(job: Job) -> Answer:
    points = job.find_surface_points().points
    return (
        Answer(job.run(line_sampling(job.model, points))) if len(points) else _by_monte_carlo(job)
    )


def _by_subset_simulation(job: Job) -> Answer:
    return Answer(job.run(job.subset_runs(1.0).sampler))


def _by_choice(job: Job) -> Answer:
    plain = monte_carlo(job.model)
    pilot = job.run(plain, units=min(int(20_000 * job.effort), job.left // 10))
    needed = pilot.tally.units * (pilot.cov / job.goal.cov) ** 2
    if pilot.tally.failures < 5 or needed > min(_AFFORDABLE * job.effort**2, job.left / 3):
        return _rare(job)
    estimate = job.run(plain, share=0.75)
    check = job.run(latin_hypercube(job.model, job.left), cov=max(2 * job.goal.cov, 0.1))
    return Answer(estimate, check)


def _rare(job: Job) -> Answer:
    """Subset simulation needs no design point, and importance sampling no path to the failures,
    so they go wrong on different problems."""
    runs = job.subset_runs(0.4)
    chains = job.run(runs.sampler, units=REPLICATES)
    failures = runs.failures
    mixture = proposal(job.find_surface_points(), failures, job.model.joint.size)
    if mixture is None:
        return Answer(job.run(monte_carlo(job.model)), chains)
    weighted = job.run(importance_sampling(job.model, mixture), share=0.25)
    if failures is None and weighted.status == Status.NO_FAILURE:
        return Answer(job.run(monte_carlo(job.model)), chains)
    if failures is None:
        return Answer(weighted, chains)
    unseen = unseen_share(mixture, failures, chains.pf, weighted.tally.units)
    if weighted.cov <= job.goal.cov and unseen <= weighted.cov / 2 + 0.005:
        return Answer(weighted, chains)
    goal = job.goal._replace(budget=job.left + chains.tally.evaluations)
    longer = run(runs.sampler, job.next_key(), goal, begun=chains.tally)
    after, before = longer.tally, chains.tally
    nans, evaluations = after.nans - before.nans, after.evaluations - before.evaluations
    job.spent = job.spent.joined(Tally(nans=nans, evaluations=evaluations, nearest=after.nearest))
    if longer.cov < max(weighted.cov, job.goal.cov):
        return Answer(longer, weighted)
    return Answer(weighted, longer)


class Method(NamedTuple):
    solve: Callable[[Job], Answer]
    options: tuple[str, ...]
    fewest_evaluations: int = 1000


METHODS = {
    "auto": Method(_by_choice, ("starts", "samples_per_level"), 50_000),
    "monte-carlo": Method(_by_monte_carlo, ("samples",), 1),
    "latin-hypercube": Method(_by_latin_hypercube, ("samples",)),
    "importance-sampling": Method(_by_importance_sampling, ("samples", "starts")),
    "line-sampling": Method(_by_line_sampling, ("samples", "starts")),
    "subset-simulation": Method(_by_subset_simulation, ("samples_per_level",), 10_000),
}
