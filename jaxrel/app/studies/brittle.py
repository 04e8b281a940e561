"""A study's `[brittle]`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxrel.app.documents import to_json
from jaxrel.app.outputs.environment import shock_document
from jaxrel.app.sections.brittle import BrittleSection, LoadEntry
from jaxrel.app.sections.shock import ShockSection
from jaxrel.app.studies.brittle_flaws import study_flaws
from jaxrel.app.studies.model import beside, gravity_cases, group_options
from jaxrel.app.studies.setting import Setting
from jaxrel.app.studies.shock import study_shock
from jaxrel.brittle.analysis import checked_criterion, checked_loading, weakest_link
from jaxrel.brittle.result import WeakestLinkResult
from jaxrel.brittle.transient import peak_stress
from jaxrel.core.arrays import positive, whole_number
from jaxrel.core.errors import InputError, Note, located, warn
from jaxrel.core.names import known_name
from jaxrel.formats.decks.cards import read_cards
from jaxrel.formats.decks.steps import LOADS
from jaxrel.formats.models import read_static
from jaxrel.formats.structure import read_structure
from jaxrel.probability.extreme_value import Gumbel, Weibull
from jaxrel.probability.normal_family import Lognormal, Normal
from jaxrel.signals.record import Record
from jaxrel.structures.fem.gauss_points import gauss_stress
from jaxrel.structures.fem.static import solve_static
from jaxrel.structures.mesh_stress import gauss_order
from jaxrel.structures.static_stress import StaticStress

Source = Callable[[], StaticStress]

_LAWS = {"normal": Normal, "lognormal": Lognormal, "gumbel": Gumbel, "weibull": Weibull}
_BODY_KEYS = ("rpm", "axis", "centre", "gravity", "direction")
_SCATTER_KEYS = ("energy_cov", "scatter_db", "level", "correlation")


def prepare(section: BrittleSection, setting: Setting) -> Callable[[], WeakestLinkResult]:
    """Check what needs no stresses, and return the analysis."""
    with located("[brittle]"):
        with located("load_factor"):
            factor = _load_factor(section.load_factor)
        checked_criterion(section.criterion, section.shetty_constant)
        checked_loading(factor, section.proof_factor)
        if section.copies is not None:
            whole_number(section.copies, "copies", 1)
        gauss_order(section.order, 1)
        if section.target_pf is not None and not 0 < section.target_pf < 1:
            raise InputError(f"target_pf must be above 0 and below 1; got {section.target_pf}.")
        flaws = study_flaws(section.flaws, setting.folder, str(setting.study.model.units))
        if section.cuts and all(kind.kind == "volume" for kind in flaws):
            raise InputError("cuts take faces off the surface, where no flaws are. Remove it.")
    source = _source(section, setting, min(float(kind.shape) for kind in flaws))

    def analyse() -> WeakestLinkResult:
        field = source()
        setting.progress("Integrating the risk")
        with located("[brittle]"):
            for cut in section.cuts or []:
                with located("cuts"):
                    field = field.cut(**cut.given())
            options = section.given("criterion", "shetty_constant", "proof_factor", "copies")
            result = weakest_link(field, flaws=flaws, load_factor=factor, **options)
        warn(notes := tuple(_notes(section, setting)))
        return replace(
            result,
            warnings=result.warnings + notes,
            _target_pf=section.target_pf,
            _study_loading=to_json(_loading(section, setting)),
        )

    return analyse


def _loading(section: BrittleSection, setting: Setting) -> dict[str, Any]:
    """What the study says of the load. A solver's static result does not tell its own."""
    loading = section.given("rpm", "axis", "gravity", "direction", "proof_factor")
    loading["load_factor"] = (
        {"mean": 1} if section.load_factor is None else section.load_factor.given()
    )
    if (shock := setting.study.shock) is not None and _under_shock(section, setting):
        record, units = study_shock(shock, setting.folder), str(setting.study.model.units)
        loading |= {"shock": shock_document(record, units), "direction": shock.direction}
        loading |= _scatter(section, shock)
    return loading


def _scatter(section: BrittleSection, shock: ShockSection) -> dict[str, Any]:
    """The shock's, unless the brittle part has its own."""
    if section.scatter_db is None:
        return shock.given(*_SCATTER_KEYS)
    return section.given("scatter_db") | shock.given("level")


def _load_factor(entry: LoadEntry | None) -> Any:
    if entry is None or not entry.given("cov", "distribution"):
        return 1.0 if entry is None else entry.mean
    if entry.cov is None or entry.distribution is None:
        raise InputError('cov and distribution go together, such as 0.1 and "lognormal".')
    law = _LAWS[known_name("distribution", entry.distribution, _LAWS)]
    return law(mean=positive(entry.mean, "mean"), cov=entry.cov)


def _under_shock(section: BrittleSection, setting: Setting) -> bool:
    return setting.study.shock is not None and not section.given("static", *_BODY_KEYS)


def _source(section: BrittleSection, setting: Setting, shape: float) -> Source:
    study, body = setting.study, section.given(*_BODY_KEYS)
    if section.static is not None and body:
        raise InputError(
            f"[brittle]: {next(iter(body))} loads a deck, and static is solved. Keep one."
        )
    if section.step is not None and section.static is None:
        raise InputError("[brittle]: step goes with static. Remove it.")
    if _under_shock(section, setting):
        return _from_shock(section, setting, shape)
    if section.scatter_db is not None:
        raise InputError("[brittle]: scatter_db goes with a shock. Make load_factor random.")
    if study.shock is not None and not study.strength:
        raise InputError(
            "[shock] would load nothing, since [brittle] has a static load and there is no "
            "[strength]. The two loads do not add: keep one."
        )
    if not body and section.static is None and study.vibration is not None:
        raise InputError("[brittle]: it has no load. Give static, rpm or gravity, or add [shock].")
    own = ("file", "materials", "fixed") if body else () if section.static else ("file", "step")
    for key in () if study.given("shock", "vibration") else study.model.given():
        if key not in ("units", *own):
            raise InputError(f"[model]: nothing in this study uses {key}. Remove it.")
    name = section.static or study.model.file
    if name is None:
        raise InputError("[brittle]: it has no stresses. Give static, or a file in [model].")
    path, order = beside(setting.folder, name), section.given("order")
    if not body and path.suffix.lower() in (".inp", ".msh"):
        raise InputError(
            f"[brittle]: {path.name} is not solved. Give rpm and axis, or gravity and direction, "
            "to solve it; or name a solver's static result."
        )

    def read() -> StaticStress:
        setting.progress("Reading the static stresses")
        step = section.step if section.static else study.model.step
        with located("[brittle] static" if section.static else "[model]"):
            return read_static(path, study.model.units, step=step, **order)

    def solve() -> StaticStress:
        setting.progress("Solving for the static stresses")
        with located("[model]"):
            _refuse_own_loads(path)
            groups = group_options(study.model)
            structure = read_structure(path, study.model.units, fixed=study.model.fixed, **groups)
        with located("[brittle]"):
            return gauss_stress(structure, solve_static(structure, **body), **order)

    return solve if body else read


def _refuse_own_loads(path: Path) -> None:
    for card in read_cards(path) if path.suffix.lower() == ".inp" else ():
        if card.keyword in LOADS:
            raise card.line.error(
                f"the built-in solver would leave out this *{card.keyword}. Remove it, or solve "
                "the deck with its own solver and name the result."
            )


def _from_shock(section: BrittleSection, setting: Setting, shape: float) -> Source:
    study = setting.study
    assert study.shock is not None
    cases, scatter = study.shock.static, _scatter(section, study.shock)
    if not study.strength:
        for key in study.shock.given("transient", "probability"):
            raise InputError(f"[shock]: {key} goes with [strength]. Remove it.")
        if study.model.criterion is not None:
            raise InputError("[model]: criterion goes with [strength]. [brittle] has its own.")
    with located("[shock]"):
        shock, direction = study_shock(study.shock, setting.folder), study.shock.direction
        if not isinstance(shock, Record):
            raise InputError(
                "[brittle] needs a time history. Give record or pulse; `jaxrel synthesize` makes a "
                "record from an SRS."
            )

    def search() -> StaticStress:
        model, options = setting.model, {"damping": study.model.damping, "order": section.order}
        with located("[shock] static"):
            static = gravity_cases(cases, setting.folder, model)
        setting.progress("Finding each point's peak")
        with located("[brittle]"):
            return peak_stress(
                model, shock, direction=direction, shape=shape, static=static, **options, **scatter
            )

    return search


def _notes(section: BrittleSection, setting: Setting) -> Iterator[Note]:
    shocked = _under_shock(section, setting)
    if others := setting.study.given("vibration", *(() if shocked else ("shock",))):
        yield Note(
            "load-left-out",
            f"The brittle part's risk is from its {'shock' if shocked else 'static load'} alone, "
            f"without [{'] or ['.join(others)}]. Loads that act together would raise it: "
            "a static load adds to a shock as the preload of [model].",
        )
