"""What a shock analysis adds to the files of a run."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.app.outputs.environment import scatter_document, shock_document
from jaxrel.formats.records.record_csv import write_record
from jaxrel.reliability.status import Status
from jaxrel.shock.probability import MEANING, Bound
from jaxrel.shock.result import ShockResult
from jaxrel.shock.simulation.result import SimulationResult
from jaxrel.shock.simulation.settings import SCALED
from jaxrel.signals.srs_table import SrsTable
from jaxrel.structures.modal import Location


def document(result: ShockResult) -> dict[str, Any]:
    governing = result.governing
    bounds = {} if result.probability is None else result.probability.parts
    parts = {
        name: vars(part)
        | _at_location(result, result.governing_in(name))
        | {"weakest": place(result.weakest_in(name))}
        | {"probability": _bound(bounds.get(name))}
        for name, part in result.parts.items()
    }
    return {
        "pf": result.pf,
        "pf_kind": result.pf_kind,
        "weakest": place(result.weakest),
        "beta": result.beta,
        **_at_location(result, governing),
        "most_utilised": place(result.most_utilised),
        "safety_factor": result.safety_factor,
        "probability": _bound(result.probability),
        "criterion": result.criterion,
        "direction": result.direction,
        "input": shock_document(result.shock, result.model.units),
        "scatter": scatter_document(result),
        "scatter_form": result._scatter_form,
        "preloaded": result.preload_stress is not None,
        "missing_mass": result._terms.energy.size > result.model.frequencies.size,
        "effective_mass_share": result.effective_mass_share,
        "locations": len(result.model.ids),
        "locations_at_ceiling": np.asarray(result.at_ceiling).sum(),
        "parts": parts,
        "modes": _modes(result),
    }


def _at_location(result: ShockResult, location: Location) -> dict[str, Any]:
    alone = result.locations.at(location.row)
    halves = ("peak_energy", "failure_energy")
    return {
        "status": Status(np.asarray(alone.status).item()).code,
        "at_ceiling": np.asarray(result.at_ceiling)[location.row],
        "governing": place(location),
        "blame": [asdict(blame) for blame in result.blame(location)],
        "design_point": dict(
            zip(halves, np.asarray(alone.design_point).reshape(2, -1), strict=True)
        ),
        "sensitivity": dict(zip(halves, np.asarray(alone.sensitivity).reshape(2, -1), strict=True)),
    }


def _bound(bound: Bound | None) -> dict[str, Any] | None:
    if bound is None:
        return None
    return {
        "pf_upper_bound": bound.pf_upper_bound,
        "cov": bound.cov,
        "interval": bound.interval,
        "form_beta": bound.form_beta,
        "status": Status(int(bound.status)).code,
        "meaning": MEANING,
    }


def place(location: Location) -> dict[str, Any]:
    fibre = {} if location.fibre is None else {"fibre": location.fibre}
    return {"part": location.part, "kind": location.kind, "id": location.id, **fibre}


def _modes(result: ShockResult) -> list[dict[str, Any]]:
    columns = {
        "mode": result.model.mode_numbers,
        "frequency_hz": result.model.frequencies,
        "damping": result.damping,
        "participation": result.participation,
        "peak_energy": result.peak_energy,
        "merged_into": result.merged_into,
    }
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def fields(result: ShockResult) -> dict[str, Any]:
    found = {
        "beta": result.locations.beta,
        "status": result.locations.status,
        "at_ceiling": np.asarray(result.at_ceiling, np.int32),
        "utilisation": result.utilisation,
        "summed_peak_stress": result.summed_peak_stress,
        "srss_stress": result.srss_stress,
        "cqc_stress": result.cqc_stress,
        "transient_peak_stress": result.transient_peak_stress,
        "dominant_mode": result.dominant_mode,
        "pf": result.locations.pf,
        "preload_stress": result.preload_stress,
        **_probability_fields(result),
    }
    return {name: np.asarray(values) for name, values in found.items() if values is not None}


def _probability_fields(result: ShockResult) -> dict[str, Any]:
    if result.probability is None:
        return {}
    bounds = result.probability.parts
    by_part = np.array([bounds[name].pf_upper_bound for name in result.model.parts])
    return {
        "form_beta": result.probability.locations.form_beta,
        "part_pf_upper_bound": by_part[result.model.part_index],
    }


def write_simulation(
    simulation: SimulationResult, result: ShockResult | None, folder: Path
) -> None:
    from jaxrel.app.plots.simulation import save_simulation_plot

    save_simulation_plot(simulation, folder / "monte_carlo.png")
    of_table = result and isinstance(result.shock, SrsTable) and simulation.method.input == SCALED
    if of_table and isinstance(simulation.input, tuple):
        write_record(folder / "monte_carlo_record.csv", simulation.input[0])


def write(result: ShockResult, folder: Path) -> None:
    from jaxrel.app.plots.shock import save_shock_plots

    save_shock_plots(result, folder)
