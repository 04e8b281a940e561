"""The energy index by SciPy's optimisers, sharing nothing with jaxrel."""

import itertools

import numpy as np
from scipy.optimize import minimize

OPTIONS = {"ftol": 1e-15, "maxiter": 500}


def paper_covariance(a, v, c):
    """In the roots `s` of the energies; an overloaded location tries every set of zero ones."""
    a = np.asarray(a, float)
    v = np.broadcast_to(v, a.shape)
    sign = 1 if a.sum() < 1 else -1

    def squared_distance(s):
        return np.sum(((s**2 - 1) / v) ** 2) + ((((a @ s) ** 2 - 1) / c) ** 2 if c else 0)

    on_surface = [] if c else [{"type": "eq", "fun": lambda s: a @ s - 1}]
    levels = [1.0] if sign > 0 else [0.0, 1.0]
    best = np.inf
    for free in itertools.product(levels, repeat=len(a)):
        free = np.array(free)
        bounds = [(0, None if is_free else 0) for is_free in free]
        starts = [free, *(free * np.where(np.arange(len(a)) == i, 0.15, 1) for i in range(len(a)))]
        for start in starts if free.any() else []:
            found = minimize(
                squared_distance,
                start,
                method="L-BFGS-B" if c else "SLSQP",
                bounds=bounds,
                constraints=on_surface,
                options=OPTIONS,
            )
            if c or abs(a @ found.x - 1) < 1e-9:
                best = min(best, squared_distance(found.x))
    return sign * np.sqrt(best)


def any_covariance(a, cov, correlation, starts=30):
    """In a factor of the covariance and the roots of the energies, from random starts."""
    values, vectors = np.linalg.eigh(correlation)
    factor = np.asarray(cov)[:, None] * (vectors * np.sqrt(values.clip(0)))[:, values > 1e-10]
    rank, modes = factor.shape[1], len(a)

    def equations(x):
        energy, strength = np.split(1 + factor @ x[:rank], 2)
        roots = x[rank:]
        return np.append(roots**2 - energy, 1 - np.sum(a * roots / np.sqrt(strength.clip(1e-12))))

    rng, best = np.random.default_rng(0), np.inf
    for _ in range(starts):
        u = rng.normal(size=rank)
        u *= rng.uniform(0.3, 0.95) / np.abs(factor @ u).max()
        found = minimize(
            lambda x: x[:rank] @ x[:rank],
            np.append(u, np.sqrt(1 + factor @ u)[:modes]),
            method="SLSQP",
            bounds=[(None, None)] * rank + [(0, None)] * modes,
            constraints={"type": "eq", "fun": equations},
            options={"ftol": 1e-12, "maxiter": 200},
        )
        if np.abs(equations(found.x)).max() < 1e-8:
            best = min(best, found.fun)
    return np.sign(1 - np.sum(a)) * np.sqrt(best)
