"""The top plate's thickness, by a sweep of 43 and by the gradient of the index."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.analyses.shock.analysis import shock_reliability
from jaxrel.analyses.shock.result import ShockResult
from jaxrel.analyses.shock.simulation.analysis import simulate_shock
from jaxrel.analyses.shock.simulation.result import SimulationResult
from jaxrel.app.examples.plates.mesh import PARTS, Plates
from jaxrel.core.progress import Progress, counting
from jaxrel.design.optimizer import optimize
from jaxrel.design.result import OptimizeResult
from jaxrel.fem.modes import solve_modes
from jaxrel.fem.reduced import Family, reduce_family
from jaxrel.signals.pulses import pulse
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.strength import Strength

THINNEST, THICKEST = 1.59, 13.5
THICKNESSES = np.linspace(THINNEST, THICKEST, 43)
MODES, ANCHORS, STRESS_AT = 50, 5, "elements"
# The paper's limits and scatter. Its input is lost, so the pulse and the damping are ours.
_STRENGTH = {
    "base plate": {"limit": "552 MPa", "energy_cov": 0.5},
    "legs": {"limit": "276 MPa", "energy_cov": 0.5},
    "top plate": {"limit": "276 MPa", "energy_cov": 1.0},
}
# The strengths are integrated out, and every thickness has the same seed, so few are needed.
_TRIALS, SEED = 1024, 0
_PULSE = "half-sine", "11000 g", "0.06 ms"


class Sweep(NamedTuple):
    """Each figure has a row for each thickness, and a column for each part and then the whole."""

    thickness: np.ndarray
    beta: np.ndarray
    safety_factor: np.ndarray
    reliability: np.ndarray
    warnings: dict[str, int]  # at how many thicknesses each code came up


def analyse(
    model: ModalModel, analysis: Callable[..., Any] = shock_reliability, **options: Any
) -> Any:
    strength = {name: Strength(**entry) for name, entry in _STRENGTH.items()}  # type: ignore[arg-type]
    shock = pulse(*_PULSE, samples=128)
    return analysis(model, shock, strength, direction="z", damping=0.05, energy_cov=0.5, **options)


def solved_directly(plates: Plates, thickness: float | jax.Array) -> ShockResult:
    model = solve_modes(plates.structure(thickness), MODES, stress_at=STRESS_AT)
    return analyse(model, transient=False)


def shared_basis(plates: Plates, progress: Progress) -> Family:
    report = counting(progress, f"Solving {ANCHORS} thicknesses for a basis")
    return reduce_family(plates.structure, (THINNEST, THICKEST), MODES, ANCHORS, report)


def sweep(family: Family, thicknesses: np.ndarray, progress: Progress) -> Sweep:
    report = counting(progress, f"Analysing and simulating {len(thicknesses)} thicknesses")
    rows: list[list[list[float]]] = []
    codes: Counter[str] = Counter()
    for thickness in thicknesses:
        report(len(rows), len(thicknesses))
        found = simulated(family, thickness)
        assert found.nominal is not None
        by_name = jax.device_get(found.nominal.parts)
        nominal: list[Any] = [*(by_name[name] for name in PARTS), found.nominal]
        sampled = [*(found.parts[name] for name in PARTS), found]
        rows.append(
            [
                [float(part.beta) for part in nominal],
                [float(part.safety_factor) for part in nominal],
                [float(part.reliability) for part in sampled],
            ]
        )
        codes.update({note.code for note in found.warnings})
    beta, safety_factor, reliability = np.swapaxes(rows, 0, 1)
    return Sweep(thicknesses, beta, safety_factor, reliability, codes)


def simulated(family: Family, thickness: float) -> SimulationResult:
    return analyse(family.model(thickness, STRESS_AT), simulate_shock, trials=_TRIALS, key=SEED)


def by_gradient(plates: Plates, progress: Progress) -> OptimizeResult:
    """From the thick end of the range, and from one start at random."""
    return optimize(
        lambda design: solved_directly(plates, design["thickness"]),
        {"thickness": 12.0},
        lower=THINNEST,
        upper=THICKEST,
        starts=2,
        key=0,
        progress=progress,
    )
