"""`failure_probability`: the probability itself, by sampling."""

from collections.abc import Mapping

import jax
import numpy as np

from jaxrel.core.arrays import as_floats, as_key, require, single, whole_number
from jaxrel.core.errors import InputError, warn
from jaxrel.core.names import known_name
from jaxrel.core.types import KeyLike
from jaxrel.probability.dependence import Correlation, NamedMatrix
from jaxrel.reliability.inputs import LimitState, Problems, gather
from jaxrel.reliability.sampling.methods import METHODS, Job
from jaxrel.reliability.sampling.result import ProbabilityResult, conclude, stacked
from jaxrel.reliability.sampling.sampler import Goal
from jaxrel.reliability.solve import must_compile_all

_LEAST = {"samples": 100, "starts": 1, "samples_per_level": 100}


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
