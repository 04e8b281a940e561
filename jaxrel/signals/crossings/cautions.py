"""What makes a crossing rate doubtful: the record itself, or its lack of information."""

import numpy as np
from scipy.special import chdtri

from jaxrel.core.errors import Note
from jaxrel.signals.crossings.blocks import Blocks, segment_powers
from jaxrel.signals.crossings.counting import Counted, seen_share
from jaxrel.signals.crossings.fits import Knowledge
from jaxrel.signals.faults import SAMPLES_PER_CYCLE

_FEW_CYCLES = 50
CHANCE = 1e-3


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
    typical, limit = variances.mean(), 1.5 * chdtri(count - 1, CHANCE / 10) / (count - 1)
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
