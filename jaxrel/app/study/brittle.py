"""A study's brittle part, under a static load or a shock."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Annotated, ClassVar

from pydantic import BeforeValidator, field_validator

from jaxrel.analyses.brittle.analysis import checked_criterion, checked_loading, weakest_link
from jaxrel.analyses.brittle.flaws import Flaws
from jaxrel.analyses.brittle.result import WeakestLinkResult
from jaxrel.analyses.brittle.transient import peak_stress, prepare_peak_stress
from jaxrel.app.documents import to_json
from jaxrel.app.study.case import CaseSection, Job, Setting
from jaxrel.app.study.flaws import FlawsEntry, study_flaws
from jaxrel.app.study.keys import (
    Direction,
    Keys,
    Measure,
    Number,
    Numbers,
    Section,
    one_needs_no_list,
)
from jaxrel.app.study.model import group_options
from jaxrel.app.study.shock import ShockLoad
from jaxrel.core.arrays import positive, whole_number
from jaxrel.core.errors import InputError, Note, located
from jaxrel.core.names import known_name
from jaxrel.fem.gauss_points import gauss_stress
from jaxrel.fem.model import Structure
from jaxrel.fem.static import solve_static
from jaxrel.formats.decks.cards import read_cards
from jaxrel.formats.decks.steps import LOADS
from jaxrel.formats.models.readers import read_static
from jaxrel.formats.structure import read_structure
from jaxrel.probability.distribution import Distribution
from jaxrel.probability.extreme_value import Gumbel, Weibull
from jaxrel.probability.normal_family import Lognormal, Normal
from jaxrel.signals.description import describe_record
from jaxrel.signals.record import Record
from jaxrel.structures.mesh_stress import gauss_order
from jaxrel.structures.static_stress import StaticStress

_LAWS = {"normal": Normal, "lognormal": Lognormal, "gumbel": Gumbel, "weibull": Weibull}
_BODY_KEYS = ("rpm", "axis", "centre", "gravity", "direction")


class LoadEntry(Section):
    mean: Number
    cov: Number = None
    distribution: str | None = None

    def factor(self) -> float | Distribution:
        if not self.given("cov", "distribution"):
            return self.mean
        if self.cov is None or self.distribution is None:
            raise InputError('cov and distribution go together, such as 0.1 and "lognormal".')
        law = _LAWS[known_name("distribution", self.distribution, _LAWS)]
        return law(mean=positive(self.mean, "mean"), cov=self.cov)


class CutEntry(Section):
    normal: Direction
    at: Measure = None


class BrittleSection(CaseSection):
    needs_strength: ClassVar[bool] = False

    flaws: Annotated[list[FlawsEntry], BeforeValidator(one_needs_no_list)]
    static: str | None = None
    step: int | None = None
    rpm: Number = None
    axis: Direction = None
    centre: Numbers = None
    gravity: Measure = None
    direction: Direction = None
    shock: ShockLoad | None = None
    order: int | None = None
    copies: int | None = None
    scatter_db: Number = None
    cuts: Annotated[list[CutEntry] | None, BeforeValidator(one_needs_no_list)] = None
    criterion: str = "independent-action"
    shetty_constant: Number = None
    load_factor: LoadEntry = LoadEntry(mean=1)
    proof_factor: Number = None
    target_pf: Number = None

    @field_validator("load_factor", mode="before")
    @classmethod
    def _fixed(cls, value: object) -> object:
        return value if isinstance(value, dict) else {"mean": value}

    @property
    def model_keys(self) -> Collection[str]:
        if self.shock is not None:
            return set(super().model_keys) - {"criterion"}
        if self.given(*_BODY_KEYS):
            return "units", "file", "materials", "fixed"
        return ("units",) if self.static else ("units", "file", "step")

    def has_own_mesh(self, setting: Setting) -> bool:
        return not str(self.static or setting.section.file).lower().endswith(".dat")

    def accelerations(self) -> Keys:
        return self.given("gravity") | ({} if self.shock is None else self.shock.bare_keys())

    def check(self, setting: Setting) -> None:
        with located("load_factor"):
            factor = self.load_factor.factor()
        checked_criterion(self.criterion, self.shetty_constant)
        checked_loading(factor, self.proof_factor)
        if self.copies is not None:
            whole_number(self.copies, "copies", 1)
        gauss_order(self.order, 1)
        if self.target_pf is not None and not 0 < self.target_pf < 1:
            raise InputError(f"target_pf must be above 0 and below 1; got {self.target_pf}.")
        flaws = self._flaws(setting)
        if self.cuts and all(kind.kind == "volume" for kind in flaws):
            raise InputError("cuts take faces off the surface, where no flaws are. Remove it.")
        if self.step is not None and self.static is None:
            raise InputError("step goes with static. Remove it.")
        if self.shock is None:
            self._stress_file(setting)
        else:
            self._record(self.shock, setting)

    def prepare(self, setting: Setting) -> Job:
        flaws, shock = self._flaws(setting), self.shock
        # A solver's static result does not tell its own load.
        loading = self.given("rpm", "axis", "gravity", "direction", "proof_factor")
        loading["load_factor"] = self.load_factor.given()
        source: Callable[[], StaticStress]
        if shock is None:
            source = cache(lambda: self._with_cuts(self._static_stress(setting)))
        else:
            record, options = self._record(shock, setting), self._scatter(shock)
            options["direction"] = self.direction if shock.direction is None else shock.direction
            loading |= {"shock": describe_record(record, setting.units), **options}
            options |= {"damping": setting.modal_keys(self).get("damping"), "order": self.order}
            options["shape"] = min(float(kind.shape) for kind in flaws)
            options["static"] = setting.gravity_cases(shock.static)
            source = partial(self._peak_stress, setting, record, options)

        def check() -> None:
            if shock is not None:
                prepare_peak_stress(setting.model, record, **options)
            parts = source().parts if shock is None else setting.model.parts
            for name in (name for kind in flaws for name in kind.parts or ()):
                known_name("part", name, parts)

        def run() -> WeakestLinkResult:
            field, factor = source(), self.load_factor.factor()
            setting.progress("Integrating the risk")
            keys = self.given("criterion", "shetty_constant", "proof_factor", "copies")
            result = weakest_link(field, flaws=flaws, load_factor=factor, **keys)
            return replace(result, _target_pf=self.target_pf, _study_loading=to_json(loading))

        return Job(check, run)

    def _flaws(self, setting: Setting) -> list[Flaws]:
        """Specimens are fitted once, however many cases have them."""
        return setting.read(study_flaws, "", entries=self.flaws, units=setting.units)

    def _with_cuts(self, field: StaticStress) -> StaticStress:
        with located("cuts"):
            for cut in self.cuts or []:
                field = field.cut(**cut.given())
        return field

    def _record(self, shock: ShockLoad, setting: Setting) -> Record:
        self.refuse(
            ("static", *_BODY_KEYS[:-1]), "is a static load, and does not add to shock. Keep one."
        )
        if (self.direction is None) == (shock.direction is None):
            raise InputError("give the shock's direction once: in shock, or beside it.")
        with located("shock"):
            record = shock.load(setting)
        if not isinstance(record, Record):
            raise InputError(
                "a brittle part needs a time history. Give record or pulse; `jaxrel synthesize` "
                "makes a record from an SRS."
            )
        return record

    def _scatter(self, shock: ShockLoad) -> Keys:
        """The shock's, unless the brittle part has its own."""
        if self.scatter_db is None:
            return shock.scatter
        return self.given("scatter_db") | shock.given("level")

    def _peak_stress(self, setting: Setting, record: Record, options: Keys) -> StaticStress:
        setting.progress("Finding each point's peak")
        return self._with_cuts(peak_stress(setting.model, record, **options))

    def _stress_file(self, setting: Setting) -> str:
        """The static result, or the deck or mesh that is to be solved."""
        body = self.given(*_BODY_KEYS)
        if self.static is not None and body:
            raise InputError(f"{next(iter(body))} loads a deck, and static is solved. Keep one.")
        for key in self.given("scatter_db", "damping"):
            hint = "Make load_factor random" if key == "scatter_db" else "Remove it"
            raise InputError(f"{key} goes with a shock. {hint}.")
        if not body and self.static is None and setting.strength:
            raise InputError("it has no load. Give static, rpm or gravity, or a shock.")
        if (name := self.static or setting.section.file) is None:
            raise InputError("it has no stresses. Give static, or a file in [model].")
        if not body and name.lower().endswith((".inp", ".msh")):
            raise InputError(
                f"{name} is not solved. Give rpm and axis, or gravity and direction, to solve it; "
                "or name a solver's static result."
            )
        return name

    def _static_stress(self, setting: Setting) -> StaticStress:
        name, model, order = self._stress_file(setting), setting.section, self.given("order")
        if not (body := self.given(*_BODY_KEYS)):
            setting.progress("Reading the static stresses")
            step = self.step if self.static else model.step
            with located("static" if self.static else "[model]"):
                return setting.read(read_static, name, model.units, step=step, **order)
        setting.progress("Solving for the static stresses")
        with located("[model]"):
            structure = setting.read(_unloaded_structure, name, setting)
        return gauss_stress(structure, solve_static(structure, **body), **order)


def _unloaded_structure(path: Path, setting: Setting) -> Structure:
    for card in read_cards(path) if path.suffix.lower() == ".inp" else ():
        if card.keyword in LOADS:
            raise card.line.error(
                f"the built-in solver would leave out this *{card.keyword}. Remove it, or solve "
                "the deck with its own solver and name the result."
            )
    model = setting.section
    return read_structure(path, model.units, fixed=model.fixed, **group_options(model))


def with_short_forms(
    sections: dict[str, CaseSection], has_strength: bool
) -> tuple[dict[str, CaseSection], list[Note]]:
    """A `[brittle]` with no load of its own takes that of `[shock]`.

    With no strengths, that is all that the shock is there for.
    """
    brittle, shock = sections["brittle"], sections.get("shock")
    others = [kind for kind in sections if kind != "brittle"]
    if shock is not None and not brittle.given("static", "shock", *_BODY_KEYS):
        taken = {"shock": shock} | shock.given("damping") | brittle.given("damping")
        sections = sections | {"brittle": (brittle := brittle.model_copy(update=taken))}
        others.remove("shock")
        if not has_strength and not shock.given("monte_carlo"):
            for key in sections.pop("shock").given("transient", "probability", "criterion"):
                raise InputError(f"[shock]: {key} goes with [strength]. Remove it.")
    elif shock is not None and not has_strength:
        raise InputError(
            "[shock] would load nothing, since [brittle] has a load of its own and there is no "
            "[strength]. The two loads do not add: keep one."
        )
    load = "shock" if brittle.given("shock") else "static load"
    note = Note(
        "load-left-out",
        f"The brittle part's risk is from its {load} "
        f"alone, without [{'] or ['.join(others)}]. Loads that act together would raise it: a "
        "static load adds to a shock as the preload of [model].",
    )
    return sections, [note] if others else []
