"""The heights of a set of wavelets that bring their sum's spectrum onto a target.

The response at one sample is linear in the heights. So each pass finds every oscillator's peak,
asks that it lie on the target, and asks that no crest seen in an earlier pass rise above it. That
is a convex problem, and remembering the old crests stops the fit from swinging between them.

The linear algebra uses only what the BLAS keeps on one thread. These matrices are too small to gain
from threads: on a busy machine they made a synthesis five times slower, and their count would
change the last digits of a record.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.linalg.lapack import dppsv

from jaxrel.signals.synthesis.peaks import signed_peaks
from jaxrel.signals.synthesis.wavelets import PerWavelet, Wavelets

PerLine = Float[np.ndarray, " line"]

_SCALING_PASSES, _MOST_PASSES, _PATIENCE = 3, 60, 8
_MOST_WEIGHT = 10
# Beside a weight of 1 for leaving the band: the pull to its middle, which keeps the spectrum from
# settling on one edge, and the price of moving a height, which keeps wavelets from cancelling.
_CENTRING, _RIDGE = 0.03, 0.03

Matrix = Float[np.ndarray, "row column"]
PerRow = Float[np.ndarray, " row"]
PerColumn = Float[np.ndarray, " column"]

_NEWTON_STEPS = 6
_SHARES = np.array([0, 0.01, 0.05, 0.2, 0.5, 1])[:, None]  # of a Newton step, tried together
_TILE = 64


@dataclass(frozen=True)
class Target:
    """Levels at control lines, in cycles a step. Where `ceiling` holds, lower is as good."""

    frequencies: PerLine
    levels: PerLine
    ceiling: Bool[np.ndarray, " line"]
    q: float
    aim_db: float

    def error_db(self, peaks: PerLine) -> PerLine:
        error = 20 * np.log10(np.abs(peaks) / self.levels)
        return np.where(self.ceiling, np.maximum(error, 0), error)

    def level_at(self, frequencies: np.ndarray) -> np.ndarray:
        return log_interpolate(frequencies, self.frequencies, self.levels)


def total_miss(excess_db: PerLine) -> float:
    """The root prefers one deep miss to many slight ones, so the rest of a table is still met."""
    return float(np.sqrt(excess_db).sum())


def log_interpolate(at: np.ndarray, frequencies: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.exp(np.interp(np.log(at), np.log(frequencies), np.log(values)))


@dataclass(frozen=True)
class _Crests:
    """Responses over their line's level, as linear forms in the heights."""

    line: Int[np.ndarray, " crest"]
    forms: Float[np.ndarray, "crest wavelet"]


@dataclass(frozen=True)
class Fit:
    """The best sum found, whether it is within the aim on every line, and what it cost.

    `work` is in steps of one oscillator. A limit on it, unlike one on time, repeats for a key.
    """

    samples: Float[np.ndarray, " sample"]
    lines_met: bool
    work: float


def fit_wavelets(wavelets: Wavelets, target: Target, random: np.random.Generator) -> Fit:
    """The best sum over the passes, from random signs."""
    shapes, sizes = wavelets.shapes(), _natural_heights(wavelets, target)

    def add_up(heights: PerWavelet) -> np.ndarray:
        samples = np.zeros(wavelets.steps + 1)
        for start, shape, height in zip(wavelets.start, shapes, heights * sizes, strict=True):
            samples[start : start + len(shape)] += height * shape
        return samples

    heights = _first_heights(add_up, wavelets, target, random)
    earlier = _Crests(np.zeros(0, int), np.zeros((0, len(sizes))))
    weights, misses, best = np.ones(len(target.levels)), [], np.zeros(0)
    for _ in range(_MOST_PASSES):
        samples = add_up(heights)
        peaks, at = signed_peaks(samples, target.frequencies, target.q)
        excess = np.maximum(np.abs(target.error_db(peaks)) - target.aim_db, 0)
        misses.append(total_miss(excess))
        if misses[-1] == min(misses):
            best = samples
        if not excess.any() or _stalled(misses):
            break
        forms = wavelets.responses(target.frequencies, target.q, at)
        forms *= (np.sign(peaks) / target.levels)[:, None] * sizes
        weights = np.clip(weights * np.where(excess > 0, 1.3, 0.9), 1, _MOST_WEIGHT)
        # Each setback shows that the step outran the crests that are known.
        ridge = _RIDGE * 2.0 ** np.count_nonzero(np.diff(misses) > 0)
        heights = _improve(
            heights, forms, earlier, weights * _attainability(peaks, target), target, ridge
        )
        earlier = _remember(earlier, forms, heights)
    work = len(misses) * len(weights) * (wavelets.steps + len(sizes) ** 2 / 4)
    return Fit(best, min(misses) == 0, work)


def _first_heights(
    add_up: Callable[[PerWavelet], np.ndarray],
    wavelets: Wavelets,
    target: Target,
    random: np.random.Generator,
) -> PerWavelet:
    """Random signs, scaled to the target's outline so that each band carries its own level."""
    heights = 0.3 * random.choice([-1.0, 1.0], len(wavelets.start))
    lines = np.geomspace(target.frequencies[0], target.frequencies[~target.ceiling][-1], 64)
    for _ in range(_SCALING_PASSES):
        peaks, _ = signed_peaks(add_up(heights), lines, target.q)
        shortfall = target.level_at(lines) / np.abs(peaks)
        heights = heights * log_interpolate(wavelets.frequencies, lines, shortfall)
    return heights


def _natural_heights(wavelets: Wavelets, target: Target) -> PerWavelet:
    """About the height at which each wavelet would reach the target alone."""
    amplification = 1 / (1 / wavelets.half_sines + 1 / target.q)
    return target.level_at(wavelets.frequencies) / amplification


def _attainability(peaks: PerLine, target: Target) -> PerLine:
    """A line far from its level counts for less, or one out of reach would spoil the whole fit."""
    ratio = 10 ** (target.error_db(peaks) / 20)
    return np.where(ratio > 1, ratio**-3, np.minimum(ratio / 0.7, 1) ** 4)


def _stalled(misses: list[float]) -> bool:
    return len(misses) > _PATIENCE and min(misses) > 0.9 * min(misses[:-_PATIENCE])


def _remember(earlier: _Crests, forms: np.ndarray, heights: PerWavelet) -> _Crests:
    """The crests that are nearest their level, to a bounded count."""
    line = np.concatenate([earlier.line, np.arange(len(forms))])
    every = np.concatenate([earlier.forms, forms])
    kept = np.argsort(-np.abs(_product(every, heights)))[: 8 * len(forms)]
    return _Crests(line[kept], every[kept])


def _improve(
    heights: PerWavelet,
    peaks: np.ndarray,
    earlier: _Crests,
    weights: PerLine,
    target: Target,
    ridge: float,
) -> PerWavelet:
    """The nearby heights that best keep the peaks in the band, and the earlier crests under it."""
    edge = 10 ** (0.6 * target.aim_db / 20)
    centred = ~target.ceiling
    forms = np.concatenate([peaks[centred], peaks, earlier.forms])
    count, old = centred.sum(), len(earlier.line)
    lower = np.concatenate(
        [np.ones(count), np.where(centred, 1 / edge, -edge), np.full(old, -edge)]
    )
    upper = np.concatenate([np.ones(count), np.full(len(peaks) + old, edge)])
    weight = np.concatenate([np.full(count, _CENTRING), weights, weights[earlier.line]])

    now = _product(forms, heights)
    return heights + _banded_least_squares(forms, lower - now, upper - now, weight, ridge)


def _product(matrix: Matrix, vector: PerColumn) -> PerRow:
    return np.einsum("rc,c->r", matrix, vector)


def _banded_least_squares(
    forms: Matrix, lower: PerRow, upper: PerRow, weight: PerRow, ridge: float
) -> PerColumn:
    """Newton's method for the `x` with least `weight @ excess(forms @ x)^2 + ridge |x|^2`."""
    move, values = np.zeros(forms.shape[1]), np.zeros(len(forms))
    for _ in range(_NEWTON_STEPS):
        over = values - np.clip(values, lower, upper)
        active = forms[over != 0] * np.sqrt(weight[over != 0, None])
        curvature = _gram(active) + ridge * np.eye(len(move))
        step = -_solve(curvature, _product(forms.T, weight * over) + ridge * move)
        moves, trials = move + _SHARES * step, values + _SHARES * _product(forms, step)
        costs = (weight * (trials - np.clip(trials, lower, upper)) ** 2).sum(1)
        costs += ridge * (moves**2).sum(1)
        move, values = moves[costs.argmin()], trials[costs.argmin()]
        if costs.min() > 0.98 * costs[0]:
            break
    return move


def _gram(matrix: Matrix) -> Float[np.ndarray, "column column"]:
    """The lower triangle of `matrix.T @ matrix`, by tiles."""
    padded = np.pad(matrix, [(0, -size % _TILE) for size in matrix.shape])
    width = padded.shape[1]
    tiles = padded.reshape(-1, _TILE, width // _TILE, _TILE).transpose(2, 0, 1, 3).copy()
    product = np.zeros((len(tiles), _TILE, len(tiles), _TILE))
    for i, j in zip(*np.tril_indices(len(tiles)), strict=True):
        product[i, :, j] = (tiles[i].mT @ tiles[j]).sum(0)
    return product.reshape(width, width)[: matrix.shape[1], : matrix.shape[1]]


def _solve(lower_triangle: Float[np.ndarray, "column column"], right: PerColumn) -> PerColumn:
    """By Cholesky's method. Where rounding defeats that, no step is taken."""
    packed = lower_triangle[np.tri(len(right), dtype=bool)]
    solution, failed = dppsv(len(right), packed, right[:, None])
    return np.zeros_like(right) if failed else solution[:, 0]
