"""Each family's fit to a record, for every replicate of its bootstrap at once.

The laws' parameters are NumPy arrays with a row for each replicate, so that nothing is compiled.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln

from jaxrel.probability.gamma_family import Beta, StudentT
from jaxrel.probability.generalized_normal import GeneralizedNormal
from jaxrel.probability.max_entropy import LEAST_KURTOSIS, MaxEntropy, Well, forms_by_kurtosis
from jaxrel.probability.normal_family import Normal
from jaxrel.signals.crossings.intake import Blocks

_BINS = 256
_GOLDEN = (np.sqrt(5) - 1) / 2
# With this many degrees of freedom, or this sum of its shapes, a law is at its limit.
_MANY = 1e4


@dataclass(frozen=True)
class Knowledge:
    """What the user states of the marginal."""

    centre: float | None = None
    lower: float = -np.inf
    upper: float = np.inf

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite([self.lower, self.upper]).any())


@dataclass(frozen=True)
class Histogram:
    """The mean of the samples in each bin, and the bins' probabilities, `(row, bin)`.

    Bins are evenly spaced in normal score, so that each extreme sample has one to itself.
    """

    nodes: np.ndarray
    weights: np.ndarray
    extremes: np.ndarray
    known: Knowledge

    @classmethod
    def of(cls, blocks: Blocks, known: Knowledge) -> "Histogram":
        values, edges = blocks.pool.values, blocks.quantiles(_BINS)
        bins = edges.searchsorted(values, "right") - 1
        counts = np.array([np.bincount(part, minlength=edges.size) for part in blocks.split(bins)])
        weights = blocks.weights @ counts
        nodes = np.bincount(bins, values) / weights[0]
        return cls(nodes, weights / weights.sum(axis=1, keepdims=True), edges[[0, -1]], known)

    def rows(self, which: slice) -> "Histogram":
        return replace(self, weights=self.weights[which])

    def expect(self, values: np.ndarray) -> np.ndarray:
        return (self.weights * values).sum(axis=1, keepdims=True)

    def standardised(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, the standard deviation, and the nodes measured by them."""
        mean = self.expect(self.nodes)
        if self.known.centre is not None:
            mean = np.full_like(mean, self.known.centre)
        std = np.sqrt(self.expect((self.nodes - mean) ** 2))
        std = np.maximum(std, 1e-9 * np.ptp(self.nodes))
        return mean, std, (self.nodes - mean) / std


def fit_normal(data: Histogram) -> Normal:
    mean, std, _ = data.standardised()
    return Normal.unchecked(mean=mean, std=std)


def fit_student_t(data: Histogram) -> StudentT:
    """By maximum likelihood, with from 1 to 10,000 degrees of freedom."""
    mean, std, z = data.standardised()
    location, scale = np.zeros_like(std), np.ones_like(std)

    def likelihood(inverse_df: np.ndarray, rounds: int = 5) -> np.ndarray:
        nonlocal location, scale
        for _ in range(rounds):
            trust = data.weights / (scale**2 + inverse_df * (z - location) ** 2)
            trust /= trust.sum(axis=1, keepdims=True)
            if data.known.centre is None:
                location = (trust * z).sum(axis=1, keepdims=True)
            scale = np.sqrt((trust * (z - location) ** 2).sum(axis=1, keepdims=True) + 1e-18)
        law = StudentT.unchecked(df=1 / inverse_df, location=location, scale=scale)
        return data.expect(law.host_logpdf(z))

    likelihood(np.full_like(std, 0.4), rounds=20)
    inverse_df = _best(likelihood, 1 / _MANY, 1, like=std)
    likelihood(inverse_df)
    return StudentT.unchecked(df=1 / inverse_df, location=mean + std * location, scale=std * scale)


def fit_generalized_normal(data: Histogram) -> GeneralizedNormal:
    """About the mean, by maximum likelihood, with a shape from 0.3 to 30."""
    mean, std, z = data.standardised()
    log_size = np.log(np.clip(np.abs(z), 1e-30, 1e9))

    def log_scale(shape: np.ndarray) -> np.ndarray:
        return np.log(shape * data.expect(np.exp(shape * log_size)) + 1e-300) / shape

    def likelihood(log_shape: np.ndarray) -> np.ndarray:
        shape = np.exp(log_shape)
        return -log_scale(shape) - gammaln(1 + 1 / shape) - 1 / shape

    shape = np.exp(_best(likelihood, np.log(0.3), np.log(30), like=std))
    return GeneralizedNormal.unchecked(
        shape=shape, location=mean, scale=std * np.exp(log_scale(shape))
    )


def fit_max_entropy(data: Histogram) -> MaxEntropy:
    """By the variance and the kurtosis. No such law has a kurtosis over 3: it is then normal."""
    mean, std, z = data.standardised()
    kurtosis = np.maximum(data.expect((z * z) ** 2), LEAST_KURTOSIS)
    well = Well.of_form(np.interp(kurtosis, *forms_by_kurtosis()))
    return MaxEntropy.unchecked(
        quadratic=well.a, quartic=well.b, location=mean, scale=std / well.moments()[0]
    )


def fit_beta(data: Histogram) -> Beta:
    """By the mean and the variance. A bound that is not stated is Pearson's, from the skewness
    and the kurtosis, but never inside the samples."""
    mean, std, z = data.standardised()
    known, (least, greatest) = data.known, data.extremes
    skewness = data.expect(z * z * z) * (known.centre is None)
    below, above = _pearson_gaps(skewness, data.expect((z * z) ** 2) - 3)
    below = np.maximum(below, 1.01 * (mean - least) / std)
    above = np.maximum(above, 1.01 * (greatest - mean) / std)
    if known.centre is not None:
        below = above = np.maximum(below, above)
    below = (mean - known.lower) / std if np.isfinite(known.lower) else below
    above = (known.upper - mean) / std if np.isfinite(known.upper) else above
    per_gap = np.maximum(below * above - 1, 0) / (below + above)
    a, b = (np.maximum(per_gap * gap, 0.01) for gap in (below, above))
    lower = np.maximum(mean - std * below, known.lower)
    return Beta.unchecked(a=a, b=b, lower=lower, upper=np.minimum(mean + std * above, known.upper))


def _pearson_gaps(skewness: np.ndarray, excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the mean to each bound, in standard deviations. Where the kurtosis is too great for any
    beta law, these are the bounds of one that is close to the gamma law with this skewness."""
    room = np.maximum(1.5 * skewness**2 - excess, 1e-12)
    total = np.clip(3 * (excess - skewness**2 + 2) / room, 0.02, _MANY)
    lean = (total + 2) * skewness / 4
    half = np.sqrt(lean**2 + total + 1)
    return half - lean, half + lean


def _best(
    function: Callable[[np.ndarray], np.ndarray], low: float, high: float, like: np.ndarray
) -> np.ndarray:
    """Where each row of `function` is greatest, by golden section."""
    far, end = np.full_like(like, low), np.full_like(like, high)
    best = far + _GOLDEN * (end - far)
    height = function(best)
    for _ in range(22):
        trial = end + _GOLDEN * (far - end)
        tried = function(trial)
        better = tried > height
        far, end = np.where(better, far, end), np.where(better, best, trial)
        best, height = np.where(better, trial, best), np.maximum(tried, height)
    return best
