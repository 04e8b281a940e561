"""The model check as `jaxrel inspect`, results.json, the report and a run's printout show it."""

from collections.abc import Iterable, Mapping

import numpy as np

from jaxrel.analyses.figures import Entry
from jaxrel.app.documents import plain
from jaxrel.core.text import GAP, Block, Table
from jaxrel.core.units import unit_system
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.model_check import Outcome


def check_document(
    outcomes: Iterable[Outcome], model: ModalModel | None, units: str | None
) -> Entry:
    """A result that was refused has its outcomes and no model."""
    total = moved = shares = None
    if model is not None:
        moved = (np.asarray(model.participation, float) ** 2).sum(axis=0)
        if model.total_mass is not None:
            total = np.asarray(model.total_mass, float)
            shares = np.divide(moved, total, out=np.zeros(3), where=total > 0)
    return plain(
        {
            "total_mass": total,
            "effective_mass": moved,
            "effective_mass_share": shares,
            "mass_unit": mass_unit(units),
            "tests": [outcome._asdict() for outcome in outcomes],
        }
    )


def outcomes_of(models: Mapping[str, ModalModel]) -> list[Outcome]:
    """Of the model of each case. A static result tests only its own case's, so an outcome
    that is not common to all names its case."""
    each = {name: model.check.outcomes for name, model in models.items() if model.check is not None}
    named = (
        outcome
        if all(outcome in others for others in each.values())
        else outcome._replace(finding=f"In [{name}]: {outcome.finding}")
        for name, outcomes in each.items()
        for outcome in outcomes
    )
    return list(dict.fromkeys(named))


def mass_unit(units: str | None) -> str | None:
    """The inch's system has a unit of mass with no common name."""
    if units is None:
        return None
    system = unit_system(units)
    return system.label("mass") or f"{system.label('force')}*s^2/{system.label('length')}"


def mass_text(mass: float, units: str | None) -> str:
    """With kilograms beside it, by which a wrong unit system shows at a glance."""
    if units is None:
        return f"{mass:.4g}, in the file's units"
    size = unit_system(units).size("mass")
    return f"{mass:.4g} {mass_unit(units)}" + f" ({mass * size:.4g} kg)" * (size != 1)


def total_mass_text(check: Entry, units: str | None) -> str:
    """Restraints and a solver's own count can make it differ by axis."""
    if check["total_mass"] is None:
        return "not known"
    total = dict(zip("xyz", check["total_mass"], strict=True))
    most = max(total.values())
    less = [f"{m:.4g} along {axis}" for axis, m in total.items() if f"{m:.4g}" != f"{most:.4g}"]
    return mass_text(most, units) + f"; but {' and '.join(less)}" * bool(less)


def effective_mass_rows(check: Entry) -> list[list[str]]:
    """With the headings first."""
    moved = check["effective_mass"]
    unit = f" ({check['mass_unit']})" if check["mass_unit"] else ""
    rows = [["along", *"xyz"], [f"effective mass{unit}", *(f"{m:.4g}" for m in moved)]]
    if (shares := check["effective_mass_share"]) is not None:
        rows.append(["share of the total", *(f"{share:.1%}" for share in shares)])
    return rows


def check_blocks(check: Entry, units: str | None) -> list[Block]:
    tests = [Outcome(**test).line() for test in check["tests"]]
    if check["effective_mass"] is None:
        return [*tests]
    masses = Table(effective_mass_rows(check))
    return [f"Total mass: {total_mass_text(check, units)}", masses, GAP, *tests]
