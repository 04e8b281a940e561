"""`failure_probability`: the probability by sampling, with one method judged by another."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import equinox as eqx
import jax
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, PyTree

from jaxrel.core.arrays import as_floats, as_key, require, single, smallest_float, whole_number
from jaxrel.core.errors import InputError, Note, warn
from jaxrel.core.names import known_name
from jaxrel.core.printing import columns_table, lowest_rows
from jaxrel.core.text import Block, Table, number_text
from jaxrel.core.types import KeyLike
from jaxrel.probability.dependence import Correlation, NamedMatrix
from jaxrel.reliability.cautions import beyond_data, empirical_laws
from jaxrel.reliability.inputs import LimitState, Problems, gather
from jaxrel.reliability.results import Outcome
from jaxrel.reliability.sampling.methods import METHODS, Answer, Job
from jaxrel.reliability.sampling.sampler import Goal, Run
from jaxrel.reliability.solve import must_compile_all
from jaxrel.reliability.status import Status

_LEAST = {"samples": 100, "starts": 1, "samples_per_level": 100}


class ProbabilityResult(Outcome):
    """With a batch, each field has an entry for every problem, and there is no `check`.

    Attributes:
        pf: the estimate, with NaN samples taken as failed. With no failure it is an upper bound.
        cov: its standard error over itself.
        interval: its lower and upper 95 % limits, wide enough for NaN samples taken either way.
        pf_bounds: the estimate with NaN samples taken as safe, and as failed.
        method: the method that gave `pf`.
        evaluations: of the limit state by all the samplers that ran, a search's apart.
        check: the result of the second method, where one ran.
    """

    pf: Array
    cov: Array
    interval: tuple[Array, Array]
    pf_bounds: tuple[Array, Array]
    status: Array
    method: str | tuple[str, ...] = eqx.field(static=True)
    evaluations: int | Array
    nan_samples: int | Array
    check: "ProbabilityResult | None" = None

    @property
    def beta(self) -> Array:
        """The generalised index, `-Phi^-1(pf)`."""
        return -ndtri(self.pf)

    def _blocks(self) -> list[Block]:
        if self.pf.ndim:
            pf, (low, high) = np.asarray(self.pf), self.interval
            span = f"Failure probabilities from {pf.min():.4g} to {pf.max():.4g}. {self.message}."
            figures = {"pf": pf, "95 %: from": low, "to": high}
            columns = {name: (x, ".4g") for name, x in figures.items()} | {"cov": (self.cov, ".1%")}
            table = columns_table(columns, lowest_rows(-pf), "problems, none worse", "problem")
            return [span, table, *self.warnings]
        rows = [["", "failure probability", "95 % interval", "cov", "method", "evaluations"]]
        rows.append(["estimate", *self._cells()])
        if self.check is not None:
            rows.append(["check", *self.check._cells()])
        return [Table(rows), *self.warnings]

    def _cells(self) -> list[str]:
        unseen = int(self.status) == Status.NO_FAILURE
        return [
            f"below {self.pf:.3g}" if unseen else number_text(self.pf, ".4g"),
            " to ".join(number_text(end, ".4g") for end in self.interval),
            "" if unseen else number_text(self.cov, ".1%"),
            str(self.method),
            f"{self.evaluations:,}",
        ]


def conclude(job: Job, answer: Answer) -> ProbabilityResult:
    estimate, check = answer
    notes = []
    if check is not None and _disagree(estimate, check):
        check, estimate = sorted([estimate, check], key=lambda one: one.pf * (one.cov < math.inf))
        message = (
            f"{estimate.method} gives {estimate.pf:.3g} but {check.method} gives {check.pf:.3g}. "
            "A method that misses a way to fail comes out low, so the larger is reported."
        )
        notes.append(Note("methods-disagree", message))
        interval = (min(check.interval[0], estimate.interval[0]), estimate.interval[1])
        estimate = estimate._replace(status=Status.DISAGREED, interval=interval)
    if job.spent.nans:
        estimate = estimate._replace(status=Status.NAN_SAMPLES)
    notes += [*_status_notes(estimate, job), *_search_notes(job)]
    second = check and _result(check, check.tally.evaluations, check.tally.nans)
    return _result(
        estimate, job.spent.evaluations, job.spent.nans, check=second, warnings=tuple(notes)
    )


def _disagree(first: Run, second: Run) -> bool:
    """By four standard errors, on the logarithm. A bound disagrees only with what exceeds it."""
    low, high = sorted([first, second], key=lambda one: one.pf)
    if high.status == Status.NO_FAILURE:
        return False
    error = math.hypot(high.cov, 0.25 if low.status == Status.NO_FAILURE else low.cov)
    return math.log(high.pf / low.pf) > 4 * max(error, 1e-3)


def _result(estimate: Run, evaluations: int, nans: int, **rest: PyTree) -> ProbabilityResult:
    # In single precision a probability can underflow, and must not then read as impossible.
    pf = max(estimate.pf, smallest_float())
    figures = {"pf": pf, "cov": estimate.cov, "interval": estimate.interval}
    arrays = jax.tree.map(np.float64, figures | {"pf_bounds": estimate.bounds})
    return ProbabilityResult(
        **jax.device_put(arrays | {"status": np.int32(estimate.status)}),
        method=estimate.method,
        evaluations=evaluations,
        nan_samples=nans,
        **rest,
    )


def _status_notes(estimate: Run, job: Job) -> list[Note]:
    if estimate.status == Status.NAN_SAMPLES:
        low, high = estimate.bounds
        message = (
            f"The limit state was NaN at {job.spent.nans:,} samples. The failure probability is "
            f"{low:.3g} if those are safe, and {high:.3g}, as reported, if they fail."
        )
        return [Note("nan-samples", message)]
    if estimate.status == Status.NO_FAILURE:
        message = f"No sample failed, so {estimate.pf:.3g} is an upper bound, at 95 % confidence."
        return [Note("no-failure", message)]
    if estimate.status == Status.IMPRECISE:
        message = (
            f"The coefficient of variation is {estimate.cov:.3g}, for a target of "
            f"{job.goal.cov:.3g}. Raise max_evaluations."
        )
        return [Note("imprecise", message)]
    return []


def _search_notes(job: Job) -> list[Note]:
    notes = []
    if empirical_laws(job.problems):
        notes += beyond_data(job.problems, job.find_surface_points().points[:1])
    points = np.zeros(0) if job.surface is None else job.surface.design_points
    if len(points) and job.spent.nearest < np.linalg.norm(points[0]) - 0.01:
        message = (
            f"A sample failed at a distance of {job.spent.nearest:.4g}, nearer than the design "
            f"point at {np.linalg.norm(points[0]):.4g}, so the search missed a way to fail."
        )
        notes.append(Note("nearer-failure", message))
    return notes


def stacked(results: Sequence[ProbabilityResult]) -> ProbabilityResult:
    """The results of a batch as one, with one warning of each kind."""
    names = ("pf", "cov", "interval", "pf_bounds", "status", "evaluations", "nan_samples")
    rows = [{name: getattr(result, name) for name in names} for result in results]
    columns = jax.device_put(jax.tree.map(lambda *column: np.stack(column), *rows))
    counts = Counter(note.code for result in results for note in result.warnings)
    firsts = {n.code: (row, n) for row, r in reversed([*enumerate(results)]) for n in r.warnings}
    notes = tuple(
        Note(code, f"In {counts[code]} of {len(results)} problems; in problem {row}: {n.message}")
        for code, (row, n) in firsts.items()
    )
    methods = tuple(str(result.method) for result in results)
    return ProbabilityResult(**columns, method=methods, warnings=notes)


def failure_probability(
    limit_state: LimitState,
    variables: Mapping[str, object],
    *,
    key: KeyLike | None = None,
    target_cov: float | None = None,
    method: str = "auto",
    correlation: Correlation | None = None,
    covariance: NamedMatrix | None = None,
    batch: Mapping[str, object] | None = None,
    max_evaluations: int | None = None,
    samples: int | None = None,
    samples_per_level: int | None = None,
    starts: int | None = None,
) -> ProbabilityResult:
    """The probability that `limit_state <= 0`, with its error, in bounded memory.

    The limit state, variables, dependence and batch are as for `form`, but the limit state need
    not be smooth. It does not work under `jit`, `vmap` or `grad`.

    Args:
        key: a `jax.random.key`, or an integer seed.
        target_cov: sampling goes on until the estimate's coefficient of variation is this: 0.05.
        method: "auto" picks one and checks it with another. The rest run alone: "monte-carlo",
            "latin-hypercube", "importance-sampling", "line-sampling" and "subset-simulation".
        max_evaluations: of the limit state: 10 million, or fewer where it has large arrays.
        samples: a fixed count of samples or lines, in place of the target and its limit.
        samples_per_level: in each run of subset simulation: 4,000.
        starts: of the search for design points: 32.
    """
    method = known_name("method", method, METHODS)
    options = _options(method, samples=samples, starts=starts, samples_per_level=samples_per_level)
    problems = gather(limit_state, variables, correlation, covariance, batch)
    key = concrete_key(key, problems, "failure_probability")
    goal = goal_of(problems, target_cov, max_evaluations, options.pop("samples", None), method)
    if goal.budget < 100 * options.get("samples_per_level", 0):
        raise InputError("max_evaluations must be at least 100 times samples_per_level.")

    def solve(one: Problems, own_key: jax.Array) -> ProbabilityResult:
        job = Job(one, own_key, goal, **options)  # type: ignore[arg-type]
        return conclude(job, METHODS[method].solve(job))

    if problems.count is None:
        result = solve(problems, key)
    else:
        rows = range(problems.count)
        result = stacked([solve(problems.at(n), jax.random.fold_in(key, n)) for n in rows])
    warn(result.warnings)
    return result


def _options(method: str, **given: int | None) -> dict[str, int]:
    options = {name: value for name, value in given.items() if value is not None}
    for name in options.keys() - METHODS[method].options:
        users = ", ".join(other for other, entry in METHODS.items() if name in entry.options)
        raise InputError(f"the method {method} does not use {name}, which is for {users}.")
    return {name: whole_number(value, name, _LEAST[name]) for name, value in options.items()}


def concrete_key(key: KeyLike | None, problems: Problems, caller: str) -> jax.Array:
    if must_compile_all((problems, key)):
        raise InputError(
            f"{caller} decides as it goes how long to sample, so it cannot run under jit, vmap or "
            "grad, and has no derivative. form and sorm can, and have."
        )
    if key is None:
        raise InputError(
            "give a key, such as key=jax.random.key(0), so that the run can be repeated."
        )
    return as_key(key)


def goal_of(
    problems: Problems,
    target_cov: float | None,
    max_evaluations: int | None,
    samples: int | None,
    method: str,
) -> Goal:
    if samples is not None and (target_cov is not None or max_evaluations is not None):
        raise InputError("samples fixes the count, so leave out target_cov and max_evaluations.")
    cov = single(as_floats(0.05 if target_cov is None else target_cov, "target_cov"), "target_cov")
    require(cov, lambda c: (c > 0) & (c < 1), "target_cov", "between 0 and 1, such as 0.05")
    usual = int(np.clip(2e10 / problems.function.program.width, 1e5, 1e7))
    budget = usual if max_evaluations is None else max_evaluations
    fewest = METHODS[method].fewest_evaluations
    return Goal(float(cov), whole_number(budget, "max_evaluations", fewest), samples)
