"""Lognormal spectra with one common factor, whose exceedance has a one-dimensional integral."""

import numpy as np
from scipy.special import ndtr, roots_hermitenorm

HERTZ = np.geomspace(20, 2000, 12)
MEDIAN, SCATTER = 30 * np.minimum(HERTZ, 500) / 20, np.linspace(0.2, 0.5, 12)
AXIS = {"frequencies": HERTZ, "unit": "g"}
COMMON = 0.6


def draw(count, seed=0):
    z = np.random.default_rng(seed).standard_normal((count, 13))
    return MEDIAN * np.exp(SCATTER * (COMMON**0.5 * z[:, :1] + (1 - COMMON) ** 0.5 * z[:, 1:]))


def scores(levels):
    return np.log(np.asarray(levels) / MEDIAN) / SCATTER


def true_pf(levels):
    nodes, weights = roots_hermitenorm(120)
    below = ndtr((scores(levels) - COMMON**0.5 * nodes[:, None]) / (1 - COMMON) ** 0.5).prod(1)
    return weights @ (1 - below) / weights.sum()


def codes(result):
    return [note.code for note in result.warnings]
