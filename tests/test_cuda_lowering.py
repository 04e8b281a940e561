"""Each hot kernel and its gradient lower for CUDA, with no call to the host and no TF32.

Run as a module, this file prints what it finds in whatever precision the environment asks for.
Single precision needs its own process: JAX's caches mix up constants if one process uses both.
"""

import json
import os
import subprocess
import sys
import warnings
from functools import cache
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrel as rel
from tests.cuda_export import Findings, Watch, faults_on_cuda

RNG = np.random.default_rng(0)
RECORD = RNG.normal(size=(2, 64))
STRESS = RNG.normal(size=(5, 2, 6))
FAILURE = RNG.uniform(1, 50, (5, 2))
HERTZ = [20.0, 100.0, 400.0]
COVARIANCE = np.diag([4.0, 3, 2, 1, 1, 1]) + 0.5
CUBE = np.array([[x, y, z] for z in (0.0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
LOADING = {"direction": "x", "damping": 0.05}


def test_the_check_catches_a_callback_and_a_rough_product():
    x = jnp.ones((3, 3), "float32")
    assert "host call" in faults_on_cuda(lambda x: jax.pure_callback(np.sin, x, x), x)[0]
    assert "host call" in faults_on_cuda(lambda x: jax.debug.print("{}", x), x)[0]
    assert "TF32" in faults_on_cuda(lambda x: x @ x, x)[0]
    assert "TF32" in faults_on_cuda(lambda x: jnp.convolve(x[0], x[1]), x)[0]
    assert not faults_on_cuda(lambda x: jnp.matmul(x, x, precision="highest"), x)


def model(x=1.0):
    hertz = x * np.array([50.0, 80.0])
    return rel.ModalModel(hertz, np.ones((2, 3)), x * STRESS, units="m-kg-s", total_mass=4.0)


def margin(R, S):
    return R - S @ np.array([1.0, 0.5])  # a user's own product gets full precision too


def variables(x=1.0):
    return {"R": rel.Weibull(mean=6 * x, cov=0.1), "S": rel.Gumbel(mean=[2.0, 1.0], std=0.4)}


def index(x, **scatter):
    found = rel.energy_index(x * np.ones(2), x**2 * FAILURE, **scatter)
    return found.beta, found.sensitivity, found.design_point


def shock(x):
    record, strength = rel.Record(x * RECORD[0], 1e-3, "g"), rel.Strength(9 * x, cov=0.1)
    result = rel.shock_reliability(model(x), record, strength, scatter_db=2, **LOADING)
    return result.beta, result.cqc_stress, result.pf


def nonlinear(x):
    def restoring(u, v):
        return x * np.eye(2) @ u + u**3 + v

    mass = x * np.array([[2.0, 0.5], [0.5, 1.0]])
    found = rel.nonlinear_response(restoring, mass=mass, force=RECORD, dt=0.01, substeps=2)
    return found.peak_velocity


def vibration(x):
    psd = rel.Psd([[20, 0.1], [2000, 0.1 * x]], "g^2/Hz")
    strength = rel.Strength(9 * x, cov=0.1)
    setting = LOADING | {"duration": 60, "criterion": "xx"}
    return rel.vibration_reliability(model(x), psd, strength, **setting).locations.pf_duration


def sine(x):
    sweep, curve = (
        rel.Sine([[20, x], [2000, 5]], "g", duration=60),
        rel.SNCurve(exponent=6, amplitude=x, cycles=1e6),
    )
    found = rel.sine_reliability(
        model(x), sweep, rel.Strength(9 * x, cov=0.1), fatigue=curve, **LOADING
    )
    return found.pf, found.fatigue_damage


def von_mises(x):
    law = rel.von_mises_distribution(x * COVARIANCE)
    return law.sf(9.0), law.isf(1e-4), law.kurtosis


def weakest_link(x):
    flaws = {"shape": 9 * x, "scale": 4.0, "reference_volume": 1.0}
    return rel.weakest_link(x * STRESS[:, 0], np.ones(5), **flaws).pf


def chaos(x):
    return expansion()(R=6 * x, S=x * np.ones(2)), expansion().sample(0, 100)


@cache
def expansion():
    return rel.polynomial_chaos(margin, variables(), degree=2)


def structure(x):
    metal = rel.Material(7e10 * x, 0.3, 2700.0)
    blocks = [
        rel.Elements("hex8", [range(8)], metal),
        rel.Elements("shell4", [[4, 5, 6, 7]], metal, thickness=0.01 * x),
    ]
    return rel.Structure(x * CUBE, blocks, fixed=CUBE[:, 0] == 0, units="m-kg-s")


SCATTER = {"peak_cov": 0.2, "failure_cov": 0.1}
TRACEABLE = {
    "index": lambda x: index(x, **SCATTER),
    "correlated index": lambda x: index(x, **SCATTER, correlation=(np.eye(4) + 1) / 2),
    "shock": shock,
    "srs": lambda x: rel.srs(x * RECORD, dt=1e-4 * x, frequencies=HERTZ, refine=True).values,
    "nonlinear": nonlinear,
    "peak von Mises": lambda x: rel.peak_von_mises(
        x * STRESS, x * RECORD[None], x * FAILURE[:, :1]
    ),
    "form and sorm": lambda x: rel.sorm(margin, variables(x)).pf,
    "vibration": vibration,
    "sine": sine,
    "von Mises": von_mises,
    "weakest link": weakest_link,
    "chaos": chaos,
}
IN_DOUBLE = {name: TRACEABLE[name] for name in ("index", "srs", "peak von Mises")} | {
    "dense modes": lambda x: rel.solve_modes(structure(x), 3, solver="dense").stress
}


def with_gradient(function):
    def total(x):
        return sum(leaf.sum() for leaf in jax.tree.leaves(function(x)))

    return faults_on_cuda(jax.value_and_grad(total), 1.0)


def simulation():
    shock, strength = rel.ModalEnergies([1.0, 2.0]), rel.Strength(9.0, cov=0.1)
    setting = LOADING | {"energy_cov": 0.2, "trials": 64, "nominal": False}
    rel.simulate_shock(model(), shock, strength, **setting)
    rel.simulate_shock(model(), shock, strength, frequency_cov=0.05, **setting)


def sampling():
    laws = {"R": rel.Normal(6, 1), "S": rel.Normal([2.0, 1.0], 0.4)}
    for method in ("monte-carlo", "importance-sampling", "line-sampling", "subset-simulation"):
        rel.failure_probability(margin, laws, key=0, target_cov=0.5, method=method)
    rel.sample_stress(COVARIANCE, key=0, samples=100)


def transient_and_probability():
    record, strength = rel.Record(RECORD[0], 1e-3, "g"), rel.Strength(0.01, cov=0.1)
    rel.shock_reliability(model(), record, strength, scatter_db=2, probability=True, **LOADING)
    rel.shock_reliability(model(), record, strength, energy_cov=0.2, transient=False, **LOADING)


# Analyses that the host steers, with the modules that hold their hot kernels.
STEERED = {
    simulation: [
        "response/peaks/search",
        *(f"analyses/shock/simulation/{n}" for n in ("superposed", "direct")),
    ],
    sampling: [f"reliability/sampling/{n}" for n in ("plain", "importance", "lines", "subset")],
    transient_and_probability: [
        "response/stepping",
        "structures/failure",
        *(f"analyses/shock/{n}" for n in ("form_index", "failure")),
    ],
}


def survey():
    jax.jit = watch = Watch()  # before the package's lazy modules load
    found = {}
    for analysis in STEERED:
        watch.findings = findings = Findings()
        analysis()
        found[analysis.__name__] = findings.faults, sorted(findings.modules)
    jax.jit = watch.jit
    expansion()
    return found | {name: with_gradient(function) for name, function in TRACEABLE.items()}


@pytest.fixture(scope="module")
def single():
    environment = os.environ | {"JAX_ENABLE_X64": "0", "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    command, root = [sys.executable, "-m", __name__], Path(__file__).parents[1]
    return json.loads(subprocess.check_output(command, env=environment, cwd=root))


@pytest.mark.slow
@pytest.mark.parametrize("name", TRACEABLE)
def test_a_kernel_and_its_gradient_stay_on_the_gpu_at_full_precision(single, name):
    assert single[name] == []


@pytest.mark.slow
@pytest.mark.parametrize("analysis", STEERED)
def test_so_do_the_kernels_of_an_analysis_that_the_host_steers(single, analysis):
    faults, modules = single[analysis.__name__]
    assert set(STEERED[analysis]) <= set(modules)
    assert faults == []


@pytest.mark.slow
@pytest.mark.parametrize("name", IN_DOUBLE)
def test_they_lower_in_double_precision_too(name):
    assert with_gradient(IN_DOUBLE[name]) == []


@pytest.mark.slow
def test_the_sparse_eigensolver_runs_on_the_host_as_the_manual_says():
    def lowest(x):
        return rel.solve_modes(structure(x), 1, solver="sparse").frequencies

    assert faults_on_cuda(lowest, 1.0) == ["host call in lowest"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", rel.ReliabilityWarning)
    print(json.dumps(survey()))
