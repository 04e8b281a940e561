"""The tests of a result's stresses, in the order in which each needs the last."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxrel.core.errors import Note
from jaxrel.formats.checks.energy import Energies, EnergyTest, energy_test
from jaxrel.formats.checks.field import SolidField
from jaxrel.formats.checks.joints.correction import own_stresses
from jaxrel.formats.checks.masses.verdict import checked_masses
from jaxrel.formats.solutions.solution import Locations, Modes, Properties, Solution
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.model_check import ModelCheck, Outcome, Stiffness
from jaxrel.structures.plausible import units_outcome

UNCHECKED = Note(
    "model-unchecked",
    "The model check is off, so the solver's figures are used as they are, whatever their faults.",
)

_MOST_HOLLOW = 30


def checked(
    solution: Solution, table: Modes, locations: Locations, units: str | None
) -> tuple[Modes, Locations, ModelCheck]:
    """Put right what can be. The check tells of what cannot."""
    table, masses = checked_masses(solution, table)
    locations, joints = own_stresses(solution, locations)
    check, field, one_point = _of_stresses(solution, table, locations, units)
    energy, *others = check.outcomes
    if field is not None and one_point:
        assert locations.stress is not None
        names, rows = tuple(one_point.values()), np.array(list(one_point))
        locations = locations._replace(stress=field.extrapolated(locations.stress, rows))
        if solution.extras.get("preload") is not None:
            solution.extras["preload"] = field.extrapolated(solution.extras["preload"], rows)
        finding = (
            f"The bricks of {', '.join(names[:5])} have one stress each, which misses some of the "
            "bending. It was carried out from their centres to the surface."
        )
        energy = Outcome("strain energy", "corrected", finding)
        check = replace(check, extrapolated=names)
    if solution.corrections and energy.status not in ("failed", "doubtful"):
        finding = " ".join([*solution.corrections, energy.finding])
        energy = Outcome("strain energy", "corrected", finding)
    outcomes = (energy, *others, masses, joints)
    return table, locations, replace(check, outcomes=outcomes, held_axes=solution.held_axes)


def tested(solution: Solution, table: Modes, locations: Locations, units: str | None) -> ModelCheck:
    """For a saved model, which must come back as it was. An analysis refuses one that failed."""
    return _of_stresses(solution, table, locations, units)[0]


def as_in(model: ModalModel, stress: np.ndarray) -> np.ndarray:
    """A static stress at the model's locations, carried to the surface where its modes' were."""
    if model.check is None or model.mesh is None or not model.check.extrapolated:
        return stress
    rows = np.array([model.parts.index(part) for part in model.check.extrapolated])
    return SolidField.of(model.mesh, model.part_index).extrapolated(stress, rows)


def _of_stresses(
    solution: Solution, table: Modes, locations: Locations, units: str | None
) -> tuple[ModelCheck, SolidField | None, dict[int, str]]:
    names, part_index = np.unique(locations.parts, return_inverse=True)
    parts, field = names.tolist(), None
    found = EnergyTest(Outcome("strain energy", "not-tested", "It needs a mesh with stresses."))
    if locations.mesh is not None and locations.stress is not None:
        field = SolidField.of(locations.mesh, part_index)
        found = energy_test(solution, table, locations, field, parts)
    in_a_chain = field is not None and field.is_chain
    outcome, stiffnesses = _units_test(
        found.energies, solution.materials, parts, table.total_mass, units, in_a_chain
    )
    one_point = {row: parts[row] for row in found.one_point_parts}
    return ModelCheck((found.outcome, outcome), stiffnesses), field, one_point


def _units_test(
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
