"""What a vibration analysis adds to the files of a run."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxrel.app.outputs.environment import coherence_document, psd_document
from jaxrel.app.outputs.shock import place
from jaxrel.response.random.excitation import Excitation
from jaxrel.structures.modal import Location
from jaxrel.structures.quantity import COMPONENTS
from jaxrel.vibration.result import VibrationResult
from jaxrel.vibration.summary import meaning


def document(result: VibrationResult) -> dict[str, Any]:
    response, needed = result.response, result.required_limits or {}
    limits, governing = result.limits, result.governing_by_part
    figures = jax.device_get(result.parts)
    parts = {
        name: vars(figures[name])
        | {"limit": limits[name], "required_limit": needed.get(name)}
        | _at_location(result, governing[name], figures[name])
        for name in result.model.parts
    }
    modes = zip(
        result.model.mode_numbers,
        np.asarray(result.model.frequencies),
        np.asarray(response.damping),
        strict=True,
    )
    return {
        "pf_instant": result.pf_instant,
        "pf_duration": result.pf_duration,
        "pf_duration_cov": result.pf_duration_cov,
        "pf_duration_interval": result.pf_duration_interval,
        "fatigue_damage": result.fatigue_damage,
        "meaning": " ".join(meaning(result)),
        **_at_location(result, result.governing, result._whole),
        "duration_s": result.duration,
        "target_pf": result.target_pf,
        "criterion": response.criterion,
        "locations": len(result.model.ids),
        "inputs": {name: _input(result, each) for name, each in response.inputs.items()},
        "coherence": coherence_document(response._forcing),
        "parts": parts,
        "modes": [{"mode": n, "frequency_hz": f, "damping": ratio} for n, f, ratio in modes],
    }


def _at_location(result: VibrationResult, location: Location, figures: Any) -> dict[str, Any]:
    values = np.hstack(jax.tree.leaves(figures))
    status = (
        "not-a-number" if np.isnan(values).any() else "infinite" if np.isinf(values).any() else "ok"
    )
    return {
        "status": status,
        "governing": place(location),
        "blame": [asdict(share) for share in result.blame(location)],
    }


def _input(result: VibrationResult, each: Excitation) -> dict[str, Any]:
    share = result.model.effective_mass_share(each.direction) if each.kind == "base" else None
    where = {key: getattr(each, key) for key in ("kind", "direction", "node", "load", "support")}
    return where | psd_document(each.psd) | {"effective_mass_share": share}


def fields(result: VibrationResult) -> dict[str, Any]:
    found = vars(result.locations) | {"vibration_mode": result.response.dominant_mode}
    variances = np.diagonal(np.asarray(result.response.covariance), axis1=1, axis2=2)
    if variances.shape[1] == len(COMPONENTS):
        found |= {f"rms_{n}": np.sqrt(v) for n, v in zip(COMPONENTS, variances.T, strict=True)}
    return {name: np.asarray(values) for name, values in found.items() if values is not None}


def write(result: VibrationResult, folder: Path) -> None:
    from jaxrel.app.plots.vibration import save_vibration_plot

    save_vibration_plot(result, folder / "vibration.png")
