"""What a weakest-link analysis adds to the files of a run."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.brittle.flaws import Flaws, reference_key
from jaxrel.brittle.peaks import PeakStress
from jaxrel.brittle.result import FlawRisk, WeakestLinkResult
from jaxrel.brittle.summary import part_risks, riskiest
from jaxrel.formats.csv_file import write_csv
from jaxrel.formats.vtu import writable_cells
from jaxrel.structures.mesh import Mesh
from jaxrel.structures.principal import principal_stresses


def document(result: WeakestLinkResult) -> dict[str, Any]:
    place, target = riskiest(result), result._target_pf
    return {
        "pf": result.pf,
        "beta": result.beta,
        "risk": result.risk,
        "status": "no-risk" if float(result.beta) == np.inf else "ok",
        "pf_bounds": result.bounds() if result.has_bounds else None,
        "criterion": result.criterion,
        "load_factor": result.load_factor,
        "loading": json.loads(result._study_loading),
        "proof_pf": result.proof_pf,
        "target_pf": target,
        "allowed_load": None if target is None else result.allowed_load(target),
        "governing": place and {"part": place[0], "kind": "element", "id": place[1]},
        "parts": {name: _figures(risk) for name, risk in part_risks(result).items()},
        "flaws": [_population(each) for each in result.populations],
    }


def _figures(risk: Any) -> dict[str, Any]:
    return {"pf": -np.expm1(-np.asarray(risk)), "risk": np.asarray(risk)}


def _population(each: FlawRisk) -> dict[str, Any]:
    found = {"peak_stress": each.peak_stress, "effective_size": each.effective_size}
    return flaws_document(each.flaws) | {"parts": each.flaws.parts} | found | _figures(each.risk)


def flaws_document(flaws: Flaws) -> dict[str, Any]:
    return {
        "kind": flaws.kind,
        "shape": flaws.shape,
        "scale": flaws.scale,
        reference_key(flaws.kind): flaws.size,
        "threshold": 0.0 if flaws.threshold is None else flaws.threshold,
        "material_scale": flaws.material_scale,
    }


def write(result: WeakestLinkResult, folder: Path) -> None:
    from jaxrel.app.plots.brittle import element_centres, save_brittle_plot

    field = result.stress
    assert field is not None
    fields = _fields(result)
    places = {}
    if field.mesh is not None:
        places = dict(zip("xyz", element_centres(field.mesh).T, strict=True))
        labels = {"part": field.part_index, "id": field.ids}
        _write_cells(folder / "brittle.vtu", field.mesh, fields | labels)
    names = {"part": np.array(field.parts)[field.part_index], "id": field.ids}
    write_csv(folder / "brittle.csv", names | places | fields)
    save_brittle_plot(result, folder / "brittle.png")


def _fields(result: WeakestLinkResult) -> dict[str, np.ndarray]:
    field = result.stress
    assert field is not None
    stress, load = field.stress, float(result.load_factor)
    if isinstance(field, PeakStress):
        stress = field.transients["volume"].per_unit(stress, load)
    values = np.asarray(principal_stresses(stress)) * load
    greatest = np.full(len(field.ids), -np.inf)
    np.maximum.at(greatest, field.element_index, values.max(axis=1))
    fields = _figures(result.element_risk) | {"greatest_principal_stress": greatest}
    for number, each in enumerate(result.populations if result.populations[1:] else (), 1):
        fields[f"risk_of_flaws_{number}"] = np.asarray(each.element_risk)
    return fields


def _write_cells(path: Path, mesh: Mesh, fields: dict[str, np.ndarray]) -> None:
    import meshio

    cells = [writable_cells(kind, np.asarray(nodes)) for kind, nodes in mesh.cells.items()]
    cells = cells or [("vertex", np.arange(len(mesh.points))[:, None])]
    ends = np.cumsum([len(nodes) for _, nodes in cells])[:-1]
    by_cell = {name: np.split(np.asarray(values), ends) for name, values in fields.items()}
    meshio.vtu.write(path, meshio.Mesh(np.asarray(mesh.points), cells, cell_data=by_cell))
