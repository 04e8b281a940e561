"""From the drop model to its specifications: the paper's way, a direct fit, and a few tests."""

from dataclasses import dataclass

import numpy as np

from jaxrel.app.examples.drop import model
from jaxrel.core.progress import Progress, counting
from jaxrel.probability.surrogates.chaos.expansion import PolynomialChaos
from jaxrel.probability.surrogates.chaos.fitting import polynomial_chaos
from jaxrel.probability.surrogates.response_surface import response_surface
from jaxrel.probability.surrogates.runs import Runs, plan_runs
from jaxrel.signals.specification.balanced import balanced_spec
from jaxrel.signals.specification.few_records import envelope_spec, tolerance_spec
from jaxrel.signals.specification.results import Specification

TARGET = 0.001
FITTED_RUNS, TESTS, MARGIN_DB = 2000, 5, 3
_AXIS: dict = {"frequencies": model.FREQUENCIES, "unit": "g", "q": 10}


@dataclass(frozen=True)
class Chain:
    spec: Specification
    chaos: PolynomialChaos
    box_behnken: Runs
    tests: Runs
    # Each other way to a specification, with the runs of the model that it took.
    others: dict[str, tuple[Specification, int]]
    fresh: np.ndarray


def run_chain(fresh_runs: int, progress: Progress) -> Chain:
    """Every set of runs has a key of its own, and the fresh ones serve only for the check."""
    variables = model.variables()
    progress("Running the model for the fits")
    fitted = made(plan_runs(variables, runs=FITTED_RUNS, spread=1.25, key=1))
    box_behnken = made(plan_runs(variables, "box-behnken"))
    # A Latin hypercube, so that the few tests span the scatter and are given a fair chance.
    tests = made(plan_runs(variables, runs=TESTS, key=2))
    stage = counting(progress, f"Making {fresh_runs:,} fresh runs of the model, for the check")
    fresh = model.spectra(plan_runs(variables, "random", runs=fresh_runs, key=3).inputs, stage)

    progress("Deriving the specifications")
    chaos = polynomial_chaos(fitted, variables, degree=6, log=True)
    spec = balanced_spec(chaos, pf=TARGET, check=fresh, key=4, **_AXIS)
    surface = response_surface(box_behnken)
    papers = polynomial_chaos(surface, variables, method="projection", runs=100_000, key=5)
    papers_spec = balanced_spec(papers, pf=TARGET, samples=10**6, check=fresh, key=6, **_AXIS)
    envelope = envelope_spec(tests.results(), margin_db=MARGIN_DB, **_AXIS)
    others = {
        "balanced, the paper's way": (papers_spec, box_behnken.count),
        f"envelope of {TESTS} tests + {MARGIN_DB} dB": (envelope, TESTS),
        f"P95/50 of {TESTS} tests": (tolerance_spec(tests.results(), **_AXIS), TESTS),
    }
    return Chain(spec, chaos, box_behnken, tests, others, fresh)


def made(plan: Runs) -> Runs:
    headings = [f"SRS at {frequency:.5g} Hz (g)" for frequency in model.FREQUENCIES]
    return Runs(plan.inputs, model.spectra(plan.inputs), output_names=headings)
