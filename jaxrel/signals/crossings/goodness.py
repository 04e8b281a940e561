"""Whether a marginal fits the record, and whether its tail says more than the record does."""

import numpy as np
from scipy.special import ndtri, stdtrit

from jaxrel.core.errors import Note
from jaxrel.probability.derived import Truncated
from jaxrel.probability.empirical import Empirical
from jaxrel.probability.gamma_family import Beta, StudentT
from jaxrel.probability.generalized_normal import GeneralizedNormal
from jaxrel.probability.max_entropy import MaxEntropy
from jaxrel.probability.normal_family import Normal
from jaxrel.signals.crossings.blocks import Blocks
from jaxrel.signals.crossings.cautions import CHANCE
from jaxrel.signals.crossings.counting import Counted
from jaxrel.signals.crossings.modelled import Modelled

# A misfit must be both beyond chance and this large, as a long record rejects every law.
_MISFIT = 1.5
# Either of these, alone, about doubles a Gaussian rate at 4.5 standard deviations.
_SKEWNESS, _EXCESS = 0.05, 0.06
_NEVER_HEAVY = (Normal, MaxEntropy)
_NEVER_SKEWED = (*_NEVER_HEAVY, StudentT, GeneralizedNormal)
_STEEP = 10
# Beyond this normal score, a probability underflows.
_LAST_SCORE = 37


def fit_notes(model: Modelled, counted: Counted) -> list[Note]:
    notes = [note] if (note := _miscounted(model, counted) or _misshapen(model)) else []
    if model.has_fitted_end:
        message = (
            f"The {model.choice.name} marginal's end is fitted, and nothing shows that the process "
            "stops there. Use beta with the bound if one is known, or a marginal that has no end."
        )
        notes.append(Note("fitted-bound", message))
    return notes


def evident_shape(blocks: Blocks) -> tuple[float, float]:
    """The skewness and the excess kurtosis. Each is 0 unless it is beyond chance, and matters."""
    z = (blocks.pool.values - blocks.pool.values.mean()) / blocks.pool.values.std()
    square = z * z
    mean, second, third, fourth = map(blocks.mean, (z, square, square * z, square * square))
    variance = np.maximum(second - mean**2, 1e-12)
    skewness = (third - 3 * mean * second + 2 * mean**3) / variance**1.5
    excess = (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / variance**2 - 3

    def evident(rows: np.ndarray, matters: float, chance: float) -> float:
        limit = max(matters, stdtrit(blocks.count - 1, 1 - chance) * rows[1:].std())
        return float(rows[0]) if abs(rows[0]) > limit else 0.0

    # A high kurtosis raises its own standard error, so its test needs a wider net.
    return evident(skewness, _SKEWNESS, CHANCE), evident(excess, _EXCESS, 10 * CHANCE)


def _misshapen(model: Modelled) -> Note | None:
    """Moments use every sample, so they show a heavy tail sooner than the few counts in it do."""
    if model.choice.family not in _NEVER_SKEWED:
        return None
    skewness, excess = evident_shape(model.blocks)
    if model.known.centre is None and (abs(skewness) if model.two_sided else skewness) > 0:
        what, other = f"skewness of {skewness:.2f}", "beta"
    elif model.choice.family in _NEVER_HEAVY and excess > 0:
        what, other = f"kurtosis of {3 + excess:.2f}", "student-t"
    else:
        return None
    return Note(
        "poor-fit",
        f"The {model.choice.name} marginal cannot have the record's {what}, so its rates may be "
        f"far too low beyond the record. Try another marginal, such as {other}.",
    )


def _miscounted(model: Modelled, counted: Counted) -> Note | None:
    """The model beside the count, from the record's body to its greatest sample."""
    blocks = counted.blocks
    start = np.median(np.abs(blocks.ordered) if counted.two_sided else blocks.ordered)
    levels = start + (counted.greatest - start) * np.linspace(0.2, 0.999, 12)
    expected, seen, time = model.rate(levels), counted.rate(levels), counted.seen_time(levels)
    low = np.minimum(counted.bound(levels, CHANCE), seen / _MISFIT)
    high = np.maximum(counted.bound(levels, 1 - CHANCE), seen * _MISFIT)
    under = (expected < low) | ((seen > 0) & (expected * time < CHANCE))
    wrong = under if under.any() else expected > high
    if not wrong.any():
        return None
    last = np.flatnonzero(wrong)[-1]
    how = "Rice's formula" if model.method == "rice" else model.method
    return Note(
        "poor-fit",
        f"By {how}, the {model.choice.name} marginal expects "
        f"{expected[last] * time[last]:.3g} crossings of {levels[last]:.4g}, where the record has "
        f"{seen[last] * time[last]:.0f}. Its rates are too "
        f"{'low' if under.any() else 'high'} there: try another marginal.",
    )


def steep_notes(model: Modelled | Counted, levels: np.ndarray) -> list[Note]:
    """Where a rate is low because the fitted tail goes on steepening beyond the record."""
    if isinstance(model, Counted) or model.has_fitted_end:
        return []
    if model.choice.family in (None, Empirical, Beta):
        return []
    sides = (1, -1) if model.two_sided else (1,)
    scores = np.min([_tail_scores(model, side, levels) for side in sides], axis=0)
    fitted, straight = np.clip(scores, 0, _LAST_SCORE)
    steep = (fitted**2 - straight**2 > 2 * np.log(_STEEP)) & (levels < model.stated_reach)
    if not steep.any():
        return []
    message = (
        f"The {model.choice.name} marginal's tail goes on steepening beyond the record, and from "
        f"{levels[steep].min():.4g} on, that lowers its rate over {_STEEP} times. The record "
        "cannot show it: trust it only if the system is known to harden so."
    )
    return [Note("steep-tail", message)]


def _tail_scores(model: Modelled, side: int, levels: np.ndarray) -> np.ndarray:
    """The levels' normal scores by the marginal, and by its tangent where the record ends."""
    marginal = model.marginal.base if isinstance(model.marginal, Truncated) else model.marginal
    values, envelope = side * model.blocks.pool.values, model.envelope
    edge, step = values.max(), values.std() / 4
    reduced = (levels - side * envelope.centre) / envelope.heights[0]
    below, above = marginal.host_tails(side * np.r_[edge - step, edge, reduced][None])
    scores = -ndtri((above if side > 0 else below)[0])
    inner, outer = np.clip(scores[:2], -_LAST_SCORE, _LAST_SCORE)
    straight = outer + (outer - inner) * (reduced - edge) / step
    return np.array([scores[2:], np.where(reduced > edge, straight, scores[2:])])
