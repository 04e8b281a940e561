"""Each kind of analysis, on just more lanes than one chunk holds.

`python -m tests.core.runtime.analyses FOLDER NAME...` runs them in a process of its own, since the
count of devices is fixed as JAX starts. It leaves their figures and lowered programs in the folder.
"""

import sys
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxrel as rel
from jaxrel.app.hosts import hosts_joined

SCATTER = {"peak_cov": 0.2, "failure_cov": 0.1}


def random(*shape):
    return np.random.default_rng(0).normal(size=shape)


def failure_energies():
    """Some locations are overloaded so far that they need the second pass."""
    energies = 4000 * np.exp(random(8009, 50))
    energies[::50, 0] = 0.1
    return energies


def index():
    return rel.energy_index(np.ones(50), failure_energies(), **SCATTER).beta


def index_derivatives():
    """The first and second, by a factor on the peak energies, and a batch of indices."""
    energies = failure_energies()[1:1011]
    energies[49::50, 0] = 4000

    def beta(factor):
        return rel.energy_index(factor * jnp.ones(50), energies, **SCATTER).beta

    slope, curvature = jax.jvp(jax.grad(lambda x: beta(x).mean()), (1.0,), (1.0,))
    return np.hstack([slope, curvature, *(beta(x).mean() for x in (0.999, 1.0, 1.001))])


def srs():
    def levels(records):
        return rel.srs(records, dt=1e-4, frequencies=np.geomspace(10, 900, 2400)).values

    values, pull_back = jax.vjp(levels, random(23, 64))
    [slopes] = pull_back(values)
    # A spectrum is proportional to its record, so a peak that lost its derivative would show here.
    np.testing.assert_allclose((slopes * random(23, 64)).sum(1), (values**2).sum(1), rtol=1e-12)
    return np.append(values, slopes)


def peaks():
    return rel.peak_von_mises(random(40, 3, 6), random(2, 3, 100), random(2053, 2))


def margin(R, S):
    return R - S


def sampling(method, key=3, **options):
    variables = {"R": rel.Normal(6.0, 1.0), "S": rel.Normal(2.0, 1.0)}
    found = rel.failure_probability(margin, variables, key=key, method=method, **options)
    return np.array([found.pf, found.cov, found.evaluations])


def simulation(**options):
    chain = rel.spring_chain([0.01, 0.01], [39478.4, 3947.84], units="m-kg-s")
    sines = rel.RandomSines([4.33, 6.60], [0.447, 0.706], chain.frequencies, 15, unit="g")
    options |= {"direction": "x", "damping": 0.05, "trials": 100, "chunk_size": 16, "key": 3}
    found = rel.simulate_shock(chain, sines, rel.Strength("10 N", energy_cov=0.2), **options)
    return np.append(found.pf, found.peak_stress)


def von_mises():
    roots = random(1031, 6, 6)
    return rel.von_mises_distribution(roots @ roots.swapaxes(1, 2)).sf(12.0)


ANALYSES = {
    "index": index,
    "index-derivatives": index_derivatives,
    "srs": srs,
    "peaks": peaks,
    "monte-carlo": lambda: sampling("monte-carlo", samples=300_001),
    "latin-hypercube": lambda: sampling("latin-hypercube", samples=20_000),
    "importance-sampling": lambda: sampling("importance-sampling", samples=9000),
    "line-sampling": lambda: sampling("line-sampling", samples=1000),
    "subset-simulation": lambda: sampling("subset-simulation", samples_per_level=500),
    "simulation": simulation,
    "simulation-stepped": lambda: simulation(frequency_cov=0.05),
    "von-mises": von_mises,
}


def main(folder, *names):
    warnings.simplefilter("ignore", rel.ReliabilityWarning)
    Path(folder).mkdir(exist_ok=True)
    with hosts_joined():
        for name in names:
            jax.config.update("jax_dump_ir_to", str(Path(folder, name)))
            np.save(Path(folder, name), ANALYSES[name]())


if __name__ == "__main__":
    main(*sys.argv[1:])
