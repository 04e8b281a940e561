"""A study's random vibration."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, cast

from pydantic import BeforeValidator, PlainValidator

from jaxrel.analyses.vibration.analysis import prepare_vibration, vibration_reliability
from jaxrel.analyses.vibration.result import VibrationResult
from jaxrel.app.study.case import CaseSection, FatigueEntry, Job, Setting, Statics
from jaxrel.app.study.keys import (
    Channel,
    Direction,
    Measure,
    Number,
    Numbers,
    Section,
    one_needs_no_list,
    stated_unit,
)
from jaxrel.app.study.model import PreloadEntry
from jaxrel.core.errors import InputError, Note, located, warn
from jaxrel.formats.records.readers import read_record
from jaxrel.formats.tables.psd import read_psd
from jaxrel.response.random.coherence import Coherence
from jaxrel.response.random.excitation import Excitation
from jaxrel.response.random.forcing import ONLY_INPUT, Pairs, coherent_pairs
from jaxrel.signals.psd import Psd
from jaxrel.signals.record import seconds
from jaxrel.signals.welch import estimate_psd

# Each way to give an input's density, and the keys that go with it alone.
_FORMS = {
    "psd": ("interpolation",),
    "record": ("channel", "dt", "time_unit", "resolution"),
}


def _density(value: object) -> object:
    def is_row(row: object) -> bool:
        if not (isinstance(row, list) and len(row) == 2):
            return False
        return type(row[0]) in (int, float) and type(row[1]) in (int, float, str)

    if not isinstance(value, str) and not (isinstance(value, list) and all(map(is_row, value))):
        raise ValueError('must be rows of [Hz, level] or [Hz, "+6 dB/oct"], or a file\'s name')
    return value


class InputKeys(Section):
    """One input. A lone one stands among the case's own keys."""

    psd: Annotated[Any, PlainValidator(_density)] = None
    interpolation: str | None = None
    record: str | None = None
    channel: Channel = None
    dt: Measure = None
    time_unit: str | None = None
    scale: Number = None
    resolution: Measure = None
    sheet: Channel = None
    unit: str | None = None
    direction: Direction = None
    node: int | None = None
    load: str | None = None
    support: str | None = None


class CoherenceEntry(Section):
    between: list[str]
    value: Numbers
    phase: Numbers = None
    delay: Measure = None
    frequencies: Numbers = None


class VibrationSection(CaseSection, InputKeys):
    duration: Measure = None
    inputs: dict[str, InputKeys] | None = None
    coherence: Annotated[list[CoherenceEntry] | None, BeforeValidator(one_needs_no_list)] = None
    static: Statics = None
    preload: PreloadEntry | None = None
    fatigue: dict[str, FatigueEntry] | None = None
    fatigue_method: str | None = None
    target_pf: Number = None

    @property
    def needs_shapes(self) -> bool:
        """A force at a node does."""
        return any(each.node is not None for each in (self, *(self.inputs or {}).values()))

    def check_can_judge(self) -> None:
        if self.duration is None:
            raise InputError(
                "it has no duration, and the chance of failure at one instant cannot meet a "
                'required index. Add one, such as duration = "60 s".'
            )

    def check(self, setting: Setting) -> None:
        if self.duration is not None:
            seconds(self.duration, "duration")
        inputs = self._inputs(setting, [])
        coherent_pairs(self._coherence(), list(inputs))

    def prepare(self, setting: Setting) -> Job:
        notes: list[Note] = []
        given = setting.model, self._inputs(setting, notes), setting.strength
        options = setting.modal_keys(self) | self.given("duration", "fatigue_method", "target_pf")
        options |= {
            "coherence": self._coherence(),
            "static": setting.gravity_cases(self.static),
            "preload": setting.preload(self, self.preload),
            "fatigue": setting.sn_curves(self, self.fatigue),
        }

        def run() -> VibrationResult:
            result = vibration_reliability(*given, progress=setting.progress, **options)
            warn(notes)
            return replace(result, warnings=(*result.warnings, *notes))

        return Job(partial(prepare_vibration, *given, **options), run)

    def _inputs(self, setting: Setting, notes: list[Note]) -> dict[str, Excitation]:
        if self.inputs is None:
            return {ONLY_INPUT: _excitation(self, setting, notes)}
        if stray := self.given(*InputKeys.model_fields):
            raise InputError(
                f"with inputs, {next(iter(stray))} goes in each of them. Move it there."
            )
        if not self.inputs:
            raise InputError("inputs names none. Add one, or remove it.")
        inputs = {}
        for name, entry in self.inputs.items():
            with located(f"inputs.{name}"):
                inputs[name] = _excitation(entry, setting, notes)
        return inputs

    def _coherence(self) -> Pairs:
        pairs = {}
        for entry in self.coherence or []:
            with located(f"coherence between {' and '.join(entry.between)}"):
                if (pair := cast(tuple[str, str], tuple(entry.between))) in pairs:
                    raise InputError("the pair is given twice. Remove one.")
                pairs[pair] = Coherence(**entry.given("value", "phase", "delay", "frequencies"))
        return pairs


def _excitation(entry: InputKeys, setting: Setting, notes: list[Note]) -> Excitation:
    if len(forms := list(entry.given(*_FORMS))) != 1:
        raise InputError(f"give either psd or record; got {' and '.join(forms) or 'neither'}.")
    (other,) = set(_FORMS) - set(forms)
    entry.refuse(_FORMS[other], f"goes with {other}, not {forms[0]}. Remove it.")
    with located(forms[0]):
        psd = _psd(entry, setting, notes)
    return Excitation(psd, **entry.given("direction", "node", "load", "support"))


def _psd(entry: InputKeys, setting: Setting, notes: list[Note]) -> Psd:
    if entry.record is not None:
        reading = entry.given("unit", "channel", "dt", "time_unit", "sheet", "scale")
        psd, own = setting.read(_estimated, entry.record, resolution=entry.resolution, **reading)
        notes += own
        return psd
    if isinstance(entry.psd, str):
        reading = entry.given("unit", "interpolation", "sheet", "scale")
        return setting.read(read_psd, entry.psd, **reading)
    entry.refuse(("sheet", "scale"), "goes with a file. Remove it.")
    return Psd(entry.psd, stated_unit(entry.unit, "g^2/Hz"), interpolation=entry.interpolation)


def _estimated(path: Path, resolution: Measure, **reading: Measure) -> tuple[Psd, Sequence[Note]]:
    return estimate_psd(read_record(path, **reading), resolution)
