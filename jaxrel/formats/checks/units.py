"""The modulus and the wave speed that a result implies, for the test of its units."""

from collections.abc import Mapping

import numpy as np

from jaxrel.formats.checks.energy import Energies
from jaxrel.formats.solutions.solution import Properties
from jaxrel.structures.model_check import Outcome, Stiffness
from jaxrel.structures.plausible import units_outcome

_MOST_HOLLOW = 30


def units_test(
    energies: Energies | None,
    materials: Mapping[str, Properties],
    parts: list[str],
    total_mass: np.ndarray | None,
    units: str | None,
    in_a_chain: bool,
) -> tuple[Outcome, tuple[Stiffness, ...]]:
    """A stiff link or a massless part is no real material, so the whole is judged by the parts
    that hold its energy, and by its mean density."""
    moduli, _, densities = np.array([materials.get(part, Properties()) for part in parts]).T
    densities = np.where(densities > 0, densities, np.nan)
    modulus, speed, lightest = np.fmin.reduce(moduli), np.nan, np.min(densities)
    if energies is not None:
        moduli, modulus = energies.moduli, _mean_modulus(energies)
        # A solver draws a hollow beam as a solid one, which holds more than the mode's energy.
        volume = energies.integrals.volume.sum() / np.fmax(np.median(energies.held), 1)
        if in_a_chain and np.isnan(energies.held).any():
            modulus, volume = modulus / _MOST_HOLLOW, volume / _MOST_HOLLOW
        speed = np.nan if total_mass is None else np.sqrt(modulus * volume / total_mass.max())
        speed = np.fmin(speed, np.sqrt(moduli / densities)[energies.by_part.sum(axis=1).argmax()])
        if np.isnan(moduli).all() and not in_a_chain:
            moduli = np.full(len(parts), modulus)
    speeds = np.where(np.isnan(densities), speed, np.sqrt(moduli / densities))
    stiffnesses = tuple(
        Stiffness(part, float(own), float(own_speed) if own_speed > 0 else 0.0)
        for part, own, own_speed in zip(parts, moduli, speeds, strict=True)
        if own > 0
    )
    return units_outcome(modulus, speed, lightest, units), stiffnesses


def _mean_modulus(energies: Energies) -> float:
    """Weighted by energy. Where the parts' shares of it are unknown, whatever springs hold makes
    it too low, so the highest mode's is the best."""
    weighted = energies.times_modulus.sum(axis=0)
    if np.isnan(energies.held).any():
        return float(weighted.max())
    return float(weighted.sum() / energies.held.sum())
