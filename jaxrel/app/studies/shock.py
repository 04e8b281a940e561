"""A study's `[shock]` and `[monte_carlo]`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxrel.app.sections.shock import MonteCarloSection, PulseEntry, ShockSection
from jaxrel.app.studies.model import beside, gravity_cases
from jaxrel.app.studies.setting import Setting
from jaxrel.core.arrays import whole_number
from jaxrel.core.errors import InputError, located, unknown
from jaxrel.formats.readers import read_record, read_srs
from jaxrel.shock.analysis import shock_reliability
from jaxrel.shock.demand import ModalEnergies, Shock
from jaxrel.shock.result import ShockResult
from jaxrel.shock.simulation.analysis import check_settings, simulate_shock
from jaxrel.shock.simulation.result import SimulationResult
from jaxrel.signals.pulses import SHAPES, decayed_sines, pulse, pulse_shape
from jaxrel.signals.record import Record
from jaxrel.signals.srs_table import SrsTable

# Each way to give a shock, and the keys that go with it alone.
_SHOCK_KEYS = {
    "record": ("channel", "dt", "time_unit", "scale"),
    "pulse": (),
    "srs": ("q", "q_exponent"),
    "peak_energy": (),
}


def prepare(
    section: ShockSection, setting: Setting
) -> Callable[[], tuple[ShockResult, SimulationResult | None]]:
    """Check what needs no model, and return the analysis."""
    study, folder, strength = setting.study, setting.folder, setting.strength
    with located("[shock]"):
        shock = study_shock(section, folder)
    with located("[monte_carlo]"):
        simulation = None if study.monte_carlo is None else _simulation(study.monte_carlo, folder)

    def analyse() -> tuple[ShockResult, SimulationResult | None]:
        model = setting.model
        with located("[shock] static"):
            static = gravity_cases(section.static, folder, model)
        common = study.model.given("damping", "criterion") | section.given("direction")
        common |= {"static": static, "progress": setting.progress}
        scatter = section.given("energy_cov", "scatter_db", "level", "correlation")
        extras = section.given("transient", "probability")
        nominal = shock_reliability(model, shock, strength, **common, **scatter, **extras)
        if simulation is None:
            return nominal, None
        options, records = simulation
        # Records bring their own scatter, which the nominal shock's would count twice.
        options |= common if records else common | scatter
        with located("[monte_carlo]"):
            found = simulate_shock(model, records or shock, strength, nominal=nominal, **options)
        return nominal, found

    return analyse


def _simulation(section: MonteCarloSection, folder: Path) -> tuple[dict[str, Any], list[Record]]:
    """The arguments of `simulate_shock`, checked, and any records that the section names."""
    options = {
        name: value for name, value in section.given().items() if name not in ("seed", "records")
    }
    options["key"] = whole_number(section.seed, "seed", 0)
    check_settings(**options)
    if section.records is None:
        return options, []
    with located("records"):
        if not section.records.files:
            raise InputError("name at least one file.")
        reading = section.records.given("unit", "sheet", *_SHOCK_KEYS["record"])
        files = section.records.files
        return options, [read_record(beside(folder, name), **reading) for name in files]


def study_shock(section: ShockSection, folder: Path) -> Shock:
    forms = list(section.given(*_SHOCK_KEYS))
    if len(forms) != 1:
        raise InputError(
            f"give exactly one of {', '.join(_SHOCK_KEYS)}; got {' and '.join(forms) or 'none'}."
        )
    for form, keys in _SHOCK_KEYS.items():
        if form != forms[0] and keys and (stray := section.given(*keys)):
            raise InputError(f"{next(iter(stray))} goes with {form}, not {forms[0]}. Remove it.")
    if section.sheet is not None and not isinstance(section.record or section.srs, str):
        raise InputError("sheet goes with a workbook that record or srs names. Remove it.")
    options = section.given("unit", "sheet", *_SHOCK_KEYS[forms[0]])
    with located(forms[0]):
        if section.record is not None:
            return read_record(beside(folder, section.record), **options)
        if section.pulse is not None:
            return _pulse(section.pulse, section.unit)
        if isinstance(section.srs, str):
            return read_srs(beside(folder, section.srs), **options)
        if section.srs is None:
            return ModalEnergies(section.peak_energy, section.unit)
        if section.unit is None:
            raise InputError(
                'the levels have no unit, and units are never guessed. Add unit = "g".'
            )
        return SrsTable(section.srs, **options)


def _pulse(entry: PulseEntry, unit: str | None) -> Record:
    shape = pulse_shape(entry.shape, (*SHAPES, "decayed-sines"))
    classical = shape in SHAPES
    needed = ("peak", "duration") if classical else ("amplitudes", "frequencies", "decay")
    optional = ("rise", "fall", "samples") if classical else ("duration", "samples")
    given = entry.given()
    del given["shape"]
    for key in given:
        if key not in needed + optional:
            raise unknown(f"key of a {shape} pulse", key, needed + optional)
    if lacking := [key for key in needed if key not in given]:
        raise InputError(f"a {shape} pulse needs {' and '.join(lacking)}.")
    return pulse(shape, unit=unit, **given) if classical else decayed_sines(unit=unit, **given)
