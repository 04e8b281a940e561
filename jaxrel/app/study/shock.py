"""A study's shock, and its simulation."""

from dataclasses import replace
from functools import partial

from pydantic import BaseModel, Field, field_validator

from jaxrel.analyses.shock.analysis import shock_reliability
from jaxrel.analyses.shock.case import prepare_shock
from jaxrel.analyses.shock.demand import ModalEnergies, Shock
from jaxrel.analyses.shock.result import ShockResult
from jaxrel.analyses.shock.simulation.analysis import (
    check_settings,
    prepare_simulation,
    simulate_shock,
)
from jaxrel.analyses.shock.simulation.result import SimulationResult
from jaxrel.app.study.case import CaseSection, Job, Setting, Statics
from jaxrel.app.study.keys import (
    Breakpoints,
    Channel,
    Direction,
    Keys,
    Matrix,
    Measure,
    Measures,
    Number,
    Numbers,
    Section,
    stated_unit,
)
from jaxrel.core.arrays import whole_number
from jaxrel.core.errors import InputError, located, unknown
from jaxrel.formats.records.readers import read_record
from jaxrel.formats.tables.srs import read_srs
from jaxrel.signals.pulses import SHAPES, decayed_sines, pulse, pulse_shape
from jaxrel.signals.record import Record
from jaxrel.signals.srs_table import SrsTable

# Each way to give a shock, and the keys that go with it alone.
_FORMS = {
    "record": ("channel", "dt", "time_unit", "scale"),
    "pulse": (),
    "srs": ("q", "q_exponent"),
    "peak_energy": (),
}
_SIMULATION = "[monte_carlo]"


class PulseEntry(Section):
    shape: str
    peak: Measure = None
    duration: Measure = None
    rise: Measure = None
    fall: Measure = None
    amplitudes: Measures = None
    frequencies: Measures = None
    decay: Numbers = None
    samples: int | None = None


class RecordKeys(BaseModel):
    """How to read a record's file."""

    unit: str | None = None
    channel: Channel = None
    dt: Measure = None
    time_unit: str | None = None
    sheet: Channel = None
    scale: Number = None


class RecordsEntry(Section, RecordKeys):
    files: list[str]


class MonteCarloSection(Section):
    trials: Number = None
    seed: int = 0
    input: str | None = None
    decay: Number = None
    duration: Measure = None
    energy_threshold: Number = None
    records: RecordsEntry | None = None
    frequency_cov: Numbers = None
    damping_cov: Numbers = None
    draw_strengths: bool = False
    integrator: str | None = None
    dt: Measure = None

    @field_validator("records", mode="before")
    @classmethod
    def _files_alone(cls, value: object) -> object:
        return {"files": value} if isinstance(value, list) else value

    def settings(self) -> Keys:
        """As `simulate_shock` takes them."""
        given = {
            key: value for key, value in self.given().items() if key not in ("seed", "records")
        }
        return given | {"key": whole_number(self.seed, "seed", 0)}

    def own_records(self, setting: Setting) -> list[Record]:
        if self.records is None:
            return []
        with located("records"):
            if not self.records.files:
                raise InputError("name at least one file.")
            reading = self.records.given(*RecordKeys.model_fields)
            return [setting.read(read_record, name, **reading) for name in self.records.files]


class ShockLoad(Section, RecordKeys):
    """A shock with its scatter, which may load a brittle part too."""

    direction: Direction = None
    record: str | None = None
    pulse: PulseEntry | None = None
    srs: Breakpoints = None
    peak_energy: Numbers = None
    q: Number = None
    q_exponent: Number = None
    energy_cov: Numbers = None
    scatter_db: Numbers = None
    level: str | None = None
    correlation: Matrix = None
    static: Statics = None

    @property
    def scatter(self) -> Keys:
        return self.given("energy_cov", "scatter_db", "level", "correlation")

    def bare_keys(self) -> Keys:
        """The accelerations that `unit` does not cover."""
        if self.pulse is None or self.unit is not None:
            return {}
        return {f"pulse.{key}": v for key, v in self.pulse.given("peak", "amplitudes").items()}

    def load(self, setting: Setting) -> Shock:
        if len(forms := list(self.given(*_FORMS))) != 1:
            raise InputError(
                f"give exactly one of {', '.join(_FORMS)}; got {' and '.join(forms) or 'none'}."
            )
        for form, keys in _FORMS.items():
            if form != forms[0]:
                self.refuse(keys, f"goes with {form}, not {forms[0]}. Remove it.")
        if self.sheet is not None and not isinstance(self.record or self.srs, str):
            raise InputError("sheet goes with a workbook that record or srs names. Remove it.")
        options = self.given("unit", "sheet", *_FORMS[forms[0]])
        with located(forms[0]):
            if self.record is not None:
                return setting.read(read_record, self.record, **options)
            if self.pulse is not None:
                return _pulse(self.pulse, self.unit)
            if isinstance(self.srs, str):
                return setting.read(read_srs, self.srs, **options)
            if self.srs is None:
                return ModalEnergies(self.peak_energy, self.unit)
            return SrsTable(self.srs, stated_unit(self.unit, "g"), **self.given(*_FORMS["srs"]))


class ShockSection(CaseSection, ShockLoad):
    direction: Direction = Field()
    transient: bool = True
    probability: bool = False
    monte_carlo: MonteCarloSection | None = None

    def accelerations(self) -> Keys:
        return self.bare_keys()

    def check(self, setting: Setting) -> None:
        self.load(setting)
        if self.monte_carlo is not None:
            with located(_SIMULATION):
                check_settings(**self.monte_carlo.settings())
                self.monte_carlo.own_records(setting)

    def prepare(self, setting: Setting) -> Job:
        model, shock, strength = setting.model, self.load(setting), setting.strength
        common = setting.modal_keys(self) | self.given("direction")
        common["static"] = setting.gravity_cases(self.static)
        check = partial(prepare_shock, model, shock, strength, **common, **self.scatter)
        options = check.keywords | self.given("transient", "probability")
        run = partial(shock_reliability, *check.args, progress=setting.progress, **options)
        if (section := self.monte_carlo) is None:
            return Job(check, run)
        records = section.own_records(setting)
        # Records bring their own scatter, which the nominal shock's would count twice.
        simulation = common | section.settings() | ({} if records else self.scatter)
        given = model, records or shock, strength

        def check_both() -> None:
            check()
            with located(_SIMULATION):
                prepare_simulation(*given, **simulation)

        def run_both() -> tuple[ShockResult, SimulationResult]:
            nominal = run()
            with located(_SIMULATION):
                found = simulate_shock(
                    *given, nominal=nominal, progress=setting.progress, **simulation
                )
            return nominal, replace(found, _seed=section.seed)

        return Job(check_both, run_both)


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
