"""The files of a run: the report, results.json, the table of locations, the VTU and the plots."""

from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrel import __version__
from jaxrel.app.documents import FORMAT, plain, to_json, warnings_document
from jaxrel.app.outputs.folder import OutputFolder
from jaxrel.app.outputs.model_check import Check, check_document, outcomes_of
from jaxrel.app.outputs.provenance import provenance
from jaxrel.app.outputs.shock import write_simulation
from jaxrel.app.outputs.simulation import simulation_document
from jaxrel.formats.csv_file import write_csv
from jaxrel.formats.fingerprints import files_read
from jaxrel.formats.vtu import write_vtu
from jaxrel.reliability.status import Status
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.quantity import criterion_unit, figure_name

if TYPE_CHECKING:
    from jaxrel.app.studies.run import StudyResult
    from jaxrel.app.studies.setting import Setting

# All that a run may write. Those that it does not are removed, or they would pass for its own.
_FILES = (
    *("locations.csv", "locations.vtu", "index.png", "modes.png", "monte_carlo.png"),
    *("monte_carlo_record.csv", "vibration.png", "brittle.csv", "brittle.vtu", "brittle.png"),
)


def check_outputs(setting: "Setting", folder: Path) -> None:
    """Stop before the analyses if a file that they are sure to write may not be replaced."""
    study = setting.study
    names = ["results.json", "report.html"]
    if study.strength:
        names += ["locations.csv", *(["index.png", "modes.png"] if study.shock else [])]
    names += [f"{name}.png" for name in study.given("monte_carlo", "vibration", "brittle")]
    if study.brittle:
        has_mesh = not str(study.brittle.static or study.model.file).lower().endswith(".dat")
        names += ["brittle.csv", *["brittle.vtu"] * has_mesh]
    OutputFolder(folder, files_read()).check(*names)
    if study.strength and setting.model.mesh is not None:
        OutputFolder(folder, files_read()).check("locations.vtu")


def write_outputs(study: "StudyResult", folder: Path) -> None:
    from jaxrel.app.report.page import write_report

    read = () if study._sources is None else study._sources.paths
    with OutputFolder(folder, read).staged(outdated=_FILES) as scratch:
        found = _figures(study)
        (scratch / "results.json").write_text(to_json(found), encoding="utf-8")
        fields: dict[str, Any] = {}
        named: dict[str, Any] = {}
        for name, (result, outputs) in _analyses(study).items():
            outputs.write(result, scratch)
            if name != "brittle":  # its points are not the model's locations
                model, own = result.model, outputs.fields(result)
                fields |= own
                named |= {figure_name(key, found[name]["criterion"]): own[key] for key in own}
        if fields:
            _write_locations(model, named, scratch)
        if study.monte_carlo is not None:
            write_simulation(study.monte_carlo, study.shock, scratch)
        write_report(study, found, fields, scratch)


def _analyses(study: "StudyResult") -> dict[str, tuple[Any, ModuleType]]:
    """Each result, with the module that writes it out."""
    return {
        name: (result, import_module(f"jaxrel.app.outputs.{name}"))
        for name in ("shock", "vibration", "brittle")
        if (result := getattr(study, name)) is not None
    }


def _write_locations(model: ModalModel, fields: dict[str, Any], folder: Path) -> None:
    write_csv(folder / "locations.csv", _location_table(model, fields))
    if model.mesh is not None:
        labels = {"part": model.part_index, "id": model.ids} | _fibres(model)
        write_vtu(folder / "locations.vtu", model.mesh, fields | labels)


def results_document(study: "StudyResult") -> dict[str, Any]:
    return plain(_figures(study))


def _figures(study: "StudyResult") -> dict[str, Any]:
    """What results.json holds, while an infinite figure can still be told from a failed one."""
    analyses = {
        name: outputs.document(result) for name, (result, outputs) in _analyses(study).items()
    }
    # Their keys speak of stresses whatever the criterion, so the unit stands beside them.
    for name in analyses.keys() & {"shock", "vibration"}:
        analyses[name]["unit"] = criterion_unit(analyses[name]["criterion"], study.units)
    if study.monte_carlo is not None:
        analyses["monte_carlo"] = simulation_document(study.monte_carlo, study.seed)
    return plain(
        {
            "format": FORMAT,
            "jaxrel": __version__,
            "units": study.units,
            **({} if study.requirement is None else {"requirement": study.requirement.to_dict()}),
            **analyses,
            "model_check": _model_check(study),
            "warnings": warnings_document(study.warnings),
            "accepted_warnings": list(study.accepted_warnings),
            "provenance": provenance(study._sources, study.seed),
        },
        strict=False,
    )


def _model_check(study: "StudyResult") -> Check | None:
    if not (models := study._models):
        return None
    # A static case may have given the mass to one of them alone.
    model = min(models.values(), key=lambda each: each.total_mass is None)
    return check_document(outcomes_of(models), model, model.units)


def _fibres(model: ModalModel) -> dict[str, Any]:
    return {} if model.fibres is None else {"fibre": model.fibres}


def _location_table(model: ModalModel, fields: dict[str, Any]) -> dict[str, Any]:
    if "status" in fields:
        codes, which = np.unique(fields["status"], return_inverse=True)
        fields = fields | {"status": np.array([Status(code).code for code in codes])[which]}
    return {
        "part": np.array(model.parts)[model.part_index],
        "kind": np.full(len(model.ids), model.kind),
        "id": model.ids,
        **_fibres(model),
        **({} if model.mesh is None else dict(zip("xyz", model.mesh.points.T, strict=True))),
        **fields,
    }
