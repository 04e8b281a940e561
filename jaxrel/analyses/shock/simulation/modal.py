"""Trials in which each mode has a lognormal peak of its own, as the study states it."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from jaxrel.analyses.shock.simulation.bounds import PeakBounds
from jaxrel.analyses.shock.simulation.calibration import Fit
from jaxrel.analyses.shock.simulation.direct import Lanes
from jaxrel.analyses.shock.simulation.records import RecordTrials
from jaxrel.analyses.shock.simulation.stepping import Drive, Peaks
from jaxrel.analyses.shock.simulation.structure import Structure
from jaxrel.analyses.shock.simulation.superposed import Superposition
from jaxrel.core.progress import Report
from jaxrel.response.stepping import Modes
from jaxrel.signals.random_sines import RandomSines


@dataclass(frozen=True)
class ModalTrials:
    """The calibrated sines set when the modes peak, and the trial's factors set how high.

    The study's own `record` may bring them nearer together than sines do, as a long pulse does.
    So its timing is tried too, and the higher peak counts.
    """

    fit: Fit
    record: RecordTrials | None
    can_shift = True

    @property
    def structure(self) -> Structure:
        return self.fit.sines.structure

    @property
    def sines(self) -> RandomSines:
        return self.fit.sines.sines

    @property
    def dt(self) -> float:
        return self.fit.sines.dt

    @property
    def steps(self) -> int:
        return self.fit.sines.steps

    @property
    def step_error(self) -> float:
        return max(self.fit.sines.step_error, self.record.step_error if self.record else 0.0)

    @property
    def dimension(self) -> int:
        return len(self.fit.factors.root)

    @property
    def fixed(self) -> bool:
        return not self.fit.factors.log_std.any()

    def amplitudes(self, scores: np.ndarray) -> np.ndarray:
        factors = self.fit.factors
        return factors.at(scores)[:, factors.of_history[self.fit.modes]] * self._mean_amplitudes

    def peak_bounds(self) -> PeakBounds:
        structure, factors = self.structure, self.fit.factors
        unit_peaks = structure.size @ self._by_factor(
            structure.nominal * self.fit.energies.mean_factor
        )
        return structure.peak_bounds(unit_peaks, factors.at_own_scores, factors.root)

    def peaks(self, scores: np.ndarray, drawn: Modes | None, report: Report) -> Peaks:
        factors = self.fit.factors.at(scores)
        if drawn is None:
            searches = [partial(each.peaks, factors) for each in self._superpositions]
        else:
            searches = [partial(self._step, *each, factors, drawn) for each in self._drives]

        def report_of(number: int) -> Report:
            return lambda done, total: report(number * total + done, len(searches) * total)

        found = [search(report_of(number)) for number, search in enumerate(searches)]
        return Peaks(np.max([f.values for f in found], axis=0), any(f.ringing for f in found))

    def _step(
        self, drive: Drive, gain: np.ndarray, factors: np.ndarray, drawn: Modes, report: Report
    ) -> Peaks:
        def samples(rows: np.ndarray, start: int, count: int) -> np.ndarray:
            return drive.samples(drawn.omega[rows], start, count)

        gains = self.structure.gains(drawn) * gain * factors[:, self.fit.factors.of_history]
        timing = (np.full(len(factors), each) for each in (drive.steps, drive.dt, drive.free_dt))
        return self.structure.step_each(Lanes(drawn, gains, samples, *timing), report)

    def _by_factor(self, of_history: np.ndarray) -> np.ndarray:
        """(histories, factors), with each history's value under the factor that it takes."""
        return of_history[:, None] * np.eye(self.dimension)[self.fit.factors.of_history]

    @property
    def _mean_amplitudes(self) -> np.ndarray:
        return np.asarray(self.sines.mean, float)

    @cached_property
    def _drives(self) -> list[tuple[Drive, np.ndarray]]:
        """Each with the gains that give the histories their mean peaks."""
        structure, mean = self.structure, self.fit.energies.mean_factor
        sines = self.fit.sines.drive(self._mean_amplitudes, self.fit.modes)
        own = [] if self.record is None else [(self.record.drive(0), mean)]
        return [(sines, sines.gains_to(structure.nominal * mean, structure.modes)), *own]

    @cached_property
    def _superpositions(self) -> list[Superposition]:
        return [self.structure.under(drive, self._by_factor(gain)) for drive, gain in self._drives]
