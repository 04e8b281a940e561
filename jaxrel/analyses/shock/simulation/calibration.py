"""Decayed sines that give the main modes their peak energies, as nearly as sines can (Eq. 37)."""

from dataclasses import dataclass

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxrel.analyses.shock.simulation.energies import Energies, Factors, unit_free
from jaxrel.analyses.shock.simulation.settings import ENERGY_THRESHOLD
from jaxrel.analyses.shock.simulation.sines import SineTrials
from jaxrel.analyses.shock.simulation.structure import Structure
from jaxrel.core.arrays import as_floats
from jaxrel.core.errors import InputError
from jaxrel.response.stepping import Modes
from jaxrel.signals.random_sines import RandomSines

# The paper's rule for ending its iterations.
_TOLERANCE = 0.01
_DECAY_SHARE = 0.025
# A mode with this share of a part's summed peak gets a sine, however little energy it has.
_STRESS_SHARE = 0.05
# A standard deviation is not asked to be closer than a hundredth of this share of the mean.
_LEAST_COV = 0.05
_MOST_PASSES, _CHECKED_TRIALS = 8, 10_000


class Calibration(eqx.Module):
    """How far the peak energies are from their targets, as shares of them, for each sine's mode.

    The `fit_` figures and `converged` are of the sines alone, before each mode's gain takes up
    what they miss. The others are those of the trials, which only their sampling error leaves, as
    in the paper's Table 4; where the modes are random, they are for the nominal structure.
    """

    modes: tuple[int, ...] = eqx.field(static=True)
    target_mean: Float[Array, " sine"]
    target_std: Float[Array, " sine"]
    fit_mean_error: Float[Array, " sine"]
    fit_std_error: Float[Array, " sine"]
    mean_error: Float[Array, " sine"]
    std_error: Float[Array, " sine"]
    energy_correlation: Float[Array, "sine sine"]
    converged: bool = eqx.field(static=True)


@dataclass(frozen=True)
class Fit:
    """The calibrated sines, and what they were fitted to."""

    sines: SineTrials
    modes: np.ndarray  # the place in the model of each sine's mode
    missed: np.ndarray  # the share of each one's energy
    energies: Energies
    factors: Factors

    def checked_on(self, scores: np.ndarray) -> Calibration:
        own, numbers = self.factors.of_history[self.modes], self.sines.structure.model.mode_numbers
        mean, cov = self.energies.mean[self.modes], self.energies.cov[self.modes]
        energy = self.factors.at(scores[:_CHECKED_TRIALS])[:, own] ** 2 / np.hypot(1, cov) ** 0.5
        errors = energy.mean(0) - 1, (energy.std(0) - cov) / np.maximum(cov, _LEAST_COV)
        correlation = unit_free(np.expm1(4 * self.factors.covariance[np.ix_(own, own)]))
        figures = mean, mean * cov, self.missed, self.missed * (cov > 0), *errors, correlation
        return Calibration(
            tuple(numbers[mode] for mode in self.modes),
            *(as_floats(figure, "calibration") for figure in figures),  # type: ignore[arg-type]
            converged=bool(np.abs(self.missed).max() <= _TOLERANCE),  # type: ignore[misc]
        )


def modes_with_sines(
    structure: Structure, energies: Energies, threshold: float | None
) -> np.ndarray:
    """Their places in the model. Modes of equal frequency share a sine, and count as one."""
    energy = energies.mean[: len(energies.leader)]
    if not energy.any():
        raise InputError(
            "the calibration cannot start: the shock gives no mode any energy, so there is none "
            "to put a sine at. Check the shock's level and its direction."
        )
    for mode in np.flatnonzero((energy > ENERGY_THRESHOLD * energy.max()) & ~structure.moved):
        raise InputError(
            f"the calibration cannot start: mode {structure.model.mode_numbers[mode]} is to "
            "hold energy, but it has no participation along the shock, so no base motion can "
            "give it any. Check the shock's direction."
        )
    energetic = energy > (ENERGY_THRESHOLD if threshold is None else threshold) * energy.max()
    stressed = energies.shares.max(0)[: len(energy)] > _STRESS_SHARE
    return np.flatnonzero((energetic | stressed) & structure.moved)


def calibrate(
    structure: Structure,
    energies: Energies,
    factors: Factors,
    modes: np.ndarray,
    decay: float | None,
    duration: float | None,
    drawn: Modes | None,
) -> Fit:
    """Each pass scales every sine by what its own mode lacks."""
    wanted = (structure.nominal * energies.mean_factor)[modes]
    first = _first_guess(
        Modes(*(array[modes] for array in structure.modes)), wanted, decay, duration
    )
    trials, amplitudes = SineTrials.of(structure, first, drawn), np.asarray(first.mean, float)
    tries = []
    for _ in range(_MOST_PASSES):
        reached = trials.drive(amplitudes, modes).peaks(structure.modes)[modes] / wanted
        tries.append((amplitudes, reached**2 - 1))
        if np.abs(reached - 1).max() < _TOLERANCE / 10:
            break
        amplitudes = amplitudes / reached
    amplitudes, missed = min(tries, key=lambda one: np.abs(np.log1p(one[1])).sum())
    own = factors.of_history[modes]
    correlation = unit_free(factors.covariance[np.ix_(own, own)])
    sines = RandomSines(
        amplitudes,
        amplitudes * np.sqrt(np.expm1(factors.log_std[own] ** 2)),
        first.frequencies,
        first.decay,
        unit=None,
        duration=first.duration,
        distribution="lognormal",
        correlation=correlation if np.triu(correlation, 1).any() else None,
    )
    fitted = SineTrials(structure, sines, trials.dt, trials.step_error)
    return Fit(fitted, modes, missed, energies, factors)


def _first_guess(
    modes: Modes, wanted: np.ndarray, decay: float | None, duration: float | None
) -> RandomSines:
    """The sines, with amplitudes that are good enough to choose the step by."""
    omega, hertz = modes.omega, modes.omega / (2 * np.pi)
    decay = _DECAY_SHARE * omega.min() if decay is None else decay
    shape = RandomSines(wanted, 0, hertz, decay, unit=None, duration=duration)
    if shape.duration * omega.min() < np.pi:
        raise InputError(
            f"the calibration cannot start: the sines last {shape.duration:.3g} s, which is under "
            f"half a cycle of the lowest, at {hertz.min():.5g} Hz. Give a longer duration, or a "
            "slower decay."
        )
    # At resonance the gain is above a half of this one's inverse.
    width = modes.damping + (float(shape.decay) + 1 / shape.duration) / omega
    return RandomSines(wanted * 4 * width, 0, hertz, decay, unit=None, duration=shape.duration)
