"""A study's accelerations that have no unit. They are in the model's, though most people mean g."""

from collections.abc import Iterator

from jaxrel.app.studies.file import Study
from jaxrel.core.errors import InputError, Note
from jaxrel.core.units import STANDARD_GRAVITY, unit_system

# Nobody analyses less than gravity's load without saying so: 1000 mm/s^2 is 0.1 g.
_LEAST_G = 0.9


def bare_acceleration_notes(study: Study) -> Iterator[Note]:
    """One that is implausible in the model's units is refused. The others cannot be decided."""
    system = unit_system(study.model.units)
    for key, number in _bare(study):
        in_g, unit = number * system.length / STANDARD_GRAVITY, system.label("acceleration")
        message = (
            f'{key} has no unit. In the model\'s it is {in_g:.3g} g. Write "{number:g} g" if you '
            f'mean that, or else "{number:g} {unit}".'
        )
        if 0 < in_g < _LEAST_G:
            raise InputError(message)
        yield Note("bare-acceleration", message)


def _bare(study: Study) -> Iterator[tuple[str, float]]:
    given = {} if study.brittle is None else {"[brittle] gravity": study.brittle.gravity}
    if study.shock is not None and study.shock.pulse is not None and study.shock.unit is None:
        pulse = study.shock.pulse.given("peak", "amplitudes")
        given |= {f"[shock] pulse.{key}": value for key, value in pulse.items()}
    for key, value in given.items():
        numbers = value if isinstance(value, list) else [value]
        if numbers and all(isinstance(number, int | float) for number in numbers):
            yield key, max(map(abs, numbers))
