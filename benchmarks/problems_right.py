"""How many of the reference problems jaxrel and OpenTURNS get right, with nothing set per problem.

Give the folder that holds `reference/reliability_problems.json`. An index is right within 0.01,
and a probability within 20 %, which is four standard errors at the target of 5 %.
"""

import re
import sys
import warnings
from pathlib import Path

import numpy as np
import openturns as ot
from timing import print_machine

import jaxrel as rel
from jaxrel.core.text import text_table

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.reliability.problems import function_of, read_problems, variables_of

PEER_LAWS = {
    "normal": lambda v: ot.Normal(v["mean"], v["std"]),
    "lognormal": lambda v: ot.LogNormalMuSigma(v["mean"], v["std"]).getDistribution(),
    "gumbel_max": lambda v: ot.GumbelMuSigma(v["mean"], v["std"]).getDistribution(),
    "uniform": lambda v: ot.Uniform(v["lower"], v["upper"]),
    "exponential": lambda v: ot.Exponential(1 / v["std"], v["mean"] - v["std"]),
}
PEER_WORDS = {"**": "^", "minimum": "min", "maximum": "max", "where": "if", "pi": "pi_"}


def peer_event(problem):
    names = [variable["name"] for variable in problem["variables"]]
    formula = re.sub(r"\*\*|[a-z]+", lambda m: PEER_WORDS.get(m[0], m[0]), problem["limit_state"])
    function = ot.SymbolicFunction(names, [formula])
    law = ot.JointDistribution([PEER_LAWS[v["distribution"]](v) for v in problem["variables"]])
    points = np.array(law.getSample(20))
    ours = function_of(problem["limit_state"])(**dict(zip(names, points.T, strict=True)))
    assert np.allclose(np.ravel(function(points)), ours)
    margin = ot.CompositeRandomVector(function, ot.RandomVector(law))
    return ot.ThresholdEvent(margin, ot.LessOrEqual(), 0.0)


def peer_form(event, solver):
    solver.setStartingPoint(event.getAntecedent().getDistribution().getMean())
    search = ot.FORM(solver, event)
    search.run()
    return search.getResult()


def peer_probability(simulation, block, blocks):
    simulation.setBlockSize(block)
    simulation.setMaximumOuterSampling(blocks)
    simulation.setMaximumCoefficientOfVariation(0.05)
    simulation.run()
    return simulation.getResult().getProbabilityEstimate()


def peer_importance(event):
    simulation = ot.PostAnalyticalImportanceSampling(peer_form(event, ot.Cobyla()))
    return peer_probability(simulation, 1000, 1000)


PEER_INDICES = {
    "AbdoRackwitz": lambda e: peer_form(e, ot.AbdoRackwitz()).getGeneralisedReliabilityIndex(),
    "Cobyla": lambda e: peer_form(e, ot.Cobyla()).getGeneralisedReliabilityIndex(),
}
# Monte Carlo has jaxrel's budget, and subset simulation the samples a level of its twenty runs.
PEER_PROBABILITIES = {
    "FORM+IS": peer_importance,
    "MC": lambda e: peer_probability(ot.ProbabilitySimulationAlgorithm(e), 10_000, 1000),
    "subset": lambda e: peer_probability(ot.SubsetSampling(e), 1000, 80),
}


def attempt(method, event):
    try:
        return method(event)
    except (RuntimeError, TypeError):
        return np.nan


def verdicts(problem):
    limit_state, variables = function_of(problem["limit_state"]), variables_of(problem)
    event = peer_event(problem)
    indices = [rel.form(limit_state, variables).beta]
    indices += [attempt(method, event) for method in PEER_INDICES.values()]
    chances = [rel.failure_probability(limit_state, variables, key=0).pf]
    chances += [attempt(method, event) for method in PEER_PROBABILITIES.values()]
    misses = [abs(beta - problem["nearest_beta"]) / 0.01 for beta in indices]
    misses += [abs(pf / problem["pf"] - 1) / 0.2 for pf in chances]
    return ["none" if np.isnan(miss) else "right" if miss <= 1 else "WRONG" for miss in misses]


if __name__ == "__main__":
    print_machine("openturns")
    warnings.simplefilter("ignore", rel.ReliabilityWarning)
    ot.Log.Show(ot.Log.NONE)
    problems = read_problems(Path(sys.argv[1]))
    rows = [[name, *verdicts(problem)] for name, problem in problems.items()]
    counts = [
        [kind, *(str(column.count(kind)) for column in list(zip(*rows, strict=True))[1:])]
        for kind in ("right", "WRONG", "none")
    ]
    header = ["", "index: jaxrel", *PEER_INDICES, "pf: jaxrel", *PEER_PROBABILITIES]
    print(text_table([header, *rows, *counts]))
