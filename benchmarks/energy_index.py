"""The index of 36,000 locations and 50 modes, beside OpenTURNS FORM and a NumPy iteration."""

import jax.numpy as jnp
import numpy as np
import openturns as ot
from timing import Times, print_machine, print_ratio, race

import jaxrel as rel

LOCATIONS, MODES, SAMPLED = 36_000, 50, 50
PEAK_COV, FAILURE_COV = 0.5, 0.3


def make_energies():
    """Every mode stresses every location, the low ones most, at 2 to 90 % of the limit in all."""
    rng = np.random.default_rng(0)
    shares = rng.lognormal(size=(LOCATIONS, MODES)) / np.arange(1, MODES + 1) ** 1.5
    amplitudes = rng.uniform(0.02, 0.9, (LOCATIONS, 1)) * shares / shares.sum(1, keepdims=True)
    peak = rng.uniform(0.5, 2, MODES)
    return peak, peak / amplitudes**2


def numpy_index(peak, failure, tolerance=1e-7):
    """Hasofer-Lind steps from the mean on all locations at once, with hand-written gradients."""
    a = np.sqrt(peak / failure)
    pull, u, beta = a * PEAK_COV, np.zeros_like(a), np.inf
    for _ in range(100):
        roots = np.sqrt(1 + PEAK_COV * u)
        total = np.einsum("lm,lm->l", a, roots)
        gradient = pull / roots * -total[:, None]
        squared_slope = np.einsum("lm,lm->l", gradient, gradient) + FAILURE_COV**2
        step = (np.einsum("lm,lm->l", gradient, u) + total**2 - 1) / squared_slope
        u, previous = gradient * step[:, None], beta
        beta = -step * np.sqrt(squared_slope)
        if np.abs(beta - previous).max() < tolerance:
            return beta
    raise RuntimeError("the NumPy iteration did not converge")


def openturns_index():
    """FORM on one symbolic function with an exact gradient, whose parameters are the amplitudes."""
    names, origin = [f"u{i}" for i in range(MODES + 1)], [0.0] * (MODES + 1)
    total = "+".join(f"a{i}*sqrt(1+{PEAK_COV}*u{i + 1})" for i in range(MODES))
    formula = f"1+{FAILURE_COV}*u0-({total})^2"
    function = ot.SymbolicFunction([f"a{i}" for i in range(MODES)] + names, [formula])
    margin = ot.ParametricFunction(function, range(MODES), [0.0] * MODES)
    margin.gradient(origin)  # parses the formula, which is OpenTURNS's compile time
    variables, solver = ot.RandomVector(ot.Normal(MODES + 1)), ot.AbdoRackwitz()
    solver.setStartingPoint(origin)
    solver.setMaximumConstraintError(1e-9)  # its default leaves errors of 3e-5

    def index(amplitudes):
        margin.setParameter(amplitudes)
        outcome = ot.CompositeRandomVector(margin, variables)
        search = ot.FORM(solver, ot.ThresholdEvent(outcome, ot.LessOrEqual(), 0.0))
        search.run()
        return search.getResult().getHasoferReliabilityIndex()

    return index


def main():
    print_machine("openturns")
    peak, failure = make_energies()

    def ours(failure):
        return rel.energy_index(peak, failure, peak_cov=PEAK_COV, failure_cov=FAILURE_COV).beta

    on_device, one_location = jnp.asarray(failure), openturns_index()
    sample = np.sqrt(peak / failure[:SAMPLED])
    contenders = {
        "jaxrel": lambda: ours(on_device),
        "NumPy": lambda: numpy_index(peak, failure),
        "jaxrel, from NumPy": lambda: ours(failure),
        "OpenTURNS": lambda: np.array([one_location(row) for row in sample]),
    }
    times = race(contenders, rounds=15)
    times["OpenTURNS"] = Times(*(time * LOCATIONS / SAMPLED for time in times["OpenTURNS"]))

    exact = numpy_index(peak, failure, tolerance=1e-13)
    print(f"{LOCATIONS:,} locations, {MODES} modes (OpenTURNS scaled up from {SAMPLED} of them)")
    for name, contender in contenders.items():
        beta = np.asarray(contender())
        error = np.abs(beta - exact[: len(beta)]).max()
        print(f"  {name:<20}{times[name].repeated:10.4f} s, largest error {error:.0e}")
    print(f"  jaxrel compiles in {times['jaxrel'].first - times['jaxrel'].repeated:.2f} s")
    print_ratio("OpenTURNS", times["OpenTURNS"], times["jaxrel"], 5000)
    print_ratio("NumPy", times["NumPy"], times["jaxrel"], 4)


if __name__ == "__main__":
    main()
