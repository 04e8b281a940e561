"""The two-DOF example's results, beside Table 2 of Guthrie (2013)."""

from pathlib import Path

from jaxrel.analyses.shock.simulation.result import SimulationResult
from jaxrel.app.study.run import run_study
from jaxrel.core.progress import Progress
from jaxrel.core.text import text_table

# For each structure: the index, the governing spring, and the sensitivities to E1, E2, eps1, eps2.
_PRINTED = {
    1: (2.20, 2, (-0.395, -0.079, 0.779, 0.137)),
    2: (0.96, 1, (-0.186, -0.480, 0.230, 0.627)),
    3: (1.02, 2, (-0.502, -0.146, 0.670, 0.182)),
    4: (0.78, 1, (-0.232, -0.466, 0.278, 0.575)),
}
_PRINTED_RELIABILITY = {1: 0.9885, 2: 0.9147, 3: 0.9323, 4: 0.8441}


def run_example(folder: Path, progress: Progress) -> str:
    indices = [["structure", "spring 1", "spring 2", "index", "printed", "governs", "printed"]]
    sensitivities = [["structure", "", "E1", "E2", "eps1", "eps2"]]
    simulated = [["structure", "spring 1", "spring 2", "both", "95 % interval", "printed"]]
    for number, (beta, spring, sensitivity) in _PRINTED.items():
        progress(f"Structure {number}")
        name = f"structure-{number}"
        study = run_study(folder / f"{name}.toml", folder / name)
        result = study.shock
        assert result is not None
        if study.monte_carlo is not None:
            simulated.append(_reliabilities(number, study.monte_carlo))
        ours = [f"{value:.4f}" for value in (*result.locations.beta.tolist(), result.beta)]
        indices.append(
            [str(number), *ours, f"{beta:.2f}", result.governing.part, f"spring {spring}"]
        )
        found = result.locations.sensitivity[result.governing.row].tolist()
        for label, values in (([str(number), "jaxrel"], found), (["", "printed"], sensitivity)):
            sensitivities.append([*label, *(f"{value:+.3f}" for value in values)])
    return (
        f"Reliability indices, beside Table 2 of Guthrie (2013)\n\n{text_table(indices)}\n\n"
        f"Sensitivities (Eq. 27) at the governing spring\n\n{text_table(sensitivities, left=2)}\n\n"
        f"Reliability by Monte Carlo, in per cent\n\n{text_table(simulated)}\n\n"
        "The peak energies are those of the paper's Table 1, and the failure energies are exact.\n"
        "Why the printed indices differ is not known, and nothing is tuned to match them.\n"
        "The trials have those energies, lognormal. Table 3's sines miss them by a few per cent."
    )


def _reliabilities(number: int, found: SimulationResult) -> list[str]:
    shares = [*(found.parts[f"spring {n}"].reliability for n in (1, 2)), found.reliability]
    interval = " to ".join(f"{100 * end:.2f}" for end in found.interval.tolist())
    ours = [f"{100 * float(share):.2f}" for share in shares]
    return [str(number), *ours, interval, f"{100 * _PRINTED_RELIABILITY[number]:.2f}"]
