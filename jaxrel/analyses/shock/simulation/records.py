"""Trials under records: each trial takes the next of them in turn, at a random level."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxrel.analyses.shock.case import Case
from jaxrel.analyses.shock.simulation.bounds import PeakBounds
from jaxrel.analyses.shock.simulation.direct import Lanes
from jaxrel.analyses.shock.simulation.stepping import Drive, Peaks, check_step, choose_step
from jaxrel.analyses.shock.simulation.structure import Structure
from jaxrel.core.errors import InputError
from jaxrel.core.progress import Report, quietly
from jaxrel.response.stepping import Modes
from jaxrel.response.transient import TOLERANCE, highest_by_part
from jaxrel.signals.record import Record
from jaxrel.signals.spectrum import REFINED_SUBSTEPS
from jaxrel.structures.failure import Level

_GAUGED_RECORDS = 32
# The scores of the levels at which a preloaded structure's peaks are found.
_PRELOADED_SCORES = np.linspace(-6, 14, 511)


def level_of(case: Case) -> Level:
    """The factor on a whole record, whose square has the mean and scatter of the peak energies."""
    mean, cov = np.asarray(case.mean_factor, float), np.asarray(case.peak_cov, float)
    if np.ptp(cov) > 0:
        raise InputError(
            "a record is scaled as a whole, so it takes one scatter for all the modes. Give "
            'one number, or use input = "decayed-sines".'
        )
    return Level(np.sqrt(mean[0] / np.hypot(1, cov[0])), np.sqrt(np.log1p(cov[0] ** 2)) / 2)


class _Curves(NamedTuple):
    """Each record's peaks against its level. They are convex, so no chord lies under them."""

    levels: np.ndarray
    peaks: np.ndarray  # (records, levels, parts)
    ringing: bool

    def at(self, records: np.ndarray, levels: np.ndarray) -> np.ndarray:
        below = np.searchsorted(self.levels[1:-1], levels)
        share = (levels - self.levels[below]) / np.diff(self.levels)[below]
        low, high = self.peaks[records, below], self.peaks[records, below + 1]
        return low + (high - low) * share[:, None]


@dataclass(frozen=True)
class RecordTrials:
    """Each takes the next record in turn, at a level of its own."""

    structure: Structure
    records: tuple[Record, ...]
    level: Level
    substeps: np.ndarray
    free_dt: float
    step_error: float  # the share of a peak that the step may cost
    held: bool = False  # whether gains hold each history to the nominal shock's peak
    dimension, can_shift = 1, True

    @staticmethod
    def of(
        structure: Structure,
        records: Sequence[Record],
        level: Level,
        drawn: Modes | None,
        nominal: bool = True,
    ) -> "RecordTrials":
        """`nominal` says that the records stand for the nominal shock, whose peaks are known."""
        gauged = records[:: -(-len(records) // _GAUGED_RECORDS)]
        peaks = (structure.peaks_under(in_few_lengths(record)) for record in gauged)
        accurate = min(map(structure.accurate_step, [structure.nominal] if nominal else peaks))
        own = np.array([record.dt for record in records])
        accurate = max(accurate, own.min() / REFINED_SUBSTEPS)
        fastest = (structure.modes if drawn is None else drawn).omega.max()
        longest = choose_step(accurate, structure.given_dt, fastest, structure.central)
        substeps = np.ceil(own / longest - 1e-9).clip(1)
        steps = substeps * [record.values.size for record in records]
        check_step((own / substeps).max(), steps.max(), fastest, structure.central)
        # An eighth of a cycle, where no stress bounds the step.
        free_dt = min(longest, accurate, 0.8 / structure.modes.omega.min())
        error = TOLERANCE * ((own / substeps).max() / accurate) ** 2
        return RecordTrials(structure, tuple(records), level, substeps.astype(int), free_dt, error)

    @property
    def fixed(self) -> bool:
        return bool(self.level.log_std == 0) and len(self.records) == 1

    @property
    def dt(self) -> float:
        return float(self._dt.max())

    @property
    def steps(self) -> int:
        return int(self._steps.max())

    def peaks(self, scores: np.ndarray, drawn: Modes | None, report: Report) -> Peaks:
        which, levels = np.arange(len(scores)) % len(self.records), self.amplitudes(scores)[:, 0]
        if drawn is not None:
            return self._step(which, levels, drawn, report)
        curves = self.curves(report)
        return Peaks(curves.at(which, levels), curves.ringing)

    def harshest(self, scores: np.ndarray) -> np.ndarray:
        """The nominal structure's peaks under the harshest record."""
        curves = self.curves(quietly)
        harshest = curves._replace(peaks=curves.peaks.max(0, keepdims=True))
        return harshest.at(np.zeros(len(scores), int), self.amplitudes(scores)[:, 0])

    def peak_bounds(self) -> PeakBounds:
        structure, root = self.structure, np.ones((1, 1))
        if self.held:
            # It must cover the phasings that were not made, too.
            summed = structure.size @ structure.nominal
            return structure.peak_bounds(summed[:, None], self.amplitudes, root)
        levels, peaks, _ = self.curves(quietly)
        at_rest, at_top = peaks[:, [0, -1]].max(0)
        slopes = (at_top - at_rest).clip(0) / levels[-1]
        return PeakBounds(
            list(slopes[:, None, None]), list(at_rest[:, None]), self.amplitudes, root
        )

    def curves(self, report: Report) -> _Curves:
        """Of the nominal structure. They are found once."""
        if not self._found:
            bends = self.structure.preloaded and self.level.log_std > 0
            self._found.append(self._at_many_levels(report) if bends else self._at_one(report))
        return self._found[0]

    def amplitudes(self, scores: np.ndarray) -> np.ndarray:
        return float(self.level.median) * np.exp(self.level.log_std * scores)

    def drive(self, record: int) -> Drive:
        def samples(omega: np.ndarray, start: int, count: int) -> np.ndarray:
            return np.broadcast_to(self._samples(record, start, count), (len(omega), count))

        return Drive(samples, int(self._steps[record]), self._dt[record], self._free_dt[record])

    def _at_one(self, report: Report) -> _Curves:
        structure, count, median = self.structure, len(self.records), self.level.median
        found = self._step(
            np.arange(count), np.full(count, median), structure.repeated(count), report
        )
        at_rest = np.tile(highest_by_part(structure.model, structure.preload), (count, 1))
        return _Curves(np.array([0, median]), np.stack([at_rest, found.values], 1), found.ringing)

    def _at_many_levels(self, report: Report) -> _Curves:
        levels, found = np.append(0, self.amplitudes(_PRELOADED_SCORES)), []
        for record, gain in enumerate(self._gains):
            report(record, len(self.records))
            superposition = self.structure.under(self.drive(record), gain[:, None])
            found.append(superposition.peaks(levels[:, None]))
        report(len(self.records), len(self.records))
        return _Curves(levels, np.stack([f.values for f in found]), any(f.ringing for f in found))

    def _step(self, which: np.ndarray, levels: np.ndarray, modes: Modes, report: Report) -> Peaks:
        def samples(rows: np.ndarray, start: int, count: int) -> np.ndarray:
            distinct, places = np.unique(which[rows], return_inverse=True)
            return np.stack([self._samples(record, start, count) for record in distinct])[places]

        gains = self.structure.gains(modes) * self._gains[which] * levels[:, None]
        timing = (array[which] for array in (self._steps, self._dt, self._free_dt))
        return self.structure.step_each(Lanes(modes, gains, samples, *timing), report)

    def _samples(self, record: int, start: int, count: int) -> np.ndarray:
        """The broken line that rises from zero before the first sample, and ends there too."""
        line = self._lines[record]
        before, past = np.divmod(start + np.arange(count), self.substeps[record])
        here, after = (line[np.minimum(before + k, len(line) - 1)] for k in (0, 1))
        return here + (after - here) * past / self.substeps[record]

    @cached_property
    def _found(self) -> list[_Curves]:
        return []

    @cached_property
    def _gains(self) -> np.ndarray:
        """(records, histories)."""
        wanted, modes, count = self.structure.nominal, self.structure.modes, len(self.records)
        if not self.held:
            return np.ones((count, len(wanted)))
        return np.array([self.drive(record).gains_to(wanted, modes) for record in range(count)])

    @cached_property
    def _lines(self) -> list[np.ndarray]:
        scale = self.structure.in_model_units
        return [np.pad(np.asarray(r.values, float), 1) * scale(r.unit) for r in self.records]

    @cached_property
    def _dt(self) -> np.ndarray:
        return np.array([record.dt for record in self.records]) / self.substeps

    @cached_property
    def _free_dt(self) -> np.ndarray:
        # The central difference's state holds a difference, so its step cannot change.
        return self._dt if self.structure.central else np.maximum(self._dt, self.free_dt)

    @cached_property
    def _steps(self) -> np.ndarray:
        return self.substeps * np.array([record.values.size + 1 for record in self.records])


def in_few_lengths(record: Record) -> Record:
    """With zeros after it, up to a power of two: each new length of record is compiled for."""
    values = np.asarray(record.values)
    padded = np.pad(values, (0, 2 ** (len(values) - 1).bit_length() - len(values)))
    return Record(padded, record.dt, record.unit, measured=False)
