"""What `failure_probability` returns, and the judgement of one method by another."""

import math
from collections import Counter
from collections.abc import Sequence

import equinox as eqx
import jax
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, PyTree

from jaxrel.core.arrays import smallest_float
from jaxrel.core.errors import Note
from jaxrel.core.printing import columns_table, lowest_rows
from jaxrel.core.text import Block, Table, number_text
from jaxrel.reliability.cautions import beyond_data, empirical_laws
from jaxrel.reliability.results import Outcome
from jaxrel.reliability.sampling.methods import Answer, Job
from jaxrel.reliability.sampling.sampler import Run
from jaxrel.reliability.status import Status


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
