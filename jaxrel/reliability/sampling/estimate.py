"""What every sampler's draws come to: a probability, its scatter and its 95 % interval."""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri, stdtrit

from jaxrel.probability.empirical import clopper_pearson

Interval = tuple[float, float]

# With fewer failures than this behind a figure, their scatter is no guide to its error.
ENOUGH = 30


class Estimate(NamedTuple):
    """A sampled failure probability."""

    pf: float
    cov: float  # its standard error over itself
    interval: Interval
    effective: float = math.inf  # about how many independent samples it rests on

    @classmethod
    def of_count(cls, failures: int, samples: int) -> "Estimate":
        """From plain samples, each of which failed or did not."""
        pf = failures / samples
        cov = math.sqrt((1 - pf) / failures) if failures else math.inf
        return cls(pf, cov, clopper_pearson(failures, samples), failures)


class Average(NamedTuple):
    """Of independent samples that each estimate a probability, gathered batch by batch.

    The sums are in units of `exp(log_scale)`, so that no importance weight underflows.
    """

    samples: int = 0
    total: float = 0.0
    deviation: float = 0.0  # the root of the samples' summed squares about their mean
    log_scale: float = -math.inf

    @classmethod
    def of(cls, values: np.ndarray, log_weights: np.ndarray | float = 0.0) -> "Average":
        """Of `values * exp(log_weights)`."""
        logs = np.where(values == 0, -np.inf, np.asarray(log_weights, float))
        if (top := logs.max()) == -np.inf:
            return cls(len(values))
        weighted = values * np.exp(logs - top)
        size = np.abs(weighted).max()
        deviation = size * np.linalg.norm((weighted - weighted.mean()) / size)
        return cls(len(values), float(weighted.sum()), float(deviation), float(top))

    @classmethod
    def of_count(cls, failures: int, samples: int) -> "Average":
        """Of samples that are 1 or 0."""
        return cls(samples, failures, math.sqrt(failures * (1 - failures / samples)), 0.0)

    @classmethod
    def self_normalised(cls, weighted: np.ndarray, weights: np.ndarray) -> "Average":
        """Where the `weights` were scaled to sum to 1, and so vary together: by the delta method.
        `weighted` holds each weight times its value."""
        return cls.of(len(weights) * (weighted - weighted.sum() * weights) + weighted.sum())

    def joined(self, other: "Average") -> "Average":
        """Of both sets of samples."""
        samples, top = self.samples + other.samples, max(self.log_scale, other.log_scale)
        if top == -math.inf or not (self.samples and other.samples):
            return (self if self.samples else other)._replace(samples=samples)
        mine, theirs = (math.exp(one.log_scale - top) for one in (self, other))
        gap = mine * self.total / self.samples - theirs * other.total / other.samples
        between = gap * math.sqrt(self.samples * other.samples / samples)
        deviation = math.hypot(mine * self.deviation, theirs * other.deviation, between)
        return Average(samples, mine * self.total + theirs * other.total, deviation, top)

    @property
    def pf(self) -> float:
        """The mean."""
        return math.exp(self.log_scale) * self.total / max(self.samples, 1)

    @property
    def cov(self) -> float:
        """The mean's standard error over itself."""
        if self.samples < 2 or not self.total > 0:
            return math.inf
        return self.deviation / self.total * math.sqrt(self.samples / (self.samples - 1))

    @property
    def effective(self) -> float:
        """Kish's effective sample size."""
        return 1 / ((self.deviation / self.total) ** 2 + 1 / self.samples) if self.total > 0 else 0


def confidence_interval(
    pf: float, cov: float, scale: Literal["linear", "log", "logit"], freedom: float | None = None
) -> Interval:
    """At 95 %: Student's with so many degrees of `freedom`, or else normal.

    It is symmetric on the `scale`. The error of an imprecise estimate is skewed, and a logarithm
    follows that; the log odds do so near 1 too.
    """
    error = cov * (ndtri(0.975) if freedom is None else stdtrit(max(freedom, 1), 0.975))
    errors = np.array([-error, error])
    if scale == "logit":
        ends = expit(logit(pf) + errors / (1 - pf))
    else:
        ends = pf * (np.exp(errors.clip(-700, 700)) if scale == "log" else 1 + errors)
    return float(np.clip(ends[0], 0, pf)), float(np.clip(ends[1], pf, 1))
