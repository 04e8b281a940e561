"""What the cases of a study have in common: their keys, their steps, and what they share."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, ClassVar, NamedTuple, TypeVar, cast

import numpy as np
from pydantic import BeforeValidator

from jaxrel.analyses.assessment import Assessed
from jaxrel.app.study.keys import (
    Damping,
    Direction,
    Keys,
    Measure,
    Number,
    Section,
    one_needs_no_list,
)
from jaxrel.app.study.model import ModelSection, PreloadEntry, beside, given_preload, study_model
from jaxrel.core.errors import InputError, located
from jaxrel.core.progress import Progress
from jaxrel.core.types import Amount
from jaxrel.core.units import split_quantity, unit_system
from jaxrel.formats.models.readers import read_gravity_case, read_preload
from jaxrel.structures.fatigue import SNCurve
from jaxrel.structures.gravity import GravityCase
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.quantity import Quantity, choose_quantity
from jaxrel.structures.strength import Strength

Content = TypeVar("Content")
_MODEL = ("model",)


class StaticEntry(Section):
    file: str
    gravity: Measure
    direction: Direction
    step: int | None = None


Statics = Annotated[list[StaticEntry] | None, BeforeValidator(one_needs_no_list)]


class FatigueEntry(Section):
    exponent: Number
    cycles: Number
    amplitude: Measure = None
    range: Measure = None
    ultimate: Measure = None


class Job(NamedTuple):
    """`check` refuses what `run` would. A shock's `run` gives its simulation too."""

    check: Callable[[], object]
    run: Callable[[], Assessed | Sequence[Assessed]]


class CaseSection(Section):
    """The keys of one kind of case, and how it is run.

    Every case of a study is checked, then prepared, and only then is any run.
    """

    needs_strength: ClassVar[bool] = True

    damping: Damping = None
    criterion: str | None = None

    def check(self, setting: "Setting") -> None:
        """Refuse what can be refused without the model, which can take a while to read."""

    def prepare(self, setting: "Setting") -> Job:
        """Read what the analysis needs, and bind its arguments."""
        raise NotImplementedError

    def check_can_judge(self) -> None:
        """Refuse a case that could not be held to a required index."""

    @property
    def needs_shapes(self) -> bool:
        """Whether it uses the modes' displacements, whatever the criterion."""
        return False

    @property
    def model_keys(self) -> Collection[str]:
        """Those of `[model]` that it uses."""
        return ModelSection.model_fields.keys()

    def has_own_mesh(self, setting: "Setting") -> bool:
        """Whether it writes a VTU even if the modal model has no mesh."""
        return False

    def accelerations(self) -> Keys:
        """By key, those that would be in the model's units if they were bare numbers."""
        return {}


@dataclass(frozen=True)
class Setting:
    """What the cases of one study share. The model, and each file, is read once."""

    section: ModelSection
    strength: Mapping[str, Strength]
    folder: Path
    progress: Progress
    shapes: bool
    _read: dict[tuple[object, ...], object] = field(default_factory=dict)

    @property
    def units(self) -> str:
        return str(self.section.units)

    @property
    def model(self) -> ModalModel:
        if _MODEL not in self._read:
            self.progress("Reading the model")
            with located("[model]"):
                model = study_model(self.section, self.folder, self.progress, self.shapes)
            self._read[_MODEL] = model
        return cast(ModalModel, self._read[_MODEL])

    @property
    def model_if_read(self) -> ModalModel | None:
        return self.model if _MODEL in self._read else None

    def read(
        self, reader: Callable[..., Content], name: str, *shared: object, **options: object
    ) -> Content:
        """What `reader` makes of a file that the study names. `shared` is alike for all cases."""
        key = reader, (path := beside(self.folder, name)), repr(options)
        if key not in self._read:
            self._read[key] = reader(path, *shared, **options)
        return cast(Content, self._read[key])

    def modal_keys(self, case: CaseSection) -> Keys:
        """`damping` and `criterion`: the case's own, or else the model's."""
        return self.section.given("damping", "criterion") | case.given("damping", "criterion")

    def gravity_cases(self, entries: Sequence[StaticEntry] | None) -> list[GravityCase] | None:
        model, keys = self.model, ("gravity", "direction", "step")
        with located("static"):
            return [
                self.read(read_gravity_case, entry.file, model, **entry.given(*keys))
                for entry in entries or []
            ] or None

    def in_units(self, case: CaseSection, value: Amount) -> Amount:
        """A value of the case's criterion, such as "100 MPa", in the model's units."""
        if (dimension := self.quantity(case).dimension) is not None:
            return unit_system(self.units).convert(value, dimension)
        if any(split_quantity(item)[1] for item in (value if isinstance(value, list) else [value])):
            raise InputError("this response has no known unit, so give it as bare numbers.")
        return value

    def preload(self, case: CaseSection, entry: PreloadEntry | None) -> np.ndarray | None:
        if entry is None:
            return None
        with located("preload"):
            if entry.file is not None and self.quantity(case).dimension != "stress":
                raise InputError("a file gives a stress, and the criterion is none. Give values.")
            return given_preload(
                entry,
                lambda name: self.read(read_preload, name, self.model, step=entry.step),
                lambda values: self.in_units(case, values),
            )

    def sn_curves(
        self, case: CaseSection, entries: Mapping[str, FatigueEntry] | None
    ) -> dict[str, SNCurve] | None:
        """Each part's, in the model's units."""
        if entries is None:
            return None
        curves = {}
        for name, entry in entries.items():
            with located(f"fatigue.{name}"):
                levels = entry.given("amplitude", "range", "ultimate")
                converted = {key: self.in_units(case, value) for key, value in levels.items()}
                curves[name] = SNCurve(**entry.given("exponent", "cycles"), **converted)
        return curves

    def quantity(self, case: CaseSection) -> Quantity:
        """That which the case holds against the strengths."""
        return choose_quantity(self.model, self.modal_keys(case).get("criterion"))
