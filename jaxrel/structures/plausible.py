"""What no material can be, by which a wrong system of units shows."""

from collections.abc import Mapping

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.core.units import SYSTEMS, UnitSystem, unit_system
from jaxrel.structures.model_check import Outcome, Stiffness

# In SI. Diamond has 1.2 TPa and 18 km/s, and osmium 22,600 kg/m^3. A model may smear a unit's mass
# over its plate, and too much mass errs on the safe side, so the density has room.
STIFFEST, _FASTEST, _DENSEST = 2e12, 2e4, 5e6
_STRONGEST, _LEAST_STRAIN = 1e10, 1e-6
# Rubber is stronger than it is stiff, but no material that carries sound this fast is.
_RUBBER_SPEED = 1e3


def units_outcome(modulus: float, speed: float, density: float, units: str | None) -> Outcome:
    """Of a whole model, in its own units. Each figure is NaN if it is not known."""
    if np.isnan([modulus, speed, density]).all():
        return Outcome("units", "not-tested", "It needs solid elements, or the materials.")
    fits = [name for name, system in SYSTEMS.items() if _is_usual(system, modulus, speed, density)]
    hint = f"The model looks like {' or '.join(fits)}." if fits else ""
    if units is None:
        return Outcome("units", "not-tested", f"No units are given. {hint}".strip())
    system = unit_system(units)
    figures = [
        (modulus * system.size("stress"), STIFFEST, "a modulus of", 1e9, "GPa"),
        (speed * system.length, _FASTEST, "a wave speed of", 1e3, "km/s"),
        (density * system.mass / system.length**3, _DENSEST, "a density of", 1, "kg/m^3"),
    ]
    said = {
        f"{words} {value / size:.3g} {unit}": value > most
        for value, most, words, size, unit in figures
        if not np.isnan(value)
    }
    if impossible := [words for words, beyond in said.items() if beyond]:
        return Outcome(
            "units",
            "failed",
            f"In {units} the model has {' and '.join(impossible)}, which no material has. Set "
            f"units to the system in which it was solved. {hint}".strip(),
        )
    return Outcome("units", "passed", f"In {units} the model has {' and '.join(list(said)[:2])}.")


def _is_usual(system: UnitSystem, modulus: float, speed: float, density: float) -> bool:
    """Whether these would be a structural material's figures. One that is unknown may be."""
    ranges = [
        (modulus * system.size("stress"), 1e9, 5e11),
        (speed * system.length, 300, 1.3e4),
        (density * system.mass / system.length**3, 500, 2.5e4),
    ]
    return not any(value < least or value > most for value, least, most in ranges)


def check_limits(
    stiffnesses: tuple[Stiffness, ...], limits: Mapping[str, float], units: str
) -> None:
    """A limit lies between a millionth of its part's modulus and the whole of it."""
    system = unit_system(units)
    pascals = system.size("stress")
    known = [each for each in stiffnesses if each.part in limits]
    everywhere = all(limits[each.part] > each.modulus for each in known) and any(
        each.wave_speed * system.length > _RUBBER_SPEED for each in known
    )
    for part, modulus, _ in known:
        limit = limits[part]
        too_high = limit > modulus and (everywhere or limit * pascals > _STRONGEST)
        too_low = limit < _LEAST_STRAIN * modulus and modulus * pascals < STIFFEST
        if too_high or too_low:
            raise InputError(
                f"the limit of {part} is {limit * pascals / 1e6:.4g} MPa, and in {units} its "
                f"modulus is {modulus * pascals / 1e6:.4g} MPa. No such material exists. Give the "
                "limit with its unit, and set units to the system in which the model was solved."
            )
