"""The shaker table of Chen and Harichandran: 12 shells on four springs, under random forces."""

from pathlib import Path

import numpy as np

from jaxrel.analyses.vibration.analysis import vibration_reliability
from jaxrel.analyses.vibration.result import VibrationResult
from jaxrel.analyses.vibration.stress.distribution import (
    VonMisesDistribution,
    von_mises_distribution,
)
from jaxrel.analyses.vibration.stress.sampling import sample_stress
from jaxrel.app.study.run import StudyResult
from jaxrel.core.progress import Progress
from jaxrel.core.text import text_table
from jaxrel.fem.model import Elements, Material, Springs, Structure
from jaxrel.fem.modes import solve_modes
from jaxrel.probability.normal_family import Normal
from jaxrel.response.random.excitation import Excitation
from jaxrel.signals.psd import Psd
from jaxrel.structures.fatigue import SNCurve
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.strength import Strength

UNITS = "mm-t-s"
_SIDE, _ACROSS, _ALONG = 457.0, 4, 3
_MOMENTS = ("mean", "std", "skewness", "kurtosis")
_TRIAL_PF = 0.005
# Node 3 of the paper: the covariance of xx, yy and xy in MPa^2 (Table 1), and what it sampled.
_PAPERS_COVARIANCE = [[1386, 729, -23.5], [729, 487, -12.8], [-23.5, -12.8, 109]]
_PRINTED = (33.86, 17.55, 0.985, 4.174, 93.4, 0.0074)


def table_model() -> ModalModel:
    """Nodes count from 1 along x, five to a row."""
    y, x = np.meshgrid(*(np.linspace(0, _SIDE, n + 1) for n in (_ALONG, _ACROSS)), indexing="ij")
    points, rows = np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()]), np.arange(x.size)
    first = rows.reshape(x.shape)[:-1, :-1].reshape(-1, 1)
    shells = Elements(
        "shell4",
        first + np.array([0, 1, _ACROSS + 2, _ACROSS + 1]),
        Material(69e3, 0.33, 2.7e-9),
        thickness=6.35,
        part="table",
    )
    legs = Springs(rows.reshape(x.shape)[::_ALONG, ::_ACROSS].ravel(), 200.0, direction="z")
    fixed = np.isin(rows + 1, [1, 5])[:, None] & np.array([True, True, False])
    loads = {
        name: np.outer(np.isin(rows + 1, nodes), [0, 0, 1.0])
        for name, nodes in (("nodes 2 and 4", [2, 4]), ("node 18", [18]))
    }
    return solve_modes(Structure(points, [shells, legs], fixed=fixed, units=UNITS), 24, loads=loads)


def analyse(model: ModalModel, progress: Progress) -> VibrationResult:
    densities = {
        "nodes 2 and 4": Psd(
            [[10, "+6 dB/oct"], [20, 80], [200, 80], [400, "-9 dB/oct"]], "N^2/Hz"
        ),
        "node 18": Psd([[10, 50], [40, 200], [150, 200], [400, 20]], "N^2/Hz"),
    }
    return vibration_reliability(
        model,
        [Excitation(psd, load=name) for name, psd in densities.items()],
        Strength("276 MPa", cov=0.1, distribution="normal"),
        duration="60 s",
        damping=0.03,
        fatigue=SNCurve(exponent=6.4, amplitude=100.0, cycles=1e7),
        progress=progress,
    )


def run_example(folder: Path, progress: Progress) -> str:
    progress("Solving for the modes")
    result = analyse(table_model(), progress)
    StudyResult(UNITS, vibration=result).write(folder)
    progress("Sampling, as the paper does")
    return (
        f"{result}\n\nVon Mises stress at one instant at {result.governing}, in MPa\n\n"
        f"{_beside_sampling(np.asarray(result.response.covariance)[result.governing.row])}\n\n"
        f"The same from the paper's own covariance at its node 3\n\n{_beside_the_paper()}\n\n"
        "The size, the mesh and the loaded nodes follow Chen and Harichandran. The thickness, the\n"
        "springs, the damping, the PSDs and the strength are ours."
    )


def _figures(law: VonMisesDistribution) -> list[float]:
    return [*(float(getattr(law, name)) for name in _MOMENTS), float(law.isf(_TRIAL_PF))]


def _table(rows: dict[str, list[float]], *extra: str) -> str:
    headings = ["", *_MOMENTS, f"strength for pf {_TRIAL_PF}", *extra]
    return text_table(
        [headings, *([name, *(f"{v:.4g}" for v in row)] for name, row in rows.items())]
    )


def _beside_sampling(covariance: np.ndarray) -> str:
    sampled = sample_stress(covariance, key=0, target_pf=_TRIAL_PF)
    figures = [float(getattr(sampled, name)) for name in (*_MOMENTS, "required_strength")]
    exact = _figures(von_mises_distribution(covariance))
    return _table({"exact": exact, f"{sampled.samples:,} samples": figures})


def _beside_the_paper() -> str:
    covariance = np.zeros((6, 6))
    covariance[np.ix_([0, 1, 3], [0, 1, 3])] = _PAPERS_COVARIANCE
    law = von_mises_distribution(covariance)
    pf = float(law.pf(Normal(mean=_PRINTED[4], cov=0.1)))
    rows = {"exact": [*_figures(law), pf], "printed": list(_PRINTED)}
    return _table(rows, "pf at 93.4 MPa, cov 0.1")
