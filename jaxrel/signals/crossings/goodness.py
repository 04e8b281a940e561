"""What makes a crossing rate doubtful: the record, the marginal's fit to it, or its tail."""

import numpy as np
from scipy.special import chdtri, ndtri, stdtrit

from jaxrel.core.errors import Note
from jaxrel.probability.derived import Truncated
from jaxrel.probability.empirical import Empirical
from jaxrel.probability.gamma_family import Beta, StudentT
from jaxrel.probability.generalized_normal import GeneralizedNormal
from jaxrel.probability.max_entropy import MaxEntropy
from jaxrel.probability.normal_family import Normal
from jaxrel.signals.crossings.counting import Counted, seen_share
from jaxrel.signals.crossings.fits import Knowledge
from jaxrel.signals.crossings.intake import Blocks, segment_powers
from jaxrel.signals.crossings.modelled import Modelled
from jaxrel.signals.faults import SAMPLES_PER_CYCLE

_FEW_CYCLES = 50
_CHANCE = 1e-3
# A misfit must be both beyond chance and this large, as a long record rejects every law.
_MISFIT = 1.5
# Either of these, alone, about doubles a Gaussian rate at 4.5 standard deviations.
_SKEWNESS, _EXCESS = 0.05, 0.06
_NEVER_HEAVY = (Normal, MaxEntropy)
_NEVER_SKEWED = (*_NEVER_HEAVY, StudentT, GeneralizedNormal)
_STEEP = 10
# Beyond this normal score, a probability underflows.
_LAST_SCORE = 37


def record_notes(raw: Blocks, steady: Blocks, known: Knowledge) -> list[Note]:
    """`steady` is the part of the record that should be stationary: all, with no envelope."""
    drift = _not_stationary(steady, raw is not steady)
    found = [drift or _short(steady), _coarse(steady), _lopsided(steady, known)]
    return [note for note in found if note]


def _coarse(blocks: Blocks) -> Note | None:
    turn = blocks.score_turn[0]
    if 2 * np.pi / turn >= 0.99 * SAMPLES_PER_CYCLE:
        return None
    missed = 1 - seen_share(turn, np.array(3.0))
    return Note(
        "coarse-sampling",
        f"The record has {2 * np.pi / turn:.1f} samples a cycle, so about {missed:.0%} of the "
        "crossings at three standard deviations fall between samples. The rates allow for those, "
        f"but not for any faster motion. Sample it at least {SAMPLES_PER_CYCLE} times a cycle.",
    )


def _short(blocks: Blocks) -> Note | None:
    if blocks.independent and blocks.pool.cycles >= _FEW_CYCLES:
        return None
    return Note(
        "short-record",
        f"The record's {blocks.pool.cycles:,} cycles hold few independent peaks, so the true "
        "scatter may be more than is stated. Give a longer record, or several.",
    )


def _not_stationary(blocks: Blocks, enveloped: bool) -> Note | None:
    """Do segments differ by more than their own spectrum explains, and by enough to matter?"""
    count = min(16, blocks.pool.cycles // 4, blocks.scores.size // 16)
    if count < 4:
        return None
    length = blocks.scores.size // count
    segments, shares = segment_powers(blocks.scores, length)
    variances, means = segments.var(axis=1), segments.mean(axis=1)
    changes, speed_shares = segment_powers(blocks.pool.changes(blocks.scores), length)
    speeds = changes.var(axis=1)
    typical, limit = variances.mean(), 1.5 * chdtri(count - 1, _CHANCE / 10) / (count - 1)
    parts = blocks.pool.values[: segments.size].reshape(segments.shape)
    # The lowest lines of the spectrum say how far a stationary record's mean would wander.
    if means.var(ddof=1) > typical * max(2 * limit * shares[:2].mean(), 0.02):
        what, values, fix = "mean", parts.mean(axis=1), "take out the drift"
    elif variances.var(ddof=1) > typical**2 * max(limit * (shares**2).sum(), 0.01):
        what, values = "RMS", parts.std(axis=1)
        fix = "give an envelope that follows it closely" if enveloped else "give an envelope"
    elif speeds.var(ddof=1) > speeds.mean() ** 2 * max(limit * (speed_shares**2).sum(), 0.05):
        turns = np.sqrt(speeds / np.where(variances > 0, variances, typical))
        what, values = "frequency in Hz", turns / (2 * np.pi * blocks.pool.dt)
        fix = "take its stretches one at a time"
    else:
        return None
    return Note(
        "not-stationary",
        f"{'Over its envelope, the' if enveloped else 'The'} record is not stationary: in "
        f"{len(parts)} stretches its {what} runs from {values.min():.3g} to {values.max():.3g}. "
        f"Use a steady part of it, or {fix}.",
    )


def clipping_notes(blocks: Blocks, known: Knowledge, both_ends: bool) -> list[Note]:
    """A random signal's extreme is rarer than the values just inside it."""
    values, ordered = blocks.pool.values, blocks.ordered
    ends = [(ordered[-1], known.upper), *[(ordered[0], known.lower)] * both_ends]
    for end, bound in ends:
        at_end = values == end
        inner = values[~at_end]
        neighbours = (inner == inner[np.abs(inner - end).argmin()]).sum()
        held = (at_end[1:] & at_end[:-1]).any()
        is_stop = abs(bound - end) <= 0.01 * (ordered[-1] - ordered[0])
        if held and at_end.sum() >= max(5, 3 * neighbours) and not is_stop:
            message = (
                f"The record is flat at its extreme, {end:g}, for {at_end.sum():,} samples. If the "
                "sensor saturated, the rates are too low. If that is a true stop, state the bound."
            )
            return [Note("clipping", message)]
    return []


def _lopsided(blocks: Blocks, known: Knowledge) -> Note | None:
    if known.centre is None:
        return None
    z = blocks.pool.values - known.centre
    z = z / np.sqrt((z * z).mean())
    for odd, matters in ((z, 0.05), (z * z * z, 0.15)):
        moment = blocks.mean(odd)
        if abs(moment[0]) > max(matters, 4.5 * moment[1:].std()):
            return Note(
                "not-symmetric",
                f"The record is not symmetric about the stated centre: its mean is {z.mean():.2g} "
                f"RMS from there, and its third moment is {(z * z * z).mean():.2g} RMS cubed. "
                "Leave out the symmetry, or take out the offset.",
            )
    return None


def blind_notes(levels: np.ndarray, counted: Counted, name: str) -> list[Note]:
    """`levels` are those of which the estimate knows nothing, on either side of the record."""
    under = counted.outside(levels) > 0.5
    high, low, messages = levels[~under], levels[under], []
    if high.size:
        messages.append(
            f"The record reaches {counted.greatest:.4g}, and {name} has no information at "
            f"{high.min():.4g}{' and above' * (high.size > 1)}. A rate of 0 there does not mean "
            "safety: use a marginal with a tail, or the upper confidence limit."
        )
    if low.size:
        messages.append(
            f"The record stays beyond {low.max():.4g}, so {name} has no information on the rate "
            "there, and failure is all but certain. For a limit from below, negate the samples "
            "and the levels."
        )
    return [Note("no-information", message) for message in messages]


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
    return evident(skewness, _SKEWNESS, _CHANCE), evident(excess, _EXCESS, 10 * _CHANCE)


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
    low = np.minimum(counted.bound(levels, _CHANCE), seen / _MISFIT)
    high = np.maximum(counted.bound(levels, 1 - _CHANCE), seen * _MISFIT)
    under = (expected < low) | ((seen > 0) & (expected * time < _CHANCE))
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
    steep = (fitted**2 - straight**2 > 2 * np.log(_STEEP)) & (levels < model.stated_ceiling)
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
