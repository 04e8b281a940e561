"""A study's `[vibration]`."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxrel.app.sections.vibration import (
    FatigueEntry,
    InputEntry,
    InputKeys,
    VibrationSection,
)
from jaxrel.app.studies.model import beside, given_preload, gravity_cases
from jaxrel.app.studies.setting import Setting
from jaxrel.core.errors import InputError, Note, located, warn
from jaxrel.core.units import split_quantity, unit_system
from jaxrel.formats.psd_file import read_psd
from jaxrel.formats.readers import read_record
from jaxrel.response.random.coherence import Coherence
from jaxrel.response.random.excitation import Excitation
from jaxrel.response.random.forcing import ONLY_INPUT, coherent_pairs
from jaxrel.signals.psd import Psd
from jaxrel.signals.psd_estimate import estimate_psd
from jaxrel.signals.record import seconds
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.quantity import choose_quantity
from jaxrel.vibration.analysis import vibration_reliability
from jaxrel.vibration.result import VibrationResult
from jaxrel.vibration.stress.fatigue import SNCurve

# Each way to give an input's density, and the keys that go with it alone.
_FORMS = {
    "psd": ("interpolation",),
    "record": ("channel", "dt", "time_unit", "resolution"),
}


def prepare(section: VibrationSection, setting: Setting) -> Callable[[], VibrationResult]:
    """Check what needs no model, and return the analysis."""
    folder, strength, notes = setting.folder, setting.strength, list[Note]()
    common = setting.study.model.given("damping", "criterion")
    with located("[vibration]"):
        if section.duration is not None:
            seconds(section.duration, "duration")
        inputs = _inputs(section, folder, notes)
        coherence = _coherence(section)
        coherent_pairs(coherence, list(inputs))

    def analyse() -> VibrationResult:
        model = setting.model
        with located("[vibration]"):
            options = common | _on_model(section, model, common.get("criterion"), folder)
            options |= section.given("duration", "fatigue_method", "target_pf")
            result = vibration_reliability(
                model, inputs, strength, coherence=coherence, progress=setting.progress, **options
            )
        warn(notes)
        return replace(result, warnings=(*result.warnings, *notes))

    return analyse


def _inputs(section: VibrationSection, folder: Path, notes: list[Note]) -> dict[str, Excitation]:
    if section.inputs is None:
        return {ONLY_INPUT: _excitation(section, folder, notes)}
    if stray := section.given(*InputKeys.model_fields):
        raise InputError(f"with inputs, {next(iter(stray))} goes in each of them. Move it there.")
    if not section.inputs:
        raise InputError("inputs names none. Add one, or remove it.")
    inputs = {}
    for name, entry in section.inputs.items():
        with located(f"inputs.{name}"):
            inputs[name] = _excitation(entry, folder, notes)
    return inputs


def _excitation(
    entry: InputEntry | VibrationSection, folder: Path, notes: list[Note]
) -> Excitation:
    if len(forms := list(entry.given(*_FORMS))) != 1:
        raise InputError(f"give either psd or record; got {' and '.join(forms) or 'neither'}.")
    (other,) = set(_FORMS) - set(forms)
    if stray := entry.given(*_FORMS[other]):
        raise InputError(f"{next(iter(stray))} goes with {other}, not {forms[0]}. Remove it.")
    with located(forms[0]):
        psd = _psd(entry, folder, notes)
    return Excitation(psd, **entry.given("direction", "node", "load", "support"))


def _psd(entry: InputEntry | VibrationSection, folder: Path, notes: list[Note]) -> Psd:
    if entry.record is not None:
        reading = entry.given("unit", "channel", "dt", "time_unit", "sheet", "scale")
        record = read_record(beside(folder, entry.record), **reading)
        psd, own = estimate_psd(record, entry.resolution)
        notes += own
        return psd
    if isinstance(entry.psd, str):
        reading = entry.given("unit", "interpolation", "sheet", "scale")
        return read_psd(beside(folder, entry.psd), **reading)
    for key in entry.given("sheet", "scale"):
        raise InputError(f"{key} goes with a file. Remove it.")
    if entry.unit is None:
        raise InputError(
            'the levels have no unit, and units are never guessed. Add unit = "g^2/Hz".'
        )
    return Psd(entry.psd, entry.unit, interpolation=entry.interpolation)


def _coherence(section: VibrationSection) -> dict[Any, Coherence]:
    pairs: dict[Any, Coherence] = {}
    for entry in section.coherence or []:
        with located(f"coherence between {' and '.join(entry.between)}"):
            if tuple(entry.between) in pairs:
                raise InputError("the pair is given twice. Remove one.")
            pairs[tuple(entry.between)] = Coherence(
                **entry.given("value", "phase", "delay", "frequencies")
            )
    return pairs


def _on_model(
    section: VibrationSection, model: ModalModel, criterion: str | None, folder: Path
) -> dict[str, Any]:
    """The arguments that are read for a model, or that are brought into its units."""
    dimension, options = choose_quantity(model, criterion).dimension, dict[str, Any]()

    def convert(value: Any) -> Any:
        if dimension is not None:
            return unit_system(model.units).convert(value, dimension)
        if any(split_quantity(item)[1] for item in (value if isinstance(value, list) else [value])):
            raise InputError("this response has no known unit, so give it as bare numbers.")
        return value

    with located("static"):
        options["static"] = gravity_cases(section.static, folder, model)
    if section.preload is not None:
        with located("preload"):
            if section.preload.file is not None and dimension != "stress":
                raise InputError("a file gives a stress, and the criterion is none. Give values.")
            options["preload"] = given_preload(section.preload, model, folder, convert)
    if section.fatigue is not None:
        options["fatigue"] = {n: _curve(n, entry, convert) for n, entry in section.fatigue.items()}
    return options


def _curve(name: str, entry: FatigueEntry, convert: Callable) -> SNCurve:
    with located(f"fatigue.{name}"):
        levels = {k: convert(v) for k, v in entry.given("amplitude", "range", "ultimate").items()}
        return SNCurve(exponent=entry.exponent, cycles=entry.cycles, **levels)
