"""Reading a results.json: its verdicts, and the keys by which its cases are compared.

A file with no `cases` stores no verdicts, so they are worked out from its sections.
"""

import json
import math
import re
from functools import cached_property
from pathlib import Path
from typing import Annotated, ClassVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    JsonValue,
    PlainValidator,
    TypeAdapter,
    ValidationError,
)

from jaxrel.analyses.figures import place_text
from jaxrel.analyses.verdict import (
    SHORT_FORMS,
    SIMULATION,
    Case,
    Findings,
    Index,
    Verdict,
    from_pf,
    pf_backstop,
)
from jaxrel.app.documents import FORMAT
from jaxrel.core.errors import InputError
from jaxrel.core.text import printable
from jaxrel.formats.files import damaged, read_text, reading

Text = Annotated[str, AfterValidator(printable)]
Probability = Annotated[float, Field(ge=0, le=1 + 1e-6)] | None
Interval = Annotated[list[Probability], Field(min_length=2, max_length=2)]
Keys = dict[Text, JsonValue]


class _Keys(BaseModel):
    """Keys that are not named are passed over, since a later release may add some."""

    model_config: ClassVar[ConfigDict] = ConfigDict(strict=True, allow_inf_nan=False, frozen=True)


class _Place(_Keys):
    part: Text
    kind: Text
    id: int
    fibre: Text | None = None

    def __str__(self) -> str:
        return str(place_text(vars(self)))


class _Bound(_Keys):
    pf_upper_bound: Probability


class Figures(_Keys):
    """What a comparison reads of a case or a part, under the keys that all kinds use."""

    pf: Probability = None
    pf_kind: Text | None = None
    pf_interval: Interval | None = None
    pf_instant: Probability = None
    pf_duration: Probability = None
    pf_duration_interval: Interval | None = None
    pf_bounds: Interval | None = None
    probability: _Bound | None = None
    governing: _Place | None = None
    weakest: _Place | None = None
    safety_factor: float | None = None
    fatigue_damage: float | None = None
    allowed_load: float | None = None
    target_pf: float | None = None
    trials: int | None = None
    criterion: Text | None = None
    direction: list[float] | None = None
    duration_s: float | None = None
    input: Keys | None = None
    inputs: dict[Text, Keys] | None = None
    coherence: list[JsonValue] | None = None
    loading: Keys | None = None
    scatter: Keys | None = None
    missing_mass: bool | None = None
    random_modes: bool | None = None


class _Case(Figures):
    kind: Text
    verdict: Annotated[Verdict, PlainValidator(TypeAdapter(Verdict).validate_python)]
    monte_carlo: "_Case | None" = None


class _ShockPart(Figures):
    beta: float | None
    status: Text
    utilisation: float | None = None

    def index(self) -> Index:
        # JSON has no infinities. With no scatter, the utilisation tells the sign.
        if self.beta is None and self.status == "certain" and self.utilisation is not None:
            return Index(math.inf if self.utilisation < 1 else -math.inf)
        return Index.of_search(math.nan if self.beta is None else self.beta, self.status)


class _Shock(_ShockPart):
    parts: dict[Text, _ShockPart]
    scatter_form: Text | None = None

    @property
    def verdict(self) -> Verdict:
        index, parts = self.index(), {name: part.index() for name, part in self.parts.items()}
        if self.status == "certain":
            index = Index(min((part.beta for part in parts.values()), default=math.nan))
        backstop = pf_backstop(self.pf, self.pf_kind, self.scatter_form, self.weakest)
        return Verdict(index, f"the lowest index, at {self.governing}", parts, backstop)


class _SimulatedPart(Figures):
    pf_interval: Interval


class _Simulation(_SimulatedPart):
    parts: dict[Text, _SimulatedPart]

    @property
    def verdict(self) -> Verdict:
        parts = {name: Index.of_pf(part.pf, part.pf_interval) for name, part in self.parts.items()}
        index = Index.of_pf(self.pf, self.pf_interval)
        return Verdict(index, "the worse end of the 95 % interval", parts)


class _VibrationPart(Figures):
    status: Text

    def index(self, duration: float | None) -> Index:
        if self.status not in ("ok", "infinite"):
            return Index(math.nan)
        damage = math.inf if self.status == "infinite" else self.fatigue_damage
        if duration is None:
            return Index.of_pf(self.pf_instant, None, damage).at_one_instant()
        return Index.of_pf(self.pf_duration, self.pf_duration_interval, damage)


class _Vibration(_VibrationPart):
    duration_s: float | None
    parts: dict[Text, _VibrationPart]

    @property
    def verdict(self) -> Verdict:
        basis = "the worst location"
        if self.pf_duration_interval is not None:
            basis = "the worse end of the 95 % interval, weakest"
        parts = {name: part.index(self.duration_s) for name, part in self.parts.items()}
        return Verdict(self.index(self.duration_s), f"{basis} at {self.governing}", parts)


class _Brittle(Figures):
    beta: float | None
    parts: dict[Text, Figures]

    @property
    def verdict(self) -> Verdict:
        beta = from_pf(self.pf) if self.beta is None else self.beta
        index = Index(beta, Index.of_pf(self.pf, self.pf_bounds).interval)
        basis = "the worse of the fit's 90 % bounds" if self.pf_bounds else "the whole part"
        return Verdict(index, basis, {name: Index.of_pf(p.pf) for name, p in self.parts.items()})


class _Warning(_Keys):
    code: Text


class Results(_Keys):
    """A results.json."""

    units: Text
    warnings: list[_Warning]
    accepted_warnings: list[Text] = Field(default_factory=list)
    cases: dict[Text, _Case] = Field(default_factory=dict)
    shock: _Shock | None = None
    monte_carlo: _Simulation | None = None
    vibration: _Vibration | None = None
    brittle: _Brittle | None = None

    @cached_property
    def sections(self) -> dict[Case, _Case | _Shock | _Simulation | _Vibration | _Brittle]:
        if not self.cases:
            short = {Case(name, kind): getattr(self, kind) for kind, name in SHORT_FORMS.items()}
            return {case: section for case, section in short.items() if section is not None}
        return {
            Case(name, kind): section
            for name, case in self.cases.items()
            for kind, section in ((case.kind, case), (SIMULATION, case.monte_carlo))
            if section is not None
        }

    @cached_property
    def findings(self) -> Findings:
        verdicts = {case: section.verdict for case, section in self.sections.items()}
        return Findings(verdicts, [note.code for note in self.warnings], self.accepted_warnings)


def results_path(path: Path) -> Path:
    with reading(path):
        return path / "results.json" if path.is_dir() else path


def read_results(path: Path) -> Results:
    with reading(path):
        document = _parsed(read_text(path))
        _check_origin(document if isinstance(document, dict) else {})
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


def _parsed(text: str) -> JsonValue:
    if not re.match(r"\s*(\{|\[(?![A-Za-z])|$)", text):
        raise InputError("this is not JSON. Give a run's folder, or its results.json.")
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise damaged(f"{error.msg.removesuffix(' at')} at line {error.lineno}") from None
    except (RecursionError, ValueError):
        raise damaged("it is nested too deeply, or a number is too long") from None


def _check_origin(document: Keys) -> None:
    version = document.get("format")
    if type(version) is int and version > FORMAT and "jaxrel" in document:
        raise InputError(
            f"it is in format {version}, and this jaxrel reads format {FORMAT}. Upgrade jaxrel."
        )
    sections = [document.get(key) for key in ("cases", *SHORT_FORMS)]
    if version is None or not any(each and isinstance(each, dict) for each in sections):
        raise InputError(
            "this is not the results.json of a study. Give a folder that `jaxrel run` wrote."
        )
    if version != FORMAT:
        raise InputError(f"format must be the number {FORMAT}; got {version!r:.40}.")
