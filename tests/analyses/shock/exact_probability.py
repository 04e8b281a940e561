"""Probabilities and indices of the energy limit state by SciPy alone.

A location's load is `sum(a * exp(s * x))` for standard normal `x`.
"""

import numpy as np
from scipy import optimize, special, stats


def weibull(cov):
    """The Weibull law of unit mean."""

    def excess(shape):
        return special.gamma(1 + 2 / shape) / special.gamma(1 + 1 / shape) ** 2 - 1 - cov**2

    shape = optimize.brentq(excess, 0.3, 1e4, xtol=1e-13)
    return stats.weibull_min(shape, scale=1 / special.gamma(1 + 1 / shape))


def lognormal(cov):
    return stats.lognorm(np.sqrt(np.log1p(cov**2)), scale=1 / np.hypot(1, cov))


def normal(cov):
    return stats.norm(1, cov)


def by_convolution(a, s, strength_cdf, top=2.0, cells=4000):
    """One location and independent modes. Every sum is of positive terms, so tails keep their
    digits. The strength must lie below `top`."""
    step = top / cells
    mass, beyond = np.eye(1, cells)[0], 0.0
    for median, log_std in zip(a, np.broadcast_to(s, len(a)), strict=True):
        above = stats.lognorm.sf(step * (np.arange(cells) + 0.5), log_std, scale=median)
        full = np.convolve(mass, -np.diff(above, prepend=1.0))
        beyond += full[cells:].sum() + mass.sum() * above[-1]
        mass = full[:cells]
    return beyond + mass @ strength_cdf(step * np.arange(cells))


def nearest(a, s, strength, root=None):
    """The signed distance to the surface, by SLSQP from every axis."""
    root = np.eye(len(a)) if root is None else root

    def margin(u):
        return strength.ppf(special.ndtr(u[-1])) - a @ np.exp(s * (root @ u[:-1]))

    starts = [np.zeros(len(a) + 1), *(np.append(3 * row, -1) for row in root)]
    options = {"method": "SLSQP", "tol": 1e-13, "constraints": {"type": "eq", "fun": margin}}
    runs = [optimize.minimize(lambda u: u @ u, start, **options) for start in starts]
    distance = min(np.sqrt(run.fun) for run in runs if abs(margin(run.x)) < 1e-9)
    return distance * np.sign(margin(starts[0]))
