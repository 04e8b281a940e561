"""Reading a results.json: the keys by which results are judged and compared."""

import json
import re
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from jaxrel.app.documents import FORMAT
from jaxrel.core.errors import InputError
from jaxrel.core.text import printable
from jaxrel.formats.files import damaged, read_text, reading

ANALYSES = ("shock", "monte_carlo", "vibration", "brittle")


Text = Annotated[str, AfterValidator(printable)]
Probability = Annotated[float, Field(ge=0, le=1 + 1e-6)] | None
Interval = Annotated[list[Probability], Field(min_length=2, max_length=2)]


class Entry(BaseModel):
    """Keys that are not named are passed over, since a later release may add some."""

    model_config: ClassVar[ConfigDict] = ConfigDict(strict=True, allow_inf_nan=False, frozen=True)


class Place(Entry):
    part: Text
    kind: Text
    id: int
    fibre: Text | None = None

    def __str__(self) -> str:
        words = dict.fromkeys([self.part, f"{self.kind} {self.id}"])
        return ", ".join(words) + (f", {self.fibre} fibre" if self.fibre else "")


class ShockPart(Entry):
    beta: float | None
    status: Text
    governing: Place
    safety_factor: float | None = None
    utilisation: float | None = None


class Bound(Entry):
    pf_upper_bound: Probability


class Shock(ShockPart):
    criterion: Text
    parts: dict[Text, ShockPart]
    pf: Probability = None
    pf_kind: Text | None = None
    weakest: Place | None = None
    scatter_form: Text | None = None
    probability: Bound | None = None
    direction: list[float] | None = None
    input: dict[Text, Any] | None = None
    scatter: dict[Text, Any] | None = None
    missing_mass: bool | None = None

    @property
    def states_its_load(self) -> bool:
        return bool(self.input)


class SimulatedPart(Entry):
    pf: Probability
    pf_interval: Interval


class Simulation(SimulatedPart):
    trials: int
    parts: dict[Text, SimulatedPart]
    input: dict[Text, Any]
    random_modes: bool | None = None

    @property
    def records(self) -> dict[str, Any] | None:
        """Those that the study names, if any."""
        return self.input if self.input.get("kind") == "records" else None

    @property
    def states_its_load(self) -> bool:
        return self.records is None or "mean_rms_g" in self.records


class VibrationPart(Entry):
    pf_instant: Probability
    pf_duration: Probability
    pf_duration_interval: Interval | None = None
    status: Text
    governing: Place
    fatigue_damage: float | None = None


class Vibration(VibrationPart):
    duration_s: float | None
    criterion: Text
    parts: dict[Text, VibrationPart]
    inputs: dict[Text, dict[Text, Any]]
    coherence: list[Any] | None = None

    @property
    def states_its_load(self) -> bool:
        return len(self.inputs) == 1 or self.coherence is not None


class BrittlePart(Entry):
    pf: Probability


class Brittle(BrittlePart):
    beta: float | None
    criterion: Text
    governing: Place | None
    parts: dict[Text, BrittlePart]
    pf_bounds: Interval | None = None
    allowed_load: float | None = None
    target_pf: float | None = None
    loading: dict[Text, Any] | None = None

    @property
    def states_its_load(self) -> bool:
        """A solver's static result does not."""
        return any(key in (self.loading or {}) for key in ("rpm", "gravity", "shock"))


class Caution(Entry):
    code: Text


class Results(Entry):
    units: Text
    warnings: list[Caution]
    accepted_warnings: list[Text] = Field(default_factory=list)
    shock: Shock | None = None
    monte_carlo: Simulation | None = None
    vibration: Vibration | None = None
    brittle: Brittle | None = None

    @property
    def analyses(self) -> dict[str, Any]:
        return {name: found for name in ANALYSES if (found := getattr(self, name)) is not None}


def results_path(path: Path) -> Path:
    with reading(path):
        return path / "results.json" if path.is_dir() else path


def read_results(path: Path) -> Results:
    with reading(path):
        document = _parsed(read_text(path))
        _check_origin(document)
        try:
            return Results.model_validate(document)
        except ValidationError as error:
            first = error.errors()[0]
            place = printable(".".join(map(str, first["loc"])))
            rule = first["msg"].replace("Input should", "must").split(" or instance")[0]
            fault = f"{rule}; got {first['input']!r:.40}"
            raise InputError(
                f"{place} {'is missing' if first['type'] == 'missing' else fault}. "
                "Run the study again to write it afresh."
            ) from None


def _parsed(text: str) -> Any:
    if not re.match(r"\s*(\{|\[(?![A-Za-z])|$)", text):
        raise InputError("this is not JSON. Give a run's folder, or its results.json.")
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise damaged(f"{error.msg.removesuffix(' at')} at line {error.lineno}") from None
    except (RecursionError, ValueError):
        raise damaged("it is nested too deeply, or a number is too long") from None


def _check_origin(document: Any) -> None:
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) is int and version > FORMAT and "jaxrel" in document:
        raise InputError(
            f"it is in format {version}, and this jaxrel reads format {FORMAT}. Upgrade jaxrel."
        )
    if version is None or not any(isinstance(document.get(name), dict) for name in ANALYSES):
        raise InputError(
            "this is not the results.json of a study. Give a folder that `jaxrel run` wrote."
        )
    if version != FORMAT:
        raise InputError(f"format must be the number {FORMAT}; got {version!r:.40}.")
