"""How well a Weibull law fits: Anderson and Darling's distance, and how often chance exceeds it."""

from functools import lru_cache

import numpy as np
from jaxtyping import Float

from jaxrel.probability.weibull.likelihood import Failed, above_threshold, maximum

_SETS = 499
# The distance's law hardly changes with more specimens than this.
_MOST_SPECIMENS = 200


def in_order(values: np.ndarray, failed: Failed) -> tuple[np.ndarray, Failed]:
    """Weakest first. At one stress a failure comes before a survivor."""
    order = np.lexsort((~failed, values), axis=-1)
    return np.take_along_axis(values, order, -1), np.take_along_axis(failed, order, -1)


def kaplan_meier(failed: Failed) -> Float[np.ndarray, "*set specimen"]:
    """The share that survives each of the specimens, which are in order."""
    return np.cumprod(1 - failed / np.arange(failed.shape[-1], 0, -1), axis=-1)


def plotting_positions(failed: Failed) -> Float[np.ndarray, " failure"]:
    """`(i - 0.5) / n`, or with censoring the middle of each of Kaplan and Meier's steps."""
    after = kaplan_meier(failed)
    return (1 - (after + np.append(1, after[:-1])) / 2)[failed]


def anderson_darling(risks: np.ndarray, failed: Failed) -> np.ndarray:
    """`n` times the integral of `(G - F)^2 / (F (1 - F)) dF`, as far as the data reach.

    `risks` are `-log(1 - F)` at the specimens, and `G` is Kaplan and Meier's estimate.
    """
    risks, failed = in_order(np.maximum(risks, 1e-300), failed)
    survives, fitted = kaplan_meier(failed)[..., :-1], -np.expm1(-risks)
    between = (1 - survives) ** 2 * np.diff(np.log(fitted)) + survives**2 * np.diff(risks)
    beyond = np.where(failed[..., -1], -np.log(fitted[..., -1]) - 1, -fitted[..., -1])
    return risks.shape[-1] * (risks[..., 0] + between.sum(axis=-1) + beyond)


def p_value(risks: np.ndarray, failed: Failed, free_threshold: tuple[float, float] | None) -> float:
    """The share of simulated sets, each censored and fitted like this one, that fit worse.

    `free_threshold` is the fit's shape, and its threshold over its scale, if it has three
    parameters.
    """
    if failed.all() and free_threshold is None:
        chance = _uncensored(min(len(risks), _MOST_SPECIMENS))
    else:
        chance = _distances(*_simulate(*in_order(risks, failed)), free_threshold)
    worse = chance >= anderson_darling(risks, failed) - 1e-9  # any two specimens fit alike
    return float((1 + worse.sum()) / (1 + len(chance)))


@lru_cache(maxsize=32)
def _uncensored(count: int) -> np.ndarray:
    return _distances(*_simulate(np.ones(count), np.ones(count, bool)), None)


def _simulate(risks: np.ndarray, failed: Failed) -> tuple[np.ndarray, Failed]:
    """Unit exponential strengths, cut off by limits that are spread as the data's own are."""
    rng = np.random.default_rng(0)
    count = min(len(risks), _MOST_SPECIMENS * len(risks) // int(failed.sum()))
    strengths, levels = rng.exponential(size=(_SETS, count)), rng.random((_SETS, count))
    limits = np.append(risks, np.inf)[np.searchsorted(1 - kaplan_meier(~failed), levels)]
    broke = strengths <= limits
    usable = broke.sum(axis=1) >= 2
    return np.minimum(strengths, limits)[usable], broke[usable]


def _distances(
    risks: np.ndarray, failed: Failed, free_threshold: tuple[float, float] | None
) -> np.ndarray:
    if free_threshold is None:
        return _refitted(*above_threshold(risks, failed, 0.0))[0]
    strengths = free_threshold[1] + risks ** (1 / free_threshold[0])
    weakest = np.where(failed, strengths, np.inf).min(axis=1)
    trials = [
        _refitted(*above_threshold(strengths, failed, weakest * (1 - gap)))
        for gap in np.geomspace(1, 1e-3, 16)
    ]
    distance, likelihood = (np.array(column) for column in zip(*trials, strict=True))
    return distance[likelihood.argmax(axis=0), np.arange(len(risks))]


def _refitted(logs: np.ndarray, failed: Failed) -> tuple[np.ndarray, np.ndarray]:
    shape, log_scale, likelihood = maximum(logs, failed)
    distance = anderson_darling(np.exp(shape[:, None] * (logs - log_scale[:, None])), failed)
    return distance, np.where(shape > 1, likelihood, -np.inf)
