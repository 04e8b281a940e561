"""The shared reference problems with default settings, and the coverage of the intervals."""

import warnings

import numpy as np
import pytest

import jaxrel as rel
from tests.reliability.problems import function_of, read_problems, standard, variables_of
from tests.reliability.test_sampling import SAMPLERS

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")]

NAMES = [f"RP{n}" for n in (8, 14, 22, 25, 28, 31, 33, 54, 55, 57, 63, 75, 77, 89, 107)]


@pytest.mark.parametrize("name", [*NAMES, "four_branch", "r_minus_s"])
def test_reference_problem(shared, name):
    problem = read_problems(shared)[name]
    limit_state, variables = function_of(problem["limit_state"]), variables_of(problem)
    with warnings.catch_warnings(action="error", category=rel.ReliabilityWarning):
        result = rel.failure_probability(limit_state, variables, key=0)
    assert result.cov <= 0.05 and abs(result.pf - problem["pf"]) <= 4 * result.cov * result.pf

    if name == "RP77":
        with pytest.warns(rel.ReliabilityWarning, match="jump"):
            assert not rel.form(limit_state, variables).converged
        return
    second = rel.sorm(limit_state, variables)
    assert second.beta == pytest.approx(problem["nearest_beta"], abs=1e-3)
    if problem["pf_breitung_openturns"] is not None:
        assert second.pf == pytest.approx(problem["pf_breitung_openturns"], rel=1e-3)


CASES = {
    "paraboloid": ("2.5 - (u1 + u2) / sqrt(2) + 0.1 * (u1 - u2)**2", 4.207305511e-3),
    "two design points": ("3 - u1 * u2", 9.819298722e-3),
    "corners": (
        "minimum(maximum(3 - u1**2 + u2**3, 2 - u1 - 8*u2), (u1 + 3)**2 + (u2 + 3)**2 - 4)",
        2.823750658e-2,
    ),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("method", SAMPLERS)
def test_intervals_hold_the_truth(method, case):
    """The cases are RP22, RP75 and RP57 of the TNO reliability problem repository."""
    limit_state, truth = function_of(CASES[case][0]), CASES[case][1]
    variables = standard("u1", "u2")
    low, high = np.transpose(
        [
            rel.failure_probability(limit_state, variables, key=key, method=method).interval
            for key in range(200)
        ]
    )
    covered = np.mean((low <= truth) & (truth <= high))
    print(f"{method} on {case}: {covered:.1%}")
    assert 0.88 <= covered <= 0.995
