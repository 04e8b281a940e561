"""A study's sine vibration."""

from functools import partial
from typing import Annotated, Any

from pydantic import PlainValidator

from jaxrel.analyses.sine.analysis import prepare_sine, sine_reliability
from jaxrel.app.study.case import CaseSection, FatigueEntry, Job, Setting, Statics
from jaxrel.app.study.keys import Direction, Measure, Measures, Number, stated_unit
from jaxrel.app.study.model import PreloadEntry
from jaxrel.signals.sine import Sine


def _rows(value: object) -> object:
    rows = value if isinstance(value, list) else [None]
    if not all(isinstance(row, list) and {*map(type, row)} <= {int, float, str} for row in rows):
        raise ValueError("must be rows of [Hz, amplitude], such as [[20, 5], [2000, 5]]")
    return value


class SineSection(CaseSection):
    direction: Direction
    levels: Annotated[Any, PlainValidator(_rows)]
    unit: str | None = None
    rate: Measure = None
    sweeps: Number = None
    duration: Measure = None
    dwell: Measures = None
    scatter_db: Number = None
    level: str | None = None
    static: Statics = None
    preload: PreloadEntry | None = None
    fatigue: dict[str, FatigueEntry] | None = None

    def check(self, setting: Setting) -> None:
        self._sine()

    def prepare(self, setting: Setting) -> Job:
        given = setting.model, self._sine(), setting.strength
        options = setting.modal_keys(self) | self.given("direction", "scatter_db", "level")
        options |= {
            "static": setting.gravity_cases(self.static),
            "preload": setting.preload(self, self.preload),
            "fatigue": setting.sn_curves(self, self.fatigue),
        }
        run = partial(sine_reliability, *given, progress=setting.progress, **options)
        return Job(partial(prepare_sine, *given, **options), run)

    def _sine(self) -> Sine:
        unit = stated_unit(self.unit, "g")
        return Sine(self.levels, unit, **self.given("rate", "sweeps", "duration", "dwell"))
