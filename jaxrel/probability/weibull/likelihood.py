"""The likelihood of Weibull strengths, some of them censored: its maximum, and bounds from it.

`logs` are the logarithms of the strengths, less any threshold, with specimens on the last axis.
This is host-side statistics, in double precision whatever JAX's is.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import optimize, special, stats
from scipy.optimize import elementwise

from jaxrel.core.errors import InputError

Logs = Float[np.ndarray, "*set specimen"]
Failed = Bool[np.ndarray, "*set specimen"]
Interval = tuple[float, float]

_GRID = 801


class Maximum(NamedTuple):
    shape: np.ndarray
    log_scale: np.ndarray
    log_likelihood: np.ndarray


def maximum(logs: Logs, failed: Failed) -> Maximum:
    """The shape `m` has `1 / m = (weighted mean of all logs) - (mean of the failures' logs)`."""
    below = logs - logs.max(axis=-1, keepdims=True)
    gap = -(below * failed).sum(axis=-1) / failed.sum(axis=-1)
    if not np.all(gap > 0):
        raise InputError("the likelihood has no maximum that can be found. Check the strengths.")

    def excess(reduced: np.ndarray, rows: np.ndarray | tuple[()] = ()) -> np.ndarray:
        """Of `1 / (m gap)`, in which the equation is nearly linear."""
        weights = np.exp(below[rows] / (reduced * gap[rows])[..., None])
        return (weights * below[rows]).sum(axis=-1) / weights.sum(axis=-1) / gap[rows] + 1 - reduced

    # The weighted mean lies from `-ln(specimens) / m` to 0.
    ends = 0.99 / (1 + np.log(logs.shape[-1])), 1.0
    if logs.ndim == 1:
        reduced = optimize.brentq(excess, *ends, xtol=1e-15)
    else:
        reduced = elementwise.find_root(excess, ends, args=(np.arange(len(logs)),)).x
    return at_shape(logs, failed, 1 / (reduced * gap))


def at_shape(logs: Logs, failed: Failed, shape: np.ndarray) -> Maximum:
    """The best scale for a given shape, which has a closed form."""
    top, count = logs.max(axis=-1), failed.sum(axis=-1)
    below = logs - top[..., None]
    log_mean = np.log(np.exp(shape[..., None] * below).sum(axis=-1) / count)
    likelihood = count * (np.log(shape) - log_mean - top - 1)
    return Maximum(
        shape, top + log_mean / shape, likelihood + (shape - 1) * (below * failed).sum(-1)
    )


class ConditionalLaw(NamedTuple):
    """What the data leave open of a two-parameter law, by Lawless's conditional method.

    Given the shape `m`, `(best scale / scale)^m` is a gamma variable with a mean of 1, and `m` has
    a density of its own. Bounds from these are exact, unless specimens were censored at random or
    at a set stress; then they are close.
    """

    shapes: Float[np.ndarray, " node"]
    log_scales: Float[np.ndarray, " node"]
    weights: Float[np.ndarray, " node"]
    failures: int

    @staticmethod
    def of(logs: Logs, failed: Failed, shape: float) -> "ConditionalLaw":
        count = int(failed.sum())
        spread = 7 / np.sqrt(count)
        shapes = shape * np.exp(np.linspace(-spread - 16 / (count - 1.5) ** 0.9, spread, _GRID))
        pieces = np.array_split(shapes, 1 + len(logs) // 2000)
        found = [at_shape(logs, failed, piece) for piece in pieces]
        _, log_scales, likelihood = (np.concatenate(part) for part in zip(*found, strict=True))
        weights = np.exp(likelihood - likelihood.max()) / shapes
        return ConditionalLaw(shapes, log_scales, weights / weights.sum(), count)

    def unbiased_shape(self) -> float | None:
        """With two failures the estimate has no mean, so nothing removes its bias."""
        return float(1 / (self.weights @ (1 / self.shapes))) if self.failures > 2 else None

    def shape_quantiles(self, levels: np.ndarray | tuple[float, ...]) -> np.ndarray:
        return np.exp(
            np.interp(levels, self.weights.cumsum() - self.weights / 2, np.log(self.shapes))
        )

    def log_strength_quantile(self, risk: float, level: float) -> float:
        """Of the strength at which `-log(1 - F)` is `risk`; at 1 that is the scale."""

        shapes, log_scales, weights = (each[self.weights > 1e-13] for each in self[:3])

        def excess(log_strength: float) -> float:
            exponent = np.minimum(shapes * (log_scales - log_strength), 500)
            above = special.gammainc(self.failures, self.failures * risk * np.exp(exponent))
            return float(1 - weights @ above - level)

        centre, width = self.weights @ self.log_scales, 1 / (self.weights @ self.shapes)
        while excess(centre - width) > 0 or excess(centre + width) < 0:
            width *= 4
        return float(optimize.brentq(excess, centre - width, centre + width, xtol=1e-12))

    def draws(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Shapes and log scales, evenly spread over this law, and always the same."""
        levels = (np.arange(count) + 0.5) / count
        shapes = self.shape_quantiles(levels)
        gammas = special.gammaincinv(self.failures, ((np.arange(count) + 0.5) * 0.6180339887) % 1)
        best = np.interp(shapes, self.shapes, self.shapes * self.log_scales)
        return shapes, (best - np.log(gammas / self.failures)) / shapes


def above_threshold(
    strengths: np.ndarray, failed: Failed, thresholds: np.ndarray | float
) -> tuple[Logs, Failed]:
    """A specimen that was censored below the threshold tells nothing, and so gets no weight."""
    excess = strengths - np.asarray(thresholds)[..., None]
    return np.log(np.maximum(excess, 1e-300)), np.broadcast_to(failed, excess.shape)


class Profile:
    """The likelihood against the threshold, with the best shape and scale at each."""

    def __init__(self, strengths: np.ndarray, failed: Failed) -> None:
        self.strengths, self.failed = strengths, failed
        self.grid = strengths[failed].min() * (1 - np.geomspace(1, 1e-9, 181))
        self.heights = np.array([self.at(threshold).log_likelihood for threshold in self.grid])
        # It always rises without bound at the weakest failure, so only a local maximum counts.
        rising = np.diff(self.heights) > 0
        self.crests = np.flatnonzero(np.append(True, rising[:-1]) & ~rising)
        if not self.crests.size:
            raise InputError(
                "the three-parameter likelihood has no maximum: it rises all the way to a "
                "threshold at the weakest strength. Fit two parameters, which errs on the safe "
                "side, or break more specimens."
            )
        self.end = np.flatnonzero(~rising)[-1] + 1
        crest = self.crests[np.argmax(self.heights[self.crests])]
        span = self.grid[max(crest - 1, 0)], self.grid[crest + 1]
        found = optimize.minimize_scalar(
            lambda x: -self.at(x).log_likelihood, bounds=span, options={"xatol": 1e-10 * span[1]}
        )
        self.threshold = float(found.x) if -found.fun > self.heights[0] or crest else 0.0

    def at(self, threshold: float) -> Maximum:
        return maximum(*above_threshold(self.strengths, self.failed, threshold))

    def bounds(self, confidence: float) -> dict[str, Interval]:
        """The extent of the region in which the likelihood ratio passes its chi-squared test."""
        floor = self.at(self.threshold).log_likelihood - stats.chi2.ppf(confidence, 1) / 2
        low, high = self._edge(floor, 0), self._edge(floor, self.end)
        weakest, count = self.strengths[self.failed].min(), self.failed.sum()
        shapes, scales = [], []
        for threshold in weakest - np.geomspace(weakest - low, weakest - high, 61):
            logs, failed = above_threshold(self.strengths, self.failed, threshold)
            spread = 1.5 * stats.norm.isf((1 - confidence) / 2) / np.sqrt(count)
            trial = maximum(logs, failed).shape * np.exp(np.linspace(-2 * spread, spread, 301))
            shape, log_scale, likelihood = at_shape(logs, failed, trial)
            kept = likelihood > floor
            # (best scale / scale)^m = t costs count (t - 1 - log t) of the likelihood.
            argument = -np.exp(-1 - (likelihood[kept] - floor) / count)
            ratios = -np.array([special.lambertw(argument, branch).real for branch in (0, -1)])
            shapes.append(shape[kept])
            scales.append(np.exp(log_scale[kept] - np.log(ratios) / shape[kept]).ravel())
        spans = {"shape": np.concatenate(shapes), "scale": np.concatenate(scales)}
        found = {name: (float(np.nanmin(v)), float(np.nanmax(v))) for name, v in spans.items()}
        return found | {"threshold": (low, high if high < self.grid[self.end] else float(weakest))}

    def _edge(self, floor: float, end: int) -> float:
        """The threshold furthest towards the grid's node `end` that is above `floor`."""
        if self.heights[end] >= floor:
            return float(self.grid[end])
        grid = self.grid[: self.end + 1]
        inside = [self.threshold, *grid[self.heights[: self.end + 1] >= floor]]
        start = max(inside) if end else min(inside)
        return float(
            optimize.brentq(lambda x: self.at(x).log_likelihood - floor, start, self.grid[end])
        )
