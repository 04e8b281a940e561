"""The tests of a result's stresses, in the order in which each needs the last."""

from dataclasses import replace

import numpy as np

from jaxrel.core.errors import Note
from jaxrel.formats.checks.energy import EnergyTest, energy_test
from jaxrel.formats.checks.field import SolidField
from jaxrel.formats.checks.joints import own_stresses
from jaxrel.formats.checks.masses import checked_masses
from jaxrel.formats.checks.units import units_test
from jaxrel.formats.solutions.solution import Locations, ModeTable, Solution
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.model_check import ModelCheck, Outcome
from jaxrel.structures.rigid import elastic_modes

UNCHECKED = Note(
    "model-unchecked",
    "The model check is off, so the solver's figures are used as they are, whatever their faults.",
)


def checked(
    solution: Solution, table: ModeTable, locations: Locations, units: str | None
) -> tuple[ModeTable, Locations, ModelCheck]:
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


def tested(
    solution: Solution, table: ModeTable, locations: Locations, units: str | None
) -> ModelCheck:
    """For a saved model, which must come back as it was. An analysis refuses one that failed."""
    return _of_stresses(solution, table, locations, units)[0]


def as_in(model: ModalModel, stress: np.ndarray) -> np.ndarray:
    """A static stress at the model's locations, carried to the surface where its modes' were."""
    if model.check is None or model.mesh is None or not model.check.extrapolated:
        return stress
    rows = np.array([model.parts.index(part) for part in model.check.extrapolated])
    return SolidField.of(model.mesh, model.part_index).extrapolated(stress, rows)


def _of_stresses(
    solution: Solution, table: ModeTable, locations: Locations, units: str | None
) -> tuple[ModelCheck, SolidField | None, dict[int, str]]:
    assert table.frequencies is not None and table.participation is not None
    names, part_index = np.unique(locations.parts, return_inverse=True)
    parts, field = names.tolist(), None
    found = EnergyTest(Outcome("strain energy", "not-tested", "It needs a mesh with stresses."))
    if locations.mesh is not None and locations.stress is not None:
        elastic = elastic_modes(table.frequencies, table.numbers)[0]  # type: ignore[arg-type]
        factors = np.zeros_like(table.participation)
        factors[elastic] = table.participation[elastic]
        field = SolidField.of(locations.mesh, part_index)
        found = energy_test(
            solution, replace(table, participation=factors), locations, field, parts
        )
    outcome, stiffnesses = units_test(
        found.energies,
        solution.materials,
        parts,
        table.total_mass,
        units,
        field is not None and field.is_chain,
    )
    one_point = {row: parts[row] for row in found.one_point_parts}
    return ModelCheck((found.outcome, outcome), stiffnesses), field, one_point
