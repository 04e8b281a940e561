"""A table's control lines, and the check of a record against it on lines that were not fitted."""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxrel.core.errors import Note
from jaxrel.signals.synthesis.fit import PerLine, Target, log_interpolate
from jaxrel.signals.synthesis.peaks import signed_peaks

# Lines across a resonance's half-power width, which is 1 / Q in log frequency.
_CONTROL_LINES, _CHECK_LINES = 4, 20
_AIM = 0.6  # of the tolerance; the rest is for what lies between the lines and the samples
_SUBSTEPS = 4
_MOST_BANDS_NAMED = 4


def fineness(tolerance_db: float) -> float:
    """How much closer than usual the lines and the samples must be, for a tight tolerance."""
    return min(max(math.sqrt(1.5 / tolerance_db), 1), 3)


@dataclass(frozen=True)
class Specification:
    """An SRS table on the host, with its tolerance and the record's time step."""

    frequencies: Float[np.ndarray, " breakpoint"]
    levels: Float[np.ndarray, " breakpoint"]
    q: float
    tolerance_db: float
    dt: float

    def level_at(self, frequencies: PerLine) -> PerLine:
        return log_interpolate(frequencies, self.frequencies, self.levels)

    def lines(self, per_width: float, shift: float = 0.0) -> PerLine:
        """The breakpoints, and even steps in log frequency that start `shift` of a step in."""
        span = math.log(self.frequencies[-1] / self.frequencies[0])
        count = math.ceil(span * per_width * max(self.q, 6) * fineness(self.tolerance_db))
        even = self.frequencies[0] * np.exp(span * (np.arange(count) + shift) / count)
        return np.union1d(even, self.frequencies)

    def lines_above(self) -> PerLine:
        """Two octaves above the table, closest together where the wavelets still reach."""
        return self.frequencies[-1] * 4 ** (np.arange(1, 25) / 24) ** 2

    def target(self, density: float) -> Target:
        lines = np.concatenate([self.lines(_CONTROL_LINES * density), self.lines_above()])
        above = lines > self.frequencies[-1]
        aim = _AIM * self.tolerance_db
        return Target(lines * self.dt, self.level_at(lines), above, self.q, aim)

    def error_db(self, samples: np.ndarray, lines: PerLine, substeps: int = 1) -> PerLine:
        step = self.dt / substeps
        peaks, _ = signed_peaks(subdivided(samples, substeps), lines * step, self.q)
        return 20 * np.log10(np.abs(peaks) / self.level_at(lines))


@dataclass(frozen=True)
class Check:
    """`worst_db` is `error_db` pushed outward by what may lie between the lines and the samples."""

    frequencies: PerLine
    error_db: PerLine
    worst_db: PerLine
    above_db: float
    tolerance_db: float

    @property
    def excess_db(self) -> PerLine:
        return np.maximum(np.abs(self.worst_db) - self.tolerance_db, 0)

    @property
    def met(self) -> bool:
        return not self.excess_db.any()

    def notes(self, advice: str) -> list[Note]:
        notes = []
        if not self.met:
            message = (
                f"The synthesized record misses its SRS table by more than {self.tolerance_db:g} "
                f"dB: {self._bands()}. It is the best fit found. {advice}"
            )
            notes.append(Note("srs-not-met", message))
        if self.above_db > self.tolerance_db:
            message = (
                f"Above the table's end the synthesized record's spectrum is up to "
                f"{self.above_db:.2f} dB over the last level. Modes there are "
                "driven harder than the table implies. Try another key or a longer duration."
            )
            notes.append(Note("excess-above-table", message))
        return notes

    def _bands(self) -> str:
        """The worst runs of lines that are out of tolerance on one side."""
        side = np.sign(self.worst_db) * (self.excess_db > 0)
        runs = np.split(np.arange(len(side)), np.flatnonzero(np.diff(side)) + 1)
        bands = sorted((r for r in runs if side[r[0]]), key=lambda r: -self.excess_db[r].max())
        named = "; ".join(map(self._band, bands[:_MOST_BANDS_NAMED]))
        others = len(bands) - _MOST_BANDS_NAMED
        return f"{named}; and by less in {others} more" if others > 0 else named

    def _band(self, run: np.ndarray) -> str:
        worst = run[self.excess_db[run].argmax()]
        error = self.error_db[worst]
        # A line can fail by its allowance alone, and the figure given must then show why.
        error = error if abs(error) > self.tolerance_db else self.worst_db[worst]
        low, at, high = (f"{self.frequencies[line]:.5g}" for line in (run[0], worst, run[-1]))
        side = "over" if error > 0 else "under"
        return f"{side} from {low} to {high} Hz, by {abs(error):.2f} dB at {at} Hz"


def check_record(samples: Float[np.ndarray, " sample"], wanted: Specification) -> Check:
    """The record's error, with an allowance for what lies between the lines and the samples."""
    # An irrational shift keeps these lines off the control lines, but for the breakpoints.
    lines = wanted.lines(_CHECK_LINES, shift=math.sqrt(2) - 1)
    error = wanted.error_db(samples, lines)
    # A spectrum has sharp valleys, which can go half a step's change beyond the nearest line.
    change = np.abs(np.diff(error, prepend=error[0], append=error[-1]))
    between_lines = np.maximum(change[:-1], change[1:]) / 2
    highest, lowest = error + between_lines, error - between_lines
    # Looking between samples only ever raises a peak, so it matters near the upper limit alone.
    top = wanted.frequencies[-1] * wanted.dt
    near = highest + 2 * _crest_loss_db(top) > wanted.tolerance_db
    if near.any():
        refined = wanted.error_db(samples, lines[near], _SUBSTEPS)
        highest[near] = refined + between_lines[near] + _crest_loss_db(top / _SUBSTEPS)
    worst = np.where(highest > -lowest, highest, lowest)
    above = wanted.error_db(samples, wanted.lines_above()).max()
    return Check(lines, error, worst, float(above), wanted.tolerance_db)


def _crest_loss_db(cycles_a_step: float) -> float:
    """The most by which a sine's samples fall short of its crest."""
    return -20 * math.log10(math.cos(math.pi * cycles_a_step))


def subdivided(samples: np.ndarray, substeps: int) -> np.ndarray:
    """The same broken line, at `substeps` points a step."""
    fine = np.arange((len(samples) - 1) * substeps + 1) / substeps
    return np.interp(fine, np.arange(len(samples)), samples)
