"""A series system of 100,000 locations that share a strength and four loads."""

import resource

import numpy as np
from timing import print_machine, seconds

import jaxrel as rel

LOCATIONS = 100_000
VARIABLES = {
    "strength": rel.Weibull(mean=350, cov=0.08),
    "loads": rel.Gumbel(mean=np.ones(4), cov=0.2),
}


def influence():
    """The stress from each unit load, smooth over a square plate."""
    places = np.random.default_rng(0).uniform(size=(LOCATIONS, 1, 2))
    centres = np.array([[0.2, 0.2], [0.8, 0.3], [0.3, 0.8], [0.7, 0.7]])
    return 90 * np.exp(-8 * ((places - centres) ** 2).sum(axis=-1))


def location(strength, loads, stress):
    return strength - stress @ loads


if __name__ == "__main__":
    print_machine()
    system, results = rel.System.series(location, over={"stress": influence()}), []
    for call in ("first call", "later call"):
        taken = seconds(lambda: results.append(rel.system_reliability(system, VARIABLES, key=0)))
        print(f"system_reliability, {call}: {taken:.1f} s")
    print(results[-1])
    taken = seconds(lambda: results.append(rel.failure_probability(system, VARIABLES, key=1)))
    print(f"failure_probability, first call: {taken:.1f} s\n{results[-1]}")
    print(f"Peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB")
