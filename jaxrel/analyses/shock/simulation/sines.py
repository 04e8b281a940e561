"""Trials under random decayed sines."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxrel.analyses.shock.simulation.bounds import PeakBounds
from jaxrel.analyses.shock.simulation.direct import Lanes
from jaxrel.analyses.shock.simulation.records import in_few_lengths
from jaxrel.analyses.shock.simulation.stepping import Drive, Peaks, check_step, choose_step
from jaxrel.analyses.shock.simulation.structure import Structure
from jaxrel.analyses.shock.simulation.superposed import Superposition
from jaxrel.core.errors import InputError
from jaxrel.core.progress import Report
from jaxrel.probability.correlation import check_correlation
from jaxrel.probability.nataf import symmetric_root
from jaxrel.response.stepping import Modes
from jaxrel.response.transient import TOLERANCE
from jaxrel.signals.random_sines import RandomSines, amplitudes_at, sum_of_sines
from jaxrel.signals.record import Record

# Straight lines between this many samples a cycle lose under 0.1 % of a sine's amplitude.
_SAMPLES_PER_CYCLE, _GAUGE_SAMPLES = 64, 24


@dataclass(frozen=True)
class SineTrials:
    """Each is the response to one member of the family, as it is."""

    structure: Structure
    sines: RandomSines
    dt: float
    step_error: float  # the share of a peak that the step may cost

    @staticmethod
    def of(structure: Structure, sines: RandomSines, drawn: Modes | None) -> "SineTrials":
        """A typical member must ask about as much of the modes as the nominal shock."""
        size = np.hypot(sines.mean, sines.std).sum() * structure.in_model_units(sines.unit)
        rate = _rate(sines)
        gauged = structure.accurate_step(np.append(structure.nominal[:-1], size), rate)
        accurate = min(gauged, 2 * math.pi / (_SAMPLES_PER_CYCLE * rate))
        fastest = (structure.modes if drawn is None else drawn).omega.max()
        dt = choose_step(accurate, structure.given_dt, fastest, structure.central)
        check_step(dt, sines.duration / dt, fastest, structure.central)
        if dt >= (longest := min(math.pi / rate, sines.duration / 2)):
            raise InputError(
                f"a step of {dt:.4g} s cannot follow the sines, which need dt well below "
                f"{longest:.4g} s. Give a shorter dt or none, or a longer duration."
            )
        error = max(TOLERANCE * (dt / gauged) ** 2, (rate * dt) ** 2 / 12)
        return SineTrials(structure, sines, dt, error)

    @staticmethod
    def typical(sines: RandomSines) -> Record:
        """The member with the root-mean-square amplitudes, sampled well enough to gauge it by."""
        mean, std, hertz = (
            np.asarray(a, float) for a in (sines.mean, sines.std, sines.frequencies)
        )
        count = math.ceil(sines.duration * _rate(sines) / (2 * math.pi) * _GAUGE_SAMPLES) + 1
        dt, amplitudes = sines.duration / count, np.copysign(np.hypot(mean, std), mean)
        check_step(dt, count, 0.0, central=False)
        values = sum_of_sines(
            amplitudes[None], 2 * np.pi * hertz[None], float(sines.decay), dt, 0, count + 1
        )
        return in_few_lengths(Record(values[0], dt, sines.unit))

    @property
    def dimension(self) -> int:
        return self.sines.mean.size

    @property
    def fixed(self) -> bool:
        return not np.asarray(self.sines.std).any()

    @property
    def can_shift(self) -> bool:
        """Amplitudes that often change sign fail in more directions than a few rays can find."""
        mean, std = np.asarray(self.sines.mean), np.asarray(self.sines.std)
        return self.sines.distribution == "lognormal" or bool((np.abs(mean) >= 0.75 * std).all())

    @property
    def steps(self) -> int:
        return math.floor(self.sines.duration / self.dt + 1e-9) + 1

    @cached_property
    def root(self) -> np.ndarray:
        """Independent scores times this have the amplitudes' correlation."""
        if self.sines.correlation is None:
            return np.eye(self.dimension)
        check_correlation(self.sines.correlation, "correlation")
        return symmetric_root(np.asarray(self.sines.correlation, float))

    def amplitudes(self, scores: np.ndarray) -> np.ndarray:
        return self._at_own_scores(scores @ self.root)

    def peak_bounds(self) -> PeakBounds:
        structure = self.structure
        columns = self.superposition.column_bounds()[: len(structure.nominal), : self.dimension]
        unit_peaks = structure.size @ columns * structure.in_model_units(self.sines.unit)
        return structure.peak_bounds(unit_peaks, self._at_own_scores, self.root)

    def _at_own_scores(self, scores: np.ndarray) -> np.ndarray:
        mean, std = (np.asarray(array, float) for array in (self.sines.mean, self.sines.std))
        return amplitudes_at(scores, mean, std, self.sines.distribution)

    def peaks(self, scores: np.ndarray, drawn: Modes | None, report: Report) -> Peaks:
        structure = self.structure
        amplitudes = self.amplitudes(scores) * structure.in_model_units(self.sines.unit)
        if drawn is None:
            return self.superposition.peaks(amplitudes, report)
        omega = np.broadcast_to(self._omega, amplitudes.shape)

        def samples(rows: np.ndarray, start: int, count: int) -> np.ndarray:
            return self._samples(amplitudes[rows], omega[rows], start, count)

        steps, dt = np.full(len(scores), self.steps), np.full(len(scores), self.dt)
        lanes = Lanes(drawn, structure.gains(drawn), samples, steps, dt, dt)
        return structure.step_each(lanes, report)

    def drive(self, amplitudes: np.ndarray, tuned_to: np.ndarray) -> Drive:
        """One member, whose sines follow the frequencies of the modes `tuned_to`."""

        def samples(omega: np.ndarray, start: int, count: int) -> np.ndarray:
            return self._samples(amplitudes, omega[:, tuned_to], start, count)

        return Drive(samples, self.steps, self.dt, self.dt)

    @cached_property
    def superposition(self) -> Superposition:
        def each_sine(_omega: np.ndarray, start: int, count: int) -> np.ndarray:
            return self._samples(np.ones((self.dimension, 1)), self._omega[:, None], start, count)

        gain = np.ones((len(self.structure.nominal), self.dimension))
        return self.structure.under(Drive(each_sine, self.steps, self.dt, self.dt), gain)

    @property
    def _omega(self) -> np.ndarray:
        return 2 * np.pi * np.asarray(self.sines.frequencies, float)

    def _samples(
        self, amplitudes: np.ndarray, omega: np.ndarray, start: int, count: int
    ) -> np.ndarray:
        samples = sum_of_sines(amplitudes, omega, float(self.sines.decay), self.dt, start, count)
        return samples * (start + np.arange(count) < self.steps)


def _rate(sines: RandomSines) -> float:
    """How fast the input can change, as an angular frequency."""
    return math.hypot(2 * math.pi * np.asarray(sines.frequencies).max(), float(sines.decay))
