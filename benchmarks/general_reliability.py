"""FORM and Monte Carlo on problem RP14, a shaft under bending and torsion, beside OpenTURNS."""

import jax
import jax.numpy as jnp
import numpy as np
import openturns as ot
from timing import Times, print_machine, print_ratio, race

import jaxrel as rel

VARIANTS, PEER_VARIANTS, SAMPLES = 100_000, 200, 2_000_000
DIAMETERS = np.random.default_rng(0).uniform(36, 42, VARIANTS)
TRUE_PF = 7.7285e-4


def shaft(x1, x2, x3, x4, x5):
    return x1 - 32 / (jnp.pi * x2**3) * jnp.sqrt(x3**2 * x4**2 / 16 + x5**2)


SHARED = {
    "x1": rel.Uniform(lower=70, upper=80),
    "x3": rel.Gumbel(mean=1500, std=350),
    "x4": rel.Normal(400, 0.1),
    "x5": rel.Normal(250_000, 35_000),
}
# A symbolic function runs in C++ with exact gradients, which is the peer at its fastest.
PEER_SHAFT = ot.SymbolicFunction(
    ["x1", "x2", "x3", "x4", "x5"], ["x1 - 32 / (pi_ * x2^3) * sqrt(x3^2 * x4^2 / 16 + x5^2)"]
)
PEER_LAWS = [
    ot.Uniform(70, 80),
    ot.GumbelMuSigma(1500, 350).getDistribution(),
    ot.Normal(400, 0.1),
    ot.Normal(250_000, 35_000),
]


def peer_event(diameter):
    law = ot.JointDistribution([PEER_LAWS[0], ot.Normal(diameter, 0.1), *PEER_LAWS[1:]])
    margin = ot.CompositeRandomVector(PEER_SHAFT, ot.RandomVector(law))
    return law, ot.ThresholdEvent(margin, ot.LessOrEqual(), 0.0)


def peer_form():
    indices = []
    for diameter in DIAMETERS[:PEER_VARIANTS]:
        law, event = peer_event(diameter)
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(law.getMean())
        search = ot.FORM(solver, event)
        search.run()
        indices.append(search.getResult().getGeneralisedReliabilityIndex())
    return np.array(indices)


def our_form(starts=None):
    return rel.form(shaft, SHARED, batch={"x2": rel.Normal(DIAMETERS, 0.1)}, starts=starts)


def peer_monte_carlo(block):
    simulation = ot.ProbabilitySimulationAlgorithm(peer_event(39)[1], ot.MonteCarloExperiment())
    simulation.setBlockSize(block)
    simulation.setMaximumOuterSampling(SAMPLES // block)
    simulation.setMaximumCoefficientOfVariation(0)
    simulation.run()
    return simulation.getResult().getProbabilityEstimate()


def our_monte_carlo():
    variables = SHARED | {"x2": rel.Normal(39, 0.1)}
    key = jax.random.key(0)
    return rel.failure_probability(shaft, variables, key=key, method="monte-carlo", samples=SAMPLES)


def each(times, count):
    return Times(*(seconds / count for seconds in times))


def time_form():
    contenders = {"OpenTURNS": peer_form, "jaxrel": our_form, "starts=1": lambda: our_form(1)}
    times = race(contenders, rounds=7)
    result = our_form()
    gap = np.abs(result.beta[:PEER_VARIANTS] - peer_form()).max()
    print(f"FORM on {VARIANTS:,} variants, of which OpenTURNS solves {PEER_VARIANTS}")
    print(f"  {result.converged.sum():,} converged; the indices differ by at most {gap:.1e}")
    peer = each(times.pop("OpenTURNS"), PEER_VARIANTS)
    print(f"  OpenTURNS: {peer.repeated * 1e6:,.0f} us a problem")
    for name, ours in times.items():
        print(f"  {name}: {ours.repeated / VARIANTS * 1e6:.2f} us; first call {ours.first:.1f} s")
        print_ratio("OpenTURNS", peer, each(ours, VARIANTS), 1000)


def time_monte_carlo():
    peers = {
        block: lambda block=block: peer_monte_carlo(block) for block in (1000, 10_000, 100_000)
    }
    times = race(peers | {"jaxrel": our_monte_carlo}, rounds=5)
    ours, block = times.pop("jaxrel"), min(times, key=lambda block: times[block].repeated)
    print(f"Monte Carlo, {SAMPLES:,} samples; the true probability is {TRUE_PF:.3e}")
    rate = SAMPLES / times[block].repeated / 1e6
    print(f"  OpenTURNS, blocks of {block:,}: {rate:.1f} million/s, {peer_monte_carlo(block):.3e}")
    rate = SAMPLES / ours.repeated / 1e6
    print(f"  jaxrel: {rate:.1f} million/s, {our_monte_carlo().pf:.3e}; first {ours.first:.1f} s")
    print_ratio("OpenTURNS", times[block], ours, 2)


if __name__ == "__main__":
    print_machine("openturns")
    time_form()
    time_monte_carlo()
