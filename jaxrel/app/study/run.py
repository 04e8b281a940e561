"""`run_study`: from a study file to its results."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

from jaxrel.analyses.assessment import Assessed
from jaxrel.analyses.figures import Entry
from jaxrel.analyses.verdict import SHORT_FORMS, SIMULATION, Case, case_name
from jaxrel.app.output.files import check_outputs, write_outputs
from jaxrel.app.output.provenance import Sources
from jaxrel.app.output.requirement import Requirement, check_required
from jaxrel.app.output.run import Run
from jaxrel.app.study.case import Job, Setting
from jaxrel.app.study.file import Study, read_study
from jaxrel.core.charts import Plot, Plotted
from jaxrel.core.errors import InputError, Note, located, warn
from jaxrel.core.names import find_name, matching_names
from jaxrel.core.progress import Progress, Stage, counting
from jaxrel.core.text import Block
from jaxrel.core.types import FilePath
from jaxrel.formats.files import read_text, reading
from jaxrel.formats.fingerprints import fingerprinting
from jaxrel.structures.quantity import DISPLACEMENT
from jaxrel.structures.strength import OTHER_PARTS, Strength

if TYPE_CHECKING:
    from jaxrel.analyses.brittle.result import WeakestLinkResult
    from jaxrel.analyses.shock.result import ShockResult
    from jaxrel.analyses.shock.simulation.result import SimulationResult
    from jaxrel.analyses.vibration.result import VibrationResult


class StudyResult(Plotted):
    """The results of a study's cases. It prints as tables.

    Args:
        units: the model's unit system.
        shock, monte_carlo, vibration, brittle: the results of the short forms.
        cases: results by name. A shock with its simulation is a pair of results.

    Attributes:
        cases: every case's result by its name, which for a short form is its kind.
        simulations: each simulation's result, by the name of its shock.
    """

    def __init__(
        self,
        units: str,
        shock: "ShockResult | None" = None,
        monte_carlo: "SimulationResult | None" = None,
        *,
        vibration: "VibrationResult | None" = None,
        brittle: "WeakestLinkResult | None" = None,
        cases: Mapping[str, Assessed | Sequence[Assessed]] | None = None,
    ) -> None:
        short = {"shock": (shock, monte_carlo), "vibration": [vibration], "brittle": [brittle]}
        given = [(name, [r for r in results if r is not None]) for name, results in short.items()]
        if not isinstance(cases, Mapping | None):
            raise InputError('cases must map names to results, such as {"launch x": result}.')
        self.units, self._results, assessments = units, dict[Case, Assessed](), {}
        self.cases: dict[str, Assessed] = {}
        self.simulations: dict[str, Assessed] = {}
        for name, results in [*given, *(cases or {}).items()]:
            for result in results if isinstance(results, list | tuple) else [results]:
                if not isinstance(result, Assessed):
                    raise InputError(
                        f"the case {name!r} must be an analysis's result, such as "
                        f"shock_reliability gives; got {type(result).__name__}."
                    )
                case = Case(case_name(name), (assessment := result.assess()).kind)
                follows = case.kind == SIMULATION and Case(name, "shock") in assessments
                if case in assessments or (name in self.cases and not follows):
                    raise InputError(f'two cases are named "{name}". Rename one.')
                self.cases.setdefault(name, result)
                self.simulations |= {name: result} if case.kind == SIMULATION else {}
                self._results[case], assessments[case] = result, assessment
        self._run = Run(units, assessments)

    def _short(self, kind: str) -> Assessed | None:
        return self._results.get(Case(SHORT_FORMS[kind], kind))

    @property
    def shock(self) -> "ShockResult | None":
        """The result of `[shock]`, if the study has one."""
        return cast("ShockResult | None", self._short("shock"))

    @property
    def monte_carlo(self) -> "SimulationResult | None":
        """The result of `[monte_carlo]`, if the study has one."""
        return cast("SimulationResult | None", self._short(SIMULATION))

    @property
    def vibration(self) -> "VibrationResult | None":
        """The result of `[vibration]`, if the study has one."""
        return cast("VibrationResult | None", self._short("vibration"))

    @property
    def brittle(self) -> "WeakestLinkResult | None":
        """The result of `[brittle]`, if the study has one."""
        return cast("WeakestLinkResult | None", self._short("brittle"))

    @property
    def requirement(self) -> Requirement | None:
        """Whether every case reaches the index, if the run required one."""
        return self._run.requirement

    @property
    def warnings(self) -> tuple[Note, ...]:
        """Those of the study and of all its cases, each once."""
        return tuple(self._run.warnings)

    def to_dict(self) -> Entry:
        """What results.json holds."""
        return self._run.document()

    def write(self, folder: FilePath) -> None:
        """Write report.html, results.json, the CSV, the VTU and the plots: all of them, or none."""
        write_outputs(self._run, Path(folder))

    def charts(self) -> Plot:
        """That of the worst case."""
        return self.cases[self._run.ranked[0].name].charts()

    def _blocks(self) -> list[Block]:
        return list(self._run.blocks())


def run_study(
    path: FilePath,
    out: FilePath | None = None,
    *,
    require_beta: float | None = None,
    progress: Progress = lambda stage: None,
) -> StudyResult:
    """Run a study file. Files are written only if `out` names a folder for them.

    With `require_beta`, the result's `requirement` says whether every case reaches that index.
    """
    file, stages = Path(path), _Stages(progress)
    with fingerprinting() as taken:
        study = read_study(file)
        with reading(file):
            text = read_text(file)
        setting = Setting(study.model, study.strength, file.parent, stages, _needs_shapes(study))
        with located(file):
            required = None if require_beta is None else check_required(require_beta)
            results = {}
            for case, job in _jobs(study, setting, out, required is not None).items():
                stages.case = case
                with located(study.cases[case].place):
                    results[case.name] = job.run()
    warn(study.notes)
    result = StudyResult(setting.units, cases=results)
    result._run = replace(
        result._run,
        notes=study.notes,
        required=required,
        accepted=study.accepted,
        sources=Sources.of(text, taken.values(), file.parent),
        model=setting.model_if_read,
    )
    if out is not None:
        progress("Writing the results")
        result.write(out)
    return result


class _Stages:
    """Passes each stage on, with the name of the case that is running."""

    def __init__(self, progress: Progress) -> None:
        self.progress = progress
        self.case: Case | None = None

    def __call__(self, stage: str) -> None:
        if self.case is None or self.case.is_short:
            self.progress(stage)
        elif isinstance(stage, Stage):
            counting(self.progress, f"{self.case.name}: {stage}")(stage.done, stage.total)
        else:
            self.progress(f"{self.case.name}: {stage}")


def _needs_shapes(study: Study) -> bool:
    """A solver's displacements take room, so they are read only for a case that uses them."""
    return any(
        section.needs_shapes
        or matching_names(section.criterion or study.model.criterion, [DISPLACEMENT])
        for section, _ in study.cases.values()
    )


def _jobs(study: Study, setting: Setting, out: FilePath | None, judged: bool) -> dict[Case, Job]:
    """All are checked before any runs, so that a slip in the last does not wait for the first."""
    for section, place in study.cases.values():
        with located(place):
            if judged:
                section.check_can_judge()
            section.check(setting)
    if out is not None:
        simulated = [c for c, (section, _) in study.cases.items() if section.given(SIMULATION)]
        meshed = [c for c, (section, _) in study.cases.items() if section.has_own_mesh(setting)]
        check_outputs(
            Path(out),
            [*study.cases, *(Case(case.name, SIMULATION) for case in simulated)],
            [f"{case.kind if case.is_short else 'locations'}.vtu" for case in meshed],
        )
    # It is read here so that its own faults are not put down to the first case.
    if study.strength and setting.model.mesh is not None and out is not None:
        check_outputs(Path(out), [], ["locations.vtu"])
    jobs: dict[Case, Job] = {}
    strengths = _strengths_by_case(study, setting)
    for case, (section, place) in study.cases.items():
        with located(place):
            jobs[case] = section.prepare(replace(setting, strength=strengths[case]))
            if len(study.cases) > 1:  # a lone case makes its own checks as it starts
                jobs[case].check()
    return jobs


def _strengths_by_case(study: Study, setting: Setting) -> dict[Case, Mapping[str, Strength]]:
    """Each case goes without the entries that only the others' parts use, such as the springs'.

    An entry that none uses stays, so that a misspelt name is refused.
    """
    judged = {case: stated for case, stated in study.cases.items() if stated.section.needs_strength}
    strengths = dict.fromkeys(study.cases, study.strength)
    if len({setting.modal_keys(section).get("criterion") for section, _ in judged.values()}) < 2:
        return strengths
    used: dict[Case, set[str]] = {}
    first_use: dict[str, tuple[str, Case]] = {}
    for case, (section, place) in judged.items():
        with located(place):
            quantity = setting.quantity(section)
            measure, parts = (
                quantity.dimension or quantity.name,
                setting.model.at(quantity.name).parts,
            )
            used[case] = {find_name("part", part, study.strength) or OTHER_PARTS for part in parts}
            for name in sorted(used[case] & set(study.strength)):
                earlier, other = first_use.setdefault(name, (measure, case))
                if earlier != measure:
                    raise InputError(
                        f'the strength of "{name}" would limit {measure} here, and {earlier} in '
                        f'"{other.name}". Give each part its own, or put the cases in two studies.'
                    )
    for case, own in used.items():
        others = set().union(*used.values()) - own
        strengths[case] = {n: entry for n, entry in study.strength.items() if n not in others}
    return strengths
