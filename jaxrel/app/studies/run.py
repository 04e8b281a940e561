"""`run_study`: from a study file to its results."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxrel.app.outputs.files import check_outputs, results_document, write_outputs
from jaxrel.app.outputs.model_check import outcomes_of
from jaxrel.app.outputs.provenance import Sources
from jaxrel.app.requirement import Requirement, check_can_judge, judge
from jaxrel.app.studies.accelerations import bare_acceleration_notes
from jaxrel.app.studies.file import Study, read_study
from jaxrel.app.studies.setting import Setting
from jaxrel.core.errors import Note, located
from jaxrel.core.printing import Printed
from jaxrel.core.text import GAP, Block
from jaxrel.core.units import unit_system
from jaxrel.formats.files import read_text, reading
from jaxrel.formats.fingerprints import fingerprinting
from jaxrel.shock.simulation.summary import summary
from jaxrel.structures.modal import ModalModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxrel.brittle.result import WeakestLinkResult
    from jaxrel.shock.result import ShockResult
    from jaxrel.shock.simulation.result import SimulationResult
    from jaxrel.vibration.result import VibrationResult

_ANALYSES = ("shock", "vibration", "brittle")


@dataclass(frozen=True, repr=False)
class StudyResult(Printed):
    """The result of each analysis in a study, or `None` for one it lacks. It prints as a table."""

    units: str
    shock: "ShockResult | None" = None
    monte_carlo: "SimulationResult | None" = None
    seed: int | None = None  # of the simulation
    vibration: "VibrationResult | None" = None
    brittle: "WeakestLinkResult | None" = None
    requirement: Requirement | None = None
    accepted_warnings: tuple[str, ...] = ()
    _notes: tuple[Note, ...] = ()  # on the study itself
    _sources: Sources | None = None
    _model: ModalModel | None = None  # a brittle part's under a shock, whose result holds none

    @property
    def _models(self) -> dict[str, ModalModel]:
        """By analysis, since a static case adds to the check of its own analysis's model."""
        results = {"shock": self.shock, "vibration": self.vibration}
        models = {name: each.model for name, each in results.items() if each is not None}
        return models or ({} if self._model is None else {"brittle": self._model})

    @property
    def warnings(self) -> tuple[Note, ...]:
        analyses: list[Any] = [self.monte_carlo or self.shock, self.vibration, self.brittle]
        notes = (note for each in analyses if each is not None for note in each.warnings)
        return tuple(dict.fromkeys([*self._notes, *notes]))

    def to_dict(self) -> dict[str, Any]:
        """What results.json holds."""
        return results_document(self)

    def write(self, folder: str | Path) -> None:
        """Write report.html, results.json, the CSV, the VTU and the plots: all of them, or none."""
        write_outputs(self, Path(folder))

    def plot(self) -> "Figure":
        """That of the first analysis among the shock, the vibration and the brittle part."""
        analyses: list[Any] = [self.shock, self.vibration, self.brittle]
        return next(each for each in analyses if each is not None).plot()

    def _blocks(self) -> list[Block]:
        analyses: list[Any] = [self.shock, self.vibration, self.brittle]
        sections = [each._blocks() for each in analyses if each is not None]
        if self.shock is not None and self.monte_carlo is not None:
            own = [note for note in self.monte_carlo.warnings if note not in self.shock.warnings]
            sections.insert(1, [*summary(self.monte_carlo), *own])
        changes = [each.line() for each in outcomes_of(self._models) if each.changed_the_model]
        sections += [[*changes], [*self._notes]]
        if self.requirement is not None:
            sections.append(self.requirement.blocks())
        return [block for section in sections for block in (*section, GAP)]


def run_study(
    path: str | Path,
    out: str | Path | None = None,
    *,
    require_beta: float | None = None,
    progress: Callable[[str], None] = lambda stage: None,
) -> StudyResult:
    """Run a study file. Files are written only if `out` names a folder for them.

    With `require_beta`, the result's `requirement` says whether every analysis reaches that index.
    """
    path = Path(path)
    with fingerprinting() as taken:
        study = read_study(path)
        with reading(path):
            text = read_text(path)
        with located(path):
            if require_beta is not None:
                check_can_judge(study, require_beta)
            result = _analyse(study, path.parent, out, progress)
    result = replace(result, _sources=Sources.of(text, taken.values(), path.parent))
    if require_beta is not None:
        result = replace(result, requirement=judge(result.to_dict(), require_beta))
    if out is not None:
        progress("Writing the results")
        result.write(out)
    return result


def _analyse(
    study: Study, folder: Path, out: str | Path | None, progress: Callable[[str], None]
) -> StudyResult:
    setting, sections = Setting(study, folder, progress), study.given(*_ANALYSES)
    if not study.strength:
        sections.pop("shock", None)
    with located("[model]"):
        unit_system(study.model.units)
    notes = tuple(bare_acceleration_notes(study))
    # All are checked before any runs, so that a slip in the last does not wait for the first.
    jobs = {
        name: import_module(f"jaxrel.app.studies.{name}").prepare(section, setting)
        for name, section in sections.items()
    }
    if out is not None:
        check_outputs(setting, Path(out))
    found = {name: job() for name, job in jobs.items()}
    if "shock" in found:
        found["shock"], found["monte_carlo"] = found["shock"]
    seed = None if study.monte_carlo is None else study.monte_carlo.seed
    accepted = tuple(study.requirement.accept)
    if list(found) == ["brittle"]:
        found["_model"] = vars(setting).get("model")  # if it was read
    return StudyResult(
        str(study.model.units), seed=seed, accepted_warnings=accepted, _notes=notes, **found
    )
