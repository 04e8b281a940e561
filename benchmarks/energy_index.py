"""The index of 36,000 locations and 50 modes, beside OpenTURNS FORM and a NumPy iteration."""

import numpy as np
import openturns as ot
from timing import print_machine, print_ratio, race, seconds

import jaxrel as rel

LOCATIONS, MODES, SAMPLED = 36_000, 50, 100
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
    pull, u, u0, beta = a * PEAK_COV, np.zeros_like(a), 0.0, np.inf
    for _ in range(100):
        roots = np.sqrt(1 + PEAK_COV * u)
        total = np.einsum("lm,lm->l", a, roots)
        gradient = pull / roots * -total[:, None]
        squared_slope = np.einsum("lm,lm->l", gradient, gradient) + FAILURE_COV**2
        step = (np.einsum("lm,lm->l", gradient, u) + total**2 - 1) / squared_slope
        u, u0, previous = gradient * step[:, None], FAILURE_COV * step, beta
        beta = -step * np.sqrt(squared_slope)
        if np.abs(beta - previous).max() < tolerance:
            return beta, u, u0
    raise RuntimeError("the NumPy iteration did not converge")


def openturns_searches(amplitudes):
    """One FORM run for each location, on a symbolic function, which has an exact gradient.

    Building the function and its gradient is OpenTURNS's compile time, and is done here, untimed.
    """
    names, origin = [f"u{i}" for i in range(MODES + 1)], [0.0] * (MODES + 1)
    searches = []
    for row in amplitudes.tolist():
        total = "+".join(f"{a!r}*sqrt(1+{PEAK_COV}*u{i})" for i, a in enumerate(row, 1))
        margin = ot.SymbolicFunction(names, [f"1+{FAILURE_COV}*u0-({total})^2"])
        margin(origin), margin.gradient(origin)
        outcome = ot.CompositeRandomVector(margin, ot.RandomVector(ot.Normal(MODES + 1)))
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(origin)
        searches.append(ot.FORM(solver, ot.ThresholdEvent(outcome, ot.LessOrEqual(), 0.0)))
    return searches


def main():
    print_machine("openturns")
    peak, failure = make_energies()

    def ours():
        return rel.energy_index(peak, failure, peak_cov=PEAK_COV, failure_cov=FAILURE_COV)

    times, first = race({"jaxrel": ours, "NumPy": lambda: numpy_index(peak, failure)}, rounds=25)
    searches = openturns_searches(np.sqrt(peak / failure[:SAMPLED]))
    times["OpenTURNS"] = seconds(lambda: [s.run() for s in searches]) * LOCATIONS / SAMPLED

    exact = numpy_index(peak, failure, tolerance=1e-13)[0]
    answers = {
        "jaxrel": np.asarray(ours().beta),
        "NumPy": numpy_index(peak, failure)[0],
        "OpenTURNS": np.array([s.getResult().getHasoferReliabilityIndex() for s in searches]),
    }
    print(f"{LOCATIONS:,} locations, {MODES} modes (OpenTURNS scaled up from {SAMPLED} of them)")
    for name, beta in answers.items():
        error = np.abs(beta - exact[: len(beta)]).max()
        print(f"  {name:<10}{times[name]:10.4f} s, largest error {error:.0e}")
    print(f"  jaxrel compiles in {first['jaxrel'] - times['jaxrel']:.2f} s")
    print_ratio("OpenTURNS", times["OpenTURNS"] / times["jaxrel"], 5000)
    print_ratio("NumPy", times["NumPy"] / times["jaxrel"], 4)


if __name__ == "__main__":
    main()
